id: otfs_isac_passive_receiver
label: Passive Receiver
category: '[OTFS ISAC]/Sensing'
flags: [python]

parameters:
-   id: scenario
    label: Scenario
    dtype: raw
    default: scenario
    hide: part
-   id: node
    label: Node
    dtype: string
    default: rx1
-   id: estimator
    label: Own estimator
    dtype: string
    default: ''
    hide: ${ 'none' if estimator else 'part' }
-   id: equalizer
    label: Own equalizer
    dtype: string
    default: ''
    hide: ${ 'none' if equalizer else 'part' }

inputs:
-   label: received
    domain: stream
    dtype: complex
    vlen: ${ scenario.nodes[scenario.node_index(node)].antennas }
-   id: predictions
    domain: message
    optional: true

outputs:
-   label: bits
    domain: stream
    dtype: byte
    optional: true
-   label: symbols
    domain: stream
    dtype: complex
    optional: true
-   label: llr
    domain: stream
    dtype: float
    optional: true
-   id: reports
    domain: message
    optional: true
-   id: requests
    domain: message
    optional: true
-   id: map
    domain: message
    optional: true
-   id: link
    domain: message
    optional: true
-   id: packets
    domain: message
    optional: true

asserts:
- ${ isinstance(scenario, otfs_isac.Scenario) }
- ${ node in [one.name for one in scenario.nodes] }
- ${ scenario.waveform.pilot_power > 0 }
- ${ not estimator or '.py:' in estimator }
- ${ not equalizer or '.py:' in equalizer }

templates:
    imports: from gnuradio import otfs_isac
    make: |-
        otfs_isac.passive_receiver(${scenario}, ${node}, estimator=${estimator}, equalizer=${equalizer})

documentation: |-
    Finds the echoes and the data of each burst, knowing only the pilot: iterative channel
    estimation and data detection.

    Connect "reports" and "requests" to the reports input of the Fusion Sink, and its
    "predictions" back, for the paper's Algorithm 3. In a live run, leave "requests" open: the node then
    never waits, and uses the last predictions that have come.

    The stream outputs are the Equalizer's. "link" carries each burst's quality. With
    waveform.fec set, "packets" carries the PDUs that pass their CRC.

    Own estimator, own equalizer: optional. A plug-in, as /path/to/file.py:Class. The file
    is run when the flowgraph starts, not when GRC opens it. docs/plugins.md has the protocols.

file_format: 1
