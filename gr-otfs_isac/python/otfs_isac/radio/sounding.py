"""The burst that a radio repeats when it has no data. Every node can make it for itself."""

import hashlib

import numpy as np
from numpy.typing import NDArray

from .. import dsp
from ..scenario import Waveform


def sounding_bits(waveform: Waveform) -> NDArray[np.uint8]:
    """One bit in each byte, from a standard hash: random generators differ between releases."""
    content = hashlib.shake_128(b"otfs_isac").digest(waveform.bits_per_burst // 8 + 1)
    return np.unpackbits(np.frombuffer(content, np.uint8))[: waveform.bits_per_burst]


def sounding_burst(waveform: Waveform) -> dsp.Samples:
    """Its `waveform.burst_samples` samples."""
    return dsp.modulate(waveform, dsp.frame(waveform, sounding_bits(waveform)))
