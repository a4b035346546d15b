"""Errors of paths and tracks against a simulation's truth. Nothing here reaches a receiver.

For point vehicles in free space, each error has its Cramer-Rao bound beside it. That bound does
not hold for bodies or with reflections, so it is left out there.
"""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

from ..scenario import Scenario
from ..scenario.scene import has_bodies, is_free_space, knows_vehicles
from ..scene.bearings import apertures, bearing_information
from ..scene.geometry import (
    Floats,
    legs,
    lone_echo_variances,
    observe,
    path_units,
    raised_nodes,
    resolution,
)
from ..scene.motion import RandomWalk
from ..scene.trajectories import MOVING_MPS

Indices = NDArray[np.intp]

MATCH_DISTANCE_M = 10.0  # from a point vehicle: two car lengths
SETTLING_UPDATES = 3  # that a new track may take
_FOOTPRINT_MARGIN_M = 5.0  # around a body: one car length
_MIN_SEEING_NODES = 2  # whose ranges and range rates fix a position and a velocity
_LONE_ECHO_BINS = 2.0  # the main lobes of two echoes no longer overlap
_TRACK_UNITS = ("position", "m"), ("velocity", "mps")
_EXTENT_KEYS = "length_rmse_m", "width_rmse_m", "heading_rmse_rad"


def match(first: Floats, second: Floats, limit: float, power: int = 1) -> tuple[Indices, Indices]:
    """The pairs of rows of least total distance, without those further apart than the limit.

    Distances are raised to `power` before they are summed.
    """
    distances = np.linalg.norm(first[:, None] - second, axis=-1)
    rows, columns = linear_sum_assignment(np.minimum(distances, limit) ** power)
    near = distances[rows, columns] < limit
    return rows[near], columns[near]


def _match_bodies(true_m: Floats, extents: Floats, found_m: Floats) -> tuple[Indices, Indices]:
    """Like `match`, but a track must be near the footprint, so a bus reaches further than a car."""
    offsets_m = ((found_m - true_m[:, None]) @ [1, 1j]) * np.exp(-1j * extents[:, 2:])
    beyond_m = np.abs([offsets_m.real, offsets_m.imag]) - extents.T[:2, :, None] / 2
    is_near = np.hypot(*np.maximum(beyond_m, 0)) < _FOOTPRINT_MARGIN_M
    unmatched_m = np.hypot(*extents.T[:2]).max(initial=0) / 2 + _FOOTPRINT_MARGIN_M
    rows, columns = linear_sum_assignment(np.where(is_near, np.abs(offsets_m), unmatched_m))
    return rows[is_near[rows, columns]], columns[is_near[rows, columns]]


def squared_gospa(true_m: Floats, found_m: Floats) -> float:
    """The generalized optimal sub-pattern assignment metric (GOSPA) of two sets [row, (x, y)].

    With an order and an alpha of 2, each miss or false track costs half the cutoff's square.
    """
    rows, columns = match(true_m, found_m, MATCH_DISTANCE_M, power=2)
    unmatched = len(true_m) + len(found_m) - 2 * len(rows)
    return (
        float(((true_m[rows] - found_m[columns]) ** 2).sum()) + unmatched * MATCH_DISTANCE_M**2 / 2
    )


class _MeanSquares:
    """Sums of squared errors, and perhaps of their bounds, for two quantities."""

    def __init__(self, has_bounds: bool, *names_and_units: tuple[str, str]) -> None:
        self.count = 0
        self._has_bounds, self._sums = has_bounds, np.zeros((2, 2))
        self._keys = [
            f"{name}_{kind}_{unit}" for name, unit in names_and_units for kind in ("rmse", "bound")
        ]

    def add(self, squared_errors: Floats, bounds: Floats) -> None:
        """Both are [row, quantity]."""
        self.count += len(squared_errors)
        self._sums += [squared_errors.sum(axis=0), bounds.sum(axis=0)]

    def sums(self) -> dict[str, float]:
        sums = zip(self._keys, self._sums.T.ravel().tolist(), strict=True)
        return {key: value for key, value in sums if self._has_bounds or "bound" not in key}

    def roots(self) -> dict[str, float | None]:
        sums = self.sums() if self.count else {}
        return {
            key: math.sqrt(sums[key] / self.count) if key in sums else None for key in self._keys
        }


class PathScore:
    """Delay and Doppler errors of the echoes that overlap no other, for which the bound holds.

    Outside free space a vehicle has no single true echo, and every figure is None.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._applies = scenario, is_free_space(scenario.scene)
        self._units = path_units(scenario.waveform)
        self._bin = resolution(scenario.waveform) / np.abs(self._units)
        self._squares = _MeanSquares(True, ("delay", "s"), ("doppler", "hz"))
        self._counts = Counter(echoes=0, echoes_found=0, false_paths=0)

    def add(self, node: int, true: Floats, snrs_db: Floats, found: Floats) -> None:
        """One node at one burst. `true` and `found` are [path, (delay_s, doppler_hz)]."""
        if not self._applies:
            return
        true_bins = true / self._bin
        echoes, paths = match(true_bins, found / self._bin, limit=1)
        self._counts.update(
            echoes=len(true), echoes_found=len(echoes), false_paths=len(found) - len(paths)
        )
        near = np.linalg.norm(true_bins[echoes, None] - true_bins, axis=-1) < _LONE_ECHO_BINS
        lone = near.sum(axis=1) == 1
        snrs = 10 ** (snrs_db[echoes[lone]] / 10) * self._scenario.nodes[node].antennas
        bounds = lone_echo_variances(self._scenario.waveform, snrs) / self._units**2
        self._squares.add((true[echoes[lone]] - found[paths[lone]]) ** 2, bounds)

    def figures(self) -> dict[str, float | None]:
        counts = {key: count if self._applies else None for key, count in self._counts.items()}
        return {**self._squares.roots(), **counts}


@dataclass
class _Vehicle:
    bound: Floats | None = None  # [6, 6], of the random walk's state
    has_moved: bool = False
    updates_in_view: int = 0  # in a row
    track: str | None = None


class _PosteriorBound:
    """The posterior Cramer-Rao bound along a true path, or one burst's where no filter is used."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, scene = scenario, scenario.scene
        self._nodes_m = raised_nodes(scenario)
        self._antennas = np.array([node.antennas for node in scenario.nodes])
        self._apertures = apertures(scenario.nodes, scenario.waveform)
        # Recorded and scripted traffic has no model of its own, so the tracker's stands in.
        is_driven = scene.trajectories or any(target.route_m for target in scene.targets)
        model = scenario.tracker if is_driven else scene
        self._walk = RandomWalk(model.velocity_autocorrelation, max(model.diffusion, 1e-3))
        self._unknown = self._walk.starting_covariance(1e3, 1e2)

    def advance(
        self, vehicles: list[_Vehicle], true: Floats, snrs_db: Floats, interval_s: float
    ) -> None:
        variances = lone_echo_variances(
            self._scenario.waveform, 10 ** (snrs_db / 10) * self._antennas
        )
        jacobians = observe(true, self._nodes_m)[1]
        measured = (jacobians.swapaxes(-1, -2) @ (jacobians / variances[..., None])).sum(axis=1)
        if self._apertures.any():
            offsets_m = true[:, None, :2] @ np.eye(2, 3) - self._nodes_m
            bearings = bearing_information(offsets_m, legs(true, self._nodes_m)[0], self._apertures)
            measured[:, :2, :2] += (bearings / variances[..., :1, None]).sum(axis=1)
        for vehicle, added in zip(vehicles, measured, strict=True):
            prior = self._unknown
            if vehicle.bound is not None and self._scenario.tracker.filter != "none":
                transition, noise = self._walk.step(interval_s)
                prior = transition @ vehicle.bound @ transition.T + noise
            information = np.linalg.inv(prior)
            information[:4, :4] += added
            vehicle.bound = np.linalg.inv(information)


class TrackScore:
    """Errors of the tracks, from each vehicle's fourth update in view on.

    A vehicle is out of view while it is outside the area, while fewer than two nodes have an
    unblocked echo of it, and, with `reject_static`, until it first moves. It may then have a track
    or none.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._bound = _PosteriorBound(scenario) if is_free_space(scenario.scene) else None
        self._vehicles: dict[str, _Vehicle] = {}
        self._time_s = 0.0
        self._updates = 0
        self._gospa_sum = 0.0
        self._squares = _MeanSquares(self._bound is not None, *_TRACK_UNITS)
        self._extent_squares, self._extents_compared = np.zeros(3), 0
        self._counts = Counter(
            vehicle_updates=0, missed=0, false=0, identity_switches=0, out_of_view=0
        )

    def add(
        self,
        time_s: float,
        targets: Sequence[str],
        true: Floats,
        snrs_db: Floats,
        tracks: Sequence[str],
        states: Floats,
        true_extents: Floats | None = None,
        extents: Floats | None = None,
        blocked: NDArray[np.bool_] | None = None,
    ) -> None:
        """One burst.

        `true` and `states` hold x, y, vx, vy for each target and track, and their extents hold
        length_m, width_m, heading_rad. `snrs_db` and `blocked` are [target, node].
        """
        self._vehicles = {name: self._vehicles.get(name) or _Vehicle() for name in targets}
        vehicles = list(self._vehicles.values())
        if self._bound:
            self._bound.advance(vehicles, true, snrs_db, time_s - self._time_s)
        self._time_s = time_s
        in_view = self._in_view(vehicles, true, blocked)
        rows, columns = (
            match(true[:, :2], states[:, :2], MATCH_DISTANCE_M)
            if true_extents is None
            else _match_bodies(true[:, :2], true_extents, states[:, :2])
        )
        self._updates += 1
        if self._updates > SETTLING_UPDATES:
            judged = np.delete(states, columns[~in_view[rows]], axis=0)
            self._gospa_sum += squared_gospa(true[in_view, :2], judged[:, :2])
        self._counts.update(false=len(tracks) - len(rows), out_of_view=int((~in_view).sum()))
        pairs = dict(zip(rows, columns, strict=True))
        for index, vehicle in enumerate(vehicles):
            if vehicle.updates_in_view <= SETTLING_UPDATES:
                continue
            self._counts["vehicle_updates"] += 1
            if (column := pairs.get(index)) is None:
                self._counts["missed"] += 1
                continue
            self._counts["identity_switches"] += vehicle.track not in (None, tracks[column])
            vehicle.track = tracks[column]
            bounds = np.zeros(4) if vehicle.bound is None else np.diag(vehicle.bound)[:4]
            squares = (true[index] - states[column]) ** 2, bounds
            self._squares.add(*(one.reshape(1, 2, 2).sum(axis=2) for one in squares))
            if true_extents is not None and extents is not None:
                self._add_extent(extents[column] - true_extents[index])

    def _in_view(
        self, vehicles: list[_Vehicle], true: Floats, blocked: NDArray[np.bool_] | None
    ) -> NDArray[np.bool_]:
        low_m, high_m = np.reshape(self._scenario.area_m, (2, 2))
        in_view = ((low_m <= true[:, :2]) & (true[:, :2] <= high_m)).all(axis=1)
        if blocked is not None:
            in_view &= (~blocked).sum(axis=1) >= min(_MIN_SEEING_NODES, blocked.shape[1])
        for index, vehicle in enumerate(vehicles):
            vehicle.has_moved |= math.hypot(*true[index, 2:]) >= MOVING_MPS
            in_view[index] &= vehicle.has_moved or not self._scenario.receiver.reject_static
            vehicle.updates_in_view = vehicle.updates_in_view + 1 if in_view[index] else 0
        return in_view

    def _add_extent(self, errors: Floats) -> None:
        if np.isfinite(errors).all():
            self._extent_squares += np.square([*errors[:2], math.remainder(errors[2], math.tau)])
            self._extents_compared += 1

    def figures(self) -> dict[str, float | None]:
        """Root mean squares and counts, by their keys in summary.json. None where there is none."""
        scored = self._updates - SETTLING_UPDATES
        gospa_m = math.sqrt(self._gospa_sum / scored) if scored > 0 else None
        figures = {**self._squares.roots(), "gospa_m": gospa_m, **self._counts}
        if has_bodies(self._scenario.scene):
            count = self._extents_compared
            for key, total in zip(_EXTENT_KEYS, self._extent_squares, strict=True):
                figures[key] = math.sqrt(total / count) if count else None
        return figures

    def ratios(self) -> dict[str, tuple[float, float]]:
        """Each figure, or an error's square, as a sum and a count that add over several runs."""
        if not knows_vehicles(self._scenario.scene):
            return {}
        ratios: dict[str, tuple[float, float]] = {
            **{key: (value, self._squares.count) for key, value in self._squares.sums().items()},
            "gospa_m": (self._gospa_sum, max(self._updates - SETTLING_UPDATES, 0)),
            "missed_share": (self._counts["missed"], self._counts["vehicle_updates"]),
            "false_tracks": (self._counts["false"], self._updates),
        }
        if has_bodies(self._scenario.scene):
            for key, total in zip(_EXTENT_KEYS, self._extent_squares, strict=True):
                ratios[key] = total, self._extents_compared
        return ratios
