"""The Cramer-Rao bound of one burst's fix of a lone vehicle, anywhere in the area."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.constants import Boltzmann

from ..scenario import Scenario
from ..scene.geometry import Floats, legs, lone_echo_variances, raised_nodes
from ..scene.traffic import vehicle_count
from ..scene.world import NEAR_FIELD_M

_TEMPERATURE_K = 290.0  # at which noise figures are defined


@dataclass(frozen=True)
class Bounds:
    """Cramer-Rao bounds, with one value for each point.

    Attributes:
        position_m, velocity_mps: [...], each the root of its covariance's trace.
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
    layouts_m: Floats, points_m: Floats, level: EchoLevel, antennas: Floats
) -> tuple[Floats, Floats]:
    """The geometric dilution of precision (GDOP), squared and weighted by each node's SNR.

    With g_j the gradient of node j's bistatic range, it is the trace of the inverse of the Fisher
    information, sum over j of SNR_j g_j g_j^T: the position's variance if a range's is 1 / SNR.

    Args:
        layouts_m: [..., node, 3] as `raised_nodes` gives them, or [..., node, 2] in one plane.
        points_m: [point, 2].
        level: The echo's SNR at one antenna.
        antennas: [node].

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
    return (xx + yy + 1e-150) / np.maximum(xx * yy - xy**2, 1e-12 * (xx + yy) ** 2 + 1e-200), snr


def bounds(scenario: Scenario, points_m: ArrayLike) -> Bounds:
    """The bounds of one burst's fix at each of `points_m` [..., (x, y)].

    They hold for a point target that is slow enough for its Doppler shifts to say nothing of its
    position, and allow for the nodes' heights.
    """
    antennas = np.array([node.antennas for node in scenario.nodes], float)
    points = np.asarray(points_m, float)
    variance, snr = dilution(
        raised_nodes(scenario), points.reshape(-1, 2), EchoLevel.of(scenario), antennas
    )
    variance, snr = variance.reshape(points.shape[:-1]), snr.reshape(*points.shape[:-1], -1)
    range_variance, rate_variance = lone_echo_variances(scenario.waveform, np.array(1.0))
    snr_db = 10 * np.log10(snr * scenario.waveform.burst_samples)
    return Bounds(np.sqrt(variance * range_variance), np.sqrt(variance * rate_variance), snr_db)
