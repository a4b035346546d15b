"""The planner with arrays, and with one or two nodes."""

import json

import numpy as np
import pytest
from gnuradio.otfs_isac import deployment
from support import LIGHT_MPS, PAPER, command, nodes, paper

HALF_M = LIGHT_MPS / 30e9 / 2
LINE = [[HALF_M * n, 0, 0] for n in range(4)]
TILTED = [[0, 0, 0], [HALF_M, 0, HALF_M], [0, 2 * HALF_M, 0]]


def with_arrays(places_m, *arrays):
    made = nodes(places_m)
    for node, offsets_m in zip(made, arrays, strict=True):
        node |= {"antennas": len(offsets_m), "antenna_offsets_m": offsets_m} if offsets_m else {}
    return paper({"nodes": made, "scene.random_targets": 1})


def fisher_bound_m(scenario, place_m):
    """From differences of the spectra at every antenna, each node with an unknown complex gain."""
    waveform, information = scenario.waveform, np.zeros((2, 2))
    count = waveform.burst_samples
    frequencies_hz = np.fft.fftfreq(count) * waveform.sample_rate_hz

    def spectra(node, at_m):
        point_m = np.array([*at_m, 0.8])
        outward_m, back_m = (point_m - one.position_m for one in (scenario.nodes[0], node))
        delay_s = (np.linalg.norm(outward_m) + np.linalg.norm(back_m)) / LIGHT_MPS
        leads_m = np.array(node.antenna_offsets_m or [[0, 0, 0]]) @ back_m / np.linalg.norm(back_m)
        cycles = leads_m[:, None] * waveform.carrier_hz / LIGHT_MPS - frequencies_hz * delay_s
        return np.exp(2j * np.pi * cycles).ravel()

    for node in scenario.nodes:
        here, steps_m = spectra(node, place_m), 1e-4 * np.eye(2)
        slopes = [(spectra(node, place_m + s) - spectra(node, place_m - s)) / 2e-4 for s in steps_m]
        columns = np.array([*slopes, here, 1j * here])
        fisher = 2 * (columns.conj() @ columns.T).real  # the SNR is 0 dB
        information += fisher[:2, :2] - fisher[:2, 2:] @ np.linalg.solve(
            fisher[2:, 2:], fisher[2:, :2]
        )
    return np.sqrt(np.trace(np.linalg.inv(information)))


@pytest.mark.parametrize(
    "scenario",
    [
        with_arrays([(0, 0, 6)], LINE),
        with_arrays([(0, 0, 12)], TILTED),
        with_arrays([(0, 0, 6), (30, -4, 9)], None, LINE[:2]),
        with_arrays([(0, 0, 6), (30, 0, 9), (0, 30, 4)], TILTED, None, LINE),
    ],
)
def test_the_bound_with_bearings_is_that_of_the_samples(scenario):
    places_m = np.array([[9.0, 14.0], [-20.0, 6.0], [150.0, 220.0]])
    wanted_m = [fisher_bound_m(scenario, place_m) for place_m in places_m]
    np.testing.assert_allclose(
        deployment.bounds(scenario, places_m).position_m, wanted_m, rtol=1e-3
    )


def test_what_the_nodes_cannot_measure_has_no_finite_bound():
    array, link = with_arrays([(0, 0)], LINE), with_arrays([(0, 0), (9, 0)], None, None)
    assert deployment.bounds(array, [5, 50]).velocity_mps == np.inf
    assert deployment.bounds(link, [5, 50]).position_m == np.inf


def test_a_line_of_antennas_is_placed_where_no_vehicle_has_a_mirror_image():
    inside = with_arrays([(200, 200)], LINE)
    assert any("mirror image" in warning for warning in deployment.warnings(inside))
    proposed = deployment.with_nodes_at(inside, deployment.place(inside))
    assert not any("mirror image" in warning for warning in deployment.warnings(proposed))
    assert min(proposed.nodes[0].position_m[1], 400 - proposed.nodes[0].position_m[1]) < 10


@pytest.mark.parametrize(("offsets_m", "is_mirrored"), [(LINE, True), (TILTED, False)])
def test_an_array_across_a_line_of_nodes_tells_its_sides_apart(offsets_m, is_mirrored):
    scenario = with_arrays([(0, 200), (200, 200), (400, 200)], offsets_m, None, None)
    assert any("collinear" in one for one in deployment.warnings(scenario)) == is_mirrored


def test_further_receivers_have_the_last_nodes_array():
    grown = deployment.with_nodes_at(with_arrays([(0, 0)], LINE), [(0, 0), (9, 0)])
    assert grown.nodes[1].antenna_offsets_m == grown.nodes[0].antenna_offsets_m


@pytest.mark.parametrize("receivers", [0, 2])
def test_one_single_antenna_is_rated_by_its_range(tmp_path, receivers):
    one = '--set=nodes=[{name="anchor",position_m=[0,0]}]'
    printed = command("plan", PAPER, "--out", tmp_path, one, "--receivers", receivers).stdout
    layouts = json.loads((tmp_path / "plan.json").read_text())["layouts"]
    given, proposed = layouts["given"], layouts["optimized"]
    # 3 / (2 pi^2 n SNR) squared bins, for 4160 samples at -6 dB
    wanted_m = np.sqrt(3 * 4 / (2 * np.pi**2 * 4160)) * LIGHT_MPS / 61.44e6
    assert given["mean_position_m"] is None and given["mean_range_m"] == pytest.approx(wanted_m)
    assert len(proposed["nodes"]) == 1 + receivers
    assert (proposed["mean_position_m"] is None) == ("Positions need" in printed) == (not receivers)
