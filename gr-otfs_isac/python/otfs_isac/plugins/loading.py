"""A user's class: loading it from a file, and naming it in whatever goes wrong with it.

This is the only place that runs a file. Nothing that is read from a scenario, a recording or a
journal may be passed to it.
"""

import hashlib
import reprlib
import sys
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..scenario import Scenario
from ..scenario.site import gives_positions
from ..scenario.table import suggestion
from ..text_files import read_text

METHODS = {
    "estimator": "estimate",
    "equalizer": "equalize",
    "motion_model": "predict",
    "tracker": "update",
}
"""Each role's method."""

Given = Callable[..., Any] | str | None
"""A class or another maker of a plug-in, or "FILE.py:CLASS". None or "" leaves the built-in."""

Packed = dict[str, str]
"""A plug-in with the text of its file, for a computer that lacks the file."""

_PACKAGE_FOLDER = str(Path(__file__).parents[1])


@cache
def _run_file(path: str, source: str) -> tuple[ModuleType, str]:
    """The file as a module, and a hash of those that it imported from its own folder."""
    folder, before = Path(path).parent, set(sys.modules)
    if str(folder) not in sys.path:
        sys.path.append(str(folder))  # last, so that it hides no library
    module = ModuleType(f"otfs_isac_plugin_{hashlib.sha256((path + source).encode()).hexdigest()}")
    module.__file__ = path
    sys.modules[module.__name__] = module  # dataclasses look their module up
    exec(compile(source, path, "exec"), vars(module))
    digest = hashlib.sha256()
    for name in sorted(sys.modules.keys() - before - {module.__name__}):
        file = Path(getattr(sys.modules[name], "__file__", None) or "")
        if file.is_relative_to(folder) and file.is_file():
            digest.update(file.read_bytes())
    return module, digest.hexdigest()


def _place_of(error: BaseException, file: str | None) -> str:
    """The innermost line of the user's own code that the error passed."""
    passed = traceback.extract_tb(error.__traceback__)
    frames = [one for one in passed if not one.filename.startswith(_PACKAGE_FOLDER + "/plugins")]
    own = [one for one in frames if one.filename == (file or frames[0].filename)]
    return f" ({own[-1].filename}, line {own[-1].lineno})" if own else ""


class Plugin:
    """A user's class in one role. Calling it makes an instance."""

    def __init__(self, role: str, given: Callable[..., Any] | str | Packed) -> None:
        self.role, self.packed = role, None
        if isinstance(given, str):
            given = self._read(given)
        if isinstance(given, dict):
            self.name, self.packed = given["name"], given
            self._make = self._load(given)
        else:
            inner = getattr(given, "func", given)  # of a functools.partial
            self.name, self._make = getattr(inner, "__name__", type(inner).__name__), given
        if not callable(self._make):
            raise self.error("must be a class, not an instance or a value")
        if isinstance(self._make, type):
            self._require_method(self._make)

    @classmethod
    def of(cls, role: str, given: Given) -> "Plugin | None":
        if given is None or given == "":
            return None
        return given if isinstance(given, Plugin) else cls(role, given)

    def _read(self, name: str) -> Packed:
        file, _, member = name.rpartition(":")
        if not (file.endswith(".py") and member.isidentifier()):
            raise InputError(f"{self.role} = {name!r}: must be FILE.py:CLASS")
        path = Path(file).absolute()
        source = read_text(path, max_megabytes=4)
        return {"name": f"{path.name}:{member}", "path": str(path), "source": source}

    def _load(self, packed: Packed) -> Any:
        with self.blamed("loading it"):
            module, packed["imports"] = _run_file(packed["path"], packed["source"])
        member = self.name.rpartition(":")[2]
        if not hasattr(module, member):
            names = [name for name, value in vars(module).items() if isinstance(value, type)]
            raise self.error(f"the file has no {member}; {suggestion(member, names or ['none'])}")
        return getattr(module, member)

    def _require_method(self, owner: object) -> None:
        if not callable(getattr(owner, METHODS[self.role], None)):
            raise self.error(f"has no method {METHODS[self.role]}()")

    def __call__(self, *arguments: Any) -> Any:
        with self.blamed("making it"):
            instance = self._make(*arguments)
        self._require_method(instance)
        return instance

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.role.replace('_', ' ')} {self.name}: {problem}")

    @contextmanager
    def blamed(self, doing: str) -> Iterator[None]:
        """Turns what the user's code raises into an error that says whose it is, and where."""
        try:
            yield
        except (Exception, SystemExit) as error:
            place = _place_of(error, self.packed["path"] if self.packed else None)
            raise self.error(f"{doing} raised {type(error).__name__}: {error}{place}") from error

    def parts(self, doing: str, result: Any, *names: str) -> Any:
        """A result that must be a tuple of these."""
        if not (isinstance(result, tuple | list) and len(result) == len(names)):
            raise self.error(f"{doing} gave {described(result)}, not ({', '.join(names)})")
        return result

    def numbers(
        self, doing: str, name: str, value: Any, *shapes: tuple[int, ...], kind: type = float
    ) -> NDArray[Any]:
        """A copy of finite numbers, in the first of `shapes`. They may come in any of them."""
        try:
            values: NDArray[Any] = np.asarray(value).astype(kind, casting="same_kind")
        except (TypeError, ValueError, RuntimeError):
            wanted = "real numbers" if kind is float else "numbers"
            raise self.error(f"{doing} gave {name} = {reprlib.repr(value)}, not {wanted}") from None
        if not values.size and 0 in shapes[0]:
            return values.reshape(shapes[0])
        if values.shape not in shapes:
            allowed = " or ".join(map(str, shapes))
            raise self.error(f"{doing} gave {name} of the shape {values.shape}, not {allowed}")
        if not np.isfinite(values).all():
            raise self.error(f"{doing} gave {name} with NaN or infinity")
        return np.array(np.broadcast_to(values, shapes[0]))


def described(value: object) -> str:
    return "None" if value is None else f"a {type(value).__name__}"


def without_truth(scenario: Scenario) -> Scenario:
    return scenario.changed({"scene": {}})


def loaded(**given: Given) -> dict[str, Plugin]:
    """The plug-ins that are given, by role."""
    return {role: one for role, value in given.items() if (one := Plugin.of(role, value))}


def require_use(plugins: Mapping[str, Plugin], scenario: Scenario) -> None:
    """Refuses a plug-in that would never be called: the built-in's results would pass for its."""
    for role, plugin in plugins.items():
        if scenario.link is not None:
            if role == "estimator" and scenario.link.channel == "known":
                raise plugin.error(
                    "a known channel is not estimated; set link.channel = 'estimated'"
                )
            if role in ("motion_model", "tracker"):
                raise plugin.error("a scenario with a [link] table has no tracks")
            continue
        if role == "equalizer" and scenario.mode != "passive":
            raise plugin.error("only passive receivers equalize; set mode = 'passive'")
        if role in ("motion_model", "tracker") and not gives_positions(scenario):
            raise plugin.error("tracks of positions need three nodes, or an array")
        if role == "motion_model" and "tracker" in plugins:
            raise plugin.error("is for the built-in tracker, so it cannot go with another")
