"""Reads the scene's CSV files as people and spreadsheets save them.

Columns are found by name, in any order and letter case, so "Time (s)" is time_s. Title lines, empty
rows, repeated headers, semicolons, tabs, decimal commas and Excel's encoding are understood.
"""

import csv
import io
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

from ..errors import InputError
from ..scenario.table import SettingError, label
from ..text_files import read_text

MAX_MEGABYTES = 64
_MAX_TITLE_LINES = 50


class CsvRows:
    """The rows below a header. Errors name the line; `open_rows` adds the file."""

    def __init__(self, text: str, required: Sequence[str]) -> None:
        self._header_line, self._delimiter, self.names = _find_header(text, required)
        self._body = "".join(text.split("\n", self._header_line)[self._header_line :])
        self._decimal_mark = ""

    def cells(self, columns: Sequence[str]) -> Iterator[tuple[int, list[str]]]:
        """Each row's line number, and its cells in these columns."""
        names = self.names
        for key in columns:
            if names.count(key) != 1:
                raise InputError(
                    f"line {self._header_line}: the column {key} must be there exactly once"
                )
        places = [names.index(key) for key in columns]
        reader = csv.reader(
            io.StringIO(self._body), delimiter=self._delimiter, skipinitialspace=True
        )
        is_empty = True
        for cells in reader:
            line = self._header_line + reader.line_num
            cells = [cell.strip() for cell in cells]
            if not any(cells) or (_keys(cells[:1]) == names[:1] and _keys(cells) == names):
                continue
            if any(cells[len(names) :]):
                raise InputError(f"line {line}: has {len(cells)} cells, the header {len(names)}")
            is_empty = False
            yield line, [cells[place] if place < len(cells) else "" for place in places]
        if is_empty:
            raise InputError("has no rows below its header")

    def numbers(
        self, cells: Sequence[str], ranges: Mapping[str, tuple[float, float]], line: int
    ) -> list[float]:
        """The cells as numbers. `ranges` has each one's column, with its lowest and highest."""
        values = []
        for cell, (key, (low, high)) in zip(cells, ranges.items(), strict=True):
            # Where commas do not separate cells, they are decimal marks.
            plain = cell if self._delimiter == "," else cell.replace(",", ".")
            try:
                value = float(plain.replace("\N{MINUS SIGN}", "-"))
            except ValueError:
                value = math.nan
            if not low <= value <= high:
                raise InputError(
                    f"line {line}: {key} = {cell[:80]!r}: must be a number from {low:g} to {high:g}"
                )
            if self._delimiter != ",":
                self._check_decimal_mark(cell, key, line)
            values.append(value)
        return values

    def _check_decimal_mark(self, cell: str, key: str, line: int) -> None:
        """Beside 2,5 the number 1.250 may be over a thousand."""
        mark = "," if "," in cell else "." if "." in cell else self._decimal_mark
        if mark != (self._decimal_mark or mark):
            raise InputError(
                f"line {line}: {key} = {cell[:80]!r}: earlier numbers have {self._decimal_mark!r} "
                "for a decimal mark; use one mark, and no thousands separator"
            )
        self._decimal_mark = mark


@contextmanager
def open_rows(path: Path, required: Sequence[str]) -> Iterator[CsvRows]:
    """The rows of a file with these columns. Errors within the block get the file's name."""
    text = read_text(path, MAX_MEGABYTES, from_spreadsheet=True)
    try:
        yield CsvRows(text, required)
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None


def name_in(cell: str, column: str, line: int) -> str:
    """A cell that names a vehicle or a node."""
    try:
        return label(cell.replace("\N{NO-BREAK SPACE}", " "))
    except SettingError as error:
        raise InputError(f"line {line}: {error.within(column, cell)}") from None


def _find_header(text: str, required: Sequence[str]) -> tuple[int, str, list[str]]:
    """The header's line number, the delimiter and the column names."""
    lacking = list(required)
    for line, content in enumerate(text.split("\n", _MAX_TITLE_LINES)[:_MAX_TITLE_LINES], start=1):
        for delimiter in ",;\t|":
            cells = next(csv.reader([content], delimiter=delimiter, skipinitialspace=True), [])
            names = _keys(cells)
            if not (absent := [key for key in required if key not in names]):
                return line, delimiter, names
            lacking = min(lacking, absent, key=len)
    nearest = f"; the nearest lacks {', '.join(lacking)}" if len(lacking) < len(required) else ""
    raise InputError(f"has no header with the columns {', '.join(required)}{nearest}")


def _keys(header: Sequence[str]) -> list[str]:
    return ["_".join(re.findall(r"[^\W_]+", cell.lower())) for cell in header]
