"""The tables of the receivers and the tracker. docs/scenario.md describes each key."""

import math
from dataclasses import dataclass

from .table import (
    Table,
    choice,
    flag,
    list_of,
    number,
    optional,
    setting,
    whole,
)

MAX_TARGETS = 1000
_MAX_STATED_WALLS = 16
MAX_SEED = 2**31 - 2
coordinate = number(-1e8, 1e8)
combining = choice("mrc", "mvdr", "mmse")


@dataclass(frozen=True, kw_only=True)
class Receiver(Table):
    """The [receiver] table: how each node finds its paths."""

    sync: str = setting(choice("shared_clock", "direct_path"), "shared_clock")
    max_clock_error_ppm: float = setting(number(0, 25), 5.0)
    reject_static: bool = setting(flag, False)
    clutter: str = setting(choice("automatic", "points", "dense"), "automatic")
    max_speed_mps: float = setting(number(0.01, 1e4), 60.0)
    method: str = setting(choice("refined", "grid"), "refined")
    grid_oversampling: int = setting(whole(1, 65536), 4096)
    false_alarm_rate: float = setting(number(1e-12, 1), 1e-3)
    max_paths: int = setting(whole(1, 256), 64)
    max_passes: int = setting(whole(1, 100), 24)
    feedback: bool = setting(flag, True)
    full_search_every: int = setting(whole(1, 1_000_000), 1)
    max_rounds: int = setting(whole(1, 100), 6)
    max_joint_rounds: int = setting(whole(0, 100), 2)
    gain_tolerance: float = setting(number(0, 10), 0.01)
    shift_tolerance_bins: float = setting(number(0, 10), 0.005)
    combining: str = setting(combining, "mrc")

    def _check_together(self) -> None:
        self._require(
            self.clutter != "dense" or (self.reject_static and self.method == "refined"),
            "clutter",
            "needs reject_static = true and method = 'refined'",
        )


@dataclass(frozen=True, kw_only=True)
class Equalizer(Table):
    """The [equalizer] table: how a burst's symbols are recovered, given its paths."""

    method: str = setting(
        choice("expectation_propagation", "lmmse", "gradient_descent", "one_tap"),
        "expectation_propagation",
    )
    max_steps: int = setting(whole(1, 1_000_000), 200)
    symbol_tolerance: float = setting(number(0, 1), 1e-3)
    regularization: float | None = setting(optional(number(1e-9, 1e6)), None)


@dataclass(frozen=True, kw_only=True)
class Tracker(Table):
    """The [tracker] table: how the nodes' paths become tracks."""

    velocity_autocorrelation: float = setting(number(0, 1e3), 0.1)
    diffusion: float = setting(number(1e-3, 1e3), 2.0)
    mean_velocity_diffusion: float = setting(number(0, 1e3), 0.02)
    filter: str = setting(choice("paths", "fixes", "none"), "paths")
    triangulation: str = setting(
        choice("least_squares", "average", "nearest_neighbour"), "least_squares"
    )
    neighbour_distance_m: float = setting(number(0, 1e6), 1.0)
    neighbour_speed_mps: float = setting(number(0, 1e6), 10.0)
    detection_probability: float = setting(number(0.01, 0.999), 0.95)
    gate_probability: float = setting(number(0.5, 1 - 1e-12), 0.99999)
    confirm_updates: int = setting(whole(1, 1000), 2)
    confirm_score: float = setting(number(-1e3, 1e3), 10.0)
    max_missed_updates: int = setting(whole(0, 1000), 3)
    max_two_node_updates: int = setting(whole(0, 1_000_000), 10)
    max_stopped_s: float = setting(number(0, 1e6), 120.0)
    max_report_delay_s: float | None = setting(optional(number(0, 1e6)), None)
    targets: str = setting(choice("points", "extended"), "points")
    walls_m: tuple[tuple[float, float, float, float], ...] = setting(
        list_of(list_of(coordinate, 4), 0, _MAX_STATED_WALLS), ()
    )

    def _check_together(self) -> None:
        self._require(
            all(math.dist(wall[:2], wall[2:]) >= 1 for wall in self.walls_m),
            "walls_m",
            "each wall is [x1, y1, x2, y2], with its ends at least 1 m apart",
        )
        self._require(
            not self.walls_m or self.targets == "extended",
            "walls_m",
            'is used only with targets = "extended"',
        )
