"""Which paths belong to which tracks, and which tracks exist, by loopy belief propagation (BP).

Each path comes from at most one track, and otherwise from clutter. A track that exists gives a
node no path, or a zero-truncated Poisson number of them. With a_e the likelihood ratio of a path
against clutter, times the probability that no other track takes it, a node's evidence for a
track is

    Z = miss + detection (product of (1 + g a_e) - 1) / (exp(g) - 1),

where g is the Poisson mean. As g goes to 0 that is miss + detection (sum of a_e): one path at
most, as for a point.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..scene.geometry import Floats
from .scan import Indices

_MAX_ITERATIONS = 30  # near ties converge slowly, and are doubtful either way
_SETTLED = 0.05  # change of a log message
_MAX_EXPONENT = 600.0  # exp() of more would overflow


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

    def spread_out(self, per_cell: Floats) -> Floats:
        """The entry of an array [track, node, ...] that goes with each pairing."""
        return per_cell.reshape(-1, *per_cell.shape[2:]).take(self.cells, axis=0)


@dataclass(frozen=True)
class Counts:
    """How many paths a track gives a node. Each array is [track, node]."""

    miss: Floats  # probability of none
    detection: Floats
    poisson_mean: Floats


@dataclass(frozen=True)
class Beliefs:
    log_odds: Floats  # [track], that it exists
    evidence: Floats  # [track, node]: Z
    ownership: Floats  # [pairing]: probability that the path is the track's, if the track exists
    availability: Floats  # [pairing]: probability that no other track takes the path
    claims: Floats  # [pairing]: the track's odds of owning the path, were there no rivals for it


def node_evidence(pairings: Pairings, ratios: Floats, counts: Counts) -> Floats:
    """Z [track, node, case] for several cases [pairing, case] of the ratios a_e."""
    terms = np.log1p(pairings.spread_out(counts.poisson_mean)[:, None] * ratios)
    sums = np.minimum(pairings.summed(terms), _MAX_EXPONENT)
    scale = counts.detection / np.expm1(counts.poisson_mean)
    return counts.miss[..., None] + scale[..., None] * np.expm1(sums)


def propagate(
    pairings: Pairings,
    ratios: Floats,
    counts: Counts,
    prior_log_odds: Floats,
    paths: int,
    are_rivals: bool = True,
) -> Beliefs:
    """The marginal probabilities, given each pairing's likelihood ratio against clutter.

    Tracks that are not rivals are each judged as if the others were not there.
    """
    cells = pairings.cells
    scale = counts.detection / np.expm1(counts.poisson_mean)
    own_scale, own_miss = scale.ravel()[cells], counts.miss.ravel()[cells]
    rates = counts.poisson_mean.ravel()[cells] * ratios
    availability = np.ones(len(ratios))
    is_uncontested = not are_rivals or np.bincount(pairings.paths).max(initial=0) < 2
    for left in reversed(range(_MAX_ITERATIONS)):
        terms = np.log1p(rates * availability)
        sums = np.minimum(pairings.summed(terms), _MAX_EXPONENT)
        evidence = counts.miss + scale * np.expm1(sums)
        log_evidence = np.log(evidence)
        log_odds = prior_log_odds + log_evidence.sum(axis=1)
        # The track's message to a path: its weight with that path over its weight without.
        others = np.maximum(sums.ravel()[cells] - terms, 0)
        with_path = rates * own_scale * np.exp(others)
        absent = np.exp(np.minimum(log_evidence - log_odds[:, None], _MAX_EXPONENT)).ravel()[cells]
        messages = with_path / (absent + own_miss + own_scale * np.expm1(others))
        if is_uncontested:
            break
        claims = np.bincount(pairings.paths, messages, paths)
        change = 1 / ((1 + np.maximum(claims[pairings.paths] - messages, 0)) * availability)
        if not left or np.abs(np.log(change)).max(initial=0) < _SETTLED:
            break
        # Half steps, or rivals for the same paths would all give way and return in turn.
        availability = availability * np.sqrt(change)
    ownership = np.minimum(with_path * availability / evidence.ravel()[cells], 1)
    return Beliefs(log_odds, evidence, ownership, availability, messages)
