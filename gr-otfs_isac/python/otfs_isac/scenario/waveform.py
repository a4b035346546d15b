"""The [waveform] table: the OTFS or OFDM frames and bursts that the anchor sends."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .table import SettingError, Table, choice, list_of, number, optional, setting, whole

SPEED_OF_LIGHT_MPS = 299_792_458.0
MAX_BURST_SAMPLES = 1 << 21
_MAX_BINS = 1 << 16
_MIN_CODED_BITS = 300


def _pulse(value: Any) -> str | tuple[float, ...]:
    if isinstance(value, str):
        if value.strip().lower() != "rectangular":
            raise SettingError("must be 'rectangular' or a list with a weight for each delay bin")
        return "rectangular"
    weights: tuple[float, ...] = list_of(number(-1e3, 1e3), 1, _MAX_BINS)(value)
    return weights


@dataclass(frozen=True, kw_only=True)
class Waveform(Table):
    """The [waveform] table. docs/scenario.md has its keys, and docs/conventions.md the signal.

    A frame is a grid of M = `delay_bins` by N = `doppler_bins` cells, with a superimposed pilot.
    A burst is `frames_per_burst` frames, processed coherently. With `modulation = "ofdm"` the cells
    are M subcarriers by N symbols, and each symbol has a cyclic prefix.
    """

    delay_bins: int = setting(whole(2, _MAX_BINS))
    doppler_bins: int = setting(whole(1, _MAX_BINS))
    subcarrier_spacing_hz: float = setting(number(1, 1e9))
    carrier_hz: float = setting(number(1e3, 1e13))
    cyclic_prefix: int = setting(whole(0, MAX_BURST_SAMPLES))
    framing: str = setting(
        choice("frame_prefix", "block_prefix", "frame_zeros", "block_zeros"), "frame_prefix"
    )
    occupied_bandwidth: float = setting(number(0.5, 1), 1.0)
    qam: int = setting(choice(4, 16, 64), 4)
    pilot: str = setting(choice("impulse", "spread"), "impulse")
    pilot_cell: tuple[int, int] = setting(list_of(whole(0, _MAX_BINS), 2), (0, 0))
    pilot_power: float = setting(number(0, 0.999), 0.2)
    pilot_guard: tuple[int, int] | None = setting(optional(list_of(whole(0, _MAX_BINS), 2)), None)
    transmit_pulse: str | tuple[float, ...] = setting(_pulse, "rectangular")
    receive_pulse: str | tuple[float, ...] = setting(_pulse, "rectangular")
    fec: str = setting(choice("none", "convolutional", "ldpc"), "none")
    code_repeats: int = setting(whole(1, 64), 1)
    frames_per_burst: int = setting(whole(1, 4096), 1)
    burst_interval_s: float = setting(number(1e-9, 3600))
    modulation: str = setting(choice("otfs", "ofdm"), "otfs")

    def _check_together(self) -> None:
        if self.modulation == "ofdm":
            self._check_ofdm()
        guarded = self.frame_cells // self._guards_per_frame
        self._require(
            self.cyclic_prefix <= guarded,
            "cyclic_prefix",
            f"must be at most the {guarded} samples that it guards",
        )
        self._require(
            self.burst_samples <= MAX_BURST_SAMPLES,
            "frames_per_burst" if self.frame_samples <= MAX_BURST_SAMPLES else "delay_bins",
            f"makes a burst of {self.burst_samples} samples; the limit is {MAX_BURST_SAMPLES}",
        )
        self._require(
            self.pilot_cell[0] < self.delay_bins and self.pilot_cell[1] < self.doppler_bins,
            "pilot_cell",
            f"must lie in the grid of {self.delay_bins} by {self.doppler_bins} bins",
        )
        self._require(self.data_cells > 0, "pilot_guard", "leaves no cell for data")
        self._require(
            self.pilot == "impulse" or self.pilot_guard is None,
            "pilot_guard",
            "needs the impulse pilot",
        )
        self._require(
            self.fec == "none"
            or self.bits_per_burst >= _MIN_CODED_BITS * self.code_repeats * self.frames_per_burst,
            "fec",
            f"needs frames of at least {_MIN_CODED_BITS * self.code_repeats} bits",
        )
        for key in ("transmit_pulse", "receive_pulse"):
            pulse = getattr(self, key)
            self._require(
                isinstance(pulse, str) or (len(pulse) == self.delay_bins and any(pulse)),
                key,
                f"must have {self.delay_bins} weights, one per delay bin, not all zero",
            )
        self._require(
            self.burst_interval_s * self.sample_rate_hz + 1e-3 >= self.burst_samples,
            "burst_interval_s",
            f"must be at least the burst's duration of {self.burst_duration_s!r} s",
        )

    def _check_ofdm(self) -> None:
        self._require(self.framing.endswith("prefix"), "framing", "must be a prefix for OFDM")
        self._require(self.pilot_guard is None, "pilot_guard", "is for OTFS only")
        for key in ("transmit_pulse", "receive_pulse"):
            self._require(getattr(self, key) == "rectangular", key, "must be rectangular for OFDM")

    @property
    def sample_rate_hz(self) -> float:
        """M times the subcarrier spacing."""
        return self.delay_bins * self.subcarrier_spacing_hz

    @property
    def wavelength_m(self) -> float:
        """Of the carrier."""
        return SPEED_OF_LIGHT_MPS / self.carrier_hz

    @property
    def frame_cells(self) -> int:
        """M N."""
        return self.delay_bins * self.doppler_bins

    @property
    def frame_samples(self) -> int:
        """With its cyclic prefixes or other guards."""
        return self.frame_cells + self._guards_per_frame * self.cyclic_prefix

    @property
    def burst_samples(self) -> int:
        """Of all its frames, without the idle time after them."""
        return self.frame_samples * self.frames_per_burst

    @property
    def burst_duration_s(self) -> float:
        """The coherent processing interval (CPI)."""
        return self.burst_samples / self.sample_rate_hz

    @property
    def data_cells(self) -> int:
        """The cells of one frame that carry data. OFDM uses only the subcarriers in its band."""
        if self.modulation == "ofdm":
            each_side = math.floor(self.occupied_bandwidth * self.delay_bins / 2)
            return min(2 * each_side + 1, self.delay_bins) * self.doppler_bins
        return self.frame_cells - math.prod(self._guard_size)

    @property
    def bits_per_burst(self) -> int:
        """On the air, so with a code these are the coded bits."""
        return self.data_cells * (self.qam.bit_length() - 1) * self.frames_per_burst

    @property
    def mean_power(self) -> float:
        """Of the samples that carry the grid: 1 unless there is a guard or a pulse."""
        guard_delays, guard_dopplers = self._guard_size
        energies = np.full(self.delay_bins, self.doppler_bins * (1 - self.pilot_power))
        guarded = (self.pilot_cell[0] + np.arange(guard_delays) - guard_delays // 2) % len(energies)
        energies[guarded] -= guard_dopplers * (1 - self.pilot_power)
        if self.pilot == "impulse":
            energies[self.pilot_cell[0]] += self.frame_cells * self.pilot_power
        else:
            energies += self.doppler_bins * self.pilot_power
        if not isinstance(self.transmit_pulse, str):
            energies *= np.square(self.transmit_pulse)
        return float(energies.sum()) / self.frame_cells

    @property
    def _guards_per_frame(self) -> int:
        guards_blocks = self.modulation == "ofdm" or self.framing.startswith("block")
        return self.doppler_bins if guards_blocks else 1

    @property
    def _guard_size(self) -> tuple[int, int]:
        if self.pilot_guard is None:
            return 0, 0
        delays, dopplers = (2 * each_side + 1 for each_side in self.pilot_guard)
        return min(delays, self.delay_bins), min(dopplers, self.doppler_bins)
