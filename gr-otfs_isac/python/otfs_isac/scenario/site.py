"""What follows from a scenario's nodes: their places, what they can measure, and their faults."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from .hardware import Impairments
from .waveform import SPEED_OF_LIGHT_MPS

if TYPE_CHECKING:
    from .model import Scenario

_BODY_HEIGHT_M = 0.8  # half a car's height of 1.6 m, in 3GPP TR 38.901 clause 7.9


def antenna_places(scenario: Scenario) -> list[tuple[float, ...]]:
    """Each node's x, y and height above the road, which is 0 where none is stated."""
    return [(*node.position_m, 0.0)[:3] for node in scenario.nodes]


def echo_height_m(scenario: Scenario) -> float:
    """How far above the road echoes come from. Without any height, all lies in one plane."""
    return _BODY_HEIGHT_M if any(len(node.position_m) == 3 for node in scenario.nodes) else 0.0


def gives_positions(scenario: Scenario) -> bool:
    """Whether the nodes can tell where a vehicle is. If not, each tracks its own ranges."""
    return len(scenario.nodes) >= 3 or any(node.has_bearings for node in scenario.nodes)


def raised_place(scenario: Scenario, place_m: tuple[float, ...]) -> tuple[float, ...]:
    """x, y and height. A place without a height is at that of the echoes."""
    return (*place_m, echo_height_m(scenario))[:3]


def array_reference(scenario: Scenario, node: int) -> tuple[list[float], float] | None:
    """The direction [3] and delay of a node's reflector, or else of its direct path, if any."""
    places_m, reflector_m = antenna_places(scenario), scenario.nodes[node].reflector_m
    source_m = raised_place(scenario, reflector_m) if reflector_m else places_m[0]
    distance_m = math.dist(source_m, places_m[node])
    if distance_m < scenario.waveform.wavelength_m:
        return None
    direction = (np.subtract(source_m, places_m[node]) / distance_m).tolist()
    return direction, (math.dist(places_m[0], source_m) + distance_m) / SPEED_OF_LIGHT_MPS


def impairments_of(scenario: Scenario, node: int) -> Impairments:
    """The faults of a node's emulated radio: its own table's, or else the common one's."""
    tables = {faults.node: faults for faults in scenario.scene.impairments}
    own, anchor = (
        tables.get(scenario.nodes[index].name) or tables.get(None) or Impairments()
        for index in (node, 0)
    )
    if own.amplifier_backoff_db is not None:
        return own
    return replace(own, amplifier_backoff_db=anchor.amplifier_backoff_db)  # every node hears it
