"""The density of paths that are no vehicle's straight echo.

It is the sum of three terms. False alarms spread evenly over what a node searches. Static paths
lie at zero range rate, mostly at the ranges where they were before. Both are learned from the
paths that no track explains. Around bodies there are also copies: reflections off the road and
walls, which come after a stronger moving path and at a similar range rate.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from .. import _native
from ..scenario import Scenario
from ..scene.geometry import Floats, path_units, resolution
from .scan import Indices, Mask, Scan

_LEARNING_RATE = 0.2  # for each update
_MIN_FALSE_PATHS = 1.0  # in a report, however clean the reports have been
_STATIC_BINS = 0.01  # of Doppler: swaying leaves, and what is left of the clock's error
# A static path that is not resolved from a body's echo is pulled toward its range rate. This is the
# share of such paths, and their deviation in Doppler bins.
_PULLED_SHARE, _PULLED_BINS = 0.2, 0.3
_MAP_CELLS_PER_BIN = 8  # about the scatter of a static path's range
_MAX_MAP_CELLS = 1 << 14
_EQUAL_COPIES = 0.6  # of the share of copies: those that are as strong as their source
_UNFORESEEN_COPIES = 0.4  # of those, in a street whose walls are all known
# Unexplained paths in a report, and what ghosts gained with so many: measured at a ray-traced open
# junction and among buildings. The last pair was chosen so that few ghosts start in a wide square.
_GHOST_EVIDENCE = ([2.0, 7.0, 12.0], [4.0, 7.5, 9.0])
# Between known walls only this share of those paths counts. The others are the reflections of
# vehicles that have no track yet, and a new track explains its own.
_GHOSTLY_BESIDE_WALLS = 0.6
# A path that is this much stronger than all before it is e times likelier to be no reflection.
_LEAD_DB, _SAME_RANGE_M = 2.0, 1.0
_FIRST_COPY_SHARE, _MIN_COPY_SHARE = 0.25, 0.05  # open roads settle near 0.05, canyons near 0.6


@dataclass(frozen=True)
class Clutter:
    rejects_static: bool
    resolution: Floats
    nearest_m: Floats  # [node]: the shortest range searched
    spans_m: Floats  # [node]
    span_mps: float
    cell_m: float
    false_paths: Floats | None  # [node], in a report; None before the first scan
    static_map: Floats  # [node, cell]: static paths in a report
    has_copies: bool
    copy_share: float = _FIRST_COPY_SHARE  # of the moving paths

    @classmethod
    def before_any_data(cls, scenario: Scenario) -> "Clutter":
        units, bins = np.abs(path_units(scenario.waveform)), resolution(scenario.waveform)
        nodes = range(len(scenario.nodes))
        nearest_m, farthest_m = units[0] * np.transpose([scenario.delay_range_s(n) for n in nodes])
        spans_m = farthest_m - nearest_m
        cell_m = max(bins[0] / _MAP_CELLS_PER_BIN, spans_m.max() / _MAX_MAP_CELLS)
        rejects_static = scenario.receiver.reject_static
        cells = int(spans_m.max() / cell_m) + 3 if rejects_static else 0
        span_mps = 2 * scenario.max_doppler_hz * units[1] + bins[1]
        static_map = np.zeros((len(nodes), cells))
        return cls(
            rejects_static,
            bins,
            nearest_m,
            spans_m,
            span_mps,
            cell_m,
            None,
            static_map,
            scenario.tracker.targets == "extended",
        )

    def ghost_evidence(self, scan: Scan) -> float:
        """The log-likelihood ratio that a ghost can gain at each update.

        Reflections are no random clutter: they come in groups that last, as a vehicle's paths do.
        The more of them a site has, the better the best chance match among them.
        """
        if not self.has_copies or self.false_paths is None:
            return 0.0
        paths = self.false_paths.mean() * _GHOSTLY_BESIDE_WALLS**scan.wall_coverage
        return float(np.interp(paths, *_GHOST_EVIDENCE))

    def moving(self, scan: Scan) -> Mask:
        """The paths that may start a track."""
        if not self.rejects_static:
            return np.ones(len(scan.values), bool)
        limits_mps = 4 * np.sqrt(scan.covariances[:, 1, 1]) + _STATIC_BINS * self.resolution[1]
        return np.abs(scan.values[:, 1]) > limits_mps

    def unreflected(self, scan: Scan) -> Floats:
        """The probability [path] of being a moving echo that is no other's reflection.

        A reflection comes after its source and is weaker, so a path that is stronger than all
        earlier ones is none.
        """
        moving, ranges_m = self.moving(scan), scan.values[:, 0]
        strongest_db = np.empty(len(ranges_m))
        ends = scan.nodes.searchsorted(np.arange(len(scan.reported) + 1))
        for own in map(slice, ends, ends[1:]):
            is_source = moving[own] & (ranges_m[own] < ranges_m[own, None] + _SAME_RANGE_M)
            np.fill_diagonal(is_source, False)
            levels_db = np.where(is_source, scan.snr_db[own], -np.inf)
            strongest_db[own] = levels_db.max(axis=1, initial=-np.inf)
        return moving * expit((scan.snr_db - strongest_db) / _LEAD_DB)

    @staticmethod
    def unforeseen(scan: Scan) -> float:
        """The share of the copies that are left once the tracks predict those off known walls."""
        return float(_UNFORESEEN_COPIES**scan.wall_coverage)

    def densities(self, scan: Scan) -> Floats:
        """The three terms at each path [term, path], in paths for each metre and m/s."""
        terms = np.zeros((3, len(scan.values)))
        counts = self.false_paths
        if counts is None:
            share = _FIRST_COPY_SHARE if self.has_copies else 1.0
            counts = share * scan.summed_by_node(self.moving(scan).astype(float))
        volumes = self.spans_m * self.span_mps
        terms[0] = (np.maximum(counts, _MIN_FALSE_PATHS) / volumes)[scan.nodes]
        if self.rejects_static:
            known = self.static_map[scan.nodes, self._cells(scan)] / self.cell_m
            # Static paths also fade in at new ranges, about as often as there are old ones.
            new = ((1 + self.static_map.sum(axis=1) / 2) / self.spans_m)[scan.nodes]
            variances = scan.covariances[:, 1, 1] + (_STATIC_BINS * self.resolution[1]) ** 2
            terms[1] = (known + new) * _normal(scan.values[:, 1], variances)
            if self.has_copies:
                variances += (_PULLED_BINS * self.resolution[1]) ** 2
                terms[1] += _PULLED_SHARE * known * _normal(scan.values[:, 1], variances)
        if self.has_copies:
            far, near = _native.reflection_densities(scan, self.moving(scan), self.resolution).T
            paths = scan.summed_by_node(np.ones(len(far)))
            terms[0] += np.minimum(counts[scan.nodes] / paths[scan.nodes], 1) * far
            terms[2] = _EQUAL_COPIES * self.unforeseen(scan) * self.copy_share * near
        return terms

    def learned(self, scan: Scan, densities: Floats, unexplained: Floats) -> "Clutter":
        """With one more scan, given each path's probability of being no confirmed track's."""
        false, static, copies = densities * (unexplained / densities.sum(axis=0))
        rates = _LEARNING_RATE * scan.reported
        counts = scan.summed_by_node(false)
        before = counts if self.false_paths is None else self.false_paths
        learned = replace(self, false_paths=before + rates * (counts - before))
        if self.has_copies and (moving := self.moving(scan)).any():
            share = max(copies[moving].mean(), _MIN_COPY_SHARE)
            learned = replace(
                learned, copy_share=self.copy_share + _LEARNING_RATE / 2 * (share - self.copy_share)
            )
        if self.rejects_static:
            static_map = self.static_map * (1 - rates[:, None])
            # The power keeps a stopped vehicle's own paths from slowly joining the map.
            added = _LEARNING_RATE * static * unexplained**3
            cells = self._cells(scan)[:, None] + [-1, 0, 1]
            np.add.at(static_map, (scan.nodes[:, None], cells), added[:, None] * [0.25, 0.5, 0.25])
            learned = replace(learned, static_map=static_map)
        return learned

    def _cells(self, scan: Scan) -> Indices:
        cells = (scan.values[:, 0] - self.nearest_m[scan.nodes]) / self.cell_m
        return np.clip(cells + 1, 1, self.static_map.shape[1] - 2).astype(np.intp)


def _normal(errors: Floats, variances: Floats) -> Floats:
    return np.exp(-(errors**2) / (2 * variances)) / np.sqrt(2 * np.pi * variances)
