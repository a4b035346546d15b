"""Multistatic OTFS sensing and communication for GNU Radio.

OTFS is orthogonal time frequency space modulation, and ISAC integrated sensing and communication.
One anchor transmits. It and the receivers estimate each echo's delay and Doppler shift, and a
fusion centre turns their reports into tracks. Start from `Scenario`, which configures every block.
`simulate` and `replay` run a whole system in one call, and `plugins` lets your own stages into it.
Blocks have lower-case names, as in GNU Radio. `dsp` has their kernels on NumPy arrays, and
`deployment` the bounds and the planner. Units are SI, and stand in the names.

The public interface is the names listed here and in `dsp`, `deployment` and `plugins`. All else
may change.
"""

from . import deployment, dsp, plugins
from .blocks.channel import channel_emulator, scene_emulator
from .blocks.files import result_sink, sigmf_sink, sigmf_source
from .blocks.fusion import fusion_sink
from .blocks.link import equalizer, packet_decoder, packet_encoder, packet_file_source
from .blocks.modem import deframer, demodulator, framer, modulator
from .blocks.network import fusion_link, node_link
from .blocks.radio import burst_capture, burst_timer, radio_sink, radio_source
from .blocks.receivers import correlation_estimator, passive_receiver
from .blocks.roles import emulated_node, fusion_centre, radio_node, transmitter
from .blocks.running import run
from .errors import InputError
from .examples import example
from .fusion import Fusion, Report, TrackUpdate
from .gui.blocks import delay_doppler_view, link_view, live_map
from .runs.offline import replay, simulate
from .runs.results import Results
from .scenario import (
    Equalizer,
    Fading,
    Impairments,
    Node,
    Plan,
    Radio,
    RawFiles,
    Receiver,
    Scenario,
    Scene,
    Target,
    Tracker,
    Wall,
    Waveform,
)

__version__ = "0.2.0"  # CMake and pip read it from this line

__all__ = [
    "Equalizer",
    "Fading",
    "Fusion",
    "Impairments",
    "InputError",
    "Node",
    "Plan",
    "Radio",
    "RawFiles",
    "Receiver",
    "Report",
    "Results",
    "Scenario",
    "Scene",
    "Target",
    "TrackUpdate",
    "Tracker",
    "Wall",
    "Waveform",
    "burst_capture",
    "burst_timer",
    "channel_emulator",
    "correlation_estimator",
    "deframer",
    "delay_doppler_view",
    "demodulator",
    "deployment",
    "dsp",
    "emulated_node",
    "equalizer",
    "example",
    "framer",
    "fusion_centre",
    "fusion_link",
    "fusion_sink",
    "link_view",
    "live_map",
    "modulator",
    "node_link",
    "packet_decoder",
    "packet_encoder",
    "packet_file_source",
    "passive_receiver",
    "plugins",
    "radio_node",
    "radio_sink",
    "radio_source",
    "replay",
    "result_sink",
    "run",
    "scene_emulator",
    "sigmf_sink",
    "sigmf_source",
    "simulate",
    "transmitter",
]
