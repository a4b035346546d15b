"""The PMT form of reports, tracks and truth. docs/messages.md lists the fields."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import accumulate
from typing import Any

import numpy as np
import pmt

from . import _native
from .errors import InputError
from .fusion import Report, TrackUpdate
from .fusion.feedback import Predictions
from .fusion.range_tracker import RangeTracks
from .fusion.report import BEARING_FIELDS
from .scene.geometry import Floats
from .scene.world import Truth

Message = Any
"""A PMT, which has no Python type of its own."""


Outbox = list[tuple[str, Message]]
"""Output ports, each with a message to publish there."""


HEALTH_FIELDS = (
    "received_power",
    "clipped_share",
    "interference_power",
    "direct_delay_s",
    "direct_snr_db",
    "distortion_db",
    "mirror_snr_db",
    "reference_match",
    "strongest_delay_s",
    "carrier_offset_hz",
    "array_misfit",
    "calibration_misfit",
    "channel_spread_db",
)
OPTIONAL_REPORT_FIELDS = (
    "blind_doppler_hz",
    "time_offset_s",
    "frequency_offset_hz",
    *HEALTH_FIELDS,
)
_NO_REPORT = -1  # in place of a node's number of paths


def encode(fields: Mapping[str, Any]) -> Message:
    """A PMT dictionary. Arrays become flat vectors."""
    return _native.message_of(dict(fields))


def post(block: Any, port: str, message: Message) -> None:
    """Hands a block a message from outside the flowgraph."""
    block.to_basic_block()._post(pmt.intern(port), message)


@contextmanager
def reading(message: Message, kind: str) -> Iterator[dict[str, Any]]:
    """Gives a message's fields, and turns what goes wrong in using them into a clear error."""
    try:
        fields = _native.fields_of(message)
        if not isinstance(fields, dict):
            raise TypeError("it is not a dictionary")
        yield fields
    except InputError:
        raise
    except KeyError as error:
        raise InputError(f"a {kind} message lacks the field {error}") from None
    except (TypeError, ValueError) as error:
        raise InputError(f"a {kind} message is malformed: {error}") from None


def _floats(values: Any, *shape: int) -> Floats:
    return np.asarray(values, float).reshape(shape or -1)


def is_report(fields: Mapping[str, Any]) -> bool:
    """Not a request, a skipped burst or an end."""
    return "delay_s" in fields and "round" not in fields


def report_of(fields: Mapping[str, Any]) -> Report:
    """The Report in the fields of a "reports" message."""
    paths = len(fields["delay_s"])
    gains = np.asarray(fields["gains"], np.complex64)
    bearings: dict[str, Any] = {
        key: _floats(fields[key], paths, 3) if key == "bearing_axis" else _floats(fields[key])
        for key in BEARING_FIELDS
        if key in fields
    }
    optional: dict[str, Any] = {
        key: float(fields[key]) for key in OPTIONAL_REPORT_FIELDS if key in fields
    }
    return Report(
        node=fields["node"],
        time_s=float(fields["time_s"]),
        noise_power=float(fields["noise_power"]),
        delay_s=_floats(fields["delay_s"]),
        doppler_hz=_floats(fields["doppler_hz"]),
        covariance=_floats(fields["covariance"], paths, 2, 2),
        snr_db=_floats(fields["snr_db"]),
        gains=gains.reshape(paths, gains.size // max(paths, 1)),
        **bearings,
        **optional,
    )


def tracks_message(update: TrackUpdate, ranges: RangeTracks | None = None) -> Message:
    """The message for "tracks"."""
    fields = {
        "time_s": update.time_s,
        "track": np.array(update.tracks, np.int32),
        "state": update.states,
        "covariance": update.covariances,
    }
    if update.extents is not None:
        fields["extent"] = _floats(update.extents)
    if update.range_biases_m is not None:
        fields["range_bias_m"] = _floats(update.range_biases_m)
    if update.walls_m is not None:
        fields["walls_m"] = _floats(update.walls_m)
    if ranges is not None:
        fields["range_track"] = np.array(ranges.tracks, np.int32)
        fields["range_node"] = ranges.nodes.astype(np.int32)
        fields["range_state"], fields["range_covariance"] = ranges.states, ranges.covariances
    if (shares := update.path_shares) is not None:
        counts = [_NO_REPORT if one is None else len(one) for one in shares]
        fields["paths"] = np.array(counts, np.int32)
        fields["path_share"] = np.concatenate([[], *(one for one in shares if one is not None)])
    return encode(fields)


def _path_shares(counts: Any, values: Any) -> list[Floats | None]:
    shares, lengths = _floats(values), np.asarray(counts).tolist()
    ends = [0, *accumulate(max(length, 0) for length in lengths)]
    if len(shares) != ends[-1]:
        raise ValueError("path_share needs as many values as paths adds up to")
    return [
        None if length < 0 else shares[first : first + length]
        for first, length in zip(ends[:-1], lengths, strict=True)
    ]


def tracks_of(fields: Mapping[str, Any]) -> TrackUpdate:
    """The inverse of `tracks_message`."""
    tracks = [int(track) for track in fields["track"]]
    return TrackUpdate(
        float(fields["time_s"]),
        tracks,
        _floats(fields["state"], len(tracks), 4),
        _floats(fields["covariance"], len(tracks), 4, 4),
        _floats(fields["extent"], len(tracks), 3) if "extent" in fields else None,
        _floats(fields["range_bias_m"], -1, 2) if "range_bias_m" in fields else None,
        _path_shares(fields["paths"], fields["path_share"]) if "path_share" in fields else None,
        _floats(fields["walls_m"], -1, 4) if "walls_m" in fields else None,
    )


def range_tracks_of(fields: Mapping[str, Any], nodes: int) -> RangeTracks:
    """The tracks in range and range rate of a "tracks" message, with so many nodes."""
    tracks = [int(track) for track in fields["range_track"]]
    owners = np.asarray(fields["range_node"], np.intp).reshape(len(tracks))
    if ((owners < 0) | (owners >= nodes)).any():
        raise ValueError(f"range_node must be from 0 to {nodes - 1}")
    return RangeTracks(
        float(fields["time_s"]),
        tracks,
        owners,
        _floats(fields["range_state"], len(tracks), 2),
        _floats(fields["range_covariance"], len(tracks), 2, 2),
    )


def predictions_message(predictions: Predictions, nodes: list[str]) -> Message:
    """The message for "predictions", to the nodes of these names."""
    fields = {
        "time_s": predictions.time_s,
        "nodes": nodes,
        "delay_s": predictions.shifts[..., 0],
        "doppler_hz": predictions.shifts[..., 1],
        "covariance": predictions.covariances,
    }
    return encode(fields if predictions.round is None else {**fields, "round": predictions.round})


def health_message(node: str, figures: Mapping[str, Any]) -> Message:
    """One node's entry of the diagnosis, without the figures that are not known."""
    known = {key: value for key, value in figures.items() if value is not None}
    return encode({"node": node, **known})


def packet_of(message: Message) -> tuple[str, bytes]:
    """The node that received a PDU, and its bytes."""
    if not (pmt.is_pair(message) and pmt.is_u8vector(pmt.cdr(message))):
        raise InputError("a packets message is malformed: it is not a PDU of bytes")
    with reading(pmt.car(message), "packets") as fields:
        return fields["node"], bytes(pmt.u8vector_elements(pmt.cdr(message)))


def map_of(message: Message) -> tuple[dict[str, Any], Floats]:
    """The metadata of a "map" message, and its levels in dB [Doppler, delay]."""
    if not (pmt.is_pair(message) and pmt.is_f32vector(pmt.cdr(message))):
        raise InputError("a map message is malformed: it is not a PDU of floats")
    with reading(pmt.car(message), "map") as axes:
        levels_db = _native.fields_of(pmt.cdr(message))
        return axes, np.reshape(levels_db, (axes["dopplers"], axes["delays"]))


def truth_message(truth: Truth) -> Message:
    """The message for "truth"."""
    fields = {
        "time_s": truth.time_s,
        "target": truth.targets,
        "state": truth.states,
        "delay_s": truth.delays_s,
        "doppler_hz": truth.dopplers_hz,
        "snr_db": truth.snrs_db,
    }
    if truth.extents is not None:
        fields["extent"] = truth.extents
    if truth.blocked is not None:
        fields["blocked"] = truth.blocked.astype(np.int32)
    return encode(fields)


def truth_of(fields: Mapping[str, Any], nodes: int) -> Truth:
    count = len(fields["target"])
    delays_s, dopplers_hz, snrs_db = (
        _floats(fields[key], count, nodes) for key in ("delay_s", "doppler_hz", "snr_db")
    )
    return Truth(
        float(fields["time_s"]),
        list(fields["target"]),
        _floats(fields["state"], count, 4),
        delays_s,
        dopplers_hz,
        snrs_db,
        _floats(fields["extent"], count, 3) if "extent" in fields else None,
        _floats(fields["blocked"], count, nodes) > 0 if "blocked" in fields else None,
    )
