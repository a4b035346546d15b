"""Proposes places for the nodes: at random, as the paper does, or by minimizing the bound."""

import itertools
import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..scenario import Scenario
from ..scene.bearings import apertures
from ..scene.geometry import Floats, lone_echo_variances, node_positions, raised_nodes, roundness
from ..scene.traffic import vehicle_count
from .arrays import MIN_ROUNDNESS, mirror_gaps_m, mirror_lines
from .bounds import EchoLevel, covered_points, dilution
from .site import Site, cross

_RIGHT_ANGLE_COSINE = math.sin(math.radians(10))  # listed places seldom make an exact one
# The search's effort, chosen so that a plan takes seconds. None of these enters the bound itself.
_MAX_TRIED_PLACES = 120
_COARSE_POINTS = 144
_RANDOM_STARTS = 4
_MAX_SWEEPS = 8

Cost = Callable[[Floats], Floats]


def place(scenario: Scenario, placement: str | None = None) -> Floats:
    """Proposes positions [node, (x, y)] in metres, the anchor first. Nodes keep their heights.

    Args:
        scenario: Its [plan] table states the site, the number of receivers and the objective.
        placement: "optimized", "orthogonal" or "random", instead of the table's.
    """
    if placement is not None:
        scenario = scenario.changed({"plan.placement": placement})
    site, plan = Site(scenario), scenario.plan
    count = len(scenario.nodes) if plan.receivers is None else 1 + plan.receivers
    if site.is_list and len(site.places_m) < count:
        raise InputError(
            f"plan.sites_m: has {len(site.places_m)} different places for {count} nodes"
        )
    if site.is_list and len(site.places_m) == 1:
        raise InputError("plan.sites_m: all of them are the same place")
    if site.is_list and count >= 3 and roundness(site.places_m) < 1e-9 and not plan.fixed_anchor:
        raise InputError("plan.sites_m: all of them are collinear")
    random = np.random.default_rng([scenario.scene.seed, 6])
    if plan.placement == "random":
        return _random(scenario, site, count, random)
    orthogonal_m = _orthogonal(scenario, site, count)
    if plan.placement == "orthogonal":
        return orthogonal_m
    known = [orthogonal_m]
    given_m = node_positions(scenario)
    if len(given_m) == count and site.contains(given_m[int(plan.fixed_anchor) :]).all():
        known.insert(int(count >= 3), given_m)  # the first wins a tie
    starts = [
        *known,
        *(
            _random(scenario, site, count, random)
            for _ in range(_RANDOM_STARTS if count <= 8 else 0)
        ),
    ]
    # A layout is never refused for a shape that the paper's own has here.
    flattest = min(MIN_ROUNDNESS, float(roundness(orthogonal_m)))
    coarse, fine = (_cost(scenario, count, points, flattest) for points in (_COARSE_POINTS, 900))
    movable = range(int(plan.fixed_anchor), count)
    rivals = np.array([*known, *(_exchanged(start, site, coarse, movable) for start in starts)])
    best_m = rivals[fine(rivals).argmin()]
    return best_m if site.is_list else _nudged(best_m, site, fine, movable)


def with_nodes_at(scenario: Scenario, positions_m: ArrayLike) -> Scenario:
    """The scenario with its nodes elsewhere, and the scene's levels from the link budget if any.

    Args:
        scenario: Its nodes keep their names and settings. Further ones are like its last.
        positions_m: [node, (x, y)], which keeps each node's height, or [node, (x, y, height)].
    """
    positions = np.asarray(positions_m, float).tolist()
    for position, index in zip(positions, _models(scenario, len(positions)), strict=True):
        position += scenario.nodes[index].position_m[len(position) :]
    nodes = [node.to_dict() for node in scenario.nodes[: len(positions)]]
    taken = {node.name.casefold() for node in scenario.nodes}
    names = (name for number in itertools.count(1) if (name := f"rx{number}") not in taken)
    last = {key: nodes[-1].get(key) for key in ("antennas", "antenna_offsets_m")}
    nodes += [{"name": next(names), **last} for _ in positions[len(nodes) :]]
    for node in nodes:
        node.pop("position_deg", None)
    kept = {None, *(node["name"] for node in nodes)}
    changes: dict[str, object] = {
        "nodes": [node | {"position_m": at} for node, at in zip(nodes, positions, strict=True)],
        "scene.impairments": [one for one in scenario.scene.impairments if one.node in kept],
    }
    if scenario.plan.transmit_power_dbm is not None:
        snr_db = 10 * math.log10(EchoLevel.of(scenario).snr * vehicle_count(scenario.scene))
        changes |= {"scene.gains": "radar_equation", "scene.snr_db": snr_db}
    return scenario.changed(changes)


def _models(scenario: Scenario, count: int) -> list[int]:
    """For each of `count` nodes, the scenario's node whose height and antennas it has."""
    return [min(node, len(scenario.nodes) - 1) for node in range(count)]


def _random(scenario: Scenario, site: Site, count: int, random: np.random.Generator) -> Floats:
    places_m = site.random_places(random, count)
    if not scenario.plan.fixed_anchor:
        return places_m
    anchor_m = node_positions(scenario)[:1]
    return np.concatenate([anchor_m, places_m[np.any(places_m != anchor_m, axis=1)]])[:count]


def _orthogonal(scenario: Scenario, site: Site, count: int) -> Floats:
    """The right triangle of largest area. Further receivers join its two ends in turn.

    Fewer than three nodes take its first corners.
    """
    anchors_m = (
        node_positions(scenario)[:1] if scenario.plan.fixed_anchor else _thinned(site.places_m)
    )
    right_angle = _right_angle_of_places if site.is_list else _right_angle_in_polygon
    _, layout_m = max(
        (right_angle(anchor_m, site) for anchor_m in anchors_m), key=lambda one: one[0]
    )
    layout = list(layout_m)
    for index in range(count - 3):
        end_m = layout[1 + index % 2]
        if site.is_list:
            free_m = _unused(site.places_m, np.array(layout))
            end_m = free_m[np.linalg.norm(free_m - end_m, axis=1).argmin()]
        layout.append(end_m)
    return np.array(layout[:count])


def _right_angle_in_polygon(anchor_m: Floats, site: Site) -> tuple[float, Floats]:
    along_edges = site.edge_angles()[:, None] + np.pi / 2 * np.arange(4)
    angles = np.r_[np.radians(np.arange(0, 360, 2)), along_edges.ravel()][:, None] + [0, np.pi / 2]
    directions = np.stack([np.cos(angles), np.sin(angles)], axis=-1)
    reach_m = site.reach_m(anchor_m, directions)
    best = reach_m.prod(axis=1).argmax()
    ends_m = anchor_m + reach_m[best, :, None] * directions[best]
    return round(float(reach_m[best].prod()), 6), np.vstack([anchor_m, ends_m.round(9)])


def _right_angle_of_places(anchor_m: Floats, site: Site) -> tuple[float, Floats]:
    offsets = _unused(_thinned(site.places_m), anchor_m[None]) - anchor_m
    lengths = np.linalg.norm(offsets, axis=1)
    cosines = np.abs(offsets @ offsets.T) / np.outer(lengths, lengths)
    merits = np.where(
        cosines <= _RIGHT_ANGLE_COSINE, np.abs(cross(offsets[:, None], offsets)), -cosines
    )
    pair = np.unravel_index(merits.argmax(), merits.shape)
    return float(merits[pair]), anchor_m + np.vstack([[0, 0], offsets[list(pair)]])


def _thinned(places_m: Floats) -> Floats:
    """A long list's places that lie farthest from one another."""
    if len(places_m) <= _MAX_TRIED_PLACES:
        return places_m
    chosen, gaps = [], np.linalg.norm(places_m - places_m.mean(axis=0), axis=1)
    for _ in range(_MAX_TRIED_PLACES):
        chosen.append(gaps.argmax())
        gaps = np.minimum(gaps, np.linalg.norm(places_m - places_m[chosen[-1]], axis=1))
    return places_m[chosen]


def _unused(places_m: Floats, layout_m: Floats) -> Floats:
    return places_m[np.abs(places_m[:, None] - layout_m).max(axis=-1).min(axis=1) > 1e-6]


def _cost(scenario: Scenario, count: int, points: int, flattest: float) -> Cost:
    points_m, level = covered_points(scenario, points), EchoLevel.of(scenario)
    models = _models(scenario, count)
    nodes, waveform = [scenario.nodes[node] for node in models], scenario.waveform
    antennas, arrays = (
        np.array([node.antennas for node in nodes], float),
        apertures(nodes, waveform),
    )
    range_variance = lone_echo_variances(waveform, np.array(1.0))[0]
    heights_m = raised_nodes(scenario)[models, 2:]

    def cost(layouts_m: Floats) -> Floats:
        raised_m = np.concatenate([layouts_m, np.zeros_like(layouts_m[..., :1]) + heights_m], -1)
        variance, snr = dilution(raised_m, points_m, level, antennas, arrays)
        if count < 3 and not arrays.any():
            variance = 1 / snr.min(axis=-1)  # of the range, which is all that they measure
        elif count < 3:  # half of the tracks would be at the mirror image, if there is one
            normals = mirror_lines(nodes, waveform, layouts_m)
            gaps_m = mirror_gaps_m(normals, layouts_m, points_m, scenario.area_m)
            variance = variance + gaps_m**2 / (2 * range_variance)
        value = (
            variance.max(axis=-1)
            if scenario.plan.objective == "worst"
            else np.sqrt(variance).mean(axis=-1)
        )
        # The bound is local, and knows nothing of the mirror image that collinear nodes see.
        return np.where(roundness(layouts_m) >= flattest, value, np.inf)

    return cost


def _best_move(layout_m: Floats, node: int, places_m: Floats, cost: Cost) -> Floats:
    tried_m = np.repeat(layout_m[None], 1 + len(places_m), axis=0)
    tried_m[1:, node] = places_m
    costs = cost(tried_m)
    return tried_m[costs.argmin()] if costs.min() < costs[0] * (1 - 1e-6) else layout_m


def _exchanged(layout_m: Floats, site: Site, cost: Cost, movable: range) -> Floats:
    """Moves one node after another to its best place, until none gains."""
    places_m = _thinned(site.places_m)
    for _ in range(_MAX_SWEEPS):
        before_m = layout_m
        for node in movable:
            layout_m = _best_move(
                layout_m, node, _unused(places_m, layout_m) if site.is_list else places_m, cost
            )
        if layout_m is before_m:
            break
    return layout_m


def _nudged(layout_m: Floats, site: Site, cost: Cost, movable: range) -> Floats:
    """The same with ever shorter steps, also along the polygon's edges."""
    angles = np.r_[np.radians(np.arange(0, 180, 45)), site.edge_angles()[:8]]
    steps = np.kron([[1], [-1]], np.stack([np.cos(angles), np.sin(angles)], axis=1))
    for step_m in np.repeat(site.size_m / 2.0 ** np.arange(4, 9), 2):
        for node in movable:
            near_m = layout_m[node] + step_m * steps
            layout_m = _best_move(layout_m, node, near_m[site.contains(near_m)], cost)
    return layout_m
