"""The cost of gr-radar's OFDM chain and simulator, on frames as long as the paper's."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from gnuradio import blocks, fft, gr
from measuring import FRAME_SAMPLES, Cost, cpu_seconds, median_cost

_CARRIERS, _SYMBOLS = 256, 16


def _frames(count: int, length: int, width: int = 1) -> list[Any]:
    values = np.exp(2j * np.pi * np.random.default_rng(1).random(length * width))
    size = gr.sizeof_gr_complex
    return [
        blocks.vector_source_c(values, True, width),
        blocks.head(size * width, count * length),
        blocks.stream_to_tagged_stream(size, width, length, "packet_len"),
    ]


def _seconds_per_frame(radar: Any, kind: str, count: int) -> float:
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


def costs() -> Iterator[tuple[str, Cost]]:
    """Nothing where gr-radar is not installed."""
    try:
        from gnuradio import radar
    except ImportError:
        return
    gr.logging().set_default_level(gr.log_levels.warn)
    for kind, text, count in (
        ("map", "OFDM range-Doppler map", 2000),
        ("cfar", "the same with its 2-D CFAR", 100),
        ("simulator", "simulator, without noise", 300),
    ):
        yield (
            f"gr-radar: {text}",
            median_cost(lambda kind=kind, count=count: _seconds_per_frame(radar, kind, count), 3),
        )
