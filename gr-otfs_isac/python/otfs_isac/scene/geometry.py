"""How a vehicle's state shows in each node's echo.

Fusion works in path length (anchor to vehicle to node, in metres) and path rate (its derivative,
in m/s). They are delay and Doppler in other units, and keep every matrix well scaled.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..scenario import SPEED_OF_LIGHT_MPS, Scenario, Waveform
from ..scenario.model import antenna_places, echo_height_m

Floats = NDArray[np.floating[Any]]

_MIN_RANGE_M = 1e-3


def node_positions(scenario: Scenario) -> Floats:
    """Where the nodes stand on the map: [node, (x, y)]."""
    return np.array([node.position_m[:2] for node in scenario.nodes])


def raised_nodes(scenario: Scenario) -> Floats:
    """[node, (x, y, z)], with z measured from the level at which vehicles reflect."""
    return np.array(antenna_places(scenario)) - [0, 0, echo_height_m(scenario)]


def path_units(waveform: Waveform) -> Floats:
    """Turns (delay_s, doppler_hz) into (path length, path rate)."""
    return np.array([SPEED_OF_LIGHT_MPS, -waveform.wavelength_m])


def resolution(waveform: Waveform) -> Floats:
    """The path length and path rate of one bin."""
    bins = np.array([1 / waveform.sample_rate_hz, 1 / waveform.burst_duration_s])
    return np.abs(path_units(waveform)) * bins


def legs(states: Floats, nodes_m: Floats) -> tuple[Floats, Floats]:
    """The slant range [..., node] from each node to each vehicle, and its gradient [..., node, 2].

    The gradient is the level part of the unit vector toward the vehicle. `nodes_m` is
    [..., node, 3] as `raised_nodes` gives it, or [..., node, 2] for nodes level with the vehicles.
    """
    offsets = states[..., None, :2] - nodes_m[..., :2]
    ranges = np.hypot(offsets[..., 0], offsets[..., 1])
    if nodes_m.shape[-1] == 3:
        ranges = np.hypot(ranges, nodes_m[..., 2])
    ranges = np.maximum(ranges, _MIN_RANGE_M)
    return ranges, offsets / ranges[..., None]


def observe(states: Floats, nodes_m: Floats) -> tuple[Floats, Floats]:
    """Path length and rate [..., node, 2], and their Jacobian [..., node, 2, 4].

    States begin with x, y, vx, vy. The first node is the anchor.
    """
    ranges, directions = legs(states, nodes_m)
    velocities = states[..., None, 2:4]
    range_rates = (directions * velocities).sum(axis=-1)
    one_way = np.empty((*ranges.shape, 2))
    one_way[..., 0], one_way[..., 1] = ranges, range_rates
    slopes = np.zeros((*ranges.shape, 2, 4))
    slopes[..., 0, :2] = slopes[..., 1, 2:] = directions
    slopes[..., 1, :2] = (velocities - range_rates[..., None] * directions) / ranges[..., None]
    return one_way + one_way[..., :1, :], slopes + slopes[..., :1, :, :]


def lone_echo_variances(waveform: Waveform, snr: Floats) -> Floats:
    """The Cramer-Rao bound [..., 2] on path length and rate, for an SNR summed over antennas."""
    variance_bins = 3 / (2 * np.pi**2 * waveform.burst_samples * snr)
    return variance_bins[..., None] * (resolution(waveform) / [waveform.occupied_bandwidth, 1]) ** 2


def roundness(nodes_m: Floats) -> Floats:
    """The nodes' spread across their best line over that along it: 0 if they are collinear."""
    spreads = np.linalg.svd(nodes_m - nodes_m.mean(axis=-2, keepdims=True), compute_uv=False)
    return spreads[..., 1] / np.maximum(spreads[..., 0], 1e-9)
