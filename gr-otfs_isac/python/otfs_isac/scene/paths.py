"""The propagation paths that reach one node, and what each of its antennas hears of them."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..scenario import Scenario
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
    """A node's antennas. Their places are not stated, so all but the first lie at random."""

    def __init__(self, scenario: Scenario, node: int) -> None:
        random = np.random.default_rng([scenario.scene.seed, 8, node])
        shape = scenario.nodes[node].antennas, 3
        self._offsets_wavelengths = random.uniform(-_ANTENNA_SPREAD, _ANTENNA_SPREAD, shape)
        self._offsets_wavelengths[0] = 0

    def hear(
        self, delays_s: Floats, dopplers_hz: Floats, gains: Complexes, arrivals: Floats
    ) -> Paths:
        """Plane waves with gains [path] at the node's position.

        At offset r, a wave from the unit direction u leads in phase by 2 pi u . r / wavelength.
        """
        steering = np.exp(2j * np.pi * arrivals @ self._offsets_wavelengths.T)
        return Paths(delays_s, dopplers_hz, gains[:, None] * steering, arrivals)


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
