"""The few lines that a run prints at its end."""

import filecmp
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..io.link_results import data_file
from ..io.picture import PICTURE_FILE
from ..io.report import REPORT_FILE
from ..io.result_folder import SUMMARY_FILE
from ..io.results import counted_tracks
from ..io.tables import RANGE_TRACKS
from ..wording import counted

_ERROR_ROWS = (
    ("position", "m", "m", 1),
    ("velocity", "mps", "m/s", 1),
    ("range", "m", "m", 1),
    ("range_rate", "mps", "m/s", 1),
    ("length", "m", "m", 1),
    ("delay", "s", "ns", 1e9),
    ("doppler", "hz", "Hz", 1),
)


def _error_lines(errors: dict[str, Any]) -> Iterator[str]:
    rows = [row for row in _ERROR_ROWS if errors.get(f"{row[0]}_rmse_{row[1]}") is not None]
    has_bounds = any("bound" in key and value is not None for key, value in errors.items())
    kinds = {"rmse": "RMSE", "bound": "bound"} if has_bounds else {"rmse": "RMSE"}
    if rows:
        yield f"  {'':16}" + "".join(f"{title:>9}" for title in kinds.values())
    for name, suffix, unit, scale in rows:
        values = (errors.get(f"{name}_{kind}_{suffix}") for kind in kinds)
        cells = "".join(f"{value * scale:9.3g}" for value in values if value is not None)
        title = f"{name.replace('_', ' ').capitalize()} ({unit})"
        yield f"  {title:16}{cells}"
    yield (
        f"  Missed {errors['missed']} of {errors['vehicle_updates']} vehicle updates; "
        f"{errors['false']} false rows; {errors['identity_switches']} identity switches"
    )
    if errors["out_of_view"]:
        yield (
            f"  Not counted: {errors['out_of_view']} updates of vehicles that were hidden, outside "
            f"the area or {'had not yet moved' if 'gospa_m' in errors else 'still in range'}"
        )


def _link_line(node: str, figures: dict[str, Any], folder: Path, sent_file: Path | None) -> str:
    if "bits" in figures:
        rate = figures.get("bit_error_rate")
        return f"  {node}: {figures['bits']} bits" + ("" if rate is None else f", BER {rate:.3g}")
    line = (
        f"  {node}: {figures['failed_frames']} of {figures['frames']} frames failed; "
        f"{figures['packets']} packets, {figures['lost_packets']} lost"
    )
    if sent_file is not None:
        same = filecmp.cmp(sent_file, folder / data_file(node), shallow=False)
        line += f"; {data_file(node)} {'equals' if same else 'DIFFERS from'} {sent_file.name}"
    return line


def summary_lines(folder: Path, sent_file: Path | None = None) -> Iterator[str]:
    """From a result folder's summary.json. `sent_file` is compared with what each node decoded."""
    summary = json.loads((folder / SUMMARY_FILE).read_text(encoding="utf-8"))
    counts, stated = summary["counts"], summary["stated_accuracy"]
    yield (
        f"{counted(counts['updates'], 'burst')} at {counted(len(counts['reports']), 'node')}: "
        f"{counted(counts['paths'], 'path')}, {counted_tracks(counts)}, "
        f"in {summary['timing']['elapsed_s']:.1f} s"
    )
    for role, name in summary.get("plugins", {}).items():
        yield f"  With the {role.replace('_', ' ')} {name}"
    if "errors" in summary:
        yield from _error_lines(summary["errors"])
    elif stated["position_m"] is not None:
        yield (
            f"  No truth to compare with. The tracker states its errors as "
            f"{stated['position_m']:.3g} m and {stated['velocity_mps']:.3g} m/s"
        )
    if "range_tracks" in counts:
        yield f"  Positions need three nodes, or an array. Ranges are in {RANGE_TRACKS.name}"
    for node, figures in summary.get("link", {}).items():
        yield _link_line(node, figures, folder, sent_file)
    for source, status in summary.get("status", {}).items():
        yield f"  {source}: " + ", ".join(
            f"{count} {key.replace('_', ' ')}" for key, count in status.items()
        )
    yield f"Results: {folder}"
    if (folder / REPORT_FILE).exists():
        yield f"Report: {folder / REPORT_FILE}"
    yield f"Picture: {folder / PICTURE_FILE}"
