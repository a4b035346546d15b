"""`bench`: runs the benchmarks that are installed with the module."""

import argparse
import os
import subprocess
import sys

from ..examples import PACKAGE_FOLDER
from .options import Commands, add_command

_SUITES = {
    "speed": "each kernel and whole flowgraphs, beside their limits and gr-radar",
    "scaling": "time and memory at ten times each size",
    "link": "error rates and accuracy of passive sensing",
    "soak": "a live run of ten minutes on emulated radios, overloaded for a part",
}


def add_commands(commands: Commands) -> None:
    command = add_command(commands, "bench", _bench, "measure speed and memory on this computer")
    listed = "; ".join(f"{name}: {text}" for name, text in _SUITES.items())
    command.add_argument("suite", nargs="?", choices=list(_SUITES), default="speed", help=listed)


def _bench(options: argparse.Namespace) -> int:
    script = PACKAGE_FOLDER / "benchmarks" / f"{options.suite}.py"
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, [script.parent, *sys.path]))}
    return 1 if subprocess.run([sys.executable, script], env=environment).returncode else 0
