"""A Griffe extension. The reference shows a scenario key's default, and not the check around it."""

from typing import Any

import griffe


class PlainDefaults(griffe.Extension):
    def on_attribute_instance(self, *, attr: griffe.Attribute, **_: Any) -> None:
        call = attr.value
        if isinstance(call, griffe.ExprCall) and str(call.function) == "setting":
            attr.value = call.arguments[1] if len(call.arguments) > 1 else None
