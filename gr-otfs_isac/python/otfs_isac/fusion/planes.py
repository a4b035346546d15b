"""The geometry of walls."""

from dataclasses import dataclass

import numpy as np

from ..scene.geometry import Floats
from .scan import Indices


@dataclass(frozen=True)
class Planes:
    """Upright planes, as `wall` in the library."""

    normals: Floats  # [wall, 2]: unit vectors that point away from the street
    offsets_m: Floats  # the normal times any place on the wall
    deviations_m: Floats  # of those
    spans_m: Floats  # [wall, 2]: where it starts and ends, along its tangent

    @classmethod
    def none(cls) -> "Planes":
        return cls(np.empty((0, 2)), np.empty(0), np.empty(0), np.empty((0, 2)))

    def __len__(self) -> int:
        return len(self.normals)

    @property
    def tangents(self) -> Floats:
        return self.normals[:, ::-1] * [-1, 1]

    def clearances_m(self, places_m: Floats) -> Floats:
        """How far each place is in front of each wall [place, wall]: infinite beyond its ends."""
        along_m = places_m @ self.tangents.T
        is_beside = (self.spans_m[:, 0] < along_m) & (along_m < self.spans_m[:, 1])
        return np.where(is_beside, self.offsets_m - places_m @ self.normals.T, np.inf)

    def shifted(self, rows: Indices, shifts_m: Floats, deviations_m: Floats) -> "Planes":
        offsets_m = self.offsets_m[rows] + shifts_m
        return Planes(self.normals[rows], offsets_m, deviations_m, self.spans_m[rows])
