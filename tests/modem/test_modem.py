import dense
import numpy as np
import pytest
from gnuradio import blocks, gr, otfs_isac
from gnuradio.otfs_isac import dsp
from hypothesis import given
from hypothesis import strategies as st
from support import burst_of, burst_source, bursts_in, grid, noise, random_bits, run_chain

GRIDS = [(8, 4, 3), (7, 5, 0), (13, 3, 39), (2, 1, 1), (30, 6, 11)]


@pytest.mark.parametrize("order", [4, 16, 64])
def test_grid_holds_the_3gpp_symbols_and_the_pilot(order):
    waveform = grid(33, 9, qam=order, pilot_cell=(5, 2), pilot_power=0.3)
    bits = random_bits(np.random.default_rng(order), waveform)
    wanted = np.sqrt(0.7) * dense.qam(bits, order).reshape(9, 33)
    wanted[2, 5] += np.sqrt(33 * 9 * 0.3)
    np.testing.assert_allclose(dsp.frame(waveform, bits)[0], wanted, atol=1e-5)


@pytest.mark.parametrize("order", [4, 16, 64])
def test_deframer_picks_the_nearest_point(order):
    waveform = grid(64, 16, qam=order, pilot_power=0)
    width = int(np.log2(order))
    labels = (np.arange(order)[:, None] >> np.arange(width)) & 1
    cells = noise(np.random.default_rng(1), 1024)
    nearest = np.abs(cells[:, None] - dense.qam(labels, order)).argmin(axis=1)
    np.testing.assert_array_equal(dsp.deframe(waveform, cells), labels[nearest].ravel())


def test_guard_wraps_around_the_grid_and_carries_no_data():
    waveform = grid(9, 7, pilot_cell=(0, 6), pilot_guard=(2, 1))
    cells = dsp.frame(waveform, np.zeros(waveform.bits_per_burst))[0]
    guard = {(k, delay) for k in (5, 6, 0) for delay in (7, 8, 0, 1, 2)} - {(6, 0)}
    assert set(map(tuple, np.argwhere(cells == 0))) == guard
    assert cells[6, 0] == pytest.approx(np.sqrt(63 * 0.2))


@pytest.mark.parametrize(("delays", "dopplers", "prefix"), GRIDS)
def test_modulator_and_demodulator_equal_the_dense_matrices(delays, dopplers, prefix):
    rng = np.random.default_rng(delays)
    transmit, receive = rng.uniform(0.5, 1.5, (2, delays))
    waveform = grid(delays, dopplers, prefix, transmit_pulse=transmit, receive_pulse=receive)
    cells = noise(rng, waveform.frame_cells)
    body = dense.modulation(waveform) @ cells
    frame = np.concatenate([body[len(body) - prefix :], body])
    np.testing.assert_allclose(dsp.modulate(waveform, cells), frame, atol=1e-5)
    wanted = dense.demodulation(waveform) @ body
    np.testing.assert_allclose(dsp.demodulate(waveform, frame).ravel(), wanted, atol=1e-5)


@given(st.integers(2, 40), st.integers(1, 9), st.sampled_from([4, 16, 64]), st.integers(1, 3))
def test_bits_survive_any_grid(delays, dopplers, order, frames):
    waveform = grid(delays, dopplers, delays // 2, qam=order, frames_per_burst=frames)
    bits = random_bits(np.random.default_rng(0), waveform)
    grids = dsp.demodulate(waveform, burst_of(waveform, bits))
    np.testing.assert_array_equal(dsp.deframe(waveform, grids), bits)


def test_mean_power_counts_the_guard_and_the_pulse():
    pulse = np.linspace(0.5, 1.5, 32)
    waveform = grid(32, 8, pilot_guard=(6, 2), transmit_pulse=pulse, frames_per_burst=50)
    sent = burst_of(waveform, random_bits(np.random.default_rng(2), waveform))
    assert np.mean(np.abs(sent) ** 2) == pytest.approx(waveform.mean_power, rel=1e-4)


def test_blocks_equal_the_kernels_and_tag_each_burst():
    waveform = grid(256, 16, 64, qam=16, frames_per_burst=3)
    bits = random_bits(np.random.default_rng(3), waveform, bursts=3)
    modulator, deframer = otfs_isac.modulator(waveform), otfs_isac.deframer(waveform)
    sent, decided, symbols = blocks.vector_sink_c(), blocks.vector_sink_b(), blocks.vector_sink_c()
    flowgraph = gr.top_block()
    flowgraph.connect(blocks.vector_source_b(bits), otfs_isac.framer(waveform), modulator, sent)
    flowgraph.connect(modulator, otfs_isac.demodulator(waveform), deframer, decided)
    flowgraph.connect((deframer, 1), symbols)
    otfs_isac.run(flowgraph)
    assert list(bursts_in(sent)) == [0, 30_720_000, 61_440_000]
    np.testing.assert_allclose(sent.data(), burst_of(waveform, bits), atol=1e-6)
    np.testing.assert_array_equal(decided.data(), bits)
    np.testing.assert_allclose(symbols.data(), dense.qam(bits, 16), atol=1e-4)


def test_demodulator_keeps_antennas_apart_and_drops_the_tail():
    waveform = grid(7, 5, 3)
    received = noise(np.random.default_rng(4), (38 + 9, 3))
    sink = blocks.vector_sink_c(3)
    run_chain(burst_source({70: received}, 3), otfs_isac.demodulator(waveform, antennas=3), sink)
    wanted = dense.demodulation(waveform) @ received[3:38]
    np.testing.assert_allclose(bursts_in(sink, 3)[70], wanted, atol=1e-5)


def test_an_incomplete_last_burst_is_filled_with_zero_bits():
    waveform = grid(8, 4)
    sink = blocks.vector_sink_b()
    source = blocks.vector_source_b([1] * 70)
    run_chain(source, otfs_isac.framer(waveform), otfs_isac.deframer(waveform), sink)
    assert list(sink.data()) == [1] * 70 + [0] * 58


@pytest.mark.parametrize("framing", ["block_prefix", "frame_zeros", "block_zeros"])
def test_other_framings_place_their_guards_and_make_a_short_delay_cyclic(framing):
    waveform = grid(7, 5, 3, framing=framing)
    cells = noise(np.random.default_rng(5), 35)
    body = dense.modulation(waveform) @ cells
    sent = dsp.modulate(waveform, cells)
    np.testing.assert_allclose(sent, dense.framing(waveform) @ body, atol=1e-5)
    turned = np.roll(body.reshape(5 if "block" in framing else 1, -1), 2, axis=1).ravel()
    delayed = dsp.demodulate(waveform, np.concatenate([[0, 0], sent[:-2]]))
    np.testing.assert_allclose(delayed.ravel(), dense.demodulation(waveform) @ turned, atol=1e-5)


def test_spread_pilot_is_the_gold_sequence_in_time():
    waveform = grid(12, 5, pilot="spread", pilot_power=0.3)
    opposite = [burst_of(waveform, np.full(120, bit)) for bit in (0, 1)]
    wanted = np.sqrt(0.3) * dense.qam(dense.gold_sequence(1, 120), 4)
    np.testing.assert_allclose(np.mean(opposite, axis=0), wanted, atol=1e-5)


def test_spread_pilot_peaks_within_a_decibel_of_data_alone():
    def peak_db(**pilot):
        waveform = grid(256, 16, 64, frames_per_burst=100, **pilot)
        powers = np.abs(burst_of(waveform, random_bits(np.random.default_rng(6), waveform))) ** 2
        return 10 * np.log10(powers.reshape(100, -1).max(axis=1).mean() / powers.mean())

    assert peak_db(pilot="spread") < peak_db(pilot_power=0) + 1 < peak_db(pilot="impulse") - 5


def test_band_limit_keeps_the_power_and_empties_the_band_edges():
    waveform = grid(256, 16, 64, frames_per_burst=8, occupied_bandwidth=0.8, pilot="spread")
    sent = burst_of(waveform, random_bits(np.random.default_rng(7), waveform))
    assert np.mean(np.abs(sent) ** 2) == pytest.approx(1, rel=0.02)
    powers = np.abs(np.fft.fft(sent * np.hanning(len(sent)))) ** 2
    assert powers[np.abs(np.fft.fftfreq(len(sent))) > 0.455].mean() < 1e-5 * powers.mean()
