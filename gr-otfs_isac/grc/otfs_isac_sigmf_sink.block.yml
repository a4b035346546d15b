id: otfs_isac_sigmf_sink
label: SigMF Sink
category: '[OTFS ISAC]/Files'
flags: [python]

parameters:
-   id: waveform
    label: Waveform
    dtype: raw
    default: scenario.waveform
    hide: part
-   id: path
    label: File
    dtype: file_save
    default: ''
-   id: antennas
    label: Antennas
    dtype: int
    default: '1'
-   id: overwrite
    label: Overwrite
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
-   id: node
    label: Node
    dtype: string
    default: ''
    hide: part
-   id: position_m
    label: Position (m)
    dtype: raw
    default: None
    hide: part
-   id: origin_deg
    label: Origin (deg)
    dtype: raw
    default: None
    hide: part

inputs:
-   label: bursts
    domain: stream
    dtype: complex
    vlen: ${ antennas }

asserts:
- ${ isinstance(waveform, otfs_isac.Waveform) }
- ${ 1 <= antennas <= 64 }
- ${ len(path) > 0 }
- ${ position_m is None or len(position_m) in (2, 3) }
- ${ origin_deg is None or (len(origin_deg) in (2, 3) and position_m is not None) }

templates:
    imports: from gnuradio import otfs_isac
    make: |-
        otfs_isac.sigmf_sink(${waveform}, ${path}, antennas=${antennas}, overwrite=${overwrite}, node=${node}, position_m=${position_m}, origin_deg=${origin_deg})

documentation: |-
    Writes tagged bursts to a SigMF pair as cf32_le, one capture segment for each.

    File: the pair's stem, such as recording/rx1. An existing pair is refused unless Overwrite is set.

    Node, Position: optional, such as rx1 and scenario.nodes[1].position_m. They are stored, so that
    a replay notices swapped files and moved nodes.
    Origin: optional, such as scenario.origin_deg. The position is then also stored as core:geolocation.

file_format: 1
