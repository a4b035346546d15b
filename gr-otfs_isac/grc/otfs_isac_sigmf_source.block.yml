id: otfs_isac_sigmf_source
label: SigMF Burst Source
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
    dtype: file_open
    default: ''
-   id: antennas
    label: Antennas
    dtype: int
    default: '1'

outputs:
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
        otfs_isac.sigmf_source(${waveform}, ${path}, antennas=${antennas})

documentation: |-
    Reads a SigMF pair as tagged bursts, one for each capture segment, in constant memory.

    File: the .sigmf-meta file, the .sigmf-data file, their common stem, or an archive. Its sample
    rate, carrier and number of channels must agree with the waveform and the antennas.

file_format: 1
