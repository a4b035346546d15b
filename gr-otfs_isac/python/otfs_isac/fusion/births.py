"""Proposes new vehicles from paths that no track explains.

Two nodes' paths give at most two states in closed form, and the other nodes confirm or refute
each. The cost grows with the pairs of nodes, not with all combinations of their paths.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from ..scenario import Scenario
from ..scene.geometry import Floats, node_positions, observe
from ..scene.motion import RandomWalk
from .association import cheapest, expected_paths, pairing_costs, preferring_free
from .kalman import Gaussian, PathUpdate, times, transposed, update_on_paths
from .scan import NO_PATH, Indices, Mask, Scan

MIN_NODES = 3
"""Any two paths fit some vehicle; only a third can refute a pairing."""

_AREA_MARGIN = 0.5  # of the area's size, on each side
_OUTSIDE_AREA_LOG_ODDS = -5.0
_MAX_PAIRINGS_AT_ONCE = 1 << 19


def intersect_ellipses(lengths_m: Floats, anchor_m: Floats, pair_m: Floats) -> tuple[Floats, Mask]:
    """Both points [..., 2, 2] that have two path lengths [..., 2], and which of them exist.

    With the anchor at the origin and r = |p|, each node n with path length L gives
    2 n.p - 2 L r = |n|^2 - L^2. Two such planes in (x, y, r) meet in a line, which cuts the cone
    r = |p| twice.
    """
    offsets = np.broadcast_to(pair_m - anchor_m, (*lengths_m.shape, 2))
    normals = np.concatenate([offsets, -lengths_m[..., None]], axis=-1)
    levels = ((offsets**2).sum(axis=-1) - lengths_m**2) / 2
    first, second = normals[..., 0, :], normals[..., 1, :]
    along = np.cross(first, second)
    cone = np.array([1, 1, -1])
    with np.errstate(divide="ignore", invalid="ignore"):
        point = np.cross(levels[..., :1] * second - levels[..., 1:] * first, along)
        point /= (along**2).sum(axis=-1, keepdims=True)
        square, half_linear, constant = along**2 @ cone, (along * point) @ cone, point**2 @ cone
        root = np.sqrt(half_linear**2 - square * constant)
        steps = (np.stack([root, -root], axis=-1) - half_linear[..., None]) / square[..., None]
        solutions = point[..., None, :] + steps[..., None] * along[..., None, :]
    ranges = solutions[..., 2]
    exists = (ranges > 0) & (ranges < lengths_m.min(axis=-1, keepdims=True))
    return solutions[..., :2] + anchor_m, exists


@dataclass(frozen=True)
class Births:
    assignment: Indices
    states: Gaussian
    log_likelihood: Floats


class BirthFinder:
    def __init__(self, scenario: Scenario, walk: RandomWalk, gate: float) -> None:
        self._nodes_m = node_positions(scenario)
        self._low_m, self._high_m = np.reshape(scenario.area_m, (2, 2))
        self._gate = gate
        self._miss_probability = 1 - scenario.tracker.gate_probability
        # This Gaussian has the density of a vehicle that is anywhere in the area.
        position_m = float(np.sqrt(np.prod(self._high_m - self._low_m) / (2 * np.pi)))
        self._covariance = walk.starting_covariance(position_m, scenario.receiver.max_speed_mps / 2)

    def prior_at(self, positions_m: Floats) -> Gaussian:
        """What is known of a vehicle before it is measured, for a search that starts here."""
        leading = positions_m.shape[:-1]
        mean = np.concatenate([positions_m, np.zeros((*leading, 4))], axis=-1)
        return Gaussian(mean, np.broadcast_to(self._covariance, (*leading, 6, 6)))

    def find(self, scan: Scan, free: Mask, unexplained: Mask) -> Births:
        """States that fit paths at three nodes or more: two of them free, and one unexplained.

        A path that is not free may be borrowed, since a newcomer's echo can hide in it.
        """
        assignment = np.empty((0, len(free)), np.intp)
        positions_m = np.empty((0, 2))
        nodes = np.flatnonzero(free.any(axis=1))
        convincing = max(MIN_NODES + 1, int(scan.reported.sum()) // 2 + 1)
        seeds = free.copy()
        for pair in itertools.combinations(nodes if scan.reported.sum() >= MIN_NODES else [], 2):
            found, places_m = self._from_pair(scan, list(pair), seeds, free, unexplained)
            assignment = np.concatenate([assignment, found])
            positions_m = np.concatenate([positions_m, places_m])
            seeds &= ~scan.used_by(found[scan.holds(found, free).sum(axis=1) >= convincing])
        assignment = _without_better_explained(assignment, scan, free)
        enough = is_supported(assignment, scan, free)
        assignment = assignment[enough]
        fit, plausible = self._fit(scan, assignment, positions_m[enough])
        inside = self._within(fit.posterior.mean[:, :2], margin=0)
        log_likelihood = fit.log_likelihood + np.where(inside, 0, _OUTSIDE_AREA_LOG_ODDS)
        return Births(assignment[plausible], fit.posterior[plausible], log_likelihood[plausible])

    def _within(self, positions_m: Floats, margin: float) -> Mask:
        slack_m = margin * (self._high_m - self._low_m)
        above, below = positions_m >= self._low_m - slack_m, positions_m <= self._high_m + slack_m
        return np.all(above & below, axis=-1)

    def _fit(self, scan: Scan, assignment: Indices, positions_m: Floats) -> tuple[PathUpdate, Mask]:
        """Weighted least squares, and whether each fit passes the chi-square test."""
        paths = scan.take(assignment)
        fit = update_on_paths(self.prior_at(positions_m), paths, self._nodes_m)
        freedom = 2 * paths.heard.sum(axis=1) - 2  # the prior measures the velocity once more
        return fit, fit.chi_square < chdtri(freedom, self._miss_probability)

    def _from_pair(
        self, scan: Scan, pair: list[int], seeds: Mask, free: Mask, unexplained: Mask
    ) -> tuple[Indices, Floats]:
        first, second = pair
        wanted = np.outer(seeds[first], seeds[second])
        couples = np.argwhere(wanted & (unexplained[first, :, None] | unexplained[second]))
        if not len(couples):
            return np.empty((0, len(free)), np.intp), np.empty((0, 2))
        points_m, exists = intersect_ellipses(
            scan.values[pair, couples, 0], self._nodes_m[0], self._nodes_m[pair]
        )
        couple, solution = np.nonzero(exists & self._within(points_m, _AREA_MARGIN))
        couples, positions_m = couples[couple], points_m[couple, solution]
        pieces = 1 + len(couples) * free.size // _MAX_PAIRINGS_AT_ONCE
        assignment = np.concatenate(
            [
                self._extend(scan, pair, couples[piece], positions_m[piece], free)
                for piece in np.array_split(np.arange(len(couples)), pieces)
            ]
        )
        supported = is_supported(assignment, scan, free)
        assignment, positions_m = assignment[supported], positions_m[supported]
        _, plausible = self._fit(scan, assignment, positions_m)
        return assignment[plausible], positions_m[plausible]

    def _extend(
        self, scan: Scan, pair: list[int], couples: Indices, positions_m: Floats, free: Mask
    ) -> Indices:
        """Adds, at each other node, the free path that best fits what the pair implies."""
        values, weights = scan.values[pair, couples], np.linalg.inv(scan.covariances[pair, couples])
        mean = self.prior_at(positions_m).kinematic.mean.copy()
        expected, slopes = observe(mean, self._nodes_m)
        weighted = transposed(slopes[:, pair]) @ weights
        prior_information = np.linalg.inv(self._covariance[:4, :4])
        covariance = np.linalg.inv(prior_information + (weighted @ slopes[:, pair]).sum(axis=1))
        mean += times(covariance, times(weighted, values - expected[:, pair]).sum(axis=1))
        implied = expected_paths(Gaussian(mean, covariance), self._nodes_m)
        costs = pairing_costs(implied, scan.values, scan.covariances, self._gate)
        assignment = cheapest(preferring_free(costs, scan.valid, free))
        assignment[:, pair] = couples
        return assignment


def is_supported(assignment: Indices, scan: Scan, free: Mask) -> Mask:
    """Whether each track has three free paths, or two and borrowed ones at most other nodes."""
    own, heard = scan.holds(assignment, free).sum(axis=1), (assignment != NO_PATH).sum(axis=1)
    return (own >= MIN_NODES) | ((own >= 2) & (heard >= max(scan.most_nodes, MIN_NODES)))


def _without_better_explained(assignment: Indices, scan: Scan, free: Mask) -> Indices:
    """Takes from each proposal the free paths of any proposal that has more of them."""
    support = scan.holds(assignment, free).sum(axis=1)
    assignment = assignment.copy()
    claimed = np.zeros_like(scan.valid)
    for level in np.unique(support)[::-1]:
        group = assignment[support == level]
        group[scan.holds(group, claimed)] = NO_PATH
        assignment[support == level] = group
        claimed |= free & scan.used_by(group[is_supported(group, scan, free)])
    return assignment
