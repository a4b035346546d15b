"""Errors of the tracks in bistatic range and range rate, against a simulation's truth."""

import math
from collections import Counter

import numpy as np

from ..scenario import Scenario
from ..scene.geometry import Floats, path_units
from ..scene.trajectories import MOVING_MPS
from ..scene.world import Truth
from .range_tracker import RangeTracks
from .scoring import MATCH_DISTANCE_M, SETTLING_UPDATES, match

_MATCH_RATE_MPS = 10.0  # 5 m/s along the line of sight
_KEYS = "range_rmse_m", "range_rate_rmse_mps"


class RangeScore:
    """Counts each vehicle at each node, from its fourth update in that node's view on.

    It is out of view while it is outside the area or blocked, and with `reject_static` while its
    range rate is that of standing still. It may then have a track or none.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._in_view: Counter[tuple[int, str]] = Counter()  # updates in a row
        self._last_tracks: dict[tuple[int, str], int] = {}
        self._squares, self._updates = np.zeros(2), 0
        self._counts = Counter(
            vehicle_updates=0, missed=0, false=0, identity_switches=0, out_of_view=0
        )

    def add(self, truth: Truth, found: RangeTracks) -> None:
        """One burst."""
        scenario, places_m = self._scenario, truth.states[:, :2]
        true = np.stack([truth.delays_s, truth.dopplers_hz], -1) * path_units(scenario.waveform)
        low_m, high_m = np.reshape(scenario.area_m, (2, 2))
        in_view = ((low_m <= places_m) & (places_m <= high_m)).all(axis=1, keepdims=True)
        in_view = in_view & (np.abs(true[..., 1]) >= MOVING_MPS * scenario.receiver.reject_static)
        if truth.blocked is not None:
            in_view &= ~truth.blocked
        self._counts["out_of_view"] += int((~in_view).sum())
        seen = ((int(node), truth.targets[target]) for target, node in np.argwhere(in_view))
        self._in_view = Counter({key: self._in_view[key] + 1 for key in seen})
        self._updates += 1
        longest_m = 0.0 if truth.extents is None else truth.extents[:, 0].max(initial=0)
        gate = np.array([MATCH_DISTANCE_M + longest_m, _MATCH_RATE_MPS])
        for node in range(len(scenario.nodes)):
            own = np.flatnonzero(found.nodes == node)
            rows, columns = match(true[:, node] / gate, found.states[own] / gate, limit=1)
            self._counts["false"] += len(own) - len(rows)
            pairs = dict(zip(rows, own[columns], strict=True))
            for target, name in enumerate(truth.targets):
                if self._in_view[node, name] <= SETTLING_UPDATES:
                    continue
                self._counts["vehicle_updates"] += 1
                if (row := pairs.get(target)) is None:
                    self._counts["missed"] += 1
                else:
                    errors = found.states[row] - true[target, node]
                    self._add_match((node, name), found.tracks[row], errors)

    def _add_match(self, vehicle: tuple[int, str], track: int, errors: Floats) -> None:
        self._counts["identity_switches"] += self._last_tracks.get(vehicle, track) != track
        self._last_tracks[vehicle] = track
        self._squares += errors**2

    def ratios(self) -> dict[str, tuple[float, float]]:
        """Each figure, or an error's square, as a sum and a count that add over several runs."""
        counts = self._counts
        matched = counts["vehicle_updates"] - counts["missed"]
        return {
            **{key: (total, matched) for key, total in zip(_KEYS, self._squares, strict=True)},
            "missed_share": (counts["missed"], counts["vehicle_updates"]),
            "false_tracks": (counts["false"], self._updates),
        }

    def figures(self) -> dict[str, float | None]:
        """Root mean squares and counts, by their keys in summary.json."""
        sums = {key: self.ratios()[key] for key in _KEYS}
        roots = {key: math.sqrt(total / n) if n else None for key, (total, n) in sums.items()}
        return {**roots, **self._counts}
