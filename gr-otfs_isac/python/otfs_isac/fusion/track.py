"""One track's record, and the contest between tracks that want the same paths."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .kalman import Gaussian
from .scan import NO_PATH, Indices, Mask, PathSet


@dataclass(eq=False)
class Track:
    state: Gaussian
    assignment: Indices  # [node], at the latest update, without the paths that it borrows
    paths: PathSet
    score: float  # log-likelihood ratio against its paths being unrelated, until it is confirmed
    identity: int | None = None  # given on confirmation
    full_updates: int = 1  # with paths at three nodes or more
    missed_updates: int = 0  # in a row
    two_node_updates: int = 0  # in a row, while a third node reported and heard nothing
    blind_nodes: int = 0  # at which its echo is too slow to be seen in the clutter
    held_since_s: float | None = None  # since when only that explains its silence
    state_on_fixes: Gaussian | None = None

    @property
    def support(self) -> int:
        return np.count_nonzero(self.paths.heard)

    @property
    def own_paths(self) -> int:
        return np.count_nonzero(self.assignment != NO_PATH)


def stacked_states(tracks: Sequence[Track]) -> Gaussian:
    return Gaussian(
        np.array([track.state.mean for track in tracks]).reshape(-1, 6),
        np.array([track.state.covariance for track in tracks]).reshape(-1, 6, 6),
    )


def stacked_assignments(tracks: Sequence[Track], nodes: int) -> Indices:
    return np.array([track.assignment for track in tracks], np.intp).reshape(-1, nodes)


def common_paths(first: Indices, second: Indices) -> Mask:
    """Whether two tracks hold the same path at each node: [first, second, node]."""
    return (first[:, None] == second) & (second != NO_PATH)


def without_duplicates(tracks: Sequence[Track], most: int) -> list[Track]:
    """The oldest, then likeliest, of each group with the same paths; at most so many in all."""
    best: dict[bytes, Track] = {}
    for track in sorted(tracks, key=lambda one: (-one.full_updates, -one.score)):
        best.setdefault(track.assignment.tobytes(), track)
    return list(best.values())[:most]


def best_compatible(tracks: Sequence[Track]) -> list[Track]:
    """Tracks that share no path, chosen for a high total score.

    A ghost takes its paths from several real vehicles, so it has more rivals than any of them.
    Each round picks the track with the largest share of its own and its rivals' scores.
    """
    if not tracks:
        return []
    assignments = stacked_assignments(tracks, len(tracks[0].assignment))
    rivals = common_paths(assignments, assignments).any(axis=2)
    weights = np.maximum([track.score for track in tracks], 1.0)
    chosen = []
    while weights.any():
        winner = int(np.argmax(weights / np.maximum(rivals @ weights, 1.0)))
        chosen.append(winner)
        weights[rivals[winner]] = 0
    return [tracks[index] for index in sorted(chosen)]
