"""`calibrate`: measures each node's fixed clock offsets on a path of known length."""

import argparse
import math
from pathlib import Path

import numpy as np

from .. import dsp
from ..errors import InputError, logger
from ..io.recording import Recording
from ..scenario import SPEED_OF_LIGHT_MPS, Scenario
from ..scenario.site import antenna_places, echo_height_m
from .options import Commands, add_command, add_overrides, assignment, overrides

_MAX_BURSTS = 50  # their median is then far steadier than the radios
_MAX_SPREAD_SAMPLES = 0.25  # an offset that varies more is no constant to store


def add_commands(commands: Commands) -> None:
    command = add_command(
        commands, "calibrate", _calibrate, "measure clock offsets for a site without direct paths"
    )
    command.add_argument(
        "recording",
        type=Path,
        metavar="RECORDING",
        help="in which each node's first strong path is of known length",
    )
    add_overrides(command)
    command.add_argument(
        "--out", type=Path, required=True, metavar="FILE", help="the scenario to write"
    )
    command.add_argument("--overwrite", action="store_true", help="replace FILE if it is there")
    command.add_argument(
        "--reflector",
        type=float,
        nargs=2,
        metavar=("X", "Y"),
        help="that path runs by this point, in metres",
    )
    command.add_argument(
        "--reflector-height",
        type=float,
        metavar="METRES",
        help="of that point above the road (default: that of a vehicle's echoes)",
    )
    command.add_argument(
        "--length",
        type=assignment,
        action="append",
        default=[],
        metavar="NODE=METRES",
        help="that path is a cable, as long as this in free space; may be repeated",
    )


def _known_delays_s(scenario: Scenario, options: argparse.Namespace) -> list[float]:
    places_m, height_m = antenna_places(scenario), options.reflector_height
    if height_m is not None and not options.reflector:
        raise InputError("--reflector-height: needs --reflector")
    via_m = places_m[0]
    if options.reflector:
        via_m = (*options.reflector, echo_height_m(scenario) if height_m is None else height_m)
        if not all(map(math.isfinite, via_m)):
            raise InputError(f"--reflector {via_m}: must be numbers of metres")
    lengths_m = [math.dist(places_m[0], via_m) + math.dist(via_m, place) for place in places_m]
    for name, length_m in options.length:
        if not (isinstance(length_m, int | float) and 0 <= length_m < 1e7):
            raise InputError(f"--length {name} = {length_m!r}: must be a number of metres")
        lengths_m[scenario.node_index(name)] = length_m
    return [length_m / SPEED_OF_LIGHT_MPS for length_m in lengths_m]


def _offsets(recording: Recording, scenario: Scenario, name: str) -> list[tuple[float, float]]:
    """What each burst's first strong path says, taken for the direct one."""
    sent = recording.sent.bursts() if recording.sent and scenario.mode == "active" else None
    receiver = dsp.PathEstimator(scenario, name) if sent else dsp.PassiveReceiver(scenario, name)
    found, known = [], next(sent, None) if sent else None
    for start_sample, received in recording.nodes[name].bursts():
        while sent and known and known[0] < start_sample:
            known = next(sent, None)
        if isinstance(receiver, dsp.PassiveReceiver):
            report = receiver.receive(received)[0]
        elif known and known[0] == start_sample:
            report = receiver.estimate(known[1][: scenario.waveform.burst_samples], received)
        else:
            continue
        if report.time_offset_s is not None and report.frequency_offset_hz is not None:
            found.append((report.time_offset_s, report.frequency_offset_hz))
        if len(found) == _MAX_BURSTS:
            break
    return found


def _calibrate(options: argparse.Namespace) -> None:
    if options.out.exists() and not options.overwrite:
        raise InputError(
            f"{options.out}: is there already; choose another name, or add --overwrite"
        )
    recording = Recording(options.recording, overrides(options))
    for warning in recording.warnings:
        logger.warning("%s", warning)
    scenario, changes = recording.scenario, {}
    listening = scenario.changed({"receiver.sync": "direct_path", "receiver.reject_static": True})
    delays_s = _known_delays_s(scenario, options)
    for name in recording.nodes:
        index, found = scenario.node_index(name), _offsets(recording, listening, name)
        if not found:
            raise InputError(f"{options.recording}: {name} hears no path that is strong enough")
        offset_s, offset_hz = np.median(found, axis=0)
        spread_s = np.diff(np.percentile(found, [10, 90], axis=0)[:, 0])[0]
        if spread_s * scenario.waveform.sample_rate_hz > _MAX_SPREAD_SAMPLES:
            raise InputError(
                f"{options.recording}: the offset of {name} varies by {spread_s:.3g} s, so it "
                "cannot be stored. Its clock is not shared, or its first path moves"
            )
        offset_s += scenario.direct_delay_s(index) - delays_s[index]
        changes[f"nodes.{index}.time_offset_s"] = float(offset_s)
        changes[f"nodes.{index}.frequency_offset_hz"] = float(offset_hz)
        print(
            f"{name}: {offset_s * 1e9:.3f} ns ({offset_s * SPEED_OF_LIGHT_MPS:.2f} m) and "
            f"{offset_hz:.2f} Hz, from {len(found)} bursts that spread by {spread_s * 1e9:.3f} ns"
        )
    scenario.changed({**changes, "receiver.sync": "shared_clock"}).save(options.out)
    print(f"Scenario: {options.out}")
