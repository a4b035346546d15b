"""A whole scenario, and its TOML file."""

import itertools
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from ..errors import InputError
from ..text_files import read_text
from . import geodesy
from .arrays import geometry_problem
from .fading import Link
from .hardware import DRIVERS, Radio, RawFiles
from .planning import Plan
from .scene import FILE_KEYS, Scene
from .settings import Equalizer, Receiver, Tracker, coordinate
from .site import antenna_places, array_reference, echo_height_m
from .table import (
    SettingError,
    Table,
    choice,
    label,
    list_of,
    number,
    optional,
    setting,
    suggestion,
    table,
    text,
    whole,
)
from .toml_values import parse_toml, with_value
from .waveform import SPEED_OF_LIGHT_MPS, Waveform

# The kernels' buffers grow with these four, which keep one node within some gigabytes.
_MAX_DELAY_SAMPLES = 65_000
_MAX_STATIC_TAPS = 4096
_MAX_SEARCHED_BINS = 1_000_000
_MAX_RECEIVED_VALUES = 1 << 24
_DELAY_MARGIN_SAMPLES = 2  # so that an echo at the end of the search has its whole main lobe
_MAX_HEIGHT_M = 1e4
_SAME_PLACE_M = 0.01


def _position_m(value: Any) -> tuple[float, ...]:
    """Empty until the scenario fills it in from position_deg."""
    return () if isinstance(value, tuple) and not value else list_of(coordinate, 2, 3)(value)


@dataclass(frozen=True, kw_only=True)
class Node(Table):
    """One radio site: a [[nodes]] table.

    Attributes:
        name: Also that of its files.
        position_m: x and y, and optionally the height above the road.
        antennas: That it receives with.
        time_offset_s, frequency_offset_hz: Its clock's known delay and carrier frequency
            offset (CFO), from a calibration.
        device: The driver's arguments.
        driver: Instead of that of [radio].
        position_std_m: How far `position_m` may be off, as a standard deviation.
        antenna_offsets_m: Each antenna's x, y and z from `position_m`, in the site's axes. It says
            that the channels are coherent, and gives each path a bearing.
        array_calibration: What the channels' phases are measured on: "none", "direct_path" or
            "reflector".
        reflector_m: The place of that reflector, as `position_m`.
        position_deg: Latitude and longitude, and optionally the height above the road. A scenario
            with `origin_deg` fills in `position_m` from it.
    """

    name: str = setting(label)
    position_m: tuple[float, ...] = setting(_position_m, ())
    antennas: int = setting(whole(1, 64), 1)
    time_offset_s: float = setting(number(-1, 1), 0.0)
    frequency_offset_hz: float = setting(number(-1e9, 1e9), 0.0)
    device: str = setting(text, "")
    driver: str | None = setting(optional(choice(*DRIVERS)), None)
    position_std_m: float = setting(number(0, 100), 0.0)
    antenna_offsets_m: tuple[tuple[float, ...], ...] | None = setting(
        optional(list_of(list_of(number(-1e3, 1e3), 3), 1, 64)), None
    )
    array_calibration: str = setting(choice("none", "direct_path", "reflector"), "none")
    reflector_m: tuple[float, ...] | None = setting(optional(list_of(coordinate, 2, 3)), None)
    position_deg: tuple[float, ...] | None = setting(optional(geodesy.place_deg), None)

    def to_dict(self) -> dict[str, Any]:
        """The table as TOML holds it, with the position in the form that it was given in."""
        values = super().to_dict()
        if self.position_deg:
            del values["position_m"]
        return values

    @property
    def has_bearings(self) -> bool:
        """Whether its antennas form an array."""
        return self.antenna_offsets_m is not None and self.antennas > 1

    def _check_together(self) -> None:
        self._require(self.name.lower() != "tx", "name", "is kept for the transmit recording")
        if not (place := self.position_deg or self.position_m):
            raise SettingError("is missing", "position_m")
        self._require(
            0 <= sum(place[2:]) <= _MAX_HEIGHT_M,
            "position_deg" if self.position_deg else "position_m",
            f"its third number is the height above the road, from 0 to {_MAX_HEIGHT_M:g} m",
        )
        self._require(
            self.antenna_offsets_m is None or len(self.antenna_offsets_m) == self.antennas,
            "antenna_offsets_m",
            f"needs one [x, y, z] for each antenna, and antennas = {self.antennas}",
        )
        self._require(
            self.array_calibration == "none" or self.has_bearings,
            "array_calibration",
            "needs antenna_offsets_m, with two antennas or more",
        )
        self._require(
            (self.array_calibration == "reflector") == (self.reflector_m is not None),
            "array_calibration",
            "must be 'reflector' if, and only if, reflector_m is given",
        )


_TABLES = {
    "waveform": Waveform,
    "receiver": Receiver,
    "equalizer": Equalizer,
    "tracker": Tracker,
    "radio": Radio,
    "raw": RawFiles,
    "plan": Plan,
    "scene": Scene,
    "link": Link,
}


@dataclass(frozen=True, kw_only=True)
class Scenario(Table):
    """A deployment: the waveform, the nodes and their settings. The first node is the anchor.

    It is frozen and checks itself: a bad value raises InputError, which names the key. Each table
    may be given as its class or as a dictionary. docs/scenario.md describes every key.
    """

    format_version: int = setting(choice(1), 1)
    mode: str = setting(choice("active", "passive"), "active")
    area_m: tuple[float, float, float, float] = setting(list_of(coordinate, 4))
    waveform: Waveform = setting(table(Waveform))
    receiver: Receiver = setting(table(Receiver), Receiver())
    equalizer: Equalizer = setting(table(Equalizer), Equalizer())
    tracker: Tracker = setting(table(Tracker), Tracker())
    nodes: tuple[Node, ...] = setting(list_of(table(Node), 1, 32))
    radio: Radio = setting(table(Radio), Radio())
    raw: RawFiles | None = setting(optional(table(RawFiles)), None)
    plan: Plan = setting(table(Plan), Plan())
    scene: Scene = setting(table(Scene), Scene())
    link: Link | None = setting(optional(table(Link)), None)
    origin_deg: tuple[float, ...] | None = setting(optional(geodesy.origin_deg), None)

    @classmethod
    def from_dict(
        cls, values: Mapping[str, Any], overrides: Mapping[str, Any] | None = None
    ) -> "Scenario":
        """A scenario from nested tables.

        Args:
            values: As a TOML file would give them.
            overrides: Values by dotted keys, such as "scene.snr_db" or "nodes.*.antennas".
        """
        merged: Any = dict(values)
        for key, value in (overrides or {}).items():
            merged = with_value(merged, key.split("."), value, key)
        return cls._coerce(merged)

    @classmethod
    def load(
        cls, path: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None
    ) -> "Scenario":
        """A scenario from a TOML file. CSV files that its scene names are looked for beside it.

        Args:
            path: Of the file.
            overrides: Values by dotted keys, as for `from_dict`.
        """
        path = Path(path)
        values = parse_toml(read_text(path, max_megabytes=4), str(path))
        try:
            scenario = cls.from_dict(values, overrides)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        beside = {
            f"scene.{key}": (path.parent / named).absolute()
            for key in FILE_KEYS
            if (named := getattr(scenario.scene, key)) and f"scene.{key}" not in (overrides or {})
        }
        return scenario.changed(beside) if beside else scenario

    def changed(self, overrides: Mapping[str, Any]) -> "Scenario":
        """A copy with other values at some dotted keys."""
        return self.from_dict(self.to_dict(), overrides)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes every setting, defaults included, so that the file keeps its meaning."""
        Path(path).write_text(tomli_w.dumps(self.to_dict()), encoding="utf-8")

    def node_index(self, node: str | int) -> int:
        """The place of a node that is given by its name or its place."""
        names = [one.name for one in self.nodes]
        if isinstance(node, str):
            if node not in names:
                raise InputError(f"node = {node!r}: no such node; {suggestion(node, names)}")
            return names.index(node)
        if node not in range(len(names)):
            raise InputError(f"node = {node!r}: must be a name, or from 0 to {len(names) - 1}")
        return int(node)

    def direct_delay_s(self, node: str | int) -> float:
        """The straight path's delay from the anchor to a node, with their heights."""
        places_m = antenna_places(self)
        return math.dist(places_m[0], places_m[self.node_index(node)]) / SPEED_OF_LIGHT_MPS

    def delay_range_s(self, node: str | int) -> tuple[float, float]:
        """The delays that a node searches: from its direct path to the area's far corner."""
        places_m = antenna_places(self)
        ends = places_m[0], places_m[self.node_index(node)]
        corners = itertools.product(self.area_m[0::2], self.area_m[1::2], [echo_height_m(self)])
        longest_m = max(sum(math.dist(corner, end) for end in ends) for corner in corners)
        margin_s = _DELAY_MARGIN_SAMPLES / self.waveform.sample_rate_hz
        shortest_s = self.direct_delay_s(node)
        return max(shortest_s - margin_s, 0), longest_m / SPEED_OF_LIGHT_MPS + margin_s

    @property
    def max_doppler_hz(self) -> float:
        """The largest Doppler shift searched, each way: 2 x max_speed_mps / wavelength."""
        return 2 * self.receiver.max_speed_mps / self.waveform.wavelength_m

    @property
    def _is_conditioned(self) -> bool:
        has_offsets = any(node.time_offset_s or node.frequency_offset_hz for node in self.nodes)
        return has_offsets or self.receiver.reject_static or self.receiver.sync == "direct_path"

    @classmethod
    def _hint(cls, key: str) -> str:
        for name, kind in _TABLES.items():
            if key in (one.name for one in fields(kind)):
                return f"it belongs in the [{name}] table"
        return super()._hint(key)

    def _check_together(self) -> None:
        x_min, y_min, x_max, y_max = self.area_m
        self._require(
            x_min < x_max and y_min < y_max,
            "area_m",
            "must be x_min, y_min, x_max, y_max, each minimum below its maximum",
        )
        object.__setattr__(self, "nodes", tuple(map(self._placed, range(len(self.nodes)))))
        if self.origin_deg:
            self._check_near_origin()
        for index, node in enumerate(self.nodes):
            if node.name.casefold() in (other.name.casefold() for other in self.nodes[:index]):
                raise SettingError(
                    "is the name of an earlier node", f"nodes[{index}].name", node.name
                )
            if node.antennas * self.waveform.burst_samples > _MAX_RECEIVED_VALUES:
                problem = f"times the burst's samples must be at most {_MAX_RECEIVED_VALUES}"
                raise SettingError(problem, f"nodes[{index}].antennas", node.antennas)
            if (offsets_m := node.antenna_offsets_m) and (
                flaw := geometry_problem(np.array(offsets_m) / self.waveform.wavelength_m)
            ):
                raise SettingError(flaw, f"nodes[{index}].antenna_offsets_m", offsets_m)
        if self.mode == "passive" and self.waveform.pilot_power == 0:
            raise SettingError("must be above 0 in passive mode", "waveform.pilot_power", 0.0)
        other = "gradient_descent" if self.waveform.modulation == "ofdm" else "one_tap"
        if self.equalizer.method == other:
            problem = f"is not for waveform.modulation = {self.waveform.modulation!r}"
            raise SettingError(problem, "equalizer.method", other)
        if self.scene.road and not all(place[2] for place in antenna_places(self)):
            problem = "needs a height above 0 as the third number of each node's position_m"
            raise SettingError(problem, "scene.road", self.scene.road)
        self._check_search_size()
        self._check_offsets()
        self._check_calibrations()
        self._check_link()

    def _check_link(self) -> None:
        if self.link is None or self.link.channel == "known":
            return
        if self.waveform.pilot_power == 0:
            raise SettingError("must be above 0 to estimate a channel", "waveform.pilot_power", 0.0)
        if self.link.speed_mps > self.receiver.max_speed_mps:
            problem = f"must be at least link.speed_mps = {self.link.speed_mps} to estimate it"
            raise SettingError(problem, "receiver.max_speed_mps", self.receiver.max_speed_mps)

    def _placed(self, index: int) -> Node:
        """A node with the position_m of its position_deg, if it has that."""
        node = self.nodes[index]
        if node.position_deg is None:
            return node
        try:
            if self.origin_deg is None:
                raise SettingError("needs origin_deg = [latitude, longitude], above all tables")
            position_m = geodesy.site_position_m(self.origin_deg, node.position_deg)
            if node.position_m and (
                len(node.position_m) != len(position_m)
                or math.dist(node.position_m, position_m) > _SAME_PLACE_M
            ):
                raise SettingError(f"is not position_m = {list(node.position_m)}; give only one")
        except SettingError as error:
            raise error.within(f"nodes[{index}].position_deg", node.position_deg) from None
        return replace(node, position_m=position_m)

    def _check_near_origin(self) -> None:
        places = {f"nodes[{at}].position_m": one.position_m for at, one in enumerate(self.nodes)}
        for key, values in {**places, "area_m": self.area_m}.items():
            if max(map(abs, values)) > geodesy.MAX_DISTANCE_M:
                problem = f"must be within {geodesy.MAX_DISTANCE_M:g} m of origin_deg, each way"
                raise SettingError(problem, key, values)

    def _check_calibrations(self) -> None:
        for index, node in enumerate(self.nodes):
            reference = array_reference(self, index)
            if node.array_calibration == "direct_path" and reference is None:
                problem = "has no direction at the anchor's own place; use 'reflector'"
                raise SettingError(problem, f"nodes[{index}].array_calibration", "direct_path")
            if node.reflector_m is None:
                continue
            earliest_s = self.direct_delay_s(index)
            earliest_s += _DELAY_MARGIN_SAMPLES / self.waveform.sample_rate_hz
            if reference is None or not earliest_s <= reference[1] <= self.delay_range_s(index)[1]:
                raise SettingError(
                    f"its echo must come at least {_DELAY_MARGIN_SAMPLES} samples after the "
                    "direct path, and no later than those from area_m",
                    f"nodes[{index}].reflector_m",
                    node.reflector_m,
                )

    def _check_offsets(self) -> None:
        rate_hz = self.waveform.sample_rate_hz
        for index, node in enumerate(self.nodes):
            for key, limit in (
                ("time_offset_s", _MAX_DELAY_SAMPLES / rate_hz),
                ("frequency_offset_hz", rate_hz / 4),
            ):
                if abs(value := getattr(node, key)) > limit:
                    problem = f"must be within {limit:g} at this sample rate"
                    raise SettingError(problem, f"nodes[{index}].{key}", value)
        unused = [None, *(node.name for node in self.nodes)]
        for index, faults in enumerate(self.scene.impairments):
            if faults.node not in unused:
                problem = "must name a node that has no other such table"
                raise SettingError(problem, f"scene.impairments[{index}].node", faults.node)
            unused.remove(faults.node)

    def _check_search_size(self) -> None:
        rate_hz = self.waveform.sample_rate_hz
        delay_bins = rate_hz * max(self.delay_range_s(node)[1] for node in range(len(self.nodes)))
        self._require(
            delay_bins <= _MAX_DELAY_SAMPLES,
            "area_m",
            f"gives delays of up to {delay_bins:.0f} samples with these nodes; "
            f"the limit is {_MAX_DELAY_SAMPLES}",
        )
        self._require(
            delay_bins <= _MAX_STATIC_TAPS or not self._is_conditioned,
            "area_m",
            f"gives delays of up to {delay_bins:.0f} samples; with reject_static, direct_path "
            f"or clock offsets the limit is {_MAX_STATIC_TAPS}",
        )
        doppler_bins = 2 * self.max_doppler_hz * self.waveform.burst_duration_s
        for too_fast, problem in (
            (
                self.max_doppler_hz > rate_hz / 8,
                "Doppler shifts above an eighth of the sample rate",
            ),
            (
                delay_bins * doppler_bins > _MAX_SEARCHED_BINS,
                f"over {_MAX_SEARCHED_BINS} bins to search",
            ),
        ):
            if too_fast:
                raise SettingError(
                    f"gives {problem}", "receiver.max_speed_mps", self.receiver.max_speed_mps
                )
