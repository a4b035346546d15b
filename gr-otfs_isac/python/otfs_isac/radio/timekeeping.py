"""Locks a USRP to its frequency reference, and sets its time."""

import time
from collections.abc import Callable
from typing import Any

from ..errors import logger
from ..scenario import Scenario

_WAIT_S = 5.0  # a reference locks within a second, and a pulse comes each second
_POLL_S = 0.02
_AMBIGUOUS_PHASE_S = 0.45  # computers on NTP agree within the 0.05 s that remain to half a second

# Where in the computer's second the common pulse came, for the first radio that waited for it.
_pulse_phases_s: list[float] = []


def set_time(usrp: Any, scenario: Scenario, name: str) -> None:
    """Gives the radio of the node `name` the time since 1970, on a pulse if it has one.

    That is the GPSDO's time where the pulse is a locked GPSDO's, and else the computer's.

    Raises:
        RuntimeError: A reference, a pulse or a GPS lock that the scenario relies on is missing.
    """
    from gnuradio import uhd

    radio, sensors = scenario.radio, usrp.get_mboard_sensor_names(0)
    if radio.clock_source != "internal" and "ref_locked" in sensors:
        _wait_until(
            lambda: usrp.get_mboard_sensor("ref_locked", 0).to_bool(),
            f"it does not lock to radio.clock_source = {radio.clock_source!r}; is 10 MHz there?",
        )
    has_gps = "gpsdo" in (radio.clock_source, radio.time_source) and _has_gps(usrp, scenario, name)
    if radio.time_source == "internal":
        usrp.set_time_now(uhd.time_spec(time.time()), 0)
        return
    _wait_for_pulse(usrp, radio.time_source)
    if radio.time_source == "gpsdo" and has_gps and "gps_time" in sensors:
        second = usrp.get_mboard_sensor("gps_time", 0).to_int()
    else:
        second = _second_of_pulse(scenario)
    usrp.set_time_next_pps(uhd.time_spec(second + 1.0))
    _wait_for_pulse(usrp, radio.time_source)


def _has_gps(usrp: Any, scenario: Scenario, name: str) -> bool:
    """A GPSDO without satellites still gives 10 MHz and pulses, which are then its own alone."""
    if "gps_locked" not in usrp.get_mboard_sensor_names(0):
        return False
    if usrp.get_mboard_sensor("gps_locked", 0).to_bool():
        return True
    problem = "its GPSDO has no GPS lock. Give its antenna a view of the sky, and some minutes"
    if scenario.receiver.sync == "shared_clock":
        raise RuntimeError(problem)
    logger.warning("%s: %s", name, problem)
    return False


def _second_of_pulse(scenario: Scenario) -> int:
    """The whole second that a pulse stands for, just after it.

    A pulse without GPS comes anywhere in the computer's second. Near the middle, rounding alone
    could set two radios a second apart, so all radios of a process round as the first one did.
    """
    now_s = time.time()
    if not _pulse_phases_s:
        _pulse_phases_s.append(now_s - round(now_s))
        if (
            abs(_pulse_phases_s[0]) > _AMBIGUOUS_PHASE_S
            and scenario.receiver.sync == "shared_clock"
        ):
            logger.warning(
                "the pulse comes half-way between this computer's seconds, so radios at other "
                "computers may count a second more or less. Lock the pulse to GPS, or restart it"
            )
    return round(now_s - _pulse_phases_s[0])


def _wait_for_pulse(usrp: Any, time_source: str) -> None:
    last_s = usrp.get_time_last_pps().get_real_secs()
    _wait_until(
        lambda: usrp.get_time_last_pps().get_real_secs() != last_s,
        f"no pulse comes from radio.time_source = {time_source!r}",
    )


def _wait_until(holds: Callable[[], bool], otherwise: str) -> None:
    deadline_s = time.monotonic() + _WAIT_S
    while not holds():
        if time.monotonic() > deadline_s:
            raise RuntimeError(otherwise)
        time.sleep(_POLL_S)
