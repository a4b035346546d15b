"""The nested tables of a TOML text, before they are checked."""

import sys
from collections.abc import Mapping
from typing import Any

from ..errors import InputError
from .table import SettingError, Table, with_plain_keys

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

_OTHER_POSITION = {"position_m": "position_deg", "position_deg": "position_m"}


def parse_toml(text: str, source: str) -> dict[str, Any]:
    """The tables of a TOML text. An error names `source`."""
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source}: not valid TOML: {error}") from None


def with_value(values: Any, steps: list[str], value: Any, key: str) -> Any:
    """A copy of nested tables and lists with one value replaced."""
    if not steps:
        return value
    step, *rest = steps
    values = values.to_dict() if isinstance(values, Table) else values
    if isinstance(values, Mapping):
        values, step = with_plain_keys(values), step.lower()
        values.pop(_OTHER_POSITION.get(step, ""), None)  # either form replaces the other
        return {**values, step: with_value(values.get(step, {}), rest, value, key)}
    if isinstance(values, list | tuple) and step == "*":
        return [with_value(item, rest, value, key) for item in values]
    if isinstance(values, list | tuple) and step.isdecimal() and int(step) < len(values):
        items = list(values)
        items[int(step)] = with_value(items[int(step)], rest, value, key)
        return items
    raise SettingError(f"there is no {step!r} to set there", key)
