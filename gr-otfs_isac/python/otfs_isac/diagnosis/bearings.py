"""Whether an array's bearings are fine enough for positions, and agree with the nodes' ranges."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..fusion import Report, TrackUpdate
from ..scene.geometry import Floats, observe, path_units
from .window import Finding, Window, is_static

_MIN_ECHOES = 20
_RATED_ECHOES = 10  # the strongest of each burst
_USABLE_DEVIATION = 0.1  # of a cosine: 6 degrees, or two lanes at 70 m
_MAX_UNUSABLE_SHARE = 1 / 3
_MAX_POSITION_STD_M = 3.5  # a lane's width

_COMPARED_ECHOES = 2  # of each burst; in a street the weaker ones are mostly reflections
# An echo is a track's within this range (m) and range rate (m/s). A body's come from all over it.
_POINT_GATE, _EXTENDED_GATE = (1.5, 1.5), (5.0, 1.5)
_MIN_SLOPE = 0.5  # of the cosine by the azimuth; toward the end of a line a turn hardly shows
_MAX_TURN_RAD = np.radians(3)
_MAX_BODY_OFFSET_M = 3.0  # across the line of sight: a near corner can rule a whole window
_MIN_AGREEING_SHARE = 0.8  # reflections come from both sides, whereas a turn moves all one way


def check(window: Window) -> Iterator[Finding]:
    """With fewer than three nodes, positions rest on the bearings. With more, they check them."""
    arrays = [index for index, node in enumerate(window.scenario.nodes) if node.has_bearings]
    if len(window.names) >= 3:
        for node in arrays:
            yield from _of_turn(window, node)
    elif arrays and (seen := _coarseness(window, arrays)):
        yield Finding(
            "coarse bearings",
            tuple(window.names[node] for node in arrays),
            f"{seen}. Positions rest on the bearings, so vehicles may be missing or misplaced. "
            "Use more antennas, more transmit power or longer bursts, or three nodes",
        )


class _Paths(NamedTuple):
    values: Floats  # [path, (bistatic range, range rate)]
    rate_variances: Floats
    axes: Floats  # these three are as in `Report`
    cosines: Floats
    variances: Floats


def _strongest(window: Window, report: Report, count: int) -> _Paths | None:
    """Of the paths that may be vehicles. None if the report has no bearings."""
    axes, cosines, variances = report.bearing_axis, report.bearing_cosine, report.bearing_variance
    if axes is None or cosines is None or variances is None:
        return None
    units = path_units(window.scenario.waveform)
    values = np.column_stack([report.delay_s, report.doppler_hz]) * units
    rate_variances = report.covariance[:, 1, 1] * units[1] ** 2
    order = np.argsort(-report.snr_db)
    if window.scenario.receiver.reject_static:
        order = order[~is_static(values[order, 1], rate_variances[order])]
    columns = values, rate_variances, axes, cosines, variances
    return _Paths(*(column[order[:count]] for column in columns))


def _coarseness(window: Window, arrays: list[int]) -> str:
    """What shows that even the best array is too coarse, if anything does."""
    shares = []
    for node in arrays:
        paths = (_strongest(window, one, _RATED_ECHOES) for one in window.reports(node))
        variances = np.concatenate([[], *(one.variances for one in paths if one)])
        if len(variances) >= _MIN_ECHOES:
            shares.append(np.mean(variances > _USABLE_DEVIATION**2))
    if shares and min(shares) > _MAX_UNUSABLE_SHARE:
        return f"{min(shares):.0%} of the echoes are too weak or overlap too much for a bearing"
    stated = [
        one.tracks.covariances[:, :2, :2].trace(0, 1, 2) for one in window.bursts if one.tracks
    ]
    variances = np.concatenate([[], *stated])
    if len(variances) >= _MIN_ECHOES and np.median(variances) > _MAX_POSITION_STD_M**2:
        return f"the tracks' positions are uncertain by {np.sqrt(np.median(variances)):.1f} m"
    return ""


def _turns(window: Window, node: int, paths: _Paths, update: TrackUpdate) -> Floats:
    """The turn of the array that would explain each echo's bearing, and its distance: [echo, 2].

    Only echoes that have the range and range rate of just one track count.
    """
    expected = observe(update.states, window.nodes_m[[0, node]])[0][:, 1]
    gates = np.outer(np.sqrt(paths.rate_variances), [0, 3])
    gates += _EXTENDED_GATE if window.is_extended else _POINT_GATE
    is_near = (np.abs(paths.values[:, None] - expected) < gates[:, None]).all(axis=-1)
    is_usable = (is_near.sum(axis=1) == 1) & (paths.variances < _USABLE_DEVIATION**2)
    rows, tracks = np.nonzero(is_near & is_usable[:, None])
    offsets_m = update.states[tracks, :2] @ np.eye(2, 3) - window.nodes_m[node]
    distances_m = np.maximum(np.linalg.norm(offsets_m, axis=1), 1e-3)
    directions, axes = offsets_m / distances_m[:, None], paths.axes[rows]
    slopes = axes[:, 0] * directions[:, 1] - axes[:, 1] * directions[:, 0]
    errors = paths.cosines[rows] - (axes * directions).sum(axis=1)
    shows = np.abs(slopes) > _MIN_SLOPE
    return np.column_stack([errors[shows] / slopes[shows], distances_m[shows]])


def _of_turn(window: Window, node: int) -> Iterator[Finding]:
    compared = (
        _turns(window, node, paths, burst.tracks)
        for burst in window.bursts
        if (report := burst.reports[node]) and burst.tracks and burst.tracks.tracks
        if (paths := _strongest(window, report, _COMPARED_ECHOES))
    )
    turns_rad, distances_m = np.concatenate([np.empty((0, 2)), *compared]).T
    if len(turns_rad) < _MIN_ECHOES or not window.is_representative:
        return
    turn_rad = np.median(turns_rad)
    allowed_rad = np.maximum(_MAX_TURN_RAD, _MAX_BODY_OFFSET_M * window.is_extended / distances_m)
    if np.mean(turns_rad * np.sign(turn_rad) > allowed_rad) > _MIN_AGREEING_SHARE:
        yield Finding(
            "turned array",
            (window.names[node],),
            "its bearings disagree with the nodes' ranges, as if its antennas were turned by "
            f"{abs(np.degrees(turn_rad)):.0f} degrees {'anti' * bool(turn_rad > 0)}clockwise. "
            "Check antenna_offsets_m, and the place of what it is calibrated on",
        )
