"""Parses the command line, runs the command, and turns its errors into an exit status."""

import argparse
import io
import logging
import os
import signal
import sys
import time
from collections.abc import Sequence

from .. import __version__, _native
from ..errors import OUT_OF_MEMORY, InputError
from ..gui import require_screen
from . import bench, calibrate, live, offline, plan, shipped, sweep

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        kind = "note" if getattr(record, "is_note", False) else "warning"
        return f"otfs-isac: {kind}: {super().format(record)}"


def _stop_in_good_order(*_: object) -> None:
    """Stops the run. Asking again after a second ends the process at once."""
    asked_s = time.monotonic()

    def insist(*_: object) -> None:
        if time.monotonic() - asked_s > 1:
            os._exit(1)

    for number in _STOP_SIGNALS:
        signal.signal(number, insist)
    raise KeyboardInterrupt


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="otfs-isac", description="Multistatic OTFS sensing and communication."
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for module in (offline, plan, sweep, live, calibrate, shipped, bench):
        module.add_commands(commands)
    return parser


def _check_vector_bits() -> None:
    try:
        _native.widest_lanes()
    except ValueError as error:
        raise InputError(str(error)) from None


def main(arguments: Sequence[str] | None = None) -> int:
    """Runs `otfs-isac`. Returns 0 if done, 2 for bad input, and 1 for any other failure."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name that the locale lacks must not end a run
        sys.stdout.reconfigure(errors="backslashreplace")
    options = _parser().parse_args(arguments)
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter())
    logging.basicConfig(handlers=[handler])
    for number in _STOP_SIGNALS:
        signal.signal(number, _stop_in_good_order)
    try:
        _check_vector_bits()
        if getattr(options, "gui", False):
            require_screen()
        return options.action(options) or 0
    except KeyboardInterrupt:
        print("otfs-isac: stopped early; the results so far are kept", file=sys.stderr)
        return 1
    except MemoryError:
        print(f"otfs-isac: error: {OUT_OF_MEMORY}", file=sys.stderr)
        return 1
    except (InputError, OSError) as error:
        print(f"otfs-isac: error: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
