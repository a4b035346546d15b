"""Tracks as JSON lines for other programs, through a file, a named pipe or standard output.

A thread of its own writes, so a reader that is slow, absent or gone costs lines and never time.
"""

import errno
import json
import math
import os
import threading
from collections import deque
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

from ..errors import NOTE, InputError, logger

STANDARD_OUTPUT = "-"
_MAX_BACKLOG_BYTES = 1 << 20  # about 30 s of a dozen tracks at ten updates a second
_LAST_LINES_S = 1.0  # that the end of a run waits for the reader

Rows = Sequence[Mapping[str, Any]]
Destination = str | os.PathLike[str] | int
"""A path, STANDARD_OUTPUT, or an open file descriptor."""


def check_destination(destination: Destination, results: Collection[Path]) -> None:
    """Refuses what cannot be written or is one of the run's `results`, without changing it."""
    if isinstance(destination, int) or (name := os.fspath(destination)) == STANDARD_OUTPUT:
        return
    path = Path(name)
    if "://" in name:
        raise InputError(f"stream = {name!r}: must be a file, a named pipe, or - for stdout")
    if path.resolve() in map(Path.resolve, results):
        raise InputError(f"stream = {name!r}: is one of the results of this run")
    is_open = path.parent.is_dir() and os.access(path if path.exists() else path.parent, os.W_OK)
    is_beside = any(path.parent.resolve() == one.parent.resolve() for one in results)
    if not (is_open or is_beside) or path.is_dir():
        raise InputError(
            f"stream = {name!r}: cannot be written; it must be a file in a folder that exists"
        )


def _plain(row: Mapping[str, Any]) -> dict[str, Any]:
    """With the digits of the CSV files. JSON has no NaN."""
    return {
        key: (float(f"{cell:.11g}") if math.isfinite(cell) else None)
        if isinstance(cell, float)
        else cell
        for key, cell in row.items()
    }


class TrackStream:
    """Sends one line for each update. A file is appended to. A pipe's readers may come and go."""

    def __init__(self, destination: Destination) -> None:
        self._name = STANDARD_OUTPUT if isinstance(destination, int) else os.fspath(destination)
        self._file: int | None = None
        if self._name == STANDARD_OUTPUT:
            self._file = os.dup(destination if isinstance(destination, int) else 1)
        self._backlog: deque[bytes] = deque()
        self._backlog_bytes = self._offered = self._written = 0
        self._cause = "its reader was too slow"
        self._changed = threading.Condition()
        self._writer: threading.Thread | None = None
        self._is_ending = self._is_broken = False

    def send(self, time_s: float, **tables: Rows) -> None:
        """Never waits. If the backlog is full, its oldest lines make room."""
        rows = {name: [_plain(row) for row in table] for name, table in tables.items()}
        line = f"{json.dumps({'time_s': time_s, **rows})}\n".encode()
        with self._changed:
            self._offered += 1
            self._backlog.append(line)
            self._backlog_bytes += len(line)
            while self._backlog_bytes > _MAX_BACKLOG_BYTES and len(self._backlog) > 1:
                self._backlog_bytes -= len(self._backlog.popleft())
            self._is_ending = False
            if self._writer is None:
                self._writer = threading.Thread(target=self._serve, daemon=True)
                self._writer.start()
            self._changed.notify()

    def close(self) -> None:
        """Ends the stream, and says how many lines no reader got. Sending opens it again."""
        with self._changed:
            self._is_ending, writer = True, self._writer
            self._changed.notify()
        if writer is not None:
            writer.join(_LAST_LINES_S)
        if lost := self._offered - self._written:
            logger.warning(
                "stream %s: %d of %d updates were left out: %s. The result folder has them all",
                *(self._name, lost, self._offered, self._cause),
                extra=NOTE,
            )

    def _serve(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._backlog or self._is_ending)
                if not self._backlog:
                    self._writer = None
                    if self._name != STANDARD_OUTPUT:
                        self._release()
                    return
                line = self._backlog.popleft()
                self._backlog_bytes -= len(line)
            if not self._is_broken:
                self._write(line)

    def _write(self, line: bytes) -> None:
        try:
            if self._file is None:
                # Without O_NONBLOCK, opening a pipe would wait for a reader, and keep stale lines.
                flags = os.O_WRONLY | os.O_APPEND | os.O_CREAT | os.O_NONBLOCK
                self._file = os.open(self._name, flags, 0o666)
                os.set_blocking(self._file, True)
            while line:
                line = line[os.write(self._file, line) :]
            self._written += 1
        except OSError as error:
            is_unread = error.errno in (errno.EPIPE, errno.ENXIO)
            self._cause = "it had no reader" if is_unread else os.strerror(error.errno or 0)
            # Only a named pipe can get a new reader. After a full disk, a line may be cut off.
            self._is_broken = self._name == STANDARD_OUTPUT or not is_unread
            self._release()

    def _release(self) -> None:
        if self._file is not None:
            os.close(self._file)
            self._file = None
