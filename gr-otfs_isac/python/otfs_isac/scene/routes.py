"""Scripted driving: a route of straight stretches and circular turns, at speeds given by time."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from ..scenario import Target
from .geometry import Floats
from .paths import Complexes

_MIN_PIECE_M = 1e-9


class Pose(NamedTuple):
    """Where a vehicle is and how it moves, at one time."""

    state: Floats  # x, y, vx, vy of the middle of its footprint
    heading_rad: float  # of its front, counterclockwise from the x axis
    yaw_rate_radps: float


class _Piece(NamedTuple):
    """A stretch or a turn. Places on the map are complex numbers, x + j y."""

    start_m: complex
    heading_rad: float
    curvature_per_m: float
    length_m: float


class Route:
    """A target with `route_m`. It leaves the scene at the route's end."""

    def __init__(self, target: Target) -> None:
        corners_m = np.array([target.position_m, *target.route_m]) @ [1, 1j]
        self._pieces = _rounded(corners_m, target.turn_radius_m)
        self._piece_ends_m = np.cumsum([piece.length_m for piece in self._pieces])
        times_s, speeds_mps = np.transpose(target.speed_profile)
        self._times_s = np.r_[target.appear_s, times_s[times_s > target.appear_s]]
        self._speeds_mps = np.interp(self._times_s, times_s, speeds_mps)
        means_mps = (self._speeds_mps[1:] + self._speeds_mps[:-1]) / 2
        self._distances_m = np.r_[0, np.cumsum(means_mps * np.diff(self._times_s))]

    def pose_at(self, time_s: float) -> Pose | None:
        """At a time from `appear_s` on, or None once the route is driven."""
        row = np.searchsorted(self._times_s, time_s, side="right") - 1
        speed_mps = float(np.interp(time_s, self._times_s, self._speeds_mps))
        mean_mps = (self._speeds_mps[row] + speed_mps) / 2
        distance_m = self._distances_m[row] + mean_mps * (time_s - self._times_s[row])
        index = int(np.searchsorted(self._piece_ends_m + _MIN_PIECE_M, distance_m))
        if index == len(self._pieces):
            return None
        piece = self._pieces[index]
        along_m = distance_m - self._piece_ends_m[index] + piece.length_m
        turn_rad = piece.curvature_per_m * along_m
        chord_m = along_m * np.sinc(turn_rad / math.tau)
        place_m = piece.start_m + cmath.rect(chord_m, piece.heading_rad + turn_rad / 2)
        heading_rad = piece.heading_rad + turn_rad
        state = np.array([place_m, cmath.rect(speed_mps, heading_rad)]).view(float)
        return Pose(state, heading_rad, piece.curvature_per_m * speed_mps)


def _rounded(corners_m: Complexes, radius_m: float) -> list[_Piece]:
    """The line through the corners, with each corner cut by an arc that touches both stretches."""
    steps_m = np.diff(corners_m)
    turns_rad = np.r_[np.angle(steps_m[1:] / steps_m[:-1]), 0]
    # A turn that does not fit is made tighter. It may use half of a stretch that has two turns.
    room_m = np.abs(steps_m)
    room_m[1:-1] /= 2
    room_m = np.minimum(room_m, np.r_[room_m[1:], 0])
    pieces, cut_before_m = [], 0.0
    for start_m, step_m, turn_rad, most_m in zip(
        corners_m, steps_m, turns_rad, room_m, strict=False
    ):
        heading_rad, slope = cmath.phase(step_m), math.tan(abs(turn_rad) / 2)
        cut_m = min(radius_m * slope, most_m)
        straight_m = abs(step_m) - cut_before_m - cut_m
        start_m += cmath.rect(cut_before_m, heading_rad)
        pieces.append(_Piece(start_m, heading_rad, 0.0, max(straight_m, 0.0)))
        if slope and (arc_m := cut_m / slope * abs(turn_rad)) > _MIN_PIECE_M:
            start_m += cmath.rect(straight_m, heading_rad)
            pieces.append(_Piece(start_m, heading_rad, turn_rad / arc_m, arc_m))
        cut_before_m = cut_m
    return pieces
