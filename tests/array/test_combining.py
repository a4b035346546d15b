"""What a wideband interferer, 30 dB over the noise, costs four antennas."""

import numpy as np
import pytest
from arrays import cosine_errors, steering, toward, with_array
from gnuradio import otfs_isac
from gnuradio.otfs_isac import dsp
from support import burst_of, command, echoes, noise, random_bits, rows, summary

AZIMUTHS, INTERFERER = (2.0, 2.15), 2.9
SHIFTS = (1.9e-6, 2100.0), (2.4e-6, -3000.0)


def paths_at(snr_db):
    return [
        (*shift, 10 ** (snr_db / 20) * share * steering("line", azimuth))
        for shift, azimuth, share in zip(SHIFTS, AZIMUTHS, (0.9, 0.44), strict=True)
    ]


def bursts(waveform, paths, levels_db, azimuth=INTERFERER):
    """Bits, what was sent and what was received. The noise is the same whatever the levels."""
    rng = np.random.default_rng(1)
    for level_db in levels_db:
        bits = random_bits(rng, waveform)
        sent = burst_of(waveform, bits)
        clean = echoes(waveform, sent, paths)
        jamming = np.outer(noise(rng, len(clean), 10 ** (level_db / 10)), steering("line", azimuth))
        yield bits, sent, clean + noise(rng, clean.shape) + jamming


def delay_error_db(combining, level_db):
    scenario = with_array("line", {"receiver.combining": combining})
    estimator, errors, scores = dsp.PathEstimator(scenario, "rx1"), [], []
    for _, sent, received in bursts(scenario.waveform, paths_at(-5), [level_db] * 100):
        report = estimator.estimate(sent, received)
        if len(report.delay_s) == 2:
            errors.append(report.delay_s - np.array(SHIFTS)[:, 0])
            for n, azimuth in enumerate(AZIMUTHS):
                scores.append(
                    cosine_errors(report, toward(azimuth))[n] ** 2 / report.bearing_variance[n]
                )
                assert report.bearing_variance[n] < 0.02**2
    assert len(errors) > 95
    assert np.mean(scores) == pytest.approx(1, abs=0.35)
    return 10 * np.log10(np.mean(np.square(errors)))


@pytest.mark.parametrize("combining", ["mvdr", "mmse"])
def test_the_estimator_loses_under_3_db_and_keeps_its_bearings(combining):
    assert delay_error_db(combining, 30) - delay_error_db("mrc", -200) < 3


def symbol_error_db(combining, level_db, is_passive):
    scenario = with_array("line", {"receiver.combining": combining, "mode": "passive"})
    waveform, paths = scenario.waveform, paths_at(5)
    receiver, errors = dsp.PassiveReceiver(scenario, "rx1"), []
    for bits, _, received in bursts(waveform, paths, [level_db] * 3):
        decided = (
            receiver.receive(received)[1]
            if is_passive
            else dsp.equalize(waveform, received, paths, combining=combining)
        )
        symbols = (1 - 2.0 * bits.reshape(-1, 2)) @ [1, 1j] / np.sqrt(2)
        errors.append(np.mean(np.abs(decided.symbols - symbols) ** 2))
    return 10 * np.log10(np.mean(errors))


@pytest.mark.parametrize("is_passive", [False, True])
@pytest.mark.parametrize("combining", ["mvdr", "mmse"])
def test_the_equalizer_loses_under_3_db(combining, is_passive):
    clean_db = symbol_error_db("mrc", -200, is_passive)
    assert symbol_error_db(combining, 30, is_passive) - clean_db < 3
    assert symbol_error_db(combining, -200, is_passive) - clean_db < 0.5
    assert symbol_error_db("mrc", 30, is_passive) - clean_db > 8


def test_an_interferer_may_come_and_go_beside_a_strong_direct_path():
    settings = {"combining": "mmse", "sync": "direct_path", "reject_static": True}
    scenario = with_array("line", {"receiver": settings})
    direct = scenario.direct_delay_s("rx1"), 0, 30 * steering("line", np.pi)
    estimator, levels_db = dsp.PathEstimator(scenario, "rx1"), [30, 30, -200, -200, 30, -200, 30]
    for _, sent, received in bursts(scenario.waveform, [direct, *paths_at(-5)], levels_db, 1.2):
        report = estimator.estimate(sent, received)
        assert report.delay_s == pytest.approx(np.array(SHIFTS)[:, 0], abs=2e-9)
        assert report.noise_power == pytest.approx(1, rel=0.1)
        assert abs(cosine_errors(report, toward(AZIMUTHS[0]))[0]) < 0.03


@pytest.mark.parametrize("dead", [[0], [0, 1, 2, 3]])
def test_dead_channels_do_no_harm(dead):
    scenario = with_array("line", {"receiver.combining": "mmse"})
    ((_, sent, received),) = bursts(scenario.waveform, paths_at(0), [30])
    received[:, dead] = 0
    delays_s = dsp.PathEstimator(scenario, "rx1").estimate(sent, received).delay_s
    assert np.unique(delays_s) == pytest.approx(
        np.array(SHIFTS)[: 2 * (len(dead) < 4), 0], abs=2e-9
    )


def test_the_emulator_has_interferers(tmp_path):
    vehicle = {"position_m": [300, 200], "velocity_mps": [5, 0]}
    scene = {"bursts": 3, "snr_db": 0, "targets": [vehicle]}
    scene["interferers"] = [{"position_m": [200, 40], "level_db": 30}]
    with_array("line", {"scene": scene, "receiver.combining": "mmse"}).save(tmp_path / "site.toml")
    command("simulate", tmp_path / "site.toml", "--out", tmp_path)
    snrs_db = {row["node"]: float(row["snr_db"]) for row in rows(tmp_path / "paths.csv")}
    assert -1.5 < snrs_db["rx1"] < 0.3
    nodes = summary(tmp_path)["nodes"]
    assert nodes["rx2"]["noise_power_db"] - nodes["rx1"]["noise_power_db"] == pytest.approx(
        30, abs=0.5
    )


def test_an_unknown_method_is_refused():
    with pytest.raises(otfs_isac.InputError, match="combining = 'zf'"):
        otfs_isac.equalizer(with_array("line").waveform, combining="zf")
