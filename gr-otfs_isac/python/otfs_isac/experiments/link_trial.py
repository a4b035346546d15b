"""One trial of a single link: bursts over a fading channel, which is drawn anew for each."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from gnuradio import blocks
from numpy.typing import NDArray

from .. import _native, dsp, messages, native_values
from ..blocks.link import packet_decoder
from ..blocks.roles import bit_source
from ..blocks.running import run
from ..plugins.loading import Given
from ..plugins.nodes import with_equalizer, with_estimator
from ..scenario import SPEED_OF_LIGHT_MPS, Scenario
from ..scene.fading import Ray, rays, tap_delays_s
from .sweep import plugins_of
from .trial import Ratios, TrialFlowgraph, qam_bit_error_rate

_RINGING_SAMPLES = 32  # after the last echo, where a fractional delay's tail is 40 dB down

_Receiver = Callable[[dsp.Samples, list[Ray]], dsp.Decided]


def run_link_trial(trial: dict[str, Any]) -> Ratios:
    """Runs what `Point.trial` gives for a scenario with a [link] table.

    One seed gives the same channels whatever the waveform, the receiver and the SNR.
    """
    scenario = Scenario.from_dict(trial["scenario"])
    waveform, link, antennas = scenario.waveform, scenario.link, scenario.nodes[-1].antennas
    assert link is not None
    channels, noises = (np.random.default_rng([scenario.scene.seed, part]) for part in (1, 2))
    noise_power = waveform.mean_power * 10 ** (-scenario.scene.snr_db / 10)
    own = plugins_of(trial)
    if link.channel == "known":
        receive = _informed_receiver(scenario, noise_power, own.get("equalizer"))
    else:
        receive = _estimating_receiver(scenario, own.get("estimator"), own.get("equalizer"))
    tail = math.ceil(tap_delays_s(link).max() * waveform.sample_rate_hz) + _RINGING_SAMPLES
    # OFDM's receiver drops the prefixes, and with them that share of the energy.
    spent = waveform.burst_samples
    if waveform.modulation == "otfs":
        spent = waveform.frame_cells * waveform.frames_per_burst
    data_share = (1 - waveform.pilot_power) / waveform.mean_power
    idle = None if waveform.fec == "none" else _idle_burst(scenario)
    errors, bounds, failed_frames = 0.0, 0.0, 0
    for _ in range(bursts := scenario.scene.bursts):
        bits = noises.integers(0, 2, waveform.bits_per_burst, np.uint8) if idle is None else idle
        paths = rays(link, waveform, channels, antennas)
        sent = dsp.modulate(waveform, dsp.frame(waveform, bits))
        echoes = dsp.propagate(waveform, sent, paths, antennas=antennas, tail_samples=tail)
        noise = noises.standard_normal((*echoes.shape, 2)) @ [1, 1j] * math.sqrt(noise_power / 2)
        decided = receive((echoes + noise).astype(np.complex64), paths)
        if waveform.fec != "none":
            failed_frames += _failed_frames(scenario, decided)
            continue
        errors += np.mean(decided.bits != bits)
        snr = data_share * np.sum(np.abs(echoes) ** 2) / (spent * noise_power)
        bounds += float(qam_bit_error_rate(waveform.qam, snr))
    if waveform.fec != "none":
        return {"frame_error_rate": (failed_frames, bursts * waveform.frames_per_burst)}
    return {"ber": (errors, bursts), "ber_bound": (bounds, bursts)}


def _informed_receiver(scenario: Scenario, noise_power: float, equalizer: Given) -> _Receiver:
    shape, antennas = native_values.waveform(scenario.waveform), scenario.nodes[-1].antennas
    settings = native_values.equalizer_settings(scenario.equalizer, scenario.receiver.combining)
    settings = with_equalizer(settings, equalizer, scenario.waveform)

    def receive(received: dsp.Samples, paths: list[Ray]) -> dsp.Decided:
        known = native_values.paths(paths)
        return dsp.Decided(
            *_native.equalize(shape, settings, received, antennas, known, noise_power)
        )

    return receive


def _estimating_receiver(scenario: Scenario, estimator: Given, equalizer: Given) -> _Receiver:
    site = _as_passive_node(scenario)
    shape, search, settings, limits = native_values.passive_arguments(site, 0)
    search = with_estimator(search, estimator, site, 0)
    settings = with_equalizer(settings, equalizer, site.waveform)

    def receive(received: dsp.Samples, _: list[Ray]) -> dsp.Decided:
        # A new receiver, since the last burst's channel says nothing of this one.
        kernel = _native.passive_kernel(shape, search, settings, limits, site.nodes[0].antennas)
        return dsp.Decided(*kernel.receive(received, site.nodes[0].name, 0.0)[1])

    return receive


def _as_passive_node(scenario: Scenario) -> Scenario:
    """A site of one node that searches the delays of the prefix, and one-way Doppler shifts."""
    waveform = scenario.waveform
    longest_m = max(waveform.cyclic_prefix, 1) / waveform.sample_rate_hz * SPEED_OF_LIGHT_MPS
    side_m = longest_m / (2 * math.sqrt(2))  # an echo crosses the square's diagonal twice
    receiver = replace(
        scenario.receiver,
        max_speed_mps=max(scenario.receiver.max_speed_mps / 2, 0.01),
        sync="shared_clock",
        reject_static=False,
        clutter="automatic",
    )
    node = {"name": "receiver", "position_m": [0, 0], "antennas": scenario.nodes[-1].antennas}
    tables = {"waveform": waveform, "receiver": receiver, "equalizer": scenario.equalizer}
    return Scenario.from_dict({"area_m": [0, 0, side_m, side_m], "nodes": [node], **tables})


def _idle_burst(scenario: Scenario) -> NDArray[np.uint8]:
    """The coded bits of idle frames. They are scrambled, and have a CRC as packets do."""
    flowgraph, sink = TrialFlowgraph(), blocks.vector_sink_b()
    flowgraph.connect(*bit_source(scenario, 1), sink)
    run(flowgraph)
    return np.array(sink.data(), np.uint8)


def _failed_frames(scenario: Scenario, decided: dsp.Decided) -> int:
    flowgraph, sink = TrialFlowgraph(), blocks.message_debug()
    decoder = packet_decoder(scenario.waveform)
    flowgraph.connect(blocks.vector_source_f(decided.log_likelihood_ratios.tolist()), decoder)
    flowgraph.msg_connect(decoder, "link", sink, "store")
    run(flowgraph)
    with messages.reading(sink.get_message(0), "link") as fields:
        return int(fields["failed_frames"])
