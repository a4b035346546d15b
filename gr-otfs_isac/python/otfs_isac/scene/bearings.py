"""What an array measures: its information on a position, and azimuths on the map."""

from collections.abc import Sequence

import numpy as np

from ..scenario import SPEED_OF_LIGHT_MPS, Node, Scenario, Waveform
from ..scenario.arrays import spanned_axes
from .geometry import Floats, lone_echo_variances, raised_nodes

_ELEVATION_ROUNDS = 4  # each shrinks the error by about the square of the elevation


def apertures(nodes: Sequence[Node], waveform: Waveform) -> Floats:
    """Each node's Fisher information [node, 3, 3] on an echo's direction, over that on its range.

    Over n samples, with an unknown complex gain, the information on the unit vector toward the
    source is 2 n SNR (2 pi / wavelength)^2 times the covariance of the antennas' offsets. The SNR
    is that of all antennas together, as for the range, so it cancels. The ratio is in m^2.
    """
    spreads = np.zeros((len(nodes), 3, 3))
    for spread, node in zip(spreads, nodes, strict=True):
        if node.has_bearings:
            spread[:] = np.cov(np.array(node.antenna_offsets_m), rowvar=False, bias=True)
    range_variance = float(lone_echo_variances(waveform, np.array(1.0))[0])
    wavenumber = 2 * np.pi / waveform.wavelength_m
    return 2 * waveform.burst_samples * wavenumber**2 * range_variance * spreads


def bearing_information(offsets_m: Floats, ranges_m: Floats, aperture: Floats) -> Floats:
    """On x and y [..., 2, 2], for vehicles at offsets [..., 3] and ranges [...] from the nodes.

    The unit vector u toward a vehicle has the Jacobian (I - u u^T) / range.
    """
    units = offsets_m / ranges_m[..., None]
    jacobian = (np.eye(3, 2) - units[..., None] * units[..., None, :2]) / ranges_m[..., None, None]
    return jacobian.swapaxes(-1, -2) @ aperture @ jacobian


def toward_area(scenario: Scenario, node: int) -> Floats:
    """From a node to the middle of the area, at the height of the echoes: [3], in metres."""
    middle_m = np.reshape(scenario.area_m, (2, 2)).mean(axis=0)
    return np.asarray(np.r_[middle_m, 0] - raised_nodes(scenario)[node])


def azimuths(
    scenario: Scenario,
    node: int,
    delays_s: Floats,
    axes: Floats,
    cosines: Floats,
    variances: Floats,
) -> tuple[Floats, Floats]:
    """Each path's azimuth, anticlockwise from x, and its standard deviation, in radians.

    A line of antennas measures a cone. Its source is taken to be a vehicle at the path's bistatic
    range, on the side of the line that has the middle of the area.
    """
    offsets_m = np.array(scenario.nodes[node].antenna_offsets_m)
    is_line = len(spanned_axes(offsets_m / scenario.waveform.wavelength_m)) == 1
    nodes_m, facing = raised_nodes(scenario), toward_area(scenario, node)
    baseline_m, ranges_m = nodes_m[0] - nodes_m[node], delays_s * SPEED_OF_LIGHT_MPS
    sides = np.where(is_line & (axes[:, 0] * facing[1] > axes[:, 1] * facing[0]), 1, -1)
    rises = np.zeros(len(cosines))  # the upward part of the unit vector toward the source
    for _ in range(_ELEVATION_ROUNDS):
        level = np.sqrt(1 - rises**2)
        reach = np.maximum(np.hypot(axes[:, 0], axes[:, 1]) * level, 1e-9)
        angles = np.arccos(np.clip((cosines - axes[:, 2] * rises) / reach, -1, 1))
        turned = np.arctan2(axes[:, 1], axes[:, 0]) + sides * angles
        toward = np.column_stack([level * np.cos(turned), level * np.sin(turned), rises])
        # On an ellipsoid with the anchor and the node as its foci.
        beyond_m = np.maximum(ranges_m - toward @ baseline_m, 1e-9)
        distances_m = np.maximum((ranges_m**2 - baseline_m @ baseline_m) / (2 * beyond_m), 1e-9)
        is_on_road = distances_m > 1.01 * abs(nodes_m[node, 2])
        rises = np.where(is_on_road, -nodes_m[node, 2] / distances_m, 0)
    deviations = np.sqrt(variances) / reach
    # Along the line itself, the angle goes with the square root of the cosine's error.
    deviations /= np.maximum(np.sin(angles), np.sqrt(deviations / 2))
    return np.angle(np.exp(1j * turned)), np.minimum(deviations, np.pi)
