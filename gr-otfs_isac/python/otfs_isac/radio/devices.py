"""Opens and sets up a node's radio from the scenario. Nothing else knows which kind it is."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any
from weakref import WeakValueDictionary

from ..errors import DeviceError, InputError, logger
from ..scenario import Scenario
from .air import air_of
from .stand_in import StandInSink, StandInSource

_CLOCK_WAIT_S = 5.0

# A source and a sink on one device share its clock, which must be set only once.
_timed_devices: WeakValueDictionary[tuple[str, str], Any] = WeakValueDictionary()


def driver_of(scenario: Scenario, node: int) -> str:
    if scenario.radio.driver == "emulator":
        return "emulator"
    return scenario.nodes[node].driver or scenario.radio.driver


def check_transmitter(scenario: Scenario) -> None:
    for key in ("frequency_hz", "transmit_gain_db"):
        if getattr(scenario.radio, key) is None:
            raise InputError(
                f"radio.{key}: is missing. Transmitting has no default frequency or gain; "
                "choose ones that you are licensed to use"
            )
    if driver_of(scenario, 0) == "soapy":
        raise InputError("radio.driver = 'soapy': can only receive; the anchor needs 'uhd'")
    if scenario.waveform.occupied_bandwidth > 0.85:
        logger.warning(
            "a USRP passes about 80 % of its rate: set waveform.occupied_bandwidth = 0.8"
        )


def check_receiver(scenario: Scenario, node: int) -> None:
    driver, radio = driver_of(scenario, node), scenario.radio
    is_free = driver == "soapy" or (
        node > 0 and "internal" in (radio.clock_source, radio.time_source)
    )
    if scenario.receiver.sync == "shared_clock" and driver != "emulator" and is_free:
        raise InputError(
            f"receiver.sync = 'shared_clock': {scenario.nodes[node].name} has its own clock. "
            "Use 'direct_path', or USRPs with a common radio.clock_source and time_source"
        )


@contextmanager
def _naming(scenario: Scenario, node: int) -> Iterator[None]:
    """The drivers raise these for a device that is absent or that refuses a setting."""
    try:
        yield
    except InputError:
        raise
    except (RuntimeError, LookupError, ValueError) as error:
        name, device = scenario.nodes[node].name, scenario.nodes[node].device
        reason = " ".join(str(error).split())
        raise DeviceError(f"{name}: the radio with device = {device!r} failed: {reason}") from None


def open_source(scenario: Scenario, node: int) -> Any:
    """A block with one output for each antenna."""
    check_receiver(scenario, node)
    radio, antennas = scenario.radio, scenario.nodes[node].antennas
    with _naming(scenario, node):
        if driver_of(scenario, node) == "soapy":
            return _open_soapy(scenario, node)
        from gnuradio import uhd  # slow to load, and some installations lack it

        if driver_of(scenario, node) == "emulator":
            source: Any = StandInSource(air_of(scenario), node)
        else:
            streams = uhd.stream_args(cpu_format="fc32", channels=list(range(antennas)))
            source = uhd.usrp_source(scenario.nodes[node].device, streams)
        _set_up(
            source, scenario, node, antennas, radio.receive_gain_db, radio.receive_antenna or "RX2"
        )
        return source


def open_sink(scenario: Scenario) -> Any:
    """A block that sends the anchor's timed bursts, and has the port "async_msgs"."""
    check_transmitter(scenario)
    radio = scenario.radio
    assert radio.transmit_gain_db is not None
    with _naming(scenario, 0):
        from gnuradio import uhd

        if driver_of(scenario, 0) == "emulator":
            sink: Any = StandInSink(air_of(scenario))
        else:
            streams = uhd.stream_args(cpu_format="fc32", channels=[0])
            sink = uhd.usrp_sink(scenario.nodes[0].device, streams, "")
        _set_up(sink, scenario, 0, 1, radio.transmit_gain_db, radio.transmit_antenna)
        return sink


def _tuned_hz(scenario: Scenario) -> float:
    return scenario.radio.frequency_hz or scenario.waveform.carrier_hz


def _set_up(
    usrp: Any, scenario: Scenario, node: int, channels: int, gain_db: float, antenna: str
) -> None:
    from gnuradio import uhd

    identity = scenario.nodes[node].name, scenario.nodes[node].device
    is_first = identity not in _timed_devices
    if is_first:
        usrp.set_clock_source(scenario.radio.clock_source, 0)
        usrp.set_time_source(scenario.radio.time_source, 0)
    usrp.set_samp_rate(scenario.waveform.sample_rate_hz)
    for channel in range(channels):
        request = uhd.tune_request(_tuned_hz(scenario), scenario.radio.lo_offset_hz)
        usrp.set_center_freq(request, channel)
        usrp.set_gain(gain_db, channel)
        usrp.set_antenna(antenna, channel)
        _check_tuning(scenario, node, usrp.get_samp_rate(), usrp.get_center_freq(channel))
        _check_gain(scenario, node, gain_db, usrp.get_gain(channel))
    if is_first:  # after the rate, since a new master clock rate disturbs the time
        _set_time(usrp, scenario)
        _timed_devices[identity] = usrp


def _wait_until(holds: Callable[[], bool], otherwise: str) -> None:
    deadline_s = time.monotonic() + _CLOCK_WAIT_S
    while not holds():
        if time.monotonic() > deadline_s:
            raise RuntimeError(otherwise)
        time.sleep(0.02)


def _set_time(usrp: Any, scenario: Scenario) -> None:
    """Gives the radio the computer's time, on a pulse if it has one."""
    from gnuradio import uhd

    radio = scenario.radio
    if radio.clock_source != "internal" and "ref_locked" in usrp.get_mboard_sensor_names(0):
        _wait_until(
            lambda: usrp.get_mboard_sensor("ref_locked", 0).to_bool(),
            f"it does not lock to radio.clock_source = {radio.clock_source!r}; is 10 MHz there?",
        )
    if radio.time_source == "internal":
        usrp.set_time_now(uhd.time_spec(time.time()), 0)
        return

    def wait_for_pulse() -> None:
        last_s = usrp.get_time_last_pps().get_real_secs()
        _wait_until(
            lambda: usrp.get_time_last_pps().get_real_secs() != last_s,
            f"no pulse comes from radio.time_source = {radio.time_source!r}",
        )

    wait_for_pulse()
    usrp.set_time_next_pps(uhd.time_spec(round(time.time()) + 1.0))
    wait_for_pulse()


def _open_soapy(scenario: Scenario, node: int) -> Any:
    from gnuradio import soapy

    radio, antennas = scenario.radio, scenario.nodes[node].antennas
    source = soapy.source(
        scenario.nodes[node].device, "fc32", antennas, "", "", [""] * antennas, [""] * antennas
    )
    for channel in range(antennas):
        source.set_sample_rate(channel, scenario.waveform.sample_rate_hz)
        source.set_frequency(channel, _tuned_hz(scenario))
        source.set_gain(channel, radio.receive_gain_db)
        if radio.receive_antenna:
            source.set_antenna(channel, radio.receive_antenna)
        _check_tuning(
            scenario, node, source.get_sample_rate(channel), source.get_frequency(channel)
        )
        _check_gain(scenario, node, radio.receive_gain_db, source.get_gain(channel))
    return source


def _check_tuning(scenario: Scenario, node: int, rate_hz: float, frequency_hz: float) -> None:
    """Drivers take the nearest value that they can, with a warning at most."""
    name, waveform, wanted_hz = scenario.nodes[node].name, scenario.waveform, _tuned_hz(scenario)
    if not math.isclose(rate_hz, waveform.sample_rate_hz, rel_tol=1e-7):
        raise InputError(
            f"waveform.subcarrier_spacing_hz = {waveform.subcarrier_spacing_hz}: needs "
            f"{waveform.sample_rate_hz:.10g} samples/s, but the radio of {name} runs at "
            f"{rate_hz:.10g}. Use {rate_hz / waveform.delay_bins!r}, or put a master_clock_rate "
            "in its device"
        )
    if not math.isclose(frequency_hz, wanted_hz, rel_tol=1e-7):
        raise InputError(
            f"radio.frequency_hz = {wanted_hz:.10g}: the radio of {name} tunes to "
            f"{frequency_hz:.10g} instead. Behind a converter, give the radio's own frequency"
        )


def _check_gain(scenario: Scenario, node: int, wanted_db: float, gain_db: float) -> None:
    if abs(gain_db - wanted_db) > 1:
        name = scenario.nodes[node].name
        logger.warning("%s: its radio took a gain of %g dB, not %g", name, gain_db, wanted_db)
