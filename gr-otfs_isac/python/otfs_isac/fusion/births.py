"""Track initiation: proposes new vehicles from the paths that no track explains.

Two nodes' paths give at most two states in closed form, and the other nodes bear each out or
not. The cost grows with the pairs of nodes, not with all combinations of their paths. Proposals
that share paths are rivals, and the association decides between them.
"""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from ..scenario import Scenario
from ..scene.geometry import Floats, observe
from ..scene.motion import RandomWalk
from .bodies import Bodies
from .kalman import Gaussian, Measurements, inverted_2x2, times, transposed, update_on_paths
from .scan import Indices, Mask, Scan
from .site_errors import SiteErrors
from .tracks import Tracks

MIN_NODES = 3
"""Any two paths fit some vehicle; only a third can refute a pairing."""

_NO_PATH = -1
_AREA_MARGIN = 0.5  # of the area's size, on each side: a point may start beyond the area
_AREA_DEVIATION = 0.4  # of its size: this Gaussian peaks at the density of an even spread
_UNSTATED_ERROR_BINS = 0.1  # lets a proposal through whose paths are pulled by their neighbours
_GATE = 16.0  # squared standard deviations
_MIN_SEED_RATIO = 0.3  # of a path's highest possible likelihood to the clutter's
# Limits on the work in one scan. Vehicles beyond them start at a later one.
_MAX_SEED_PAIRS = 4000
_MAX_POINTS_PER_SEED, _MAX_BODIES = 4, 120
_RARE_CLASS_SHARE = 0.4  # of the proposals, the best: they are tried as long vehicles too
_PATHS_PER_BODY = 3  # at one node
# One update's paths tell too little of a body to start it, so it is given these log odds on
# credit. `Bodies.ghost_evidence` takes them back at the next update.
_BODY_CREDIT = 3.0
_SAME_BODY_CELL = 3.0  # in metres and m/s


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


@dataclass(frozen=True)
class Proposals:
    priors: Tracks
    seed: tuple[Floats, Measurements]  # the states, and the paths that they were found from


class Initiator:
    def __init__(self, scenario: Scenario, motion: RandomWalk, bodies: Bodies) -> None:
        self._bodies = bodies
        low_m, high_m = np.reshape(scenario.area_m, (2, 2))
        self._size_m = high_m - low_m
        covariance = motion.starting_covariance(1.0, scenario.receiver.max_speed_mps / 2)
        covariance[:2, :2] = np.diag((_AREA_DEVIATION * self._size_m) ** 2)
        self.prior = Gaussian(np.r_[(low_m + high_m) / 2, np.zeros(4)], covariance)
        """What is known of a vehicle before it is measured."""
        # Before its heading is known, a body spreads its echoes alike in all directions.
        self._car_m = length_m = float(bodies.lengths_m[bodies.length_priors[0].argmax()])
        deviations = np.hypot(
            [length_m / 2, length_m / 10], _UNSTATED_ERROR_BINS * bodies.resolution
        )
        self._spread = np.diag(deviations**2)

    def __call__(
        self, scan: Scan, seeds: Mask, free: Mask, clutter_density: Floats, site: SiteErrors
    ) -> Proposals | None:
        """Newborn tracks, with the states and paths that they were found from.

        Each has two paths among `seeds`, one of them `free`. The `clutter_density` counts other
        tracks' claims too.
        """
        if scan.reported.sum() < MIN_NODES:
            return None
        offsets_m, of_errors = site.range_offsets_m()
        values = scan.values.copy()
        values[:, 0] -= offsets_m[scan.nodes]
        covariances = scan.covariances + self._spread
        covariances[:, 0, 0] += ((of_errors @ site.covariance) * of_errors).sum(1)[scan.nodes]
        unbiased = replace(scan, values=values, covariances=covariances)
        peaks = 1 / (2 * np.pi * np.sqrt(inverted_2x2(covariances)[1]))
        couples = self._couples(unbiased, seeds & (peaks > _MIN_SEED_RATIO * clutter_density))
        couples = couples[free[couples].any(axis=1)]
        if not len(couples):
            return None
        couples, states = self._from_couples(unbiased, couples, site.nodes_m)
        chosen, scores = self._extended(unbiased, couples, states, clutter_density, site.nodes_m)
        best = self._best(chosen, states.mean, scores, int(seeds.sum()))
        if not len(best):
            return None
        chosen, present = chosen[best], (chosen[best] != _NO_PATH).astype(float)
        measured = Measurements.of(values[chosen], covariances[chosen], present)
        prior = self._priors(len(best)).kinematic
        fitted = update_on_paths(prior, measured, site.nodes_m, states.mean[best]).mean

        counts = np.full(len(self._bodies.length_priors), int(len(best) * _RARE_CLASS_SHARE))
        counts[0] = len(best)
        classes, rows = np.nonzero(np.arange(len(best)) < counts[:, None])
        tracks = self.unmeasured(np.arctan2(fitted[rows, 3], fitted[rows, 2]), classes, site)
        # As many vehicles may be waiting for a track as the free paths could come from.
        waiting, credit = free.sum() / scan.reported.sum(), 0.0
        if not self._bodies.are_points:
            waiting, credit = waiting / _PATHS_PER_BODY, _BODY_CREDIT
        tracks = replace(tracks, log_odds=tracks.log_odds + np.log(max(waiting, 1)) + credit)
        as_reported = Measurements.of(scan.values[chosen], covariances[chosen], present)
        return Proposals(tracks, (fitted[rows], as_reported[rows]))

    def unmeasured(self, heading_rad: Floats, classes: Indices, site: SiteErrors) -> Tracks:
        """Tracks of these classes of vehicle, of which nothing more is known."""
        lengths = self._bodies.length_priors[classes]
        shares = lengths.sum(axis=1)
        sizes = len(site.surveyed_m), len(site.mean)
        prior = self._priors(len(classes))
        tracks = Tracks.newborn(prior, heading_rad, lengths / shares[:, None], *sizes)
        return replace(tracks, log_odds=np.log(shares))

    def _priors(self, count: int) -> Gaussian:
        mean, covariance = self.prior.mean, self.prior.covariance
        return Gaussian(np.tile(mean, (count, 1)), np.tile(covariance, (count, 1, 1)))

    def _best(self, chosen: Indices, states: Floats, scores: Floats, seeds: int) -> Indices:
        """The proposals that are worth a full fit: different ones, with paths at enough nodes."""
        best = np.argsort(-scores, kind="stable")
        best = best[(chosen[best] != _NO_PATH).sum(axis=1) >= MIN_NODES]
        # Proposals on one body differ in their paths, but fall into one cell of the state space.
        keys = chosen if self._bodies.are_points else np.floor(states / _SAME_BODY_CELL)
        best = best[np.sort(np.unique(keys[best], axis=0, return_index=True)[1])]
        # Each path's best proposal comes first, so that no part of the scene crowds out another.
        leading = np.unique(chosen[best], return_index=True)[1] // chosen.shape[1]
        best = best[np.argsort(~np.isin(np.arange(len(best)), leading), kind="stable")]
        return best[: _MAX_POINTS_PER_SEED * seeds if self._bodies.are_points else _MAX_BODIES]

    def _couples(self, scan: Scan, seeds: Mask) -> Indices:
        """Pairs [pair, 2] of seed paths at two nodes. Of one body's paths, the strongest serves."""
        paths = np.flatnonzero(seeds)
        paths = paths[np.argsort(-scan.snr_db[paths], kind="stable")]
        nodes, values = scan.nodes[paths], scan.values[paths]
        squared = ((values[:, None] - values) ** 2 / self._spread.diagonal()).sum(axis=-1)
        if not self._bodies.are_points:
            covered = np.tril((squared < 2) & (nodes[:, None] == nodes), -1).any(axis=1)
            paths, nodes = paths[~covered], nodes[~covered]
        by_node = [paths[nodes == node] for node in np.unique(nodes)]
        couples, total = [np.empty((0, 2), np.intp)], 0
        # Neighbours in the list come first, so that every node has its turn before the limit.
        for step in range(1, len(by_node)):
            for first, second in zip(by_node, by_node[step:], strict=False):
                if total < _MAX_SEED_PAIRS:
                    couples.append(np.array(list(itertools.product(first, second))))
                    total += len(couples[-1])
        return np.concatenate(couples)

    def _from_couples(
        self, scan: Scan, couples: Indices, nodes_m: Floats
    ) -> tuple[Indices, Gaussian]:
        """The states near the area that fit two paths, each with its pair of paths."""
        points_m, exists = intersect_ellipses(
            scan.values[couples, 0], nodes_m[0], nodes_m[scan.nodes[couples]]
        )
        margin_m = _AREA_MARGIN * self._size_m if self._bodies.are_points else self._car_m
        reach_m = self._size_m / 2 + margin_m
        near = np.all(np.abs(points_m - self.prior.mean[:2]) <= reach_m, axis=-1)
        rows, solutions = np.nonzero(exists & near)
        couples = couples[rows]
        mean = np.concatenate([points_m[rows, solutions], np.zeros((len(rows), 2))], axis=1)
        ends_m = nodes_m[np.insert(scan.nodes[couples], 0, 0, axis=1)]
        weights = inverted_2x2(scan.covariances)[0][couples]
        prior_information = np.linalg.inv(self.prior.kinematic.covariance)
        for _ in range(2):  # the second step has the velocity, on which the rate's Jacobian depends
            expected, jacobian = (part[:, 1:] for part in observe(mean, ends_m))
            weighted = transposed(jacobian) @ weights
            covariance = np.linalg.inv(prior_information + (weighted @ jacobian).sum(axis=1))
            gradient = times(weighted, scan.values[couples] - expected).sum(axis=1)
            mean = mean + times(
                covariance, gradient + (self.prior.mean[:4] - mean) @ prior_information
            )
        return couples, Gaussian(mean, covariance)

    def _extended(
        self,
        scan: Scan,
        couples: Indices,
        states: Gaussian,
        clutter_density: Floats,
        nodes_m: Floats,
    ) -> tuple[Indices, Floats]:
        """Each proposal's likeliest path at every node, and a rough log-likelihood ratio."""
        expected, jacobian = observe(states.mean, nodes_m)
        uncertainty = jacobian @ states.covariance[:, None] @ transposed(jacobian)
        chosen = np.full(expected.shape[:2], _NO_PATH)
        gains = np.zeros(expected.shape[:2])
        for node in np.unique(scan.nodes):
            paths = np.flatnonzero(scan.nodes == node)
            errors_m = scan.values[paths, 0] - expected[:, node, :1]
            variances = uncertainty[:, node, 0, :1] + scan.covariances[paths, 0, 0]
            rows, columns = np.nonzero(errors_m**2 < _GATE * variances)
            near = paths[columns]
            errors = scan.values[near] - expected[rows, node]
            weights, determinants = inverted_2x2(uncertainty[rows, node] + scan.covariances[near])
            squared = (errors * times(weights, errors)).sum(axis=1)
            density = np.exp(-squared / 2) / (2 * np.pi * np.sqrt(determinants))
            ratios = np.zeros(errors_m.shape)
            ratios[rows, columns] = (squared < _GATE) * density / clutter_density[near]
            best = ratios.max(axis=1)
            chosen[:, node] = np.where(best > 0, paths[ratios.argmax(axis=1)], _NO_PATH)
            gains[:, node] = (
                np.log1p(best)
                if self._bodies.are_points
                else np.log1p(_PATHS_PER_BODY * ratios).sum(axis=1)
            )
        rows = np.arange(len(couples))[:, None]
        chosen[rows, scan.nodes[couples]] = couples
        offsets = states.mean - self.prior.mean[:4]
        prior_cost = (offsets**2 / self.prior.covariance.diagonal()[:4]).sum(axis=1)
        return chosen, gains.sum(axis=1) - prior_cost / 2
