"""`bench`: runs the benchmarks that are installed with the module."""

import argparse
import os
import subprocess
import sys

from ..errors import InputError
from ..examples import PACKAGE_FOLDER
from .options import Commands, add_command

_SUITES = {
    "speed": "kernels and whole runs beside their limits and gr-radar, and what runs live",
    "scaling": "time and memory at ten times each size",
    "link": "error rates and accuracy of passive sensing",
    "soak": "a live run of ten minutes on emulated radios, overloaded for a part",
}


def add_commands(commands: Commands) -> None:
    command = add_command(commands, "bench", _bench, "measure speed and memory on this computer")
    listed = "; ".join(f"{name}: {text}" for name, text in _SUITES.items())
    command.add_argument("suite", nargs="?", choices=list(_SUITES), default="speed", help=listed)
    command.add_argument(
        "--rows",
        nargs="+",
        default=[],
        metavar="NAME",
        help="of the suite speed, only these rows or groups; a wrong name lists them all",
    )


def _bench(options: argparse.Namespace) -> int:
    if options.rows and options.suite != "speed":
        raise InputError(f"--rows: only the suite speed has rows to choose, not {options.suite}")
    script = PACKAGE_FOLDER / "benchmarks" / f"{options.suite}.py"
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, [script.parent, *sys.path]))}
    status = subprocess.run([sys.executable, script, *options.rows], env=environment).returncode
    return status if status in (0, 2) else 1
