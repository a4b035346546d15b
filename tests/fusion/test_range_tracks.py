"""Tracks in bistatic range and range rate, from reports made without the product."""

from dataclasses import replace

import numpy as np
import pytest
import traffic
from gnuradio.otfs_isac.diagnosis.reflections import Followers
from gnuradio.otfs_isac.fusion.range_tracker import RangeTracker
from support import LIGHT_MPS, nodes, paper

LINK = {"nodes": nodes([(0, 0), (400, 0)])}
STREET = LINK | {"waveform.frames_per_burst": 16, "receiver.reject_static": True}
FINE = np.array([2e-10, 10.0])


def true_ranges(scenario, states, node):
    return traffic.echo(scenario, states, node) * [LIGHT_MPS, -scenario.waveform.wavelength_m]


def straight(starts, updates, interval_s=0.1):
    starts = np.array(starts, float)
    return [
        starts + np.pad(starts[:, 2:], [(0, 0), (0, 2)]) * interval_s * n for n in range(updates)
    ]


def tracked(scenario, reports, interval_s=0.1):
    tracker = RangeTracker(scenario)
    return [tracker.update(n * interval_s, burst)[0] for n, burst in enumerate(reports)]


def identities(updates):
    return {track for update in updates for track in update.tracks}


@pytest.mark.parametrize("clutter", [0, 5])
def test_each_node_tracks_each_point_as_well_as_it_states(clutter):
    rng, scenario = np.random.default_rng(3), paper(LINK)
    history = traffic.walk(rng, traffic.random_starts(rng, 3, 15), 30)
    reports = [traffic.reports(rng, scenario, 0, states, clutter=clutter) for states in history]
    updates, scores, errors = tracked(scenario, reports, 0.5), [], []
    assert len(identities(updates)) == 6
    for update, states in zip(updates[6:], history[6:], strict=True):
        assert sorted(update.nodes) == [0, 0, 0, 1, 1, 1]
        for node, state, covariance in zip(
            update.nodes, update.states, update.covariances, strict=True
        ):
            errors.append(min(state - true_ranges(scenario, states, node), key=np.linalg.norm))
            scores.append(errors[-1] ** 2 / covariance.diagonal())
    assert np.all(np.abs(np.log(np.mean(scores, axis=0))) < np.log(2.5))
    one_path_mps = traffic.DEVIATIONS[1] * scenario.waveform.wavelength_m
    assert np.std(errors, axis=0)[1] < one_path_mps / 2


def test_false_alarms_alone_start_no_track():
    rng, scenario = np.random.default_rng(4), paper(LINK)
    reports = [traffic.reports(rng, scenario, 0, [], clutter=8) for _ in range(100)]
    assert not identities(tracked(scenario, reports, 0.5))


@pytest.mark.parametrize(("reject_static", "count"), [(True, 2), (False, 6)])
def test_static_paths_start_tracks_only_if_they_are_not_rejected(reject_static, count):
    rng = np.random.default_rng(5)
    scenario = paper(STREET | {"receiver.reject_static": reject_static})
    history = straight([[100, 200, 5, -12], [250, 90, 0, 0], [60, 330, 0, 0]], 20)
    reports = [traffic.reports(rng, scenario, 0, states, FINE) for states in history]
    assert len(identities(tracked(scenario, reports))) == count


def test_a_track_outlasts_the_blind_zone_as_its_vehicle_passes_the_node():
    rng, scenario = np.random.default_rng(6), paper(STREET | {"nodes": nodes([(0, 0)])})
    reports = []
    for states in straight([[-40, 30, 14, 0]], 60):
        is_seen = np.abs(true_ranges(scenario, states, 0)[:, 1]) > 5
        (report,) = traffic.reports(rng, scenario, 0, states[is_seen], FINE)
        reports.append([replace(report, blind_doppler_hz=5 / scenario.waveform.wavelength_m)])
    assert sum(not len(one.delay_s) for (one,) in reports) > 6
    updates = tracked(scenario, reports)
    assert identities(updates) == {1} and updates[-1].tracks == [1]


def test_a_track_ends_with_its_vehicle_and_a_silent_node_costs_only_itself():
    rng, scenario = np.random.default_rng(7), paper(STREET)
    history = straight([[100, 200, 5, -12]], 30)
    reports = [traffic.reports(rng, scenario, 0, states, FINE)[:1] for states in history[10:20]]
    reports[:0] = [traffic.reports(rng, scenario, 0, states, FINE) for states in history[:10]]
    reports += [traffic.reports(rng, scenario, 0, [], FINE) for _ in range(3)]
    updates = tracked(scenario, reports)
    assert [updates[n].nodes.tolist() for n in (9, 19, 22)] == [[0, 1], [0], []]


@pytest.mark.parametrize(("targets", "count"), [("extended", 4), ("points", 12)])
def test_the_echoes_of_one_body_make_one_track(targets, count):
    rng, scenario = np.random.default_rng(8), paper(STREET | {"tracker.targets": targets})
    history = straight([[100, 200, 0, -12], [150, 120, 0, 9]], 30)
    parts = np.outer([-2.3, 0, 2.3], [0, 1, 0, 0])
    reports = [
        traffic.reports(rng, scenario, 0, states[:, None] + parts, FINE) for states in history
    ]
    updates = tracked(scenario, reports)
    assert len(identities(updates)) == len(updates[-1].tracks) == count
    if targets == "extended":
        for node, state in zip(updates[-1].nodes, updates[-1].states, strict=True):
            assert np.abs(state - true_ranges(scenario, history[-1], node)).max(axis=1).min() < 1


@pytest.mark.parametrize(
    ("other", "is_named"), [([100, 160, 0, 11], True), ([100, 160, 0, -11], False)]
)
def test_a_track_that_may_be_a_reflection_is_named_and_an_oncoming_one_is_not(other, is_named):
    rng = np.random.default_rng(9)
    scenario = paper(STREET | {"nodes": nodes([(0, 0)]), "tracker.targets": "extended"})
    history = straight([[60, 160, 0, 11], other], 20)  # as if mirrored in a wall along x = 80
    updates = tracked(scenario, [traffic.reports(rng, scenario, 0, one, FINE) for one in history])
    followers, last = Followers(), updates[-1]
    for update in updates:
        followers.add(update)
    farther = last.tracks[last.states[:, 0].argmax()]
    assert len(last.tracks) == 2
    assert (f"range rate: {farther}. " in (followers.finish() or "")) == is_named
