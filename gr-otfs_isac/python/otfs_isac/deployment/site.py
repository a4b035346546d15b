"""Where nodes may stand: inside a polygon, or at listed places."""

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..scenario import Scenario
from ..scene.geometry import Floats

_ON_EDGE = 1e-9  # of the polygon's size


class Site:
    """The places of a scenario's [plan] table: `sites_m`, or else `polygon_m`, or else the area."""

    def __init__(self, scenario: Scenario) -> None:
        x_min, y_min, x_max, y_max = scenario.area_m
        plan, area_m = (
            scenario.plan,
            ((x_min, y_min), (x_max, y_min), (x_max, y_max), (x_min, y_max)),
        )
        self.is_list = plan.sites_m is not None
        self._corners_m = np.array(plan.sites_m or plan.polygon_m or area_m)
        self._edges_m = np.roll(self._corners_m, -1, axis=0) - self._corners_m
        self.size_m = float(np.ptp(self._corners_m, axis=0).max())
        self.places_m = np.unique(self._corners_m, axis=0) if self.is_list else self._spread()

    def contains(self, points_m: Floats) -> NDArray[np.bool_]:
        """Whether a node may stand at each point [..., 2]."""
        offsets = points_m[..., None, :] - self._corners_m
        if self.is_list:
            return (np.abs(offsets).max(axis=-1) < 1e-6).any(axis=-1)
        edges = self._edges_m
        shares = np.clip((offsets * edges).sum(axis=-1) / ((edges**2).sum(axis=-1) + 1e-30), 0, 1)
        gaps = np.linalg.norm(offsets - shares[..., None] * edges, axis=-1)
        spans = (offsets[..., 1] < 0) != (offsets[..., 1] < edges[:, 1])
        crossings = spans & ((cross(edges, offsets) > 0) == (edges[:, 1] > 0))
        return (crossings.sum(axis=-1) % 2 == 1) | (gaps.min(axis=-1) <= _ON_EDGE * self.size_m)

    def random_places(self, random: np.random.Generator, count: int) -> Floats:
        """So many allowed places [place, 2], drawn evenly."""
        if self.is_list:
            return random.permutation(self.places_m)[:count]
        low, high = self._corners_m.min(axis=0), self._corners_m.max(axis=0)
        drawn_m = random.uniform(low, high, (200 * count, 2))
        return np.concatenate([drawn_m[self.contains(drawn_m)], random.permutation(self.places_m)])[
            :count
        ]

    def edge_angles(self) -> Floats:
        """The direction of each edge of the polygon, in radians."""
        return np.arctan2(self._edges_m[:, 1], self._edges_m[:, 0])

    def reach_m(self, origin_m: Floats, directions: Floats) -> Floats:
        """How far along each direction [..., 2] the polygon's farthest point lies."""
        offsets, rays = self._corners_m - origin_m, directions[..., None, :]
        with np.errstate(divide="ignore", invalid="ignore"):
            slant = cross(rays, self._edges_m)
            along_ray, along_edge = (
                cross(offsets, self._edges_m) / slant,
                cross(offsets, rays) / slant,
            )
        hits = (np.abs(slant) > _ON_EDGE * self.size_m) & (
            np.abs(along_edge - 0.5) <= 0.5 + _ON_EDGE
        )
        return np.where(hits, along_ray, 0).max(axis=-1, initial=0)

    def _spread(self) -> Floats:
        """The corners, more places on the edges, and a grid inside."""
        if (
            not np.abs(cross(self._corners_m - self._corners_m[0], self._edges_m)).sum()
            > 1e-9 * self.size_m**2
        ):
            raise InputError("plan.polygon_m: its corners are collinear")
        on_edges = [
            corner + edge * share
            for corner, edge in zip(self._corners_m, self._edges_m, strict=True)
            for share in np.linspace(
                0, 1, 1 + int(12 * np.hypot(*edge) / self.size_m), endpoint=False
            )
        ]
        axes = np.linspace(self._corners_m.min(axis=0), self._corners_m.max(axis=0), 10)[1:-1]
        grid_m = np.stack(np.meshgrid(*axes.T), axis=-1).reshape(-1, 2)
        return np.concatenate([on_edges, grid_m[self.contains(grid_m)]])


def cross(first: Floats, second: Floats) -> Floats:
    """The cross product of plane vectors [..., 2]."""
    return first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0]
