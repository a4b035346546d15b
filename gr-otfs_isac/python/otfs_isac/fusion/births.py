"""Track initiation: proposes new vehicles from the paths that no track explains.

Two nodes' paths, or one path with a bearing, give at most two states in closed form, and the other
nodes bear each out or not. The cost grows with the pairs of nodes, not with all combinations of
their paths. Proposals that share paths are rivals, and the association decides between them.
"""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from ..scenario import Scenario
from ..scene.geometry import Floats, observe
from ..scene.motion import Motion
from .bearings import Bearings
from .bodies import Bodies
from .intersections import intersect_bearing, intersect_ellipses
from .kalman import Gaussian, Measurements, inverted_2x2, times, transposed, update_on_paths
from .scan import Indices, Mask, Scan
from .site_errors import SiteErrors
from .tracks import Tracks

_NO_PATH = -1
_AREA_MARGIN = 0.5  # of the area's size, on each side: a point may start beyond the area
_AREA_DEVIATION = 0.4  # of its size: this Gaussian peaks at the density of an even spread
_UNSTATED_ERROR_BINS = 0.1  # lets a proposal through whose paths are pulled by their neighbours
_LONG_M = 8.0  # between the classes of vehicle
_BODY_RATE_MPS = 0.5  # spread of one body's range rates
_GATE = 16.0  # squared standard deviations
_MIN_SEED_RATIO = 0.3  # of a path's highest possible likelihood to the clutter's
# Limits on the work in one scan. Vehicles beyond them start at a later one.
_MAX_SEED_PAIRS = 4000
_MAX_POINTS_PER_SEED = 4
_MAX_BODIES = (100, 30)  # of each class
_PATHS_PER_BODY = 3  # at one node
# One update's paths tell too little of a body to start it, so it is given these log odds on
# credit. `Clutter.ghost_evidence` takes them back at the next update.
_BODY_CREDIT = 3.0
_SAME_BODY_CELL = 3.0  # in metres and m/s


@dataclass(frozen=True)
class Proposals:
    priors: Tracks
    states: Floats  # [track, 4], from which their fit starts
    measured: Measurements  # the paths that they were found from


@dataclass(frozen=True)
class _Search:
    """The search for one class of vehicle in one scan."""

    scan: Scan  # without the nodes' biases, and with the class's spread in its covariances
    clutter_density: Floats
    nodes_m: Floats
    length_m: float


class Initiator:
    def __init__(self, scenario: Scenario, motion: Motion, bodies: Bodies) -> None:
        self._bodies = bodies
        low_m, high_m = np.reshape(scenario.area_m, (2, 2))
        self._size_m = high_m - low_m
        covariance = motion.starting_covariance(1.0, scenario.receiver.max_speed_mps / 2)
        covariance[:2, :2] = np.diag((_AREA_DEVIATION * self._size_m) ** 2)
        self.prior = Gaussian(np.r_[(low_m + high_m) / 2, np.zeros(4)], covariance)
        """What is known of a vehicle before it is measured."""

    def __call__(
        self, scan: Scan, seeds: Mask, free: Mask, clutter_density: Floats, site: SiteErrors
    ) -> Proposals | None:
        """Newborn tracks, each found from paths among `seeds` of which one is `free`.

        The `clutter_density` counts other tracks' claims too.
        """
        if not scan.can_start_tracks:
            return None
        offsets_m, of_errors = site.range_offsets_m, site.offset_jacobian
        offsets = np.column_stack([offsets_m, np.zeros(len(offsets_m))])
        covariances = scan.covariances.copy()
        covariances[:, 0, 0] += ((of_errors @ site.covariance) * of_errors).sum(1)[scan.nodes]
        found = []
        for index, lengths in enumerate(self._bodies.length_priors):
            # Before its heading is known, a body spreads its echoes alike in all directions.
            length_m = float(self._bodies.lengths_m[lengths.argmax()])
            of_body = [length_m / 2, _BODY_RATE_MPS * (length_m > 0)]
            spread = np.diag(np.hypot(of_body, _UNSTATED_ERROR_BINS * self._bodies.resolution) ** 2)
            unbiased = replace(
                scan, values=scan.values - offsets[scan.nodes], covariances=covariances + spread
            )
            most = _MAX_BODIES[index] if length_m else _MAX_POINTS_PER_SEED * int(seeds.sum())
            search = _Search(unbiased, clutter_density, site.nodes_m, length_m)
            if result := self._search(search, seeds, free, most):
                found.append((np.full(len(result[0]), index), result[0], *vars(result[1]).values()))
        if not found:
            return None
        classes, states, weights, weighted_values, places = map(
            np.concatenate, zip(*found, strict=True)
        )
        tracks = self.unmeasured(np.arctan2(states[:, 3], states[:, 2]), classes, site)
        # As many vehicles may be waiting for a track as the free paths could come from.
        waiting, credit = free.sum() / scan.reported.sum(), 0.0
        if not self._bodies.are_points:
            waiting, credit = waiting / _PATHS_PER_BODY, _BODY_CREDIT
        tracks = replace(tracks, log_odds=tracks.log_odds + np.log(max(waiting, 1)) + credit)
        as_reported = Measurements(weights, weighted_values + times(weights, offsets), places)
        return Proposals(tracks, states, as_reported)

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

    def _search(
        self, search: _Search, seeds: Mask, free: Mask, most: int
    ) -> tuple[Floats, Measurements] | None:
        """The best states of one class, each fitted to one path at each node that has one near."""
        scan = search.scan
        peaks = 1 / (2 * np.pi * np.sqrt(inverted_2x2(scan.covariances)[1]))
        paths = np.flatnonzero(seeds & (peaks > _MIN_SEED_RATIO * search.clutter_density))
        paths, values = _one_for_each_body(search, paths)
        couples, places_m = self._places(search, paths, values, free)
        if not len(couples):
            return None
        start = np.column_stack([places_m, np.zeros_like(places_m)])
        chosen = np.full((len(couples), len(scan.reported)), _NO_PATH)
        chosen[np.arange(len(couples))[:, None], scan.nodes[couples]] = couples
        states = self._fitted(search, chosen, values, start, steps=2)[0]
        others, scores = _likeliest_paths(search, states)
        chosen = np.where(chosen == _NO_PATH, others, chosen)
        offsets = states.mean - self.prior.mean[:4]
        scores -= (offsets**2 / self.prior.covariance.diagonal()[:4]).sum(axis=1) / 2
        best = _best(search, chosen, states.mean, scores)[:most]
        if not len(best):
            return None
        states, measured = self._fitted(search, chosen[best], values, states.mean[best], steps=4)
        return states.mean, measured

    def _places(
        self, search: _Search, paths: Indices, values: Floats, free: Mask
    ) -> tuple[Indices, Floats]:
        """The places near the area that these paths point to, each with its one or two paths."""
        scan, nodes_m = search.scan, search.nodes_m
        aimed = np.isfinite(scan.bearing_variances[paths])
        couples = _couples(paths[~aimed], scan.nodes)
        couples = couples[free[couples].any(axis=1)]
        points_m, exists = intersect_ellipses(
            values[couples, 0], nodes_m[0], nodes_m[scan.nodes[couples]]
        )
        if len(singles := paths[aimed & free[paths]]):
            bearings = scan.bearing_axes[singles], scan.bearing_cosines[singles]
            nodes = scan.nodes[singles]
            aimed_m, real = intersect_bearing(
                values[singles, 0], *bearings, nodes_m[0], nodes_m[nodes]
            )
            real[:, 1] &= scan.is_line[nodes]
            couples = np.vstack([couples, np.column_stack([singles, singles])])
            points_m, exists = np.vstack([points_m, aimed_m]), np.vstack([exists, real])
        margin_m = search.length_m or _AREA_MARGIN * self._size_m
        near = np.abs(points_m - self.prior.mean[:2]) <= self._size_m / 2 + margin_m
        rows, solutions = np.nonzero(exists & near.all(axis=-1))
        return couples[rows], points_m[rows, solutions]

    def _fitted(
        self, search: _Search, chosen: Indices, values: Floats, start: Floats, steps: int
    ) -> tuple[Gaussian, Measurements]:
        """The states that fit one path or none at each node: `chosen` is [state, node]."""
        scan, present = search.scan, chosen != _NO_PATH
        measured = Measurements.of(values[chosen], scan.covariances[chosen], present.astype(float))
        if scan.has_array.any():
            rows, nodes = np.nonzero(present)
            bearings = Bearings.of(scan, chosen[present], start[rows, :2], search.nodes_m)
            of_body = (bearings.gradients**2).sum(axis=1) * (search.length_m / 3) ** 2
            measured.places[rows, nodes] = bearings.information(1 / (bearings.variances + of_body))
        prior = self.prior.kinematic
        return update_on_paths(prior, measured, search.nodes_m, start, steps), measured


def _one_for_each_body(search: _Search, paths: Indices) -> tuple[Indices, Floats]:
    """The strongest of the paths that may be one body's, and every path's value as a seed.

    The ends of a long body are far from its middle, so its seed has their mean range.
    """
    scan, values = search.scan, search.scan.values
    if not search.length_m:
        return paths, values
    paths = paths[np.argsort(-scan.snr_db[paths], kind="stable")]
    variances = scan.covariances[paths].diagonal(axis1=1, axis2=2)
    squared = (values[paths, None] - values[paths]) ** 2 / variances[:, None]
    same_node = scan.nodes[paths, None] == scan.nodes[paths]
    if search.length_m > _LONG_M:
        # Its own paths are within 2.5 lengths in range, and have nearly the same rate.
        own = same_node & (squared[..., 0] < 25) & (squared[..., 1] < 0.5)
        ranges_m = np.where(own, values[paths, 0], np.nan)
        values = values.copy()
        values[paths, 0] = (np.nanmin(ranges_m, axis=1) + np.nanmax(ranges_m, axis=1)) / 2
        squared = (values[paths, None] - values[paths]) ** 2 / variances[:, None]
    covered = np.tril(same_node & (squared.sum(axis=-1) < 2), -1).any(axis=1)
    return paths[~covered], values


def _couples(paths: Indices, nodes: Indices) -> Indices:
    """Pairs [pair, 2] of these paths at two nodes."""
    by_node = [paths[nodes[paths] == node] for node in np.unique(nodes[paths])]
    couples, total = [np.empty((0, 2), np.intp)], 0
    # Neighbours in the list come first, so that every node has its turn before the limit.
    for step in range(1, len(by_node)):
        for first, second in zip(by_node, by_node[step:], strict=False):
            if total < _MAX_SEED_PAIRS:
                couples.append(np.array(list(itertools.product(first, second))))
                total += len(couples[-1])
    return np.concatenate(couples)


def _likeliest_paths(search: _Search, states: Gaussian) -> tuple[Indices, Floats]:
    """Each state's likeliest path at every node, and a rough log-likelihood ratio of all paths."""
    scan = search.scan
    expected, jacobian = observe(states.mean, search.nodes_m)
    uncertainty = jacobian @ states.covariance[:, None] @ transposed(jacobian)
    chosen, scores = np.full(expected.shape[:2], _NO_PATH), np.zeros(len(expected))
    for node in np.unique(scan.nodes):
        paths = np.flatnonzero(scan.nodes == node)
        errors_m = scan.values[paths, 0] - expected[:, node, :1]
        variances = uncertainty[:, node, 0, :1] + scan.covariances[paths, 0, 0]
        rows, columns = np.nonzero(errors_m**2 < _GATE * variances)
        near = paths[columns]
        errors = scan.values[near] - expected[rows, node]
        weights, determinants = inverted_2x2(uncertainty[rows, node] + scan.covariances[near])
        squared = (errors * times(weights, errors)).sum(axis=1)
        if scan.has_array[node]:
            bearings = Bearings.of(scan, near, states.mean[rows, :2], search.nodes_m)
            places = states.covariance[rows, :2, :2] + (search.length_m / 3) ** 2 * np.eye(2)
            of_state = (bearings.gradients * times(places, bearings.gradients)).sum(axis=1)
            squared += bearings.innovations**2 / (bearings.variances + of_state)
        density = np.exp(-squared / 2) / (2 * np.pi * np.sqrt(determinants))
        ratios = np.zeros(errors_m.shape)
        ratios[rows, columns] = (squared < _GATE) * density / search.clutter_density[near]
        best = ratios.max(axis=1)
        chosen[:, node] = np.where(best > 0, paths[ratios.argmax(axis=1)], _NO_PATH)
        scores += (
            np.log1p(_PATHS_PER_BODY * ratios).sum(axis=1) if search.length_m else np.log1p(best)
        )
    return chosen, scores


def _best(search: _Search, chosen: Indices, states: Floats, scores: Floats) -> Indices:
    """The proposals that are worth a full fit, best first: different ones, with enough paths."""
    best = np.argsort(-scores, kind="stable")
    best = best[(chosen[best] != _NO_PATH).sum(axis=1) >= search.scan.starting_nodes]
    # Proposals on one body differ in their paths, but fall into one cell of the state space.
    cells = np.floor(states / _SAME_BODY_CELL)
    keys = cells if search.length_m or search.scan.has_array.any() else chosen
    best = best[np.sort(np.unique(keys[best], axis=0, return_index=True)[1])]
    # Each path's best proposal comes first, so that no part of the scene crowds out another.
    leading = np.unique(chosen[best], return_index=True)[1] // chosen.shape[1]
    return best[np.argsort(~np.isin(np.arange(len(best)), leading), kind="stable")]
