"""Finds the one fault that would make the nodes' echoes meet: the change with the best closure.

It tries swapping two nodes, other units of length, and for each suspect node a delay and a move.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..scenario import SPEED_OF_LIGHT_MPS
from ..scene.geometry import Floats
from .closure import Layouts, Site
from .window import Finding, Window

# A cause must bring the closure to so much, and to so many times what it was: more for each number
# that it fits. At sound emulated and ray-traced sites, no fitted cause passed these.
_MIN_CLOSURE = 0.22
_MIN_RATIOS = (1.35, 1.7, 1.7)
# It must also raise the closure, with and without chance, by this much: more with few echoes.
_MIN_RISE, _MIN_RISE_OF_ONE_ECHO = 0.1, 1.2
_AS_GOOD = 0.85  # of the best cause's gain, for another to be named too
_MAX_NAMED = 2  # of each kind
_UNITS_M = {"feet": 0.3048, "yards": 0.9144, "decimetres": 0.1, "centimetres": 0.01}
# These bound the search to a few seconds.
_SEARCHED_TRIPLES = 2500
_MAX_SUSPECTS = 3
_MAX_SWAPPED = 6
_MAX_CLIMBS = 14


@dataclass(frozen=True)
class _Cause:
    name: str
    nodes: tuple[int, ...]
    text: str
    layout: Layouts
    unknowns: int = 0


def _search(
    site: Site, node: int, changed: Callable[[Floats], Layouts], axes: int, reach_m: float
) -> Floats:
    """The change [axis] within `reach_m` that gives the best closure, on ever finer grids."""
    triangles = [one for one in site.triangles if node in one][:2]

    def rated(centre_m: Floats, step_m: float, steps: int) -> tuple[Floats, Floats]:
        line = step_m * np.arange(-steps, steps + 1)
        tried_m = centre_m + np.array(list(itertools.product(line, repeat=axes)))
        return tried_m, np.sum(
            [site.closure(changed(tried_m), one, step_m / 3) for one in triangles], axis=0
        )

    def refined(centre_m: Floats, step_m: float) -> tuple[float, Floats]:
        """A pattern search: the step halves whenever no neighbour is better."""
        for _ in range(_MAX_CLIMBS):
            tried_m, closures = rated(centre_m, step_m, 1)
            if closures.max() > closures[len(closures) // 2]:
                centre_m = tried_m[closures.argmax()]
            elif (step_m := step_m / 2) < site.spread_m / 2:
                break
        return rated(centre_m, 0, 0)[1][0], centre_m

    steps = 40 if axes == 1 else 5
    tried_m, closures = rated(np.zeros(axes), reach_m / steps, steps)
    found = [refined(one, reach_m / steps / 2) for one in tried_m[np.argsort(closures)[-2:]]]
    found.append(refined(np.zeros(axes), 8 * site.spread_m))  # small errors are the commonest
    return max(found, key=lambda one: one[0])[1]


def _causes_at(site: Site, node: int) -> Iterator[_Cause]:
    stated, name = site.stated, site.window.names[node]
    only = np.arange(len(site.window.names)) == node

    def delayed(late_m: Floats) -> Layouts:
        return Layouts(stated.nodes_m.repeat(len(late_m), axis=0), late_m * only)

    def moved(by_m: Floats) -> Layouts:
        nodes_m = stated.nodes_m + np.pad(by_m, [(0, 0), (0, 1)])[:, None] * only[:, None]
        return Layouts(nodes_m, stated.late_m.repeat(len(by_m), axis=0))

    late_m = _search(site, node, delayed, 1, site.size_m)
    remedy = (
        "its direct path may be blocked, so that it synchronizes on a reflection"
        if site.window.scenario.receiver.sync == "direct_path"
        else "run `otfs-isac calibrate`, or correct its time_offset_s"
    )
    yield _Cause(
        "uncalibrated delay",
        (node,),
        f"the delays of {name} are {abs(late_m[0]) / SPEED_OF_LIGHT_MPS * 1e9:.3g} ns "
        f"({abs(late_m[0]):.3g} m) too {'long' if late_m[0] > 0 else 'short'}: {remedy}",
        delayed(late_m[None]),
        unknowns=1,
    )
    by_m = _search(site, node, moved, 2, site.size_m / 3)
    x_m, y_m = stated.nodes_m[0, node, :2] + by_m
    yield _Cause(
        "misplaced node",
        (node,),
        f"{name} stands near ({x_m:.1f}, {y_m:.1f}), {np.hypot(*by_m):.2g} m from its "
        "position_m: survey it, or state position_std_m",
        moved(by_m[None]),
        unknowns=2,
    )


def _plain_causes(site: Site, suspects: Sequence[int]) -> Iterator[_Cause]:
    """Those that have no number to fit."""
    stated, names = site.stated, site.window.names
    for pair in itertools.combinations(suspects, 2):
        yield _Cause(
            "swapped nodes",
            pair,
            f"{names[pair[0]]} and {names[pair[1]]} have each other's samples: exchange their "
            "files, devices or positions",
            Layouts(stated.nodes_m, stated.late_m, swapped=pair),
        )
    for unit, unit_m in _UNITS_M.items():
        yield _Cause(
            "wrong units",
            tuple(range(len(names))),
            f"position_m and area_m are in {unit}: state them in metres",
            Layouts(stated.nodes_m * unit_m, stated.late_m, unit_m=unit_m),
        )


def check(window: Window) -> Iterator[Finding]:
    """Names the causes that fit, if any does. Three nodes often cannot tell them apart."""
    site = Site(window)
    before, members = site.closures(site.stated), site.members
    sampled = Site(window, _SEARCHED_TRIPLES)  # the other bursts then test what is fitted
    sampled.triangles = site.triangles
    receivers = [node for node in range(1, len(members)) if members[node].any()]
    if not receivers:
        return
    suspects = [0, *sorted(receivers, key=lambda node: before[1, members[node]].mean())]
    causes = list(_plain_causes(site, sorted(suspects[:_MAX_SWAPPED])))
    causes += [one for node in suspects[: 1 + _MAX_SUSPECTS] for one in _causes_at(sampled, node)]
    gains = []
    for cause in causes:
        after, touched = site.closures(cause.layout), members[list(cause.nodes)].any(axis=0)
        old, new = before[:, touched].mean(axis=1), after[:, touched].mean(axis=1)
        needed = max(_MIN_CLOSURE, _MIN_RATIOS[cause.unknowns] * old[1])
        rise = max(_MIN_RISE, _MIN_RISE_OF_ONE_ECHO / np.sqrt(site.echoes[touched].mean()))
        if new[1] > needed and min(new - old) > rise:
            gains.append(((after - before)[1].sum(), cause))
    if not gains:
        return
    gains.sort(key=lambda one: -one[0])
    good = [cause for gain, cause in gains if gain >= _AS_GOOD * gains[0][0]]
    plain, delays, moves = (
        [cause for cause in good if cause.unknowns == unknowns][:_MAX_NAMED]
        for unknowns in range(3)
    )
    named = plain or delays + moves  # the simplest first
    yield Finding(
        named[0].name,
        tuple(dict.fromkeys(window.names[node] for cause in named for node in cause.nodes)),
        "the nodes' echoes do not fit together, so tracks may be missing or wrong. Most likely "
        + ". Or else ".join(cause.text for cause in named),
    )
