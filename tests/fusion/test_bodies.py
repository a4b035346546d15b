"""Vehicles with bodies, as reports made without the product's emulator and estimator."""

from dataclasses import replace
from itertools import count

import numpy as np
import pytest
import traffic
from gnuradio import otfs_isac
from gnuradio.otfs_isac.fusion.clutter import Clutter
from gnuradio.otfs_isac.fusion.scan import Scan
from support import nodes, paper

POLES = [(-45, -14, 8), (40, -16, 6), (48, 45, 7), (-35, 50, 9)]
INTERVAL_S, DEVIATIONS = 0.1, np.array([5e-10, 10.0])


def site():
    return paper(
        {
            "nodes": nodes(POLES),
            "area_m": [-60, -20, 60, 55],
            "tracker": {"targets": "extended"},
            "waveform.frames_per_burst": 16,
            "waveform.burst_interval_s": INTERVAL_S,
            "receiver.reject_static": True,
        }
    )


def drive(start_m, heading_rad, speeds_mps, length_m=4.6):
    """[update, (x, y, vx, vy, length, heading)] along a straight lane."""
    forward = np.array([np.cos(heading_rad), np.sin(heading_rad)])
    along_m = INTERVAL_S * (np.cumsum(speeds_mps) - np.divide(speeds_mps, 2))
    shape = np.tile([length_m, heading_rad], (len(along_m), 1))
    return np.hstack([start_m + np.outer(along_m, forward), np.outer(speeds_mps, forward), shape])


def ends_and_roof(rng):
    return np.array([-0.5, 0.0, 0.5]) + 0.3j * rng.uniform(-1, 1, 3)


def anywhere(rng):
    count = rng.integers(1, 5)
    return rng.uniform(-0.5, 0.5, count) + 1j * rng.uniform(-0.5, 0.5, count)


def points_of(rng, vehicle, scatter):
    places = scatter(rng)
    offsets_m = (places.real * vehicle[4] + 1.9j * places.imag) * np.exp(1j * vehicle[5])
    return (
        vehicle[:4]
        + np.outer(offsets_m.real, [1, 0, 0, 0])
        + np.outer(offsets_m.imag, [0, 1, 0, 0])
    )


def track(vehicles, scatter=ends_and_roof, hidden=(), mirrors=(), seed=0):
    """`mirrors` are the y of facades. Each gives a weaker image of every vehicle."""
    rng, scenario = np.random.default_rng(seed), site()
    fusion, updates = otfs_isac.Fusion(scenario), []
    for index, now in enumerate(np.swapaxes(vehicles, 0, 1)):
        reports = []
        for at, node in enumerate(scenario.nodes):
            points = np.vstack([points_of(rng, vehicle, scatter) for vehicle in now])
            points = points[: 0 if index in hidden else None]
            images = [points * [1, -1, 1, -1] + [0, 2 * y_m, 0, 0] for y_m in mirrors]
            sources = np.vstack([points, *images])
            values = traffic.echo(scenario, sources, at)
            legs_m = [np.hypot(*(sources[:, :2] - POLES[end][:2]).T) for end in (0, at)]
            snr_db = 60 - 20 * np.log10(legs_m[0] * legs_m[1]) + rng.normal(0, 3, len(sources))
            snr_db[len(points) :] -= 12
            values = np.vstack([values, [scenario.direct_delay_s(at), 0]])
            values += DEVIATIONS * rng.standard_normal(values.shape)
            report = traffic.report(node.name, index * INTERVAL_S, values, DEVIATIONS)
            reports.append(replace(report, snr_db=np.append(snr_db, 25)))
        updates.append(fusion.update(index * INTERVAL_S, reports))
    return updates


def rmse_m(updates, vehicles, settle=8):
    errors = traffic.errors(updates, np.swapaxes(vehicles, 0, 1)[..., :4], settle)
    return np.sqrt(np.mean(np.sum(errors[..., :2] ** 2, axis=-1)))


def identities(updates):
    return {track for update in updates for track in update.tracks}


@pytest.mark.parametrize("scatter", [ends_and_roof, anywhere])
def test_a_car_and_a_bus_get_one_track_each_with_its_middle_and_size(scatter):
    vehicles = [drive([-25, 8], 0.3, [11] * 40), drive([25, 28], 3.0, [8] * 40, length_m=12)]
    updates = track(vehicles, scatter)
    # A part of the bus may pass for a car for a few updates.
    assert np.mean([len(update.tracks) == 2 for update in updates[10:]]) >= 0.9
    last, true = updates[-1], np.array(vehicles)[:, -1]
    extents = last.extents[traffic.nearest(last, true)]
    np.testing.assert_allclose(extents[:, 0], true[:, 4], rtol=0.25)
    np.testing.assert_allclose(extents[:, 2], true[:, 5], atol=0.1)
    stated_m = np.sqrt(np.mean([one.covariances[:, :2, :2].trace(0, 1, 2) for one in updates[20:]]))
    assert rmse_m(updates, vehicles, settle=20) < min(0.9, 2 * stated_m) and stated_m < 1.5


def test_a_bus_that_passes_under_a_pole_keeps_one_track_and_its_length():
    # There its rear approaches the anchor while its front recedes.
    vehicles = [drive([-55, -9], 0.1, [8] * 35, length_m=12)]
    updates = track(vehicles)
    assert all(len(one.tracks) == 1 for one in updates[8:])
    assert rmse_m(updates, vehicles) < 0.7
    np.testing.assert_allclose([one.extents[0, 0] for one in updates[8:]], 12, rtol=0.15)


@pytest.mark.parametrize("first_heard", [[0.5], [-0.5], [0.0], [0.0, 0.5]])
def test_a_bus_that_was_first_taken_for_cars_becomes_one_bus_under_the_oldest_identity(first_heard):
    calls, partial_updates = count(), 8

    def scatter(rng):
        is_partial = next(calls) < partial_updates * len(POLES)
        return np.array(first_heard, complex) if is_partial else ends_and_roof(rng)

    vehicles = [drive([-25, 8], 0.3, [9] * 30, length_m=13)]
    updates = track(vehicles, scatter)
    assert updates[partial_updates - 1].extents[:, 0].max() < 10
    assert updates[-1].tracks == [1] and rmse_m(updates, vehicles, settle=22) < 0.7
    assert updates[-1].extents[0, 0] == pytest.approx(13, rel=0.15)


@pytest.mark.parametrize("apart_m", [(13, 0), (6, 3.3)], ids=["in a row", "in two lanes"])
def test_two_cars_at_one_speed_do_not_become_a_bus(apart_m):
    vehicles = [drive(np.add([-35, 10], one_m), 0.0, [9] * 40) for one_m in ((0, 0), apart_m)]
    updates = track(vehicles)
    assert all(len(one.tracks) == 2 for one in updates[10:]) and rmse_m(updates, vehicles, 10) < 0.7


def test_two_cars_that_passed_for_a_bus_get_a_track_each_once_their_speeds_differ():
    bus = drive([-35, 10], 0.0, [10] * 45, length_m=12)
    cars = [drive([-35 + 3 * side, 10], 0.0, [10 + side / 2] * 45) for side in (1, -1)]
    for car in cars:
        car[:15] = bus[:15]
    updates = track(cars)
    assert updates[14].tracks == [1] and updates[14].extents[0, 0] > 10
    assert all(len(one.tracks) == 2 for one in updates[37:]) and rmse_m(updates, cars, 37) < 0.7


@pytest.mark.parametrize("scatter", [ends_and_roof, anywhere])
def test_a_bus_stays_one_vehicle_through_a_stop(scatter):
    speeds_mps = np.interp(np.arange(100), [0, 15, 40, 70, 95], [9, 9, 0, 0, 8])
    updates = track([drive([-25, 12], 0.2, speeds_mps, length_m=12)], scatter)
    assert all(len(one.tracks) == 1 for one in updates[20:]) and updates[-1].extents[0, 0] > 9


def test_a_queue_keeps_its_tracks_and_headings_through_a_stop():
    speeds_mps = np.interp(np.arange(90), [0, 10, 35, 55, 80], [9, 9, 0, 0, 8])
    delayed_mps = np.r_[[9] * 5, speeds_mps[:-5]]
    vehicles = [drive([-15, 12], 0.2, speeds_mps), drive([-26.3, 9.7], 0.2, delayed_mps)]
    updates = track(vehicles)
    assert identities(updates) == {1, 2} and all(len(one.tracks) == 2 for one in updates[8:])
    assert rmse_m(updates, vehicles) < 0.7
    np.testing.assert_allclose(updates[52].extents[:, 2], 0.2, atol=0.2)


def test_a_hidden_vehicle_is_not_reported_and_comes_back_under_its_identity():
    updates = track([drive([-25, 8], 0.3, [11] * 45)], hidden=range(15, 30))
    assert updates[14].tracks == updates[-1].tracks == [1] and not updates[25].tracks


def test_images_in_facades_start_no_tracks():
    vehicles = [drive([-25, -8], 0.0, [11] * 30), drive([30, 35], np.pi, [9] * 30)]
    updates = track(vehicles, mirrors=[-20, 55])
    assert identities(updates) == {1, 2} and rmse_m(updates, vehicles) < 0.7


def test_only_a_path_that_is_stronger_than_all_before_it_is_no_reflection():
    scenario = site()
    shifts = np.array([[200e-9, 900.0], [260e-9, 800.0], [330e-9, -700.0], [400e-9, -600.0]])
    report = traffic.report(scenario.nodes[0].name, 0.0, shifts)
    scan = Scan.of([replace(report, snr_db=np.array([0.0, -12, 12, 0]))], scenario)
    unreflected = Clutter.before_any_data(scenario).unreflected(scan)
    np.testing.assert_allclose(unreflected, [1, 0, 1, 0], atol=0.01)


def test_a_strong_static_path_makes_no_moving_echo_likelier_to_be_a_reflection():
    scenario = site()
    name, echo = scenario.nodes[0].name, [90e-9, 300.0]

    def density_of_copies(source):
        report = traffic.report(name, 0.0, np.array([echo, source]), DEVIATIONS)
        scan = Scan.of([replace(report, snr_db=np.array([-10.0, 20.0]))], scenario)
        return Clutter.before_any_data(scenario).densities(scan)[2, 0]

    assert density_of_copies([60e-9, 0.0]) == 0 < density_of_copies([60e-9, 200.0])


def test_a_body_is_reported_only_once_it_moves_faster_than_static_paths_are_pulled():
    vehicles = [drive([-25, 8], 0.3, np.r_[[0.6] * 20, np.linspace(0.6, 6, 20)])]
    counts = [len(update.tracks) for update in track(vehicles)]
    assert not any(counts[:20]) and set(counts[28:]) == {1}
