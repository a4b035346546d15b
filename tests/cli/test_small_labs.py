"""The commands with one node, and with one link."""

import numpy as np
import pytest
from support import command, nodes, paper, rows, summary

CAR = {"position_m": [120, 250], "velocity_mps": [12, -5]}


def small(folder, count, changes=None):
    scene = {"targets": [CAR], "diffusion": 0, "bursts": 16, "snr_db": 12}
    settings = {"nodes": nodes([(0, 0), (400, 0)][:count]), "scene": scene}
    paper(settings | (changes or {})).save(folder / "small.toml")
    return folder / "small.toml"


@pytest.mark.parametrize(("count", "mode"), [(1, "active"), (2, "passive")])
def test_one_or_two_nodes_give_range_tracks_and_no_warning(tmp_path, count, mode):
    done = command(
        "simulate", small(tmp_path, count), "--out", tmp_path, "--mode", mode, "--record"
    )
    assert not done.stderr and f"{count} range track" in done.stdout
    found, errors_m = rows(tmp_path / "range_tracks.csv"), []
    for row in found:
        place_m = np.add(CAR["position_m"], float(row["time_s"]) * np.array(CAR["velocity_mps"]))
        ends_m = [[0, 0], [400 * (row["node"] == "rx1"), 0]]
        errors_m.append(float(row["range_m"]) - np.linalg.norm(place_m - ends_m, axis=1).sum())
    result = summary(tmp_path)
    assert len(found) == 14 * count and np.abs(errors_m).max() < 0.1
    assert result["errors"]["range_rmse_m"] == pytest.approx(
        np.sqrt(np.mean(np.square(errors_m[count:]))), rel=1e-3
    )
    assert result["errors"]["missed"] == result["errors"]["false"] == 0
    assert (tmp_path / "tracks.png").stat().st_size > 10_000 and not rows(tmp_path / "tracks.csv")
    if mode == "passive":
        assert result["link"]["rx1"]["bit_error_rate"] < 1e-3
    assert not command("replay", tmp_path / "recording", "--out", tmp_path / "again").stderr
    assert rows(tmp_path / "again" / "range_tracks.csv") == found
