import itertools
import math

import numpy as np
import pytest
from gnuradio.otfs_isac.fusion.belief_propagation import Counts, Pairings, propagate
from scipy.special import expit

# (track, path, the path's node). The graph is a tree, on which belief propagation is exact.
TREE = np.array([(0, 0, 0), (0, 1, 0), (0, 3, 1), (1, 1, 0), (1, 2, 0), (1, 4, 1), (2, 4, 1)])


def by_enumeration(ratios, counts, log_odds):
    """Sums over every way to give the paths away, and every set of tracks that exist."""
    existing, owning, total = np.zeros(3), np.zeros(len(TREE)), 0.0
    for exists, used in itertools.product(
        itertools.product([0, 1], repeat=3), itertools.product([False, True], repeat=len(TREE))
    ):
        tracks, paths, nodes = TREE[list(used)].T
        if len(set(paths)) < len(paths) or not all(exists[track] for track in tracks):
            continue
        weight = math.exp(log_odds @ exists) * ratios[list(used)].prod()
        for track, node in itertools.product(np.flatnonzero(exists), range(2)):
            count, mean = (
                np.sum((tracks == track) & (nodes == node)),
                counts.poisson_mean[track, node],
            )
            heard = counts.detection[track, node] * mean**count / math.expm1(mean)
            weight *= heard if count else counts.miss[track, node]
        existing, owning = existing + weight * np.array(exists), owning + weight * np.array(used)
        total += weight
    return existing / total, owning / total


@pytest.mark.parametrize("poisson_mean", [1e-30, 2.0])
@pytest.mark.parametrize("seed", range(3))
def test_marginals_agree_with_an_enumeration(seed, poisson_mean):
    rng = np.random.default_rng(seed)
    ratios, log_odds = np.exp(rng.normal(1, 2, len(TREE))), rng.normal(0, 2, 3)
    detection = rng.uniform(0.3, 0.95, (3, 2))
    counts = Counts(1 - detection, detection, np.full((3, 2), poisson_mean))
    tracks, paths, nodes = TREE.T
    beliefs = propagate(
        Pairings(tracks, paths, 2 * tracks + nodes, (3, 2)), ratios, counts, log_odds, 5
    )
    existing, owning = by_enumeration(ratios, counts, log_odds)
    np.testing.assert_allclose(expit(beliefs.log_odds), existing, atol=0.02)
    np.testing.assert_allclose(
        beliefs.ownership * expit(beliefs.log_odds)[tracks], owning, atol=0.02
    )
