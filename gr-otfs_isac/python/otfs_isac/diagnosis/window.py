"""Some bursts' reports and tracks, as the arrays that the checks work on."""

import math
import statistics
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..fusion import Report, TrackUpdate
from ..scenario import Scenario
from ..scene.geometry import Floats, path_units, raised_nodes

Figures = dict[str, float | None]
"""One node's measures, by their names in summary.json. None is not known."""

# A street has many more paths, but its strongest are mostly the vehicles' own echoes.
_KEPT_ECHOES = {"points": 20, "extended": 10}
# A path is static if its range rate is within so many standard deviations of 0, or under walking
# pace. That also leaves out the sidelobes of strong clutter.
_STATIC_DEVIATIONS = 4
_STATIC_MPS = 1.0
_MIN_EXTENDED_SPAN_S = 3.0  # in which a bus in town moves by twice its length
_MIN_HEARD_SHARE = 0.2  # of the bursts; by default one in a thousand has a false alarm


@dataclass(frozen=True)
class Finding:
    """Something that is wrong. Each cause is told once for each node."""

    cause: str  # a few words, as in docs/troubleshooting.md
    nodes: tuple[str, ...]
    text: str  # what was seen, its likely cause and the remedy

    def __str__(self) -> str:
        return f"{', '.join(self.nodes)}: {self.cause}: {self.text}"


@dataclass(frozen=True)
class Burst:
    """All that is known of one burst."""

    time_s: float
    reports: Sequence[Report | None]  # by node
    tracks: TrackUpdate | None  # None without a fusion


@dataclass(frozen=True)
class Echoes:
    """A node's strongest paths that may be vehicles, strongest first. An empty slot has NaN."""

    values: Floats  # [burst, slot, (bistatic range, range rate)]
    variances: Floats  # [burst, slot, 2]
    shares: Floats  # [burst, slot]: the probability of belonging to a track, where known

    @property
    def counts(self) -> NDArray[np.intp]:
        return np.isfinite(self.values[..., 0]).sum(axis=1)

    def are_heard(self, bursts: slice = slice(None)) -> bool:
        """Whether there are more than false alarms would explain."""
        return bool(np.mean(self.counts[bursts] > 0) >= _MIN_HEARD_SHARE)


class Window:
    """Consecutive bursts of one deployment."""

    def __init__(self, scenario: Scenario, bursts: Iterable[Burst]) -> None:
        self.scenario, self.bursts = scenario, list(bursts)
        self.names = [node.name for node in scenario.nodes]
        self.nodes_m = raised_nodes(scenario)
        self.is_extended = scenario.tracker.targets == "extended"
        self.times_s = np.array([burst.time_s for burst in self.bursts])
        self.echoes = [self._echoes(node) for node in range(len(self.names))]

    @property
    def is_representative(self) -> bool:
        """Whether it is long enough that no one vehicle's glints or reflections can rule it."""
        return not self.is_extended or np.ptp(self.times_s) >= _MIN_EXTENDED_SPAN_S

    def reports(self, node: int) -> list[Report]:
        return [report for burst in self.bursts if (report := burst.reports[node])]

    def _echoes(self, node: int) -> Echoes:
        slots = _KEPT_ECHOES[self.scenario.tracker.targets]
        cells = np.full((len(self.bursts), slots, 5), np.nan)
        units = path_units(self.scenario.waveform)
        for row, burst in zip(cells, self.bursts, strict=True):
            if (report := burst.reports[node]) is None:
                continue
            paths = np.full((len(report.delay_s), 5), np.nan)
            paths[:, 0], paths[:, 1] = report.delay_s * units[0], report.doppler_hz * units[1]
            paths[:, 2:4] = report.covariance.diagonal(0, 1, 2) * units**2
            shares = burst.tracks.path_shares if burst.tracks else None
            if shares and (own := shares[node]) is not None and len(own) == len(paths):
                paths[:, 4] = own
            paths = paths[np.argsort(-report.snr_db)]
            if self.scenario.receiver.reject_static:
                paths = paths[~is_static(paths[:, 1], paths[:, 3])]
            row[: len(paths)] = paths[:slots]
        return Echoes(cells[..., :2], cells[..., 2:4], cells[..., 4])


def is_static(rates_mps: Floats, variances: Floats) -> NDArray[np.bool_]:
    return np.abs(rates_mps) < np.maximum(_STATIC_DEVIATIONS * np.sqrt(variances), _STATIC_MPS)


def median(values: Iterable[float | None]) -> float | None:
    """Of those that are known."""
    known = [value for value in values if value is not None and math.isfinite(value)]
    return float(statistics.median(known)) if known else None
