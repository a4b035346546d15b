"""Two promises: programs written against a release keep working, and what it stored opens whole.

Each folder here was written by its release, through freeze.py.
"""

import json
import os
import subprocess
import sys
from pathlib import Path

import freeze
import numpy as np
import pytest
from gnuradio import otfs_isac
from gnuradio.otfs_isac.network.wire import Wire
from gnuradio.otfs_isac.scenario.toml_values import parse_toml
from support import command, rows, summary


@pytest.fixture(params=sorted(Path(__file__).parent.glob("[0-9]*")), ids=lambda path: path.name)
def release(request):
    return request.param


def accepts(now, before):
    """Whether every call that suited the parameters `before` suits those of `now`."""

    def names(words, keep=lambda word: True):
        return [word.strip("*=") for word in words if keep(word)]

    places_now, places = (names(one, lambda word: word[0] != "*") for one in (now, before))
    needed_now, needed = (names(one, lambda word: word[-1] != "=") for one in (now, before))
    return (
        places_now[: len(places)] == places
        and set(names(before)) <= set(names(now))
        and set(needed_now) <= set(needed)
    )


def test_the_comparison_tells_a_break_from_an_addition():
    before = ["a", "b=", "*c="]
    assert accepts(["a=", "b=", "d=", "*c=", "*e="], before)
    for now in (
        ["a", "*c="],
        ["b=", "a", "*c="],
        ["a", "b", "*c="],
        [*before, "*d"],
        ["a", "*b=", "*c="],
    ):
        assert not accepts(now, before)


def test_every_released_name_argument_flag_and_port_is_still_there(release):
    now, lines = freeze.interface(), (release / "interface.txt").read_text().splitlines()
    before = {name: words.split() for name, words in (line.split(":") for line in lines)}
    assert len(before) > 200
    assert not [name for name in before if name not in now or not accepts(now[name], before[name])]


def holds(now, before):
    """Whether nested tables still have every value, whatever they have gained."""
    if isinstance(before, dict):
        return all(key in now and holds(now[key], before[key]) for key in before)
    if isinstance(before, list):
        return len(now) == len(before) and all(map(holds, now, before))
    return now == before


@pytest.mark.parametrize("name", ["scenario.toml", "b210.toml", "results/recording/scenario.toml"])
def test_a_stored_scenario_keeps_every_value(release, name):
    stored = parse_toml((release / name).read_text(), name)
    assert holds(otfs_isac.Scenario.load(release / name).to_dict(), stored)


def keys(values):
    return {key: keys(one) for key, one in values.items()} if isinstance(values, dict) else {}


def test_a_stored_recording_gives_the_stored_results(release, tmp_path):
    stored = release / "results"
    assert command("replay", stored / "recording", "--out", tmp_path).stderr == ""
    assert (tmp_path / "rx1.bits").read_bytes() == (stored / "rx1.bits").read_bytes()
    for name, column, most in (("paths.csv", "delay_s", 3e-10), ("tracks.csv", "x_m", 0.1)):
        now, before = (rows(folder / name)[-1] for folder in (tmp_path, stored))
        assert now["time_s"] == before["time_s"]
        assert float(now[column]) == pytest.approx(float(before[column]), abs=most)


def test_results_keep_their_files_columns_and_keys(release, tmp_path):
    stored = release / "results"
    command("simulate", release / "scenario.toml", "--out", tmp_path, "--record")
    for file in stored.rglob("*.*"):
        now = tmp_path / file.relative_to(stored)
        assert now.is_file()
        if file.suffix == ".csv":
            columns = list(rows(file)[0])
            assert list(rows(now)[0])[: len(columns)] == columns
    assert holds(keys(summary(tmp_path)), keys(summary(stored)))


@pytest.mark.parametrize("sender", ["from_node", "from_fusion"])
def test_a_released_peer_and_this_one_understand_each_other(release, sender):
    scenario = otfs_isac.Scenario.load(release / "scenario.toml")
    wire, lines = Wire(scenario), (release / f"{sender}.jsonl").read_bytes().splitlines()
    for fields, line in zip(freeze.sample_messages(scenario)[sender], lines, strict=True):
        decoded = getattr(wire, sender)(line)
        np.testing.assert_equal({key: decoded[key] for key in fields}, fields)
        assert holds(json.loads(wire.encode(fields)), json.loads(line))


def test_the_tracks_message_keeps_its_fields(release):
    assert holds(freeze.tracks_fields(), json.loads((release / "tracks_message.json").read_text()))


def test_a_stored_flowgraph_compiles_and_tracks(release, tmp_path):
    for words in (
        ["grcc", "-o", ".", release / "active_scene.grc"],
        [sys.executable, "active_scene.py"],
    ):
        home = {"HOME": str(tmp_path)}  # GRC keeps a cache there
        subprocess.run(words, cwd=tmp_path, env=os.environ | home, check=True, timeout=100)
    assert summary(tmp_path / "out" / "active_scene")["errors"]["position_rmse_m"] < 0.1
