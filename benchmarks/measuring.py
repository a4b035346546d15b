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


def kernel(name: str, **setting: int) -> Cost:
    """Of one frame."""
    figures = json.loads(
        process(_KERNELS, name, *(f"{key}={value}" for key, value in setting.items()))[0]
    )
    if "modulator" not in name and name != "emulator" and figures["found_share"] < 0.95:
        raise RuntimeError(f"{name} found only {figures['found_share']:.0%} of the paths")
    return Cost(figures["units"], figures["frame_s"], figures["peak_megabytes"])


def cost_of(seconds_of: Callable[[], float]) -> Cost:
    """The unit is timed all the while on the same core, since a machine's speed drifts."""
    pipes: Any = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([_KERNELS, "unit"], **pipes) as follower:
        assert follower.stdin and follower.stdout
        first = follower.stdout.readline()
        seconds = seconds_of()
        follower.stdin.close()
        # Work gets done in proportion to the speed, so speeds are averaged.
        unit_s = statistics.harmonic_mean(map(float, [first, *follower.stdout]))
    return Cost(seconds / unit_s, seconds)


def median_cost(seconds_of: Callable[[], float], rounds: int = 5) -> Cost:
    return sorted((cost_of(seconds_of) for _ in range(rounds)), key=lambda one: one.units)[
        rounds // 2
    ]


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
