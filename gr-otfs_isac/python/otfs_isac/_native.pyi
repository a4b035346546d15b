from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

_Samples = NDArray[np.complex64]
_Decided = tuple[NDArray[np.uint8], _Samples, NDArray[np.float32], float, float]
_Floats = NDArray[np.float64]
_Tags = list[tuple[int, str, Any]]
_Found = tuple[int, _Samples] | None
_Outbox = list[tuple[str, Any]]

class waveform: ...
class passive_settings: ...

class equalizer_settings:
    combining: Any

class array_reference:
    def __init__(self, direction: Sequence[float], delay_s: float, calibrates: bool, /) -> None: ...

class array_settings:
    def __init__(
        self,
        offsets_m: Sequence[Sequence[float]],
        facing: Sequence[float],
        is_level: bool,
        reference: array_reference | None,
        /,
    ) -> None: ...

class search_settings:
    array: array_settings
    min_delay_s: float
    max_delay_s: float
    max_doppler_hz: float
    direct_delay_s: float
    extended_targets: bool

class path:
    def __init__(self, delay_s: float, doppler_hz: float, gains: Sequence[complex], /) -> None: ...

class channel_settings:
    def __init__(
        self, noise_power: float, antennas: int, seed: int, tail: int, faults: impairments, /
    ) -> None: ...

class path_estimator:
    def __init__(self, shape: waveform, search: search_settings, antennas: int, /) -> None: ...
    def estimate(
        self, sent: ArrayLike, received: ArrayLike, node: str, time_s: float, /
    ) -> Any: ...
    def map(self) -> Any: ...

def plug_estimator(settings: search_settings, search: Callable[..., Any], /) -> None: ...
def plug_equalizer(settings: equalizer_settings, equalize: Callable[..., Any], /) -> None: ...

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
def all_finite(values: _Samples, /) -> bool: ...
def has_block_error() -> bool: ...
def rethrow_block_error() -> None: ...
def frame(shape: waveform, bits: ArrayLike, /) -> _Samples: ...
def deframe(shape: waveform, grids: ArrayLike, /) -> NDArray[np.uint8]: ...
def modulate(shape: waveform, grids: ArrayLike, /) -> _Samples: ...
def demodulate(shape: waveform, frames: ArrayLike, /) -> _Samples: ...
def propagate(
    rate_hz: float,
    sent: ArrayLike,
    paths: list[path],
    antennas: int,
    tail: int,
    carrier_hz: float | None,
    /,
) -> _Samples: ...

class _block:
    def to_basic_block(self) -> Any: ...
    def set_min_output_buffer(self, port: int, items: int, /) -> None: ...

class framer(_block):
    def __init__(self, shape: waveform, /) -> None: ...

class deframer(_block):
    def __init__(self, shape: waveform, /) -> None: ...

class modulator(_block):
    def __init__(self, shape: waveform, /) -> None: ...

class demodulator(_block):
    def __init__(self, shape: waveform, antennas: int, /) -> None: ...

class correlation_estimator(_block):
    def _set_method(self, method: search_method, /) -> None: ...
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
        self, name: str, antennas: int, next_burst: Callable[[], tuple[int, NDArray[Any]] | None], /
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

class result_block(message_block): ...

class message_pump(_block):
    def __init__(
        self,
        name: str,
        inputs: list[str],
        outputs: list[str],
        on_message: Callable[[str, Any], _Outbox],
        next_messages: Callable[[bool], _Outbox | None],
        on_end: Callable[[], _Outbox],
        /,
    ) -> None: ...

class equalizer(_block):
    def __init__(
        self, shape: waveform, settings: equalizer_settings, paths: list[path], antennas: int, /
    ) -> None: ...

class passive_receiver(_block):
    def _set_method(self, method: search_method, /) -> None: ...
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

class impairments:
    channel_gains: Sequence[complex]
    interferers: Sequence[Sequence[complex]]
    response: list[complex]
    image_gain: complex
    dc_offset: complex
    full_scale: float

class front_end:
    def __init__(
        self, shape: waveform, faults: impairments, antennas: int, seed: int, /
    ) -> None: ...
    def lateness_samples(self, start_sample: float, /) -> float: ...
    def kept_samples(self, count: int, /) -> int: ...
    def amplify(self, samples: ArrayLike, /) -> _Samples: ...
    def distort(
        self, values: _Samples, late_samples: float, start_sample: float, /
    ) -> _Samples: ...
    def digitize(self, values: _Samples, noise_power: float, /) -> _Samples: ...

class capture_settings:
    def __init__(
        self, acquire: bool, needs_stamp: bool, tail: int, direct_delay_s: float, ppm: float, /
    ) -> None: ...

class timer_settings:
    def __init__(
        self,
        lead_time_s: float,
        backoff_db: float,
        stamp: bool,
        tail: int,
        rate_hz: Callable[[], float] | None,
        /,
    ) -> None: ...

class burst_finder:
    def __init__(self, shape: waveform, settings: capture_settings, antennas: int, /) -> None: ...
    def jump_to(self, position: int, /) -> None: ...
    def skip_idle(self) -> int: ...
    def wanted_samples(self) -> int: ...
    def is_locked(self) -> bool: ...
    def push(self, values: _Samples, /) -> tuple[int, _Found]: ...
    def flush(self) -> _Found: ...

def burst_start_sample(shape: waveform, number: int, /) -> int: ...
def time_stamp(number: int, /) -> tuple[int, _Samples]: ...

class burst_capture(_block):
    def __init__(
        self,
        shape: waveform,
        settings: capture_settings,
        node: str,
        antennas: int,
        sent: list[complex],
        live: bool,
        /,
    ) -> None: ...

class burst_timer(_block):
    def __init__(
        self, shape: waveform, settings: timer_settings, node: str, clock: Callable[[], float], /
    ) -> None: ...

class stream_source(_block):
    def __init__(
        self, name: str, antennas: int, next_samples: Callable[[int], tuple[_Samples, _Tags]], /
    ) -> None: ...

class stream_sink(_block):
    def __init__(
        self, name: str, on_samples: Callable[[_Samples, _Tags], list[Any]], /
    ) -> None: ...

class search_method: ...

def message_of(fields: dict[str, Any], /) -> Any: ...
def fields_of(message: Any, /) -> Any: ...

class message_viewer(_block):
    def __init__(self, name: str, depths: dict[str, int], /) -> None: ...
    def _take(self) -> _Outbox: ...

# The tracker's inner loops. They read the tables of the package `fusion` by their fields' names.

class site:
    def __init__(self, errors: Any, /) -> None: ...
    def observe(self, states: _Floats, /) -> tuple[_Floats, _Floats, _Floats]: ...

class association:
    def __init__(
        self,
        tracks: Any,
        scan: Any,
        background: Any,
        site: site,
        bodies: Any,
        settings: Any,
        found_at: _Floats | None,
        are_rivals: bool,
        max_passes: int,
        /,
    ) -> None: ...
    def posteriors(self) -> dict[str, NDArray[Any]]: ...
    def sharing(self) -> dict[str, NDArray[Any]]: ...
    def challenged(
        self, tracks: Any, sizes_m: tuple[_Floats, _Floats], displaced: Any, max_passes: int, /
    ) -> association: ...
    def weigh_lengths(self, lengths_m: _Floats, /) -> _Floats: ...
    def weigh_walls(
        self, walls: Any, witnesses: list[int], clutter_density: _Floats, /
    ) -> _Floats: ...
    def site_evidence(self, shares: _Floats, /) -> tuple[_Floats, _Floats]: ...

def propose_births(
    search: Any, scan: Any, clutter_density: _Floats, site: site, /
) -> dict[str, NDArray[Any]]: ...
def reflection_densities(scan: Any, are_moving: Any, resolution: _Floats, /) -> _Floats: ...
def propagate_beliefs(
    cells: ArrayLike,
    paths: ArrayLike,
    ratios: _Floats,
    counts: Any,
    log_odds: _Floats,
    path_count: int,
    /,
) -> tuple[_Floats, _Floats, _Floats]: ...
def widest_lanes() -> int: ...
def invert(matrices: _Floats, /) -> tuple[_Floats, _Floats]: ...
def distinct_tracks(tracks: Any, sizes_m: tuple[_Floats, _Floats], /) -> list[bool]: ...
