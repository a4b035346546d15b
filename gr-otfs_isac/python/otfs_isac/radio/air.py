"""The scene as continuous streams: what lies between emulated radios."""

import math
import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from weakref import WeakValueDictionary

import numpy as np

from .. import _native, dsp, native_values
from ..dsp import Samples
from ..scenario import Scenario
from ..scenario.model import impairments_of
from ..scene.listener import Listener
from ..scene.world import Truth
from .sounding import sounding_burst

_IDLE_SAMPLES = 1 << 19  # of noise, from which the time between bursts is cut at random
_RINGING_SAMPLES = 64
_NOISE_AMPLITUDE = 1e-3
_MAX_BURSTS_ON_AIR = 64


class Air:
    """Carries one anchor's bursts to the nodes. Samples count from 1970, as a radio's may."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.has_transmitter = False
        self.on_truth: Callable[[Truth], None] = lambda _: None
        self.first_number = math.floor(time.time() / scenario.waveform.burst_interval_s)
        self.first_sample = self.start_sample(self.first_number)
        self._started_s = time.monotonic()
        self._streams: list[NodeStream] = []

    def start_sample(self, number: int) -> int:
        return _native.burst_start_sample(native_values.waveform(self.scenario.waveform), number)

    def now_sample(self) -> int:
        elapsed_s = (time.monotonic() - self._started_s) * self.scenario.scene.clock_speed
        return self.first_sample + round(elapsed_s * self.scenario.waveform.sample_rate_hz)

    def listen(self, node: int) -> "NodeStream":
        self._streams.append(NodeStream(self, node, tells_truth=not self._streams))
        return self._streams[-1]

    def transmit(self, start_sample: int, samples: Samples) -> None:
        for stream in self._streams:
            stream.on_air.append((start_sample, samples))


_airs: WeakValueDictionary[Scenario, Air] = WeakValueDictionary()


def air_of(scenario: Scenario) -> Air:
    """The air that all emulated radios of this scenario share within a process."""
    return _airs.get(scenario) or _airs.setdefault(scenario, Air(scenario))


class NodeStream:
    """One node's samples, by its own clock. Without a transmitter, it hears the sounding burst."""

    def __init__(self, air: Air, node: int, tells_truth: bool) -> None:
        scenario = air.scenario
        self._air, self._tells_truth = air, tells_truth
        self._waveform, self._antennas = scenario.waveform, scenario.nodes[node].antennas
        self._listener = listener = Listener(scenario, node)
        self._front_end = _native.front_end(
            native_values.waveform(scenario.waveform),
            native_values.impairments(
                impairments_of(scenario, node), listener.noise_power, listener.seed
            ),
            self._antennas,
            listener.seed,
        )
        self._random = np.random.default_rng(listener.seed)
        self._idle = self._digitized(np.zeros((_IDLE_SAMPLES, self._antennas), np.complex64))
        self._sounding = sounding_burst(scenario.waveform)
        self._next_sounding = air.first_number + 1
        self._current: tuple[int, Samples, int] | None = None  # first sample, samples, those kept
        self.on_air: deque[tuple[int, Samples]] = deque(maxlen=_MAX_BURSTS_ON_AIR)
        self.position = self.own_time(air.first_sample)

    def own_time(self, sample: int) -> int:
        """What this node's clock shows at a sample of the anchor's."""
        return sample + math.floor(
            self._front_end.lateness_samples(sample - self._air.first_sample)
        )

    def read(self, most: int) -> tuple[Samples, bool]:
        """The next samples, and whether those that follow them are lost."""
        while self._current is None and (burst := self._next_burst()):
            if self.own_time(burst[0]) + len(burst[1]) > self.position:
                self._current = self._received(*burst)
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

    def _next_burst(self) -> tuple[int, Samples] | None:
        if self._air.has_transmitter:
            return self.on_air.popleft() if self.on_air else None
        number, self._next_sounding = self._next_sounding, self._next_sounding + 1
        samples = self._sounding
        if self._air.scenario.receiver.sync == "direct_path":
            gap, stamp = _native.time_stamp(number)
            quiet = np.zeros(native_values.tail_samples(self._air.scenario) + gap, np.complex64)
            samples = np.concatenate([samples, quiet, stamp])
        return self._air.start_sample(number), samples

    def _digitized(self, clean: Samples) -> Samples:
        noise_power = self._listener.noise_power
        scale = np.float32(_NOISE_AMPLITUDE / math.sqrt(noise_power))
        return scale * self._front_end.digitize(clean, noise_power)

    def _received(self, start_sample: int, sent: Samples) -> tuple[int, Samples, int]:
        waveform, elapsed = self._waveform, start_sample - self._air.first_sample
        truth, paths = self._listener.advance(elapsed / waveform.sample_rate_hz)
        if self._tells_truth:
            self._air.on_truth(replace(truth, time_s=float(start_sample) / waveform.sample_rate_hz))
        # The scene sets the levels, whatever the transmitter's back-off.
        power = np.mean(np.abs(sent[: waveform.burst_samples]) ** 2) / waveform.mean_power
        padded = np.pad(sent / np.sqrt(max(power, 1e-30)), (_RINGING_SAMPLES, 0))
        tail = native_values.tail_samples(self._air.scenario) + _RINGING_SAMPLES
        clean = dsp.propagate(waveform, padded, paths, antennas=self._antennas, tail_samples=tail)
        fraction = self._front_end.lateness_samples(elapsed) % 1
        samples = self._digitized(self._front_end.distort(clean, fraction, elapsed))
        first = self.own_time(start_sample) - _RINGING_SAMPLES
        return first, samples, self._front_end.kept_samples(len(samples))
