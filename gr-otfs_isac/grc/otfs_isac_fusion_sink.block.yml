id: otfs_isac_fusion_sink
label: Fusion Sink
category: '[OTFS ISAC]/Sensing'
flags: [python]

parameters:
-   id: scenario
    label: Scenario
    dtype: raw
    default: scenario
    hide: part
-   id: motion_model
    label: Own motion model
    dtype: string
    default: ''
    hide: ${ 'none' if motion_model else 'part' }
-   id: tracker
    label: Own tracker
    dtype: string
    default: ''
    hide: ${ 'none' if tracker else 'part' }

inputs:
-   id: reports
    domain: message

outputs:
-   id: tracks
    domain: message
    optional: true
-   id: predictions
    domain: message
    optional: true

asserts:
- ${ isinstance(scenario, otfs_isac.Scenario) }
- ${ not motion_model or '.py:' in motion_model }
- ${ not tracker or '.py:' in tracker }

templates:
    imports: from gnuradio import otfs_isac
    make: |-
        otfs_isac.fusion_sink(${scenario}, motion_model=${motion_model}, tracker=${tracker})

documentation: |-
    Associates the paths of all nodes, triangulates new vehicles and tracks them. The scenario's
    [tracker] table chooses the methods and the rules by which tracks start and end.

    Connect every node's reports. An update waits for all nodes, unless tracker.max_report_delay_s
    is set. "tracks" carries the confirmed tracks of each update. For one or two nodes without an
    array, those are each node's tracks in bistatic range and range rate.

    "predictions" tells the nodes where to expect their echoes. Connect the "requests" of all nodes
    to "reports" as well, or of none: with them, a run repeats exactly.

    Own motion model, own tracker: optional. A plug-in, as /path/to/file.py:Class. The file
    is run when the flowgraph starts, not when GRC opens it. docs/plugins.md has the protocols.

file_format: 1
