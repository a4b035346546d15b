"""How tracks are scored against vehicles with bodies, and against those out of view."""

import numpy as np
import pytest
from gnuradio.otfs_isac.fusion.scoring import TrackScore
from support import command, paper, rows, summary

BUS = np.array([[13, 2.6, np.pi / 2]])


def scored(updates, overrides=None):
    """Each update has the bus's state, the tracks' states, and how many nodes are blocked."""
    score = TrackScore(paper({"scene.scattering": "3gpp"} | (overrides or {})))
    for time_s, (true, tracks, blocked) in enumerate(updates):
        states = np.reshape(tracks, (-1, 4))
        names, extents = list("abc")[: len(states)], np.tile([12, 2, -4.5], (len(states), 1))
        seen = np.array([true], float), np.zeros((1, 3)), names, states
        score.add(time_s, ["bus"], *seen, BUS, extents, np.arange(3)[None] < blocked)
    return score.figures()


@pytest.mark.parametrize(
    ("offset_m", "is_matched"), [((0, 11), True), ((0, 12), False), ((6, 0), True), ((7, 0), False)]
)
def test_a_track_must_be_near_the_footprint(offset_m, is_matched):
    figures = scored([([50, 50, 0, 9], [*np.add(50, offset_m), 0, 9], 0)] * 5)
    assert (figures["missed"], figures["false"]) == ((0, 0) if is_matched else (2, 5))
    assert figures["position_rmse_m"] == (max(offset_m) if is_matched else None)


def test_sizes_and_headings_have_errors_and_no_bound_is_claimed():
    figures = scored([([50, 50, 0, 9], [[50, 51, 0, 9], [50, 54, 0, 9]], 0)] * 5)
    found = [figures[key] for key in ("length_rmse_m", "width_rmse_m", "heading_rmse_rad")]
    np.testing.assert_allclose(found, [1, 0.6, 1.5 * np.pi - 4.5])
    assert (figures["position_rmse_m"], figures["false"]) == (1, 5)
    assert figures["position_bound_m"] is None


def test_a_hidden_vehicle_may_have_a_track_or_none_and_then_settles_again():
    bus = [50, 50, 0, 9]
    figures = scored([(bus, bus, 1)] * 5 + [(bus, bus, 2), (bus, [], 3)] + [(bus, [], 0)] * 4)
    keys = "vehicle_updates", "missed", "false", "out_of_view"
    assert [figures[key] for key in keys] == [3, 1, 0, 2]
    assert figures["gospa_m"] == pytest.approx(np.sqrt(4 * 50 / 8))


@pytest.mark.parametrize(("reject_static", "missed"), [(True, 3), (False, 9)])
def test_with_reject_static_a_vehicle_counts_from_when_it_first_moves(reject_static, missed):
    stands, moves = ([50, 50, 0, 0], [], 0), ([50, 50, 0, 2], [], 0)
    figures = scored(
        [stands] * 6 + [moves] + [stands] * 5, {"receiver.reject_static": reject_static}
    )
    assert figures["missed"] == missed


def test_a_vehicle_outside_the_area_is_not_missed():
    assert scored([([-20, 50, 0, 9], [], 0)] * 6)["missed"] == 0


def test_the_truth_of_bodies_is_written_and_no_receiver_gets_it(tmp_path):
    bus = {"position_m": [90, 150], "velocity_mps": [0, -9], "body": "bus", "appear_s": 0.5}
    scene = {"scattering": "facing_sides", "targets": [bus], "bursts": 3}
    paper({"scene": scene}).save(tmp_path / "bus.toml")
    command("simulate", tmp_path / "bus.toml", "--record", "--out", tmp_path)
    last = list(rows(tmp_path / "truth.csv")[-1].items())[-3:]
    assert last == [("length_m", "13"), ("width_m", "2.6"), ("heading_rad", "-1.5707963268")]
    assert [row["blocked"] for row in rows(tmp_path / "true_paths.csv")] == ["0"] * 6
    assert summary(tmp_path)["errors"]["delay_rmse_s"] is None
    assert "facing_sides" not in (tmp_path / "recording" / "scenario.toml").read_text()
