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

templates:
    imports: from gnuradio import otfs_isac
    make: |-
        otfs_isac.fusion_sink(${scenario})

documentation: |-
    Associates the paths of all nodes, triangulates new vehicles and tracks them. The scenario's
    [tracker] table chooses the methods and the rules by which tracks start and end.

    Connect every node's reports. An update waits for all nodes, unless tracker.max_report_delay_s
    is set. "tracks" carries the confirmed tracks of each update. For one or two nodes without an
    array, those are each node's tracks in bistatic range and range rate.

    "predictions" tells the nodes where to expect their echoes. Connect the "requests" of all nodes
    to "reports" as well, or of none: with them, a run repeats exactly.

file_format: 1
