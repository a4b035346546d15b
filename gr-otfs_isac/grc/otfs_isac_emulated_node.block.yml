id: otfs_isac_emulated_node
label: Emulated Node
category: '[OTFS ISAC]/Roles'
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
-   id: snr_db
    label: SNR (dB)
    dtype: real
    default: scenario.scene.snr_db
-   id: method
    label: Method
    dtype: string
    default: ''
    options: ['', refined, grid]
    option_labels: [The scenario's, Refined, Grid]
    hide: ${ 'none' if method else 'part' }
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
-   label: sent
    domain: stream
    dtype: complex
-   id: predictions
    domain: message

outputs:
-   id: reports
    domain: message
-   id: map
    domain: message
    optional: true
-   id: link
    domain: message
    optional: true
-   id: packets
    domain: message
    optional: true
-   id: truth
    domain: message
    optional: true

asserts:
- ${ isinstance(scenario, otfs_isac.Scenario) }
- ${ node in [one.name for one in scenario.nodes] }
- ${ method in ('', 'refined', 'grid') }
- ${ -100 <= snr_db <= 100 }
- ${ not estimator or '.py:' in estimator }
- ${ not equalizer or '.py:' in equalizer }

templates:
    imports: from gnuradio import otfs_isac
    make: |-
        otfs_isac.emulated_node(${scenario}, ${node}, estimator=${estimator}, equalizer=${equalizer})
        self.${id}.set_snr_db(${snr_db})
        self.${id}.set_method(${method} or ${scenario}.receiver.method)
    callbacks:
    - set_snr_db(${snr_db})
    - set_method(${method} or ${scenario}.receiver.method)

documentation: |-
    One node in the scenario's scene: the channel emulator, and the receiver that the mode calls for.

    Connect "reports" to a Fusion Centre and its "predictions" back. All nodes then run in lockstep, and
    a run repeats exactly. SNR and Method may change while it runs.

    "link" and "packets" are silent at a node that knows what was sent. Every node's "truth" is the same.

    Own estimator, own equalizer: optional. A plug-in, as /path/to/file.py:Class. The file
    is run when the flowgraph starts, not when GRC opens it. docs/plugins.md has the protocols.

file_format: 1
