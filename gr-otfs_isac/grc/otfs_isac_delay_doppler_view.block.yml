id: otfs_isac_delay_doppler_view
label: Delay-Doppler View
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
-   id: map
    domain: message
-   id: reports
    domain: message
    optional: true

asserts:
- ${ isinstance(scenario, otfs_isac.Scenario) }

templates:
    imports: from gnuradio import otfs_isac
    make: |-
        otfs_isac.delay_doppler_view(${scenario})
        ${gui_hint() % 'self.{}.qwidget()'.format(id)}

documentation: |-
    Shows a node's delay-Doppler map in metres and m/s. With "reports" it marks the echoes that the
    node found, but with reject_static none that stand still.
    If several nodes are connected, a list chooses among them.

    It draws what is newest, and never holds the receivers back.

file_format: 1
