"""Reads the code blocks of the manual's pages. CONTRIBUTING.md lists the marks before them."""

import re
import textwrap
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]

_MARKS = ("not run", "file", "output", "picture")
_BLOCK = re.compile(
    r"^ *(?:<!-- (?P<mark>[^:\n]+?)(?:: (?P<detail>[^\n]+))? -->\n\s*?)?"
    r"(?:^ *```(?P<language>\w*)\n(?P<text>.*?)^ *```$|^<img src=\"(?P<picture>[^\"]+)\")",
    re.MULTILINE | re.DOTALL,
)
_NUMBER = re.compile(r"(?<![\w.])-?\d+(?:\.\d+)?(?:e[-+]?\d+)?")
_ELAPSED = re.compile(r", in [\d.]+ s$", re.MULTILINE)


class PageError(Exception):
    """What a page shows is not what happens."""


@dataclass(frozen=True)
class Block:
    """A fenced block, or a picture, whose text is then its file's name."""

    line: int
    mark: str
    detail: str
    language: str
    text: str
    span: tuple[int, int]  # of the text in the page


def blocks_of(page_text):
    for found in _BLOCK.finditer(page_text):
        line, mark = page_text.count("\n", 0, found.start()) + 1, found["mark"] or ""
        if mark and mark not in _MARKS:
            raise PageError(f"line {line}: {mark!r} is none of {', '.join(_MARKS)}")
        if mark and mark != "output" and not found["detail"]:
            raise PageError(f"line {line}: {mark!r} needs a colon, then its reason or file")
        part = "picture" if found["picture"] else "text"
        language = "picture" if found["picture"] else found["language"]
        text = textwrap.dedent(found[part])
        yield Block(line, mark, found["detail"] or "", language, text, found.span(part))


def without_elapsed_time(printed):
    """It depends on the computer, so no page shows it."""
    return _ELAPSED.sub("", printed)


def _is_near(shown, printed):
    """Wide enough for another processor or a better method, but not for a broken one."""
    are_counts = shown.isdigit() and printed.isdigit()
    shown, printed = float(shown), float(printed)
    return abs(shown - printed) <= max(abs(shown) / 3, abs(printed) / 3, 3 * are_counts)


def _agrees(shown, printed, numbers_vary):
    lines = [without_elapsed_time(line) for line in (shown, printed)]
    words = [[word.rstrip("s,;:") for word in _NUMBER.sub("#", one).split()] for one in lines]
    if words[0] != words[1]:
        return False
    return numbers_vary or all(map(_is_near, *map(_NUMBER.findall, lines)))


def compare_output(shown, printed, numbers_vary=False):
    """Each line that is shown must have been printed, in that order."""
    left = iter(printed.splitlines())
    for line in shown.splitlines():
        if not any(_agrees(line, one, numbers_vary) for one in left):
            raise PageError(f"the page shows\n{line}\nbut the commands printed\n{printed}")
