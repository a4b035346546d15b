"""Plugs in an estimator, and plots it against the built-in one and the bound."""

import matplotlib.pyplot as plt
import numpy as np
from gnuradio.otfs_isac import example, plugins, simulate
from scipy.signal import correlate, resample


class StrongestEcho:
    def __init__(self, scenario, node):
        self.rate_hz = scenario.waveform.sample_rate_hz

    def estimate(self, sent, received, time_s):
        matched = correlate(received[:, 0], sent, "valid")
        lag = abs(resample(matched, 32 * len(matched))).argmax() / 32
        early, late = (received[round(lag) :, 0][: len(sent)] * sent.conj()).reshape(2, -1).sum(1)
        doppler_hz = np.angle(late / early) / (np.pi * len(sent)) * self.rate_hz
        return plugins.Paths(lag / self.rate_hz, doppler_hz)


site, one_car = example("paper.toml"), {"scene.random_targets": 1, "scene.bursts": 20}
snrs_db = [-15, -5, 5, 15]
for label, own in {"mine": StrongestEcho, "built-in": None}.items():
    runs = [simulate(site, one_car | {"scene.snr_db": snr}, estimator=own) for snr in snrs_db]
    plt.semilogy(snrs_db, [run.summary["errors"]["delay_rmse_s"] for run in runs], label=label)
plt.semilogy(snrs_db, [run.summary["errors"]["delay_bound_s"] for run in runs], ":", label="bound")
plt.gca().set(xlabel="SNR (dB)", ylabel="Delay RMSE (s)")
plt.legend()
plt.savefig("estimators.png")
