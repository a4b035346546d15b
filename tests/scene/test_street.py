"""The emulated street against closed forms: rays, blockage, scattering and scripted driving."""

import itertools

import numpy as np
import pytest
from gnuradio import blocks, otfs_isac
from gnuradio.otfs_isac.scene.listener import Listener
from gnuradio.otfs_isac.scene.rays import RayTracer, fresnel
from gnuradio.otfs_isac.scene.street import Street
from gnuradio.otfs_isac.scene.traffic import Traffic
from gnuradio.otfs_isac.scene.world import World
from support import (
    LIGHT_MPS,
    burst_source,
    bursts_in,
    command,
    echoes,
    nodes,
    paper,
    random_burst,
    run_chain,
    summary,
)

WAVELENGTH_M = LIGHT_MPS / 30e9
POLES_M = [[0, 0, 6], [40, 0, 4], [0, 30, 8]]
FAR_WALL = {"corners_m": [[-900, -900], [-901, -900]]}  # makes a street, and touches no ray


def site(poles_m=POLES_M, antennas=1, **scene):
    plain = {"gains": "radar_equation", "reference_range_m": 1, "snr_db": 100, "diffusion": 0}
    scene = plain | {"random_targets": 0} | scene
    return paper({"nodes": nodes(poles_m, antennas), "area_m": [-60, -60, 60, 60], "scene": scene})


def heard(node=1, time_s=0.0, **keys):
    return Street(site(**keys)).paths(time_s, node)[1]


def car(x_m, y_m, vx_mps=0.0, vy_mps=0.0, **keys):
    return {"position_m": [x_m, y_m], "velocity_mps": [vx_mps, vy_mps], **keys}


def level_db(gains):
    return 20 * np.log10(np.abs(np.ravel(gains)))


@pytest.mark.parametrize("gains", ["equal", "radar_equation"])
def test_points_in_an_empty_street_have_the_echoes_of_free_space(gains):
    scene = {"targets": [car(9, 20, 7, -3, rcs_m2=4), car(-20, 9)], "gains": gains}
    scene |= {"direct_path_db": 20, "scatterers": 2}
    for node in range(3):
        free_truth, free = World(site(**scene)).paths(0.5, node)
        truth, street = Street(site(**scene, walls=[FAR_WALL])).paths(0.5, node)
        np.testing.assert_allclose(truth.snrs_db, free_truth.snrs_db)
        wanted, found = (
            np.c_[one.delays_s * 1e6, one.dopplers_hz, level_db(one.gains), one.arrivals][
                np.argsort(one.delays_s)
            ]
            for one in (free, street)
        )
        np.testing.assert_allclose(found, wanted, atol=1e-9)


def test_a_lone_anchor_hears_its_reflection_in_the_road():
    paths = heard(node=0, poles_m=POLES_M[:1], road="asphalt", direct_path_db=20)
    assert sorted(paths.delays_s * LIGHT_MPS) == pytest.approx([0, 2 * POLES_M[0][2]])


def test_fresnel_has_brewsters_angle_and_the_normal_and_grazing_limits():
    cosines = np.array([1, np.cos(np.arctan(2)), 0])
    np.testing.assert_allclose(fresnel(4 + 0j, cosines, True), [1 / 3, 0, -1], atol=1e-12)
    np.testing.assert_allclose(fresnel(4 + 0j, cosines, False), [-1 / 3, -0.6, -1])


def test_a_metal_road_gives_the_two_ray_model():
    paths = heard(road="metal", direct_path_db=100)
    lengths_m = np.hypot(40, [6 - 4, 6 + 4])
    np.testing.assert_allclose(paths.delays_s * LIGHT_MPS, lengths_m)
    wanted = lengths_m[0] / lengths_m * np.exp(-2j * np.pi * lengths_m / WAVELENGTH_M)
    np.testing.assert_allclose(paths.gains[:, 0], wanted, rtol=0.01)
    np.testing.assert_allclose(paths.arrivals * lengths_m[:, None], [[-40, 0, 2], [-40, 0, -10]])


def test_every_echo_comes_from_an_image_of_the_vehicle():
    wall = {"corners_m": [[-50, -10], [90, -10]]}
    paths = heard(road="asphalt", walls=[wall], targets=[car(15, 8, 10, 5)])

    def images_m(time_s):
        x_m, y_m = 15 + 10 * time_s, 8 + 5 * time_s
        return np.array([[x_m, y, z] for y in (y_m, -20 - y_m) for z in (0.8, -0.8)])

    def lengths_m(time_s):
        out, back = (np.linalg.norm(images_m(time_s) - pole, axis=1) for pole in POLES_M[:2])
        return (out[:, None] + back).ravel()

    order, found = np.argsort(lengths_m(0)), np.argsort(paths.delays_s)
    np.testing.assert_allclose(paths.delays_s[found] * LIGHT_MPS, lengths_m(0)[order])
    dopplers_hz = (lengths_m(-1e-5) - lengths_m(1e-5)) / 2e-5 / WAVELENGTH_M
    np.testing.assert_allclose(paths.dopplers_hz[found], dopplers_hz[order], atol=1e-3)
    toward = np.tile(images_m(0) - POLES_M[1], (4, 1))[order]
    np.testing.assert_allclose(paths.arrivals[found].T, toward.T / np.linalg.norm(toward, axis=1))


@pytest.mark.parametrize(
    ("corners_m", "height_m", "lengths_m"),
    [
        ([[0, -15], [40, -15]], 15, [40, 50]),
        ([[21, -15], [40, -15]], 15, [40]),  # it ends before the ray meets it
        ([[0, -15], [40, -15]], 4.9, [40]),  # the ray passes over it
        ([[20, -5], [20, 5]], 5.1, []),
        ([[20, -5], [20, 5]], 4.9, [40]),
        ([[20, 1], [20, 5]], 15, [40]),
        ([[40, -5], [40, 5]], 15, [40]),  # the receiver hangs on it
        ([[0, -5e6], [40, -5e6]], 15, [40]),  # too late to emulate
    ],
)
def test_a_wall_reflects_and_blocks_only_where_it_stands(corners_m, height_m, lengths_m):
    paths = heard(walls=[{"corners_m": corners_m, "height_m": height_m}], direct_path_db=30)
    np.testing.assert_allclose(paths.delays_s * LIGHT_MPS, np.hypot(lengths_m, 2))


def test_a_bus_shadows_the_direct_path_while_it_passes_and_a_car_is_too_low():
    low_m = [[0, 0, 2.5], [40, 0, 2.5], [0, 30, 8]]
    for body, wanted_db in ("bus", [0, -17, -17, 0]), ("car", [0, 0, 0, 0]):
        target = car(20, -10, 0, 10, body=body)
        scene = {"scattering": "3gpp", "targets": [target], "blockage_db": 17}
        street = Street(site(low_m, **scene, direct_path_db=100))
        found = [street.paths(time_s, 1)[1].gains[-1] for time_s in (0.34, 0.36, 1.64, 1.66)]
        np.testing.assert_allclose(level_db(found), wanted_db, atol=1e-9)


def test_blockage_agrees_with_walking_along_each_ray():
    random = np.random.default_rng(1)
    targets = [
        car(*random.uniform(-20, 20, 2), heading_rad=random.uniform(-3, 3), body=body)
        for body in ["car", "bus"] * 4
    ]
    scenario = site(scattering="3gpp", targets=targets, blockage_db=20)
    vehicles = Traffic(scenario).advance(0)
    starts_m, ends_m = random.uniform([-25, -25, 0], [25, 25, 4], (2, 200, 3))
    rays = RayTracer(scenario).straight(starts_m, ends_m, vehicles, np.full(200, -1))
    steps_m = np.linspace(starts_m, ends_m, 4000)
    crossed = 0
    for state, heading_rad, size_m in zip(
        vehicles.states, vehicles.headings_rad, vehicles.sizes_m, strict=True
    ):
        own = (steps_m[..., :2] - state[:2]) @ [1, 1j] * np.exp(-1j * heading_rad)
        inside = (abs(own.real) < size_m[0] / 2) & (abs(own.imag) < size_m[1] / 2)
        crossed += (inside & (steps_m[..., 2] < size_m[2])).any(axis=0)
    assert crossed.max() >= 2
    np.testing.assert_allclose(rays.transmission, 0.1**crossed)


def test_the_truth_says_which_nodes_cannot_see_a_vehicle():
    targets = [car(20, 0, heading_rad=1.57), car(24, 0, heading_rad=1.57, body="bus")]
    truth, _ = Street(site(scattering="3gpp", targets=targets)).paths(0, 0)
    assert truth.blocked.tolist() == [[False, True, False], [False, False, False]]
    np.testing.assert_allclose(truth.extents, [[5, 2, 1.57], [13, 2.6, 1.57]])


def monostatic_rcs_m2(scattering, heading_rad, draws, range_m=400.0):
    """[draw, point], of a car that is seen level from afar, and moves a little between draws."""
    target = car(range_m, 0, 0, 1e-3, heading_rad=heading_rad)
    flat = [[0, 0], [40, 0], [0, 30]]
    street = Street(site(flat, scattering=scattering, targets=[target], reference_range_m=range_m))
    return [np.abs(street.paths(draw, 0)[1].gains[:, 0]) ** 2 for draw in range(draws)]


def test_a_3gpp_cars_side_has_the_tables_mean_and_fluctuation():
    left_m2 = np.array(monostatic_rcs_m2("3gpp", np.pi / 2, 400))[:, 1]
    wanted_db = 20.60 - 12 * ((90 - 79.70) / 44.42) ** 2
    assert 10 * np.log10(left_m2.mean()) == pytest.approx(wanted_db, abs=0.6)
    assert np.std(10 * np.log10(left_m2)) == pytest.approx(3.41, abs=0.35)


def test_a_rough_car_has_the_same_mean_rcs_over_all_sides():
    rcs_m2 = [
        draw.sum()
        for heading_rad in np.arange(24) * np.pi / 12
        for draw in monostatic_rcs_m2("facing_sides", heading_rad, 12, 400 + heading_rad)
    ]
    assert 10 * np.log10(np.mean(rcs_m2)) == pytest.approx(11.25, abs=0.5)


def test_a_rough_car_echoes_only_from_the_side_that_faces_the_node():
    flat = [[0, 0], [40, 0], [0, 30]]
    paths = heard(0, poles_m=flat, scattering="facing_sides", targets=[car(0, 50)])
    ranges_m = paths.delays_s * LIGHT_MPS / 2
    np.testing.assert_allclose(ranges_m * paths.arrivals[:, 1], [49] * 4)
    assert np.floor(ranges_m * paths.arrivals[:, 0] / 1.25).tolist() == [-2, -1, 0, 1]


def test_wheels_spread_from_standstill_to_twice_the_speed():
    street = Street(site(scattering="3gpp", wheels=True, targets=[car(-300, 0, 10, 0)]))
    dopplers_hz = np.array([street.paths(step / 100, 0)[1].dopplers_hz for step in range(60)])
    shares = dopplers_hz * WAVELENGTH_M / 2 / 10
    np.testing.assert_allclose(shares[:, :5], 1, atol=1e-3)
    assert -0.01 < shares.min() < 0.1 and 1.9 < shares.max() < 2.01


def test_a_turning_bodys_doppler_is_the_change_of_each_points_delay():
    turning = {"position_m": [10, 10], "route_m": [[20, 10], [20, 30]], "speed_profile": [[0, 8]]}
    street = Street(site(scattering="3gpp", road="asphalt", targets=[turning]))
    before, now, after = (street.paths(1 + step_s, 1)[1] for step_s in (-1e-5, 0, 1e-5))
    wanted_hz = (before.delays_s - after.delays_s) / 2e-5 * 30e9
    np.testing.assert_allclose(now.dopplers_hz, wanted_hz, atol=0.01)


def test_a_vehicle_that_stands_keeps_its_echoes():
    street = Street(site(scattering="facing_sides", wheels=True, targets=[car(9, 20)], antennas=2))
    first, later = (street.paths(time_s, 2)[1].gains for time_s in (0, 1))
    assert first.shape[0] > 8
    np.testing.assert_array_equal(first, later)


def test_the_emulator_keeps_the_phases_between_a_later_bursts_paths():
    scenario = site(road="metal", targets=[car(15, 8, 10, 5)], reference_range_m=20)
    waveform, start = scenario.waveform, round(1.5 * scenario.waveform.sample_rate_hz)
    sent, sink = random_burst(np.random.default_rng(1), waveform), blocks.vector_sink_c()
    run_chain(burst_source({start: sent}), otfs_isac.scene_emulator(scenario, 1), sink)
    wanted = echoes(waveform, sent, Listener(scenario, 1).advance(1.5)[1])[: len(sent)]
    error = bursts_in(sink)[start][: len(sent)] - wanted
    assert np.linalg.norm(error) < 0.01 * np.linalg.norm(wanted)


def test_a_route_stops_waits_turns_and_ends():
    profile = [[0, 10], [2, 0], [4, 0], [5, 10]]
    target = {"position_m": [0, 0], "route_m": [[0, 23], [-30, 23]], "speed_profile": profile}
    traffic = Traffic(site(targets=[target]))
    waiting = traffic.advance(3)
    np.testing.assert_allclose(waiting.states, [[0, 10, 0, 0]], atol=1e-9)
    np.testing.assert_allclose(waiting.headings_rad, [np.pi / 2])
    halfway = traffic.advance(5 + 8 * np.pi / 4 / 10)
    root = np.sqrt(0.5)
    wanted = [-8 + 8 * root, 15 + 8 * root, -10 * root, 10 * root]
    np.testing.assert_allclose(halfway.states, [wanted])
    np.testing.assert_allclose(halfway.yaw_rates_radps, [10 / 8])
    end_s = 5 + (8 * np.pi / 2 + 22) / 10
    np.testing.assert_allclose(traffic.advance(end_s - 1e-9).states, [[-30, 23, -10, 0]], atol=1e-6)
    assert traffic.advance(end_s + 0.01).names == []


def test_turns_that_do_not_fit_are_made_tighter_without_a_jump():
    route = {"route_m": [[3, 0], [3, 2], [0, 2], [9, 2]], "speed_profile": [[0, 1]]}
    traffic = Traffic(site(targets=[{"position_m": [0, 0], **route}]))
    places_m = np.concatenate([traffic.advance(t).states[:, :2] for t in np.arange(0, 20, 0.05)])
    assert np.linalg.norm(np.diff(places_m, axis=0), axis=1).max() < 0.0501
    np.testing.assert_allclose(places_m[-1], [9, 2], atol=0.05)


def test_no_two_vehicles_at_the_shipped_junction_touch():
    scenario = otfs_isac.Scenario.load(otfs_isac.example("junction.toml"))
    traffic = Traffic(scenario)
    grid = np.array(list(itertools.product(np.linspace(-0.5, 0.5, 15), repeat=2)))
    for burst in range(scenario.scene.bursts):
        now = traffic.advance(burst * scenario.waveform.burst_interval_s)
        middles_m, turns = now.states[:, :2] @ [1, 1j], np.exp(1j * now.headings_rad)
        for one, other in itertools.permutations(range(len(turns)), 2):
            points_m = middles_m[one] + turns[one] * ((grid * now.sizes_m[one, :2]) @ [1, 1j])
            own_m = ((points_m - middles_m[other]) / turns[other])[:, None].view(float)
            assert (np.abs(own_m) > now.sizes_m[other, :2] / 2 + 0.5).any(axis=1).all()


@pytest.mark.parametrize("scattering", ["point", "3gpp", "facing_sides"])
def test_a_street_without_vehicles_has_only_its_static_paths(scattering):
    truth, paths = Street(site(scattering=scattering, road="asphalt", direct_path_db=9)).paths(0, 0)
    assert truth.snrs_db.shape == (0, 3)
    np.testing.assert_allclose(paths.delays_s * LIGHT_MPS, [0, 12])


@pytest.mark.parametrize(
    ("scene", "message"),
    [
        ({"wheels": True}, "scene.wheels = true: needs scattering"),
        (
            {"road": "asphalt", "poles_m": [[0, 0], [9, 0], [0, 9]]},
            "scene.road = 'asphalt': needs a",
        ),
        ({"targets": [car(0, 0, body="tram")]}, r"targets\[0\].body = 'tram'"),
        ({"targets": [car(0, 0, heading_rad=90)]}, "heading_rad = 90"),
        ({"targets": [car(0, 0, route_m=[[9, 9]])]}, "speed_profile = .*a route needs"),
        ({"targets": [car(0, 0, route_m=[[0, 0]], speed_profile=[[0, 1]])]}, "must differ"),
        ({"walls": [{"corners_m": [[0, x] for x in range(40)]}] * 2}, "78 faces.*limit is 64"),
        ({"paths": "a.csv", "road": "asphalt"}, "scene.road: cannot go with a file"),
    ],
)
def test_a_street_that_cannot_be_is_refused(scene, message):
    with pytest.raises(otfs_isac.InputError, match=message):
        site(**scene)


def test_too_many_echoes_are_refused():
    walls = [{"corners_m": [[-900, y_m], [900, y_m]]} for y_m in (-70, 70)]
    crowd = {"scattering": "facing_sides", "random_targets": 250, "blockage_db": 0}
    with pytest.raises(otfs_isac.InputError, match="the limit is 100000"):
        heard(road="asphalt", walls=walls, **crowd)


def test_the_shipped_junction_runs_without_a_warning_and_most_vehicles_get_tracks(tmp_path):
    junction = otfs_isac.example("junction.toml")
    done = command("simulate", junction, "--set=scene.bursts=8", "--out", tmp_path)
    errors = summary(tmp_path)["errors"]
    assert done.stderr == "" and "Length (m)" in done.stdout
    assert errors["missed"] < errors["vehicle_updates"] / 2
