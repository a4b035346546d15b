"""Sweeps of one fading link, against closed forms and a link written in NumPy alone."""

import dense
import numpy as np
import pytest
from gnuradio import otfs_isac
from gnuradio.otfs_isac.experiments import otfs_vs_ofdm
from gnuradio.otfs_isac.experiments.link_trial import run_link_trial
from gnuradio.otfs_isac.experiments.sweep import Axis, Sweep
from gnuradio.otfs_isac.plugins.loading import loaded
from scipy.special import j0
from support import ROOT, command, noise, paper, refusal, rows

LINK = ROOT / "scenarios" / "fading_link.toml"


def trial(subcarriers, symbols, overrides):
    grid = {"waveform.delay_bins": subcarriers, "waveform.doppler_bins": symbols}
    scenario = otfs_isac.Scenario.load(LINK, grid | {"waveform.pilot_power": 0} | overrides)
    ratios = run_link_trial({"scenario": scenario.to_dict()})
    return {metric: total / count for metric, (total, count) in ratios.items()}


@pytest.mark.parametrize(
    ("modulation", "method", "antennas"), [("otfs", "lmmse", 1), ("ofdm", "one_tap", 2)]
)
def test_flat_rayleigh_follows_its_closed_form(modulation, method, antennas):
    found = trial(
        16,
        4,
        {"link.profile": "flat", "link.speed_mps": 0, "scene.snr_db": 3, "scene.bursts": 1000}
        | {"waveform.modulation": modulation, "equalizer.method": method}
        | {"nodes.0.antennas": antennas, "waveform.cyclic_prefix": 0},
    )
    per_bit = 10**0.3 / 2
    one = (1 - np.sqrt(per_bit / (1 + per_bit))) / 2
    expected = one if antennas == 1 else one**2 * (3 - 2 * one)
    assert found["ber"] == pytest.approx(expected, rel=0.1)
    assert found["ber_bound"] == pytest.approx(found["ber"], rel=0.03)


def dense_link(modulation, snr_db, frames):
    """The BER of 16 x 4 cells at 60 kHz on ETU, with LMMSE for OTFS and one tap for OFDM.

    Each tap is a Gaussian process with the covariance J0, rather than a sum of rays.
    """
    rng, power, dft = np.random.default_rng(1), 10 ** (-snr_db / 10), dense.dft(16)
    delays = np.array([0, 50, 120, 200, 230, 500, 1600, 2300, 5000]) * 1e-9 * 960e3
    powers = 10 ** (np.array([-1, -1, -1, 0, 0, 0, -3, -5, -7]) / 10)
    if modulation == "ofdm":
        sending = np.kron(np.eye(4), np.vstack([dft.conj()[-8:], dft.conj()]))
        taking = np.kron(np.eye(4), np.hstack([np.zeros((16, 6)), dft, np.zeros((16, 2))]))
    else:
        body = np.kron(dense.dft(4).conj(), np.eye(16))
        sending, taking = np.vstack([body[-8:], body]), np.eye(88)
    times = np.arange(taking.shape[1])
    values, vectors = np.linalg.eigh(j0(2 * np.pi * 8e3 / 960e3 * (times[:, None] - times)))
    delayed = [dense.linear_path(len(times), len(sending), one, 0) @ sending for one in delays]
    errors = 0
    for _ in range(frames):
        taps = (
            vectors * np.sqrt(np.abs(values)) @ noise(rng, (len(times), 9), powers / powers.sum())
        )
        matrix = taking @ np.einsum("tp,ptk->tk", taps, delayed)
        symbols = dense.qam(rng.integers(0, 2, 128), 4)
        seen = matrix @ symbols + noise(rng, len(matrix), power)
        if modulation == "ofdm":
            found = seen / np.diag(matrix)
        else:
            gram = matrix.conj().T @ matrix + power * np.eye(64)
            found = np.linalg.solve(gram, matrix.conj().T @ seen)
        errors += np.mean(found.view(float) * symbols.view(float) < 0)
    return errors / frames


@pytest.mark.parametrize(("modulation", "method"), [("otfs", "lmmse"), ("ofdm", "one_tap")])
def test_a_doubly_dispersive_link_agrees_with_one_in_numpy(modulation, method):
    found = trial(
        16,
        4,
        {"link.profile": "etu", "link.speed_mps": 8e3 * 299_792_458 / 4e9, "scene.snr_db": 8}
        | {"waveform.subcarrier_spacing_hz": 60e3, "waveform.cyclic_prefix": 8, "scene.bursts": 300}
        | {"waveform.modulation": modulation, "equalizer.method": method},
    )
    assert found["ber"] == pytest.approx(dense_link(modulation, 8, 300), rel=0.15)


def test_a_code_gives_frame_errors_with_a_known_and_an_estimated_channel(tmp_path):
    settings = "waveform.fec=convolutional", "waveform.modulation=ofdm", "link.speed_mps=60"
    varied = "--vary=scene.snr_db=-5,25", "--vary=link.channel=known,estimated"
    done = command(
        *("sweep", LINK, "--out", tmp_path, "--trials=2", "--workers=1", "--set=scene.bursts=1"),
        *(f"--set={one}" for one in settings),
        *varied,
    )
    assert not done.stderr
    assert [(row["metric"], row["value"]) for row in rows(tmp_path / "sweep.csv")] == [
        ("frame_error_rate", value) for value in "1100"
    ]


def test_plugins_take_part_in_a_link_or_are_refused(tmp_path):
    (tmp_path / "own.py").write_text(
        "import numpy as np\n"
        "class Guess:\n"
        "    def __init__(self, *_): pass\n"
        "    def estimate(self, *_): raise ValueError('was called')\n"
        "    def equalize(self, *_): return np.ones((1, 32, 32)), 1.0\n"
    )
    overrides = {"scene.bursts": 1, "scene.snr_db": 30, "link.speed_mps": 30}

    def rates(role, channel):
        axis = Axis.of_key("link.channel", [channel])
        sweep = Sweep("", "", otfs_isac.Scenario.load(LINK, overrides), [axis], 1)
        points = sweep.with_plugins(loaded(**{role: f"{tmp_path}/own.py:Guess"})).points()
        return [run_link_trial(point.trial(0))["ber"][0] for point in points]

    for channel in ("known", "estimated"):
        assert rates("equalizer", channel) == pytest.approx([0, 0.5], abs=0.05)
    for channel, said in (("known", "is not estimated"), ("estimated", "was called")):
        with pytest.raises(otfs_isac.InputError, match=said):
            rates("estimator", channel)


def test_the_preset_keeps_all_but_the_modulation_and_its_receiver_alike():
    sweeps = otfs_vs_ofdm.sweeps(paper(), quick=True, trials=None)
    assert [one.name.rpartition("-")[2] for one in sweeps] == ["snr", "speed", "sensing"]
    for sweep in sweeps:
        points, alike = list(sweep.points()), {}
        assert {one.scenario.waveform.modulation for one in points} == {"otfs", "ofdm"}
        for point in points:
            rest = point.scenario.changed({"waveform.modulation": "otfs", "equalizer": {}})
            assert alike.setdefault(point.labels[::2], rest) == rest


def test_a_link_is_refused_where_it_would_be_ignored_or_cannot_be_found(tmp_path):
    assert "is for `otfs-isac sweep` only" in refusal("simulate", LINK, "--out", tmp_path)
    for key, value in (("receiver.max_speed_mps", 60), ("waveform.pilot_power", 0)):
        with pytest.raises(otfs_isac.InputError, match=key):
            otfs_isac.Scenario.load(LINK, {"link.channel": "estimated", key: value})
