"""The baseline in which the anchor senses alone.

Delay gives the range and Doppler the radial speed. The bearing comes from a line of antennas half
a wavelength apart that faces the middle of the area. One antenna has no bearing, so it assumes
that it faces the vehicle. Nothing shows the speed across the line of sight, which is taken as zero.
"""

import numpy as np

from .. import dsp, native_values
from ..fusion import TrackUpdate
from ..scenario import Scenario
from ..scene.geometry import path_units, raised_nodes
from ..scene.world import Truth, World

_SINES = np.linspace(-1, 1, 4001)[1:-1]


def monostatic_fixes(scenario: Scenario) -> list[tuple[Truth, TrackUpdate]]:
    """Each burst's truth, and the anchor's own fixes as if they were tracks."""
    waveform, world = scenario.waveform, World(scenario)
    *anchor_m, height_m = raised_nodes(scenario)[0]
    anchor = complex(*anchor_m)
    facing = np.exp(
        1j * np.angle(complex(*np.reshape(scenario.area_m, (2, 2)).mean(axis=0)) - anchor)
    )
    places = np.arange(scenario.nodes[0].antennas)
    beams = np.exp(-1j * np.pi * np.outer(places, _SINES))
    estimator, random = (
        dsp.PathEstimator(scenario, 0),
        np.random.default_rng([scenario.scene.seed, 7]),
    )
    updates = []
    for burst in range(scenario.scene.bursts):
        truth, gains = world.advance(burst * waveform.burst_interval_s)
        sines = np.sin(np.angle((truth.states[:, :2] @ [1, 1j] - anchor) / facing))
        steered = gains[0][:, :1] * np.exp(1j * np.pi * np.outer(sines, places))
        paths = zip(truth.delays_s[:, 0], truth.dopplers_hz[:, 0], steered, strict=True)
        sent = dsp.modulate(
            waveform, dsp.frame(waveform, random.integers(0, 2, waveform.bits_per_burst))
        )
        clean = dsp.propagate(
            waveform,
            sent,
            paths,
            antennas=len(places),
            tail_samples=native_values.tail_samples(scenario),
        )
        noise = random.standard_normal((*clean.shape, 2)) @ [1, 1j] * np.sqrt(world.noise_power / 2)
        report = estimator.estimate(sent, clean + noise)

        count = len(report.delay_s)
        has_bearing = count and len(places) > 1
        found = (
            _SINES[np.abs(report.gains @ beams).argmax(axis=1)] if has_bearing else np.zeros(count)
        )
        slants, rates = (np.c_[report.delay_s, report.doppler_hz] * path_units(waveform) / 2).T
        ranges = np.sqrt(np.maximum(slants**2 - height_m**2, 1e-6))  # along the ground
        rates *= np.hypot(ranges, height_m) / ranges
        directions = facing * np.exp(1j * np.arcsin(found))
        states = np.c_[anchor + ranges * directions, rates * directions].view(float)
        updates.append(
            (truth, TrackUpdate(truth.time_s, list(range(count)), states, np.zeros((count, 4, 4))))
        )
    return updates
