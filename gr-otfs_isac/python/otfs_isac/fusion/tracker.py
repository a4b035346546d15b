"""The multi-target tracker: one pass from a burst's reports to tracks. See docs/tracking.md."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..errors import InputError
from ..scenario import Scenario
from ..scene.geometry import Floats
from ..scene.motion import Motion, RandomWalk
from . import challengers, splits
from .association import Association, Associator, Background
from .births import Initiator
from .bodies import Bodies
from .clutter import Clutter
from .echo_strength import EchoStrength
from .kalman import Gaussian, predict, transposed
from .lifecycle import Lifecycle, Roster
from .report import Report
from .scan import Scan
from .site_errors import SiteErrors
from .tracks import Tracks
from .traffic_flow import flow_log_ratio
from .triangulation import FixFilter
from .walls import Walls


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
    walls_m: Floats | None = (
        None  # [wall, (x1, y1, x2, y2)]: those found; for points none are sought
    )


@dataclass(frozen=True)
class Parts:
    """The models and steps that a tracker is built from. None of them keeps any state."""

    motion: Motion
    bodies: Bodies
    associator: Associator
    initiator: Initiator
    lifecycle: Lifecycle

    @classmethod
    def of(cls, scenario: Scenario, motion: Motion | None = None) -> "Parts":
        settings, bodies = scenario.tracker, Bodies.of(scenario)
        motion = motion or RandomWalk(
            settings.velocity_autocorrelation, settings.diffusion, settings.mean_velocity_diffusion
        )
        initiator = Initiator(scenario, motion, bodies)
        return cls(
            motion, bodies, Associator(settings, bodies), initiator, Lifecycle(scenario, bodies)
        )


class Fusion:
    """Turns each burst's reports into tracks.

    Args:
        scenario: gives the nodes, the area and the [tracker] settings.
        parts: replaces the models and steps that those settings choose. Its class is internal,
            and may change between releases.
    """

    def __init__(self, scenario: Scenario, parts: Parts | None = None) -> None:
        self._scenario = scenario
        self._parts = parts = parts or Parts.of(scenario)
        # An update replaces these values and never changes them, so a shallow copy is a snapshot.
        self._site = SiteErrors.before_any_data(scenario)
        self._clutter = Clutter.before_any_data(scenario)
        self._strength = EchoStrength(np.full(len(scenario.nodes), np.nan))
        self._fixes = FixFilter(scenario.tracker, parts.motion, parts.initiator.prior)
        none = parts.initiator.unmeasured(np.empty(0), np.empty(0, np.intp), self._site)
        self._roster = Roster(none, none)
        self._challengers = self._halves = none
        self._walls = Walls.before_any_data(scenario)
        self._time_s: float | None = None

    def update(self, time_s: float, reports: Sequence[Report]) -> TrackUpdate:
        """Takes the reports of the burst at `time_s`, from any of the nodes. Times must rise."""
        parts, scan = self._parts, Scan.of(reports, self._scenario, self._walls.coverage)
        interval_s = self._interval_s(time_s)
        ghost_evidence = self._clutter.ghost_evidence(scan)
        aged = parts.lifecycle.aged(self._roster.living, interval_s, ghost_evidence)
        prior = self._moved(aged, interval_s)
        densities = self._clutter.densities(scan)
        background = Background(densities.sum(axis=0), self._strength, self._walls.found)
        found = parts.associator(prior, scan, background, self._site)
        if ghost_evidence:
            unreflected = self._clutter.unreflected(scan)
            found = parts.lifecycle.against_reflections(found, unreflected, ghost_evidence)
        tracks = self._with_newborn(parts.lifecycle.counted(found), found, background)

        self._clutter = self._clutter.learned(scan, densities, 1 - found.path_shares)
        tracks = self._after_learning_the_site(tracks, found, interval_s)
        if not parts.bodies.are_points:
            unwalled = background.clutter_density / self._clutter.unforeseen(scan)
            self._walls = self._walls.learned(found, unwalled)
            tracks, self._challengers = challengers.contested(
                tracks, self._moved(self._challengers, interval_s), found, parts.bodies
            )
            tracks, self._halves = splits.contested(
                tracks, self._moved(self._halves, interval_s), found, parts.bodies
            )
            tracks = self._walls.in_the_open(tracks)
        ended = self._moved(self._roster.ended, interval_s)
        ended = replace(ended, unheard_s=ended.unheard_s + interval_s)
        roster = Roster(tracks, ended, self._roster.last_identity)
        self._roster = parts.lifecycle.reviewed(roster, scan)
        self._time_s = time_s
        return self._output(time_s, interval_s, found)

    def expected(self, time_s: float) -> Gaussian:
        """The states of the confirmed tracks, predicted for a later time."""
        states, _ = self._reported(self._confirmed())
        if self._time_s is None or time_s <= self._time_s:
            return states[:0]
        return predict(states, self._parts.motion, time_s - self._time_s)

    def preview(self, time_s: float, reports: Sequence[Report]) -> TrackUpdate:
        """What update() would give, without changing anything."""
        return copy.copy(self).update(time_s, reports)

    def expected_echoes(self, time_s: float, reports: Sequence[Report] | None = None) -> Gaussian:
        """Where the nodes should find the tracks' paths [track, node], in range and range rate.

        Without `reports` it follows `expected()`, and with them `preview()`. A body has no single
        path to look for, so for bodies there are none.
        """
        fusion = self if reports is None else copy.copy(self)
        if not self._parts.bodies.are_points:
            states = Gaussian(np.empty((0, 4)), np.empty((0, 4, 4)))
        elif reports is None:
            states = self.expected(time_s).kinematic
        else:
            update = fusion.update(time_s, reports)
            states = Gaussian(update.states, update.covariances)
        values, jacobian, _ = fusion._site.observe(states.mean)
        return Gaussian(values, jacobian @ states.covariance[:, None] @ transposed(jacobian))

    def _interval_s(self, time_s: float) -> float:
        if self._time_s is None:
            return 0.0
        if not time_s > self._time_s:
            raise InputError(f"time_s = {time_s}: must be after the last update, {self._time_s}")
        return time_s - self._time_s

    def _moved(self, tracks: Tracks, interval_s: float) -> Tracks:
        if not len(tracks):
            return tracks
        parts = self._parts
        mean, transition, noise = parts.motion.predict(tracks.mean, interval_s)
        if isinstance(parts.motion, RandomWalk):  # a user's model shapes its own noise
            noise = parts.bodies.process_noise(tracks.mean, tracks.heading_rad, noise, interval_s)
        moved = replace(
            tracks,
            mean=mean,
            covariance=transition @ tracks.covariance @ transposed(transition) + noise,
            site_jacobian=transition @ tracks.site_jacobian,
        )
        return self._walls.channelled(moved, interval_s)

    def _with_newborn(self, tracks: Tracks, found: Association, background: Background) -> Tracks:
        """Adds tracks for the paths that are left. To them, the others' paths are dense clutter."""
        parts, scan, moving = self._parts, found.scan, self._clutter.moving(found.scan)
        free = moving & (found.claims() < 1)
        if not free.any():
            return tracks
        claims = found.claims(parts.lifecycle.beyond_challenge(found))
        density = background.clutter_density * (1 + claims)
        proposals = parts.initiator(scan, moving & (claims < 1), free, density, self._site)
        if proposals is None:
            return tracks
        background = replace(background, clutter_density=density)
        born = parts.associator.newborn(proposals, scan, background, self._site)
        newborn = parts.lifecycle.counted(born)
        known = tracks[tracks.confirmed & (tracks.log_odds > 0)]
        flow = flow_log_ratio(newborn, known, np.sqrt(parts.initiator.prior.covariance[2, 2]))
        newborn = replace(newborn, log_odds=newborn.log_odds + flow)
        kept = parts.lifecycle.viable(newborn, scan)
        if not kept.any():
            return tracks
        log_odds = parts.associator.contest(born, kept, flow, background, self._site)
        return tracks + replace(newborn[kept], log_odds=log_odds)

    def _after_learning_the_site(
        self, tracks: Tracks, found: Association, interval_s: float
    ) -> Tracks:
        """Learns the site's errors and echo strengths, and moves the tracks with the errors."""
        trust = self._parts.lifecycle.trust(found.tracks)
        if not trust.any():
            return tracks
        if not self._parts.bodies.are_points:
            nodes = found.scan.nodes[found.sharing.paths]
            self._strength = self._strength.learned(
                nodes, found.sharing.levels_db, found.ownership * found.sharing.straight
            )
        evidence = found.fit.site_evidence(self._parts.bodies.independent_share * trust)
        before, self._site = self._site, self._site.updated(*evidence, interval_s)
        moved = tracks.site_jacobian @ (self._site.mean - before.mean)
        return replace(tracks, mean=tracks.mean + moved)

    def _confirmed(self) -> Tracks:
        tracks = self._roster.living
        return tracks.where(tracks.confirmed)

    def _reported(self, tracks: Tracks) -> tuple[Gaussian, Floats | None]:
        """With what no filter averages out: the site's errors, and where a body's middle is."""
        of_site = tracks.site_jacobian @ self._site.covariance @ transposed(tracks.site_jacobian)
        states = Gaussian(tracks.mean.copy(), tracks.covariance + of_site)
        if self._parts.bodies.are_points:
            return states, None
        states, extents = challengers.hedged(states, tracks, self._challengers, self._parts.bodies)
        return states, extents

    def _output(self, time_s: float, interval_s: float, found: Association) -> TrackUpdate:
        tracks = self._confirmed()
        states, extents = self._reported(tracks)
        if self._scenario.tracker.filter != "paths":
            self._fixes, has_fix, states = self._fixes.updated(tracks, self._site, interval_s)
            tracks, extents = tracks[has_fix], None if extents is None else extents[has_fix]
        return TrackUpdate(
            time_s=time_s,
            tracks=tracks.identity.tolist(),
            states=states.kinematic.mean,
            covariances=states.kinematic.covariance,
            extents=extents,
            range_biases_m=self._site.range_biases_m(self._site.observe(tracks.mean)[2]),
            path_shares=found.scan.split_by_node(found.path_shares),
            walls_m=None if extents is None else self._walls.found_m,
        )
