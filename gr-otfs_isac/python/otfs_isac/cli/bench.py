"""`bench`: runs the benchmarks that are installed with the module."""

import argparse
import os
import subprocess
import sys

from ..errors import InputError
from ..examples import PACKAGE_FOLDER
from .options import Commands, add_command, positive

_SUITES = {
    "speed": "kernels and whole runs beside their limits and gr-radar, and what runs live",
    "scaling": "time and memory at ten times each size",
    "link": "error rates and accuracy of passive sensing",
    "soak": "the junction for ten minutes on emulated radios, at the highest rate that runs live",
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
    command.add_argument(
        "--seconds", type=positive(float), help="of the suite soak, how long its long run lasts"
    )
    command.add_argument(
        "--rate",
        type=positive(float),
        nargs=2,
        metavar=("MS/S", "BURSTS/S"),
        help="of the suite soak, only this rate",
    )


def _bench(options: argparse.Namespace) -> int:
    if options.rows and options.suite != "speed":
        raise InputError(f"--rows: only the suite speed has rows to choose, not {options.suite}")
    words = list(options.rows)
    words += ["--seconds", str(options.seconds)] if options.seconds else []
    words += ["--rate", *map(str, options.rate)] if options.rate else []
    if (options.seconds or options.rate) and options.suite != "soak":
        raise InputError(f"--seconds and --rate: only the suite soak has them, not {options.suite}")
    script = PACKAGE_FOLDER / "benchmarks" / f"{options.suite}.py"
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, [script.parent, *sys.path]))}
    status = subprocess.run([sys.executable, script, *words], env=environment).returncode
    return status if status in (0, 2) else 1
