"""A node's origin of delay and Doppler shift is the first path, whatever else arrives."""

import numpy as np
import pytest
import streets
from gnuradio.otfs_isac import dsp
from streets import street
from support import LIGHT_MPS, command, echoes, noise, random_burst, rows

SAMPLE_S = 1 / 61.44e6
DIRECT_S = 120 / LIGHT_MPS
CAR = (DIRECT_S + 14.3 * SAMPLE_S, 2500, 0.5)
LATE_S, CFO_HZ = 37.4 * SAMPLE_S, 21e3


def site(mode="active", clutter="automatic", pilot="spread"):
    changes = {"mode": mode, "receiver.clutter": clutter, "waveform.pilot": pilot}
    return street(changes | {"waveform.frames_per_burst": 6})


def statics(*paths):
    """From (samples after the direct path, gain)."""
    return [(DIRECT_S + lag * SAMPLE_S, 0, gain) for lag, gain in paths]


def heard(rng, scenario, sent, paths, late_s=LATE_S):
    shifted = [(delay_s + late_s, hz + CFO_HZ, gain) for delay_s, hz, gain in paths]
    clean = echoes(scenario.waveform, sent, shifted)
    return clean + noise(rng, clean.shape)


class Node:
    def __init__(self, scenario):
        self._rng, self._scenario = np.random.default_rng(1), scenario
        kind = dsp.PathEstimator if scenario.mode == "active" else dsp.PassiveReceiver
        self._receiver = kind(scenario, 1)

    def report(self, paths, late_s=LATE_S, taps=(1,)):
        sent = random_burst(self._rng, self._scenario.waveform)
        received = heard(self._rng, self._scenario, np.convolve(sent, taps, "same"), paths, late_s)
        if self._scenario.mode == "active":
            return self._receiver.estimate(sent, received)
        return self._receiver.receive(received)[0]


def assert_has_the_car(report, within_samples=0.05):
    car = np.abs(report.doppler_hz - CAR[1]) < 60
    assert car.any()
    delay_s = report.delay_s[car][report.snr_db[car].argmax()]
    assert abs(delay_s - CAR[0]) < within_samples * SAMPLE_S


@pytest.mark.parametrize("clutter", ["points", "dense"])
@pytest.mark.parametrize("wall", [(0.7, 25j), (1.4, -25), (3.2, 30), (8.6, 55), (27.5, 50j)])
def test_a_wall_that_is_stronger_than_the_direct_path_is_not_taken_for_it(clutter, wall):
    report = Node(site(clutter=clutter)).report([*statics((0, 10), wall), CAR])
    assert report.time_offset_s == pytest.approx(LATE_S, abs=0.05 * SAMPLE_S)
    assert_has_the_car(report, 0.1)


@pytest.mark.parametrize("mode", ["active", "passive"])
@pytest.mark.parametrize("pilot", ["impulse", "spread"])
def test_walls_stand_in_for_a_blocked_direct_path(mode, pilot):
    node, walls = Node(site(mode, pilot=pilot)), statics((6.4, 7j), (23.7, 18))
    for number, direct in enumerate([10, 10, 0, 0, 1, 0, 10]):
        late_s = LATE_S + 1.3 * number * SAMPLE_S
        report = node.report([*statics((0, direct)), *walls, CAR], late_s)
        assert_has_the_car(report, 0.1)
        assert (report.direct_snr_db is not None) == (direct == 10)


def test_a_direct_path_that_was_blocked_at_first_is_taken_when_it_appears():
    node, wall = Node(site()), statics((9.5, 10))
    node.report([*wall, CAR])
    for direct in (6, 6, 0):
        assert_has_the_car(node.report([*statics((0, direct)), *wall, CAR]))


def test_a_direct_path_that_grows_out_of_a_walls_sidelobes_keeps_the_origin():
    node = Node(site())
    for direct in (8.5, 8.5, 8.5, 25, 25, 8.5):
        assert_has_the_car(node.report([*statics((0, direct), (8.6, 50j)), CAR]))


def test_a_car_does_not_stand_in_for_a_blocked_direct_path():
    node = Node(site())
    for _ in range(3):
        assert_has_the_car(node.report([*statics((0, 10)), CAR]))
    blocked = node.report([CAR])
    assert blocked.time_offset_s is None and len(blocked.delay_s) == 0
    assert_has_the_car(node.report([*statics((0, 10)), CAR]))


def test_a_jump_of_the_clock_or_the_gain_is_followed():
    node, paths = Node(site()), [*statics((0, 20), (11.2, 8)), CAR]
    for late_samples, gain in [(30, 1), (30, 1), (30, 1), (41.2, 1), (41.2, 1), (41.2, 0.4)]:
        scaled = [(delay_s, hz, gain * own) for delay_s, hz, own in paths]
        assert_has_the_car(node.report(scaled, late_samples * SAMPLE_S))


def test_a_filter_that_droops_does_not_move_the_origin():
    report = Node(site(clutter="dense")).report([*statics((0, 20)), CAR], taps=[0.25, 1, 0.25])
    assert_has_the_car(report)


def test_a_continuous_stream_is_cut_at_the_first_path_even_while_that_is_blocked(tmp_path):
    scenario, rng = site(), np.random.default_rng(2)
    bursts = {122_880 * n: random_burst(rng, scenario.waveform) for n in range(8)}
    stream = noise(rng, 9 * 122_880)
    for number, (start, sent) in enumerate(bursts.items()):
        paths = [*statics((0, 0 if number in (4, 5) else 10), (30.3, 25)), CAR]
        clean = echoes(scenario.waveform, sent, paths)[:, 0]
        stream[start + 5000 :][: len(clean)] += clean
    scenario.save(tmp_path / "scenario.toml")
    streets.write_sigmf(tmp_path / "tx", scenario.waveform, bursts)
    streets.write_sigmf(tmp_path / "rx1", scenario.waveform, {0: stream})
    command("replay", tmp_path, "--out", tmp_path / "out")
    cars = [row for row in rows(tmp_path / "out/paths.csv") if float(row["doppler_hz"]) > 2000]
    np.testing.assert_allclose([float(row["delay_s"]) for row in cars], [CAR[0]] * 8, atol=1e-9)


def test_a_shared_clock_reports_the_first_paths_delay_and_level():
    scenario, rng = site().changed({"receiver.sync": "shared_clock"}), np.random.default_rng(3)
    sent = random_burst(rng, scenario.waveform)
    clean = echoes(scenario.waveform, sent, statics((2.3, 10), (3.5, 14j), (20, 30)))
    report = dsp.PathEstimator(scenario, 1).estimate(sent, clean + noise(rng, clean.shape))
    assert report.direct_delay_s == pytest.approx(DIRECT_S + 2.3 * SAMPLE_S, abs=0.03 * SAMPLE_S)
    assert report.direct_snr_db == pytest.approx(20 + 10 * np.log10(np.var(sent)), abs=1)
