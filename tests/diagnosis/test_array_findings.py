"""Arrays whose bearings mislead, in reports that are made without the emulator."""

from dataclasses import replace

import numpy as np
import pytest
import traffic
from gnuradio import otfs_isac
from gnuradio.otfs_isac.diagnosis import Diagnosis
from support import nodes, paper

LINE = {"antennas": 4, "antenna_offsets_m": [[0.005 * index, 0, 0] for index in range(4)]}
AHEAD = [[120, 150, 6, 3], [300, 280, -7, -4]]
SQUARE = [(200, -20), (420, -10), (-10, 400), (410, 390)]


def findings(places, starts, array=0, deviation=0.002, turn_deg=0.0, lost=0):
    """`lost` is how many echoes of each burst have no usable bearing."""
    listed = nodes(places)
    listed[array] |= LINE
    scenario, rng = paper({"nodes": listed}), np.random.default_rng(1)
    diagnosis, fusion, found = Diagnosis(scenario), otfs_isac.Fusion(scenario), []
    for number, states in enumerate(traffic.walk(rng, starts, 20)):
        reports = [
            traffic.report(node["name"], number / 2, traffic.echo(scenario, states, index))
            for index, node in enumerate(listed)
        ]
        azimuths = np.angle((states[:, :2] - places[array]) @ [1, 1j])
        deviations = np.where(np.arange(len(states)) < lost, 0.5, deviation)
        cosines = np.cos(azimuths - np.radians(turn_deg)) + rng.normal(0, deviations)
        reports[array] = replace(
            reports[array],
            bearing_axis=np.tile([1.0, 0, 0], (len(states), 1)),
            bearing_cosine=np.clip(cosines, -1, 1),
            bearing_variance=deviations**2,
        )
        found += diagnosis.add_reports(reports)
        found += diagnosis.add_tracks(fusion.update(number / 2, reports))
    return {one.cause: one.text for one in found + diagnosis.finish()}


@pytest.mark.parametrize("count", [1, 2, 4])
def test_a_sound_array_has_no_findings(count):
    assert not findings(SQUARE[:count], AHEAD)


@pytest.mark.parametrize(
    ("places", "array", "vehicle"),
    [
        ([(-10, -1)], 0, [300, 30, -9, 0]),
        ([(-20, -1), (-10, -1)], 1, [300, 30, -9, 0]),
    ],
)
def test_vehicles_near_the_end_of_a_line_are_poor_geometry(places, array, vehicle):
    assert "poor geometry" in findings(places, [vehicle], array)


def test_an_area_on_both_sides_of_a_lone_line_is_ambiguous():
    assert "mirror image" in findings([(200, 100)], AHEAD)["ambiguous bearings"]


@pytest.mark.parametrize(
    ("fault", "words"), [({"deviation": 0.06}, "uncertain by"), ({"lost": 1}, "50% of the echoes")]
)
def test_coarse_bearings_are_named_where_positions_rest_on_them(fault, words):
    assert words in findings(SQUARE[:1], AHEAD, **fault)["coarse bearings"]
    assert "coarse bearings" not in findings(SQUARE, AHEAD, **fault)


@pytest.mark.parametrize(
    ("count", "turn_deg", "words"),
    [(4, 6, "6 degrees anticlock"), (4, -8, "8 degrees clock"), (3, -20, "20 degrees clock")],
)
def test_the_ranges_of_other_nodes_expose_a_turned_array(count, turn_deg, words):
    assert words in findings(SQUARE[:count], AHEAD, turn_deg=turn_deg)["turned array"]
