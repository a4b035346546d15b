"""Gathers the nodes' reports into updates, in the order of their time."""

import math
from collections.abc import Sequence

from ..errors import InputError
from .report import Report

_MAX_OPEN_UPDATES = 4096


class Collator:
    """An update closes when every node has reported it, passed it or ended.

    With a `max_delay_s` it also closes once any node is further ahead than that. A report of a
    closed update is late: it is counted and dropped.
    """

    def __init__(
        self, nodes: Sequence[str], sample_rate_hz: float, max_delay_s: float | None = None
    ) -> None:
        self._sample_rate_hz = sample_rate_hz
        self._max_delay_samples = math.inf if max_delay_s is None else max_delay_s * sample_rate_hz
        self._reached = dict.fromkeys(nodes, -math.inf)
        self._ended: set[str] = set()
        self._open: dict[int, dict[str, Report]] = {}
        self._closed = self._newest = -math.inf
        self.late_reports = 0
        self.missing_reports = 0

    def add(self, report: Report) -> list[list[Report]]:
        """The updates that this report closes, each with its reports in the nodes' order."""
        sample = self.sample_of(report.time_s)
        self._advance(report.node, sample)
        self._newest = max(self._newest, sample)
        if sample <= self._closed:
            self.late_reports += 1
        else:
            self._open.setdefault(sample, {})[report.node] = report
        return self._close_ready()

    def reach(self, node: str, sample: int) -> list[list[Report]]:
        """Notes that a node has nothing more to say of the bursts up to this sample."""
        self._advance(node, sample)
        return self._close_ready()

    def sample_of(self, time_s: float) -> int:
        if not abs(time_s) < 1e12:
            raise InputError(f"time_s = {time_s}: must be a number, below 1e12 in size")
        return round(time_s * self._sample_rate_hz)

    def awaited(self, sample: int) -> set[str]:
        """The nodes that may still report this burst."""
        if sample <= self._closed:
            return set()
        return {node for node, reached in self._reached.items() if reached < sample} - self._ended

    def reports_of(self, sample: int) -> list[Report]:
        """Those that have come for a burst that is still open."""
        return list(self._open.get(sample, {}).values())

    def end(self, node: str) -> list[list[Report]]:
        """Stops waiting for a node, until it reports again."""
        self._check_node(node)
        self._ended.add(node)
        return self._close_ready()

    def flush(self) -> list[list[Report]]:
        return [self._close(sample) for sample in sorted(self._open)]

    def _advance(self, node: str, sample: int) -> None:
        self._check_node(node)
        self._ended.discard(node)
        self._reached[node] = max(self._reached[node], sample)

    def _check_node(self, node: str) -> None:
        if node not in self._reached:
            raise InputError(f"report of {node!r}: the nodes are {', '.join(self._reached)}")

    def _close_ready(self) -> list[list[Report]]:
        awaited = (sample for node, sample in self._reached.items() if node not in self._ended)
        slowest = min(awaited, default=math.inf)
        closed = []
        while self._open:
            oldest = min(self._open)
            overdue = self._newest - oldest > self._max_delay_samples + 0.5
            if oldest > slowest and not overdue and len(self._open) <= _MAX_OPEN_UPDATES:
                break
            closed.append(self._close(oldest))
        return closed

    def _close(self, sample: int) -> list[Report]:
        reports = self._open.pop(sample)
        self._closed = sample
        self.missing_reports += len(self._reached) - len(reports)
        return [reports[node] for node in self._reached if node in reports]
