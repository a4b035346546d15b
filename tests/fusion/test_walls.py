"""A street between facades, as reports made by the method of images in NumPy alone."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
import traffic
from gnuradio import otfs_isac
from gnuradio.otfs_isac.fusion.site_errors import SiteErrors
from gnuradio.otfs_isac.fusion.tracker import Parts
from gnuradio.otfs_isac.fusion.walls import Walls
from gnuradio.otfs_isac.messages import reading, tracks_message, tracks_of
from support import LIGHT_MPS, nodes, paper

POLES_M = np.array([[-40, -6, 7], [-12, 7, 6], [14, -6, 6], [45, 7, 8.0]])
FACADES_M = (-10.6, 11.3)
CARS = np.array([[-50, -2, 13, 0], [-28, -5, 9, 0], [40, 3, -11, 0.0]])
INTERVAL_S, DEVIATIONS, UPDATES = 0.1, np.array([5e-10, 10.0]), 25
STREET_M, WIDE_M = [-60, -10, 60, 10], [-70, -70, 70, 70]


def turned(values, angle_rad):
    """Rows of x and y, or of those and vx and vy, turned about the origin."""
    return (np.ascontiguousarray(values, float).view(complex) * np.exp(1j * angle_rad)).view(float)


def street(area_m, angle_rad=0.0, walls_m=()):
    poles_m = np.c_[turned(POLES_M[:, :2], angle_rad), POLES_M[:, 2]]
    return paper(
        {
            "nodes": nodes(poles_m.tolist()),
            "area_m": area_m,
            "tracker": {"targets": "extended", "walls_m": walls_m},
            "waveform.frames_per_burst": 16,
            "waveform.burst_interval_s": INTERVAL_S,
            "receiver.reject_static": True,
        }
    )


def cars_at(update):
    return CARS + update * INTERVAL_S * np.c_[CARS[:, 2:], 0 * CARS[:, 2:]]


def leg(points, pole_m, facade_m):
    """The length of the way to a pole or to its image, and the rate of that."""
    image_m = pole_m if facade_m is None else pole_m * [1, -1, 1] + [0, 2 * facade_m, 0]
    offsets_m = np.c_[points[:, :2], np.full(len(points), 0.8)] - image_m
    lengths_m = np.linalg.norm(offsets_m, axis=1)
    return np.c_[lengths_m, (offsets_m[:, :2] * points[:, 2:]).sum(axis=1) / lengths_m]


def resolved(paths):
    """Those of [delay, Doppler shift, SNR] that have no stronger one within a quarter of a bin."""
    apart = np.abs(paths[:, None, :2] - paths[:, :2]) / [1 / 61.44e6, 880.0]
    return paths[~((apart < 0.25).all(axis=2) & (paths[:, 2] > paths[:, None, 2])).any(axis=1)]


def track(scenario, facades_m, seed=1):
    """Turning the street changes no path, so they are made along x for any scenario."""
    rng, fusion, updates = np.random.default_rng(seed), otfs_isac.Fusion(scenario), []
    units = [1 / LIGHT_MPS, -1 / scenario.waveform.wavelength_m]
    for update in range(UPDATES):
        points = (cars_at(update)[:, None] + np.outer([-2.3, 0, 2.3], [1, 0, 0, 0])).reshape(-1, 4)
        reports = []
        for node, pole_m in zip(scenario.nodes, POLES_M, strict=True):
            paths = []
            for outward, inward in product([None, *facades_m], repeat=2):
                bounces = (outward is not None) + (inward is not None)
                legs = leg(points, POLES_M[0], outward), leg(points, pole_m, inward)
                snr_db = 60 - 6 * bounces - 20 * np.log10(legs[0][:, 0] * legs[1][:, 0])
                is_heard = rng.random(len(points)) < [0.8, 0.3, 0.12][bounces]
                paths.extend(np.c_[sum(legs) * units, snr_db][is_heard])
            paths = resolved(paths + rng.standard_normal(np.shape(paths)) * [*DEVIATIONS, 3])
            report = traffic.report(node.name, update * INTERVAL_S, paths[:, :2], DEVIATIONS)
            reports.append(replace(report, snr_db=paths[:, 2]))
        updates.append(fusion.update(update * INTERVAL_S, reports))
    return updates


def rmse_m(updates, angle_rad=0.0):
    truth = np.array([turned(cars_at(update), angle_rad) for update in range(UPDATES)])
    return np.sqrt(np.mean(np.sum(traffic.errors(updates, truth, 12)[..., :2] ** 2, axis=-1)))


@pytest.mark.parametrize("seed", range(4))
def test_facades_behind_the_edges_of_the_area_are_found_and_their_echoes_are_the_cars(seed):
    updates = track(street(STREET_M), FACADES_M, seed)
    walls_m = updates[-1].walls_m
    np.testing.assert_allclose(walls_m[:, [1, 3]], np.transpose([FACADES_M] * 2), atol=0.4)
    # A ghost may start before the walls are known, but must not last.
    assert all(len(one.tracks) == len(CARS) for one in updates[12:]) and rmse_m(updates) < 0.5
    # About half of the paths came off a wall.
    assert np.concatenate(updates[-1].path_shares).mean() > 0.75
    with reading(tracks_message(updates[-1]), "tracks") as fields:
        np.testing.assert_equal(tracks_of(fields).walls_m, walls_m)


@pytest.mark.parametrize("order", [1, -1])
def test_a_street_at_an_angle_has_its_facades_found_from_a_rough_map(order):
    angle_rad = 0.6  # the map is 0.6 and 0.7 m off
    mapped_m = turned([[-90, -10, 90, -10], [-90, 12, 90, 12]], angle_rad)
    mapped_m = mapped_m.reshape(2, 2, 2)[:, ::order].reshape(2, 4)
    updates = track(street(WIDE_M, angle_rad, mapped_m.tolist()), FACADES_M)
    found_m = turned(updates[-1].walls_m, -angle_rad)
    np.testing.assert_allclose(found_m[:, [1, 3]], np.transpose([FACADES_M] * 2), atol=0.55)
    assert rmse_m(updates, angle_rad) < 0.6


def beside_the_northern_edge(states):
    """A wall that is known to be there, and tracks with these states."""
    scenario, count = street(STREET_M), len(states)
    walls = Walls.before_any_data(scenario)
    walls = replace(walls, evidence=walls.evidence + 50 * np.c_[[False, False, True, False]])
    site = SiteErrors.before_any_data(scenario)
    tracks = Parts.of(scenario).initiator.unmeasured(np.zeros(count), np.zeros(count, int), site)
    covariance = np.tile(np.eye(6), (count, 1, 1))
    return walls, replace(tracks, mean=np.c_[states, np.zeros((count, 2))], covariance=covariance)


def test_no_track_stays_inside_a_wall():
    walls, tracks = beside_the_northern_edge([[0, y_m, 9, 0] for y_m in (-11, 8, 10.2, 12)])
    assert walls.in_the_open(tracks).mean[:, 1].tolist() == [-11, 8]


def test_a_wall_straightens_a_drift_but_not_a_turn_and_leaves_a_standing_vehicle_its_lane():
    walls, tracks = beside_the_northern_edge([[0, 2, 9, 1], [0, 2, 3, 8], [0, 2, 0, 0]])
    later = walls.channelled(tracks, INTERVAL_S)
    # A Kalman step with variances of 1 and 1.2 squared.
    np.testing.assert_allclose(later.mean[:, 3], [1.44 / 2.44, 8, 0], atol=0.02)
    assert later.covariance[0, 1, 1] > 1 == later.covariance[2, 1, 1]


def test_a_wall_that_is_stated_twice_counts_once():
    updates = track(street(STREET_M, walls_m=[[80, 11, -80, 11]]), FACADES_M)
    assert len(updates[-1].walls_m) == 2


def test_no_wall_is_found_on_an_open_road_even_if_one_is_stated():
    updates = track(street(STREET_M, walls_m=[[-50, 14, 50, 14]]), ())
    assert not any(len(one.walls_m) for one in updates) and len(updates[-1].tracks) == len(CARS)


def test_a_stated_wall_reflects_only_between_its_ends():
    elsewhere_m = [[200, y_m, 300, y_m] for y_m in FACADES_M]
    assert not len(track(street(WIDE_M, walls_m=elsewhere_m), FACADES_M)[-1].walls_m)


@pytest.mark.parametrize(
    "tracker",
    [
        {"targets": "extended", "walls_m": [[1, 2, 1, 2]]},
        {"targets": "extended", "walls_m": [[1, 2, 30]]},
        {"targets": "extended", "walls_m": [[0, y_m, 30, y_m] for y_m in range(17)]},
        {"targets": "points", "walls_m": [[1, 2, 30, 2]]},
    ],
)
def test_walls_that_cannot_be_used_are_refused_by_their_key(tracker):
    with pytest.raises(otfs_isac.InputError, match=r"tracker\.walls_m"):
        paper({"tracker": tracker})
