id: otfs_isac_node_link
label: Node Link
category: '[OTFS ISAC]/Network'
flags: [python]

parameters:
-   id: scenario
    label: Scenario
    dtype: raw
    default: scenario
    hide: part
-   id: address
    label: Address
    dtype: string
    default: tcp://127.0.0.1:5590
-   id: key
    label: Key file
    dtype: file_open
    default: ''
-   id: timeout_s
    label: Timeout (s)
    dtype: real
    default: '3.0'
    hide: part

inputs:
-   id: reports
    domain: message

outputs:
-   id: predictions
    domain: message
    optional: true
-   id: status
    domain: message
    optional: true

asserts:
- ${ isinstance(scenario, otfs_isac.Scenario) }
- ${ len(address) > 0 }
- ${ 0.1 <= timeout_s <= 3600 }

templates:
    imports: from gnuradio import otfs_isac
    make: |-
        otfs_isac.node_link(${scenario}, ${address}, key=${key} or None, timeout_s=${timeout_s})

documentation: |-
    Stands in for a fusion on another computer: sends a node's reports there, and gives its predictions.

    Key file: made by `otfs-isac key`, and the same at both ends. Any address but loopback needs it.
    Timeout: after which the node goes on without the fusion, until that answers again.

file_format: 1
