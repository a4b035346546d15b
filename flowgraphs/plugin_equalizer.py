"""An equalizer to plug in: LMMSE on the samples, by SciPy's least-squares solver."""

import numpy as np
from gnuradio.otfs_isac import Waveform, dsp
from scipy.fft import fft, fftfreq, ifft, next_fast_len
from scipy.sparse.linalg import LinearOperator, lsqr


class SampleLmmse:
    def __init__(self, waveform: Waveform) -> None:
        self.waveform = waveform

    def equalize(self, received: np.ndarray, paths: list, noise_power: float) -> tuple:
        delays_s, dopplers_hz, gains = map(np.array, zip(*paths, strict=True))
        rate_hz, burst = self.waveform.sample_rate_hz, self.waveform.burst_samples
        window, size = len(received), next_fast_len(len(received))
        ramps = np.exp(-2j * np.pi * np.outer(delays_s, fftfreq(size, 1 / rate_hz)))
        since_s = np.arange(window) / rate_hz - delays_s[:, None]
        tones = np.exp(2j * np.pi * dopplers_hz[:, None] * since_s)

        def channel(sent: np.ndarray) -> np.ndarray:
            return ((ifft(fft(sent, size) * ramps)[:, :window] * tones).T @ gains).ravel()

        def adjoint(heard: np.ndarray) -> np.ndarray:
            rakes = gains.conj() @ heard.reshape(window, -1).T * tones.conj()
            return ifft((fft(rakes, size) * ramps.conj()).sum(axis=0))[:burst]

        matrix = LinearOperator((received.size, burst), channel, adjoint, dtype=complex)
        sent = lsqr(matrix, received.ravel(), damp=np.sqrt(noise_power), atol=1e-2, btol=1e-2)[0]
        grids = dsp.demodulate(self.waveform, sent)
        # LMMSE shrinks symbols of unit power by a gain that is also its output's power.
        gain = np.clip(np.mean(np.abs(grids) ** 2), 1e-3, 0.999)
        return grids / gain, 1 / gain - 1
