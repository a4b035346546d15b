import shutil

import numpy as np
import pytest
import traffic
from gnuradio import gr, otfs_isac
from gnuradio.otfs_isac import dsp
from gnuradio.otfs_isac.fusion.feedback import FeedbackLoop, Request
from support import (
    LIGHT_MPS,
    PAPER,
    Mailbox,
    burst_of,
    burst_source,
    command,
    four_vehicles,
    paper,
    post,
    rows,
    summary,
    transmission,
)


def trials(overrides, snr_db, count):
    """Each burst's BER, and the error and stated covariance of each path."""
    scenario, rng = paper(overrides), np.random.default_rng(1)
    waveform, receiver = scenario.waveform, dsp.PassiveReceiver(scenario, "rx1")
    bins = np.array([1 / waveform.sample_rate_hz, 1 / waveform.burst_duration_s])
    rates, errors, covariances = [], [], []
    for _ in range(count):
        paths = four_vehicles(rng, scenario.nodes[1].antennas)
        bits, received = transmission(rng, waveform, paths, snr_db)
        report, decided = receiver.receive(received)
        rates.append(np.mean(decided.bits != bits))
        if len(report.delay_s) == 4:
            offsets = np.c_[report.delay_s, report.doppler_hz][:, None] - [one[:2] for one in paths]
            errors += [*offsets[range(4), np.linalg.norm(offsets / bins, axis=2).argmin(axis=1)]]
            covariances += [*report.covariance]
    assert len(errors) > 0.9 * 4 * count
    return np.array(rates), np.array(errors), np.array(covariances)


@pytest.mark.parametrize("pilot", ["impulse", "spread"])
@pytest.mark.parametrize(("snr_db", "max_ber"), [(-5, 0.33), (0, 0.23), (8, 0.035)])
def test_covariances_stay_honest_however_many_decisions_are_wrong(pilot, snr_db, max_ber):
    rates, errors, covariances = trials({"waveform.pilot": pilot}, snr_db, 100)
    squares = np.einsum("pi,pij,pj->p", errors, np.linalg.inv(covariances), errors)
    assert squares.mean() == pytest.approx(2, rel=0.2)
    assert rates.mean() < max_ber


def test_spread_pilot_is_as_accurate_as_the_impulse():
    impulse, spread = (trials({"waveform.pilot": pilot}, 4, 200) for pilot in ("impulse", "spread"))
    assert spread[0].mean() == pytest.approx(impulse[0].mean(), rel=0.03)
    ratios = np.median(np.abs(spread[1]), axis=0) / np.median(np.abs(impulse[1]), axis=0)
    assert np.all(ratios < 1.12)


@pytest.mark.parametrize(
    ("overrides", "snr_db"),
    [
        ({"waveform.framing": "block_prefix", "waveform.cyclic_prefix": 16}, 16),
        ({"waveform.framing": "block_zeros", "waveform.cyclic_prefix": 16}, 16),
        ({"waveform.framing": "frame_zeros"}, 16),
        ({"waveform.pilot_guard": [20, 2], "waveform.pilot_cell": [100, 7]}, 16),
        ({"waveform.delay_bins": 251, "waveform.doppler_bins": 9}, 16),
        ({"waveform.frames_per_burst": 5, "nodes.1.antennas": 2}, 11),
        ({"waveform.occupied_bandwidth": 0.8, "waveform.pilot": "spread"}, 20),
        ({"waveform.qam": 16}, 24),
        ({"waveform.qam": 64}, 34),
        ({"equalizer.method": "lmmse"}, 26),
        ({"equalizer.method": "gradient_descent"}, 26),
    ],
)
def test_other_waveforms_and_methods_decode(overrides, snr_db):
    assert np.median(trials(overrides, snr_db, 12)[0]) < 5e-3


def test_no_bit_is_wrong_at_a_high_snr():
    """A rough channel lets the impulse pilot push single symbols onto wrong points."""
    assert not trials({}, 25, 40)[0].any()


@pytest.mark.parametrize("pilot", ["impulse", "spread"])
@pytest.mark.parametrize(
    ("frames", "qam", "echo_db"),
    [(16, 4, -45), (16, 4, -25), (8, 16, -35), (2, 4, -30), (4, 4, -2)],
)
def test_beside_a_direct_path_the_paths_are_those_that_known_data_gives(
    pilot, frames, qam, echo_db
):
    settings = {"pilot": pilot, "frames_per_burst": frames, "qam": qam}
    scenario = paper(
        {f"waveform.{key}": value for key, value in settings.items()}
        | {"receiver": {"reject_static": True, "clutter": "dense"}}
    )
    rng, waveform = np.random.default_rng(frames), scenario.waveform
    passive, active = dsp.PassiveReceiver(scenario, "rx1"), dsp.PathEstimator(scenario, "rx1")
    for _ in range(3):
        walls = [(rng.uniform(1.5e-6, 3e-6), 0, 0.1j) for _ in range(3)]
        echo = rng.uniform(1.6e-6, 3e-6), rng.uniform(7e3, 9e3), 10 ** (echo_db / 20)
        paths = [(scenario.direct_delay_s(1), 0, 1), *walls, echo]
        bits, received = transmission(rng, waveform, paths, 28)
        report, decided = passive.receive(received)
        np.testing.assert_array_equal(decided.bits, bits)
        if echo_db > -10:
            continue  # dense clutter leaves a few dB of such an echo as noise
        power = sum(abs(gain) ** 2 for *_, gain in paths)
        assert decided.snr_db == pytest.approx(28 + 10 * np.log10(power), abs=1)
        known = active.estimate(burst_of(waveform, bits), received)
        ours, theirs = (np.argmax(one.snr_db) for one in (report, known))
        assert report.snr_db[ours] == pytest.approx(known.snr_db[theirs], abs=0.2)
        assert report.delay_s[ours] == pytest.approx(known.delay_s[theirs], abs=2e-10)


def test_an_echo_too_weak_for_the_pilot_is_found_once_the_data_is_known():
    scenario = paper()
    paths = [(1.5e-6, 1e3, 1), (2.5e-6, -4e3, 0.025)]  # the pilot shows it 2 dB below its noise
    _, received = transmission(np.random.default_rng(2), scenario.waveform, paths, 15)
    report, _ = dsp.PassiveReceiver(scenario, 1).receive(received)
    np.testing.assert_allclose(report.delay_s, [1.5e-6, 2.5e-6], atol=3e-9)


def test_noise_alone_gives_no_paths_and_no_confidence():
    scenario = paper()
    _, received = transmission(np.random.default_rng(3), scenario.waveform, [(0, 0, 0)], 0)
    report, decided = dsp.PassiveReceiver(scenario, 1).receive(received)
    assert len(report.delay_s) == 0 and not decided.log_likelihood_ratios.any()


def test_a_node_that_never_waits_finds_a_faint_echo_where_it_was_predicted():
    scenario, rng = paper(), np.random.default_rng(4)
    bursts = {
        start: transmission(rng, scenario.waveform, [(2e-6, 0, 1)], -19)[1]
        for start in range(0, 10**6, 25_000)
    }

    def detections(predicted_s):
        flowgraph, receiver = gr.top_block(), otfs_isac.passive_receiver(scenario, "rx1")
        flowgraph.connect(burst_source(bursts), receiver)
        reports = Mailbox(flowgraph, receiver, "reports")
        fields = {"delay_s": [predicted_s], "doppler_hz": [0], "covariance": [4e-18, 0, 0, 1e5]}
        post(receiver, "predictions", {"time_s": 0.0, "nodes": ["rx1"], **fields})
        otfs_isac.run(flowgraph)
        return np.concatenate([one["delay_s"] for one in reports.dictionaries()])

    helped, misled = detections(2e-6), detections(3e-6)
    assert len(helped) >= 30 and len(misled) <= 20
    assert np.sum(misled > 2.5e-6) <= 2


def test_requests_without_predictions_are_an_error_not_a_hang():
    scenario, flowgraph = paper(), gr.top_block()
    receiver = otfs_isac.passive_receiver(scenario, "rx1")
    flowgraph.connect(burst_source({0: np.ones(5000)}), receiver)
    flowgraph.msg_connect(receiver, "requests", otfs_isac.fusion_sink(scenario), "reports")
    with pytest.raises(ValueError, match="predictions must be too"):
        otfs_isac.run(flowgraph)


def test_rounds_start_from_one_prior_and_only_final_reports_count():
    """Holds the corrections to Algorithm 3."""
    scenario, rng = paper(), np.random.default_rng(5)
    loop, plain = FeedbackLoop(scenario), otfs_isac.Fusion(scenario)
    for index, states in enumerate(traffic.walk(rng, [[100, 150, 9, 3]], 4)):
        time_s, answers = index / 2, []
        anchor, *others = reports = traffic.reports(rng, scenario, time_s, states)
        loop.advance(loop.collator.add(anchor), False)
        for round_ in range(3):
            first, second = (
                loop.advance(loop.take_request(Request(one.node, time_s, round_, one)), False)
                for one in others
            )
            assert first == []
            answers += second
        (update,) = loop.advance([*map(loop.collator.add, others)][-1], False)
        np.testing.assert_array_equal(update.covariances, plain.update(time_s, reports).covariances)
    prior, once, twice = answers
    np.testing.assert_array_equal(once.covariances, twice.covariances)
    assert np.all(once.covariances[:, 0, 0, 0] < prior.covariances[:, 0, 0, 0])
    expected = traffic.echo(scenario, update.states, 1)
    expected[:, 0] += update.range_biases_m[1, 0] / LIGHT_MPS
    # The nodes' estimated places, millimetres from the surveyed ones, move the Doppler shift too.
    assert np.all(np.abs(once.shifts[1] - expected) < 1e-5 * traffic.DEVIATIONS)


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    folder = tmp_path_factory.mktemp("passive")
    command(
        "simulate", PAPER, "--out", folder, "--mode", "passive", "--record", "--set=scene.snr_db=8"
    )
    return folder


def test_passive_scene_is_tracked_and_decoded_and_replays_exactly(simulated, tmp_path):
    result = summary(simulated)
    assert result["errors"]["position_rmse_m"] < 0.04 and result["errors"]["missed"] == 0
    assert all(0.01 < node["bit_error_rate"] < 0.035 for node in result["link"].values())
    assert np.median(
        [float(row["snr_db"]) for row in rows(simulated / "rx1.link.csv")]
    ) == pytest.approx(8, abs=0.4)
    command("replay", simulated / "recording", "--out", tmp_path)
    for name in ("tracks.csv", "paths.csv", "rx1.bits", "rx2.link.csv"):
        assert (tmp_path / name).read_bytes() == (simulated / name).read_bytes()


def test_a_receiver_with_only_its_own_recording_decodes(simulated, tmp_path):
    for name in ("scenario.toml", "rx2.sigmf-meta", "rx2.sigmf-data"):
        shutil.copy(simulated / "recording" / name, tmp_path)
    command("replay", tmp_path, "--out", tmp_path / "out")
    sent, decided = (
        np.fromfile(path, np.uint8)
        for path in (simulated / "tx.bits", tmp_path / "out" / "rx2.bits")
    )
    assert np.mean(sent != decided) < 0.035
    assert len(rows(tmp_path / "out" / "paths.csv")) > 3.5 * 40
