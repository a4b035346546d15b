"""A sweep's figure: a row for each metric, with the bound where there is one."""

import itertools
from pathlib import Path
from typing import Any

import numpy as np

from ..io.whole_files import save_figure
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


def _plain(label: Any) -> str:
    return label_text(label).replace("$", r"\$")


def _draw_panel(
    axes: Any, metric: str, places: list[float], lines: dict[str, list[dict[str, Estimate]]]
) -> None:
    _, bound, is_logarithmic = _METRICS[metric]
    floor = _LOWEST_DRAWN if is_logarithmic else -1

    def series(points: list[dict[str, Estimate]], key: str) -> Any:
        found = np.array(
            [[one.value, one.low, one.high] for one in (at.get(key, _NOTHING) for at in points)]
        )
        return np.where(found[:, :1] > floor, found, np.nan).T

    bands = []
    for index, (name, points) in enumerate(lines.items()):
        value, low, high = series(points, metric)
        style = {"color": f"C{index}", "marker": "osD^vP*X"[index % 8], "markersize": 4}
        axes.plot(places, value, label=name, **style)
        bands.append((np.maximum(low, floor), high, style["color"]))
    if bound is not None:
        least = np.fmin.reduce([series(points, bound)[0] for points in lines.values()])
        axes.plot(places, least, "k--", linewidth=1, label="bound")
    if is_logarithmic and any(np.isfinite(line.get_ydata()).any() for line in axes.lines):
        axes.set_yscale("log")
    axes.grid(alpha=0.3)
    for low, high, colour in bands:
        known = np.isfinite(low + high)
        axes.vlines(np.array(places)[known], low[known], high[known], color=colour, alpha=0.4)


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
        figsize=(2.6 + 3.1 * max(len(panels), 1.5), 0.6 + 2.1 * len(metrics)),
        dpi=90,
        layout="constrained",
    )
    grid = figure.subplots(len(metrics), len(panels), sharex=True, sharey="row", squeeze=False)
    for row, metric in zip(grid, metrics, strict=True):
        for column, axes in enumerate(row):
            _draw_panel(
                axes, metric, places, dict(zip(names, points[:, :, column].T.tolist(), strict=True))
            )
        _fit_to_lines(row)
        row[0].set_ylabel(_METRICS[metric][0], fontsize=9)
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
    figure.suptitle(f"{_plain(sweep.title)} ({sweep.trials} trials, 95 % intervals)")
    save_figure(figure, path)


def _fit_to_lines(row: Any) -> None:
    """Scales a row to its values, which a wide interval would otherwise flatten."""
    values = np.concatenate([line.get_ydata() for axes in row for line in axes.lines])
    if len(values := values[np.isfinite(values)]):
        is_logarithmic, top = row[0].get_yscale() == "log", max(values.max(), 0.01)
        row[0].set_ylim(
            (values.min() / 2, values.max() * 2) if is_logarithmic else (-0.05 * top, 1.2 * top)
        )
