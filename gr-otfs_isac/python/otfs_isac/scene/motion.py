"""The correlated random walk, on the state (x, y, vx, vy, mean vx, mean vy).

dv = -velocity_autocorrelation (v - mean) dt + diffusion dW
d mean = mean_velocity_diffusion dW'
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg import expm

from .geometry import Floats


@dataclass(frozen=True)
class RandomWalk:
    velocity_autocorrelation: float
    diffusion: float
    mean_velocity_diffusion: float = 0.0

    def step(self, interval_s: float) -> tuple[Floats, Floats]:
        """The exact transition matrix and process noise covariance."""
        return _discretize(self, round(interval_s, 12))

    def starting_covariance(self, position_m: float, speed_mps: float) -> Floats:
        """For a vehicle known only to these standard deviations, on each axis."""
        wander = speed_mps**2
        if self.velocity_autocorrelation > 0:
            wander = min(wander, self.diffusion**2 / (2 * self.velocity_autocorrelation))
        mean = speed_mps**2
        axis = [[position_m**2, 0, 0], [0, mean + wander, mean], [0, mean, mean]]
        return np.kron(axis, np.eye(2))


@lru_cache(maxsize=64)
def _discretize(walk: RandomWalk, interval_s: float) -> tuple[Floats, Floats]:
    pull = walk.velocity_autocorrelation
    drift = np.array([[0, 1, 0], [0, -pull, pull], [0, 0, 0]])
    density = np.diag([0, walk.diffusion**2, walk.mean_velocity_diffusion**2])
    # Van Loan's exponential overflows on a long step, so take a short one and double it.
    doublings = math.ceil(math.log2(max(pull * interval_s, 1)))
    generator = np.block([[-drift, density], [np.zeros((3, 3)), drift.T]])
    exponential = expm(generator * interval_s / 2**doublings)
    transition = exponential[3:, 3:].T
    noise = transition @ exponential[:3, 3:]
    for _ in range(doublings):
        noise = transition @ noise @ transition.T + noise
        transition = transition @ transition
    return np.kron(transition, np.eye(2)), np.kron((noise + noise.T) / 2, np.eye(2))
