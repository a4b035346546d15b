"""Where to put the nodes: error formulas, bounds over an area, and placements."""

from .bounds import Bounds, bounds, covered_points
from .limits import Limits, limits, warnings
from .placement import place, with_nodes_at
from .triangles import (
    averaged_covariance,
    largest_eigenvalue,
    orthogonal_groups_covariance,
    printed_antennas_covariance,
    printed_averaged_covariance,
    printed_orthogonal_groups_covariance,
    printed_triangle_covariance,
    squared_range_covariance,
    trace,
    triangle_area,
    triangle_covariance,
)

__all__ = [
    "Bounds",
    "Limits",
    "averaged_covariance",
    "bounds",
    "covered_points",
    "largest_eigenvalue",
    "limits",
    "orthogonal_groups_covariance",
    "place",
    "printed_antennas_covariance",
    "printed_averaged_covariance",
    "printed_orthogonal_groups_covariance",
    "printed_triangle_covariance",
    "squared_range_covariance",
    "trace",
    "triangle_area",
    "triangle_covariance",
    "warnings",
    "with_nodes_at",
]
