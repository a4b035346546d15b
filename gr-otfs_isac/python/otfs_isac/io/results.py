"""Writes the tables, the summary and the pictures of a run."""

import json
import logging
import time
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..diagnosis import Diagnosis, Finding
from ..diagnosis.reflections import Followers
from ..errors import NOTE, logger
from ..fusion import Report, TrackUpdate
from ..fusion.range_tracker import RangeTracks
from ..scenario import Scenario, geodesy
from ..scenario.scene import knows_vehicles
from ..scenario.site import gives_positions
from ..scene.bearings import azimuths
from ..scene.geometry import Floats
from ..scene.world import Truth
from ..wording import counted
from .geojson import DEGREES, write_geojson
from .link_results import LinkWriter
from .picture import EXTENT, draw_map
from .range_picture import draw_ranges
from .report import History, write_report
from .result_folder import SUMMARY_FILE, check_stream, make_room, result_files
from .scores import errors_in
from .status import explained
from .tables import CLOCKS, PATHS, RANGE_TRACKS, TRACKS, TRUE_PATHS, TRUTH, TableWriter
from .track_stream import Destination, TrackStream
from .whole_files import replace_whole

_BEARING = ("bearing_rad", "bearing_std_rad")
_MAX_KEPT_WARNINGS = 100
_NO_DIRECT_PATH_REMEDY = (
    ". Check its antenna, gain and frequency, its file's core:datatype, and its view of the "
    "anchor. Without that view, it needs a shared clock"
)
# Not a warning, since an empty road gives the same reports.
_NOTHING_HEARD = (
    "no node found an echo. If vehicles were there, check that the anchor transmits, the gains and "
    "the frequency, that the reference (tx) and the waveform are what was sent, the clocks' "
    "offsets, and that area_m covers the road"
)


class ResultWriter:
    """Writes rows as they come, and the summary, the map and the report at the end."""

    def __init__(
        self,
        scenario: Scenario,
        folder: Path,
        overwrite: bool,
        report: bool = True,
        stream: Destination | None = None,
    ) -> None:
        self._scenario, self._folder = scenario, folder
        check_stream(scenario, folder, stream)
        self._stream = TrackStream(stream) if stream else None
        self._history = History(scenario) if report else None
        make_room(folder, result_files(scenario), overwrite)
        self.tables = TableWriter(folder)
        self.link = LinkWriter(scenario, folder)
        self._has_extents = scenario.tracker.targets == "extended"
        self._track_columns = (
            TRACKS.columns + EXTENT * self._has_extents + DEGREES * bool(scenario.origin_deg)
        )
        replace(TRACKS, columns=self._track_columns).create(folder)
        if not gives_positions(scenario):
            RANGE_TRACKS.create(folder)
        self._has_bearings = any(node.has_bearings for node in scenario.nodes)
        replace(PATHS, columns=PATHS.columns + _BEARING * self._has_bearings).create(folder)
        if scenario.receiver.sync == "direct_path":
            CLOCKS.create(folder)
        self.updates = 0
        self.is_live = False  # such a run has no other end than to be stopped
        self.is_batched = False  # nobody watches, so messages may wait a moment
        self.has_picture = True
        self.plugins: dict[str, str] = {}  # their names, by role
        self.diagnosis, self._followers = Diagnosis(scenario), Followers()
        self._status: dict[str, dict[str, int]] = {}
        self._skips: Counter[tuple[str, str]] = Counter()
        self.fusion_counts: dict[str, int] = {}
        self._reports = dict.fromkeys((node.name for node in scenario.nodes), 0)
        self._paths = self._track_rows = self._highest_track = self._highest_range_track = 0
        self._variance_sums = np.zeros(4)
        self._walls_m: Floats | None = None  # as last found
        self._truth_time_s: float | None = None
        self._warnings: list[str] = []
        self._notes: list[str] = []
        self._started_s = time.monotonic()
        logger.addFilter(self._note_warning)

    def resume(self) -> None:
        """Notes that the run goes on, if it does so after close()."""
        if self._note_warning not in logger.filters:
            logger.addFilter(self._note_warning)
            logger.warning(
                "the flowgraph went on after lock() or stop(); the bursts in its buffers were lost"
            )

    def _note_warning(self, record: logging.LogRecord) -> bool:
        if len(self._warnings) + len(self._notes) < _MAX_KEPT_WARNINGS:
            kept = self._notes if getattr(record, "is_note", False) else self._warnings
            kept.append(record.getMessage())
        return True

    def add_reports(self, reports: Sequence[Report]) -> None:
        """The reports of one burst."""
        rows = [
            (report.node, *values)
            for report in reports
            for values in zip(
                report.delay_s.tolist(),
                report.doppler_hz.tolist(),
                report.snr_db.tolist(),
                *np.sqrt(report.covariance.diagonal(0, 1, 2).T).tolist(),
                *self._bearings(report),
                strict=True,
            )
        ]
        self.tables.append(PATHS, reports[0].time_s, rows)
        if clocks := [
            (one.node, one.time_offset_s, one.frequency_offset_hz or 0.0)
            for one in reports
            if one.time_offset_s is not None and self._scenario.receiver.sync == "direct_path"
        ]:
            self.tables.append(CLOCKS, reports[0].time_s, clocks)
        self.updates += 1
        self._paths += len(rows)
        for report in reports:
            self._reports[report.node] += 1
        if self._history:
            self._history.add_reports(reports)
        _warn(self.diagnosis.add_reports(reports))

    def _bearings(self, report: Report) -> Sequence[Sequence[float | str]]:
        """The columns of _BEARING, with empty cells for a node that has none."""
        axes, cosines, variances = (
            report.bearing_axis,
            report.bearing_cosine,
            report.bearing_variance,
        )
        node = self._scenario.node_index(report.node) if self._has_bearings else None
        if node is None:
            return []
        is_array = self._scenario.nodes[node].has_bearings
        if not is_array or axes is None or cosines is None or variances is None:
            return [[""] * len(report.delay_s)] * len(_BEARING)
        columns = azimuths(self._scenario, node, report.delay_s, axes, cosines, variances)
        return [column.tolist() for column in columns]

    def add_link(self, fields: Mapping[str, Any]) -> None:
        """A message from a "link" port."""
        self.link.add_burst(fields)
        if self._history:
            self._history.add_link(fields)

    def add_map(self, axes: Mapping[str, Any], levels_db: Floats) -> None:
        """A message from a "map" port."""
        if self._history:
            self._history.add_map(axes, levels_db)

    def add_status(self, source: str, counts: dict[str, int]) -> None:
        self._status.setdefault(source, {}).update(sorted(counts.items()))

    def add_shed(self, node: str, level: float) -> None:
        """Counts a report for which its node had shed effort."""
        counts, key = self._status.setdefault(node, {}), "gated" if level > 1 else "thinned"
        counts[key] = counts.get(key, 0) + 1

    def add_skip(self, node: str, reason: str) -> None:
        self._skips[node, reason] += 1
        self.diagnosis.add_skip(node)

    def add_tracks(self, update: TrackUpdate, ranges: RangeTracks | None = None) -> None:
        """One update, with the nodes' tracks in range where they cannot tell a position."""
        variances = np.diagonal(update.covariances, axis1=1, axis2=2)
        cells = np.hstack([update.states, np.sqrt(variances)])
        if self._has_extents:
            unknown = np.full((len(cells), len(EXTENT)), np.nan)
            cells = np.hstack([cells, unknown if update.extents is None else update.extents])
        places_deg = None
        if origin_deg := self._scenario.origin_deg:
            places_deg = geodesy.degrees(origin_deg, update.states[:, :2])
            cells = np.hstack([cells, places_deg])
        rows = [(track, *row) for track, row in zip(update.tracks, cells.tolist(), strict=True)]
        self.tables.append(TRACKS, update.time_s, rows)
        range_rows = None if ranges is None else self._add_range_tracks(ranges)
        if self._stream:
            tables = {"tracks": _named(self._track_columns, rows)}
            if range_rows is not None:
                tables["range_tracks"] = _named(RANGE_TRACKS.columns, range_rows)
            self._stream.send(update.time_s, **tables)
        if self._history:
            self._history.add_tracks(update, places_deg)
        self._walls_m = update.walls_m
        self._track_rows += len(rows)
        self._highest_track = max([self._highest_track, *update.tracks])
        self._variance_sums += variances.sum(axis=0)
        _warn(self.diagnosis.add_tracks(update))

    def _add_range_tracks(self, found: RangeTracks) -> list[tuple[Any, ...]]:
        cells = np.hstack([found.states, np.sqrt(found.covariances.diagonal(0, 1, 2))]).tolist()
        rows = [
            (self._scenario.nodes[node].name, track, *row)
            for node, track, row in zip(found.nodes, found.tracks, cells, strict=True)
        ]
        self.tables.append(RANGE_TRACKS, found.time_s, rows)
        self._highest_range_track = max([self._highest_range_track, *found.tracks])
        self.diagnosis.has_heard_echoes |= bool(rows)
        if self._has_extents:
            self._followers.add(found)
        if self._history:
            self._history.add_range_tracks(found)
        return rows

    def add_truth(self, truth: Truth) -> None:
        if not knows_vehicles(self._scenario.scene):
            return
        extents = [] if truth.extents is None else [truth.extents]
        blocked = [] if truth.blocked is None else [truth.blocked]
        if self._truth_time_s is None:
            for table, more in (
                (TRUTH, EXTENT * len(extents)),
                (TRUE_PATHS, ("blocked",) * len(blocked)),
            ):
                replace(table, columns=table.columns + more).create(self._folder)
        elif truth.time_s <= self._truth_time_s:
            return  # every node's emulator tells the same truth
        self._truth_time_s = truth.time_s
        if self._history:
            self._history.add_truth(truth)
        states = zip(truth.targets, np.hstack([truth.states, *extents]), strict=True)
        self.tables.append(TRUTH, truth.time_s, [(name, *state) for name, state in states])
        echoes = np.stack([truth.delays_s, truth.dopplers_hz, truth.snrs_db, *blocked], axis=-1)
        rows = [
            (node.name, name, *echoes[target, index])
            for index, node in enumerate(self._scenario.nodes)
            for target, name in enumerate(truth.targets)
        ]
        self.tables.append(TRUE_PATHS, truth.time_s, rows)

    def close(self, complete: bool) -> None:
        """Writes what covers the whole run. `complete` is false if that ended early."""
        _warn(self.diagnosis.finish())
        for line in explained(self._status):
            logger.warning("%s", line)
        for (node, reason), count in sorted(self._skips.items()):
            remedy = _NO_DIRECT_PATH_REMEDY * reason.startswith("no direct path")
            logger.warning(
                "%s: %d bursts were skipped, each because %s", node, count, reason + remedy
            )
        if self.updates and not (self._warnings or self.diagnosis.has_heard_echoes):
            logger.warning(_NOTHING_HEARD, extra=NOTE)
        if followers := self._followers.finish():
            logger.warning(followers, extra=NOTE)
        if self._stream:
            self._stream.close()
        logger.removeFilter(self._note_warning)
        summary = self._summary()
        try:
            if self._scenario.origin_deg:
                write_geojson(self._folder)
            title = _title(summary) + ("" if complete else " (ended early)")
            draw = draw_map if gives_positions(self._scenario) else draw_ranges
            if self.has_picture:
                draw(self._scenario, self._folder, self.updates, "errors" in summary, title)
            if self._history:
                final = summary | {"complete": complete}
                write_report(self._scenario, self._folder, self._history, final, title)
            summary["complete"] = complete
        finally:
            text = json.dumps(summary, indent=2, ensure_ascii=False)
            replace_whole(self._folder / SUMMARY_FILE, f"{text}\n".encode())

    def _summary(self) -> dict[str, Any]:
        stated = np.sqrt(self._variance_sums.reshape(2, 2).sum(axis=1) / max(self._track_rows, 1))
        summary: dict[str, Any] = {
            "format_version": 1,
            "complete": False,  # until the map is written too
            "mode": self._scenario.mode,
            "counts": {
                "updates": self.updates,
                "reports": self._reports,
                "paths": self._paths,
                "tracks": self._highest_track,
                "track_rows": self._track_rows,
                **self.fusion_counts,
            },
            "stated_accuracy": {
                key: float(value) if self._track_rows else None
                for key, value in zip(("position_m", "velocity_mps"), stated, strict=True)
            },
            "nodes": self.diagnosis.nodes(),
            "warnings": sorted(self._warnings),
            "notes": self._notes,
            "timing": {"elapsed_s": round(time.monotonic() - self._started_s, 3)},
        }
        if not gives_positions(self._scenario):
            summary["counts"]["range_tracks"] = self._highest_range_track
        if self.plugins:
            summary["plugins"] = self.plugins
        if self._walls_m is not None:
            summary["walls_m"] = self._walls_m.round(2).tolist()
        if self._status:
            summary["status"] = dict(sorted(self._status.items()))
        if link := self.link.summary():
            summary["link"] = link
        if self._truth_time_s is not None:
            summary["errors"] = errors_in(self._scenario, self._folder)
        return summary


def _warn(findings: Iterable[Finding]) -> None:
    for finding in findings:
        logger.warning("%s", finding)


def _named(columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> list[dict[str, Any]]:
    return [dict(zip(columns, row, strict=True)) for row in rows]


def counted_tracks(counts: dict[str, Any]) -> str:
    """The number of tracks in a summary's counts, with their kind."""
    if "range_tracks" in counts:
        return counted(counts["range_tracks"], "range track")
    return counted(counts["tracks"], "track")


def _title(summary: dict[str, Any]) -> str:
    counts, errors = summary["counts"], summary.get("errors", {})
    title = f"{counted_tracks(counts)} over {counted(counts['updates'], 'burst')}"
    for place, speed in (("position", "velocity"), ("range", "range_rate")):
        if (error_m := errors.get(f"{place}_rmse_m")) is not None:
            title += f": RMSE {error_m:.2g} m and {errors[f'{speed}_rmse_mps']:.2g} m/s"
    return title
