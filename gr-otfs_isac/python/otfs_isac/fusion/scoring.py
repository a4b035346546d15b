"""Errors against the truth, each beside its Cramer-Rao bound."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..scenario import Scenario
from ..scene.geometry import (
    Floats,
    lone_echo_variances,
    observe,
    path_units,
    raised_nodes,
    resolution,
)
from ..scene.motion import RandomWalk
from .kalman import Gaussian, predict, transposed
from .scan import Indices

MATCH_DISTANCE_M = 10.0
SETTLING_UPDATES = 3
_LONE_ECHO_BINS = 2.0
_TRACK_UNITS = ("position", "m"), ("velocity", "mps")


def match(first: Floats, second: Floats, limit: float, power: int = 1) -> tuple[Indices, Indices]:
    """The pairs of least total distance, without those further apart than the limit."""
    distances = np.linalg.norm(first[:, None] - second, axis=-1)
    rows, columns = linear_sum_assignment(np.minimum(distances, limit) ** power)
    near = distances[rows, columns] < limit
    return rows[near], columns[near]


class _MeanSquares:
    """Sums of squared errors and of their bounds, for two quantities."""

    def __init__(self) -> None:
        self.count = 0
        self._sums = np.zeros((2, 2))

    def add(self, squared_errors: Floats, bounds: Floats) -> None:
        self.count += len(squared_errors)
        self._sums += [squared_errors.sum(axis=0), bounds.sum(axis=0)]

    def sums(self, *names_and_units: tuple[str, str]) -> dict[str, float]:
        return {
            f"{name}_{kind}_{unit}": self._sums[row, column]
            for column, (name, unit) in enumerate(names_and_units)
            for row, kind in enumerate(("rmse", "bound"))
        }

    def roots(self, *names_and_units: tuple[str, str]) -> dict[str, float | None]:
        sums = self.sums(*names_and_units)
        return {
            key: math.sqrt(value / self.count) if self.count else None
            for key, value in sums.items()
        }


def squared_gospa(true_m: Floats, found_m: Floats) -> float:
    """With an order and an alpha of 2: each miss or false track costs half the cutoff's square."""
    rows, columns = match(true_m, found_m, MATCH_DISTANCE_M, power=2)
    unmatched = len(true_m) + len(found_m) - 2 * len(rows)
    return (
        float(((true_m[rows] - found_m[columns]) ** 2).sum()) + unmatched * MATCH_DISTANCE_M**2 / 2
    )


class PathScore:
    """Delay and Doppler errors of the echoes that overlap no other, for which the bound holds."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._units = path_units(scenario.waveform)
        self._bin = resolution(scenario.waveform) / np.abs(self._units)
        self._squares = _MeanSquares()
        self._counts = Counter(echoes=0, echoes_found=0, false_paths=0)

    def add(self, node: int, true: Floats, snrs_db: Floats, found: Floats) -> None:
        """One node at one burst. Rows hold delay_s and doppler_hz."""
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
        return {**self._squares.roots(("delay", "s"), ("doppler", "hz")), **self._counts}


@dataclass
class _Vehicle:
    bound: Gaussian
    updates: int = 0
    track: str | None = None


class TrackScore:
    """Position and velocity errors of the tracks, from each vehicle's fourth update on.

    The bound is the posterior Cramer-Rao bound along the true path, or that of one burst alone
    where no filter is used.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._nodes_m = raised_nodes(scenario)
        self._antennas = np.array([node.antennas for node in scenario.nodes])
        # Recorded traffic has no model of its own, so the tracker's stands in.
        model = scenario.tracker if scenario.scene.trajectories else scenario.scene
        self._walk = RandomWalk(model.velocity_autocorrelation, max(model.diffusion, 1e-3))
        self._unknown = Gaussian(np.zeros(6), self._walk.starting_covariance(1e3, 1e2))
        self._vehicles: dict[str, _Vehicle] = {}
        self._time_s = 0.0
        self._updates = 0
        self._gospa_sum = 0.0
        self._squares = _MeanSquares()
        self._counts = Counter(vehicle_updates=0, missed=0, false=0, identity_switches=0)

    def add(
        self,
        time_s: float,
        targets: Sequence[str],
        true: Floats,
        snrs_db: Floats,
        tracks: Sequence[str],
        states: Floats,
    ) -> None:
        """One burst. `snrs_db` is [target, node]."""
        self._vehicles = {
            name: self._vehicles.get(name) or _Vehicle(self._unknown) for name in targets
        }
        vehicles = list(self._vehicles.values())
        for vehicle, information in zip(vehicles, self._informations(true, snrs_db), strict=True):
            self._advance(vehicle, information, time_s - self._time_s)
        self._time_s = time_s
        pairs = dict(zip(*match(true[:, :2], states[:, :2], MATCH_DISTANCE_M), strict=True))
        self._updates += 1
        if self._updates > SETTLING_UPDATES:
            self._gospa_sum += squared_gospa(true[:, :2], states[:, :2])
        self._counts["false"] += len(tracks) - len(pairs)
        for index, vehicle in enumerate(vehicles):
            if vehicle.updates <= SETTLING_UPDATES:
                continue
            self._counts["vehicle_updates"] += 1
            if index not in pairs:
                self._counts["missed"] += 1
                continue
            track = tracks[pairs[index]]
            self._counts["identity_switches"] += vehicle.track not in (None, track)
            vehicle.track = track
            squares = (
                (true[index] - states[pairs[index]]) ** 2,
                np.diag(vehicle.bound.covariance)[:4],
            )
            self._squares.add(*(one.reshape(1, 2, 2).sum(axis=2) for one in squares))

    def _informations(self, true: Floats, snrs_db: Floats) -> Floats:
        variances = lone_echo_variances(
            self._scenario.waveform, 10 ** (snrs_db / 10) * self._antennas
        )
        _, slopes = observe(true, self._nodes_m)
        return (transposed(slopes) @ (slopes / variances[..., None])).sum(axis=1)

    def _advance(self, vehicle: _Vehicle, measured: Floats, interval_s: float) -> None:
        prior = self._unknown
        if vehicle.updates and self._scenario.tracker.filter != "none":
            prior = predict(vehicle.bound, self._walk, interval_s)
        information = np.linalg.inv(prior.covariance)
        information[:4, :4] += measured
        vehicle.bound = Gaussian(prior.mean, np.linalg.inv(information))
        vehicle.updates += 1

    def figures(self) -> dict[str, float | None]:
        scored = self._updates - SETTLING_UPDATES
        gospa_m = math.sqrt(self._gospa_sum / scored) if scored > 0 else None
        return {**self._squares.roots(*_TRACK_UNITS), "gospa_m": gospa_m, **self._counts}

    def ratios(self) -> dict[str, tuple[float, float]]:
        """Each figure, or an error's square, as a sum and a count that add over several runs."""
        sums, wanted = self._squares.sums(*_TRACK_UNITS), self._counts["vehicle_updates"]
        return {
            **{key: (value, self._squares.count) for key, value in sums.items()},
            "gospa_m": (self._gospa_sum, max(self._updates - SETTLING_UPDATES, 0)),
            "missed_share": (self._counts["missed"], wanted),
            "false_tracks": (self._counts["false"], self._updates),
        }
