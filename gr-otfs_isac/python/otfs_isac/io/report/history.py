"""What the report shows of a run, kept in bounded memory however long that is."""

import base64
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...fusion import Report, TrackUpdate
from ...fusion.range_tracker import RangeTracks
from ...scenario import Scenario
from ...scene.geometry import Floats, path_units
from ...scene.world import Truth

# The limits keep the data under 10 MB, which a browser draws in seconds.
MAX_FRAMES = 1200
MAX_VALUES = 400_000
MAX_MAPS = 6  # for each node
MAX_MAP_CELLS = 3_000_000  # of all maps together
_MAX_MAP_SIDE = 400  # about the pixels that it is shown on
_MAX_NAMES = 2000  # of true vehicles; the others are shown by number
_SYMBOLS = 512

# Each table's columns. The page gets them after "frame" and "time_s".
_BODY = ("x_m", "y_m", "vx_mps", "vy_mps", "length_m", "width_m", "heading_rad")
_COLUMNS = {
    "tracks": ("track", *_BODY, "latitude_deg", "longitude_deg", "std_m"),
    "ranges": ("track", "node", "range_m", "rate_mps"),
    "truth": ("target", *_BODY),
    "true_paths": ("target", "node", "range_m", "rate_mps"),
    "paths": ("range_m", "rate_mps", "snr_db"),
    "signal": ("level_db", "noise_db", "cfo_hz"),
    "link": ("snr_db", "evm"),
}
_Entry = tuple[str, int]  # a table, and the node whose rows these are, or -1
# A burst's time, and its columns as they came. NumPy takes microseconds for each call, so they are
# stacked and converted only once, for all bursts together.
_Rows = tuple[float, tuple[Any, ...]]


def _text(values: NDArray[Any]) -> str:
    return base64.b64encode(values.tobytes()).decode()


def _size(table: str, rows: int) -> int:
    return (rows + 1) * (len(_COLUMNS[table]) + 3)


def _joined(parts: Sequence[Any]) -> Floats:
    """Arrays, or lists in which None stands for NaN, one after another."""
    if isinstance(parts[0], list):
        return np.array([row for part in parts for row in part], float)
    return np.concatenate(parts, dtype=float)


def _known(values: Floats | None, rows: int, columns: int) -> Floats:
    return np.full((rows, columns), np.nan) if values is None else values


def _pooled(levels_db: NDArray[Any], side: int) -> tuple[NDArray[Any], list[int]]:
    """A map of at most so many cells each way, and how many were merged. Peaks keep their level."""
    factors = [-(-size // side) for size in levels_db.shape]
    for axis, factor in enumerate(factors):
        if factor > 1:
            starts = np.arange(0, levels_db.shape[axis], factor)
            levels_db = np.maximum.reduceat(levels_db, starts, axis)
    return levels_db, factors


class History:
    """Keeps one burst in every `stride` as a frame, and doubles the stride when that is too much.

    Messages may come in any order between the tables and the nodes.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._nodes = {node.name: index for index, node in enumerate(scenario.nodes)}
        self._units = path_units(scenario.waveform)
        self._interval_s = scenario.waveform.burst_interval_s
        self.stride = 1
        self._frames: dict[int, dict[_Entry, _Rows]] = {}
        self._values = 0
        self._targets: dict[str, int] = {}
        self._target_count = 0
        self._maps: dict[int, list[dict[str, Any]]] = {}
        self._map_side = min(
            _MAX_MAP_SIDE, math.isqrt(MAX_MAP_CELLS // (MAX_MAPS * len(self._nodes)))
        )
        self._symbols: dict[int, Any] = {}

    def _slot(self, time_s: float) -> int:
        return round(time_s / self._interval_s) // self.stride

    def _has_room(self, time_s: float, table: str) -> bool:
        return (table, -1) not in self._frames.get(self._slot(time_s), ())

    def _keep(self, time_s: float, table: str, node: int, *columns: Any) -> None:
        """Unless the frame has such rows. Each of `columns` is one column, or several."""
        frame = self._frames.setdefault(self._slot(time_s), {})
        if (table, node) in frame:
            return
        frame[table, node] = time_s, columns
        self._values += _size(table, len(columns[0]))
        while len(self._frames) > MAX_FRAMES or (
            self._values > MAX_VALUES and len(self._frames) > 2
        ):
            self._thin()

    def _thin(self) -> None:
        self.stride *= 2
        frames, self._frames = self._frames, {}
        for slot in sorted(frames, reverse=True):  # so that the earlier of two bursts stays
            self._frames.setdefault(slot // 2, {}).update(frames[slot])
        self._values = sum(
            _size(table, len(columns[0]))
            for frame in self._frames.values()
            for (table, _), (_, columns) in frame.items()
        )
        shown = {
            target
            for frame in self._frames.values()
            if ("truth", -1) in frame
            for target in frame["truth", -1][1][0]
        }
        self._targets = {name: at for name, at in self._targets.items() if at in shown}

    def add_reports(self, reports: Sequence[Report]) -> None:
        for one in reports:
            node, signal = self._nodes[one.node], (one.received_power, one.noise_power)
            self._keep(one.time_s, "paths", node, one.delay_s, one.doppler_hz, one.snr_db)
            self._keep(one.time_s, "signal", node, [(*signal, one.frequency_offset_hz)])

    def add_tracks(self, update: TrackUpdate, places_deg: Floats | None) -> None:
        count = len(update.tracks)
        extents, places_deg = _known(update.extents, count, 3), _known(places_deg, count, 2)
        columns = update.tracks, update.states, extents, places_deg, update.covariances
        self._keep(update.time_s, "tracks", -1, *columns)

    def add_range_tracks(self, found: RangeTracks) -> None:
        self._keep(found.time_s, "ranges", -1, found.tracks, found.nodes, found.states)

    def add_truth(self, truth: Truth) -> None:
        if not self._has_room(truth.time_s, "truth"):
            return
        for name in truth.targets:
            if name not in self._targets:
                self._targets[name] = self._target_count
                self._target_count += 1
        targets, nodes = [self._targets[name] for name in truth.targets], len(self._nodes)
        extents = _known(truth.extents, len(targets), 3)
        self._keep(truth.time_s, "truth", -1, targets, truth.states, extents)
        self._keep(
            *(truth.time_s, "true_paths", -1),
            np.repeat(targets, nodes),
            np.tile(np.arange(nodes), len(targets)),
            truth.delays_s.ravel(),
            truth.dopplers_hz.ravel(),
        )

    def add_link(self, fields: Mapping[str, Any]) -> None:
        """A message from a "link" port."""
        node, time_s = self._nodes[fields["node"]], fields["time_s"]
        if "symbols" in fields:
            self._symbols[node] = fields["symbols"][:_SYMBOLS]
        self._keep(time_s, "link", node, [(fields.get("snr_db"), fields.get("evm"))])

    def add_map(self, axes: Mapping[str, Any], levels_db: Floats) -> None:
        """A message from a "map" port. The maps that stay are spread over the run."""
        if (node := self._nodes.get(axes["node"])) is None:
            return
        levels_db, (rows, columns) = _pooled(levels_db, self._map_side)
        step = self._units * [axes["delay_step_s"], axes["doppler_step_hz"]]
        first = self._units * [axes["first_delay_s"], axes["first_doppler_hz"]]
        maps = self._maps.setdefault(node, [])
        maps.append(
            {
                "time_s": axes["time_s"],
                "first": (first + step * [columns - 1, rows - 1] / 2).tolist(),
                "step": (step * [columns, rows]).tolist(),
                "columns": levels_db.shape[1],
                "half_db": np.clip(np.nan_to_num(2 * levels_db) + 0.5, 0, 255).astype(np.uint8),
            }
        )
        if len(maps) > MAX_MAPS:
            times_s = np.array([one["time_s"] for one in maps])
            del maps[1 + int(np.argmin(times_s[2:] - times_s[:-2]))]

    def _stacked(self, table: str, bursts: Sequence[tuple[Any, ...]]) -> Floats:
        """The rows of all bursts in the units of _COLUMNS."""
        columns = list(map(_joined, zip(*bursts, strict=True)))
        if table == "tracks":
            columns[-1] = np.sqrt(columns[-1][:, 0, 0] + columns[-1][:, 1, 1])
        rows = np.column_stack(columns)
        if table == "signal":
            rows[:, :2] = 10 * np.log10(np.where(rows[:, :2] > 0, rows[:, :2], np.nan))
        elif table in ("paths", "true_paths"):
            first = _COLUMNS[table].index("range_m")
            rows[:, first : first + 2] *= self._units
        return rows

    def _table(self, table: str, kept: Sequence[tuple[int, int, _Rows]]) -> dict[str, Any]:
        """From each frame, node and rows, to little-endian doubles in base64: quick to write."""
        has_node = any(node >= 0 for _, node, _ in kept)
        names = ["frame", "time_s", *["node"] * has_node, *_COLUMNS[table]]
        if not (kept := [one for one in kept if len(one[2][1][0])]):
            return {"columns": names, "values": ""}
        heads = np.array([(frame, time_s, node) for frame, node, (time_s, _) in kept])
        bursts = [columns for _, _, (_, columns) in kept]
        heads = np.repeat(heads[:, : 2 + has_node], [len(one[0]) for one in bursts], axis=0)
        rows = np.hstack([heads, self._stacked(table, bursts)])
        return {"columns": names, "values": _text(rows.astype("<f8"))}

    def plain(self) -> dict[str, Any]:
        """All of it, for JSON."""
        frames = [self._frames[slot] for slot in sorted(self._frames)]
        # A live run's truth also covers the bursts that no node got, so the tracks' time leads.
        leading = [frame.get(("tracks", -1)) or next(iter(frame.values())) for frame in frames]
        tables: dict[str, list[tuple[int, int, _Rows]]] = {table: [] for table in _COLUMNS}
        for index, frame in enumerate(frames):
            for table, node in sorted(frame):
                tables[table].append((index, node, frame[table, node]))
        return {
            "times_s": [time_s for time_s, _ in leading],
            "stride": self.stride,
            "interval_s": self._interval_s,
            "targets": {at: name for name, at in list(self._targets.items())[:_MAX_NAMES]},
            "tables": {table: self._table(table, kept) for table, kept in tables.items()},
            "maps": {
                node: [one | {"half_db": _text(one["half_db"])} for one in maps]
                for node, maps in sorted(self._maps.items())
            },
            "symbols": {
                node: _text(np.asarray(symbols, "<c16"))
                for node, symbols in sorted(self._symbols.items())
            },
        }
