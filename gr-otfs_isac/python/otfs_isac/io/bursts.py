"""The bursts of a dataset: one in each capture segment, or many in continuous ones."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from .. import _native, native_values
from ..errors import InputError, logger
from ..scenario import Waveform
from .datasets import Dataset

Burst = tuple[int, NDArray[np.complex64]]

_MAX_TAIL_SAMPLES = 1 << 17  # more than any delay that is searched
_DEFAULT_TAIL_SAMPLES = 4096
_VALUES_AT_ONCE = 1 << 19


class BurstReader:
    """Reads one burst at a time. A damaged one costs only a warning."""

    def __init__(self, dataset: Dataset, waveform: Waveform) -> None:
        self.name, self.antennas = dataset.name, dataset.file.antennas
        self._file, self._waveform, self._offsets = dataset.file, waveform, dataset.offsets
        self._native = native_values.waveform(waveform)
        ends = np.minimum([*dataset.offsets[1:], self._file.samples], self._file.samples)
        self._lengths = np.maximum(ends - dataset.offsets, 0)
        if (longest := self._lengths.max()) < waveform.burst_samples:
            raise InputError(
                f"{self.name}: its longest capture has {longest} samples, "
                f"but a burst of the scenario's waveform has {waveform.burst_samples}"
            )
        self._interval = waveform.burst_interval_s * waveform.sample_rate_hz
        self.is_continuous = longest >= self._interval + waveform.burst_samples - 0.5
        tail_samples = _DEFAULT_TAIL_SAMPLES if self.is_continuous else _MAX_TAIL_SAMPLES
        self.longest_burst = int(min(longest, waveform.burst_samples + tail_samples))
        self.is_timed_by_order = dataset.starts is None and not self.is_continuous
        if dataset.starts is not None:
            self._starts = dataset.starts
        elif self.is_continuous:
            self._starts = dataset.offsets
        else:
            self._starts = np.rint(np.arange(len(ends)) * self._interval).astype(np.int64)
        self.capture = _native.capture_settings(False, False, _DEFAULT_TAIL_SAMPLES, 0, 0)

    def start_samples(self) -> set[int]:
        """Of the bursts that the file should hold, by its own clock."""
        if not self.is_continuous:
            return set(self._starts.tolist())
        lasts = (self._starts + self._lengths - self._waveform.burst_samples) // self._interval
        return {
            _native.burst_start_sample(self._native, number)
            for first, last in zip(np.ceil(self._starts / self._interval), lasts, strict=True)
            for number in range(int(first), int(last) + 1)
        }

    def bursts(self) -> Iterator[Burst]:
        for start_sample, samples in self._captured() if self.is_continuous else self._segments():
            if _native.all_finite(samples):
                yield start_sample, samples
            else:
                self._skip(start_sample, "it holds samples that are not finite")

    def _places(self) -> Iterator[tuple[int, int, int]]:
        for start, offset, length in zip(self._starts, self._offsets, self._lengths, strict=True):
            yield int(start), int(offset), int(length)

    def _segments(self) -> Iterator[Burst]:
        needed = self._waveform.burst_samples
        for start, offset, length in self._places():
            if length < needed:
                self._skip(start, f"only {length} of its {needed} samples are there")
            else:
                yield start, self._file.read(offset, min(length, needed + _MAX_TAIL_SAMPLES))

    def _captured(self) -> Iterator[Burst]:
        finder = _native.burst_finder(self._native, self.capture, self.antennas)
        # A file can be read twice, so the bursts that the search uses up are not lost.
        for _ in self._pushed(finder):
            if finder.is_locked():
                break
        last_number = -1
        for found in self._pushed(finder):
            if found is not None and found[0] > last_number:
                last_number = found[0]
                yield _native.burst_start_sample(self._native, last_number), found[1]
        if last_number < 0:
            logger.warning("%s: no burst was found in it", Path(self.name).name)

    def _pushed(self, finder: _native.burst_finder) -> Iterator[Burst | None]:
        for start, offset, length in self._places():
            finder.jump_to(start)
            done = 0
            while (done := done + finder.skip_idle()) < length:
                count = min(
                    length - done, finder.wanted_samples(), _VALUES_AT_ONCE // self.antennas
                )
                taken, found = finder.push(self._file.read(offset + done, count))
                done += taken
                yield found
        if last := finder.flush():
            yield last

    def _skip(self, start_sample: int, reason: str) -> None:
        time_s = start_sample / self._waveform.sample_rate_hz
        logger.warning(
            "%s: the burst at %.9g s is skipped: %s", Path(self.name).name, time_s, reason
        )
