"""Tries two cars in the place of each bus, and takes them if they explain its paths better.

A challenger alone cannot do that: one car leaves the other's paths unexplained. So each confirmed
bus is followed by two halves, which are filtered beside it and judged together. They are
neighbouring rows of `Tracks` with the bus's identity, and their log odds are those of the pair.
"""

from dataclasses import replace

import numpy as np

from .. import _native
from ..scene.geometry import Floats
from .association import Association
from .bodies import Bodies, body_axes
from .challengers import TAKEN_OVER, gained, refitted, tailgating
from .tracks import Tracks

# Log odds: at the start; at which the pair starts anew; at which it wins
_FIRST_LOG_ODDS, _LOST_LOG_ODDS, _WON_LOG_ODDS = -1.6, -4.5, 3.0
_DEVIATION_M, _DEVIATION_MPS = 1.5, 1.0  # the cars may be in two lanes, and not quite at one speed
_MIN_APART_M = 4.5  # a car's length: closer halves have settled on the same echoes


def contested(
    tracks: Tracks, halves: Tracks, found: Association, bodies: Bodies
) -> tuple[Tracks, Tracks]:
    """The tracks and the halves after one more update. The halves come as predicted."""
    prior = found.prior
    was_bus = prior.identity[prior.confirmed & bodies.is_long(prior.length_belief)]
    # A challenger may just have ended a bus, or made it a car.
    buses = np.intersect1d(was_bus, tracks.identity[bodies.is_long(tracks.length_belief)])
    if not len(buses):
        return tracks, halves[:0]
    halves = halves.where(np.isin(halves.identity, buses))
    untried = np.isin(prior.identity, buses) & ~np.isin(prior.identity, halves.identity)
    halves = _judged(halves + _halved(prior[untried], bodies), found, bodies)
    log_odds = halves.log_odds[::2]
    apart_m = np.linalg.norm(halves.mean[::2, :2] - halves.mean[1::2, :2], axis=1)
    kept = (log_odds > _LOST_LOG_ODDS) & (apart_m > _MIN_APART_M)
    for pair in np.flatnonzero(kept & (log_odds > _WON_LOG_ODDS)):
        tracks, kept[pair] = _split(tracks, halves[[2 * pair, 2 * pair + 1]]), False
    return tracks, halves.where(kept.repeat(2))


def _halved(buses: Tracks, bodies: Bodies) -> Tracks:
    """A car on the front of each bus, and one on its rear."""
    halves = buses[np.arange(len(buses)).repeat(2)]
    car = bodies.length_priors[0] / bodies.length_priors[0].sum()
    forward_m = (halves.length_belief - car) @ bodies.lengths_m / 2 * np.tile([1, -1], len(buses))
    mean = halves.mean.copy()
    mean[:, :2] += body_axes(halves.heading_rad)[..., 0] * forward_m[:, None]
    spread = np.diag([_DEVIATION_M] * 2 + [_DEVIATION_MPS] * 2 + [0, 0]) ** 2
    return replace(
        halves,
        mean=mean,
        covariance=halves.covariance + spread,
        length_belief=np.tile(car, (len(halves), 1)),
        log_odds=np.full(len(halves), _FIRST_LOG_ODDS),
    )


def _judged(halves: Tracks, found: Association, bodies: Bodies) -> Tracks:
    """Corrected, and with this scan's evidence for each pair against its bus."""
    displaced = halves.identity[:, None] == found.prior.identity
    fitted, of_buses, fit = refitted(halves, displaced, found, bodies)
    advantage = fitted.log_odds.reshape(-1, 2).sum(axis=1) - of_buses[::2]
    advantage -= _counted_twice(fit, len(halves), len(found.scan.values))
    for pair in range(len(advantage)):
        cars = fitted[[2 * pair, 2 * pair + 1]]
        advantage[pair] -= tailgating(cars[:1], cars, bodies)
    return replace(fitted, log_odds=halves.log_odds + gained(advantage).repeat(2))


def _counted_twice(fit: _native.association, halves: int, paths: int) -> Floats:
    """Each pair's surplus of evidence: its halves were fitted apart, but cannot share a path."""
    sharing = fit.sharing()
    own = sharing["tracks"] < halves
    claims = np.zeros((halves, paths))
    claims[sharing["tracks"][own], sharing["paths"][own]] = sharing["claims"][own]
    first, second = claims[::2], claims[1::2]
    return np.log1p(first * second / (1 + first + second)).sum(axis=1)


def _split(tracks: Tracks, pair: Tracks) -> Tracks:
    """The front car keeps the identity. The other has the bus's record, so it soon gets one."""
    is_bus = tracks.identity == pair.identity[0]
    cars = tracks[np.flatnonzero(is_bus).repeat(2)]
    columns = {name: getattr(pair, name) for name in TAKEN_OVER}
    cars = replace(cars, identity=cars.identity * [1, 0], **columns)
    both = tracks[~is_bus] + cars
    return both[np.argsort(np.where(both.confirmed, both.identity, np.inf), kind="stable")]
