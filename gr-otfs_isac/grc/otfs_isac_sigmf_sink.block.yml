id: otfs_isac_sigmf_sink
label: SigMF Burst Sink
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

inputs:
-   label: bursts
    domain: stream
    dtype: complex
    vlen: ${ antennas }

asserts:
- ${ isinstance(waveform, otfs_isac.Waveform) }
- ${ 1 <= antennas <= 64 }
- ${ len(path) > 0 }

templates:
    imports: from gnuradio import otfs_isac
    make: |-
        otfs_isac.sigmf_sink(${waveform}, ${path}, antennas=${antennas}, overwrite=${overwrite})

documentation: |-
    Writes tagged bursts to a SigMF pair as cf32_le, one capture segment for each.

    File: the pair's stem, such as recording/rx1. An existing pair is refused unless Overwrite is set.

file_format: 1
