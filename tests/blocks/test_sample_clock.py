"""With a shared clock, bursts leave and are cut on time, wherever a radio's own samples lie."""

from fractions import Fraction

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, otfs_isac
from support import burst_source, bursts_in, paper, run_chain

SCENARIO = paper({"waveform.burst_interval_s": 0.02, "radio.lead_time_s": 0.2})
RATE_HZ, INTERVAL = 61_440_000, 1_228_800
SECOND = 1_790_000_000


def pulse(time_samples):
    """A smooth pulse of two tones, which is known at any time after a burst's start."""
    tones = np.exp(2j * np.pi * np.outer(time_samples, [0.31, -0.2])).sum(axis=1)
    return tones * np.exp(-(((time_samples - 2000) / 400) ** 2))


def tag(key, value):
    made = gr.tag_t()
    made.offset, made.key, made.value = 0, pmt.intern(key), value
    return made


@pytest.mark.parametrize(("fraction", "rate_error"), [(0.5, 0), (0.4, 9e-8), (-0.3, -9e-8)])
def test_captured_bursts_begin_at_their_time(fraction, rate_error):
    first = INTERVAL - 5000 + fraction
    stream = np.zeros(6 * INTERVAL, np.complex64)
    for number in range(1, 7):
        near = np.arange(4400) + (number - 1) * INTERVAL + 4800
        stream[near] = pulse(first + near / (1 + rate_error) - number * INTERVAL)
    tags = [
        tag("rx_time", pmt.make_tuple(pmt.from_uint64(SECOND), pmt.from_double(first / RATE_HZ))),
        tag("rx_rate", pmt.from_double(RATE_HZ * (1 + rate_error))),
    ]
    sink = blocks.vector_sink_c()
    capture = otfs_isac.burst_capture(SCENARIO, "rx1", live=False)
    run_chain(blocks.vector_source_c(stream, False, 1, tags), capture, sink)
    bursts = bursts_in(sink)
    assert list(bursts) == [SECOND * RATE_HZ + number * INTERVAL for number in range(1, 7)]
    for samples in bursts.values():
        np.testing.assert_allclose(samples[:, 0], pulse(np.arange(len(samples))), atol=2e-3)


@pytest.mark.parametrize("rate_error", [7.8e-10, -9e-8])
def test_timed_bursts_leave_at_their_time(rate_error):
    rate_hz, sink = RATE_HZ * (1 + rate_error), blocks.vector_sink_c()
    sent = pulse(np.arange(SCENARIO.waveform.burst_samples))
    timer = otfs_isac.burst_timer(SCENARIO, lambda: SECOND + 0.001, device_rate_hz=lambda: rate_hz)
    run_chain(burst_source(dict.fromkeys(range(6), sent)), timer, sink)
    times = [pmt.to_python(one.value) for one in sink.tags() if str(one.key) == "tx_time"]
    assert len(times) == 6
    for (start, samples), (seconds, rest_s) in zip(bursts_in(sink).items(), times, strict=True):
        # The radio begins at its nearest sample.
        own_sample = round((seconds + Fraction(rest_s)) * Fraction(rate_hz))
        first = float(own_sample * RATE_HZ / Fraction(rate_hz) - start)
        wanted = pulse(first + np.arange(len(samples)))
        scale = np.linalg.norm(wanted) / np.linalg.norm(samples)
        np.testing.assert_allclose(scale * samples[:, 0], wanted, atol=2e-3)


def test_a_rate_that_is_further_off_is_refused():
    timer = otfs_isac.burst_timer(SCENARIO, lambda: 0.0, device_rate_hz=lambda: RATE_HZ + 100)
    with pytest.raises(ValueError, match="device_rate_hz"):
        run_chain(blocks.null_source(8), timer, blocks.null_sink(8))
