"""`simulate` and `replay`, which run in lockstep and repeat exactly."""

import argparse
from pathlib import Path

from ..blocks.channel import scene_emulator
from ..blocks.roles import transmitter
from ..io.recording import Recording
from ..scenario import Scenario
from .options import (
    Commands,
    add_command,
    add_outputs,
    add_overrides,
    add_result_folder,
    add_scenario,
    outputs,
    overrides,
    positive,
)
from .system import System


def add_commands(commands: Commands) -> None:
    command = add_command(
        commands, "simulate", _simulate, "run a scenario against the channel emulator"
    )
    add_scenario(command)
    add_result_folder(command)
    command.add_argument("--seed", type=int, metavar="N", help="instead of scene.seed")
    add_transmit_options(command)
    add_watch_options(command)
    add_outputs(command)

    command = add_command(
        commands, "replay", _replay, "run the receivers and the tracker on a recording"
    )
    command.add_argument("recording", type=Path, metavar="RECORDING", help="a recording's folder")
    command.add_argument(
        "--verify", action="store_true", help="first compare each file with its core:sha512"
    )
    add_overrides(command)
    add_result_folder(command)
    add_watch_options(command)
    add_outputs(command)


def add_transmit_options(command: argparse.ArgumentParser) -> None:
    command.add_argument("--mode", choices=["active", "passive"], help="instead of the scenario's")
    command.add_argument("--record", action="store_true", help="also write DIR/recording")
    command.add_argument(
        "--send", type=Path, metavar="FILE", help="send a file; each receiver writes DIR/NODE.data"
    )


def add_watch_options(command: argparse.ArgumentParser) -> None:
    command.add_argument("--gui", action="store_true", help="watch in a window")
    command.add_argument("--duration", type=positive(float), metavar="SECONDS", help="stop by then")


def _speed(scenario: Scenario, options: argparse.Namespace) -> float:
    """A watched run takes real time, but shows from 2 to 50 bursts a second."""
    if not options.gui:
        return 0.0
    interval_s = scenario.waveform.burst_interval_s
    return min(max(1.0, 2 * interval_s), 50 * interval_s)


def _simulate(options: argparse.Namespace) -> None:
    flags = {"scene.seed": options.seed, "mode": options.mode}
    scenario = Scenario.load(options.scenario, overrides(options, flags))
    sent = transmitter(scenario, file=options.send, speed=_speed(scenario, options))
    scenario = scenario.changed({"scene.bursts": sent.bursts})
    emulators = {node.name: scene_emulator(scenario, node.name) for node in scenario.nodes}
    system = System(
        scenario,
        options.out,
        options.overwrite,
        nodes=emulators,
        record=options.record,
        sent_file=options.send,
        **outputs(options),
    )
    system.emulators += emulators.values()
    system.keep(sent, "truth")
    system.keep(system.emulators[0], "truth")
    system.record_sent(sent)
    for name, emulator in emulators.items():
        system.flowgraph.connect(sent, emulator)
        system.add_node(name, emulator, sent, lockstep=True)
    system.run(sent.bursts, duration_s=options.duration, gui=options.gui)


def _replay(options: argparse.Namespace) -> None:
    recording = Recording(options.recording, overrides(options), verify=options.verify)
    speed = _speed(recording.scenario, options)
    system = System(
        recording.scenario,
        options.out,
        options.overwrite,
        nodes=recording.nodes,
        replayed=options.recording,
        **outputs(options),
    )
    system.add_recording(recording, speed)
    system.run(recording.bursts, duration_s=options.duration, gui=options.gui)
