"""gr-radar's OFDM flowgraphs and ours, each from stock sources, on frames of the same length."""

from importlib.util import find_spec
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, fft, gr, otfs_isac
from gnuradio.otfs_isac import dsp
from measuring import FRAME_SAMPLES, PAPER, Cost, cpu_seconds, median_cost

IS_INSTALLED = find_spec("gnuradio.radar") is not None
_CARRIERS, _SYMBOLS = 256, 16
_PATHS = [(0.33e-6, -1e3, 0.5), (0.8e-6, 1.8e3, 0.5), (1.33e-6, -4e3, 0.5), (2.07e-6, -200, 0.5)]


def _frames(count: int, length: int, width: int = 1) -> list[Any]:
    values = np.exp(2j * np.pi * np.random.default_rng(1).random(length * width))
    size = gr.sizeof_gr_complex
    return [
        blocks.vector_source_c(values, True, width),
        blocks.head(size * width, count * length),
        blocks.stream_to_tagged_stream(size, width, length, "packet_len"),
    ]


def _their_seconds(radar: Any, kind: str, count: int) -> float:
    flowgraph, chain = gr.top_block(), _frames(count, FRAME_SAMPLES)
    end: Any = blocks.null_sink(gr.sizeof_gr_complex * (1 if kind == "simulator" else _SYMBOLS))
    if kind == "simulator":
        chain.append(
            radar.static_target_simulator_cc(
                [50, 120, 200, 310],
                [5, -9, 20, 1],
                [1] * 4,
                [0] * 4,
                [0],
                61_440_000,
                30e9,
                -10,
                True,
                False,
            )
        )
    else:
        divide = radar.ofdm_divide_vcvc(_CARRIERS, _CARRIERS, [], 0)
        flowgraph.connect(*_frames(count, _SYMBOLS, _CARRIERS), (divide, 1))
        chain += [
            radar.ofdm_cyclic_prefix_remover_cvc(_CARRIERS, FRAME_SAMPLES // _SYMBOLS - _CARRIERS),
            fft.fft_vcc(_CARRIERS, True, []),
            divide,
            fft.fft_vcc(_CARRIERS, False, []),
            radar.transpose_matrix_vcvc(_CARRIERS, _SYMBOLS),
            fft.fft_vcc(_SYMBOLS, True, []),
        ]
        end = radar.os_cfar_2d_vc(_SYMBOLS, [2, 4], [1, 1], 0.78, 30) if kind == "cfar" else end
    for block in chain:
        block.set_min_output_buffer(
            4 * FRAME_SAMPLES if block.output_signature().sizeof_stream_item(0) == 8 else 1024
        )
    flowgraph.connect(*chain, end)
    return cpu_seconds(flowgraph.run) / count


def theirs(kind: str) -> Cost:
    """Of one frame. The kinds are "map", "cfar" and "simulator"."""
    from gnuradio import radar

    gr.logging().set_default_level(gr.log_levels.warn)
    count = {"map": 1000, "cfar": 60, "simulator": 300}[kind]
    return median_cost(lambda: _their_seconds(radar, kind, count))


def _bursts(samples: Any, count: int, interval: int) -> Any:
    """A stock source of the same burst again and again."""
    tags = [
        gr.python_to_tag((number * len(samples), pmt.intern(key), value, pmt.PMT_F))
        for number in range(count)
        for key, value in (
            ("burst_start", pmt.from_uint64(number * interval)),
            ("burst_len", pmt.from_long(len(samples))),
        )
    ]
    return blocks.vector_source_c(np.tile(samples, count), False, 1, tags)


def ours(kind: str, count: int = 400) -> Cost:
    """Of one frame. The kinds are "estimator" and "emulator"."""
    scenario = otfs_isac.Scenario.load(PAPER, {"waveform.cyclic_prefix": 256})
    waveform, random = scenario.waveform, np.random.default_rng(1)
    interval = round(waveform.burst_interval_s * waveform.sample_rate_hz)
    bits = random.integers(0, 2, waveform.bits_per_burst, np.uint8)
    sent = dsp.modulate(waveform, dsp.frame(waveform, bits))
    heard = dsp.propagate(waveform, sent, _PATHS, tail_samples=256).ravel()
    heard += random.normal(0, 0.5**0.5, (len(heard), 2)) @ [1, 1j]
    sources = [_bursts(one, count, interval) for one in (sent, heard)]

    def seconds() -> float:
        flowgraph = gr.top_block()
        for source in sources:
            source.rewind()
        if kind == "emulator":
            emulator = otfs_isac.channel_emulator(waveform, _PATHS, noise_power=1.0)
            *untagged, _ = _frames(count, FRAME_SAMPLES)
            flowgraph.connect(*untagged, emulator, blocks.null_sink(gr.sizeof_gr_complex))
        else:
            estimator = otfs_isac.correlation_estimator(scenario, "anchor")
            flowgraph.connect(sources[1], (estimator, 0))
            flowgraph.connect(sources[0], (estimator, 1))
        return cpu_seconds(lambda: otfs_isac.run(flowgraph)) / count

    return median_cost(seconds)
