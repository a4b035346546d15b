from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

_Samples = NDArray[np.complex64]
_Decided = tuple[NDArray[np.uint8], _Samples, NDArray[np.float32], float, float]
_Outbox = list[tuple[str, Any]]

class waveform: ...
class equalizer_settings: ...
class passive_settings: ...

class search_settings:
    min_delay_s: float
    max_delay_s: float
    max_doppler_hz: float

class path:
    def __init__(self, delay_s: float, doppler_hz: float, gains: Sequence[complex], /) -> None: ...

class channel_settings:
    def __init__(self, noise_power: float, antennas: int, seed: int, tail: int, /) -> None: ...

class path_estimator:
    def __init__(self, shape: waveform, search: search_settings, antennas: int, /) -> None: ...
    def estimate(
        self, sent: ArrayLike, received: ArrayLike, node: str, time_s: float, /
    ) -> Any: ...

class passive_kernel:
    def __init__(
        self,
        shape: waveform,
        search: search_settings,
        equalizing: equalizer_settings,
        limits: passive_settings,
        antennas: int,
        /,
    ) -> None: ...
    def receive(self, received: ArrayLike, node: str, time_s: float, /) -> tuple[Any, _Decided]: ...

def equalize(
    shape: waveform,
    settings: equalizer_settings,
    received: ArrayLike,
    antennas: int,
    paths: list[path],
    noise_power: float | None,
    /,
) -> _Decided: ...
def fragment_bytes(shape: waveform, /) -> int: ...
def has_block_error() -> bool: ...
def rethrow_block_error() -> None: ...
def frame(shape: waveform, bits: ArrayLike, /) -> _Samples: ...
def deframe(shape: waveform, grids: ArrayLike, /) -> NDArray[np.uint8]: ...
def modulate(shape: waveform, grids: ArrayLike, /) -> _Samples: ...
def demodulate(shape: waveform, frames: ArrayLike, /) -> _Samples: ...
def propagate(
    rate_hz: float, sent: ArrayLike, paths: list[path], antennas: int, tail: int, /
) -> _Samples: ...

class _block:
    def to_basic_block(self) -> Any: ...

class framer(_block):
    def __init__(self, shape: waveform, /) -> None: ...

class deframer(_block):
    def __init__(self, shape: waveform, /) -> None: ...

class modulator(_block):
    def __init__(self, shape: waveform, /) -> None: ...

class demodulator(_block):
    def __init__(self, shape: waveform, antennas: int, /) -> None: ...

class correlation_estimator(_block):
    def __init__(
        self, shape: waveform, search: search_settings, node: str, antennas: int, /
    ) -> None: ...

class channel_emulator(_block):
    def __init__(
        self,
        shape: waveform,
        settings: channel_settings,
        paths: list[path] | Callable[[float], tuple[list[path], Any]],
        /,
    ) -> None: ...
    def _set_paths(self, paths: list[path], /) -> None: ...
    def set_noise_power(self, noise_power: float) -> None: ...

class burst_source(_block):
    def __init__(
        self, name: str, antennas: int, next_burst: Callable[[], tuple[int, _Samples] | None], /
    ) -> None: ...

class burst_sink(_block):
    def __init__(
        self,
        name: str,
        antennas: int,
        on_burst: Callable[[int, _Samples], None],
        on_end: Callable[[], None],
        /,
    ) -> None: ...

class message_block(_block):
    def __init__(
        self,
        name: str,
        inputs: list[str],
        outputs: list[str],
        on_message: Callable[[str, Any], _Outbox],
        on_end: Callable[[], _Outbox],
        /,
    ) -> None: ...

class message_source(_block):
    def __init__(
        self, name: str, outputs: list[str], next_messages: Callable[[], _Outbox | None], /
    ) -> None: ...

class equalizer(_block):
    def __init__(
        self, shape: waveform, settings: equalizer_settings, paths: list[path], antennas: int, /
    ) -> None: ...

class passive_receiver(_block):
    def __init__(
        self,
        shape: waveform,
        search: search_settings,
        equalizing: equalizer_settings,
        limits: passive_settings,
        node: str,
        antennas: int,
        /,
    ) -> None: ...

class packet_encoder(_block):
    def __init__(self, shape: waveform, min_bursts: int, live: bool, /) -> None: ...

class packet_decoder(_block):
    def __init__(self, shape: waveform, node: str, /) -> None: ...
