"""Emulated gr-uhd blocks, which keep UHD's rules on tags and have its gaps and late bursts.

motherboard.py has the device's limits, and air.py the signal.
"""

import math
import time
from fractions import Fraction
from types import SimpleNamespace
from typing import Any

import numpy as np
import pmt

from .. import _native, messages
from ..dsp import Samples
from .air import Air, Transmission

Tags = list[tuple[int, str, messages.Message]]

_GNU_RADIO_BUFFER_SAMPLES = 8192  # a complex stream's by default, which gr-uhd leaves as it is
_MAX_LAG_S = 0.5  # of the computer's time; an emulation that falls further behind skips ahead
# While no samples are due. A nap is short beside the burst interval, but each read takes time.
_NAP_RANGE_S, _NAPS_PER_INTERVAL = (0.002, 0.01), 20
_MAX_GAIN_DB = 89.0  # a B210's


class _UsrpBlock:
    """The methods of gr-uhd's usrp_block that this module calls, with their arguments."""

    def _open(self, air: Air, node: int, address: str) -> None:
        self._air, self.motherboard = air, air.motherboard(node, address)
        self._frequency_hz = self._gain_db = 0.0

    def get_usrp_info(self, chan: int) -> dict[str, str]:
        return {"mboard_id": self.motherboard.model, "mboard_serial": self.motherboard.serial}

    def set_clock_rate(self, rate: float, mboard: int) -> None:
        self.motherboard.set_master_clock(rate)

    def get_clock_rate(self, mboard: int) -> float:
        # A radio without a stated master clock passes for one that decimates by 4.
        return self.motherboard.master_clock_hz or 4 * self.motherboard.rate_hz

    def set_samp_rate(self, rate: float) -> None:
        self.motherboard.set_rate(rate)

    def get_samp_rate(self) -> float:
        return self.motherboard.rate_hz

    def set_center_freq(self, tune_request: Any, chan: int) -> None:
        self._frequency_hz = self.motherboard.tune(tune_request.target_freq, tune_request.rf_freq)

    def get_center_freq(self, chan: int) -> float:
        return self._frequency_hz

    def get_bandwidth(self, chan: int) -> float:
        return self.motherboard.bandwidth_hz

    def set_gain(self, gain: float, chan: int) -> None:
        self._gain_db = min(max(gain, 0.0), _MAX_GAIN_DB)

    def get_gain(self, chan: int) -> float:
        return self._gain_db

    def get_time_now(self) -> Any:
        now_s = self._air.now_sample() / self._air.scenario.waveform.sample_rate_hz
        return SimpleNamespace(get_real_secs=lambda: now_s * self.motherboard.time_scale)

    def get_time_last_pps(self) -> Any:
        second = float(math.floor(time.time()))
        return SimpleNamespace(get_real_secs=lambda: second)

    def set_time_now(self, time_spec: Any, mboard: int = 0) -> None:
        """Makes the time right. The scene alone says how far off an emulated clock then is."""
        self.motherboard.time_scale = Fraction(1)

    set_time_next_pps = set_time_now

    def get_mboard_sensor_names(self, mboard: int) -> list[str]:
        return list(self.motherboard.sensors)

    def get_mboard_sensor(self, name: str, mboard: int) -> Any:
        return SimpleNamespace(to_bool=lambda: self.motherboard.sensors[name])

    def _accept(self, *_: Any) -> None:
        """The scene alone sets an emulated radio's reference and levels."""

    set_clock_source = set_time_source = set_antenna = _accept


class StandInSource(_native.stream_source, _UsrpBlock):
    """Stands in for uhd.usrp_source(address, ...), with a channel for each antenna of a node."""

    def __init__(self, air: Air, node: int, address: str = "") -> None:
        self._open(air, node, address)
        antennas = air.scenario.nodes[node].antennas
        super().__init__("emulated_usrp_source", antennas, _PacedReader(air, node).read)
        for port in range(antennas):
            self.set_min_output_buffer(port, _GNU_RADIO_BUFFER_SAMPLES)


class StandInSink(_native.stream_sink, _UsrpBlock):
    """Stands in for the anchor's uhd.usrp_sink(address, ...), with one channel."""

    def __init__(self, air: Air, address: str = "") -> None:
        self._open(air, 0, address)
        air.has_transmitter = True
        super().__init__("emulated_usrp_sink", _BurstChecker(air).write)


class _PacedReader:
    """Gives a node's samples no sooner than they are due, and overflows as its radio would.

    That is when the flowgraph's buffer stays full for longer than the driver's lasts. The time
    that the emulation itself takes is not held against the flowgraph.
    """

    def __init__(self, air: Air, node: int) -> None:
        self._air, self._stream, self._motherboard = air, air.listen(node), air.motherboard(node)
        self._channels = air.scenario.nodes[node].antennas
        self._samples_per_s = air.scenario.waveform.sample_rate_hz * air.scenario.scene.clock_speed
        interval_s = air.scenario.waveform.burst_interval_s / air.scenario.scene.clock_speed
        self._nap_s = float(np.clip(interval_s / _NAPS_PER_INTERVAL, *_NAP_RANGE_S))
        self._has_started, self._needs_tags = False, True
        self._full_since: int | None = None

    def read(self, most: int) -> tuple[Samples, Tags]:
        stream = self._stream
        if not self._has_started:
            self._motherboard.start_stream("RX", self._channels)
            stream.start()
        if not self._has_started or self._has_overflowed():
            stream.position += max(self._due(), 0)
            self._has_started = self._needs_tags = True
        if self._due() < min(most, self._nap_s * self._samples_per_s):
            time.sleep(self._nap_s)
        first = stream.position
        samples, ends_in_gap = stream.read(min(most, max(self._due(), 0)))
        tags = self._tags(first) if self._needs_tags and len(samples) else []
        self._needs_tags = ends_in_gap or (self._needs_tags and not tags)
        # An emulation that catches up fills the buffer early, by as much as it is still behind.
        is_full = len(samples) == most
        self._full_since = self._air.now_sample() + max(self._due(), 0) if is_full else None
        return samples, tags

    def _due(self) -> int:
        return math.floor(self._stream.position_of(self._air.now_sample())) - self._stream.position

    def _has_overflowed(self) -> bool:
        held = 0 if self._full_since is None else self._air.now_sample() - self._full_since
        lags = self._due() > _MAX_LAG_S * self._samples_per_s
        return held > self._motherboard.buffer_samples or lags

    def _tags(self, position: int) -> Tags:
        seconds, fraction = divmod(self._stream.time_s(position) * self._motherboard.time_scale, 1)
        stamp = pmt.make_tuple(pmt.from_uint64(seconds), pmt.from_double(float(fraction)))
        return [(0, "rx_time", stamp), (0, "rx_rate", pmt.from_double(self._motherboard.rate_hz))]


class _BurstChecker:
    """Puts whole timed bursts on the air. What a USRP would silently spoil is an error here."""

    def __init__(self, air: Air) -> None:
        self._air, self._motherboard = air, air.motherboard(0)
        self._start_s: Fraction | None = None
        self._free_from = 0
        self._pieces: list[Samples] = []

    def write(self, samples: Samples, tags: Tags) -> list[messages.Message]:
        if not np.abs(samples.view(np.float32)).max(initial=0) <= 1:
            raise ValueError("emulated USRP: a sample is beyond the full scale of 1.0")
        self._motherboard.start_stream("TX", 1)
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
        if openers != ({(0, "tx_sob"), (0, "tx_time")} if self._start_s is None else set()):
            raise ValueError(
                "emulated USRP: a burst needs tx_sob and tx_time on its first sample alone, "
                "and tx_eob on its last"
            )
        if self._start_s is None:
            seconds, fraction = (pmt.tuple_ref(tags[0, "tx_time"], part) for part in range(2))
            time_s = pmt.to_uint64(seconds) + Fraction(pmt.to_double(fraction))
            self._start_s = time_s / self._motherboard.time_scale
        self._pieces.append(samples)

    def _finish(self) -> messages.Message:
        start_s, samples = self._start_s or Fraction(0), np.concatenate(self._pieces)
        self._start_s, self._pieces = None, []
        rate_hz = Fraction(self._air.scenario.waveform.sample_rate_hz)
        tick_hz = Fraction(self._motherboard.master_clock_hz) or rate_hz
        start = round(start_s * rate_hz)
        late_samples = float(round(start_s * tick_hz) / tick_hz * rate_hz - start)
        is_late = start < max(self._air.now_sample(), self._free_from)
        if not is_late:
            self._free_from = start + len(samples)
            self._air.transmit(Transmission(start, samples, late_samples))
        events = pmt.list1(pmt.intern("time_error" if is_late else "burst_ack"))
        fields = pmt.dict_add(pmt.make_dict(), pmt.intern("event_code"), events)
        return pmt.cons(pmt.intern("uhd_async_msg"), fields)
