"""Turns settings and arguments into the values of the compiled library.

Arguments are taken as a scenario's keys are: 256.0 is a whole number, a dictionary is a table, and
what will not do is refused by its name.
"""

import math
import reprlib
import sys
from collections.abc import Iterable, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from .errors import InputError
from .scenario import Equalizer, Fading, Impairments, Scenario, Waveform
from .scenario.settings import combining
from .scenario.site import array_reference, echo_height_m
from .scenario.table import Check, SettingError, Table, flag, number, optional, table, text, whole
from .scene.bearings import toward_area

_Native = TypeVar("_Native")

_RINGING_SAMPLES = 32
_IDLE_SAMPLES = 2112  # in which a burst's edges can be told
_STAMP_SAMPLES = 2752  # with its gap

PathTuple = tuple[float, float, complex | Sequence[complex]]
"""delay_s, doppler_hz, and one gain for all antennas or one for each."""


_ARGUMENTS: dict[str, Check] = {
    "antennas": whole(1, 64),
    "combining": combining,
    "fading": optional(table(Fading)),
    "impairments": table(Impairments),
    "live": lambda value: bool(value) if value in (0, 1) else flag(value),
    "min_bursts": whole(0, 2**64 - 1),
    "node": text,
    "noise_power": number(0, sys.float_info.max),
    "seed": whole(-(2**128), 2**128),
    "settings": table(Equalizer),
    "tail_samples": whole(0, 2**31 - 1),
    "time_s": number(-1e12, 1e12),
}


def argument(name: str, value: object) -> Any:
    """A block's or kernel's argument in the type that the library takes."""
    is_array_scalar = isinstance(value, np.generic | np.ndarray) and value.ndim == 0
    try:
        return _ARGUMENTS[name](np.asarray(value).item() if is_array_scalar else value)
    except SettingError as error:
        raise error.within(name, value) from None


def samples(name: str, values: ArrayLike) -> NDArray[np.complex64]:
    try:
        return np.asarray(values, np.complex64)
    except (TypeError, ValueError):
        raise InputError(f"{name} = {reprlib.repr(values)}: must be an array of numbers") from None


def _filled(native: _Native, settings: Table) -> _Native:
    """Copies each setting that the struct has. A word becomes the enumerator of that name."""
    for key, value in settings.to_dict().items():
        if hasattr(native, key) and value != "rectangular":
            kind = type(getattr(native, key))
            setattr(native, key, getattr(kind, value) if isinstance(value, str) else value)
    return native


def waveform(shape: Waveform) -> _native.waveform:
    if not isinstance(shape, Waveform):
        raise InputError(f"waveform: got a {type(shape).__name__}; pass scenario.waveform")
    return _filled(_native.waveform(), shape)


def search_settings(scenario: Scenario, node: int) -> _native.search_settings:
    native = _filled(_native.search_settings(), scenario.receiver)
    native.min_delay_s, native.max_delay_s = scenario.delay_range_s(node)
    native.max_doppler_hz = scenario.max_doppler_hz
    native.direct_delay_s = scenario.direct_delay_s(node)
    native.extended_targets = scenario.tracker.targets == "extended"
    if scenario.nodes[node].has_bearings:
        native.array = _array_settings(scenario, node)
    return _filled(native, scenario.nodes[node])


def _array_settings(scenario: Scenario, node: int) -> _native.array_settings:
    own, reference = scenario.nodes[node], array_reference(scenario, node)
    calibrates = own.array_calibration != "none"
    return _native.array_settings(
        own.antenna_offsets_m or (),
        toward_area(scenario, node).tolist(),
        echo_height_m(scenario) == 0,
        _native.array_reference(*reference, calibrates) if reference else None,
    )


def tail_samples(scenario: Scenario) -> int:
    """How long after a burst's end any node still hears of it."""
    longest_s = max(
        scenario.delay_range_s(index)[1] + max(node.time_offset_s, 0)
        for index, node in enumerate(scenario.nodes)
    )
    return math.ceil(longest_s * scenario.waveform.sample_rate_hz) + _RINGING_SAMPLES


def capture_settings(scenario: Scenario, node: int, needs_stamp: bool) -> _native.capture_settings:
    acquire, waveform = scenario.receiver.sync == "direct_path", scenario.waveform
    tail = tail_samples(scenario)
    if acquire:
        idle = tail + _IDLE_SAMPLES + (_STAMP_SAMPLES if needs_stamp else 0)
        low_s, high_s = np.array([waveform.burst_samples + idle, 2**28]) / waveform.sample_rate_hz
        if not low_s <= waveform.burst_interval_s <= high_s:
            raise InputError(
                f"waveform.burst_interval_s = {waveform.burst_interval_s}: must be from "
                f"{low_s:.3g} to {high_s:.3g} s to acquire bursts in a continuous stream"
            )
        if waveform.pilot_power == 0:
            raise InputError("waveform.pilot_power = 0.0: must be above 0 to acquire bursts")
    return _native.capture_settings(
        acquire,
        needs_stamp,
        tail,
        scenario.direct_delay_s(node),
        scenario.receiver.max_clock_error_ppm,
    )


def impairments(
    faults: Impairments,
    noise_power: float,
    seed: int,
    antennas: int = 1,
    interferers: Sequence[Sequence[complex]] = (),
) -> _native.impairments:
    """Turns levels over the noise into amplitudes, and draws the response and the phases.

    `interferers` has each one's amplitude at every antenna.
    """
    native, random = _filled(_native.impairments(), faults), np.random.default_rng([seed, 5])
    image_phase, dc_phase = np.exp(2j * np.pi * random.random(2))
    for key in ("dc_offset_db", "full_scale_db"):
        if getattr(faults, key) is not None and noise_power <= 0:
            raise InputError(
                f"{key} = {getattr(faults, key)}: is over the noise, but there is none"
            )
    if faults.image_db is not None:
        native.image_gain = 10 ** (faults.image_db / 20) * image_phase
    if faults.dc_offset_db is not None:
        native.dc_offset = math.sqrt(noise_power * 10 ** (faults.dc_offset_db / 10)) * dc_phase
    if faults.full_scale_db is not None:
        native.full_scale = math.sqrt(noise_power * 10 ** (faults.full_scale_db / 10))
    if faults.ripple_db:
        taps = random.standard_normal((9, 2)) @ [1, 1j] * np.hanning(11)[1:-1]
        taps[4] = 0
        taps *= (1 - 10 ** (-faults.ripple_db / 20)) / np.abs(np.fft.fft(taps, 256)).max()
        taps[4] = 1
        native.response = taps.tolist()
    if faults.channel_phase_rad:
        shares = np.random.default_rng([seed, 9]).uniform(-1, 1, antennas)
        native.channel_gains = np.exp(1j * faults.channel_phase_rad * shares).tolist()
    native.interferers = interferers
    return native


def equalizer_settings(settings: Equalizer, combining: str = "mrc") -> _native.equalizer_settings:
    native = _filled(_native.equalizer_settings(), argument("settings", settings))
    native.combining = getattr(type(native.combining), argument("combining", combining))
    return native


def passive_arguments(
    scenario: Scenario, node: int
) -> tuple[
    _native.waveform, _native.search_settings, _native.equalizer_settings, _native.passive_settings
]:
    return (
        waveform(scenario.waveform),
        search_settings(scenario, node),
        equalizer_settings(scenario.equalizer),
        _filled(_native.passive_settings(), scenario.receiver),
    )


def paths(given: Iterable[PathTuple]) -> list[_native.path]:
    try:
        return [
            _native.path(delay_s, doppler_hz, np.array(gains, complex, ndmin=1).tolist())
            for delay_s, doppler_hz, gains in given
        ]
    except (TypeError, ValueError):
        raise InputError(
            f"paths = {given!r}: must be a list of (delay_s, doppler_hz, gain)"
        ) from None
