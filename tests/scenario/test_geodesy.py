"""Sites in latitude and longitude, against the ellipsoid's closed form."""

from functools import partial

import numpy as np
import pytest
from gnuradio import otfs_isac
from gnuradio.otfs_isac.deployment.limits import flaws
from gnuradio.otfs_isac.scenario import geodesy
from hypothesis import given
from hypothesis import strategies as st
from support import paper

PARIS = [48.8738, 2.2950]
SITE = [
    {"name": "anchor", "position_m": [0, 0]},
    {"name": "rx1", "position_deg": [48.8738, 2.3004]},
    {"name": "rx2", "position_deg": [48.8774, 2.2950]},
]


def east_north_m(origin_deg, place_deg):
    """By way of WGS 84's earth-centred axes, without the library."""
    squared_eccentricity = 6.69437999014e-3

    def centred_m(latitude, longitude):
        radius_m = 6378137 / np.sqrt(1 - squared_eccentricity * np.sin(latitude) ** 2)
        level = np.cos(latitude) * np.array([np.cos(longitude), np.sin(longitude)])
        return radius_m * np.r_[level, (1 - squared_eccentricity) * np.sin(latitude)]

    latitude, longitude = np.radians(origin_deg)
    east = np.array([-np.sin(longitude), np.cos(longitude), 0])
    up = np.r_[np.cos(latitude) * np.array([east[1], -east[0]]), np.sin(latitude)]
    offset_m = centred_m(*np.radians(place_deg)) - centred_m(latitude, longitude)
    return [east @ offset_m, np.cross(up, east) @ offset_m]


between = partial(st.floats, allow_subnormal=False)  # some libraries turn those off


@given(
    origin=st.tuples(between(-89, 89), st.sampled_from([-180, -73.9, 0, 2.3, 179.999])),
    position_m=st.tuples(between(-3e4, 3e4), between(-3e4, 3e4)),
)
def test_both_conversions_hold_to_a_centimetre_anywhere(origin, position_m):
    (place,) = geodesy.degrees(origin, [position_m])
    assert abs(place[1]) <= 180
    np.testing.assert_allclose(east_north_m(origin, place), position_m, atol=0.01)
    np.testing.assert_allclose(geodesy.site_position_m(origin, place), position_m, atol=0.01)


def test_a_node_in_degrees_is_placed_and_saved_in_degrees(tmp_path):
    scenario = paper({"origin_deg": PARIS, "nodes": SITE})
    for node, stated in zip(scenario.nodes[1:], SITE[1:], strict=True):
        wanted_m = east_north_m(PARIS, stated["position_deg"])
        np.testing.assert_allclose(node.position_m, wanted_m, atol=1e-3)
    scenario.save(tmp_path / "site.toml")
    assert otfs_isac.Scenario.load(tmp_path / "site.toml") == scenario
    assert (tmp_path / "site.toml").read_text().count("position_deg") == 2


def test_an_override_in_either_form_replaces_the_other():
    changes = {"nodes.1.position_m": [300, 0], "nodes.0.position_deg": [*PARIS, 6]}
    anchor, rx1, _ = paper({"origin_deg": PARIS, "nodes": SITE}).changed(changes).nodes
    assert (anchor.position_m, rx1.position_m, rx1.position_deg) == ((0, 0, 6), (300, 0), None)


@pytest.mark.parametrize(
    ("origin", "node", "words"),
    [
        (None, {"position_deg": PARIS}, r"nodes\[1\].position_deg.*needs origin_deg"),
        ([139.7, 35.7], {"position_m": [400, 0]}, r"origin_deg.*139.7.*look swapped"),
        (PARIS, {"position_deg": PARIS[::-1]}, r"nodes\[1\].position_deg.*look swapped"),
        (PARIS, {"position_deg": [48.8738, -2.2950]}, "a sign looks wrong"),
        (PARIS, {"position_deg": [float("nan"), 2]}, r"nodes\[1\].position_deg"),
        (PARIS, {"position_deg": [*PARIS, -3]}, "position_deg.*height above the road"),
        (PARIS, {"position_deg": PARIS, "position_m": [9, 0]}, "give only one"),
        (PARIS, {"position_m": [448_000, 5_413_000]}, r"nodes\[1\].position_m.*of origin_deg"),
        (PARIS, {}, r"nodes\[1\].position_m.*is missing"),
    ],
)
def test_bad_coordinates_are_refused_by_their_key(origin, node, words):
    site = {"nodes": [SITE[0], {"name": "rx1", **node}]}
    with pytest.raises(otfs_isac.InputError, match=words):
        paper(site | ({"origin_deg": origin} if origin else {}))


def test_an_altitude_in_place_of_a_height_gets_a_warning():
    def warnings(height_m):
        site = [{"name": "anchor", "position_deg": [*PARIS, height_m]}]
        return " ".join(flaws(paper({"origin_deg": PARIS, "nodes": site})))

    assert "altitude" in warnings(112) and "altitude" not in warnings(12)
