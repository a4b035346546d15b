"""Emulated USRP blocks. They keep UHD's rules on tags, and have its gaps, late bursts and rates."""

import math
import time
from fractions import Fraction
from types import SimpleNamespace
from typing import Any

import numpy as np
import pmt

from .. import _native, messages
from ..dsp import Samples
from .air import Air

Tags = list[tuple[int, str, messages.Message]]

_BUFFER_S = 0.5  # of the computer's time, after which a device that is not read overflows
_NAP_S = 0.002


class _Settings:
    """The methods of gr-uhd's usrp_block that this module calls."""

    def _set_up(self, air: Air) -> None:
        self._air, self._rate_hz, self._frequency_hz = air, 1e6, 0.0

    def set_samp_rate(self, rate: float) -> None:
        master_hz = self._air.scenario.scene.master_clock_hz
        self._rate_hz = master_hz / max(round(master_hz / rate), 1) if master_hz else rate

    def get_samp_rate(self) -> float:
        return self._rate_hz

    def set_center_freq(self, tune_request: Any, chan: int) -> None:
        self._frequency_hz = min(max(round(tune_request.target_freq), 10e6), 7.2e9)

    def get_center_freq(self, chan: int) -> float:
        return self._frequency_hz

    def set_gain(self, gain: float, chan: int) -> None:
        self._gain_db = min(max(gain, 0.0), 89.0)

    def get_gain(self, chan: int) -> float:
        return self._gain_db

    def get_time_now(self) -> Any:
        now_s = self._air.now_sample() / self._air.scenario.waveform.sample_rate_hz
        return SimpleNamespace(get_real_secs=lambda: now_s)

    def get_time_last_pps(self) -> Any:
        second = float(math.floor(time.time()))
        return SimpleNamespace(get_real_secs=lambda: second)

    def get_mboard_sensor_names(self, mboard: int) -> list[str]:
        return ["ref_locked"]

    def get_mboard_sensor(self, name: str, mboard: int) -> Any:
        return SimpleNamespace(to_bool=lambda: True)

    def _accept(self, *_: Any) -> None:
        """The scene alone sets an emulated radio's clock and levels."""

    set_clock_source = set_time_source = set_time_now = set_time_next_pps = set_antenna = _accept


class StandInSource(_native.stream_source, _Settings):
    def __init__(self, air: Air, node: int) -> None:
        self._set_up(air)
        reader = _PacedReader(air, node)
        super().__init__("emulated_usrp_source", air.scenario.nodes[node].antennas, reader.read)


class StandInSink(_native.stream_sink, _Settings):
    def __init__(self, air: Air) -> None:
        self._set_up(air)
        air.has_transmitter = True
        super().__init__("emulated_usrp_sink", _BurstChecker(air).write)


class _PacedReader:
    """Gives a node's samples no sooner than they are due, and drops those that wait too long."""

    def __init__(self, air: Air, node: int) -> None:
        self._air, self._stream = air, air.listen(node)
        self._rate_hz = air.scenario.waveform.sample_rate_hz
        self._samples_per_s = self._rate_hz * air.scenario.scene.clock_speed
        self._has_started, self._needs_tags = False, True

    def read(self, most: int) -> tuple[Samples, Tags]:
        stream = self._stream
        if self._due() < min(most, _NAP_S * self._samples_per_s):
            time.sleep(_NAP_S)
        if not self._has_started or self._due() > _BUFFER_S * self._samples_per_s:
            stream.position += max(self._due(), 0)
            self._has_started = self._needs_tags = True
        first = stream.position
        samples, ends_in_gap = stream.read(min(most, max(self._due(), 0)))
        tags = self._tags(first) if self._needs_tags and len(samples) else []
        self._needs_tags = ends_in_gap or (self._needs_tags and not tags)
        return samples, tags

    def _due(self) -> int:
        return self._stream.own_time(self._air.now_sample()) - self._stream.position

    def _tags(self, sample: int) -> Tags:
        seconds, fraction = divmod(sample / Fraction(self._rate_hz), 1)
        stamp = pmt.make_tuple(pmt.from_uint64(seconds), pmt.from_double(float(fraction)))
        return [(0, "rx_time", stamp), (0, "rx_rate", pmt.from_double(self._rate_hz))]


class _BurstChecker:
    """Puts whole timed bursts on the air. What a USRP would silently spoil is an error here."""

    def __init__(self, air: Air) -> None:
        self._air = air
        self._start_sample: int | None = None
        self._free_from = 0
        self._pieces: list[Samples] = []

    def write(self, samples: Samples, tags: Tags) -> list[messages.Message]:
        if not np.abs(samples.view(np.float32)).max(initial=0) <= 1:
            raise ValueError("emulated USRP: a sample is beyond the full scale of 1.0")
        events, first = [], 0
        for last in [*(offset for offset, key, _ in tags if key == "tx_eob"), None]:
            end = len(samples) if last is None else last + 1
            if first < end:
                own = {(at - first, key): value for at, key, value in tags if first <= at < end}
                self._take(samples[first:end], own)
            if last is not None:
                events.append(self._finish())
            first = end
        return events

    def _take(self, samples: Samples, tags: dict[tuple[int, str], messages.Message]) -> None:
        openers = {(at, key) for at, key in tags if key in ("tx_sob", "tx_time")}
        if openers != ({(0, "tx_sob"), (0, "tx_time")} if self._start_sample is None else set()):
            raise ValueError(
                "emulated USRP: a burst needs tx_sob and tx_time on its first sample alone, "
                "and tx_eob on its last"
            )
        if self._start_sample is None:
            seconds, fraction = (pmt.tuple_ref(tags[0, "tx_time"], part) for part in range(2))
            time_s = pmt.to_uint64(seconds) + Fraction(pmt.to_double(fraction))
            self._start_sample = round(
                time_s * Fraction(self._air.scenario.waveform.sample_rate_hz)
            )
        self._pieces.append(samples)

    def _finish(self) -> messages.Message:
        start, samples = self._start_sample or 0, np.concatenate(self._pieces)
        self._start_sample, self._pieces = None, []
        is_late = start < max(self._air.now_sample(), self._free_from)
        if not is_late:
            self._free_from = start + len(samples)
            self._air.transmit(start, samples)
        events = pmt.list1(pmt.intern("time_error" if is_late else "burst_ack"))
        fields = pmt.dict_add(pmt.make_dict(), pmt.intern("event_code"), events)
        return pmt.cons(pmt.intern("uhd_async_msg"), fields)
