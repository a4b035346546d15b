"""Works out when each capture segment of a file begins, and whether it is a burst or a stream.

A segment's time is its core:global_index, or else its core:datetime. Without either it follows
the segment before: in a stream without a gap, as SigMF says, and among bursts by one interval.
All times are whole numbers of samples, since a double cannot hold one that counts from 1970.
"""

from bisect import bisect
from collections.abc import Sequence
from fractions import Fraction
from itertools import pairwise
from statistics import median_high
from typing import NamedTuple

from ..errors import InputError
from ..scenario import Waveform
from .datasets import Dataset
from .sigmf_metadata import Date

_MAX_DATE_ERROR_INTERVALS = 0.25  # a date further from a burst's time could be its neighbour's


class Segment(NamedTuple):
    start: int  # the time of its first sample
    offset: int  # where that sample lies in the file
    length: int


def epoch_of(dataset: Dataset) -> int | None:
    """The date of the global index 0, in samples since 1970, if any capture states both."""
    both = (one for one in dataset.captures if one.date and one.global_index is not None)
    return next((one.date.sample - (one.global_index or 0) for one in both if one.date), None)


class Timeline:
    """The segments of a file. Captures that follow each other without a gap are one segment.

    Args:
        dataset: The file.
        waveform: Gives the length and the interval of the bursts.
        epoch: As epoch_of() gives it for another file, for one that has dates alone.

    Attributes:
        segments: By rising time.
        is_continuous: Whether a segment can hold several bursts, which must be cut from it.
        is_dated: Whether any time comes from core:datetime.
        is_timed_by_order: Whether any burst's time is only a guess from its place in the file.
        date_error_samples: The most by which a stream's date was too coarse to be followed.
    """

    def __init__(self, dataset: Dataset, waveform: Waveform, epoch: int = 0) -> None:
        self._captures = captures = dataset.captures
        self._first_index = dataset.first_index
        self._interval = Fraction(waveform.burst_interval_s * waveform.sample_rate_hz)
        if abs(self._interval - round(self._interval)) < 1e-6:  # as burst_start_sample() has it
            self._interval = Fraction(round(self._interval))
        bounds = [min(one.offset, dataset.file.samples) for one in captures]
        self._lengths = [end - first for first, end in pairwise([*bounds, dataset.file.samples])]
        is_indexed = any(one.global_index is not None for one in captures)
        zero = epoch_of(dataset) if is_indexed else epoch
        self._dates = [
            Date(one.date.sample - zero, one.date.resolution_samples)
            if one.date and zero is not None and one.date.sample >= zero
            else None
            for one in captures
        ]
        self.is_dated = self.is_timed_by_order = False
        self.date_error_samples = 0

        shortest_stream = self._interval + waveform.burst_samples - Fraction(1, 2)
        is_stream = (
            max(self._lengths) >= shortest_stream
            or median_high([*filter(None, self._lengths)] or [0]) < waveform.burst_samples
            or self._longest_stated_run() >= shortest_stream
        )
        self.segments = self._stream() if is_stream else self._bursts()
        longest = max(one.length for one in self.segments)
        self.is_continuous = longest >= shortest_stream
        if longest < waveform.burst_samples:
            raise InputError(
                f"{dataset.name}: its longest capture has {longest} samples, "
                f"but a burst of the scenario's waveform has {waveform.burst_samples}"
            )
        for earlier, later in pairwise(self.segments):
            if later.start <= earlier.start:
                raise InputError(
                    f"{dataset.name}: the capture at sample {later.offset} is no later than the "
                    "one before it; give each its core:global_index"
                )

    def align(self, starts: Sequence[int]) -> None:
        """Gives each burst without a global index the time of another file's, if one is near.

        Args:
            starts: The other files' times, rising.
        """
        if self.is_continuous or len(self.segments) != len(self._captures) or not starts:
            return
        for index, (one, capture) in enumerate(zip(self.segments, self._captures, strict=True)):
            after = bisect(starts, one.start)
            error, start = min(
                (abs(near - one.start), near) for near in starts[max(after - 1, 0) : after + 1]
            )
            if capture.global_index is None and error <= _MAX_DATE_ERROR_INTERVALS * self._interval:
                self.segments[index] = one._replace(start=start)

    def _longest_stated_run(self) -> int:
        """The most samples that exact times show to have no gap.

        Captures of just one interval are bursts all the same.
        """
        if all(abs(length - self._interval) < 1 for length in self._lengths[:-1]):
            return 0
        lost_before = [
            (one.offset, exact - one.offset)
            for index, one in enumerate(self._captures)
            if (exact := self._exact_time(index)) is not None
        ]
        longest = run = 0
        for (offset, lost), (next_offset, next_lost) in pairwise(lost_before):
            run = run + next_offset - offset if abs(next_lost - lost) <= 1 else 0
            longest = max(longest, run)
        return longest

    def _exact_time(self, index: int) -> int | None:
        stated, date = self._captures[index].global_index, self._dates[index]
        return date.sample if stated is None and date and date.resolution_samples <= 1 else stated

    def _stream(self) -> list[Segment]:
        """A date that is coarser than a sample tells only how many whole intervals have passed."""
        segments: list[Segment] = []
        for index, (capture, date) in enumerate(zip(self._captures, self._dates, strict=True)):
            last = segments[-1] if segments else Segment(self._first_index, 0, 0)
            follows = last.start + capture.offset - last.offset
            start = self._exact_time(index)
            if date and capture.global_index is None:
                self.is_dated = True
                if start is None:
                    intervals = max(round((date.sample - follows) / self._interval), 0)
                    start = follows + round(intervals * self._interval)
                    if abs(date.sample - start) >= date.resolution_samples:
                        error = abs(date.sample - start)
                        self.date_error_samples = max(self.date_error_samples, error)
                elif segments and abs(start - follows) <= 1:  # two roundings to a sample
                    start = follows
            if segments and start in (None, follows):
                segments[-1] = last._replace(length=last.length + self._lengths[index])
            else:
                start = follows if start is None else start
                segments.append(Segment(start, capture.offset, self._lengths[index]))
        return segments

    def _bursts(self) -> list[Segment]:
        """Dates count whole intervals here too, so that a computer's jitter does no harm."""
        dates = self._dates if self._dates_fit_bursts() else [None] * len(self._dates)
        segments: list[Segment] = []
        time = Fraction(0)
        last_dated: tuple[int, Fraction] | None = None
        for capture, date, length in zip(self._captures, dates, self._lengths, strict=True):
            if capture.global_index is not None:
                time = Fraction(capture.global_index)
            elif date and last_dated:
                intervals = round((date.sample - last_dated[0]) / self._interval)
                time, self.is_dated = last_dated[1] + intervals * self._interval, True
            elif date:
                time, self.is_dated = Fraction(date.sample), True
            elif segments:
                time, self.is_timed_by_order = time + self._interval, True
            last_dated = (date.sample, time) if date else last_dated
            segments.append(Segment(round(time), capture.offset, length))
        return segments

    def _dates_fit_bursts(self) -> bool:
        """Some recorders give the time of writing, or none finer than a second."""
        dated = [(index, date.sample) for index, date in enumerate(self._dates) if date]
        for (index, sample), (next_index, next_sample) in pairwise(dated):
            intervals = (next_sample - sample) / self._interval
            is_off = abs(intervals - round(intervals)) > _MAX_DATE_ERROR_INTERVALS
            if is_off or round(intervals) < next_index - index:
                return False
        return True
