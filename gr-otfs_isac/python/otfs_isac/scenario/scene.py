"""The [scene] table and those within it. docs/scenario.md describes each key."""

import itertools
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .hardware import Impairments
from .settings import MAX_SEED, MAX_TARGETS, coordinate
from .table import (
    SettingError,
    Table,
    choice,
    file_path,
    flag,
    list_of,
    number,
    optional,
    setting,
    table,
    whole,
)

BODIES_M = {"car": (5.0, 2.0, 1.6), "bus": (13.0, 2.6, 3.0)}
"""Length, width and height of vehicle types 2 and 3 of 3GPP TR 37.885, as TR 38.901 uses them."""

SIZE_RANGE_M = (0.1, 100.0)

MATERIALS = {
    "asphalt": (4.83, 0.0108, 1.3969),
    "concrete": (5.24, 0.0462, 0.7822),
    "brick": (3.91, 0.0238, 0.16),
    "glass": (6.31, 0.0036, 1.3394),
    "metal": (1.0, 1e7, 0.0),
}
"""From ITU-R P.2040: the relative permittivity, then c and d of the conductivity c f_GHz^d S/m."""

FILE_KEYS = ("trajectories", "paths")
"""The keys of [scene] that name a file."""

_MAX_WALLS = 64
_MAX_SCRIPT_ROWS = 1000
_MIN_STRETCH_M = 1e-3
_place = list_of(coordinate, 2)


def _body(value: Any) -> str | tuple[float, ...]:
    if not isinstance(value, str):
        size_m: tuple[float, ...] = list_of(number(*SIZE_RANGE_M), 3)(value)
        return size_m
    if (name := value.strip().lower()) not in BODIES_M:
        raise SettingError("must be 'car', 'bus' or [length, width, height] in metres")
    return name


def _has_repeats(places_m: tuple[tuple[float, float], ...]) -> bool:
    return any(math.dist(*ends) < _MIN_STRETCH_M for ends in itertools.pairwise(places_m))


@dataclass(frozen=True, kw_only=True)
class Target(Table):
    """A [[scene.targets]] table: one vehicle, which makes a random walk or drives a route."""

    position_m: tuple[float, float] = setting(_place)
    velocity_mps: tuple[float, float] = setting(list_of(number(-1e4, 1e4), 2), (0.0, 0.0))
    appear_s: float = setting(number(0, 1e9), 0.0)
    leave_s: float | None = setting(optional(number(0, 1e9)), None)
    rcs_m2: float = setting(number(1e-6, 1e6), 1.0)
    body: str | tuple[float, float, float] = setting(_body, "car")
    heading_rad: float | None = setting(optional(number(-math.tau, math.tau)), None)
    route_m: tuple[tuple[float, float], ...] = setting(list_of(_place, 0, _MAX_SCRIPT_ROWS), ())
    speed_profile: tuple[tuple[float, float], ...] = setting(
        list_of(list_of(number(0, 1e9), 2), 0, _MAX_SCRIPT_ROWS), ()
    )
    turn_radius_m: float = setting(number(0.1, 1e6), 8.0)

    def _check_together(self) -> None:
        self._require(
            self.leave_s is None or self.leave_s > self.appear_s,
            "leave_s",
            f"must be after appear_s = {self.appear_s}",
        )
        if not self.route_m:
            self._require(not self.speed_profile, "speed_profile", "needs route_m")
            return
        self._require(
            not _has_repeats((self.position_m, *self.route_m)),
            "route_m",
            "each place must differ from the one before it, and the first from position_m",
        )
        self._require(
            bool(self.speed_profile)
            and all(one[0] < later[0] for one, later in itertools.pairwise(self.speed_profile)),
            "speed_profile",
            "a route needs a list of [time_s, speed_mps], by rising time",
        )
        self._require(not any(self.velocity_mps), "velocity_mps", "cannot go with route_m")
        self._require(self.heading_rad is None, "heading_rad", "cannot go with route_m")


@dataclass(frozen=True, kw_only=True)
class Wall(Table):
    """A [[scene.walls]] table: upright, flat faces from each corner to the next."""

    corners_m: tuple[tuple[float, float], ...] = setting(list_of(_place, 2, _MAX_WALLS + 1))
    height_m: float = setting(number(0.1, 1e4), 15.0)
    material: str = setting(choice(*MATERIALS), "concrete")

    def _check_together(self) -> None:
        self._require(
            not _has_repeats(self.corners_m),
            "corners_m",
            "each corner must differ from the one before it",
        )


@dataclass(frozen=True, kw_only=True)
class Interferer(Table):
    """A [[scene.interferers]] table: a transmitter of white noise over the whole band."""

    position_m: tuple[float, ...] = setting(list_of(coordinate, 2, 3))
    level_db: float = setting(number(-100, 100))


@dataclass(frozen=True, kw_only=True)
class Scene(Table):
    """The [scene] table: what only a simulation knows. No receiver reads it."""

    bursts: int = setting(whole(1, 1_000_000_000), 20)
    seed: int = setting(whole(0, MAX_SEED), 1)
    snr_db: float = setting(number(-100, 100), 0.0)
    gains: str = setting(choice("equal", "fluctuating", "radar_equation"), "equal")
    reference_range_m: float = setting(number(1, 1e7), 200.0)
    velocity_autocorrelation: float = setting(number(0, 1e3), 1.5)
    diffusion: float = setting(number(0, 1e3), 0.5)
    random_targets: int | None = setting(optional(whole(0, MAX_TARGETS)), None)
    max_mean_speed_mps: float = setting(number(0, 1e4), 40.0)
    trajectories: Path | None = setting(optional(file_path), None)
    targets: tuple[Target, ...] = setting(list_of(table(Target), 0, MAX_TARGETS), ())
    direct_path_db: float | None = setting(optional(number(-100, 100)), None)
    leakage_db: float | None = setting(optional(number(-100, 100)), None)
    scatterers: int = setting(whole(0, MAX_TARGETS), 0)
    scatterer_db: float = setting(number(-100, 100), 10.0)
    impairments: tuple[Impairments, ...] = setting(list_of(table(Impairments), 0, 33), ())
    clock_speed: float = setting(number(1e-6, 1e3), 1.0)
    master_clock_hz: float | None = setting(optional(number(1, 1e12)), None)
    scattering: str = setting(choice("point", "3gpp", "facing_sides"), "point")
    wheels: bool = setting(flag, False)
    blockage_db: float = setting(number(0, 200), 20.0)
    road: str | None = setting(optional(choice(*MATERIALS)), None)
    walls: tuple[Wall, ...] = setting(list_of(table(Wall), 0, _MAX_WALLS), ())
    paths: Path | None = setting(optional(file_path), None)
    link_budget_db: float = setting(number(-300, 300), 0.0)
    interferers: tuple[Interferer, ...] = setting(list_of(table(Interferer), 0, 16), ())

    def _check_together(self) -> None:
        self._require(
            has_bodies(self) or not self.wheels,
            "wheels",
            "needs scattering = '3gpp' or 'facing_sides'",
        )
        if (faces := sum(len(wall.corners_m) - 1 for wall in self.walls)) > _MAX_WALLS:
            raise SettingError(f"has {faces} faces in all; the limit is {_MAX_WALLS}", "walls")
        if self.paths is None:
            self._require(not self.link_budget_db, "link_budget_db", "needs a file in paths")
            return
        problem = "cannot go with a file in paths, which holds every path itself"
        self._require(self.direct_path_db is None, "direct_path_db", problem)
        for key in ("road", "walls", "wheels", "scatterers", "random_targets"):
            if getattr(self, key):
                raise SettingError(problem, key)


def has_bodies(scene: Scene) -> bool:
    """Whether vehicles have a length, a width and a heading."""
    return scene.scattering != "point"


def is_free_space(scene: Scene) -> bool:
    """Whether the scene is the paper's: point vehicles, and nothing that reflects or blocks."""
    return not (has_bodies(scene) or scene.road or scene.walls or scene.paths)


def knows_vehicles(scene: Scene) -> bool:
    """False for a ray tracer's paths that come without the vehicles that caused them."""
    return scene.paths is None or bool(scene.trajectories or scene.targets)
