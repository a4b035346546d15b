"""Catches scenes whose coordinates or times are in the wrong units or from another origin.

What the emulator cannot play is refused. What it can play, but is hardly meant, gets a warning.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..errors import InputError
from ..scenario import Scenario
from .geometry import Floats, observe, path_units, raised_nodes
from .trajectories import TIME_TOLERANCE_S, Trajectory

MAX_DELAY_SAMPLES = 65_536  # of the channel emulator
_SAMPLED_BURSTS = 16  # of each vehicle
# Traffic that is read as milliseconds, kilometres or degrees is at least 1000 times too slow.
_CRAWLING_MPS = 0.1
# Miles per hour, the nearest wrong unit, are 2.24 times too large.
_MAX_SPEED_RATIO = 2.0
_UNITS = "Coordinates are metres in the nodes' axes, and times are seconds from the first burst"


def playable_shifts(scenario: Scenario, labels: Sequence[str], states: Floats) -> Floats:
    """The echoes [vehicle, node, (delay_s, doppler_hz)] of states [vehicle, 4].

    Refuses those that the channel emulator cannot apply, by the vehicle's label.
    """
    rate_hz = scenario.waveform.sample_rate_hz
    shifts = observe(states, raised_nodes(scenario))[0] / path_units(scenario.waveform)
    too_far, too_fast = (np.abs(shifts).max(axis=1) > [MAX_DELAY_SAMPLES / rate_hz, rate_hz / 2]).T
    for index in np.flatnonzero(too_far | too_fast):
        x_m, y_m, *velocity_mps = states[index]
        problem = (
            f"at ({x_m:.7g}, {y_m:.7g}) m is far outside area_m = {list(scenario.area_m)}: its "
            f"echo comes over {MAX_DELAY_SAMPLES} samples late"
            if too_far[index]
            else f"moves at {math.hypot(*velocity_mps):.3g} m/s: its Doppler shift is over half "
            "the sample rate"
        )
        raise InputError(f"{labels[index]} {problem}. {_UNITS}")
    return shifts


def check_script(scenario: Scenario) -> list[str]:
    """Warnings about the scenario's own targets and walls: the first that is doubtful, if any."""
    scene, diagonal_m = scenario.scene, math.dist(scenario.area_m[:2], scenario.area_m[2:])
    limit_mps = scenario.receiver.max_speed_mps
    lines_m = {
        **{f"targets[{i}]": (one.position_m, *one.route_m) for i, one in enumerate(scene.targets)},
        **{f"walls[{i}]": one.corners_m for i, one in enumerate(scene.walls)},
    }
    for key, corners_m in lines_m.items():
        # A long wall or route may pass the area between corners that are far from it.
        low_m, high_m = np.min(corners_m, axis=0), np.max(corners_m, axis=0)
        gaps_m = np.maximum(low_m - scenario.area_m[2:], scenario.area_m[:2] - high_m)
        if math.hypot(*np.maximum(gaps_m, 0)) > diagonal_m:
            return [
                f"scene.{key} at {list(corners_m[0])} is far outside area_m = "
                f"{list(scenario.area_m)}. {_UNITS}"
            ]
    for index, one in enumerate(scene.targets):
        speed_mps = max([math.hypot(*one.velocity_mps), *(row[1] for row in one.speed_profile)])
        if speed_mps > limit_mps:
            return [
                f"scene.targets[{index}] moves at {speed_mps:.3g} m/s, and "
                f"receiver.max_speed_mps is {limit_mps:g}. Speeds are metres per second"
            ]
    return []


def check_trajectories(scenario: Scenario, trajectories: Sequence[Trajectory]) -> list[str]:
    """Refuses a file that cannot be played in this scenario, and returns warnings otherwise."""
    file = scenario.scene.trajectories
    played = {one.name: states for one in trajectories if len(states := _played(scenario, one))}
    if not played:
        first_s = min(one.times_s[0] for one in trajectories)
        last_s = max(one.times_s[-1] for one in trajectories)
        run_s = (scenario.scene.bursts - 1) * scenario.waveform.burst_interval_s
        problem: str | None = (
            f"no vehicle is there at any burst: time_s runs from {first_s:.11g} to {last_s:.11g}, "
            f"and the bursts from 0 to {run_s:g} s"
        )
    else:
        labels = [f"{file}: target {name}" for name, states in played.items() for _ in states]
        playable_shifts(scenario, labels, np.concatenate(list(played.values())))
        problem = (
            _outside(scenario, played)
            or _disagreeing(trajectories)
            or _too_fast(scenario, played)
            or _crawling(trajectories)
        )
    return [f"{file}: {problem}. {_UNITS}"] if problem else []


def _played(scenario: Scenario, trajectory: Trajectory) -> Floats:
    """The states [burst, 4] at some of the bursts at which the vehicle is there."""
    interval_s = scenario.waveform.burst_interval_s
    first = max(math.ceil((trajectory.times_s[0] - TIME_TOLERANCE_S) / interval_s), 0)
    last = math.floor((trajectory.times_s[-1] + TIME_TOLERANCE_S) / interval_s)
    bursts = range(first, min(last + 1, scenario.scene.bursts))
    poses = (
        trajectory.pose_at(burst * interval_s)
        for burst in bursts[:: 1 + len(bursts) // _SAMPLED_BURSTS]
    )
    return np.array([pose.state for pose in poses if pose])


def _outside(scenario: Scenario, played: dict[str, Floats]) -> str | None:
    """Traffic may drive in and out, but not be mostly outside, nor over a diagonal away."""
    low_m, high_m = np.reshape(scenario.area_m, (2, 2))
    states = np.concatenate(list(played.values()))
    names = [name for name, own in played.items() for _ in own]
    distances_m = np.linalg.norm(states[:, :2] - np.clip(states[:, :2], low_m, high_m), axis=1)
    share, worst = np.mean(distances_m > 0), distances_m.argmax()
    if share <= 0.5 and distances_m[worst] <= math.dist(low_m, high_m):
        return None
    return (
        f"{share:.0%} of the positions played are outside area_m = {list(scenario.area_m)}, where "
        f"no node looks; target {names[worst]} is at ({states[worst, 0]:.7g}, "
        f"{states[worst, 1]:.7g}) m"
    )


def _too_fast(scenario: Scenario, played: dict[str, Floats]) -> str | None:
    limit_mps = scenario.receiver.max_speed_mps
    for name, states in played.items():
        if (speed_mps := np.median(np.hypot(states[:, 2], states[:, 3]))) > limit_mps:
            return (
                f"target {name} moves at {speed_mps:.3g} m/s, and receiver.max_speed_mps is "
                f"{limit_mps:g}"
            )
    return None


def _steps_m(trajectory: Trajectory) -> Floats:
    return np.linalg.norm(np.diff(trajectory.states[:, :2], axis=0), axis=1)


def _crawling(trajectories: Sequence[Trajectory]) -> str | None:
    fastest_mps = max(
        np.max(_steps_m(one) / np.diff(one.times_s), initial=0) for one in trajectories
    )
    if not 0 < fastest_mps < _CRAWLING_MPS:
        return None
    return (
        f"no vehicle moves faster than {fastest_mps:.2g} m/s, as if the file held milliseconds, "
        "kilometres or degrees"
    )


def _disagreeing(trajectories: Sequence[Trajectory]) -> str | None:
    """Compares the distance that the velocity columns add up to with that between the rows."""
    if not trajectories[0].states_velocity:
        return None
    travelled_m, stated_m = sum(_steps_m(one).sum() for one in trajectories), 0.0
    for one in trajectories:
        speeds_mps = np.hypot(one.states[:, 2], one.states[:, 3])
        stated_m += (speeds_mps[1:] + speeds_mps[:-1]) / 2 @ np.diff(one.times_s)
    # Rows that all state a standstill are stops between moves, and say nothing of units.
    if not stated_m or 1 / _MAX_SPEED_RATIO <= travelled_m / stated_m <= _MAX_SPEED_RATIO:
        return None
    return f"vx_mps and vy_mps add up to {stated_m:.3g} m, but x_m and y_m to {travelled_m:.3g} m"
