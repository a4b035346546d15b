"""Trajectory files: vehicles' bodies, and coordinates or times in the wrong units."""

import re

import numpy as np
import pytest
from gnuradio import otfs_isac
from gnuradio.otfs_isac.scene.traffic import Traffic
from support import PAPER, command, paper, refusal, summary

TIMES_S = np.arange(21.0)


def written(folder, **columns):
    """A lorry at 10 m/s through the paper's area, with these columns instead or as well."""
    columns = {"time_s": TIMES_S, "x_m": 100 + 10 * TIMES_S, "y_m": 150} | columns
    table = np.transpose(np.broadcast_arrays(*columns.values())).tolist()
    lines = [["target", *columns], *(["lorry", *map(repr, row)] for row in table)]
    (folder / "drive.csv").write_text("\n".join(map(",".join, lines)))
    return folder / "drive.csv"


def traffic(path, **scene):
    return Traffic(paper({"scene": {"trajectories": path, "bursts": 40, **scene}}))


@pytest.mark.parametrize(
    ("columns", "said"),
    [
        (
            {"time_s": TIMES_S + 1.7e9},
            "no vehicle is there at any burst: time_s runs from 1700000000",
        ),
        ({"time_s": TIMES_S * 1000}, "faster than 0.01 m/s, as if the file held milliseconds"),
        ({"time_s": TIMES_S / 60}, "target lorry moves at 600 m/s"),
        ({"x_m": 11.5 + 1.3e-4 * TIMES_S, "y_m": 48.1}, "kilometres or degrees"),
        (
            {"x_m": (100 + 10 * TIMES_S) / 0.3048, "y_m": 492},
            "100% of the positions played are out",
        ),
        ({"x_m": np.where(TIMES_S == 3, 13000, 130)}, r"lorry is at \(13000, 150\)"),
        ({"vx_mps": 36, "vy_mps": 0}, "add up to 720 m, but x_m and y_m to 200 m"),
        ({"time_s": TIMES_S * 10, "vx_mps": 10, "vy_mps": 0}, "add up to 2e.03 m"),
    ],
)
def test_doubtful_units_are_named(tmp_path, columns, said):
    (warning,) = traffic(written(tmp_path, **columns)).warnings
    assert re.search(f"drive.csv: .*{said}", warning)


@pytest.mark.parametrize(
    "columns",
    [{}, {"vx_mps": 10, "vy_mps": 0}, {"x_m": 100}, {"x_m": 20 * TIMES_S - 60}, {"length_m": 0}],
)
def test_sound_files_get_no_warning(tmp_path, columns):
    assert traffic(written(tmp_path, **columns)).warnings == []


@pytest.mark.parametrize(
    ("scene", "said"),
    [
        ({"targets": [{"position_m": [9000, 15000]}]}, "targets[0] at [9000.0, 15000.0] is far"),
        ({"walls": [{"corners_m": [[5e5, 5e6], [5e5, 6e6]]}]}, "walls[0] at [500000.0, 5000000.0]"),
        ({"targets": [{"position_m": [9, 9], "velocity_mps": [90, 0]}]}, "moves at 90 m/s"),
        ({"walls": [{"corners_m": [[-9000, -9], [9000, -9]]}]}, None),
    ],
)
def test_the_scenarios_own_targets_and_walls_are_judged_too(scene, said):
    warnings = Traffic(paper({"scene": scene})).warnings
    assert [said in warning for warning in warnings] == [True] if said else not warnings


def test_a_file_in_utm_is_refused_before_anything_is_written(tmp_path):
    path = written(tmp_path, x_m=500100 + 10 * TIMES_S, y_m=5400150)
    said = refusal("simulate", PAPER, f"--set=scene.trajectories={path}", "--out", tmp_path / "out")
    assert "drive.csv: target lorry at (500100, 5400150) m is far outside area_m" in said
    assert not (tmp_path / "out").exists()


def test_a_scripted_target_far_away_is_refused_by_its_key(tmp_path):
    far = "--set=scene.targets=[{position_m = [5e5, 5e6], appear_s = 1}]"
    said = command("simulate", PAPER, far, "--out", tmp_path, status=2).stderr
    assert "scene.targets[0] at (500000, 5000000) m is far outside" in said


def test_the_warning_is_given_once_and_reaches_the_summary(tmp_path):
    path = written(tmp_path, time_s=TIMES_S * 1000)
    settings = f"--set=scene.trajectories={path}", "--set=scene.bursts=2"
    assert command("simulate", PAPER, *settings, "--out", tmp_path).stderr.count("drive.csv") == 1
    assert any("milliseconds" in warning for warning in summary(tmp_path)["warnings"])


def test_a_vehicle_that_stands_keeps_the_heading_it_drove_with(tmp_path):
    along_m = 10 * np.clip(TIMES_S, 5, 10)
    jitter_m = np.random.default_rng(1).normal(0, 0.05, 21)
    driven = traffic(
        written(tmp_path, x_m=200 - along_m, y_m=along_m + jitter_m), scattering="3gpp"
    )
    headings_rad = [driven.advance(time_s).headings_rad[0] for time_s in (0, 2.5, 7.5, 15.5)]
    np.testing.assert_allclose(headings_rad, 0.75 * np.pi, atol=0.02)


def test_a_file_gives_sizes_and_headings(tmp_path):
    driven = traffic(written(tmp_path, length_m=12, heading_rad=0.1), scattering="3gpp").advance(1)
    np.testing.assert_allclose([*driven.sizes_m[0], *driven.headings_rad], [12, 2.6, 3, 0.1])
    with pytest.raises(otfs_isac.InputError, match="line 2: heading_rad = '90"):
        traffic(written(tmp_path, heading_rad=90), scattering="3gpp")
