"""Tracks in bistatic range and range rate, for nodes that cannot tell where a vehicle is.

Each track belongs to one node. Its state is the range, the range rate and the range's
acceleration, which a Kalman filter follows. As in the tracker of positions, belief propagation
shares the paths among the tracks and the clutter, and a point is a body of size zero.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from scipy.special import expit, logit, ndtr

from ..scenario import Scenario
from ..scene.geometry import Floats, resolution
from .belief_propagation import Counts, Pairings, propagate
from .clutter import Clutter
from .kalman import inverted_2x2, normal_density, outer, times
from .report import Report
from .scan import Indices, Mask, Scan

# Echoes that overlap pull each other. So a path has, with these probabilities, these extra
# deviations in resolution cells.
_PULL_WEIGHTS, _PULL_CELLS = np.array([0.95, 0.03, 0.02]), np.array([0.0, 0.05, 0.3])
_BODY_DEVIATION_M = 3.5  # the ends of a 5 m car lie up to 5 m of bistatic range from its middle
_BODY_DEVIATION_MPS = 0.7  # from turning, and from the angle that a car spans at some 30 m
_EXTRA_ECHOES = {"points": 1e-30, "extended": 1.5}  # a Poisson mean, which must not be zero
_BODY_BIAS_SHARE = 0.5  # of that spread's variance stays: the near end reflects most, by some 2.5 m
_TYPICAL_SPEED = 1 / 3  # of max_speed_mps
_NEAREST_M = 10.0  # from a node to the traffic
_BRAKING_MPS2 = 4.0  # in bistatic range: twice a vehicle's ordinary 2 m/s^2
_BIRTHS = 0.05  # new vehicles in a report
_SURVIVAL = 0.99  # from one update to the next
_MIN_LOG_ODDS = -9.0  # below those of a newborn among the 256 paths of a full report
_COASTING_S = 1.5  # a track outlasts so long a gap, as when its range rate passes through zero
_SAME_BODY = 4.0  # squared deviations of a body's echoes


@dataclass(frozen=True)
class RangeTracks:
    """The confirmed tracks at one burst. No two have the same identity, even at different nodes."""

    time_s: float
    tracks: list[int]
    nodes: Indices  # [track]
    states: Floats  # [track, (bistatic range in m, range rate in m/s)]
    covariances: Floats  # [track, 2, 2]


@dataclass(frozen=True)
class _Tracks:
    """One row for each track, tentative or confirmed, the oldest first."""

    nodes: Indices
    mean: Floats  # [track, 3]
    covariance: Floats
    log_odds: Floats  # that it exists
    identity: Indices  # 0 until it is confirmed
    hits: Indices  # updates with a path, after its first
    misses: Indices  # updates without one, in a row
    heard_s: Floats  # the time of its last path

    def __getitem__(self, rows: Any) -> "_Tracks":
        return _Tracks(*(getattr(self, one.name)[rows] for one in fields(self)))

    def __add__(self, other: "_Tracks") -> "_Tracks":
        names = (one.name for one in fields(self))
        return _Tracks(*(np.concatenate([getattr(self, n), getattr(other, n)]) for n in names))


class RangeTracker:
    """Turns each burst's reports into each node's tracks in bistatic range and range rate.

    Args:
        scenario: Gives the nodes and the [tracker] settings.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._settings = scenario, scenario.tracker
        self._clutter = replace(Clutter.before_any_data(scenario), has_copies=False)
        self._cell = resolution(scenario.waveform)
        self._speed_mps = _TYPICAL_SPEED * scenario.receiver.max_speed_mps
        self._are_bodies = self._settings.targets == "extended"
        self._spread = np.diag([_BODY_DEVIATION_M, _BODY_DEVIATION_MPS]) ** 2 * self._are_bodies
        self._tracks = self._newborn(Scan.of([], scenario), np.empty(0), np.empty(0), 0.0)
        self._time_s, self._last_identity = 0.0, 0

    def update(
        self, time_s: float, reports: Sequence[Report]
    ) -> tuple[RangeTracks, list[Floats | None]]:
        """Takes the reports of the burst at `time_s`. Times must rise.

        Returns:
            The tracks, and for each node that reported, each path's probability of being theirs.
        """
        scan = Scan.of(reports, self._scenario)
        densities = self._clutter.densities(scan)
        if self._are_bodies:
            # Only near reflections count as clutter. To one node, a far one is like a vehicle.
            densities[2] = replace(self._clutter, has_copies=True).densities(scan)[2]
        density, moving = densities.sum(axis=0), self._clutter.moving(scan)
        prior = self._predicted(self._tracks, time_s - self._time_s)
        tracks, owned = self._corrected(prior, scan, density, moving, time_s)
        shares = np.minimum(owned[tracks.identity > 0].sum(axis=0), 1)
        unexplained = np.maximum(1 - owned.sum(axis=0), 0)
        free = moving * unexplained
        tracks = self._reviewed(tracks + self._newborn(scan, free, density, time_s), time_s)
        self._clutter = self._clutter.learned(scan, densities, unexplained)
        self._tracks, self._time_s = tracks, time_s

        is_current = (tracks.log_odds > 0) & (tracks.misses <= self._settings.max_missed_updates)
        shown = tracks[(tracks.identity > 0) & is_current]
        shown = shown[np.argsort(shown.identity)]
        covariances = shown.covariance[:, :2, :2] + _BODY_BIAS_SHARE * self._spread
        found = RangeTracks(
            time_s, shown.identity.tolist(), shown.nodes, shown.mean[:, :2], covariances
        )
        return found, scan.split_by_node(shares)

    def _passing(self, nodes: Indices, ranges_m: Floats) -> tuple[Floats, Floats]:
        """The typical acceleration of each range, and the time in which that changes.

        A vehicle that drives straight past a node, at speed v and distance d, accelerates in
        range by v^2 / d for about d / v. And d is at least half the range beyond the baseline.
        """
        distances_m = np.maximum((ranges_m - self._clutter.nearest_m[nodes]) / 2, _NEAREST_M)
        return self._speed_mps**2 / distances_m, distances_m / self._speed_mps

    def _predicted(self, tracks: _Tracks, interval_s: float) -> _Tracks:
        """Constant acceleration, with white noise on it and on the range rate."""
        step = interval_s
        transition = np.array([[1, step, step**2 / 2], [0, 1, step], [0, 0, 1]])
        powers = np.array([2, 1, 0])
        orders = powers + powers[:, None] + 1
        of_jerk = step**orders / orders / np.outer([2, 1, 1], [2, 1, 1])
        of_walk = np.pad(of_jerk[1:, 1:], (0, 1)) * (2 * self._settings.diffusion) ** 2
        accelerations, lasting_s = self._passing(tracks.nodes, tracks.mean[:, 0])
        noise = of_walk + (2 * accelerations**2 / lasting_s)[:, None, None] * of_jerk
        survived = logit(_SURVIVAL * expit(tracks.log_odds))
        return replace(
            tracks,
            mean=tracks.mean @ transition.T,
            covariance=transition @ tracks.covariance @ transition.T + noise,
            log_odds=np.where(tracks.identity, survived, tracks.log_odds),
        )

    def _counts(self, tracks: _Tracks, scan: Scan) -> Counts:
        """No path is expected from a node that did not report, or from within dense clutter."""
        blind_mps, rates_mps = scan.blind_rates_mps[tracks.nodes], tracks.mean[:, 1]
        deviations_mps = np.sqrt(tracks.covariance[:, 1, 1])
        hidden = ndtr((blind_mps - rates_mps) / deviations_mps)
        hidden -= ndtr((-blind_mps - rates_mps) / deviations_mps)
        seen = self._settings.detection_probability * (1 - hidden) * scan.reported[tracks.nodes]
        extra = np.full((len(seen), 1), _EXTRA_ECHOES[self._settings.targets])
        return Counts(1 - seen[:, None], seen[:, None], extra)

    def _corrected(
        self, prior: _Tracks, scan: Scan, density: Floats, moving: Mask, time_s: float
    ) -> tuple[_Tracks, Floats]:
        """The tracks after the scan, and the probability [track, path] that each has each path."""
        rows, paths = np.nonzero((prior.nodes[:, None] == scan.nodes) & moving)
        pairings = Pairings(rows, paths, rows, (len(prior.nodes), 1))
        errors, expected = scan.values[paths] - prior.mean[rows, :2], prior.covariance[:, :2, :2]
        pulls = _PULL_CELLS[:, None, None] ** 2 * np.diag(self._cell**2)
        noises = (scan.covariances[paths] + self._spread)[:, None] + pulls  # [pairing, term, 2, 2]
        terms = _PULL_WEIGHTS * normal_density(errors[:, None], expected[rows, None] + noises)
        ratios = terms.sum(axis=1) / density[paths]
        counts = self._counts(prior, scan)
        beliefs = propagate(pairings, ratios, counts, prior.log_odds, len(density))

        # Given that a track has paths at all, they add up to one measurement in information form.
        heard = 1 - (counts.miss / beliefs.evidence)[:, 0]
        shares = beliefs.ownership / np.maximum(heard[rows], 1e-12)
        noise = np.einsum("pt,ptij->pij", terms / terms.sum(axis=1, keepdims=True), noises)
        weights = shares[:, None, None] * inverted_2x2(noise)[0]
        information = np.linalg.inv(prior.covariance)
        information[:, :2, :2] += pairings.summed(weights)[:, 0]
        covariance = np.linalg.inv(information)
        step = times(covariance[..., :2], pairings.summed(times(weights, errors))[:, 0])
        # The result has the moments of the two cases together: with paths, and without.
        chance = heard[:, None, None]
        covariance = chance * covariance + (1 - chance) * (prior.covariance + chance * outer(step))
        owned = np.zeros((len(heard), len(density)))
        owned[rows, paths] = beliefs.ownership * expit(beliefs.log_odds)[rows]
        is_heard = heard > 0.5
        tracks = replace(
            prior,
            mean=prior.mean + heard[:, None] * step,
            covariance=covariance,
            log_odds=beliefs.log_odds,
            hits=prior.hits + is_heard,
            misses=(prior.misses + 1) * ~is_heard,
            heard_s=np.where(is_heard, time_s, prior.heard_s),
        )
        return tracks, owned

    def _newborn(self, scan: Scan, free: Floats, density: Floats, time_s: float) -> _Tracks:
        """A tentative track for each path that is probably free, the strongest first."""
        paths = np.flatnonzero(free > 0.5)
        paths = paths[np.argsort(-scan.snr_db[paths])]
        nodes, values = scan.nodes[paths], scan.values[paths]
        covariance = np.zeros((len(paths), 3, 3))
        covariance[:, :2, :2] = scan.covariances[paths] + self._spread
        covariance[:, :2, :2] += np.diag((_PULL_CELLS[1] * self._cell) ** 2)
        covariance[:, 2, 2] = (2 * self._passing(nodes, values[:, 0])[0]) ** 2 + _BRAKING_MPS2**2
        births = _BIRTHS / (self._clutter.spans_m[nodes] * self._clutter.span_mps)
        log_odds, zeros = np.log(free[paths] * births / density[paths]), np.zeros_like(nodes)
        mean = np.pad(values, [(0, 0), (0, 1)])
        return _Tracks(nodes, mean, covariance, log_odds, zeros, zeros, zeros, zeros + time_s)

    def _reviewed(self, tracks: _Tracks, time_s: float) -> _Tracks:
        """Ends tracks, leaves one on each body, and confirms."""
        settings = self._settings
        is_recent = tracks.misses <= settings.max_missed_updates
        is_recent |= (tracks.identity > 0) & (time_s - tracks.heard_s < _COASTING_S)
        tracks = tracks[is_recent & (tracks.log_odds > _MIN_LOG_ODDS)]
        if self._are_bodies:
            tracks = tracks[np.argsort(tracks.identity == 0, kind="stable")]
            apart = tracks.mean[:, None, :2] - tracks.mean[:, :2]
            same = (apart**2 / self._spread.diagonal()).sum(axis=-1) < _SAME_BODY
            tracks = tracks[~np.tril(same & (tracks.nodes[:, None] == tracks.nodes), -1).any(1)]
        ready = (tracks.identity == 0) & (tracks.hits >= settings.confirm_updates)
        ready &= tracks.log_odds >= settings.confirm_score
        identity = np.where(ready, self._last_identity + np.cumsum(ready), tracks.identity)
        self._last_identity += int(ready.sum())
        return replace(tracks, identity=identity)
