"""The paper's world: point vehicles in free space, each with one echo at each node."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..scenario import SPEED_OF_LIGHT_MPS, Scenario
from ..scenario.scene import has_bodies, is_free_space
from .geometry import Floats, legs, raised_nodes
from .paths import Antennas, Complexes, Paths, amplitude, leakage_db, unit
from .plausibility import playable_shifts
from .traffic import Traffic, Vehicles

NEAR_FIELD_M = 5.0  # the radar equation is held at this range, where it would diverge
_LEAST_POWER = 1e-30  # keeps the SNR of an echo that is gone finite


@dataclass(frozen=True)
class Truth:
    """The vehicles present at one burst. Delays and Doppler shifts are those of their middles."""

    time_s: float
    targets: list[str]
    states: Floats  # [target, (x, y, vx, vy)]
    delays_s: Floats  # [target, node]
    dopplers_hz: Floats
    snrs_db: Floats  # per sample and antenna; NaN where it is not known
    extents: Floats | None = None  # [target, (length_m, width_m, heading_rad)]; points have none
    blocked: NDArray[np.bool_] | None = None  # [target, node]; nothing is in free space

    @classmethod
    def of(
        cls,
        scenario: Scenario,
        vehicles: Vehicles,
        powers: Floats,
        blocked: NDArray[np.bool_] | None = None,
    ) -> "Truth":
        """From the echoes' powers [vehicle, node], of which 1 has the scene's SNR."""
        shifts = playable_shifts(scenario, vehicles.labels, vehicles.states)
        snrs_db = 10 * np.log10(np.maximum(powers, _LEAST_POWER)) + scenario.scene.snr_db
        extents = np.column_stack([vehicles.sizes_m[:, :2], vehicles.headings_rad])
        return cls(
            vehicles.time_s,
            vehicles.names,
            vehicles.states,
            shifts[..., 0],
            shifts[..., 1],
            snrs_db,
            extents if has_bodies(scenario.scene) else None,
            blocked,
        )


def noise_power(scenario: Scenario) -> float:
    """Per sample and antenna, such that a path of gain 1 has the scene's SNR."""
    return scenario.waveform.mean_power * 10 ** (-scenario.scene.snr_db / 10)


def scatterer_places(scenario: Scenario) -> Floats:
    """The static points [scatterer, (x, y)], drawn evenly over the area."""
    scene, (low, high) = scenario.scene, np.reshape(scenario.area_m, (2, 2))
    return np.random.default_rng([scene.seed, 3]).uniform(low, high, (scene.scatterers, 2))


class World:
    """Plays a scene in free space forward. Equal scenarios give equal worlds."""

    def __init__(self, scenario: Scenario) -> None:
        if not is_free_space(scenario.scene):
            raise InputError(
                "this needs point vehicles in free space: a [scene] without scattering, road, "
                "walls and paths"
            )
        self._scenario, self._nodes_m = scenario, raised_nodes(scenario)
        self._traffic = Traffic(scenario)
        self._random = np.random.default_rng([scenario.scene.seed, 1])
        self._static: dict[int, Paths] = {}
        self._arrays = {
            index: Antennas(scenario, index)
            for index, node in enumerate(scenario.nodes)
            if node.has_bearings
        }
        self.noise_power = noise_power(scenario)
        self.warnings = self._traffic.warnings

    def advance(self, time_s: float) -> tuple[Truth, list[Complexes]]:
        """The truth at a later time, and for each node the gains [target, antenna]."""
        vehicles = self._traffic.advance(time_s)
        powers = self._mean_powers(vehicles)
        gains = [
            self._as_array(self._gains(powers[:, index], node.antennas), vehicles.states, index)
            for index, node in enumerate(self._scenario.nodes)
        ]
        drawn = np.stack([np.mean(np.abs(one) ** 2, axis=1) for one in gains], axis=1)
        return Truth.of(self._scenario, vehicles, drawn), gains

    def paths(self, time_s: float, node: int) -> tuple[Truth, Paths]:
        """The truth at a later time, and all that reaches one node then."""
        truth, gains = self.advance(time_s)
        shifts = truth.delays_s[:, node], truth.dopplers_hz[:, node]
        echoes = Paths(*shifts, gains[node], self._arrivals(truth.states, node))
        if node not in self._static:
            self._static[node] = self._static_paths(node)
        return truth, Paths.joined([echoes, self._static[node]])

    def _static_paths(self, node: int) -> Paths:
        """The scatterers' echoes, and the direct path or the leakage."""
        scenario, scene = self._scenario, self._scenario.scene
        places_m = scatterer_places(scenario)
        ranges_m = legs(places_m, self._nodes_m)[0]
        delays_s = (ranges_m[:, 0] + ranges_m[:, node]) / SPEED_OF_LIGHT_MPS
        amplitudes = np.full(len(places_m), amplitude(scenario, scene.scatterer_db))
        arrivals = self._arrivals(places_m, node)
        if (direct_db := scene.direct_path_db if node else leakage_db(scenario)) is not None:
            delays_s = np.r_[delays_s, scenario.direct_delay_s(node)]
            amplitudes = np.r_[amplitudes, amplitude(scenario, direct_db)]
            arrivals = np.r_[arrivals, unit(self._nodes_m[:1] - self._nodes_m[node])]
        shape = len(delays_s), scenario.nodes[node].antennas
        phasors = np.exp(2j * np.pi * np.random.default_rng([scene.seed, 4, node]).random(shape))
        if node in self._arrays:
            phasors = phasors[:, :1] * self._arrays[node].steering(arrivals)
        return Paths(delays_s, np.zeros(len(delays_s)), amplitudes[:, None] * phasors, arrivals)

    def _as_array(self, gains: Complexes, states: Floats, node: int) -> Complexes:
        """An array hears one plane wave from each vehicle. Other antennas' gains are unrelated."""
        if node not in self._arrays:
            return gains
        return gains[:, :1] * self._arrays[node].steering(self._arrivals(states, node))

    def _arrivals(self, states: Floats, node: int) -> Floats:
        return unit(states[:, :2] @ np.eye(2, 3) - self._nodes_m[node])

    def _mean_powers(self, vehicles: Vehicles) -> Floats:
        """Of each echo [target, node], over the power sent."""
        scene, states = self._scenario.scene, vehicles.states
        if scene.gains != "radar_equation":
            return np.ones((len(states), len(self._nodes_m))) / max(len(states), 1)
        ranges = np.maximum(legs(states, self._nodes_m)[0], NEAR_FIELD_M) / scene.reference_range_m
        return vehicles.rcs_m2[:, None] / (ranges[:, :1] * ranges) ** 2 / self._traffic.count

    def _gains(self, powers: Floats, antennas: int) -> Complexes:
        fading = self._random.standard_normal((len(powers), antennas, 2)) @ [1, 1j] / np.sqrt(2)
        if self._scenario.scene.gains != "fluctuating":
            fading /= np.abs(fading)
        return np.sqrt(powers)[:, None] * fading
