"""Moves a scene's vehicles: by random walks, along scripted routes, and as a file has them."""

import math
from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..scenario import Scenario, Scene, Target
from ..scenario.scene import BODIES_M, has_bodies
from .geometry import Floats
from .motion import RandomWalk
from .plausibility import check_script, check_trajectories
from .routes import Pose, Route
from .trajectories import read_trajectories

_DEFAULT_TARGETS = 4  # as in the paper


@dataclass(frozen=True)
class Vehicles:
    """The vehicles present at one time. Each array has a row per vehicle."""

    time_s: float
    names: list[str]
    labels: list[str]  # where each is set, for error messages
    states: Floats  # [vehicle, (x, y, vx, vy)], of the middle of the footprint
    headings_rad: Floats  # counterclockwise from the x axis, from -pi to pi
    yaw_rates_radps: Floats
    sizes_m: Floats  # [vehicle, (length, width, height)]
    rcs_m2: Floats  # as a point


def _random_count(scene: Scene) -> int:
    if scene.random_targets is not None:
        return scene.random_targets
    return 0 if scene.targets or scene.trajectories or scene.paths else _DEFAULT_TARGETS


def vehicle_count(scene: Scene) -> int:
    """How many vehicles share the scene's SNR."""
    driven = len(read_trajectories(scene.trajectories)) if scene.trajectories else 0
    return max(driven + len(scene.targets) + _random_count(scene), 1)


class _Walker:
    """A vehicle on the paper's correlated random walk. Its body points along its mean velocity."""

    def __init__(self, target: Target, walk: RandomWalk, random: np.random.Generator) -> None:
        self._walk, self._random, self._time_s = walk, random, target.appear_s
        self._state = np.array([*target.position_m, *target.velocity_mps, *target.velocity_mps])
        course_rad = math.atan2(target.velocity_mps[1], target.velocity_mps[0])
        self._heading_rad = course_rad if target.heading_rad is None else target.heading_rad

    def pose_at(self, time_s: float) -> Pose:
        interval_s = time_s - self._time_s
        if interval_s < 0:
            raise InputError(f"the scene cannot go back to {time_s} s: burst times must rise")
        transition, noise = self._walk.step(interval_s)
        spreads, axes = np.linalg.eigh(noise[0:4:2, 0:4:2])
        root = (axes * np.sqrt(np.maximum(spreads, 0))) @ axes.T
        state = transition @ self._state
        state[:4] += (root @ self._random.standard_normal((2, 2))).ravel()
        self._state, self._time_s = state, time_s
        return Pose(state[:4], self._heading_rad, 0.0)


class Traffic:
    """Plays a scenario's vehicles forward. Equal scenarios give equal traffic.

    `count` is how many vehicles there are in all, and at least 1. `warnings` holds what is
    doubtful about the scene.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, scene = scenario, scenario.scene
        # A stream of its own keeps the vehicles' motion the same when nodes or gains change.
        random = np.random.default_rng([scene.seed, 0])
        walk = RandomWalk(scene.velocity_autocorrelation, scene.diffusion)
        self._targets = [
            (target, Route(target) if target.route_m else _Walker(target, walk, random))
            for target in (*scene.targets, *_random_targets(scenario, random))
        ]
        file = scene.trajectories
        self._driven = read_trajectories(file, has_bodies(scene)) if file else []
        self.warnings = check_script(scenario)
        self.warnings += check_trajectories(scenario, self._driven) if file else []
        self.count = max(len(self._targets) + len(self._driven), 1)
        self._target_prefix = "walk-" if self._driven else ""

    @property
    def names(self) -> list[str]:
        """Of every vehicle that may appear."""
        numbered = (f"{self._target_prefix}{index}" for index in range(len(self._targets)))
        return [*numbered, *(one.name for one in self._driven)]

    def advance(self, time_s: float) -> Vehicles:
        """The vehicles at a time no earlier than that of the last call."""
        names, labels, rows = [], [], []
        for index, (target, mover) in enumerate(self._targets):
            has_left = target.leave_s is not None and time_s >= target.leave_s
            if target.appear_s <= time_s and not has_left and (pose := mover.pose_at(time_s)):
                size_m = BODIES_M[target.body] if isinstance(target.body, str) else target.body
                names.append(f"{self._target_prefix}{index}")
                labels.append(f"scene.targets[{index}]")
                rows.append([*pose.state, *pose[1:], *size_m, target.rcs_m2])
        for one in self._driven:
            if pose := one.pose_at(time_s):
                names.append(one.name)
                labels.append(f"{self._scenario.scene.trajectories}: target {one.name}")
                rows.append([*pose.state, *pose[1:], *one.size_m, 1.0])
        table = np.reshape(rows, (-1, 10))
        states, sizes_m = table[:, :4].copy(), table[:, 6:9]
        headings_rad = np.angle(np.exp(1j * table[:, 4]))
        return Vehicles(
            time_s, names, labels, states, headings_rad, table[:, 5], sizes_m, table[:, 9]
        )


def _random_targets(scenario: Scenario, random: np.random.Generator) -> list[Target]:
    """Vehicles that head from one random point of the area to another, and so stay in it."""
    scene = scenario.scene
    low, high = np.reshape(scenario.area_m, (2, 2))
    shares = random.uniform(0.05, 0.95, (_random_count(scene), 2, 2))
    duration_s = scene.bursts * scenario.waveform.burst_interval_s
    targets = []
    for start, end in low + shares * (high - low):
        speed_mps = np.linalg.norm(end - start) / duration_s
        slowing = min(1.0, scene.max_mean_speed_mps / float(speed_mps))
        targets.append(Target(position_m=start, velocity_mps=slowing * (end - start) / duration_s))
    return targets
