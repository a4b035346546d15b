"""The paper's figures from its own methods, given all that it takes to be known.

Unlike the product's receivers, these are told the number of vehicles and which path is whose. Each
takes that many peaks, however weak. docs/results.md compares the outcome with the paper.
"""

import argparse
import csv
import itertools
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
from gnuradio.otfs_isac import Scenario, deployment, dsp, example, native_values
from gnuradio.otfs_isac.fusion.kalman import Gaussian, predict, update_on_fix
from gnuradio.otfs_isac.fusion.triangulation import triangulate
from gnuradio.otfs_isac.scene.geometry import path_units, raised_nodes, resolution
from gnuradio.otfs_isac.scene.motion import RandomWalk
from gnuradio.otfs_isac.scene.world import World
from matplotlib.figure import Figure
from scipy.optimize import linear_sum_assignment

BURSTS = 6  # of a scene
SETTLING_BURSTS = 2  # that are not scored, since the filter is only starting
WILD_M = 10.0  # a fix further off than this
METHODS = {
    "receiver.method": "grid",
    "receiver.false_alarm_rate": 1,
    "equalizer.method": "gradient_descent",
    "tracker.triangulation": "average",
}
GAINS = {"equal": "Equal gains", "fluctuating": "Rayleigh gains"}
CAPTIONS = {
    "snr_db": "SNR (dB)",
    "antennas": "Antennas per node",
    "rmse_m": "Position error (m)",
    "rmse_mps": "Velocity error (m/s)",
    "ber": "Bit error rate",
}
FOOTNOTE = "Solid: RMSE. Dashed: RMSE with the filter. Dotted: median. Stars: quoted in the paper."
# The paper's text, by a panel's axis, lines and metric, and then by the values of the first two.
QUOTED = {
    ("snr_db", "vehicles", "rmse_m"): {(0, 4): 12.30},
    ("snr_db", "vehicles", "rmse_mps"): {(0, 4): 21.28},
    ("antennas", "vehicles", "rmse_m"): {(1, 4): 12.30, (10, 4): 0.09},
    ("antennas", "vehicles", "rmse_mps"): {(1, 4): 21.28, (10, 4): 0.93},
    ("snr_db", "antennas", "rmse_m"): {(0, 1): 24.41, (0, 10): 0.23},
    ("snr_db", "antennas", "rmse_mps"): {(0, 1): 31.65, (0, 10): 2.53},
    ("snr_db", "antennas", "ber"): {(0, 1): 0.30, (0, 4): 0.0813},
}
Row = dict[str, Any]


@dataclass(frozen=True)
class Setting:
    """By default, the paper's."""

    gains: str
    mode: str = "active"
    placement: str = "given"
    snr_db: int = 0
    vehicles: int = 4
    antennas: int = 1

    def scenario(self, seed: int) -> Scenario:
        scene = {"gains": self.gains, "snr_db": self.snr_db, "random_targets": self.vehicles}
        changes = {f"scene.{key}": value for key, value in (scene | {"seed": seed}).items()}
        changes |= {"nodes.*.antennas": self.antennas, "receiver.max_paths": self.vehicles}
        scenario = Scenario.load(example("paper.toml"), METHODS | changes)
        if self.placement == "given":
            return scenario
        return deployment.with_nodes_at(scenario, deployment.place(scenario, self.placement))


def settings() -> dict[str, list[Setting]]:
    """Those of each of the paper's figures."""

    def crossed(**values: Any) -> list[Setting]:
        return [
            Setting(gains, **dict(zip(values, chosen, strict=True)))
            for gains, *chosen in itertools.product(GAINS, *values.values())
        ]

    return {
        "snr": crossed(vehicles=(1, 2, 3, 4), snr_db=range(-20, 11, 5)),
        "antennas": crossed(vehicles=(1, 4), antennas=(1, 2, 4, 10)),
        "passive": crossed(mode=["passive"], antennas=(1, 4, 10), snr_db=(-8, 0, 8)),
        "placement": crossed(mode=("active", "passive"), placement=("random", "given"), snr_db=[8]),
    }


class Node:
    """One node's channel, and the paper's receiver."""

    def __init__(self, setting: Setting, scenario: Scenario, index: int) -> None:
        self._scenario, self._index = scenario, index
        self._random = np.random.default_rng([scenario.scene.seed, index])
        self._tail = native_values.tail_samples(scenario)
        self._search = dsp.PathEstimator(scenario.changed({"receiver.max_paths": 1}), index)
        is_passive = setting.mode == "passive" and index > 0
        self._passive = dsp.PassiveReceiver(scenario, index) if is_passive else None
        self.bit_error_rates: list[list[float]] = []  # over its own paths, and the true ones

    def _echoes(self, sent: np.ndarray, paths: Any) -> np.ndarray:
        antennas, waveform = self._scenario.nodes[self._index].antennas, self._scenario.waveform
        return dsp.propagate(waveform, sent, paths, antennas=antennas, tail_samples=self._tail)

    def measure(
        self, bits: np.ndarray, true: np.ndarray, gains: np.ndarray, noise_power: float
    ) -> Gaussian:
        """Each vehicle's bistatic range and range rate, from its (delay_s, doppler_hz)."""
        waveform = self._scenario.waveform
        sent = dsp.modulate(waveform, dsp.frame(waveform, bits))
        paths = list(zip(*true.T, gains, strict=True))
        received = self._echoes(sent, paths)
        noise = self._random.standard_normal((*received.shape, 2), np.float32).view(np.complex64)
        received += np.sqrt(noise_power / 2) * noise[..., 0]
        if self._passive:
            decided = self._passive.receive(received)[1].bits
            best = dsp.equalize(waveform, received, paths, settings=self._scenario.equalizer).bits
            self.bit_error_rates.append([np.mean(decided != bits), np.mean(best != bits)])
            sent = dsp.modulate(waveform, dsp.frame(waveform, decided))
        found, covariances = map(
            np.array, zip(*self._peaks(sent, received, len(true)), strict=True)
        )
        units = path_units(waveform)
        misses = np.linalg.norm((true[:, None] - found) * units / resolution(waveform), axis=-1)
        order = linear_sum_assignment(np.sqrt(misses))[1]  # the root keeps near pairs together
        return Gaussian(found[order] * units, covariances[order] * np.outer(units, units))

    def _peaks(self, sent: np.ndarray, left: np.ndarray, count: int) -> Iterator[tuple]:
        """The sequential search, one path at a time so that it withholds none."""
        waveform, reach_hz = self._scenario.waveform, self._scenario.max_doppler_hz
        for _ in range(count):
            peak = self._search.estimate(sent, left)
            if len(peak.delay_s):
                yield (peak.delay_s[0], peak.doppler_hz[0]), peak.covariance[0]
                echo = self._echoes(sent, [(max(peak.delay_s[0], 0), peak.doppler_hz[0], 1)])[:, 0]
                left = left - np.outer(echo, echo.conj() @ left / np.vdot(echo, echo))
            else:  # the highest peak is one of the noise, which is anywhere
                delay_s = self._random.uniform(*self._scenario.delay_range_s(self._index))
                spread = 0.1 * resolution(waveform) / path_units(waveform)  # as at the threshold
                yield (delay_s, self._random.uniform(-reach_hz, reach_hz)), np.diag(spread**2)


def scene_errors(setting: Setting, seed: int) -> tuple[np.ndarray, list[bool], np.ndarray]:
    """The errors [fix, (as it is, filtered), (position, velocity)] of one scene.

    Then whether each fix has an echo within a bin of another, and the bursts' bit error rates.
    """
    scenario = setting.scenario(seed)
    waveform, world, nodes_m = scenario.waveform, World(scenario), raised_nodes(scenario)
    nodes = [Node(setting, scenario, index) for index in range(len(nodes_m))]
    walk = RandomWalk(scenario.tracker.velocity_autocorrelation, scenario.tracker.diffusion)
    tracks = [Gaussian(np.zeros(6), walk.starting_covariance(1e4, 30))] * setting.vehicles
    random, errors, overlaps = np.random.default_rng(seed), [], []
    no_bearings, all_heard = np.zeros((len(nodes), 2, 3)), np.ones(len(nodes), bool)
    for burst in range(BURSTS):
        truth, gains = world.advance(burst * waveform.burst_interval_s)
        bits = random.integers(0, 2, waveform.bits_per_burst, np.uint8)
        shifts = np.stack([truth.delays_s.T, truth.dopplers_hz.T], axis=-1)
        heard = [
            node.measure(bits, true, own, world.noise_power)
            for node, true, own in zip(nodes, shifts, gains, strict=True)
        ]
        paths = Gaussian(
            np.stack([one.mean for one in heard], 1), np.stack([one.covariance for one in heard], 1)
        )
        bins = shifts * path_units(waveform) / resolution(waveform)
        neighbours = (np.linalg.norm(bins[:, None] - bins[:, :, None], axis=-1) < 1).sum(axis=1)
        for at, state in enumerate(truth.states):
            fix = triangulate(
                paths[at], no_bearings, all_heard, state[:2], nodes_m, scenario.tracker
            )
            tracks[at] = update_on_fix(predict(tracks[at], walk, waveform.burst_interval_s), fix)
            if burst >= SETTLING_BURSTS:
                errors.append([fix.mean - state, tracks[at].mean[:4] - state])
                overlaps.append(neighbours[:, at].max() > 1)
    rates = [rate for node in nodes for rate in node.bit_error_rates]
    return (
        np.linalg.norm(np.reshape(errors, (-1, 2, 2, 2)), axis=-1),
        overlaps,
        np.reshape(rates, (-1, 2)),
    )


def measured(setting: Setting, scenes: int) -> Row:
    played = (scene_errors(setting, seed) for seed in range(scenes))
    errors, overlaps, rates = map(np.concatenate, zip(*played, strict=True))
    is_wild = errors[:, 0, 0] > WILD_M
    row = asdict(setting) | {"fixes": len(errors), "overlapping": overlaps.sum()}
    row |= {"wild": is_wild.sum(), "wild_and_overlapping": (is_wild & overlaps).sum()}
    apart = np.sqrt(np.mean(errors[~overlaps, 0] ** 2, axis=0))
    row |= dict(zip(("apart_rmse_m", "apart_rmse_mps"), apart, strict=True))
    for kind, figures in ("rmse", np.sqrt(np.mean(errors**2, 0))), ("median", np.median(errors, 0)):
        names = (f"{one}{kind}_{unit}" for one in ("", "filtered_") for unit in ("m", "mps"))
        row |= dict(zip(names, figures.ravel(), strict=True))
    means = rates.mean(axis=0) if len(rates) else [np.nan, np.nan]
    return row | dict(zip(("ber", "true_paths_ber"), means, strict=True))


def _panel(axes: Any, rows: list[Row], along: str, lines: str, key: str) -> None:
    """A colour for each value of `lines`. An RMSE is joined by the filter's, and the median."""
    styles = {key: "o-", f"filtered_{key}": "--", key.replace("rmse", "median"): ":"}
    for colour, value in enumerate(dict.fromkeys(row[lines] for row in rows)):
        own = [row for row in rows if row[lines] == value]
        for column, style in styles.items() if "rmse" in key else [(key, "o-")]:
            label = f"{lines}: {value}" if column == key else None
            values = [row[along] for row in own], [row[column] or np.nan for row in own]
            axes.semilogy(*values, style, color=f"C{colour}", label=label, markersize=4)
    for (place, line), quoted in QUOTED.get((along, lines, key), {}).items():
        colour = [*dict.fromkeys(row[lines] for row in rows)].index(line)
        axes.plot(place, quoted, "*", color=f"C{colour}", markersize=14, markeredgecolor="black")
    axes.set(xlabel=CAPTIONS[along], title=GAINS[rows[0]["gains"]], ylabel=CAPTIONS[key])
    axes.grid(alpha=0.3)
    axes.label_outer()


def draw(rows: dict[Setting, Row], folder: Path) -> None:
    for name, along, lines, keys in (
        ("snr", "snr_db", "vehicles", ("rmse_m", "rmse_mps")),
        ("antennas", "antennas", "vehicles", ("rmse_m", "rmse_mps")),
        ("passive", "snr_db", "antennas", ("rmse_m", "rmse_mps", "ber")),
    ):
        figure = Figure(figsize=(9, 0.5 + 2.7 * len(keys)), dpi=85, layout="constrained")
        grid = figure.subplots(len(keys), len(GAINS), sharex=True, sharey="row")
        for (row, key), (column, gains) in itertools.product(enumerate(keys), enumerate(GAINS)):
            chosen = [rows[one] for one in settings()[name] if one.gains == gains]
            _panel(grid[row, column], chosen, along, lines, key)
        for axes in grid[1:].flat:
            axes.set_title("")
        grid[0, -1].legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
        figure.supxlabel(FOOTNOTE, fontsize=10)
        figure.savefig(folder / f"paper-{name}.png")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path, help="the folder for the table and the pictures")
    parser.add_argument("--scenes", type=int, default=30, help="at each point; a third if passive")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    rows: dict[Setting, Row] = {}
    for setting in dict.fromkeys(itertools.chain(*settings().values())):
        scenes = options.scenes if setting.mode == "active" else -(-options.scenes // 3)
        rows[setting] = measured(setting, scenes)
        with (options.out / "paper.csv").open("w", newline="") as file:
            writer = csv.DictWriter(file, rows[setting])
            writer.writeheader()
            writer.writerows(rows.values())
    draw(rows, options.out)


if __name__ == "__main__":
    main()
