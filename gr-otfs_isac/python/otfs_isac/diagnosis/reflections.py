"""Range tracks that may be no vehicles of their own.

A wall's reflection and a bus's far end come later than the vehicle's nearest echo, at about its
range rate. So does the next car in a queue, and one antenna cannot tell them apart. Such tracks are
therefore kept, and named at the end of a run.
"""

from collections import Counter

import numpy as np

from ..fusion.range_tracker import RangeTracks

_MAX_EXCESS_M = 60.0  # the way to a facade 30 m off and back
_MAX_RATE_GAP_MPS = 3.0  # the two arrive from different angles
_MIN_UPDATES = 4
_MIN_SHARE = 0.75  # of a track's updates; vehicles that only cross share a range rate for fewer
_MAX_NAMED = 12


class Followers:
    """Finds the tracks that mostly follow a nearer one of the same node."""

    def __init__(self) -> None:
        self._updates: Counter[int] = Counter()  # of each track that is shown now
        self._following: Counter[int] = Counter()
        self._count = 0
        self._named: list[int] = []

    def add(self, found: RangeTracks) -> None:
        """One burst's tracks."""
        self._judge(self._updates.keys() - set(found.tracks))
        excess_m, gaps_mps = (found.states[:, None] - found.states).transpose(2, 0, 1)
        follows = (found.nodes[:, None] == found.nodes) & (np.abs(gaps_mps) < _MAX_RATE_GAP_MPS)
        follows &= (excess_m > 0) & (excess_m < _MAX_EXCESS_M)
        self._updates.update(found.tracks)
        self._following.update(np.compress(follows.any(axis=1), found.tracks).tolist())

    def finish(self) -> str | None:
        """What a reader of the tracks should know, if anything."""
        self._judge(set(self._updates))
        if not self._count:
            return None
        named = ", ".join(map(str, sorted(self._named)))
        if more := self._count - len(self._named):
            named += f" and {more} more"
        return (
            f"these range tracks follow a nearer one at about its range rate: {named}. Each may be "
            "the next vehicle, but also a reflection in a wall or the far end of a bus. Only an "
            "array or three nodes can tell"
        )

    def _judge(self, ended: set[int]) -> None:
        for track in sorted(ended):
            updates, following = self._updates.pop(track), self._following.pop(track, 0)
            if following >= max(_MIN_UPDATES, _MIN_SHARE * updates) and track not in self._named:
                self._count += 1
                self._named = [*self._named, track][:_MAX_NAMED]
