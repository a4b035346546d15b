"""Vehicles that follow a CSV file, along cubic Hermite splines between its rows."""

import math
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..scenario.scene import BODIES_M, SIZE_RANGE_M
from .csv_rows import name_in, open_rows
from .geometry import Floats
from .routes import Pose

TIME_TOLERANCE_S = 1e-6
MOVING_MPS = 1.0
"""Below this, the jitter of recorded positions (some 0.1 m in 0.1 s) can set the course."""

_ANY = (-1e10, 1e10)
_POSITION = {"time_s": _ANY, "x_m": _ANY, "y_m": _ANY}
_VELOCITY = {"vx_mps": _ANY, "vy_mps": _ANY}
_SIZE = ("length_m", "width_m", "height_m")
_BODY = {**dict.fromkeys(_SIZE, SIZE_RANGE_M), "heading_rad": (-math.tau, math.tau)}


class Trajectory:
    """One vehicle, present from its first row to its last."""

    def __init__(self, name: str, columns: Mapping[str, Floats]) -> None:
        """`columns` holds the file's numbers [row] by their column's name, by rising time."""
        self.name = name
        self.times_s = columns["time_s"]
        self.states = np.zeros((len(self.times_s), 4))
        self.states[:, :2] = np.c_[columns["x_m"], columns["y_m"]]
        self.states_velocity = "vx_mps" in columns
        if self.states_velocity:
            self.states[:, 2:] = np.c_[columns["vx_mps"], columns["vy_mps"]]
        elif len(self.times_s) > 1:
            self.states[:, 2:] = np.gradient(self.states[:, :2], self.times_s, axis=0)
        self._states_heading = "heading_rad" in columns
        self._headings_rad = np.unwrap(
            columns["heading_rad"] if self._states_heading else _courses_rad(self.states)
        )
        given_m = {key: float(np.median(columns[key])) for key in _SIZE if key in columns}
        alike_m = min(BODIES_M.values(), key=lambda one: abs(one[0] - given_m.get("length_m", 0)))
        self.size_m = tuple(map(given_m.get, _SIZE, alike_m))

    def pose_at(self, time_s: float) -> Pose | None:
        """By the cubic that meets the position and velocity of the rows on both sides."""
        times_s, headings_rad = self.times_s, self._headings_rad
        if not times_s[0] - TIME_TOLERANCE_S <= time_s <= times_s[-1] + TIME_TOLERANCE_S:
            return None
        if len(times_s) == 1:
            return Pose(self.states[0], headings_rad[0], 0.0)
        row = int(np.clip(np.searchsorted(times_s, time_s), 1, len(times_s) - 1)) - 1
        span_s, past_s = times_s[row + 1] - times_s[row], time_s - times_s[row]
        (start, first), (end, last) = self.states[row : row + 2].reshape(2, 2, 2)
        mean = (end - start) / span_s
        square = (3 * mean - 2 * first - last) / span_s
        cube = (first + last - 2 * mean) / span_s**2
        position = start + past_s * (first + past_s * (square + past_s * cube))
        velocity = first + past_s * (2 * square + 3 * past_s * cube)
        yaw_rate_radps = (headings_rad[row + 1] - headings_rad[row]) / span_s
        heading_rad = headings_rad[row] + yaw_rate_radps * past_s
        if not self._states_heading and math.hypot(*velocity) >= MOVING_MPS:
            heading_rad = math.atan2(velocity[1], velocity[0])
        return Pose(np.concatenate([position, velocity]), heading_rad, yaw_rate_radps)


def _courses_rad(states: Floats) -> Floats:
    """The direction of travel [row]. A vehicle that stands keeps its last, or takes its first."""
    moving = np.flatnonzero(np.hypot(states[:, 2], states[:, 3]) >= MOVING_MPS)
    if not len(moving):
        x_m, y_m = states[-1, :2] - states[0, :2]
        return np.full(len(states), math.atan2(y_m, x_m))
    latest = np.searchsorted(moving, np.arange(len(states)), side="right") - 1
    rows = moving[np.maximum(latest, 0)]
    return np.arctan2(states[rows, 3], states[rows, 2])


def read_trajectories(path: Path, with_bodies: bool = False) -> list[Trajectory]:
    """Reads time_s, target, x_m, y_m and optionally vx_mps, vy_mps, in any order.

    `with_bodies` also reads those of length_m, width_m, height_m and heading_rad that are there.
    """
    vehicles: dict[str, dict[float, list[float]]] = defaultdict(dict)
    with open_rows(path, ("time_s", "target", "x_m", "y_m")) as rows:
        ranges = _POSITION | (_VELOCITY if _VELOCITY.keys() & rows.names else {})
        ranges |= {key: _BODY[key] for key in _BODY if with_bodies and key in rows.names}
        for line, (cell, *cells) in rows.cells(["target", *ranges]):
            name, values = name_in(cell, "target", line), rows.numbers(cells, ranges, line)
            if vehicles[name].setdefault(values[0], values) != values:
                raise InputError(f"line {line}: target {name} has another row at {values[0]} s")
    return [
        Trajectory(name, dict(zip(ranges, np.transpose(sorted(own.values())), strict=True)))
        for name, own in sorted(vehicles.items())
    ]
