"""Track initiation: proposes new vehicles from the paths that no track explains.

The search is in `lib/tracking/births`. Here it is run for each class of vehicle, and its results
become tracks.
"""

from dataclasses import dataclass, replace

import numpy as np

from .. import _native
from ..scenario import Scenario
from ..scene.geometry import Floats
from ..scene.motion import Motion
from .bodies import Bodies
from .kalman import Gaussian
from .scan import Indices, Mask, Scan
from .site_errors import SiteErrors
from .tracks import Tracks

_AREA_MARGIN = 0.5  # of the area's size, on each side: a point may start beyond the area
_AREA_DEVIATION = 0.4  # of its size: this Gaussian peaks at the density of an even spread
# Limits on the work in one scan. Vehicles beyond them start at a later one.
_MAX_POINTS_PER_SEED = 4
_MAX_BODIES = (100, 30)  # of each class
_PATHS_PER_BODY = 3  # at one node
# One update's paths tell too little of a body to start it, so it is given these log odds on
# credit. `Clutter.ghost_evidence` takes them back at the next update.
_BODY_CREDIT = 3.0
_BUS_CREDIT = 1.0  # more, since a bus's first state is the rougher guess


@dataclass(frozen=True)
class Proposals:
    priors: Tracks  # whose measurements are the paths that they were found from
    states: Floats  # [track, 4], from which their fit starts


@dataclass(frozen=True)
class Search:
    """The search for one class of vehicle in one scan, as `birth_search` in the library."""

    length_m: float
    resolution: Floats
    prior_mean: Floats
    prior_variances: Floats
    reach_m: Floats
    is_seed: Mask
    is_free: Mask
    max_proposals: int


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
        bodies, native_site, found = self._bodies, site.native(), []
        for index, lengths in enumerate(bodies.length_priors):
            length_m = float(bodies.lengths_m[lengths.argmax()])
            most = _MAX_BODIES[index] if length_m else _MAX_POINTS_PER_SEED * int(seeds.sum())
            search = Search(
                length_m=length_m,
                resolution=bodies.resolution,
                prior_mean=self.prior.mean[:4],
                prior_variances=self.prior.covariance.diagonal()[:4],
                reach_m=self._size_m / 2 + (length_m or _AREA_MARGIN * self._size_m),
                is_seed=seeds,
                is_free=free,
                max_proposals=most,
            )
            found.append(_native.propose_births(search, scan, clutter_density, native_site))
        classes = np.repeat(np.arange(len(found)), [len(one["states"]) for one in found])
        if not len(classes):
            return None
        measured = {name: np.concatenate([one[name] for one in found]) for name in found[0]}
        states = measured.pop("states")
        tracks = self.unmeasured(np.arctan2(states[:, 3], states[:, 2]), classes, site)
        # As many vehicles may be waiting for a track as the free paths could come from.
        waiting, credit = free.sum() / scan.reporting_nodes, 0.0
        if not self._bodies.are_points:
            waiting, credit = waiting / _PATHS_PER_BODY, _BODY_CREDIT
        log_odds = tracks.log_odds + np.log(max(waiting, 1)) + credit + _BUS_CREDIT * classes
        return Proposals(replace(tracks, log_odds=log_odds, **measured), states)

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
