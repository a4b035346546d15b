"""What a scenario asks of a radio, against what the radio can do and what it did.

Drivers take the nearest value that they can, with a warning at most, so each setting is read back.
A check raises InputError for what would spoil the results, and warns of what only weakens them.
"""

import math

from ..errors import InputError, logger
from ..scenario import Scenario

_USABLE_BANDWIDTH = 0.85  # a USRP's half-band filters pass about 80 % of the sample rate
_RATE_TOLERANCE = 1e-7  # a B210's synthesizer is off by up to 1.4e-8; burst_capture allows this
_FREQUENCY_TOLERANCE = 1e-7  # far less than any free-running oscillator's error
_GAIN_TOLERANCE_DB = 1.0  # the coarsest step of a USRP's gain
_CIC_STAGES = 4  # in all of UHD's down- and upconverters


def driver_of(scenario: Scenario, node: int) -> str:
    """The node's own driver, or else the [radio] table's. Emulation replaces them all."""
    if scenario.radio.driver == "emulator":
        return "emulator"
    return scenario.nodes[node].driver or scenario.radio.driver


def tuned_hz(scenario: Scenario) -> float:
    """The radios' centre frequency, which behind a converter is not the carrier."""
    return scenario.radio.frequency_hz or scenario.waveform.carrier_hz


def check_transmitter(scenario: Scenario) -> None:
    """What can be told of the anchor's transmitter without opening it."""
    for key in ("frequency_hz", "transmit_gain_db"):
        if getattr(scenario.radio, key) is None:
            raise InputError(
                f"radio.{key}: is missing. Transmitting has no default frequency or gain; "
                "choose ones that you are licensed to use"
            )
    if driver_of(scenario, 0) == "soapy":
        raise InputError("radio.driver = 'soapy': can only receive; the anchor needs 'uhd'")
    if scenario.waveform.occupied_bandwidth > _USABLE_BANDWIDTH:
        logger.warning(
            "a USRP passes about 80 % of its rate: set waveform.occupied_bandwidth = 0.8"
        )


def check_receiver(scenario: Scenario, node: int) -> None:
    """What can be told of a node's receiver without opening it."""
    driver, radio = driver_of(scenario, node), scenario.radio
    is_free = driver == "soapy" or (
        node > 0 and "internal" in (radio.clock_source, radio.time_source)
    )
    if scenario.receiver.sync == "shared_clock" and driver != "emulator" and is_free:
        raise InputError(
            f"receiver.sync = 'shared_clock': {scenario.nodes[node].name} has its own clock. "
            "Use 'direct_path', or USRPs with a common radio.clock_source and time_source"
        )


def check_rate(scenario: Scenario, node: int, rate_hz: float) -> None:
    waveform = scenario.waveform
    if not math.isclose(rate_hz, waveform.sample_rate_hz, rel_tol=_RATE_TOLERANCE):
        raise InputError(
            f"waveform.subcarrier_spacing_hz = {waveform.subcarrier_spacing_hz}: needs "
            f"{waveform.sample_rate_hz:.10g} samples/s, but the radio of "
            f"{scenario.nodes[node].name} runs at {rate_hz:.10g}. Use "
            f"{rate_hz / waveform.delay_bins!r}, or put a master_clock_rate in its device"
        )


def check_decimation(scenario: Scenario, node: int, master_clock_hz: float) -> None:
    """An odd decimation has no half-band filter, and leaves the droop of the CIC filter."""
    waveform = scenario.waveform
    decimation = round(master_clock_hz / waveform.sample_rate_hz)
    if decimation > 1 and decimation % 2:
        edge = math.pi * waveform.occupied_bandwidth / 2
        gain = math.sin(edge) / (decimation * math.sin(edge / decimation))
        logger.warning(
            "%s: its radio decimates by %d, which is odd and weakens the band's edges by %.1f dB "
            "each way. Use waveform.subcarrier_spacing_hz = %.10g, or another master_clock_rate",
            scenario.nodes[node].name,
            decimation,
            -20 * _CIC_STAGES * math.log10(gain),
            master_clock_hz / (decimation + 1) / waveform.delay_bins,
        )


def check_lo_offset(scenario: Scenario, node: int, master_clock_hz: float) -> None:
    """The signal is shifted digitally at the master clock rate, so it wraps at half of that."""
    offset_hz, occupied_hz = scenario.radio.lo_offset_hz, _occupied_hz(scenario)
    needed_hz = occupied_hz + 2 * abs(offset_hz)
    if offset_hz and needed_hz > master_clock_hz * (1 + _RATE_TOLERANCE):
        step_hz = 2 * scenario.waveform.sample_rate_hz  # for an even decimation
        enough_hz = math.ceil(needed_hz / step_hz) * step_hz
        raise InputError(
            f"radio.lo_offset_hz = {offset_hz:.10g}: wraps the signal out of its band, since the "
            f"master clock of {scenario.nodes[node].name} is {master_clock_hz / 1e6:g} MHz. Keep "
            f"it within {(master_clock_hz - occupied_hz) / 2e6:g} MHz, or, if the radio can, put "
            f"master_clock_rate={enough_hz / 1e6:.10g}e6 in its device"
        )


def check_bandwidth(scenario: Scenario, node: int, bandwidth_hz: float, offset_hz: float) -> None:
    """The analog filter is centred on the LO. A driver that does not know its width gives 0."""
    needed_hz = _occupied_hz(scenario) + 2 * abs(offset_hz)
    if 0 < bandwidth_hz < needed_hz * (1 - _RATE_TOLERANCE):
        logger.warning(
            "%s: its radio's analog filter passes %g MHz, and the signal needs %g MHz. Lower the "
            "sample rate%s",
            scenario.nodes[node].name,
            bandwidth_hz / 1e6,
            needed_hz / 1e6,
            " or radio.lo_offset_hz" if offset_hz else "",
        )


def check_frequency(scenario: Scenario, node: int, frequency_hz: float) -> None:
    if not math.isclose(frequency_hz, tuned_hz(scenario), rel_tol=_FREQUENCY_TOLERANCE):
        raise InputError(
            f"radio.frequency_hz = {tuned_hz(scenario):.10g}: the radio of "
            f"{scenario.nodes[node].name} tunes to {frequency_hz:.10g} instead. "
            "Behind a converter, give the radio's own frequency"
        )


def check_gain(scenario: Scenario, node: int, wanted_db: float, gain_db: float) -> None:
    if abs(gain_db - wanted_db) > _GAIN_TOLERANCE_DB:
        name = scenario.nodes[node].name
        logger.warning("%s: its radio took a gain of %g dB, not %g", name, gain_db, wanted_db)


def _occupied_hz(scenario: Scenario) -> float:
    return scenario.waveform.occupied_bandwidth * scenario.waveform.sample_rate_hz
