id: otfs_isac_packet_encoder
label: Packet Encoder
category: '[OTFS ISAC]/Link'
flags: [python]

parameters:
-   id: waveform
    label: Waveform
    dtype: raw
    default: scenario.waveform
    hide: part
-   id: min_bursts
    label: Least bursts
    dtype: int
    default: '0'
-   id: live
    label: Live
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']

inputs:
-   id: packets
    domain: message
    optional: true

outputs:
-   label: bits
    domain: stream
    dtype: byte

asserts:
- ${ isinstance(waveform, otfs_isac.Waveform) }
- ${ waveform.fec != 'none' }
- ${ min_bursts >= 0 }

templates:
    imports: from gnuradio import otfs_isac
    make: |-
        otfs_isac.packet_encoder(${waveform}, min_bursts=${min_bursts}, live=${live})

documentation: |-
    Turns PDUs of 1 to 65535 bytes into bits for the Framer: header, sequence number, CRC-32, the
    code of waveform.fec, interleaving and scrambling. A long packet spans several frames.

    Least bursts: idle bursts follow the last packet, up to this many in all.
    Live: send idle frames whenever no packet waits, and never end, so that sensing goes on.

file_format: 1
