"""Decides which path at each node belongs to which track.

Each node is one assignment problem, judged against what the track's prior and all the other
nodes say. A few passes over the nodes settle it, so the cost is linear in their number.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..scene.geometry import Floats, observe
from .kalman import Gaussian, times, transposed, update_on_paths
from .scan import NO_PATH, Indices, Mask, PathSet, Scan, mahalanobis

_MAX_PASSES = 3
_MERGE_BINS = 1.0  # echoes closer than this can come out of the estimator as one path
_FORBIDDEN = 1e6


@dataclass(frozen=True)
class Association:
    assignment: Indices  # [track, node]
    paths: PathSet  # with wider covariances where tracks share a path
    borrowed: Mask | bool = False  # [track, node]: shared, and not where the echo should be


def expected_paths(tracks: Gaussian, nodes_m: Floats) -> Gaussian:
    """Where each track's echo should be at each node: [track, node, ...]."""
    values, slopes = observe(tracks.mean, nodes_m)
    covariances = slopes @ tracks.kinematic.covariance[:, None] @ transposed(slopes)
    return Gaussian(values, covariances)


def pairing_costs(expected: Gaussian, values: Floats, covariances: Floats, gate: float) -> Floats:
    """Twice the negative log-likelihood of each pairing [..., path], infinite outside the gate."""
    squared, determinants = mahalanobis(
        values - expected.mean[..., None, :], covariances + expected.covariance[..., None, :, :]
    )
    return np.where(squared < gate, squared + np.log(determinants), np.inf)


def cheapest(costs: Floats) -> Indices:
    """Each track's best path, whoever else wants it."""
    return np.where(np.isfinite(costs.min(axis=-1)), costs.argmin(axis=-1), NO_PATH)


def preferring_free(costs: Floats, valid: Mask, free: Mask) -> Floats:
    """Lets a track borrow a taken path only where no free one will do."""
    return np.where(free, costs, np.where(valid, costs + _FORBIDDEN, np.inf))


def _one_to_one(costs: Floats) -> Indices:
    tracks, paths = linear_sum_assignment(np.minimum(costs, _FORBIDDEN))
    allowed = np.isfinite(costs[tracks, paths])
    chosen = np.full(len(costs), NO_PATH)
    chosen[tracks[allowed]] = paths[allowed]
    return chosen


class Associator:
    def __init__(self, nodes_m: Floats, resolution: Floats, gate: float) -> None:
        self._nodes_m = nodes_m
        self._resolution = resolution
        self._gate = gate

    def exclusive(self, tracks: Gaussian, scan: Scan) -> Association:
        """For confirmed tracks: a path has one track, unless their echoes have merged into it."""
        expected = expected_paths(tracks, self._nodes_m)
        costs = pairing_costs(expected, scan.values, scan.covariances, self._gate)
        costs[:, ~scan.valid] = np.inf
        if (plain := self._beyond_doubt(tracks, scan, np.isfinite(costs))) is not None:
            return plain
        claims = np.stack([_one_to_one(costs[:, node]) for node in range(len(scan.valid))], axis=1)
        merged = self._merged_paths(expected, claims, scan)
        allowed = (scan.valid & ~scan.used_by(merged)) & (merged == NO_PATH)[..., None]
        gated = np.isfinite(costs) & allowed
        # Start from what is beyond doubt, so that a doubtful node is judged with its help.
        certain = gated & (gated.sum(axis=0) == 1) & (gated.sum(axis=2, keepdims=True) == 1)
        start = cheapest(np.where(certain, costs, np.inf))
        assignment = self._settle(
            tracks,
            scan,
            start,
            lambda node, costs: _one_to_one(np.where(allowed[:, node], costs, np.inf)),
        )
        if np.all(merged == NO_PATH):
            return Association(assignment, scan.take(assignment))
        found = self._with_merged_paths(tracks, scan, assignment, merged)
        return replace(found, borrowed=(merged != NO_PATH) & (claims == NO_PATH))

    def independent(self, tracks: Gaussian, scan: Scan, free: Mask) -> Association:
        """For tentative tracks, which are rival explanations of the same free paths."""
        start = np.full((len(tracks.mean), len(free)), NO_PATH)
        assignment = self._settle(
            tracks,
            scan,
            start,
            lambda node, costs: cheapest(preferring_free(costs, scan.valid[node], free[node])),
        )
        return Association(assignment, scan.take(assignment))

    def _beyond_doubt(self, tracks: Gaussian, scan: Scan, gated: Mask) -> Association | None:
        """The usual case, at once: each gate holds one path, which the other nodes bear out."""
        if (gated.sum(axis=2) != scan.reported).any() or gated.sum(axis=0).max() > 1:
            return None
        assignment = np.where(scan.reported, gated.argmax(axis=2), NO_PATH)
        paths, prior = scan.take(assignment), tracks.kinematic
        values, slopes = observe(prior.mean, self._nodes_m)
        weighted, errors = transposed(slopes) @ paths.weights, paths.values - values
        informations, pulls = weighted @ slopes, times(weighted, errors)
        whole = np.linalg.inv(prior.covariance) + informations.sum(axis=1)
        gains = slopes @ np.linalg.inv(whole[:, None] - informations)
        squared, _ = mahalanobis(
            errors - times(gains, pulls.sum(axis=1, keepdims=True) - pulls),
            paths.covariances + gains @ transposed(slopes),
        )
        return (
            Association(assignment, paths) if (squared * paths.heard).max() < self._gate else None
        )

    def _merged_paths(self, expected: Gaussian, claims: Indices, scan: Scan) -> Indices:
        """For each track and node, the path that stands for its echo and another track's."""
        unserved = claims == NO_PATH
        if not unserved.any():
            return np.full_like(claims, NO_PATH)
        offsets = (scan.values - expected.mean[:, :, None]) / self._resolution
        bins = np.linalg.norm(offsets, axis=-1)
        hopes = np.where(
            unserved, cheapest(np.where(scan.valid & (bins < _MERGE_BINS), bins, np.inf)), claims
        )
        # A vehicle that has left must not live on whatever lies near its echoes.
        present = ((~unserved).sum(axis=1) >= 2) | (
            (hopes != NO_PATH).sum(axis=1) >= scan.most_nodes
        )
        claims = np.where(present[:, None], hopes, claims)
        return np.where((claims[:, None] == claims).sum(axis=1) > 1, claims, NO_PATH)

    def _settle(
        self, tracks: Gaussian, scan: Scan, start: Indices, choose: Callable[[int, Floats], Indices]
    ) -> Indices:
        assignment = start.copy()
        prior = tracks.kinematic
        prior_information = np.linalg.inv(prior.covariance)
        path_weights = np.linalg.inv(scan.covariances) * scan.valid[..., None, None]
        around = prior.mean
        for _ in range(_MAX_PASSES):
            before = assignment.copy()
            values, slopes = observe(around, self._nodes_m)
            nodes = np.arange(len(self._nodes_m))
            weighted = transposed(slopes) @ path_weights[nodes, assignment]
            informations = weighted @ slopes
            pulls = times(weighted, scan.values[nodes, assignment] - values)
            prior_pull = times(prior_information, prior.mean - around)
            for node in np.flatnonzero(scan.reported):
                informations[:, node] = pulls[:, node] = 0
                covariance = np.linalg.inv(prior_information + informations.sum(axis=1))
                slope = slopes[:, node]
                without_node = Gaussian(
                    values[:, node] + times(slope @ covariance, prior_pull + pulls.sum(axis=1)),
                    slope @ covariance @ transposed(slope),
                )
                costs = pairing_costs(
                    without_node, scan.values[node], scan.covariances[node], self._gate
                )
                chosen = assignment[:, node] = choose(node, costs)
                own = transposed(slope) @ path_weights[node, chosen]
                informations[:, node] = own @ slope
                pulls[:, node] = times(own, scan.values[node, chosen] - values[:, node])
            if np.array_equal(before, assignment):
                break
            covariance = np.linalg.inv(prior_information + informations.sum(axis=1))
            around = around + times(covariance, prior_pull + pulls.sum(axis=1))
        return assignment

    def _with_merged_paths(
        self, tracks: Gaussian, scan: Scan, assignment: Indices, merged: Indices
    ) -> Association:
        """Adds the merged paths, each as uncertain as its echoes are far apart."""
        settled = update_on_paths(tracks, scan.take(assignment), self._nodes_m).posterior
        expected = expected_paths(settled, self._nodes_m)
        paths = scan.take(np.where(merged == NO_PATH, assignment, merged))
        assignment = assignment.copy()
        for track, node in np.argwhere(merged != NO_PATH):
            sharing = expected[merged[:, node] == merged[track, node], node]
            offsets = sharing.mean - expected.mean[track, node]
            paths.covariances[track, node] += offsets.T @ offsets + sharing.covariance.sum(axis=0)
            squared, _ = mahalanobis(
                paths.values[track, node] - expected.mean[track, node],
                paths.covariances[track, node],
            )
            if squared < self._gate:
                assignment[track, node] = merged[track, node]
        return Association(
            assignment, PathSet(paths.values, paths.covariances, assignment != NO_PATH)
        )
