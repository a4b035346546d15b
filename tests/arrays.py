"""Array shapes, plane waves and their Cramer-Rao bound, in NumPy alone."""

import numpy as np
from support import LIGHT_MPS, paper

WAVELENGTH_M = LIGHT_MPS / 30e9
_TURNS = np.exp(2j * np.pi * np.arange(6) / 6)

# In wavelengths.
SHAPES = {
    "pair": [[0, 0, 0], [0.3, 0.4, 0]],
    "line": [[0.3 * n, 0.4 * n, 0] for n in range(4)],
    "long line": [[0.3 * n, 0.4 * n, 0] for n in range(8)],
    "ring": [[0.45 * turn.real, 0.45 * turn.imag, 0] for turn in _TURNS],
    "corner": [[0, 0, 0], [0.5, 0, 0], [1, 0, 0], [0, 0.5, 0]],
    "panel": [[0.3 * n, 0.4 * n, 0.5 * row] for n in range(3) for row in range(2)],
    "solid": [[0, 0, 0], [0.5, 0, 0], [0, 0.5, 0], [0, 0, 0.5], [0.4, 0.4, 0.4]],
}


def with_array(shape, overrides=None, height_m=None):
    """The paper's scenario, with an array at rx1, which is at (400, 0)."""
    offsets = np.array(SHAPES[shape] if isinstance(shape, str) else shape)
    array = {"nodes.1.antennas": len(offsets), "nodes.1.antenna_offsets_m": offsets * WAVELENGTH_M}
    height = {} if height_m is None else {"nodes.1.position_m": [400, 0, height_m]}
    return paper(array | height | (overrides or {}))


def toward(azimuth, elevation=0.0):
    level = np.cos(elevation)
    return np.array([level * np.cos(azimuth), level * np.sin(azimuth), np.sin(elevation)])


def steering(shape, azimuth, elevation=0.0):
    offsets = np.array(SHAPES[shape] if isinstance(shape, str) else shape)
    return np.exp(2j * np.pi * offsets @ toward(azimuth, elevation))


def azimuth_bounds(shape, azimuths, energies, elevation=None):
    """Standard deviations for waves with these complex amplitudes squared over the noise.

    The amplitudes are unknown, and so is an elevation that is given.
    """

    def gains(values):
        return sum(
            (real + 1j * imaginary) * steering(shape, *angles)
            for real, imaginary, *angles in values.reshape(len(azimuths), -1)
        )

    rest = [] if elevation is None else [elevation]
    true = np.ravel(
        [
            [amplitude.real, amplitude.imag, azimuth, *rest]
            for amplitude, azimuth in zip(
                np.sqrt(np.array(energies, complex)), azimuths, strict=True
            )
        ]
    )
    slopes = np.array(
        [gains(true + step) - gains(true - step) for step in 1e-6 * np.eye(len(true))]
    )
    information = 2 * np.real(slopes.conj() @ slopes.T) / 2e-6**2
    return np.sqrt(np.diag(np.linalg.inv(information)))[2 :: 3 + len(rest)]


def cosine_errors(report, direction):
    return report.bearing_cosine - report.bearing_axis @ direction
