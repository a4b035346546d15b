"""How time and memory grow at ten times each size."""

import tempfile
from pathlib import Path

from measuring import COMMAND, kernel, process, use_one_core
from whole_runs import OPEN_ROAD, recorded

SIZES = {"delay_bins": 256, "frames": 1, "antennas": 1, "paths": 4}


def main(folder: Path) -> None:
    use_one_core()
    print(f"{'Ten times the':24}{'time of a burst':>16}{'MB':>14}")
    for name in ("emulator", "blind", "passive"):
        usual = kernel(name, snr_db=8)
        for key, size in SIZES.items():
            large = kernel(name, snr_db=8, **{key: 10 * size})
            growth = large.units / usual.units * (10 if key == "frames" else 1)
            print(
                f"{f'{name}: {key}':24}{growth:14.1f} x"
                f"{usual.megabytes:7.0f} to{large.megabytes:4.0f}  {large.fault}",
                flush=True,
            )
    (_, short_s, short_mb), (_, long_s, long_mb) = (
        process(*COMMAND, "replay", recorded(OPEN_ROAD, count)[0], "--out", folder)
        for count in (50, 500)
    )
    print(
        f"{'replay: bursts, in all':24}{long_s / short_s:14.1f} x{short_mb:7.0f} to{long_mb:4.0f}"
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
