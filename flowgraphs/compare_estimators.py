"""Plugs in an estimator, and plots it against the built-in one and the bound."""

import matplotlib.pyplot as plt
import numpy as np
from gnuradio import otfs_isac
from scipy.signal import correlate, resample_poly


class StrongestEcho:
    def __init__(self, scenario, node):
        self.rate_hz = scenario.waveform.sample_rate_hz

    def estimate(self, sent, received, time_s):
        lag = abs(resample_poly(correlate(received[:, 0], sent, "valid"), 32, 1)).argmax() / 32
        early, late = (received[round(lag) :, 0][: len(sent)] * sent.conj()).reshape(2, -1).sum(1)
        cycles = np.angle(late / early) / (np.pi * len(sent))
        return otfs_isac.plugins.Paths(lag / self.rate_hz, cycles * self.rate_hz)


site = otfs_isac.Scenario.load(otfs_isac.example("paper.toml"))
site = site.changed({"scene.random_targets": 1, "scene.bursts": 20})
snrs_db = [-15, -5, 5, 15]
for label, own in {"mine": StrongestEcho, "built-in": None}.items():
    runs = [otfs_isac.simulate(site, {"scene.snr_db": snr}, estimator=own) for snr in snrs_db]
    plt.semilogy(snrs_db, [run.summary["errors"]["delay_rmse_s"] for run in runs], label=label)
plt.semilogy(snrs_db, [run.summary["errors"]["delay_bound_s"] for run in runs], ":", label="bound")
plt.gca().set(xlabel="SNR (dB)", ylabel="Delay RMSE (s)")
plt.legend()
plt.savefig("estimators.png")
