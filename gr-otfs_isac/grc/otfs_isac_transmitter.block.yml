id: otfs_isac_transmitter
label: Transmitter
category: '[OTFS ISAC]/Roles'
flags: [python]

parameters:
-   id: scenario
    label: Scenario
    dtype: raw
    default: scenario
    hide: part
-   id: file
    label: File to send
    dtype: file_open
    default: ''
    hide: ${ 'none' if file else 'part' }
-   id: live
    label: Live
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
-   id: speed
    label: Speed
    dtype: real
    default: '0'
    hide: ${ 'all' if live else 'none' }

outputs:
-   label: sent
    domain: stream
    dtype: complex
-   id: truth
    domain: message
    optional: true

asserts:
- ${ isinstance(scenario, otfs_isac.Scenario) }
- ${ speed >= 0 }
- ${ not file or (scenario.mode == 'passive' and scenario.waveform.fec != 'none') }

templates:
    imports: from gnuradio import otfs_isac
    make: |-
        otfs_isac.transmitter(${scenario}, file=${file} or None, live=${live}, speed=0 if ${live} else ${speed})

documentation: |-
    The anchor's bursts: a file's packets, idle frames, or without a code random bits.

    Live: for a Radio Sink. It never ends, and without data repeats the burst that every node knows.
    Otherwise it ends after scene.bursts, or after the file if that is longer.
    Speed: paces a simulation. 1 is real time, and 0 as fast as possible.

    "truth" carries the bits sent, for counting errors.

file_format: 1
