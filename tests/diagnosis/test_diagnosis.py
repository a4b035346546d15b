"""Faults put into reports that are made without the emulator. Each must be named."""

import re
from dataclasses import replace

import numpy as np
import pytest
import traffic
from gnuradio import otfs_isac
from gnuradio.otfs_isac.diagnosis import Diagnosis
from support import LIGHT_MPS, nodes, paper

PLACES = [(0, 0), (400, 30), (60, 330)]
STARTS = [[80, 200, 12, 4], [300, 120, -9, 8], [220, 330, 3, -13]]


def site(places=PLACES, **changes):
    return paper({"nodes": nodes(places), **changes})


def bursts_at(scenario, count=20, starts=STARTS, seed=1):
    rng = np.random.default_rng(seed)
    history = traffic.walk(rng, starts, count)
    return [traffic.reports(rng, scenario, 0.5 * k, states) for k, states in enumerate(history)]


def changed(bursts, node, change):
    return [
        [replace(one, **change(one)) if node in (one.node, "all") else one for one in reports]
        for reports in bursts
    ]


def judged(scenario, bursts):
    """The findings by their cause, and each node's figures."""
    diagnosis, fusion, found = Diagnosis(scenario), otfs_isac.Fusion(scenario), []
    for reports in bursts:
        found += diagnosis.add_reports(reports)
        found += diagnosis.add_tracks(fusion.update(reports[0].time_s, reports))
    return {one.cause: one for one in found + diagnosis.finish()}, diagnosis.nodes()


def no_paths(report):
    return vars(traffic.report(report.node, report.time_s))


@pytest.mark.parametrize(("seed", "count"), [(1, 2), (2, 9), (3, 20)])
def test_a_sound_site_has_no_findings(seed, count):
    found, figures = judged(site(), bursts_at(site(), count, seed=seed))
    assert not found and figures["rx1"]["paths"] == 3 * count
    if count == 20:
        assert figures["rx1"]["doppler_agreement"] > 0.95 and figures["rx1"]["closure"] > 0.6


@pytest.mark.parametrize(
    ("node", "change", "cause", "said"),
    [
        ("rx1", no_paths, "dead node", "no path at all"),
        ("rx2", lambda one: no_paths(one) if one.time_s > 4 else {}, "dead node", "no path"),
        ("rx2", lambda one: no_paths(one) | {"noise_power": 0.0}, "dead node", "all zero"),
        ("rx1", lambda one: {"clipped_share": 0.02}, "clipping", "2.0%"),
        ("rx1", lambda one: {"direct_delay_s": 1.3e-6}, "uncalibrated delay", "before the direct"),
        (
            "rx2",
            lambda one: no_paths(one) | {"strongest_delay_s": 9e-6},
            "outside the search",
            "2698 m",
        ),
        (
            "rx1",
            lambda one: {"noise_power": 1 + 99 * (one.time_s % 1 > 0)},
            "interference",
            "20 dB",
        ),
        ("all", lambda one: {"doppler_hz": -one.doppler_hz}, "inverted spectrum", "conjugate"),
        ("rx2", lambda one: {"doppler_hz": -one.doppler_hz}, "inverted spectrum", "conjugate"),
        ("rx1", lambda one: {"doppler_hz": one.doppler_hz + 2e3}, "frequency offset", "Hz off"),
        (
            "all",
            lambda one: {"doppler_hz": one.doppler_hz * 0.8},
            "wrong carrier or times",
            "e+10 would",
        ),
        (
            "all",
            lambda one: {"time_s": one.time_s * 1000},
            "wrong carrier or times",
            "global_index",
        ),
        (
            "rx2",
            lambda one: {"delay_s": one.delay_s + 40 / LIGHT_MPS},
            "uncalibrated delay",
            "too long",
        ),
    ],
)
def test_a_fault_is_named_with_its_node(node, change, cause, said):
    found, figures = judged(site(), changed(bursts_at(site()), node, change))
    names = ("anchor", "rx1", "rx2") if node == "all" else (node,)
    assert list(found) == [cause] and found[cause].nodes == names and said in found[cause].text
    assert [name for name, own in figures.items() if own["findings"]] == list(names)


@pytest.mark.parametrize("error_m", [(0, 4), (-35, 50)])
def test_a_misplaced_node_is_found_where_it_stands(error_m):
    places = [*PLACES, (380, 390)]
    stated = [*places[:2], np.add(places[2], error_m).tolist(), places[3]]
    finding = judged(site(stated), bursts_at(site(places)))[0]["misplaced node"]
    near = re.search(r"rx2 stands near \((.*?), (.*?)\)", finding.text).groups()
    assert finding.nodes == ("rx2",) and np.hypot(*np.array(near, float) - places[2]) < 1


@pytest.mark.parametrize("pair", [("rx1", "rx2"), ("anchor", "rx1")])
def test_swapped_nodes_are_told_from_their_echoes(pair):
    other = dict([pair, pair[::-1]])
    bursts = changed(bursts_at(site()), "all", lambda one: {"node": other.get(one.node, one.node)})
    assert judged(site(), bursts)[0]["swapped nodes"].nodes == pair


def test_a_site_in_feet_is_told_although_each_node_adds_its_stated_baseline():
    changes = {"receiver.sync": "direct_path", "area_m": [0, 0, 1312, 1312]}
    stated = site((np.array(PLACES) / 0.3048).tolist(), **changes)

    def synchronized(one):
        late_s = stated.direct_delay_s(one.node) - site().direct_delay_s(one.node)
        return {"delay_s": one.delay_s + late_s}

    found, _ = judged(stated, changed(bursts_at(site()), "all", synchronized))
    assert "in feet" in found["wrong units"].text


def test_a_blocked_direct_path_is_no_fault_while_the_tracks_are_sound():
    found, figures = judged(
        site(), changed(bursts_at(site()), "rx1", lambda _: {"direct_delay_s": 2e-6})
    )
    assert not found
    assert figures["rx1"]["direct_offset_m"] == pytest.approx(2e-6 * LIGHT_MPS - np.hypot(400, 30))


def test_nodes_that_see_the_traffic_from_one_side_have_poor_geometry():
    scenario = site([(0, 0), (12, 0), (0, 12)])
    assert "poor geometry" in judged(scenario, bursts_at(scenario, starts=STARTS[1:2]))[0]


def test_paths_that_are_no_vehicles_give_a_reason_for_no_tracks():
    rng = np.random.default_rng(1)
    bursts = [traffic.reports(rng, site(), 0.5 * k, [], clutter=6) for k in range(20)]
    assert "do not continue" in judged(site(), bursts)[0]["no tracks"].text


def test_echoes_that_never_move_despite_their_doppler_shifts_are_false():
    first = bursts_at(site(), 1)[0]
    bursts = [[replace(one, time_s=0.5 * k) for one in first] for k in range(12)]
    assert list(judged(site(), bursts)[0]) == ["false echoes"]


def test_a_strong_path_without_a_doppler_shift_rules_out_a_frequency_offset():
    def with_wall(one):
        shifts = np.column_stack([[3e-6, *one.delay_s], [0, *one.doppler_hz]])
        snrs_db = np.r_[20.0, one.snr_db]
        return vars(replace(traffic.report(one.node, one.time_s, shifts), snr_db=snrs_db))

    shifted = changed(bursts_at(site()), "rx1", lambda one: {"doppler_hz": one.doppler_hz + 900})
    assert "frequency offset" in judged(site(), shifted)[0]
    assert "frequency offset" not in judged(site(), changed(shifted, "rx1", with_wall))[0]


def test_a_node_without_reports_is_the_reason_for_no_tracks():
    finding = judged(site(), [reports[:2] for reports in bursts_at(site())])[0]["no tracks"]
    assert finding.nodes == ("rx2",) and "missing" in finding.text


@pytest.mark.parametrize(
    ("said", "cause"),
    [
        ({"path_shares": [np.ones(3), np.zeros(3), np.ones(3)]}, "unused echoes"),
        ({"range_biases_m": np.array([[0, 0.1], [2.5, 0.1], [2.5, 3]])}, "range bias"),
    ],
)
def test_what_the_tracker_says_of_a_node_is_passed_on(said, cause):
    diagnosis, fusion = Diagnosis(site()), otfs_isac.Fusion(site())
    for reports in bursts_at(site(), 14):
        diagnosis.add_reports(reports)
        diagnosis.add_tracks(replace(fusion.update(reports[0].time_s, reports), **said))
    assert [(one.cause, one.nodes) for one in diagnosis.finish()] == [(cause, ("rx1",))]
    # Half of all errors are within 0.67 standard deviations, and the filter absorbs a part.
    deviation_m = traffic.DEVIATIONS[0] * LIGHT_MPS
    assert 0.1 < diagnosis.nodes()["rx2"]["range_residual_m"] / deviation_m < 0.8


def test_a_long_run_tells_a_fault_once_and_before_its_end_even_without_a_fusion():
    diagnosis, clipped = Diagnosis(site()), replace(traffic.report("rx1", 0), clipped_share=0.1)
    told = [bool(diagnosis.add_reports([replace(clipped, time_s=0.5 * k)])) for k in range(200)]
    assert sum(told) == 1 and told.index(True) < 70 and not diagnosis.finish()


def test_the_verdict_does_not_depend_on_whether_reports_or_tracks_come_first():
    bursts, fusion, diagnosis = bursts_at(site()), otfs_isac.Fusion(site()), Diagnosis(site())
    for reports in bursts:
        diagnosis.add_tracks(fusion.update(reports[0].time_s, reports))
    for reports in bursts:
        diagnosis.add_reports(reports)
    diagnosis.finish()
    assert diagnosis.nodes() == judged(site(), bursts)[1]


@pytest.mark.parametrize(("early_in_five", "is_named"), [(3, False), (5, True)])
def test_a_direct_path_that_is_often_on_time_is_faded_and_not_uncalibrated(early_in_five, is_named):
    scenario = site()

    def first_path(report):
        early_m = 3.0 * (round(report.time_s / 0.5) % 5 < early_in_five)
        return {"direct_delay_s": scenario.direct_delay_s("rx1") - early_m / LIGHT_MPS}

    found, _ = judged(scenario, changed(bursts_at(scenario), "rx1", first_path))
    assert ("uncalibrated delay" in found) == is_named
