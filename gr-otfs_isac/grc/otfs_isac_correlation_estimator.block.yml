id: otfs_isac_correlation_estimator
label: Correlation Estimator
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
    default: anchor
-   id: estimator
    label: Own estimator
    dtype: string
    default: ''
    hide: ${ 'none' if estimator else 'part' }

inputs:
-   label: received
    domain: stream
    dtype: complex
    vlen: ${ scenario.nodes[scenario.node_index(node)].antennas }
-   label: sent
    domain: stream
    dtype: complex
-   id: predictions
    domain: message
    optional: true

outputs:
-   id: reports
    domain: message
    optional: true
-   id: requests
    domain: message
    optional: true
-   id: map
    domain: message
    optional: true

asserts:
- ${ isinstance(scenario, otfs_isac.Scenario) }
- ${ node in [one.name for one in scenario.nodes] }
- ${ not estimator or '.py:' in estimator }

templates:
    imports: from gnuradio import otfs_isac
    make: |-
        otfs_isac.correlation_estimator(${scenario}, ${node}, estimator=${estimator})

documentation: |-
    Finds the delay, Doppler shift, gains and covariance of each echo that one node receives, given
    what the anchor sent. The scenario's [receiver] table sets the method and the false-alarm rate,
    and whether the antennas are combined by MRC, MVDR or MMSE. A node with antenna_offsets_m also
    gives each echo's bearing.

    Both inputs need the tags burst_start and burst_len. Bursts are paired by burst_start.

    "reports" carries one report for each burst. "map" carries the delay-Doppler map as a PDU, and
    costs nothing while it is not connected.

    Connect "requests" to the reports input of the Fusion Sink, and its
    "predictions" back, to find weak and overlapping echoes. In a live run, leave "requests" open.

    Own estimator: optional. A plug-in, as /path/to/file.py:Class. The file
    is run when the flowgraph starts, not when GRC opens it. docs/plugins.md has the protocols.

file_format: 1
