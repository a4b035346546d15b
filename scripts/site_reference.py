"""Griffe extensions, which prepare the source for the site's Python reference."""

import re
from typing import Any

import griffe

_SHARED_ENTRY = re.compile(r"^ {4}(\w+(?:, \w+)+):(.*(?:\n {8}.*)*)", re.MULTILINE)


class PlainDefaults(griffe.Extension):
    """Shows a scenario key's default, and not the check around it."""

    def on_attribute_instance(self, *, attr: griffe.Attribute, **_: Any) -> None:
        call = attr.value
        if isinstance(call, griffe.ExprCall) and str(call.function) == "setting":
            attr.value = call.arguments[1] if len(call.arguments) > 1 else None


class SharedEntries(griffe.Extension):
    """Repeats a docstring's entry such as `estimator, equalizer: ...` for each of its names."""

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring:
            obj.docstring.value = _SHARED_ENTRY.sub(
                lambda entry: "\n".join(f"    {name}:{entry[2]}" for name in entry[1].split(", ")),
                obj.docstring.value,
            )
