"""`examples`, which lists the shipped files and copies one out, and the help entry of `doctor`."""

import argparse
import re
from pathlib import Path

from otfs_isac_launcher.doctor import examine

from ..errors import InputError
from ..examples import example, shipped_files
from .options import Commands, add_command


def add_commands(commands: Commands) -> None:
    command = add_command(
        commands, "examples", _examples, "list the shipped scenarios and flowgraphs, or copy one"
    )
    command.add_argument("name", nargs="?", metavar="NAME", help="the one to copy")
    command.add_argument(
        "target",
        nargs="?",
        type=Path,
        default=Path(),
        metavar="TO",
        help="a folder or a new file (default: here)",
    )
    add_command(
        commands, "doctor", lambda _: examine(), "check the installation, and say how to mend it"
    )


def _summary(file: Path) -> str:
    pattern = {
        ".toml": r"^# (.*?)\.( |$)",
        ".py": r'^"""(.*?)\.( |"|$)',
        ".grc": r"title: '?(.*?)'?(,\s+description|$)",
    }[file.suffix]
    found = re.search(pattern, file.read_text(encoding="utf-8"), re.MULTILINE)
    return found[1] if found else ""


def _examples(options: argparse.Namespace) -> None:
    if options.name is None:
        for name, file in shipped_files().items():
            print(f"{name:24}{_summary(file)}")
        return
    source = example(options.name)
    target = options.target / source.name if options.target.is_dir() else options.target
    try:
        with target.open("xb") as file:
            file.write(source.read_bytes())
    except OSError as error:
        raise InputError(f"{target}: {error.strerror}") from None
    print(target)
