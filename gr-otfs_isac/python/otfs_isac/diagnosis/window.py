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
        heard = [
            (row, one) for row, burst in enumerate(self.bursts) if (one := burst.reports[node])
        ]
        if heard:
            rows = np.repeat([row for row, _ in heard], [len(one.delay_s) for _, one in heard])
            delays_s, dopplers_hz, covariances, snrs_db = (
                np.concatenate([getattr(one, key) for _, one in heard])
                for key in ("delay_s", "doppler_hz", "covariance", "snr_db")
            )
            shares = np.concatenate([self._shares(row, node, one) for row, one in heard])
            paths = np.column_stack([delays_s, dopplers_hz, covariances.diagonal(0, 1, 2), shares])
            units = path_units(self.scenario.waveform)
            paths[:, :4] *= [*units, *units**2]
            order = np.lexsort((-snrs_db, rows))
            if self.scenario.receiver.reject_static:
                order = order[~is_static(paths[order, 1], paths[order, 3])]
            rows, paths = rows[order], paths[order]
            ranks = np.arange(len(rows)) - np.searchsorted(rows, rows)
            kept = ranks < slots
            cells[rows[kept], ranks[kept]] = paths[kept]
        return Echoes(cells[..., :2], cells[..., 2:4], cells[..., 4])

    def _shares(self, row: int, node: int, report: Report) -> Floats:
        tracks = self.bursts[row].tracks
        own = tracks.path_shares[node] if tracks and tracks.path_shares else None
        if own is None or len(own) != len(report.delay_s):
            return np.full(len(report.delay_s), np.nan)
        return own


def is_static(rates_mps: Floats, variances: Floats) -> NDArray[np.bool_]:
    return np.abs(rates_mps) < np.maximum(_STATIC_DEVIATIONS * np.sqrt(variances), _STATIC_MPS)


def median(values: Iterable[float | None]) -> float | None:
    """Of those that are known."""
    known = [value for value in values if value is not None and math.isfinite(value)]
    return float(statistics.median(known)) if known else None
