"""Scores a result folder's tables against the truth that lies beside them."""

from pathlib import Path

import numpy as np

from ..fusion.range_scoring import RangeScore
from ..fusion.range_tracker import RangeTracks
from ..fusion.scoring import PathScore, TrackScore
from ..scenario import Scenario
from ..scenario.site import gives_positions
from ..scene.geometry import Floats
from ..scene.world import Truth
from .picture import EXTENT
from .tables import (
    PATHS,
    RANGE_STATE,
    RANGE_TRACKS,
    STATE,
    TRACKS,
    TRUE_PATHS,
    TRUTH,
    Row,
    numbers,
    side_by_side,
)


def _extents(rows: list[Row]) -> Floats | None:
    return numbers(rows, *EXTENT) if rows and EXTENT[0] in rows[0] else None


def _truth(nodes: int, time_s: float, vehicles: list[Row], echoes: list[Row]) -> Truth:
    delays_s, dopplers_hz, snrs_db = (
        numbers(echoes, "delay_s", "doppler_hz", "snr_db").reshape(nodes, -1, 3).T
    )
    blocked = np.array([row.get("blocked") == "1" for row in echoes], bool).reshape(nodes, -1).T
    names, states = [row["target"] for row in vehicles], numbers(vehicles, *STATE)
    return Truth(time_s, names, states, delays_s, dopplers_hz, snrs_db, _extents(vehicles), blocked)


def _range_tracks(scenario: Scenario, time_s: float, rows: list[Row]) -> RangeTracks:
    nodes = np.array([scenario.node_index(row["node"]) for row in rows], np.intp)
    covariances = numbers(rows, *RANGE_TRACKS.columns[-2:])[..., None] ** 2 * np.eye(2)
    tracks = [int(row["track"]) for row in rows]
    return RangeTracks(time_s, tracks, nodes, numbers(rows, *RANGE_STATE), covariances)


def errors_in(scenario: Scenario, folder: Path) -> dict[str, float | None]:
    """The "errors" of the summary. It reads one update at a time, however long the run."""
    has_positions, path_score = gives_positions(scenario), PathScore(scenario)
    score = TrackScore(scenario) if has_positions else RangeScore(scenario)
    for time_s, (vehicles, echoes, tracks, paths) in side_by_side(
        folder, TRUTH, TRUE_PATHS, TRACKS if has_positions else RANGE_TRACKS, PATHS
    ):
        truth = _truth(len(scenario.nodes), time_s, vehicles, echoes)
        if isinstance(score, RangeScore):
            score.add(truth, _range_tracks(scenario, time_s, tracks))
        else:
            names, states = [row["track"] for row in tracks], numbers(tracks, *STATE)
            points = time_s, truth.targets, truth.states, truth.snrs_db, names, states
            score.add(*points, truth.extents, _extents(tracks), truth.blocked)
        for index, node in enumerate(scenario.nodes):
            found = numbers(
                [row for row in paths if row["node"] == node.name], "delay_s", "doppler_hz"
            )
            true = np.c_[truth.delays_s[:, index], truth.dopplers_hz[:, index]]
            path_score.add(index, true, truth.snrs_db[:, index], found)
    return score.figures() | path_score.figures()
