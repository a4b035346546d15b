"""What the receivers decoded, in a result folder.

A `.bits` file holds the bursts that were received, one after another. The node's `link.csv` says
where each begins and how many are missing before it. Bit errors are counted burst by burst, against
the burst that was sent at the same time.
"""

from array import array
from collections import Counter, defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import InputError, logger
from ..scenario import Scenario
from .recording import TRANSMITTER
from .tables import CsvTable, TableWriter
from .whole_files import append_whole

_QUALITY = ("snr_db", "evm", "rounds")
_COUNTS = ("frames", "failed_frames", "packets", "lost_packets")
_LINK = CsvTable("link.csv", (*_QUALITY, *_COUNTS, "first_bit", "missing_bursts"))


def data_file(node: str) -> str:
    return f"{node}.data"


def link_files(scenario: Scenario) -> list[str]:
    patterns = ("{}.bits", data_file("{}"), "{}." + _LINK.name)
    names = (TRANSMITTER, *(node.name for node in scenario.nodes))
    return [pattern.format(name) for name in names for pattern in patterns]


class _BitFile:
    """A `.bits` file, and where in it each burst lies."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._times_s = array("d")
        self._bounds = array("q", [0])

    def append(self, time_s: float, bits: ArrayLike) -> int:
        """Returns the place of the burst's first bit."""
        content = np.asarray(bits, np.uint8).tobytes()
        append_whole(self._path, content)
        self._times_s.append(time_s)
        self._bounds.append(self._bounds[-1] + len(content))
        return self._bounds[-2]

    def _burst(self, index: int) -> NDArray[np.uint8]:
        first, end = self._bounds[index : index + 2]
        return np.fromfile(self._path, np.uint8, end - first, offset=first)

    def errors(self, sent: "_BitFile") -> dict[str, float]:
        """The bit error rate of the bursts that both files hold, and how many this one lacks."""
        places = {time_s: at for at, time_s in enumerate(sent._times_s)}
        compared = wrong = 0
        for index, time_s in enumerate(self._times_s):
            if (place := places.pop(time_s, None)) is not None:
                decided, wanted = self._burst(index), sent._burst(place)
                common = min(len(decided), len(wanted))
                compared += len(decided)
                wrong += len(decided) - int(np.sum(decided[:common] == wanted[:common]))
        if not compared:
            return {}
        return {"bit_error_rate": wrong / compared, "missing_bursts": len(places)}


class LinkWriter:
    """Each node has its own files, so their order does not depend on which node is faster."""

    def __init__(self, scenario: Scenario, folder: Path) -> None:
        self._folder, self._tables = folder, TableWriter(folder)
        self._nodes = [node.name for node in scenario.nodes]
        self._sums: dict[str, Counter[str]] = defaultdict(Counter)
        self._interval_s = scenario.waveform.burst_interval_s
        self._last_time_s: dict[str, float] = {}
        self._bits = {name: _BitFile(folder / f"{name}.bits") for name in self._nodes}
        self._sent_bits = _BitFile(folder / f"{TRANSMITTER}.bits")

    def _append(self, name: str, content: bytes) -> None:
        append_whole(self._folder / name, content)

    def _sums_of(self, node: str) -> Counter[str]:
        if node not in self._nodes:
            raise InputError(f"link of {node!r}: the nodes are {', '.join(self._nodes)}")
        return self._sums[node]

    def add_burst(self, fields: Mapping[str, Any]) -> None:
        """A message from a "link" port."""
        node, time_s = fields["node"], fields["time_s"]
        sums, table = self._sums_of(node), CsvTable(f"{node}.{_LINK.name}", _LINK.columns)
        if not sums["bursts"]:
            table.create(self._folder)
        intervals = round((time_s - self._last_time_s.get(node, time_s)) / self._interval_s)
        self._last_time_s[node] = time_s
        cells = {**fields, "missing_bursts": max(intervals - 1, 0)}
        if "bits" in fields:
            cells["first_bit"] = self._bits[node].append(time_s, fields["bits"])
            sums["bits"] += len(fields["bits"])
            if cells["missing_bursts"] and not sums["missing_bursts"]:
                logger.warning(
                    "%s.bits lacks bursts, first before bit %d; %s shows each gap",
                    node,
                    cells["first_bit"],
                    table.name,
                )
        self._tables.append(table, time_s, [[cells.get(key, "") for key in _LINK.columns]])
        counted = (*_COUNTS, "missing_bursts")
        sums.update(bursts=1, **{key: cells[key] for key in counted if key in cells})
        if "frames" in fields:
            self._append(data_file(node), b"")

    def add_packet(self, node: str, content: bytes) -> None:
        self._sums_of(node)["bytes"] += len(content)
        self._append(data_file(node), content)

    def add_sent_bits(self, time_s: float, bits: ArrayLike) -> None:
        self._sent_bits.append(time_s, bits)

    def summary(self) -> dict[str, dict[str, float]]:
        nodes: dict[str, dict[str, float]] = {
            node: dict(sorted(self._sums[node].items()))
            for node in self._nodes
            if node in self._sums
        }
        for node, figures in nodes.items():
            figures.update(self._bits[node].errors(self._sent_bits))
        return nodes
