id: otfs_isac_live_map
label: Live Map
category: '[OTFS ISAC]/Views'
flags: [python, need_qt_gui]

parameters:
-   id: scenario
    label: Scenario
    dtype: raw
    default: scenario
    hide: part
-   id: range_ellipses
    label: Range ellipses
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
-   id: gui_hint
    label: GUI Hint
    dtype: gui_hint
    hide: part

inputs:
-   id: tracks
    domain: message
-   id: truth
    domain: message
    optional: true
-   id: reports
    domain: message
    optional: true

asserts:
- ${ isinstance(scenario, otfs_isac.Scenario) }

templates:
    imports: from gnuradio import otfs_isac
    make: |-
        otfs_isac.live_map(${scenario}, range_ellipses=${range_ellipses})
        ${gui_hint() % 'self.{}.qwidget()'.format(id)}

documentation: |-
    Shows the nodes, and each track's trail, outline, velocity and uncertainty.
    With "truth" it also shows the vehicles, and with "reports" it can show the ellipse
    on which each path puts its vehicle.

    For one or two nodes without an array, it shows each node's tracks in bistatic range and
    range rate instead.

    It draws what is newest, and never holds the receivers back.

file_format: 1
