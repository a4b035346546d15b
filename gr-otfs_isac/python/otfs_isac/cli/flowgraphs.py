"""The flowgraphs of `simulate` and `replay`, which share their receive side."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pmt
from gnuradio import analog, blocks, gr

from .. import messages
from ..blocks.channel import scene_emulator
from ..blocks.files import reader_source, result_sink, sigmf_sink
from ..blocks.fusion import fusion_sink
from ..blocks.modem import framer, modulator
from ..blocks.receivers import correlation_estimator
from ..errors import logger
from ..io.recording import TRANSMITTER, Recording, write_scenario
from ..io.results import RESULT_FILES, make_room
from ..scenario import Scenario

RECORDING_FOLDER = "recording"


@dataclass(frozen=True)
class Job:
    flowgraph: Any
    results: result_sink
    bursts: int


def _connect_receivers(
    flowgraph: Any, scenario: Scenario, sent: Any, received: dict[str, Any], results: result_sink
) -> None:
    fusion = fusion_sink(scenario)
    flowgraph.msg_connect(fusion, "tracks", results, "tracks")
    for node in scenario.nodes:
        if node.name not in received:
            for sink in (fusion, results):
                absent = messages.encode({"node": node.name, "end_of_stream": True})
                sink.to_basic_block()._post(pmt.intern("reports"), absent)
            continue
        estimator = correlation_estimator(scenario, node.name)
        flowgraph.connect(received[node.name], (estimator, 0))
        flowgraph.connect(sent, (estimator, 1))
        for sink in (fusion, results):
            flowgraph.msg_connect(estimator, "reports", sink, "reports")


def simulation(scenario: Scenario, folder: Path, record: bool, overwrite: bool) -> Job:
    waveform, scene = scenario.waveform, scenario.scene
    # Made first: a bad trajectory file must be refused before any result is touched.
    emulators = {node.name: scene_emulator(scenario, node.name) for node in scenario.nodes}
    make_room(folder, (*RESULT_FILES, *([RECORDING_FOLDER] if record else [])), overwrite)
    results = result_sink(scenario, folder)

    flowgraph = gr.top_block()
    bits = analog.random_uniform_source_b(0, 2, scene.seed + 1)  # its seed 0 means the clock
    sent = modulator(waveform)
    flowgraph.connect(
        bits, blocks.head(1, scene.bursts * waveform.bits_per_burst), framer(waveform), sent
    )
    for emulator in emulators.values():
        flowgraph.connect(sent, emulator)
    flowgraph.msg_connect(emulators[scenario.nodes[0].name], "truth", results, "truth")
    _connect_receivers(flowgraph, scenario, sent, emulators, results)
    if record:
        recording = folder / RECORDING_FOLDER
        write_scenario(scenario, recording)
        flowgraph.connect(sent, sigmf_sink(waveform, recording / TRANSMITTER))
        for node in scenario.nodes:
            sink = sigmf_sink(waveform, recording / node.name, antennas=node.antennas)
            flowgraph.connect(emulators[node.name], sink)
    return Job(flowgraph, results, scene.bursts)


def replay(recording: Recording, folder: Path, overwrite: bool) -> Job:
    scenario = recording.scenario
    results = result_sink(scenario, folder, overwrite=overwrite)
    for warning in recording.warnings:
        logger.warning("%s", warning)
    received = {
        node.name: reader_source(recording.nodes[node.name], node.antennas)
        for node in scenario.nodes
        if node.name in recording.nodes
    }
    flowgraph = gr.top_block()
    _connect_receivers(flowgraph, scenario, reader_source(recording.sent, 1), received, results)
    return Job(flowgraph, results, len(recording.sent.segments))
