"""Tries other explanations of a confirmed body's paths, and takes one that proves better.

A track can settle where no small step gains anything: in the wrong lane, with its end on the echo
of the vehicle's middle, or as one or two cars on a bus. A challenger is a copy of it that is moved
or resized, and then filtered beside it. It is a row of `Tracks` with that track's identity, and its
log odds are those of being the better of the two.
"""

from dataclasses import replace

import numpy as np

from .. import _native
from ..scene.geometry import Floats
from .association import Association
from .bodies import Bodies, body_axes
from .kalman import Gaussian, outer, times
from .scan import Indices, Mask
from .shapes import sized, turned
from .tracks import Tracks

# Each track's challengers make these moves in turn. Columns: whether it changes between car and
# bus; its forward shift, in lengths of the longer of the two bodies; its shift to the left in m.
_MOVES = np.array(
    [
        [0, 0.0, +3.0],  # the next lane
        [0, 0.0, -3.0],
        [1, +0.42, 0.0],  # a car on one end of a bus
        [1, -0.42, 0.0],
        [0, 0.0, +7.0],  # across the street, where it gives nodes along it much the same echoes
        [0, 0.0, -7.0],
        [0, +0.45, 0.0],  # an end in place of the middle
        [0, -0.45, 0.0],
        [1, 0.0, 0.0],  # a car on the middle of a bus
    ]
)
_MOVE_DEVIATION_M = 1.2
_MOVE_DEVIATION_MPS, _LANE_DEVIATION_MPS = 0.5, 1.5  # in another lane, the rates mean other speeds
# Limits on the work
_MAX_CHALLENGERS, _NEW_FOR_A_TRACK, _PASSES = 30, 5, 2
# Log odds: at the start; against a change to a bus; at which it is dropped; at which it wins
_FIRST_LOG_ODDS, _BUS_LOG_ODDS = -1.6, 1.0
_LOST_LOG_ODDS, _WON_LOG_ODDS = -3.7, 1.7
# A bus's wide spread of echoes also takes in a car's neighbours and reflections, unless known walls
# explain those. So to replace cars, it must gain this much more log-likelihood at each update.
_BUS_ALLOWANCE = 1.0
_MERGING_PATIENCE = 3.0  # of log odds
_INCUMBENCY = 0.5
_FADING = 0.1  # each update, so that one that gains nothing makes room for the next
_INDEPENDENT_SHARE = 0.28  # of one update's evidence: the rest repeats the last one's
_SAME_PLACE_M, _SAME_CLASS_M = 0.8, 3.0  # it has come back to its track
_RIGID_BODY_MPS = 2.0  # how far the velocities of tracks on one vehicle can differ
# A bus's echoes fit two cars in a row nearly as well. But few drivers follow more closely than this
# headway. So a gap shorter than that gives the bus a share of this log-likelihood, each update.
_HEADWAY_S, _TAILGATING = 0.8, 14
_SAME_LANE_M = 1.8  # half a lane: two tracks so far beside each other get half of that
# Tracks that have lasted so long are seldom one vehicle. The log-likelihood for that, each update,
# then takes the place of the headway's.
_MATURE_UPDATES, _MATURE_MERGING = 20, -2.0
_UNTESTED_ODDS = 0.4  # below these odds a challenger has shown little beyond its prior
_CENTRE_DEVIATION = 0.025  # in lengths: the lasting error of a middle that is found from echoes
TAKEN_OVER = ("mean", "covariance", "site_jacobian", "heading_rad", "length_belief")


def contested(
    tracks: Tracks, challengers: Tracks, found: Association, bodies: Bodies
) -> tuple[Tracks, Tracks]:
    """The tracks and their challengers after one more update.

    `tracks` start with those of `found`, corrected. The challengers come as predicted.
    """
    prior = found.prior
    challengers = challengers.where(np.isin(challengers.identity, prior.identity))
    parents, moves = _next_moves(prior, _MAX_CHALLENGERS - len(challengers))
    if len(parents):
        challengers += _moved(prior[parents], moves, bodies)
        challenges = tracks.challenges + np.bincount(parents, minlength=len(tracks))
        tracks = replace(tracks, challenges=challenges)
    if not len(challengers):
        return tracks, challengers
    displaced = _displaced(challengers, prior, bodies)
    before = challengers.log_odds
    challengers = _judged(challengers, displaced, found, bodies)
    # One that would replace several tracks starts furthest from its place, so its first update is
    # not held against it, and it is given longer.
    merges = displaced.sum(axis=1) > 1
    is_new = np.arange(len(before)) >= len(before) - len(parents)
    least = np.where(is_new & merges, before - _FADING, -np.inf)
    challengers = replace(challengers, log_odds=np.maximum(challengers.log_odds, least))

    own = (challengers.identity[:, None] == prior.identity).argmax(axis=1)
    apart_m = np.linalg.norm(challengers.mean[:, :2] - tracks.mean[own, :2], axis=1)
    longer_m = (challengers.length_belief - tracks.length_belief[own]) @ bodies.lengths_m
    kept = (apart_m > _SAME_PLACE_M) | (np.abs(longer_m) > _SAME_CLASS_M)
    # This also drops one whose arithmetic broke.
    kept &= challengers.log_odds > _LOST_LOG_ODDS - _MERGING_PATIENCE * merges
    best = np.where(kept, challengers.log_odds, -np.inf).argmax()
    if kept[best] and challengers.log_odds[best] > _WON_LOG_ODDS:
        beaten = np.flatnonzero(displaced[best])
        tracks = _taken_over(tracks, beaten, challengers[[best]])
        kept &= ~np.isin(own, beaten)
    return tracks, challengers.where(kept)


def hedged(
    states: Gaussian, tracks: Tracks, challengers: Tracks, bodies: Bodies
) -> tuple[Gaussian, Floats]:
    """The tracks' states and extents [track, 3], each as a mixture with its challengers."""
    odds = np.exp(np.minimum(challengers.log_odds, _WON_LOG_ODDS))
    odds = (tracks.identity[:, None] == challengers.identity) * (odds**2 / (odds + _UNTESTED_ODDS))
    chances = odds / (1 + odds.sum(axis=1, keepdims=True))
    apart = challengers.mean - tracks.mean[:, None]
    weighted = chances[..., None] * apart
    shifts = weighted.sum(axis=1)
    covariance = states.covariance + weighted.swapaxes(1, 2) @ apart - outer(shifts)
    belief = (1 - chances.sum(axis=1, keepdims=True)) * tracks.length_belief
    length_m, width_m = bodies.sizes_m(belief + chances @ challengers.length_belief)
    covariance[:, :2, :2] += (_CENTRE_DEVIATION * length_m[:, None, None]) ** 2 * np.eye(2)
    extents = np.stack([length_m, width_m, tracks.heading_rad], axis=1)
    return Gaussian(states.mean + shifts, covariance), extents


def _next_moves(tracks: Tracks, room: int) -> tuple[Indices, Floats]:
    """Which tracks to challenge, and how. Those that have had the fewest challengers go first."""
    rows = np.flatnonzero(tracks.confirmed)
    turns = (tracks.challenges[rows, None] + np.arange(_NEW_FOR_A_TRACK)).ravel()
    chosen = np.argsort(turns, kind="stable")[:room]
    return rows[chosen // _NEW_FOR_A_TRACK], _MOVES[turns[chosen] % len(_MOVES)]


def _moved(tracks: Tracks, moves: Floats, bodies: Bodies) -> Tracks:
    changes_class, forward, leftward_m = moves.T
    classes = bodies.length_priors / bodies.length_priors.sum(axis=1, keepdims=True)
    length_m = tracks.length_belief @ bodies.lengths_m
    is_bus = bodies.is_long(tracks.length_belief) != changes_class
    belief = classes[is_bus.astype(np.intp)]
    forward_m = forward * np.maximum(length_m, belief @ bodies.lengths_m)
    mean, covariance = tracks.mean.copy(), tracks.covariance.copy()
    mean[:, :2] += times(body_axes(tracks.heading_rad), np.stack([forward_m, leftward_m], axis=1))
    deviations_mps = np.where(leftward_m, _LANE_DEVIATION_MPS, _MOVE_DEVIATION_MPS)
    covariance[:, (0, 1), (0, 1)] += _MOVE_DEVIATION_M**2
    covariance[:, (2, 3), (2, 3)] += deviations_mps[:, None] ** 2
    log_odds = _FIRST_LOG_ODDS + changes_class * np.where(is_bus, -_BUS_LOG_ODDS, _BUS_LOG_ODDS)
    # Each round of challengers that a track has beaten speaks against the next.
    log_odds -= _INCUMBENCY * np.log1p(tracks.challenges // len(_MOVES))
    return replace(
        tracks, mean=mean, covariance=covariance, length_belief=belief, log_odds=log_odds
    )


def _offsets_m(challengers: Tracks, tracks: Tracks) -> Floats:
    """How far each track is ahead and to the left: [challenger, track, 2]."""
    return (tracks.mean[:, :2] - challengers.mean[:, None, :2]) @ body_axes(challengers.heading_rad)


def _displaced(challengers: Tracks, tracks: Tracks, bodies: Bodies) -> Mask:
    """[challenger, track]: its own track, and the confirmed ones that would be part of its body."""
    sizes_m = np.transpose(bodies.sizes_m(challengers.length_belief))[:, None]
    touching_m = (sizes_m + np.transpose(bodies.sizes_m(tracks.length_belief))) / 2
    overlaps = (np.abs(_offsets_m(challengers, tracks)) < touching_m).all(axis=2)
    apart_mps = np.linalg.norm(tracks.mean[:, 2:4] - challengers.mean[:, None, 2:4], axis=2)
    is_part = tracks.confirmed & overlaps & (apart_mps < _RIGID_BODY_MPS)
    return is_part | (challengers.identity[:, None] == tracks.identity)


def refitted(
    rivals: Tracks, displaced: Mask, found: Association, bodies: Bodies
) -> tuple[Tracks, Floats, _native.association]:
    """Corrects each rival on the paths that are left by the tracks that it does not displace.

    Its log odds become this scan's evidence for it. Also returns, for each rival, the sum of the
    same for the tracks that it displaces, and the fit.
    """
    # Those tracks are fitted again in the same way, so that like is compared with like.
    holders, count = np.flatnonzero(displaced.any(axis=0)), len(rivals)
    both = rivals + found.prior[holders]
    both = replace(both, log_odds=np.zeros(len(both)))
    places = np.vstack([displaced, holders[:, None] == np.arange(len(found.prior))])
    fit = found.fit.challenged(both, bodies.sizes_m(both.length_belief), places, _PASSES)
    both = sized(turned(replace(both, **fit.posteriors())), bodies, fit.weigh_lengths)
    return both[:count], displaced[:, holders] @ both.log_odds[count:], fit


def _judged(challengers: Tracks, displaced: Mask, found: Association, bodies: Bodies) -> Tracks:
    """Corrected, and with this scan's evidence against the tracks that each would displace."""
    fitted, of_displaced, _ = refitted(challengers, displaced, found, bodies)
    advantage = fitted.log_odds - of_displaced
    displaces_bus = (displaced & bodies.is_long(found.prior.length_belief)).any(axis=1)
    is_new_bus = bodies.is_long(fitted.length_belief) & ~displaces_bus
    advantage -= _BUS_ALLOWANCE * (1 - found.scan.wall_coverage) * is_new_bus
    for row in np.flatnonzero(displaced.sum(axis=1) > 1):
        group = found.prior[displaced[row]]
        youth = np.exp(-group.full_updates.min() / _MATURE_UPDATES)
        advantage[row] += youth * tailgating(challengers[[row]], group, bodies)
        advantage[row] += (1 - youth) * _MATURE_MERGING - _shared_evidence(displaced[row], found)
    return replace(fitted, log_odds=challengers.log_odds + gained(advantage))


def gained(advantage: Floats) -> Floats:
    """What a rival's log odds gain from one scan's log-likelihood ratio."""
    return _INDEPENDENT_SHARE * advantage - _FADING


def _shared_evidence(group: Mask, found: Association) -> float:
    """What tracks explain together, beyond the sum of what each adds to the others.

    A path that two of them could own counts for neither alone. This is Bethe's correction.
    """
    claims = found.claims_by_track()
    own = claims[group] / (1 + claims[found.prior.confirmed & ~group].sum(axis=0))
    total = 1 + own.sum(axis=0)
    return float(np.log(total).sum() + np.log(np.maximum(total - own, 1) / total).sum())


def tailgating(challenger: Tracks, row: Tracks, bodies: Bodies) -> float:
    """The log-likelihood ratio for one vehicle, against a row of them that follow so closely."""
    ahead_m, leftward_m = _offsets_m(challenger, row)[0].T
    in_one_lane = 1 / (1 + (np.ptp(leftward_m) / _SAME_LANE_M) ** 4)
    order = ahead_m.argsort()
    halves_m = row.length_belief[order] @ bodies.lengths_m / 2
    gaps_m = np.diff(ahead_m[order]) - halves_m[1:] - halves_m[:-1]
    usual_m = _HEADWAY_S * np.hypot(*challenger.mean[0, 2:4])
    closeness = np.clip((usual_m - gaps_m) / (usual_m + 1), 0, 1).sum()
    return float(_TAILGATING * in_one_lane * closeness)


def _taken_over(tracks: Tracks, beaten: Indices, winner: Tracks) -> Tracks:
    """The oldest of the beaten tracks goes on from the winner's state, and the others end."""
    heir = beaten[tracks.identity[beaten].argmin()]
    columns = {name: getattr(tracks, name).copy() for name in TAKEN_OVER}
    for name, column in columns.items():
        column[heir] = getattr(winner, name)[0]
    rows = np.arange(len(tracks))
    return replace(tracks, **columns).where((rows == heir) | ~np.isin(rows, beaten))
