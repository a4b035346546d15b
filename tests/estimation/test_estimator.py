import numpy as np
import pmt
import pytest
from gnuradio import gr, otfs_isac
from gnuradio.otfs_isac import dsp
from scipy.optimize import minimize
from scipy.stats import poisson
from support import (
    Mailbox,
    burst_of,
    burst_source,
    echoes,
    four_vehicles,
    noise,
    paper,
    random_burst,
    transmission,
)


def bins(waveform):
    return np.array([1 / waveform.sample_rate_hz, 1 / waveform.burst_duration_s])


def found(report):
    return np.stack([report.delay_s, report.doppler_hz], axis=1)


def cramer_rao(waveform, sent, path, noise_power):
    """Variances of delay and Doppler, from numerical derivatives of the received samples."""
    *shift, gains = path
    steps = np.diag(1e-3 * bins(waveform))
    slopes = [
        echoes(waveform, sent, [(*(shift + step), gains)])
        - echoes(waveform, sent, [(*(shift - step), gains)])
        for step in steps
    ]
    echo = echoes(waveform, sent, [path])
    columns = np.reshape([*(np.array(slopes) / 2e-3), echo, 1j * echo], (4, -1))
    information = 2 * (columns.conj() @ columns.T).real / noise_power
    return np.diag(np.linalg.inv(information))[:2] * bins(waveform) ** 2


def lone_echo_trials(scenario, snr_db, trials):
    """Squared errors, bounds and stated variances [trial, (delay, Doppler)]."""
    rng = np.random.default_rng(round(100 + snr_db))
    waveform, estimator = scenario.waveform, dsp.PathEstimator(scenario, "anchor")
    noise_power, results = 10 ** (-snr_db / 10), []
    for trial in range(trials):
        if trial % 10 == 0:
            sent, true = random_burst(rng, waveform), rng.uniform([2e-7, -8e3], [3.5e-6, 8e3])
            path = (*true, np.exp(2j * np.pi * rng.random(scenario.nodes[0].antennas)))
            clean = echoes(waveform, sent, [path])
            bound = cramer_rao(waveform, sent, path, noise_power)
        report = estimator.estimate(sent, clean + noise(rng, clean.shape, noise_power))
        best = report.snr_db.argmax()
        results.append([(found(report)[best] - true) ** 2, bound, np.diag(report.covariance[best])])
    return np.mean(results, axis=0)


@pytest.mark.parametrize("snr_db", [-15, -10, -5, 0, 5, 10, 15, 20])
def test_one_echo_is_at_the_cramer_rao_bound(snr_db):
    squared, bound, stated = lone_echo_trials(paper(), snr_db, 600)
    assert np.all(np.sqrt(squared / bound) < 1.15)
    np.testing.assert_allclose(np.sqrt(squared / stated), 1, atol=0.12)


@pytest.mark.parametrize(
    "overrides",
    [
        {"nodes.0.antennas": 4},
        {"waveform.frames_per_burst": 5},
        {"waveform.delay_bins": 151, "waveform.doppler_bins": 11, "waveform.qam": 64},
    ],
)
def test_the_bound_holds_for_antennas_long_bursts_and_odd_grids(overrides):
    squared, bound, _ = lone_echo_trials(paper(overrides), -5, 400)
    assert np.all(np.sqrt(squared / bound) < 1.15)


@pytest.mark.parametrize(
    "overrides",
    [
        {},
        {"nodes.0.antennas": 3},
        {"waveform.frames_per_burst": 4},
        {"receiver.method": "grid", "receiver.grid_oversampling": 1},
    ],
)
def test_false_alarms_match_the_setting(overrides):
    rate, trials = 0.1, 1500
    scenario = paper({"receiver.false_alarm_rate": rate, **overrides})
    rng, estimator = np.random.default_rng(5), dsp.PathEstimator(scenario, "anchor")
    sent = random_burst(rng, scenario.waveform)
    shape = len(sent) + 300, scenario.nodes[0].antennas
    alarms = sum(len(estimator.estimate(sent, noise(rng, shape)).delay_s) for _ in range(trials))
    low, high = poisson.interval(0.999, rate * trials)
    assert low <= alarms <= high


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_unequal_echoes_are_counted_and_measured_at_any_scale(scale):
    scenario, rng = paper({"nodes.0.antennas": 2}), np.random.default_rng(6)
    sent = random_burst(rng, scenario.waveform)
    true = np.array([[4.1e-7, 5e3], [9.03e-7, -9e3], [9.5e-7, 100], [2.6e-6, 0], [3.7e-6, 11e3]])
    gains = np.array([3, 0.3, 1, 0.25, 2])[:, None] * np.exp(2j * np.pi * rng.random((5, 2)))
    received = echoes(scenario.waveform, sent, zip(*true.T, gains, strict=True))
    received = scale * (received + noise(rng, received.shape, 0.5))
    report = dsp.PathEstimator(scenario, 0).estimate(sent, received)
    deviations = np.sqrt(np.diagonal(report.covariance, axis1=1, axis2=2))
    assert np.all(np.abs(found(report) - true) < 4 * deviations)
    np.testing.assert_allclose(report.gains / scale, gains, atol=0.07)
    assert report.noise_power / scale**2 == pytest.approx(0.5, rel=0.05)
    np.testing.assert_allclose(report.snr_db, 10 * np.log10(abs(gains[:, 0]) ** 2 / 0.5), atol=0.7)


def test_overlapping_echoes_are_parted_with_an_honestly_larger_covariance():
    scenario, rng = paper(), np.random.default_rng(7)
    waveform, estimator = scenario.waveform, dsp.PathEstimator(scenario, 0)
    true = np.array([[60.2, 0.1], [60.9, -0.2]]) * bins(waveform)
    scores, variances = [], []
    for _ in range(150):
        sent, gains = random_burst(rng, waveform), np.exp(2j * np.pi * rng.random(2))
        received = echoes(waveform, sent, zip(*true.T, gains, strict=True))
        report = estimator.estimate(sent, received + noise(rng, received.shape))
        errors = found(report) - true
        scores.append(np.einsum("pi,pij,pj->p", errors, np.linalg.inv(report.covariance), errors))
        variances.append(report.covariance[:, 0, 0])
    assert np.mean(scores) == pytest.approx(2, rel=0.25)
    assert np.mean(variances) > 2 * cramer_rao(waveform, sent, (*true[0], 1), 1)[0]


def test_close_pairs_stay_apart_and_lone_echoes_whole_among_thirty():
    scenario, rng = paper(), np.random.default_rng(9)
    waveform, estimator = scenario.waveform, dsp.PathEstimator(scenario, 0)
    for _ in range(10):
        lone = np.stack([np.linspace(12, 200, 24) + rng.random(24), rng.uniform(-0.3, 0.3, 24)], 1)
        true = np.concatenate([lone, lone[::4] + np.array([0.5, 0.1])])
        true = true[np.argsort(true[:, 0])]
        sent, gains = random_burst(rng, waveform), np.exp(2j * np.pi * rng.random(30))
        received = echoes(waveform, sent, zip(*(true * bins(waveform)).T, gains, strict=True))
        report = estimator.estimate(sent, received + 0.3 * noise(rng, received.shape))
        np.testing.assert_allclose(found(report) / bins(waveform), true, atol=0.1)


def test_a_noiseless_echo_is_one_path_and_silence_is_none():
    scenario = paper()
    sent = random_burst(np.random.default_rng(8), scenario.waveform)
    estimator = dsp.PathEstimator(scenario, 0)
    received = echoes(scenario.waveform, sent, [(1.2345e-6, 4321, 1)])
    np.testing.assert_allclose(
        found(estimator.estimate(sent, received)), [[1.2345e-6, 4321]], rtol=1e-3
    )
    assert len(estimator.estimate(sent, 0 * received).delay_s) == 0


@pytest.mark.parametrize("oversampling", [1, 4])
def test_grid_method_gives_the_nearest_grid_points(oversampling):
    overrides = {"receiver.method": "grid", "receiver.grid_oversampling": oversampling}
    scenario, rng = paper({"waveform.frames_per_burst": 4, **overrides}), np.random.default_rng(9)
    waveform = scenario.waveform
    step = np.array([1, waveform.sample_rate_hz**2 / (4 * 4096)]) / waveform.sample_rate_hz
    true = np.array([[20.3, 1.2], [100.8, -2.05], [200, 0]])
    sent = random_burst(rng, waveform)
    received = echoes(waveform, sent, [(*shift, 0.5) for shift in true * step])
    report = dsp.PathEstimator(scenario, 0).estimate(sent, received + noise(rng, received.shape))
    wanted = np.round(true * oversampling) / oversampling
    np.testing.assert_allclose(found(report) / step, wanted, atol=1e-6)


@pytest.mark.parametrize("snr_db", [-10, 5, 20])
def test_the_fine_grid_reaches_the_bound_of_a_lone_echo(snr_db):
    errors, bounds, stated = lone_echo_trials(paper({"receiver.method": "grid"}), snr_db, 150)
    np.testing.assert_allclose(np.sqrt(errors / bounds), 1, atol=0.18)
    np.testing.assert_allclose(np.sqrt(stated / bounds), 1, atol=0.1)


def test_the_fine_grid_gives_the_papers_sequential_maxima():
    scenario, rng = paper({"receiver.method": "grid"}), np.random.default_rng(12)
    waveform, step = scenario.waveform, bins(scenario.waveform)
    true = np.array([[20.3, 0.4], [24.8, -0.55], [131.5, 0.1]])
    sent = random_burst(rng, waveform)
    residual = echoes(waveform, sent, zip(*(true * step).T, [1, 0.7j, 0.4], strict=True))
    residual += noise(rng, residual.shape, 0.1)
    report, wanted = dsp.PathEstimator(scenario, 0).estimate(sent, residual), []

    def echo(place):
        return echoes(waveform, sent, [(*(place * step), 1)])

    for start in true:
        best = minimize(
            lambda place, left: -abs(np.vdot(echo(place), left)),
            start,
            (residual,),
            "Nelder-Mead",
            options={"xatol": 1e-5},
        ).x
        residual = residual - echo(best) * np.vdot(echo(best), residual) / np.vdot(sent, sent)
        wanted.append(best)
    assert np.abs(wanted - true).max() > 0.01  # the later echoes bias the earlier
    np.testing.assert_allclose(found(report) / step, wanted, atol=5e-4)


def test_grid_method_takes_each_gain_from_the_residual():
    scenario = paper({"receiver.method": "grid", "receiver.grid_oversampling": 1})
    rng = np.random.default_rng(10)
    sent, step_s = random_burst(rng, scenario.waveform), 1 / scenario.waveform.sample_rate_hz
    received = echoes(scenario.waveform, sent, [(30 * step_s, 0, 1), (90 * step_s, 0, 0.02)])
    report = dsp.PathEstimator(scenario, 0).estimate(sent, received)
    # Correlated with the received samples, the weak gain would be off by half its size.
    np.testing.assert_allclose(report.gains[:, 0], [1, 0.02], atol=5e-4)


def test_block_pairs_bursts_by_time_and_maps_the_echo():
    scenario, rng = paper(), np.random.default_rng(11)
    sent = {start: random_burst(rng, scenario.waveform) for start in (0, 61_440, 122_880)}
    received = {
        start: echoes(scenario.waveform, sent[start], [(2e-6, 6e3, 1)]) + noise(rng, (4460, 1))
        for start in (0, 122_880)
    }
    flowgraph, estimator = gr.top_block(), otfs_isac.correlation_estimator(scenario, "rx1")
    flowgraph.connect(burst_source(received), (estimator, 0))
    flowgraph.connect(burst_source(sent), (estimator, 1))
    reports, maps = (Mailbox(flowgraph, estimator, port) for port in ("reports", "map"))
    otfs_isac.run(flowgraph)
    assert [
        (one["node"], one["time_s"], len(one["delay_s"]))
        for one in reports.dictionaries()
        if not one.get("skipped")
    ] == [
        ("rx1", 0, 1),
        ("rx1", 0.002, 1),
    ]
    assert pmt.to_python(reports.messages[-1]) == {"node": "rx1", "end_of_stream": True}
    axes, levels = (
        pmt.to_python(pmt.car(maps.messages[1])),
        pmt.to_python(pmt.cdr(maps.messages[1])),
    )
    row, column = np.unravel_index(levels.argmax(), (axes["dopplers"], axes["delays"]))
    delay_s = axes["first_delay_s"] + column * axes["delay_step_s"]
    doppler_hz = axes["first_doppler_hz"] + row * axes["doppler_step_hz"]
    assert delay_s == pytest.approx(2e-6, abs=axes["delay_step_s"] / 2)
    assert doppler_hz == pytest.approx(6e3, abs=axes["doppler_step_hz"] / 2)
    assert levels.max() == pytest.approx(10 * np.log10(4160), abs=1.5)


@pytest.mark.parametrize("pilot", ["impulse", "spread"])
@pytest.mark.parametrize("snr_db", [30, 45, 60])
def test_strong_echoes_leave_no_false_paths(pilot, snr_db):
    scenario, rng = paper({"waveform.pilot": pilot}), np.random.default_rng(snr_db)
    estimator, counts = dsp.PathEstimator(scenario, "rx1"), []
    for _ in range(40):
        bits, received = transmission(rng, scenario.waveform, four_vehicles(rng), snr_db)
        counts.append(len(estimator.estimate(burst_of(scenario.waveform, bits), received).delay_s))
    assert counts.count(4) >= 38


@pytest.mark.parametrize("delay_samples", [90.27, 141.75])
def test_a_strong_echo_between_two_lags_is_unbiased_in_a_narrow_search(delay_samples):
    scenario, rng = paper({"nodes.1.antennas": 6}), np.random.default_rng(10)
    waveform, estimator = scenario.waveform, dsp.PathEstimator(scenario, 1)
    delay_s, scores = delay_samples / waveform.sample_rate_hz, []
    for _ in range(60):
        sent = random_burst(rng, waveform)
        received = echoes(waveform, sent, [(delay_s, -327, np.full(6, 3.0))])
        report = estimator.estimate(sent, received + noise(rng, received.shape))
        best = report.snr_db.argmax()
        scores.append((report.delay_s[best] - delay_s) / np.sqrt(report.covariance[best, 0, 0]))
    assert abs(np.mean(scores)) < 0.5


def share_of_a_queue_within_its_deviations(changes):
    """Twenty echoes in one chain, each within two bins of the next."""
    scenario, rng = paper(changes | {"waveform.frames_per_burst": 4}), np.random.default_rng(0)
    waveform, estimator, within = scenario.waveform, dsp.PathEstimator(scenario, "anchor"), []
    for _ in range(6):
        places = np.column_stack([40 + 0.7 * np.arange(20), rng.uniform(-0.8, 0.8, 20)])
        true, sent = places * bins(waveform), random_burst(rng, waveform)
        clean = echoes(waveform, sent, [(*at, np.exp(2j * np.pi * rng.random(1))) for at in true])
        report = estimator.estimate(sent, clean + noise(rng, clean.shape, 1.0))
        errors = true[:, None] - found(report)
        nearest = np.abs(errors / bins(waveform)).sum(axis=2).argmin(axis=1)
        variances = report.covariance[nearest].diagonal(axis1=1, axis2=2)
        within += list((errors[np.arange(20), nearest] ** 2 < 16 * variances).all(axis=1))
    return np.mean(within)


def test_a_queue_of_strong_echoes_is_fitted_within_its_stated_deviations():
    assert share_of_a_queue_within_its_deviations({}) > 0.9


def test_in_clutter_too_a_queue_of_points_gets_longer_chains_than_bodies_do():
    points, bodies = (
        share_of_a_queue_within_its_deviations(
            {"receiver.reject_static": True, "tracker.targets": targets}
        )
        for targets in ("points", "extended")
    )
    assert points > max(0.8, bodies + 0.1)
