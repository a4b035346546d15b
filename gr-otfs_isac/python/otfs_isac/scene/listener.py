"""What reaches one node of a simulation."""

import numpy as np

from ..scenario import Scenario
from .world import Truth, World


class Listener:
    """One node's paths at each burst. Every node's listener plays the same scene."""

    def __init__(self, scenario: Scenario, node: int) -> None:
        self._node, self._world = node, World(scenario)
        self._static_paths = self._world.static_paths(node)
        self.noise_power = self._world.noise_power
        self.seed = int(np.random.SeedSequence([scenario.scene.seed, 2, node]).generate_state(1)[0])

    def advance(self, time_s: float) -> tuple[Truth, list[tuple[float, float, list[complex]]]]:
        truth, gains = self._world.advance(time_s)
        shifts = truth.delays_s[:, self._node], truth.dopplers_hz[:, self._node]
        return truth, [*zip(*shifts, gains[self._node].tolist(), strict=True), *self._static_paths]
