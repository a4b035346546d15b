"""Two vehicles cannot be in one place: finds the tracks that stand for a vehicle twice."""

import numpy as np

from .bodies import Bodies, body_axes
from .kalman import times, transposed
from .scan import Indices, Mask
from .tracks import Tracks

_MAX_TENTATIVE_TRACKS = 500
_TOUCHING = 0.9  # of the distance at which two bodies touch: leaves room for errors of size
_HEADWAY_S = 0.3  # nobody follows more closely, so closer echoes are one longer vehicle
_SAME_BODY_MPS = 4.0  # how far the velocities of two tracks on one body can differ
_RIGID_BODY_MPS = 1.0  # the same, if both tracks are right
_CARS_APART_M = 5.5  # between their middles, bumper to bumper
_SAME_CLASS_M = 3.0  # of length


def distinct(tracks: Tracks, bodies: Bodies) -> Mask:
    """The tracks to keep. Of two in one place, the older or else the likelier stays."""
    if len(tracks) < 2:
        return np.ones(len(tracks), bool)
    order = np.lexsort((-tracks.log_odds, np.where(tracks.confirmed, tracks.identity, np.inf)))
    ranks = order.argsort()
    kept = ranks < tracks.confirmed.sum() + _MAX_TENTATIVE_TRACKS
    if not bodies.are_points:
        kept &= ~_covers_two_cars(tracks, bodies)
    winners, losers = _coinciding(tracks, ranks, bodies)
    for pair in np.argsort(ranks[winners]):
        kept[losers[pair]] &= not kept[winners[pair]]
    return kept


def _covers_two_cars(tracks: Tracks, bodies: Bodies) -> Mask:
    """The tentative long tracks that have a short one on each half.

    The association prefers one vehicle to two, because it takes each vehicle's place and velocity
    as a coincidence. On a road, two cars in a row at one speed are commoner than a bus.
    """
    length_m, width_m = bodies.sizes_m(tracks.length_belief)
    is_shorter = length_m[:, None] - length_m > _SAME_CLASS_M
    apart = (tracks.mean[:, :4] - tracks.mean[:, None, :4]).view(complex)
    offsets_m = apart[..., 0] * np.exp(-1j * tracks.heading_rad[:, None])
    is_on = is_shorter & (np.abs(offsets_m.imag) < width_m[:, None])
    is_on &= np.abs(offsets_m.real) < length_m[:, None] / 2
    is_on &= np.abs(apart[..., 1]) < _SAME_BODY_MPS / 2
    along_m = offsets_m.real
    spans_m = along_m.max(1, initial=-np.inf, where=is_on) - along_m.min(
        1, initial=np.inf, where=is_on
    )
    return ~tracks.confirmed & (spans_m > _CARS_APART_M)


def _coinciding(tracks: Tracks, ranks: Indices, bodies: Bodies) -> tuple[Indices, Indices]:
    """The pairs of tracks whose bodies overlap, the one with the lower rank first."""
    state = tracks.state.kinematic
    length_m, width_m = bodies.sizes_m(tracks.length_belief)
    gap_m = (length_m > 0) * _HEADWAY_S * np.hypot(*state.mean[:, 2:].T)
    reach_m = length_m / 2 + gap_m + 2 * np.sqrt(state.covariance[:, :2, :2].trace(0, 1, 2))
    places_m = state.mean[:, :2] @ [1, 1j]
    near = np.abs(places_m[:, None] - places_m) < reach_m[:, None] + reach_m
    # A tentative bus and the tentative cars in its place are rivals, which the paths decide.
    is_alike = np.abs(length_m[:, None] - length_m) < _SAME_CLASS_M
    near &= tracks.confirmed[:, None] | is_alike
    first, second = np.nonzero(near & (ranks[:, None] < ranks))
    if not len(first):
        return first, second
    # The differences of state that count as the same vehicle fill an ellipsoid.
    ellipsoids = 2.0 * (state.covariance[first] + state.covariance[second])
    if not bodies.are_points:
        along_m = _TOUCHING * (length_m[first] + length_m[second]) / 2 + gap_m[first]
        across_m = _TOUCHING * (width_m[first] + width_m[second]) / 2
        axes_m = body_axes(tracks.heading_rad[first]) * np.stack([along_m, across_m], 1)[:, None]
        ellipsoids[:, :2, :2] += axes_m @ transposed(axes_m)
        # A long track may be two cars in a row, which part as soon as their speeds differ.
        same_mps = np.where(is_alike[first, second], _SAME_BODY_MPS, _RIGID_BODY_MPS)
        ellipsoids[:, 2:, 2:] += same_mps[:, None, None] ** 2 * np.eye(2)
    apart = state.mean[first] - state.mean[second]
    same = (apart * times(np.linalg.inv(ellipsoids), apart)).sum(axis=1) < 1
    return first[same], second[same]
