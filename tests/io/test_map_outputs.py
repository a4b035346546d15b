"""What other programs get of a run: GeoJSON, core:geolocation and the stream of JSON lines."""

import json
import os
import shutil

import numpy as np
import pytest
from gnuradio import otfs_isac
from gnuradio.otfs_isac.io.recording import Recording
from gnuradio.otfs_isac.io.results import ResultWriter
from gnuradio.otfs_isac.io.track_stream import TrackStream
from sigmf import sigmffile
from support import PAPER, command, paper, rows

# At the equator a degree is 111 319.49 m toward the east, and 110 574.27 m toward the north.
METRES_A_DEGREE = np.array([111_319.49, 110_574.27])


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """The folder of a short simulation at 0 N 30 E, and what it printed."""
    folder = tmp_path_factory.mktemp("equator")
    changes = "--set=origin_deg=[0, 30]", "--set=scene.bursts=5"
    flags = "--record", "--no-report", "--stream=-"
    return folder, command("simulate", PAPER, "--out", folder, *changes, *flags)


def test_the_table_and_the_geojson_have_each_tracks_degrees(run):
    table = rows(run[0] / "tracks.csv")
    assert list(table[0])[-2:] == ["latitude_deg", "longitude_deg"]
    features = json.loads((run[0] / "tracks.geojson").read_text())["features"]
    assert len(features) == 4
    for feature in features:
        own = [row for row in table if int(row["track"]) == feature["properties"]["track"]]
        wanted = [[float(row["x_m"]), float(row["y_m"])] for row in own] / METRES_A_DEGREE + [30, 0]
        stated = [[float(row["longitude_deg"]), float(row["latitude_deg"])] for row in own]
        assert feature["geometry"]["type"] == "LineString"
        np.testing.assert_allclose(
            [stated, feature["geometry"]["coordinates"]], [wanted] * 2, 0, 2e-8
        )
        assert feature["properties"]["times_s"] == [float(row["time_s"]) for row in own]


def test_a_track_of_one_update_is_still_a_line(tmp_path):
    writer = ResultWriter(paper({"origin_deg": [0, 30]}), tmp_path, False, report=False)
    writer.add_tracks(otfs_isac.TrackUpdate(0.5, [7], np.zeros((1, 4)), np.eye(4)[None]))
    writer.close(complete=True)
    (feature,) = json.loads((tmp_path / "tracks.geojson").read_text())["features"]
    assert feature["geometry"]["coordinates"] == [[30, 0], [30, 0]]


def test_a_recording_says_where_it_was_made(run, tmp_path):
    recorded = sigmffile.fromfile(str(run[0] / "recording" / "rx2"))
    recorded.validate()
    place = recorded.get_global_field("core:geolocation")
    assert place["type"] == "Point"
    assert place["coordinates"] == pytest.approx([30, 400 / METRES_A_DEGREE[1]], abs=1e-8)

    copy = shutil.copytree(run[0] / "recording", tmp_path / "copy")
    assert not Recording(copy, {}).warnings
    moved = Recording(copy, {"origin_deg": [0.001, 30]}).warnings
    assert len(moved) == 3 and all("core:geolocation" in one and "111 m" in one for one in moved)


def test_standard_output_gets_the_tables_rows_and_nothing_else(run):
    folder, done = run
    updates = [json.loads(line) for line in done.stdout.splitlines()]
    assert [update["time_s"] for update in updates] == [0, 0.5, 1, 1.5, 2]
    streamed = [{"time_s": one["time_s"], **row} for one in updates for row in one["tracks"]]
    table = rows(folder / "tracks.csv")
    assert streamed == [{key: float(cell) for key, cell in row.items()} for row in table]
    assert "Results:" in done.stderr and not (folder / "report.html").exists()


def test_a_file_is_appended_to_and_has_null_for_what_is_unknown(tmp_path):
    for time_s in (0.5, 1.0):
        stream = TrackStream(tmp_path / "tracks.jsonl")
        stream.send(time_s, tracks=[{"length_m": float("nan")}])
        stream.close()
    lines = (tmp_path / "tracks.jsonl").read_text().splitlines()
    assert list(map(json.loads, lines)) == [
        {"time_s": time_s, "tracks": [{"length_m": None}]} for time_s in (0.5, 1.0)
    ]


def test_a_pipes_reader_may_be_absent_and_come_later(tmp_path, caplog):
    os.mkfifo(pipe := tmp_path / "pipe")
    stream = TrackStream(pipe)
    stream.send(0.0, tracks=[])
    stream.close()
    assert "1 of 1 updates were left out: it had no reader" in caplog.text
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)) as reader:
        stream.send(0.5, tracks=[])
        stream.close()
        assert json.loads(reader.read())["time_s"] == 0.5


def test_a_stalled_reader_costs_the_oldest_lines_and_holds_nobody_up(tmp_path, caplog):
    os.mkfifo(pipe := tmp_path / "pipe")
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)) as reader:
        stream = TrackStream(pipe)
        for update in range(300):  # 3 MB
            stream.send(update, tracks=[{"padding": "x" * 10_000}])
        stream.close()
        assert "its reader was too slow" in caplog.text
        os.set_blocking(reader.fileno(), True)
        times_s = [json.loads(line)["time_s"] for line in reader]
    assert len(times_s) < 120 and times_s[-100:] == list(range(200, 300))


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("out/tracks.csv", "one of the results"),
        ("missing/tracks.jsonl", "cannot be written"),
        ("out", "cannot be written"),
        ("tcp://127.0.0.1:9", "must be a file"),
    ],
)
def test_a_bad_stream_is_refused_before_any_result_is_moved(tmp_path, monkeypatch, name, words):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "tracks.csv").write_text("earlier")
    with pytest.raises(otfs_isac.InputError, match=words):
        otfs_isac.result_sink(paper(), "out", stream=name)
    assert (tmp_path / "out" / "tracks.csv").read_text() == "earlier"
