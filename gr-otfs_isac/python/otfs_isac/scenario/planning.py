"""The [plan] table: where nodes may stand, what they should cover, and the link budget."""

from dataclasses import dataclass

from .settings import coordinate
from .table import Table, choice, flag, list_of, number, optional, setting, whole

Points = tuple[tuple[float, float], ...]
_point = list_of(coordinate, 2)


@dataclass(frozen=True, kw_only=True)
class Plan(Table):
    """The [plan] table, which only the planner reads. docs/scenario.md describes each key."""

    placement: str = setting(choice("optimized", "orthogonal", "random"), "optimized")
    objective: str = setting(choice("mean", "worst"), "mean")
    receivers: int | None = setting(optional(whole(0, 31)), None)
    fixed_anchor: bool = setting(flag, False)
    polygon_m: Points | None = setting(optional(list_of(_point, 3, 200)), None)
    sites_m: Points | None = setting(optional(list_of(_point, 3, 2000)), None)
    road_m: Points | None = setting(optional(list_of(_point, 2, 2000)), None)
    transmit_power_dbm: float | None = setting(optional(number(-100, 100)), None)
    antenna_gains_db: float = setting(number(-100, 200), 0.0)
    noise_figure_db: float = setting(number(0, 100), 7.0)
    rcs_m2: float = setting(number(1e-6, 1e6), 10.0)

    def _check_together(self) -> None:
        self._require(
            not (self.polygon_m and self.sites_m), "sites_m", "cannot be given with polygon_m"
        )
        self._require(len(set(self.road_m or ())) != 1, "road_m", "must have a length")
