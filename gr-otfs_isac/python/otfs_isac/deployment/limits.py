"""What a waveform can resolve, and what is amiss with a deployment."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..scenario import SPEED_OF_LIGHT_MPS, Scenario, Waveform
from ..scenario.site import gives_positions
from ..scene.bearings import apertures
from ..scene.geometry import Floats, legs, node_positions, raised_nodes, resolution, roundness
from .arrays import mirror_gaps_m, mirror_lines
from .bounds import EchoLevel, bounds, covered_points, dilution

_BLIND_DILUTION = 10  # times the median error
_DETECTION_DB = 13.0  # the usual figure for detecting a steady echo, 9 times in 10
_MIN_BLIND_SHARE = 0.005  # a smaller one would print as 0%
_MAX_MAST_M = 60  # few poles or roofs are higher, and most altitudes are


@dataclass(frozen=True)
class Limits:
    """A waveform's monostatic resolution and ambiguity. Bistatic ranges and rates are twice these.

    Attributes:
        range_resolution_m: c / (2 x occupied bandwidth).
        speed_resolution_mps: Wavelength / (2 x a burst's duration).
        unambiguous_range_m: To a receiver that knows only the pilot.
        unambiguous_speed_mps: Likewise, each way.
    """

    range_resolution_m: float
    speed_resolution_mps: float
    unambiguous_range_m: float
    unambiguous_speed_mps: float

    def __str__(self) -> str:
        return (
            f"Resolution: {self.range_resolution_m:.3g} m in range, "
            f"{self.speed_resolution_mps:.3g} m/s in speed. "
            f"Unambiguous by the pilot: {self.unambiguous_range_m:.0f} m, "
            f"+/-{self.unambiguous_speed_mps:.0f} m/s"
        )


def limits(waveform: Waveform) -> Limits:
    """The resolution of a waveform, and the range and speed at which its pilot repeats."""
    range_m, rate_mps = resolution(waveform).tolist()
    is_impulse = waveform.pilot == "impulse"
    period = (
        waveform.frame_samples // waveform.doppler_bins
        if waveform.framing.startswith("block") or waveform.modulation == "ofdm"
        else waveform.delay_bins
    )
    # A spread pilot has no ambiguity in Doppler, so the search's own limit stands.
    doppler_hz = waveform.sample_rate_hz / (2 * period if is_impulse else 8)
    return Limits(
        range_m / waveform.occupied_bandwidth / 2,
        rate_mps / 2,
        range_m * (period if is_impulse else waveform.frame_samples) / 2,
        doppler_hz * waveform.wavelength_m / 2,
    )


def warnings(scenario: Scenario, *, with_levels: bool = False) -> list[str]:
    """All that a planner should know of a deployment: its flaws, and then its lesser limits.

    Args:
        scenario: The deployment.
        with_levels: Also what follows from the scene's SNR or the link budget.
    """
    return [
        *flaws(scenario),
        *_of_prefix(scenario),
        *blind_zones(scenario),
        *(_of_levels(scenario) if with_levels else []),
    ]


def flaws(scenario: Scenario) -> list[str]:
    """What spoils results wherever the vehicles are. Every run warns of these."""
    return [*_of_pilot(scenario), *_of_bursts(scenario), *_of_layout(scenario)]


def _delay_ranges_s(scenario: Scenario) -> Floats:
    return np.array([scenario.delay_range_s(node) for node in range(len(scenario.nodes))])


def _of_prefix(scenario: Scenario) -> Iterator[str]:
    waveform = scenario.waveform
    longest = _delay_ranges_s(scenario).max() * waveform.sample_rate_hz
    if waveform.cyclic_prefix < longest:
        yield (
            f"short prefix: echoes come up to {longest:.0f} samples late, and cyclic_prefix is "
            f"{waveform.cyclic_prefix}. These receivers allow for that; "
            "a cyclic equalizer would not"
        )


def _of_pilot(scenario: Scenario) -> Iterator[str]:
    if scenario.mode != "passive":
        return
    reach = limits(scenario.waveform)
    span_m = np.diff(_delay_ranges_s(scenario)).max() * SPEED_OF_LIGHT_MPS
    if span_m > 2 * reach.unambiguous_range_m:
        yield (
            "ambiguous: the pilot repeats within the area, "
            f"every {reach.unambiguous_range_m:.0f} m "
            "of range. Use the spread pilot, more delay bins or a smaller area"
        )
    if scenario.receiver.max_speed_mps > reach.unambiguous_speed_mps:
        yield (
            f"ambiguous: the pilot tells speeds only within +/-{reach.unambiguous_speed_mps:.3g} "
            f"m/s, and max_speed_mps is {scenario.receiver.max_speed_mps:g}. Lower that, or use "
            "the spread pilot or a wider subcarrier spacing"
        )


def _of_bursts(scenario: Scenario) -> Iterator[str]:
    resolution_mps, receiver = limits(scenario.waveform).speed_resolution_mps, scenario.receiver
    if receiver.reject_static and resolution_mps > receiver.max_speed_mps / 4:
        yield (
            f"short bursts: they resolve only {resolution_mps:.3g} m/s, so a slow "
            "vehicle looks like a wall. Raise frames_per_burst"
        )


def _of_layout(scenario: Scenario) -> Iterator[str]:
    grounded = [node.name for node in scenario.nodes if len(node.position_m) == 2]
    if 0 < len(grounded) < len(scenario.nodes):
        yield (
            f"{', '.join(grounded)}: no height is stated, though other nodes have one, so it is "
            "taken as 0 m above the road. Give position_m = [x, y, height] for every node"
        )
    if lofty := [
        node.name
        for node in scenario.nodes
        if node.position_deg and sum(node.position_deg[2:]) > _MAX_MAST_M
    ]:
        yield (
            f"{', '.join(lofty)}: position_deg has a height of over {_MAX_MAST_M} m. It must be "
            "the height above the road, not a GPS receiver's altitude"
        )
    nodes_m = node_positions(scenario)
    site_m = np.hypot(*np.ptp(np.r_[nodes_m, np.reshape(scenario.area_m, (2, 2))], axis=0))
    spread_m, cell_m = np.hypot(*np.ptp(nodes_m, axis=0)), resolution(scenario.waveform)[0] / 2
    is_trilaterated = len(nodes_m) >= 3  # fewer nodes may well stand on one bench
    if (spread_m if is_trilaterated else site_m) < cell_m:
        small = "the nodes and the area" if site_m < cell_m else "the nodes"
        yield (
            f"tiny site: {small} span less than one range cell of {cell_m:.3g} m. position_m and "
            "area_m must be in metres, not kilometres or degrees, and the nodes well apart"
        )
    elif is_trilaterated and mirror_lines(scenario.nodes, scenario.waveform, nodes_m).any():
        yield (
            f"the nodes are {'nearly ' * bool(roundness(nodes_m) > 1e-3)}collinear: a vehicle and "
            "its mirror image look alike, and positions near their line are poor. Move one off "
            "that line"
        )


def blind_zones(scenario: Scenario) -> Iterator[str]:
    """The parts of the area in which the geometry is poor. Most deployments have some."""
    nodes_m, points_m = raised_nodes(scenario), covered_points(scenario)
    normal = mirror_lines(scenario.nodes, scenario.waveform, nodes_m[:, :2])
    if len(nodes_m) >= 3 and normal.any():
        return  # that is a flaw
    if gives_positions(scenario):
        arrays = apertures(scenario.nodes, scenario.waveform)
        variance, _ = dilution(nodes_m, points_m, EchoLevel(1), np.ones(len(nodes_m)), arrays)
        yield from _blind(
            variance > _BLIND_DILUTION**2 * np.median(variance),
            f"the geometry makes errors over {_BLIND_DILUTION} times the usual",
        )
        yield from _blind(
            mirror_gaps_m(normal, nodes_m[:, :2], points_m, scenario.area_m) > 0,
            "a vehicle looks like its mirror image across the line of antennas. Turn the array, "
            "or keep area_m on one side of it",
        )
    if scenario.receiver.sync == "direct_path":
        ranges = legs(points_m, nodes_m)[0]
        excess_m = ranges + ranges[:, :1] - np.linalg.norm(nodes_m - nodes_m[0], axis=1)
        yield from _blind(
            _are_too_few(scenario, excess_m > resolution(scenario.waveform)[0]),
            f"a direct path can hide the echo, and {_too_few(scenario)} are left to start a track",
        )


def _of_levels(scenario: Scenario) -> list[str]:
    snr_db = bounds(scenario, covered_points(scenario)).snr_db
    return _blind(
        _are_too_few(scenario, snr_db > _DETECTION_DB), f"{_too_few(scenario)} can detect the echo"
    )


def _are_too_few(scenario: Scenario, hears: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Whether the nodes that hear each point [point, node] cannot start a track there."""
    alone = [node.has_bearings or not gives_positions(scenario) for node in scenario.nodes]
    return np.asarray((hears.sum(axis=1) < 3) & ~(hears & alone).any(axis=1))


def _too_few(scenario: Scenario) -> str:
    if not gives_positions(scenario):
        return "no nodes"
    has_arrays = any(node.has_bearings for node in scenario.nodes)
    return "no arrays and " * has_arrays + "fewer than three nodes"


def _blind(is_blind: ArrayLike, cause: str) -> list[str]:
    share = float(np.mean(np.asarray(is_blind)))
    return (
        [f"blind zone: at {share:.0%} of the places to cover, {cause}"]
        if share > _MIN_BLIND_SHARE
        else []
    )
