import dense
import numpy as np
import pytest
from gnuradio import blocks, otfs_isac
from gnuradio.otfs_isac import dsp
from support import burst_source, bursts_in, grid, noise, post, random_burst, run_chain


@pytest.mark.parametrize("seed", range(6))
def test_many_paths_at_once_are_the_sum_of_each_alone(seed):
    rng, waveform = np.random.default_rng(seed), grid(256, 16, frames_per_burst=2)
    sent, antennas = random_burst(rng, waveform), 1 + seed % 2
    samples, cycles = rng.choice([3, 60, 400]), rng.choice([0, 2e-5, 1e-4])
    paths = [
        (delay / waveform.sample_rate_hz, shift * waveform.sample_rate_hz, noise(rng, antennas))
        for delay, shift in [(0, 0), *rng.uniform([0, -cycles], [samples, cycles], (200, 2))]
    ]
    setting = {"antennas": antennas, "tail_samples": 450, "range_migration": seed > 1}
    together = dsp.propagate(waveform, sent, paths, **setting)
    apart = sum(dsp.propagate(waveform, sent, paths[n::20], **setting) for n in range(20))
    assert np.linalg.norm(together - apart) < 1e-3 * np.linalg.norm(apart)


def through(emulator, bursts, antennas=1):
    sink = blocks.vector_sink_c(antennas)
    run_chain(burst_source(bursts), emulator, sink)
    return bursts_in(sink, antennas)


@pytest.mark.parametrize(("delays", "dopplers"), [(8, 4), (7, 5), (13, 3)])
def test_whole_bin_paths_equal_the_papers_cyclic_matrix(delays, dopplers):
    waveform = grid(delays, dopplers, cyclic_prefix=6)
    size, rate_hz = waveform.frame_cells, waveform.sample_rate_hz
    cells = noise(np.random.default_rng(delays), size)
    taps = [(0, 1, 0.5), (2, -1, 0.3j), (6, 2, -0.7)]
    # The paper's time begins after the prefix.
    paths = [
        (delay / rate_hz, k * rate_hz / size, gain * np.exp(-2j * np.pi * k * 6 / size))
        for delay, k, gain in taps
    ]
    received = dsp.propagate(waveform, dsp.modulate(waveform, cells), paths)
    channel = sum(gain * dense.cyclic_path(size, delay, k) for delay, k, gain in taps)
    wanted = dense.demodulation(waveform) @ channel @ dense.modulation(waveform) @ cells
    np.testing.assert_allclose(dsp.demodulate(waveform, received).ravel(), wanted, atol=1e-4)


@pytest.mark.parametrize(("delay_samples", "doppler_bins"), [(0.5, 0.3), (17.26, -1.7), (90.9, 0)])
def test_fractional_paths_equal_sinc_interpolation_even_past_the_prefix(
    delay_samples, doppler_bins
):
    waveform = grid(31, 9, cyclic_prefix=4)
    sent = random_burst(np.random.default_rng(1), waveform)
    cycles, rate_hz = doppler_bins / waveform.frame_cells, waveform.sample_rate_hz
    path = (delay_samples / rate_hz, cycles * rate_hz, [1, 0.5j])
    received = dsp.propagate(waveform, sent, [path], antennas=2, tail_samples=100)
    wanted = dense.linear_path(len(received), len(sent), delay_samples, cycles) @ sent
    error = received - np.outer(wanted, [1, 0.5j])
    assert np.linalg.norm(error) < 0.01 * np.linalg.norm(wanted)


def test_doppler_phase_runs_on_across_frames_and_idle_time():
    waveform = grid(16, 4, 2, frames_per_burst=3)
    ones = np.ones(waveform.burst_samples)
    emulator = otfs_isac.channel_emulator(waveform, [(0, 1234.5, 1)])
    for start, received in through(emulator, {0: ones, 9_876_543: ones}).items():
        times_s = (start + np.arange(len(ones))) / waveform.sample_rate_hz
        wanted = np.exp(2j * np.pi * 1234.5 * times_s)
        np.testing.assert_allclose(received[: len(ones), 0], wanted, atol=1e-4)


def test_an_echo_spills_into_the_next_of_back_to_back_bursts():
    waveform = grid(16, 8, burst_interval_s=128 / (16 * 240e3))
    stream = noise(np.random.default_rng(2), 3 * 128)
    emulator = otfs_isac.channel_emulator(waveform, [(40 / waveform.sample_rate_hz, 0, 1)])
    received = through(emulator, {start: stream[start : start + 128] for start in (0, 128, 256)})
    wanted = np.concatenate([np.zeros(40), stream[:-40]])
    np.testing.assert_allclose(np.concatenate([*received.values()])[:, 0], wanted, atol=1e-5)


def test_noise_has_its_power_is_white_across_antennas_and_follows_the_seed():
    waveform = grid(256, 64)

    def heard(seed):
        emulator = otfs_isac.channel_emulator(waveform, [], noise_power=3, antennas=2, seed=seed)
        return through(emulator, {0: np.ones(waveform.burst_samples)}, antennas=2)[0]

    first = heard(7)
    np.testing.assert_allclose(first.conj().T @ first / len(first), 3 * np.eye(2), atol=0.1)
    assert abs(np.mean(first**2)) < 0.1
    np.testing.assert_array_equal(first, heard(7))
    assert not np.array_equal(first, heard(8))


def test_a_message_replaces_the_paths():
    waveform = grid(8, 4)
    emulator = otfs_isac.channel_emulator(waveform, [(0, 0, 1)])
    delay_s = 3 / waveform.sample_rate_hz
    post(emulator, "paths", {"delay_s": [delay_s], "doppler_hz": [0], "gains": [2j]})
    sent = noise(np.random.default_rng(3), 32)
    np.testing.assert_allclose(through(emulator, {0: sent})[0][3:35, 0], 2j * sent, atol=1e-5)


@pytest.mark.parametrize(
    ("path", "named"),
    [
        ((-1e-6, 0, 1), "delay_s = -1e-06"),
        ((0, 1e9, 1), "doppler_hz"),
        ((0, 0, [1, 1]), "number of gains = 2"),
        ((0, 0, np.nan), "gain"),
        ((0, 0), "must be a list of"),
    ],
)
def test_a_bad_path_is_refused_by_name(path, named):
    with pytest.raises(ValueError, match=named):
        otfs_isac.channel_emulator(grid(8, 4), [path])
