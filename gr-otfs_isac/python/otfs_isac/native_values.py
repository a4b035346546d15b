"""Turns the scenario's settings into the structs of the compiled library."""

from collections.abc import Iterable, Sequence
from typing import TypeVar

import numpy as np

from . import _native
from .errors import InputError
from .scenario import Equalizer, Scenario, Waveform
from .scenario.table import Table

_Native = TypeVar("_Native")

PathTuple = tuple[float, float, complex | Sequence[complex]]
"""delay_s, doppler_hz, and one gain for all antennas or one for each."""


def _filled(native: _Native, table: Table) -> _Native:
    """Copies each setting that the struct has. A word becomes the enumerator of that name."""
    for key, value in table.to_dict().items():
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
    return native


def equalizer_settings(settings: Equalizer) -> _native.equalizer_settings:
    return _filled(_native.equalizer_settings(), settings)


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
            _native.path(delay_s, doppler_hz, np.atleast_1d(gains).astype(complex).tolist())
            for delay_s, doppler_hz, gains in given
        ]
    except (TypeError, ValueError):
        raise InputError(
            f"paths = {given!r}: must be a list of (delay_s, doppler_hz, gain)"
        ) from None
