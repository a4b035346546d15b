"""A recording's folder: the scenario, each node's samples, and those that were sent."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import tomli_w

from .. import _native, native_values
from ..errors import InputError
from ..scenario import Scenario
from . import archives, datasets
from .bursts import BurstReader
from .datasets import DATA, META, RAW_SUFFIXES, Dataset, any_case
from .provenance import TRANSMITTER, disagreements
from .sigmf_metadata import Expected
from .timeline import epoch_of

__all__ = ["SCENARIO_FILE", "TRANSMITTER", "Recording", "write_scenario"]

SCENARIO_FILE = "scenario.toml"


def write_scenario(scenario: Scenario, folder: Path) -> None:
    """Leaves out the scene, which no receiver may know."""
    known = {key: value for key, value in scenario.to_dict().items() if key not in ("scene", "raw")}
    folder.mkdir(parents=True, exist_ok=True)
    (folder / SCENARIO_FILE).write_text(tomli_w.dumps(known), encoding="utf-8")


class _Folder:
    """Finds a node's files in any of their forms, whatever the case of their names."""

    def __init__(self, path: Path, verify: bool) -> None:
        self._path, self._verify = path, verify

    def file(self, name: str) -> Path:
        return any_case(self._path / name)

    @cached_property
    def _archives(self) -> list[archives.Archive]:
        files = (file for file in sorted(self._path.iterdir()) if not file.name.startswith("._"))
        return [
            archives.Archive(file)
            for file in files
            if file.name.lower().endswith(archives.SUFFIXES)
        ]

    def open(self, stem: str, scenario: Scenario, antennas: int) -> Dataset | None:
        waveform, raw = scenario.waveform, scenario.raw
        expected = Expected(waveform, antennas, scenario.radio.frequency_hz, self._verify)
        if self.file(stem + META).exists() or self.file(stem + DATA).exists():
            return datasets.open_sigmf(self._path / (stem + META), expected)
        for suffix in archives.SUFFIXES:
            if self.file(stem + suffix).exists():
                return datasets.open_sigmf(self.file(stem + suffix), expected)
        for archive in self._archives:
            if stem.lower() in archive.stems(META):
                return datasets.open_archived(archive, stem.lower(), expected)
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
    """Opens and checks every file, so that a bad one is refused before any work is done.

    Args:
        folder: Has the scenario and the nodes' files.
        overrides: Of the scenario, by dotted keys.
        only: The names of the nodes to read, instead of all.
        verify: Whether to compare each file with its core:sha512, which reads all of it.

    Attributes:
        nodes: The reader of each node that has files, by name.
        sent: The reader of what the anchor sent, if a node may use it.
        bursts: How many were sent.
        warnings: Of what is missing, and of what the files have otherwise than the scenario.
    """

    def __init__(
        self,
        folder: Path,
        overrides: Mapping[str, Any],
        only: Collection[str] | None = None,
        verify: bool = False,
    ) -> None:
        if not folder.is_dir():
            raise InputError(
                f"{folder}: is not a folder; a recording is a folder with a {SCENARIO_FILE}"
            )
        files = _Folder(folder, verify)
        self.scenario = scenario = Scenario.load(
            files.file(SCENARIO_FILE), {"scene": {}, **overrides}
        )
        indices = sorted(map(scenario.node_index, only or [node.name for node in scenario.nodes]))
        found: dict[str, Dataset] = {}
        self.warnings = []
        for node in (scenario.nodes[index] for index in indices):
            if dataset := files.open(node.name, scenario, node.antennas):
                found[node.name] = dataset
            else:
                self.warnings.append(f"{node.name}: has no files in the recording")
        if not found:
            names = ", ".join(scenario.nodes[index].name for index in indices)
            raise InputError(f"{folder}: has no {META} file for any of the nodes {names}")
        is_active = scenario.mode == "active"
        if is_active or scenario.nodes[0].name in found:
            # Without it in passive mode, the anchor decodes like any other node.
            if dataset := files.open(TRANSMITTER, scenario, antennas=1):
                found = {TRANSMITTER: dataset, **found}
            elif is_active:
                raise InputError(
                    f"{files.file(TRANSMITTER + META)}: no such file; active mode needs it"
                )
        self.warnings += disagreements(found, scenario)
        if any(capture.date for one in found.values() for capture in one.captures):
            # Dates by which the files do not fit together say only when each was written.
            with suppress(InputError):
                self._read(found)
                return
        self._read({name: dataset.undated() for name, dataset in found.items()})

    def _read(self, found: Mapping[str, Dataset]) -> None:
        """Makes the readers. The first file's times are the reference for the others' dates."""
        epochs = (epoch for epoch in map(epoch_of, found.values()) if epoch is not None)
        epoch, known = next(epochs, 0), set[int]()
        self.nodes: dict[str, BurstReader] = {}
        for name, dataset in found.items():
            self.nodes[name] = reader = BurstReader(dataset, self.scenario.waveform, epoch)
            reader.timeline.align(sorted(known))
            known |= reader.start_samples()
            if name == TRANSMITTER:
                reader.capture = _native.capture_settings(False, False, 0, 0, 0)
            elif reader.is_continuous:
                index = self.scenario.node_index(name)
                reader.capture = native_values.capture_settings(
                    self.scenario, index, needs_stamp=False
                )
        readers, self.sent = dict(self.nodes), self.nodes.pop(TRANSMITTER, None)
        sent = self.sent.start_samples() if self.sent else known
        self.bursts = len(sent)
        self.warnings += list(self._compare_bursts(readers, sent))

    def _compare_bursts(self, readers: Mapping[str, BurstReader], sent: set[int]) -> Iterator[str]:
        """Warnings of what each file lacks. Raises InputError if its times cannot be right."""
        times = {name: reader.start_samples() for name, reader in readers.items()}
        is_sent_timed = self.sent is not None and not self.sent.timeline.is_timed_by_order
        has_dates = any(reader.timeline.is_dated for reader in readers.values())
        for name, reader in readers.items():
            received, timeline = times[name], reader.timeline
            is_acquired = reader.is_continuous and self.scenario.receiver.sync == "direct_path"
            if timeline.is_timed_by_order:
                if any(
                    other != received for other in ([sent] if is_sent_timed else times.values())
                ):
                    raise InputError(
                        f"{reader.name}: core:global_index is missing, and the files do not hold "
                        "the same bursts, so their order cannot tell their times"
                    )
                yield f"{name}: bursts that state no usable time are taken as one after another"
            elif is_acquired and not has_dates:
                continue  # its own clock says nothing of the anchor's
            elif not received & (next(iter(times.values())) if has_dates else sent):
                raise InputError(
                    f"{reader.name}: no core:global_index matches one of {TRANSMITTER}"
                )
            if is_acquired:
                continue
            if timeline.date_error_samples:
                error_s = timeline.date_error_samples / self.scenario.waveform.sample_rate_hz
                yield (
                    f"{name}: its core:datetime is coarser than a sample, so the stream is moved "
                    f"by {error_s:.3g} s to begin with a burst. If it does not, give it a "
                    "core:global_index, or use receiver.sync = 'direct_path'"
                )
            if missing := len(sent - received):
                yield f"{name}: lacks {missing} of the {len(sent)} bursts that were sent"
            if unknown := len(received - sent):
                yield f"{name}: {unknown} of its bursts are not in {TRANSMITTER}"
