id: otfs_isac_channel_emulator
label: Channel Emulator
category: '[OTFS ISAC]/Emulation'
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
    default: '[(0.0, 0.0, 1.0)]'
-   id: noise_power
    label: Noise power
    dtype: real
    default: '0.0'
-   id: antennas
    label: Antennas
    dtype: int
    default: '1'
-   id: seed
    label: Seed
    dtype: int
    default: '1'
    hide: part
-   id: tail_samples
    label: Tail (samples)
    dtype: int
    default: '0'
    hide: part
-   id: impairments
    label: Impairments
    dtype: raw
    default: otfs_isac.Impairments()
    hide: part
-   id: fading
    label: Fading
    dtype: enum
    default: none
    options: [none, flat, epa, eva, etu, tdl-a, tdl-b, tdl-c, tdl-d, tdl-e]
    option_labels: [None, Flat Rayleigh, EPA, EVA, ETU, TDL-A, TDL-B, TDL-C, TDL-D, TDL-E]
    hide: ${ 'part' if str(fading) == 'none' else 'none' }
-   id: speed_mps
    label: Speed (m/s)
    dtype: real
    default: '30.0'
    hide: ${ 'all' if str(fading) == 'none' else 'none' }
-   id: delay_spread_s
    label: Delay spread (s)
    dtype: real
    default: '300e-9'
    hide: ${ 'none' if str(fading).startswith('tdl') else 'all' }

inputs:
-   label: sent
    domain: stream
    dtype: complex
-   id: paths
    domain: message
    optional: true

outputs:
-   label: received
    domain: stream
    dtype: complex
    vlen: ${ antennas }

asserts:
- ${ isinstance(waveform, otfs_isac.Waveform) }
- ${ 1 <= antennas <= 64 }
- ${ all(len(path) == 3 and path[0] >= 0 for path in paths) }
- ${ noise_power >= 0 }
- ${ isinstance(impairments, otfs_isac.Impairments) }
- ${ 0 <= tail_samples <= 131072 }
- ${ 0 <= speed_mps <= 1e4 }
- ${ 0 <= delay_spread_s <= 1e-3 }

templates:
    imports: from gnuradio import otfs_isac
    make: |-
        otfs_isac.channel_emulator(${waveform}, ${paths}, noise_power=${noise_power}, antennas=${antennas}, seed=${seed}, tail_samples=${tail_samples}, impairments=${impairments}${ '' if str(fading) == 'none' else ', fading=otfs_isac.Fading(profile="%s", speed_mps=%s, delay_spread_s=%s)' % (fading, speed_mps, delay_spread_s) })
    callbacks:
    - set_paths(${paths})
    - set_noise_power(${noise_power})

documentation: |-
    Delays and Doppler-shifts the bursts along a list of paths, and adds noise.

    Paths: a list of (delay_s, doppler_hz, gain). A gain is one number, or one for each antenna.
    Noise power: per sample and antenna. The modulator's mean power is 1.
    Tail: samples that follow each burst. The longest delay is always covered.
    Impairments: the receiving radio's clock error, carrier frequency offset (CFO), phase noise, IQ
    imbalance, DC offset and clipping, such as otfs_isac.Impairments(clock_error_ppm=2).
    Fading: spreads each path into a standard channel of LTE or 5G, whose taps fade with Jakes's
    Doppler spectrum. With the default path, it is that channel itself, at a mean power gain of 1.
    Speed: of the receiver. The largest Doppler shift is this over the wavelength.
    Delay spread: the RMS value to which a TDL profile is scaled.

    A message on "paths" with the fields delay_s, doppler_hz and gains replaces the paths, and their
    fading, from the next burst.

file_format: 1
