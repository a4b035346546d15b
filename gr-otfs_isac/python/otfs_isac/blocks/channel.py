"""The channel emulator, on fixed paths or on a scene."""

import math
from collections.abc import Iterable

import numpy as np

from .. import _native, messages, native_values
from ..native_values import PathTuple
from ..scenario import Scenario, Waveform
from ..scene.world import World

_RINGING_SAMPLES = 32


class channel_emulator(_native.channel_emulator):
    """Sends bursts over a list of (delay_s, doppler_hz, gain) paths, and adds noise."""

    def __init__(
        self,
        waveform: Waveform,
        paths: Iterable[PathTuple],
        *,
        noise_power: float = 0.0,
        antennas: int = 1,
        seed: int = 1,
        tail_samples: int = 0,
    ) -> None:
        settings = _native.channel_settings(noise_power, antennas, seed % 2**64, tail_samples)
        super().__init__(native_values.waveform(waveform), settings, native_values.paths(paths))

    def set_paths(self, paths: Iterable[PathTuple]) -> None:
        """Takes effect at the next burst."""
        self._set_paths(native_values.paths(paths))


class scene_emulator(_native.channel_emulator):
    """What one node hears of the scenario's scene. All nodes' emulators play the same scene."""

    def __init__(self, scenario: Scenario, node: str | int) -> None:
        index = scenario.node_index(node)
        world = World(scenario)

        def snapshot(time_s: float) -> tuple[list[_native.path], messages.Message]:
            truth, gains = world.advance(time_s)
            paths = zip(
                truth.delays_s[:, index], truth.dopplers_hz[:, index], gains[index], strict=True
            )
            return native_values.paths(paths), messages.truth_message(truth)

        # A tail that covers the whole area, so that its length tells nothing of the vehicles.
        longest_samples = scenario.delay_range_s(index)[1] * scenario.waveform.sample_rate_hz
        settings = _native.channel_settings(
            world.noise_power,
            scenario.nodes[index].antennas,
            int(np.random.SeedSequence([scenario.scene.seed, 2, index]).generate_state(1)[0]),
            math.ceil(longest_samples) + _RINGING_SAMPLES,
        )
        super().__init__(native_values.waveform(scenario.waveform), settings, snapshot)
