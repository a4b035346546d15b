"""Messages as JSON, and the checks that each one passes before anything acts on it."""

import hashlib
import json
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .. import messages
from ..errors import InputError
from ..fusion.report import BEARING_FIELDS
from ..scenario import Scenario

VERSION = 1
MAX_BYTES = 4 << 20
_MAX_TRACKS = 1000

# The least and the most of each number. They keep the tracker's matrices finite.
_NUMBERS = {
    "time_s": (0, 1e11),
    "round": (0, 1000),
    "shed": (1, 2),
    "noise_power": (0, 1e80),
    "blind_doppler_hz": (0, 1e10),
    "time_offset_s": (-1e3, 1e3),
    "frequency_offset_hz": (-1e10, 1e10),
    **dict.fromkeys(messages.HEALTH_FIELDS, (-1e80, 1e80)),
}
_VECTORS = {"delay_s": 1e5, "doppler_hz": 1e10, "snr_db": 1e3, "covariance": 1e24, "gains": 1e38}
_VECTORS |= dict.fromkeys(BEARING_FIELDS, 1e3)
_FLAGS = ("skipped", "end_of_stream", "alive")

Fields = dict[str, Any]


def _vector(values: Any, key: str) -> Any:
    if not (isinstance(values, list) and all(type(one) in (int, float) for one in values)):
        raise InputError(f"{key} is not a list of numbers")
    vector = np.array(values, float)
    if not np.all(np.abs(vector) <= _VECTORS[key]):
        raise InputError(f"{key} is out of range")
    return vector.view(complex).astype(np.complex64) if key == "gains" else vector


def _number(value: Any, key: str) -> float:
    low, high = _NUMBERS[key]
    if not (type(value) in (int, float) and low <= value <= high):
        raise InputError(f"{key} is not a number from {low:g} to {high:g}")
    return int(value) if key == "round" else float(value)


class Wire:
    """Encodes and decodes the messages of one deployment."""

    def __init__(self, scenario: Scenario) -> None:
        self._nodes = [node.name for node in scenario.nodes]
        waveform = scenario.waveform
        self._bin = np.array([1 / waveform.sample_rate_hz, 1 / waveform.burst_duration_s])
        shared = [
            [
                waveform.sample_rate_hz,
                waveform.carrier_hz,
                waveform.burst_samples,
                waveform.burst_interval_s,
            ],
            [[node.name, *node.position_m] for node in scenario.nodes],
        ]
        self._deployment = hashlib.sha256(json.dumps(shared).encode()).hexdigest()[:16]

    def encode(self, fields: Mapping[str, Any]) -> bytes:
        plain = {"version": VERSION, "deployment": self._deployment, **fields}
        for key in messages.HEALTH_FIELDS:  # JSON has no infinity, and these may be left out
            if not math.isfinite(plain.get(key, 0)):
                del plain[key]
        for key in _VECTORS.keys() & fields.keys():
            vector = np.asarray(fields[key], complex if key == "gains" else float).ravel()
            plain[key] = np.nan_to_num(vector.view(float), posinf=999, neginf=-999).tolist()
        return json.dumps(plain).encode()

    def from_node(self, content: bytes) -> Fields:
        """A report, a request, a skipped burst or the end. Raises InputError for anything else."""
        return self._decode(content, self._check_from_node)

    def from_fusion(self, content: bytes) -> Fields:
        """Predictions, or a sign of life."""
        return self._decode(content, self._check_from_fusion)

    def _decode(self, content: bytes, check: Callable[[Fields, Fields], Fields]) -> Fields:
        try:
            plain = json.loads(content)
            if not isinstance(plain, dict) or plain.get("version") != VERSION:
                raise InputError(f"it is not a message of version {VERSION}")
            if plain.get("deployment") != self._deployment:
                raise InputError("its sender's scenario has another waveform or other nodes")
            fields = {key: _number(plain[key], key) for key in _NUMBERS if key in plain}
            fields |= {key: _vector(plain[key], key) for key in _VECTORS if key in plain}
            return check(fields | {key: True for key in _FLAGS if plain.get(key) is True}, plain)
        except KeyError as error:
            raise InputError(f"it lacks the field {error}") from None
        except (ValueError, OverflowError, RecursionError) as error:
            raise InputError(str(error)[:200]) from None

    def _check_from_node(self, fields: Fields, plain: Fields) -> Fields:
        if plain["node"] not in self._nodes:
            raise InputError("it is from no node of the scenario")
        about = {"node": plain["node"]}
        if "end_of_stream" in fields:
            return about | {"end_of_stream": True}
        about["time_s"] = fields["time_s"]
        if "skipped" in fields:
            return about | {"skipped": True}
        if fields.get("round") == 0:
            return about | {"round": 0}
        report = messages.report_of(about | fields)
        in_bins = report.covariance / np.outer(self._bin, self._bin)
        spreads = np.linalg.eigvalsh(in_bins)
        if not (
            np.all((spreads > 1e-16) & (spreads < 1e6))
            and np.allclose(in_bins[:, 0, 1], in_bins[:, 1, 0], atol=0)
        ):
            raise InputError("covariance is out of range")
        if report.bearing_variance is not None and np.any(report.bearing_variance < 1e-16):
            raise InputError("bearing_variance is out of range")
        return about | fields

    def _check_from_fusion(self, fields: Fields, _: Fields) -> Fields:
        if "alive" in fields:
            return {"alive": True}
        tracks, rest = divmod(len(fields["delay_s"]), len(self._nodes))
        sizes = len(fields["doppler_hz"]), len(fields["covariance"]) / 4
        if rest or tracks > _MAX_TRACKS or set(sizes) != {len(fields["delay_s"])}:
            raise InputError("its predictions have the wrong lengths")
        return fields | {"time_s": fields["time_s"], "nodes": self._nodes}
