"""Traces a street with Sionna RT 2.2, and writes a scenario that plays its paths.

Run it with a Python that has `sionna-rt`; it needs nothing of this module. Then:

    python sionna_paths.py traced
    otfs-isac simulate traced/scenario.toml --out traced/results
"""

import csv
import sys
from pathlib import Path
from typing import Any

import numpy as np
from sionna import rt
from sionna.rt.rcs import RCSSolver, TR38901SensingTarget

CARRIER_HZ, INTERVAL_S, BURSTS = 30e9, 0.2, 15
NODES_M = {"anchor": (0, -7, 8), "west": (-45, 8, 6), "east": (45, 8, 6), "far": (40, -7, 10)}
CARS = {"red": ((-35, -2), (10, 0)), "blue": ((35, 3), (-8, 0))}  # start (m), velocity (m/s)
NODE_TABLES = (f'{{name = "{name}", position_m = {list(at)}}}' for name, at in NODES_M.items())
SCENARIO = f"""area_m = [-60, -10, 60, 10]
nodes = [{", ".join(NODE_TABLES)}]
receiver = {{reject_static = true}}
tracker = {{targets = "extended"}}

[waveform]
delay_bins = 256
doppler_bins = 16
subcarrier_spacing_hz = 240e3
carrier_hz = {CARRIER_HZ}
cyclic_prefix = 64
pilot = "spread"
frames_per_burst = 16
burst_interval_s = {INTERVAL_S}

[scene]
bursts = {BURSTS}
paths = "paths.csv"
link_budget_db = 116  # 27 dBm over a noise of -89 dBm
leakage_db = 30
trajectories = "cars.csv"  # the truth, to score against
scattering = "3gpp"
"""


def rows_of(paths: Any, time_s: float) -> list[list[Any]]:
    """Sionna's paths from one transmitter to single antennas, as rows of the file."""
    # Delays must count from the transmission. `cir` also adds the carrier's phase to the gains.
    gains, delays_s = paths.cir(normalize_delays=False, out_type="numpy")
    dopplers_hz, azimuths, zeniths = (
        one.numpy() for one in (paths.doppler, paths.phi_r, paths.theta_r)
    )
    rows = []
    for node, name in enumerate(NODES_M):
        for path, gain in enumerate(gains[node, 0, 0, 0, :, 0]):
            at = node, 0, path
            if gain and delays_s[at] > 0:  # the arrays are padded with paths that are not valid
                level = 20 * np.log10(abs(gain)), np.angle(gain)
                direction = azimuths[at], np.pi / 2 - zeniths[at]
                rows.append([time_s, name, delays_s[at], dopplers_hz[at], *level, *direction])
    return rows


def main(folder: Path) -> None:
    scene = rt.load_scene(rt.scene.simple_street_canyon)
    scene.frequency = CARRIER_HZ
    scene.tx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    scene.rx_array = scene.tx_array
    scene.add(rt.Transmitter("transmitter", position=list(NODES_M["anchor"])))
    for name, position_m in NODES_M.items():
        scene.add(rt.Receiver(name, position=list(position_m)))
    bodies = [TR38901SensingTarget(name, "vehicle-multi-sp", random_sigma_s=True) for name in CARS]
    for body in bodies:
        scene.add(body)

    paths = [["time_s", "node", "delay_s", "doppler_hz", "gain_db", "phase_rad"]]
    paths[0] += ["azimuth_rad", "elevation_rad"]
    cars: list[list[Any]] = [["time_s", "target", "x_m", "y_m", "vx_mps", "vy_mps"]]
    static_solver, echo_solver = rt.PathSolver(), RCSSolver()
    for burst in range(BURSTS):
        time_s = round(burst * INTERVAL_S, 9)
        for body, (start_m, (vx, vy)) in zip(bodies, CARS.values(), strict=True):
            x, y = start_m[0] + vx * time_s, start_m[1] + vy * time_s
            body.position, body.velocity = [x, y, 0.8], [vx, vy, 0]
            body.orientation = [float(np.arctan2(vy, vx)), 0, 0]
            cars.append([time_s, body.name, x, y, vx, vy])
        static = static_solver(scene, max_depth=2, samples_per_src=20_000, refraction=False)
        echoes = echo_solver(
            scene, max_depth=2, samples_per_sp=20_000, refraction=False, seed=burst
        )
        paths += rows_of(static, time_s) + rows_of(echoes, time_s)

    for name, rows in ("paths.csv", paths), ("cars.csv", cars):
        with (folder / name).open("w", newline="") as file:
            csv.writer(file).writerows(rows)
    (folder / "scenario.toml").write_text(SCENARIO)


if __name__ == "__main__":
    target = Path(sys.argv[1] if len(sys.argv) > 1 else "traced")
    target.mkdir(parents=True)  # a new folder, so that nothing is overwritten
    main(target)
