import resource
import shutil
import signal

import numpy as np
import pytest
from support import PAPER, command, refusal, rows, started, summary, wait_until


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    folder = tmp_path_factory.mktemp("simulated")
    return folder, command("simulate", PAPER, "--out", folder, "--seed", 3, "--record").stdout


@pytest.fixture
def recording(simulated, tmp_path):
    return shutil.copytree(simulated[0] / "recording", tmp_path / "recording")


def test_the_papers_scenario_is_tracked_near_its_bound(simulated):
    folder, printed = simulated
    errors = summary(folder)["errors"]
    assert errors["position_rmse_m"] < min(0.07, 1.4 * errors["position_bound_m"])
    assert errors["velocity_rmse_mps"] < min(0.35, 1.3 * errors["velocity_bound_mps"])
    assert (errors["missed"], errors["false"], errors["identity_switches"]) == (0, 0, 0)
    assert f"{errors['position_rmse_m']:.3g}" in printed and "bound" in printed
    assert (folder / "tracks.png").read_bytes().startswith(b"\x89PNG")
    for name, header in {
        "tracks.csv": "time_s,track,x_m,y_m,vx_mps,vy_mps,",
        "paths.csv": "time_s,node,delay_s,doppler_hz,",
        "truth.csv": "time_s,target,x_m,y_m,vx_mps,vy_mps\n",
    }.items():
        assert (folder / name).read_text().startswith(header)


def test_the_same_seed_gives_the_same_files_and_earlier_ones_are_kept(simulated, tmp_path):
    for seed in (4, 3):
        command("simulate", PAPER, "--out", tmp_path, "--seed", seed)
    for name in ("tracks.csv", "paths.csv", "truth.csv", "tracks.png"):
        assert (tmp_path / name).read_bytes() == (simulated[0] / name).read_bytes()
        assert (tmp_path / name).read_bytes() != (tmp_path / "earlier-1" / name).read_bytes()


def test_replay_gives_what_the_simulation_gave_without_knowing_the_scene(simulated, recording):
    assert "scene" not in (recording / "scenario.toml").read_text()
    command("replay", recording, "--out", recording.parent)
    for name in ("tracks.csv", "paths.csv"):
        assert (recording.parent / name).read_bytes() == (simulated[0] / name).read_bytes()


def test_long_bursts_that_are_read_in_place_replay_the_same(tmp_path):
    settings = "--set=waveform.frames_per_burst=8", "--set=scene.bursts=12"
    command("simulate", PAPER, "--out", tmp_path / "a", "--record", *settings)
    command("replay", tmp_path / "a" / "recording", "--out", tmp_path / "b")
    for name in ("tracks.csv", "paths.csv"):
        assert (tmp_path / "a" / name).read_bytes() == (tmp_path / "b" / name).read_bytes()


def test_one_receivers_files_still_give_its_paths(simulated, recording):
    for file in (*recording.glob("anchor.*"), *recording.glob("rx2.*")):
        file.unlink()
    assert "anchor: has no files" in command("replay", recording, "--out", recording.parent).stderr
    wanted = [row for row in rows(simulated[0] / "true_paths.csv") if row["node"] == "rx1"]
    found = rows(recording.parent / "paths.csv")
    assert {row["node"] for row in found} == {"rx1"} and len(found) > 0.95 * len(wanted)
    for row in found:
        delays_s = [float(one["delay_s"]) for one in wanted if one["time_s"] == row["time_s"]]
        assert min(abs(float(row["delay_s"]) - delay_s) for delay_s in delays_s) < 8e-9


def test_a_cut_off_file_costs_only_its_last_bursts(recording):
    data = recording / "rx1.sigmf-data"
    data.write_bytes(data.read_bytes()[:-60_001])
    command("replay", recording, "--out", recording.parent)
    result = summary(recording.parent)
    assert result["counts"]["reports"] == {"anchor": 40, "rx1": 38, "rx2": 40}
    assert (
        result["counts"]["tracks"] == 4
        and sum("skipped" in line for line in result["warnings"]) == 2
    )


def test_a_healthy_run_warns_of_nothing_and_judges_each_node(simulated):
    result = summary(simulated[0])
    assert result["warnings"] == result["notes"] == []
    for figures in result["nodes"].values():
        assert figures["findings"] == [] and figures["paths"] > 150
        assert abs(figures["noise_power_db"]) < 0.2 and figures["doppler_agreement"] > 0.95


@pytest.mark.parametrize(
    ("changes", "causes"),
    [
        ({"rx1": np.zeros_like, "rx2": np.conj}, [[], ["dead node"], ["inverted spectrum"]]),
        ({"tx": lambda sent: np.roll(sent, 4160)}, [["wrong reference"]] * 3),
    ],
)
def test_faulty_samples_are_named(recording, changes, causes):
    for name, change in changes.items():
        data = recording / f"{name}.sigmf-data"
        change(np.fromfile(data, np.complex64)).tofile(data)
    said = command("replay", recording, "--out", recording.parent).stderr
    assert f"rx2: {causes[2][0]}: " in said
    assert [node["findings"] for node in summary(recording.parent)["nodes"].values()] == causes


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ("scene.direct_path_db=30", "warning: anchor, rx1, rx2: direct path left in"),
        ("scene.random_targets=0", "note: no node found an echo"),
    ],
)
def test_a_run_without_sound_tracks_says_why(tmp_path, change, said):
    done = command("simulate", PAPER, "--out", tmp_path, "--set=scene.bursts=8", "--set", change)
    (line,) = done.stderr.splitlines()
    assert said in line


def test_the_papers_own_methods_track_too(tmp_path):
    methods = ["receiver.method=grid", "tracker.filter=fixes", "tracker.triangulation=average"]
    command("simulate", PAPER, "--out", tmp_path, *(f"--set={one}" for one in methods))
    errors = summary(tmp_path)["errors"]
    assert errors["position_bound_m"] < errors["position_rmse_m"] < 1.5
    assert errors["missed"] < 0.05 * errors["vehicle_updates"]


@pytest.mark.parametrize(
    ("text", "named"),
    [
        (PAPER.read_text().replace("qam", "qamm"), "waveform.qamm: unknown key; did you mean qam?"),
        ("mode = active\n", "not valid TOML"),
        ("", "area_m: is missing"),
    ],
)
def test_a_bad_scenario_ends_with_one_message_and_no_files(tmp_path, text, named):
    (tmp_path / "bad.toml").write_text(text)
    line = refusal("simulate", tmp_path / "bad.toml", "--out", tmp_path / "out")
    assert "bad.toml" in line and named in line
    assert not (tmp_path / "out").exists()


def test_an_unknown_vector_width_ends_with_one_message(tmp_path, monkeypatch):
    monkeypatch.setenv("OTFS_ISAC_VECTOR_BITS", "avx")
    line = command("simulate", PAPER, "--out", tmp_path / "out", status=2).stderr.strip()
    assert line.endswith("OTFS_ISAC_VECTOR_BITS = avx: must be 128, 256 or 512")
    assert "\n" not in line


@pytest.mark.parametrize(
    ("name", "content"), [("rx1.sigmf-meta", "{"), ("rx2.sigmf-data", ""), ("tx.sigmf-meta", None)]
)
def test_a_bad_recording_ends_with_one_message(recording, name, content):
    (recording / name).unlink()
    if content is not None:
        (recording / name).write_text(content)
    assert name in refusal("replay", recording, "--out", recording.parent / "out")


def test_ctrl_c_keeps_the_results_so_far(tmp_path):
    with started("simulate", PAPER, "--out", tmp_path, "--set", "scene.bursts=1000000") as process:
        wait_until(lambda: len(rows(tmp_path / "tracks.csv")) > 4, process)
        process.send_signal(signal.SIGINT)
        assert "stopped early" in process.communicate(timeout=60)[1]
    assert process.returncode == 1
    assert summary(tmp_path)["counts"]["track_rows"] == len(rows(tmp_path / "tracks.csv"))
    assert summary(tmp_path)["complete"] is False


def test_a_run_that_fills_the_disk_is_not_complete(simulated, tmp_path):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (400_000, 400_000))

    with started("simulate", PAPER, "--out", tmp_path, "--record", preexec_fn=limit) as process:
        assert process.wait(60) == 1
    assert summary(tmp_path)["complete"] is False and summary(simulated[0])["complete"] is True


@pytest.mark.parametrize("flags", [[], ["--overwrite"]])
def test_an_older_recording_is_moved_from_beside_new_results_and_never_lost(
    simulated, tmp_path, flags
):
    folder = shutil.copytree(simulated[0], tmp_path / "out")
    said = command("simulate", PAPER, "--out", folder, "--set=scene.bursts=3", *flags).stderr
    assert "earlier-1" in said and "warning" not in said and not (folder / "recording").exists()
    kept, original = (
        one / "recording/rx1.sigmf-data" for one in (folder / "earlier-1", simulated[0])
    )
    assert kept.read_bytes() == original.read_bytes()
