"""Tones, an amplifier's distortion and a wrong set-up are repaired or measured."""

import numpy as np
import pytest
from gnuradio import blocks, otfs_isac
from gnuradio.otfs_isac import dsp
from streets import street
from support import (
    LIGHT_MPS,
    burst_source,
    bursts_in,
    command,
    echoes,
    grid,
    nodes,
    noise,
    paper,
    random_burst,
    run_chain,
    summary,
)

CARS = [(1.7e-6, 3000, 0.5), (2.4e-6, -5000, 0.5j)]
DIRECT_S = 120 / LIGHT_MPS
WEAK_CAR = (6.3e-7, 4000, 0.5)


def transmission(scenario, paths, seed=1):
    rng = np.random.default_rng(seed)
    sent = random_burst(rng, scenario.waveform)
    clean = echoes(scenario.waveform, sent, paths)[:, 0]
    return sent, clean + noise(rng, clean.shape)


def estimate(scenario, sent, received):
    if scenario.mode == "passive":
        return dsp.PassiveReceiver(scenario, 1).receive(received)[0]
    return dsp.PathEstimator(scenario, 1).estimate(sent, received)


def short_street(changes=None):
    return street({"waveform.frames_per_burst": 6} | (changes or {}))


def emulated(waveform, sent, paths, noise_power, **faults):
    impairments, sink = otfs_isac.Impairments(**faults), blocks.vector_sink_c()
    emulator = otfs_isac.channel_emulator(
        waveform, paths, noise_power=noise_power, tail_samples=300, impairments=impairments
    )
    run_chain(burst_source({0: sent}), emulator, sink)
    return bursts_in(sink)[0][:, 0]


def assert_only_the_weak_car(report, noise_within=0.1):
    moving = np.abs(report.doppler_hz) > 500
    np.testing.assert_allclose(report.delay_s[moving], [WEAK_CAR[0]], atol=1.5e-9)
    assert report.noise_power == pytest.approx(1, abs=noise_within)


@pytest.mark.parametrize("mode", ["active", "passive"])
@pytest.mark.parametrize(
    "tones",
    [[(0, 4)], [(0.1234, 15)], [(-0.49, 1000)], [(0, 10), (0.25, 30), (-0.0712, 3), (0.2507, 10)]],
    ids=["dc", "tone", "60 dB", "four"],
)
def test_tones_are_notched_out_and_measured(mode, tones):
    scenario = paper({"mode": mode})
    sent, received = transmission(scenario, CARS)
    times = np.arange(len(received))
    added = sum(size * np.exp(2j * np.pi * cycles * times) for cycles, size in tones)
    clean, report = estimate(scenario, sent, received), estimate(scenario, sent, received + added)
    assert clean.interference_power == 0
    assert report.interference_power == pytest.approx(np.mean(abs(added) ** 2), rel=0.05)
    assert report.received_power == pytest.approx(np.mean(abs(received + added) ** 2), rel=0.05)
    assert report.noise_power == pytest.approx(clean.noise_power, rel=0.05)
    np.testing.assert_allclose(report.delay_s, clean.delay_s, atol=3e-10)


@pytest.mark.parametrize(("size", "wander_rad"), [(3, 0), (300, 0), (100, 1e-4)])
def test_a_tone_is_notched_under_and_over_a_strong_direct_path(size, wander_rad):
    scenario = short_street()
    sent, received = transmission(scenario, [(DIRECT_S, 0, 100), WEAK_CAR])
    steps = 2 * np.pi * 0.21 + wander_rad * np.random.default_rng(2).standard_normal(len(received))
    report = estimate(scenario, sent, received + size * np.exp(1j * np.cumsum(steps)))
    assert_only_the_weak_car(report, 0.3)
    assert report.interference_power == pytest.approx(size**2, rel=0.1)


@pytest.mark.parametrize("pilot_power", [0.2, 0.9])
@pytest.mark.parametrize("delay_bins", [8, 32, 256])
def test_the_pilots_spectral_lines_are_no_tones(delay_bins, pilot_power):
    grid_size = {"delay_bins": delay_bins, "doppler_bins": 4096 // delay_bins, "cyclic_prefix": 0}
    changes = grid_size | {
        "pilot_power": pilot_power,
        "subcarrier_spacing_hz": 61.44e6 / delay_bins,
    }
    scenario = paper({f"waveform.{key}": value for key, value in changes.items()})
    rng, estimator = np.random.default_rng(3), dsp.PathEstimator(scenario, 1)
    for seed in range(10):
        paths = [(rng.uniform(1.4e-6, 3e-6), 0, 10 * gain) for gain in noise(rng, 6)]
        assert estimator.estimate(*transmission(scenario, paths, seed)).interference_power == 0


def test_the_emulated_amplifier_follows_rapps_curve():
    amplitudes = np.repeat([0.2, 1.0, 1.4], 2000)
    sent = amplitudes * np.exp(0.2j * np.arange(6000))
    heard = emulated(grid(100, 60), sent, [(0, 0, 1)], 0, amplifier_backoff_db=3)
    wanted = amplitudes / (1 + (amplitudes**2 / 10**0.3) ** 2) ** 0.25
    np.testing.assert_allclose(abs(heard[1000:6000:2000]), wanted[1000::2000], rtol=2e-3)


@pytest.mark.parametrize("sync", ["shared_clock", "direct_path"])
def test_a_cubic_term_on_a_direct_path_55_db_over_the_noise_is_cancelled(sync):
    scenario = short_street({"receiver.sync": sync, "waveform.occupied_bandwidth": 1})
    rng = np.random.default_rng(4)
    sent = random_burst(rng, scenario.waveform)
    distorted = sent * (1 - 0.03 * abs(sent) ** 2)
    clean = echoes(scenario.waveform, distorted, [(DIRECT_S, 0, 560), WEAK_CAR])
    report = estimate(scenario, sent, clean + noise(rng, clean.shape))
    assert_only_the_weak_car(report, 1)
    linear = sent * np.vdot(sent, distorted) / np.vdot(sent, sent)
    share = np.var(distorted - linear) / np.var(linear)
    assert report.distortion_db == pytest.approx(10 * np.log10(share), abs=0.5)


@pytest.mark.parametrize(
    ("mode", "pilot", "clutter"),
    [
        ("active", "spread", "dense"),
        ("active", "impulse", "points"),
        ("passive", "spread", "points"),
    ],
)
def test_a_saturating_amplifier_is_cancelled(mode, pilot, clutter):
    # A passive node cannot recover all of a band-limited burst, which sets its floor.
    changes = {
        "waveform.pilot": pilot,
        "waveform.occupied_bandwidth": 0.8 if mode == "active" else 1,
    }
    scenario = short_street(changes | {"mode": mode, "receiver.clutter": clutter})
    sent = random_burst(np.random.default_rng(5), scenario.waveform)
    paths = [(DIRECT_S, 0, 100), (DIRECT_S + 1e-7, 0, 20j), WEAK_CAR]
    linear = estimate(scenario, sent, emulated(scenario.waveform, sent, paths, 1))
    report = estimate(
        scenario, sent, emulated(scenario.waveform, sent, paths, 1, amplifier_backoff_db=8)
    )
    assert linear.distortion_db is None and report.distortion_db > -32
    assert_only_the_weak_car(report, 0.5)


def test_clipping_is_counted():
    scenario = paper()
    sent, received = transmission(scenario, CARS)
    clipped = np.clip(received.real, -2, 2) + 1j * np.clip(received.imag, -2, 2)
    assert estimate(scenario, sent, received).clipped_share == 0
    share = estimate(scenario, sent, clipped).clipped_share
    assert share == pytest.approx(np.mean(clipped != received), rel=0.35)


@pytest.mark.parametrize("pilot", ["impulse", "spread"])
def test_a_wrong_set_up_is_told_from_a_right_one(pilot):
    scenario = paper({"waveform.pilot": pilot})
    sent, received = transmission(scenario, [(1.7e-6, 3000, 1)])
    right = estimate(scenario, sent, received)
    assert right.mirror_snr_db is None and right.carrier_offset_hz is None
    assert right.reference_match == pytest.approx(1, abs=0.2)
    assert right.strongest_delay_s == pytest.approx(1.7e-6, abs=2e-9)

    assert estimate(scenario, sent, received.conj()).mirror_snr_db == pytest.approx(-1, abs=1)
    other_data = transmission(scenario, CARS, seed=2)[0]
    assert estimate(scenario, other_data, received).reference_match < 0.2
    for offset_hz in (-90e3, 240e3):
        turned = received * np.exp(2j * np.pi * offset_hz / 61.44e6 * np.arange(len(received)))
        found = estimate(scenario, sent, turned)
        assert found.carrier_offset_hz == pytest.approx(offset_hz + 3000, abs=4e3)
    late = estimate(scenario, sent, np.r_[np.zeros(400), received])
    assert late.strongest_delay_s == pytest.approx(1.7e-6 + 400 / 61.44e6, abs=2e-9)


@pytest.mark.parametrize("mode", ["active", "passive"])
def test_a_node_without_one_sound_burst_costs_only_itself(tmp_path, mode):
    places = nodes([(0, 0), (400, 0), (0, 400), (400, 400)])
    paper({"mode": mode, "nodes": places, "scene.bursts": 20}).save(tmp_path / "four.toml")
    command("simulate", tmp_path / "four.toml", "--record", "--out", tmp_path)
    data = np.memmap(tmp_path / "recording/rx1.sigmf-data", np.complex64)
    data[::1000] = np.nan
    data.flush()
    command("replay", tmp_path / "recording", "--out", tmp_path / "again")
    result = summary(tmp_path / "again")
    assert result["counts"]["updates"] == result["counts"]["reports"]["rx3"] == 20
    assert all("rx1" in warning for warning in result["warnings"]) and result["warnings"]
