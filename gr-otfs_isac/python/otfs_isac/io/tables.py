"""The CSV files of a result folder."""

import csv
import io
import itertools
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from ..scene.geometry import Floats
from .whole_files import append_whole

STATE = ("x_m", "y_m", "vx_mps", "vy_mps")
RANGE_STATE = ("range_m", "range_rate_mps")
Row = dict[str, str]


@lru_cache(maxsize=256, typed=True)
def _quoted(cell: str | int) -> str:
    """As `csv.writer` gives it, which is slow enough to be kept from the numbers."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(["", cell])
    return text.getvalue()[1:-1]


@dataclass(frozen=True)
class CsvTable:
    """One of the files: its name and its columns. Rows are in the order of their times."""

    name: str
    columns: tuple[str, ...]  # after time_s

    def create(self, folder: Path) -> None:
        """Writes the header alone."""
        (folder / self.name).write_text(
            ",".join(("time_s", *self.columns)) + "\n", encoding="utf-8"
        )

    @staticmethod
    def text(time_s: float, rows: Iterable[Sequence[str | int | float]]) -> str:
        """The lines of one update."""
        time = repr(time_s)
        lines = [
            [time, *[f"{cell:.11g}" if isinstance(cell, float) else _quoted(cell) for cell in row]]
            for row in rows
        ]
        return "".join([",".join(line) + "\n" for line in lines])

    def updates(self, folder: Path) -> Iterator[tuple[float, list[Row]]]:
        """The rows of one time after another."""
        with (folder / self.name).open(newline="", encoding="utf-8") as file:
            for time_s, rows in itertools.groupby(csv.DictReader(file), lambda row: row["time_s"]):
                yield float(time_s), list(rows)


TRACKS = CsvTable("tracks.csv", ("track", *STATE, "x_std_m", "y_std_m", "vx_std_mps", "vy_std_mps"))
RANGE_TRACKS = CsvTable(
    "range_tracks.csv", ("node", "track", *RANGE_STATE, "range_std_m", "range_rate_std_mps")
)
PATHS = CsvTable(
    "paths.csv", ("node", "delay_s", "doppler_hz", "snr_db", "delay_std_s", "doppler_std_hz")
)
CLOCKS = CsvTable("clocks.csv", ("node", "time_offset_s", "frequency_offset_hz"))
TRUTH = CsvTable("truth.csv", ("target", *STATE))
TRUE_PATHS = CsvTable("true_paths.csv", ("node", "target", "delay_s", "doppler_hz", "snr_db"))


class TableWriter:
    """Appends rows to a folder's tables.

    It opens a file for each write, so that what was written outlasts any end of the run.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._waiting: dict[str, list[str]] | None = None

    def append(
        self, table: CsvTable, time_s: float, rows: Iterable[Sequence[str | int | float]]
    ) -> None:
        if self._waiting is None:
            append_whole(self._folder / table.name, table.text(time_s, rows).encode())
        else:
            self._waiting.setdefault(table.name, []).append(table.text(time_s, rows))

    @contextmanager
    def together(self) -> Iterator[None]:
        """Writes the rows that are appended meanwhile at the end, once for each table."""
        waiting: dict[str, list[str]] = {}
        self._waiting = waiting
        try:
            yield
        finally:
            self._waiting = None
            for name, texts in waiting.items():
                append_whole(self._folder / name, "".join(texts).encode())


def numbers(rows: Sequence[Row], *columns: str) -> Floats:
    """Some columns' cells, as [row, column]."""
    return np.array([[float(row[key]) for key in columns] for row in rows]).reshape(
        -1, len(columns)
    )


def side_by_side(folder: Path, *tables: CsvTable) -> Iterator[tuple[float, list[list[Row]]]]:
    """Each time that any of the tables has, with every table's rows for it."""
    streams = [table.updates(folder) for table in tables]
    heads = [next(stream, None) for stream in streams]
    while any(heads):
        time_s = min(head[0] for head in heads if head)
        due = [head is not None and head[0] == time_s for head in heads]
        yield (
            time_s,
            [head[1] if head and now else [] for head, now in zip(heads, due, strict=True)],
        )
        for index in np.flatnonzero(due):
            heads[index] = next(streams[index], None)
