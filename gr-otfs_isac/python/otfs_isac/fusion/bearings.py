"""How a path's bearing bears on a vehicle's position, at the nodes that have arrays.

An array measures the cosine a . u, where a is an axis that the report gives and u is the unit
vector toward the echo. About a track's position, that is a linear measurement of x and y.
"""

from dataclasses import dataclass

import numpy as np

from ..scene.geometry import Floats
from .scan import Indices, Scan

CLUTTER_DENSITY = 0.5  # of a cosine that is anywhere from -1 to 1
_UNSTATED_DEVIATION = 0.003  # of a cosine: a calibration or an aim that is 0.2 degrees off


@dataclass(frozen=True)
class Bearings:
    """Of some paths, each linearized about a position. Those without one have no gradient."""

    innovations: Floats  # measured less expected cosine
    gradients: Floats  # [path, 2], in x and y
    variances: Floats
    around_m: Floats  # [path, 2]

    @classmethod
    def of(cls, scan: Scan, paths: Indices, around_m: Floats, nodes_m: Floats) -> "Bearings":
        nodes, axes = scan.nodes[paths], scan.bearing_axes[paths]
        offsets_m = np.column_stack([around_m, np.zeros(len(paths))]) - nodes_m[nodes]
        ranges_m = np.maximum(np.linalg.norm(offsets_m, axis=1, keepdims=True), 1e-3)
        directions = offsets_m / ranges_m
        cosines = (axes * directions).sum(axis=1)
        gradients = (axes - cosines[:, None] * directions)[:, :2] / ranges_m
        # Any array but a line tells front from back: its source is to the right of the axis.
        is_left = axes[:, 0] * directions[:, 1] > axes[:, 1] * directions[:, 0]
        innovations = np.where(
            is_left & ~scan.is_line[nodes], 2.0, scan.bearing_cosines[paths] - cosines
        )
        variances = scan.bearing_variances[paths] + _UNSTATED_DEVIATION**2
        return cls(innovations, gradients, variances, around_m)

    def information(self, precisions: Floats, weighted_offsets: Floats | float = 0.0) -> Floats:
        """As in `Measurements.places` [path, 2, 3]: each cosine, less an offset, at a precision."""
        values = self.innovations + (self.gradients * self.around_m).sum(axis=1)
        rows = np.column_stack(
            [precisions[:, None] * self.gradients, precisions * values - weighted_offsets]
        )
        return self.gradients[:, :, None] * rows[:, None, :]
