id: otfs_isac_framer
label: Framer
category: '[OTFS ISAC]/Modem'
flags: [python]

parameters:
-   id: waveform
    label: Waveform
    dtype: raw
    default: scenario.waveform
    hide: part

inputs:
-   label: bits
    domain: stream
    dtype: byte

outputs:
-   label: grid
    domain: stream
    dtype: complex
-   id: truth
    domain: message
    optional: true

asserts:
- ${ isinstance(waveform, otfs_isac.Waveform) }

templates:
    imports: from gnuradio import otfs_isac
    make: |-
        otfs_isac.framer(${waveform})

documentation: |-
    Maps bits to QAM symbols on the delay-Doppler grid and adds the superimposed pilot.

    Input: bits, one per byte. Output: grids, delay index fastest, as tagged bursts.
    Zero bits fill an incomplete last burst.

    "truth" carries the bits sent, for a Result Sink to count errors.

file_format: 1
