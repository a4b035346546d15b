"""Scenarios, signals and flowgraph plumbing that several tests use."""

import csv
import json
import socket
import subprocess
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pmt
from gnuradio import blocks, gr, otfs_isac
from gnuradio.otfs_isac import dsp

ROOT = Path(__file__).parents[1]
PAPER = ROOT / "scenarios" / "paper.toml"
LIGHT_MPS = 299_792_458.0


def paper(overrides=None):
    return otfs_isac.Scenario.load(PAPER, overrides)


def nodes(positions_m, antennas=1):
    names = ["anchor", *(f"rx{index}" for index in range(1, len(positions_m)))]
    return [
        {"name": name, "position_m": list(position_m), "antennas": antennas}
        for name, position_m in zip(names, positions_m, strict=True)
    ]


def grid(delay_bins, doppler_bins, cyclic_prefix=0, **others):
    defaults = {"subcarrier_spacing_hz": 240e3, "carrier_hz": 30e9, "burst_interval_s": 0.5}
    return otfs_isac.Waveform(
        delay_bins=delay_bins,
        doppler_bins=doppler_bins,
        cyclic_prefix=cyclic_prefix,
        **defaults | others,
    )


def noise(rng, shape, power=1.0):
    return np.sqrt(power / 2) * (rng.standard_normal(shape) + 1j * rng.standard_normal(shape))


def random_bits(rng, waveform, bursts=1):
    return rng.integers(0, 2, bursts * waveform.bits_per_burst, dtype=np.uint8)


def burst_of(waveform, bits):
    return dsp.modulate(waveform, dsp.frame(waveform, bits))


def random_burst(rng, waveform):
    return burst_of(waveform, random_bits(rng, waveform))


def echoes(waveform, sent, paths, tail=300):
    """[sample, antenna] over (delay_s, doppler_hz, gains) paths, in NumPy alone."""
    length = len(sent) + tail
    padded = 1 << int(np.log2(length) + 2)
    spectrum = np.fft.fft(sent, padded)
    frequencies_hz = np.fft.fftfreq(padded) * waveform.sample_rate_hz
    times_s = np.arange(length) / waveform.sample_rate_hz
    return sum(
        np.outer(
            np.fft.ifft(spectrum * np.exp(-2j * np.pi * frequencies_hz * delay_s))[:length]
            * np.exp(2j * np.pi * doppler_hz * (times_s - delay_s)),
            gains,
        )
        for delay_s, doppler_hz, gains in paths
    )


def four_vehicles(rng, antennas=1):
    """Paths of equal power that rx1 of the paper's scenario could hear, with a total power of 1."""
    return [
        (rng.uniform(1.4e-6, 3.2e-6), rng.uniform(-5e3, 5e3), np.exp(2j * np.pi * phases) / 2)
        for phases in rng.random((4, antennas))
    ]


def transmission(rng, waveform, paths, snr_db):
    """Random bits, and what is received of them."""
    bits = random_bits(rng, waveform)
    clean = echoes(waveform, burst_of(waveform, bits), paths)
    return bits, clean + noise(rng, clean.shape, 10 ** (-snr_db / 10))


def burst_source(bursts, antennas=1):
    """A stock source of {start sample: samples}, tagged as bursts."""
    tags, offset = [], 0
    for start, samples in bursts.items():
        for key, value in (
            ("burst_start", pmt.from_uint64(start)),
            ("burst_len", pmt.from_long(len(samples))),
        ):
            tag = gr.tag_t()
            tag.offset, tag.key, tag.value = offset, pmt.intern(key), value
            tags.append(tag)
        offset += len(samples)
    samples = np.concatenate([np.ravel(one) for one in bursts.values()]).astype(np.complex64)
    return blocks.vector_source_c(samples, False, antennas, tags)


def bursts_in(sink, antennas=1):
    """What a stock vector sink holds, as {start sample: [sample, antenna]}."""
    values = np.reshape(sink.data(), (-1, antennas))
    tags = {(tag.offset, str(tag.key)): pmt.to_python(tag.value) for tag in sink.tags()}
    return {
        start: values[offset : offset + tags[offset, "burst_len"]]
        for (offset, key), start in sorted(tags.items())
        if key == "burst_start"
    }


def run_chain(*chain):
    flowgraph = gr.top_block()
    flowgraph.connect(*chain)
    otfs_isac.run(flowgraph)


def post(block, port, fields):
    block.to_basic_block()._post(pmt.intern(port), pmt.to_pmt(fields))


class Mailbox:
    """Keeps every message of a port. The stock message_debug can end before the last ones."""

    def __init__(self, flowgraph, block, port):
        self.messages = []

        def keep(_, message):
            self.messages.append(message)
            return []

        self._block = otfs_isac._native.message_block("mailbox", ["in"], [], keep, list)
        flowgraph.msg_connect(block, port, self._block, "in")

    def dictionaries(self):
        """Without the end-of-stream message."""
        decoded = (pmt.to_python(message) for message in self.messages)
        return [fields for fields in decoded if not fields.get("end_of_stream")]


def command(*arguments, status=0):
    done = subprocess.run(
        ["otfs-isac", *map(str, arguments)], capture_output=True, text=True, timeout=100
    )
    assert done.returncode == status, done.stderr
    return done


@contextmanager
def started(*arguments, program="otfs-isac", **options):
    """A process that does not outlive its test."""
    with subprocess.Popen(
        [program, *map(str, arguments)],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        **options,
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_until(holds, process):
    deadline_s = time.monotonic() + 90
    while True:
        with suppress(FileNotFoundError):
            if holds():
                return
        if time.monotonic() > deadline_s:
            process.kill()
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.1)


def free_address():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return f"tcp://127.0.0.1:{server.getsockname()[1]}"


def refusal(*arguments):
    """The one line with which the command refuses bad input."""
    (line,) = command(*arguments, status=2).stderr.splitlines()
    return line


def rows(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def summary(folder):
    return json.loads((Path(folder) / "summary.json").read_text(encoding="utf-8"))
