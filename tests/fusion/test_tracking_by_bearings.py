"""Tracks from nodes with arrays, on reports made without the product's estimator."""

from dataclasses import replace

import numpy as np
import pytest
import traffic
from gnuradio import otfs_isac
from support import nodes, paper

POLES = [(200, -20, 8), (420, -10, 6), (-10, -30, 10)]
LINE = [[0.005 * index, 0, 0] for index in range(4)]
SQUARE = [[0, 0, 0], [0.005, 0, 0], [0, 0.005, 0], [0.005, 0.005, 0]]
COSINE_DEVIATION = 0.004


def aimed_report(rng, scenario, node, time_s, states):
    values = traffic.echo(scenario, states, node)
    values += traffic.DEVIATIONS * rng.standard_normal(values.shape)
    report = traffic.report(scenario.nodes[node].name, time_s, values)
    if scenario.nodes[node].antennas == 1:
        return report
    toward = (
        np.column_stack([states[:, :2], np.full(len(states), 0.8)])
        - scenario.nodes[node].position_m
    )
    toward /= np.linalg.norm(toward, axis=1, keepdims=True)
    errors = rng.normal(0, COSINE_DEVIATION, len(states))
    axes, cosines = np.tile([1.0, 0, 0], (len(states), 1)), toward[:, 0] + errors
    if np.ptp(scenario.nodes[node].antenna_offsets_m, axis=0)[1]:
        left_rad = np.arctan2(toward[:, 1], toward[:, 0]) + errors + np.pi / 2
        axes, cosines = (
            np.column_stack([np.cos(left_rad), np.sin(left_rad), 0 * errors]),
            0 * errors,
        )
    variances = np.full(len(states), COSINE_DEVIATION**2)
    return replace(report, bearing_axis=axes, bearing_cosine=cosines, bearing_variance=variances)


@pytest.mark.parametrize(
    ("places", "offsets"),
    [
        (POLES[:1], [LINE]),
        ([(200, 200, 8)], [SQUARE]),  # in the middle, where only the array tells front from back
        (POLES[:2], [LINE, LINE]),
        (POLES[:2], [None, LINE]),
        (POLES, [LINE, None, SQUARE]),
    ],
)
def test_one_array_is_enough_for_tracks_with_honest_deviations(places, offsets):
    arrays = [{"antennas": 4, "antenna_offsets_m": one} if one else {} for one in offsets]
    scenario = paper(
        {"nodes": [node | array for node, array in zip(nodes(places), arrays, strict=True)]}
    )
    rng, fusion = np.random.default_rng(1), otfs_isac.Fusion(scenario)
    history = traffic.walk(rng, [[120, 90, 6, 3], [300, 280, -7, -4], [150, 330, 5, -3]], 40)
    updates = [
        fusion.update(
            index / 2,
            [aimed_report(rng, scenario, at, index / 2, states) for at in range(len(places))],
        )
        for index, states in enumerate(history)
    ]
    assert all(update.tracks == [1, 2, 3] for update in updates[4:])
    squared_m2 = np.mean(traffic.errors(updates, history, settle=10)[..., :2] ** 2)
    stated_m2 = np.mean([one.covariances[:, (0, 1), (0, 1)] for one in updates[10:]])
    assert squared_m2 < 0.5**2 and 0.5 < np.sqrt(stated_m2 / squared_m2) < 2.5
