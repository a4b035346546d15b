"""SigMF pairs in which each capture segment is one burst."""

import json
import math
import os
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sigmf import SigMFFile
from sigmf.error import SigMFError

from ..errors import InputError, logger
from ..scenario import Waveform
from ..scenario.table import SettingError, whole
from ..text_files import read_text

META, DATA = ".sigmf-meta", ".sigmf-data"

_MAX_TAIL_SAMPLES = 1 << 17  # more than any delay that is searched
_COMPLEX_TYPES = {"ci8", "cu8"} | {
    f"c{kind}_{order}"
    for kind in ("f32", "f64", "i16", "i32", "u16", "u32")
    for order in ("le", "be")
}


def pair_of(path: str | os.PathLike[str]) -> tuple[Path, Path]:
    """The two files of a recording that is named by either of them or by their stem."""
    stem = os.fspath(path).removesuffix(META).removesuffix(DATA)
    return Path(stem + META), Path(stem + DATA)


@dataclass(frozen=True)
class Segment:
    start_sample: int  # its time, on the sample clock
    offset: int  # in the file, in samples
    length: int


def _count(table: dict[str, Any], key: str, where: str, default: int | None = None) -> int:
    if key not in table and default is None:
        raise InputError(f"{where}{key} is missing")
    try:
        return int(whole(0, 2**63 - 1)(table.get(key, default)))
    except SettingError as error:
        raise InputError(f"{where}{error.within(key, table[key])}") from None


def _check_agrees(table: dict[str, Any], key: str, wanted: float, setting: str) -> None:
    value = table.get(key)
    if not (
        isinstance(value, int | float)
        and abs(value) < 1e18
        and math.isclose(value, wanted, rel_tol=1e-8)
    ):
        raise InputError(f"{key} = {value!r}, but the scenario's {setting} is {wanted:.10g}")


class SigmfReader:
    """Checks a pair against the waveform when it is opened, then reads one burst at a time."""

    def __init__(self, path: str | os.PathLike[str], waveform: Waveform, antennas: int) -> None:
        self._meta_path, data_path = pair_of(path)
        self._waveform = waveform
        text = read_text(self._meta_path, max_megabytes=256)
        if not data_path.is_file():
            raise InputError(f"{data_path}: no such file, but {self._meta_path.name} is there")
        try:
            header, captures = _parse(text)
            self._check_header(header, antennas)
            self._file = _open_data(header, data_path, antennas)
            self.segments = self._segments(header, captures)
        except InputError as error:
            raise InputError(f"{self._meta_path}: {error}") from None

    def _check_header(self, header: dict[str, Any], antennas: int) -> None:
        if str(header.get("core:datatype")).lower() not in _COMPLEX_TYPES:
            raise InputError(
                f"core:datatype = {header.get('core:datatype')!r}: "
                "must be a complex type, such as cf32_le or ci16_le"
            )
        rate_hz = self._waveform.sample_rate_hz
        _check_agrees(header, "core:sample_rate", rate_hz, "delay_bins x subcarrier_spacing_hz")
        channels = _count(header, "core:num_channels", "", default=1)
        if channels != antennas:
            raise InputError(
                f"core:num_channels = {channels}, but antennas = {antennas} is expected"
            )

    def _segments(self, header: dict[str, Any], captures: list[dict[str, Any]]) -> list[Segment]:
        first = _count(header, "core:offset", "", default=0)
        offsets, starts = [], []
        for index, capture in enumerate(captures):
            where = f"captures[{index}]."
            if capture.get("core:header_bytes"):
                raise InputError(f"{where}core:header_bytes: headers between samples are not read")
            if "core:frequency" in capture:
                _check_agrees(capture, "core:frequency", self._waveform.carrier_hz, "carrier_hz")
            offsets.append(_count(capture, "core:sample_start", where) - first)
            starts.append(_count(capture, "core:global_index", where))
            for key, values in (("core:sample_start", offsets), ("core:global_index", starts)):
                if values[-1] <= (values[-2] if index else -1):
                    raise InputError(
                        f"{where}{key} = {capture[key]}: must rise from capture to capture"
                    )
        ends = [min(end, self._file.sample_count) for end in (*offsets[1:], math.inf)]
        segments = [
            Segment(start, offset, max(int(end) - offset, 0))
            for start, offset, end in zip(starts, offsets, ends, strict=True)
        ]
        longest = max(segment.length for segment in segments)
        if longest < self._waveform.burst_samples:
            raise InputError(
                f"its longest capture has {longest} samples, "
                f"but a burst of the scenario's waveform has {self._waveform.burst_samples}"
            )
        return segments

    def bursts(self) -> Iterator[tuple[int, NDArray[np.complex64]]]:
        """Each usable burst's start sample and samples. A damaged one costs only a warning."""
        needed = self._waveform.burst_samples
        for segment in self.segments:
            if segment.length < needed:
                self._skip(segment, f"only {segment.length} of its {needed} samples are there")
                continue
            samples = self._file.read_samples(
                segment.offset, min(segment.length, needed + _MAX_TAIL_SAMPLES)
            )
            if np.isfinite(samples).all():
                yield segment.start_sample, samples
            else:
                self._skip(segment, "it holds samples that are not finite")

    def _skip(self, segment: Segment, reason: str) -> None:
        time_s = segment.start_sample / self._waveform.sample_rate_hz
        logger.warning(
            "%s: the burst at %.9g s is skipped: %s", self._meta_path.name, time_s, reason
        )


def _parse(text: str) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    try:
        meta = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid JSON: {error}") from None
    if not (isinstance(meta, dict) and isinstance(meta.get("global"), dict)):
        raise InputError("is not SigMF metadata: it has no global object")
    captures = meta.get("captures")
    if not (
        isinstance(captures, list) and captures and all(isinstance(one, dict) for one in captures)
    ):
        raise InputError("captures: must list one capture segment for each burst")
    return meta["global"], captures


def _open_data(header: dict[str, Any], path: Path, antennas: int) -> Any:
    layout = {"core:datatype": header["core:datatype"].lower(), "core:num_channels": antennas}
    file = SigMFFile(global_info=layout)
    item_bytes = file.get_sample_size() * antennas
    data_bytes = path.stat().st_size - _count(header, "core:trailing_bytes", "", default=0)
    if data_bytes < item_bytes:
        raise InputError(f"{path.name} holds no samples")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # a cut-off file is reported burst by burst
            file.set_data_file(
                path, skip_checksum=True, size_bytes=data_bytes - data_bytes % item_bytes
            )
    except (SigMFError, OSError, ValueError) as error:
        raise InputError(f"{path.name} cannot be read: {error}") from None
    return file


class SigmfWriter:
    """Appends bursts as cf32_le. The metadata is complete after close()."""

    def __init__(
        self, path: str | os.PathLike[str], waveform: Waveform, antennas: int, overwrite: bool
    ) -> None:
        self._meta_path, self._data_path = pair_of(path)
        for file in (self._meta_path, self._data_path):
            if file.exists() and not overwrite:
                raise InputError(f"{file}: is there already; choose another name, or overwrite")
        self._waveform, self._antennas = waveform, antennas
        self._places: list[tuple[int, int]] = []
        self._written = 0
        self._data_path.parent.mkdir(parents=True, exist_ok=True)
        self._data_path.write_bytes(b"")
        self.close()

    def write(self, start_sample: int, samples: NDArray[np.complex64]) -> None:
        with self._data_path.open("ab") as file:
            file.write(samples.astype("<c8", copy=False).data)
        self._places.append((self._written, start_sample))
        self._written += len(samples)

    def close(self) -> None:
        header = {
            "core:datatype": "cf32_le",
            "core:sample_rate": self._waveform.sample_rate_hz,
            "core:num_channels": self._antennas,
            "core:recorder": "gr-otfs_isac",
        }
        captures = [
            {
                "core:sample_start": offset,
                "core:global_index": start_sample,
                "core:frequency": self._waveform.carrier_hz,
            }
            for offset, start_sample in self._places
        ]
        meta = SigMFFile({"global": header, "captures": captures, "annotations": []})
        self._meta_path.write_text(meta.dumps() + "\n", encoding="utf-8")
