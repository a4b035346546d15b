"""Writes bursts as a SigMF pair that is valid after each of them."""

import json
import os
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..scenario import Waveform
from .datasets import pair_of
from .provenance import global_fields
from .whole_files import append_whole, replace_whole

_CLOSING = b"\n]}\n"


class SigmfWriter:
    """Appends cf32_le samples and a capture for each burst. sigmf_sink describes the arguments."""

    def __init__(
        self,
        path: str | os.PathLike[str],
        waveform: Waveform,
        antennas: int,
        overwrite: bool,
        node: str = "",
        position_m: Sequence[float] | None = None,
        origin_deg: Sequence[float] | None = None,
    ) -> None:
        from sigmf import SigMFFile  # an optional package, which only writing needs

        self._meta_path, self._data_path = pair_of(path)
        for file in (self._meta_path, self._data_path):
            if file.exists() and not overwrite:
                raise InputError(f"{file}: is there already; choose another name, or overwrite")
        self._carrier_hz = waveform.carrier_hz
        self._written = 0
        header = {
            "core:datatype": "cf32_le",
            "core:sample_rate": waveform.sample_rate_hz,
            "core:num_channels": antennas,
            "core:recorder": "gr-otfs_isac",
            **global_fields(waveform, node, position_m, origin_deg),
        }
        completed = json.dumps(SigMFFile(global_info=header).get_global_info(), indent=1)
        opening = f'{{"global": {completed},\n"annotations": [],\n"captures": ['.encode()
        self._captures_end = len(opening)
        self._data_path.parent.mkdir(parents=True, exist_ok=True)
        self._data_path.write_bytes(b"")
        replace_whole(self._meta_path, opening + _CLOSING)

    def write(self, start_sample: int, samples: NDArray[np.complex64]) -> None:
        """Adds a burst of [sample, antenna], whose first sample has this time in samples."""
        capture = {
            "core:sample_start": self._written,
            "core:global_index": start_sample,
            "core:frequency": self._carrier_hz,
        }
        line = f"{',' if self._written else ''}\n {json.dumps(capture)}".encode()
        # Spaces claim the room first, so a full disk cannot cut the entry off.
        append_whole(self._meta_path, b" " * len(line))
        append_whole(self._data_path, samples.astype("<c8", copy=False).data)
        with self._meta_path.open("r+b", buffering=0) as file:
            os.pwrite(file.fileno(), line + _CLOSING, self._captures_end)
        self._captures_end += len(line)
        self._written += len(samples)
