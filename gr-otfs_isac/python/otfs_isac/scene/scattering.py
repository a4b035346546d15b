"""How a vehicle scatters: its scattering points, and each one's radar cross-section (RCS).

Everything is in the vehicle's own axes: x forward, y to the left, z up from the road. Directions
are unit vectors that point away from the scattering point. Random numbers are handed in, uniform
from 0 to 1, so that a model is a plain function of its arguments.
"""

import math
from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from ..scenario import Scenario
from ..scenario.scene import BODIES_M
from ..scenario.site import echo_height_m
from .geometry import Floats
from .traffic import Vehicles

Indices = NDArray[np.intp]

CAR_RCS_M2 = 10 ** (11.25 / 10)
"""A car's mean monostatic RCS, in 3GPP TR 38.901 clause 7.9.2.1."""


class Scattering(ABC):
    """A kind of scattering point, of which each vehicle has `count`."""

    count: int

    @abstractmethod
    def places_m(self, sizes_m: Floats, uniform: Floats) -> Floats:
        """[vehicle, point, 3], for sizes [vehicle, 3] and random numbers [vehicle, point, 3]."""

    @abstractmethod
    def rcs_m2(
        self, vehicles: Vehicles, owners: Indices, points: Indices, lit: Floats, seen: Floats
    ) -> Floats:
        """The mean bistatic RCS [path] of these vehicles' points.

        `lit` and `seen` [path, 3] are the directions toward the transmitter and the receiver.
        """

    def fluctuation(self, uniform: Floats) -> Floats:
        """The RCS over its mean. Unless a model knows better, it is exponential (Swerling 1)."""
        return -np.log1p(-uniform)

    def spin(self, sizes_m: Floats, places_m: Floats) -> Floats:
        """Each point's velocity against the body [vehicle, point, 3], over the vehicle's speed."""
        return np.zeros_like(places_m)


class OnePoint(Scattering):
    """The paper's vehicle: a point that scatters equally in all directions."""

    count = 1

    def __init__(self, height_m: float, fluctuates: bool) -> None:
        self._height_m, self._fluctuates = height_m, fluctuates

    def places_m(self, sizes_m: Floats, uniform: Floats) -> Floats:
        return np.zeros_like(uniform) + np.array([0, 0, self._height_m])

    def rcs_m2(
        self, vehicles: Vehicles, owners: Indices, points: Indices, lit: Floats, seen: Floats
    ) -> Floats:
        return vehicles.rcs_m2[owners]

    def fluctuation(self, uniform: Floats) -> Floats:
        return super().fluctuation(uniform) if self._fluctuates else np.ones_like(uniform)


class FivePoints(Scattering):
    """3GPP TR 38.901 clause 7.9.2.1: a point in the middle of each side and of the roof.

    Each has one lobe about the bisector of the two directions. In dB, by equation 7.9.2-3:
    RCS = max(peak - min(lobe's loss, depth) - k1 sin(k2 b / 2) + 5 lg cos(b / 2), peak - depth),
    where b is the bistatic angle.
    """

    count = 5
    # Front, left, back, right and roof, as shares of the length, width and height.
    _PLACES = np.array([[0.5, 0, 0.5], [0, 0.5, 0.5], [-0.5, 0, 0.5], [0, -0.5, 0.5], [0, 0, 1]])
    # Table 7.9.2.1-5: azimuth and its beamwidth, zenith angle and its beamwidth (all in degrees),
    # peak (dBsm) and depth (dB). The roof's lobe is the same at all azimuths.
    _LOBES = np.array(
        [
            [0, 40.54, 71.75, 29.13, 14.99, 14.91],
            [90, 26.90, 79.70, 44.42, 20.60, 20.52],
            [180, 36.32, 79.65, 36.73, 13.90, 13.82],
            [270, 26.90, 79.70, 44.42, 20.60, 20.52],
            [0, math.inf, 0, 18.13, 21.12, 21.05],
        ]
    )
    _K1, _K2 = 6.0, 1.65
    _FLUCTUATION_DB = 3.41

    def places_m(self, sizes_m: Floats, uniform: Floats) -> Floats:
        return sizes_m[:, None] * self._PLACES

    def rcs_m2(
        self, vehicles: Vehicles, owners: Indices, points: Indices, lit: Floats, seen: Floats
    ) -> Floats:
        azimuth, azimuth_width, zenith, zenith_width, peak_db, depth_db = self._LOBES[points].T
        x, y, z = (lit + seen).T
        off_azimuth = (np.degrees(np.arctan2(y, x)) - azimuth + 180) % 360 - 180
        off_zenith = np.degrees(np.arctan2(np.hypot(x, y), z)) - zenith
        loss_db = 12 * ((off_azimuth / azimuth_width) ** 2 + (off_zenith / zenith_width) ** 2)
        half_cosine = np.clip(np.sqrt(x * x + y * y + z * z) / 2, 1e-12, 1)
        loss_db += self._K1 * np.sin(self._K2 * np.arccos(half_cosine)) - 5 * np.log10(half_cosine)
        return 10 ** ((peak_db - np.minimum(loss_db, depth_db)) / 10)

    def fluctuation(self, uniform: Floats) -> Floats:
        """Log-normal with a mean of 1 (equation 7.9.2-1), and cut at 3 deviations (7.9.4-1)."""
        deviation = self._FLUCTUATION_DB * math.log(10) / 10
        return np.exp(deviation * np.minimum(ndtri(uniform), 3) - deviation**2 / 2)


class FacingSides(Scattering):
    """A rough box: random points on its sides and roof, each for an equal part of its face.

    By Lambert's law, RCS = 4 albedo area cos(lit) cos(seen), with the angles from the face's
    normal. So only faces that both ends can see scatter, and a larger vehicle scatters more.
    """

    # The outward normal of each point's face: two on each end, four on each side, two on the roof.
    _POINTS_ON_FACES = (2, 2, 4, 4, 2)
    _NORMALS = np.repeat(
        [[1, 0, 0], [-1, 0, 0], [0, 1, 0], [0, -1, 0], [0, 0, 1]], _POINTS_ON_FACES, axis=0
    )
    _PARTS = np.repeat(_POINTS_ON_FACES, _POINTS_ON_FACES)
    _PART = np.concatenate([np.arange(parts) for parts in _POINTS_ON_FACES])
    count = len(_NORMALS)
    # Over all azimuths, a box has a mean monostatic RCS of albedo x the area of its four sides.
    _ALBEDO = CAR_RCS_M2 / (2 * sum(BODIES_M["car"][:2]) * BODIES_M["car"][2])

    def places_m(self, sizes_m: Floats, uniform: Floats) -> Floats:
        # A face is cut into parts along x, or along y if it is an end.
        is_cut = np.eye(3, dtype=bool)[np.abs(self._NORMALS[:, 0])]
        shares = np.where(is_cut, (self._PART[:, None] + uniform) / self._PARTS[:, None], uniform)
        shares = np.where(self._NORMALS == 0, shares, self._NORMALS > 0)
        return sizes_m[:, None] * (shares - [0.5, 0.5, 0])

    def rcs_m2(
        self, vehicles: Vehicles, owners: Indices, points: Indices, lit: Floats, seen: Floats
    ) -> Floats:
        normals = self._NORMALS[points]
        faces_m2 = np.where(normals == 0, vehicles.sizes_m[owners], 1).prod(axis=1)
        cosines = np.maximum((normals * np.array([lit, seen])).sum(axis=-1), 0)
        return 4 * self._ALBEDO * faces_m2 / self._PARTS[points] * cosines.prod(axis=0)


class Wheels(Scattering):
    """Two random points on each of four rolling wheels, which give the micro-Doppler.

    A wheel's bottom stands still and its top moves at twice the vehicle's speed.
    """

    # Each point's hub, as shares of the length and width: a car's wheelbase is 0.6 of its length.
    _HUBS = np.repeat([[0.3, 0.5], [0.3, -0.5], [-0.3, 0.5], [-0.3, -0.5]], 2, axis=0)
    count = len(_HUBS)
    _RADIUS_SHARE = 0.2  # of the height: 0.32 m for a car, as a 205/55 R16 tyre has
    _BROADSIDE_RCS_M2 = 0.25  # assumed: one side's wheels are then 11 dB below a car's mean RCS

    def places_m(self, sizes_m: Floats, uniform: Floats) -> Floats:
        radii_m = self._RADIUS_SHARE * sizes_m[:, 2:]
        spokes_m = radii_m * np.sqrt(uniform[..., 0]) * np.exp(2j * np.pi * uniform[..., 1])
        x_m, y_m = np.moveaxis(sizes_m[:, None, :2] * self._HUBS, -1, 0)
        return np.stack([x_m + spokes_m.real, y_m, radii_m + spokes_m.imag], axis=-1)

    def spin(self, sizes_m: Floats, places_m: Floats) -> Floats:
        radii_m = self._RADIUS_SHARE * sizes_m[:, 2:]
        ahead = (places_m[..., 0] - sizes_m[:, :1] * self._HUBS[:, 0]) / radii_m
        above = places_m[..., 2] / radii_m - 1
        return np.stack([above, np.zeros_like(above), -ahead], axis=-1)

    def rcs_m2(
        self, vehicles: Vehicles, owners: Indices, points: Indices, lit: Floats, seen: Floats
    ) -> Floats:
        # A cardioid toward each end: the body hides a wheel from the other side of the vehicle.
        outward = np.sign(self._HUBS[points, 1])
        return self._BROADSIDE_RCS_M2 * (1 + outward * lit[:, 1]) * (1 + outward * seen[:, 1]) / 4


def scattering_of(scenario: Scenario) -> list[Scattering]:
    """The kinds of point that the scene's vehicles have."""
    scene = scenario.scene
    if scene.scattering == "point":
        return [OnePoint(echo_height_m(scenario), scene.gains == "fluctuating")]
    body = FivePoints() if scene.scattering == "3gpp" else FacingSides()
    return [body, Wheels()] if scene.wheels else [body]
