"""The propagation paths that reach one node, and what each of its antennas hears of them."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..scenario import Scenario
from ..scenario.site import antenna_places, raised_place
from .geometry import Floats

Complexes = NDArray[np.complexfloating[Any, Any]]

# Antennas this far apart, in wavelengths, have unrelated gains for paths some degrees apart.
_ANTENNA_SPREAD = 10.0


@dataclass(frozen=True)
class Paths:
    """One node's paths at one burst. Each array has a row per path."""

    delays_s: Floats
    dopplers_hz: Floats
    gains: Complexes  # [path, antenna], at the burst's start; 1 has the scene's SNR
    arrivals: Floats  # [path, (x, y, z)]: the unit vector toward where it comes from; 0 for leakage

    @classmethod
    def joined(cls, parts: Sequence["Paths"]) -> "Paths":
        return cls(
            *(np.concatenate([getattr(part, one.name) for part in parts]) for one in fields(cls))
        )


class Antennas:
    """A node's antennas. Where their places are not stated, all but the first lie at random."""

    def __init__(self, scenario: Scenario, node: int) -> None:
        random = np.random.default_rng([scenario.scene.seed, 8, node])
        shape = scenario.nodes[node].antennas, 3
        self._offsets_wavelengths = random.uniform(-_ANTENNA_SPREAD, _ANTENNA_SPREAD, shape)
        self._offsets_wavelengths[0] = 0
        if offsets_m := scenario.nodes[node].antenna_offsets_m:
            self._offsets_wavelengths = np.array(offsets_m) / scenario.waveform.wavelength_m

    def hear(
        self, delays_s: Floats, dopplers_hz: Floats, gains: Complexes, arrivals: Floats
    ) -> Paths:
        """Plane waves with gains [path] at the node's position."""
        return Paths(delays_s, dopplers_hz, gains[:, None] * self.steering(arrivals), arrivals)

    def steering(self, arrivals: Floats) -> Complexes:
        """The gains [path, antenna] of plane waves of unit gain.

        At offset r, a wave from the unit direction u leads in phase by 2 pi u . r / wavelength.
        """
        return np.asarray(np.exp(2j * np.pi * arrivals @ self._offsets_wavelengths.T))


def unit(vectors: Floats) -> Floats:
    """Each row at a length of 1, or 0 if it has none."""
    return vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-12)


def interferer_gains(scenario: Scenario, node: int, noise_power: float) -> Complexes:
    """The amplitudes [interferer, antenna] at a node, each of one plane wave."""
    sources = scenario.scene.interferers
    places_m = np.reshape([raised_place(scenario, one.position_m) for one in sources], (-1, 3))
    powers = noise_power * 10 ** (np.array([one.level_db for one in sources]) / 10)
    steering = Antennas(scenario, node).steering(unit(places_m - antenna_places(scenario)[node]))
    return np.asarray(np.sqrt(powers)[:, None] * steering)


def amplitude(scenario: Scenario, level_db: float) -> float:
    """The gain of a path that is this far over the noise."""
    return 10 ** ((level_db - scenario.scene.snr_db) / 20)


def leakage_db(scenario: Scenario) -> float | None:
    """The anchor's own signal over its noise, if it has any."""
    scene = scenario.scene
    return scene.direct_path_db if scene.leakage_db is None else scene.leakage_db


def leakage(scenario: Scenario, node: int, antennas: Antennas) -> Paths:
    """The anchor's own signal at no delay, or no path at all."""
    level_db = leakage_db(scenario) if node == 0 else None
    gains = np.array([] if level_db is None else [amplitude(scenario, level_db)], complex)
    zeros = np.zeros(len(gains))
    return antennas.hear(zeros, zeros, gains, np.zeros((len(gains), 3)))
