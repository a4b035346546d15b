"""What the known vehicles say of a new one: near each other, most drive along the same road.

In dense traffic many pairings of paths fit a state, but a ghost's velocity points anywhere.
"""

import numpy as np

from ..scene.geometry import Floats
from .tracks import Tracks

_FOLLOWING_SHARE = 0.7  # of new vehicles; the others are on a road that no track has shown yet
_NEIGHBOURHOOD_M = 40.0
_ACROSS_MPS, _ACROSS_PER_SPEED = 0.3, 0.06  # lane changes and bends
_MIN_SPEED_MPS = 1.0  # for a track to show a direction


def flow_log_ratio(newborn: Tracks, known: Tracks, prior_deviation_mps: float) -> Floats:
    """How much likelier each newborn's velocity is beside the known tracks than by the prior."""
    places_m, velocities_mps = np.ascontiguousarray(newborn.mean[:, :4]).view(complex).T
    known_m, known_mps = np.ascontiguousarray(known.mean[:, :4]).view(complex).T
    weights = np.exp(-((np.abs(places_m[:, None] - known_m) / _NEIGHBOURHOOD_M) ** 2) / 2)
    weights *= np.abs(known_mps) > _MIN_SPEED_MPS
    weights /= np.maximum(weights.sum(axis=1, keepdims=True), 1)
    across_mps = (velocities_mps[:, None] * np.exp(-1j * np.angle(known_mps))).imag
    variances = (_ACROSS_MPS + _ACROSS_PER_SPEED * np.abs(velocities_mps)) ** 2
    variances = (variances + newborn.covariance[:, 2, 2] + newborn.covariance[:, 3, 3])[:, None]
    ratios = prior_deviation_mps / np.sqrt(variances) * np.exp(-(across_mps**2) / (2 * variances))
    return np.log1p(_FOLLOWING_SHARE * (weights * (ratios - 1)).sum(axis=1))
