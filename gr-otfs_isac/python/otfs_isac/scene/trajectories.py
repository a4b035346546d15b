"""Vehicles that follow a CSV file."""

import csv
import io
import math
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..scenario.table import SettingError, label
from ..text_files import read_text
from .geometry import Floats

_REQUIRED = ("time_s", "target", "x_m", "y_m")
_VELOCITY = ("vx_mps", "vy_mps")
_TIME_TOLERANCE_S = 1e-6
_MAX_TITLE_LINES = 50


class Trajectory:
    """One vehicle, present from its first row to its last."""

    def __init__(self, name: str, rows: Floats) -> None:
        """Rows hold time, x, y and optionally vx, vy, by rising time."""
        self.name = name
        self._times_s = rows[:, 0]
        self._states = np.zeros((len(rows), 4))
        self._states[:, : rows.shape[1] - 1] = rows[:, 1:]
        if rows.shape[1] == 3 and len(rows) > 1:
            self._states[:, 2:] = np.gradient(rows[:, 1:], self._times_s, axis=0)

    def state_at(self, time_s: float) -> Floats | None:
        """By the cubic that meets the position and velocity of the rows on both sides."""
        times_s = self._times_s
        if not times_s[0] - _TIME_TOLERANCE_S <= time_s <= times_s[-1] + _TIME_TOLERANCE_S:
            return None
        if len(times_s) == 1:
            return self._states[0]
        row = int(np.clip(np.searchsorted(times_s, time_s), 1, len(times_s) - 1)) - 1
        span_s, past_s = times_s[row + 1] - times_s[row], time_s - times_s[row]
        (start, first), (end, last) = self._states[row : row + 2].reshape(2, 2, 2)
        mean = (end - start) / span_s
        square = (3 * mean - 2 * first - last) / span_s
        cube = (first + last - 2 * mean) / span_s**2
        position = start + past_s * (first + past_s * (square + past_s * cube))
        return np.concatenate([position, first + past_s * (2 * square + 3 * past_s * cube)])


def read_trajectories(path: Path) -> list[Trajectory]:
    """Reads time_s, target, x_m, y_m and optionally vx_mps, vy_mps, in any order."""
    text = read_text(path, max_megabytes=64)
    rows: dict[str, dict[float, list[float]]] = defaultdict(dict)
    try:
        for line, name, values in _parse(text):
            if rows[name].setdefault(values[0], values) != values:
                raise InputError(f"line {line}: target {name} has another row at {values[0]} s")
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None
    if not rows:
        raise InputError(f"{path}: has no rows below its header")
    return [Trajectory(name, np.array(sorted(rows[name].values()))) for name in sorted(rows)]


def _find_header(text: str) -> tuple[int, str, list[str]]:
    """The header's line number, the delimiter and the column names."""
    for line, content in enumerate(text.split("\n", _MAX_TITLE_LINES)[:_MAX_TITLE_LINES], start=1):
        for delimiter in ",;\t|":
            cells = next(csv.reader([content], delimiter=delimiter, skipinitialspace=True), [])
            names = [cell.strip().lower() for cell in cells]
            if set(_REQUIRED) <= set(names):
                return line, delimiter, names
    raise InputError(f"has no header with the columns {', '.join(_REQUIRED)}")


def _parse(text: str) -> Iterator[tuple[int, str, list[float]]]:
    header_line, delimiter, names = _find_header(text)
    numeric = ["time_s", "x_m", "y_m", *(_VELOCITY if set(_VELOCITY) & set(names) else ())]
    for key in ("target", *numeric):
        if names.count(key) != 1:
            raise InputError(f"line {header_line}: the column {key} must be there exactly once")
    body = "".join(text.split("\n", header_line)[header_line:])
    reader = csv.reader(io.StringIO(body), delimiter=delimiter, skipinitialspace=True)
    for cells in reader:
        line = header_line + reader.line_num
        cells = [cell.strip() for cell in cells]
        if not any(cells) or [cell.lower() for cell in cells] == names:
            continue
        if any(cells[len(names) :]):
            raise InputError(f"line {line}: has {len(cells)} cells, the header {len(names)}")
        row = defaultdict(str, zip(names, cells, strict=False))
        try:
            name = label(row["target"])
        except SettingError as error:
            raise InputError(f"line {line}: {error.within('target', row['target'])}") from None
        yield line, name, [_number(row[key], key, line, delimiter) for key in numeric]


def _number(cell: str, key: str, line: int, delimiter: str) -> float:
    # Where commas do not separate cells, they are decimal marks.
    plain = (cell if delimiter == "," else cell.replace(",", ".")).replace("\N{MINUS SIGN}", "-")
    try:
        value = float(plain)
    except ValueError:
        value = math.nan
    if not abs(value) <= 1e10:
        raise InputError(f"line {line}: {key} = {cell!r}: must be a number, at most 1e10 in size")
    return value
