"""Turns the scenario's settings into the structs of the compiled library."""

from collections.abc import Iterable, Sequence
from dataclasses import fields

import numpy as np

from . import _native
from .errors import InputError
from .scenario import Scenario, Waveform

PathTuple = tuple[float, float, complex | Sequence[complex]]
"""delay_s, doppler_hz, and one gain for all antennas or one for each."""


def waveform(shape: Waveform) -> _native.waveform:
    if not isinstance(shape, Waveform):
        raise InputError(f"waveform: got a {type(shape).__name__}; pass scenario.waveform")
    native = _native.waveform()
    for one in fields(shape):
        value = getattr(shape, one.name)
        if hasattr(native, one.name) and value != "rectangular":
            setattr(native, one.name, value)
    return native


def search_settings(scenario: Scenario, node: int) -> _native.search_settings:
    receiver = scenario.receiver
    native = _native.search_settings()
    native.min_delay_s, native.max_delay_s = scenario.delay_range_s(node)
    native.max_doppler_hz = scenario.max_doppler_hz
    native.false_alarm_rate = receiver.false_alarm_rate
    native.max_paths = receiver.max_paths
    native.method = getattr(_native.search_method, receiver.method)
    native.grid_oversampling = receiver.grid_oversampling
    return native


def paths(given: Iterable[PathTuple]) -> list[_native.path]:
    try:
        return [
            _native.path(delay_s, doppler_hz, np.atleast_1d(gains).astype(complex).tolist())
            for delay_s, doppler_hz, gains in given
        ]
    except (TypeError, ValueError):
        raise InputError(
            f"paths = {given!r}: must be a list of (delay_s, doppler_hz, gain)"
        ) from None
