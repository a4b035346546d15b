id: variable_otfs_isac_scenario
label: Scenario
category: '[OTFS ISAC]'
flags: [show_id, python]

parameters:
-   id: source
    label: Source
    dtype: enum
    default: fields
    options: [fields, file]
    option_labels: [These fields, A TOML file]
    hide: part
-   id: path
    label: File
    dtype: file_open
    default: ''
    hide: ${ 'none' if source == 'file' else 'all' }
-   id: area_m
    label: Area (m)
    dtype: raw
    default: '[0, 0, 400, 400]'
    hide: ${ 'none' if source == 'fields' else 'all' }
-   id: nodes
    label: Nodes
    dtype: raw
    default: '[dict(name="anchor", position_m=[0, 0]), dict(name="rx1", position_m=[400, 0]), dict(name="rx2", position_m=[0, 400])]'
    hide: ${ 'part' if source == 'fields' else 'all' }
-   id: delay_bins
    label: Delay bins
    dtype: int
    default: '256'
    hide: ${ 'none' if source == 'fields' else 'all' }
-   id: doppler_bins
    label: Doppler bins
    dtype: int
    default: '16'
    hide: ${ 'none' if source == 'fields' else 'all' }
-   id: subcarrier_spacing_hz
    label: Spacing (Hz)
    dtype: real
    default: 240e3
    hide: ${ 'none' if source == 'fields' else 'all' }
-   id: carrier_hz
    label: Carrier (Hz)
    dtype: real
    default: 30e9
    hide: ${ 'none' if source == 'fields' else 'all' }
-   id: cyclic_prefix
    label: Prefix (samples)
    dtype: int
    default: '256'
    hide: ${ 'part' if source == 'fields' else 'all' }
-   id: qam
    label: QAM order
    dtype: int
    default: '4'
    hide: ${ 'part' if source == 'fields' else 'all' }
-   id: frames_per_burst
    label: Frames per burst
    dtype: int
    default: '1'
    hide: ${ 'part' if source == 'fields' else 'all' }
-   id: burst_interval_s
    label: Burst interval (s)
    dtype: real
    default: '0.5'
    hide: ${ 'none' if source == 'fields' else 'all' }
-   id: overrides
    label: Other keys
    dtype: raw
    default: '{}'
    hide: part
-   id: combining
    label: Combining
    dtype: enum
    default: mrc
    options: [mrc, mvdr, mmse]
    option_labels: [MRC, MVDR, MMSE]
    hide: ${ 'part' if source == 'fields' else 'all' }

value: ${ otfs_isac.Scenario.load(path, overrides) if source == 'file' else otfs_isac.Scenario.from_dict(dict(area_m=area_m, nodes=nodes, receiver=dict(combining=str(combining)), waveform=dict(delay_bins=delay_bins, doppler_bins=doppler_bins, subcarrier_spacing_hz=subcarrier_spacing_hz, carrier_hz=carrier_hz, cyclic_prefix=cyclic_prefix, qam=qam, frames_per_burst=frames_per_burst, burst_interval_s=burst_interval_s)), overrides) }

asserts:
- ${ isinstance(overrides, dict) }

templates:
    imports: from gnuradio import otfs_isac
    var_make: |-
        % if source == 'file':
        self.${id} = ${id} = otfs_isac.Scenario.load(${path}, ${overrides})
        % else:
        self.${id} = ${id} = otfs_isac.Scenario.from_dict(
            dict(
                area_m=${area_m},
                nodes=${nodes},
                receiver=dict(combining="${combining}"),
                waveform=dict(
                    delay_bins=${delay_bins},
                    doppler_bins=${doppler_bins},
                    subcarrier_spacing_hz=${subcarrier_spacing_hz},
                    carrier_hz=${carrier_hz},
                    cyclic_prefix=${cyclic_prefix},
                    qam=${qam},
                    frames_per_burst=${frames_per_burst},
                    burst_interval_s=${burst_interval_s},
                ),
            ),
            ${overrides},
        )
        % endif

documentation: |-
    The waveform, nodes and settings that the other blocks share, checked as the command line
    checks them. Give it the ID "scenario", which those blocks refer to by default.

    File: a scenario in TOML. Use an absolute path: GRC and the flowgraph may run in different folders.
    Nodes: a list of 1 to 32 dict(name=..., position_m=[x, y], antennas=...). The first is the anchor.
    For antennas on poles, give every node position_m=[x, y, height above the road].
    For a site on the globe, put "origin_deg": [latitude, longitude] among the other keys. A node
    may then have position_deg=[latitude, longitude] for position_m.
    For bearings, give a node antenna_offsets_m=[[x, y, z], ...], one for each antenna.
    Combining: of each node's antennas. MRC suits white noise; MVDR and MMSE null interferers.
    Other keys: any scenario key by its dotted name, such as {"scene.snr_db": 6}, or
    {"tracker.targets": "extended"} for real vehicles.

    The scenario is read when the flowgraph starts and does not change while it runs.

file_format: 1
