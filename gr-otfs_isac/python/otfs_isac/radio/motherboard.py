"""An emulated USRP motherboard: the limits of UHD 4.3 that a set-up can run into.

The model follows the `type` in a node's device arguments. Its figures are read from UHD's sources,
which the comments name. A device of no stated type takes any rate, and has no CIC filter.
"""

import math
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from .addresses import parse_address

# For each type: UHD's name, the default master clock, the tuning range, the analog bandwidth.
_MODELS = {
    "b200": ("B210", 16e6, (50e6, 6e9), 56e6),
    "x300": ("X310", 200e6, (10e6, 6e9), 160e6),  # with a UBX-160
    "x4xx": ("x410", 245.76e6, (1e6, 7.2e9), 400e6),
}
_ANY_MODEL = ("emulated", 0.0, (10e6, 7.2e9), math.inf)

_AD9361_MAX_CLOCK_HZ = 61.44e6  # with one channel; two channels share it
_USB_FRAME_SAMPLES = 2040  # 8176 bytes less a header, at 4 bytes a sample (b200_impl.hpp)
_USB_FRAMES = 16  # unless num_recv_frames says more (b200_impl.cpp)
_NETWORK_BUFFER_S = 0.02  # of the other models (transport.dox)
_CIC_STAGES = 4  # ddc_block_control.cpp


def _ad9361_clock_hz(wanted_hz: float) -> float:
    """What a B210's fractional-N synthesizer makes of a master clock rate (ad9361_device.cpp)."""
    is_thirds = 20e6 < wanted_hz < 23e6 or 41e6 <= wanted_hz <= 58e6
    divider = 24 if is_thirds else 16
    while wanted_hz * divider < 672e6:  # the VCO's lowest frequency
        divider *= 2
    step_hz = 40e6 / 2088960
    return round(wanted_hz * divider / step_hz) * step_hz / divider


class Motherboard:
    """What the source and the sink of one emulated USRP have in common.

    Attributes:
        rate_hz: The actual sample rate.
        sensors: By UHD's names. A test may unlock one.
        time_scale: What the radio's time is multiplied by. Time is a count of master clock ticks,
            so it is wrong from a change of that clock until it is set again.
    """

    def __init__(self, address: str, master_clock_hz: float | None) -> None:
        """`master_clock_hz` is the scene's, which the address's master_clock_rate overrides."""
        arguments = parse_address(address)
        self._type = arguments.get("type", "")
        self.serial = arguments.get("serial", "")
        self.model, default_hz, self._range_hz, self.bandwidth_hz = _MODELS.get(
            self._type, _ANY_MODEL
        )
        stated_hz = float(arguments.get("master_clock_rate", master_clock_hz or 0))
        self._usb_frames = int(arguments.get("num_recv_frames", _USB_FRAMES))
        self._channels = {"RX": 0, "TX": 0}
        self._wanted_rate_hz, self._lo_offset_hz = 1e6, 0.0
        self.master_clock_hz, self.time_scale = 0.0, Fraction(1)
        self.sensors = {"ref_locked": True, "gps_locked": True}
        self.set_master_clock(stated_hz or default_hz)
        self._is_automatic = self._type == "b200" and not stated_hz

    @property
    def decimation(self) -> int:
        return max(round(self.master_clock_hz / self._wanted_rate_hz), 1)

    @property
    def rate_hz(self) -> float:
        return self.master_clock_hz / self.decimation or self._wanted_rate_hz

    @property
    def buffer_samples(self) -> float:
        """What the driver holds for each channel while nobody reads it."""
        if self._type == "b200":
            return self._usb_frames * _USB_FRAME_SAMPLES / max(self._channels["RX"], 1)
        return _NETWORK_BUFFER_S * self.rate_hz

    @property
    def is_flat(self) -> bool:
        """Whether response() is 1 everywhere."""
        has_droop = self.decimation > 1 and self.decimation % 2 == 1
        return self._type not in _MODELS or not (has_droop or self._lo_offset_hz)

    def set_master_clock(self, wanted_hz: float) -> None:
        """Also ends the automatic choice of that clock."""
        self._is_automatic = False
        self._change_master_clock(wanted_hz)

    def set_rate(self, wanted_hz: float) -> None:
        self._wanted_rate_hz = wanted_hz
        self._choose_master_clock()

    def tune(self, target_hz: float, lo_hz: float) -> float:
        """Returns the centre frequency. The digital shift wraps at half of the master clock."""
        self._lo_offset_hz = lo_hz - target_hz
        if self.master_clock_hz:
            self._lo_offset_hz = math.remainder(self._lo_offset_hz, self.master_clock_hz)
        return round(np.clip(lo_hz, *self._range_hz) - self._lo_offset_hz)

    def start_stream(self, direction: str, channels: int) -> None:
        """What UHD does, and may refuse, only when a flowgraph starts (b200_io_impl.cpp)."""
        self._channels[direction] = channels
        if self._type != "b200":
            return
        self._choose_master_clock()
        if self.master_clock_hz * channels > _AD9361_MAX_CLOCK_HZ + 1:
            raise ValueError(f"the master clock rate is too high for {channels} channels")
        if sum(self._channels.values()) == 3:
            raise RuntimeError("b200: 2 RX 1 TX and 1 RX 2 TX configurations not possible")

    def response(self, frequencies_hz: NDArray[np.float64]) -> NDArray[np.float64]:
        """The gain of the digital down- or upconverter, at frequencies from the band's centre.

        An odd decimation R has no half-band filter, which leaves the CIC filter's droop of
        (sinc(f / rate) / sinc(f / (R rate)))^4. What lies further from the LO than half of the
        master clock is lost.
        """
        gains = np.ones_like(frequencies_hz)
        if self.is_flat:
            return gains
        if self.decimation % 2:
            cycles = frequencies_hz / self.rate_hz
            gains = (np.sinc(cycles) / np.sinc(cycles / self.decimation)) ** _CIC_STAGES
        gains[np.abs(frequencies_hz - self._lo_offset_hz) > self.master_clock_hz / 2] = 0
        return gains

    def _choose_master_clock(self) -> None:
        """The highest multiple of the rate by 1, 4, 8, ... that fits (ad936x_manager.cpp)."""
        if self._is_automatic:
            highest_hz = _AD9361_MAX_CLOCK_HZ / max(1, *self._channels.values())
            if self._wanted_rate_hz > highest_hz + 1:
                raise ValueError("the requested sampling rate exceeds the maximum tick rate")
            multiple = 2 ** int(math.log2(highest_hz / self._wanted_rate_hz))
            self._change_master_clock(self._wanted_rate_hz * (1 if multiple == 2 else multiple))

    def _change_master_clock(self, wanted_hz: float) -> None:
        actual_hz = _ad9361_clock_hz(wanted_hz) if self._type == "b200" else wanted_hz
        if self.master_clock_hz:
            self.time_scale *= Fraction(self.master_clock_hz) / Fraction(actual_hz)
        self.master_clock_hz = actual_hz
