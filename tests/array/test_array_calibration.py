"""Channels of unknown phase: their calibration on air, and the warnings when it does not fit."""

import numpy as np
import pytest
from arrays import SHAPES, cosine_errors, steering, toward, with_array
from gnuradio import otfs_isac
from gnuradio.otfs_isac import dsp
from gnuradio.otfs_isac.diagnosis import Diagnosis
from support import LIGHT_MPS, command, echoes, noise, random_burst, rows, summary

STREET = {"receiver.sync": "direct_path", "receiver.reject_static": True}
DIRECT = {"nodes.1.array_calibration": "direct_path"}
REFLECTOR = {"nodes.1.array_calibration": "reflector", "nodes.1.reflector_m": [400, 300]}
CHANNELS = np.array([1, 1.1, 0.85, 1]) * np.exp(1j * np.array([0.3, 2.5, -1.9, 1.0]))
VEHICLE_S, AZIMUTH = 2e-6, 2.3


def heard(scenario, channels_by_burst, reflector=3):
    rng, waveform = np.random.default_rng(1), scenario.waveform
    paths = [
        (400 / LIGHT_MPS, 0, 10 * steering("line", np.pi)),
        (800 / LIGHT_MPS, 0, reflector * steering("line", np.pi / 2)),
        (VEHICLE_S, 9000, steering("line", AZIMUTH)),
    ]
    sent = random_burst(rng, waveform)
    clean, estimator = echoes(waveform, sent, paths), dsp.PathEstimator(scenario, "rx1")
    return [
        estimator.estimate(sent, clean * channels + noise(rng, clean.shape), 0.5 * burst)
        for burst, channels in enumerate(channels_by_burst)
    ]


def error(report):
    (cosine,) = cosine_errors(report, toward(AZIMUTH))[abs(report.delay_s - VEHICLE_S) < 1e-8]
    return abs(cosine)


def findings(scenario, reports):
    diagnosis = Diagnosis(scenario)
    for report in reports:
        diagnosis.add_reports([report])
    return " ".join(str(one) for one in diagnosis.finish() if "rx1" in one.nodes)


@pytest.mark.parametrize(
    "receiver", [{}, STREET, STREET | {"receiver.clutter": "dense"}, {"receiver.combining": "mmse"}]
)
@pytest.mark.parametrize("reference", [DIRECT, REFLECTOR])
def test_unknown_phases_are_calibrated(reference, receiver):
    scenario = with_array("line", reference | receiver)
    reports = heard(scenario, [CHANNELS] * 4)
    assert max(map(error, reports)) < 0.008
    assert "array calibration" not in findings(scenario, reports)


def test_one_odd_burst_is_passed_over_and_a_new_tuning_is_followed():
    tuned = CHANNELS * np.exp(1j * np.arange(4) ** 2)
    reports = heard(with_array("line", DIRECT), [CHANNELS] * 3 + [tuned, CHANNELS] + [tuned] * 5)
    assert reports[3].calibration_misfit > 0.3
    assert max(error(reports[4]), error(reports[-1])) < 0.008


@pytest.mark.parametrize(
    ("overrides", "channels", "words"),
    [
        (STREET, [CHANNELS] * 4, "set array_calibration"),
        ({}, [CHANNELS] * 4, "does not fit the anchor's direction"),
        (DIRECT, np.exp(1j * np.outer(range(6), [0, 1, 4, 9])), "change from burst to burst"),
        (DIRECT, [CHANNELS * [1, 1, 0.2, 1]] * 4, "dB apart"),
        (REFLECTOR | {"nodes.1.reflector_m": [300, 300]}, [CHANNELS] * 4, "gives no bearings"),
    ],
)
def test_a_calibration_that_does_not_fit_is_named(overrides, channels, words):
    scenario = with_array("line", overrides)
    assert words in findings(scenario, heard(scenario, channels))


def test_swapped_cables_are_named():
    scenario = with_array(np.array(SHAPES["line"])[[1, 0, 2, 3]], DIRECT)
    assert "does not fit one plane wave" in findings(scenario, heard(scenario, [CHANNELS] * 4))


@pytest.mark.parametrize(
    ("offsets", "words"),
    [
        (2 * np.array(SHAPES["line"]), "grating lobe"),
        ([[-0.35 * n, 0.35 * n, 0.5 * row] for n in (0, 1) for row in (0, 1)], "front from back"),
    ],
)
def test_an_ambiguous_shape_is_named(offsets, words):
    scenario = with_array(offsets)
    assert words in findings(scenario, heard(scenario, [1]))


def test_a_reference_without_a_direction_or_a_delay_of_its_own_is_refused():
    with pytest.raises(otfs_isac.InputError, match=r"nodes\[1\].reflector_m.*after the direct"):
        with_array("line", REFLECTOR | {"nodes.1.reflector_m": [200, 5]})
    with pytest.raises(otfs_isac.InputError, match=r"nodes\[1\].array_calibration.*no direction"):
        with_array("line", DIRECT | {"nodes.1.position_m": [0, 0]})


@pytest.mark.parametrize("is_calibrated", [True, False])
def test_the_emulator_has_unknown_phases(is_calibrated, tmp_path):
    vehicle = {"position_m": [300, 200], "velocity_mps": [0, 30]}
    scene = {"bursts": 4, "snr_db": 0, "targets": [vehicle], "direct_path_db": 20}
    scene["impairments"] = [{"channel_phase_rad": 3.14}]
    scenario = with_array("line", {"scene": scene} | STREET | (DIRECT if is_calibrated else {}))
    scenario.save(tmp_path / "site.toml")
    command("simulate", tmp_path / "site.toml", "--out", tmp_path)
    first = next(row for row in rows(tmp_path / "paths.csv") if row["node"] == "rx1")
    assert (abs(float(first["bearing_rad"]) - np.arctan2(200, -100)) < 0.01) == is_calibrated
    assert ("array calibration" in str(summary(tmp_path)["warnings"])) != is_calibrated


@pytest.mark.parametrize(("wall", "azimuth"), [(8, 2.6), (4.5, 1.2), (4.5j, 0.9)])
def test_a_wall_beside_the_direct_path_is_no_fault_of_the_channels(wall, azimuth):
    scenario, rng = with_array("line", STREET), np.random.default_rng(1)
    direct = 10 * steering("line", np.pi) + wall * steering("line", azimuth)
    paths = [(400 / LIGHT_MPS, 0, direct), (VEHICLE_S, 9000, steering("line", AZIMUTH))]
    sent = random_burst(rng, scenario.waveform)
    clean, estimator = echoes(scenario.waveform, sent, paths), dsp.PathEstimator(scenario, "rx1")
    reports = [estimator.estimate(sent, clean + noise(rng, clean.shape), n / 2) for n in range(4)]
    assert reports[0].calibration_misfit > 0.1
    assert "array calibration" not in findings(scenario, reports)


def test_the_anchors_leakage_has_no_direction_and_is_no_fault():
    offsets_m = with_array("line").nodes[1].antenna_offsets_m
    scenario = with_array("line", {"nodes.0.antennas": 4, "nodes.0.antenna_offsets_m": offsets_m})
    rng = np.random.default_rng(1)
    sent = random_burst(rng, scenario.waveform)
    clean = echoes(scenario.waveform, sent, [(0, 0, 10 * np.exp(1j * np.arange(4) ** 2))])
    report = dsp.PathEstimator(scenario, 0).estimate(sent, clean + noise(rng, clean.shape))
    assert (report.bearing_variance.tolist(), report.array_misfit) == ([1], None)
