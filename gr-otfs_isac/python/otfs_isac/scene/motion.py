"""The motion model: the paper's correlated random walk, an integrated Ornstein-Uhlenbeck process.

Its state is (x, y, vx, vy, mean vx, mean vy), in m and m/s. With W and W' Wiener processes:

dv = -velocity_autocorrelation (v - mean) dt + diffusion dW
d mean = mean_velocity_diffusion dW'
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Protocol

import numpy as np
from scipy.linalg import expm

from .geometry import Floats


class Motion(Protocol):
    """What the tracker needs of a model. Its state is x, y, vx, vy and two more of the model's."""

    def predict(self, states: Floats, interval_s: float) -> tuple[Floats, Floats, Floats]:
        """The later states [..., 6], and the Jacobian and process noise, [6, 6] or [..., 6, 6]."""

    def starting_covariance(self, position_m: float, speed_mps: float) -> Floats:
        """The covariance [6, 6] of a vehicle known to these standard deviations, on each axis."""


@dataclass(frozen=True)
class RandomWalk:
    """The same walk on both axes."""

    velocity_autocorrelation: float  # 1/s: the paper's delta
    diffusion: float  # m/s per root second: the paper's psi
    mean_velocity_diffusion: float = 0.0  # m/s per root second

    def step(self, interval_s: float) -> tuple[Floats, Floats]:
        """The exact transition matrix and process noise covariance of an interval, each [6, 6]."""
        return _discretize(self, round(interval_s, 12))

    def predict(self, states: Floats, interval_s: float) -> tuple[Floats, Floats, Floats]:
        transition, noise = self.step(interval_s)
        return states @ transition.T, transition, noise

    def starting_covariance(self, position_m: float, speed_mps: float) -> Floats:
        about_mean = speed_mps**2
        if self.velocity_autocorrelation > 0:
            about_mean = min(about_mean, self.diffusion**2 / (2 * self.velocity_autocorrelation))
        mean = speed_mps**2
        axis = [[position_m**2, 0, 0], [0, mean + about_mean, mean], [0, mean, mean]]
        return np.kron(axis, np.eye(2))


@lru_cache(maxsize=64)
def _discretize(walk: RandomWalk, interval_s: float) -> tuple[Floats, Floats]:
    decay = walk.velocity_autocorrelation
    drift = np.array([[0, 1, 0], [0, -decay, decay], [0, 0, 0]])
    density = np.diag([0, walk.diffusion**2, walk.mean_velocity_diffusion**2])
    # Van Loan's exponential overflows on a long step, so take a short one and double it.
    doublings = math.ceil(math.log2(max(decay * interval_s, 1)))
    generator = np.block([[-drift, density], [np.zeros((3, 3)), drift.T]])
    exponential = expm(generator * interval_s / 2**doublings)
    transition = exponential[3:, 3:].T
    noise = transition @ exponential[:3, 3:]
    for _ in range(doublings):
        noise = transition @ noise @ transition.T + noise
        transition = transition @ transition
    return np.kron(transition, np.eye(2)), np.kron((noise + noise.T) / 2, np.eye(2))
