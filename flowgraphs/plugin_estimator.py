"""A path estimator to plug in: CLEAN, with parabolic interpolation of each peak."""

import numpy as np
from gnuradio.otfs_isac import Scenario, dsp, plugins
from scipy.fft import fft, ifft, next_fast_len

STEPS = 4  # points of the map in a bin
THRESHOLD = 25  # a peak's energy over the power that is left


def vertex(three: np.ndarray) -> float:
    """The offset of a parabola's top from the middle one of three points."""
    return np.clip((three[0] - three[2]) / (2 * (three[0] - 2 * three[1] + three[2])), -1, 1)


class Clean:
    def __init__(self, scenario: Scenario, node: int) -> None:
        self.waveform = waveform = scenario.waveform
        self.step_s = 1 / (STEPS * waveform.sample_rate_hz)
        self.step_hz = 1 / (STEPS * waveform.burst_duration_s)
        self.lags = round(scenario.delay_range_s(node)[1] / self.step_s) + 2
        each_side = round(scenario.max_doppler_hz / self.step_hz) + 1
        self.dopplers_hz = np.arange(-each_side, each_side + 1) * self.step_hz

    def estimate(self, sent: np.ndarray, received: np.ndarray, time_s: float) -> plugins.Paths:
        left, found, size = received[:, 0], [], next_fast_len(len(received))
        times_s = np.arange(len(left)) / self.waveform.sample_rate_hz
        tones = np.exp(-2j * np.pi * np.outer(self.dopplers_hz, times_s)).astype(np.complex64)
        while len(found) < 8:
            spectra = np.fft.fftshift(fft(left * tones, size) * fft(sent, size).conj(), axes=1)
            heights = STEPS * np.abs(ifft(spectra, STEPS * size)[:, : self.lags])
            row, lag = np.add(divmod(heights[1:-1, 1:-1].argmax(), self.lags - 2), 1)
            if heights[row, lag] ** 2 <= THRESHOLD * np.vdot(sent, sent).real * np.var(left):
                break
            delay_s = (lag + vertex(heights[row, lag - 1 : lag + 2])) * self.step_s
            offset_hz = vertex(heights[row - 1 : row + 2, lag]) * self.step_hz
            found.append((delay_s, self.dopplers_hz[row] + offset_hz))
            tail = len(left) - len(sent)
            echo = dsp.propagate(self.waveform, sent, [(*found[-1], 1)], tail_samples=tail)[:, 0]
            left = left - echo * np.vdot(echo, left) / np.vdot(echo, echo)
        return plugins.Paths(*np.reshape(found, (-1, 2)).T)
