"""Range migration, the pilot's Doppler aliases, and where a gated search looks."""

from itertools import pairwise

import numpy as np
import pytest
from gnuradio import blocks, gr, otfs_isac
from gnuradio.otfs_isac import dsp
from support import (
    Mailbox,
    burst_source,
    bursts_in,
    echoes,
    grid,
    noise,
    paper,
    post,
    random_burst,
    run_chain,
    transmission,
)

# A quarter of a B210's burst at a quarter of its carrier, so that a delay walks as far.
SLOW = {
    "waveform.subcarrier_spacing_hz": 78125,
    "waveform.carrier_hz": 1.45e9,
    "waveform.frames_per_burst": 16,
    "waveform.pilot": "spread",
    "receiver.max_speed_mps": 160,
}


def test_the_emulator_compresses_time_as_the_doppler_shift_says():
    waveform, sink = grid(256, 256, carrier_hz=1e9), blocks.vector_sink_c()
    times_s, tone_hz, doppler_hz = np.arange(65536) / 61.44e6, 20e6, 50e3
    emulator = otfs_isac.channel_emulator(waveform, [(1e-6, doppler_hz, 1)])
    run_chain(burst_source({0: np.exp(2j * np.pi * tone_hz * times_s)}), emulator, sink)
    delays_s = 1e-6 - doppler_hz / 1e9 * times_s  # over three samples in all
    wanted = np.exp(2j * np.pi * (tone_hz * (times_s - delays_s) + doppler_hz * (times_s - 1e-6)))
    np.testing.assert_allclose(bursts_in(sink)[0][2000:63000, 0], wanted[2000:63000], atol=0.02)


@pytest.mark.parametrize("doppler_hz", [-1400, 1400])
def test_a_migrating_echo_is_one_path_with_its_delay_at_the_bursts_start(doppler_hz):
    scenario, rng = paper(SLOW), np.random.default_rng(1)
    waveform = scenario.waveform
    sent = random_burst(rng, waveform)
    # In NumPy alone: frozen at 17 times, each for the samples that are nearest to it.
    edges = np.linspace(0, len(sent) + 300, 18).astype(int)
    received = noise(rng, (edges[-1], 1))
    for begin, end in pairwise(edges):
        walk_s = -doppler_hz / waveform.carrier_hz * (begin + end) / 2 / waveform.sample_rate_hz
        frozen = echoes(waveform, sent, [(2.1e-6 + walk_s, doppler_hz, 3)])
        received[begin:end] += frozen[begin:end]
    report = dsp.PathEstimator(scenario, 1).estimate(sent, received)
    assert abs(walk_s) > 3e-9
    np.testing.assert_allclose(report.delay_s, [2.1e-6], atol=1e-10)


def test_a_passive_node_takes_the_slowest_of_the_pilots_doppler_aliases():
    shape = {"delay_bins": 200, "doppler_bins": 4, "subcarrier_spacing_hz": 1250}
    pilot = {"pilot_cell": [99, 1], "pilot_guard": [12, 2], "pilot_power": 0.025}
    settings = shape | pilot | {"carrier_hz": 5.9e9, "cyclic_prefix": 16}
    scenario = paper({"mode": "passive"} | {f"waveform.{k}": v for k, v in settings.items()})
    rng = np.random.default_rng(2)
    for doppler_hz in np.linspace(-500, 500, 9):
        bits, received = transmission(rng, scenario.waveform, [(3e-6, doppler_hz, 1)], 25)
        report, decided = dsp.PassiveReceiver(scenario, 1).receive(received)
        assert np.array_equal(decided.bits, bits)
        assert report.doppler_hz[report.snr_db.argmax()] == pytest.approx(doppler_hz, abs=10)


def test_a_gated_search_keeps_looking_while_a_path_has_no_prediction():
    scenario, rng = paper({"receiver.full_search_every": 10}), np.random.default_rng(3)
    tracked, new = (1.5e-6, 0, 1), (2.5e-6, 4000, 1)
    # The second vehicle comes for the last full search, leaves, and is back in a gated one.
    has_new = [False, False, True, True, True, True, False, False, True]
    sent = {30_720_000 * n: random_burst(rng, scenario.waveform) for n in range(len(has_new))}
    heard = {
        start: echoes(scenario.waveform, burst, [tracked, *[new] * both]) + noise(rng, (4460, 1))
        for (start, burst), both in zip(sent.items(), has_new, strict=True)
    }
    flowgraph, estimator = gr.top_block(), otfs_isac.correlation_estimator(scenario, "rx1")
    flowgraph.connect(burst_source(heard), (estimator, 0))
    flowgraph.connect(burst_source(sent), (estimator, 1))
    reports = Mailbox(flowgraph, estimator, "reports")
    fields = {"delay_s": [1.5e-6], "doppler_hz": [0], "covariance": [1e-19, 0, 0, 1e4]}
    post(estimator, "predictions", {"time_s": 2.4, "nodes": ["rx1"], **fields})
    otfs_isac.run(flowgraph)
    assert [len(one["delay_s"]) for one in reports.dictionaries()] == [1, 1, 2, 2, 2, 2, 1, 1, 1]
