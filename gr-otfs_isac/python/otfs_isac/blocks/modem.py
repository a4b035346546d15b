"""Bits to samples and back."""

from .. import _native, native_values
from ..scenario import Waveform


class framer(_native.framer):
    """Bits, one per byte, to delay-Doppler grids with their pilot."""

    def __init__(self, waveform: Waveform) -> None:
        super().__init__(native_values.waveform(waveform))


class deframer(_native.deframer):
    """Delay-Doppler grids to bits and, on an optional second output, data symbols."""

    def __init__(self, waveform: Waveform) -> None:
        super().__init__(native_values.waveform(waveform))


class modulator(_native.modulator):
    """Delay-Doppler grids to tagged bursts of samples."""

    def __init__(self, waveform: Waveform) -> None:
        super().__init__(native_values.waveform(waveform))


class demodulator(_native.demodulator):
    """Bursts of samples to delay-Doppler grids, for each antenna."""

    def __init__(self, waveform: Waveform, *, antennas: int = 1) -> None:
        super().__init__(
            native_values.waveform(waveform), native_values.argument("antennas", antennas)
        )
