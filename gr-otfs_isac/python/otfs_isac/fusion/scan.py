"""The paths of all nodes at one burst, in bistatic range and range rate."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..scenario import Scenario
from ..scene.geometry import Floats, path_units
from .report import Report

Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]


@dataclass(frozen=True)
class Scan:
    """One row for each path, in the order of the nodes and then of each node's report."""

    values: Floats  # [path, (bistatic range in m, range rate in m/s)]
    covariances: Floats  # [path, 2, 2]
    snr_db: Floats  # [path]
    nodes: Indices  # [path]: the node that heard it
    reported: Mask  # [node]
    blind_rates_mps: Floats  # [node]: slower echoes are lost in dense clutter

    @classmethod
    def of(cls, reports: Sequence[Report], scenario: Scenario) -> "Scan":
        by_node = dict(sorted({scenario.node_index(one.node): one for one in reports}.items()))
        found, units = list(by_node.values()), path_units(scenario.waveform)
        counts = [len(one.delay_s) for one in found]
        values, covariances = np.empty((sum(counts), 2)), np.empty((sum(counts), 2, 2))
        snr_db = np.empty(sum(counts))
        if found:
            np.concatenate([one.delay_s for one in found], out=values[:, 0])
            np.concatenate([one.doppler_hz for one in found], out=values[:, 1])
            np.concatenate([one.covariance for one in found], out=covariances)
            np.concatenate([one.snr_db for one in found], out=snr_db)
        reported, blind_hz = np.zeros(len(scenario.nodes), bool), np.zeros(len(scenario.nodes))
        for node, report in by_node.items():
            reported[node], blind_hz[node] = True, report.blind_doppler_hz
        return cls(
            values * units,
            covariances * (units[:, None] * units),
            snr_db,
            np.repeat(np.flatnonzero(reported), counts),
            reported,
            np.abs(blind_hz * units[1]),
        )

    def summed_by_node(self, per_path: Floats) -> Floats:
        return np.bincount(self.nodes, per_path, len(self.reported)).astype(float)

    def split_by_node(self, per_path: Floats) -> list[Floats | None]:
        """Each node's part of an array [path], or None where it did not report."""
        return [
            per_path[self.nodes == node] if reported else None
            for node, reported in enumerate(self.reported)
        ]
