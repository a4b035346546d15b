"""Kalman filter steps on any number of tracks at once. Leading axes count the tracks."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..scene.geometry import Floats, observe
from ..scene.motion import Motion

_COFACTOR_SIGNS = np.array([[1.0, -1.0], [-1.0, 1.0]])
_FEW_ENTRIES = 500  # above about this, einsum is quicker than matmul on small matrices
_SETTLED = 0.05  # squared standard deviations of a step; the next would be far shorter


@dataclass(frozen=True)
class Gaussian:
    mean: Floats
    covariance: Floats

    def __getitem__(self, tracks: Any) -> "Gaussian":
        return Gaussian(self.mean[tracks], self.covariance[tracks])

    @property
    def kinematic(self) -> "Gaussian":
        """Position and velocity alone."""
        return Gaussian(self.mean[..., :4], self.covariance[..., :4, :4])


def transposed(matrices: Floats) -> Floats:
    return matrices.swapaxes(-1, -2)


def times(matrices: Floats, vectors: Floats) -> Floats:
    if matrices.size < _FEW_ENTRIES:
        return (matrices @ vectors[..., None])[..., 0]
    return np.einsum("...ij,...j->...i", matrices, vectors)


def outer(vectors: Floats) -> Floats:
    return vectors[..., :, None] * vectors[..., None, :]


def inverted_2x2(matrices: Floats) -> tuple[Floats, Floats]:
    """The inverses and determinants of symmetric positive definite 2 x 2 matrices."""
    diagonal = matrices[..., 0, 0] * matrices[..., 1, 1]
    determinants = np.maximum(diagonal - matrices[..., 0, 1] ** 2, 1e-12 * diagonal)
    return matrices[..., ::-1, ::-1] * _COFACTOR_SIGNS / determinants[..., None, None], determinants


def normal_density(errors: Floats, covariances: Floats) -> Floats:
    """Of errors [..., 2]. It never falls to exactly zero."""
    first, second = errors[..., 0], errors[..., 1]
    of_first, cross, of_second = (
        covariances[..., 0, 0],
        covariances[..., 0, 1],
        covariances[..., 1, 1],
    )
    diagonal = of_first * of_second
    determinants = np.maximum(diagonal - cross**2, 1e-12 * diagonal)
    squared = of_second * first**2 - 2 * cross * first * second + of_first * second**2
    return np.exp(np.minimum(np.abs(squared) / determinants, 400) / -2) / (
        2 * np.pi * np.sqrt(determinants)
    )


def predict(state: Gaussian, motion: Motion, interval_s: float) -> Gaussian:
    """s = T s, P = T P T' + Q."""
    mean, transition, noise = motion.predict(state.mean, interval_s)
    return Gaussian(mean, transition @ state.covariance @ transposed(transition) + noise)


def update_on_fix(prior: Gaussian, fix: Gaussian) -> Gaussian:
    """The paper's Algorithm 1: a measured position and velocity, with Joseph's covariance."""
    size = prior.mean.shape[-1]
    seen = np.eye(4, size)
    innovation_covariance = prior.kinematic.covariance + fix.covariance
    gain = transposed(np.linalg.solve(innovation_covariance, seen @ prior.covariance))
    kept = np.eye(size) - gain @ seen
    carried = kept @ prior.covariance @ transposed(kept)
    return Gaussian(
        prior.mean + times(gain, fix.mean - prior.kinematic.mean),
        np.add(carried, gain @ fix.covariance @ transposed(gain)),
    )


@dataclass(frozen=True)
class Measurements:
    """One bistatic range and range rate for each track and node, in information form.

    A value z with covariance R is kept as R^-1 and R^-1 z. Several paths then simply add, and
    a node without a path has zeros.
    """

    weights: Floats  # [..., node, 2, 2]
    weighted_values: Floats  # [..., node, 2]
    places: Floats  # [..., node, 2, 3]: what bearings say of (x, y), as the columns [R^-1, R^-1 z]

    @classmethod
    def of(cls, values: Floats, covariances: Floats, present: Floats) -> "Measurements":
        weights = inverted_2x2(covariances)[0] * present[..., None, None]
        return cls(weights, times(weights, values), np.zeros((*weights.shape[:-1], 3)))

    def __getitem__(self, tracks: Any) -> "Measurements":
        return Measurements(self.weights[tracks], self.weighted_values[tracks], self.places[tracks])

    def weighted_errors(self, expected: Floats) -> Floats:
        """R^-1 (z - expected)."""
        return self.weighted_values - times(self.weights, expected)


def update_on_paths(
    prior: Gaussian,
    measured: Measurements,
    nodes_m: Floats,
    start: Floats | None = None,
    max_steps: int = 10,
) -> Gaussian:
    """The iterated extended Kalman filter (EKF) step, from `start` or else the prior's mean.

    It is Gauss-Newton on (s - s0)' P^-1 (s - s0) + the sum over nodes of e' R^-1 e.
    """
    mean, places = prior.mean if start is None else start, measured.places.sum(axis=-3)
    prior_information = np.linalg.inv(prior.covariance)
    for _ in range(max_steps):
        expected, jacobian = observe(mean, nodes_m)
        information = prior_information + np.zeros((*mean.shape, 1))
        information[..., :4, :4] += (transposed(jacobian) @ measured.weights @ jacobian).sum(-3)
        information[..., :2, :2] += places[..., :2]
        gradient = times(prior_information, prior.mean - mean)
        gradient[..., :4] += times(transposed(jacobian), measured.weighted_errors(expected)).sum(-2)
        gradient[..., :2] += places[..., 2] - times(places[..., :2], mean[..., :2])
        covariance = np.linalg.inv(information)
        step = times(covariance, gradient)
        mean = mean + step
        if np.all((step * gradient).sum(axis=-1) < _SETTLED):
            break
    return Gaussian(mean, (covariance + transposed(covariance)) / 2)
