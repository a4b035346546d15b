"""The finished trials of a sweep's folder, and what decides whether one may be used again.

A trial is known by a hash of its settings and input files. It is used again only if the same code
made it: the module's Python and compiled files, and the releases of the libraries that compute.
"""

import hashlib
import json
from collections.abc import Collection
from dataclasses import fields
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import scipy
from gnuradio import gr

from ..errors import InputError
from ..io.samples import ByteRange
from ..io.whole_files import append_whole, replace_whole
from ..scenario import Scene
from .trial import Ratios

JOURNAL_FILE = "trials.jsonl"
_HASH_DIGITS = 32  # 128 bits, so that no two trials share a key by chance
_FILE_KEYS = [one.name for one in fields(Scene) if "Path" in str(one.type)]

Trial = dict[str, Any]


def code_files() -> list[Path]:
    """The package's, and the C++ library, which an installation may keep elsewhere."""
    package, maps = Path(__file__).absolute().parents[1], Path("/proc/self/maps")
    sources = sorted(
        file for pattern in ("*.py", "*/*.py", "*/*/*.py") for file in package.glob(pattern)
    )
    mapped = maps.read_text(errors="surrogateescape").splitlines() if maps.exists() else []
    loaded = (
        Path(line.split(maxsplit=5)[-1]) for line in mapped if "libgnuradio-otfs_isac" in line
    )
    compiled = {file.resolve() for file in (*package.glob("*.so*"), *loaded) if file.is_file()}
    return [*sources, *sorted(compiled, key=lambda file: file.name)]


def _code_hash() -> str:
    digest = hashlib.sha256(f"{gr.version()} {np.__version__} {scipy.__version__}".encode())
    for file in code_files():
        digest.update(file.read_bytes())
    return digest.hexdigest()[:_HASH_DIGITS]


CODE = _code_hash()
"""Taken as the module is loaded, since the files may change while a worker lives on."""


def key_of(trial: Trial) -> str:
    """It changes with any setting, and with the content of any file that the scene names."""
    scene = trial["scenario"]["scene"]
    contents = [_file_hash(Path(scene[key])) for key in _FILE_KEYS if scene.get(key)]
    digest = hashlib.sha256(json.dumps([trial, contents], sort_keys=True).encode())
    return digest.hexdigest()[:_HASH_DIGITS]


@lru_cache
def _file_hash(path: Path) -> str:
    """Read once for all trials."""
    try:
        return ByteRange(path, 0, path.stat().st_size).sha512()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


class Journal:
    """A file with one line of JSON for each finished trial: its key, its code and its ratios."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / JOURNAL_FILE
        content = self.path.read_bytes() if self.path.exists() else b""
        self._entries: list[tuple[str, str | None, Ratios]] = []
        for line in content.splitlines():
            try:
                entry = json.loads(line)
                self._entries.append(
                    (str(entry["trial"]), entry.get("code"), _plain(entry["ratios"]))
                )
            except (ValueError, KeyError, TypeError, AttributeError):
                continue  # cut off by a kill, so that trial runs again
        if content and not content.endswith(b"\n"):
            append_whole(self.path, b"\n")

    def made_by(self, code: str) -> dict[str, Ratios]:
        """The results of that code, by key."""
        return {key: ratios for key, maker, ratios in self._entries if maker == code}

    def has_other_code(self, code: str) -> bool:
        return any(maker != code for _, maker, _ in self._entries)

    def add(self, key: str, code: str, ratios: Ratios) -> Ratios:
        """Returns the ratios as they will be read back."""
        self._entries.append((key, code, _plain(ratios)))
        append_whole(self.path, _line(*self._entries[-1]))
        return self._entries[-1][2]

    def forget(self, keys: Collection[str]) -> None:
        """Those of other sweeps in the same folder stay."""
        self._entries = [entry for entry in self._entries if entry[0] not in keys]
        replace_whole(self.path, b"".join(_line(*entry) for entry in self._entries))


def _plain(ratios: Ratios) -> Ratios:
    return {metric: (float(total), float(count)) for metric, (total, count) in ratios.items()}


def _line(key: str, code: str | None, ratios: Ratios) -> bytes:
    return json.dumps({"trial": key, "code": code, "ratios": ratios}).encode() + b"\n"
