"""Each node's signal: its level, noise floor, clipping, interference and direct path."""

import math
from collections.abc import Iterator
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from ..fusion import Report
from ..scenario import SPEED_OF_LIGHT_MPS
from ..scene.geometry import path_units, resolution
from .window import Figures, Finding, Window, is_static, median

# Gaussian samples that clip this often are distorted at about -40 dB, which beside a direct path
# is over the noise.
_MAX_CLIPPED_SHARE = 1e-3
_NOISE_RISE_DB = 10.0  # halves the range of a radar, nearly
_MIN_BURSTS = 3
_MIN_SHARE = 0.25  # of the bursts, for a fault to be more than an accident
_MIN_SILENT_BURSTS = 8  # in a row; a fading echo is back sooner


def check(window: Window, figures: list[Figures]) -> Iterator[Finding]:
    """Notes each node's levels, and finds what is wrong with its signal."""
    heard = np.array(
        [[_hears(report) for report in burst.reports] for burst in window.bursts], bool
    )
    for node, name in enumerate(window.names):
        if not (reports := window.reports(node)):
            continue  # skipped bursts and missing files have warnings of their own
        figures[node] |= measures(window, node)
        if sum(_is_blank(report) for report in reports) > _MIN_SHARE * len(reports):
            text = "its samples are all zero. Check its radio, and that its file was written"
            yield Finding("dead node", (name,), text)
            continue
        for cause, text in (
            *_of_levels(reports),
            *_of_silence(window, node, heard),
            *_of_direct_path(window, node, reports),
        ):
            yield Finding(cause, (name,), text)


def _decibels(power: float | None) -> float | None:
    return 10 * math.log10(power) if power and power > 0 else None


def measures(window: Window, node: int) -> Figures:
    """Medians over the window. Powers are in dB of the samples' own scale."""
    reports = window.reports(node)
    figures = {
        f"{key}_db": _decibels(median(getattr(report, key) for report in reports))
        for key in ("received_power", "noise_power", "interference_power")
    }
    for key in ("clipped_share", "direct_snr_db", "distortion_db"):
        figures[key] = median(getattr(report, key) for report in reports)
    delay_s = median(report.direct_delay_s for report in reports)
    stated_s = window.scenario.direct_delay_s(node)
    offset_m = None if delay_s is None else (delay_s - stated_s) * SPEED_OF_LIGHT_MPS
    return figures | {"direct_offset_m": offset_m}


def _is_blank(report: Report) -> bool:
    power = report.noise_power if report.received_power is None else report.received_power
    return power < 1e-30 and not len(report.delay_s)


def _hears(report: Report | None) -> bool:
    return report is not None and (
        len(report.delay_s) > 0
        or report.direct_snr_db is not None
        or report.time_offset_s is not None
    )


def _of_levels(reports: list[Report]) -> Iterator[tuple[str, str]]:
    clipped = np.quantile([report.clipped_share or 0 for report in reports], 1 - _MIN_SHARE)
    if clipped > _MAX_CLIPPED_SHARE:
        yield "clipping", f"{clipped:.1%} of its samples are at full scale. Lower its receive gain"
    quiet, loud = np.quantile([report.noise_power for report in reports], [0.1, 1 - _MIN_SHARE])
    if len(reports) >= _MIN_SILENT_BURSTS and loud > quiet * 10 ** (_NOISE_RISE_DB / 10) > 0:
        yield (
            "interference",
            f"its noise floor varies by {10 * math.log10(loud / quiet):.0f} dB between bursts. "
            "Another transmitter probably shares the band: change the frequency. Or the gain "
            "changes: turn automatic gain control off",
        )


def _of_silence(window: Window, node: int, heard: NDArray[np.bool_]) -> Iterator[tuple[str, str]]:
    reported = np.array([burst.reports[node] is not None for burst in window.bursts])
    others = np.delete(heard, node, axis=1)
    silent = ~heard[reported & others.any(axis=1), node]
    longest = max((len(list(run)) for is_silent, run in groupby(silent) if is_silent), default=0)
    needed = max(min(_MIN_SILENT_BURSTS, reported.sum()), _MIN_BURSTS)
    if longest >= needed and silent.sum() > _MIN_SHARE * reported.sum():
        yield (
            "dead node",
            "it finds no path at all while other nodes do. Check its antenna, cable, gain and "
            "frequency, and its file's core:datatype. Or its echoes lie outside the delays "
            "searched: check its clock, and that position_m and area_m are in metres",
        )


def _of_direct_path(window: Window, node: int, reports: list[Report]) -> Iterator[tuple[str, str]]:
    scenario = window.scenario
    if scenario.receiver.reject_static or len(reports) < _MIN_BURSTS:
        return
    units, cell_m = path_units(scenario.waveform), resolution(scenario.waveform)[0]
    direct_s = scenario.direct_delay_s(node)

    def is_led_by_direct_path(report: Report) -> bool:
        if not len(report.snr_db):
            return False
        path = report.snr_db.argmax()
        rate, variance = (
            report.doppler_hz[path] * units[1],
            report.covariance[path, 1, 1] * units[1] ** 2,
        )
        return abs(report.delay_s[path] - direct_s) * units[0] < cell_m / 2 and bool(
            is_static(rate, variance)
        )

    if np.mean([is_led_by_direct_path(report) for report in reports]) > 1 - _MIN_SHARE:
        yield (
            "direct path left in",
            "its strongest path comes straight from the anchor, and is taken for a vehicle's "
            "echo. Set receiver.reject_static = true, with bursts long enough to tell a slow "
            "vehicle from a wall",
        )
