"""The bounds of a deployment and of the proposed one, as heat maps."""

from pathlib import Path
from typing import Any

import numpy as np

from ..deployment.bounds import area_grid, bound_maps, shown_bounds
from ..scenario import Scenario
from ..scene.geometry import node_positions
from .picture import node_labels
from .whole_files import save_figure

BOUND_NAMES = {
    "position_m": ("position", "m"),
    "velocity_mps": ("velocity", "m/s"),
    "range_m": ("bistatic range", "m"),
    "range_rate_mps": ("range rate", "m/s"),
}


def _draw_nodes(axes: Any, scenario: Scenario) -> None:
    from matplotlib.patheffects import withStroke

    nodes_m, halo = node_positions(scenario), [withStroke(linewidth=2.5, foreground="white")]
    axes.plot(*nodes_m[0], "k*", markersize=14, label="anchor", zorder=5)
    if len(nodes_m) > 1:
        axes.plot(*nodes_m[1:].T, "k^", markersize=9, label="receivers", zorder=5)
    for place_m, text in node_labels(scenario).items():
        place = {"xytext": (6, 6), "textcoords": "offset points", "va": "bottom", "zorder": 6}
        axes.annotate(text, place_m, fontsize=9, path_effects=halo, **place)
    axes.set(xlabel="x (m)", ylabel="y (m)")


def draw_plan(layouts: dict[str, Scenario], path: Path) -> None:
    """Writes a PNG file with a column for each titled layout, of the bounds that the last has."""
    from matplotlib.colors import LogNorm
    from matplotlib.figure import Figure
    from matplotlib.ticker import LogLocator, NullFormatter

    figure = Figure(figsize=(10.5, 9), dpi=100, layout="constrained")
    maps = [bound_maps(scenario, area_grid(scenario, 100)) for scenario in layouts.values()]
    for row, key in zip(figure.subplots(2, len(layouts)), shown_bounds(maps[-1]), strict=True):
        label = "{} bound ({})".format(*BOUND_NAMES[key]).capitalize()
        values = [one.get(key, one["range_m"] * np.nan) for one in maps]
        low, high = np.nanpercentile(values, [0.5, 99])
        colours = LogNorm(low, np.clip(high, 1.5 * low, 1000 * low))
        for axes, (title, scenario), value in zip(row, layouts.items(), values, strict=True):
            extent = np.array(scenario.area_m)[[0, 2, 1, 3]]
            image = axes.imshow(value, origin="lower", extent=extent, norm=colours, cmap="YlOrRd")
            plan = scenario.plan
            if plan.polygon_m:
                axes.fill(
                    *np.transpose(plan.polygon_m),
                    fill=False,
                    color="C0",
                    linestyle="--",
                    label="site",
                )
            if plan.sites_m:
                axes.plot(*np.transpose(plan.sites_m), ".", color="C0", label="allowed places")
            if plan.road_m:
                axes.plot(*np.transpose(plan.road_m), color="0.3", linewidth=3, label="road")
            axes.use_sticky_edges = False
            _draw_nodes(axes, scenario)
            axes.margins(0.12)
            axes.set_title(title)
        ticks = LogLocator(
            subs=(1, 2, 5) if colours.vmax > 6 * low else (1, 1.2, 1.5, 2, 3, 4, 5, 6, 8)
        )
        bar = figure.colorbar(image, ax=row, label=label, ticks=ticks, format="%g", extend="max")
        bar.ax.yaxis.set_minor_formatter(NullFormatter())
    row[0].legend(loc="upper left", bbox_to_anchor=(0, -0.13), ncol=4, frameon=False)
    save_figure(figure, path)
