"""Parses the command line, runs the command, and turns its errors into an exit status."""

import argparse
import logging
import os
import signal
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from tqdm import tqdm

from .. import __version__
from ..blocks.running import run
from ..errors import InputError
from ..io.recording import Recording
from ..scenario import Scenario
from ..scenario.model import parse_toml
from . import flowgraphs
from .summary import summary_lines

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)


def _stop_in_good_order(*_: object) -> None:
    """Stops the run. Asking again after a second ends the process at once."""
    asked_s = time.monotonic()

    def insist(*_: object) -> None:
        if time.monotonic() - asked_s > 1:
            os._exit(1)

    for number in _STOP_SIGNALS:
        signal.signal(number, insist)
    raise KeyboardInterrupt


def _override(text: str) -> tuple[str, Any]:
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals):
        raise argparse.ArgumentTypeError(f"{text!r} is not KEY=VALUE")
    try:
        return key, parse_toml(f"value = {value}", key)["value"]
    except InputError:
        return key, value  # the shell has eaten a string's quotes


def _simulate(options: argparse.Namespace) -> flowgraphs.Job:
    flags = {"scene.seed": options.seed, "mode": options.mode}
    overrides = dict(options.set) | {
        key: value for key, value in flags.items() if value is not None
    }
    scenario = Scenario.load(options.scenario, overrides)
    return flowgraphs.simulation(
        scenario, options.out, options.record, options.overwrite, options.send
    )


def _replay(options: argparse.Namespace) -> flowgraphs.Job:
    recording = Recording(options.recording, dict(options.set))
    return flowgraphs.replay(recording, options.out, options.overwrite)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="otfs-isac", description="Multistatic OTFS sensing and communication."
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def add_command(name: str, text: str) -> argparse.ArgumentParser:
        command = commands.add_parser(name, help=text, description=text, allow_abbrev=False)
        command.add_argument(
            "--out", type=Path, required=True, metavar="DIR", help="the result folder"
        )
        command.add_argument(
            "--set",
            type=_override,
            action="append",
            default=[],
            metavar="KEY=VALUE",
            help="change a scenario key, such as tracker.filter=fixes; may be repeated",
        )
        command.add_argument(
            "--overwrite",
            action="store_true",
            help="replace earlier results in DIR, instead of moving them to DIR/earlier-N",
        )
        return command

    simulate = add_command("simulate", "run a scenario against the channel emulator")
    simulate.add_argument("scenario", type=Path, metavar="SCENARIO", help="a TOML file")
    simulate.add_argument("--seed", type=int, metavar="N", help="instead of scene.seed")
    simulate.add_argument("--mode", choices=["active", "passive"], help="instead of the scenario's")
    simulate.add_argument("--record", action="store_true", help="also write DIR/recording")
    simulate.add_argument(
        "--send", type=Path, metavar="FILE", help="send a file; each receiver writes DIR/NODE.data"
    )
    simulate.set_defaults(job=_simulate)

    replay = add_command("replay", "run the receivers and the tracker on a recording")
    replay.add_argument("recording", type=Path, metavar="RECORDING", help="a recording's folder")
    replay.set_defaults(job=_replay)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    logging.basicConfig(format="otfs-isac: warning: %(message)s")
    for number in _STOP_SIGNALS:
        signal.signal(number, _stop_in_good_order)
    try:
        job = options.job(options)
        with tqdm(total=job.bursts, unit="burst", leave=False, disable=None) as bar:
            run(job.flowgraph, on_tick=lambda: bar.update(job.results.updates - bar.n))
        print(*summary_lines(options.out, getattr(options, "send", None)), sep="\n")
    except KeyboardInterrupt:
        print("otfs-isac: stopped early; the results so far are kept", file=sys.stderr)
        return 1
    except (InputError, OSError, MemoryError) as error:
        print(f"otfs-isac: error: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
