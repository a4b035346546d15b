"""The map of a run: nodes, tracks with their vehicles' outlines, and the truth where known."""

from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..scenario import Scenario
from ..scene.geometry import Floats, node_positions
from .tables import TRACKS, TRUTH, CsvTable

if TYPE_CHECKING:
    from .map_canvas import MapCanvas

PICTURE_FILE = "tracks.png"
EXTENT = ("length_m", "width_m", "heading_rad")
COLOURS = ("#1f77b4", "#ff7f0e", "#2ca02c", "#d62728", "#9467bd", "#8c564b", "#e377c2", "#17becf")

# These keep the picture of a long run legible, and quick to draw.
MAX_DRAWN_UPDATES = 2000
_MAX_LABELLED_TRACKS = 40
_OUTLINE_SPACING = 3.0  # vehicle lengths from one outline of a track to the next

TRUTH_GREY, _AREA_GREY, _WALL_BROWN = "#c7c7c7", "#f5f5f5", "#8a7968"
# A footprint of unit length and width, headed along x. Its front corners are cut, to show that.
_FOOTPRINT = np.array([[-1, -1], [0.7, -1], [1, -0.5], [1, 0.5], [0.7, 1], [-1, 1], [-1, -1]]) / 2


def colour(index: int) -> str:
    """That of a track or a node, here and in the live views."""
    return COLOURS[index % len(COLOURS)]


def outline(position_m: Floats, extent: Floats) -> Floats:
    """The closed outline [corner, 2] of a vehicle with this middle and (length, width, heading)."""
    cosine, sine = np.cos(extent[2]), np.sin(extent[2])
    return position_m + (_FOOTPRINT * extent[:2]) @ [[cosine, sine], [-sine, cosine]]


@dataclass(frozen=True)
class _Trail:
    """One track or true vehicle over time."""

    times_s: Floats
    positions_m: Floats  # [time, 2]
    extents: Floats  # [time, 3], not a number where the table has none

    @property
    def has_body(self) -> bool:
        return bool(self.extents[-1, 0] > 0)

    def outline(self, index: int) -> Floats:
        return outline(self.positions_m[index], self.extents[index])

    def spaced(self) -> list[int]:
        """Indices at which outlines do not overlap, from the last one back."""
        chosen = [len(self.times_s) - 1]
        for index in reversed(range(len(self.times_s))):
            gap_m = np.hypot(*(self.positions_m[index] - self.positions_m[chosen[-1]]))
            if gap_m > _OUTLINE_SPACING * self.extents[-1, 0]:
                chosen.append(index)
        return chosen


def _trails(folder: Path, table: CsvTable, every: int) -> dict[str, _Trail]:
    cells = defaultdict(list)
    for index, (time_s, rows) in enumerate(table.updates(folder)):
        for row in rows if index % every == 0 else ():
            values = (float(row.get(key) or "nan") for key in ("x_m", "y_m", *EXTENT))
            cells[row[table.columns[0]]].append([time_s, *values])
    arrays = {name: np.array(rows) for name, rows in cells.items()}
    return {name: _Trail(one[:, 0], one[:, 1:3], one[:, 3:]) for name, one in arrays.items()}


def node_labels(scenario: Scenario) -> dict[tuple[float, ...], str]:
    """For each place on the map, the names of the nodes there and any heights."""
    names = defaultdict(list)
    for node in scenario.nodes:
        height = "".join(f"\n{height_m:.3g} m up" for height_m in node.position_m[2:])
        names[node.position_m[:2]].append(node.name + height)
    return {place_m: ", ".join(there) for place_m, there in names.items()}


def _draw_nodes(canvas: "MapCanvas", scenario: Scenario, busy_m: Floats) -> None:
    nodes_m = node_positions(scenario)
    canvas.marks(nodes_m[:1], "star", 14, "black")
    canvas.key("anchor", "star", "black")
    if len(nodes_m) > 1:
        canvas.marks(nodes_m[1:], "triangle", 8, "black")
        canvas.key("receivers", "triangle", "black")
    for place_m, text in node_labels(scenario).items():
        canvas.label(text, np.array(place_m), busy_m)


def _draw_truth(canvas: "MapCanvas", vehicles: list[_Trail], tracks: list[_Trail]) -> None:
    """A vehicle is drawn at its end, and wherever a track's outline is there to compare with."""
    shown = [
        (track.times_s[index], track.positions_m[index])
        for track in tracks
        if track.has_body
        for index in track.spaced()
    ]
    for vehicle in vehicles:
        canvas.key("truth", "box", TRUTH_GREY)
        if not vehicle.has_body:
            canvas.line(vehicle.positions_m, TRUTH_GREY, 9)
            canvas.marks(vehicle.positions_m[[0, -1]], "dot", 4.5, TRUTH_GREY)
            continue
        canvas.line(vehicle.positions_m, TRUTH_GREY, 3)
        canvas.fill(vehicle.outline(-1), TRUTH_GREY)
        index_at = {time_s: index for index, time_s in enumerate(vehicle.times_s)}
        for time_s, position_m in shown:
            if (index := index_at.get(time_s)) is not None and (
                np.hypot(*(vehicle.positions_m[index] - position_m)) < vehicle.extents[index, 0] / 2
            ):
                canvas.fill(vehicle.outline(index), TRUTH_GREY)


def _draw_track(canvas: "MapCanvas", track: _Trail, colour: str) -> None:
    canvas.key("tracks", "line", colour)
    canvas.line(track.positions_m, colour, 2)
    if not track.has_body:
        canvas.marks(track.positions_m, "dot", 2.5, colour)
        canvas.marks(track.positions_m[-1:], "dot", 6, colour)
        return
    last, *earlier = track.spaced()
    for index in earlier:
        canvas.line(track.outline(index), colour + "c0", 1.5)
    canvas.fill(track.outline(last), colour + "70")
    canvas.line(track.outline(last), colour, 2.5)


def draw_map(scenario: Scenario, folder: Path, updates: int, with_truth: bool, title: str) -> None:
    """Draws tracks.png from the tables in a result folder, which hold so many updates."""
    from .map_canvas import MapCanvas  # so that only a run that draws loads Pillow

    every = 1 + updates // MAX_DRAWN_UPDATES
    tracks = _trails(folder, TRACKS, every)
    vehicles = list(_trails(folder, TRUTH, every).values()) if with_truth else []
    walls_m = [np.array(wall.corners_m) for wall in scenario.scene.walls if with_truth]
    area_m = np.reshape(scenario.area_m, (2, 2))
    busy_m = np.concatenate([np.empty((0, 2)), *(one.positions_m for one in tracks.values())])
    shown_m = [node_positions(scenario), busy_m, *walls_m, *(one.positions_m for one in vehicles)]
    # A vehicle's outline is small, so the view then closes in on the nodes and the traffic.
    bodies_m = [track.outline(-1) for track in tracks.values() if track.has_body]
    canvas = MapCanvas(np.concatenate(shown_m + (bodies_m or [area_m])))
    canvas.rectangle(area_m, _AREA_GREY)
    _draw_truth(canvas, vehicles, list(tracks.values()))
    for name, track in tracks.items():
        _draw_track(canvas, track, colour(int(name)))
    for corners_m in walls_m:
        canvas.line(corners_m, _WALL_BROWN, 5)
        canvas.key("walls", "line", _WALL_BROWN)
    _draw_nodes(canvas, scenario, busy_m)
    for name, track in tracks.items() if len(tracks) <= _MAX_LABELLED_TRACKS else ():
        canvas.label(name, track.positions_m[-1], busy_m, colour(int(name)), is_bold=True)
    canvas.save(folder / PICTURE_FILE, title)
