"""A live run on emulated radios, starved of the processor for its middle third."""

import cmath
import csv
import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import psutil
from gnuradio.otfs_isac import example
from measuring import COMMAND, assignments, use_one_core

DURATION_S = float(sys.argv[1]) if len(sys.argv) > 1 else 600
INTERVAL_S = 0.2
RIVALS = 24
SETTINGS = {
    "waveform.subcarrier_spacing_hz": 60e3,
    "waveform.occupied_bandwidth": 0.8,
    "waveform.frames_per_burst": 4,
    "waveform.burst_interval_s": INTERVAL_S,
    "scene.targets": "[]",
    "scene.scatterers": 3,
}
LOSSES = ("dropped", "lost_in_gaps", "not_found")


def watch(run: psutil.Process, phase: str) -> None:
    megabytes = []
    for _ in range(20):
        time.sleep(DURATION_S / 60)
        megabytes.append(run.memory_info().rss / 2**20)
    print(
        f"{phase}: {megabytes[2]:.0f} MB at first, {max(megabytes):.0f} at most, "
        f"{megabytes[-1]:.0f} at last",
        flush=True,
    )


def write_laps(path: Path) -> Path:
    """Two cars that circle at 10 m/s for the whole run."""
    with path.open("w") as file:
        print("time_s,target,x_m,y_m", file=file)
        for time_s in range(round(DURATION_S) + 60):
            for name, centre, turn in (("a", 95 + 95j, 0.5), ("b", 165 + 160j, -0.5)):
                place = centre + 20 * cmath.exp(1j * turn * time_s)
                print(time_s, name, place.real, place.imag, sep=",", file=file)
    return path


def main(folder: Path) -> int:
    use_one_core()
    flags = (
        "--emulate",
        "--frequency=5.8e9",
        "--transmit-gain=0",
        *assignments(SETTINGS | {"scene.trajectories": write_laps(folder / "laps.csv")}),
    )
    with psutil.Popen([*COMMAND, "radio", example("street.toml"), "--out", folder, *flags]) as run:
        watch(run, "Before")
        with ExitStack() as stack:
            for _ in range(RIVALS):
                rival = subprocess.Popen(
                    [sys.executable, "-c", f"import os\nwhile os.getppid() == {os.getpid()}: pass"]
                )
                stack.callback(stack.enter_context(rival).kill)
            watch(run, "Overloaded")
        watch(run, "After")
        run.send_signal(signal.SIGINT)
    with (folder / "clocks.csv").open() as file:
        rows = list(csv.DictReader(file))
    worst = 0
    for node, counts in json.loads((folder / "summary.json").read_text())["status"].items():
        times_s = [float(row["time_s"]) for row in rows if row["node"] == node]
        due = round((times_s[-1] - times_s[0]) / INTERVAL_S) + 1
        lost = sum(counts[key] for key in LOSSES)
        print(f"{node}: {due} were due, {counts['captured']} captured, {lost} counted as lost")
        worst = max(worst, abs(due - counts["captured"] - lost))
    return int(worst > 3)  # those still on their way when the run is stopped


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(main(Path(scratch)))
