"""Positions in closed form: from two bistatic ranges, or from one range and a bearing."""

import numpy as np

from ..scene.geometry import Floats
from .scan import Mask

_STEPS = 6  # of Newton's method, which settles in about four


def intersect_ellipses(ranges_m: Floats, anchor_m: Floats, pair_m: Floats) -> tuple[Floats, Mask]:
    """Both points [..., 2, 2] that have two bistatic ranges [..., 2], and which of them exist.

    Put the origin under the anchor, at height h, and let r^2 = |p|^2 + h^2. A node at n and height
    g, with the range L, gives 2 n.p - 2 L r = |n|^2 + g^2 - h^2 - L^2. Two such planes in (x, y, r)
    meet in a line, which cuts that hyperboloid twice. Where noise parts two ellipses that touch,
    the first point is the one at which they come closest.
    """
    offsets = pair_m[..., :2] - anchor_m[:2]
    normals = np.concatenate([offsets, -ranges_m[..., None]], axis=-1)
    levels = ((offsets**2).sum(-1) + pair_m[..., 2] ** 2 - anchor_m[2] ** 2 - ranges_m**2) / 2
    first, second = normals[..., 0, :], normals[..., 1, :]
    along = np.cross(first, second)
    signs = np.array([1, 1, -1])
    with np.errstate(divide="ignore", invalid="ignore"):
        point = np.cross(levels[..., :1] * second - levels[..., 1:] * first, along)
        point /= (along**2).sum(axis=-1, keepdims=True)
        square, half_linear = along**2 @ signs, (along * point) @ signs
        discriminant = half_linear**2 - square * (point**2 @ signs + anchor_m[2] ** 2)
        roots = np.stack([np.sqrt(np.maximum(discriminant, 0)), -np.sqrt(discriminant)], axis=-1)
        steps = (roots - half_linear[..., None]) / square[..., None]
        solutions = point[..., None, :] + steps[..., None] * along[..., None, :]
    outward_m = solutions[..., 2]
    exists = (outward_m > 0) & (outward_m < ranges_m.min(axis=-1, keepdims=True))
    return solutions[..., :2] + anchor_m[:2], exists


def intersect_bearing(
    ranges_m: Floats, axes: Floats, cosines: Floats, anchor_m: Floats, nodes_m: Floats
) -> tuple[Floats, Mask]:
    """Both points [path, 2, 2] with a bistatic range and a bearing, and which of them exist.

    A bearing is a cone about an axis [path, 3], which cuts the road to the right of the axis and
    to its left. Its azimuth there depends a little on the distance, so the two are solved in turn.
    """
    level = np.maximum(np.hypot(axes[:, 0], axes[:, 1]), 1e-9)[:, None]
    axis_rad, heights_m = np.arctan2(axes[:, 1], axes[:, 0])[:, None], nodes_m[:, 2:]
    from_anchor_m = (nodes_m[:, :2] - anchor_m[:2]) @ np.array([[1], [1j]])
    distances_m = ranges_m[:, None] * np.ones(2)  # too far, which is the side that converges
    for _ in range(_STEPS):
        inward_m = np.hypot(distances_m, heights_m)
        wanted = (cosines[:, None] * inward_m + axes[:, 2:] * heights_m) / (level * distances_m)
        directions = np.exp(1j * (axis_rad + [-1, 1] * np.arccos(np.clip(wanted, -1, 1))))
        points_m = from_anchor_m + distances_m * directions
        outward_m = np.maximum(np.hypot(np.abs(points_m), anchor_m[2]), 1e-9)
        excess_m = inward_m + outward_m - ranges_m[:, None]
        slopes = distances_m / inward_m + (points_m / directions).real / outward_m
        distances_m = np.maximum(distances_m - excess_m / np.maximum(slopes, 1e-3), 1e-3)
    points_m = from_anchor_m + distances_m * directions
    return np.stack([points_m.real, points_m.imag], axis=-1) + anchor_m[:2], np.abs(excess_m) < 0.5
