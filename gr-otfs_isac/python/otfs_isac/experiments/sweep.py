"""What a sweep is: axes of changes to a scenario, and the points where they cross."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from ..errors import InputError
from ..plugins.loading import Packed, Plugin, require_use
from ..scenario import Scenario
from ..scenario.settings import MAX_SEED
from ..scenario.table import SettingError, choice
from ..scene.fading import check_fits

PLACEMENT = "placement"
"""The one key of a sweep that is not a scenario's."""

_PLUGINS = "plugins"
_METHOD = "method"  # the axis on which plug-ins meet the built-in methods

PLACEMENTS = ("given", "random", "orthogonal", "optimized", "monostatic")
MAX_TRIALS = 200_000
MAX_BURSTS = 100_000
_MAX_PANELS = 12


@dataclass(frozen=True)
class Axis:
    """One thing that a sweep varies."""

    name: str
    options: Sequence[tuple[Any, Mapping[str, Any]]]  # each a label and its changes
    caption: str = ""
    # By an option's label. They are no changes, so that no value of --vary can name code.
    plugins: Mapping[str, Mapping[str, Plugin]] = field(default_factory=dict)

    @classmethod
    def of_key(cls, key: str, values: Sequence[Any], caption: str = "") -> "Axis":
        return cls(key, [(value, {key: value}) for value in values], caption or key)


@dataclass(frozen=True)
class Point:
    """One option of each axis, and the scenario that they make."""

    labels: tuple[Any, ...]
    scenario: Scenario
    placement: str
    plugins: Mapping[str, Packed | None] = field(default_factory=dict)
    refusal: InputError | None = None  # of a plug-in that would not run here, so no trial does

    def trial(self, index: int) -> dict[str, Any]:
        """All that a worker needs. Every point has the same seeds, so they compare closely."""
        if self.refusal:
            raise self.refusal
        settings = self.scenario.to_dict()
        settings["scene"]["seed"] = (self.scenario.scene.seed + index) % (MAX_SEED + 1)
        plugins = {_PLUGINS: self.plugins} if self.plugins else {}
        return {"scenario": settings, PLACEMENT: self.placement, **plugins}


@dataclass(frozen=True)
class Sweep:
    """A plot runs along the first axis, has a line for the second and a panel for the others."""

    name: str
    title: str
    scenario: Scenario
    axes: Sequence[Axis]
    trials: int
    plotted: Sequence[str] = ()

    def __post_init__(self) -> None:
        sizes = [len(axis.options) for axis in self.axes]
        if not 1 <= math.prod(sizes) * self.trials <= MAX_TRIALS:
            raise InputError(
                f"{math.prod(sizes)} points of {self.trials} trials: "
                f"must be 1 to {MAX_TRIALS} in all"
            )
        if math.prod(sizes[2:]) > _MAX_PANELS:
            raise InputError(
                f"the keys after the second make {math.prod(sizes[2:])} panels; "
                f"the limit is {_MAX_PANELS}"
            )

    def with_plugins(self, plugins: Mapping[str, Plugin]) -> "Sweep":
        """Adds one more method, which is the last one but for these plug-ins."""
        axes = list(self.axes)
        if _METHOD not in (axis.name for axis in axes):
            axes.insert(1, Axis(_METHOD, [("built-in", {})], "Method"))
        at = [axis.name for axis in axes].index(_METHOD)
        options = axes[at].options
        label = " + ".join(one.name.rpartition(":")[2] for one in plugins.values())
        label += " (own)" * (label in dict(options))
        added = [*options, (label, options[-1][1])]
        axes[at] = replace(axes[at], options=added, plugins={label: plugins})
        return replace(self, axes=axes)

    def points(self) -> Iterator[Point]:
        for chosen in itertools.product(*(axis.options for axis in self.axes)):
            # Where two axes set the same key, the earlier one holds.
            changes = {
                key: value for _, option in reversed(chosen) for key, value in option.items()
            }
            wanted = changes.pop(PLACEMENT, "given")
            try:
                placement = choice(*PLACEMENTS)(wanted)
            except SettingError as error:
                raise error.within(PLACEMENT, wanted) from None
            scenario = self.scenario.changed(changes)
            if scenario.link is not None:
                check_fits(scenario.link, scenario.waveform, "link")
            if scenario.scene.bursts > MAX_BURSTS:
                raise InputError(
                    f"scene.bursts = {scenario.scene.bursts}: a trial has {MAX_BURSTS} at most"
                )
            labels, plugins = tuple(label for label, _ in chosen), dict[str, Plugin]()
            for axis, label in zip(self.axes, labels, strict=True):
                plugins |= axis.plugins.get(str(label), {})
            packed = {role: one.packed for role, one in plugins.items()}
            yield Point(labels, scenario, placement, packed, _refusal(plugins, scenario, placement))


def _refusal(
    plugins: Mapping[str, Plugin], scenario: Scenario, placement: str
) -> InputError | None:
    """Why one of the plug-ins would never be called at a point."""
    for role, plugin in plugins.items():
        if placement == "monostatic" and role != "estimator":
            return plugin.error("the monostatic baseline takes only an estimator")
    try:
        require_use(plugins, scenario)
    except InputError as error:
        return error
    return None


def plugins_of(trial: Mapping[str, Any]) -> dict[str, Plugin]:
    """Those of what `Point.trial` gives, by role."""
    return {role: Plugin(role, packed) for role, packed in trial.get(_PLUGINS, {}).items()}
