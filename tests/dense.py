"""The paper's equations as dense matrices, which share nothing with the product."""

import numpy as np


def dft(size):
    return np.exp(-2j * np.pi * np.outer(np.arange(size), np.arange(size)) / size) / np.sqrt(size)


def _diagonal(pulse, size):
    return np.eye(size) if isinstance(pulse, str) else np.diag(pulse)


def modulation(waveform):
    """Grid to frame, without the prefix."""
    pulse = _diagonal(waveform.transmit_pulse, waveform.delay_bins)
    return np.kron(dft(waveform.doppler_bins).conj().T, pulse)


def demodulation(waveform):
    pulse = _diagonal(waveform.receive_pulse, waveform.delay_bins)
    return np.kron(dft(waveform.doppler_bins), pulse)


def cyclic_path(size, delay_bins, doppler_bins):
    """The paper's Pi^l Delta^k."""
    turn = np.diag(np.exp(2j * np.pi * doppler_bins * np.arange(size) / size))
    return np.roll(np.eye(size), delay_bins, axis=0) @ turn


def linear_path(received, sent, delay_samples, doppler_cycles):
    """Sinc interpolation and a phase that runs on in time: [received sample, sent sample]."""
    times = np.arange(received)[:, None] - delay_samples
    return np.exp(2j * np.pi * doppler_cycles * times) * np.sinc(times - np.arange(sent))


def qam(bits, order):
    """The formulas of 3GPP TS 38.211, sections 5.1.3 to 5.1.5."""
    b = 1 - 2.0 * np.reshape(bits, (-1, int(np.log2(order)))).T
    if order == 4:
        return (b[0] + 1j * b[1]) / np.sqrt(2)
    if order == 16:
        return (b[0] * (2 - b[2]) + 1j * b[1] * (2 - b[3])) / np.sqrt(10)
    return (b[0] * (4 - b[2] * (2 - b[4])) + 1j * b[1] * (4 - b[3] * (2 - b[5]))) / np.sqrt(42)


def framing(waveform):
    """One frame's samples with their guards, from those without."""
    blocks = waveform.doppler_bins if waveform.framing.startswith("block") else 1
    body, guard = np.eye(waveform.frame_cells // blocks), waveform.cyclic_prefix
    end = body[len(body) - guard :]
    guarded = [end, body] if waveform.framing.endswith("prefix") else [body, 0 * end]
    return np.kron(np.eye(blocks), np.vstack(guarded))


def gold_sequence(seed, count):
    """3GPP TS 38.211, section 5.2.1."""
    first, second = [1] + [0] * 30, [(seed >> place) & 1 for place in range(31)]
    for n in range(1600 + count):
        first.append((first[n + 3] + first[n]) % 2)
        second.append(sum(second[n : n + 4]) % 2)
    return np.bitwise_xor(first, second)[1600 : 1600 + count]
