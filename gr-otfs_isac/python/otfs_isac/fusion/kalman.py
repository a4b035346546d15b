"""Kalman steps on any number of tracks at once. Leading axes count the tracks."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..scene.geometry import Floats, observe
from ..scene.motion import RandomWalk
from .scan import PathSet

_MAX_ITERATIONS = 10
_SETTLED = 1e-6  # squared step, in standard deviations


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
    return (matrices @ vectors[..., None])[..., 0]


def predict(state: Gaussian, walk: RandomWalk, interval_s: float) -> Gaussian:
    """s = T s, P = T P T' + Q."""
    transition, noise = walk.step(interval_s)
    return Gaussian(state.mean @ transition.T, transition @ state.covariance @ transition.T + noise)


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
class PathUpdate:
    posterior: Gaussian
    chi_square: Floats
    log_likelihood: Floats  # of the paths, given the prior


def update_on_paths(prior: Gaussian, paths: PathSet, nodes_m: Floats) -> PathUpdate:
    """The iterated Kalman step: Gauss-Newton on (s - s0)' P^-1 (s - s0) + sum of e' R^-1 e."""
    weights = paths.weights
    prior_information = np.linalg.inv(prior.covariance)
    mean = prior.mean
    for _ in range(_MAX_ITERATIONS):
        expected, slopes = observe(mean, nodes_m)
        weighted = transposed(slopes) @ weights
        information = prior_information.copy()
        information[..., :4, :4] += (weighted @ slopes).sum(axis=-3)
        pull = times(prior_information, prior.mean - mean)
        pull[..., :4] += times(weighted, paths.values - expected).sum(axis=-2)
        covariance = np.linalg.inv(information)
        step = times(covariance, pull)
        mean = mean + step
        if np.all((step * pull).sum(axis=-1) < _SETTLED):
            break
    errors, moved = paths.values - observe(mean, nodes_m)[0], mean - prior.mean
    chi_square = (errors * times(weights, errors)).sum(axis=(-1, -2))
    chi_square += (moved * times(prior_information, moved)).sum(axis=-1)
    log_volume = (np.linalg.slogdet(2 * np.pi * paths.covariances)[1] * paths.heard).sum(axis=-1)
    log_volume += np.linalg.slogdet(information)[1] - np.linalg.slogdet(prior_information)[1]
    posterior = Gaussian(mean, (covariance + transposed(covariance)) / 2)
    return PathUpdate(posterior, chi_square, -(chi_square + log_volume) / 2)
