"""Plays the paths of a ray tracer from a CSV file. docs/ray-tracing.md gives the format.

The rows of one time are a snapshot. A burst takes the nearest snapshot, and carries each path on to
its own time by the path's Doppler shift.
"""

import math
import os
from array import array
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..scenario import SPEED_OF_LIGHT_MPS, Scenario
from ..scenario.table import suggestion
from .csv_rows import name_in, open_rows
from .geometry import Floats
from .paths import Antennas, Paths, amplitude, leakage
from .plausibility import MAX_DELAY_SAMPLES
from .scattering import Indices
from .traffic import Traffic
from .trajectories import TIME_TOLERANCE_S
from .world import Truth

_MAX_PATHS = 10_000  # of one node in one snapshot
# In this time a vehicle at 20 m/s that passes 10 m from a node bends a path's length by 0.2 m.
_MAX_CARRIED_S = 0.1
_DETECTABLE_DB = 13.0  # a path's energy in a burst over the noise, at the default false alarm rate
_SURVEY_ERROR_M = 10.0  # by which the tracer's nodes may stand elsewhere than the scenario says

_ANGLE = (-2 * math.pi - 1e-3, 2 * math.pi + 1e-3)
_NUMBERS = {
    "time_s": (-1e10, 1e10),
    "delay_s": (0.0, 1.0),
    "doppler_hz": (-1e10, 1e10),
    "gain_db": (-1000.0, 100.0),
    "phase_rad": _ANGLE,
}
_DIRECTION = {"azimuth_rad": _ANGLE, "elevation_rad": (-math.pi / 2 - 1e-3, math.pi / 2 + 1e-3)}


@dataclass(frozen=True)
class _File:
    """A file's rows, by rising time. Nodes and targets are places in the lists of their names."""

    numbers: dict[str, Floats]
    lines: Indices
    nodes: Indices
    node_names: list[str]
    targets: Indices
    target_names: list[str]  # "" stands for a path that meets no vehicle


def _read(path: Path) -> _File:
    """Reads a file once for all nodes, until it changes."""
    try:
        status = os.stat(path)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    return _parse(path.absolute(), status.st_mtime_ns, status.st_size)


@lru_cache(maxsize=1)
def _parse(path: Path, *_version: int) -> _File:
    values, labels = array("d"), array("q")
    nodes: dict[str, int] = {}
    targets: dict[str, int] = {}
    with open_rows(path, ("time_s", "node", *list(_NUMBERS)[1:])) as rows:
        ranges = _NUMBERS | (_DIRECTION if _DIRECTION.keys() & rows.names else {})
        texts = ["node", "target"] if "target" in rows.names else ["node"]
        for line, cells in rows.cells([*ranges, *texts]):
            values.extend(rows.numbers(cells[: len(ranges)], ranges, line))
            node, target = (*cells[len(ranges) :], "")[:2]
            if node not in nodes:
                node = name_in(node, "node", line)
            if target and target not in targets:
                target = name_in(target, "target", line)
            labels.extend(
                (line, nodes.setdefault(node, len(nodes)), targets.setdefault(target, len(targets)))
            )
    table = np.reshape(values, (-1, len(ranges)))
    order = np.argsort(table[:, 0], kind="stable")
    lines, node_places, target_places = np.reshape(labels, (-1, 3))[order].T
    numbers = dict(zip(ranges, table[order].T, strict=True))
    return _File(numbers, lines, node_places, list(nodes), target_places, list(targets))


class TracedScene:
    """A scene whose paths come from `scene.paths`. Its vehicles, if any, are only the truth."""

    def __init__(self, scenario: Scenario) -> None:
        assert scenario.scene.paths is not None
        self._scenario, self._path = scenario, scenario.scene.paths
        self._file = file = _read(self._path)
        self._traffic = Traffic(scenario)
        self._antennas = [Antennas(scenario, node) for node in range(len(scenario.nodes))]
        self._times_s, firsts = np.unique(file.numbers["time_s"], return_index=True)
        self._bounds = np.r_[firsts, len(file.lines)]
        self._check_names()
        self._nodes = np.array([scenario.node_index(name) for name in file.node_names])[file.nodes]
        self._check_sizes()
        self._check_times()
        self.warnings = [*self._traffic.warnings, *self._doubts()]

    def paths(self, time_s: float, node: int) -> tuple[Truth, Paths]:
        """The truth at a later time, and all that reaches one node then."""
        scenario, index = self._scenario, self._snapshot(time_s)
        snapshot = np.arange(*self._bounds[index : index + 2])
        rows = snapshot[self._nodes[snapshot] == node]
        own = {key: values[rows] for key, values in self._file.numbers.items()}
        cycles = own["doppler_hz"] * (time_s - self._times_s[index])
        delays_s = np.maximum(own["delay_s"] - cycles / scenario.waveform.carrier_hz, 0)
        gains = self._amplitudes(rows) * np.exp(1j * own["phase_rad"] + 2j * np.pi * cycles)
        if "azimuth_rad" in own:
            azimuths_rad, elevations_rad = own["azimuth_rad"], own["elevation_rad"]
        else:
            random = np.random.default_rng([scenario.scene.seed, 10, node, index])
            azimuths_rad, elevations_rad = random.uniform(0, math.tau, len(rows)), 0 * delays_s
        flat = np.cos(elevations_rad) * np.exp(1j * azimuths_rad)
        arrivals = np.c_[flat.real, flat.imag, np.sin(elevations_rad)]
        antennas = self._antennas[node]
        traced = antennas.hear(delays_s, own["doppler_hz"], gains, arrivals)
        return self._truth(time_s, snapshot), Paths.joined(
            [traced, leakage(scenario, node, antennas)]
        )

    def _amplitudes(self, rows: Indices) -> Floats:
        return 10 ** (
            (self._file.numbers["gain_db"][rows] + self._scenario.scene.link_budget_db) / 20
        )

    def _truth(self, time_s: float, rows: Indices) -> Truth:
        """A vehicle's power is that of the rows that name it, and it is blocked where none do."""
        vehicles, file = self._traffic.advance(time_s), self._file
        powers = np.zeros((len(vehicles.names), len(self._scenario.nodes)))
        if not any(file.target_names):
            return Truth.of(self._scenario, vehicles, powers + np.nan, powers > 0)
        places = {name: place for place, name in enumerate(vehicles.names)}
        owners = np.array([places.get(name, -1) for name in file.target_names])[file.targets[rows]]
        rows, owners = rows[owners >= 0], owners[owners >= 0]
        np.add.at(powers, (owners, self._nodes[rows]), self._amplitudes(rows) ** 2)
        return Truth.of(self._scenario, vehicles, powers, powers == 0)

    def _snapshot(self, time_s: float) -> int:
        index = int(np.abs(self._times_s - time_s).argmin())
        if abs(self._times_s[index] - time_s) > _MAX_CARRIED_S + TIME_TOLERANCE_S:
            raise InputError(
                f"{self._path}: has no rows within {_MAX_CARRIED_S} s of the burst at {time_s:g} "
                f"s; its time_s runs from {self._times_s[0]:.11g} to {self._times_s[-1]:.11g}. "
                "Times are seconds from the first burst, and scene.bursts sets how many there are"
            )
        return index

    def _refuse(self, is_bad: NDArray[np.bool_], problem: str, key: str = "") -> None:
        """Names the first of the rows that are bad, and its value in the column `key`."""
        for row in np.flatnonzero(is_bad):
            value = f"{key} = {self._file.numbers[key][row]:g}: " if key else ""
            raise InputError(f"{self._path}: line {self._file.lines[row]}: {value}{problem}")

    def _check_names(self) -> None:
        file, nodes = self._file, [node.name for node in self._scenario.nodes]
        for place, name in enumerate(file.node_names):
            if name not in nodes:
                problem = (
                    f"node = {name!r}: the scenario has no such node; {suggestion(name, nodes)}"
                )
                self._refuse(file.nodes == place, problem)
        if missing := [name for name in nodes if name not in file.node_names]:
            raise InputError(f"{self._path}: has no row for the node {missing[0]}")
        if vehicles := set(self._traffic.names):
            for place, name in enumerate(file.target_names):
                if name and name not in vehicles:
                    problem = f"target = {name!r}: the scene has no such vehicle"
                    self._refuse(file.targets == place, problem)

    def _check_sizes(self) -> None:
        scenario, numbers = self._scenario, self._file.numbers
        rate_hz, nodes = scenario.waveform.sample_rate_hz, len(scenario.nodes)
        longest_s = (MAX_DELAY_SAMPLES - 1) / rate_hz
        self._refuse(
            numbers["delay_s"] > longest_s,
            f"must be in seconds, and at most {longest_s:.3g} at this sample rate",
            "delay_s",
        )
        direct_s = np.array([scenario.direct_delay_s(node) for node in range(nodes)])
        self._refuse(
            numbers["delay_s"] < direct_s[self._nodes] - _SURVEY_ERROR_M / SPEED_OF_LIGHT_MPS,
            "is earlier than the straight line from the anchor to this node. Delays count from "
            "the transmission, not from the first path, and nodes must stand as they were traced",
            "delay_s",
        )
        self._refuse(
            np.abs(numbers["doppler_hz"]) > rate_hz / 2,
            "must be within half the sample rate",
            "doppler_hz",
        )
        groups = np.searchsorted(self._times_s, numbers["time_s"]) * nodes + self._nodes
        self._refuse(
            np.bincount(groups)[groups] > _MAX_PATHS,
            f"this node has over {_MAX_PATHS} paths at this time",
        )

    def _check_times(self) -> None:
        """Tries the first burst, and the first that is out of each snapshot's reach."""
        interval_s = self._scenario.waveform.burst_interval_s
        reaches_s = self._times_s + _MAX_CARRIED_S + TIME_TOLERANCE_S
        bursts = np.r_[0, np.floor(reaches_s / interval_s) + 1]
        is_unreached = bursts * interval_s < np.r_[self._times_s, math.inf] - _MAX_CARRIED_S
        for burst in bursts[is_unreached & (bursts >= 0) & (bursts < self._scenario.scene.bursts)]:
            self._snapshot(burst * interval_s)

    def _doubts(self) -> list[str]:
        scenario, numbers = self._scenario, self._file.numbers
        if not (moving := np.flatnonzero(numbers["doppler_hz"])).size:
            return []
        snr = (self._amplitudes(moving).max() / amplitude(scenario, 0)) ** 2
        energy_db = 10 * math.log10(snr * scenario.waveform.burst_samples)
        if energy_db >= _DETECTABLE_DB:
            return []
        return [
            f"{self._path}: the strongest echo that moves is {_DETECTABLE_DB - energy_db:.0f} dB "
            f"too weak to detect. scene.link_budget_db is {scenario.scene.link_budget_db:g}, and "
            "should be the transmit power over the noise"
        ]
