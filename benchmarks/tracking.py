"""The cost of one update of the fusion, on made-up reports."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from gnuradio import otfs_isac
from gnuradio.otfs_isac.fusion.scoring import SETTLING_UPDATES, match
from gnuradio.otfs_isac.scene.geometry import Floats, observe, path_units, raised_nodes
from gnuradio.otfs_isac.scene.world import World
from measuring import PAPER, Cost, cpu_seconds, fault_of, median_cost

_UPDATES = 40
_CAR_M = 4.6, 1.8
_MATCH_M = 5.0  # a car's length
_POLES_M = [(-20, -45), (-95, 35), (-80, -50), (-30, 55), (35, -60), (25, 40), (90, -35), (95, 50)]


def _named(places_m: Any) -> list[dict[str, Any]]:
    return [{"name": f"n{index}", "position_m": place} for index, place in enumerate(places_m)]


def _report(node: str, time_s: float, shifts: Floats, deviations: Floats) -> otfs_isac.Report:
    return otfs_isac.Report(
        node=node,
        time_s=time_s,
        noise_power=1,
        delay_s=shifts[:, 0],
        doppler_hz=shifts[:, 1],
        covariance=np.tile(np.diag(deviations**2), (len(shifts), 1, 1)),
        snr_db=np.zeros(len(shifts)),
        gains=np.ones((len(shifts), 1), np.complex64),
    )


def _cost(
    scenario: otfs_isac.Scenario,
    history: list[Floats],
    scatter: Callable[[Floats], Floats],
    deviations: Floats,
) -> Cost:
    """From the first update on. `scatter` gives the points that one node hears of the vehicles."""
    random, waveform = np.random.default_rng(1), scenario.waveform
    bursts = []
    for number, states in enumerate(history):
        time_s, reports = number * waveform.burst_interval_s, []
        for index, node in enumerate(scenario.nodes):
            shifts = observe(scatter(states), raised_nodes(scenario))[0][:, index]
            shifts = shifts / path_units(waveform) + random.normal(0, deviations, shifts.shape)
            reports.append(_report(node.name, time_s, shifts, deviations))
        bursts.append((time_s, reports))
    updates: list[otfs_isac.TrackUpdate] = []

    def track() -> None:
        fusion = otfs_isac.Fusion(scenario)
        updates[:] = [fusion.update(*burst) for burst in bursts]

    cost = median_cost(lambda: cpu_seconds(track) / len(bursts))
    due, shown, matched = np.sum(
        [
            (len(true), len(one.tracks), len(match(true[:, :2], one.states[:, :2], _MATCH_M)[0]))
            for true, one in list(zip(history, updates, strict=True))[2 * SETTLING_UPDATES :]
        ],
        axis=0,
    )
    return replace(cost, fault=fault_of((due - matched) / due, (shown - matched) / due))


def points(nodes: int, vehicles: int) -> Cost:
    """The paper's vehicles within a ring of nodes, each with one echo at about -6 dB."""
    ring_m = 200 + 290 * np.exp(2j * np.pi * np.arange(nodes) / nodes)[:, None].view(float)
    changes = {"nodes": _named(ring_m), "scene.random_targets": vehicles}
    scenario = otfs_isac.Scenario.load(PAPER, changes)
    world, interval_s = World(scenario), scenario.waveform.burst_interval_s
    history = [world.advance(number * interval_s)[0].states for number in range(_UPDATES)]
    return _cost(scenario, history, lambda states: states, np.array([2e-10, 170]))


def bodies() -> Cost:
    """30 cars in six lanes between 8 poles. A node hears one to three random points of each."""
    changes = {
        "nodes": _named([(*place_m, 8) for place_m in _POLES_M]),
        "area_m": [-130, -30, 130, 30],
        "tracker": {"targets": "extended"},
        "receiver.reject_static": True,
        "waveform.frames_per_burst": 16,
        "waveform.burst_interval_s": 0.1,
    }
    random = np.random.default_rng(2)
    lanes_m = np.repeat([-10.0, -6.5, -3.0, 3.0, 6.5, 10.0], 5)
    speeds_mps = np.repeat([8.0, 11, 14, -15, -12, -9], 5) + random.uniform(-0.5, 0.5, 30)
    middles_m = np.tile(np.arange(-70, 71, 35), 6) + random.uniform(-10, 10, 30)
    history = [
        np.column_stack([middles_m + time_s * speeds_mps, lanes_m, speeds_mps, np.zeros(30)])
        for time_s in 0.1 * (np.arange(_UPDATES) - _UPDATES / 2)
    ]

    def scatter(states: Floats) -> Floats:
        heard = states.repeat(random.integers(1, 4, len(states)), axis=0)
        heard[:, :2] += random.uniform(-0.5, 0.5, (len(heard), 2)) * _CAR_M
        return heard

    return _cost(otfs_isac.Scenario.load(PAPER, changes), history, scatter, np.array([5e-10, 10]))
