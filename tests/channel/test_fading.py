"""The standard fading channels, against their standards' figures and closed forms."""

import numpy as np
import pytest
from gnuradio import blocks, gr, otfs_isac
from gnuradio.otfs_isac.scenario.fading import PROFILES
from gnuradio.otfs_isac.scene import fading
from scipy import special, stats
from support import burst_of, echoes, grid, random_bits

WAVEFORM = grid(32, 16, 4, subcarrier_spacing_hz=15e3, carrier_hz=4e9, burst_interval_s=0.01)


def drawn(random, antennas=1, **settings):
    rays = fading.rays(otfs_isac.Fading(**settings), WAVEFORM, random, antennas)
    return [np.array(column) for column in zip(*rays, strict=True)]


def test_every_name_has_its_profile():
    assert tuple(fading.PROFILES) == PROFILES


# TS 36.104 states 45 ns for EPA, though its taps give 43. TDL-D's give 0.994 of the chosen spread.
@pytest.mark.parametrize(
    ("profile", "spread_ns", "tolerance"),
    [("epa", 45, 0.05), ("eva", 357, 1e-3), ("etu", 991, 1e-3), ("tdl-d", 100, 7e-3)]
    + [(f"tdl-{letter}", 100, 3e-4) for letter in "abce"],
)
def test_profiles_have_unit_power_and_their_standards_delay_spread(profile, spread_ns, tolerance):
    delays_s, _, gains = drawn(np.random.default_rng(1), profile=profile, delay_spread_s=100e-9)
    powers = np.abs(gains[:, 0]) ** 2
    assert powers.sum() == pytest.approx(1)
    spread_s = np.sqrt(powers @ delays_s**2 - (powers @ delays_s) ** 2)
    assert spread_s * 1e9 == pytest.approx(spread_ns, rel=tolerance)


@pytest.mark.parametrize(("profile", "k_factor_db"), [("tdl-d", 13.3), ("tdl-e", 22)])
def test_line_of_sight_has_the_standards_k_factor_and_doppler_shift(profile, k_factor_db):
    delays_s, dopplers_hz, gains = drawn(np.random.default_rng(1), profile=profile, speed_mps=30)
    powers = np.abs(gains[:, 0]) ** 2
    assert powers.max() / (powers[delays_s == 0].sum() - powers.max()) == pytest.approx(
        10 ** (k_factor_db / 10)
    )
    assert dopplers_hz[powers.argmax()] == pytest.approx(0.7 * 30 * 4e9 / 299_792_458)


def test_a_tap_is_rayleigh_with_jakes_autocorrelation_and_its_own_at_each_antenna():
    random, lags_s = np.random.default_rng(2), np.linspace(0, 0.01, 21)
    draws = (drawn(random, 2, profile="flat", speed_mps=30) for _ in range(3000))
    taps = np.array([np.exp(2j * np.pi * np.outer(lags_s, hz)) @ gains for _, hz, gains in draws])
    expected = special.j0(2 * np.pi * 30 * 4e9 / 299_792_458 * lags_s)
    assert (taps * taps[:, :1].conj()).mean(axis=(0, 2)) == pytest.approx(expected, abs=0.04)
    assert stats.kstest(np.abs(taps[:, 0].ravel()) ** 2, "expon").statistic < 0.025
    assert abs(np.mean(taps[..., 0] * taps[..., 1].conj())) < 0.03


@pytest.mark.parametrize("modulation", ["otfs", "ofdm"])
def test_emulator_fades_on_from_burst_to_burst_and_tells_its_paths(modulation):
    waveform = otfs_isac.Waveform(**WAVEFORM.to_dict() | {"modulation": modulation})
    bits = random_bits(np.random.default_rng(3), waveform, 2)
    settings = otfs_isac.Fading(profile="etu", speed_mps=100)
    channel = otfs_isac.channel_emulator(waveform, [(1e-5, 50, 0.5)], antennas=2, fading=settings)
    delays_s, dopplers_hz, gains = map(np.array, zip(*channel.paths(), strict=True))
    assert (delays_s.min(), delays_s.max()) == pytest.approx((1e-5, 1.5e-5))
    assert np.abs(dopplers_hz - 50).max() == pytest.approx(100 / waveform.wavelength_m, rel=0.01)
    assert (np.abs(gains) ** 2).sum(axis=0) == pytest.approx(0.25)
    flowgraph, sink = gr.top_block(), blocks.vector_sink_c(2)
    modem = otfs_isac.framer(waveform), otfs_isac.modulator(waveform)
    flowgraph.connect(blocks.vector_source_b(bits.tolist()), *modem, channel, sink)
    otfs_isac.run(flowgraph)
    for index, received in enumerate(np.reshape(sink.data(), (2, -1, 2))):
        turned = gains * np.exp(2j * np.pi * dopplers_hz * 0.01 * index)[:, None]
        paths = zip(delays_s, dopplers_hz, turned, strict=True)
        sent = burst_of(waveform, bits.reshape(2, -1)[index])
        assert np.std(received - echoes(waveform, sent, paths, len(received) - len(sent))) < 0.01


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"fading": {"profile": "tdl-f"}}, "fading.profile = 'tdl-f'"),
        ({"fading": {"speed_mps": 9000}}, "fading.speed_mps = 9000.0: must be at most 4497"),
        ({"fading": "eva"}, "fading = 'eva': must be a table"),
        ({"fading": {}, "paths": [(0, 0, [1, 1])]}, "paths: each needs one gain"),
        ({"fading": {}, "paths": 3}, "paths = 3: must be a list"),
    ],
)
def test_bad_fading_is_refused_by_name(arguments, message):
    with pytest.raises(otfs_isac.InputError, match=message):
        otfs_isac.channel_emulator(WAVEFORM, **{"paths": [(0, 0, 1)]} | arguments)
