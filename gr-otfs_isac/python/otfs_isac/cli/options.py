"""The arguments that several commands share."""

import argparse
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..io.track_stream import STANDARD_OUTPUT
from ..plugins.loading import METHODS, Plugin, loaded
from ..scenario.toml_values import parse_toml

Commands = Any
"""What ArgumentParser.add_subparsers() returns."""

Action = Callable[[argparse.Namespace], int | None]


def parse_value(text: str) -> Any:
    """A TOML value, or else the text itself."""
    try:
        return parse_toml(f"value = {text}", "value")["value"]
    except InputError:
        return text  # the shell has eaten a string's quotes


def assignment(text: str) -> tuple[str, Any]:
    """An argparse type for KEY=VALUE."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals):
        raise argparse.ArgumentTypeError(f"{text!r} is not KEY=VALUE")
    return key, parse_value(value)


def positive(kind: Callable[[str], float]) -> Callable[[str], float]:
    """An argparse type for an int or a float above 0."""

    def convert(text: str) -> float:
        if not 0 < (value := kind(text)) < 1e12:
            raise ValueError
        return value

    convert.__name__ = "positive"  # argparse names it in its error
    return convert


def add_command(
    commands: Commands, name: str, action: Action, text: str
) -> argparse.ArgumentParser:
    command = commands.add_parser(name, help=text, description=text, allow_abbrev=False)
    command.set_defaults(action=action)
    return command


def add_scenario(command: argparse.ArgumentParser) -> None:
    command.add_argument("scenario", type=Path, metavar="SCENARIO", help="a TOML file")
    add_overrides(command)


def add_overrides(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--set",
        type=assignment,
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="change a scenario key, such as tracker.filter=fixes; may be repeated",
    )


def add_result_folder(command: argparse.ArgumentParser, default: str | None = None) -> None:
    text = "the result folder" + (f" (default: {default})" if default else "")
    command.add_argument(
        "--out", type=Path, required=not default, default=default, metavar="DIR", help=text
    )
    command.add_argument(
        "--overwrite",
        action="store_true",
        help="replace earlier results in DIR, instead of moving them to DIR/earlier-N",
    )


def add_outputs(command: argparse.ArgumentParser, has_tracks: bool = True) -> None:
    command.add_argument("--no-report", action="store_true", help="do not write DIR/report.html")
    if has_tracks:
        command.add_argument(
            "--stream",
            metavar="FILE",
            help="also send the tracks as JSON lines to a file or a named pipe; - is stdout",
        )


def outputs(options: argparse.Namespace) -> dict[str, Any]:
    """The result sink's arguments for the flags of `add_outputs`."""
    stream = getattr(options, "stream", None)
    if stream == STANDARD_OUTPUT:
        # All else that is printed, GNU Radio's log too, goes to standard error from here on.
        sys.stdout.flush()
        stream = os.dup(1)
        os.dup2(2, 1)
    return {"report": not options.no_report, "stream": stream}


def add_plugins(command: argparse.ArgumentParser) -> None:
    for role in METHODS:
        command.add_argument(
            f"--{role.replace('_', '-')}",
            metavar="FILE.py:CLASS",
            help=f"run this file, and use its class as the {role.replace('_', ' ')}",
        )


def plugins(options: argparse.Namespace) -> dict[str, Plugin]:
    """Those that the flags of `add_plugins` name, by role. Their files are run."""
    return loaded(**{role: getattr(options, role) for role in METHODS})


def overrides(options: argparse.Namespace, flags: dict[str, Any] | None = None) -> dict[str, Any]:
    """Those of --set, and the keys that flags stand for."""
    given = {key: value for key, value in (flags or {}).items() if value is not None}
    return dict(options.set) | given
