"""A motion model to plug in: the coordinated turn, whose state is x, y, vx, vy and a turn rate."""

import numpy as np
from gnuradio.otfs_isac import Scenario

ACCELERATION_DENSITY = 0.5  # m^2/s^3
TURN_RATE_DENSITY = 0.002  # rad^2/s^3


def turned(states: np.ndarray, interval_s: float) -> np.ndarray:
    x, y, vx, vy, rate = np.moveaxis(states, -1, 0)
    velocity, angle = vx + 1j * vy, rate * interval_s
    chord = velocity * interval_s * np.sinc(angle / (2 * np.pi)) * np.exp(0.5j * angle)
    velocity = velocity * np.exp(1j * angle)
    return np.stack([x + chord.real, y + chord.imag, velocity.real, velocity.imag, rate], -1)


class CoordinatedTurn:
    extra_variances = (0.1,)  # of a new track's turn rate, in (rad/s)^2

    def __init__(self, scenario: Scenario) -> None:
        pass

    def predict(self, states: np.ndarray, interval_s: float) -> tuple:
        later, t = turned(states, interval_s), interval_s
        slopes = (turned(states[:, None] + 1e-5 * np.eye(5), t) - later[:, None]) / 1e-5
        noise = np.diag([0, 0, 0, 0, TURN_RATE_DENSITY * t])
        axis = ACCELERATION_DENSITY * np.array([[t**3 / 3, t**2 / 2], [t**2 / 2, t]])
        noise[:4, :4] = np.kron(axis, np.eye(2))
        return later, slopes.swapaxes(1, 2), noise
