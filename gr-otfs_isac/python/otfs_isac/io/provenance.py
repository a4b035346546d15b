"""What a recorded file says of the node that made it, in the SigMF extension `otfs_isac`.

Samples alone cannot show that two nodes' files were swapped: in a symmetric layout the tracks
are then mirrored, and fit as well as the true ones. docs/otfs_isac.sigmf-ext.md has the fields.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..scenario import Scenario, Waveform, geodesy
from ..scenario.settings import coordinate
from ..scenario.table import SettingError, list_of
from .datasets import Dataset

TRANSMITTER = "tx"
_NODE, _POSITION, _WAVEFORM = "otfs_isac:node", "otfs_isac:position_m", "otfs_isac:waveform"
_SAME_PLACE_M = 0.01  # a position may be rounded to centimetres
_GEOLOCATION = "core:geolocation"
_SAME_FIX_M = 30.0  # another recorder's may be a plain GPS fix among buildings


def global_fields(
    waveform: Waveform,
    node: str,
    position_m: Sequence[float] | None,
    origin_deg: Sequence[float] | None = None,
) -> dict[str, Any]:
    """For SigMF's global object. An empty name or no position is left out."""
    try:
        place_m = [] if position_m is None else [*list_of(coordinate, 2, 3)(position_m)]
    except SettingError as error:
        raise error.within("position_m", position_m) from None
    stated = {_NODE: str(node), _POSITION: place_m, _GEOLOCATION: _point(origin_deg, place_m)}
    return {
        "core:extensions": [{"name": "otfs_isac", "version": "1.0.0", "optional": True}],
        **{key: value for key, value in stated.items() if value},
        _WAVEFORM: waveform.to_dict(),
    }


def _point(origin_deg: Sequence[float] | None, place_m: list[float]) -> dict[str, Any]:
    """GeoJSON: longitude, latitude, and the height above the ellipsoid where that is known."""
    if origin_deg is None:
        return {}
    try:
        origin = geodesy.origin_deg(origin_deg)
        if not place_m:
            raise SettingError("needs position_m too")
    except SettingError as error:
        raise error.within("origin_deg", origin_deg) from None
    latitude, longitude = geodesy.degrees(origin, place_m[:2])[0].round(9).tolist()
    height_m = [origin[2] + place_m[2]] if len(origin) == len(place_m) == 3 else []
    return {"type": "Point", "coordinates": [longitude, latitude, *height_m]}


def disagreements(datasets: Mapping[str, Dataset], scenario: Scenario) -> Iterator[str]:
    """Warnings of what the scenario has otherwise than the files, which may be a correction.

    Args:
        datasets: By the name of the node that they are taken for, or TRANSMITTER.
        scenario: The recording's, with any overrides.

    Raises:
        InputError: A file is another node's.
    """
    places_m = {node.name: node.position_m for node in scenario.nodes}
    changes: dict[str, None] = {}
    for name, dataset in datasets.items():
        recorded_m = _position_m(dataset)
        if owner := _other_owner(name, str(dataset.header.get(_NODE, "")), recorded_m, places_m):
            raise InputError(
                f"{dataset.name}: was recorded by {owner}, not by {name}; the files are swapped or "
                "misnamed. Give each its node's name. If the radios were swapped instead, swap the "
                "nodes' positions in the scenario"
            )
        # A moved anchor is told once, by its own file if that is there.
        node = scenario.nodes[0].name if name == TRANSMITTER else name
        is_told = name == TRANSMITTER and node in datasets
        is_told = is_told and _distance_m(recorded_m, _position_m(datasets[node])) <= _SAME_PLACE_M
        if (apart_m := _distance_m(recorded_m, places_m[node])) > _SAME_PLACE_M and not is_told:
            yield (
                f"{node}: the scenario's position {list(places_m[node])} is used, but "
                f"{Path(dataset.name).name} was recorded at {recorded_m}, {apart_m:.3g} m away"
            )
        elif scenario.origin_deg and name != TRANSMITTER:
            yield from _other_fix(name, dataset, scenario.origin_deg, places_m[name])
        changes |= dict.fromkeys(_waveform_changes(dataset, scenario.waveform))
    yield from changes


def _other_fix(
    node: str, dataset: Dataset, origin_deg: Sequence[float], place_m: Sequence[float]
) -> Iterator[str]:
    """A warning if the file's core:geolocation is not where the scenario puts the node."""
    try:
        longitude, latitude = dataset.header[_GEOLOCATION]["coordinates"][:2]
        fix_deg = geodesy.place_deg([latitude, longitude])
    except (KeyError, TypeError, ValueError):
        return  # it is optional, and nothing depends on it
    try:
        apart_m = _distance_m(geodesy.site_position_m(origin_deg, fix_deg), place_m)
    except SettingError:
        apart_m = math.inf
    if apart_m > _SAME_FIX_M:
        apart = f"{apart_m:.0f} m" if math.isfinite(apart_m) else "far"
        yield (
            f"{node}: the scenario's position is used, but the {_GEOLOCATION} of "
            f"{Path(dataset.name).name} is {apart} from it, at latitude {latitude} and longitude "
            f"{longitude}. Check origin_deg, and that the file is this node's"
        )


def _position_m(dataset: Dataset) -> list[float]:
    """Empty where none is stated."""
    stated = dataset.header.get(_POSITION, [])
    is_list = isinstance(stated, list) and len(stated) in (0, 2, 3)
    if not (is_list and all(isinstance(one, int | float) and abs(one) < 1e9 for one in stated)):
        raise InputError(f"{dataset.name}: {_POSITION} = {stated!r:.80}: must be 2 or 3 numbers")
    return stated


def _distance_m(one: Sequence[float], other: Sequence[float]) -> float:
    """In the coordinates that both have, so that adding heights to a scenario is no change."""
    return math.hypot(*(a - b for a, b in zip(one, other, strict=False)))


def _other_owner(
    name: str, recorded: str, recorded_m: list[float], places_m: Mapping[str, Sequence[float]]
) -> str | None:
    """The node whose file this is, unless it is `name`'s. A renamed node is known by its place."""
    if not recorded or recorded.casefold() == name.casefold():
        return None
    if TRANSMITTER in (name, recorded):
        return recorded
    at_place = [
        node
        for node, place_m in places_m.items()
        if recorded_m and _distance_m(recorded_m, place_m) <= _SAME_PLACE_M
    ]
    if name in at_place:
        return None
    named = [node for node in places_m if node.casefold() == recorded.casefold()]
    return next(iter(at_place + named), None)


def _waveform_changes(dataset: Dataset, waveform: Waveform) -> Iterator[str]:
    recorded = dataset.header.get(_WAVEFORM)
    for key, value in waveform.to_dict().items():
        if isinstance(recorded, dict) and recorded.get(key, value) != value:
            yield (
                f"waveform.{key} = {value!r} is used, but the recording was made with "
                f"{recorded[key]!r:.80}"
            )
