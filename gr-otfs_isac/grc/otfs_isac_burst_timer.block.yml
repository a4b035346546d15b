id: otfs_isac_burst_timer
label: Burst Timer
category: '[OTFS ISAC]/Radio'
flags: [python]

parameters:
-   id: scenario
    label: Scenario
    dtype: raw
    default: scenario
    hide: part
-   id: sink
    label: USRP Sink ID
    dtype: string
    default: usrp_sink

inputs:
-   label: sent
    domain: stream
    dtype: complex
-   id: async_msgs
    domain: message
    optional: true

outputs:
-   label: timed
    domain: stream
    dtype: complex
-   id: status
    domain: message
    optional: true

asserts:
- ${ isinstance(scenario, otfs_isac.Scenario) }
- ${ sink.isidentifier() }

templates:
    imports: from gnuradio import otfs_isac
    make: |-
        otfs_isac.burst_timer(${scenario}, lambda: getattr(self, ${sink}).get_time_now().get_real_secs(), device_rate_hz=lambda: getattr(self, ${sink}).get_samp_rate())

documentation: |-
    Prepares bursts for a UHD: USRP Sink of your own. It backs them off from full scale, gives each the
    next free multiple of the burst interval on the radio's clock, and tags it with tx_sob, tx_time and
    tx_eob. The scenario's [radio] table sets the lead time and the back-off.

    USRP Sink ID: the block whose clock and sample rate are read. Leave that block's length tag empty,
    and connect its async_msgs here to count late bursts.

file_format: 1
