"""The paper's route: a fix of position and velocity from one burst's paths, and a filter on it."""

import itertools
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.linalg import block_diag

from ..scenario import Tracker
from ..scene.geometry import Floats
from ..scene.motion import Motion
from .kalman import (
    Gaussian,
    Measurements,
    inverted_2x2,
    predict,
    times,
    update_on_fix,
    update_on_paths,
)
from .scan import Mask
from .site_errors import SiteErrors
from .tracks import Tracks

_MIN_NODES = 3  # without bearings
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


def _crossing_nodes(place_m: Floats, nodes_m: Floats, pair: tuple[int, int]) -> tuple[int, int]:
    """The two of a triangle's nodes whose lines of sight are nearest to a right angle.

    The paper takes the velocity from the two receivers, and assumes that their lines of sight
    differ. They do not on the line through both, which in its layout is the area's diagonal.
    """
    azimuths = np.angle((place_m - nodes_m[:, :2]) @ [1, 1j])
    sides = pair, (0, pair[0]), (0, pair[1])
    return max(sides, key=lambda side: abs(np.sin(azimuths[side[0]] - azimuths[side[1]])))


def triangle_states(
    values: Floats, nodes_m: Floats, pairs: list[tuple[int, int]], near_m: Floats
) -> Floats:
    """The paper's closed form [..., pair, 4] for the anchor with each pair of receivers.

    `values` is [..., node, (bistatic range, range rate)], and `nodes_m` is [node, 3]. The rough
    position `near_m` only chooses the nodes that give the velocity.
    """
    one_way = values - values[..., :1, :] / 2
    ranges = one_way[..., pairs, 0]
    receivers_m, anchor_m = nodes_m[np.array(pairs)], nodes_m[0]
    offsets = receivers_m[..., :2] - anchor_m[:2]
    squared_m2 = (offsets**2).sum(axis=-1) + receivers_m[..., 2] ** 2 - anchor_m[2] ** 2
    sides = (one_way[..., :1, :1] ** 2 - ranges**2 + squared_m2) / 2
    positions = _solve_pairs(offsets, sides) + anchor_m[:2]
    crossing = np.array([_crossing_nodes(near_m, nodes_m, pair) for pair in pairs])
    directions = (positions[..., None, :] - nodes_m[crossing, :2]) / one_way[..., crossing, :1]
    return np.concatenate([positions, _solve_pairs(directions, one_way[..., crossing, 1])], axis=-1)


def largest_neighbourhood(points: Floats, distance: float) -> Mask:
    """The point with the most others within `distance`, together with those others."""
    near = np.linalg.norm(points[:, None] - points, axis=-1) <= distance
    return near[near.sum(axis=1).argmax()]


def _receiver_pairs(heard: Mask, nodes_m: Floats) -> list[tuple[int, int]]:
    offsets = nodes_m[:, :2] - nodes_m[0, :2]
    receivers = [int(node) for node in np.flatnonzero(heard) if node > 0]
    return [
        (j, k)
        for j, k in itertools.combinations(receivers, 2)
        if abs(np.linalg.det(offsets[[j, k]])) > _MIN_SINE * np.prod(np.hypot(*offsets[[j, k]].T))
    ]


def _from_triangles(
    paths: Gaussian, heard: Mask, near_m: Floats, nodes_m: Floats, settings: Tracker
) -> Gaussian | None:
    pairs = _receiver_pairs(heard, nodes_m)
    if not (heard[0] and pairs):
        return None
    states = triangle_states(paths.mean, nodes_m, pairs, near_m)
    chosen = np.ones(states.shape, bool)
    if settings.triangulation == "nearest_neighbour":
        chosen[:, :2] = largest_neighbourhood(states[:, :2], settings.neighbour_distance_m)[:, None]
        chosen[:, 2:] = largest_neighbourhood(states[:, 2:], settings.neighbour_speed_mps)[:, None]
    shares = chosen / np.maximum(chosen.sum(axis=0), 1)
    # Triangles share their measurements, so the covariance follows those through the average.
    nudges = _NUDGE * np.eye(paths.mean.size).reshape(-1, *paths.mean.shape)
    changes = triangle_states(paths.mean + nudges, nodes_m, pairs, near_m) - states
    jacobian = (shares * changes).sum(axis=1).T / _NUDGE
    fix = Gaussian(
        (shares * states).sum(axis=0), jacobian @ block_diag(*paths.covariance) @ jacobian.T
    )
    return fix if np.isfinite(fix.covariance).all() else None


def triangulate(
    paths: Gaussian, places: Floats, heard: Mask, near_m: Floats, nodes_m: Floats, settings: Tracker
) -> Gaussian | None:
    """The fix from one path at each node that `heard` one, if these nodes give a fix.

    Least squares starts at `near_m`. With bearings, as in `Measurements.places`, it is the only
    method, and one node is enough for the position.
    """
    is_aimed = places[heard].any()
    if heard.sum() < _MIN_NODES and not is_aimed:
        return None
    if settings.triangulation != "least_squares" and not is_aimed:
        return _from_triangles(paths, heard, near_m, nodes_m, settings)
    start = Gaussian(np.concatenate([near_m, [0, 0]]), _UNINFORMED)
    measured = Measurements.of(paths.mean, paths.covariance, heard.astype(float))
    return update_on_paths(start, replace(measured, places=places), nodes_m)


@dataclass(frozen=True)
class FixFilter:
    """Reports each track by its fixes: filtered as in the paper's Algorithm 2, or as they are."""

    settings: Tracker
    motion: Motion
    prior: Gaussian
    states: dict[int, Gaussian] = field(default_factory=dict)  # by identity

    def updated(
        self, tracks: Tracks, site: SiteErrors, interval_s: float
    ) -> tuple["FixFilter", Mask, Gaussian]:
        """The filter after this update, which of the tracks have a state, and those states."""
        heard = (tracks.heard > 0.5) & (np.linalg.det(tracks.weights) > 0)
        covariances = inverted_2x2(np.where(heard[..., None, None], tracks.weights, np.eye(2)))[0]
        paths = Gaussian(times(covariances, tracks.weighted_values), covariances)
        paths.mean[..., 0] -= site.range_offsets_m
        states = {}
        for row, identity in enumerate(tracks.identity.tolist()):
            near_m = tracks.mean[row, :2]
            fix = triangulate(
                paths[row], tracks.places[row], heard[row], near_m, site.nodes_m, self.settings
            )
            state = fix if self.settings.filter == "none" else self._step(identity, fix, interval_s)
            if state is not None:
                states[identity] = state
        known = [state.kinematic for state in states.values()]
        stacked = Gaussian(
            np.array([state.mean for state in known]).reshape(-1, 4),
            np.array([state.covariance for state in known]).reshape(-1, 4, 4),
        )
        return replace(self, states=states), np.isin(tracks.identity, list(states)), stacked

    def _step(self, identity: int, fix: Gaussian | None, interval_s: float) -> Gaussian | None:
        if identity not in self.states:
            return fix and update_on_fix(self.prior, fix)
        state = predict(self.states[identity], self.motion, interval_s)
        return update_on_fix(state, fix) if fix else state
