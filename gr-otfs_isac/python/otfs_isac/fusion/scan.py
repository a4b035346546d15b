"""The paths of all nodes at one burst, in bistatic range and range rate."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ..scenario import Node, Scenario
from ..scenario.arrays import spanned_axes
from ..scene.geometry import Floats, path_units
from .report import Report

Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]

_MAX_SNR_DB = 200.0
_WALLED = 0.4  # of `wall_coverage`: one side of the street is enough


@dataclass(frozen=True)
class Scan:
    """One row for each path, in the order of the nodes and then of each node's report."""

    values: Floats  # [path, (bistatic range in m, range rate in m/s)]
    covariances: Floats  # [path, 2, 2]
    snr_db: Floats  # [path]
    bearing_axes: Floats  # [path, 3]; these three are as in `Report`
    bearing_cosines: Floats
    bearing_variances: Floats  # infinite for a path without a bearing
    nodes: Indices  # [path]: the node that heard it
    reported: Mask  # [node]
    blind_rates_mps: Floats  # [node]: slower echoes are lost in dense clutter
    has_array: Mask  # [node]
    is_line: Mask  # [node]: its array cannot tell front from back
    wall_coverage: float  # from 0 to 1: how much of the street the known walls line

    @classmethod
    def of(
        cls, reports: Sequence[Report], scenario: Scenario, wall_coverage: float = 0.0
    ) -> "Scan":
        by_node = dict(sorted({scenario.node_index(one.node): one for one in reports}.items()))
        ends = np.cumsum([0, *(len(one.delay_s) for one in by_node.values())])
        paths, nodes, units = ends[-1], len(scenario.nodes), path_units(scenario.waveform)
        scan = cls(
            values=np.empty((paths, 2)),
            covariances=np.empty((paths, 2, 2)),
            snr_db=np.empty(paths),
            bearing_axes=np.zeros((paths, 3)),
            bearing_cosines=np.zeros(paths),
            bearing_variances=np.full(paths, np.inf),
            nodes=np.empty(paths, np.intp),
            reported=np.zeros(nodes, bool),
            blind_rates_mps=np.zeros(nodes),
            has_array=np.array([one.has_bearings for one in scenario.nodes]),
            is_line=np.ones(nodes, bool),
            wall_coverage=wall_coverage,
        )
        for (node, report), own in zip(by_node.items(), map(slice, ends, ends[1:]), strict=True):
            scan.values[own, 0], scan.values[own, 1] = report.delay_s, report.doppler_hz
            scan.covariances[own], scan.snr_db[own] = report.covariance, report.snr_db
            scan.nodes[own], scan.reported[node] = node, True
            scan.blind_rates_mps[node] = abs(report.blind_doppler_hz * units[1])
            if report.bearing_axis is None:  # as from a node that runs an earlier release
                scan.has_array[node] &= own.start == own.stop
            elif scan.has_array[node]:
                scan.bearing_axes[own] = report.bearing_axis
                scan.bearing_cosines[own] = report.bearing_cosine
                scan.bearing_variances[own] = report.bearing_variance
                scan.is_line[node] = _is_line(scenario.nodes[node], scenario.waveform.wavelength_m)
        scan.values[:] *= units
        scan.snr_db[:] = np.fmin(np.fmax(scan.snr_db, -_MAX_SNR_DB), _MAX_SNR_DB)  # NaN too
        scan.covariances[:] *= units[:, None] * units
        return scan

    @property
    def fixing_nodes(self) -> int:
        """How many nodes' paths fit some state, whatever they are: only more can expose a ghost.

        A bearing stands for a second node, and so do the echoes off known walls.
        """
        return 1 if self.has_array.any() or self.wall_coverage > _WALLED else 2

    @property
    def starting_nodes(self) -> int:
        """How many nodes must hear a vehicle for its track to start."""
        return 1 if self.has_array.any() else self.fixing_nodes + 1

    @property
    def can_start_tracks(self) -> bool:
        return bool(self.reported.sum() >= self.starting_nodes)

    def summed_by_node(self, per_path: Floats) -> Floats:
        return np.bincount(self.nodes, per_path, len(self.reported)).astype(float)

    def split_by_node(self, per_path: Floats) -> list[Floats | None]:
        """Each node's part of an array [path], or None where it did not report."""
        return [
            per_path[self.nodes == node] if reported else None
            for node, reported in enumerate(self.reported)
        ]


@lru_cache(maxsize=64)
def _is_line(node: Node, wavelength_m: float) -> bool:
    return len(spanned_axes(np.array(node.antenna_offsets_m) / wavelength_m)) == 1
