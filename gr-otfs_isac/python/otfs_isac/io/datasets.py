"""Opens a node's samples, from a SigMF pair, an archive or a raw file, and checks them."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any
from unicodedata import normalize

from ..errors import InputError, logger
from ..scenario import RawFiles
from ..text_files import decode_text, read_text
from . import archives
from .archives import Archive
from .samples import ByteRange, SampleFile
from .sigmf_metadata import Capture, Expected, Metadata

META, DATA = ".sigmf-meta", ".sigmf-data"
_SUFFIX_TYPES = {
    ".cfile": "cf32",
    ".fc32": "cf32",
    ".cf32": "cf32",
    ".sc16": "ci16",
    ".cs16": "ci16",
}
RAW_SUFFIXES = (".raw", ".cfile", ".dat", ".bin", ".iq", ".fc32", ".cf32", ".sc16", ".cs16")
_MAX_META_MEGABYTES = 256  # over two million captures


@dataclass(frozen=True)
class Dataset:
    """One node's samples, and what their metadata states.

    Attributes:
        name: Of the metadata or raw file, for messages.
        first_index: The time of the file's first sample where no capture states one.
        header: SigMF's global object.
    """

    name: str
    file: SampleFile
    captures: Sequence[Capture]
    first_index: int = 0
    header: Mapping[str, Any] = field(default_factory=dict)

    def undated(self) -> "Dataset":
        return replace(self, captures=[replace(one, date=None) for one in self.captures])


def pair_of(path: str | os.PathLike[str]) -> tuple[Path, Path]:
    """The two files of a recording that is named by either of them or by their stem."""
    stem = os.fspath(path).removesuffix(META).removesuffix(DATA)
    return Path(stem + META), Path(stem + DATA)


def any_case(path: Path) -> Path:
    """The path, or else a file whose name differs only as Windows and macOS would ignore."""
    if os.path.exists(path) or not path.parent.is_dir():
        return path
    wanted = normalize("NFC", path.name).lower()
    beside = sorted(path.parent.iterdir())
    return next((one for one in beside if normalize("NFC", one.name).lower() == wanted), path)


def open_raw(path: Path, stated: RawFiles, antennas: int, samples_per_burst: int | None) -> Dataset:
    """A file without metadata: bursts back to back, or else a continuous stream."""
    if not stated.datatype.startswith(usual := _SUFFIX_TYPES.get(path.suffix.lower(), "")):
        logger.warning(
            "%s: is read as raw.datatype = %r, but its name says %s", path, stated.datatype, usual
        )
    file = SampleFile(_whole(path), stated.datatype, antennas, str(path))
    offsets = range(0, file.samples, samples_per_burst or file.samples)
    return Dataset(str(path), file, [Capture(offset) for offset in offsets])


def open_sigmf(path: str | os.PathLike[str], expected: Expected) -> Dataset:
    """An archive of one recording, or a pair that is named by either file or by their stem."""
    if os.fspath(path).lower().endswith(archives.SUFFIXES):
        archive = Archive(Path(path))
        if len(stems := archive.stems(META)) != 1:
            raise InputError(f"{path}: holds {len(stems)} recordings; it must hold one")
        return open_archived(archive, stems[0], expected)
    meta_path = any_case(pair_of(path)[0])

    def locate(name: str) -> ByteRange | None:
        file = any_case(meta_path.parent / name)
        return _whole(file) if os.path.isfile(file) else None

    text = read_text(meta_path, _MAX_META_MEGABYTES)
    return _described(str(meta_path), text, meta_path.stem, locate, expected)


def open_archived(archive: Archive, stem: str, expected: Expected) -> Dataset:
    """One of an archive's recordings, by its stem in lower case."""
    name = f"{archive.path}: {stem}{META}"
    text = decode_text(archive.read(stem + META, _MAX_META_MEGABYTES << 20), name)
    return _described(name, text, stem, archive.locate, expected)


def _whole(path: Path) -> ByteRange:
    return ByteRange(path, 0, path.stat().st_size)


def _described(
    name: str, text: str, stem: str, locate: Callable[[str], ByteRange | None], expected: Expected
) -> Dataset:
    try:
        meta = Metadata(text, expected)
        data_name, place = _find_samples(meta, stem, locate)
        if expected.verify:
            _verify(meta, place, data_name)
        file = SampleFile(
            replace(place, size=place.size - meta.trailing_bytes),
            meta.datatype,
            expected.antennas,
            data_name,
            meta.header_bytes,
        )
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    return Dataset(name, file, meta.captures, meta.first_index, meta.header)


def _find_samples(
    meta: Metadata, stem: str, locate: Callable[[str], ByteRange | None]
) -> tuple[str, ByteRange]:
    """A core:dataset that names a .sigmf-data file goes stale when the pair is renamed."""
    names = list(filter(None, [meta.dataset_name, stem + DATA]))
    for name in sorted(names, key=lambda name: (name.lower().endswith(DATA), name != stem + DATA)):
        if place := locate(name):
            return name, place
    if meta.header.get("core:metadata_only"):
        raise InputError("core:metadata_only = true: it comes without samples")
    raise InputError(f"its samples are missing: no such file as {names[0]} lies beside it")


def _verify(meta: Metadata, place: ByteRange, data_name: str) -> None:
    if not (stated := meta.header.get("core:sha512")):
        logger.warning("%s: cannot be verified, as its metadata has no core:sha512", data_name)
    elif str(stated).strip().lower() != place.sha512():
        raise InputError(
            f"core:sha512 is not that of {data_name}, which is damaged, cut off or another's"
        )
