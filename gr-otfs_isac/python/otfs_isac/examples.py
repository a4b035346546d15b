"""The scenarios and flowgraphs that come with the module."""

from pathlib import Path

from .errors import InputError
from .scenario.table import suggestion

PACKAGE_FOLDER = Path(__file__).absolute().parent


def shipped_files() -> dict[str, Path]:
    """Each scenario and flowgraph that is installed, by its file name."""
    folders = (PACKAGE_FOLDER / name for name in ("scenarios", "flowgraphs"))
    files = (file for folder in folders for file in sorted(folder.iterdir()))
    return {file.name: file for file in files if file.suffix in (".toml", ".grc", ".py")}


def example(name: str) -> Path:
    """The shipped file of this name, such as "paper.toml"."""
    files = shipped_files()
    if name not in files:
        raise InputError(f"{name}: there is no such example; {suggestion(name, files)}")
    return files[name]
