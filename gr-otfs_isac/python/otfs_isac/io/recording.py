"""A recording's folder: the scenario, a SigMF pair for each node, and one for what was sent."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w

from ..errors import InputError
from ..scenario import Scenario
from .sigmf_files import SigmfReader, pair_of

SCENARIO_FILE = "scenario.toml"
TRANSMITTER = "tx"


def write_scenario(scenario: Scenario, folder: Path) -> None:
    """Leaves out the scene, which no receiver may know."""
    known = {key: value for key, value in scenario.to_dict().items() if key != "scene"}
    folder.mkdir(parents=True, exist_ok=True)
    (folder / SCENARIO_FILE).write_text(tomli_w.dumps(known), encoding="utf-8")


class Recording:
    """Opens and checks every file, so that a bad one is refused before any work is done."""

    def __init__(self, folder: Path, overrides: Mapping[str, Any]) -> None:
        if not folder.is_dir():
            raise InputError(
                f"{folder}: is not a folder; a recording is a folder with a {SCENARIO_FILE}"
            )
        self.scenario = Scenario.load(folder / SCENARIO_FILE, {"scene": {}, **overrides})
        waveform = self.scenario.waveform
        self.nodes = {
            node.name: SigmfReader(folder / node.name, waveform, node.antennas)
            for node in self.scenario.nodes
            if any(file.exists() for file in pair_of(folder / node.name))
        }
        if not self.nodes:
            names = ", ".join(node.name for node in self.scenario.nodes)
            raise InputError(f"{folder}: has no .sigmf-meta file for any of the nodes {names}")
        # In passive mode, an anchor without it decodes like any other node.
        anchor = self.scenario.nodes[0].name
        uses_sent = self.scenario.mode == "active" or (
            anchor in self.nodes and any(file.exists() for file in pair_of(folder / TRANSMITTER))
        )
        self.sent = SigmfReader(folder / TRANSMITTER, waveform, antennas=1) if uses_sent else None
        readers = [self.sent] if self.sent else self.nodes.values()
        sent = {segment.start_sample for reader in readers for segment in reader.segments}
        self.bursts = len(sent)
        self.warnings = self._compare_bursts(folder, sent)

    def _compare_bursts(self, folder: Path, sent: set[int]) -> list[str]:
        warnings = []
        for node in self.scenario.nodes:
            if node.name not in self.nodes:
                warnings.append(f"{node.name}: has no files in the recording")
                continue
            received = {segment.start_sample for segment in self.nodes[node.name].segments}
            if not received & sent:
                meta_path, _ = pair_of(folder / node.name)
                raise InputError(f"{meta_path}: no core:global_index matches one of {TRANSMITTER}")
            if missing := len(sent - received):
                warnings.append(
                    f"{node.name}: lacks {missing} of the {len(sent)} bursts that were sent"
                )
            if unknown := len(received - sent):
                warnings.append(f"{node.name}: {unknown} of its bursts are not in {TRANSMITTER}")
        return warnings
