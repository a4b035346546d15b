"""What the receivers decoded, in a result folder."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..scenario import Scenario
from .recording import TRANSMITTER
from .tables import CsvTable
from .whole_files import append_whole

_QUALITY = ("snr_db", "evm", "rounds")
_COUNTS = ("frames", "failed_frames", "packets", "lost_packets")
_LINK = CsvTable("link.csv", (*_QUALITY, *_COUNTS))
_COMPARED_AT_ONCE = 1 << 20


def data_file(node: str) -> str:
    return f"{node}.data"


def link_files(scenario: Scenario) -> list[str]:
    patterns = ("{}.bits", data_file("{}"), "{}." + _LINK.name)
    names = (TRANSMITTER, *(node.name for node in scenario.nodes))
    return [pattern.format(name) for name in names for pattern in patterns]


class LinkWriter:
    """Each node has its own files, so their order does not depend on which node is faster."""

    def __init__(self, scenario: Scenario, folder: Path) -> None:
        self._folder = folder
        self._nodes = [node.name for node in scenario.nodes]
        self._sums: dict[str, Counter[str]] = defaultdict(Counter)

    def _append(self, name: str, content: bytes) -> None:
        append_whole(self._folder / name, content)

    def _sums_of(self, node: str) -> Counter[str]:
        if node not in self._nodes:
            raise InputError(f"link of {node!r}: the nodes are {', '.join(self._nodes)}")
        return self._sums[node]

    def add_burst(self, fields: Mapping[str, Any]) -> None:
        """A message from a "link" port."""
        node = fields["node"]
        sums, table = self._sums_of(node), CsvTable(f"{node}.{_LINK.name}", _LINK.columns)
        if not sums["bursts"]:
            table.create(self._folder)
        table.append(
            self._folder, fields["time_s"], [[fields.get(key, "") for key in _LINK.columns]]
        )
        sums.update(bursts=1, **{key: fields[key] for key in _COUNTS if key in fields})
        if "bits" in fields:
            self._append(f"{node}.bits", np.asarray(fields["bits"], np.uint8).tobytes())
            sums["bits"] += len(fields["bits"])
        if "frames" in fields:
            self._append(data_file(node), b"")

    def add_packet(self, node: str, content: bytes) -> None:
        self._sums_of(node)["bytes"] += len(content)
        self._append(data_file(node), content)

    def add_sent_bits(self, bits: ArrayLike) -> None:
        self._append(f"{TRANSMITTER}.bits", np.asarray(bits, np.uint8).tobytes())

    def summary(self) -> dict[str, dict[str, float]]:
        nodes: dict[str, dict[str, float]] = {
            node: dict(sorted(self._sums[node].items()))
            for node in self._nodes
            if node in self._sums
        }
        for node, figures in nodes.items():
            if "bits" in figures and (self._folder / f"{TRANSMITTER}.bits").exists():
                figures["bit_error_rate"] = self._wrong_bits(node) / figures["bits"]
        return nodes

    def _wrong_bits(self, node: str) -> int:
        wrong = 0
        with (
            (self._folder / f"{TRANSMITTER}.bits").open("rb") as sent,
            (self._folder / f"{node}.bits").open("rb") as decided,
        ):
            while len(got := np.frombuffer(decided.read(_COMPARED_AT_ONCE), np.uint8)):
                wanted = np.frombuffer(sent.read(len(got)), np.uint8)
                wrong += len(got) - np.count_nonzero(wanted == got[: len(wanted)])
        return wrong
