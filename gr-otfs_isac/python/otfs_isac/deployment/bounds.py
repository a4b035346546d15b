"""The Cramer-Rao bound of one burst's fix of a lone vehicle, anywhere in the area."""

import math
from collections.abc import Container
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.constants import Boltzmann

from ..scenario import Scenario
from ..scenario.site import gives_positions
from ..scene.bearings import apertures, bearing_information
from ..scene.geometry import Floats, legs, lone_echo_variances, raised_nodes
from ..scene.traffic import vehicle_count
from ..scene.world import NEAR_FIELD_M

_TEMPERATURE_K = 290.0  # at which noise figures are defined


@dataclass(frozen=True)
class Bounds:
    """Cramer-Rao bounds, with one value for each point.

    Attributes:
        position_m, velocity_mps: [...], each the root of its covariance's trace. Both are infinite
            for one or two nodes without an array, and the velocity's is for any one node.
        snr_db: [..., node], of the echo over a whole burst and all antennas.
    """

    position_m: Floats
    velocity_mps: Floats
    snr_db: Floats


@dataclass(frozen=True)
class EchoLevel:
    """The SNR of one echo, per sample and antenna."""

    snr: float
    reference_range_m: float | None = None  # from both ends, where the radar equation holds

    @classmethod
    def of(cls, scenario: Scenario) -> "EchoLevel":
        """From the link budget if [plan] has a transmit power, or else from the scene."""
        plan, scene, waveform = scenario.plan, scenario.scene, scenario.waveform
        if plan.transmit_power_dbm is None:
            falls = scene.gains == "radar_equation"
            snr = 10 ** (scene.snr_db / 10) / vehicle_count(scene)
            return cls(snr, scene.reference_range_m if falls else None)
        level_db = plan.transmit_power_dbm - 30 + plan.antenna_gains_db - plan.noise_figure_db
        spreading = (4 * math.pi) ** 3 * scene.reference_range_m**4
        noise_w = Boltzmann * _TEMPERATURE_K * waveform.sample_rate_hz
        snr = 10 ** (level_db / 10) * waveform.wavelength_m**2 * plan.rcs_m2 / (spreading * noise_w)
        return cls(snr, scene.reference_range_m)


def covered_points(scenario: Scenario, count: int = 900) -> Floats:
    """About so many points [point, 2], evenly along the road if there is one, or over the area."""
    if scenario.plan.road_m:
        road_m = np.array(scenario.plan.road_m)
        travelled_m = np.r_[0, np.cumsum(np.linalg.norm(np.diff(road_m, axis=0), axis=1))]
        wanted_m = (np.arange(count) + 0.5) / count * travelled_m[-1]
        return np.stack([np.interp(wanted_m, travelled_m, axis) for axis in road_m.T], axis=1)
    return area_grid(scenario, round(math.sqrt(count))).reshape(-1, 2)


def area_grid(scenario: Scenario, side: int) -> Floats:
    """The middles [y, x, 2] of the area's cells."""
    low, high = np.reshape(scenario.area_m, (2, 2))
    shares = (np.arange(side) + 0.5) / side
    return low + np.stack(np.meshgrid(shares, shares), axis=-1) * (high - low)


def dilution(
    layouts_m: Floats,
    points_m: Floats,
    level: EchoLevel,
    antennas: Floats,
    arrays: Floats | None = None,
) -> tuple[Floats, Floats]:
    """The geometric dilution of precision (GDOP), squared and weighted by each node's SNR.

    With g_j the gradient of node j's bistatic range, it is the trace of the inverse of the Fisher
    information, sum over j of SNR_j g_j g_j^T: the position's variance if a range's is 1 / SNR.

    Args:
        layouts_m: [..., node, 3] as `raised_nodes` gives them.
        points_m: [point, 2].
        level: The echo's SNR at one antenna.
        antennas: [node].
        arrays: [node, 3, 3] as `apertures` gives them, if bearings count too.

    Returns:
        The variance [..., point], and the SNR [..., point, node] of all of a node's antennas.
    """
    ranges, directions = legs(points_m, layouts_m[..., None, :, :])
    snr = level.snr * antennas * np.ones_like(ranges)
    if level.reference_range_m is not None:
        relative = np.maximum(ranges, NEAR_FIELD_M) / level.reference_range_m
        snr = snr / (relative * relative[..., :1]) ** 2
    x, y = np.moveaxis(directions + directions[..., :1, :], -1, 0)
    xx, xy, yy = ((snr * one).sum(axis=-1) for one in (x * x, x * y, y * y))
    if arrays is not None and arrays.any():
        offsets_m = points_m[:, None] @ np.eye(2, 3) - layouts_m[..., None, :, :]
        added = (snr[..., None, None] * bearing_information(offsets_m, ranges, arrays)).sum(axis=-3)
        xx, xy, yy = xx + added[..., 0, 0], xy + added[..., 0, 1], yy + added[..., 1, 1]
    return (xx + yy + 1e-150) / np.maximum(xx * yy - xy**2, 1e-12 * (xx + yy) ** 2 + 1e-200), snr


def bounds(scenario: Scenario, points_m: ArrayLike) -> Bounds:
    """The bounds of one burst's fix at each of `points_m` [..., (x, y)].

    They hold for a point target that is slow enough for its Doppler shifts to say nothing of its
    position, and allow for the nodes' heights and the bearings of their arrays.
    """
    antennas = np.array([node.antennas for node in scenario.nodes], float)
    points = np.asarray(points_m, float)
    setting = raised_nodes(scenario), points.reshape(-1, 2), EchoLevel.of(scenario), antennas
    of_position, snr = dilution(*setting, apertures(scenario.nodes, scenario.waveform))
    of_velocity, _ = dilution(*setting)  # one burst's bearing says nothing of the velocity
    if not gives_positions(scenario):
        of_position = of_velocity = np.full_like(of_position, np.inf)
    if len(scenario.nodes) == 1:
        of_velocity = np.full_like(of_velocity, np.inf)
    range_variance, rate_variance = lone_echo_variances(scenario.waveform, np.array(1.0))
    shape = points.shape[:-1]
    return Bounds(
        np.sqrt(of_position * range_variance).reshape(shape),
        np.sqrt(of_velocity * rate_variance).reshape(shape),
        10 * np.log10(snr * scenario.waveform.burst_samples).reshape(*shape, -1),
    )


def bound_maps(scenario: Scenario, points_m: Floats) -> dict[str, Floats]:
    """The bounds [...] that the nodes have, by name. Range and range rate are the worst node's."""
    found, waveform = bounds(scenario, points_m), scenario.waveform
    snr = 10 ** (found.snr_db.min(axis=-1) / 10) / waveform.burst_samples
    range_m, rate_mps = np.moveaxis(np.sqrt(lone_echo_variances(waveform, snr)), -1, 0)
    maps = {"position_m": found.position_m, "velocity_mps": found.velocity_mps}
    maps = {key: values for key, values in maps.items() if np.isfinite(values).all()}
    return maps | {"range_m": range_m, "range_rate_mps": rate_mps}


def shown_bounds(has: Container[str]) -> tuple[str, str]:
    """Of those that a layout has, the one of place and the one of speed that say most."""
    return (
        "position_m" if "position_m" in has else "range_m",
        "velocity_mps" if "velocity_mps" in has else "range_rate_mps",
    )
