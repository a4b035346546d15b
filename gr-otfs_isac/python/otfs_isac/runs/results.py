"""A run's results in memory."""

import csv
import json
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..io.result_folder import SUMMARY_FILE
from ..io.tables import CLOCKS, PATHS, RANGE_TRACKS, TRACKS, TRUE_PATHS, TRUTH

Columns = dict[str, NDArray[Any]]

_TYPES: dict[str, type] = {"node": str, "target": str, "track": int}  # the rest are floats


@dataclass(frozen=True, repr=False)
class Results:
    """What `simulate` and `replay` give: the tables of a result folder, and its summary.

    A table is a dictionary of equally long arrays, as `pandas.DataFrame()` takes it. It has the
    columns of the CSV file of its name, which docs/files.md describes. An empty cell is NaN, and a
    table that the run does not have is an empty dictionary.

    Attributes:
        summary: Counts, warnings, each link's figures under "link", and after a simulation the
            errors and their bounds under "errors".
        tracks: A row for each confirmed track and update.
        paths: A row for each path that a node found.
        range_tracks: Instead of `tracks`, where the nodes cannot tell positions.
        link: A row for each burst at each passive node, with the column "node".
        clocks: Each node's offsets, where the direct path gave them.
        truth: A simulation's vehicles.
        true_paths: Their echoes.
    """

    summary: dict[str, Any]
    tracks: Columns
    paths: Columns
    range_tracks: Columns
    link: Columns
    clocks: Columns
    truth: Columns
    true_paths: Columns

    @classmethod
    def read(cls, folder: str | Path) -> "Results":
        """The results that any finished run has left in a folder."""
        folder = Path(folder)
        summary = json.loads((folder / SUMMARY_FILE).read_text(encoding="utf-8"))
        link: dict[str, list[str]] = defaultdict(list)
        for node in summary.get("link", {}):
            cells = _cells(folder / f"{node}.link.csv")
            for key, column in {"node": [node] * len(cells.get("time_s", ())), **cells}.items():
                link[key] += column
        tables = {
            Path(table.name).stem: _typed(_cells(folder / table.name))
            for table in (TRACKS, PATHS, RANGE_TRACKS, CLOCKS, TRUTH, TRUE_PATHS)
        }
        return cls(summary, link=_typed(link), **tables)

    def __repr__(self) -> str:
        tables = ((name, one) for name, one in vars(self).items() if "time_s" in one)
        sizes = (f"{name}: {len(table['time_s'])} rows" for name, table in tables)
        return f"Results({', '.join(sizes)})"


def _cells(path: Path) -> dict[str, list[str]]:
    if not path.is_file():
        return {}
    with path.open(newline="", encoding="utf-8") as file:
        header, *rows = csv.reader(file)
    return {key: [row[index] for row in rows] for index, key in enumerate(header)}


def _typed(cells: dict[str, list[str]]) -> Columns:
    return {
        key: np.array(column, _TYPES[key])
        if key in _TYPES
        else np.array([cell or "nan" for cell in column], float)
        for key, column in cells.items()
    }
