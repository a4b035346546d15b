"""A ray tracer's paths from a file, and the example that writes one with Sionna RT."""

import runpy
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from gnuradio import otfs_isac
from gnuradio.otfs_isac.scene.traced import TracedScene
from support import LIGHT_MPS, command, paper, rows, summary

FILE = """time_s,node,delay_s,doppler_hz,gain_db,phase_rad,azimuth_rad,elevation_rad,target
0.5,rx1,2.1e-6,900,-126,0,0,0,car
0,anchor,1e-6,1000,-120,0,0,0,car
0,rx1,2e-6,-1234,-120,0.5,1.5708,0.5236,car
0,rx1,1.4e-6,0,-100,0,3.14,0,
0,rx2,3e-6,500,-120,0,0,0,
"""


def scenario(folder, text=FILE, **scene):
    (folder / "traced.csv").write_text(text)
    keys = {"paths": folder / "traced.csv", "bursts": 2, "link_budget_db": 120} | scene
    return paper({"scene": keys})


def test_a_burst_carries_the_nearest_snapshot_on_by_its_doppler_shifts(tmp_path):
    _, paths = TracedScene(scenario(tmp_path)).paths(0.01, 1)
    np.testing.assert_allclose(paths.delays_s, [2e-6 + 12.34 / 30e9, 1.4e-6])
    np.testing.assert_allclose(paths.gains[:, 0], [np.exp(0.5j - 2j * np.pi * 12.34), 10])
    np.testing.assert_allclose(paths.arrivals[0], [0, np.sqrt(0.75), 0.5], atol=1e-4)


def test_a_vehicle_is_blocked_where_no_row_names_it(tmp_path):
    (tmp_path / "cars.csv").write_text("time_s,target,x_m,y_m\n0,car,99,99\n1,car,99,90\n")
    scene = TracedScene(scenario(tmp_path, trajectories=tmp_path / "cars.csv", snr_db=3))
    truth, _ = scene.paths(0, 0)
    assert truth.blocked.tolist() == [[False, False, True]]
    np.testing.assert_allclose(truth.snrs_db[0, :2], 3)
    assert scene.paths(0.5, 2)[1].gains.shape == (0, 1)


def test_the_nodes_find_the_files_paths_and_nothing_is_scored_without_vehicles(tmp_path):
    scenario(tmp_path).changed({"scene.paths": "traced.csv"}).save(tmp_path / "site.toml")
    command("simulate", tmp_path / "site.toml", "--out", tmp_path / "out")
    found = sorted(
        [float(row[key]) for key in ("time_s", "delay_s", "doppler_hz", "snr_db")]
        for row in rows(tmp_path / "out" / "paths.csv")
        if row["node"] == "rx1"
    )
    wanted = [[0, 1.4e-6, 0, 20], [0, 2e-6, -1234, 0], [0.5, 2.1e-6, 900, -6]]
    assert (np.abs(np.subtract(found, wanted)) <= [0, 1e-9, 700, 1]).all()
    assert "errors" not in summary(tmp_path / "out")


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("gain_db", "power", "has no header with the columns"),
        ("2e-6", "2000", "line 4: delay_s = '2000'"),
        ("2e-6", "2e-3", "line 4: delay_s = 0.002: must be in seconds"),
        ("1.4e-6", "0", "line 5: delay_s = 0: is earlier than the straight line"),
        ("-1234", "4e7", "line 4: doppler_hz = 4e.07"),
        ("1.5708", "90", "line 4: azimuth_rad = '90'"),
        ("-100", "nan", "line 5: gain_db = 'nan'"),
        ("0,rx2", "0,rx22", "line 6: node = 'rx22'.*did you mean rx2"),
        ("0,rx2", "0,rx1", "has no row for the node rx2"),
        ("0.5,rx1", "500,rx1", "has no rows within 0.1 s of the burst at 0.5 s"),
        ("\n0,", "\n7,", "has no rows within 0.1 s of the burst at 0 s"),
        ("elevation_rad", "zenith_rad", "line 1: the column elevation_rad must be there"),
        ("0,rx2,3e-6,500,-120,0,0,0,\n", "0,rx2,3e-6,0,0,0,0,0\n" * 10_001, "line 6: .*over 10000"),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_file_is_refused_by_line_and_value(tmp_path, old, new, said):
    with pytest.raises(otfs_isac.InputError, match=f"traced.csv: {said}"):
        TracedScene(scenario(tmp_path, FILE.replace(old, new)))


def test_a_target_that_the_truth_lacks_is_refused(tmp_path):
    with pytest.raises(otfs_isac.InputError, match="target = 'car': the scene has no such"):
        TracedScene(scenario(tmp_path, targets=[{"position_m": [9, 9]}]))


def test_a_forgotten_link_budget_gets_a_warning(tmp_path):
    assert TracedScene(scenario(tmp_path)).warnings == []
    (warning,) = TracedScene(scenario(tmp_path, link_budget_db=0)).warnings
    assert "97 dB too weak to detect. scene.link_budget_db is 0" in warning


class StandInScene(list):
    add = list.append


def stand_in_solver(scene, **_):
    """One path by way of each car, then one of padding, in the shapes that Sionna RT gives."""
    sender, *receivers = (np.array(one.position) for one in scene if not hasattr(one, "velocity"))
    cars = np.array([one.position for one in scene if hasattr(one, "velocity")])
    toward = cars - np.array(receivers)[:, None, None]
    ranges_m = np.linalg.norm(toward, axis=-1)

    def padded(values, padding=0.0):
        return np.pad(values, [(0, 0), (0, 0), (0, 1)], constant_values=padding)

    def cir(normalize_delays, out_type):
        assert (normalize_delays, out_type) == (False, "numpy")
        delays_s = (ranges_m + np.linalg.norm(cars - sender, axis=1)) / LIGHT_MPS
        return padded(1e-6j + 0 * ranges_m)[:, None, :, None, :, None], padded(delays_s, -1)

    return SimpleNamespace(
        cir=cir,
        doppler=SimpleNamespace(numpy=lambda: padded(0 * ranges_m + 100)),
        phi_r=SimpleNamespace(numpy=lambda: padded(np.arctan2(toward[..., 1], toward[..., 0]))),
        theta_r=SimpleNamespace(numpy=lambda: padded(np.arccos(toward[..., 2] / ranges_m))),
    )


def test_the_sionna_example_writes_a_scenario_that_plays(tmp_path, monkeypatch):
    def thing(name=None, *_, **keys):
        return SimpleNamespace(name=name, **keys)

    rt = SimpleNamespace(
        **dict.fromkeys(["PlanarArray", "Transmitter", "Receiver", "TR38901SensingTarget"], thing),
        **dict.fromkeys(["PathSolver", "RCSSolver"], lambda: stand_in_solver),
        load_scene=lambda _: StandInScene(),
        scene=SimpleNamespace(simple_street_canyon=""),
    )
    for name, module in {"sionna": SimpleNamespace(rt=rt), "sionna.rt.rcs": rt}.items():
        monkeypatch.setitem(sys.modules, name, module)
    runpy.run_path(otfs_isac.example("sionna_paths.py"))["main"](tmp_path)

    site = otfs_isac.Scenario.load(tmp_path / "scenario.toml")
    truth, paths = TracedScene(site).paths(1.0, 2)
    assert truth.targets == ["blue", "red"]
    np.testing.assert_allclose(paths.delays_s, np.tile(truth.delays_s[::-1, 2], 2))
    np.testing.assert_allclose(paths.gains, 1j * 10 ** (-4 / 20))
    toward = np.array([-25, -2, 0.8]) - site.nodes[2].position_m
    np.testing.assert_allclose(paths.arrivals[0], toward / np.linalg.norm(toward))
