"""A recording's folder: the scenario, each node's samples, and those that were sent."""

from collections.abc import Collection, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any
from unicodedata import normalize

import tomli_w

from .. import _native, native_values
from ..errors import InputError
from ..scenario import Scenario
from . import archives, datasets
from .bursts import BurstReader
from .datasets import DATA, META, RAW_SUFFIXES, Dataset

SCENARIO_FILE = "scenario.toml"
TRANSMITTER = "tx"


def write_scenario(scenario: Scenario, folder: Path) -> None:
    """Leaves out the scene, which no receiver may know."""
    known = {key: value for key, value in scenario.to_dict().items() if key not in ("scene", "raw")}
    folder.mkdir(parents=True, exist_ok=True)
    (folder / SCENARIO_FILE).write_text(tomli_w.dumps(known), encoding="utf-8")


class _Folder:
    """Finds a node's files in any of their forms, whatever the case of their names."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._files = {normalize("NFC", file.name).lower(): file for file in sorted(path.iterdir())}

    def file(self, name: str) -> Path:
        exact = self._path / name
        return exact if exact.exists() else self._files.get(name.lower(), exact)

    @cached_property
    def _archives(self) -> dict[str, archives.Archive]:
        names = (name for name in self._files if not name.startswith("._"))
        return {
            name: archives.Archive(self._files[name])
            for name in names
            if name.endswith(archives.SUFFIXES)
        }

    def open(self, stem: str, scenario: Scenario, antennas: int) -> Dataset | None:
        waveform, raw = scenario.waveform, scenario.raw
        meta, data = self.file(stem + META), self.file(stem + DATA)
        if meta.exists() or data.exists():
            return datasets.open_pair(meta, data, waveform, antennas)
        for suffix in archives.SUFFIXES:
            if self.file(stem + suffix).exists():
                return datasets.open_sigmf(self.file(stem + suffix), waveform, antennas)
        for archive in self._archives.values():
            if stem.lower() in archive.stems(META):
                return datasets.open_archived(archive, stem.lower(), waveform, antennas)
        for file in filter(Path.is_file, (self.file(stem + suffix) for suffix in RAW_SUFFIXES)):
            if raw is None:
                raise InputError(
                    f"{file}: has no metadata; state its type, as with --set raw.datatype=cf32_le"
                )
            is_packed_sent = raw.samples_per_burst and stem == TRANSMITTER
            per_burst = waveform.burst_samples if is_packed_sent else raw.samples_per_burst
            return datasets.open_raw(file, raw, antennas, per_burst)
        return None


class Recording:
    """Opens and checks every file, so that a bad one is refused before any work is done."""

    def __init__(
        self, folder: Path, overrides: Mapping[str, Any], only: Collection[str] | None = None
    ) -> None:
        if not folder.is_dir():
            raise InputError(
                f"{folder}: is not a folder; a recording is a folder with a {SCENARIO_FILE}"
            )
        files = _Folder(folder)
        self.scenario = scenario = Scenario.load(
            files.file(SCENARIO_FILE), {"scene": {}, **overrides}
        )
        wanted = sorted(map(scenario.node_index, only or [node.name for node in scenario.nodes]))
        self.nodes: dict[str, BurstReader] = {}
        self.warnings = []
        for index in wanted:
            node = scenario.nodes[index]
            if dataset := files.open(node.name, scenario, node.antennas):
                self.nodes[node.name] = reader = BurstReader(dataset, scenario.waveform)
                if reader.is_continuous:
                    reader.capture = native_values.capture_settings(
                        scenario, index, needs_stamp=False
                    )
            else:
                self.warnings.append(f"{node.name}: has no files in the recording")
        if not self.nodes:
            names = ", ".join(scenario.nodes[index].name for index in wanted)
            raise InputError(f"{folder}: has no {META} file for any of the nodes {names}")
        self.sent = self._open_sent(files)
        self.bursts = self._compare_bursts()

    def _open_sent(self, files: _Folder) -> BurstReader | None:
        is_active = self.scenario.mode == "active"
        if not is_active and self.scenario.nodes[0].name not in self.nodes:
            return None
        if dataset := files.open(TRANSMITTER, self.scenario, antennas=1):
            reader = BurstReader(dataset, self.scenario.waveform)
            reader.capture = _native.capture_settings(False, False, 0, 0, 0)
            return reader
        if is_active:
            raise InputError(
                f"{files.file(TRANSMITTER + META)}: no such file; active mode needs it"
            )
        return None  # the anchor then decodes like any other node

    def _compare_bursts(self) -> int:
        """Notes what each node lacks, and returns how many bursts there are."""
        times = {name: reader.start_samples() for name, reader in self.nodes.items()}
        sent = self.sent.start_samples() if self.sent else set().union(*times.values())
        for name, reader in {
            **self.nodes,
            **({TRANSMITTER: self.sent} if self.sent else {}),
        }.items():
            received = times.get(name, sent)
            if reader.is_timed_by_order:
                if any(other != received for other in (sent, *times.values())):
                    raise InputError(
                        f"{reader.name}: core:global_index is missing, and the files do not hold "
                        "the same bursts, so their order cannot tell their times"
                    )
                self.warnings.append(
                    f"{name}: states no times, so its bursts are taken as one after another"
                )
            elif reader.is_continuous and self.scenario.receiver.sync == "direct_path":
                continue  # its own clock says nothing of the anchor's
            elif not received & sent:
                raise InputError(
                    f"{reader.name}: no core:global_index matches one of {TRANSMITTER}"
                )
            if missing := len(sent - received):
                self.warnings.append(
                    f"{name}: lacks {missing} of the {len(sent)} bursts that were sent"
                )
            if unknown := len(received - sent):
                self.warnings.append(f"{name}: {unknown} of its bursts are not in {TRANSMITTER}")
        return len(sent)
