"""Runs things on one core, and gives their CPU time in FFT units and their peak memory."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gnuradio.otfs_isac.examples import PACKAGE_FOLDER, example

COMMAND = sys.executable, "-m", "otfs_isac_launcher"
PAPER = example("paper.toml")
FRAME_SAMPLES = 4352
_KERNELS = PACKAGE_FOLDER / "benchmarks" / "kernel-benchmark"


@dataclass(frozen=True)
class Cost:
    units: float
    seconds: float
    megabytes: float | None = None


def use_one_core() -> None:
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


def process(*arguments: Any) -> tuple[str, float, float]:
    """What it printed, its CPU seconds and its peak megabytes."""
    with tempfile.TemporaryFile("w+") as printed:
        child = subprocess.Popen([*map(str, arguments)], stdout=printed, stderr=printed)
        _, status, usage = os.wait4(child.pid, 0)
        child.returncode = status
        printed.seek(0)
        if status:
            raise RuntimeError(printed.read())
        return printed.read(), usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def assignments(settings: dict[str, Any]) -> list[str]:
    return [f"--set={key}={value}" for key, value in settings.items()]


def unit_s() -> float:
    return json.loads(process(_KERNELS, "unit")[0])["unit_s"]


def kernel(name: str, **setting: int) -> Cost:
    """Of one frame."""
    figures = json.loads(
        process(_KERNELS, name, *(f"{key}={value}" for key, value in setting.items()))[0]
    )
    if "modulator" not in name and name != "emulator" and figures["found_share"] < 0.95:
        raise RuntimeError(f"{name} found only {figures['found_share']:.0%} of the paths")
    return Cost(figures["units"], figures["frame_s"], figures["peak_megabytes"])


def median_cost(seconds_of: Callable[[], float], rounds: int = 5) -> Cost:
    """Times the unit before and after each round, since a machine's speed drifts."""
    costs, before_s = [], unit_s()
    for _ in range(rounds):
        seconds, after_s = seconds_of(), unit_s()
        costs.append((2 * seconds / (before_s + after_s), seconds))
        before_s = after_s
    return Cost(*statistics.median_low(costs))


def cpu_seconds(action: Callable[[], object]) -> float:
    started_s = time.process_time()
    action()
    return time.process_time() - started_s


def record(folder: Path, bursts: int) -> Path:
    """The paper's scene in bursts of 16 frames."""
    process(*COMMAND, "simulate", PAPER, "--out", folder, "--record", *long_bursts(bursts))
    return folder / "recording"


def long_bursts(count: int) -> list[str]:
    return assignments(
        {
            "waveform.frames_per_burst": 16,
            "waveform.cyclic_prefix": 256,
            "waveform.burst_interval_s": 0.05,
            "scene.bursts": count,
        }
    )
