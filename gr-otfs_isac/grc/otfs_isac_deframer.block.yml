id: otfs_isac_deframer
label: Deframer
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
-   label: bits
    domain: stream
    dtype: byte
-   label: symbols
    domain: stream
    dtype: complex
    optional: true

asserts:
- ${ isinstance(waveform, otfs_isac.Waveform) }

templates:
    imports: from gnuradio import otfs_isac
    make: |-
        otfs_isac.deframer(${waveform})

documentation: |-
    Removes the pilot from delay-Doppler grids and makes hard QAM decisions. It does not equalize.

    Outputs: bits, one per byte, and optionally the data symbols at unit mean power.

file_format: 1
