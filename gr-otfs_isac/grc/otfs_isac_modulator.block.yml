id: otfs_isac_modulator
label: Modulator
category: '[OTFS ISAC]/Modem'
flags: [python]

parameters:
-   id: waveform
    label: Waveform
    dtype: raw
    default: scenario.waveform
    hide: part

inputs:
-   label: grid
    domain: stream
    dtype: complex

outputs:
-   label: sent
    domain: stream
    dtype: complex

asserts:
- ${ isinstance(waveform, otfs_isac.Waveform) }

templates:
    imports: from gnuradio import otfs_isac
    make: |-
        otfs_isac.modulator(${waveform})

documentation: |-
    Turns delay-Doppler grids into samples: transmit pulse, inverse Zak transform and prefix.

    Each output burst begins with the tags burst_start and burst_len.

file_format: 1
