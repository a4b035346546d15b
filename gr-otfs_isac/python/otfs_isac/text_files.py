"""The one place where users' text files are decoded."""

import codecs
import re
from pathlib import Path

from .errors import InputError, logger

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # .xlsx and .ods; .xls
_NOT_WESTERN = re.compile(r"[^\x00-\x7f]{3,20}")  # western words rarely have three accents in a row


def read_text(path: Path, max_megabytes: int, from_spreadsheet: bool = False) -> str:
    """The file's text, as decode_text() gives it. Raises InputError if it cannot be had."""
    max_bytes = max_megabytes << 20
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: is not a file")
        if path.stat().st_size > max_bytes:
            raise InputError(f"{path}: is larger than the limit of {max_megabytes} MB")
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    return decode_text(content, str(path), from_spreadsheet)


def decode_text(content: bytes, path: str, from_spreadsheet: bool = False) -> str:
    """Text in UTF-8, or in what its byte-order mark says, with plain line ends.

    Args:
        content: The bytes.
        path: For errors.
        from_spreadsheet: Whether other text is taken as Windows-1252, in which Excel saves CSV in
            western countries. Another code page then changes letters in names, but never a number.
    """
    if from_spreadsheet and content.startswith(_WORKBOOK_MARKS):
        raise InputError(f"{path}: is a workbook or an archive, not text; save the sheet as CSV")
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8-sig")
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        if not (from_spreadsheet and encoding == "utf-8-sig"):
            line = content.count(b"\n", 0, error.start) + 1
            problem = f"line {line} is not UTF-8 text; save the file as UTF-8"
            raise InputError(f"{path}: {problem}") from None
        text = content.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
        if garbled := _NOT_WESTERN.search(text):
            logger.warning(
                "%s: is not UTF-8, and Windows-1252 gives %r; save it as CSV UTF-8",
                path,
                garbled[0],
            )
    if "\0" in text.rstrip("\0"):
        raise InputError(f"{path}: is not UTF-8 text; save the file as UTF-8")
    return text.rstrip("\0\x1a").replace("\r\n", "\n").replace("\r", "\n")
