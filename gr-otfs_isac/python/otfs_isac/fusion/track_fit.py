"""The tracks' iterated extended Kalman filter (EKF), in information form, one node at a time.

With P the prior covariance, and H and W a node's Jacobian and weight, the posterior information
is P^-1 + sum of H' W H. Taking one node's term back out gives what the prior and the other nodes
expect of that node. Only position and velocity are measured, so the fit has four dimensions, and
the mean velocity follows by regression.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..scene.geometry import Floats, legs
from .bodies import Bodies, Echoes
from .kalman import Gaussian, Measurements, times, transposed
from .site_errors import SiteErrors
from .tracks import Tracks

_SETTLED = 0.3  # squared standard deviations by which a pass moves a track
_OUTLIER, _LINEAR = 9.0, 0.1  # the same, of a path's residual and of the error of linearizing


@dataclass(frozen=True)
class Expectation:
    echoes: Gaussian  # [track, node], of each track's middle
    places: Gaussian  # [track, node or 1]: its position, from the point of linearization
    # The product of the nodes' likelihoods under these counts each node's information several
    # times. This is the prior log odds [track], corrected for that by Laplace's approximation.
    log_odds: Floats


@dataclass(frozen=True)
class TrackFit:
    """The tracks given some measurements, linearized about the states `around`."""

    prior: Tracks
    prior_information: Floats  # [track, 4, 4]
    bodies: Bodies
    site: SiteErrors
    around: Floats  # [track, 4]
    echoes: Echoes
    measured: Measurements | None
    is_newborn: bool

    @classmethod
    def start(
        cls,
        prior: Tracks,
        bodies: Bodies,
        site: SiteErrors,
        seed: tuple[Floats, Measurements] | None = None,
    ) -> "TrackFit":
        around, measured = seed or (prior.mean[:, :4], None)
        echoes = bodies.echoes(around, prior.heading_rad, prior.length_belief, site)
        information = np.linalg.inv(prior.covariance[:, :4, :4])
        return cls(prior, information, bodies, site, around, echoes, measured, seed is not None)

    def with_measurements(self, measured: Measurements) -> "TrackFit":
        """The fit to these measurements, linearized about the present posterior."""
        if self.measured is None:
            return replace(self, measured=measured)
        around = self.around + self._step
        echoes = self.bodies.echoes(
            around, self.prior.heading_rad, self.prior.length_belief, self.site
        )
        return replace(self, around=around, echoes=echoes, measured=measured)

    @property
    def lengthwise(self) -> Floats:
        """How the echo [track, node, 2] moves from the back of each body to its front."""
        return self.echoes.along * self.bodies.sizes_m(self.prior.length_belief)[0][:, None, None]

    @cached_property
    def _node_terms(self) -> Floats:
        """H' W [H, z - h, -C] for each node, with C the Jacobian in the site's errors."""
        echoes, measured = self.echoes, self.measured
        assert measured is not None
        jacobians = np.concatenate(
            [echoes.jacobian, -echoes.mean[..., None], -echoes.site_jacobian], axis=-1
        )
        weighted = measured.weights @ jacobians
        weighted[..., 4] += measured.weighted_values
        terms, places = transposed(echoes.jacobian) @ weighted, measured.places
        if places.any():
            terms[..., :2, :2] += places[..., :2]
            terms[..., :2, 4] += places[..., 2] - times(places[..., :2], self.around[:, None, :2])
        return terms

    @cached_property
    def _totals(self) -> Floats:
        """The same columns, summed over the prior and the nodes."""
        prior = self.prior
        offsets = (prior.mean[:, :4] - self.around)[..., None]
        rest = self.prior_information @ np.concatenate([offsets, prior.site_jacobian[:, :4]], -1)
        return np.concatenate([self.prior_information, rest], -1) + self._node_terms.sum(axis=1)

    @cached_property
    def _covariance(self) -> Floats:
        return np.linalg.inv(self._totals[..., :4])

    @cached_property
    def _solution(self) -> Floats:
        """The step from `around`, and then its Jacobian in the site's errors."""
        return self._covariance @ self._totals[..., 4:]

    @property
    def _step(self) -> Floats:
        return self._solution[..., 0]

    @property
    def _correction(self) -> Floats:
        """The posterior mean less the prior's: [track, 4]."""
        return self.around + self._step - self.prior.mean[:, :4]

    @property
    def has_settled(self) -> bool:
        return bool(np.all((self._step * self._totals[..., 4]).sum(axis=1) < _SETTLED))

    @cached_property
    def _moves(self) -> Floats:
        """What `_solution` does to the echoes: [track, node, 2, 1 + site error]."""
        return self.echoes.jacobian @ self._solution[:, None]

    @property
    def fits_at_once(self) -> bool:
        """Whether this one step leaves no outlier, and is short enough to be taken as linear."""
        assert self.measured is not None
        weights = self.measured.weights
        weighted = self.measured.weighted_errors(self.echoes.mean + self._moves[..., 0])
        squared = weighted**2 / (weights.diagonal(0, 2, 3) + 1e-30)
        # A step d across a leg of length r lengthens it by d^2 / 2r.
        curvature_m = (self._step[:, :2] ** 2).sum(1, keepdims=True) / legs(
            self.around, self.site.nodes_m
        )[0]
        return bool(
            squared.max(initial=0) < _OUTLIER
            and (curvature_m**2 * weights[..., 0, 0]).max(initial=0) < _LINEAR
        )

    def expected_echoes(self) -> "Expectation":
        """What the prior and the other nodes expect of each node."""
        echoes, prior = self.echoes, self.prior
        jacobian, mean = echoes.jacobian, echoes.mean
        log_odds = prior.log_odds
        if self.measured is None:
            covariance = prior.covariance[:, None, :4, :4]
            steps = np.zeros((len(prior), 1, 4, 1))
            of_site = echoes.site_jacobian + jacobian @ prior.site_jacobian[:, None, :4]
        else:
            totals = self._totals[:, None]
            # A newborn has no prior to speak of, and its other nodes alone would say too little.
            totals = totals if self.is_newborn else totals - self._node_terms
            covariance = np.linalg.inv(totals[..., :4])
            steps = covariance @ totals[..., 4:]
            moves = jacobian @ steps
            mean, of_site = mean + moves[..., 0], echoes.site_jacobian + moves[..., 1:]
            stacked = [self._covariance[:, None], prior.covariance[:, None, :4, :4], covariance]
            sizes = np.linalg.slogdet(np.concatenate(stacked, axis=1))[1]
            moved = self._correction
            distance = (moved * times(self.prior_information, moved)).sum(axis=1)
            regained = (sizes[:, 2:] - sizes[:, :1]).sum(axis=1)
            log_odds = log_odds + (sizes[:, 0] - sizes[:, 1] + regained - distance) / 2
        of_state = jacobian @ covariance @ transposed(jacobian)
        site = self.site.likeliest_covariance if self.is_newborn else self.site.covariance
        of_errors = of_site @ site @ transposed(of_site)
        places = Gaussian(steps[..., :2, 0], covariance[..., :2, :2])
        return Expectation(Gaussian(mean, of_state + of_errors), places, log_odds)

    def posterior(self) -> Tracks:
        prior, measured = self.prior, self.measured
        assert measured is not None
        regression = prior.covariance[..., :4] @ self.prior_information
        shrinkage = self._covariance - prior.covariance[:, :4, :4]
        covariance = prior.covariance + regression @ shrinkage @ transposed(regression)
        moved = self._correction
        site_change = self._solution[..., 1:] - prior.site_jacobian[:, :4]
        return replace(
            prior,
            mean=prior.mean + times(regression, moved),
            covariance=(covariance + transposed(covariance)) / 2,
            site_jacobian=prior.site_jacobian + regression @ site_change,
            weights=measured.weights,
            weighted_values=measured.weighted_values,
            places=measured.places,
        )

    def site_evidence(self, shares: Floats) -> tuple[Floats, Floats]:
        """The curvature and gradient of the log-likelihood in the site's errors.

        The states are marginalized out. `shares` [track] says how much each track counts.
        """
        echoes, measured, prior = self.echoes, self.measured, self.prior
        assert measured is not None
        errors = len(self.site.mean)
        # What is left of the prior's and each node's error, and how that moves with the site.
        moved = self._correction
        prior_jacobian = prior.site_jacobian[:, :4] - self._solution[..., 1:]
        weighted_prior = shares[:, None, None] * (self.prior_information @ prior_jacobian)
        node_jacobian = echoes.site_jacobian + self._moves[..., 1:]
        weighted_nodes = shares[:, None, None, None] * node_jacobian
        residuals = measured.weighted_errors(echoes.mean + self._moves[..., 0])
        flat_prior, flat_nodes = (
            one.reshape(-1, errors) for one in (weighted_prior, weighted_nodes)
        )
        curvature = flat_prior.T @ prior_jacobian.reshape(-1, errors)
        curvature += flat_nodes.T @ (measured.weights @ node_jacobian).reshape(-1, errors)
        gradient = moved.ravel() @ flat_prior + residuals.ravel() @ flat_nodes
        if measured.places.any():
            places = shares[:, None, None] * measured.places.sum(axis=1)
            of_places = self._solution[:, :2, 1:]
            left = places[..., 2] - times(places[..., :2], (self.around + self._step)[:, :2])
            curvature += (transposed(of_places) @ places[..., :2] @ of_places).sum(axis=0)
            gradient += times(transposed(of_places), left).sum(axis=0)
        return curvature, gradient
