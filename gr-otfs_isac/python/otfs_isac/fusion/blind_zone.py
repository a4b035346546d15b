"""What a node's silence means where dense clutter hides slow echoes."""

import numpy as np

from ..scene.geometry import Floats
from .association import expected_paths
from .kalman import Gaussian, update_on_paths
from .scan import Mask, PathSet, Scan

_UNKNOWN_LENGTH_M = 1e4


def hidden_echoes(tracks: Gaussian, heard: Mask, scan: Scan, nodes_m: Floats) -> Mask:
    """Where a track's echo [track, node] is missing, and may well be too slow to be seen."""
    expected = expected_paths(tracks, nodes_m)
    doubt = np.minimum(2 * np.sqrt(expected.covariance[..., 1, 1]), scan.blind_rates)
    return ~heard & (np.abs(expected.mean[..., 1]) < scan.blind_rates + doubt)


def slowed(tracks: Gaussian, hidden: Mask, scan: Scan, nodes_m: Floats) -> Gaussian:
    """Takes each hidden echo as a rate near zero, so that a stopped vehicle stays in its place."""
    values = expected_paths(tracks, nodes_m).mean * [1, 0]
    covariances = np.zeros((*hidden.shape, 2, 2))
    covariances[..., 0, 0] = _UNKNOWN_LENGTH_M**2
    covariances[..., 1, 1] = np.where(hidden, scan.blind_rates / 2, 1) ** 2
    return update_on_paths(tracks, PathSet(values, covariances, hidden), nodes_m).posterior
