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
- ${ not motion_model or '.py:' in motion_model }
- ${ not tracker or '.py:' in tracker }

templates:
    imports: from gnuradio import otfs_isac
    make: |-
        otfs_isac.fusion_centre(${scenario}, ${folder}, overwrite=${overwrite}, report=${report}, stream=${stream}, motion_model=${motion_model}, tracker=${tracker})

documentation: |-
    A Fusion Sink and a Result Sink in one: tracks with all nodes' reports, and writes
    a result folder. Unless Overwrite is set, earlier results are moved to a subfolder earlier-N.

    With radios, set tracker.max_report_delay_s, so that a node that fails holds nothing up.

    Report: whether report.html is written. Connect each node's "map" for its delay-Doppler maps.
    Stream to: optional. A file or a named pipe that gets each update's tracks as a line of JSON,
    or - for standard output. Nobody waits for its reader.

    Own motion model, own tracker: optional. A plug-in, as /path/to/file.py:Class. The file
    is run when the flowgraph starts, not when GRC opens it. docs/plugins.md has the protocols.

file_format: 1
