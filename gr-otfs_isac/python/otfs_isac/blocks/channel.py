"""The channel emulator, on fixed paths, on fading ones, or on a scene."""

from collections.abc import Iterable
from functools import partial

import numpy as np

from .. import _native, messages, native_values
from ..errors import InputError
from ..native_values import PathTuple, argument
from ..scenario import Fading, Impairments, Scenario, Waveform
from ..scenario.site import impairments_of
from ..scene.fading import rays
from ..scene.listener import Listener

_MAX_OFFSET_SAMPLES = 65_000


def _faded(
    paths: Iterable[PathTuple], waveform: Waveform, fading: Fading | None, seed: int, antennas: int
) -> list[PathTuple]:
    """Each path with its own draw of the fading, or as it is without any."""
    paths = list(paths) if isinstance(paths, Iterable) else paths
    native_values.paths(paths)  # refuses what is no list of paths
    if fading is None:
        return paths
    if any(np.size(gains) not in (1, antennas) for *_, gains in paths):
        raise InputError(f"paths: each needs one gain, or one for each of {antennas} antennas")
    random = np.random.default_rng([seed, 11])
    return [
        (delay_s + later_s, doppler_hz + shift_hz, np.multiply(fades, gains).tolist())
        for delay_s, doppler_hz, gains in paths
        for later_s, shift_hz, fades in rays(fading, waveform, random, antennas)
    ]


class channel_emulator(_native.channel_emulator):
    """Sends bursts over a list of (delay_s, doppler_hz, gain) paths, and adds noise.

    Args:
        waveform: `scenario.waveform`.
        paths: Each (delay_s, doppler_hz, gain), with one complex gain or one for each
            antenna.
        noise_power: Per sample and antenna, where the bursts have a power of about 1.
        antennas: Complex samples in each stream item.
        seed: Of the noise and the impairments.
        tail_samples: By which each burst is lengthened, for its echoes.
        impairments: The receiver's faults.
        fading: Spreads each of the paths into this standard channel, drawn from the seed. With the
            one path (0, 0, 1), it is the standard channel itself.
    """

    def __init__(
        self,
        waveform: Waveform,
        paths: Iterable[PathTuple],
        *,
        noise_power: float = 0.0,
        antennas: int = 1,
        seed: int = 1,
        tail_samples: int = 0,
        impairments: Impairments = Impairments(),
        fading: Fading | None = None,
    ) -> None:
        seed, noise_power = argument("seed", seed) % 2**64, argument("noise_power", noise_power)
        antennas, tail_samples = (
            argument("antennas", antennas),
            argument("tail_samples", tail_samples),
        )
        faults = native_values.impairments(
            argument("impairments", impairments), noise_power, seed, antennas
        )
        settings = _native.channel_settings(noise_power, antennas, seed, tail_samples, faults)
        shape, fading = native_values.waveform(waveform), argument("fading", fading)
        spread = partial(_faded, waveform=waveform, fading=fading, seed=seed, antennas=antennas)
        faded = spread(paths)
        super().__init__(shape, settings, native_values.paths(faded))
        self._spread, self._paths = spread, faded

    def paths(self) -> list[PathTuple]:
        """Those last set, with every ray of the fading: what an `equalizer` needs to know."""
        return list(self._paths)

    def set_paths(self, paths: Iterable[PathTuple]) -> None:
        """Takes effect at the next burst. The fading goes on as it was."""
        faded = self._spread(paths)
        self._set_paths(native_values.paths(faded))
        self._paths = faded


class scene_emulator(_native.channel_emulator):
    """What one node hears of the scenario's scene. All nodes' emulators play the same scene.

    Args:
        scenario: Its [scene] table gives the vehicles and the noise.
        node: The node's name or index.
    """

    def __init__(self, scenario: Scenario, node: str | int) -> None:
        if scenario.link is not None:
            raise InputError("link: a scenario with this table is for `otfs-isac sweep` only")
        index = scenario.node_index(node)
        listener, faults = Listener(scenario, index), impairments_of(scenario, index)
        if abs(faults.time_offset_s) * scenario.waveform.sample_rate_hz > _MAX_OFFSET_SAMPLES:
            raise InputError(
                f"scene.impairments.time_offset_s = {faults.time_offset_s}: must be within "
                f"{_MAX_OFFSET_SAMPLES} samples, except for an emulated radio"
            )

        def snapshot(time_s: float) -> tuple[list[_native.path], messages.Message]:
            truth, paths = listener.advance(time_s, rotated_s=time_s)
            return native_values.paths(paths), messages.truth_message(truth)

        # A tail that covers the whole area, so that its length tells nothing of the vehicles.
        settings = _native.channel_settings(
            listener.noise_power,
            scenario.nodes[index].antennas,
            listener.seed,
            native_values.tail_samples(scenario),
            native_values.impairments(
                faults,
                listener.noise_power,
                listener.seed,
                scenario.nodes[index].antennas,
                listener.interferers,
            ),
        )
        super().__init__(native_values.waveform(scenario.waveform), settings, snapshot)
        self._noise_at_0_db = scenario.waveform.mean_power

    def set_snr_db(self, snr_db: float) -> None:
        """Changes the noise from the next burst. The truth keeps the scenario's SNR."""
        self.set_noise_power(self._noise_at_0_db * 10 ** (-snr_db / 10))
