"""Vehicles and their reports, made without the product's emulator and estimator."""

import numpy as np
from gnuradio import otfs_isac
from support import LIGHT_MPS

DEVIATIONS = np.array([2e-10, 170.0])  # of delay_s and doppler_hz: about an echo at -6 dB


def height_m(position_m):
    """Of a node, above the level at which vehicles reflect."""
    return position_m[2] - 0.8 if len(position_m) == 3 else 0.0


def echo(scenario, states, node):
    """[vehicle, (delay_s, doppler_hz)], the Doppler shift from a difference of path lengths."""
    states = np.reshape(states, (-1, 4))
    ends_m = [scenario.nodes[0].position_m, scenario.nodes[node].position_m]

    def length_m(time_s):
        positions_m = states[:, :2] + time_s * states[:, 2:]
        return sum(
            np.hypot(np.linalg.norm(positions_m - end_m[:2], axis=1), height_m(end_m))
            for end_m in ends_m
        )

    shortening_mps = (length_m(-1e-4) - length_m(1e-4)) / 2e-4
    doppler_hz = shortening_mps * scenario.waveform.carrier_hz / LIGHT_MPS
    return np.stack([length_m(0) / LIGHT_MPS, doppler_hz], axis=1)


def report(name, time_s, values=(), deviations=DEVIATIONS):
    values = np.reshape(values, (-1, 2))
    return otfs_isac.Report(
        node=name,
        time_s=time_s,
        noise_power=1.0,
        delay_s=values[:, 0].copy(),
        doppler_hz=values[:, 1].copy(),
        covariance=np.tile(np.diag(deviations**2), (len(values), 1, 1)),
        snr_db=np.zeros(len(values)),
        gains=np.ones((len(values), 1), np.complex64),
    )


def message(report):
    """The report as a node would publish it."""
    fields = {key: value for key, value in vars(report).items() if value is not None}
    return otfs_isac.messages.encode(fields | {"gains": report.gains.ravel()})


def reports(rng, scenario, time_s, states, deviations=DEVIATIONS, clutter=0):
    """Each node's noisy paths in random order, with so many false ones."""
    made = []
    for index, node in enumerate(scenario.nodes):
        values = echo(scenario, states, index)
        values += deviations * rng.standard_normal(values.shape)
        low, high = np.transpose([scenario.delay_range_s(index), (-6e3, 6e3)])
        values = np.vstack([values, rng.uniform(low, high, (clutter, 2))])
        made.append(report(node.name, time_s, rng.permutation(values), deviations))
    return made


def walk(rng, starts, updates, interval_s=0.5, pull=1.5, diffusion=0.5):
    """[update, vehicle, state] of the correlated random walk, in small Euler steps."""
    states = np.array(starts, float)
    mean_mps, step_s, history = states[:, 2:].copy(), interval_s / 50, []
    for _ in range(updates):
        history.append(states.copy())
        for _ in range(50):
            states[:, :2] += step_s * states[:, 2:]
            kick = diffusion * np.sqrt(step_s) * rng.standard_normal(mean_mps.shape)
            states[:, 2:] += kick - pull * (states[:, 2:] - mean_mps) * step_s
    return np.array(history)


def random_starts(rng, count, duration_s):
    start_m, end_m = rng.uniform(40, 360, (2, count, 2))
    return np.hstack([start_m, (end_m - start_m) / max(duration_s, 12)])


def track(rng, scenario, history, **options):
    fusion = otfs_isac.Fusion(scenario)
    times_s = scenario.waveform.burst_interval_s * np.arange(len(history))
    return [
        fusion.update(time_s, reports(rng, scenario, time_s, states, **options))
        for time_s, states in zip(times_s, history, strict=True)
    ]


def nearest(update, states):
    """For each vehicle, the row of the nearest track."""
    return np.linalg.norm(states[:, None, :2] - update.states[:, :2], axis=2).argmin(axis=1)


def errors(updates, history, settle=4):
    """[update, vehicle, state], once the tracks have settled."""
    pairs = list(zip(updates, history, strict=True))[settle:]
    return np.array([update.states[nearest(update, states)] - states for update, states in pairs])
