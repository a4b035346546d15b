"""A sweep's figure: a row for each metric, with the bound where there is one."""

import itertools
from dataclasses import astuple
from pathlib import Path
from typing import Any

import numpy as np

from ..io.whole_files import save_figure
from ..scene.geometry import Floats
from .sweep import Sweep
from .table import Estimate, Table, label_text

# Each metric's caption, bound, and whether its scale is logarithmic.
_METRICS = {
    "position_rmse_m": ("Position RMSE (m)", "position_bound_m", True),
    "velocity_rmse_mps": ("Velocity RMSE (m/s)", "velocity_bound_mps", True),
    "ungated_position_rmse_m": ("Ungated position RMSE (m)", "position_bound_m", True),
    "ungated_velocity_rmse_mps": ("Ungated velocity RMSE (m/s)", "velocity_bound_mps", True),
    "range_rmse_m": ("Bistatic range RMSE (m)", None, True),
    "range_rate_rmse_mps": ("Range rate RMSE (m/s)", None, True),
    "ber": ("Bit error rate", "ber_bound", True),
    "frame_error_rate": ("Frame error rate", None, False),
    "rate_bits_per_sample": ("Rate (bit/s/Hz)", "rate_bound_bits_per_sample", False),
    "gospa_m": ("GOSPA (m)", None, True),
    "missed_share": ("Share missed", None, False),
    "false_tracks": ("False tracks per burst", None, False),
}
_NOTHING = Estimate(np.nan, np.nan, np.nan)
_LOWEST_DRAWN = 1e-6
# Of a panel's height. Student's factor is 12.7 for two trials, and such bars hide the curves.
_TALLEST_BAR = 0.25
_FOOTNOTE = "Bars: 95 % intervals. Hollow markers: too wide to draw; see the CSV, or add trials."

_Lines = dict[str, list[dict[str, Estimate]]]
"""A panel's points, by the name of their line."""


def _plain(label: Any) -> str:
    return label_text(label).replace("$", r"\$")


def _series(points: list[dict[str, Estimate]], key: str, floor: float) -> Floats:
    """[value, low and high; point], with NaN for the points that cannot be drawn."""
    found = np.array([astuple(at.get(key, _NOTHING)) for at in points])
    return np.where(found[:, :1] > floor, found, np.nan).T


def _draw_row(row: Any, metric: str, places: list[float], panels: list[_Lines]) -> None:
    """One metric's panels, on one scale that fits the curves, whatever their intervals."""
    caption, bound, is_logarithmic = _METRICS[metric]
    floor = _LOWEST_DRAWN if is_logarithmic else -1
    curves = []
    for axes, lines in zip(row, panels, strict=True):
        for index, (name, points) in enumerate(lines.items()):
            found = _series(points, metric, floor)
            style = {"color": f"C{index}", "marker": "osD^vP*X"[index % 8], "markersize": 4.5}
            curves.append((*axes.plot(places, found[0], label=name, **style), found))
        if bound is not None:
            least = np.fmin.reduce([_series(one, bound, floor)[0] for one in lines.values()])
            if np.isfinite(least).any():
                axes.plot(places, least, "k--", linewidth=1, label="bound")
        axes.grid(alpha=0.3)
    row[0].set_ylabel(caption, fontsize=9)
    values = np.concatenate([line.get_ydata() for axes in row for line in axes.lines])
    if not len(values := values[np.isfinite(values)]):
        return
    if is_logarithmic:
        row[0].set(yscale="log", ylim=(values.min() / 2, values.max() * 2))
    else:
        row[0].set_ylim(np.array([-0.05, 1.2]) * max(values.max(), 0.01))
    for line, found in curves:
        _draw_intervals(line, *found)


def _draw_intervals(line: Any, value: Floats, low: Floats, high: Floats) -> None:
    """A bar for each narrow interval. A wide or unknown one only leaves its marker hollow."""
    axes, places, colour = line.axes, np.asarray(line.get_xdata()), line.get_color()
    scale = axes.yaxis.get_transform().transform
    is_narrow = scale(high) - scale(low) <= _TALLEST_BAR * np.ptp(scale(axes.get_ylim()))
    bars = np.abs(np.array([low, high]) - value)[:, is_narrow]
    style = {"color": colour, "elinewidth": 0.8, "capsize": 2, "alpha": 0.6, "zorder": 1}
    axes.errorbar(places[is_narrow], value[is_narrow], bars, fmt="none", **style)
    hollow = {"marker": line.get_marker(), "markersize": line.get_markersize(), "mfc": "white"}
    axes.plot(places[~is_narrow], value[~is_narrow], linestyle="", color=colour, **hollow)


def draw_sweep(sweep: Sweep, table: Table, path: Path) -> None:
    """Writes the figure of a sweep's table as a PNG file."""
    from matplotlib.figure import Figure

    labels = [[label for label, _ in axis.options] for axis in sweep.axes]
    metrics = sweep.plotted or [
        key for key in _METRICS if "ungated" not in key and any(key in one for _, one in table)
    ]
    names = [_plain(label) for label in labels[1]] if len(labels) > 1 else ["estimate"]
    panels = list(itertools.product(*labels[2:]))
    points = np.array([one for _, one in table]).reshape(len(labels[0]), len(names), len(panels))
    is_numeric = all(type(label) in (int, float) for label in labels[0])
    places = labels[0] if is_numeric else list(range(len(labels[0])))
    figure = Figure(
        figsize=(2.6 + 3.1 * max(len(panels), 1.5), 0.8 + 2.1 * max(len(metrics), 1.6)),
        dpi=90,
        layout="constrained",
    )
    grid = figure.subplots(len(metrics), len(panels), sharex=True, sharey="row", squeeze=False)
    lines = [dict(zip(names, panel.tolist(), strict=True)) for panel in points.T]
    for row, metric in zip(grid, metrics, strict=True):
        _draw_row(row, metric, places, lines)
    for top, bottom, panel in zip(grid[0], grid[-1], panels, strict=True):
        parts = (
            f"{axis.caption}: {_plain(label)}"
            for axis, label in zip(sweep.axes[2:], panel, strict=True)
        )
        top.set_title(", ".join(parts), fontsize=10)
        bottom.set_xlabel(sweep.axes[0].caption)
        if not is_numeric or len(places) <= 10:
            bottom.set_xticks(places, [_plain(label) for label in labels[0]])
    title = sweep.axes[1].caption if len(labels) > 1 else None
    grid[0, -1].legend(
        title=title, loc="upper left", bbox_to_anchor=(1.02, 1), frameon=False, fontsize=9
    )
    figure.suptitle(f"{_plain(sweep.title)} ({sweep.trials} trials)")
    figure.supxlabel(_FOOTNOTE, fontsize=8, color="dimgray")
    save_figure(figure, path)
