"""The scene as continuous streams: what lies between emulated radios.

Time on the air is counted in samples of the waveform's nominal rate since 1970, by the anchor's
clock. Each node samples it on a grid of its own, which NodeStream describes.
"""

import math
import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple
from weakref import WeakValueDictionary

import numpy as np
from scipy import fft

from .. import _native, dsp, native_values
from ..dsp import Samples
from ..scenario import Scenario
from ..scenario.site import impairments_of
from ..scene.listener import Listener
from ..scene.world import Truth
from .motherboard import Motherboard
from .sounding import sounding_burst

_IDLE_SAMPLES = 1 << 19  # of noise, from which the time between bursts is cut at random
_RINGING_SAMPLES = 64  # kept on both sides of a burst, for the filters' impulse responses
_NOISE_AMPLITUDE = 1e-3  # of full scale: two steps of a 12-bit converter
_MAX_BURSTS_ON_AIR = 64  # bounds the memory of a node that is not read


class Transmission(NamedTuple):
    start_sample: int
    samples: Samples
    late_samples: float = 0.0  # a radio starts on the tick of its master clock that is nearest


class Air:
    """Carries one anchor's bursts to the nodes, at `scene.clock_speed` times real time."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.has_transmitter = False
        self.on_truth: Callable[[Truth], None] = lambda _: None
        self.first_number = math.floor(time.time() / scenario.waveform.burst_interval_s)
        self.first_sample = self.start_sample(self.first_number)
        self._started_s = time.monotonic()
        self._streams: list[NodeStream] = []
        self._motherboards: dict[int, Motherboard] = {}

    def motherboard(self, node: int, address: str = "") -> Motherboard:
        """As in UHD, the device arguments of the first block that opens a radio hold for all."""
        if node not in self._motherboards:
            self._motherboards[node] = Motherboard(address, self.scenario.scene.master_clock_hz)
        return self._motherboards[node]

    def start_sample(self, number: int) -> int:
        return _native.burst_start_sample(native_values.waveform(self.scenario.waveform), number)

    def now_sample(self) -> int:
        elapsed_s = (time.monotonic() - self._started_s) * self.scenario.scene.clock_speed
        return self.first_sample + round(elapsed_s * self.scenario.waveform.sample_rate_hz)

    def listen(self, node: int) -> "NodeStream":
        self._streams.append(NodeStream(self, node, tells_truth=not self._streams))
        return self._streams[-1]

    def transmit(self, burst: Transmission) -> None:
        for stream in self._streams:
            stream.on_air.append(burst)


_airs: WeakValueDictionary[Scenario, Air] = WeakValueDictionary()


def air_of(scenario: Scenario) -> Air:
    """The air that all emulated radios of this scenario share within a process."""
    return _airs.get(scenario) or _airs.setdefault(scenario, Air(scenario))


class NodeStream:
    """One node's samples. Without a transmitter, it hears the sounding burst.

    The stream starts on a tick of the node's master clock, which need not be a multiple of the
    sample period, and runs at the motherboard's actual rate. `position` counts its samples.
    """

    def __init__(self, air: Air, node: int, tells_truth: bool) -> None:
        scenario = air.scenario
        self._air, self._tells_truth = air, tells_truth
        self._waveform, self._antennas = scenario.waveform, scenario.nodes[node].antennas
        self._motherboard = air.motherboard(node)
        self._listener = listener = Listener(scenario, node)
        self._front_end = _native.front_end(
            native_values.waveform(scenario.waveform),
            native_values.impairments(
                impairments_of(scenario, node),
                listener.noise_power,
                listener.seed,
                self._antennas,
                listener.interferers,
            ),
            self._antennas,
            listener.seed,
        )
        self._random = np.random.default_rng(listener.seed)
        self._idle = self._digitized(np.zeros((_IDLE_SAMPLES, self._antennas), np.complex64))
        self._sounding = sounding_burst(scenario.waveform)
        self._next_sounding = air.first_number + 1
        self._current: tuple[int, Samples, int] | None = None  # first sample, samples, those kept
        self.on_air: deque[Transmission] = deque(maxlen=_MAX_BURSTS_ON_AIR)
        self.position = 0

    def start(self) -> None:
        """Lays the sample grid, once the motherboard's rate is final."""
        board, nominal_hz = self._motherboard, Fraction(self._waveform.sample_rate_hz)
        tick_hz = Fraction(board.master_clock_hz or board.rate_hz)
        first_s = self._air.first_sample / nominal_hz
        own_first_s = first_s + Fraction(self._front_end.lateness_samples(0)) / nominal_hz
        tick = math.floor(own_first_s * tick_hz) - int(self._random.integers(board.decimation))
        self._start_s, self._rate_hz = tick / tick_hz, tick_hz / board.decimation
        self._start_samples = float((self._start_s - first_s) * nominal_hz)

    def time_s(self, position: int) -> Fraction:
        """What the node's clock shows at a position."""
        return self._start_s + position / self._rate_hz

    def position_of(self, sample: int, late_samples: float = 0.0) -> float:
        """Where in the stream a sample of the air falls."""
        elapsed = sample - self._air.first_sample
        own = elapsed + late_samples + self._front_end.lateness_samples(elapsed)
        return (own - self._start_samples) * (float(self._rate_hz) / self._waveform.sample_rate_hz)

    def read(self, most: int) -> tuple[Samples, bool]:
        """Up to `most` samples as [sample, antenna], and whether those that follow are lost."""
        while self._current is None and (burst := self._next_burst()):
            if self.position_of(burst.start_sample) + len(burst.samples) > self.position:
                self._current = self._received(burst)
        if self._current is None or self.position < self._current[0]:
            until = self._current[0] - self.position if self._current else most
            count = min(most, until, _IDLE_SAMPLES // 2)
            first = self._random.integers(_IDLE_SAMPLES - count)
            self.position += count
            return self._idle[first : first + count], False
        first, samples, kept = self._current
        piece = samples[self.position - first : min(self.position - first + most, kept)]
        self.position += len(piece)
        if self.position < first + kept:
            return piece, False
        self._current, self.position = None, max(self.position, first + len(samples))
        return piece, kept < len(samples)

    def _next_burst(self) -> Transmission | None:
        if self._air.has_transmitter:
            return self.on_air.popleft() if self.on_air else None
        number, self._next_sounding = self._next_sounding, self._next_sounding + 1
        samples = self._sounding
        if self._air.scenario.receiver.sync == "direct_path":
            gap, stamp = _native.time_stamp(number)
            quiet = np.zeros(native_values.tail_samples(self._air.scenario) + gap, np.complex64)
            samples = np.concatenate([samples, quiet, stamp])
        return Transmission(self._air.start_sample(number), samples)

    def _digitized(self, clean: Samples) -> Samples:
        noise_power = self._listener.noise_power
        scale = np.float32(_NOISE_AMPLITUDE / math.sqrt(noise_power))
        return scale * self._front_end.digitize(clean, noise_power)

    def _filtered(self, samples: Samples) -> Samples:
        """By the anchor's digital upconverter, and by this node's downconverter."""
        boards = [self._motherboard, *[self._air.motherboard(0)] * self._air.has_transmitter]
        if all(board.is_flat for board in boards):
            return samples
        size = fft.next_fast_len(len(samples) + _RINGING_SAMPLES)
        frequencies_hz = fft.fftfreq(size) * self._waveform.sample_rate_hz
        gains = np.prod([board.response(frequencies_hz) for board in boards], axis=0)
        return fft.ifft(fft.fft(samples, size) * gains)[: len(samples)].astype(np.complex64)

    def _received(self, burst: Transmission) -> tuple[int, Samples, int]:
        start_sample, sent, late_samples = burst
        waveform, elapsed = self._waveform, start_sample - self._air.first_sample
        truth, paths = self._listener.advance(elapsed / waveform.sample_rate_hz)
        if self._tells_truth:
            # By the time of its slot, since a burst may be sent with some zeros before it.
            interval = waveform.burst_interval_s * waveform.sample_rate_hz
            slot = self._air.start_sample(round(start_sample / interval))
            self._air.on_truth(replace(truth, time_s=float(slot) / waveform.sample_rate_hz))
        # The scene sets the levels, whatever the transmitter's back-off.
        power = np.mean(np.abs(sent[: waveform.burst_samples]) ** 2) / waveform.mean_power
        amplified = self._front_end.amplify(sent[:, None] / np.sqrt(max(power, 1e-30)))[:, 0]
        padded = self._filtered(np.pad(amplified, (_RINGING_SAMPLES, 0)))
        tail = native_values.tail_samples(self._air.scenario) + _RINGING_SAMPLES
        clean = dsp.propagate(
            waveform,
            padded,
            paths,
            antennas=self._antennas,
            tail_samples=tail,
            range_migration=True,
        )
        whole, fraction = divmod(self.position_of(start_sample, late_samples), 1)
        samples = self._digitized(self._front_end.distort(clean, fraction, elapsed))
        return int(whole) - _RINGING_SAMPLES, samples, self._front_end.kept_samples(len(samples))
