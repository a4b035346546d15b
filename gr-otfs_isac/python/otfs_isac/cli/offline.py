"""`simulate` and `replay`, which run in lockstep and repeat exactly."""

import argparse
from pathlib import Path
from typing import Any

from gnuradio import analog, blocks

from .. import messages
from ..blocks.channel import scene_emulator
from ..blocks.link import packet_encoder, packet_file_source
from ..blocks.modem import framer, modulator
from ..errors import InputError
from ..io.recording import Recording
from ..scenario import Scenario
from .options import Commands, add_command, add_overrides, add_result_folder, add_scenario, overrides
from .system import System, post


def add_commands(commands: Commands) -> None:
    command = add_command(commands, "simulate", _simulate, "run a scenario against the channel emulator")
    add_scenario(command)
    add_result_folder(command)
    command.add_argument("--seed", type=int, metavar="N", help="instead of scene.seed")
    add_transmit_options(command)

    command = add_command(commands, "replay", _replay, "run the receivers and the tracker on a recording")
    command.add_argument("recording", type=Path, metavar="RECORDING", help="a recording's folder")
    add_overrides(command)
    add_result_folder(command)


def add_transmit_options(command: argparse.ArgumentParser) -> None:
    command.add_argument("--mode", choices=["active", "passive"], help="instead of the scenario's")
    command.add_argument("--record", action="store_true", help="also write DIR/recording")
    command.add_argument(
        "--send", type=Path, metavar="FILE", help="send a file; each receiver writes DIR/NODE.data"
    )


def file_to_send(scenario: Scenario, path: Path | None) -> packet_file_source | None:
    if path is not None and scenario.mode != "passive":
        raise InputError("--send: only passive receivers decode; add --mode passive")
    return None if path is None else packet_file_source(scenario.waveform, path)


def _data_source(system: System, file: packet_file_source | None) -> Any:
    """Bits for the scene's bursts: a file's packets, idle frames, or without a code random ones."""
    waveform, scene = system.scenario.waveform, system.scenario.scene
    if waveform.fec == "none":
        head = blocks.head(1, scene.bursts * waveform.bits_per_burst)
        bits = analog.random_uniform_source_b(0, 2, scene.seed + 1)  # its seed 0 means the clock
        system.flowgraph.connect(bits, head)
        return head
    encoder = packet_encoder(waveform, min_bursts=scene.bursts)
    if file is None:
        post(encoder, "packets", messages.encode({"end_of_stream": True}))
    else:
        system.flowgraph.msg_connect(file, "packets", encoder, "packets")
    return encoder


def _simulate(options: argparse.Namespace) -> None:
    flags = {"scene.seed": options.seed, "mode": options.mode}
    scenario = Scenario.load(options.scenario, overrides(options, flags))
    waveform, file = scenario.waveform, file_to_send(scenario, options.send)
    if file is not None:
        needed = -(-file.packets // waveform.frames_per_burst)
        scenario = scenario.changed({"scene.bursts": max(scenario.scene.bursts, needed)})
    emulators = {node.name: scene_emulator(scenario, node.name) for node in scenario.nodes}
    system = System(
        scenario, options.out, options.overwrite, nodes=emulators, record=options.record, sent_file=options.send
    )
    grids, sent = framer(waveform), modulator(waveform)
    system.flowgraph.connect(_data_source(system, file), grids, sent)
    if scenario.mode == "passive" and waveform.fec == "none":
        system.keep(grids, "truth")
    system.keep(emulators[scenario.nodes[0].name], "truth")
    system.record_sent(sent)
    for name, emulator in emulators.items():
        system.flowgraph.connect(sent, emulator)
        system.add_node(name, emulator, sent, lockstep=True)
    system.run(scenario.scene.bursts)


def _replay(options: argparse.Namespace) -> None:
    recording = Recording(options.recording, overrides(options))
    system = System(recording.scenario, options.out, options.overwrite, nodes=recording.nodes)
    system.add_recording(recording)
    system.run(recording.bursts)
