"""The blocks' compiled kernels on NumPy arrays. They release the interpreter's lock."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pmt
from numpy.typing import ArrayLike, NDArray

from . import _native, messages, native_values
from .errors import InputError
from .fusion import Report
from .native_values import PathTuple, argument
from .plugins.loading import Given
from .plugins.nodes import passive_arguments, with_equalizer
from .scenario import Equalizer, Node, Scenario, Waveform

__all__ = [
    "Decided",
    "DelayDopplerMap",
    "PassiveReceiver",
    "PathEstimator",
    "deframe",
    "delay_doppler_map",
    "demodulate",
    "equalize",
    "frame",
    "modulate",
    "propagate",
]

Samples = NDArray[np.complex64]


def _grids(waveform: Waveform, cells: Samples) -> Samples:
    return cells.reshape(-1, waveform.doppler_bins, waveform.delay_bins)


def frame(waveform: Waveform, bits: ArrayLike) -> Samples:
    """Maps bits to QAM on delay-Doppler grids, and adds the pilot.

    Args:
        waveform: `scenario.waveform`.
        bits: [bit], each 0 or 1, enough for whole frames.

    Returns:
        Grids [frame, Doppler bin, delay bin].
    """
    bits = np.asarray(bits)
    if np.any((bits != 0) & (bits != 1)):
        raise InputError("bits: each must be 0 or 1")
    return _grids(waveform, _native.frame(native_values.waveform(waveform), bits))


def deframe(waveform: Waveform, grids: ArrayLike) -> NDArray[np.uint8]:
    """Decides the nearest QAM symbols of grids, without equalizing.

    Args:
        waveform: `scenario.waveform`.
        grids: [frame, Doppler bin, delay bin].

    Returns:
        Bits [bit], one per byte.
    """
    return _native.deframe(native_values.waveform(waveform), native_values.samples("grids", grids))


def modulate(waveform: Waveform, grids: ArrayLike) -> Samples:
    """The inverse Zak transform of each grid, with its cyclic prefix or other guard.

    Args:
        waveform: `scenario.waveform`.
        grids: [frame, Doppler bin, delay bin].

    Returns:
        Samples [sample], `waveform.frame_samples` for each frame.
    """
    return _native.modulate(native_values.waveform(waveform), native_values.samples("grids", grids))


def demodulate(waveform: Waveform, samples: ArrayLike) -> Samples:
    """Drops the guards, and takes the Zak transform of each frame.

    Args:
        waveform: `scenario.waveform`.
        samples: [sample], whole frames of one antenna.

    Returns:
        Grids [frame, Doppler bin, delay bin].
    """
    samples = native_values.samples("samples", samples)
    return _grids(waveform, _native.demodulate(native_values.waveform(waveform), samples))


def propagate(
    waveform: Waveform,
    sent: ArrayLike,
    paths: Iterable[PathTuple],
    *,
    antennas: int = 1,
    tail_samples: int = 0,
    range_migration: bool = False,
) -> Samples:
    """A channel without noise: the sum of gain s(t - delay) exp(j 2 pi doppler (t - delay)).

    Args:
        waveform: Gives the sample rate.
        sent: [sample].
        paths: Each (delay_s, doppler_hz, gain), with one complex gain or one for each
            antenna.
        antennas: At the receiver.
        tail_samples: For which it listens on after `sent`. Later echoes are cut off.
        range_migration: Whether each delay falls by doppler_hz / carrier_hz seconds a second, as in
            the emulator's blocks. Otherwise it is fixed, as `equalize` takes it.

    Returns:
        Samples [sample, antenna].
    """
    return _native.propagate(
        waveform.sample_rate_hz,
        native_values.samples("sent", sent),
        native_values.paths(paths),
        argument("antennas", antennas),
        argument("tail_samples", tail_samples),
        waveform.carrier_hz if range_migration else None,
    )


@dataclass(frozen=True)
class Decided:
    """What an equalizer makes of one burst.

    Attributes:
        bits: [bit], one per byte.
        symbols: [data symbol], unbiased and at unit signal power.
        log_likelihood_ratios: [bit], positive for a 1.
        snr_db: Of all echoes together, per sample and antenna.
        evm: The symbols' estimated RMS error vector magnitude, as a ratio.
    """

    bits: NDArray[np.uint8]
    symbols: Samples
    log_likelihood_ratios: NDArray[np.float32]
    snr_db: float
    evm: float


def equalize(
    waveform: Waveform,
    received: ArrayLike,
    paths: Iterable[PathTuple],
    *,
    noise_power: float | None = None,
    settings: Equalizer = Equalizer(),
    combining: str = "mrc",
    equalizer: Given = None,
) -> Decided:
    """One burst's data, over known paths.

    Args:
        waveform: The scenario's.
        received: [sample, antenna], from when the burst left. At least the burst's length.
        paths: (delay_s, doppler_hz, gain) of each path, with time counted from the first sample.
        noise_power: Per sample and antenna, in the scale of `received`. Estimated if not given.
        settings: The method and its limits.
        combining: Of the antennas: "mrc", or against interferers "mvdr" or "mmse", which always
            estimate the noise.
        equalizer: A plug-in, as a class or as "FILE.py:CLASS", to use whatever the method.
    """
    received = native_values.samples("received", received)
    return Decided(
        *_native.equalize(
            native_values.waveform(waveform),
            with_equalizer(
                native_values.equalizer_settings(settings, combining), equalizer, waveform
            ),
            received,
            _antennas(received),
            native_values.paths(paths),
            None if noise_power is None else argument("noise_power", noise_power),
        )
    )


def _antennas(received: ArrayLike) -> int:
    shape = np.shape(received)
    if len(shape) not in (1, 2):
        raise InputError(f"received has the shape {shape}; it must be (samples, antennas)")
    return shape[1] if len(shape) == 2 else 1


def _received_by(node: Node, received: ArrayLike) -> Samples:
    received = native_values.samples("received", received)
    if _antennas(received) != node.antennas:
        raise InputError(
            f"received has the shape {np.shape(received)}; "
            f"{node.name} needs (samples, {node.antennas})"
        )
    return received


def _report(message: messages.Message) -> Report:
    with messages.reading(message, "report") as fields:
        return messages.report_of(fields)


class PathEstimator:
    """Finds the paths at one node, which knows what was sent.

    It remembers the clock and the clutter from one burst to the next.

    Args:
        scenario: The deployment.
        node: The node's name or index.
    """

    def __init__(self, scenario: Scenario, node: str | int) -> None:
        index = scenario.node_index(node)
        self._node = scenario.nodes[index]
        self._kernel = _native.path_estimator(
            native_values.waveform(scenario.waveform),
            native_values.search_settings(scenario, index),
            self._node.antennas,
        )

    def estimate(self, sent: ArrayLike, received: ArrayLike, time_s: float = 0.0) -> Report:
        """One burst's paths.

        Args:
            sent: [sample], the whole burst.
            received: [sample, antenna], from when the burst left until its last echo.
            time_s: The burst's time, for the report.
        """
        sent, received = native_values.samples("sent", sent), _received_by(self._node, received)
        message = self._kernel.estimate(sent, received, self._node.name, argument("time_s", time_s))
        return _report(message)


@dataclass(frozen=True)
class DelayDopplerMap:
    """A burst's correlation with what was sent: `pcolormesh(delay_s, doppler_hz, level_db)`.

    Attributes:
        delay_s: [delay], rising in even steps.
        doppler_hz: [Doppler], likewise.
        level_db: [Doppler, delay], over the noise and averaged over the antennas.
    """

    delay_s: NDArray[np.float64]
    doppler_hz: NDArray[np.float64]
    level_db: NDArray[np.float32]


def delay_doppler_map(
    scenario: Scenario, node: str | int, sent: ArrayLike, received: ArrayLike
) -> DelayDopplerMap:
    """One burst's map at a node, after its synchronization and clutter cancellation.

    It covers the delays of `area_m`, and the Doppler shifts of `receiver.max_speed_mps`.

    Args:
        scenario: The deployment.
        node: The node's name or index.
        sent: [sample], the whole burst.
        received: [sample, antenna], from when the burst left until its last echo.
    """
    estimator = PathEstimator(scenario, node)
    estimator.estimate(sent, received)
    message = estimator._kernel.map()
    with messages.reading(pmt.car(message), "map") as axes:
        return DelayDopplerMap(
            axes["first_delay_s"] + axes["delay_step_s"] * np.arange(axes["delays"]),
            axes["first_doppler_hz"] + axes["doppler_step_hz"] * np.arange(axes["dopplers"]),
            np.array(_native.fields_of(pmt.cdr(message))).reshape(axes["dopplers"], -1),
        )


class PassiveReceiver:
    """Finds the paths and the data at one node, which knows only the pilot.

    Args:
        scenario: The deployment.
        node: The node's name or index.
        estimator, equalizer: Plug-ins, as a class or as "FILE.py:CLASS".
    """

    def __init__(
        self,
        scenario: Scenario,
        node: str | int,
        *,
        estimator: Given = None,
        equalizer: Given = None,
    ) -> None:
        index = scenario.node_index(node)
        self._node = scenario.nodes[index]
        arguments = passive_arguments(scenario, index, estimator, equalizer)
        self._kernel = _native.passive_kernel(*arguments, self._node.antennas)

    def receive(self, received: ArrayLike, time_s: float = 0.0) -> tuple[Report, Decided]:
        """One burst's paths and data.

        Args:
            received: [sample, antenna], from when the burst left until its last echo.
            time_s: The burst's time, for the report.
        """
        received = _received_by(self._node, received)
        message, decided = self._kernel.receive(
            received, self._node.name, argument("time_s", time_s)
        )
        return _report(message), Decided(*decided)
