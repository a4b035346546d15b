"""Opens and sets up a node's radio from the scenario. Nothing else knows which kind it is."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from weakref import WeakValueDictionary

from ..errors import DeviceError, InputError
from ..scenario import Scenario
from . import checks, timekeeping
from .addresses import with_large_buffers
from .air import Air, air_of
from .checks import check_receiver, driver_of
from .stand_in import StandInSink, StandInSource

__all__ = ["check_receiver", "driver_of", "open_sink", "open_source"]

# GNU Radio's own buffer after a source holds 8192 samples, or 0.4 ms at 20 MS/s. The burst search
# was measured to hold its thread for up to 7 ms, and a busy computer adds tens more.
_BUFFER_S = 0.1
_MAX_BUFFER_SAMPLES = 1 << 22  # 32 MB for each antenna
_B2XX_TWO_CHANNEL_CLOCK_HZ = 30.72e6  # its highest master clock with two channels

_Device = tuple[str, str, Air | None]  # the node's name, its device arguments, and any emulated air
# The open blocks, by device and direction. A device's source and sink share its clock and time.
_open_usrps: WeakValueDictionary[tuple[_Device, str], Any] = WeakValueDictionary()


def open_source(scenario: Scenario, node: int) -> Any:
    """A node's receiver, ready to start: a block with a complex output for each antenna.

    Raises:
        InputError: The radio cannot do what the scenario asks.
        DeviceError: The radio is absent, or its driver or its reference fails.
    """
    check_receiver(scenario, node)
    antennas = scenario.nodes[node].antennas
    with _naming(scenario, node):
        if driver_of(scenario, node) == "soapy":
            source = _open_soapy(scenario, node)
        else:
            source = _open_usrp(scenario, node, "RX", antennas)
    samples = min(round(_BUFFER_S * scenario.waveform.sample_rate_hz), _MAX_BUFFER_SAMPLES)
    for port in range(antennas):
        source.set_min_output_buffer(port, 1 << samples.bit_length() - 1)
    return source


def open_sink(scenario: Scenario) -> Any:
    """The anchor's transmitter: a block that takes timed bursts, and has the port "async_msgs".

    It raises what open_source() does.
    """
    checks.check_transmitter(scenario)
    with _naming(scenario, 0):
        return _open_usrp(scenario, 0, "TX", 1)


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
        if "No devices found" in reason or "images" in reason:
            reason += ". `otfs-isac doctor` checks for UHD's tools and images"
        raise DeviceError(f"{name}: the radio with device = {device!r} failed: {reason}") from None


def _usrp_block(scenario: Scenario, node: int, direction: str, channels: int) -> Any:
    from gnuradio import uhd  # slow to load, and some installations lack it

    address = with_large_buffers(scenario.nodes[node].device)
    if driver_of(scenario, node) == "emulator":
        air = air_of(scenario)
        return StandInSink(air, address) if direction == "TX" else StandInSource(air, node, address)
    streams = uhd.stream_args(cpu_format="fc32", channels=list(range(channels)))
    if direction == "TX":
        return uhd.usrp_sink(address, streams, "")
    return uhd.usrp_source(address, streams)


def _open_usrp(scenario: Scenario, node: int, direction: str, channels: int) -> Any:
    """In the order that UHD needs: reference, master clock and rate, front ends, and last time."""
    usrp, settings = _usrp_block(scenario, node, direction, channels), scenario.nodes[node]
    is_emulated = driver_of(scenario, node) == "emulator"
    device = settings.name, settings.device, air_of(scenario) if is_emulated else None
    is_first = (device, "TX" if direction == "RX" else "RX") not in _open_usrps
    _check_is_unused(usrp, settings.name)
    is_b2xx = usrp.get_usrp_info(0).get("mboard_id", "").startswith("B2")
    if is_b2xx and not is_first and settings.antennas == 2:
        raise InputError(
            f"nodes[{node}].antennas = 2: a B210 cannot receive on two channels while it transmits "
            f"on one. Give {settings.name} one antenna; nodes that only receive may have two"
        )
    if is_first:
        usrp.set_clock_source(scenario.radio.clock_source, 0)
        usrp.set_time_source(scenario.radio.time_source, 0)
    earlier_clock_hz = usrp.get_clock_rate(0)
    usrp.set_samp_rate(scenario.waveform.sample_rate_hz)
    if is_b2xx and channels == 2:
        _fix_two_channel_clock(usrp, scenario, node)
    checks.check_rate(scenario, node, usrp.get_samp_rate())
    checks.check_lo_offset(scenario, node, usrp.get_clock_rate(0))
    if is_first:
        checks.check_decimation(scenario, node, usrp.get_clock_rate(0))
    for channel in range(channels):
        _set_up_front_end(usrp, scenario, node, direction, channel)
    # The time is a count of master clock ticks, so a new master clock spoils it.
    if is_first or usrp.get_clock_rate(0) != earlier_clock_hz:
        timekeeping.set_time(usrp, scenario, settings.name)
    _open_usrps[device, direction] = usrp
    return usrp


def _check_is_unused(usrp: Any, name: str) -> None:
    """Different arguments can find the same radio, and UHD then shares it without a word."""
    serial = usrp.get_usrp_info(0).get("mboard_serial", "")
    for ((other, *_), _), block in list(_open_usrps.items()):
        is_same = (
            serial not in ("", "n/a") and block.get_usrp_info(0).get("mboard_serial") == serial
        )
        if is_same and other != name:
            raise InputError(
                f"nodes.device: those of {other} and {name} both find the radio with the serial "
                f"{serial}. Give each its own 'serial=...'"
            )


def _fix_two_channel_clock(usrp: Any, scenario: Scenario, node: int) -> None:
    """UHD chooses a B210's master clock for one channel, and again for two when streaming starts.

    By then the time is set. Stating the clock here ends that automatic choice.
    """
    waveform = scenario.waveform
    decimation = round(usrp.get_clock_rate(0) / waveform.sample_rate_hz)
    highest = int(_B2XX_TWO_CHANNEL_CLOCK_HZ / waveform.sample_rate_hz)
    if highest == 0:
        raise InputError(
            f"nodes[{node}].antennas = 2: a B210 gives two channels up to 30.72 MS/s, and the "
            f"waveform has {waveform.sample_rate_hz / 1e6:g} MS/s"
        )
    if decimation > highest:
        decimation = 1 << highest.bit_length() - 1
    usrp.set_clock_rate(max(decimation, 1) * waveform.sample_rate_hz, 0)
    usrp.set_samp_rate(waveform.sample_rate_hz)


def _set_up_front_end(
    usrp: Any, scenario: Scenario, node: int, direction: str, channel: int
) -> None:
    from gnuradio import uhd

    radio = scenario.radio
    gain_db, antenna = radio.receive_gain_db, radio.receive_antenna or "RX2"
    if direction == "TX":
        assert radio.transmit_gain_db is not None
        gain_db, antenna = radio.transmit_gain_db, radio.transmit_antenna
    usrp.set_center_freq(uhd.tune_request(checks.tuned_hz(scenario), radio.lo_offset_hz), channel)
    usrp.set_gain(gain_db, channel)
    usrp.set_antenna(antenna, channel)
    checks.check_frequency(scenario, node, usrp.get_center_freq(channel))
    checks.check_gain(scenario, node, gain_db, usrp.get_gain(channel))
    if channel == 0:
        checks.check_bandwidth(scenario, node, usrp.get_bandwidth(channel), radio.lo_offset_hz)


def _open_soapy(scenario: Scenario, node: int) -> Any:
    from gnuradio import soapy

    radio, antennas = scenario.radio, scenario.nodes[node].antennas
    source = soapy.source(
        scenario.nodes[node].device, "fc32", antennas, "", "", [""] * antennas, [""] * antennas
    )
    for channel in range(antennas):
        source.set_sample_rate(channel, scenario.waveform.sample_rate_hz)
        source.set_frequency(channel, checks.tuned_hz(scenario))
        # An AGC would ignore the gain, rise between bursts, and then clip and modulate each one.
        if source.has_gain_mode(channel):
            source.set_gain_mode(channel, False)
        source.set_gain(channel, radio.receive_gain_db)
        if radio.receive_antenna:
            source.set_antenna(channel, radio.receive_antenna)
        checks.check_rate(scenario, node, source.get_sample_rate(channel))
        checks.check_frequency(scenario, node, source.get_frequency(channel))
        checks.check_gain(scenario, node, radio.receive_gain_db, source.get_gain(channel))
    checks.check_bandwidth(scenario, node, source.get_bandwidth(0), 0.0)
    return source
