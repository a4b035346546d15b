"""Track management: which tracks are confirmed and ended, and which identity each has."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, logit

from .. import _native
from ..scenario import Scenario
from ..scene.geometry import Floats
from .association import Association
from .bodies import Bodies
from .kalman import times
from .scan import Mask, Scan
from .tracks import PROVING_UPDATES, Tracks

_RETURNING = 0.05  # probability that a confirmed vehicle that had vanished is back, each update
_MIN_LOG_ODDS = -5.0  # of a tentative track: under 1 %
_TWO_MEASUREMENTS = 1.6  # expected count: one path and half of a contested one are not two
_MAX_TENTATIVE_DENIALS = 2  # its paths may be merged with others for an update or two
# Corroboration is a log-likelihood ratio. One silent node in clear view gives -0.8 or less, and a
# node that cannot see the track about 0.
_DENIAL, _UNCHALLENGED = -0.2, 3.0
_UNREFLECTED_RELIEF = 0.5  # of a ghost's evidence: the track's other paths may still be reflections
_BORROWED_EVIDENCE = 6.0  # for a track all of whose echoes could be another's reflections
_HIDDEN_WORTH = 0.25  # of an update at which the third node is excused, toward confirmation
_MATURE_UPDATES = 8  # few ghosts keep three nodes for so long
_STANDING_MPS = 3.0  # walking pace, with room for the error of an unseen vehicle's speed
# Static paths that passing traffic pulls can fit a body that seems to creep at up to this speed.
_CREEPING_MPS = 1.0
_AREA_MARGIN_M = 2.5  # half a car
_REMEMBERED_S = 3.0  # an ended track's identity is kept this long, in case it was only hidden
_SAME_VEHICLE_GATE = 16.0  # squared standard deviations


@dataclass(frozen=True)
class Roster:
    """The living tracks, and the confirmed ones that have ended lately."""

    living: Tracks  # the confirmed ones among them in the order of their identities
    ended: Tracks
    last_identity: int = 0


def _is_fixed(tracks: Tracks, scan: Scan) -> Mask:
    """Whether a track's paths fix its position: two ranges, or a range and a bearing."""
    return tracks.heard @ (scan.reported * (1.0 + scan.has_array)) > _TWO_MEASUREMENTS


class Lifecycle:
    def __init__(self, scenario: Scenario, bodies: Bodies) -> None:
        self._settings = scenario.tracker
        self._low_m, self._high_m = np.reshape(scenario.area_m, (2, 2))
        self._bodies = bodies
        is_among_static = scenario.receiver.reject_static and not bodies.are_points
        self._least_confirmed_mps = _CREEPING_MPS * is_among_static

    def aged(self, tracks: Tracks, interval_s: float, ghost_evidence: float) -> Tracks:
        """The prediction step of the tracks' existence. A tentative one must outdo a ghost."""
        there = expit(tracks.log_odds)
        confirmed = logit((1 - self._bodies.vanishing) * there + _RETURNING * (1 - there))
        tentative = tracks.log_odds - ghost_evidence
        log_odds = np.where(tracks.confirmed, confirmed, tentative)
        return replace(tracks, log_odds=log_odds, unheard_s=tracks.unheard_s + interval_s)

    def against_reflections(
        self, found: Association, unreflected: Floats, ghost_evidence: float
    ) -> Association:
        """With what the tracks' paths say of their being mirror images.

        A tentative track with a path that is no reflection gets back some of what `aged` took. A
        track whose echoes could be another's, off a known wall, must gain more than a ghost there.
        """
        tracks, sharing = found.tracks, found.sharing
        owned = sharing.ownership * sharing.straight * unreflected[sharing.paths]
        share = np.minimum(np.bincount(sharing.tracks, owned, len(tracks)), 1) * ~tracks.confirmed
        log_odds = tracks.log_odds + _UNREFLECTED_RELIEF * ghost_evidence * share
        log_odds -= _BORROWED_EVIDENCE * found.borrowed * tracks.confirmed
        return replace(found, tracks=replace(tracks, log_odds=log_odds))

    def counted(self, found: Association) -> Tracks:
        """The corrected tracks, with one more update in each count.

        `heard` and `excused` are expected numbers of nodes, so they are compared with halves. With
        arrays, read "two nodes" as one and "the third" as the second.
        """
        tracks, scan = found.tracks, found.scan
        reporting, fixing = scan.reporting_nodes, scan.fixing_nodes
        heard, excused = tracks.heard @ scan.reported, found.sharing.hidden.sum(axis=1)
        is_there, is_fixed = tracks.log_odds > 0, _is_fixed(tracks, scan)
        # The gates of a missed track have grown, so it needs as many nodes as a new one.
        is_back = heard > min(scan.starting_nodes, max(reporting, fixing)) - 0.5
        is_found = np.where(tracks.missed_updates > 0, is_back, heard + excused > fixing - 0.5)
        # Only a track that has proved itself may live in the paths of others, or in clutter.
        is_proven = tracks.confirmed & (tracks.three_node_updates >= PROVING_UPDATES)
        is_denied = (found.corroboration < _DENIAL) | ~(is_fixed | is_proven)
        is_denied &= reporting > fixing
        worth = found.corroboration / self._bodies.full_corroboration
        least = _HIDDEN_WORTH * (found.ranked_evidence[:, 0] > _DENIAL)
        if len(scan.reported) <= fixing:
            least = np.ones(len(tracks))  # a lone array has only its own word
        worth = np.minimum(np.maximum(worth, least), 1) * is_fixed * scan.can_start_tracks
        gained = np.where(is_denied, -0.5 * ~tracks.confirmed, worth)
        if found.is_newborn and not self._bodies.are_points:
            gained *= 0  # among so many proposals and paths, some fit at every node by chance
        is_missed = tracks.confirmed & ~(is_there & is_found)
        by_third_node = heard > min(fixing + 1, len(scan.reported)) - 0.5
        return replace(
            tracks,
            full_updates=np.maximum(tracks.full_updates + gained, 0),
            three_node_updates=tracks.three_node_updates + by_third_node,
            missed_updates=(tracks.missed_updates + 1) * is_missed,
            denials=np.maximum(tracks.denials + np.where(is_denied, 1, -worth), 0),
            unheard_s=tracks.unheard_s * ~(is_there & is_fixed),
        )

    def beyond_challenge(self, found: Association) -> Mask:
        """The tracks whose paths no newborn may take. The others may be ghosts."""
        enough = max(found.scan.fixing_nodes + 1, found.scan.reporting_nodes // 2 + 1)
        fits = found.sharing.fitting.sum(axis=1) > enough - 0.5
        return fits & (found.corroboration > _UNCHALLENGED)

    def viable(self, newborn: Tracks, scan: Scan) -> Mask:
        """The newborn tracks that are worth keeping, each place taken once."""
        kept = self._alive(newborn) & _is_fixed(newborn, scan)
        kept[kept] = self._distinct(newborn[kept])
        return kept

    def trust(self, tracks: Tracks) -> Floats:
        """From 0 to 1, how far each track may teach the tracker about the site."""
        maturity = np.minimum(tracks.three_node_updates / _MATURE_UPDATES, 1) ** 2
        least_log_odds = np.where(tracks.confirmed, 0, self._settings.confirm_score)
        return maturity * (tracks.log_odds > least_log_odds)

    def reviewed(self, roster: Roster, scan: Scan) -> Roster:
        """Ends, merges and confirms."""
        tracks, ended = roster.living, roster.ended.where(roster.ended.unheard_s < _REMEMBERED_S)
        alive = self._alive(tracks)
        if not alive.all():
            tracks, ended = tracks[alive], ended + tracks[~alive & tracks.confirmed]
        tracks = tracks.where(self._distinct(tracks))
        # With a bearing one path starts a track, and between walls most paths are reflections.
        caution = 1 + scan.wall_coverage * scan.has_bearings
        ready = (
            ~tracks.confirmed
            & (tracks.full_updates >= caution * self._settings.confirm_updates)
            & (tracks.log_odds >= self._settings.confirm_score)
            & (np.hypot(tracks.mean[:, 2], tracks.mean[:, 3]) >= self._least_confirmed_mps)
        )
        roster = Roster(tracks, ended, roster.last_identity)
        return self._confirmed(roster, ready) if ready.any() else roster

    def _distinct(self, tracks: Tracks) -> Mask:
        """Of tracks that stand for one vehicle, the oldest or else the likeliest."""
        sizes_m = self._bodies.sizes_m(tracks.length_belief)
        return np.array(_native.distinct_tracks(tracks, sizes_m), bool)

    def _alive(self, tracks: Tracks) -> Mask:
        settings = self._settings
        # A young track has earned less patience than an old one.
        max_denials = np.minimum(settings.max_two_node_updates, 2 * tracks.full_updates)
        stands = np.hypot(*tracks.mean[:, 2:4].T) < _STANDING_MPS
        max_unheard_s = np.where(stands, settings.max_stopped_s, _REMEMBERED_S)
        confirmed = (
            (tracks.missed_updates <= settings.max_missed_updates)
            & (tracks.denials - tracks.missed_updates <= max_denials)
            & ((tracks.unheard_s <= max_unheard_s) | (tracks.missed_updates > 0))
        )
        tentative = (tracks.log_odds > _MIN_LOG_ODDS) & (tracks.denials <= _MAX_TENTATIVE_DENIALS)
        alive = np.where(tracks.confirmed, confirmed, tentative)
        if self._bodies.are_points:
            return alive
        # A body beyond the area is most likely a vehicle's mirror image in a facade.
        places_m = tracks.mean[:, :2]
        beyond_m = np.maximum(self._low_m - places_m, places_m - self._high_m).max(axis=1)
        return alive & (beyond_m < _AREA_MARGIN_M)

    def _confirmed(self, roster: Roster, ready: Mask) -> Roster:
        """Gives each ready track the identity of one that was lost in its place, or a new one."""
        tracks, last_identity = roster.living, roster.last_identity
        lost = roster.ended + tracks[tracks.confirmed & (tracks.unheard_s > 0)]
        identity, taken = tracks.identity.copy(), np.zeros(len(lost), bool)
        # A track drifts before it is lost: by about this many metres, and as many m/s.
        drift = (self._bodies.sizes_m(lost.length_belief)[0] + self._bodies.resolution[0]) / 4
        limits = lost.state.kinematic.covariance + drift[:, None, None] ** 2 * np.eye(4)
        for row in np.flatnonzero(ready):
            apart = lost.mean[:, :4] - tracks.mean[row, :4]
            weights = np.linalg.inv(limits + tracks.covariance[row, :4, :4])
            squared = np.where(taken, np.inf, (apart * times(weights, apart)).sum(axis=1))
            if squared.min(initial=np.inf) < _SAME_VEHICLE_GATE:
                taken[squared.argmin()] = True
                identity[row] = lost.identity[squared.argmin()]
            else:
                identity[row] = last_identity = last_identity + 1
        replaced = np.isin(tracks.identity, lost.identity[taken])
        ended = roster.ended.where(~taken[: len(roster.ended)])
        tracks = replace(tracks, identity=identity).where(~replaced)
        return Roster(tracks[np.argsort(tracks.identity, kind="stable")], ended, last_identity)
