"""The junction, live on emulated radios, at the highest rate that this computer keeps up with.

Short trials find that rate. The long run must then lose no burst and keep its memory flat. A last
run is starved of the processor for its middle third, and must account for every burst.
"""

import argparse
import csv
import json
import math
import os
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import psutil
from gnuradio import otfs_isac
from measuring import COMMAND

# Sample rates in MS/s and bursts a second, by falling load.
RATES = ((61.44, 10), (61.44, 5), (30.72, 5), (15.36, 5), (15.36, 2.5), (7.68, 2), (3.84, 1))
TRIAL_S = 30
LOSSES = ("dropped", "lost_in_gaps", "not_found", "late", "skipped")
SHED = ("thinned", "gated")
_SCRIPT_S = 8.0  # the junction's traffic, which is played again and again
_MAX_GROWTH = 0.05  # of the memory, from the run's second fifth to its last
_RIVALS_PER_CORE = 8
# All emulated radios take turns at Python's lock, and the transmitter waits behind the receivers.
_LEAD_TIME_S = 0.5
_IN_FLIGHT = 3  # bursts that are still on their way when a run is stopped


@dataclass(frozen=True)
class Outcome:
    counts: Counter[str]  # of all nodes together
    unaccounted: int  # bursts that were due, and neither captured nor counted as lost
    megabytes: list[float]  # the median of each fifth of the run
    cores: float

    @property
    def has_kept_up(self) -> bool:
        return not self.unaccounted and not any(self.counts[key] for key in (*LOSSES, *SHED))

    def __str__(self) -> str:
        counts = (f"{self.counts[key]} {key}" for key in ("captured", *SHED, *LOSSES))
        return (
            f"{', '.join(counts)}, {self.unaccounted} unaccounted for; {self.cores:.2f} cores; "
            f"{', '.join(f'{size:.0f}' for size in self.megabytes)} MB"
        )


def junction(megasamples: float, bursts_per_s: float, duration_s: float) -> otfs_isac.Scenario:
    shipped = otfs_isac.Scenario.load(otfs_isac.example("junction.toml"))
    plays = math.ceil(duration_s / _SCRIPT_S) + 2
    targets = [
        {
            **target,
            "appear_s": start_s,
            "leave_s": start_s + _SCRIPT_S,
            "speed_profile": [(start_s + at_s, speed) for at_s, speed in target["speed_profile"]],
        }
        for start_s in (play * _SCRIPT_S for play in range(plays))
        for target in shipped.to_dict()["scene"]["targets"]
    ]
    return shipped.changed(
        {
            "waveform.subcarrier_spacing_hz": megasamples * 1e6 / shipped.waveform.delay_bins,
            "waveform.burst_interval_s": 1 / bursts_per_s,
            "radio.lead_time_s": _LEAD_TIME_S,
            "scene.targets": targets,
            # All vehicles of a scene share its SNR.
            "scene.snr_db": shipped.scene.snr_db + 10 * math.log10(plays),
        }
    )


def wait_for_paths(run: psutil.Popen, table: Path) -> None:
    """So that the start is not measured. It gives up after a minute."""
    for _ in range(120):
        if run.poll() is not None:
            raise RuntimeError(run.stdout.read())
        if table.exists() and table.read_text().count("\n") > 1:
            return
        time.sleep(0.5)


def watch(run: psutil.Process, duration_s: float) -> list[float]:
    megabytes = []
    for _ in range(20):
        time.sleep(duration_s / 20)
        megabytes.append(run.memory_info().rss / 2**20)
    return megabytes


def watch_starved(run: psutil.Process, duration_s: float) -> list[float]:
    busy = [sys.executable, "-c", f"import os\nwhile os.getppid() == {os.getpid()}: pass"]
    with ExitStack() as stack:
        for _ in range(_RIVALS_PER_CORE * len(os.sched_getaffinity(0))):
            stack.callback(stack.enter_context(subprocess.Popen(busy)).kill)
        return watch(run, duration_s)


def unaccounted(folder: Path, status: dict[str, dict[str, int]], interval_s: float) -> int:
    """The emulated truth says how many bursts were due."""
    with (folder / "truth.csv").open() as file:
        times_s = [float(row["time_s"]) for row in csv.DictReader(file)]
    due = round((max(times_s) - min(times_s)) / interval_s) + 1
    seen = (
        sum(counts[key] for key in ("captured", *LOSSES[:3]))
        for counts in status.values()
        if "captured" in counts
    )
    return sum(max(due - _IN_FLIGHT - count, 0) for count in seen)


def live_run(rate: tuple[float, float], duration_s: float, is_starved: bool = False) -> Outcome:
    with tempfile.TemporaryDirectory() as scratch:
        path, folder = Path(scratch, "junction.toml"), Path(scratch, "out")
        junction(*rate, duration_s).save(path)
        flags = "--out", folder, "--emulate", "--frequency=5.8e9", "--transmit-gain=0"
        quiet = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        with psutil.Popen([*COMMAND, "radio", path, *flags], **quiet) as run:
            try:
                wait_for_paths(run, folder / "paths.csv")
                cpu_s = sum(run.cpu_times()[:2])
                phases = (watch, watch_starved, watch) if is_starved else (watch,)
                sizes = [size for phase in phases for size in phase(run, duration_s / len(phases))]
                cores = (sum(run.cpu_times()[:2]) - cpu_s) / duration_s
            finally:
                if run.poll() is None:
                    run.send_signal(signal.SIGINT)
            printed = run.communicate()[0]
        if run.returncode:
            raise RuntimeError(printed)
        status = json.loads((folder / "summary.json").read_text())["status"]
        fifth = len(sizes) // 5
        outcome = Outcome(
            sum(map(Counter, status.values()), Counter()),
            unaccounted(folder, status, 1 / rate[1]),
            [statistics.median(sizes[at : at + fifth]) for at in range(0, len(sizes), fifth)],
            cores,
        )
    name = f"{rate[0]} MS/s, {rate[1]} bursts/s, {duration_s:g} s{', starved' * is_starved}"
    print(f"{name}: {outcome}", flush=True)
    return outcome


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=600, help="of the long run")
    parser.add_argument("--rate", type=float, nargs=2, metavar=("MS/S", "BURSTS/S"))
    options = parser.parse_args()
    short_s = min(TRIAL_S, options.seconds)
    rates, failure = [tuple(options.rate)] if options.rate else RATES, "no rate passed its trial"
    for rate in rates:
        if not options.rate and not live_run(rate, short_s).has_kept_up:
            continue
        outcome = live_run(rate, options.seconds)
        if outcome.unaccounted or any(outcome.counts[key] for key in LOSSES):
            failure = "bursts were lost"
            continue
        has_grown = outcome.megabytes[-1] > (1 + _MAX_GROWTH) * outcome.megabytes[1]
        failure = "the memory grows" * has_grown
        break
    if live_run(rate, 2 * short_s, is_starved=True).unaccounted:
        failure += "; " * bool(failure) + "bursts were lost without being counted"
    print(f"FAILS: {failure}" if failure else "Passes")
    return int(bool(failure))


if __name__ == "__main__":
    sys.exit(main())
