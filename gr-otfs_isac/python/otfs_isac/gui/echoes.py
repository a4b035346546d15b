"""The paths of a report that the views count as the vehicles' echoes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..diagnosis.window import is_static
from ..scenario import Scenario
from ..scene.geometry import path_units


def is_echo(scenario: Scenario, report: Mapping[str, Any]) -> NDArray[np.bool_]:
    """For each path of a "reports" message. With `reject_static`, what stands still is none."""
    if not scenario.receiver.reject_static:
        return np.ones(len(report["doppler_hz"]), bool)
    mps_per_hz = path_units(scenario.waveform)[1]
    variances = np.reshape(report["covariance"], (-1, 2, 2))[:, 1, 1] * mps_per_hz**2
    return ~is_static(report["doppler_hz"] * mps_per_hz, variances)
