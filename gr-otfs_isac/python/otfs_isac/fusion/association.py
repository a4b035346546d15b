"""Data association: shares one scan's paths among the tracks, and corrects each with its share.

The work is done in `lib/tracking/association`.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.special import expit

from .. import _native
from ..scenario import Tracker
from ..scene.geometry import Floats
from .births import Proposals
from .bodies import Bodies
from .echo_strength import EchoStrength
from .planes import Planes
from .scan import Indices, Mask, Scan
from .shapes import sized, turned
from .site_errors import SiteErrors
from .tracks import Tracks

_MAX_PASSES = 3  # the first from the prior, then two with the other nodes' word
_MAX_SILENCE_COST = 1.5  # log-likelihood: about two silent nodes


@dataclass(frozen=True)
class Background:
    """What the tracks' paths are told apart from."""

    clutter_density: Floats  # [path]
    strength: EchoStrength
    walls: Planes = field(default_factory=Planes.none)


@dataclass(frozen=True)
class Sharing:
    """How the paths were shared. A pairing is a track and a path within its gate."""

    evidence: Floats  # [track, node]: likelihood ratio of the node's report, for the track
    hidden: Floats  # [track, node]: probability that its echo was there, but could not be seen
    fitting: Floats  # [track, node]: probability of a path that is no outlier
    tracks: Indices  # [pairing], as are the rest
    paths: Indices
    ownership: Floats  # probability that the path is the track's, if the track exists
    claims: Floats  # the track's odds of owning the path, were there no rivals for it
    levels_db: Floats  # the path's SNR, had both legs to the track been 1 m long
    straight: Floats  # probability that it came off no wall, if it is the track's


@dataclass(frozen=True)
class Association:
    """The corrected tracks, and what the scan said about them."""

    tracks: Tracks
    prior: Tracks
    proof: Floats  # [track], before this scan
    is_newborn: bool
    sharing: Sharing
    scan: Scan
    fit: _native.association

    @cached_property
    def ownership(self) -> Floats:
        """The probability [pairing] that the track is confirmed, exists and owns the path."""
        there = expit(self.tracks.log_odds) * self.tracks.confirmed
        return self.sharing.ownership * there[self.sharing.tracks]

    @cached_property
    def ranked_evidence(self) -> Floats:
        """The nodes' log-likelihood ratios for each track [track, node], in rising order."""
        return np.sort(np.log(self.sharing.evidence), axis=1)

    @cached_property
    def corroboration(self) -> Floats:
        """The log-likelihood ratio [track] of all nodes but the two that favour a track most.

        Any two paths fit some state, and go on fitting it, so only the other nodes can tell a
        vehicle from a ghost. With arrays, one path does, so all nodes but one count.
        """
        ranked = self.ranked_evidence[:, : -self.scan.fixing_nodes]
        # Buildings and other vehicles can hide a vehicle from many nodes, so the silence of those
        # beyond the third counts little, and nothing once the track has proved itself.
        unproven = 1 - self.proof
        beyond_third = np.maximum(ranked[:, :-1].sum(axis=1), -_MAX_SILENCE_COST * unproven)
        return ranked[:, -1:].sum(axis=1) + beyond_third

    @cached_property
    def path_shares(self) -> Floats:
        """The probability [path] of belonging to a confirmed track."""
        return np.minimum(self._summed_by_path(self.ownership), 1.0)

    def claims(self, counted: Mask | None = None) -> Floats:
        """The odds [path] that a track owns it: any track, or one of those that count."""
        claims = self.sharing.claims
        if counted is not None:
            claims = claims * counted[self.sharing.tracks]
        return self._summed_by_path(claims)

    @cached_property
    def borrowed(self) -> Floats:
        """The share [track] of its straight echoes that could be other tracks' echoes off walls."""
        sharing, count = self.sharing, len(self.tracks)
        off_walls = sharing.claims * (1 - sharing.straight) * self.prior.confirmed[sharing.tracks]
        of_others = np.maximum(self._summed_by_path(off_walls)[sharing.paths] - off_walls, 0)
        owned = sharing.ownership * sharing.straight
        borrowed = np.bincount(sharing.tracks, owned * of_others / (1 + of_others), count)
        return borrowed / (np.bincount(sharing.tracks, owned, count) + 0.5)

    def claims_by_track(self) -> Floats:
        """The odds [track, path] that the track owns the path, were there no rivals for it."""
        claims = np.zeros((len(self.tracks), len(self.scan.values)))
        claims[self.sharing.tracks, self.sharing.paths] = self.sharing.claims
        return claims

    def _summed_by_path(self, per_pairing: Floats) -> Floats:
        return np.bincount(self.sharing.paths, per_pairing, len(self.scan.values)).astype(float)


class Associator:
    def __init__(self, settings: Tracker, bodies: Bodies) -> None:
        self._settings = settings
        self._bodies = bodies

    def __call__(
        self, prior: Tracks, scan: Scan, background: Background, site: SiteErrors
    ) -> Association:
        """Corrects tracks that compete for the paths."""
        return self._passes(prior, None, scan, background, site)

    def newborn(
        self, proposals: Proposals, scan: Scan, background: Background, site: SiteErrors
    ) -> Association:
        """Fits each proposal as if it were the only one."""
        return self._passes(proposals.priors, proposals.states, scan, background, site)

    def contest(
        self,
        born: Association,
        kept: Mask,
        credit: Floats,
        background: Background,
        site: SiteErrors,
    ) -> Floats:
        """The log odds of the kept newborn tracks, with a `credit`, once they share the paths."""
        prior = replace(born.prior, log_odds=born.prior.log_odds + credit)
        rivals = replace(prior, **vars(born.tracks.measured))[kept]
        surroundings = born.scan, background, site.native(), self._bodies, self._settings
        fit = _native.association(rivals, *surroundings, born.tracks.mean[kept, :4], True, 1)
        return fit.posteriors()["log_odds"]

    def _passes(
        self,
        prior: Tracks,
        found_at: Floats | None,
        scan: Scan,
        background: Background,
        site: SiteErrors,
    ) -> Association:
        bodies, is_newborn = self._bodies, found_at is not None
        surroundings = scan, background, site.native(), bodies, self._settings
        fit = _native.association(prior, *surroundings, found_at, not is_newborn, _MAX_PASSES)
        tracks = replace(prior, **fit.posteriors())
        # Paths with absurd covariances can break a track's arithmetic. Such a track is given up.
        sound = np.isfinite(tracks.log_odds + tracks.mean.sum(1) + tracks.covariance.sum((1, 2)))
        if not sound.all():
            found_at = None if found_at is None else found_at[sound]
            return self._passes(prior[sound], found_at, scan, background, site)
        if not bodies.are_points:
            tracks = turned(tracks)
            if not is_newborn:
                tracks = sized(tracks, bodies, fit.weigh_lengths)
        proof = prior.proof(bodies.independent_share)
        return Association(tracks, prior, proof, is_newborn, Sharing(**fit.sharing()), scan, fit)
