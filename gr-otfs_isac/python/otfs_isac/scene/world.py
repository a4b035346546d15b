"""The vehicles of a simulation, and the echoes that they return."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..scenario import SPEED_OF_LIGHT_MPS, Scenario, Scene, Target
from .geometry import Floats, legs, observe, path_units, raised_nodes
from .motion import RandomWalk
from .trajectories import read_trajectories

_DEFAULT_TARGETS = 4
NEAR_FIELD_M = 5.0  # the radar equation is held at this range, where it would diverge


@dataclass(frozen=True)
class Truth:
    """The vehicles present at one burst."""

    time_s: float
    targets: list[str]
    states: Floats  # [target, (x, y, vx, vy)]
    delays_s: Floats  # [target, node]
    dopplers_hz: Floats
    snrs_db: Floats  # per sample and antenna


def _random_count(scene: Scene) -> int:
    if scene.random_targets is not None:
        return scene.random_targets
    return 0 if scene.targets or scene.trajectories else _DEFAULT_TARGETS


def vehicle_count(scene: Scene) -> int:
    """How many vehicles share the scene's SNR."""
    driven = len(read_trajectories(scene.trajectories)) if scene.trajectories else 0
    return max(driven + len(scene.targets) + _random_count(scene), 1)


class World:
    """Plays a scenario's scene forward. Equal scenarios give equal worlds."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        scene = scenario.scene
        self._nodes_m = raised_nodes(scenario)
        # Separate streams keep the vehicles' motion the same when nodes or gains change.
        self._motion_random, self._gain_random = (
            np.random.default_rng([scene.seed, stream]) for stream in range(2)
        )
        self._walk = RandomWalk(scene.velocity_autocorrelation, scene.diffusion)
        self._driven = read_trajectories(scene.trajectories) if scene.trajectories else []
        self._walkers = [*scene.targets, *self._random_targets()]
        self._walker_states = [
            np.array([*one.position_m, *one.velocity_mps, *one.velocity_mps])
            for one in self._walkers
        ]
        self._walker_times_s = [one.appear_s for one in self._walkers]
        self._walker_prefix = "walk-" if self._driven else ""
        self.noise_power = scenario.waveform.mean_power * 10 ** (-scene.snr_db / 10)

    def static_paths(self, node: int) -> list[tuple[float, float, list[complex]]]:
        """The direct path and the scatterers' echoes, as (delay_s, doppler_hz, gains)."""
        scenario, scene = self._scenario, self._scenario.scene
        low, high = np.reshape(scenario.area_m, (2, 2))
        places_m = np.random.default_rng([scene.seed, 3]).uniform(low, high, (scene.scatterers, 2))
        ranges_m = legs(places_m, self._nodes_m)[0]
        delays_s = (ranges_m[:, 0] + ranges_m[:, node]) / SPEED_OF_LIGHT_MPS
        levels_db = [(delay_s, scene.scatterer_db) for delay_s in delays_s.tolist()]
        leaks = node == 0 and scene.leakage_db is not None
        if (direct_db := scene.leakage_db if leaks else scene.direct_path_db) is not None:
            levels_db.append((scenario.direct_delay_s(node), direct_db))
        shape = len(levels_db), scenario.nodes[node].antennas
        turns = np.exp(2j * np.pi * np.random.default_rng([scene.seed, 4, node]).random(shape))
        return [
            (delay_s, 0.0, (10 ** ((level_db - scene.snr_db) / 20) * turn).tolist())
            for (delay_s, level_db), turn in zip(levels_db, turns, strict=True)
        ]

    def _random_targets(self) -> list[Target]:
        """Vehicles that head from one random point of the area to another, and so stay in it."""
        scene = self._scenario.scene
        count = _random_count(scene)
        low, high = np.reshape(self._scenario.area_m, (2, 2))
        shares = self._motion_random.uniform(0.05, 0.95, (count, 2, 2))
        duration_s = scene.bursts * self._scenario.waveform.burst_interval_s
        targets = []
        for start, end in low + shares * (high - low):
            speed_mps = np.linalg.norm(end - start) / duration_s
            slowing = min(1.0, scene.max_mean_speed_mps / float(speed_mps))
            targets.append(
                Target(position_m=start, velocity_mps=slowing * (end - start) / duration_s)
            )
        return targets

    def _walk_to(self, index: int, time_s: float) -> Floats:
        interval_s = time_s - self._walker_times_s[index]
        if interval_s < 0:
            raise InputError(f"the scene cannot go back to {time_s} s: burst times must rise")
        transition, noise = self._walk.step(interval_s)
        spreads, axes = np.linalg.eigh(noise[0:4:2, 0:4:2])
        root = (axes * np.sqrt(np.maximum(spreads, 0))) @ axes.T
        state = transition @ self._walker_states[index]
        state[:4] += (root @ self._motion_random.standard_normal((2, 2))).ravel()
        self._walker_states[index], self._walker_times_s[index] = state, time_s
        return state[:4]

    def _present(self, time_s: float) -> list[tuple[str, Floats, float]]:
        """Name, state and radar cross-section of each vehicle."""
        present = [
            (f"{self._walker_prefix}{index}", self._walk_to(index, time_s), one.rcs_m2)
            for index, one in enumerate(self._walkers)
            if one.appear_s <= time_s and (one.leave_s is None or time_s < one.leave_s)
        ]
        driven = ((one.name, one.state_at(time_s)) for one in self._driven)
        return present + [(name, state, 1.0) for name, state in driven if state is not None]

    def _mean_powers(self, states: Floats, rcs_m2: Floats) -> Floats:
        """Of each echo [target, node], over the power sent."""
        scene = self._scenario.scene
        if scene.gains != "radar_equation":
            return np.ones((len(states), len(self._nodes_m))) / max(len(states), 1)
        ranges = np.maximum(legs(states, self._nodes_m)[0], NEAR_FIELD_M) / scene.reference_range_m
        vehicles = max(len(self._walkers) + len(self._driven), 1)
        return rcs_m2[:, None] / (ranges[:, :1] * ranges) ** 2 / vehicles

    def _gains(self, powers: Floats, antennas: int) -> NDArray[np.complexfloating[Any, Any]]:
        fading = (
            self._gain_random.standard_normal((len(powers), antennas, 2)) @ [1, 1j] / np.sqrt(2)
        )
        if self._scenario.scene.gains != "fluctuating":
            fading /= np.abs(fading)
        return np.sqrt(powers)[:, None] * fading

    def advance(self, time_s: float) -> tuple[Truth, list[NDArray[np.complexfloating[Any, Any]]]]:
        """The truth at a later time, and for each node the gains [target, antenna]."""
        present = self._present(time_s)
        states = np.array([state for _, state, _ in present]).reshape(-1, 4)
        powers = self._mean_powers(states, np.array([rcs_m2 for _, _, rcs_m2 in present]))
        gains = [
            self._gains(powers[:, index], node.antennas)
            for index, node in enumerate(self._scenario.nodes)
        ]
        drawn = np.stack([np.mean(np.abs(one) ** 2, axis=1) for one in gains], axis=1)
        echoes = observe(states, self._nodes_m)[0] / path_units(self._scenario.waveform)
        snrs_db = 10 * np.log10(drawn) + self._scenario.scene.snr_db
        names = [name for name, _, _ in present]
        return Truth(time_s, names, states, echoes[..., 0], echoes[..., 1], snrs_db), gains
