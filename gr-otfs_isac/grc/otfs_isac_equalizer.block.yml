id: otfs_isac_equalizer
label: Equalizer
category: '[OTFS ISAC]/Link'
flags: [python]

parameters:
-   id: waveform
    label: Waveform
    dtype: raw
    default: scenario.waveform
    hide: part
-   id: paths
    label: Paths
    dtype: raw
    default: '[]'
-   id: settings
    label: Settings
    dtype: raw
    default: scenario.equalizer
    hide: part
-   id: antennas
    label: Antennas
    dtype: int
    default: '1'
-   id: combining
    label: Combining
    dtype: enum
    default: mrc
    options: [mrc, mvdr, mmse]
    option_labels: [MRC, MVDR, MMSE]
    hide: ${ 'part' if antennas == 1 else 'none' }
-   id: equalizer
    label: Own equalizer
    dtype: string
    default: ''
    hide: ${ 'none' if equalizer else 'part' }

inputs:
-   label: received
    domain: stream
    dtype: complex
    vlen: ${ antennas }
-   id: paths
    domain: message
    optional: true

outputs:
-   label: bits
    domain: stream
    dtype: byte
    optional: true
-   label: symbols
    domain: stream
    dtype: complex
    optional: true
-   label: llr
    domain: stream
    dtype: float
    optional: true
-   id: link
    domain: message
    optional: true

asserts:
- ${ isinstance(waveform, otfs_isac.Waveform) }
- ${ 1 <= antennas <= 64 }
- ${ isinstance(settings, otfs_isac.Equalizer) }
- ${ all(len(path) == 3 for path in paths) }
- ${ not equalizer or '.py:' in equalizer }

templates:
    imports: from gnuradio import otfs_isac
    make: |-
        otfs_isac.equalizer(${waveform}, ${paths}, settings=${settings}, antennas=${antennas}, combining="${combining}", equalizer=${equalizer})

documentation: |-
    Recovers the data of each burst over known paths, with all antennas combined.

    Paths: a list of (delay_s, doppler_hz, gain). A message on "paths" replaces them. A Correlation
    Estimator's reports will do: each burst then waits for its own.
    Settings: the scenario's [equalizer] table, which chooses expectation propagation, LMMSE,
    gradient descent for OTFS, or one tap for OFDM.
    Combining: maximum ratio (MRC) for white noise. MMSE measures the interference between the
    antennas and nulls it. MVDR does too, and then equalizes only the strongest beam.

    Outputs: bits, data symbols, and log-likelihood ratios (LLRs) that are positive for a 1. To use a
    later one, connect the earlier ones too. "link" carries each burst's SNR and error vector
    magnitude (EVM).

    Own equalizer: optional. A plug-in, as /path/to/file.py:Class. The file
    is run when the flowgraph starts, not when GRC opens it. docs/plugins.md has the protocols.

file_format: 1
