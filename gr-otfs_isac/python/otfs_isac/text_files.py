"""The one place where users' text files are decoded."""

import codecs
from pathlib import Path

from .errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, max_megabytes: int) -> str:
    """The file's text with plain line ends, in UTF-8 or what its byte-order mark says."""
    max_bytes = max_megabytes << 20
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: is not a file")
        if path.stat().st_size > max_bytes:
            raise InputError(f"{path}: is larger than the limit of {max_megabytes} MB")
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    return decode_text(content, str(path))


def decode_text(content: bytes, path: str) -> str:
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8-sig")
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}: line {line} is not UTF-8 text; save the file as UTF-8") from None
    if "\0" in text.rstrip("\0"):
        raise InputError(f"{path}: is not UTF-8 text; save the file as UTF-8")
    return text.rstrip("\0\x1a").replace("\r\n", "\n").replace("\r", "\n")
