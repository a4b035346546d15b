id: otfs_isac_packet_decoder
label: Packet Decoder
category: '[OTFS ISAC]/Link'
flags: [python]

parameters:
-   id: waveform
    label: Waveform
    dtype: raw
    default: scenario.waveform
    hide: part
-   id: node
    label: Node
    dtype: string
    default: rx1

inputs:
-   label: llr
    domain: stream
    dtype: float

outputs:
-   id: packets
    domain: message
    optional: true
-   id: link
    domain: message
    optional: true

asserts:
- ${ isinstance(waveform, otfs_isac.Waveform) }
- ${ waveform.fec != 'none' }

templates:
    imports: from gnuradio import otfs_isac
    make: |-
        otfs_isac.packet_decoder(${waveform}, node=${node})

documentation: |-
    Turns an Equalizer's log-likelihood ratios into PDUs. A packet that fails its CRC is
    counted on "link" and never delivered. The Passive Receiver has this built in.

    Node: the name that its messages carry.

file_format: 1
