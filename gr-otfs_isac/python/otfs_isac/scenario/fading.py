"""The settings of a fading channel, and the [link] table that sweeps one."""

from dataclasses import dataclass

from .table import Table, choice, number, setting

PROFILES = ("flat", "epa", "eva", "etu", "tdl-a", "tdl-b", "tdl-c", "tdl-d", "tdl-e")


@dataclass(frozen=True, kw_only=True)
class Fading(Table):
    """A standard multipath channel whose taps fade with Jakes's Doppler spectrum.

    Attributes:
        profile: "flat" for one Rayleigh tap; LTE's "epa", "eva" or "etu"; or 5G's "tdl-a" to
            "tdl-e".
        speed_mps: Of the receiver. The largest Doppler shift is this over the wavelength.
        delay_spread_s: The RMS delay spread to which a TDL profile is scaled. The other profiles
            have fixed delays, and do not read it.
    """

    profile: str = setting(choice(*PROFILES), "eva")
    speed_mps: float = setting(number(0, 1e4), 0.0)
    delay_spread_s: float = setting(number(0, 1e-3), 300e-9)


@dataclass(frozen=True, kw_only=True)
class Link(Fading):
    """The [link] table: with it, `sweep` runs one fading link in place of the scene.

    Attributes:
        channel: "known" gives the equalizer the true paths and noise power. With "estimated", a
            passive receiver finds them from the pilot and the data.
    """

    channel: str = setting(choice("known", "estimated"), "known")
