"""The shipped plug-ins in each place that takes one, and what is said of faulty ones."""

import os
import runpy
import shutil
import subprocess

import numpy as np
import pytest
import yaml
from gnuradio import blocks, gr, otfs_isac
from gnuradio.otfs_isac import TrackUpdate, dsp
from gnuradio.otfs_isac.experiments.link_trial import run_link_trial
from gnuradio.otfs_isac.experiments.sweep import Axis, Sweep
from gnuradio.otfs_isac.plugins import Paths
from gnuradio.otfs_isac.plugins.loading import loaded
from support import PAPER, burst_source, command, grid, paper, refusal, rows, summary, transmission

SHIPPED = {
    role: f"{otfs_isac.example(f'plugin_{role}.py')}:{name}"
    for role, name in [
        ("estimator", "Clean"),
        ("equalizer", "SampleLmmse"),
        ("motion_model", "CoordinatedTurn"),
        ("tracker", "NearestFix"),
    ]
}
SHORT = {"scene.bursts": 7, "scene.random_targets": 2}


def errors(changes, **plugins):
    found = otfs_isac.simulate(PAPER, SHORT | changes, **plugins).summary
    assert found.get("plugins", {}).keys() == plugins.keys() and not found["warnings"]
    return found["errors"]


def test_the_estimator_nears_the_bound():
    found = errors({}, estimator=SHIPPED["estimator"])
    assert found["echoes_found"] == found["echoes"] and found["missed"] == 0
    # To an echo that is fitted alone, the other one is noise.
    assert 0.8 < found["delay_rmse_s"] / found["delay_bound_s"] < 2
    assert 0.8 < found["doppler_rmse_hz"] / found["doppler_bound_hz"] < 2


def test_paths_come_back_with_their_gains_and_time():
    """A plug-in that wraps the built-in estimator must give that one's results."""
    times_s = []

    class Wrapped(dsp.PathEstimator):
        def estimate(self, sent, received, time_s):
            times_s.append(time_s)
            return super().estimate(sent, received, time_s)

    changes = {"scene.bursts": 2, "waveform.frames_per_burst": 8, "nodes.1.antennas": 2}
    scenario = paper(SHORT | changes | {"receiver.feedback": False})
    ours, theirs = (otfs_isac.simulate(scenario, estimator=one).paths for one in (None, Wrapped))
    assert sorted(times_s) == [0, 0, 0, 0.5, 0.5, 0.5]
    np.testing.assert_allclose(theirs["delay_s"], ours["delay_s"], rtol=0, atol=2e-12)
    np.testing.assert_allclose(theirs["snr_db"], ours["snr_db"], atol=0.1)
    np.testing.assert_allclose(theirs["doppler_std_hz"], ours["doppler_std_hz"], rtol=0.01)


def test_the_equalizer_matches_the_built_in_lmmse():
    changes = {"mode": "passive", "scene.bursts": 2, "scene.snr_db": 8, "nodes.2.antennas": 2}
    scenario = paper(SHORT | changes)
    theirs = otfs_isac.simulate(scenario, equalizer=SHIPPED["equalizer"]).summary["link"]
    ours = otfs_isac.simulate(scenario, {"equalizer.method": "lmmse"}).summary["link"]
    for node in ("rx1", "rx2"):
        wanted = pytest.approx(ours[node]["bit_error_rate"], rel=0.15, abs=5e-4)
        assert theirs[node]["bit_error_rate"] == wanted


@pytest.mark.parametrize("modulation", ["otfs", "ofdm"])
def test_the_equalizer_block_decides_the_plug_ins_symbols(modulation):
    class Negated(runpy.run_path(otfs_isac.example("plugin_equalizer.py"))["SampleLmmse"]):
        def equalize(self, *arguments):
            grids, variance = super().equalize(*arguments)
            return -grids, variance

    waveform = grid(32, 8, 8, modulation=modulation, pilot="spread")
    paths = [(2.3e-7, 3e3, 1), (6e-7, -9e3, 0.3j)]
    bits, received = transmission(np.random.default_rng(1), waveform, paths, 20)
    flowgraph, sink = gr.top_block(), blocks.vector_sink_b()
    block = otfs_isac.equalizer(waveform, paths, equalizer=Negated)
    flowgraph.connect(burst_source({0: received}), block, sink)
    otfs_isac.run(flowgraph)
    np.testing.assert_array_equal(sink.data(), 1 - bits)
    assert (dsp.equalize(waveform, received, paths, equalizer=Negated).bits != bits).all()


def test_the_turning_model_beats_the_random_walk_on_a_circle(tmp_path):
    times_s = np.arange(0, 8, 0.05)
    places_m = 200 + 200j + 40 * np.exp(0.3j * times_s)
    lines = (f"{time},car,{at.real},{at.imag}" for time, at in zip(times_s, places_m, strict=True))
    (tmp_path / "circle.csv").write_text("\n".join(["time_s,target,x_m,y_m", *lines]))
    scene = {"bursts": 14, "snr_db": -12, "trajectories": str(tmp_path / "circle.csv")}
    changes = {"scene": scene, "tracker": {}}
    ours = otfs_isac.simulate(PAPER, changes).summary["errors"]
    theirs = otfs_isac.simulate(PAPER, changes, motion_model=SHIPPED["motion_model"]).summary
    assert theirs["errors"]["missed"] == 0
    assert theirs["errors"]["velocity_rmse_mps"] < 0.7 * ours["velocity_rmse_mps"]


def test_the_tracker_follows_every_vehicle():
    found = errors({}, tracker=SHIPPED["tracker"])
    assert found["missed"] == found["identity_switches"] == 0
    assert found["position_bound_m"] < found["position_rmse_m"] < 0.1
    assert found["velocity_rmse_mps"] > 3 * found["velocity_bound_mps"]  # it has no filter


def test_no_plug_in_sees_the_scene():
    seen = []

    class Spy:
        def __init__(self, scenario, *node):
            seen.append(scenario.scene)

        estimate = staticmethod(lambda *_: Paths([], []))
        update = staticmethod(lambda time_s, _: TrackUpdate(time_s, [], [], []))

    otfs_isac.simulate(PAPER, {"scene.bursts": 1}, estimator=Spy, tracker=Spy)
    assert seen == [otfs_isac.Scene()] * 4


def returning(method, result):
    return type("Mine", (), {"__init__": lambda *_: None, method: lambda _, *given: result(*given)})


def update(tracks, states, covariance):
    return returning("update", lambda time_s, _: TrackUpdate(time_s, tracks, states, covariance))


GRIDS, EYE = np.zeros((1, 16, 256)), np.eye(4)
FAULTS = [
    ("estimator", returning("estimate", lambda *_: 1 / 0), r"ZeroDiv.*test_plugins.py, line \d+"),
    ("estimator", returning("estimate", lambda *_: exit(0)), "raised SystemExit"),
    ("estimator", returning("estimate", lambda *_: None), "at 0 s gave None, not Paths"),
    ("estimator", returning("estimate", lambda *_: Paths([120], [0])), "check the unit"),
    ("estimator", returning("estimate", lambda *_: Paths([np.nan], [0])), "NaN"),
    ("estimator", returning("estimate", lambda *_: Paths([0, 0], [0])), "doppler_hz of the shape"),
    ("estimator", returning("estimate", lambda *_: Paths([1j], [0])), "not real numbers"),
    ("estimator", returning("estimate", lambda *_: Paths(0, 0, -EYE[:2, :2])), "positive def"),
    ("estimator", returning("estimates", None), r"has no method estimate\(\)"),
    ("estimator", returning("estimate", None)(), "not an instance"),
    ("estimator", "os:system", "must be FILE.py:CLASS"),
    ("estimator", SHIPPED["estimator"][:-1], "did you mean Clean"),
    ("equalizer", returning("equalize", lambda *_: GRIDS), r"not \(grids, variance\)"),
    ("equalizer", returning("equalize", lambda *_: (GRIDS.T, 1)), r"not \(1, 16, 256\)"),
    ("equalizer", returning("equalize", lambda *_: (GRIDS, -1)), "negative variance"),
    ("motion_model", returning("predict", lambda at, _: (at, EYE, -EYE)), "semidefinite"),
    ("motion_model", returning("predict", lambda at, _: (at, 0 * EYE, 0 * EYE)), "singular"),
    ("tracker", returning("update", lambda *_: []), "gave a list, not a TrackUpdate"),
    ("tracker", update([1, 1], np.zeros((2, 4)), EYE), "the same number"),
    ("tracker", update([1], [[0, 0]], EYE), r"states of the shape \(1, 2\)"),
]


@pytest.mark.parametrize(("role", "plugin", "words"), FAULTS, ids=range(len(FAULTS)))
def test_a_fault_ends_the_run_and_names_the_plug_in(role, plugin, words):
    changes = {"scene.bursts": 3, "mode": "passive" if role == "equalizer" else "active"}
    with pytest.raises(otfs_isac.InputError, match=f"^{role.replace('_', ' ')} .*{words}"):
        otfs_isac.simulate(PAPER, SHORT | changes, **{role: plugin})


@pytest.mark.parametrize(
    ("changes", "roles", "words"),
    [
        ({}, ["equalizer"], "only passive receivers"),
        ({"nodes": [{"name": "anchor", "position_m": [0, 0]}]}, ["tracker"], "three nodes"),
        ({}, ["motion_model", "tracker"], "cannot go with another"),
    ],
)
def test_a_plug_in_that_would_never_run_is_refused(changes, roles, words):
    with pytest.raises(otfs_isac.InputError, match=words):
        otfs_isac.simulate(PAPER, changes, **{role: SHIPPED[role] for role in roles})


def test_only_the_command_line_loads_code(tmp_path):
    file = tmp_path / "mine.py"
    shutil.copy(otfs_isac.example("plugin_tracker.py"), file)
    given = f"{file}:NearestFix"
    otfs_isac.simulate(PAPER, SHORT, out=tmp_path, record=True, tracker=given)
    file.write_text("\nraise OSError('it ran')")
    assert "plugins" not in otfs_isac.replay(tmp_path / "recording").summary
    for key in ("tracker", "estimator", "receiver.estimator", "receiver.method"):
        with pytest.raises(otfs_isac.InputError) as caught:
            paper({key: given})
        assert "it ran" not in str(caught.value)
    line = refusal("replay", tmp_path / "recording", "--out", tmp_path, "--tracker", given)
    assert f"mine.py:NearestFix: loading it raised OSError: it ran ({file}, line 2)" in line
    assert not (tmp_path / "earlier-1").exists()


def test_a_sweep_on_dask_scores_it_beside_the_built_in(tmp_path):
    flags = "--vary=scene.snr_db=0", "--set=scene.bursts=7", "--trials=1", "--workers=2"
    command("sweep", "--out", tmp_path, *flags, "--tracker", SHIPPED["tracker"])
    table = {(row["method"], row["metric"]): row["value"] for row in rows(tmp_path / "sweep.csv")}
    ours, theirs = (float(table[name, "velocity_rmse_mps"]) for name in ("built-in", "NearestFix"))
    here = otfs_isac.simulate(PAPER, {"scene.bursts": 7}, tracker=SHIPPED["tracker"]).summary
    assert theirs == pytest.approx(here["errors"]["velocity_rmse_mps"], rel=1e-4)
    assert theirs > 3 * ours and float(table["NearestFix", "velocity_bound_mps"]) < theirs


def test_a_sweep_of_a_link_runs_it_only_where_it_is_called():
    link = otfs_isac.Scenario.load(otfs_isac.example("fading_link.toml"), {"scene.bursts": 2})
    axis = Axis.of_key("link.channel", ["known", "estimated"])
    sweep = Sweep("", "", link.changed({"scene.snr_db": 8, "equalizer.method": "lmmse"}), [axis], 1)
    points = sweep.with_plugins(loaded(estimator=SHIPPED["estimator"])).points()
    assert [point.labels for point in points if point.refusal] == [("known", "Clean")]
    points = list(sweep.with_plugins(loaded(equalizer=SHIPPED["equalizer"])).points())
    ours, theirs = (run_link_trial(point.trial(0))["ber"][0] for point in points[:2])
    assert theirs != ours and theirs == pytest.approx(ours, rel=0.25)


def test_grc_runs_a_plug_in_but_does_not_load_it_to_compile(tmp_path, monkeypatch):
    canvas = yaml.safe_load(otfs_isac.example("active_scene.grc").read_text())
    for block in canvas["blocks"]:
        if block["id"] == "otfs_isac_fusion_sink":
            block["parameters"]["tracker"] = "later.py:NearestFix"
    monkeypatch.chdir(tmp_path)
    (tmp_path / "own.grc").write_text(yaml.safe_dump(canvas))
    subprocess.run(["grcc", "own.grc"], env=os.environ | {"HOME": str(tmp_path)}, check=True)
    shutil.copy(otfs_isac.example("plugin_tracker.py"), "later.py")
    otfs_isac.run(runpy.run_path("active_scene.py")["active_scene"]())
    stated = summary("out/active_scene")["stated_accuracy"]
    assert stated["position_m"] == pytest.approx(0.05 * np.sqrt(2))  # the example's constant


def test_the_notebook_example_is_short_and_shows_its_rounding(tmp_path, monkeypatch):
    file = otfs_isac.example("compare_estimators.py")
    assert len(file.read_text().splitlines()) < 30
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    plot = runpy.run_path(file)["plt"]
    mine, ours, bound = (line.get_ydata() for line in plot.gca().lines)
    plot.close()
    np.testing.assert_allclose(ours, bound, rtol=0.3)
    assert mine[0] < 2 * bound[0] and mine[-1] > 4 * bound[-1]
    assert (tmp_path / "estimators.png").exists()
