"""Standard fading channels, as lists of paths.

Each tap of a profile is a sum of rays of equal power and random phase, which arrive from all around
a moving receiver (Clarke's model). A ray from the angle a has the Doppler shift f cos(a), where f
is the speed over the wavelength. A tap is then nearly Rayleigh, and its autocorrelation is Jakes's
J0(2 pi f t).
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..scenario import Fading, Waveform

# Deep fades of n rays are rarer than Rayleigh's by 1 / (2 n), here 3 %. The work grows with n.
RAYS_PER_TAP = 16
_LINE_OF_SIGHT_DOPPLER = 0.7  # of the largest shift: 3GPP TR 38.901, clause 7.7.2
_MAX_DELAY_SAMPLES = 65_000

Ray = tuple[float, float, list[complex]]
"""delay_s, doppler_hz, and the gain at each antenna."""


@dataclass(frozen=True)
class Profile:
    """A power delay profile, as its standard prints it."""

    delays: tuple[float, ...]
    powers_db: tuple[float, ...]
    unit_s: float | None = None  # of the delays; without it, the chosen delay spread
    line_of_sight_db: float | None = None  # a ray that does not fade, at the first tap


# fmt: off
PROFILES = {
    "flat": Profile((0,), (0,)),
    # 3GPP TS 36.104, annex B.2
    "epa": Profile(
        (0, 30, 70, 90, 110, 190, 410),
        (0, -1, -2, -3, -8, -17.2, -20.8),
        unit_s=1e-9,
    ),
    "eva": Profile(
        (0, 30, 150, 310, 370, 710, 1090, 1730, 2510),
        (0, -1.5, -1.4, -3.6, -0.6, -9.1, -7, -12, -16.9),
        unit_s=1e-9,
    ),
    "etu": Profile(
        (0, 50, 120, 200, 230, 500, 1600, 2300, 5000),
        (-1, -1, -1, 0, 0, 0, -3, -5, -7),
        unit_s=1e-9,
    ),
    # 3GPP TR 38.901, tables 7.7.2-1 to 7.7.2-5
    "tdl-a": Profile(
        (0, 0.3819, 0.4025, 0.5868, 0.4610, 0.5375, 0.6708, 0.5750, 0.7618, 1.5375, 1.8978, 2.2242,
         2.1718, 2.4942, 2.5119, 3.0582, 4.0810, 4.4579, 4.5695, 4.7966, 5.0066, 5.3043, 9.6586),
        (-13.4, 0, -2.2, -4, -6, -8.2, -9.9, -10.5, -7.5, -15.9, -6.6, -16.7,
         -12.4, -15.2, -10.8, -11.3, -12.7, -16.2, -18.3, -18.9, -16.6, -19.9, -29.7),
    ),
    "tdl-b": Profile(
        (0, 0.1072, 0.2155, 0.2095, 0.2870, 0.2986, 0.3752, 0.5055, 0.3681, 0.3697, 0.5700, 0.5283,
         1.1021, 1.2756, 1.5474, 1.7842, 2.0169, 2.8294, 3.0219, 3.6187, 4.1067, 4.2790, 4.7834),
        (0, -2.2, -4, -3.2, -9.8, -1.2, -3.4, -5.2, -7.6, -3, -8.9, -9,
         -4.8, -5.7, -7.5, -1.9, -7.6, -12.2, -9.8, -11.4, -14.9, -9.2, -11.3),
    ),
    "tdl-c": Profile(
        (0, 0.2099, 0.2219, 0.2329, 0.2176, 0.6366, 0.6448, 0.6560, 0.6584, 0.7935, 0.8213, 0.9336,
         1.2285, 1.3083, 2.1704, 2.7105, 4.2589, 4.6003, 5.4902, 5.6077, 6.3065, 6.6374, 7.0427,
         8.6523),
        (-4.4, -1.2, -3.5, -5.2, -2.5, 0, -2.2, -3.9, -7.4, -7.1, -10.7, -11.1,
         -5.1, -6.8, -8.7, -13.2, -13.9, -13.9, -15.8, -17.1, -16, -15.7, -21.6,
         -22.8),
    ),
    "tdl-d": Profile(
        (0, 0.035, 0.612, 1.363, 1.405, 1.804, 2.596, 1.775, 4.042, 7.937, 9.424, 9.708, 12.525),
        (-13.5, -18.8, -21, -22.8, -17.9, -20.1, -21.9, -22.9, -27.8, -23.6, -24.8, -30, -27.7),
        line_of_sight_db=-0.2,
    ),
    "tdl-e": Profile(
        (0, 0.5133, 0.5440, 0.5630, 0.5440, 0.7112, 1.9092, 1.9293, 1.9589, 2.6426, 3.7136, 5.4524,
         12.0034, 20.6519),
        (-22.03, -15.8, -18.1, -19.8, -22.9, -22.4, -18.6, -20.8, -22.6, -22.3, -25.6, -20.2,
         -29.8, -29.2),
        line_of_sight_db=-0.03,
    ),
}
# fmt: on


def tap_delays_s(fading: Fading) -> NDArray[np.float64]:
    profile = PROFILES[fading.profile]
    return np.array(profile.delays, float) * (profile.unit_s or fading.delay_spread_s)


def check_fits(fading: Fading, waveform: Waveform, table: str) -> None:
    """Refuses what the sample rate cannot carry. The error names the key within `table`."""
    rate_hz = waveform.sample_rate_hz
    if fading.speed_mps > (fastest_mps := rate_hz / 8 * waveform.wavelength_m):
        raise InputError(
            f"{table}.speed_mps = {fading.speed_mps}: must be at most {fastest_mps:.4g}, "
            "for Doppler shifts within an eighth of the sample rate"
        )
    if (longest := tap_delays_s(fading).max() * rate_hz) > _MAX_DELAY_SAMPLES:
        key = "profile" if PROFILES[fading.profile].unit_s else "delay_spread_s"
        raise InputError(
            f"{table}.{key} = {getattr(fading, key)!r}: gives delays of up to {longest:.0f} "
            f"samples; the limit is {_MAX_DELAY_SAMPLES}"
        )


def rays(
    fading: Fading, waveform: Waveform, random: np.random.Generator, antennas: int = 1
) -> list[Ray]:
    """One draw of the channel, with a mean power gain of 1. The antennas fade independently."""
    check_fits(fading, waveform, "fading")
    profile, shape = PROFILES[fading.profile], (len(tap_delays_s(fading)), RAYS_PER_TAP)
    delays_s = np.repeat(tap_delays_s(fading), RAYS_PER_TAP)
    powers = np.repeat(10 ** (np.array(profile.powers_db) / 10) / RAYS_PER_TAP, RAYS_PER_TAP)
    # One ray from each of equal sectors, so that a single draw covers the whole spectrum.
    cosines = np.cos(
        np.pi * (np.arange(RAYS_PER_TAP) + random.random(shape)) / RAYS_PER_TAP
    ).ravel()
    if profile.line_of_sight_db is not None:
        delays_s, cosines = np.append(delays_s, 0), np.append(cosines, _LINE_OF_SIGHT_DOPPLER)
        powers = np.append(powers, 10 ** (profile.line_of_sight_db / 10))
    phases = np.exp(2j * np.pi * random.random((antennas, len(powers)))).T
    gains = np.sqrt(powers / powers.sum())[:, None] * phases
    dopplers_hz = cosines * fading.speed_mps / waveform.wavelength_m
    return list(zip(delays_s.tolist(), dopplers_hz.tolist(), gains.tolist(), strict=True))
