id: otfs_isac_scene_emulator
label: Scene Emulator
category: '[OTFS ISAC]/Emulation'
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
    default: anchor

inputs:
-   label: sent
    domain: stream
    dtype: complex

outputs:
-   label: received
    domain: stream
    dtype: complex
    vlen: ${ scenario.nodes[scenario.node_index(node)].antennas }
-   id: truth
    domain: message
    optional: true

asserts:
- ${ isinstance(scenario, otfs_isac.Scenario) }
- ${ node in [one.name for one in scenario.nodes] }

templates:
    imports: from gnuradio import otfs_isac
    make: |-
        otfs_isac.scene_emulator(${scenario}, ${node})

documentation: |-
    What one node hears of the vehicles in the scenario's [scene] table. Use one for each node: they
    all play the same scene. The idle time between bursts is skipped.

    "truth" carries the vehicles' states and echoes. Connect it to a Result Sink, never to a receiver.

file_format: 1
