"""The cost of whole commands, with their files, fusion and diagnosis.

A run's cost for each burst is its difference from a short run, over the difference in bursts.
"""

import contextlib
import io
import json
import logging
import tempfile
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from gnuradio import otfs_isac
from gnuradio.otfs_isac.cli.main import main
from measuring import COMMAND, Cost, cpu_seconds, fault_of, median_cost, process

_SCRATCH = tempfile.TemporaryDirectory()
_OUT = "--out", Path(_SCRATCH.name, "out"), "--overwrite"
_FEW_BURSTS = 2
_ROUNDS = 3
_NEW_VEHICLE_S, _VEHICLES_AT_ONCE = 1.0, 4
_STREET_FAULTS = 0.25  # of the tracks; a queue hides some vehicles from most nodes


@dataclass(frozen=True)
class Run:
    """A shipped scenario in bursts of so many frames."""

    example: str
    frames: int
    bursts: int
    mode: str = "active"

    def scenario(self, bursts: int) -> otfs_isac.Scenario:
        changes = {
            "mode": self.mode,
            "waveform.frames_per_burst": self.frames,
            "waveform.cyclic_prefix": 256,
            "waveform.burst_interval_s": 0.1,
            "scene.bursts": bursts,
        }
        if self.example == "paper.toml":
            changes |= {"scene.random_targets": 0, "scene.targets": _passing(0.1 * bursts)}
        return otfs_isac.Scenario.load(otfs_isac.example(self.example), changes)


OPEN_ROAD = Run("paper.toml", frames=16, bursts=130)
STREET = Run("junction.toml", frames=16, bursts=22)


def _passing(duration_s: float) -> list[dict[str, Any]]:
    """Vehicles that keep appearing and leaving."""
    random = np.random.default_rng(1)
    return [
        {
            "position_m": random.uniform(100, 300, 2),
            "velocity_mps": random.uniform(-15, 15, 2),
            "appear_s": max(start_s, 0),
            "leave_s": start_s + _VEHICLES_AT_ONCE * _NEW_VEHICLE_S,
        }
        for start_s in np.arange((1 - _VEHICLES_AT_ONCE) * _NEW_VEHICLE_S, duration_s)
    ]


def _seconds(*words: Any) -> float:
    """Runs a command in this process, so that Python's start neither counts nor takes time."""

    def run() -> None:
        if main([*map(str, words)]):
            raise RuntimeError(f"otfs-isac {words[0]} failed")

    logging.getLogger("otfs_isac").propagate = False
    with contextlib.redirect_stdout(io.StringIO()):
        return cpu_seconds(run)


def _to_16_bits(metadata: Path) -> None:
    """As a radio's driver would store it, with 12 dB of room above the peak."""
    data, stated = metadata.with_suffix(".sigmf-data"), json.loads(metadata.read_text())
    parts = np.fromfile(data, "<f4")
    np.rint(parts * (2**13 / np.abs(parts).max())).astype("<i2").tofile(data)
    stated["global"]["core:datatype"] = "ci16_le"
    stated["global"].pop("core:sha512", None)
    metadata.write_text(json.dumps(stated))


@cache
def _saved(run: Run, bursts: int) -> Path:
    path = Path(tempfile.mkdtemp(dir=_SCRATCH.name), "scenario.toml")
    run.scenario(bursts).save(path)
    return path


@cache
def recorded(run: Run, bursts: int) -> tuple[Path, str]:
    """A recording with 16-bit samples, and the fault of the run that made it."""
    folder = _saved(run, bursts).parent
    _seconds("simulate", _saved(run, bursts), "--record", "--out", folder)
    for metadata in (folder / "recording").glob("*.sigmf-meta"):
        _to_16_bits(metadata)
    errors = json.loads((folder / "summary.json").read_text())["errors"]
    if echoes := errors["echoes"]:
        fault = fault_of(1 - errors["echoes_found"] / echoes, errors["false_paths"] / echoes)
    else:
        due = max(errors["vehicle_updates"], 1)
        fault = fault_of(errors["missed"] / due, errors["false"] / due, _STREET_FAULTS)
    return folder / "recording", fault


def _difference(run: Run, command: str, few: Path, many: Path, per_frame: bool) -> Cost:
    count = run.bursts - _FEW_BURSTS
    count *= run.frames * len(run.scenario(1).nodes) if per_frame else 1
    cost = median_cost(
        lambda: (_seconds(command, many, *_OUT) - _seconds(command, few, *_OUT)) / count, _ROUNDS
    )
    return replace(cost, fault=recorded(run, run.bursts)[1])


@cache
def replay(run: Run, per_frame: bool = False) -> Cost:
    """Of one update, or of one frame at one node."""
    few, many = (recorded(run, bursts)[0] for bursts in (_FEW_BURSTS, run.bursts))
    return _difference(run, "replay", few, many, per_frame)


def simulation(run: Run, per_frame: bool = False) -> Cost:
    """Of one update, or of one frame at one node."""
    recorded(run, run.bursts)  # the first run also loads what the others need
    few, many = (_saved(run, bursts) for bursts in (_FEW_BURSTS, run.bursts))
    return _difference(run, "simulate", few, many, per_frame)


def start_and_end() -> Cost:
    """Of a process that replays two bursts of the street, with its imports and its pictures."""
    words, peaks = ("replay", recorded(STREET, _FEW_BURSTS)[0], *_OUT), []

    def seconds() -> float:
        _, spent_s, megabytes = process(*COMMAND, *words)
        peaks.append(megabytes)
        return spent_s

    cost = median_cost(seconds, _ROUNDS)
    return replace(cost, megabytes=max(peaks))
