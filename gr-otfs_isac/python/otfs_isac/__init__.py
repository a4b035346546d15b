"""Multistatic OTFS sensing and communication for GNU Radio.

The names listed here, and those in `dsp`, are the public interface. All else may change.
"""

from . import dsp
from .blocks.channel import channel_emulator, scene_emulator
from .blocks.files import result_sink, sigmf_sink, sigmf_source
from .blocks.fusion import fusion_sink
from .blocks.link import equalizer, packet_decoder, packet_encoder, packet_file_source
from .blocks.modem import deframer, demodulator, framer, modulator
from .blocks.network import fusion_link, node_link
from .blocks.radio import burst_capture, burst_timer, radio_sink, radio_source, sounding_source
from .blocks.receivers import correlation_estimator, passive_receiver
from .blocks.running import run
from .errors import InputError
from .fusion import Fusion, Report, TrackUpdate
from .scenario import Equalizer, Impairments, Radio, RawFiles, Node, Receiver, Scenario, Scene, Target, Tracker, Waveform

__version__ = "0.1.0"

__all__ = [
    "Equalizer",
    "Fusion",
    "InputError",
    "Node", "Impairments", "Radio", "RawFiles", "fusion_link", "node_link", "burst_capture", "burst_timer", "radio_sink", "radio_source", "sounding_source",
    "Receiver",
    "Report",
    "Scenario",
    "Scene",
    "Target",
    "TrackUpdate",
    "Tracker",
    "Waveform",
    "channel_emulator",
    "correlation_estimator",
    "deframer",
    "demodulator",
    "dsp",
    "equalizer",
    "framer",
    "fusion_sink",
    "modulator",
    "packet_decoder",
    "packet_encoder",
    "packet_file_source",
    "passive_receiver",
    "result_sink",
    "run",
    "scene_emulator",
    "sigmf_sink",
    "sigmf_source",
]
