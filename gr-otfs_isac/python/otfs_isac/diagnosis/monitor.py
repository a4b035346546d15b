"""Follows a run, and judges its nodes window by window."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from ..fusion import Report, TrackUpdate
from ..scenario import Scenario
from . import arrays, bearings, closure, direct_path, front_end, range_rate, site_fault, track_fit
from .window import Burst, Figures, Finding, Window, median

_WINDOW_BURSTS = 64  # enough echoes for every check, and some seconds of a live run
_MAX_TRACK_LAG_BURSTS = 64  # message queues are no longer, so there is then no fusion
_MAX_SEARCHES = 3  # for the cause of a poor closure, since each takes seconds
# Below these, a search is worth its time. Most sound emulated and ray-traced sites are above them.
_MIN_POINT_CLOSURE, _MIN_EXTENDED_CLOSURE, _MIN_EXTENDED_SHARE = 0.3, 0.1, 0.55
_MAX_SKIPS = 0.1  # for each report; traffic may block a direct path now and then
_CURRENT_BURSTS = 24  # for a display, which should follow a change of gain

FIGURES = (
    "received_power_db",
    "noise_power_db",
    "interference_power_db",
    "clipped_share",
    "distortion_db",
    "direct_snr_db",
    "direct_offset_m",
    "doppler_agreement",
    "closure",
    "used_share",
    "range_residual_m",
    "rate_residual_mps",
    "range_bias_m",
    "range_bias_std_m",
)


class Diagnosis:
    """Takes a run's reports and tracks, in any order between the two, and gives findings.

    `add_reports`, `add_tracks` and `finish` return the findings that are new.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._names = [node.name for node in scenario.nodes]
        self._reported: deque[Burst] = deque()  # these wait for their tracks
        self._tracked: deque[TrackUpdate] = deque(maxlen=4 * _MAX_TRACK_LAG_BURSTS)
        self._has_fusion = True
        self.has_heard_echoes = False  # more often than false alarms would explain
        self._window: deque[Burst] = deque(maxlen=_WINDOW_BURSTS)
        self._unjudged = self._searches = 0
        self._counts = [{"reports": 0, "paths": 0, "skipped": 0} for _ in self._names]
        self._figures: list[Figures] = [dict.fromkeys(FIGURES) for _ in self._names]
        self._causes: dict[str, list[str]] = {name: [] for name in self._names}

    def add_reports(self, reports: Sequence[Report]) -> list[Finding]:
        """The reports of one burst."""
        by_name = {report.node: report for report in reports}
        self._reported.append(Burst(reports[0].time_s, [*map(by_name.get, self._names)], None))
        for report in reports:
            counts = self._counts[self._names.index(report.node)]
            counts["reports"] += 1
            counts["paths"] += len(report.delay_s)
        self._has_fusion &= len(self._reported) <= _MAX_TRACK_LAG_BURSTS
        return self._pair()

    def add_skip(self, node: str) -> None:
        """Counts a burst that a node received but could not use."""
        if node in self._names:
            self._counts[self._names.index(node)]["skipped"] += 1

    def add_tracks(self, update: TrackUpdate) -> list[Finding]:
        self._tracked.append(update)
        self._has_fusion = True
        self.has_heard_echoes |= bool(update.tracks)
        return self._pair()

    def finish(self) -> list[Finding]:
        """Judges the last bursts."""
        self._has_fusion = False
        return self._pair() + (self._judge() if self._unjudged else [])

    def nodes(self) -> dict[str, dict[str, Any]]:
        """For each node its counts, the newest value of each figure, and the causes found."""
        nodes = {}
        for name, counts, figures in zip(self._names, self._counts, self._figures, strict=True):
            skips = ["skipped bursts"] * (counts["skipped"] > _MAX_SKIPS * counts["reports"])
            nodes[name] = {**counts, **figures, "findings": skips + self._causes[name]}
        return nodes

    def current(self) -> dict[str, dict[str, Any]]:
        """Like `nodes`, with the quick figures of the newest bursts. It changes nothing."""
        nodes = self.nodes()
        if self._window:
            window = Window(self._scenario, list(self._window)[-_CURRENT_BURSTS:])
            figures: list[Figures] = [{} for _ in self._names]
            track_fit.measure(window, figures)
            found = list(front_end.check(window, figures))
            for (name, node), fresh in zip(nodes.items(), figures, strict=True):
                causes = (one.cause for one in found if name in one.nodes)
                node |= fresh | {"findings": list(dict.fromkeys([*node["findings"], *causes]))}
        return nodes

    def _pair(self) -> list[Finding]:
        """Moves each burst whose tracks have come, or never will, into the window."""
        found, half_sample_s = [], 0.5 / self._scenario.waveform.sample_rate_hz
        while self._reported and (self._tracked or not self._has_fusion):
            ahead_s = self._tracked[0].time_s - self._reported[0].time_s if self._tracked else 1
            if ahead_s < -half_sample_s:
                self._tracked.popleft()
                continue
            tracks = self._tracked.popleft() if ahead_s <= half_sample_s else None
            self._window.append(replace(self._reported.popleft(), tracks=tracks))
            self._unjudged += 1
            if self._unjudged == _WINDOW_BURSTS:
                found += self._judge()
        return found

    def _judge(self) -> list[Finding]:
        self._unjudged = 0
        figures: list[Figures] = [{} for _ in self._names]
        window = Window(self._scenario, self._window)
        found = list(self._checks(window, figures))
        self.has_heard_echoes |= any(one.are_heard() for one in window.echoes)
        for kept, fresh in zip(self._figures, figures, strict=True):
            kept |= {key: value for key, value in fresh.items() if value is not None}
        # Nodes with the very same trouble share a line.
        news: dict[tuple[str, str], list[str]] = {}
        for one in found:
            if untold := [name for name in one.nodes if one.cause not in self._causes[name]]:
                news.setdefault((one.cause, one.text), []).extend(one.nodes)
                for name in untold:
                    self._causes[name].append(one.cause)
        return [Finding(cause, tuple(nodes), text) for (cause, text), nodes in news.items()]

    def _checks(self, window: Window, figures: list[Figures]) -> Iterator[Finding]:
        """From the antenna to the tracks. After a finding, the later checks keep quiet."""
        track_fit.measure(window, figures)
        closure.measure(window, figures)
        direct_path.measure(window, figures)
        causes = [*front_end.check(window, figures), *direct_path.check_removed(window)]
        causes += arrays.check(window, figures)
        causes += range_rate.check(window, figures)
        causes = causes or list(bearings.check(window))
        if not (causes or any(self._causes.values())):
            is_troubled = track_fit.is_troubled(window, figures)
            causes += direct_path.check_timing(window, figures, is_troubled)
            is_unsearched = any(one.cause == "outside the search" for one in causes)
            if (
                not is_unsearched
                and self._searches < _MAX_SEARCHES
                and _fits_poorly(window, figures)
            ):
                self._searches += 1
                causes += site_fault.check(window)
            causes = causes or list(track_fit.check_unexplained(window, figures))
        yield from causes
        yield from track_fit.check_geometry(window)


def _fits_poorly(window: Window, figures: list[Figures]) -> bool:
    """Whether to search for a fault of the site."""
    closures = [value for own in figures if (value := own["closure"]) is not None]
    if not closures:
        return False
    if track_fit.is_troubled(window, figures):
        return True
    if not window.is_extended:
        return min(closures) < _MIN_POINT_CLOSURE
    share = median(own["used_share"] for own in figures) or 0
    return min(closures) < _MIN_EXTENDED_CLOSURE and share < _MIN_EXTENDED_SHARE
