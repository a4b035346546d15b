"""Multistatic OTFS sensing and communication for GNU Radio.

The names listed here, and those in `dsp`, are the public interface. All else may change.
"""

from . import dsp
from .blocks.channel import channel_emulator, scene_emulator
from .blocks.files import result_sink, sigmf_sink, sigmf_source
from .blocks.fusion import fusion_sink
from .blocks.modem import deframer, demodulator, framer, modulator
from .blocks.receivers import correlation_estimator
from .blocks.running import run
from .errors import InputError
from .fusion import Fusion, Report, TrackUpdate
from .scenario import Node, Receiver, Scenario, Scene, Target, Tracker, Waveform

__version__ = "0.1.0"

__all__ = [
    "Fusion",
    "InputError",
    "Node",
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
    "framer",
    "fusion_sink",
    "modulator",
    "result_sink",
    "run",
    "scene_emulator",
    "sigmf_sink",
    "sigmf_source",
]
