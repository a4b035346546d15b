"""A street with direct paths, walls and free clocks, and its recordings, made in NumPy alone."""

import json

import numpy as np
import traffic
from gnuradio import otfs_isac
from support import LIGHT_MPS, echoes, nodes, noise, paper, rows

CARS = np.array([[45.0, 70.0, 11.0, 9.0], [95.0, 60.0, -13.0, -7.0]])
RIPPLE = [0.01, -0.02j, 0.035, 1, 0.03j, -0.02, 0.01]


def street(overrides=None):
    """Short bursts in quick succession, so that a continuous stream stays small."""
    settings = {
        "area_m": [0, 0, 120, 120],
        "nodes": nodes([(0, 0), (120, 0), (0, 120)]),
        "waveform.pilot": "spread",
        "waveform.occupied_bandwidth": 0.8,
        "waveform.frames_per_burst": 16,
        "waveform.burst_interval_s": 0.002,
        "receiver": {"sync": "direct_path", "reject_static": True},
        "tracker": {},
        "scene": {},
    }
    return paper(settings | (overrides or {}))


def slow_street(overrides=None):
    """At a hundredth of real time, which any computer keeps up with."""
    scene = {
        "targets": [{"position_m": car[:2], "velocity_mps": car[2:]} for car in CARS.tolist()],
        "snr_db": -5,
        "direct_path_db": 25,
        "scatterers": 3,
        "clock_speed": 0.01,
        "impairments": [
            {"node": "rx1", "time_offset_s": 12.3456, "clock_error_ppm": 2},
            {"time_offset_s": 1.1e-6},
        ],
    }
    changes = {"scene": scene, "waveform.frames_per_burst": 8, "radio.lead_time_s": 0.004}
    return street(changes | (overrides or {}))


def slowed(name):
    """A shipped B210 scenario with short bursts, at a fiftieth of real time."""
    changes = {
        "waveform.frames_per_burst": 24,
        "waveform.burst_interval_s": 0.01,
        "radio.lead_time_s": 0.02,
        "scene.clock_speed": 0.02,
    }
    return otfs_isac.Scenario.load(otfs_isac.example(f"{name}.toml"), changes)


def cars_at(time_s):
    return CARS + time_s * np.c_[CARS[:, 2:], 0 * CARS[:, 2:]]


def paths_at(scenario, node, cars, echo_db=-10, direct_db=25):
    """With levels over a noise power of 1."""
    direct_s = np.hypot(*scenario.nodes[node].position_m) / LIGHT_MPS
    walls = traffic.echo(scenario, [[110, 115, 0, 0], [60, 118, 0, 0], [115, 85, 0, 0]], node)
    return [
        (direct_s, 0, 10 ** (direct_db / 20)),
        *((delay_s, 0, 2j) for delay_s, _ in walls),
        *((*shift, 10 ** (echo_db / 20)) for shift in traffic.echo(scenario, cars, node)),
    ]


def on_own_clock(scenario, clean, first_time, ppm):
    """What a fast clock samples of a burst that begins at this time of its own, in samples."""
    dense = (
        np.fft.ifft(
            np.fft.ifftshift(np.pad(np.fft.fftshift(np.fft.fft(clean)), 15 * len(clean) // 2))
        )
        * 16
    )
    own = np.arange(np.ceil(first_time), first_time + len(clean) - 2)
    places, grid = (own - first_time) / (1 + ppm * 1e-6) * 16, np.arange(len(dense))
    cycles = -ppm * 1e-6 * scenario.waveform.carrier_hz / scenario.waveform.sample_rate_hz
    return int(own[0]), np.interp(places, grid, dense) * np.exp(2j * np.pi * cycles * own)


def continuous_stream(rng, scenario, node, bursts, ppm, start):
    waveform = scenario.waveform
    interval = round(waveform.burst_interval_s * waveform.sample_rate_hz)
    stream = noise(rng, start + interval * len(bursts))
    for number, sent in enumerate(bursts):
        paths = paths_at(scenario, node, cars_at(number * waveform.burst_interval_s))
        clean = echoes(waveform, np.pad(sent, (64, 0)), paths, tail=81_920 - 64 - len(sent))[:, 0]
        first_time = (start + number * interval) * (1 + ppm * 1e-6) - 64
        first, samples = on_own_clock(scenario, np.convolve(clean, RIPPLE, "same"), first_time, ppm)
        stream[first : first + len(samples)] += samples
    return stream


def write_sigmf(stem, waveform, segments):
    """From {sample on the clock: samples}."""
    offsets = np.cumsum([0, *map(len, segments.values())]).tolist()
    captures = [
        {"core:sample_start": at, "core:global_index": time}
        for at, time in zip(offsets, segments, strict=False)
    ]
    header = {"core:datatype": "cf32_le", "core:sample_rate": waveform.sample_rate_hz}
    stem.with_suffix(".sigmf-meta").write_text(json.dumps({"global": header, "captures": captures}))
    np.concatenate(list(segments.values())).astype(np.complex64).tofile(
        stem.with_suffix(".sigmf-data")
    )


def position_errors(folder, truth_at):
    """For each row of tracks.csv, the distance to the nearest vehicle."""
    return np.array(
        [
            np.linalg.norm(
                truth_at(float(row["time_s"]))[:, :2] - [float(row["x_m"]), float(row["y_m"])],
                axis=1,
            ).min()
            for row in rows(folder / "tracks.csv")
        ]
    )
