"""One burst's fix of one vehicle: position and velocity from its paths alone."""

import itertools

import numpy as np
from scipy.linalg import block_diag

from ..scenario import Tracker
from ..scene.geometry import Floats
from .births import MIN_NODES
from .kalman import Gaussian, update_on_paths
from .scan import Mask, PathSet

_UNINFORMED = np.diag([1e8, 1e8, 1e8, 1e8])
_MIN_SINE = 1e-9
_NUDGE = 1e-4  # in metres and m/s, for numerical derivatives


def _solve_pairs(matrices: Floats, sides: Floats) -> Floats:
    """Cramer's rule, which gives non-finite numbers where a singular system would raise."""
    (a, b), (c, d) = np.moveaxis(matrices, (-2, -1), (0, 1))
    first, second = sides[..., 0], sides[..., 1]
    with np.errstate(divide="ignore", invalid="ignore"):
        return (
            np.stack([d * first - b * second, a * second - c * first], -1)
            / (a * d - b * c)[..., None]
        )


def triangle_states(values: Floats, nodes_m: Floats, pairs: list[tuple[int, int]]) -> Floats:
    """The paper's closed form [..., pair, 4] for the anchor with each pair of receivers.

    `values` is [..., node, (path length, path rate)].
    """
    one_way = values - values[..., :1, :] / 2
    ranges, range_rates = one_way[..., pairs, 0], one_way[..., pairs, 1]
    offsets = nodes_m[np.array(pairs)] - nodes_m[0]
    sides = (one_way[..., :1, :1] ** 2 - ranges**2 + (offsets**2).sum(axis=-1)) / 2
    positions = _solve_pairs(offsets, sides)
    directions = (positions[..., None, :] - offsets) / ranges[..., None]
    return np.concatenate([positions + nodes_m[0], _solve_pairs(directions, range_rates)], axis=-1)


def largest_neighbourhood(points: Floats, distance: float) -> Mask:
    """The point with the most others within `distance`, together with those others."""
    near = np.linalg.norm(points[:, None] - points, axis=-1) <= distance
    return near[near.sum(axis=1).argmax()]


def _receiver_pairs(heard: Mask, nodes_m: Floats) -> list[tuple[int, int]]:
    offsets = nodes_m - nodes_m[0]
    receivers = [int(node) for node in np.flatnonzero(heard) if node > 0]
    return [
        (j, k)
        for j, k in itertools.combinations(receivers, 2)
        if abs(np.linalg.det(offsets[[j, k]])) > _MIN_SINE * np.prod(np.hypot(*offsets[[j, k]].T))
    ]


def _from_triangles(paths: PathSet, nodes_m: Floats, settings: Tracker) -> Gaussian | None:
    pairs = _receiver_pairs(paths.heard, nodes_m)
    if not (paths.heard[0] and pairs):
        return None
    states = triangle_states(paths.values, nodes_m, pairs)
    chosen = np.ones(states.shape, bool)
    if settings.triangulation == "nearest_neighbour":
        chosen[:, :2] = largest_neighbourhood(states[:, :2], settings.neighbour_distance_m)[:, None]
        chosen[:, 2:] = largest_neighbourhood(states[:, 2:], settings.neighbour_speed_mps)[:, None]
    shares = chosen / np.maximum(chosen.sum(axis=0), 1)
    # Triangles share their measurements, so the covariance follows those through the average.
    nudges = _NUDGE * np.eye(paths.values.size).reshape(-1, *paths.values.shape)
    changes = triangle_states(paths.values + nudges, nodes_m, pairs) - states
    slopes = (shares * changes).sum(axis=1).T / _NUDGE
    fix = Gaussian(
        (shares * states).sum(axis=0), slopes @ block_diag(*paths.covariances) @ slopes.T
    )
    return fix if np.isfinite(fix.covariance).all() else None


def triangulate(
    paths: PathSet, near_m: Floats, nodes_m: Floats, settings: Tracker
) -> Gaussian | None:
    """The fix by the chosen method, if these nodes give one. Least squares starts at `near_m`."""
    if paths.heard.sum() < MIN_NODES:
        return None
    if settings.triangulation != "least_squares":
        return _from_triangles(paths, nodes_m, settings)
    start = Gaussian(np.concatenate([near_m, [0, 0]]), _UNINFORMED)
    return update_on_paths(start, paths, nodes_m).posterior
