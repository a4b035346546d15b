import ctypes
import itertools
import mmap
import signal
import threading
from pathlib import Path

import numpy as np
import psutil
import pytest
from gnuradio import blocks, otfs_isac
from gnuradio.otfs_isac.experiments import journal, presets, runner, table
from gnuradio.otfs_isac.experiments.trial import TrialFlowgraph, run_trial
from gnuradio.otfs_isac.fusion.scoring import squared_gospa
from support import PAPER, command, paper, refusal, rows, started, summary, wait_until

SWEEP = (
    "sweep",
    PAPER,
    "--vary=scene.snr_db=-5,5",
    "--vary=tracker.filter=none,paths",
    "--trials=8",
    "--set=scene.bursts=10",
)


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    folder = tmp_path_factory.mktemp("serial")
    command(*SWEEP, "--out", folder, "--workers=1")
    return folder


def finished_trials(folder):
    return (folder / "trials.jsonl").read_text().count("\n")


def test_the_table_is_tidy_and_follows_the_bound(serial):
    found = {
        (row["scene.snr_db"], row["tracker.filter"], row["metric"]): row
        for row in rows(serial / "sweep.csv")
    }
    weak, strong = (found[snr_db, "none", "position_rmse_m"] for snr_db in ("-5", "5"))
    assert float(weak["low"]) < float(weak["value"]) < float(weak["high"])
    assert float(weak["value"]) / float(strong["value"]) == pytest.approx(10**0.5, rel=0.4)
    assert {"gospa_m", "missed_share", "false_tracks", "position_bound_m"} < {
        key[2] for key in found
    }
    assert (serial / "sweep.png").read_bytes().startswith(b"\x89PNG")


def test_two_workers_of_which_one_is_killed_give_the_serial_result(serial, tmp_path):
    with started(*SWEEP, "--out", tmp_path, "--workers=2") as process:
        wait_until(lambda: finished_trials(tmp_path) >= 4, process)
        workers = [
            one
            for one in psutil.Process(process.pid).children()
            if "spawn_main" in " ".join(one.cmdline())
        ]
        assert len(workers) == 2 and finished_trials(tmp_path) < 32
        workers[0].kill()
        assert process.wait(90) == 0, process.stderr.read()
    assert (tmp_path / "sweep.csv").read_bytes() == (serial / "sweep.csv").read_bytes()


def test_a_killed_sweep_resumes_and_loses_nothing(serial, tmp_path):
    with started(*SWEEP, "--out", tmp_path, "--workers=1") as process:
        wait_until(lambda: finished_trials(tmp_path) >= 12, process)
        process.send_signal(signal.SIGKILL)
    kept = finished_trials(tmp_path)
    with (tmp_path / "trials.jsonl").open("a") as journal:
        journal.write('{"trial": "cut o')
    assert f"{kept} trials were already" in command(*SWEEP, "--out", tmp_path, "--workers=1").stdout
    assert (tmp_path / "sweep.csv").read_bytes() == (serial / "sweep.csv").read_bytes()


def test_trials_are_reused_only_from_the_same_code_and_never_with_overwrite(tmp_path, monkeypatch):
    made = itertools.count()
    monkeypatch.setattr(runner, "run_trial", lambda _: {"made": (next(made), 1)})

    def run(*seeds, **options):
        trials = [{"scenario": {"scene": {"seed": seed}}} for seed in seeds]
        results = runner.run_trials(trials, journal.Journal(tmp_path), workers=1, **options)
        return [results[journal.key_of(trial)]["made"][0] for trial in trials]

    assert run(1, 2) == run(1, 2) == [0, 1]
    assert run(2, overwrite=True) == [2] and run(1, 2) == [0, 2]
    monkeypatch.setattr(runner, "CODE", "another build")
    assert run(1, 2) == run(1, 2) == [3, 4]


def test_the_code_of_a_trial_is_the_python_and_the_compiled_files():
    names = [file.name for file in journal.code_files()]
    assert {"trial.py", "__init__.py", "listener.py"} < set(names)
    for compiled in ("_native", "libgnuradio-otfs_isac"):
        assert sum(name.startswith(compiled) for name in names) == 1


def test_buffers_are_made_cleanly_while_another_thread_maps_memory(capfd):
    done = threading.Event()

    def receive():
        """As an event loop does. Unlike mmap.mmap(), this keeps the interpreter's lock."""
        while not done.wait(1e-5):
            libc.mmap(None, 4096, mmap.PROT_READ, flags, -1, 0)

    libc, flags = ctypes.PyDLL(None), mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS
    thread = threading.Thread(target=receive)
    thread.start()
    try:
        for _ in range(30):
            flowgraph = TrialFlowgraph()
            copies = [blocks.copy(8) for _ in range(10)]
            flowgraph.connect(blocks.vector_source_c([0]), *copies, blocks.null_sink(8))
            otfs_isac.run(flowgraph)
    finally:
        done.set()
        thread.join()
    assert "shmat" not in "".join(capfd.readouterr())


def test_an_existing_cluster_is_used_by_its_address(tmp_path):
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        command(
            "sweep",
            "--vary=scene.snr_db=3",
            "--trials=1",
            "--out",
            tmp_path,
            "--scheduler",
            cluster.scheduler_address,
        )
    command("simulate", PAPER, "--set=scene.snr_db=3", "--out", tmp_path)
    values = {row["metric"]: float(row["value"]) for row in rows(tmp_path / "sweep.csv")}
    assert values["position_rmse_m"] == pytest.approx(
        summary(tmp_path)["errors"]["position_rmse_m"], rel=1e-4
    )


def test_intervals_hold_the_true_value_95_times_in_100():
    rng = np.random.default_rng(1)
    found = [
        table.pooled("error_m", [(4 * rng.chisquare(30), 30) for _ in range(10)])
        for _ in range(2000)
    ]
    assert np.mean([one.low < 2 < one.high for one in found]) == pytest.approx(0.95, abs=0.02)


def test_gospa_charges_for_dropping_a_hard_target():
    true_m = np.array([[0.0, 0], [100, 0]])
    assert squared_gospa(true_m, np.array([[3.0, 4], [100, 6]])) == 25 + 36
    assert squared_gospa(true_m, np.array([[3.0, 4]])) == 25 + 50
    assert squared_gospa(true_m, np.array([[3.0, 4], [100, 60]])) == 25 + 100


@pytest.mark.parametrize("name", presets.NAMES)
def test_each_preset_gives_the_metrics_that_it_plots(name):
    sweep = presets.preset(name, paper(), quick=True, trials=None)
    points = list(sweep.points())
    assert set(sweep.plotted) <= run_trial(points[-1].trial(0)).keys()


def test_the_monostatic_baseline_gets_its_bearing_from_its_antennas():
    def rmse_m(antennas):
        scenario = paper(
            {"nodes.0.antennas": antennas, "scene.bursts": 10, "scene.random_targets": 1}
        )
        squares, count = run_trial({"scenario": scenario.to_dict(), "placement": "monostatic"})[
            "ungated_position_rmse_m"
        ]
        return np.sqrt(squares / count)

    assert rmse_m(4) < 3 and rmse_m(1) > 10


def test_a_bad_value_is_refused_before_any_trial(tmp_path):
    assert "waveform.qam = 5" in refusal(
        "sweep", "--vary=waveform.qam=4,5", "--out", tmp_path / "out"
    )
    assert not (tmp_path / "out").exists()


def test_trials_free_their_buffers():
    trial = {
        "scenario": paper({"mode": "passive", "scene.bursts": 2}).to_dict(),
        "placement": "given",
    }

    def shared_mappings():
        run_trial(trial)
        return Path("/proc/self/maps").read_text().count(" rw-s ")

    assert shared_mappings() >= shared_mappings()
