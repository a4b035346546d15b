"""Writes report.html: the summary as tables, the history as JSON, and plotly.js to draw it.

page.html is the frame, and page.js makes the plots. Every text of the run passes `html.escape` or
`_json` on its way in.
"""

import html
import importlib.util
import json
import string
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from ...errors import NOTE, logger
from ...scenario import Scenario
from ...scenario.site import gives_positions
from ...scene.geometry import path_units, site_limits
from ..picture import COLOURS
from ..whole_files import replace_whole
from .history import History

REPORT_FILE = "report.html"
_HERE = Path(__file__).parent
_DEBIAN_BUNDLE = Path("/usr/share/python3-plotly/plotly.js")
_NO_PLOTLY = f"{REPORT_FILE} has no plots, since the Python package plotly is not installed"

# Each figure's heading, and the factor to that unit.
_NODE_FIGURES = {
    "reports": ("Reports", 1),
    "skipped": ("Skipped bursts", 1),
    "paths": ("Paths", 1),
    "received_power_db": ("Level (dB)", 1),
    "noise_power_db": ("Noise floor (dB)", 1),
    "interference_power_db": ("Interference (dB)", 1),
    "clipped_share": ("Clipped (%)", 100),
    "direct_snr_db": ("Direct path (dB)", 1),
    "used_share": ("Tracked (%)", 100),
    "range_bias_m": ("Range bias (m)", 1),
}
_ERRORS = (
    ("Position (m)", "position_{}_m", 1),
    ("Velocity (m/s)", "velocity_{}_mps", 1),
    ("Range (m)", "range_{}_m", 1),
    ("Range rate (m/s)", "range_rate_{}_mps", 1),
    ("Length (m)", "length_{}_m", 1),
    ("Width (m)", "width_{}_m", 1),
    ("Heading (rad)", "heading_{}_rad", 1),
    ("Delay (ns)", "delay_{}_s", 1e9),
    ("Doppler (Hz)", "doppler_{}_hz", 1),
)
_ERROR_COUNTS = {
    "vehicle_updates": "Vehicle updates",
    "missed": "Missed",
    "false": "False rows",
    "identity_switches": "Identity switches",
    "out_of_view": "Out of view",
}


def _plotly_bundle() -> bytes:
    """plotly.js, read as a file: importing the package would cost more than the whole report."""
    if not ((package := importlib.util.find_spec("plotly")) and package.origin):
        logger.warning(_NO_PLOTLY, extra=NOTE)
        return b""
    for path in (Path(package.origin).with_name("package_data") / "plotly.min.js", _DEBIAN_BUNDLE):
        if path.is_file():
            return path.read_bytes()
    from plotly.offline import get_plotlyjs

    return get_plotlyjs().encode()


def _json(values: Any) -> str:
    """JSON that cannot end its <script> element."""
    return json.dumps(values, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.0f}" if abs(value) >= 1000 else f"{value + 0.0:.3g}"
    return "-" if value is None else html.escape(str(value))


def _scaled(value: float | None, factor: float, decimals: int = 12) -> float | None:
    return None if value is None else round(value * factor, decimals)


def _table(headings: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """Without the columns that have no value."""
    if not (rows := list(rows)):
        return ""
    shown = [at for at in range(len(headings)) if any(row[at] is not None for row in rows)]
    lines = [
        "<tr>" + "".join(f"<{tag}>{_cell(row[at])}</{tag}>" for at in shown) + "</tr>"
        for tag, row in (("th", headings), *(("td", row) for row in rows))
    ]
    return "<table>" + "\n".join(lines) + "</table>"


def _counts_table(heading: str, sources: Mapping[str, Mapping[str, Any]]) -> str:
    keys = list(dict.fromkeys(key for counts in sources.values() for key in counts))
    return _table(
        [heading, *(key.replace("_", " ").capitalize() for key in keys)],
        ([name, *map(counts.get, keys)] for name, counts in sources.items()),
    )


def _health(summary: Mapping[str, Any]) -> str:
    rows = (
        [
            name,
            *(_scaled(node.get(key), factor, 2) for key, (_, factor) in _NODE_FIGURES.items()),
            ", ".join(node["findings"]) or ("ok" if node["reports"] else "no reports"),
        ]
        for name, node in summary["nodes"].items()
    )
    headings = ["Node", *(heading for heading, _ in _NODE_FIGURES.values()), "Diagnosis"]
    return _table(headings, rows) + _counts_table("Radio or network", summary.get("status", {}))


def _messages(summary: Mapping[str, Any]) -> str:
    lines = [("warning", "The run ended early.")] * (not summary["complete"])
    lines += [(kind, text) for kind in ("warning", "note") for text in summary[f"{kind}s"]]
    items = (f'<li class="{kind}">{html.escape(text)}</li>' for kind, text in lines)
    return "\n".join(items) or '<li class="fine">No warnings.</li>'


def _link(summary: Mapping[str, Any]) -> str:
    if "link" in summary:
        return _counts_table("Node", summary["link"])
    if summary["mode"] == "active":
        return "<p>No data is decoded in active mode: each node knows what was sent.</p>"
    return "<p>No node's link figures came to this result folder.</p>"


def _errors(summary: Mapping[str, Any]) -> str:
    if (errors := summary.get("errors")) is None:
        position_m, velocity_mps = summary["stated_accuracy"].values()
        stated = f" The tracker states its errors as {_cell(position_m)} m and "
        stated += f"{_cell(velocity_mps)} m/s."
        return f"<p>There is no truth to compare with.{stated * (position_m is not None)}</p>"
    rows = (
        [name, *(_scaled(errors.get(key.format(kind)), factor) for kind in ("rmse", "bound"))]
        for name, key, factor in _ERRORS
    )
    counts = ([name, errors.get(key)] for key, name in _ERROR_COUNTS.items())
    return _table(["", "RMSE", "Bound"], (row for row in rows if row[1] is not None)) + _table(
        ["", "Count"], counts
    )


def _setting(scenario: Scenario) -> str:
    waveform = scenario.waveform
    parts = [
        f"{scenario.mode.capitalize()} mode",
        f"{waveform.carrier_hz / 1e9:g} GHz",
        f"{waveform.sample_rate_hz / 1e6:g} MS/s",
        f"bursts of {waveform.burst_duration_s * 1e3:.3g} ms",
        f"one every {waveform.burst_interval_s:g} s",
    ]
    if origin := scenario.origin_deg:
        parts.append(f"x east and y north of latitude {origin[0]}, longitude {origin[1]}")
    return html.escape(" · ".join(parts))


def _site(scenario: Scenario, with_truth: bool) -> dict[str, Any]:
    return {
        "nodes": [
            {
                "name": node.name,
                "position_m": node.position_m,
                "limits": site_limits(scenario, node.name).tolist(),
            }
            for node in scenario.nodes
        ],
        "area_m": scenario.area_m,
        "walls": [wall.corners_m for wall in scenario.scene.walls if with_truth],
        "has_origin": scenario.origin_deg is not None,
        "gives_positions": gives_positions(scenario),
        "rejects_static": scenario.receiver.reject_static,
        "mps_per_hz": float(path_units(scenario.waveform)[1]),
        "colours": COLOURS,
    }


def write_report(
    scenario: Scenario, folder: Path, history: History, summary: Mapping[str, Any], title: str
) -> None:
    """Writes it into a result folder. `summary` is as in summary.json."""
    data = {**history.plain(), "site": _site(scenario, "errors" in summary)}
    bundle = _plotly_bundle()
    texts = {
        "title": html.escape(title),
        "setting": _setting(scenario),
        "messages": _messages(summary) + f'<li class="note">{_NO_PLOTLY}</li>' * (not bundle),
        "health": _health(summary),
        "link": _link(summary),
        "errors": _errors(summary),
        "data": _json(data),
        "script": (_HERE / "page.js").read_text(encoding="utf-8") if bundle else "",
    }
    before, after = (
        string.Template(part).substitute(texts).encode(errors="backslashreplace")
        for part in (_HERE / "page.html").read_text(encoding="utf-8").split("$plotly")
    )
    replace_whole(folder / REPORT_FILE, [before, bundle, after])
