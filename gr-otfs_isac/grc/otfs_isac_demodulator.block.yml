id: otfs_isac_demodulator
label: Demodulator
category: '[OTFS ISAC]/Modem'
flags: [python]

parameters:
-   id: waveform
    label: Waveform
    dtype: raw
    default: scenario.waveform
    hide: part
-   id: antennas
    label: Antennas
    dtype: int
    default: '1'

inputs:
-   label: received
    domain: stream
    dtype: complex
    vlen: ${ antennas }

outputs:
-   label: grid
    domain: stream
    dtype: complex
    vlen: ${ antennas }

asserts:
- ${ isinstance(waveform, otfs_isac.Waveform) }
- ${ 1 <= antennas <= 64 }

templates:
    imports: from gnuradio import otfs_isac
    make: |-
        otfs_isac.demodulator(${waveform}, antennas=${antennas})

documentation: |-
    Turns samples into delay-Doppler grids: prefix removal, Zak transform and receive pulse.

    An item holds one value per antenna. Samples after a burst's last frame are dropped.

file_format: 1
