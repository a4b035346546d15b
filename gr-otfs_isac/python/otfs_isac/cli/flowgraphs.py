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
from ..blocks.link import packet_encoder, packet_file_source
from ..blocks.modem import framer, modulator
from ..blocks.receivers import correlation_estimator, passive_receiver
from ..errors import InputError, logger
from ..io.recording import TRANSMITTER, Recording, write_scenario
from ..io.results import make_room, result_files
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
        if sent is not None and (scenario.mode == "active" or node is scenario.nodes[0]):
            receiver: Any = correlation_estimator(scenario, node.name)
            flowgraph.connect(sent, (receiver, 1))
        else:
            receiver = passive_receiver(scenario, node.name)
            for port in ("link", "packets"):
                flowgraph.msg_connect(receiver, port, results, port)
        flowgraph.connect(received[node.name], (receiver, 0))
        for sink in (fusion, results):
            flowgraph.msg_connect(receiver, "reports", sink, "reports")
        flowgraph.msg_connect(receiver, "requests", fusion, "reports")
        flowgraph.msg_connect(fusion, "predictions", receiver, "predictions")


def _data_source(flowgraph: Any, scenario: Scenario, file: packet_file_source | None) -> Any:
    """Bits for the scene's bursts: a file's packets, idle frames, or without a code random ones."""
    waveform, scene = scenario.waveform, scenario.scene
    if waveform.fec == "none":
        head = blocks.head(1, scene.bursts * waveform.bits_per_burst)
        bits = analog.random_uniform_source_b(0, 2, scene.seed + 1)  # its seed 0 means the clock
        flowgraph.connect(bits, head)
        return head
    encoder = packet_encoder(waveform, min_bursts=scene.bursts)
    if file is None:
        encoder.to_basic_block()._post(
            pmt.intern("packets"), messages.encode({"end_of_stream": True})
        )
    else:
        flowgraph.msg_connect(file, "packets", encoder, "packets")
    return encoder


def simulation(
    scenario: Scenario, folder: Path, record: bool, overwrite: bool, send: Path | None = None
) -> Job:
    waveform, file = scenario.waveform, None
    # Inputs are opened first: a bad one must be refused before any result is touched.
    if send is not None:
        if scenario.mode != "passive":
            raise InputError("--send: only passive receivers decode; add --mode passive")
        file = packet_file_source(waveform, send)
        needed = -(-file.packets // waveform.frames_per_burst)
        scenario = scenario.changed({"scene.bursts": max(scenario.scene.bursts, needed)})
    emulators = {node.name: scene_emulator(scenario, node.name) for node in scenario.nodes}
    names = [*result_files(scenario), *([RECORDING_FOLDER] if record else [])]
    if send is not None and send.resolve() in ((folder / name).resolve() for name in names):
        raise InputError(f"{send}: is one of the results of this run; choose another --out")
    make_room(folder, names, overwrite)
    results = result_sink(scenario, folder)

    flowgraph = gr.top_block()
    grids, sent = framer(waveform), modulator(waveform)
    flowgraph.connect(_data_source(flowgraph, scenario, file), grids, sent)
    if scenario.mode == "passive" and waveform.fec == "none":
        flowgraph.msg_connect(grids, "truth", results, "truth")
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
    return Job(flowgraph, results, scenario.scene.bursts)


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
    sent = reader_source(recording.sent, 1) if recording.sent else None
    _connect_receivers(flowgraph, scenario, sent, received, results)
    return Job(flowgraph, results, recording.bursts)
