"""The measurement model: how a vehicle's state shows in each node's echo.

With p and v the vehicle's position and velocity, and u_i the unit vector to it from node i at n_i
(the anchor is node 0):

    bistatic range = |p - n_0| + |p - n_i| = c x delay
    range rate     = (u_0 + u_i) . v       = -wavelength x Doppler shift

Fusion works in these, since metres and metres per second keep every matrix well scaled.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..scenario import SPEED_OF_LIGHT_MPS, Scenario, Waveform
from ..scenario.site import antenna_places, echo_height_m

Floats = NDArray[np.floating[Any]]

_MIN_RANGE_M = 1e-3  # keeps the direction to a vehicle right at a node finite


def node_positions(scenario: Scenario) -> Floats:
    """Where the nodes stand on the map: [node, (x, y)]."""
    return np.array([node.position_m[:2] for node in scenario.nodes])


def raised_nodes(scenario: Scenario) -> Floats:
    """[node, (x, y, z)], with z measured from the level at which vehicles reflect."""
    return np.array(antenna_places(scenario)) - [0, 0, echo_height_m(scenario)]


def path_units(waveform: Waveform) -> Floats:
    """The factors [2] that turn (delay_s, doppler_hz) into bistatic range and range rate."""
    return np.array([SPEED_OF_LIGHT_MPS, -waveform.wavelength_m])


def resolution(waveform: Waveform) -> Floats:
    """The bistatic range (m) of one delay bin, and the range rate (m/s) of one Doppler bin."""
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
    """Bistatic range and range rate [..., node, 2], and their Jacobian [..., node, 2, 4].

    `states` [..., 4 or more] begin with x, y, vx, vy. `nodes_m` is as for `legs`, anchor first.
    """
    ranges, directions = legs(states, nodes_m)
    velocities = states[..., None, 2:4]
    range_rates = (directions * velocities).sum(axis=-1)
    one_way = np.empty((*ranges.shape, 2))
    one_way[..., 0], one_way[..., 1] = ranges, range_rates
    jacobian = np.zeros((*ranges.shape, 2, 4))
    jacobian[..., 0, :2] = jacobian[..., 1, 2:] = directions
    jacobian[..., 1, :2] = (velocities - range_rates[..., None] * directions) / ranges[..., None]
    return one_way + one_way[..., :1, :], jacobian + jacobian[..., :1, :, :]


def site_limits(scenario: Scenario, node: str | int) -> Floats:
    """The [bistatic range, range rate] by [least, most] of any echo from the area, for a plot."""
    ranges_m = SPEED_OF_LIGHT_MPS * np.array(scenario.delay_range_s(node))
    return np.array([ranges_m, 2 * scenario.receiver.max_speed_mps * np.array([-1, 1])])


def lone_echo_variances(waveform: Waveform, snr: Floats) -> Floats:
    """The Cramer-Rao bound [..., 2] on bistatic range (m^2) and range rate (m^2/s^2).

    `snr` [...] is linear, per sample and summed over antennas. Over n samples of a flat spectrum,
    each variance is 3 / (2 pi^2 n snr) squared bins.
    """
    variance_bins = 3 / (2 * np.pi**2 * waveform.burst_samples * snr)
    return variance_bins[..., None] * (resolution(waveform) / [waveform.occupied_bandwidth, 1]) ** 2


def roundness(nodes_m: Floats) -> Floats:
    """The spread of nodes [..., node, 2] across their best line over that along it: 0 to 1."""
    if nodes_m.shape[-2] < 3:
        return np.zeros(nodes_m.shape[:-2])
    spreads = np.linalg.svd(nodes_m - nodes_m.mean(axis=-2, keepdims=True), compute_uv=False)
    return spreads[..., 1] / np.maximum(spreads[..., 0], 1e-9)
