"""A street: vehicles with bodies, a road and walls that reflect, and blockage.

An echo is a ray from the anchor to a scattering point, then a ray from there to the node. With
lengths L1 and L2, and G for all that is reflected and passes on the way, its gain is
G sqrt(RCS) exp(-j 2 pi (L1 + L2) / wavelength) / (L1 L2), times a constant from the scene's SNR.
"""

import zlib
from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..scenario import SPEED_OF_LIGHT_MPS, Scenario
from ..scenario.scene import has_bodies
from ..scenario.site import antenna_places, echo_height_m
from .geometry import Floats, legs, raised_nodes
from .paths import Antennas, Complexes, Paths, amplitude, leakage
from .plausibility import MAX_DELAY_SAMPLES
from .rays import Rays, RayTracer
from .scattering import CAR_RCS_M2, Indices, Scattering, scattering_of
from .traffic import Traffic, Vehicles
from .world import NEAR_FIELD_M, Truth, scatterer_places

_MAX_ECHOES = 100_000  # of a node at one burst; the channel emulator needs 2 kB for each
# Weaker echoes are left out. This is their energy in a whole burst over the noise, some 23 dB
# below what a node can detect.
_LEAST_ENERGY = 0.1
_BLOCKED_SHARE = 0.1  # a vehicle counts as blocked once it loses 10 dB
_MIN_BASELINE_M = 1.0


@dataclass(frozen=True)
class _Points:
    """All vehicles' scattering points of one kind. Each array has a row per point."""

    kind: Scattering
    owners: Indices  # the vehicle that it lies on
    places_m: Floats  # [point, (x, y, z)]
    velocities_mps: Floats
    gains: Complexes  # [point, node]: its fading, times the scene's level


class Street:
    """Plays a scene with bodies, a road or walls forward. Equal scenarios give equal streets."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._nodes_m = scenario, np.array(antenna_places(scenario))
        self._traffic, self._tracer = Traffic(scenario), RayTracer(scenario)
        self._kinds = scattering_of(scenario)
        self._antennas = [Antennas(scenario, node) for node in range(len(scenario.nodes))]
        places_m = scatterer_places(scenario)
        self._scatterers_m = np.c_[places_m, np.full(len(places_m), echo_height_m(scenario))]
        self.warnings = self._traffic.warnings

    def paths(self, time_s: float, node: int) -> tuple[Truth, Paths]:
        """The truth at a later time, and all that reaches one node then."""
        vehicles = self._traffic.advance(time_s)
        points = [self._points(vehicles, index) for index in range(len(self._kinds))]
        parts = [self._echoes(vehicles, one, node) for one in points]
        parts.append(leakage(self._scenario, node, self._antennas[node]))
        if (direct_db := self._scenario.scene.direct_path_db) is not None:
            parts.append(self._direct(vehicles, node, direct_db))
        if len(self._scatterers_m):
            parts.append(self._clutter(vehicles, node))
        free, passed = np.sum([self._straight_powers(vehicles, one) for one in points], axis=0)
        truth = Truth.of(self._scenario, vehicles, passed, passed < _BLOCKED_SHARE * free)
        return truth, Paths.joined(parts)

    def _points(self, vehicles: Vehicles, kind_index: int) -> _Points:
        kind, nodes = self._kinds[kind_index], len(self._nodes_m)
        # Seeded by where a vehicle is, so its echoes change as it moves and stay while it stands.
        uniform = np.reshape(
            [
                np.random.default_rng(
                    [self._scenario.scene.seed, 9, kind_index, zlib.crc32(state[:2].tobytes())]
                ).random((1 + nodes, kind.count, 3))
                for state in vehicles.states
            ],
            (-1, 1 + nodes, kind.count, 3),
        )
        own_m = kind.places_m(vehicles.sizes_m, uniform[:, 0])
        owners = np.repeat(np.arange(len(own_m)), kind.count)
        headings_rad, states = vehicles.headings_rad[owners], vehicles.states[owners]
        places_m = _turned(own_m.reshape(-1, 3), headings_rad)
        forward_mps = states[:, 2] * np.cos(headings_rad) + states[:, 3] * np.sin(headings_rad)
        spins = _turned(kind.spin(vehicles.sizes_m, own_m).reshape(-1, 3), headings_rad)
        velocities_mps = spins * forward_mps[:, None]
        swing_mps = vehicles.yaw_rates_radps[owners, None] * places_m[:, 1::-1] * [-1, 1]
        velocities_mps[:, :2] += states[:, 2:] + swing_mps
        places_m[:, :2] += states[:, :2]
        if not echo_height_m(self._scenario):
            places_m[:, 2] = 0  # without heights, all lies in one plane
        draws = uniform[:, 1:].swapaxes(1, 2).reshape(-1, nodes, 3)
        fading = np.sqrt(kind.fluctuation(draws[..., 0])) * np.exp(2j * np.pi * draws[..., 1])
        return _Points(
            kind, owners, places_m, velocities_mps, fading * self._levels(vehicles)[owners]
        )

    def _levels(self, vehicles: Vehicles) -> Floats:
        """The constant [vehicle, node] that gives the echoes the scene's SNR."""
        scene = self._scenario.scene
        ranges_m = np.maximum(legs(vehicles.states, raised_nodes(self._scenario))[0], NEAR_FIELD_M)
        if scene.gains == "radar_equation":
            return np.full_like(ranges_m, scene.reference_range_m**2 / self._traffic.count**0.5)
        rcs_m2 = CAR_RCS_M2 if has_bodies(scene) else vehicles.rcs_m2[:, None]
        return ranges_m[:, :1] * ranges_m / np.sqrt(rcs_m2 * len(ranges_m))

    def _ends(self, points: _Points, nodes: Indices) -> tuple[Floats, Floats, Indices]:
        """Each of these nodes with each point, node after node: starts, ends and owners."""
        return (
            np.repeat(self._nodes_m[nodes], len(points.owners), axis=0),
            np.tile(points.places_m, (len(nodes), 1)),
            np.tile(points.owners, len(nodes)),
        )

    def _straight_powers(self, vehicles: Vehicles, points: _Points) -> Floats:
        """The power [2, vehicle, node] of the straight echoes: without blockage, then with it."""
        nodes, count = len(self._nodes_m), len(points.owners)
        starts_m, ends_m, owners = self._ends(points, np.arange(nodes))
        rays = self._tracer.straight(starts_m, ends_m, vehicles, owners)
        back = np.arange(nodes * count)
        out = np.tile(np.arange(count), nodes)
        free = np.abs(_free_gains(vehicles, points, rays, out, back) * points.gains.T.ravel()) ** 2
        powers = np.array([free, free * (rays.transmission[out] * rays.transmission) ** 2])
        shape = 2, nodes, len(vehicles.names), points.kind.count
        return powers.reshape(shape).sum(axis=-1).swapaxes(1, 2)

    def _echoes(self, vehicles: Vehicles, points: _Points, node: int) -> Paths:
        waveform, count = self._scenario.waveform, len(points.owners)
        starts_m, ends_m, owners = self._ends(points, np.array([0, node]))
        rays = self._tracer.all(starts_m, ends_m, vehicles, owners)
        out, back = _joined_at_points(rays.pairs, count, vehicles.time_s)
        at = rays.pairs[out]
        factors = rays.reflection * rays.transmission
        gains = _free_gains(vehicles, points, rays, out, back) * factors[out] * factors[back]
        gains *= points.gains[at, node]
        least = amplitude(self._scenario, 0) * (_LEAST_ENERGY / waveform.burst_samples) ** 0.5
        out, back, at, gains = (one[np.abs(gains) > least] for one in (out, back, at, gains))
        toward = rays.from_end[out] + rays.from_end[back]
        closing_mps = (points.velocities_mps[at] * toward).sum(axis=1)
        lengths_m = rays.lengths_m[out] + rays.lengths_m[back]
        return self._heard(node, lengths_m, closing_mps, gains, rays.from_start[back])

    def _direct(self, vehicles: Vehicles, node: int, level_db: float) -> Paths:
        """The direct path, at this level while nothing blocks it, and its reflections."""
        ends_m = self._nodes_m[[node]], self._nodes_m[:1]
        rays = self._tracer.all(*ends_m, vehicles, np.array([-1]))
        baselines_m = np.linalg.norm(self._nodes_m - self._nodes_m[0], axis=1)
        # The anchor hears its own reflections as its nearest receiver would, or without any, as
        # one at the reference range would.
        nearest_m = min(baselines_m[1:], default=self._scenario.scene.reference_range_m)
        baseline_m = max(baselines_m[node] if node else nearest_m, _MIN_BASELINE_M)
        gains = amplitude(self._scenario, level_db) * rays.reflection * rays.transmission
        gains *= baseline_m / np.maximum(rays.lengths_m, _MIN_BASELINE_M)
        kept = (rays.lengths_m > 0) | (node > 0)  # the anchor's straight path is its leakage
        lengths_m = rays.lengths_m[kept]
        return self._heard(node, lengths_m, 0 * lengths_m, gains[kept], rays.from_start[kept])

    def _clutter(self, vehicles: Vehicles, node: int) -> Paths:
        """The static scatterers' straight echoes."""
        places_m, nobody = self._scatterers_m, np.full(len(self._scatterers_m), -1)
        out, back = (
            self._tracer.straight(np.tile(start_m, (len(places_m), 1)), places_m, vehicles, nobody)
            for start_m in self._nodes_m[[0, node]]
        )
        level = amplitude(self._scenario, self._scenario.scene.scatterer_db)
        gains = (level * out.transmission * back.transmission).astype(complex)
        lengths_m = out.lengths_m + back.lengths_m
        return self._heard(node, lengths_m, 0 * lengths_m, gains, back.from_start)

    def _heard(
        self, node: int, lengths_m: Floats, closing_mps: Floats, gains: Complexes, arrivals: Floats
    ) -> Paths:
        """Paths that get shorter at `closing_mps`, with the carrier's phase added to the gains.

        Those that come too late for the channel emulator, off a wall kilometres away, are left out.
        """
        wavelength_m = self._scenario.waveform.wavelength_m
        longest_m = SPEED_OF_LIGHT_MPS * MAX_DELAY_SAMPLES / self._scenario.waveform.sample_rate_hz
        kept = lengths_m < longest_m
        lengths_m, closing_mps, arrivals = lengths_m[kept], closing_mps[kept], arrivals[kept]
        gains = gains[kept] * np.exp(-2j * np.pi * lengths_m / wavelength_m)
        delays_s, dopplers_hz = lengths_m / SPEED_OF_LIGHT_MPS, closing_mps / wavelength_m
        return self._antennas[node].hear(delays_s, dopplers_hz, gains, arrivals)


def _turned(vectors: Floats, angles_rad: Floats) -> Floats:
    """Vectors [row, 3], each turned counterclockwise about the vertical."""
    flat = (vectors[:, 0] + 1j * vectors[:, 1]) * np.exp(1j * angles_rad)
    return np.column_stack([flat.real, flat.imag, vectors[:, 2]])


def _free_gains(
    vehicles: Vehicles, points: _Points, rays: Rays, out: Indices, back: Indices
) -> Floats:
    """sqrt(RCS) / (L1 L2) of the echoes that take the rays `out` from the anchor and `back`."""
    at = rays.pairs[out]
    owners = points.owners[at]
    lit, seen = (_turned(rays.from_end[leg], -vehicles.headings_rad[owners]) for leg in (out, back))
    rcs_m2 = points.kind.rcs_m2(vehicles, owners, at % points.kind.count, lit, seen)
    lengths_m = np.maximum(rays.lengths_m, NEAR_FIELD_M)
    return np.sqrt(rcs_m2) / (lengths_m[out] * lengths_m[back])


def _joined_at_points(pairs: Indices, points: int, time_s: float) -> tuple[Indices, Indices]:
    """Each ray from the anchor with each ray to the node that has the same scattering point.

    `pairs` rises. It is a ray's point if the ray is the anchor's, and `points` more otherwise.
    """
    from_anchor = pairs[pairs < points]
    firsts = np.searchsorted(pairs, from_anchor + points)
    counts = np.searchsorted(pairs, from_anchor + points, side="right") - firsts
    if counts.sum() > _MAX_ECHOES:
        raise InputError(
            f"scene: at {time_s:g} s a node has {counts.sum()} echoes, and the limit is "
            f"{_MAX_ECHOES}. Use fewer vehicles or walls"
        )
    out = np.repeat(np.arange(len(counts)), counts)
    return out, np.arange(len(out)) + (firsts - np.cumsum(counts) + counts)[out]
