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
from ..scenario import Scenario
from ..scenario.model import gives_positions
from ..scenario.scene import knows_vehicles
from ..scene.world import Truth
from .monostatic import monostatic_fixes
from .sweep import PLACEMENT

Ratios = dict[str, tuple[float, float]]
"""Each metric as a sum and a count. For an error, the sum is of its squares."""

Updates = list[tuple[Truth, TrackUpdate]]


class _Flowgraph(gr.top_block):  # type: ignore[misc]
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
        return _track_ratios(scenario, monostatic_fixes(scenario), with_bounds=False)
    if placement != "given":
        scenario = deployment.with_nodes_at(scenario, deployment.place(scenario, placement))
    heard = _simulate(scenario)
    link = _link_ratios(scenario, heard["bits"], heard["link"])
    truths = [messages.truth_of(fields, len(scenario.nodes)) for fields in heard["truth"]]
    if not gives_positions(scenario):
        return _range_ratios(scenario, truths, heard["tracks"]) | link
    tracks = {fields["time_s"]: messages.tracks_of(fields) for fields in heard["tracks"]}
    nothing = TrackUpdate(0, [], np.empty((0, 4)), np.empty((0, 4, 4)))
    updates = [(truth, tracks.get(truth.time_s, nothing)) for truth in truths]
    return _track_ratios(scenario, updates, with_bounds=True) | link


def _simulate(scenario: Scenario) -> dict[str, list[dict[str, Any]]]:
    """The fields of the messages "truth", "bits", "tracks" and "link"."""
    heard: dict[str, list[dict[str, Any]]] = defaultdict(list)

    def keep(port: str, message: messages.Message) -> messages.Outbox:
        with messages.reading(message, port) as fields:
            if "time_s" in fields:
                heard["bits" if port == "truth" and "bits" in fields else port].append(fields)
        return []

    flowgraph, level = _Flowgraph(), logger.level
    logger.setLevel(logging.ERROR)  # each trial would repeat the deployment's warnings
    fusion = fusion_sink(scenario)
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
            flowgraph, scenario, index, received=channel, sent=sent, fusion=fusion, lockstep=True
        )
        if decodes(receiver):
            flowgraph.msg_connect(receiver, "link", collector, "link")
    for source in (channels[0], grids):
        flowgraph.msg_connect(source, "truth", collector, "truth")
    run(flowgraph)
    return heard


def _range_ratios(scenario: Scenario, truths: list[Truth], tracks: list[dict[str, Any]]) -> Ratios:
    score, nodes = RangeScore(scenario), len(scenario.nodes)
    found = {fields["time_s"]: messages.range_tracks_of(fields, nodes) for fields in tracks}
    nothing = RangeTracks(0, [], np.empty(0, np.intp), np.empty((0, 2)), np.empty((0, 2, 2)))
    for truth in truths:
        score.add(truth, found.get(truth.time_s, nothing))
    return score.ratios() if knows_vehicles(scenario.scene) else {}


def _track_ratios(scenario: Scenario, updates: Updates, with_bounds: bool) -> Ratios:
    score, squares, count = TrackScore(scenario), np.zeros(4), 0
    for index, (truth, update) in enumerate(updates):
        names = [str(track) for track in update.tracks]
        points = truth.time_s, truth.targets, truth.states, truth.snrs_db, names, update.states
        score.add(*points, truth.extents, update.extents, truth.blocked)
        if index >= SETTLING_UPDATES:
            vehicles, tracks = match(truth.states[:, :2], update.states[:, :2], math.inf)
            squares += ((truth.states[vehicles] - update.states[tracks]) ** 2).sum(axis=0)
            count += len(vehicles)
    ratios = {
        key: value for key, value in score.ratios().items() if with_bounds or "bound" not in key
    }
    return ratios | {
        "ungated_position_rmse_m": (squares[:2].sum(), count),
        "ungated_velocity_rmse_mps": (squares[2:].sum(), count),
    }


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
    side, per_symbol = math.isqrt(waveform.qam), math.log2(waveform.qam)
    bounds = 2 * (1 - 1 / side) / per_symbol * erfc(np.sqrt(1.5 * snrs / (waveform.qam - 1)))
    most = waveform.bits_per_burst / waveform.burst_samples
    capacities = most * np.minimum(np.log2(1 + snrs) / per_symbol, 1)
    return {
        "ber": (rates.sum(), len(rates)),
        "ber_bound": (bounds.sum(), len(bounds)),
        "rate_bits_per_sample": (most * (1 - entropies).sum(), len(rates)),
        "rate_bound_bits_per_sample": (capacities.sum(), len(capacities)),
    }
