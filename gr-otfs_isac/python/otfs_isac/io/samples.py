"""Reads complex samples of any SigMF data type from a range of bytes."""

import hashlib
import io
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError

_HASHED_BYTES_AT_ONCE = 1 << 22


@dataclass(frozen=True)
class ByteRange:
    """A whole file, or a member of an archive."""

    path: Path
    offset: int
    size: int
    owner: Any = None  # a temporary file, which lasts as long as this

    def sha512(self) -> str:
        digest, rest = hashlib.sha512(), self.size
        with self.path.open("rb") as file:
            file.seek(self.offset)
            while piece := file.read(min(rest, _HASHED_BYTES_AT_ONCE)):
                digest.update(piece)
                rest -= len(piece)
        return digest.hexdigest()


class SampleFile:
    """Samples with the antennas interleaved. A file that is cut off has those that are whole.

    Args:
        place: Where they lie.
        datatype: One of SigMF's complex types, such as "ci16_le".
        antennas: The number of interleaved channels.
        name: Of the file, for errors.
        header_bytes: The bytes to skip before each of some samples, by rising sample index.
    """

    def __init__(
        self,
        place: ByteRange,
        datatype: str,
        antennas: int,
        name: str,
        header_bytes: Mapping[int, int] | None = None,
    ) -> None:
        kind, (bits, _, order) = datatype[1], datatype[2:].partition("_")
        self._part = np.dtype(f"{'>' if order == 'be' else '<'}{kind}{int(bits) // 8}")
        self._place, self.antennas = place, antennas
        self.has_floats = self._part.kind == "f"
        self._sample_bytes = 2 * self._part.itemsize * antennas
        # The file as chunks without a header inside: each one's first sample and first byte.
        firsts, first_bytes, skipped, self.samples = [], [], 0, 0
        for first, header in {0: 0, **(header_bytes or {})}.items():
            skipped += header
            if (first_byte := first * self._sample_bytes + skipped) > place.size:
                self.samples = min(self.samples, first)
                break
            firsts.append(first)
            first_bytes.append(place.offset + first_byte)
            self.samples = first + (place.size - first_byte) // self._sample_bytes
        self._firsts, self._first_bytes = np.array([*firsts, self.samples]), first_bytes
        if self.samples < 1:
            raise InputError(f"{name} holds no samples")
        try:
            self.read(0, 1)
        except OSError as error:
            raise InputError(f"{name} cannot be read: {error.strerror}") from None

    def read(self, offset: int, count: int) -> NDArray[np.complex64]:
        """Up to `count` samples as [sample, antenna]. Integers are scaled to a full scale of 1."""
        parts = self._read_parts(offset, count)
        with np.errstate(over="ignore"):  # the burst is then skipped as not finite
            values = parts.astype(np.float32, copy=False)
        if not self.has_floats:
            values *= 2.0 ** (1 - 8 * self._part.itemsize)
        if self._part.kind == "u":
            values -= 1
        return values.view(np.complex64)

    def read_packed(self, offset: int, count: int) -> NDArray[Any]:
        """Like `read`, but a radio's usual 16-bit integers stay so, as [sample, 2 x antenna]."""
        return (self._read_parts if self._part == np.int16 else self.read)(offset, count)

    def _read_parts(self, offset: int, count: int) -> NDArray[Any]:
        end = min(offset + count, self.samples)
        parts = np.empty((end - offset, 2 * self.antennas), self._part)
        at, chunk = offset, int(np.searchsorted(self._firsts, offset, "right")) - 1
        with io.FileIO(self._place.path) as file:
            while at < end:
                wanted = parts[at - offset : min(self._firsts[chunk + 1], end) - offset]
                file.seek(self._first_bytes[chunk] + (at - self._firsts[chunk]) * parts.strides[0])
                if file.readinto(wanted.view(np.uint8).data) < wanted.nbytes:
                    raise OSError(f"{self._place.path}: has shrunk since it was opened")
                at, chunk = at + len(wanted), chunk + 1
        return parts
