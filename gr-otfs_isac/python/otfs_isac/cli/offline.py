"""The commands `simulate` and `replay`."""

import argparse
from pathlib import Path

from ..io.recording import Recording
from ..runs.offline import simulation
from ..runs.system import System
from ..scenario import Scenario
from .options import (
    Commands,
    add_command,
    add_outputs,
    add_overrides,
    add_plugins,
    add_result_folder,
    add_scenario,
    outputs,
    overrides,
    plugins,
    positive,
)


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
    add_plugins(command)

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
    add_plugins(command)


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
    system = simulation(
        scenario,
        options.out,
        options.overwrite,
        sent_file=options.send,
        speed=_speed(scenario, options),
        record=options.record,
        plugins=plugins(options),
        **outputs(options),
    )
    system.run(system.scenario.scene.bursts, duration_s=options.duration, gui=options.gui)


def _replay(options: argparse.Namespace) -> None:
    recording = Recording(options.recording, overrides(options), verify=options.verify)
    speed = _speed(recording.scenario, options)
    system = System(
        recording.scenario,
        options.out,
        options.overwrite,
        nodes=recording.nodes,
        replayed=options.recording,
        plugins=plugins(options),
        **outputs(options),
    )
    system.add_recording(recording, speed)
    system.run(recording.bursts, duration_s=options.duration, gui=options.gui)
