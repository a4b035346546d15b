"""Estimates each body's heading and length."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..scene.geometry import Floats
from .bodies import Bodies
from .tracks import Tracks

_HEADING_SPEED_MPS = 2.0  # below this the velocity's direction is mostly noise
_LENGTH_MEMORY = 0.98  # of the evidence, each update: lets a track recover from a wrong length
_MAX_LENGTH_EVIDENCE = 20.0  # against any length, for the same reason


def turned(tracks: Tracks) -> Tracks:
    """With headings that follow the velocity, and stay as they are while a vehicle stands."""
    velocities_mps = tracks.mean[:, 2:4] @ [1, 1j]
    pull = velocities_mps * np.abs(velocities_mps) ** 3 / _HEADING_SPEED_MPS**4
    return replace(tracks, heading_rad=np.angle(pull + np.exp(1j * tracks.heading_rad)))


def sized(tracks: Tracks, bodies: Bodies, log_likelihood: Callable[[Floats], Floats]) -> Tracks:
    """With one more update's evidence on the length.

    `log_likelihood` takes lengths in metres, and gives [track, length].
    """
    prior = bodies.length_priors.sum(axis=0)
    evidence = _LENGTH_MEMORY * np.log(tracks.length_belief / prior)
    evidence += bodies.independent_share * log_likelihood(bodies.lengths_m)
    evidence -= evidence.max(axis=1, keepdims=True)
    belief = prior * np.exp(np.maximum(evidence, -_MAX_LENGTH_EVIDENCE))
    return replace(tracks, length_belief=belief / belief.sum(axis=1, keepdims=True))
