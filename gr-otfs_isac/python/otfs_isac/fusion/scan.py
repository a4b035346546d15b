"""The paths of all nodes at one burst, as padded arrays in path length and path rate."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..scenario import Scenario
from ..scene.geometry import Floats, path_units
from .report import Report

Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]

NO_PATH = -1
"""In an assignment [track, node]: the node has no path for that track. It indexes the padding."""


@dataclass(frozen=True)
class PathSet:
    """One path per node for each of several tracks."""

    values: Floats  # [track, node, 2]
    covariances: Floats  # [track, node, 2, 2]
    heard: Mask  # [track, node]

    @cached_property
    def weights(self) -> Floats:
        return np.linalg.inv(self.covariances) * self.heard[..., None, None]


@dataclass(frozen=True)
class Scan:
    values: Floats  # [node, path, 2]; the last path is always padding
    covariances: Floats  # [node, path, 2, 2]
    valid: Mask  # [node, path]
    reported: Mask  # [node]
    blind_rates: Floats  # [node]: slower echoes are lost in the clutter

    @classmethod
    def of(cls, reports: Sequence[Report], scenario: Scenario) -> "Scan":
        shape = len(scenario.nodes), 1 + max((len(one.delay_s) for one in reports), default=0)
        scan = cls(
            np.zeros((*shape, 2)),
            np.zeros((*shape, 2, 2)) + np.eye(2),
            np.zeros(shape, bool),
            np.zeros(shape[0], bool),
            np.zeros(shape[0]),
        )
        units = path_units(scenario.waveform)
        squared_units = units[:, None] * units
        for report in reports:
            node, paths = scenario.node_index(report.node), len(report.delay_s)
            scan.values[node, :paths, 0] = report.delay_s
            scan.values[node, :paths, 1] = report.doppler_hz
            scan.covariances[node, :paths] = report.covariance * squared_units
            scan.valid[node, :paths] = scan.reported[node] = True
            scan.blind_rates[node] = abs(report.blind_doppler_hz * units[1])
        scan.values[:] *= units
        return scan

    @property
    def most_nodes(self) -> int:
        """Three quarters of the nodes that reported."""
        return math.ceil(0.75 * self.reported.sum())

    def static(self, tolerance_mps: float) -> Mask:
        """The paths whose rate cannot be told from zero."""
        return (
            np.abs(self.values[..., 1]) < 4 * np.sqrt(self.covariances[..., 1, 1]) + tolerance_mps
        )

    def blurred(self, paths: Mask, deviations: Floats) -> "Scan":
        """With these paths less certain, as if each might hide a second echo."""
        return replace(
            self, covariances=self.covariances + paths[..., None, None] * np.diag(deviations**2)
        )

    def take(self, assignment: Indices) -> PathSet:
        at = np.arange(len(self.values)), assignment
        return PathSet(self.values[at], self.covariances[at], assignment != NO_PATH)

    def used_by(self, assignment: Indices) -> Mask:
        """Which paths [node, path] any of these tracks holds."""
        used = np.zeros_like(self.valid)
        used[np.arange(len(used)), assignment] = True
        return used & self.valid

    def holds(self, assignment: Indices, paths: Mask) -> Mask:
        """Whether each track's path at each node [track, node] is among these."""
        return paths[np.arange(len(paths)), assignment] & (assignment != NO_PATH)


def mahalanobis(errors: Floats, covariances: Floats) -> tuple[Floats, Floats]:
    """The squared distance of errors [..., 2], and the determinant of their covariances."""
    first, cross, second = covariances[..., 0, 0], covariances[..., 0, 1], covariances[..., 1, 1]
    determinants = np.maximum(first * second - cross**2, 1e-12 * first * second)
    length, rate = errors[..., 0], errors[..., 1]
    squared = (second * length**2 - 2 * cross * length * rate + first * rate**2) / determinants
    return squared, determinants
