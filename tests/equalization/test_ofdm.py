"""The OFDM modem and its equalizers, against dense matrices."""

import dense
import numpy as np
import pytest
from gnuradio import blocks, digital, fft, gr, otfs_isac
from gnuradio.otfs_isac import dsp
from gnuradio.otfs_isac.deployment.limits import limits
from support import burst_of, echoes, four_vehicles, grid, noise, paper, random_bits, transmission

METHODS = ("one_tap", "lmmse", "expectation_propagation")


def ofdm(subcarriers=32, symbols=8, prefix=4, **others):
    return grid(subcarriers, symbols, prefix, modulation="ofdm", **others)


def in_bins(waveform, paths):
    """From delays in samples and Doppler shifts in subcarriers."""
    rate_hz, spacing_hz = waveform.sample_rate_hz, waveform.subcarrier_spacing_hz
    return [(delay / rate_hz, doppler * spacing_hz, gain) for delay, doppler, gain in paths]


def equalized(waveform, received, paths, method, noise_power=None):
    settings = otfs_isac.Equalizer(method=method)
    return dsp.equalize(waveform, received, paths, noise_power=noise_power, settings=settings)


def heard(rng, waveform, paths, noise_power):
    bits = random_bits(rng, waveform)
    received = echoes(waveform, burst_of(waveform, bits), paths)
    return bits, received + noise(rng, received.shape, noise_power)


@pytest.mark.parametrize(("subcarriers", "symbols", "prefix"), [(32, 8, 4), (15, 3, 0), (2, 1, 2)])
def test_modem_is_an_inverse_dft_and_a_prefix_for_each_symbol(subcarriers, symbols, prefix):
    waveform = ofdm(subcarriers, symbols, prefix, frames_per_burst=2)
    cells = noise(np.random.default_rng(1), (2, symbols, subcarriers))
    bodies = cells @ dense.dft(subcarriers).conj()
    expected = np.concatenate([bodies[..., subcarriers - prefix :], bodies], axis=-1).ravel()
    assert dsp.modulate(waveform, cells) == pytest.approx(expected, abs=1e-5)
    assert dsp.demodulate(waveform, expected) == pytest.approx(cells, abs=1e-5)


def test_modem_equals_that_of_gnu_radio():
    cells, flowgraph, sink = (
        noise(np.random.default_rng(1), (8, 32)),
        gr.top_block(),
        blocks.vector_sink_c(),
    )
    source = blocks.vector_source_c(cells.ravel().tolist(), vlen=32)
    flowgraph.connect(
        source, fft.fft_vcc(32, False, []), digital.ofdm_cyclic_prefixer(32, 36), sink
    )
    flowgraph.run()
    assert dsp.modulate(ofdm(), cells) * np.sqrt(32) == pytest.approx(sink.data(), abs=1e-4)


@pytest.mark.parametrize("pilot", ["impulse", "spread"])
def test_power_pilot_and_bits_are_those_of_otfs(pilot):
    both = [ofdm(64, 32, pilot=pilot), grid(64, 32, 4, pilot=pilot, framing="block_prefix")]
    bits = random_bits(np.random.default_rng(2), both[0])
    pilots = [(burst_of(one, bits) + burst_of(one, 1 - bits)) / 2 for one in both]
    assert limits(both[0]) == limits(both[1])
    assert pilots[0] == pytest.approx(pilots[1], abs=1e-5)
    assert np.mean(np.abs(burst_of(both[0], bits)) ** 2) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("subcarriers", [2, 7, 16, 33])
def test_lmmse_and_one_tap_equal_the_dense_solutions(subcarriers):
    rng, waveform = np.random.default_rng(3), ofdm(subcarriers, 3, 2, pilot_power=0)
    # The mean Doppler shift is zero and the delays fill the prefix, which fixes the DFT's window.
    shifts = [(0, 0.3, [0.6, 0.2j]), (2, -0.3, [0.2, -0.6]), (1, 0, [0.5j, 0.4])]
    paths, size, dft = in_bins(waveform, shifts), waveform.burst_samples, dense.dft(subcarriers)
    _, received = heard(rng, waveform, paths, 0.05)
    sending = np.kron(np.eye(3), np.vstack([dft.conj()[-2:], dft.conj()]))
    taking = np.kron(np.eye(3), np.hstack([np.zeros((subcarriers, 2)), dft]))
    each = [
        taking @ dense.linear_path(size, size, delay, doppler / subcarriers) @ sending
        for delay, doppler, _ in shifts
    ]
    matrices = np.einsum("pa,pmk->amk", [gains for *_, gains in shifts], each)
    matrix, cells = np.vstack(matrices), (taking @ received[:size]).T
    weights = np.linalg.solve(
        matrix.conj().T @ matrix + 0.05 * np.eye(len(taking)), matrix.conj().T
    )
    expected = weights @ cells.ravel() / np.diag(weights @ matrix)
    assert equalized(waveform, received, paths, "lmmse", 0.05).symbols == pytest.approx(
        expected, abs=3e-3
    )
    taps = np.einsum("akk->ak", matrices)
    expected = (taps.conj() * cells).sum(axis=0) / (np.abs(taps) ** 2).sum(axis=0)
    assert equalized(waveform, received, paths, "one_tap", 0.05).symbols == pytest.approx(
        expected, rel=3e-3
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("changes", [{}, {"qam": 64}, {"occupied_bandwidth": 0.8, "prefix": 24}])
def test_receiver_follows_a_common_delay_and_doppler_shift(method, changes):
    waveform = ofdm(64, frames_per_burst=2, **changes)
    paths = in_bins(waveform, [(100, 2.4, 1), (103, 2.4, 0.4j)])
    bits, received = heard(np.random.default_rng(4), waveform, paths, 1e-4)
    assert np.array_equal(equalized(waveform, received, paths, method).bits, bits)


@pytest.mark.parametrize("knows_noise", [True, False])
@pytest.mark.parametrize(("qam", "snr_db", "longest"), [(4, 5, 3), (4, 20, 3), (16, 25, 10)])
def test_each_receiver_beats_the_last_and_states_its_errors(qam, snr_db, longest, knows_noise):
    rng, waveform, power = np.random.default_rng(5), ofdm(64, qam=qam), 10 ** (-snr_db / 10)
    errors, stated, snrs_db = np.zeros(3), np.zeros(3), []
    for _ in range(20):
        gains = noise(rng, 6)
        shifts = rng.uniform(0, longest, 6), rng.uniform(-0.25, 0.25, 6), gains
        paths = in_bins(waveform, zip(*shifts[:2], gains / np.linalg.norm(gains), strict=True))
        bits, received = heard(rng, waveform, paths, power)
        true_db = 10 * np.log10(
            np.mean(np.abs(received[: waveform.burst_samples]) ** 2) / power - 1
        )
        for index, method in enumerate(METHODS):
            decided = equalized(waveform, received, paths, method, power if knows_noise else None)
            errors[index] += np.sum(decided.bits != bits)
            stated[index] += np.sum(1 - np.tanh(np.abs(decided.log_likelihood_ratios) / 2)) / 2
        snrs_db.append(decided.snr_db - true_db)
    assert errors[0] > errors[1] > errors[2]
    # Paths beyond the prefix make the errors less Gaussian, and an estimate of the noise too high.
    tolerance = 1.5 if longest < waveform.cyclic_prefix else 2.5
    assert np.all(np.abs(np.log(stated / errors)) < np.log(tolerance))
    assert np.median(snrs_db) == pytest.approx(0, abs=1)


@pytest.mark.parametrize(("snr_db", "max_ber"), [(0, 0.25), (15, 0.03)])
def test_passive_receiver_states_honest_covariances(snr_db, max_ber):
    scenario, rng = paper({"waveform.modulation": "ofdm"}), np.random.default_rng(6)
    waveform, receiver = scenario.waveform, dsp.PassiveReceiver(scenario, "rx1")
    rates, squares = [], []
    for _ in range(15):
        paths = four_vehicles(rng, 1)
        bits, received = transmission(rng, waveform, paths, snr_db)
        report, decided = receiver.receive(received)
        rates.append(np.mean(decided.bits != bits))
        if len(report.delay_s) < 4:  # two echoes within a cell
            continue
        errors = np.c_[report.delay_s, report.doppler_hz][:, None] - [one[:2] for one in paths]
        inverses = np.linalg.inv(report.covariance)
        squares += [*np.einsum("pti,pij,ptj->pt", errors, inverses, errors).min(axis=0)]
    assert len(squares) > 50
    assert np.mean(rates) < max_ber
    assert np.mean(squares) == pytest.approx(2, rel=0.4)


@pytest.mark.parametrize(
    ("overrides", "key"),
    [
        ({"waveform.pilot_guard": [2, 2]}, "waveform.pilot_guard"),
        ({"waveform.framing": "block_zeros"}, "waveform.framing"),
        ({"waveform.transmit_pulse": [1] * 256}, "waveform.transmit_pulse"),
        ({"waveform.cyclic_prefix": 257}, "waveform.cyclic_prefix"),
        ({"equalizer.method": "gradient_descent"}, "equalizer.method"),
        ({"waveform.modulation": "otfs", "equalizer.method": "one_tap"}, "equalizer.method"),
    ],
)
def test_settings_of_the_other_modulation_are_refused(overrides, key):
    with pytest.raises(otfs_isac.InputError, match=key):
        paper({"waveform.modulation": "ofdm"} | overrides)
