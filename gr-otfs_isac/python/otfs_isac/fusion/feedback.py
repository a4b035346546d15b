"""The loop between the nodes and the tracker: the outer loop of the paper's Algorithm 3."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..scenario import Scenario
from ..scene.geometry import Floats, path_units
from .collator import Collator
from .kalman import Gaussian
from .report import Report
from .tracker import Fusion, TrackUpdate


@dataclass(frozen=True)
class Predictions:
    """Where the tracks put their echoes at one burst."""

    time_s: float
    round: int | None  # of the request that this answers
    shifts: Floats  # [node, track, (delay_s, doppler_hz)]
    covariances: Floats  # [node, track, 2, 2]


@dataclass(frozen=True)
class Request:
    """A node waits for predictions. After round 0, it offers its paths so far."""

    node: str
    time_s: float
    round: int
    provisional: Report | None = None


Results = list[TrackUpdate | Predictions]


class Tracking(Protocol):
    """What the loop needs of `Fusion`, or of a user's tracker in its place."""

    def update(self, time_s: float, reports: Sequence[Report]) -> TrackUpdate: ...

    def expected_echoes(
        self, time_s: float, reports: Sequence[Report] | None = None
    ) -> Gaussian: ...


class FeedbackLoop:
    """Fuses the nodes' reports, and answers their requests.

    A request is answered once every node has made one for that burst, reported it or ended, so
    the answer does not depend on timing. Every round starts from the same prior, and only the
    nodes' final reports change the tracks.
    """

    def __init__(self, scenario: Scenario, fusion: Tracking | None = None) -> None:
        self._scenario = scenario
        names = [node.name for node in scenario.nodes]
        rate_hz, max_delay_s = scenario.waveform.sample_rate_hz, scenario.tracker.max_report_delay_s
        self.collator = Collator(names, rate_hz, max_delay_s)
        self._fusion = fusion or Fusion(scenario)
        self._waiting: dict[str, Request] = {}
        self._never_asked = set(names)

    def take_request(self, request: Request) -> list[list[Report]]:
        """Returns the updates that it closes, as the collator's methods do."""
        closed = self.collator.reach(request.node, self.collator.sample_of(request.time_s) - 1)
        self._waiting[request.node] = request
        self._never_asked.discard(request.node)
        return closed

    def advance(self, updates: list[list[Report]], volunteer: bool) -> Results:
        """Fuses closed updates, then answers whom it can.

        With `volunteer`, nodes that make no requests are told of the next burst unasked.
        """
        results: Results = [self._fusion.update(one[0].time_s, one) for one in updates]
        if volunteer and updates and self._never_asked & {one.node for one in updates[-1]}:
            next_s = updates[-1][0].time_s + self._scenario.waveform.burst_interval_s
            results.append(self._predictions(next_s, None))
        while self._waiting and (answer := self._answer_earliest()):
            results.append(answer)
        return results

    def _answer_earliest(self) -> Predictions | None:
        time_s, round_ = min((one.time_s, one.round) for one in self._waiting.values())
        sample = self.collator.sample_of(time_s)
        present = {node: one for node, one in self._waiting.items() if one.time_s == time_s}
        awaited = self.collator.awaited(sample)
        if not awaited <= present.keys():
            return None
        for node, request in present.items():
            if request.round == round_:
                del self._waiting[node]
        if round_ == 0 or not awaited:
            return self._predictions(time_s, round_)
        offered = [one.provisional for one in present.values() if one.provisional]
        return self._predictions(time_s, round_, self.collator.reports_of(sample) + offered)

    def _predictions(
        self, time_s: float, round_: int | None, reports: list[Report] | None = None
    ) -> Predictions:
        paths = self._fusion.expected_echoes(time_s, reports)
        units = path_units(self._scenario.waveform)
        shifts, covariances = paths.mean / units, paths.covariance / np.outer(units, units)
        return Predictions(time_s, round_, shifts.swapaxes(0, 1), covariances.swapaxes(0, 1))
