"""The path straight from the anchor: whether it is removed, and whether it comes when it should."""

from collections.abc import Iterator

import numpy as np

from ..fusion import Report
from ..scenario import SPEED_OF_LIGHT_MPS
from ..scene.geometry import path_units, resolution
from .window import Figures, Finding, Window, is_static, median

_MIN_BURSTS = 3
_MIN_SHARE = 0.75  # of the bursts; a vehicle that crosses the baseline is there for few
# How far the road's reflection and the front ends pull a direct path: the larger of the two.
_PULL_M, _PULL_CELLS = 1.5, 0.2
_CALIBRATE = 'run `otfs-isac calibrate`, or set receiver.sync = "direct_path"'


def measure(window: Window, figures: list[Figures]) -> None:
    """Notes each node's `direct_offset_m`."""
    for node, own in enumerate(figures):
        if (delay_s := median(one.direct_delay_s for one in window.reports(node))) is not None:
            late_s = delay_s - window.scenario.direct_delay_s(node)
            own["direct_offset_m"] = late_s * SPEED_OF_LIGHT_MPS


def check_removed(window: Window) -> Iterator[Finding]:
    """Without `reject_static`, a direct path counts as an echo."""
    scenario = window.scenario
    units, cell_m = path_units(scenario.waveform), resolution(scenario.waveform)[0]

    def is_strongest(report: Report, direct_s: float) -> bool:
        if not len(report.snr_db):
            return False
        path = report.snr_db.argmax()
        variance = report.covariance[path, 1, 1] * units[1] ** 2
        is_near = abs(report.delay_s[path] - direct_s) * units[0] < cell_m / 2
        return bool(is_near and is_static(report.doppler_hz[path] * units[1], variance))

    for node, name in enumerate(() if scenario.receiver.reject_static else window.names):
        reports, direct_s = window.reports(node), scenario.direct_delay_s(node)
        led = [is_strongest(report, direct_s) for report in reports]
        if len(led) >= _MIN_BURSTS and np.mean(led) > _MIN_SHARE:
            yield Finding(
                "direct path left in",
                (name,),
                "its strongest path comes straight from the anchor, and is taken for a vehicle's "
                "echo. Set receiver.reject_static = true, with bursts long enough to tell a slow "
                "vehicle from a wall",
            )


def _is_seldom_on_time(window: Window, node: int, allowed_m: float) -> bool:
    """A wrong clock moves the direct path in every burst. Where reflections off the road and a wall
    nearly cancel that path, what is left is metres off in some bursts, and on time in others.
    """
    due_s = window.scenario.direct_delay_s(node)
    are_off = [
        abs(one.direct_delay_s - due_s) * SPEED_OF_LIGHT_MPS > allowed_m
        for one in window.reports(node)
        if one.direct_delay_s is not None
    ]
    return sum(are_off) > _MIN_SHARE * len(are_off)


def check_timing(window: Window, figures: list[Figures], is_troubled: bool) -> Iterator[Finding]:
    """With a shared clock, nothing can come before the direct path is due.

    A late first path may only mean that the direct one is blocked. So that counts only if the
    tracks are in trouble too, or if it lies beyond the area and the node finds no echoes.
    """
    scenario = window.scenario
    if scenario.receiver.sync == "direct_path":
        return
    pull_m = max(_PULL_M, _PULL_CELLS * resolution(scenario.waveform)[0])
    has_echoes = [echoes.are_heard() for echoes in window.echoes]
    for node, name in enumerate(window.names):
        first_m, last_m = np.multiply(scenario.delay_range_s(node), SPEED_OF_LIGHT_MPS)
        strongest_s = median(one.strongest_delay_s for one in window.reports(node))
        strongest_m = first_m if strongest_s is None else strongest_s * SPEED_OF_LIGHT_MPS
        late_m = figures[node].get("direct_offset_m") or 0
        allowed_m = pull_m + 2 * sum(scenario.nodes[end].position_std_m for end in (0, node))
        if strongest_m < first_m - allowed_m or (
            strongest_m > last_m and (is_troubled or not has_echoes[node])
        ):
            yield Finding(
                "outside the search",
                (name,),
                f"its strongest path has a bistatic range of {strongest_m:.0f} m, and the site "
                f"allows {first_m:.0f} to {last_m:.0f} m. Either its delay is uncalibrated: "
                f"{_CALIBRATE}. Or check that position_m and area_m are right and in metres",
            )
        elif (
            late_m < -allowed_m or (late_m > allowed_m and is_troubled and any(has_echoes))
        ) and _is_seldom_on_time(window, node, allowed_m):
            yield Finding(
                "uncalibrated delay",
                (name,),
                f"its first path comes {abs(late_m) / SPEED_OF_LIGHT_MPS * 1e9:.3g} ns "
                f"({abs(late_m):.3g} m) {'after' if late_m > 0 else 'before'} the direct path is "
                f"due: {_CALIBRATE}. If its clock is right, check its position_m, and that it has "
                "its own samples",
            )
