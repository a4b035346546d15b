"""The picture of a run that gives no positions: each node's ranges and range rates over time."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from ..scenario import Scenario
from ..scene.geometry import Floats, path_units
from .picture import MAX_DRAWN_UPDATES, PICTURE_FILE, TRUTH_GREY, colour
from .tables import PATHS, RANGE_STATE, RANGE_TRACKS, TRUE_PATHS, CsvTable
from .whole_files import save_figure

AXIS_LABELS = "Bistatic range (m)", "Range rate (m/s)"
_SHIFTS = "delay_s", "doppler_hz"


def _curves(
    folder: Path, table: CsvTable, name: str, columns: tuple[str, str], every: int
) -> dict[tuple[str, str], Floats]:
    """Rows of (time, the two columns), for each node and each value of the column `name`."""
    cells = defaultdict(list)
    for index, (time_s, rows) in enumerate(table.updates(folder)):
        for row in rows if index % every == 0 else ():
            cells[row["node"], row[name]].append([time_s, *(float(row[key]) for key in columns)])
    return {key: np.array(rows) for key, rows in cells.items()}


def draw_ranges(
    scenario: Scenario, folder: Path, updates: int, with_truth: bool, title: str
) -> None:
    """Draws tracks.png from the tables in a result folder, which hold so many updates."""
    from matplotlib.figure import Figure  # slow to import

    every, units = 1 + updates // MAX_DRAWN_UPDATES, np.r_[1, path_units(scenario.waveform)]
    paths = _curves(folder, PATHS, "node", _SHIFTS, every)
    truth = _curves(folder, TRUE_PATHS, "target", _SHIFTS, every) if with_truth else {}
    curves: list[tuple[str, Floats, dict[str, Any]]] = [
        *(
            (node, rows * units, {"label": "truth", "color": TRUTH_GREY, "linewidth": 5})
            for (node, _), rows in truth.items()
        ),
        *(
            (node, rows * units, {"label": "paths", "color": "0.3", "ls": "", "marker": "."})
            for (node, _), rows in paths.items()
        ),
        *(
            (node, rows, {"label": "tracks", "color": colour(int(track)), "linewidth": 1.8})
            for (node, track), rows in _curves(
                folder, RANGE_TRACKS, "track", RANGE_STATE, every
            ).items()
        ),
    ]
    start_s = min((rows[0, 0] for _, rows, _ in curves), default=0.0)
    figure = Figure(figsize=(3.6 + 3.6 * len(scenario.nodes), 6.4), dpi=130, layout="constrained")
    grid = figure.subplots(2, len(scenario.nodes), sharex=True, squeeze=False)
    keys: dict[str, Any] = {}
    for node, rows, style in curves:
        for axes, values in zip(grid[:, scenario.node_index(node)], rows.T[1:], strict=True):
            (line,) = axes.plot(rows[:, 0] - start_s, values, markersize=2, **style)
            keys.setdefault(style["label"], line)
    for (above, below), one in zip(grid.T, scenario.nodes, strict=True):
        above.set_title(one.name, fontsize=10)
        below.set_xlabel(f"Time (s) after {start_s:.3f} s" if start_s else "Time (s)")
    for row, label in zip(grid, AXIS_LABELS, strict=True):
        row[0].set_ylabel(label)
        for axes in row:
            axes.spines[["top", "right"]].set_visible(False)
    figure.suptitle(title, fontsize=11)
    figure.legend(keys.values(), keys.keys(), loc="lower center", ncol=3, frameon=False)
    figure.get_layout_engine().set(rect=(0, 0.05, 1, 0.95))
    save_figure(figure, folder / PICTURE_FILE)
