"""How time and memory grow at ten times each size."""

import tempfile
from pathlib import Path

from markdown_tables import heading, line
from measuring import COMMAND, kernel, process, use_one_core
from whole_runs import OPEN_ROAD, recorded

SIZES = {"delay_bins": 256, "frames": 1, "antennas": 1, "paths": 4}


def _show(text: str, growth: float, small_mb: float, large_mb: float, fault: str = "") -> None:
    verdict = f"FAILS: {fault}" if fault else ""
    line(f"{text:22}", f"{growth:5.1f} x", f"{small_mb:3.0f} to {large_mb:3.0f}", verdict)


def main(folder: Path) -> None:
    use_one_core()
    heading("Ten times the", "Time of a burst", "MB", "Verdict")
    for name in ("emulator", "blind", "passive"):
        usual = kernel(name, snr_db=8)
        for key, size in SIZES.items():
            large = kernel(name, snr_db=8, **{key: 10 * size})
            growth = large.units / usual.units * (10 if key == "frames" else 1)
            _show(f"{name}: {key}", growth, usual.megabytes, large.megabytes, large.fault)
    (_, short_s, short_mb), (_, long_s, long_mb) = (
        process(*COMMAND, "replay", recorded(OPEN_ROAD, count)[0], "--out", folder)
        for count in (50, 500)
    )
    _show("replay: bursts, in all", long_s / short_s, short_mb, long_mb)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
