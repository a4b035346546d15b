"""`radio`, `node`, `fuse` and `key`: the commands for radios and for several computers."""

import argparse
from pathlib import Path
from typing import Any

from .. import _native, deployment, messages
from ..blocks.network import DEFAULT_TIMEOUT_S, fusion_link, node_link
from ..blocks.radio import radio_sink, radio_source
from ..blocks.roles import transmitter
from ..errors import InputError
from ..io.recording import Recording
from ..network.sockets import DEFAULT_ADDRESS, write_key
from ..radio import devices
from ..radio.air import air_of
from ..runs.system import System
from ..scenario import Scenario
from .offline import add_transmit_options, add_watch_options
from .options import (
    Commands,
    add_command,
    add_outputs,
    add_result_folder,
    add_scenario,
    outputs,
    overrides,
)

_REPORT_DELAY_BURSTS = 4


def add_commands(commands: Commands) -> None:
    radio = add_command(commands, "radio", _radio, "run the nodes on radios at this computer")
    radio.add_argument(
        "--node",
        action="append",
        dest="names",
        metavar="NAME",
        help="only this node; may be repeated",
    )
    node = add_command(commands, "node", _node, "run one node, and report to `fuse`")
    fuse = add_command(commands, "fuse", _fuse, "track with the reports of nodes elsewhere")
    for name, command in (("radio", radio), ("node", node), ("fuse", fuse)):
        add_scenario(command)
        add_result_folder(command, default=f"out/{name}")
        add_watch_options(command)
        add_outputs(command, has_tracks=command is not node)
    node.add_argument("name", metavar="NAME", help="which of the scenario's nodes this is")
    node.add_argument(
        "--replay",
        action="store_true",
        help="SCENARIO is a recording's folder, and no radio is used",
    )
    for command in (radio, node):
        add_transmit_options(command)
        command.add_argument("--frequency", type=float, metavar="HZ", help="radio.frequency_hz")
        command.add_argument(
            "--transmit-gain", type=float, metavar="DB", help="radio.transmit_gain_db"
        )
        command.add_argument(
            "--emulate", action="store_true", help="use emulated radios in the scenario's scene"
        )
    for command, flag in ((node, "--fusion"), (fuse, "--listen")):
        command.add_argument(
            flag,
            dest="address",
            default=DEFAULT_ADDRESS,
            help="the fusion's address (default: %(default)s)",
        )
        command.add_argument("--key", type=Path, metavar="FILE", help="needed except on loopback")
        command.add_argument(
            "--timeout",
            type=float,
            default=DEFAULT_TIMEOUT_S,
            metavar="SECONDS",
            help="after which the other end counts as gone (default: %(default)s)",
        )
    key = add_command(
        commands, "key", lambda options: write_key(options.file), "make a key for `node` and `fuse`"
    )
    key.add_argument("file", type=Path, metavar="FILE", help="a new file")


def _live_scenario(options: argparse.Namespace) -> Scenario:
    flags = {
        "mode": options.mode,
        "radio.frequency_hz": options.frequency,
        "radio.transmit_gain_db": options.transmit_gain,
        "radio.driver": "emulator" if options.emulate else None,
    }
    scenario = Scenario.load(options.scenario, overrides(options, flags))
    if scenario.tracker.max_report_delay_s is not None:
        return scenario
    delay_s = max(
        _REPORT_DELAY_BURSTS * scenario.waveform.burst_interval_s,
        scenario.scene.clock_speed if options.emulate else 1,
    )
    return scenario.changed({"tracker.max_report_delay_s": delay_s})


def _check_radios(scenario: Scenario, nodes: list[int], sends_file: bool) -> None:
    for node in nodes:
        devices.check_receiver(scenario, node)
    if sends_file and 0 not in nodes:
        raise InputError(f"--send: only {scenario.nodes[0].name} transmits")
    real = [
        scenario.nodes[node] for node in nodes if devices.driver_of(scenario, node) != "emulator"
    ]
    for index, one in enumerate(real):
        if one.device in (other.device for other in real[:index]):
            raise InputError(
                f"nodes.device = {one.device!r}: {one.name} and another node would open the same "
                "radio. Give each its own, such as 'serial=...', or choose one with --node"
            )


def _run_radios(
    scenario: Scenario, names: list[str], options: argparse.Namespace, link: Any
) -> None:
    nodes = sorted({scenario.node_index(name) for name in names})
    _check_radios(scenario, nodes, options.send is not None)
    bursts = transmitter(scenario, file=options.send, live=True) if 0 in nodes else None
    sink = radio_sink(scenario) if 0 in nodes else None
    sources = {scenario.nodes[node].name: radio_source(scenario, node) for node in nodes}
    system = System(
        scenario,
        options.out,
        options.overwrite,
        nodes=sources,
        record=options.record,
        link=link,
        **outputs(options),
    )
    if sink is not None:
        system.flowgraph.connect(bursts, sink)
        system.keep(sink, "status")
    for index, (name, source) in enumerate(sources.items()):
        sent = (source, 1) if scenario.mode == "active" else None
        system.add_node(name, (source, 0), sent, lockstep=False)
        system.keep(source, "status")
        if sent is not None and index == 0:
            system.record_sent(sent)
    if devices.driver_of(scenario, nodes[0]) == "emulator" and link is None:
        truths = _native.message_block(
            "truths", ["truth"], ["truth"], lambda *message: [message], list
        )
        system.keep(truths, "truth")
        air_of(scenario).on_truth = lambda truth: messages.post(
            truths, "truth", messages.truth_message(truth)
        )
    print(deployment.limits(scenario.waveform), flush=True)
    system.run(None, duration_s=options.duration, gui=options.gui)


def _radio(options: argparse.Namespace) -> None:
    scenario = _live_scenario(options)
    _run_radios(scenario, options.names or [node.name for node in scenario.nodes], options, None)


def _node(options: argparse.Namespace) -> None:
    def link_of(scenario: Scenario) -> node_link:
        return node_link(scenario, options.address, key=options.key, timeout_s=options.timeout)

    if not options.replay:
        scenario = _live_scenario(options)
        _run_radios(scenario, [options.name], options, link_of(scenario))
        return
    recording = Recording(
        options.scenario, overrides(options, {"mode": options.mode}), only=[options.name]
    )
    scenario = recording.scenario
    system = System(
        scenario,
        options.out,
        options.overwrite,
        nodes=recording.nodes,
        link=link_of(scenario),
        replayed=options.scenario,
        **outputs(options),
    )
    system.add_recording(recording)
    system.run(recording.bursts, duration_s=options.duration, gui=options.gui)


def _fuse(options: argparse.Namespace) -> None:
    scenario = Scenario.load(options.scenario, overrides(options))
    link = fusion_link(scenario, options.address, key=options.key, timeout_s=options.timeout)
    system = System(
        scenario,
        options.out,
        options.overwrite,
        nodes=[node.name for node in scenario.nodes],
        **outputs(options),
    )
    system.flowgraph.msg_connect(link, "reports", system.fusion, "reports")
    system.flowgraph.msg_connect(system.fusion, "predictions", link, "predictions")
    system.keep(link, "reports", "status")
    print(f"Listening on {options.address}", flush=True)
    system.run(None, duration_s=options.duration, gui=options.gui)
