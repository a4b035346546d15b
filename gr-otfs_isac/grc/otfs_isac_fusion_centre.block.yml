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
-   id: report
    label: Report
    dtype: bool
    default: 'True'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
    hide: part
-   id: stream
    label: Stream to
    dtype: file_save
    default: ''
    hide: part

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
-   id: map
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
        otfs_isac.fusion_centre(${scenario}, ${folder}, overwrite=${overwrite}, report=${report}, stream=${stream})

documentation: |-
    A Fusion Sink and a Result Sink in one: tracks with all nodes' reports, and writes
    a result folder. Unless Overwrite is set, earlier results are moved to a subfolder earlier-N.

    With radios, set tracker.max_report_delay_s, so that a node that fails holds nothing up.

    Report: whether report.html is written. Connect each node's "map" for its delay-Doppler maps.
    Stream to: optional. A file or a named pipe that gets each update's tracks as a line of JSON,
    or - for standard output. Nobody waits for its reader.

file_format: 1
