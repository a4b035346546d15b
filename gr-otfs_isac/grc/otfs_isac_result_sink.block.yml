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
        otfs_isac.result_sink(${scenario}, ${folder}, overwrite=${overwrite})

documentation: |-
    Writes paths.csv and tracks.csv as messages arrive, and summary.json and tracks.png at the end.
    "link" and "packets" go to files named after their node, and "status" to the summary.
    With the truth connected, it also writes that, and the errors beside their bounds.

    It also judges each node, and warns of the likely cause when results are empty or do not fit
    together. "health" gives those figures about once a second, for a Link View.

    Unless Overwrite is set, earlier results are moved to a subfolder earlier-N.

file_format: 1
