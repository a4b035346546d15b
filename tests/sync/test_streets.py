import numpy as np
import pytest
import streets
import traffic
from gnuradio import blocks, gr, otfs_isac
from gnuradio.otfs_isac import dsp
from streets import street
from support import (
    LIGHT_MPS,
    Mailbox,
    burst_source,
    bursts_in,
    command,
    echoes,
    grid,
    noise,
    post,
    random_burst,
    refusal,
    rows,
    run_chain,
    summary,
)

EVERY_FAULT = {
    "time_offset_s": 1.7e-6,
    "frequency_offset_hz": 900,
    "clock_error_ppm": 2,
    "linewidth_hz": 1,
    "ripple_db": 0.5,
    "image_db": -35,
    "dc_offset_db": 10,
    "full_scale_db": 42,
    "bits": 12,
}


def emulated(waveform, sent, paths, noise_power=1.0, **faults):
    impairments, sink = otfs_isac.Impairments(**faults), blocks.vector_sink_c()
    emulator = otfs_isac.channel_emulator(
        waveform, paths, noise_power=noise_power, tail_samples=300, impairments=impairments
    )
    run_chain(burst_source({0: sent}), emulator, sink)
    return bursts_in(sink)[0][:, 0]


def moving_paths(scenario, sent, received):
    if scenario.mode == "active":
        report = dsp.PathEstimator(scenario, 1).estimate(sent, received)
    else:
        report = dsp.PassiveReceiver(scenario, 1).receive(received)[0]
    return np.c_[report.delay_s, report.doppler_hz][np.abs(report.doppler_hz) > 100], report


def simulate(folder, scenario, *flags):
    scenario.save(folder / "street.toml")
    command("simulate", folder / "street.toml", "--out", folder, *flags)
    return summary(folder)


def test_a_fast_clock_lowers_and_slows_a_tone():
    waveform, times = grid(256, 64), np.arange(16384)
    faults = {"clock_error_ppm": 50, "time_offset_s": 10.25 / 61.44e6, "frequency_offset_hz": 2e3}
    heard = emulated(waveform, np.exp(0.2j * np.pi * times), [(0, 0, 1)], 0, **faults)
    cycles = 0.1 * (times * (1 - 50e-6) - 10.25) + (2e3 - 50e-6 * 30e9) / 61.44e6 * times
    np.testing.assert_allclose(
        heard[1000:15000], np.exp(2j * np.pi * cycles)[1000:15000], atol=0.01
    )


def test_each_fault_has_its_stated_size():
    waveform, times = grid(256, 256), np.arange(65536)

    def heard(sent, **faults):
        return emulated(waveform, sent, [(0, 0, 1)], 1e-8, **faults)[:65536]

    tone = np.exp(0.25j * np.pi * times)
    lines = np.abs(np.fft.fft(heard(tone, image_db=-30, dc_offset_db=60))) / 65536
    np.testing.assert_allclose(lines[[8192, -8192, 0]], [1, 10**-1.5, 0.1], rtol=1e-3)
    turns = heard(tone, linewidth_hz=100) / tone
    assert np.var(np.angle(turns[20:] / turns[:-20])) == pytest.approx(
        2 * np.pi * 100 * 20 / 61.44e6, rel=0.08
    )
    levels_db = 20 * np.log10(np.abs(np.fft.fft(heard(times == 99, ripple_db=1)[:256])))
    assert 0.6 < np.abs(levels_db).max() < 1.05
    np.testing.assert_allclose(
        np.unique(heard(3 * tone, full_scale_db=80, bits=3).real), [-1, 0, 1], atol=1e-6
    )
    assert len(emulated(waveform, tone, [(0, 0, 1)], drop_probability=1)) < 65536 + 300


@pytest.mark.parametrize("mode", ["active", "passive"])
@pytest.mark.parametrize(
    "faults", [{}, {"ripple_db": 1.0}, EVERY_FAULT], ids=["none", "ripple", "all"]
)
def test_echoes_45_db_below_the_direct_path_are_the_only_moving_paths(mode, faults):
    scenario = street({"mode": mode})
    sent = random_burst(np.random.default_rng(1), scenario.waveform)
    paths = streets.paths_at(scenario, 1, streets.CARS, echo_db=-15, direct_db=30)
    found, report = moving_paths(scenario, sent, emulated(scenario.waveform, sent, paths, **faults))
    wanted = traffic.echo(scenario, streets.CARS, 1)
    assert found.shape == wanted.shape
    assert np.all(np.abs(found - wanted[wanted[:, 0].argsort()]) < [1.5e-9, 40])
    assert report.time_offset_s == pytest.approx(faults.get("time_offset_s", 0), abs=1e-9)


@pytest.mark.parametrize("wall_samples", [1.6, 4.3, 11.5])
def test_a_wall_near_the_direct_path_is_not_taken_for_the_front_ends_response(wall_samples):
    scenario = street({"receiver.clutter": "dense"})
    sent = random_burst(np.random.default_rng(2), scenario.waveform)
    direct_s = 120 / LIGHT_MPS
    paths = [(direct_s, 0, 30), (direct_s + wall_samples / 61.44e6, 0, 3j), (6e-7, 2500, 1)]
    found, report = moving_paths(
        scenario, sent, emulated(scenario.waveform, sent, paths, ripple_db=0.5)
    )
    assert len(found) == 1
    assert abs(found[0, 0] - 6e-7) < 3 * np.sqrt(report.covariance[0, 0, 0]) < 3e-9


@pytest.mark.parametrize("mode", ["active", "passive"])
def test_a_continuous_stream_with_a_free_clock_and_an_overflow_is_tracked(tmp_path, mode):
    scenario, rng = street({"mode": mode}), np.random.default_rng(3)
    bursts = [random_burst(rng, scenario.waveform) for _ in range(8)]
    scenario.save(tmp_path / "scenario.toml")
    streets.write_sigmf(
        tmp_path / "tx", scenario.waveform, {122_880 * n: one for n, one in enumerate(bursts)}
    )
    for node, (ppm, start) in enumerate([(0, 130), (2, 41_007), (-2, 17_321)]):
        stream = streets.continuous_stream(rng, scenario, node, bursts, ppm, start)
        kept = {0: stream[:570_000], 600_000: stream[600_000:]} if node == 1 else {0: stream}
        streets.write_sigmf(tmp_path / scenario.nodes[node].name, scenario.waveform, kept)
    command("replay", tmp_path, "--out", tmp_path / "out")
    counts, errors = (
        summary(tmp_path / "out")["counts"],
        streets.position_errors(tmp_path / "out", streets.cars_at),
    )
    assert counts["tracks"] == 2 and counts["reports"]["rx1"] == 7 and counts["reports"]["rx2"] == 8
    assert len(errors) >= 12 and errors.max() < 0.3


@pytest.mark.parametrize(
    ("mode", "clutter"), [("active", "points"), ("active", "dense"), ("passive", "dense")]
)
def test_a_car_that_stops_at_a_light_keeps_its_track(tmp_path, mode, clutter):
    times_s = np.arange(0, 12.1, 0.25)
    speeds_mps = np.interp(times_s, [0, 1.5, 4.5, 7.5, 10.5], [10, 10, 0, 0, 10])
    along_m = np.r_[0, np.cumsum(speeds_mps[1:] + speeds_mps[:-1]) * 0.125]
    lines = [
        f"{t},car,{55 + 0.8 * s},{60 + 0.6 * s},{0.8 * v},{0.6 * v}"
        for t, s, v in zip(times_s, along_m, speeds_mps, strict=True)
    ]
    (tmp_path / "car.csv").write_text("\n".join(["time_s,target,x_m,y_m,vx_mps,vy_mps", *lines]))
    scene = {
        "trajectories": tmp_path / "car.csv",
        "bursts": 36,
        "snr_db": -8,
        "direct_path_db": 25,
        "scatterers": 3,
    }
    changes = {
        "mode": mode,
        "receiver.clutter": clutter,
        "waveform.burst_interval_s": 1 / 3,
        "scene": scene,
    }
    result = simulate(tmp_path, street().changed(changes))
    assert (result["counts"]["tracks"], result["errors"]["missed"], result["errors"]["false"]) == (
        1,
        0,
        0,
    )
    assert result["errors"]["position_rmse_m"] < (0.1 if clutter == "points" else 2)


def test_calibration_replaces_the_direct_path(tmp_path):
    offsets = [
        {"node": name, "time_offset_s": late_s, "frequency_offset_hz": off_hz}
        for name, late_s, off_hz in [
            ("anchor", 7.7e-7, 0),
            ("rx1", 1.31e-6, 300),
            ("rx2", 2.05e-6, -150),
        ]
    ]
    plain = street(
        {
            "receiver": {},
            "waveform.frames_per_burst": 4,
            "waveform.burst_interval_s": 0.25,
            "scene.impairments": offsets,
        }
    )
    reflector = {
        "scene.targets": [{"position_m": [50, 60]}],
        "scene.diffusion": 0,
        "scene.snr_db": 10,
        "scene.bursts": 5,
    }
    simulate(tmp_path, plain.changed(reflector), "--record")
    arguments = (
        "calibrate",
        tmp_path / "recording",
        "--reflector",
        50,
        60,
        "--out",
        tmp_path / "calibrated.toml",
    )
    command(*arguments)
    assert "is there already" in refusal(*arguments)
    calibrated = otfs_isac.Scenario.load(tmp_path / "calibrated.toml")
    for node, wanted in zip(calibrated.nodes, offsets, strict=True):
        assert node.time_offset_s == pytest.approx(wanted["time_offset_s"], abs=1e-10)
        assert node.frequency_offset_hz == pytest.approx(wanted["frequency_offset_hz"], abs=5)
    errors = simulate(tmp_path, calibrated.changed({"scene": plain.scene}))["errors"]
    assert errors["position_rmse_m"] < 0.1 and errors["missed"] == 0


def test_a_burst_without_a_direct_path_is_skipped_by_name(tmp_path):
    result = simulate(tmp_path, street({"scene": {"random_targets": 0, "bursts": 2}}))
    assert rows(tmp_path / "paths.csv") == []
    reason = "rx1: 2 bursts were skipped, each because no direct path was found in it"
    assert any(warning.startswith(reason) for warning in result["warnings"])


def test_predictions_part_two_echoes_that_a_blind_search_merges():
    scenario, rng = (
        street({"receiver": {}, "waveform.frames_per_burst": 1}),
        np.random.default_rng(5),
    )
    delays_s = [6e-7, 6.09e-7]
    bursts = {start: random_burst(rng, scenario.waveform) for start in range(0, 100_000, 5000)}
    paths = [(delay_s, 1000, 0.3) for delay_s in delays_s]
    heard = {
        start: echoes(scenario.waveform, sent, paths) + noise(rng, (4460, 1))
        for start, sent in bursts.items()
    }

    def pairs(predicted):
        flowgraph, estimator = gr.top_block(), otfs_isac.correlation_estimator(scenario, "rx1")
        flowgraph.connect(burst_source(heard), (estimator, 0))
        flowgraph.connect(burst_source(bursts), (estimator, 1))
        reports = Mailbox(flowgraph, estimator, "reports")
        fields = {
            "delay_s": predicted,
            "doppler_hz": [1000] * len(predicted),
            "covariance": [1e-19, 0, 0, 1e3] * len(predicted),
        }
        post(estimator, "predictions", {"time_s": 0.0, "nodes": ["rx1"], **fields})
        otfs_isac.run(flowgraph)
        return sum(len(one["delay_s"]) == 2 for one in reports.dictionaries())

    assert pairs([]) <= 5 and pairs(delays_s) >= 15
