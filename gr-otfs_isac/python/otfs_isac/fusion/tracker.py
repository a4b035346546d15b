"""Starts, confirms, follows and ends tracks. docs/tracking.md explains the rules."""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..scenario import Scenario
from ..scene.geometry import Floats, node_positions, path_units, resolution
from ..scene.motion import RandomWalk
from .association import Association, Associator
from .births import MIN_NODES, BirthFinder, is_supported
from .blind_zone import hidden_echoes, slowed
from .kalman import Gaussian, PathUpdate, predict, update_on_fix, update_on_paths
from .report import Report
from .scan import NO_PATH, Mask, PathSet, Scan
from .track import (
    Track,
    best_compatible,
    common_paths,
    stacked_assignments,
    stacked_states,
    without_duplicates,
)
from .triangulation import triangulate

_HIDDEN_ECHO_BINS = 0.25  # standard deviation of a hidden echo about the path that hides it
_STATIC_BINS = 0.01
_CONTESTED_UPDATES = 4
_MAX_TENTATIVE_TRACKS = 500
_MAX_TENTATIVE_TWO_NODE_UPDATES = 2


@dataclass(frozen=True)
class TrackUpdate:
    """The confirmed tracks at one burst."""

    time_s: float
    tracks: list[int]
    states: Floats  # [track, (x, y, vx, vy)]
    covariances: Floats  # [track, 4, 4]
    extents: Floats | None = None  # [track, (length_m, width_m, heading_rad)]; points have none
    # [node, (estimate, standard deviation)]: by how much each node's bistatic ranges are too long
    range_biases_m: Floats | None = None
    # For each node that reported, each path's probability of belonging to a confirmed track
    path_shares: list[Floats | None] | None = None


class Fusion:
    """Turns each burst's reports into tracks, by a scenario's [tracker] settings."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._settings = settings = scenario.tracker
        self._nodes_m = node_positions(scenario)
        self._resolution = resolution(scenario.waveform)
        self._walk = RandomWalk(
            settings.velocity_autocorrelation, settings.diffusion, settings.mean_velocity_diffusion
        )
        gate = -2 * math.log(1 - settings.gate_probability)
        self._associator = Associator(self._nodes_m, self._resolution, gate)
        self._births = BirthFinder(scenario, self._walk, gate)
        spans_s = np.diff([scenario.delay_range_s(node) for node in range(len(scenario.nodes))])
        span_hz = 2 * scenario.max_doppler_hz + 1 / scenario.waveform.burst_duration_s
        self._searched = spans_s.ravel() * span_hz * abs(np.prod(path_units(scenario.waveform)))
        self._confirmed: list[Track] = []  # oldest first
        self._tentative: list[Track] = []
        self._last_identity = 0
        self._time_s: float | None = None

    def update(self, time_s: float, reports: Sequence[Report]) -> TrackUpdate:
        """Takes the reports of one burst, from any of the nodes. Times must rise."""
        scan = Scan.of(reports, self._scenario)
        self._predict(time_s)
        self._follow_confirmed(scan, time_s)
        if (
            self._tentative
            or (
                scan.valid & ~scan.used_by(stacked_assignments(self._confirmed, len(self._nodes_m)))
            ).any()
        ):
            self._seek_newcomers(scan)
        return self._output(time_s)

    def expected(self, time_s: float) -> Gaussian:
        """The states of the confirmed tracks, predicted for a later time."""
        states = stacked_states(self._confirmed)
        if self._time_s is None or time_s <= self._time_s:
            return states[:0]
        return predict(states, self._walk, time_s - self._time_s)

    def preview(self, time_s: float, reports: Sequence[Report]) -> TrackUpdate:
        """What update() would give, without changing anything."""
        trial = copy.copy(self)
        trial._confirmed = [copy.copy(track) for track in self._confirmed]
        trial._tentative = [copy.copy(track) for track in self._tentative]
        return trial.update(time_s, reports)

    def _predict(self, time_s: float) -> None:
        if self._time_s is not None:
            if not time_s > self._time_s:
                raise InputError(
                    f"time_s = {time_s}: must be after the last update, {self._time_s}"
                )
            interval_s = time_s - self._time_s
            tracks = (*self._confirmed, *self._tentative)
            states = predict(stacked_states(tracks), self._walk, interval_s)
            for index, track in enumerate(tracks):
                track.state = states[index]
                if track.state_on_fixes is not None:
                    track.state_on_fixes = predict(track.state_on_fixes, self._walk, interval_s)
        self._time_s = time_s

    def _evidence(self, log_likelihood: Floats, heard: Mask, scan: Scan, pool: Mask) -> Floats:
        """The log-likelihood ratio against paths drawn at random from a pool of that size."""
        detection = self._settings.detection_probability
        densities = np.maximum(pool.sum(axis=1), 1) / self._searched
        silent = (scan.reported & ~heard).sum(axis=1)
        return (
            log_likelihood
            + heard @ np.log(detection / densities)
            + silent * math.log(1 - detection)
        )

    def _correct(self, tracks: list[Track], found: Association, scan: Scan) -> PathUpdate:
        fit = update_on_paths(stacked_states(tracks), found.paths, self._nodes_m)
        could_be_full = scan.reported.sum() >= MIN_NODES
        states, blind_nodes = fit.posterior, [0] * len(tracks)
        if scan.blind_rates.any():
            hidden = hidden_echoes(states, found.paths.heard, scan, self._nodes_m)
            states = slowed(states, hidden, scan, self._nodes_m) if hidden.any() else states
            blind_nodes = hidden.sum(axis=1).tolist()
        owned = np.where(found.borrowed, NO_PATH, found.assignment)
        for index, track in enumerate(tracks):
            track.state, track.blind_nodes = states[index], blind_nodes[index]
            track.assignment = owned[index]
            track.paths = _one_track(found.paths, index)
            if track.support >= MIN_NODES:
                track.full_updates += 1
                track.two_node_updates = 0
            elif could_be_full and track.support + track.blind_nodes < MIN_NODES:
                track.two_node_updates += 1
        return fit

    def _follow_confirmed(self, scan: Scan, time_s: float) -> None:
        tracks = self._confirmed
        if not tracks:
            return
        found = self._associator.exclusive(stacked_states(tracks), scan)
        self._correct(tracks, found, scan)
        common = common_paths(found.assignment, found.assignment)
        unshared = (common.sum(axis=1) == 1).sum(axis=1)
        # A shared path is the older track's, so a second track on one vehicle starves.
        shared_with_older = (
            (common & np.tri(len(tracks), k=-1, dtype=bool)[..., None]).any(axis=1).sum(axis=1)
        )
        for index, track in enumerate(tracks):
            if track.missed_updates:  # its gates have grown, so it needs as much as a new track
                found_again = unshared[index] >= np.clip(scan.reported.sum(), 2, MIN_NODES)
            else:
                found_again = track.support >= 2 and track.support > shared_with_older[index]
            if found_again:
                track.held_since_s = None
            is_held = not found_again and self._hold(track, scan, time_s)
            track.missed_updates = 0 if found_again or is_held else track.missed_updates + 1
        self._confirmed = [
            track
            for track in tracks
            if track.missed_updates <= self._settings.max_missed_updates
            and track.two_node_updates - track.missed_updates <= self._settings.max_two_node_updates
        ]

    def _hold(self, track: Track, scan: Scan, time_s: float) -> bool:
        """Whether a track lives on as a vehicle that stands in the clutter."""
        if not track.blind_nodes or track.support + track.blind_nodes < scan.most_nodes:
            return False
        if track.held_since_s is None:
            track.held_since_s = time_s
        return time_s - track.held_since_s <= self._settings.max_stopped_s

    def _seek_newcomers(self, scan: Scan) -> None:
        free, unexplained = self._open_paths(scan)
        scan = scan.blurred(scan.valid & ~free, _HIDDEN_ECHO_BINS * self._resolution)
        self._follow_tentative(scan, free)
        if unexplained.any():
            self._start_tracks(scan, free, unexplained)
        self._tentative = without_duplicates(self._tentative, _MAX_TENTATIVE_TRACKS)
        self._confirm_tracks(scan, free)

    def _open_paths(self, scan: Scan) -> tuple[Mask, Mask]:
        """The paths that a new track may take, and among them those that no track holds."""
        assignments = stacked_assignments(self._confirmed, len(self._nodes_m))
        reporting = int(scan.reported.sum())
        secure = (assignments != NO_PATH).sum(axis=1) >= min(
            reporting, max(MIN_NODES, reporting // 2 + 1)
        )
        usable = scan.valid
        if self._scenario.receiver.reject_static:
            usable = usable & ~scan.static(_STATIC_BINS * self._resolution[1])
        return usable & ~scan.used_by(assignments[secure]), usable & ~scan.used_by(assignments)

    def _follow_tentative(self, scan: Scan, free: Mask) -> None:
        if not self._tentative:
            return
        found = self._associator.independent(stacked_states(self._tentative), scan, free)
        fit = self._correct(self._tentative, found, scan)
        evidence = self._evidence(fit.log_likelihood, found.paths.heard, scan, free)
        for track, gained in zip(self._tentative, evidence, strict=True):
            track.score += gained
        own = scan.holds(found.assignment, free).sum(axis=1)
        self._tentative = [
            track
            for track, count in zip(self._tentative, own, strict=True)
            if count >= 2 and track.two_node_updates <= _MAX_TENTATIVE_TWO_NODE_UPDATES
        ]

    def _start_tracks(self, scan: Scan, free: Mask, unexplained: Mask) -> None:
        births = self._births.find(scan, free, unexplained)
        paths = scan.take(births.assignment)
        scores = self._evidence(births.log_likelihood, paths.heard, scan, free)
        self._tentative += [
            Track(births.states[index], births.assignment[index], _one_track(paths, index), score)
            for index, score in enumerate(scores)
        ]

    def _confirm_tracks(self, scan: Scan, free: Mask) -> None:
        assignments = stacked_assignments(self._tentative, len(self._nodes_m))
        supported, own = is_supported(assignments, scan, free), scan.holds(assignments, free)
        counts, assignments = own.sum(axis=1), np.where(own, assignments, NO_PATH)
        # A borrowed path proves less than a free one, above all if a rival pairs the others anew.
        is_contested = (common_paths(assignments, assignments).sum(axis=2) == 1).any(axis=1)
        waits = np.where(counts < MIN_NODES, np.where(is_contested, _CONTESTED_UPDATES, 1), 0)
        ready = []
        for index, track in enumerate(self._tentative):
            track.assignment, count = assignments[index], counts[index]
            if (
                supported[index]
                and track.full_updates >= self._settings.confirm_updates + waits[index]
                and track.score >= self._settings.confirm_score
                and all(count > holder.own_paths for holder, _ in self._holders(track))
            ):
                ready.append(track)
        for track in best_compatible(ready):
            self._tentative.remove(track)
            self._take_over(track)
            self._confirmed.append(track)
        self._confirmed.sort(key=lambda track: track.identity or 0)

    def _holders(self, challenger: Track) -> list[tuple[Track, int]]:
        """The confirmed tracks that hold some of its paths, and how many."""
        held = stacked_assignments(self._confirmed, len(self._nodes_m))
        counts = common_paths(challenger.assignment[None], held)[0].sum(axis=1)
        return [(self._confirmed[index], counts[index]) for index in np.flatnonzero(counts)]

    def _take_over(self, winner: Track) -> None:
        """Ends the tracks that the winner starves, and carries on one that was in its place."""
        starved = [
            holder for holder, taken in self._holders(winner) if holder.own_paths - taken < 2
        ]
        lost = starved + [
            track
            for track in self._confirmed
            if track.missed_updates or track.held_since_s is not None
        ]
        distances_m = [math.dist(track.state.mean[:2], winner.state.mean[:2]) for track in lost]
        if lost and min(distances_m) < self._resolution[0]:
            starved.append(lost[int(np.argmin(distances_m))])
            winner.identity = starved[-1].identity
        else:
            winner.identity = self._last_identity = self._last_identity + 1
        self._confirmed = [track for track in self._confirmed if track not in starved]

    def _estimate(self, track: Track) -> Gaussian | None:
        """The track's state by the chosen filter. Association always uses the default one."""
        if self._settings.filter == "paths":
            return track.state.kinematic
        fix = triangulate(track.paths, track.state.mean[:2], self._nodes_m, self._settings)
        if self._settings.filter == "none":
            return fix
        if fix is not None:
            prior = track.state_on_fixes or self._births.prior_at(fix.mean[:2])
            track.state_on_fixes = update_on_fix(prior, fix)
        return track.state_on_fixes and track.state_on_fixes.kinematic

    def _output(self, time_s: float) -> TrackUpdate:
        estimates = ((track.identity, self._estimate(track)) for track in self._confirmed)
        known = {identity: state for identity, state in estimates if identity and state}
        return TrackUpdate(
            time_s,
            list(known),
            np.array([state.mean for state in known.values()]).reshape(-1, 4),
            np.array([state.covariance for state in known.values()]).reshape(-1, 4, 4),
        )


def _one_track(paths: PathSet, index: int) -> PathSet:
    return PathSet(paths.values[index], paths.covariances[index], paths.heard[index])
