id: otfs_isac_packet_file_source
label: Packet File Source
category: '[OTFS ISAC]/Link'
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

outputs:
-   id: packets
    domain: message

asserts:
- ${ isinstance(waveform, otfs_isac.Waveform) }
- ${ waveform.fec != 'none' }
- ${ len(path) > 0 }

templates:
    imports: from gnuradio import otfs_isac
    make: |-
        otfs_isac.packet_file_source(${waveform}, ${path})

documentation: |-
    Reads a file as PDUs that each fill one frame, no faster than the Packet Encoder takes them.

file_format: 1
