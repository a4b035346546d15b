"""What reaches one node of a simulation, in the form that the channel emulator takes."""

import numpy as np

from ..errors import logger
from ..scenario import Scenario
from ..scenario.scene import is_free_space
from .paths import interferer_gains
from .street import Street
from .traced import TracedScene
from .world import Truth, World, noise_power


class Listener:
    """One node's paths at each burst. Every node's listener plays the same scene.

    `noise_power` is per sample and antenna, and `seed` is for this node's noise. `interferers`
    has each one's amplitude at every antenna.
    """

    def __init__(self, scenario: Scenario, node: int) -> None:
        scene = scenario.scene
        self._node, self._has_random_phases = node, is_free_space(scene)
        self._scene: World | Street | TracedScene = (
            World if is_free_space(scene) else TracedScene if scene.paths else Street
        )(scenario)
        # One node warns for all, and at its first burst, so that the run's summary has it too.
        self._warnings = [] if node else list(self._scene.warnings)
        self.noise_power = noise_power(scenario)
        self.interferers = interferer_gains(scenario, node, self.noise_power).tolist()
        self.seed = int(np.random.SeedSequence([scene.seed, 2, node]).generate_state(1)[0])

    def advance(
        self, time_s: float, rotated_s: float = 0.0
    ) -> tuple[Truth, list[tuple[float, float, list[complex]]]]:
        """The truth at a later burst, and each path's (delay_s, doppler_hz, gain at each antenna).

        `rotated_s` is for how long before the burst the channel has been rotating each path's phase
        by its Doppler shift. That is undone, since it would spoil how paths interfere.
        """
        while self._warnings:
            logger.warning("%s", self._warnings.pop(0))
        truth, paths = self._scene.paths(time_s, self._node)
        gains = paths.gains
        if not self._has_random_phases:
            gains = gains * np.exp(-2j * np.pi * (paths.dopplers_hz[:, None] * rotated_s % 1))
        columns = paths.delays_s.tolist(), paths.dopplers_hz.tolist(), gains.tolist()
        return truth, list(zip(*columns, strict=True))
