"""Which ends of a body lie in another vehicle's shadow.

Seen from a pole, the vehicle in front hides a car's near end before it hides its roof. Taken for
the whole car, the echoes that are left would put it half a length too far away.
"""

import numpy as np

from ..scene.geometry import Floats
from .bodies import Bodies
from .tracks import Tracks

_SHADOWED = 0.9  # probability that an end right behind another vehicle gives no echo
_LENGTHS_M, _ROOFS_M = (5.0, 10.0), (0.8, 2.2)  # a car's roof and a bus's, above the echoes


def visible_ends(tracks: Tracks, bodies: Bodies, nodes_m: Floats) -> Floats:
    """The probability [track, node, (front, back)] that neither leg of an echo is blocked."""
    places_m, others = tracks.mean[:, :2] @ [1, 1j], tracks.confirmed & (tracks.log_odds > 0)
    length_m, width_m = bodies.sizes_m(tracks.length_belief)
    toward_m = nodes_m[:, :2] @ [1, 1j] - places_m[:, None]
    unturn = np.exp(-1j * np.angle(toward_m))
    # Each other vehicle [track, node, other], along the line of sight and across it
    offsets_m = (places_m[others] - places_m[:, None])[:, None] * unturn[..., None]
    roofs_m = np.interp(length_m[others], _LENGTHS_M, _ROOFS_M)
    shadows_m = np.abs(toward_m)[..., None] * roofs_m / np.maximum(nodes_m[:, 2:], roofs_m)
    reach_m = shadows_m + (length_m[:, None, None] + length_m[others]) / 2
    is_between = (offsets_m.real > 0) & (offsets_m.real < reach_m)
    covered = is_between * np.exp(-((offsets_m.imag / width_m[others]) ** 4))
    facing = (np.exp(1j * tracks.heading_rad[:, None]) * unturn).real[..., None] * [1, -1]
    of_leg = 1 - _SHADOWED * covered.max(axis=-1, initial=0)[..., None] * np.maximum(facing, 0)
    return of_leg * of_leg[:, :1]
