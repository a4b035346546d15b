id: otfs_isac_radio_sink
label: Radio Sink
category: '[OTFS ISAC]/Radio'
flags: [python]

parameters:
-   id: scenario
    label: Scenario
    dtype: raw
    default: scenario
    hide: part

inputs:
-   label: sent
    domain: stream
    dtype: complex

outputs:
-   id: status
    domain: message
    optional: true

asserts:
- ${ isinstance(scenario, otfs_isac.Scenario) }
- ${ scenario.radio.driver != 'soapy' }

templates:
    imports: from gnuradio import otfs_isac
    make: |-
        otfs_isac.radio_sink(${scenario})

documentation: |-
    Sends timed bursts with the anchor's USRP, as the scenario's [radio] table sets it up.

    It refuses to start unless the scenario has radio.frequency_hz and radio.transmit_gain_db. Choose
    ones that you are licensed to use. With radio.driver = "emulator", no radio is opened.

    "status" counts the bursts that were sent, left out or late.

file_format: 1
