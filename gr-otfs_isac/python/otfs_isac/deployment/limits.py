"""What a waveform can resolve, and what is amiss with a deployment."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..scenario import SPEED_OF_LIGHT_MPS, Scenario, Waveform
from ..scene.geometry import legs, node_positions, resolution, roundness
from .bounds import EchoLevel, bounds, covered_points, dilution

MIN_ROUNDNESS = 0.1
_BLIND_DILUTION = 10  # times the median error
_DETECTION_DB = 13.0
_MIN_BLIND_SHARE = 0.005


@dataclass(frozen=True)
class Limits:
    """As the anchor sees them. Paths to a receiver are up to twice as long or as fast."""

    range_resolution_m: float
    speed_resolution_mps: float
    unambiguous_range_m: float  # to a receiver that knows only the pilot
    unambiguous_speed_mps: float  # each way

    def __str__(self) -> str:
        return (
            f"Resolution: {self.range_resolution_m:.3g} m in range, "
            f"{self.speed_resolution_mps:.3g} m/s in speed. "
            f"Unambiguous by the pilot: {self.unambiguous_range_m:.0f} m, "
            f"+/-{self.unambiguous_speed_mps:.0f} m/s"
        )


def limits(waveform: Waveform) -> Limits:
    length_m, rate_mps = resolution(waveform).tolist()
    is_impulse = waveform.pilot == "impulse"
    period = (
        waveform.frame_samples // waveform.doppler_bins
        if waveform.framing.startswith("block")
        else waveform.delay_bins
    )
    # A spread pilot has no ambiguity in Doppler, so the search's own limit stands.
    doppler_hz = waveform.sample_rate_hz / (2 * period if is_impulse else 8)
    return Limits(
        length_m / waveform.occupied_bandwidth / 2,
        rate_mps / 2,
        length_m * (period if is_impulse else waveform.frame_samples) / 2,
        doppler_hz * waveform.wavelength_m / 2,
    )


def warnings(scenario: Scenario, *, with_levels: bool = False) -> list[str]:
    """With `with_levels`, also what follows from the scene's SNR or the link budget."""
    return [
        *_of_waveform(scenario),
        *_of_geometry(scenario),
        *(_of_levels(scenario) if with_levels else []),
    ]


def _of_waveform(scenario: Scenario) -> list[str]:
    waveform, found = scenario.waveform, []
    ranges_s = np.array([scenario.delay_range_s(node) for node in range(len(scenario.nodes))])
    longest = ranges_s.max() * waveform.sample_rate_hz
    if waveform.cyclic_prefix < longest:
        found.append(
            f"short prefix: echoes come up to {longest:.0f} samples late, and cyclic_prefix is "
            f"{waveform.cyclic_prefix}. These receivers allow for that; "
            "a cyclic equalizer would not"
        )
    reach = limits(waveform)
    if (
        scenario.mode == "passive"
        and np.diff(ranges_s).max() * SPEED_OF_LIGHT_MPS > 2 * reach.unambiguous_range_m
    ):
        found.append(
            "ambiguous: the pilot repeats within the area, "
            f"every {reach.unambiguous_range_m:.0f} m "
            "of range. Use the spread pilot, more delay bins or a smaller area"
        )
    if (
        scenario.receiver.reject_static
        and reach.speed_resolution_mps > scenario.receiver.max_speed_mps / 4
    ):
        found.append(
            f"short bursts: they resolve only {reach.speed_resolution_mps:.3g} m/s, so a slow "
            "vehicle looks like a wall. Raise frames_per_burst"
        )
    return found


def _of_geometry(scenario: Scenario) -> list[str]:
    nodes_m, points_m = node_positions(scenario), covered_points(scenario)
    if (shape := roundness(nodes_m)) < MIN_ROUNDNESS:
        return [
            f"the nodes are {'nearly ' * bool(shape > 1e-3)}collinear: a vehicle and its mirror "
            "image look alike, and positions near their line are poor"
        ]
    variance, _ = dilution(nodes_m, points_m, EchoLevel(1), np.ones(len(nodes_m)))
    found = _blind(
        variance > _BLIND_DILUTION**2 * np.median(variance),
        f"the geometry makes errors over {_BLIND_DILUTION} times the usual",
    )
    if scenario.receiver.sync == "direct_path":
        ranges = legs(points_m, nodes_m)[0]
        detours_m = ranges + ranges[:, :1] - np.linalg.norm(nodes_m - nodes_m[0], axis=1)
        found += _blind(
            (detours_m > resolution(scenario.waveform)[0]).sum(axis=1) < 3,
            "a direct path can hide the echo, and fewer than three nodes are left to start a track",
        )
    return found


def _of_levels(scenario: Scenario) -> list[str]:
    snr_db = bounds(scenario, covered_points(scenario)).snr_db
    return _blind(
        (snr_db > _DETECTION_DB).sum(axis=1) < 3, "fewer than three nodes can detect the echo"
    )


def _blind(is_blind: ArrayLike, cause: str) -> list[str]:
    share = float(np.mean(np.asarray(is_blind)))
    return (
        [f"blind zone: at {share:.0%} of the places to cover, {cause}"]
        if share > _MIN_BLIND_SHARE
        else []
    )
