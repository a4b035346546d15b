"""The map of a run: nodes, tracks with their vehicles' outlines, and the truth where known."""

from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..scenario import Scenario
from ..scene.geometry import Floats, node_positions
from .tables import TRACKS, TRUTH, CsvTable
from .whole_files import save_figure

PICTURE_FILE = "tracks.png"
EXTENT = ("length_m", "width_m", "heading_rad")
COLOURS = ("#1f77b4", "#ff7f0e", "#2ca02c", "#d62728", "#9467bd", "#8c564b", "#e377c2", "#17becf")

# These keep the picture of a long run legible, and quick to draw.
MAX_DRAWN_UPDATES = 2000
_MAX_LABELLED_TRACKS = 40
_OUTLINE_SPACING = 3.0  # vehicle lengths from one outline of a track to the next
_LABEL_REACH = 0.04  # of the map's size: about where a label's middle lies

_MAP_INCHES = 6.2  # its width
_MARGINS_INCHES = 0.85, 0.15, 0.9, 0.35  # left, right, bottom and top
_CORNERS = np.array([[1, 1], [-1, 1], [1, -1], [-1, -1]])
TRUTH_GREY = "0.78"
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


def _label(axes: Any, text: str, at: Floats, busy_m: Floats, **style: Any) -> None:
    """Writes beside a point, at the corner that is farthest from the busy places [place, 2]."""
    from matplotlib.patheffects import withStroke

    halo = [withStroke(linewidth=2.5, foreground="white")]
    tried_m = at + _CORNERS * _LABEL_REACH * max(axes.dataLim.size)
    room_m = np.linalg.norm(tried_m[:, None] - busy_m, axis=2).min(axis=1, initial=np.inf)
    right, up = corner = _CORNERS[room_m.argmax()]
    place = {
        "xytext": 6 * corner,
        "textcoords": "offset points",
        "ha": "left" if right > 0 else "right",
        "va": "bottom" if up > 0 else "top",
        "zorder": 6,
    }
    axes.annotate(text, at, fontsize=9, path_effects=halo, **place, **style)


def draw_nodes(axes: Any, scenario: Scenario, busy_m: Floats = np.empty((0, 2))) -> None:
    """Marks and names the nodes on Matplotlib axes, each with its height if it has one."""
    nodes_m = node_positions(scenario)
    axes.plot(*nodes_m[0], "k*", markersize=14, label="anchor", zorder=5)
    if len(nodes_m) > 1:
        axes.plot(*nodes_m[1:].T, "k^", markersize=9, label="receivers", zorder=5)
    names = defaultdict(list)
    for node in scenario.nodes:
        height = "".join(f"\n{height_m:.3g} m up" for height_m in node.position_m[2:])
        names[node.position_m[:2]].append(node.name + height)
    for position_m, there in names.items():
        _label(axes, ", ".join(there), np.array(position_m), busy_m)
    axes.set(xlabel="x (m)", ylabel="y (m)")


def _draw_truth(axes: Any, vehicles: list[_Trail], tracks: list[_Trail]) -> None:
    """A vehicle is drawn at its end, and wherever a track's outline is there to compare with."""
    shown = [
        (track.times_s[index], track.positions_m[index])
        for track in tracks
        if track.has_body
        for index in track.spaced()
    ]
    for number, vehicle in enumerate(vehicles):
        label = None if number else "truth"
        if not vehicle.has_body:
            axes.plot(*vehicle.positions_m.T, color=TRUTH_GREY, linewidth=5, label=label, zorder=1)
            continue
        axes.plot(*vehicle.positions_m.T, color=TRUTH_GREY, linewidth=2, zorder=1)
        axes.fill(*vehicle.outline(-1).T, color=TRUTH_GREY, linewidth=0, label=label, zorder=1)
        index_at = {time_s: index for index, time_s in enumerate(vehicle.times_s)}
        for time_s, position_m in shown:
            if (index := index_at.get(time_s)) is not None and (
                np.hypot(*(vehicle.positions_m[index] - position_m)) < vehicle.extents[index, 0] / 2
            ):
                axes.fill(*vehicle.outline(index).T, color=TRUTH_GREY, linewidth=0, zorder=1)


def _draw_track(axes: Any, track: _Trail, colour: str, label: str | None) -> None:
    if not track.has_body:
        axes.plot(*track.positions_m.T, ".-", color=colour, linewidth=1, markersize=4, label=label)
        axes.plot(*track.positions_m[-1], "o", color=colour)
        return
    axes.plot(*track.positions_m.T, color=colour, linewidth=1)
    last, *earlier = track.spaced()
    for index in earlier:
        axes.plot(*track.outline(index).T, color=colour, linewidth=0.9, alpha=0.75)
    style = {"facecolor": colour + "70", "edgecolor": colour, "linewidth": 1.5, "zorder": 4}
    axes.fill(*track.outline(last).T, label=label, **style)


def _lay_out(figure: Any, axes: Any, shape: float) -> None:
    """Sizes the map, whose height is `shape` times its width, inside fixed margins.

    Matplotlib's own layout would draw everything twice and measure each text many times.
    """
    left, right, bottom, top = _MARGINS_INCHES
    map_width, map_height = _MAP_INCHES, _MAP_INCHES * shape
    width, height = left + map_width + right, bottom + map_height + top
    figure.set_size_inches(width, height)
    axes.set_position([left / width, bottom / height, map_width / width, map_height / height])
    axes.xaxis.set_label_coords(0.5, -0.3 / map_height)
    axes.yaxis.set_label_coords(-(left - 0.2) / map_width, 0.5)


def draw_map(scenario: Scenario, folder: Path, updates: int, with_truth: bool, title: str) -> None:
    """Draws tracks.png from the tables in a result folder, which hold so many updates."""
    # Imported here because it takes longer than all the rest of the module.
    from matplotlib.figure import Figure
    from matplotlib.patches import Rectangle

    every = 1 + updates // MAX_DRAWN_UPDATES
    tracks = _trails(folder, TRACKS, every)
    vehicles = list(_trails(folder, TRUTH, every).values()) if with_truth else []
    figure = Figure(dpi=130)
    axes = figure.add_subplot()
    _draw_truth(axes, vehicles, list(tracks.values()))
    for number, (name, track) in enumerate(tracks.items()):
        _draw_track(axes, track, colour(int(name)), None if number else "tracks")
    for number, wall in enumerate(scenario.scene.walls if with_truth else ()):
        label = None if number else "walls"
        axes.plot(*np.transpose(wall.corners_m), color="#8a7968", linewidth=3, label=label)
    busy_m = np.concatenate([np.empty((0, 2)), *(one.positions_m for one in tracks.values())])
    draw_nodes(axes, scenario, busy_m)
    for name, track in tracks.items() if len(tracks) <= _MAX_LABELLED_TRACKS else ():
        style = {"color": colour(int(name)), "fontweight": "bold"}
        _label(axes, name, track.positions_m[-1], busy_m, **style)
    low_m, high_m = np.reshape(scenario.area_m, (2, 2))
    area = Rectangle(low_m, *(high_m - low_m), color="0.96", zorder=0)
    # A vehicle's outline is small, so the view then closes in on the nodes and the traffic.
    has_bodies = any(track.has_body for track in tracks.values())
    (axes.add_artist if has_bodies else axes.add_patch)(area)
    axes.margins(0.09)
    axes.set_aspect("equal", adjustable="datalim")
    shape = np.clip(axes.dataLim.height / max(axes.dataLim.width, 1e-9), 0.4, 1.1)
    _lay_out(figure, axes, shape)
    axes.spines[["top", "right"]].set_visible(False)
    axes.set_title(title, fontsize=11, y=1)
    figure.legend(loc="lower center", ncol=5, frameon=False)
    save_figure(figure, folder / PICTURE_FILE)
