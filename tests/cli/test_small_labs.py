"""The commands with one node, and with one link."""

import signal

import numpy as np
import pytest
from streets import slowed
from support import command, nodes, paper, rows, started, summary, wait_until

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


@pytest.mark.parametrize(
    ("name", "table", "error"),
    [
        ("b210_alone", "range_tracks.csv", "range_rmse_m"),
        ("b210_link", "tracks.csv", "position_rmse_m"),
    ],
)
def test_a_shipped_scenario_tracks_both_cars_on_emulated_radios(tmp_path, name, table, error):
    slowed(name).save(tmp_path / "live.toml")
    flags = "--emulate", "--frequency=5.8e9", "--transmit-gain=10"
    with started("radio", tmp_path / "live.toml", "--out", tmp_path, *flags) as process:
        wait_until(lambda: len(rows(tmp_path / table)) >= 10, process)
        process.send_signal(signal.SIGINT)
        _, warned = process.communicate(timeout=30)
    assert process.returncode == 0, warned
    assert {row["track"] for row in rows(tmp_path / table)} == {"1", "2"}
    errors = summary(tmp_path)["errors"]
    assert errors["false"] == 0 and errors[error] < 5  # a car's length


def test_one_node_with_an_array_gives_positions_near_the_bound_of_its_bearings(tmp_path):
    line_m = [[0.0035 * n, -0.0035 * n, 0] for n in range(4)]
    array = {"nodes.0.antennas": 4, "nodes.0.antenna_offsets_m": line_m}
    assert not command("simulate", small(tmp_path, 1, array), "--out", tmp_path).stderr
    errors = summary(tmp_path)["errors"]
    assert errors["missed"] == errors["false"] == 0 and errors["position_rmse_m"] < 1
    assert 0.5 < errors["position_rmse_m"] / errors["position_bound_m"] < 2
    assert not (tmp_path / "range_tracks.csv").exists()
