"""The blocks' compiled kernels on NumPy arrays. They release the interpreter's lock."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native, messages, native_values
from .errors import InputError
from .fusion import Report
from .native_values import PathTuple
from .scenario import Scenario, Waveform

__all__ = ["PathEstimator", "deframe", "demodulate", "frame", "modulate", "propagate"]

Samples = NDArray[np.complex64]


def _grids(waveform: Waveform, cells: Samples) -> Samples:
    return cells.reshape(-1, waveform.doppler_bins, waveform.delay_bins)


def frame(waveform: Waveform, bits: ArrayLike) -> Samples:
    """Grids [frame, Doppler bin, delay bin] that carry the bits of whole frames."""
    bits = np.asarray(bits)
    if np.any((bits != 0) & (bits != 1)):
        raise InputError("bits: each must be 0 or 1")
    return _grids(waveform, _native.frame(native_values.waveform(waveform), bits))


def deframe(waveform: Waveform, grids: ArrayLike) -> NDArray[np.uint8]:
    """The nearest bits of grids."""
    return _native.deframe(native_values.waveform(waveform), grids)


def modulate(waveform: Waveform, grids: ArrayLike) -> Samples:
    """The samples of grids, each frame after its prefix."""
    return _native.modulate(native_values.waveform(waveform), grids)


def demodulate(waveform: Waveform, samples: ArrayLike) -> Samples:
    """Grids [frame, Doppler bin, delay bin] of one antenna's whole frames."""
    return _grids(waveform, _native.demodulate(native_values.waveform(waveform), samples))


def propagate(
    waveform: Waveform,
    sent: ArrayLike,
    paths: Iterable[PathTuple],
    *,
    antennas: int = 1,
    tail_samples: int = 0,
) -> Samples:
    """What arrives [sample, antenna] over (delay_s, doppler_hz, gain) paths, without noise."""
    rate_hz = waveform.sample_rate_hz
    return _native.propagate(rate_hz, sent, native_values.paths(paths), antennas, tail_samples)


class PathEstimator:
    """The correlation estimator of one node."""

    def __init__(self, scenario: Scenario, node: str | int) -> None:
        index = scenario.node_index(node)
        self._node = scenario.nodes[index]
        self._kernel = _native.path_estimator(
            native_values.waveform(scenario.waveform),
            native_values.search_settings(scenario, index),
            self._node.antennas,
        )

    def estimate(self, sent: ArrayLike, received: ArrayLike, time_s: float = 0.0) -> Report:
        """The paths of one burst. `received` is [sample, antenna], from when the burst left."""
        if (np.shape(received)[1:] or (1,)) != (self._node.antennas,):
            raise InputError(
                f"received has the shape {np.shape(received)}; "
                f"{self._node.name} needs (samples, {self._node.antennas})"
            )
        message = self._kernel.estimate(sent, received, self._node.name, time_s)
        with messages.reading(message, "report") as fields:
            return messages.report_of(fields)
