"""report.html, in a real browser."""

import base64
import json

import numpy as np
import pytest
import traffic
from browser import chromium
from gnuradio import otfs_isac
from gnuradio.otfs_isac.errors import logger
from gnuradio.otfs_isac.fusion.range_tracker import RangeTracks
from gnuradio.otfs_isac.io.report import History
from gnuradio.otfs_isac.io.results import ResultWriter
from gnuradio.otfs_isac.scene.world import Truth
from support import LIGHT_MPS, PAPER, command, nodes, paper, rows, summary

MARKUP = "</script><b id=loose>A&amp;B</b> $title"
TRACES = "document.getElementById('{}').data"


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("browser")) as opened:
        yield opened


def text(page, name):
    return page.value(f"document.getElementById('{name}').innerText")


def test_the_report_shows_a_run_and_follows_its_slider(page, tmp_path):
    car = "scene.targets=[{position_m=[120, 250], velocity_mps=[12, -5]}]"
    changes = car, "scene.random_targets=0", "scene.bursts=6", "scene.snr_db=9"
    settings = (f"--set={one}" for one in changes)
    command("simulate", PAPER, "--out", tmp_path, "--mode=passive", *settings)
    page.open(tmp_path / "report.html")

    page.value("slider.value = 3; slider.dispatchEvent(new Event('input'))")
    (row,) = (row for row in rows(tmp_path / "tracks.csv") if row["time_s"] == "1.5")
    marks = {trace.get("name"): trace for trace in page.value(TRACES.format("map"))}
    drawn_m = marks["tracks"]["x"] + marks["tracks"]["y"]
    assert drawn_m == pytest.approx([float(row["x_m"]), float(row["y_m"])])
    assert text(page, "time") == "1.50 s: 1 track"

    # rx1 is at (400, 0), and its one map is of the first burst.
    (levels,) = page.value(TRACES.format("delay-doppler-1"))
    _, column = np.unravel_index(np.argmax(levels["z"]), np.shape(levels["z"]))
    range_m = np.hypot(120, 250) + np.hypot(280, 250)
    assert levels["x0"] + column * levels["dx"] == pytest.approx(range_m, abs=2.5)
    paths = [row for row in rows(tmp_path / "paths.csv") if row["node"] == "rx1"]
    drawn_hz = page.value(TRACES.format("doppler-1"))[-1]["y"]
    assert sorted(drawn_hz) == pytest.approx(sorted(float(row["doppler_hz"]) for row in paths))

    figures = summary(tmp_path)
    assert f"{figures['link']['rx2']['bit_error_rate']:.3g}" in text(page, "link-tables")
    assert f"{figures['errors']['position_rmse_m']:.3g}" in text(page, "errors")
    assert text(page, "health-tables").count("ok") == 3
    assert page.value("document.querySelectorAll('#constellation .point').length") > 100
    assert page.problems() == []


def test_a_vehicles_name_stays_text(page, tmp_path):
    writer = ResultWriter(paper(), tmp_path, overwrite=False)
    echoes = np.full((3, 1, 3), 2e-6)
    writer.add_truth(Truth(0.0, [MARKUP], np.array([[120.0, 250, 0, 0]]), *echoes))
    writer.close(complete=True)
    page.open(tmp_path / "report.html")
    truth = page.value(TRACES.format("map") + ".findIndex((trace) => trace.name == 'truth')")
    page.value(f"Plotly.Fx.hover('map', [{{curveNumber: {truth}, pointNumber: 0}}])")
    assert MARKUP in page.value("document.querySelector('#map .hovertext').textContent")
    assert page.value("document.getElementById('loose')") is None
    assert page.problems() == []


def test_a_broken_off_run_of_one_node_shows_its_ranges_and_warnings(page, tmp_path):
    writer = ResultWriter(paper({"nodes": nodes([(0, 0)])}), tmp_path, overwrite=False)
    no_tracks = [], np.empty((0, 4)), np.empty((0, 4, 4))
    for time_s, range_m in ((1.8e9, 70.0), (1.8e9 + 0.5, 74.0)):  # a clock that counts from 1970
        writer.add_reports([traffic.report("anchor", time_s, [range_m / LIGHT_MPS, 0])])
        ranges = RangeTracks(time_s, [1], np.array([0]), np.array([[range_m, 8]]), np.eye(2)[None])
        writer.add_tracks(otfs_isac.TrackUpdate(time_s, *no_tracks), ranges)
    logger.warning("%s", MARKUP)
    writer.close(complete=False)
    page.open(tmp_path / "report.html")
    assert text(page, "messages").splitlines() == ["The run ended early.", MARKUP]
    line = page.value(TRACES.format("range-0"))[-1]
    assert (line["x"][:2], line["y"][:2]) == ([0, 0.5], [70, 74])
    assert "No delay-Doppler map" in text(page, "echoes")
    assert page.problems() == []


def test_a_long_run_is_thinned_evenly_and_keeps_the_peaks_of_its_maps():
    history, count = History(paper()), 50
    states, covariances = np.zeros((count, 4)), np.tile(np.eye(4), (count, 1, 1))
    axes = dict.fromkeys(
        ("delay_step_s", "doppler_step_hz", "first_delay_s", "first_doppler_hz"), 1
    )
    levels_db = np.zeros((30, 3000))
    levels_db[7, 1234] = 40
    for burst in range(20_000):
        update = otfs_isac.TrackUpdate(burst / 2, list(range(count)), states, covariances)
        history.add_tracks(update, None)
        if burst % 500 == 0:
            history.add_map(axes | {"node": "rx1", "time_s": burst / 2}, levels_db)
    kept = history.plain()
    assert len(json.dumps(kept)) < 5e6 and len(kept["times_s"]) > 250
    assert kept["times_s"] == (np.arange(0, 20_000, kept["stride"]) / 2).tolist()
    times_s = [one["time_s"] for one in kept["maps"][1]]
    assert len(times_s) == 6 and np.diff([0, *times_s, 10_000]).max() < 3500
    half_db = base64.b64decode(kept["maps"][1][0]["half_db"])
    assert len(half_db) <= 30 * 400 and max(half_db) == 80
