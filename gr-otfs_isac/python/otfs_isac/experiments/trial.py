"""One trial: the flowgraph of `simulate`, scored in memory."""

import logging
import math
from collections import defaultdict
from typing import Any

import numpy as np
from gnuradio import gr
from scipy.special import erfc

from .. import _native, deployment, messages
from ..blocks.channel import scene_emulator
from ..blocks.fusion import fusion_sink
from ..blocks.modem import framer, modulator
from ..blocks.roles import bit_source
from ..blocks.running import run
from ..blocks.wiring import decodes, wire_node
from ..errors import logger
from ..fusion import TrackUpdate
from ..fusion.range_scoring import RangeScore
from ..fusion.range_tracker import RangeTracks
from ..fusion.scoring import SETTLING_UPDATES, TrackScore, match
from ..plugins.loading import Plugin
from ..scenario import Scenario
from ..scenario.scene import knows_vehicles
from ..scenario.site import gives_positions
from ..scene.geometry import Floats, raised_nodes
from ..scene.world import Truth
from .sweep import PLACEMENT, plugins_of

Ratios = dict[str, tuple[float, float]]
"""Each metric as a sum and a count. For an error, the sum is of its squares."""

Updates = list[tuple[Truth, TrackUpdate]]


class TrialFlowgraph(gr.top_block):  # type: ignore[misc]
    """Keeps Python's other threads out while its buffers are made.

    For each buffer, GNU Radio finds a free range of addresses, releases it, and maps memory there
    twice. A Dask worker's network thread can take the range in between, for the 256 kB that it
    allocates for each read, and GNU Radio then logs "shmat: Invalid argument". It cannot while this
    thread holds the interpreter's lock, which top_block.start() would release. So no block of a
    trial may have a start() in Python.
    """

    def start(self) -> None:
        self._impl.start()


def run_trial(trial: dict[str, Any]) -> Ratios:
    """Runs what `Point.trial` gives, and scores it."""
    scenario, placement = Scenario.from_dict(trial["scenario"]), trial[PLACEMENT]
    if placement == "monostatic":
        scenario = _anchor_alone(scenario)
    elif placement != "given":
        scenario = deployment.with_nodes_at(scenario, deployment.place(scenario, placement))
    heard = _simulate(scenario, plugins_of(trial))
    link = _link_ratios(scenario, heard["bits"], heard["link"])
    truths = [messages.truth_of(fields, len(scenario.nodes)) for fields in heard["truth"]]
    if gives_positions(scenario):
        tracks = [messages.tracks_of(fields) for fields in heard["tracks"]]
    else:
        ranges = [messages.range_tracks_of(one, len(scenario.nodes)) for one in heard["tracks"]]
        if placement != "monostatic":
            return _range_ratios(scenario, truths, ranges) | link
        tracks = [_straight_ahead(scenario, one) for one in ranges]
    by_time = {one.time_s: one for one in tracks}
    nothing = TrackUpdate(0, [], np.empty((0, 4)), np.empty((0, 4, 4)))
    updates = [(truth, by_time.get(truth.time_s, nothing)) for truth in truths]
    return _track_ratios(scenario, updates) | link


def _facing(scenario: Scenario) -> Floats:
    """The level unit vector from the anchor toward the middle of the area."""
    x_m, y_m = np.reshape(scenario.area_m, (2, 2)).mean(axis=0) - scenario.nodes[0].position_m[:2]
    return np.array([math.cos(azimuth := math.atan2(y_m, x_m)), math.sin(azimuth)])


def _anchor_alone(scenario: Scenario) -> Scenario:
    """The paper's monostatic baseline, as a scenario of one node.

    Unless the anchor has an array, its antennas stand half a wavelength apart on a line that faces
    the middle of the area.
    """
    anchor, (x, y) = scenario.nodes[0], _facing(scenario)
    line_m = np.outer(np.arange(anchor.antennas), [-y, x, 0]) * scenario.waveform.wavelength_m / 2
    offsets_m = anchor.antenna_offsets_m or (line_m - line_m.mean(axis=0)).tolist()
    alone = {"nodes": [anchor.to_dict()], "nodes.0.antenna_offsets_m": offsets_m}
    faults = [one for one in scenario.scene.impairments if one.node in (None, anchor.name)]
    return scenario.changed(alone | {"scene.impairments": faults})


def _straight_ahead(scenario: Scenario, found: RangeTracks) -> TrackUpdate:
    """One antenna has no bearing, so the baseline takes each vehicle to be where it faces."""
    anchor_m, facing = raised_nodes(scenario)[0], _facing(scenario)
    slants_m, rates_mps = found.states.T / 2
    ranges_m = np.sqrt(np.maximum(slants_m**2 - anchor_m[2] ** 2, 1e-6))  # along the ground
    speeds_mps = rates_mps * np.hypot(ranges_m, anchor_m[2]) / ranges_m
    states = np.c_[anchor_m[:2] + np.outer(ranges_m, facing), np.outer(speeds_mps, facing)]
    return TrackUpdate(found.time_s, found.tracks, states, np.zeros((len(states), 4, 4)))


def _simulate(scenario: Scenario, plugins: dict[str, Plugin]) -> dict[str, list[dict[str, Any]]]:
    """The fields of the messages "truth", "bits", "tracks" and "link"."""
    heard: dict[str, list[dict[str, Any]]] = defaultdict(list)

    def keep(port: str, message: messages.Message) -> messages.Outbox:
        with messages.reading(message, port) as fields:
            if "time_s" in fields:
                heard["bits" if port == "truth" and "bits" in fields else port].append(fields)
        return []

    flowgraph, level = TrialFlowgraph(), logger.level
    logger.setLevel(logging.ERROR)  # each trial would repeat the deployment's warnings
    try:
        fusion = fusion_sink(
            scenario, motion_model=plugins.get("motion_model"), tracker=plugins.get("tracker")
        )
    finally:
        logger.setLevel(level)
    collector = _native.message_block("trial", ["truth", "tracks", "link"], [], keep, list)
    flowgraph.msg_connect(fusion, "tracks", collector, "tracks")
    # Not the role blocks: GNU Radio never frees a hierarchy with message ports, or its buffers.
    grids, sent = framer(scenario.waveform), modulator(scenario.waveform)
    flowgraph.connect(*bit_source(scenario, scenario.scene.bursts), grids, sent)
    channels = [scene_emulator(scenario, node.name) for node in scenario.nodes]
    for index, channel in enumerate(channels):
        flowgraph.connect(sent, channel)
        receiver = wire_node(
            flowgraph,
            scenario,
            index,
            received=channel,
            sent=sent,
            fusion=fusion,
            lockstep=True,
            estimator=plugins.get("estimator"),
            equalizer=plugins.get("equalizer"),
        )
        if decodes(receiver):
            flowgraph.msg_connect(receiver, "link", collector, "link")
    for source in (channels[0], grids):
        flowgraph.msg_connect(source, "truth", collector, "truth")
    run(flowgraph)
    return heard


def _range_ratios(scenario: Scenario, truths: list[Truth], tracks: list[RangeTracks]) -> Ratios:
    score, found = RangeScore(scenario), {one.time_s: one for one in tracks}
    nothing = RangeTracks(0, [], np.empty(0, np.intp), np.empty((0, 2)), np.empty((0, 2, 2)))
    for truth in truths:
        score.add(truth, found.get(truth.time_s, nothing))
    return score.ratios() if knows_vehicles(scenario.scene) else {}


def _track_ratios(scenario: Scenario, updates: Updates) -> Ratios:
    score, squares, count = TrackScore(scenario), np.zeros(4), 0
    for index, (truth, update) in enumerate(updates):
        names = [str(track) for track in update.tracks]
        points = truth.time_s, truth.targets, truth.states, truth.snrs_db, names, update.states
        score.add(*points, truth.extents, update.extents, truth.blocked)
        if index >= SETTLING_UPDATES:
            vehicles, tracks = match(truth.states[:, :2], update.states[:, :2], math.inf)
            squares += ((truth.states[vehicles] - update.states[tracks]) ** 2).sum(axis=0)
            count += len(vehicles)
    with_bounds = gives_positions(scenario)
    ratios = {
        key: value for key, value in score.ratios().items() if with_bounds or "bound" not in key
    }
    return ratios | {
        "ungated_position_rmse_m": (squares[:2].sum(), count),
        "ungated_velocity_rmse_mps": (squares[2:].sum(), count),
    }


def qam_bit_error_rate(order: int, snrs: Floats) -> Floats:
    """Of Gray-coded square QAM in white noise, counting errors between neighbours only."""
    share = 2 * (1 - 1 / math.isqrt(order)) / math.log2(order)
    return np.asarray(share * erfc(np.sqrt(1.5 * snrs / (order - 1))))


def _link_ratios(
    scenario: Scenario, sent: list[dict[str, Any]], links: list[dict[str, Any]]
) -> Ratios:
    waveform, bits = scenario.waveform, {fields["time_s"]: fields["bits"] for fields in sent}
    if not links:
        return {}
    if waveform.fec != "none":
        failed, frames = (sum(link[key] for link in links) for key in ("failed_frames", "frames"))
        return {"frame_error_rate": (failed, frames)}
    rates = np.sort([np.mean(link["bits"] != bits[link["time_s"]]) for link in links])
    clipped = np.clip(rates, 1e-300, 0.5)
    entropies = -clipped * np.log2(clipped) - (1 - clipped) * np.log2(1 - clipped)
    antennas = np.array([node.antennas for node in scenario.nodes[1:]])
    snrs = (
        (1 - waveform.pilot_power)
        / waveform.mean_power
        * 10 ** (scenario.scene.snr_db / 10)
        * antennas
    )
    bounds, per_symbol = qam_bit_error_rate(waveform.qam, snrs), math.log2(waveform.qam)
    most = waveform.bits_per_burst / waveform.burst_samples
    capacities = most * np.minimum(np.log2(1 + snrs) / per_symbol, 1)
    return {
        "ber": (rates.sum(), len(rates)),
        "ber_bound": (bounds.sum(), len(bounds)),
        "rate_bits_per_sample": (most * (1 - entropies).sum(), len(rates)),
        "rate_bound_bits_per_sample": (capacities.sum(), len(capacities)),
    }
