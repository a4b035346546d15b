"""Writes that either happen whole or leave the file as it was, even on a full disk."""

import io
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any


def append_whole(path: Path, content: bytes | memoryview) -> None:
    """Cuts off again what was written if the rest fails."""
    with io.FileIO(path, "a") as file:
        size, rest = file.tell(), memoryview(content).cast("B")
        try:
            while rest:
                rest = rest[file.write(rest) :]
        except OSError as error:
            file.truncate(size)
            raise OSError(error.errno, error.strerror, str(path)) from None


def replace_whole(path: Path, content: bytes | Iterable[bytes]) -> None:
    """Writes a hidden draft, at once or part by part, and renames it."""
    draft = path.with_name(f".{path.name}.draft")
    try:
        with draft.open("wb") as file:
            file.writelines([content] if isinstance(content, bytes) else content)
        os.replace(draft, path)
    except OSError as error:
        draft.unlink(missing_ok=True)
        raise OSError(error.errno, error.strerror, str(path)) from None


def save_figure(figure: Any, path: Path) -> None:
    """Saves a Matplotlib figure as PNG."""
    picture = io.BytesIO()
    figure.savefig(picture, format="png")
    replace_whole(path, picture.getvalue())
