"""The bursts of a dataset: one in each capture segment, or many in continuous ones."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from .. import _native, native_values
from ..errors import logger
from ..scenario import Waveform
from .datasets import Dataset
from .timeline import Timeline

Burst = tuple[int, NDArray[Any]]
"""The time of its first sample, in samples, and its complex samples as [sample, antenna]."""

_MAX_TAIL_SAMPLES = 1 << 17  # more than any delay that is searched
_DEFAULT_TAIL_SAMPLES = 4096  # cut after a stream's burst where no scenario gives the longest delay
_VALUES_AT_ONCE = 1 << 19  # of a stream: 4 MB


class BurstReader:
    """Reads one burst at a time. A damaged one costs only a warning.

    It takes the arguments of Timeline.

    Attributes:
        capture: How bursts are cut from a continuous stream. By default, by its own clock.
        longest_burst: In samples, with its tail.
    """

    def __init__(self, dataset: Dataset, waveform: Waveform, epoch: int = 0) -> None:
        self.name, self.antennas = dataset.name, dataset.file.antennas
        self._file, self._waveform = dataset.file, waveform
        self._native = native_values.waveform(waveform)
        self.timeline = timeline = Timeline(dataset, waveform, epoch)
        self.is_continuous = timeline.is_continuous
        tail_samples = _DEFAULT_TAIL_SAMPLES if self.is_continuous else _MAX_TAIL_SAMPLES
        longest = max(segment.length for segment in timeline.segments)
        self.longest_burst = min(longest, waveform.burst_samples + tail_samples)
        self.capture = _native.capture_settings(False, False, _DEFAULT_TAIL_SAMPLES, 0, 0)

    def start_samples(self) -> set[int]:
        """Of the bursts that the file should hold, by its own clock."""
        if not self.is_continuous:
            return {segment.start for segment in self.timeline.segments}
        interval, starts = self._waveform.burst_interval_s * self._waveform.sample_rate_hz, set()
        for first, _, length in self.timeline.segments:
            last = first + length - self._waveform.burst_samples
            numbers = range(max(int(first / interval) - 1, 0), int(last / interval) + 2)
            near = (_native.burst_start_sample(self._native, number) for number in numbers)
            starts |= {start for start in near if first <= start <= last}
        return starts

    def bursts(self, packed: bool = False) -> Iterator[Burst]:
        """With `packed`, the samples may be as `SampleFile.read_packed` gives them."""
        found = self._captured() if self.is_continuous else self._segments(packed)
        for start_sample, samples in found:
            if not self._file.has_floats or _native.all_finite(samples):
                yield start_sample, samples
            else:
                self._skip(start_sample, "it holds samples that are not finite")

    def _segments(self, packed: bool) -> Iterator[Burst]:
        read = self._file.read_packed if packed else self._file.read
        needed = self._waveform.burst_samples
        for start, offset, length in self.timeline.segments:
            if length < needed:
                self._skip(start, f"only {length} of its {needed} samples are there")
            else:
                yield start, read(offset, min(length, needed + _MAX_TAIL_SAMPLES))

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
        for start, offset, length in self.timeline.segments:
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
            "%s: the burst at %.13g s is skipped: %s", Path(self.name).name, time_s, reason
        )
