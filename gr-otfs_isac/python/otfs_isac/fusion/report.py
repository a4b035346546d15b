"""What a node found in one burst."""

from dataclasses import dataclass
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

    def __post_init__(self) -> None:
        paths = len(self.delay_s)
        shapes = (self.doppler_hz.shape, self.snr_db.shape, self.covariance.shape, len(self.gains))
        if shapes != ((paths,), (paths,), (paths, 2, 2), paths) or paths > _MAX_PATHS:
            raise InputError(f"report of {self.node}: needs a row per path, {_MAX_PATHS} at most")
        if not np.isfinite(
            np.concatenate(
                [
                    self.delay_s,
                    self.doppler_hz,
                    self.covariance.ravel(),
                    [self.time_s, self.blind_doppler_hz],
                ]
            )
        ).all():
            raise InputError(
                f"report of {self.node}: a time, delay, Doppler shift or covariance is not finite"
            )
        (first, upper), (lower, second) = self.covariance.transpose(1, 2, 0)
        if not ((first > 0) & (first * second > upper * lower)).all():
            raise InputError(f"report of {self.node}: a covariance is not positive definite")
