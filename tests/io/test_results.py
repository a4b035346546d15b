"""The result folder, written from messages alone."""

import numpy as np
import pytest
from gnuradio import otfs_isac
from gnuradio.otfs_isac import messages
from gnuradio.otfs_isac.io.results import ResultWriter
from support import paper, rows

BUS = otfs_isac.TrackUpdate(
    0.5,
    [3],
    np.array([[20.0, 30, 0, 9]]),
    np.eye(4)[None],
    np.array([[12, 2.5, 1.5]]),
    np.array([[0, 0.1], [0.4, 0.2], [-0.3, 0.2]]),
    [np.array([1, 0.25]), None, np.empty(0)],
)


def test_a_tracks_message_carries_the_whole_update():
    with messages.reading(messages.tracks_message(BUS), "tracks") as fields:
        np.testing.assert_equal(vars(messages.tracks_of(fields)), vars(BUS))


@pytest.mark.parametrize(
    ("targets", "last"),
    [
        ("extended", {"length_m": "12", "width_m": "2.5", "heading_rad": "1.5"}),
        ("points", {"y_std_m": "1", "vx_std_mps": "1", "vy_std_mps": "1"}),
    ],
)
def test_only_extended_targets_have_extents_in_the_table(tmp_path, targets, last):
    writer = ResultWriter(paper({"tracker.targets": targets}), tmp_path, overwrite=False)
    writer.add_tracks(BUS)
    writer.close(complete=True)
    (row,) = rows(tmp_path / "tracks.csv")
    assert list(row.items())[-3:] == list(last.items())
