id: otfs_isac_link_view
label: Link View
category: '[OTFS ISAC]/Views'
flags: [python, need_qt_gui]

parameters:
-   id: scenario
    label: Scenario
    dtype: raw
    default: scenario
    hide: part
-   id: gui_hint
    label: GUI Hint
    dtype: gui_hint
    hide: part

inputs:
-   id: link
    domain: message
    optional: true
-   id: reports
    domain: message
    optional: true
-   id: status
    domain: message
    optional: true
-   id: health
    domain: message
    optional: true

asserts:
- ${ isinstance(scenario, otfs_isac.Scenario) }

templates:
    imports: from gnuradio import otfs_isac
    make: |-
        otfs_isac.link_view(${scenario})
        ${gui_hint() % 'self.{}.qwidget()'.format(id)}

documentation: |-
    Shows each node's echoes, their SNR and its clock offsets (from "reports"), its constellation, EVM
    and packets (from "link"), its dropped bursts (from "status"), and its levels and diagnosis (from
    "health", which a Result Sink or Fusion Centre gives).

    The SNR is that of the vehicles' echoes together, as a scene's snr_db is.

    It draws what is newest, and never holds the receivers back.

file_format: 1
