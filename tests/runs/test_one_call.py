"""`simulate`, `replay` and the delay-Doppler map, from Python."""

import gc
from pathlib import Path

import numpy as np
import pytest
from gnuradio import otfs_isac
from gnuradio.otfs_isac import dsp
from support import PAPER, echoes, noise, paper, random_burst, rows, summary

SHORT = {"scene.bursts": 6}


def test_a_simulation_its_files_and_its_replay_agree(tmp_path):
    changes = SHORT | {"mode": "passive", "scene.snr_db": 8}
    run = otfs_isac.simulate(PAPER, changes, out=tmp_path, record=True)
    assert run.summary == summary(tmp_path) and run.summary["errors"]["missed"] == 0
    assert (tmp_path / "tracks.png").exists()
    written = rows(tmp_path / "tracks.csv")
    assert list(run.tracks) == list(written[0]) and run.tracks["track"].dtype == int
    assert run.tracks["x_m"].tolist() == [float(row["x_m"]) for row in written]
    assert run.link["node"].tolist() == ["rx1"] * 6 + ["rx2"] * 6
    np.testing.assert_allclose(run.link["snr_db"], 8, atol=1)
    assert len(run.truth["x_m"]) == 24 and "truth: 24 rows" in repr(run)
    again = otfs_isac.replay(tmp_path / "recording")
    np.testing.assert_equal((again.tracks, again.paths), (run.tracks, run.paths))
    assert again.truth == {} and again.summary["complete"]


def test_runs_leave_no_files_or_buffers_behind(tmp_path, monkeypatch):
    def mapped_buffers():
        run = otfs_isac.simulate(paper(), {"scene.bursts": 1, "scene.random_targets": 0})
        assert run.tracks["x_m"].shape == (0,)
        gc.collect()
        return Path("/proc/self/maps").read_text().count("(deleted)")

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    assert mapped_buffers() >= mapped_buffers()
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: otfs_isac.simulate({}), "scenario: must be a Scenario or a path, not a dict"),
        (lambda: otfs_isac.simulate(PAPER, record=True), "needs a folder in out"),
        (lambda: otfs_isac.simulate(paper(), {"scene.snr": 1}), "snr_db"),
        (lambda: otfs_isac.replay(PAPER), "is not a folder"),
    ],
)
def test_bad_arguments_are_named(call, words):
    with pytest.raises(otfs_isac.InputError, match=words):
        call()


@pytest.mark.parametrize("sync", ["shared_clock", "direct_path"])
def test_the_map_peaks_where_the_echo_is(sync):
    changes = {"receiver.sync": sync, "receiver.reject_static": sync == "direct_path"}
    changes["nodes.1.position_m"] = [402.3, 0]  # a direct path half-way between two samples
    scenario = paper({"waveform.frames_per_burst": 4, "waveform.pilot": "spread", **changes})
    waveform, rng = scenario.waveform, np.random.default_rng(1)
    sent, paths = random_burst(rng, waveform), [(2.1e-6, -7e3, 1)]
    if sync == "direct_path":
        paths.append((scenario.direct_delay_s(1), 0, 10))
    late_s = 3.6 / waveform.sample_rate_hz * (sync == "direct_path")
    received = echoes(waveform, sent, [(delay + late_s, *rest) for delay, *rest in paths])
    found = dsp.delay_doppler_map(scenario, "rx1", sent, received + noise(rng, received.shape))
    row, column = np.unravel_index(found.level_db.argmax(), found.level_db.shape)
    assert found.level_db.shape == (len(found.doppler_hz), len(found.delay_s))
    assert abs(found.delay_s[column] - 2.1e-6) <= np.diff(found.delay_s)[0] / 2
    assert abs(found.doppler_hz[row] + 7e3) <= np.diff(found.doppler_hz)[0] / 2
    assert found.level_db.max() == pytest.approx(10 * np.log10(len(sent)), abs=2)
