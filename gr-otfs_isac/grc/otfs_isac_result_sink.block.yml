id: otfs_isac_result_sink
label: Result Sink
category: '[OTFS ISAC]/Files'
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
    optional: true
-   id: tracks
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
-   id: status
    domain: message
    optional: true
-   id: map
    domain: message
    optional: true

outputs:
-   id: health
    domain: message
    optional: true

asserts:
- ${ isinstance(scenario, otfs_isac.Scenario) }
- ${ len(folder) > 0 }

templates:
    imports: from gnuradio import otfs_isac
    make: |-
        otfs_isac.result_sink(${scenario}, ${folder}, overwrite=${overwrite}, report=${report}, stream=${stream})

documentation: |-
    Writes paths.csv and tracks.csv as messages arrive, and summary.json and tracks.png at the end.
    "link" and "packets" go to files named after their node, and "status" to the summary.
    With the truth connected, it also writes that, and the errors beside their bounds.

    It also judges each node, and warns of the likely cause when results are empty or do not fit
    together. "health" gives those figures about once a second, for a Link View.

    Unless Overwrite is set, earlier results are moved to a subfolder earlier-N.

    Report: whether report.html is written. Connect each node's "map" for its delay-Doppler maps.
    Stream to: optional. A file or a named pipe that gets each update's tracks as a line of JSON,
    or - for standard output. Nobody waits for its reader.

file_format: 1
