id: otfs_isac_fusion_centre
label: Fusion Centre
category: '[OTFS ISAC]/Roles'
flags: [python]

parameters:
-   id: scenario
    label: Scenario
    dtype: raw
    default: scenario
    hide: part
-   id: folder
    label: Folder
    dtype: string
    default: out
-   id: overwrite
    label: Overwrite
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']

inputs:
-   id: reports
    domain: message
-   id: link
    domain: message
    optional: true
-   id: packets
    domain: message
    optional: true
-   id: truth
    domain: message
    optional: true
-   id: status
    domain: message
    optional: true

outputs:
-   id: tracks
    domain: message
    optional: true
-   id: predictions
    domain: message
    optional: true
-   id: health
    domain: message
    optional: true

asserts:
- ${ isinstance(scenario, otfs_isac.Scenario) }
- ${ len(folder) > 0 }

templates:
    imports: from gnuradio import otfs_isac
    make: |-
        otfs_isac.fusion_centre(${scenario}, ${folder}, overwrite=${overwrite})

documentation: |-
    A Triangulation and Kalman Sink and a Result Sink in one: tracks with all nodes' reports, and writes
    a result folder. Unless Overwrite is set, earlier results are moved to a subfolder earlier-N.

    With radios, set tracker.max_report_delay_s, so that a node that fails holds nothing up.

file_format: 1
