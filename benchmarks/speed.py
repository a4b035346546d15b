"""What runs live on one core, and each stage's cost beside its limit, as in docs/performance.md."""

import math
import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import gr_radar
import tracking
from markdown_tables import heading, line, number
from measuring import FRAME_SAMPLES, Cost, kernel, use_one_core
from whole_runs import OPEN_ROAD, STREET, Run, replay, simulation, start_and_end


@dataclass(frozen=True)
class Row:
    name: str
    text: str
    limit: int | None
    cost: Callable[[], Cost]


def _of(name: str, **setting: int) -> Callable[[], Cost]:
    return partial(kernel, name, **setting)


def _growth_with_paths() -> Cost:
    few, many = kernel("blind", snr_db=8), kernel("blind", snr_db=8, paths=40)
    low, high = (units / few.units for units in many.quartiles)
    return Cost(many.units / few.units, (low, high), 0, fault=few.fault or many.fault)


KERNELS = [
    Row("modulator", "Framer and modulator", 2, _of("modulator")),
    Row("demodulator", "Demodulator", 2, _of("demodulator")),
    Row("emulator", "Channel emulator, with noise", 14, _of("emulator")),
    Row("blind", "Active, 16-frame bursts, blind", 12, _of("blind", frames=16)),
    Row("clutter", "The same with a direct path and clutter", 35, _of("street", frames=16)),
    Row("dense", "The same, with the clutter as dense", 35, _of("dense_street", frames=16)),
    Row("street", "With clutter and 40 echoes", None, _of("street", frames=16, paths=40)),
    Row("single", "Active, single frames, blind", 40, _of("blind")),
    Row("gated", "Active, single frames, gated", 20, _of("gated")),
    Row("passive", "Passive, uncoded, 8 dB, tracking", 100, _of("passive", snr_db=8)),
    Row("passive-blind", "Passive, uncoded, 8 dB, blind", 800, _of("passive_blind", snr_db=8)),
    Row("passive-street", "Passive, with a direct path", 60, _of("passive_street", frames=16)),
]
RUNS = [
    Row("replay", "Whole replay of an open road", 30, partial(replay, OPEN_ROAD, True)),
    Row("simulate", "Whole simulation of it", None, partial(simulation, OPEN_ROAD, True)),
]
OUR_FLOWGRAPHS = [
    Row("our-paths", "Ours: refined paths", None, partial(gr_radar.ours, "estimator")),
    Row("our-emulator", "Ours: emulator, with noise", None, partial(gr_radar.ours, "emulator")),
]
THEIR_FLOWGRAPHS = [
    Row(f"radar-{kind}", f"gr-radar: {text}", None, partial(gr_radar.theirs, kind))
    for kind, text in (
        ("map", "OFDM range-Doppler map"),
        ("cfar", "the same with its 2-D CFAR"),
        ("simulator", "simulator, without noise"),
    )
]
UPDATES = [
    Row("fusion-small", "Fusion, 3 nodes and 4 points", 400, partial(tracking.points, 3, 4)),
    Row("fusion-points", "Fusion, 8 nodes and 30 points", 5000, partial(tracking.points, 8, 30)),
    Row("fusion-bodies", "Fusion, 8 nodes and 30 extended vehicles", 5000, tracking.bodies),
    Row("junction", "Whole replay of the junction, 5 nodes", 16_000, partial(replay, STREET)),
    Row("junction-simulate", "Whole simulation of it", None, partial(simulation, STREET)),
]
OTHERS = [
    Row("paths", "Ten times the paths, active (a ratio)", 15, _growth_with_paths),
    Row("transform", "The unit's transform, as the kernels do it", None, _of("transform")),
    Row("start", "A replay's start and end", None, start_and_end),
]
# By name: the heading, whether a row is of one frame, and the rows.
GROUPS = {
    "kernels": ("Kernels, for each frame", True, KERNELS),
    "runs": ("Commands, for each frame and node", True, RUNS),
    "flowgraphs": (
        "Flowgraphs, for each frame",
        True,
        OUR_FLOWGRAPHS + THEIR_FLOWGRAPHS * gr_radar.IS_INSTALLED,
    ),
    "updates": ("For each update", False, UPDATES),
    "others": ("Others", False, OTHERS),
}
LIVE = {
    "Open road, active": [replace(OPEN_ROAD, frames=frames) for frames in (1, 16)],
    "Open road, passive": [replace(OPEN_ROAD, frames=4, bursts=42, mode="passive")],
    "Junction, active": [STREET, replace(STREET, frames=64, bursts=12)],
    "Junction, passive": [replace(STREET, bursts=42, mode="passive")],
    "Two B210s, active": [Run("b210_link.toml", frames=66, bursts=14)],
}
_LIVE_SHARE = 0.8  # of the core; the rest is for the bursts that take longer than most


def _show(row: Row, per_frame: bool) -> Cost:
    cost = row.cost()
    verdict = "over" if row.limit and cost.units > row.limit else ""
    speed = FRAME_SAMPLES / cost.seconds / 1e6 if per_frame else cost.seconds * 1e3
    line(
        f"{row.text:40}",
        f"{number(cost.units):>6}",
        f"{' to '.join(map(number, cost.quartiles)):16}",
        f"{row.limit or '':>5}",
        f"{number(speed) if speed else '':>5}",
        f"{f'{cost.megabytes:.0f}' if cost.megabytes else '':>3}",
        f"{row.name:17}",
        f"FAILS: {cost.fault}" if cost.fault else verdict,
    )
    return cost


def _show_live(text: str, run: Run) -> Cost:
    """A core's time goes by the bursts' samples, whatever their rate."""
    cost, nodes = replay(run), len(run.scenario(1).nodes)
    node_s = cost.seconds / nodes
    line(
        f"{text:18}",
        f"{run.frames:2}",
        f"{number(node_s * 1e3):>5}",
        f"{math.floor(_LIVE_SHARE * 0.1 / node_s):3}",
        f"{number(_LIVE_SHARE / (3 * node_s)):>5}",
        f"{number(_LIVE_SHARE * run.frames * FRAME_SAMPLES / node_s / 1e6):>5}",
        f"FAILS: {cost.fault}" if cost.fault else "",
    )
    return cost


def main(chosen: list[str]) -> int:
    names = ["live", *GROUPS, *(row.name for _, _, rows in GROUPS.values() for row in rows)]
    if unknown := [name for name in chosen if name not in names]:
        print(f"otfs-isac: error: --rows {unknown[0]}: must be among", *names, file=sys.stderr)
        return 2
    use_one_core()
    costs = []
    if not chosen or "live" in chosen:
        heading(
            "Live on one core",
            "Frames in a burst",
            "ms a burst and node",
            "Nodes at 10 bursts/s",
            "Bursts/s with 3 nodes",
            "MS/s of one node without pauses",
            "Verdict",
        )
        costs += [_show_live(text, run) for text, runs in LIVE.items() for run in runs]
    for group, (title, per_frame, rows) in GROUPS.items():
        if rows := [row for row in rows if not chosen or {group, row.name} & set(chosen)]:
            speed = "MS/s" if per_frame else "ms"
            heading(title, "Units", "Quartiles", "Limit", speed, "MB", "Name", "Verdict")
            costs += [_show(row, per_frame) for row in rows]
    return int(any(cost.fault for cost in costs))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
