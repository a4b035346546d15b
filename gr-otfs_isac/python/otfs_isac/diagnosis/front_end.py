"""Each node's signal: level, noise floor, clipping, interference, and match with the reference."""

import math
from collections.abc import Iterator
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from ..fusion import Report
from .window import Figures, Finding, Window, median

# Gaussian samples that clip this often are distorted at about -35 dB, which beside a direct path
# is over the noise.
_MAX_CLIPPED_SHARE = 5e-3
_MIN_MATCH = 0.5  # half-way between data that matches the reference and data that does not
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
        figures[node] |= _measures(reports)
        if sum(_is_blank(report) for report in reports) > _MIN_SHARE * len(reports):
            text = "its samples are all zero. Check its radio, and that its file was written"
            yield Finding("dead node", (name,), text)
            continue
        found = [*_of_levels(reports), *_of_survey(reports)]
        for cause, text in found or _of_silence(window, node, heard):
            yield Finding(cause, (name,), text)


def _decibels(power: float | None) -> float | None:
    return 10 * math.log10(power) if power and power > 0 else None


def _measures(reports: list[Report]) -> Figures:
    """Medians over the window. Powers are in dB of the samples' own scale."""
    figures = {
        f"{key}_db": _decibels(median(getattr(report, key) for report in reports))
        for key in ("received_power", "noise_power", "interference_power")
    }
    for key in ("clipped_share", "direct_snr_db", "distortion_db"):
        figures[key] = median(getattr(report, key) for report in reports)
    return figures


def _is_blank(report: Report) -> bool:
    power = report.noise_power if report.received_power is None else report.received_power
    return power < 1e-30 and not len(report.delay_s)


def _hears(report: Report | None) -> bool:
    return report is not None and (
        len(report.delay_s) > 0
        or report.direct_snr_db is not None
        or report.time_offset_s is not None
        or report.strongest_delay_s is not None
    )


def _of_levels(reports: list[Report]) -> Iterator[tuple[str, str]]:
    clipped = np.quantile([report.clipped_share or 0 for report in reports], 1 - _MIN_SHARE)
    if clipped > _MAX_CLIPPED_SHARE:
        yield (
            "clipping",
            f"{clipped:.1%} of its samples are at their extreme values. Lower its receive gain, "
            "unless the samples use only a few bits: then raise it",
        )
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
            "frequency, its file's core:datatype, and whether interference drowns it. Or its "
            "echoes lie outside the delays searched: check its clock, and the unit of position_m",
        )


def _of_survey(reports: list[Report]) -> Iterator[tuple[str, str]]:
    """What the node's own search, far beyond its usual region, has made of the signal."""

    def mostly(values: list[float | None]) -> float | None:
        known = sum(value is not None for value in values)
        return median(values) if known > _MIN_SHARE * len(values) else None

    match = mostly([report.reference_match for report in reports])
    if mostly([report.mirror_snr_db for report in reports]) is not None:
        yield (
            "inverted spectrum",
            "its samples match the reference only when conjugated. I and Q are probably swapped, "
            "or a converter's LO is above the signal: conjugate its samples",
        )
    elif (offset_hz := mostly([report.carrier_offset_hz for report in reports])) is not None:
        yield (
            "frequency offset",
            f"its signal is about {offset_hz:+.3g} Hz off the carrier, beyond the Doppler shifts "
            "searched. Check the frequency that it is tuned to. Lock the radios to one reference, "
            'or set receiver.sync = "direct_path" and a max_clock_error_ppm that covers it',
        )
    elif match is not None and match < _MIN_MATCH:
        yield (
            "wrong reference",
            "it hears the pilot, but not the data that it takes to have been sent. Check that the "
            'tx file is of this run and the waveform the anchor\'s, or set mode = "passive"',
        )
