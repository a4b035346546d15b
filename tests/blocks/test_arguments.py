"""Blocks and kernels take values as Python users type them, or refuse them by name."""

import numpy as np
import pytest
from gnuradio import otfs_isac
from gnuradio.otfs_isac import dsp
from support import paper

SCENARIO = paper({"waveform.fec": "convolutional"})
WAVEFORM, PATHS = SCENARIO.waveform, [(0, 0, 1)]
BURST = [1] * WAVEFORM.burst_samples


def emulator(**options):
    return otfs_isac.channel_emulator(WAVEFORM, PATHS, **options)


def report(**fields):
    one_path = {"delay_s": [1e-6], "doppler_hz": [0], "snr_db": [0], "gains": [[1]]}
    covariance = [[[1e-18, 0], [0, 1]]]
    return otfs_isac.Report(
        node="anchor", time_s=0, noise_power=1, covariance=covariance, **one_path | fields
    )


@pytest.mark.parametrize(
    ("make", "name", "good", "bad"),
    [
        (emulator, "tail_samples", 256.0, 0.5),
        (emulator, "antennas", np.float32(2), "2"),
        (emulator, "seed", -1e3, None),
        (emulator, "noise_power", np.array(0.1), [0.1]),
        (emulator, "impairments", {"clock_error_ppm": 1}, 3),
        (lambda **one: otfs_isac.demodulator(WAVEFORM, **one), "antennas", 2.0, 2**40),
        (lambda **one: otfs_isac.equalizer(WAVEFORM, **one), "antennas", 2.0, 0),
        (lambda **one: otfs_isac.equalizer(WAVEFORM, **one), "settings", {"max_steps": 9}, "lmmse"),
        (lambda **one: otfs_isac.packet_encoder(WAVEFORM, **one), "min_bursts", 1e2, -1),
        (lambda **one: otfs_isac.packet_encoder(WAVEFORM, **one), "live", 1, "maybe"),
        (lambda **one: otfs_isac.packet_decoder(WAVEFORM, **one), "node", "rx1", 1),
        (lambda **one: otfs_isac.correlation_estimator(SCENARIO, **one), "node", 1.0, 1.5),
        (lambda **one: dsp.propagate(WAVEFORM, [1], PATHS, **one), "tail_samples", 1e2, -1),
        (lambda **one: dsp.propagate(WAVEFORM, paths=PATHS, **one), "sent", (1, 2j), ["a"]),
        (lambda **one: dsp.equalize(WAVEFORM, BURST, PATHS, **one), "noise_power", 1, "low"),
        (report, "delay_s", (2e-6,), ["soon"]),
    ],
)
def test_a_plain_value_works_and_a_wrong_one_is_named(make, name, good, bad):
    make(**{name: good})
    with pytest.raises(otfs_isac.InputError, match=name):
        make(**{name: bad})
