"""The data link: equalizing, and packets in and out."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path

import pmt

from .. import _native, messages, native_values
from ..errors import InputError
from ..native_values import PathTuple, argument
from ..plugins.loading import Given
from ..plugins.nodes import with_equalizer
from ..scenario import Equalizer, Waveform


class equalizer(_native.equalizer):
    """Bursts to bits, symbols and log-likelihood ratios, over given paths or those on "paths".

    Args:
        waveform: The scenario's.
        paths: (delay_s, doppler_hz, gain) of each path, until a message replaces them.
        settings: The method and its limits.
        antennas: Complex samples in each input item.
        combining: "mrc", or against interferers "mvdr" or "mmse".
        equalizer: A plug-in, as a class or as "FILE.py:CLASS", to use whatever the method.
    """

    def __init__(
        self,
        waveform: Waveform,
        paths: Iterable[PathTuple] = (),
        *,
        settings: Equalizer = Equalizer(),
        antennas: int = 1,
        combining: str = "mrc",
        equalizer: Given = None,
    ) -> None:
        super().__init__(
            native_values.waveform(waveform),
            with_equalizer(
                native_values.equalizer_settings(settings, combining), equalizer, waveform
            ),
            native_values.paths(paths),
            argument("antennas", antennas),
        )


def _coded(waveform: Waveform) -> _native.waveform:
    native = native_values.waveform(waveform)
    if waveform.fec == "none":
        raise InputError("waveform.fec = 'none': packets need 'convolutional' or 'ldpc'")
    return native


def frame_payload_bytes(waveform: Waveform) -> int:
    """How many bytes of a packet one coded frame carries."""
    return _native.fragment_bytes(_coded(waveform))


class packet_encoder(_native.packet_encoder):
    """PDUs on "packets" to coded bits for the framer.

    Args:
        waveform: The scenario's, whose `fec` must name a code.
        min_bursts: Bursts that are sent even if the packets run out before.
        live: Whether it sends idle frames whenever no packet waits, and never ends.
    """

    def __init__(self, waveform: Waveform, *, min_bursts: int = 0, live: bool = False) -> None:
        super().__init__(
            _coded(waveform), argument("min_bursts", min_bursts), argument("live", live)
        )


class packet_decoder(_native.packet_decoder):
    """An equalizer's log-likelihood ratios to PDUs on "packets".

    Args:
        waveform: Its `fec` must name a code.
        node: The name in its messages.
    """

    def __init__(self, waveform: Waveform, *, node: str = "decoder") -> None:
        super().__init__(_coded(waveform), argument("node", node))


class packet_file_source(_native.message_pump):
    """Reads a file as PDUs that each fill one frame, no faster than the encoder takes them.

    Args:
        waveform: Its `fec` must name a code.
        path: The file to send.
    """

    def __init__(self, waveform: Waveform, path: str | os.PathLike[str]) -> None:
        packet_bytes, path = frame_payload_bytes(waveform), Path(path)
        if not (path.is_file() and os.access(path, os.R_OK)):
            raise InputError(f"{path}: is not a file that can be read")
        self.packets = -(-path.stat().st_size // packet_bytes)

        def outboxes() -> Iterator[messages.Outbox]:
            with path.open("rb") as file:
                while content := file.read(packet_bytes):
                    payload = pmt.init_u8vector(len(content), list(content))
                    yield [("packets", pmt.cons(pmt.make_dict(), payload))]

        remaining = outboxes()
        super().__init__(
            "packet_file_source",
            [],
            ["packets"],
            lambda *_: [],
            lambda _: next(remaining, None),
            list,
        )
