"""Gathers the nodes' reports into updates, in the order of their time.

An update closes when every node has reported it, passed it or ended. With a `max_delay_s` it also
closes once two nodes are further ahead than that, or one node has gone on alone for that long. A
report of a closed update is late: it is counted and dropped.

Closing an update that is wrongly dated in the future would make every later report late. So when
one node's time leaps ahead, nothing beyond the leap closes until another node gets there too, or
until the node goes on from there and no other is left to disagree. If the node comes back instead,
what it reported beyond the leap is dropped.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from ..errors import InputError
from .report import Report

_MAX_OPEN_UPDATES = 4096  # bounds the memory while a node is silent; 400 s at 10 bursts a second
_LEAP_INTERVALS = 2.5  # so that one missing burst is not yet a leap


@dataclass
class _Progress:
    """How far one node has come, in samples."""

    latest: float = -math.inf
    has_ended: bool = False
    leaps: list[tuple[float, int]] = field(default_factory=list)  # unconfirmed: from and to
    is_report: bool = False  # whether `latest` is the time of a report

    @property
    def confirmed(self) -> float:
        return self.leaps[0][0] if self.leaps else self.latest

    @property
    def reached(self) -> float:
        """The node is not awaited up to here. One report beyond a leap does not yet count."""
        if self.leaps and self.is_report and self.latest == self.leaps[-1][1]:
            return self.leaps[-1][0]
        return self.latest


class Collator:
    """Takes reports in any order, and returns each burst's reports together, oldest first.

    Attributes:
        late_reports: Dropped because their update had closed.
        misdated_reports: Dropped because they were dated far ahead of all others.
        missing_reports: That closed updates lacked.
    """

    def __init__(
        self, nodes: Sequence[str], sample_rate_hz: float, max_delay_s: float | None = None
    ) -> None:
        self._sample_rate_hz = sample_rate_hz
        self._max_delay_samples = math.inf if max_delay_s is None else max_delay_s * sample_rate_hz
        self._nodes = {node: _Progress() for node in nodes}
        self._open: dict[int, dict[str, Report]] = {}
        self._closed = -math.inf
        self._interval_samples = math.inf  # the shortest between two updates so far
        self._speaker: _Progress | None = None  # the node of the last message
        self._alone_since = -math.inf  # its time when no other had spoken after it
        self.late_reports = 0
        self.misdated_reports = 0
        self.missing_reports = 0

    def add(self, report: Report) -> list[list[Report]]:
        """The updates that this report closes, each with its reports in the nodes' order."""
        sample = self.sample_of(report.time_s)
        self._advance(report.node, sample, is_report=True)
        if sample <= self._closed:
            self.late_reports += 1
        else:
            self._open.setdefault(sample, {})[report.node] = report
        return self._close_ready()

    def reach(self, node: str, sample: int) -> list[list[Report]]:
        """Notes that a node has nothing more to say of the bursts up to this sample."""
        self._advance(node, sample, is_report=False)
        return self._close_ready()

    def sample_of(self, time_s: float) -> int:
        """A burst's time on the sample clock."""
        if not abs(time_s) < 1e12:
            raise InputError(f"time_s = {time_s}: must be a number, below 1e12 in size")
        return round(time_s * self._sample_rate_hz)

    def awaited(self, sample: int) -> set[str]:
        """The nodes that may still report this burst."""
        if sample <= self._closed:
            return set()
        return {
            name
            for name, node in self._nodes.items()
            if not node.has_ended and node.reached < sample
        }

    def reports_of(self, sample: int) -> list[Report]:
        """Those that have come for a burst that is still open."""
        return list(self._open.get(sample, {}).values())

    def end(self, node: str) -> list[list[Report]]:
        """Stops waiting for a node, until it reports again."""
        self._progress_of(node).has_ended = True
        return self._close_ready()

    def flush(self) -> list[list[Report]]:
        """Closes all updates, at the end of a run."""
        return [self._close(sample) for sample in sorted(self._open)]

    def _progress_of(self, node: str) -> _Progress:
        if node not in self._nodes:
            raise InputError(f"report of {node!r}: the nodes are {', '.join(self._nodes)}")
        return self._nodes[node]

    @property
    def _max_step_samples(self) -> float:
        """Until the burst interval is known, every step ahead is a leap."""
        is_known = math.isfinite(self._interval_samples)
        return _LEAP_INTERVALS * self._interval_samples if is_known else 0

    @property
    def _frontier(self) -> float:
        return max(node.confirmed for node in self._nodes.values())

    def _advance(self, name: str, sample: int, *, is_report: bool) -> None:
        node = self._progress_of(name)
        node.has_ended = False
        if node is not self._speaker:
            self._speaker, self._alone_since = node, sample
        while node.leaps and sample < node.leaps[-1][1]:
            node.latest, misdated = node.leaps.pop()
            self._drop_from(name, misdated)
            self._alone_since = min(self._alone_since, sample)
        step = self._max_step_samples
        if sample > node.latest + step and sample > self._frontier + step:
            node.leaps.append((node.latest, sample))
        if sample > node.latest:
            node.latest, node.is_report = sample, is_report

    def _drop_from(self, name: str, first_sample: int) -> None:
        for sample in [one for one in self._open if one >= first_sample]:
            self.misdated_reports += self._open[sample].pop(name, None) is not None
            if not self._open[sample]:
                del self._open[sample]

    def _is_confirmed(self, node: _Progress) -> bool:
        """Whether a node's oldest leap can be believed."""
        before, after = node.leaps[0]
        others = [one for one in self._nodes.values() if one is not node]
        for other in others:
            landed = other.leaps[0][1] if other.leaps else -math.inf
            # A node that asks about a burst has reached the sample before it.
            if other.latest >= after - 1 and landed <= node.latest + self._max_step_samples:
                return True
        if node.latest == after:
            return False
        if all(one.has_ended or one.latest == -math.inf for one in others):
            return True
        # The others cannot be merely behind, once they have been silent for longer than the leap.
        alone = node.latest - max(self._alone_since, after) if node is self._speaker else 0
        return alone > after - before

    def _is_overdue(self, sample: int) -> bool:
        if self._max_delay_samples == math.inf:
            return False
        # A Unix time in a double is only good to several samples.
        limit = self._max_delay_samples + max(0.5, 4 * math.ulp(sample))
        times = sorted(node.confirmed for node in self._nodes.values())
        if len(times) > 1 and times[-2] - sample > limit:
            return True
        speaker = self._speaker
        return speaker is not None and speaker.confirmed - max(sample, self._alone_since) > limit

    def _close_ready(self) -> list[list[Report]]:
        if not self._open and not any(node.leaps for node in self._nodes.values()):
            return []
        while believed := [
            node for node in self._nodes.values() if node.leaps and self._is_confirmed(node)
        ]:
            for node in believed:
                del node.leaps[0]
        frontier = self._frontier
        slowest = min(
            (node.reached for node in self._nodes.values() if not node.has_ended), default=math.inf
        )
        if len(self._open) > _MAX_OPEN_UPDATES and max(self._open) > frontier:
            self.misdated_reports += len(self._open.pop(max(self._open)))
        closed = []
        while self._open and (oldest := min(self._open)) <= frontier:
            is_full = len(self._open) > _MAX_OPEN_UPDATES
            if not (oldest <= slowest or is_full or self._is_overdue(oldest)):
                break
            closed.append(self._close(oldest))
        return closed

    def _close(self, sample: int) -> list[Report]:
        reports = self._open.pop(sample)
        self._interval_samples = min(self._interval_samples, sample - self._closed)
        self._closed = sample
        self.missing_reports += len(self._nodes) - len(reports)
        return [reports[node] for node in self._nodes if node in reports]
