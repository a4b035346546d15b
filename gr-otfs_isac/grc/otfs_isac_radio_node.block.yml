id: otfs_isac_radio_node
label: Radio Node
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
-   id: predictions
    domain: message
    optional: true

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
-   id: status
    domain: message
    optional: true

asserts:
- ${ isinstance(scenario, otfs_isac.Scenario) }
- ${ node in [one.name for one in scenario.nodes] }
- ${ method in ('', 'refined', 'grid') }
- ${ not estimator or '.py:' in estimator }
- ${ not equalizer or '.py:' in equalizer }

templates:
    imports: from gnuradio import otfs_isac
    make: |-
        otfs_isac.radio_node(${scenario}, ${node}, estimator=${estimator}, equalizer=${equalizer})
        self.${id}.set_method(${method} or ${scenario}.receiver.method)
    callbacks:
    - set_method(${method} or ${scenario}.receiver.method)

documentation: |-
    One node on its radio: a Radio Source, and the receiver that the mode calls for. It never waits for
    the fusion, and uses the last predictions that have come. Method may change while it runs.

    "link" and "packets" are silent in active mode. "status" counts overflows and dropped bursts.

    Own estimator, own equalizer: optional. A plug-in, as /path/to/file.py:Class. The file
    is run when the flowgraph starts, not when GRC opens it. docs/plugins.md has the protocols.

file_format: 1
