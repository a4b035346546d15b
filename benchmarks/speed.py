"""Every kernel and whole flowgraphs on one core, beside their limits."""

import tempfile
from pathlib import Path
from typing import Any

import gr_radar
import numpy as np
from gnuradio import otfs_isac
from gnuradio.otfs_isac.scene.world import World
from measuring import (
    COMMAND,
    FRAME_SAMPLES,
    PAPER,
    Cost,
    cpu_seconds,
    kernel,
    long_bursts,
    median_cost,
    process,
    record,
    use_one_core,
)

KERNELS: list[tuple[str, int, str, dict[str, int]]] = [
    ("Framer and modulator", 2, "modulator", {}),
    ("Demodulator", 2, "demodulator", {}),
    ("Channel emulator, with noise", 14, "emulator", {}),
    ("Active, 16-frame bursts, blind", 14, "blind", {"frames": 16}),
    ("The same with a direct path and clutter", 40, "street", {"frames": 16}),
    ("The same, with the clutter as dense", 40, "dense_street", {"frames": 16}),
    ("Active, single frames, blind", 40, "blind", {}),
    ("Active, single frames, gated", 20, "gated", {}),
    ("Passive, uncoded, 8 dB, tracking", 200, "passive", {"snr_db": 8}),
    ("Passive, uncoded, 8 dB, blind", 800, "passive_blind", {"snr_db": 8}),
]
FEW_BURSTS, MANY_BURSTS = 10, 310


def show(
    name: str, cost: Cost, limit: int | None = None, samples: int | None = FRAME_SAMPLES
) -> None:
    rate = f"{samples / cost.seconds / 1e6:.1f}" if samples else ""
    memory = f"{cost.megabytes:.0f}" if cost.megabytes else ""
    verdict = "  over" if limit and cost.units > limit else ""
    print(
        f"{name:42}{cost.units:8.1f}{limit or '':>7}{cost.seconds * 1e6:9.0f}"
        f"{rate:>8}{memory:>6}{verdict}",
        flush=True,
    )


def whole_run(few: list[Any], many: list[Any]) -> Cost:
    """Of one frame at one node. The difference of two runs leaves out Python's start."""
    peaks, frames = [], (MANY_BURSTS - FEW_BURSTS) * 16 * 3

    def cost(words: list[Any]) -> Cost:
        def seconds() -> float:
            _, spent_s, megabytes = process(*COMMAND, *words)
            peaks.append(megabytes)
            return spent_s / frames

        return median_cost(seconds)

    short, long = cost(few), cost(many)
    return Cost(long.units - short.units, long.seconds - short.seconds, max(peaks))


def fusion(nodes: int, vehicles: int) -> Cost:
    """Of one update, from the first on."""
    ring_m = 200 + 290 * np.exp(2j * np.pi * np.arange(nodes) / nodes)[:, None].view(float)
    places = [{"name": f"n{index}", "position_m": place} for index, place in enumerate(ring_m)]
    scenario = otfs_isac.Scenario.load(PAPER, {"nodes": places, "scene.random_targets": vehicles})
    world, random, deviations = World(scenario), np.random.default_rng(1), np.array([2e-10, 170])

    def reports(time_s: float) -> list[otfs_isac.Report]:
        truth, _ = world.advance(time_s)
        found = np.stack(
            [truth.delays_s.T, truth.dopplers_hz.T], axis=-1
        ) + deviations * random.standard_normal((nodes, vehicles, 2))
        covariance, ones = (
            np.tile(np.diag(deviations**2), (vehicles, 1, 1)),
            np.ones((vehicles, 1), np.complex64),
        )
        return [
            otfs_isac.Report(
                node=node.name,
                time_s=time_s,
                noise_power=1,
                delay_s=own[:, 0],
                doppler_hz=own[:, 1],
                covariance=covariance,
                snr_db=np.zeros(vehicles),
                gains=ones,
            )
            for node, own in zip(scenario.nodes, found, strict=True)
        ]

    updates = [(burst / 2, reports(burst / 2)) for burst in range(40)]

    def track() -> None:
        tracker = otfs_isac.Fusion(scenario)
        if len([tracker.update(*update) for update in updates][-1].tracks) != vehicles:
            raise RuntimeError("the fusion lost a vehicle")

    return median_cost(lambda: cpu_seconds(track) / len(updates))


def main(folder: Path) -> None:
    use_one_core()

    print(f"{'For each frame':42}{'units':>8}{'limit':>7}{'us':>9}{'MS/s':>8}{'MB':>6}")
    for text, limit, name, setting in KERNELS:
        show(text, kernel(name, **setting), limit)
    counts, out = (FEW_BURSTS, MANY_BURSTS), ["--out", folder / "out", "--overwrite"]
    replays = (["replay", record(folder / str(count), count), *out] for count in counts)
    show("Whole replay, per node", whole_run(*replays), 30)
    show(
        "Whole simulation, per node",
        whole_run(*(["simulate", PAPER, *long_bursts(count), *out] for count in counts)),
    )
    for text, cost in gr_radar.costs():
        show(text, cost)
    print("For each update")
    show("Fusion, 3 nodes and 4 vehicles", fusion(3, 4), 400, None)
    show("Fusion, 8 nodes and 30 vehicles", fusion(8, 30), 10_000, None)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
