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

    def _take_arrays(self) -> None:
        """Lists will do for the arrays."""
        for name in ("delay_s", "doppler_hz", "covariance", "snr_db", "gains"):
            if not isinstance(value := getattr(self, name), np.ndarray):
                try:
                    values = np.array(value, complex if name == "gains" else float, ndmin=1)
                except (TypeError, ValueError):
                    raise InputError(
                        f"report of {self.node}: {name} must be an array of numbers"
                    ) from None
                if not values.size:
                    values = values.reshape({"covariance": (0, 2, 2), "gains": (0, 0)}.get(name, 0))
                object.__setattr__(self, name, values)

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
