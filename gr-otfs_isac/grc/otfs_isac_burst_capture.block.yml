id: otfs_isac_burst_capture
label: Burst Capture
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
-   id: live
    label: Live
    dtype: bool
    default: 'True'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
-   id: stamped
    label: Wait for time stamps
    dtype: bool
    default: 'True'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
    hide: part

inputs:
-   label: antenna
    domain: stream
    dtype: complex
    multiplicity: ${ scenario.nodes[scenario.node_index(node)].antennas }

outputs:
-   label: received
    domain: stream
    dtype: complex
    vlen: ${ scenario.nodes[scenario.node_index(node)].antennas }
-   label: sent
    domain: stream
    dtype: complex
    optional: true
-   id: status
    domain: message
    optional: true

asserts:
- ${ isinstance(scenario, otfs_isac.Scenario) }
- ${ node in [one.name for one in scenario.nodes] }

templates:
    imports: from gnuradio import otfs_isac
    make: |-
        otfs_isac.burst_capture(${scenario}, ${node}, live=${live}, stamped=${stamped})

documentation: |-
    Cuts tagged bursts from a radio's continuous streams, such as those of a UHD or Soapy source.

    With receiver.sync = "shared_clock", the tags rx_time and rx_rate say where the bursts are, to a
    fraction of a sample. With "direct_path", the block acquires them itself.
    "sent" repeats the sounding burst, for a Correlation Estimator.

    Live: never hold the radio back. A burst for which there is no room is dropped and counted.
    Wait for time stamps: number the bursts only by the Burst Timer's stamps, so that all nodes agree.

file_format: 1
