"""Kalman steps on any number of tracks at once. Leading axes count the tracks."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..scene.geometry import Floats, observe
from ..scene.motion import RandomWalk
from .scan import PathSet

_MAX_ITERATIONS = 10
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
    """A posterior, and on demand how well its paths fit."""

    posterior: Gaussian
    prior: Gaussian
    paths: PathSet
    nodes_m: Floats

    @cached_property
    def chi_square(self) -> Floats:
        errors = self.paths.values - observe(self.posterior.mean, self.nodes_m)[0]
        moved = self.posterior.mean - self.prior.mean
        of_prior = (moved * times(np.linalg.inv(self.prior.covariance), moved)).sum(axis=-1)
        return (errors * times(self.paths.weights, errors)).sum(axis=(-1, -2)) + of_prior

    @property
    def log_likelihood(self) -> Floats:
        """Of the paths, given the prior."""
        of_paths, before, after = (
            np.linalg.slogdet(one)[1]
            for one in (
                2 * np.pi * self.paths.covariances,
                self.prior.covariance,
                self.posterior.covariance,
            )
        )
        return -(self.chi_square + (of_paths * self.paths.heard).sum(axis=-1) + before - after) / 2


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
    return PathUpdate(
        Gaussian(mean, (covariance + transposed(covariance)) / 2), prior, paths, nodes_m
    )
