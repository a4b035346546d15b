"""Opens a node's samples, from a SigMF pair, an archive or a raw file, and checks them."""

import io
import json
import math
import os
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..scenario import RawFiles, Waveform
from ..scenario.hardware import COMPLEX_TYPES
from ..scenario.table import SettingError, whole, with_plain_keys
from ..text_files import decode_text, read_text
from . import archives
from .archives import Archive, ByteRange

META, DATA = ".sigmf-meta", ".sigmf-data"
RAW_SUFFIXES = (".raw", ".cfile", ".dat", ".bin", ".iq", ".fc32", ".cf32", ".sc16", ".cs16")
_MAX_META_MEGABYTES = 256


def pair_of(path: str | os.PathLike[str]) -> tuple[Path, Path]:
    """The two files of a recording that is named by either of them or by their stem."""
    stem = os.fspath(path).removesuffix(META).removesuffix(DATA)
    return Path(stem + META), Path(stem + DATA)


class SampleFile:
    def __init__(self, place: ByteRange, datatype: str, antennas: int, name: str) -> None:
        from sigmf import SigMFFile  # only recordings need it
        from sigmf.error import SigMFError

        self._place, self.antennas, self._is_native = place, antennas, datatype == "cf32_le"
        self._file = SigMFFile(
            global_info={"core:datatype": datatype, "core:num_channels": antennas}
        )
        item_bytes = self._file.get_sample_size() * antennas
        self.samples = place.size // item_bytes
        if self.samples < 1:
            raise InputError(f"{name} holds no samples")
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # a cut-off file is reported burst by burst
                self._file.set_data_file(
                    place.path,
                    skip_checksum=True,
                    offset=place.offset,
                    size_bytes=self.samples * item_bytes,
                )
        except (SigMFError, OSError, ValueError) as error:
            raise InputError(f"{name} cannot be read: {error}") from None

    def read(self, offset: int, count: int) -> NDArray[np.complex64]:
        """[sample, antenna]"""
        if not self._is_native:
            return self._file.read_samples(offset, count).reshape(count, self.antennas)
        # The library would copy these once more, one number at a time.
        first_byte = self._place.offset + 8 * offset * self.antennas
        values = np.empty((count, self.antennas), "<c8")
        with io.FileIO(self._place.path) as file:
            file.seek(first_byte)
            return values[: file.readinto(values.data) // values.strides[0]]


@dataclass(frozen=True)
class Dataset:
    name: str
    file: SampleFile
    offsets: NDArray[np.int64]  # where each capture segment begins in the file
    starts: NDArray[np.int64] | None  # and on the sample clock, if that is stated


def open_raw(path: Path, stated: RawFiles, antennas: int, samples_per_burst: int | None) -> Dataset:
    file = SampleFile(ByteRange(path, 0, path.stat().st_size), stated.datatype, antennas, str(path))
    return Dataset(
        str(path), file, np.arange(0, file.samples, samples_per_burst or file.samples), None
    )


def open_sigmf(path: str | os.PathLike[str], waveform: Waveform, antennas: int) -> Dataset:
    if os.fspath(path).lower().endswith(archives.SUFFIXES):
        archive = Archive(Path(path))
        if len(stems := archive.stems(META)) != 1:
            raise InputError(f"{path}: holds {len(stems)} recordings; it must hold one")
        return open_archived(archive, stems[0], waveform, antennas)
    return open_pair(*pair_of(path), waveform, antennas)


def open_pair(meta_path: Path, data_path: Path, waveform: Waveform, antennas: int) -> Dataset:
    text = read_text(meta_path, _MAX_META_MEGABYTES)
    if not data_path.is_file():
        raise InputError(f"{data_path}: no such file, but {meta_path.name} is there")
    place = ByteRange(data_path, 0, data_path.stat().st_size)
    return _described(str(meta_path), text, place, data_path.name, waveform, antennas)


def open_archived(archive: Archive, stem: str, waveform: Waveform, antennas: int) -> Dataset:
    name = f"{archive.path}: {stem}{META}"
    text = decode_text(archive.read(stem + META, _MAX_META_MEGABYTES << 20), name)
    return _described(name, text, archive.locate(stem + DATA), stem + DATA, waveform, antennas)


def _described(
    name: str, text: str, place: ByteRange, data_name: str, waveform: Waveform, antennas: int
) -> Dataset:
    try:
        header, captures = _parse(text)
        datatype = _check_header(header, waveform, antennas)
        size = place.size - _count(header, "core:trailing_bytes", "", default=0)
        file = SampleFile(replace(place, size=size), datatype, antennas, data_name)
        for index, capture in enumerate(captures):
            if capture.get("core:header_bytes"):
                raise InputError(
                    f"captures[{index}].core:header_bytes: headers between samples are not read"
                )
            if "core:frequency" in capture:
                _check_agrees(capture, "core:frequency", waveform.carrier_hz, "carrier_hz")
        offsets = _rising(captures, "core:sample_start") - _count(
            header, "core:offset", "", default=0
        )
        if offsets[0] < 0:
            raise InputError("captures[0].core:sample_start: must be at least core:offset")
        is_timed = any("core:global_index" in capture for capture in captures)
        return Dataset(
            name, file, offsets, _rising(captures, "core:global_index") if is_timed else None
        )
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _parse(text: str) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    try:
        meta = json.loads(text, object_hook=with_plain_keys)
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid JSON: {error}") from None
    if not (isinstance(meta, dict) and isinstance(meta.get("global"), dict)):
        raise InputError("is not SigMF metadata: it has no global object")
    captures = meta.get("captures") or [{"core:sample_start": meta["global"].get("core:offset", 0)}]
    if not (isinstance(captures, list) and all(isinstance(one, dict) for one in captures)):
        raise InputError("captures: must list the capture segments")
    return meta["global"], captures


def _check_header(header: dict[str, Any], waveform: Waveform, antennas: int) -> str:
    datatype = str(header.get("core:datatype")).strip().lower()
    datatype = datatype[:3] if datatype[:4] in ("ci8_", "cu8_") else datatype
    if datatype not in COMPLEX_TYPES:
        raise InputError(
            f"core:datatype = {header.get('core:datatype')!r}: "
            "must be a complex type, such as cf32_le or ci16_le"
        )
    rate_hz = waveform.sample_rate_hz
    _check_agrees(header, "core:sample_rate", rate_hz, "delay_bins x subcarrier_spacing_hz")
    channels = _count(header, "core:num_channels", "", default=1)
    if channels != antennas:
        raise InputError(f"core:num_channels = {channels}, but antennas = {antennas} is expected")
    return datatype


def _rising(captures: list[dict[str, Any]], key: str) -> NDArray[np.int64]:
    values = np.array([_count(one, key, f"captures[{at}].") for at, one in enumerate(captures)])
    for index in np.flatnonzero(np.diff(values) <= 0) + 1:
        raise InputError(
            f"captures[{index}].{key} = {values[index]}: must rise from capture to capture"
        )
    return values


def _count(table: dict[str, Any], key: str, where: str, default: int | None = None) -> int:
    if key not in table and default is None:
        raise InputError(f"{where}{key} is missing")
    try:
        return int(whole(0, 2**62)(table.get(key, default)))
    except SettingError as error:
        raise InputError(f"{where}{error.within(key, table[key])}") from None


def _check_agrees(table: dict[str, Any], key: str, wanted: float, setting: str) -> None:
    value = table.get(key)
    if not (isinstance(value, int | float) and abs(value) < 1e18):
        raise InputError(f"{key} = {value!r}: must be a number, without quotes")
    if not math.isclose(value, wanted, rel_tol=1e-8):
        raise InputError(f"{key} = {value!r}, but the scenario's {setting} is {wanted:.10g}")
