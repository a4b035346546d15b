"""When a deployment, arrays included, cannot tell a vehicle from its mirror image."""

from collections.abc import Sequence

import numpy as np

from ..scenario import Node, Waveform
from ..scenario.arrays import spanned_axes
from ..scene.geometry import Floats

MIN_ROUNDNESS = 0.1  # nodes count as collinear if ten times as far apart along a line as across it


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
