id: otfs_isac_sigmf_source
label: SigMF Source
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
-   id: tuned_hz
    label: Tuned Frequency (Hz)
    dtype: raw
    default: None
    hide: part
-   id: verify
    label: Verify
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
    hide: part

outputs:
-   label: bursts
    domain: stream
    dtype: complex
    vlen: ${ antennas }

asserts:
- ${ isinstance(waveform, otfs_isac.Waveform) }
- ${ 1 <= antennas <= 64 }
- ${ len(path) > 0 }
- ${ tuned_hz is None or tuned_hz > 0 }

templates:
    imports: from gnuradio import otfs_isac
    make: |-
        otfs_isac.sigmf_source(${waveform}, ${path}, antennas=${antennas}, tuned_hz=${tuned_hz}, verify=${verify})

documentation: |-
    Reads a SigMF pair as tagged bursts, one for each capture segment, in constant memory.

    File: the .sigmf-meta file, the .sigmf-data file, their common stem, or an archive. Its sample
    rate, carrier and number of channels must agree with the waveform and the antennas.

    Tuned Frequency: behind a converter, the radio's own, which the file may state for the carrier.

    Verify: first compares the samples with the file's core:sha512.

file_format: 1
