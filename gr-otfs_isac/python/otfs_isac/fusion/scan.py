"""The paths of all nodes at one burst, in bistatic range and range rate."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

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
        nodes, units = len(scenario.nodes), path_units(scenario.waveform)
        reported, blind_rates_mps, is_line = [False] * nodes, [0.0] * nodes, [True] * nodes
        has_array = [one.has_bearings for one in scenario.nodes]
        for node, report in by_node.items():
            reported[node], blind_rates_mps[node] = True, abs(report.blind_doppler_hz * units[1])
            if report.bearing_axis is None:  # as from a node that runs an earlier release
                has_array[node] &= not len(report.delay_s)
            elif has_array[node]:
                is_line[node] = _is_line(scenario.nodes[node], scenario.waveform.wavelength_m)

        def joined(field: str, *shape: int) -> Floats:
            parts = [getattr(one, field) for one in by_node.values()]
            return np.concatenate(parts, dtype=float) if parts else np.empty((0, *shape))

        owners = np.array(list(by_node), np.intp).repeat(
            [len(one.delay_s) for one in by_node.values()]
        )
        axes, cosines = np.zeros((len(owners), 3)), np.zeros(len(owners))
        variances = cosines + np.inf
        for node, report in by_node.items():
            if has_array[node] and report.bearing_axis is not None:
                own = owners == node
                axes[own], cosines[own] = report.bearing_axis, report.bearing_cosine
                variances[own] = report.bearing_variance
        return cls(
            values=np.array([joined("delay_s"), joined("doppler_hz")]).T * units,
            covariances=joined("covariance", 2, 2) * (units[:, None] * units),
            snr_db=np.fmin(np.fmax(joined("snr_db"), -_MAX_SNR_DB), _MAX_SNR_DB),  # NaN too
            bearing_axes=axes,
            bearing_cosines=cosines,
            bearing_variances=variances,
            nodes=owners,
            reported=np.array(reported),
            blind_rates_mps=np.array(blind_rates_mps),
            has_array=np.array(has_array),
            is_line=np.array(is_line),
            wall_coverage=wall_coverage,
        )

    @cached_property
    def fixing_nodes(self) -> int:
        """How many nodes' paths fit some state, whatever they are: only more can expose a ghost.

        A bearing stands for a second node, and so do the echoes off known walls.
        """
        return 1 if self.has_bearings or self.wall_coverage > _WALLED else 2

    @cached_property
    def reporting_nodes(self) -> int:
        return int(np.count_nonzero(self.reported))

    @cached_property
    def has_bearings(self) -> bool:
        return bool(np.count_nonzero(self.has_array))

    @property
    def starting_nodes(self) -> int:
        """How many nodes must hear a vehicle for its track to start."""
        return 1 if self.has_bearings else self.fixing_nodes + 1

    @property
    def can_start_tracks(self) -> bool:
        return self.reporting_nodes >= self.starting_nodes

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
