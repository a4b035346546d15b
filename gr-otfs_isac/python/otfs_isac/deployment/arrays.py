"""What antenna arrays add to a deployment: bearings, and an end to mirror images."""

from collections.abc import Sequence

import numpy as np

from ..scenario import Node, Waveform
from ..scenario.arrays import spanned_axes
from ..scene.geometry import Floats, lone_echo_variances

MIN_ROUNDNESS = 0.1  # nodes count as collinear if ten times as far apart along a line as across it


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


def mirror_lines(nodes: Sequence[Node], waveform: Waveform, layouts_m: Floats) -> Floats:
    """The unit normal [..., 2] of the line about which each layout [..., node, 2] is symmetric.

    That is so if the nodes are on one line, and every array lies along it. A vehicle and its
    mirror image then give the same reports. The normal is zero where there is no such line.
    """
    centred_m = layouts_m - layouts_m.mean(axis=-2, keepdims=True)
    scatter = centred_m.swapaxes(-1, -2) @ centred_m
    scatter = scatter / (scatter.trace(0, -2, -1)[..., None, None] + 1e-12)
    for node in nodes:
        if node.has_bearings:
            level = np.array(node.antenna_offsets_m) * [1, 1, 0] / waveform.wavelength_m
            axes = spanned_axes(level)[:, :2]
            scatter = scatter + axes.T @ axes
    spreads, directions = np.linalg.eigh(scatter)
    return directions[..., 0] * (spreads[..., :1] < MIN_ROUNDNESS**2 * spreads[..., 1:])


def mirror_gaps_m(
    normals: Floats, layouts_m: Floats, points_m: Floats, area_m: Sequence[float]
) -> Floats:
    """From each point to its mirror image [..., point], or 0 if that lies outside the area."""
    offsets_m = points_m - layouts_m.mean(axis=-2, keepdims=True)
    gaps_m = 2 * (offsets_m * normals[..., None, :]).sum(axis=-1)
    images_m = points_m - gaps_m[..., None] * normals[..., None, :]
    return np.abs(gaps_m) * ((images_m > area_m[:2]) & (images_m < area_m[2:])).all(axis=-1)
