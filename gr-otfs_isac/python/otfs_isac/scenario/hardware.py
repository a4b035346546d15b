"""The tables about radios: real ones, the faults of emulated ones, and their raw files."""

import math
from dataclasses import dataclass

from .table import Table, choice, label, number, optional, setting, text, whole

DRIVERS = ("uhd", "soapy", "emulator")
COMPLEX_TYPES = (
    *(
        f"c{kind}_{end}"
        for kind in ("f32", "f64", "i16", "i32", "u16", "u32")
        for end in ("le", "be")
    ),
    "ci8",
    "cu8",
)


@dataclass(frozen=True, kw_only=True)
class Radio(Table):
    """The [radio] table: how each node's device is set up."""

    driver: str = setting(choice(*DRIVERS), "uhd")
    frequency_hz: float | None = setting(optional(number(1e3, 1e12)), None)
    lo_offset_hz: float = setting(number(-1e9, 1e9), 0.0)
    transmit_gain_db: float | None = setting(optional(number(-100, 100)), None)
    receive_gain_db: float = setting(number(-100, 100), 30.0)
    transmit_antenna: str = setting(text, "TX/RX")
    receive_antenna: str | None = setting(optional(text), None)
    clock_source: str = setting(choice("internal", "external", "gpsdo"), "internal")
    time_source: str = setting(choice("internal", "external", "gpsdo"), "internal")
    # Several times a desktop's scheduling delays, and short beside a burst interval.
    lead_time_s: float = setting(number(1e-4, 10), 0.1)
    # Room for the peaks of a noise-like signal: one sample in ten million lies 12 dB over the mean.
    backoff_db: float = setting(number(0, 60), 12.0)


@dataclass(frozen=True, kw_only=True)
class Impairments(Table):
    """A [[scene.impairments]] table: the faults of one node's emulated radio, or of every other."""

    node: str | None = setting(optional(label), None)
    time_offset_s: float = setting(number(-1e3, 1e3), 0.0)
    frequency_offset_hz: float = setting(number(-1e9, 1e9), 0.0)
    clock_error_ppm: float = setting(number(-100, 100), 0.0)
    linewidth_hz: float = setting(number(0, 1e6), 0.0)
    ripple_db: float = setting(number(0, 10), 0.0)
    image_db: float | None = setting(optional(number(-200, 0)), None)
    dc_offset_db: float | None = setting(optional(number(-100, 100)), None)
    full_scale_db: float | None = setting(optional(number(-100, 200)), None)
    bits: int | None = setting(optional(whole(1, 24)), None)
    drop_probability: float = setting(number(0, 1), 0.0)
    amplifier_backoff_db: float | None = setting(optional(number(-20, 100)), None)
    channel_phase_rad: float = setting(number(0, math.tau), 0.0)

    def _check_together(self) -> None:
        self._require(
            self.bits is None or self.full_scale_db is not None, "bits", "needs full_scale_db"
        )


@dataclass(frozen=True, kw_only=True)
class RawFiles(Table):
    """The [raw] table: what a recording's files without SigMF metadata hold."""

    datatype: str = setting(choice(*COMPLEX_TYPES))
    samples_per_burst: int | None = setting(optional(whole(1, 1 << 40)), None)
