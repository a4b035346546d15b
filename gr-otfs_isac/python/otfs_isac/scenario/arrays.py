"""The shape of a node's antenna array: its checks, and whether its bearings are ambiguous."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]

# Antennas within this many wavelengths of a line count as on it: 11 degrees of phase at most.
# lib/array/manifold.cc has the same value.
_FLAT_WAVELENGTHS = 1 / 32
# The directions to search grow with the span, and with its square unless the array is a line.
_MAX_LINE_WAVELENGTHS, _MAX_SPAN_WAVELENGTHS = 100, 20
# A lobe within 0.5 dB of the main one is told from it only at a high SNR. Half a wavelength puts a
# lobe 2 away, between the two ends of a line; this limit allows a spacing 5 % wider.
_MIN_LOBE_POWER, _MAX_LOBE_DISTANCE = 0.9, 1.9


def spanned_axes(offsets_wavelengths: ArrayLike) -> Floats:
    """Unit vectors [axis, 3] along which the array extends: one for a line, two for a plane."""
    centred = np.asarray(offsets_wavelengths, float)
    centred = centred - centred.mean(axis=0)
    axes = np.linalg.svd(centred)[2]
    return np.asarray(axes[np.abs(centred @ axes.T).max(axis=0) > _FLAT_WAVELENGTHS])


def geometry_problem(offsets_wavelengths: Floats) -> str | None:
    """Why antennas at these offsets [antenna, 3] cannot measure a bearing, if they cannot."""
    apart = np.linalg.norm(offsets_wavelengths[:, None] - offsets_wavelengths, axis=-1)
    for first, second in np.argwhere(np.triu(apart <= 2 * _FLAT_WAVELENGTHS, 1)):
        return f"antennas {first} and {second} are within a sixteenth of a wavelength of each other"
    if len(apart) == 1:
        return None
    axes = len(spanned_axes(offsets_wavelengths))
    limit = _MAX_LINE_WAVELENGTHS if axes == 1 else _MAX_SPAN_WAVELENGTHS
    if apart.max() > limit:
        return (
            f"spans {apart.max():.0f} wavelengths, and the limit for this shape is {limit}; "
            "the offsets are in metres from position_m"
        )
    if not len(spanned_axes(offsets_wavelengths * [1, 1, 0])):
        return "the antennas are all above one another, which gives no bearing along the road"
    return None


def grating_lobe(offsets_wavelengths: Floats) -> float | None:
    """How far apart, as direction cosines, two level directions are that give like gains.

    None if there are no such two. Only a peak of the beam pattern counts, not the main lobe.
    """
    axes = spanned_axes(offsets_wavelengths)
    if len(axes) > 1:
        axes = spanned_axes(offsets_wavelengths * [1, 1, 0])
    if len(axes) > 1:
        azimuths = np.linspace(0, np.pi, 360, endpoint=False)
        axes = np.column_stack([np.cos(azimuths), np.sin(azimuths), 0 * azimuths])
    along = axes @ offsets_wavelengths.T
    steps = np.linspace(0, _MAX_LOBE_DISTANCE, 200 + int(30 * np.ptp(along, axis=1).max()))
    pattern = np.array([np.exp(2j * np.pi * np.outer(steps, one)).mean(axis=1) for one in along])
    powers = np.abs(pattern) ** 2  # [axis, step]; the last axis is next to the first one reversed
    around = np.max([np.roll(powers, turn, axis=0) for turn in (-1, 0, 1)], axis=0)
    highest = np.max([around[:, :-2], around[:, 1:-1], around[:, 2:]], axis=0)
    is_lobe = (powers[:, 1:-1] >= np.maximum(highest, _MIN_LOBE_POWER)).any(axis=0)
    return min(steps[1:-1][is_lobe].tolist(), default=None)
