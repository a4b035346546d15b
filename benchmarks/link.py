"""Error rates and accuracy of passive sensing and of the data link."""

import json
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from measuring import COMMAND, PAPER, assignments, process
from scipy.stats import norm

METHODS = ("gradient_descent", "lmmse", "expectation_propagation")


def simulate(folder: Path, settings: dict[str, Any], *flags: str) -> dict[str, Any]:
    changes = assignments({"mode": "passive", **settings})
    process(*COMMAND, "simulate", PAPER, "--out", folder, "--overwrite", *changes, *flags)
    return json.loads((folder / "summary.json").read_text())


def pooled(folder: Path, settings: dict[str, Any], seeds: int) -> str:
    runs = [simulate(folder, {**settings, "scene.seed": seed}) for seed in range(1, seeds + 1)]
    errors = [run["errors"] for run in runs]
    found = [one["vehicle_updates"] - one["missed"] for one in errors]
    squares = [(one["position_rmse_m"] or 0) ** 2 for one in errors]
    missed = 1 - sum(found) / sum(one["vehicle_updates"] for one in errors)
    text = f"{np.sqrt(np.average(squares, weights=found)):.4f} m, {missed:.1%} missed"
    rates = [node.get("bit_error_rate") for run in runs for node in run.get("link", {}).values()]
    return text + (f", BER {np.mean(rates):.4g}" if rates and None not in rates else "")


def main(folder: Path) -> None:
    for snr_db in (0, 4, 8, 12, 16):
        print(
            f"{snr_db} dB: matched-filter bound {norm.sf(np.sqrt(0.8 * 10 ** (snr_db / 10))):.3g}"
        )
        for method in METHODS:
            print(
                " ", method, pooled(folder, {"scene.snr_db": snr_db, "equalizer.method": method}, 1)
            )
    for snr_db in (-10, -5, 0):
        for feedback in ("false", "true"):
            settings = {"scene.snr_db": snr_db, "receiver.feedback": feedback}
            print(f"{snr_db} dB, feedback {feedback}:", pooled(folder, settings, 4))
    for settings in ({"mode": "active"}, {}, {"waveform.fec": "ldpc"}):
        print(f"8 dB, {settings}:", pooled(folder, {"scene.snr_db": 8, **settings}, 4))
    content = np.random.default_rng(1).bytes(1_000_000)
    (folder / "file").write_bytes(content)
    settings = {
        "scene.snr_db": 8,
        "waveform.fec": "convolutional",
        "waveform.code_repeats": 2,
        "waveform.frames_per_burst": 16,
    }
    link = simulate(folder, settings, "--send", str(folder / "file"))["link"]
    for node, counts in link.items():
        print(node, counts, "intact:", (folder / f"{node}.data").read_bytes() == content)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
