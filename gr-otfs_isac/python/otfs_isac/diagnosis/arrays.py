"""Each antenna array: whether its shape leaves bearings ambiguous, and its calibration fits."""

import itertools
from collections.abc import Iterator

import numpy as np

from ..deployment.arrays import mirror_gaps_m, mirror_lines
from ..deployment.bounds import covered_points
from ..fusion import Report
from ..scenario import Node
from ..scenario.arrays import grating_lobe, spanned_axes
from ..scene.bearings import toward_area
from .window import Figures, Finding, Window, median

# Misfits are shares of a path's energy. A tenth is about 20 degrees of error in each channel.
_MAX_ARRAY_MISFIT = 0.1
_MAX_CALIBRATION_MISFIT = 0.1
_MAX_CHANNEL_SPREAD_DB = 6.0  # a choice: several times what like channels and antennas differ by
# A reflection spreads the levels by about 19 dB times the root of the misfit that it causes.
# Across a few antennas it can be less, so under half of that is asked for.
_WALL_SPREAD_DB = 8.0
_MIN_BURSTS = 3
_MAX_SHARE_BEHIND = 0.05  # of the area; a node at its edge may have a sliver behind it
_CAUSE = "array calibration"


def check(window: Window, figures: list[Figures]) -> Iterator[Finding]:
    """Notes each array's misfits, and finds those whose bearings cannot be trusted."""
    for index, node in enumerate(window.scenario.nodes):
        if not node.has_bearings:
            continue
        for text in itertools.islice(_ambiguities(window, index), 1):
            yield Finding("ambiguous bearings", (node.name,), text)
        if len(reports := window.reports(index)) >= _MIN_BURSTS:
            figures[index] |= {
                key: _usual(reports, key) for key in ("array_misfit", "calibration_misfit")
            }
            for text in itertools.islice(_misfits(node, reports), 1):
                yield Finding(_CAUSE, (node.name,), text)


def _usual(reports: list[Report], key: str) -> float | None:
    values = [value for report in reports if (value := getattr(report, key)) is not None]
    return median(values) if len(values) >= _MIN_BURSTS else None


def _ambiguities(window: Window, index: int) -> Iterator[str]:
    scenario = window.scenario
    wavelength_m = scenario.waveform.wavelength_m
    offsets = np.array(scenario.nodes[index].antenna_offsets_m) / wavelength_m
    if (lobe := grating_lobe(offsets)) is not None:
        yield (
            f"with its antenna_offsets_m, directions whose cosines differ by {lobe:.2g} give the "
            "same gains (a grating lobe), so such bearings get a large variance. Put the antennas "
            f"half a wavelength apart, {wavelength_m / 2:.3g} m"
        )
    level_axes = spanned_axes(offsets * [1, 1, 0])
    if len(spanned_axes(offsets)) > 1 and len(level_axes) == 1:
        normal = np.cross(level_axes[0], [0, 0, 1])[:2]
        places_m = np.linspace(scenario.area_m[:2], scenario.area_m[2:], 21).T
        ahead = (np.stack(np.meshgrid(*places_m), axis=-1) - window.nodes_m[index, :2]) @ normal
        if np.mean(ahead * (toward_area(scenario, index)[:2] @ normal) <= 0) > _MAX_SHARE_BEHIND:
            yield (
                "its antenna_offsets_m lie in one upright plane, which cannot tell front from "
                "back, and area_m lies on both sides. Every echo is put on the side of the area's "
                "middle: turn the array, or shrink area_m"
            )
    nodes_m = window.nodes_m[:, :2]
    if len(nodes_m) < 3:  # more nodes on one line are a flaw of the layout
        normal = mirror_lines(scenario.nodes, scenario.waveform, nodes_m)
        gaps_m = mirror_gaps_m(normal, nodes_m, covered_points(scenario), scenario.area_m)
        if (share := np.mean(gaps_m > 0)) > 2 * _MAX_SHARE_BEHIND:
            yield (
                f"its antenna_offsets_m lie on a line, and in {share:.0%} of area_m a vehicle "
                "looks like its mirror image across that line. Tracks may be on the wrong side, "
                "or on both: turn the array, or keep area_m on one side of it"
            )


def _misfits(node: Node, reports: list[Report]) -> Iterator[str]:
    reference = "reflector_m" if node.array_calibration == "reflector" else "the direct path"
    misfit = _usual(reports, "calibration_misfit") or 0
    spread_db = _usual(reports, "channel_spread_db") or 0
    array_misfit = _usual(reports, "array_misfit")
    if node.array_calibration == "none":
        remedy = "Check the order and axes of antenna_offsets_m, and set array_calibration"
        # Reflections that come with the direct path make its levels uneven too. Phases do not.
        # Echoes that fit plane waves vouch for the channels, so less unevenness then blames
        # the walls. Two antennas fit any wave, and vouch for nothing.
        echoes_fit = array_misfit is not None and array_misfit <= _MAX_ARRAY_MISFIT
        even_db = _MAX_CHANNEL_SPREAD_DB
        if echoes_fit and node.antennas > 2:
            even_db = min(even_db, _WALL_SPREAD_DB * np.sqrt(misfit))
        if misfit > _MAX_CALIBRATION_MISFIT and spread_db < even_db:
            yield (
                f"{misfit:.0%} of the direct path does not fit the anchor's direction, so its "
                "channels probably differ in phase and its bearings are wrong, unless that path is "
                f"blocked or close walls reflect it. {remedy}"
            )
    else:
        remedy = f"Check antenna_offsets_m, and that no other echo has the delay of {reference}"
        if all(report.bearing_cosine is None for report in reports):
            yield (
                f"it gives no bearings, since it does not hear {reference} clearly at the delay "
                "that the positions give. Check them, its clock, and its view"
            )
        if spread_db > _MAX_CHANNEL_SPREAD_DB:
            yield (
                f"its channels hear {reference} at levels {spread_db:.0f} dB apart. Check their "
                "cables and gains. Or walls reflect it at the same delay: then use a reflector"
            )
        if misfit > _MAX_CALIBRATION_MISFIT:
            yield (
                f"the phases of {reference} change from burst to burst, so its bearings cannot be "
                "trusted. Its channels must share one local oscillator"
            )
    if (misfit := array_misfit or 0) > _MAX_ARRAY_MISFIT:
        yield (
            f"{misfit:.0%} of even its cleaner echoes does not fit one plane wave, so its "
            f"bearings cannot be trusted. {remedy}"
        )
