"""Frozen dataclasses that check their own fields, and convert to and from TOML tables."""

import difflib
import math
import numbers
import re
import reprlib
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import MISSING, dataclass, field, fields
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ..errors import InputError

Check = Callable[[Any], Any]
"""Returns a value in its canonical type, or raises SettingError."""

AnyTable = TypeVar("AnyTable", bound="Table")


class SettingError(InputError):
    """A bad value or key. The key grows as the error passes up through the tables."""

    def __init__(self, problem: str, key: str = "", value: Any = MISSING) -> None:
        self.problem, self.key, self.value = problem, key, value
        super().__init__(f"{key}{'' if value is MISSING else ' = ' + _shown(value)}: {problem}")

    def within(self, outer: str, value: Any = MISSING) -> "SettingError":
        if not self.key:
            return SettingError(self.problem, outer, value)
        joint = "" if self.key.startswith("[") else "."
        return SettingError(self.problem, f"{outer}{joint}{self.key}", self.value)


def _shown(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    shortener = reprlib.Repr()
    shortener.maxstring = 80
    return shortener.repr(list(value) if isinstance(value, tuple) else value)


def suggestion(word: str, known: Iterable[str]) -> str:
    """The nearest of the known words as a question, or all of them."""
    known = list(known)
    close = [one for one in known if one.startswith(f"{word.lower()}_")]
    close += difflib.get_close_matches(word.lower(), known, n=1)
    return f"did you mean {close[0]}?" if close else f"use one of {', '.join(known)}"


def setting(check: Check, default: Any = MISSING) -> Any:
    """A field of a Table, with the check that its values pass. Without a default it is required."""
    return field(default=default, metadata={"check": check})


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def number(low: float, high: float) -> Check:
    """Accepts a real number within these limits, which NaN never is."""

    def check(value: Any) -> float:
        if not (_is_number(value) and low <= value <= high):
            raise SettingError(f"must be a number from {low:g} to {high:g}")
        return float(value)

    return check


def whole(low: int, high: int) -> Check:
    """Accepts a whole number within these limits, also if written as 4.0."""

    def check(value: Any) -> int:
        if not (_is_number(value) and low <= value <= high and value == math.floor(value)):
            raise SettingError(f"must be a whole number from {low} to {high}")
        return int(value)

    return check


def choice(*options: str | int) -> Check:
    """Accepts one of the options, in any letter case."""

    def check(value: Any) -> str | int:
        wanted = value.strip().lower() if isinstance(value, str) else value
        if (isinstance(value, str) or _is_number(value)) and wanted in options:
            return options[options.index(wanted)]
        raise SettingError(f"must be {' or '.join(map(repr, options))}")

    return check


def flag(value: Any) -> bool:
    """Accepts true or false, also as text."""
    word = str(value).strip().lower() if isinstance(value, bool | str) else ""
    if word not in ("true", "false"):
        raise SettingError("must be true or false")
    return word == "true"


def label(value: Any) -> str:
    """A name that is safe as a file name, a spreadsheet cell and a plot label."""
    name = unicodedata.normalize("NFC", value.strip()) if isinstance(value, str) else ""
    if not re.fullmatch(r"[^\W_][\w .-]{0,47}", name):
        raise SettingError(
            "must be up to 48 letters, digits, spaces, dots, dashes or underscores, "
            "beginning with a letter or digit"
        )
    return name


def text(value: Any) -> str:
    """Accepts one line of printable text."""
    if not (isinstance(value, str) and len(value) <= 1000 and value.isprintable()):
        raise SettingError("must be one line of text in quotes, up to 1000 characters")
    return value.strip()


def file_path(value: Any) -> Path:
    """Accepts the name of a file, whether or not it exists."""
    if not isinstance(value, str | Path) or not str(value) or "\0" in str(value):
        raise SettingError("must be the name of a file")
    return Path(value)


def optional(check: Check) -> Check:
    """Also accepts None."""
    return lambda value: None if value is None else check(value)


def _items(value: Any, low: int, high: int) -> Sequence[Any]:
    value = value.tolist() if isinstance(value, np.ndarray) else value
    if not (isinstance(value, list | tuple) and low <= len(value) <= high):
        raise SettingError(f"must be a list of {low if low == high else f'{low} to {high}'} items")
    return value


def list_of(check: Check, low: int, high: int | None = None) -> Check:
    """Accepts `low` items, or from `low` to `high`, that each pass the check. Gives a tuple."""

    def check_all(value: Any) -> tuple[Any, ...]:
        checked = []
        for index, item in enumerate(_items(value, low, low if high is None else high)):
            try:
                checked.append(check(item))
            except SettingError as error:
                raise error.within(f"[{index}]", item) from None
        return tuple(checked)

    return check_all


def with_plain_keys(values: Mapping[Any, Any]) -> dict[str, Any]:
    """A table whose keys are in lower case, however they were typed."""
    plain: dict[str, Any] = {}
    for key, value in values.items():
        if (lowered := str(key).strip().lower()) in plain:
            raise SettingError("is there twice, in different letter case", lowered)
        plain[lowered] = value
    return plain


def _plain(value: Any) -> Any:
    if isinstance(value, Table):
        return value.to_dict()
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    return str(value) if isinstance(value, Path) else value


@dataclass(frozen=True)
class Table:
    """The base of every table. Making one runs each `setting`'s check, then `_check_together`."""

    def __post_init__(self) -> None:
        for one in fields(self):
            value = getattr(self, one.name)
            try:
                object.__setattr__(self, one.name, one.metadata["check"](value))
            except SettingError as error:
                raise error.within(one.name, value) from None
        self._check_together()

    def _check_together(self) -> None:
        """Checks what concerns several fields."""

    def _require(self, holds: bool, key: str, problem: str) -> None:
        if not holds:
            raise SettingError(problem, key, getattr(self, key))

    @classmethod
    def _coerce(cls: type[AnyTable], value: Any) -> AnyTable:
        if isinstance(value, cls):
            return value
        if not isinstance(value, Mapping):
            raise SettingError("must be a table")
        known = {one.name: one for one in fields(cls)}
        value = with_plain_keys(value)
        for key in value:
            if key not in known:
                raise SettingError(f"unknown key; {cls._hint(key)}", key)
        for key, one in known.items():
            if one.default is MISSING and key not in value:
                raise SettingError("is missing", key)
        return cls(**value)

    @classmethod
    def _hint(cls, key: str) -> str:
        return suggestion(key, (one.name for one in fields(cls)))

    def to_dict(self) -> dict[str, Any]:
        """The table as TOML holds it. Keys without a value are left out."""
        values = ((one.name, getattr(self, one.name)) for one in fields(self))
        return {key: _plain(value) for key, value in values if value is not None}


def table(kind: type[Table]) -> Check:
    """Accepts a table of this kind, or a dictionary of its keys."""
    return kind._coerce
