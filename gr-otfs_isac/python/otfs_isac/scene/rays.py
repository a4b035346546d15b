"""Rays between two places in a street, by the image method.

A ray goes straight, off the road, off one wall, or off both. Mirroring its end in the road unfolds
that reflection: the ray then runs straight in height, to below the road, and whatever stands on the
road is as deep as it is high. Places on the map are complex numbers, x + j y.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.constants import epsilon_0

from ..scenario import Scenario
from ..scenario.scene import MATERIALS, has_bodies
from .geometry import Floats
from .paths import Complexes
from .scattering import Indices
from .traffic import Vehicles

_TOUCH_M = 1e-6  # an end this near a wall lies on it, and is neither reflected nor blocked by it
_MAX_TESTS_AT_ONCE = 1 << 18  # of a ray against an obstacle, to bound the memory


@dataclass(frozen=True)
class Rays:
    """Each array has a row per ray. The rays of one pair of ends are next to each other."""

    pairs: Indices  # which pair of ends it joins
    lengths_m: Floats
    from_start: Floats  # [ray, 3]: the unit vector along which it leaves its start
    from_end: Floats  # [ray, 3]: the same, from its end
    reflection: Complexes  # the product of its Fresnel coefficients
    transmission: Floats  # the share of its amplitude that passes what stands in its way


def permittivity(material: str, carrier_hz: float) -> complex:
    """The complex relative permittivity, by ITU-R P.2040."""
    real, scale, exponent = MATERIALS[material]
    conductivity = scale * (carrier_hz / 1e9) ** exponent
    return complex(real, -conductivity / (2 * np.pi * carrier_hz * epsilon_0))


def fresnel(permittivities: complex | Complexes, cosines: Floats, is_parallel: bool) -> Complexes:
    """The reflection coefficient of a half space, at these cosines of the angle of incidence.

    `is_parallel` says that the electric field lies in the plane of incidence (TM), not across it.
    """
    root = np.sqrt(permittivities - 1 + cosines**2)
    near = permittivities * cosines if is_parallel else cosines
    return (near - root) / (near + root)


class RayTracer:
    """A scene's road and walls, for vertically polarized antennas."""

    def __init__(self, scenario: Scenario) -> None:
        scene, carrier_hz = scenario.scene, scenario.waveform.carrier_hz
        self._road = permittivity(scene.road, carrier_hz) if scene.road else None
        faces = [
            (complex(*start), complex(*end), wall.height_m, permittivity(wall.material, carrier_hz))
            for wall in scene.walls
            for start, end in itertools.pairwise(wall.corners_m)
        ]
        self._origins_m, ends_m, heights_m, self._permittivities = (
            np.array(faces, complex).reshape(-1, 4).T
        )
        self._heights_m, self._widths_m = heights_m.real, np.abs(ends_m - self._origins_m)
        self._axes = (ends_m - self._origins_m) / self._widths_m
        self._past_vehicle = 10 ** (-scene.blockage_db / 20) if has_bodies(scene) else 1.0

    def straight(
        self, starts_m: Floats, ends_m: Floats, vehicles: Vehicles, owners: Indices
    ) -> Rays:
        """The straight ray of each pair of ends [pair, 3], even where it is blocked.

        `owners` [pair] is the vehicle on which the end lies, or -1. It does not block that ray.
        """
        pairs = np.arange(len(ends_m))
        walls, off_road = np.full(len(pairs), -1), np.zeros(len(pairs), bool)
        return self._follow(starts_m, ends_m, vehicles, owners, pairs, walls, off_road)

    def all(self, starts_m: Floats, ends_m: Floats, vehicles: Vehicles, owners: Indices) -> Rays:
        """Like `straight`, with the reflected rays, and without those that a wall stops."""
        starts, ends = self._on_walls(_flat(starts_m)), self._on_walls(_flat(ends_m))
        along_m = _mirror_point(starts, ends)[0]
        reflects = (starts.imag * ends.imag > 0) & (along_m >= 0) & (along_m < self._widths_m)
        reflects &= np.minimum(np.abs(starts.imag), np.abs(ends.imag)) > _TOUCH_M
        # [pair, no wall or each wall, without or with the road]
        exists = np.c_[np.ones(len(ends_m), bool), reflects][..., None] & np.array(
            [True, self._road is not None]
        )
        pairs, walls, off_road = np.nonzero(exists)
        rays = self._follow(starts_m, ends_m, vehicles, owners, pairs, walls - 1, off_road > 0)
        arrives = rays.transmission > 0
        return Rays(*(values[arrives] for values in vars(rays).values()))

    def _on_walls(self, places_m: Complexes) -> Complexes:
        """[place, wall]: the distance along each wall, plus j times the distance from it."""
        return (places_m[:, None] - self._origins_m) / self._axes

    def _follow(
        self,
        starts_m: Floats,
        ends_m: Floats,
        vehicles: Vehicles,
        owners: Indices,
        pairs: Indices,
        walls: Indices,
        off_road: NDArray[np.bool_],
    ) -> Rays:
        """The ray of each of these pairs, off this wall (-1 for none) and off the road or not."""
        starts_m, ends_m = starts_m[pairs], ends_m[pairs]
        ends_m[off_road, 2] *= -1
        bent = np.flatnonzero(walls >= 0)
        faces = walls[bent]
        origins_m, axes = self._origins_m[faces], self._axes[faces]
        before, after = ((_flat(one[bent]) - origins_m) / axes for one in (starts_m, ends_m))
        along_m, shares = _mirror_point(before, after)
        bends_m = starts_m[bent] + shares[:, None] * (ends_m[bent] - starts_m[bent])
        bends_m[:, :2] = (origins_m + axes * along_m)[:, None].view(float)

        first_ends_m, last_starts_m = ends_m.copy(), starts_m.copy()
        first_ends_m[bent] = last_starts_m[bent] = bends_m
        first_m, last_m = first_ends_m - starts_m, last_starts_m - ends_m
        first_lengths_m, last_lengths_m = np.linalg.norm([first_m, last_m], axis=-1)
        lengths_m = first_lengths_m + np.where(walls >= 0, last_lengths_m, 0)
        from_start = first_m / np.maximum(first_lengths_m, _TOUCH_M)[:, None]
        from_end = last_m / np.maximum(last_lengths_m, _TOUCH_M)[:, None]
        from_end[off_road, 2] *= -1

        # A vertical field lies in the road's plane of incidence, and nearly across a wall's.
        reflection = np.ones(len(pairs), complex)
        cosines = np.abs(before.imag + after.imag) / lengths_m[bent]
        reflection[bent] = fresnel(self._permittivities[faces], cosines, is_parallel=False)
        if self._road is not None:
            cosines = np.abs(from_start[off_road, 2])
            reflection[off_road] *= fresnel(self._road, cosines, is_parallel=True)

        transmission = self._passing(starts_m, first_ends_m, vehicles, owners[pairs])
        transmission[bent] *= self._passing(bends_m, ends_m[bent], vehicles, owners[pairs[bent]])
        transmission[bent] *= np.abs(bends_m[:, 2]) <= self._heights_m[faces]
        return Rays(pairs, lengths_m, from_start, from_end, reflection, transmission)

    def _passing(
        self, starts_m: Floats, ends_m: Floats, vehicles: Vehicles, owners: Indices
    ) -> Floats:
        """The share of the amplitude [segment] that passes the walls and the vehicles."""
        shares = np.ones(len(starts_m))
        step = _MAX_TESTS_AT_ONCE // (1 + len(vehicles.names) + len(self._axes)) + 1
        for first in range(0, len(shares), step):
            some = slice(first, first + step)
            if len(self._axes):
                shares[some] *= ~self._meets_wall(starts_m[some], ends_m[some])
            if self._past_vehicle < 1:
                crossed = _vehicles_crossed(starts_m[some], ends_m[some], vehicles, owners[some])
                shares[some] *= self._past_vehicle**crossed
        return shares

    def _meets_wall(self, starts_m: Floats, ends_m: Floats) -> NDArray[np.bool_]:
        starts, ends = self._on_walls(_flat(starts_m)), self._on_walls(_flat(ends_m))
        crosses = starts.imag * ends.imag < 0
        crosses &= np.minimum(np.abs(starts.imag), np.abs(ends.imag)) > _TOUCH_M
        segments, walls = np.nonzero(crosses)
        along_m, shares = _mirror_point(starts[crosses], ends[crosses])
        heights_m = starts_m[segments, 2] + shares * (ends_m[segments, 2] - starts_m[segments, 2])
        hits = (along_m >= 0) & (along_m <= self._widths_m[walls])
        hits &= np.abs(heights_m) <= self._heights_m[walls]
        return np.bincount(segments[hits], minlength=len(starts_m)) > 0


def _flat(places_m: Floats) -> Complexes:
    return places_m[:, 0] + 1j * places_m[:, 1]


def _mirror_point(starts: Complexes, ends: Complexes) -> tuple[Floats, Floats]:
    """Where a ray meets a wall's line, to pass it or reflect: along it, and as a share of the ray.

    The ends are in the wall's own axes, as `_on_walls` gives them.
    """
    before_m, after_m = np.abs(starts.imag), np.abs(ends.imag)
    shares = before_m / np.maximum(before_m + after_m, _TOUCH_M)
    return starts.real + shares * (ends.real - starts.real), shares


def _vehicles_crossed(
    starts_m: Floats, ends_m: Floats, vehicles: Vehicles, owners: Indices
) -> Indices:
    """How many bodies each segment passes through, by the slab test on those near its line."""
    middles_m, steps_m = _flat(vehicles.states), ends_m - starts_m
    offsets_m = _flat(starts_m)[:, None] - middles_m
    reaches_m = np.hypot(vehicles.sizes_m[:, 0], vehicles.sizes_m[:, 1]) / 2
    flat_m = _flat(steps_m)[:, None]
    is_near = np.abs((offsets_m * flat_m.conj()).imag) <= reaches_m * np.abs(flat_m)
    segments, boxes = np.nonzero(is_near & (owners[:, None] != np.arange(len(middles_m))))

    into_body = np.exp(-1j * vehicles.headings_rad[boxes])
    start, step = offsets_m[segments, boxes] * into_body, flat_m[segments, 0] * into_body
    starts = np.array([start.real, start.imag, starts_m[segments, 2]])
    steps = np.array([step.real, step.imag, steps_m[segments, 2]])
    steps[np.abs(steps) < 1e-12] = 1e-12
    halves_m = (vehicles.sizes_m[boxes] * [0.5, 0.5, 1]).T
    middle, half = -starts / steps, halves_m / np.abs(steps)
    enters, leaves = (middle - half).max(axis=0), (middle + half).min(axis=0)
    hits = np.maximum(enters, 0) < np.minimum(leaves, 1)
    return np.bincount(segments[hits], minlength=len(starts_m))
