"""The equalizers against closed forms and one another, and their block."""

import dense
import numpy as np
import pytest
from gnuradio import blocks, gr, otfs_isac
from gnuradio.otfs_isac import dsp
from scipy.special import expit
from scipy.stats import norm
from support import (
    Mailbox,
    burst_of,
    burst_source,
    four_vehicles,
    grid,
    noise,
    paper,
    post,
    random_bits,
    transmission,
)

METHODS = ["expectation_propagation", "lmmse", "gradient_descent"]
PAPER = grid(256, 16, 256)


def textbook_ber(order, symbol_snr):
    """Of Gray-coded square QAM, by summing over each axis's decision intervals."""
    side = int(np.sqrt(order))
    levels = (2 * np.arange(side) - side + 1) * np.sqrt(1.5 / (order - 1))
    edges = np.concatenate([[-np.inf], (levels[1:] + levels[:-1]) / 2, [np.inf]])
    chances = np.diff(norm.cdf(edges, levels[:, None], np.sqrt(0.5 / symbol_snr)), axis=1)
    gray = np.arange(side) ^ (np.arange(side) >> 1)
    wrong = [[bin(a ^ b).count("1") for b in gray] for a in gray]
    return np.sum(chances * wrong) / side / np.log2(side)


@pytest.mark.parametrize("method", METHODS[1:])
@pytest.mark.parametrize("framing", ["frame_prefix", "block_prefix", "frame_zeros", "block_zeros"])
def test_linear_methods_reach_the_dense_closed_form(method, framing):
    """Two frames and two antennas, with fractional paths and one later than the prefix."""
    rng = np.random.default_rng(1)
    pulse = rng.uniform(0.8, 1.2, 9)
    waveform = grid(9, 5, 2, frames_per_burst=2, framing=framing, transmit_pulse=pulse)
    sent, rate_hz, noise_power = waveform.burst_samples, waveform.sample_rate_hz, 0.2
    taps = [(0.4, 0.004, [0.8, 0.3j]), (6.7, -0.01, [-0.5j, 0.6])]
    channel = sum(
        np.kron(dense.linear_path(sent + 30, sent, delay, cycles), np.c_[gains])
        for delay, cycles, gains in taps
    ) @ np.kron(np.eye(2), dense.framing(waveform) @ dense.modulation(waveform))
    pilot = np.tile(np.eye(45)[0], 2) * np.sqrt(45 * 0.2)
    received = channel @ dsp.frame(waveform, random_bits(rng, waveform)).ravel()
    received += noise(rng, received.shape, noise_power)
    gram = channel.conj().T @ channel + noise_power / 0.8 * np.eye(90)
    wanted = np.linalg.solve(gram, channel.conj().T @ (received - channel @ pilot)) / np.sqrt(0.8)
    own_share = 1 - noise_power / 0.8 * np.trace(np.linalg.inv(gram)).real / 90

    paths = [(delay / rate_hz, cycles * rate_hz, gains) for delay, cycles, gains in taps]
    settings = otfs_isac.Equalizer(method=method, symbol_tolerance=1e-6, max_steps=1000)
    symbols = dsp.equalize(
        waveform, received.reshape(-1, 2), paths, noise_power=noise_power, settings=settings
    ).symbols
    scale = np.vdot(symbols, wanted).real / np.vdot(symbols, symbols).real
    assert np.linalg.norm(scale * symbols - wanted) < 0.02 * np.linalg.norm(wanted)
    assert scale == pytest.approx(own_share, rel=0.04)  # sampled, on a tiny grid


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("order", "snr_db"), [(4, 7), (16, 13), (64, 19)])
def test_one_known_path_gives_the_textbook_ber(method, order, snr_db):
    waveform, paths = grid(256, 16, qam=order, frames_per_burst=16), [(1.234e-6, 3e3, 1j)]
    bits, received = transmission(np.random.default_rng(order), waveform, paths, snr_db)
    decided = dsp.equalize(
        waveform,
        received,
        paths,
        noise_power=10 ** (-snr_db / 10),
        settings=otfs_isac.Equalizer(method=method),
    )
    symbol_snr = 0.8 * 10 ** (snr_db / 10)
    assert np.mean(decided.bits != bits) == pytest.approx(textbook_ber(order, symbol_snr), rel=0.06)
    assert decided.snr_db == pytest.approx(snr_db, abs=0.1)
    assert decided.evm == pytest.approx(symbol_snr**-0.5, rel=0.03)


def decide_many(waveform, snr_db, method=METHODS[0], antennas=1, trials=12):
    """Bits, decisions and ratios over random channels, without knowing the noise level."""
    rng, results = np.random.default_rng(2), []
    for _ in range(trials):
        paths = four_vehicles(rng, antennas)
        bits, received = transmission(rng, waveform, paths, snr_db)
        decided = dsp.equalize(
            waveform, received, paths, settings=otfs_isac.Equalizer(method=method)
        )
        results.append([bits, decided.bits, decided.log_likelihood_ratios])
    return np.hstack(results)


def ber(*arguments, **options):
    bits, decided, _ = decide_many(*arguments, **options)
    return np.mean(bits != decided)


def test_soft_detection_halves_the_linear_error_rate_and_antennas_combine():
    assert textbook_ber(4, 0.8 * 10**0.8) < ber(PAPER, 8) < 0.55 * ber(PAPER, 8, "lmmse")
    assert ber(PAPER, 2, antennas=4) < 0.6 * ber(PAPER, 8)


@pytest.mark.parametrize("method", METHODS[:2])
@pytest.mark.parametrize(("order", "snr_db"), [(4, 0), (4, 8), (16, 14), (64, 22)])
def test_ratios_are_calibrated(method, order, snr_db):
    bits, decided, ratios = decide_many(grid(256, 16, 64, qam=order), snr_db, method, trials=30)
    for low, high in ((0, 1), (1, 2.5), (2.5, 5)):
        chosen = (np.abs(ratios) >= low) & (np.abs(ratios) < high)
        stated = np.mean(1 / (1 + np.exp(np.abs(ratios[chosen]))))
        assert np.mean((bits != decided)[chosen]) == pytest.approx(stated, rel=0.2)


def fast_fading(rng):
    """The EVA profile of 3GPP TS 36.104 at 500 km/h and 4 GHz: eight fades in one frame."""
    delays_s = 1e-9 * np.array([0, 30, 150, 310, 370, 710, 1090, 1730, 2510])
    powers = 10 ** (-np.array([0, 1.5, 1.4, 3.6, 0.6, 9.1, 7, 12, 16.9]) / 10)
    dopplers_hz = 1853 * np.cos(rng.uniform(0, np.pi, 9))
    return list(zip(delays_s, dopplers_hz, noise(rng, 9, powers / powers.sum()), strict=True))


def spectral_nulls(rng):
    """Two slow paths of equal power."""
    return [
        (delay / 480e3, rng.uniform(-50, 50), np.exp(2j * np.pi * rng.random()) / np.sqrt(2))
        for delay in (0, rng.uniform(1, 3))
    ]


def decide_small_frames(channel, order, snr_db, methods, frames, knows_noise=True):
    """For each method, whether each bit is wrong and its ratio, as [frame, bit]."""
    waveform = grid(32, 32, 4, subcarrier_spacing_hz=15e3, pilot_power=0, qam=order)
    rng, results = np.random.default_rng(5), {method: [] for method in methods}
    for _ in range(frames):
        paths = channel(rng)
        bits, received = transmission(rng, waveform, paths, snr_db)
        for method, kept in results.items():
            decided = dsp.equalize(
                waveform,
                received,
                paths,
                noise_power=10 ** (-snr_db / 10) if knows_noise else None,
                settings=otfs_isac.Equalizer(method=method),
            )
            kept.append([decided.bits != bits, decided.log_likelihood_ratios])
    return [np.swapaxes(kept, 0, 1) for kept in results.values()]


@pytest.mark.parametrize("knows_noise", [True, False])
@pytest.mark.parametrize(
    ("channel", "order", "snr_db", "frames"),
    [(fast_fading, 4, 15, 150), (spectral_nulls, 16, 30, 60)],
)
def test_the_default_ruins_no_frame_that_lmmse_decodes(channel, order, snr_db, frames, knows_noise):
    default, lmmse = (
        wrong.sum(axis=1)
        for wrong, _ in decide_small_frames(
            channel, order, snr_db, METHODS[:2], frames, knows_noise
        )
    )
    assert np.all(default <= 2 * lmmse + 10) and default.sum() < 0.25 * lmmse.sum()


def test_a_second_attempt_that_stalls_in_a_limited_band_spoils_no_frame():
    """A run of wrong symbols costs about 7 bits, and a stalled attempt far more."""
    rng, waveform = np.random.default_rng(1), grid(256, 16, 256, occupied_bandwidth=0.8)
    errors = []
    for _ in range(40):
        paths = four_vehicles(rng)
        bits, received = transmission(rng, waveform, paths, 30)
        errors.append(
            np.sum(dsp.equalize(waveform, received, paths, noise_power=1e-3).bits != bits)
        )
    assert max(errors) < 50


def test_large_ratios_are_calibrated_in_fast_fading():
    ((wrong, ratios),) = decide_small_frames(fast_fading, 4, 10, METHODS[:1], 200)
    for low, high, factor in ((0, 2.5, 1.1), (2.5, 5, 1.3), (5, np.inf, 2)):
        chosen = (np.abs(ratios) >= low) & (np.abs(ratios) < high)
        stated = expit(-np.abs(ratios[chosen])).sum()
        assert 1 / factor < wrong[chosen].sum() / stated < factor


def test_block_takes_paths_from_a_message_and_keeps_their_doppler_phase_running():
    waveform = grid(64, 8, 4, qam=16)
    paths = [(3.3e-7, 1234.5, 0.8), (9e-7, -777.7, 0.4j)]
    bits = random_bits(np.random.default_rng(3), waveform, bursts=3)
    equalizer, sink, flowgraph = (
        otfs_isac.equalizer(waveform),
        blocks.vector_sink_b(),
        gr.top_block(),
    )
    post(
        equalizer,
        "paths",
        dict(
            zip(
                ("delay_s", "doppler_hz", "gains"), map(list, zip(*paths, strict=True)), strict=True
            )
        ),
    )
    channel = otfs_isac.channel_emulator(waveform, paths, noise_power=1e-3)
    transmitter = (
        blocks.vector_source_b(bits),
        otfs_isac.framer(waveform),
        otfs_isac.modulator(waveform),
    )
    flowgraph.connect(*transmitter, channel, equalizer, sink)
    link = Mailbox(flowgraph, equalizer, "link")
    otfs_isac.run(flowgraph)
    np.testing.assert_array_equal(sink.data(), bits)
    np.testing.assert_allclose([one["snr_db"] for one in link.dictionaries()], [29] * 3, atol=1)


@pytest.mark.parametrize("first", [0, 1_790_000_000 * 61_440_000], ids=["from 0", "from 1970"])
def test_block_waits_for_each_report_of_an_estimator_even_past_a_skipped_burst(first):
    scenario, rng = paper({"waveform.frames_per_burst": 6}), np.random.default_rng(4)
    waveform = scenario.waveform
    made = {
        start: transmission(rng, waveform, four_vehicles(rng), 20)
        for start in range(first, first + 200_000, 50_000)
    }
    sent = {start: burst_of(waveform, bits) for start, (bits, _) in made.items()}
    del sent[first + 50_000]
    received = burst_source({start: samples for start, (_, samples) in made.items()})
    estimator, equalizer = (
        otfs_isac.correlation_estimator(scenario, 1),
        otfs_isac.equalizer(waveform),
    )
    flowgraph, sink = gr.top_block(), blocks.vector_sink_b()
    flowgraph.connect(received, (estimator, 0))
    flowgraph.connect(burst_source(sent), (estimator, 1))
    flowgraph.connect(received, equalizer, sink)
    flowgraph.msg_connect(estimator, "reports", equalizer, "paths")
    post(equalizer, "paths", {"time_s": 4e9, "skipped": True})  # misdated
    otfs_isac.run(flowgraph)
    wrong = np.reshape(sink.data(), (4, -1)) != [bits for bits, _ in made.values()]
    np.testing.assert_allclose(wrong.mean(axis=1), [0, 0.5, 0, 0], atol=0.01)
