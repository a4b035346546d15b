"""Latitude and longitude (WGS 84), to and from the site's x and y.

The site is the plane that touches the ellipsoid at `origin_deg`, with x east and y north. pymap3d
converts, and is imported only for a scenario that has an origin.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .table import SettingError, list_of, number

# So far out, the plane shortens distances by 3 cm in a kilometre.
MAX_DISTANCE_M = 50e3
_EARTH_RADIUS_M = 6.371e6


def place_deg(value: Any) -> tuple[float, ...]:
    """Accepts [latitude, longitude], also with a height in metres."""
    place = list_of(number(-1e8, 1e8), 2, 3)(value)
    latitude, longitude = map(abs, place[:2])
    if latitude > 90 or longitude > 180:
        is_swapped = latitude <= 180 and longitude <= 90
        raise SettingError(
            "must be [latitude, longitude] in decimal degrees, within 90 and 180"
            + "; these look swapped" * is_swapped
        )
    return place


def origin_deg(value: Any) -> tuple[float, ...]:
    """Accepts a place, whose height is that of the road above the ellipsoid."""
    place = place_deg(value)
    if not -1e3 <= sum(place[2:]) <= 1e4:
        raise SettingError(
            "its third number is the road's height above the ellipsoid, from -1000 to 10000 m"
        )
    return place


def _east_north_up_m(origin: Sequence[float], latitude: float, longitude: float) -> list[float]:
    import pymap3d

    road_m = sum(origin[2:])
    return [*map(float, pymap3d.geodetic2enu(latitude, longitude, road_m, *origin[:2], road_m))]


def site_position_m(origin: Sequence[float], place: Sequence[float]) -> tuple[float, ...]:
    """A place's x and y, and its height above the road if it has one.

    Raises:
        SettingError: It is too far from the origin.
    """
    latitude, longitude, *height_m = place
    offset_m = _east_north_up_m(origin, latitude, longitude)
    if (distance_m := math.hypot(*offset_m)) <= MAX_DISTANCE_M:
        # Rounded, so that computers with different libraries agree on the deployment.
        return (*(round(one, 4) + 0.0 for one in offset_m[:2]), *height_m)
    slips = {
        "latitude and longitude look swapped": [(longitude, latitude)],
        "a sign looks wrong (south and west are negative)": [
            (-latitude, longitude),
            (latitude, -longitude),
            (-latitude, -longitude),
        ],
    }
    hints = (
        f"; {slip}, here or there"
        for slip, mended in slips.items()
        for one in mended
        if abs(one[0]) <= 90 and math.hypot(*_east_north_up_m(origin, *one)) <= MAX_DISTANCE_M
    )
    raise SettingError(
        f"is {distance_m / 1e3:.0f} km from origin_deg = {list(origin)}, and the limit is "
        f"{MAX_DISTANCE_M / 1e3:g} km{next(hints, '')}"
    )


def degrees(origin: Sequence[float], positions_m: ArrayLike) -> NDArray[np.float64]:
    """Latitude and longitude [place, 2] of x and y [place, 2]."""
    import pymap3d

    east_m, north_m = np.reshape(np.asarray(positions_m, float), (-1, 2)).T
    if not len(east_m):
        return np.empty((0, 2))
    up_m = -(east_m**2 + north_m**2) / (2 * _EARTH_RADIUS_M)  # the ground curves away
    found = pymap3d.enu2geodetic(east_m, north_m, up_m, *origin[:2], sum(origin[2:]))
    return np.column_stack(found[:2])
