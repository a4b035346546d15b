"""Parses and checks a .sigmf-meta file, by version 1.2 of the SigMF specification."""

import contextlib
import json
import math
import re
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone
from fractions import Fraction
from typing import Any

from ..errors import InputError
from ..scenario import Waveform
from ..scenario.hardware import COMPLEX_TYPES
from ..scenario.table import SettingError, whole, with_plain_keys

_TOLERANCE = (
    1e-7  # for a rate or frequency as a radio's synthesizer makes it, as in radio/checks.py
)
_DATETIME = re.compile(
    r"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d):([0-5]\d|60)(?:[.,](\d{1,30}))? ?(?:Z|([+-]\d\d):?(\d\d))?"
)
_EPOCH = datetime(1970, 1, 1, tzinfo=timezone.utc)
_MAX_INDEX = 2**62  # leaves room for sums in 64 bits


@dataclass(frozen=True)
class Date:
    """A core:datetime in samples since 1970, and the step of its last digit."""

    sample: int
    resolution_samples: float


@dataclass(frozen=True)
class Capture:
    """A capture segment: where it begins in the file, and what it states of that sample's time."""

    offset: int
    global_index: int | None = None
    date: Date | None = None


@dataclass(frozen=True)
class Expected:
    """What a file must agree with.

    Attributes:
        tuned_hz: The radio's own frequency behind a converter, which is as good as the carrier.
        verify: Whether to read all samples once, to compare them with core:sha512.
    """

    waveform: Waveform
    antennas: int
    tuned_hz: float | None = None
    verify: bool = False


class Metadata:
    """Raises InputError, without the file's name, for what is malformed or not as expected.

    Attributes:
        header: The global object, with its keys in lower case.
        first_index: The index of the file's first sample, which core:sample_start counts from.
        header_bytes: Those before each capture that has any, by its offset.
    """

    def __init__(self, text: str, expected: Expected) -> None:
        self.header, listed = _parse(text)
        self.datatype = _check_header(self.header, expected)
        self.trailing_bytes = _count(self.header, "core:trailing_bytes", "") or 0
        self.first_index = _count(self.header, "core:offset", "") or 0
        self.captures: list[Capture] = []
        self.header_bytes: dict[int, int] = {}
        last = {"core:sample_start": -1, "core:global_index": -1}
        for index, capture in enumerate(listed or [{"core:sample_start": self.first_index}]):
            where = f"captures[{index}]."
            start, global_index = (_rising(capture, key, where, last) for key in last)
            if start is None or start < self.first_index:
                problem = "is missing" if start is None else "must be at least core:offset"
                raise InputError(f"{where}core:sample_start: {problem}")
            _check_frequency(capture, expected)
            date = _date(capture, expected.waveform)
            self.captures.append(Capture(start - self.first_index, global_index, date))
            if size := _count(capture, "core:header_bytes", where):
                self.header_bytes[start - self.first_index] = size

    @property
    def dataset_name(self) -> str | None:
        """The file that core:dataset names. It lies beside the metadata, whatever path is given."""
        named = self.header.get("core:dataset")
        if named is not None and not (isinstance(named, str) and named.isprintable()):
            raise InputError(f"core:dataset = {named!r}: must be the name of a file")
        return re.split(r"[/\\]", named or "")[-1] or None


def _parse(text: str) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    try:
        meta = json.loads(text, object_hook=with_plain_keys)
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid JSON: {error}") from None
    if not (isinstance(meta, dict) and isinstance(meta.get("global"), dict)):
        raise InputError("is not SigMF metadata: it has no global object")
    captures = meta.get("captures") or []
    if not (isinstance(captures, list) and all(isinstance(one, dict) for one in captures)):
        raise InputError("captures: must list the capture segments")
    return meta["global"], captures


def _check_header(header: dict[str, Any], expected: Expected) -> str:
    """Returns the data type."""
    datatype = str(header.get("core:datatype")).strip().lower()
    datatype = datatype[:3] if datatype[:4] in ("ci8_", "cu8_") else datatype
    if datatype not in COMPLEX_TYPES:
        raise InputError(
            f"core:datatype = {header.get('core:datatype')!r}: "
            "must be a complex type, such as cf32_le or ci16_le"
        )
    rate_hz, wanted_hz = _number(header, "core:sample_rate"), expected.waveform.sample_rate_hz
    if rate_hz is not None and not math.isclose(rate_hz, wanted_hz, rel_tol=_TOLERANCE):
        raise InputError(
            f"core:sample_rate = {rate_hz!r}, but the scenario's "
            f"delay_bins x subcarrier_spacing_hz is {wanted_hz:.10g}"
        )
    channels = _count(header, "core:num_channels", "")
    if (channels := 1 if channels is None else channels) != expected.antennas:
        raise InputError(
            f"core:num_channels = {channels}, but antennas = {expected.antennas} is expected"
        )
    return datatype


def _check_frequency(capture: dict[str, Any], expected: Expected) -> None:
    """A frequency of 0 says only that the samples are at baseband."""
    frequency_hz, carrier_hz = _number(capture, "core:frequency"), expected.waveform.carrier_hz
    if frequency_hz and not any(
        math.isclose(frequency_hz, wanted_hz or carrier_hz, rel_tol=_TOLERANCE)
        for wanted_hz in (carrier_hz, expected.tuned_hz)
    ):
        raise InputError(
            f"core:frequency = {frequency_hz!r}, but the scenario's carrier_hz is "
            f"{carrier_hz:.10g}. Behind a converter, state it as radio.frequency_hz"
        )


def _date(capture: dict[str, Any], waveform: Waveform) -> Date | None:
    """With every digit, as a sample is shorter than a microsecond. None if it is unreadable."""
    if (text := capture.get("core:datetime")) in (None, ""):
        return None
    if found := _DATETIME.fullmatch(str(text).strip().upper()):
        minute, seconds, digits, zone_hours, zone_minutes = found.groups("")
        with contextlib.suppress(ValueError):
            zone = f"{zone_hours or '+00'}:{zone_minutes or '00'}"
            whole_s = (datetime.fromisoformat(minute + zone) - _EPOCH) // timedelta(seconds=1)
            time_s = whole_s + Fraction(f"{seconds}.{digits}0")
            if 0 <= (sample := round(time_s * Fraction(waveform.sample_rate_hz))) < _MAX_INDEX:
                return Date(sample, waveform.sample_rate_hz / 10 ** len(digits))
    return None


def _rising(capture: dict[str, Any], key: str, where: str, last: dict[str, int]) -> int | None:
    if (value := _count(capture, key, where)) is not None:
        if value <= last[key]:
            raise InputError(f"{where}{key} = {value}: must rise from capture to capture")
        last[key] = value
    return value


_check_count = whole(0, _MAX_INDEX)


def _count(table: dict[str, Any], key: str, where: str) -> int | None:
    try:
        return None if table.get(key) is None else int(_check_count(table[key]))
    except SettingError as error:
        raise InputError(f"{where}{error.within(key, table[key])}") from None


def _number(table: dict[str, Any], key: str) -> float | None:
    value = table.get(key)
    if value is not None and not (isinstance(value, int | float) and abs(value) < 1e18):
        raise InputError(f"{key} = {value!r}: must be a number, without quotes")
    return value
