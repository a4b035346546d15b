"""Data association: shares one scan's paths among the tracks, and corrects each with its share.

In each pass a track predicts its echoes at a node from its prior and from what the other nodes
said in the pass before. That is expectation propagation over the nodes, so the cost is linear in
their number.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy.special import expit

from ..scenario import Tracker
from ..scene.geometry import Floats
from .births import Proposals
from .bodies import Bodies
from .occlusion import visible_ends
from .scan import Mask, Scan
from .shapes import reshaped, turned
from .sharing import Background, Sharing, share_paths
from .site_errors import SiteErrors
from .track_fit import TrackFit
from .tracks import Tracks

_MAX_PASSES = 3  # the first from the prior, then two with the other nodes' word
_MAX_SILENCE_COST = 1.5  # log-likelihood: about two silent nodes


@dataclass(frozen=True)
class Association:
    """The corrected tracks, and what the scan said about them."""

    tracks: Tracks
    fit: TrackFit
    sharing: Sharing
    scan: Scan

    @cached_property
    def ownership(self) -> Floats:
        """The probability [pairing] that the track is confirmed, exists and owns the path."""
        there = expit(self.tracks.log_odds) * self.tracks.confirmed
        return self.sharing.beliefs.ownership * there[self.sharing.pairings.tracks]

    @cached_property
    def ranked_evidence(self) -> Floats:
        """The nodes' log-likelihood ratios for each track [track, node], in rising order."""
        return np.sort(np.log(self.sharing.beliefs.evidence), axis=1)

    @cached_property
    def corroboration(self) -> Floats:
        """The log-likelihood ratio [track] of all nodes but the two that favour a track most.

        Any two paths fit some state, and go on fitting it, so only the other nodes can tell a
        vehicle from a ghost. With arrays, one path does, so all nodes but one count.
        """
        ranked = self.ranked_evidence[:, : -self.scan.fixing_nodes]
        # Buildings and other vehicles can hide a vehicle from many nodes, so the silence of those
        # beyond the third counts little, and nothing once the track has proved itself.
        unproven = 1 - self.fit.prior.proof(self.fit.bodies.independent_share)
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
            claims = claims * counted[self.sharing.pairings.tracks]
        return self._summed_by_path(claims)

    def _summed_by_path(self, per_pairing: Floats) -> Floats:
        paths = self.sharing.pairings.paths
        return np.bincount(paths, per_pairing, len(self.scan.values)).astype(float)


class Associator:
    def __init__(self, settings: Tracker, bodies: Bodies) -> None:
        self._settings = settings
        self._bodies = bodies

    def __call__(
        self, prior: Tracks, scan: Scan, background: Background, site: SiteErrors
    ) -> Association:
        """Corrects tracks that compete for the paths."""
        return self._passes(TrackFit.start(prior, self._bodies, site), scan, background)

    def newborn(
        self, proposals: Proposals, scan: Scan, background: Background, site: SiteErrors
    ) -> Association:
        """Fits each proposal as if it were the only one."""
        fit = TrackFit.start(
            proposals.priors, self._bodies, site, (proposals.states, proposals.measured)
        )
        return self._passes(fit, scan, background)

    def contest(
        self, born: Association, kept: Mask, credit: Floats, background: Background
    ) -> Floats:
        """The log odds of the kept newborn tracks, with a `credit`, once they share the paths."""
        prior, tracks = born.fit.prior, born.tracks[kept]
        seed = tracks.mean[:, :4], tracks.measured
        fit = TrackFit.start(
            replace(prior, log_odds=prior.log_odds + credit)[kept],
            self._bodies,
            born.fit.site,
            seed,
        )
        mixture = self._mixture(fit)
        return share_paths(
            fit, mixture, born.scan, background, self._settings, True
        ).beliefs.log_odds

    def _passes(self, fit: TrackFit, scan: Scan, background: Background) -> Association:
        prior, mixture = fit.prior, self._mixture(fit)
        for _ in range(_MAX_PASSES):
            judged = fit
            shared = share_paths(fit, mixture, scan, background, self._settings, not fit.is_newborn)
            fit = fit.with_measurements(shared.measured)
            if fit.fits_at_once if shared.is_plain else fit.has_settled:
                break
        tracks = replace(
            fit.posterior(),
            log_odds=shared.beliefs.log_odds,
            heard=np.where(scan.reported, shared.heard, prior.heard),
        )
        if not self._bodies.are_points:
            tracks = turned(tracks)
            if not fit.is_newborn:
                tracks = reshaped(
                    tracks, self._bodies, partial(shared.shape_log_likelihood, judged)
                )
        return Association(tracks, fit, shared, scan)

    def _mixture(self, fit: TrackFit) -> Floats:
        """The weights of the measurement model's terms: outliers are likelier where echoes overlap.

        They are also likelier while the site may have errors that are not yet found. A body's
        first two terms are its ends, which other vehicles can hide.
        """
        confirmed, echoes = fit.prior.confirmed, fit.echoes.mean
        squared_widths = self._bodies.resolution**2 + fit.lengthwise**2 / 2
        squared = (echoes[:, None] - echoes[confirmed]) ** 2 / squared_widths[:, None]
        others = np.exp(-squared[..., 0] - squared[..., 1]).sum(axis=1) - confirmed[:, None]
        overlap = np.minimum(others + fit.site.other_terms_probability, 1)
        weights = self._bodies.weights(overlap)
        if not self._bodies.are_points:
            placed = replace(fit.prior, mean=fit.around)
            weights[..., :2] *= visible_ends(placed, self._bodies, fit.site.nodes_m)
        return weights / weights.sum(axis=-1, keepdims=True)
