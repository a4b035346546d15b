"""What a node found in one burst."""

import math
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..scene.geometry import Floats

_MAX_PATHS = 256
BEARING_FIELDS = ("bearing_axis", "bearing_cosine", "bearing_variance")
_EMPTY_SHAPES = {"covariance": (0, 2, 2), "gains": (0, 0), "bearing_axis": (0, 3)}


@dataclass(frozen=True, kw_only=True)
class Report:
    """One node's paths at one burst. Each array has a row per path."""

    node: str
    time_s: float
    noise_power: float
    delay_s: Floats
    doppler_hz: Floats
    covariance: Floats  # [path, 2, 2], of delay_s and doppler_hz
    snr_db: Floats
    gains: NDArray[np.complexfloating[Any, Any]]  # [path, antenna]
    blind_doppler_hz: float = 0.0  # slower echoes are lost in dense clutter
    time_offset_s: float | None = None  # of the node's clock, where the direct path gave them
    frequency_offset_hz: float | None = None
    # The health of the signal, as far as the node knows it. docs/messages.md defines each.
    received_power: float | None = None
    clipped_share: float | None = None
    interference_power: float | None = None
    direct_delay_s: float | None = None
    direct_snr_db: float | None = None
    distortion_db: float | None = None
    mirror_snr_db: float | None = None
    reference_match: float | None = None
    strongest_delay_s: float | None = None
    carrier_offset_hz: float | None = None
    # Only from a node with antenna_offsets_m. The axis is that of a line of antennas. For any other
    # shape it is level, and 90 degrees anticlockwise from the path's azimuth.
    bearing_axis: Floats | None = None  # [path, 3], unit vectors in the site's axes
    bearing_cosine: Floats | None = None  # of the angle from the axis to the source
    bearing_variance: Floats | None = None  # of that cosine
    array_misfit: float | None = None
    calibration_misfit: float | None = None
    channel_spread_db: float | None = None

    def _take_arrays(self) -> None:
        """Lists will do for the arrays."""
        bearings = (name for name in BEARING_FIELDS if getattr(self, name) is not None)
        for name in ("delay_s", "doppler_hz", "covariance", "snr_db", "gains", *bearings):
            if not isinstance(value := getattr(self, name), np.ndarray):
                try:
                    values = np.array(value, complex if name == "gains" else float, ndmin=1)
                except (TypeError, ValueError):
                    raise InputError(
                        f"report of {self.node}: {name} must be an array of numbers"
                    ) from None
                if not values.size:
                    values = values.reshape(_EMPTY_SHAPES.get(name, 0))
                object.__setattr__(self, name, values)

    def _check_bearings(self) -> None:
        axes, cosines, variances = self.bearing_axis, self.bearing_cosine, self.bearing_variance
        if axes is None and cosines is None and variances is None:
            return
        paths = len(self.delay_s)
        if (
            axes is None
            or cosines is None
            or variances is None
            or (axes.shape, cosines.shape, variances.shape) != ((paths, 3), (paths,), (paths,))
        ):
            raise InputError(
                f"report of {self.node}: {', '.join(BEARING_FIELDS)} each need a row per path"
            )
        is_unit = np.abs(np.linalg.norm(axes, axis=1) - 1) < 1e-3
        if not np.all(is_unit & (np.abs(cosines) <= 1) & (variances > 0) & (variances < np.inf)):
            raise InputError(
                f"report of {self.node}: a bearing needs a unit axis, a cosine from -1 to 1 and a "
                "positive variance"
            )

    def __post_init__(self) -> None:
        self._take_arrays()
        paths = len(self.delay_s)
        shapes = (self.doppler_hz.shape, self.snr_db.shape, self.covariance.shape, len(self.gains))
        if shapes != ((paths,), (paths,), (paths, 2, 2), paths) or paths > _MAX_PATHS:
            raise InputError(f"report of {self.node}: needs a row per path, {_MAX_PATHS} at most")
        covariances = self.covariance.reshape(-1, 4).tolist()  # quicker than NumPy on so few
        scalars = self.time_s, self.blind_doppler_hz
        values = chain(self.delay_s.tolist(), self.doppler_hz.tolist(), scalars, *covariances)
        if not all(map(math.isfinite, values)):
            raise InputError(
                f"report of {self.node}: a time, delay, Doppler shift or covariance is not finite"
            )
        if not all(a > 0 and a * d > b * c for a, b, c, d in covariances):
            raise InputError(f"report of {self.node}: a covariance is not positive definite")
        self._check_bearings()
