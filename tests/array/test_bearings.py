"""Bearings against the Cramer-Rao bound, their variances, and where they are written."""

import numpy as np
import pytest
from arrays import SHAPES, azimuth_bounds, cosine_errors, steering, toward, with_array
from gnuradio import otfs_isac
from gnuradio.otfs_isac import dsp
from gnuradio.otfs_isac.network.wire import Wire
from gnuradio.otfs_isac.scenario.arrays import grating_lobe
from support import command, echoes, noise, paper, random_burst, rows, summary

SHIFT = 1.9e-6, 2100.0


def reports(scenario, paths, trials, seed=1):
    """Of rx1, with noise of unit power."""
    rng, waveform = np.random.default_rng(seed), scenario.waveform
    sent = random_burst(rng, waveform)
    clean = echoes(waveform, sent / np.sqrt(np.mean(np.abs(sent) ** 2)), paths)
    estimator = dsp.PathEstimator(scenario, "rx1")
    return [estimator.estimate(sent, clean + noise(rng, clean.shape)) for _ in range(trials)]


def rms(values):
    return np.sqrt(np.mean(np.square(values), axis=0))


@pytest.mark.parametrize(
    ("shape", "elevation"),
    [
        *((shape, None) for shape in ("pair", "line", "ring", "panel")),
        *((shape, -0.3) for shape in ("corner", "panel", "solid")),
    ],
)
def test_one_echo_is_within_15_percent_of_its_bound(shape, elevation):
    scenario = with_array(shape, height_m=None if elevation is None else 6)
    azimuth, power, direction = 2.2, 0.1, toward(2.2, elevation or 0)
    gains = np.sqrt(power) * steering(shape, azimuth, elevation or 0)
    found = [one for one in reports(scenario, [(*SHIFT, gains)], 300) if len(one.delay_s) == 1]
    assert len(found) > 295
    energy = power * scenario.waveform.burst_samples
    (bound,) = azimuth_bounds(shape, [azimuth], [energy], elevation)
    bound *= abs(found[0].bearing_axis[0] @ np.cross([0, 0, 1], direction))  # as a cosine
    assert rms([cosine_errors(one, direction) for one in found]) == pytest.approx(bound, rel=0.15)
    stated = np.sqrt(np.mean([one.bearing_variance for one in found]))
    assert stated == pytest.approx(bound, rel=0.15)
    axis = [0.6, 0.8, 0] if shape in ("pair", "line") else toward(azimuth + np.pi / 2)
    assert found[0].bearing_axis[0] == pytest.approx(axis, abs=0.1)


@pytest.mark.parametrize(("shape", "apart"), [("line", 0.6), ("long line", 0.2), ("ring", 1.2)])
def test_two_directions_in_one_cell_become_two_paths(shape, apart):
    scenario, azimuths, amplitudes = with_array(shape), [2.1, 2.1 + apart], np.array([1, 0.6j])
    gains = amplitudes @ [steering(shape, azimuth) for azimuth in azimuths]
    found = [one for one in reports(scenario, [(*SHIFT, gains)], 100) if len(one.delay_s) == 2]
    assert len(found) > 95
    errors = []
    for one in found:
        paths = np.argsort(-one.snr_db)
        assert one.snr_db[paths] == pytest.approx([0, -4.4], abs=0.7)
        errors.append([cosine_errors(one, toward(azimuths[n]))[paths[n]] for n in range(2)])
    bounds = azimuth_bounds(shape, azimuths, amplitudes**2 * scenario.waveform.burst_samples)
    if shape != "ring":
        bounds *= [abs(toward(azimuth + np.pi / 2) @ [0.6, 0.8, 0]) for azimuth in azimuths]
    assert rms(errors) == pytest.approx(bounds, rel=0.25)


def test_overlapping_echoes_keep_their_own_bearings():
    azimuths = [2.1, 2.8]
    paths = [
        (SHIFT[0] + 8e-9 * n, SHIFT[1], steering("line", azimuth) / (1 + n))
        for n, azimuth in enumerate(azimuths)
    ]
    scores = [
        [
            cosine_errors(one, toward(azimuths[n]))[n] / one.bearing_variance[n] ** 0.5
            for n in (0, 1)
        ]
        for one in reports(with_array("line"), paths, 60)
        if len(one.delay_s) == 2
    ]
    assert len(scores) > 55
    assert rms(scores) == pytest.approx([1, 1], abs=0.35)


def test_the_variance_covers_channels_that_differ():
    rng, scores = np.random.default_rng(2), []
    for seed in range(40):
        gains = steering("long line", 2.2) * (1 + noise(rng, 8, 0.01))
        (one,) = reports(with_array("long line"), [(*SHIFT, gains)], 1, seed)
        (score,) = (cosine_errors(one, toward(2.2)) / np.sqrt(one.bearing_variance))[
            one.snr_db > -20
        ]
        scores.append(score)
    assert 0.6 < rms(scores) < 1.4


def test_a_grating_lobe_shows_in_the_variance():
    wide = 2 * np.array(SHAPES["line"])
    (one,) = reports(with_array(wide), [(*SHIFT, steering(wide, 2.2))], 1)
    assert one.bearing_variance == pytest.approx([0.5], rel=0.1)  # either of two lobes, 1 apart
    assert grating_lobe(wide) == pytest.approx(1, abs=0.01)
    assert grating_lobe(2 * np.array(SHAPES["corner"])) == pytest.approx(1, abs=0.15)
    assert {grating_lobe(np.array(offsets)) for offsets in SHAPES.values()} == {None}


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("1.antenna_offsets_m", [[0, 0, 0]], "for each antenna"),
        ("1.antenna_offsets_m", [[0, 0], [1, 0]], "list of 3"),
        ("1.antenna_offsets_m", [[0, 0, 0], [0, 0, 0]], "sixteenth"),
        ("1.antenna_offsets_m", [[0, 0, 0], [5, 0, 0]], "in metres"),
        ("1.antenna_offsets_m", [[0, 0, 0], [0, 0, 0.005]], "above one another"),
        ("1.array_calibration", "reflector", "reflector_m"),
        ("2.array_calibration", "direct_path", "needs antenna_offsets_m"),
    ],
)
def test_bad_geometry_names_its_key(key, value, words):
    with pytest.raises(otfs_isac.InputError, match=rf"nodes\[{key[0]}\]{key[1:]}.*{words}"):
        with_array("pair", {f"nodes.{key}": value})


def test_bearings_cross_the_wire():
    wire = Wire(paper())
    fields = {"node": "rx1", "time_s": 0, "noise_power": 1, "delay_s": [2e-6], "doppler_hz": [0]}
    fields |= {"snr_db": [0], "covariance": [1e-18, 0, 0, 1e4], "gains": [1, 1]}
    fields |= {"bearing_axis": [0, 1, 0], "bearing_cosine": [0.5], "bearing_variance": [1e-4]}
    assert wire.from_node(wire.encode(fields))["bearing_cosine"] == [0.5]
    for bad in ({"bearing_axis": [0, 2, 0]}, {"bearing_cosine": []}, {"bearing_variance": [0]}):
        with pytest.raises(otfs_isac.InputError, match="bearing"):
            wire.from_node(wire.encode(fields | bad))


@pytest.mark.parametrize("shape", ["line", "ring"])
def test_a_simulation_writes_the_azimuth(shape, tmp_path):
    vehicle = {"position_m": [380, 50], "velocity_mps": [5, 0]}
    scene = {"scene": {"bursts": 1, "snr_db": 10, "targets": [vehicle]}}
    with_array(shape, scene, height_m=20).save(tmp_path / "site.toml")
    command("simulate", tmp_path / "site.toml", "--out", tmp_path)
    paths = {row["node"]: row for row in rows(tmp_path / "paths.csv")}
    deviation = float(paths["rx1"]["bearing_std_rad"])
    assert 1e-4 < deviation < 3e-3
    assert float(paths["rx1"]["bearing_rad"]) == pytest.approx(
        np.arctan2(50, -20), abs=4 * deviation
    )
    assert paths["rx2"]["bearing_rad"] == ""
    assert summary(tmp_path)["nodes"]["rx1"]["findings"] == []
