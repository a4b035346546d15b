"""The typed, validated description of a deployment, shared by every way of using the module."""

from .fading import Fading
from .hardware import Impairments, Radio, RawFiles
from .model import Node, Scenario
from .planning import Plan
from .scene import Scene, Target, Wall
from .settings import Equalizer, Receiver, Tracker
from .waveform import SPEED_OF_LIGHT_MPS, Waveform

__all__ = [
    "SPEED_OF_LIGHT_MPS",
    "Equalizer",
    "Fading",
    "Impairments",
    "Node",
    "Plan",
    "Radio",
    "RawFiles",
    "Receiver",
    "Scenario",
    "Scene",
    "Target",
    "Tracker",
    "Wall",
    "Waveform",
]
