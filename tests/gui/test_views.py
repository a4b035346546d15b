"""Drives the window without a screen, and checks what it draws."""

import os
from dataclasses import replace

import numpy as np
import pytest
import traffic
from gnuradio import gr, otfs_isac
from support import LIGHT_MPS, PAPER, Mailbox, command, nodes, paper, summary

CARS = [{"position_m": [120, 250], "velocity_mps": [12, -5]}, {"position_m": [300, 90]}]


@pytest.fixture(autouse=True)
def no_screen(monkeypatch):
    monkeypatch.setitem(os.environ, "QT_QPA_PLATFORM", "offscreen")


def watched(before=lambda window: None, changes=None):
    """The window after a passive run, and rx1's last report."""
    from gnuradio.otfs_isac.gui.window import Window

    scene = {"targets": CARS, "diffusion": 0, "bursts": 6, "snr_db": 20}
    scenario, flowgraph = (
        paper({"mode": "passive", "scene": scene} | (changes or {})),
        gr.top_block(),
    )
    sent, fusion = otfs_isac.transmitter(scenario), otfs_isac.fusion_sink(scenario)
    nodes = [otfs_isac.emulated_node(scenario, node.name) for node in scenario.nodes]
    window = Window(scenario, nodes, nodes)
    tracks, echoes, health = window.views
    flowgraph.msg_connect(fusion, "tracks", tracks, "tracks")
    for node in nodes:
        flowgraph.connect(sent, node)
        flowgraph.msg_connect(fusion, "predictions", node, "predictions")
        for sink, port in (
            (fusion, "reports"),
            (tracks, "reports"),
            (tracks, "truth"),
            (health, "link"),
            (health, "reports"),
        ):
            flowgraph.msg_connect(node, port, sink, port)
    for port in ("map", "reports"):
        flowgraph.msg_connect(nodes[1], port, echoes, port)
    reports = Mailbox(flowgraph, nodes[1], "reports")
    before(window)
    otfs_isac.run(flowgraph)  # nothing is drawn meanwhile, and nobody waits for that
    for view in window.views:
        view.refresh()
    return window, reports.dictionaries()[-1]


def points(item):
    found = np.transpose(item.getData())
    return found[np.isfinite(found).all(axis=1)]


def test_the_views_show_the_scene():
    window, _ = watched()
    tracks, echoes, health = (view.qwidget() for view in window.views)
    wanted_m = [[150, 237.5], [300, 90]]
    np.testing.assert_allclose(sorted(points(tracks.heads).tolist()), wanted_m, atol=0.1)
    np.testing.assert_allclose(points(tracks.truth), wanted_m, atol=1e-6)
    assert np.linalg.norm(points(tracks.arrows) - [174, 227.5], axis=1).min() < 1
    assert [len(points(trail)) for trail, _ in tracks.tracks.values()] == [5, 5]
    tracks.shows_ellipses.setChecked(True)
    ellipses_m = points(tracks.range_ellipses[1])
    lengths_m = sum(
        np.linalg.norm(np.r_[ellipses_m, wanted_m] - end, axis=1) for end in ([0, 0], [400, 0])
    )
    assert np.abs(lengths_m[:-2, None] - lengths_m[-2:]).min(axis=1).max() < 0.1

    marks = points(echoes.detections)
    assert np.abs(marks - [lengths_m[-1], 0]).max(axis=1).min() < 1
    row, column = np.unravel_index(echoes.image.image.argmax(), echoes.image.image.shape)
    brightest = echoes.image.mapToParent(column + 0.5, row + 0.5)
    assert np.any(np.all(np.abs(marks - [brightest.x(), brightest.y()]) < [2, 50], axis=1))

    assert float(health.table.item(0, 1).text()) == pytest.approx(20, abs=0.5)
    assert np.median(np.abs(points(health.constellations["rx2"]))) == pytest.approx(0.707, abs=0.02)
    picture = window.widget.grab().toImage()
    assert len({picture.pixel(x, y) for x in range(0, 1360, 9) for y in range(0, 760, 9)}) > 50


def test_the_controls_reach_the_blocks():
    def turn(window):
        window.snr.setValue(5)
        window.method.setCurrentText("grid")

    _, report = watched(turn, {"receiver.grid_oversampling": 1})
    assert report["noise_power"] > 0.25
    np.testing.assert_allclose((report["delay_s"] * 61.44e6 + 0.5) % 1, 0.5, atol=1e-6)


def test_the_command_opens_the_window_and_says_when_there_is_no_screen(tmp_path, monkeypatch):
    arguments = "simulate", PAPER, "--out", tmp_path, "--gui", "--duration=3"
    assert "Traceback" not in command(*arguments).stderr
    assert 2 <= summary(tmp_path)["counts"]["updates"] < 40
    for name in ("QT_QPA_PLATFORM", "DISPLAY", "WAYLAND_DISPLAY"):
        monkeypatch.delenv(name, raising=False)
    assert "there is no screen" in command(*arguments, status=2).stderr


def test_the_map_draws_outlines_and_range_ellipses_under_poles():
    from gnuradio.otfs_isac import messages
    from gnuradio.otfs_isac.gui.window import Window

    poles_m = np.array([(0, 0, 6), (60, 0, 12), (0, 60, 8)])
    window = Window(paper({"nodes": nodes(poles_m.tolist())}), [], [])
    view, extents = window.views[0].qwidget(), np.array([[12, 2.5, np.pi / 2]])
    update = otfs_isac.TrackUpdate(0, [1], np.array([[20.0, 30, 0, 9]]), np.eye(4)[None], extents)
    view.take("tracks", messages.tracks_message(update))
    view.take("reports", traffic.message(traffic.report("rx1", 0.0, [70 / LIGHT_MPS, 0])))
    view.shows_ellipses.setChecked(True)
    corners_m = points(view.outlines)
    np.testing.assert_allclose([corners_m.min(0), corners_m.max(0)], [[18.75, 24], [21.25, 36]])
    echoes_m = np.insert(points(view.range_ellipses[1]), 2, 0.8, axis=1)
    ranges_m = sum(np.linalg.norm(echoes_m - pole_m, axis=1) for pole_m in poles_m[:2])
    assert len(ranges_m) > 50 and np.allclose(ranges_m, 70)


def test_the_link_view_shows_a_result_sinks_diagnosis(tmp_path):
    from gnuradio.otfs_isac.gui.window import Window

    window, flowgraph = Window(paper(), [], []), gr.top_block()
    view, results = window.views[2], otfs_isac.result_sink(paper(), tmp_path)
    clipped = replace(traffic.report("rx1", 0.0), clipped_share=0.05)
    outbox = iter([[("reports", traffic.message(clipped))]])
    node = otfs_isac._native.message_pump(
        "node", [], ["reports"], lambda *_: [], lambda _: next(outbox, None), list
    )
    flowgraph.msg_connect(node, "reports", results, "reports")
    flowgraph.msg_connect(results, "health", view, "health")
    otfs_isac.run(flowgraph)
    view.refresh()
    assert view.qwidget().findings.text() == "rx1: clipping"


def test_without_positions_the_map_shows_each_nodes_range_tracks():
    window, _ = watched(changes={"nodes": nodes([(0, 0), (400, 0)])})
    view = window.views[0].qwidget()
    scenario, states = paper(), [[150, 237.5, 12, -5], [300, 90, 0, 0]]
    for node, (heads, truth) in enumerate(zip(view.heads, view.truths, strict=True)):
        units = [LIGHT_MPS, -scenario.waveform.wavelength_m]
        wanted = sorted((traffic.echo(scenario, states, node) * units).tolist())
        np.testing.assert_allclose(sorted(points(heads).tolist()), wanted, atol=0.4)
        np.testing.assert_allclose(sorted(points(truth).tolist()), wanted, atol=1e-3)
    assert [len(points(trail)) for _, trail, _ in view.tracks.values()] == [4] * 4


def test_the_slider_and_the_table_mean_the_same_snr_and_walls_get_no_rings():
    street = {"scene.snr_db": -5, "scene.scatterers": 6, "scene.direct_path_db": 25}
    moving = [CARS[0], {"position_m": [300, 90], "velocity_mps": [0, 25]}]
    changes = {
        "mode": "active",
        "scene": {"targets": moving, "bursts": 2},
        "waveform.frames_per_burst": 16,
        "waveform.pilot": "spread",
        "receiver.reject_static": True,
    }
    window, report = watched(changes=changes | street)
    _, echoes, health = (view.qwidget() for view in window.views)
    assert window.snr_label.text() == "SNR -5 dB"
    assert float(health.table.item(0, 1).text()) == pytest.approx(-5, abs=0.5)
    assert len(report["delay_s"]) > 5
    rates_mps = points(echoes.detections)[:, 1]
    assert len(rates_mps) == 2 and np.abs(rates_mps).min() > 2
    assert not any(item.getViewWidget().isVisible() for item in health.constellations.values())
    # From the baseline of 400 m to the way round by the far corner, and twice 60 m/s.
    ranges_m, shown_mps = echoes.plot.viewRange()
    assert ranges_m == pytest.approx([400, 400 + 400 * np.sqrt(2)], abs=10)
    assert shown_mps == pytest.approx([-120, 120])


def test_a_reference_level_is_not_called_the_snr():
    from gnuradio.otfs_isac.gui.window import Window

    scenario = paper({"scene.gains": "radar_equation", "scene.snr_db": -17})
    window = Window(scenario, [], [otfs_isac.scene_emulator(scenario, 0)])
    window.snr.setValue(-20)
    assert window.snr_label.text() == "Noise +3 dB"


def test_the_map_closes_in_on_a_small_site_and_follows_until_it_is_zoomed_by_hand():
    from gnuradio.otfs_isac import messages
    from gnuradio.otfs_isac.gui.window import Window

    window = Window(paper({"nodes": nodes([(0, 0), (30, 0), (0, 30)])}), [], [])
    view = window.views[0].qwidget()

    def right_edge_m(x_m):
        update = otfs_isac.TrackUpdate(0, [1], np.array([[x_m, 10.0, 0, 0]]), np.eye(4)[None])
        view.take("tracks", messages.tracks_message(update))
        view.draw()
        return view.plot.viewRange()[0][1]

    assert 30 < right_edge_m(20) < 60
    assert 150 < (wide_m := right_edge_m(150)) < 200
    view.plot.getViewBox().sigRangeChangedManually.emit([True, True])
    assert right_edge_m(390) == wide_m
