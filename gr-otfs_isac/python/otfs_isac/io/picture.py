"""The map of a run: nodes, tracks, and the truth where it is known."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from ..scenario import Scenario
from ..scene.geometry import Floats, node_positions
from .tables import TRACKS, TRUTH, CsvTable, numbers
from .whole_files import save_figure

PICTURE_FILE = "tracks.png"
_MAX_DRAWN_UPDATES = 2000
_MAX_LABELLED_TRACKS = 40


def _lines(folder: Path, table: CsvTable, every: int) -> dict[str, Floats]:
    points = defaultdict(list)
    for index, (_, rows) in enumerate(table.updates(folder)):
        if index % every == 0:
            for row, position in zip(rows, numbers(rows, "x_m", "y_m"), strict=True):
                points[row[table.columns[0]]].append(position)
    return {name: np.array(line) for name, line in points.items()}


def _label(axes: Any, text: str, at: Floats, **style: Any) -> None:
    axes.annotate(text, at, xytext=(7, 7), textcoords="offset points", fontsize=9, **style)


def draw_nodes(axes: Any, scenario: Scenario) -> None:
    nodes_m = node_positions(scenario)
    axes.plot(*nodes_m[0], "k*", markersize=14, label="anchor")
    axes.plot(*nodes_m[1:].T, "k^", markersize=9, label="receivers")
    for position_m in np.unique(nodes_m, axis=0):
        there = (node.name for node in scenario.nodes if node.position_m == tuple(position_m))
        _label(axes, ", ".join(there), position_m)
    axes.set(xlabel="x (m)", ylabel="y (m)")


def draw_map(scenario: Scenario, folder: Path, updates: int, with_truth: bool, title: str) -> None:
    # Imported here because it takes longer than all the rest of the module.
    from matplotlib.figure import Figure
    from matplotlib.patches import Rectangle

    every = 1 + updates // _MAX_DRAWN_UPDATES
    figure = Figure(figsize=(6.4, 6.6), dpi=110, layout="constrained")
    axes = figure.add_subplot()
    x_min, y_min, x_max, y_max = scenario.area_m
    axes.add_patch(Rectangle((x_min, y_min), x_max - x_min, y_max - y_min, color="0.96", zorder=0))
    for index, line in enumerate(_lines(folder, TRUTH, every).values() if with_truth else ()):
        axes.plot(*line.T, color="0.75", linewidth=5, label=None if index else "truth")
    tracks = _lines(folder, TRACKS, every)
    for index, (name, line) in enumerate(tracks.items()):
        (drawn,) = axes.plot(
            *line.T, ".-", linewidth=1, markersize=4, label=None if index else "tracks"
        )
        axes.plot(*line[-1], "o", color=drawn.get_color())
        if len(tracks) <= _MAX_LABELLED_TRACKS:
            _label(axes, name, line[-1], color=drawn.get_color())
    draw_nodes(axes, scenario)
    axes.set_aspect("equal", adjustable="datalim")
    axes.margins(0.09)
    axes.set_title(title, fontsize=11)
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.08), ncol=4, frameon=False)
    save_figure(figure, folder / PICTURE_FILE)
