id: otfs_isac_radio_source
label: Radio Source
category: '[OTFS ISAC]/Radio'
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

outputs:
-   label: received
    domain: stream
    dtype: complex
    vlen: ${ scenario.nodes[scenario.node_index(node)].antennas }
-   label: sent
    domain: stream
    dtype: complex
    optional: true
    hide: ${ scenario.mode != 'active' }
-   id: status
    domain: message
    optional: true

asserts:
- ${ isinstance(scenario, otfs_isac.Scenario) }
- ${ node in [one.name for one in scenario.nodes] }

templates:
    imports: from gnuradio import otfs_isac
    make: |-
        otfs_isac.radio_source(${scenario}, ${node})

documentation: |-
    One node's tagged bursts from its USRP or Soapy device, as the scenario sets it up. With
    radio.driver = "emulator", no radio is opened.

    In active mode, "sent" has the sounding burst, for a Correlation Estimator. "status" counts
    overflows and dropped bursts.

file_format: 1
