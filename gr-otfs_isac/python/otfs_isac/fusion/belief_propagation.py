"""Which paths belong to which tracks, and which tracks exist, by loopy belief propagation (BP).

The method is described in `lib/tracking/belief_propagation`.
"""

import math
from dataclasses import dataclass

import numpy as np

from .. import _native
from ..scene.geometry import Floats
from .scan import Indices


@dataclass(frozen=True)
class Pairings:
    """The pairs of a track and a path that lie within a gate."""

    tracks: Indices
    paths: Indices
    cells: Indices  # the index of the track and the path's node, in a flattened [track, node]
    shape: tuple[int, int]  # tracks, nodes

    def summed(self, per_pairing: Floats) -> Floats:
        """Sums over the paths of each track at each node: [track, node, ...]."""
        size, trailing = self.shape[0] * self.shape[1], per_pairing.shape[1:]
        if not trailing:
            sums = np.bincount(self.cells, per_pairing, size)
            return sums.astype(float, copy=False).reshape(self.shape)
        width = math.prod(trailing)
        columns = (self.cells[:, None] * width + np.arange(width)).ravel()
        sums = np.bincount(columns, per_pairing.ravel(), size * width)
        return sums.astype(float, copy=False).reshape(*self.shape, *trailing)


@dataclass(frozen=True)
class Counts:
    """How many paths a track gives a node. Each array is [track, node]."""

    miss: Floats  # probability of none
    detection: Floats
    poisson_mean: Floats


@dataclass(frozen=True)
class Beliefs:
    log_odds: Floats  # [track], that it exists
    evidence: Floats  # [track, node]: likelihood ratio of the node's report, for the track
    ownership: Floats  # [pairing]: probability that the path is the track's, if the track exists


def propagate(
    pairings: Pairings, ratios: Floats, counts: Counts, prior_log_odds: Floats, paths: int
) -> Beliefs:
    """The marginal probabilities, given each pairing's likelihood ratio against clutter."""
    log_odds, evidence, ownership = _native.propagate_beliefs(
        pairings.cells, pairings.paths, ratios, counts, prior_log_odds, paths
    )
    return Beliefs(log_odds, evidence.reshape(pairings.shape), ownership)
