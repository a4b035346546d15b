"""Runs things on one core, and gives their CPU time in FFT units and their peak memory."""

import json
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

from gnuradio.otfs_isac.examples import PACKAGE_FOLDER, example

COMMAND = sys.executable, "-m", "otfs_isac_launcher"
PAPER = example("paper.toml")
FRAME_SAMPLES = 4352
_KERNELS = PACKAGE_FOLDER / "benchmarks" / "kernel-benchmark"
# A child's peak memory is never below its parent's, so a small process starts it.
_MEASURED = """
import resource, subprocess, sys
status = subprocess.call(sys.argv[1:])
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(f"\\n{usage.ru_utime + usage.ru_stime} {usage.ru_maxrss}", end="")
sys.exit(status != 0)
"""


@dataclass(frozen=True)
class Cost:
    """The median of several rounds."""

    units: float
    quartiles: tuple[float, float]  # of the rounds' units
    seconds: float
    megabytes: float | None = None
    fault: str = ""  # why the work was not done well enough to count


def fault_of(missed_share: float, false_share: float, most: float = 0.05) -> str:
    """Both are shares of what should have been found."""
    shares = {"missed": missed_share, "false": false_share}
    return ", ".join(f"{share:.0%} {kind}" for kind, share in shares.items() if share > most)


def use_one_core() -> None:
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


def process(*arguments: Any) -> tuple[str, float, float]:
    """What it printed, its CPU seconds and its peak megabytes."""
    command = [sys.executable, "-I", "-c", _MEASURED, *map(str, arguments)]
    done = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    if done.returncode:
        raise RuntimeError(done.stdout)
    printed, _, usage = done.stdout.rpartition("\n")
    seconds, kilobytes = map(float, usage.split())
    return printed, seconds, kilobytes / 1024


def assignments(settings: dict[str, Any]) -> list[str]:
    return [f"--set={key}={value}" for key, value in settings.items()]


@cache
def kernel(name: str, **setting: int) -> Cost:
    """Of one frame."""
    figures = json.loads(
        process(_KERNELS, name, *(f"{key}={value}" for key, value in setting.items()))[0]
    )
    return Cost(
        figures["units"],
        tuple(figures["quartiles"]),
        figures["frame_s"],
        figures["peak_megabytes"],
        fault_of(figures["missed_share"], figures["false_share"]),
    )


def median_cost(seconds_of: Callable[[], float], rounds: int = 5) -> Cost:
    """The unit is timed all the while on the same core, since a machine's speed drifts."""
    pipes: Any = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    timed = []
    with subprocess.Popen([_KERNELS, "unit"], **pipes) as follower:
        assert follower.stdout
        units_s = [follower.stdout.readline()]
        os.set_blocking(follower.stdout.fileno(), False)
        for _ in range(rounds):
            seconds = seconds_of()
            units_s = (follower.stdout.read() or b"").split() or units_s
            # Work gets done in proportion to the speed, so speeds are averaged.
            timed.append((seconds / statistics.harmonic_mean(map(float, units_s)), seconds))
    timed.sort()
    units, seconds = timed[rounds // 2]
    return Cost(units, (timed[rounds // 4][0], timed[3 * rounds // 4][0]), seconds)


def cpu_seconds(action: Callable[[], object]) -> float:
    started_s = time.process_time()
    action()
    return time.process_time() - started_s
