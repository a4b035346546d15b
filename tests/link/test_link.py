import math
import struct
import zlib

import dense
import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, otfs_isac
from hypothesis import given
from hypothesis import strategies as st
from support import PAPER, Mailbox, command, grid, post, refusal, run_chain, summary

CODES = ["convolutional", "ldpc"]


def encoded(waveform, packets):
    """[frame, bit]"""
    encoder, sink = otfs_isac.packet_encoder(waveform), blocks.vector_sink_b()
    for packet in packets:
        payload = pmt.init_u8vector(len(packet), list(packet))
        encoder.to_basic_block()._post(pmt.intern("packets"), pmt.cons(pmt.PMT_NIL, payload))
    post(encoder, "packets", {"end_of_stream": True})
    run_chain(encoder, sink)
    return np.reshape(sink.data(), (-1, waveform.bits_per_burst // waveform.frames_per_burst))


def decoded(waveform, ratios):
    """The packets, and the sums of failed frames and lost packets."""
    flowgraph, decoder = gr.top_block(), otfs_isac.packet_decoder(waveform)
    flowgraph.connect(blocks.vector_source_f(np.ravel(ratios)), decoder)
    packets, link = (Mailbox(flowgraph, decoder, port) for port in ("packets", "link"))
    otfs_isac.run(flowgraph)
    counts = [
        sum(one[key] for one in link.dictionaries()) for key in ("failed_frames", "lost_packets")
    ]
    return [bytes(pmt.u8vector_elements(pmt.cdr(one))) for one in packets.messages], *counts


def test_a_frame_has_the_documented_format():
    frame = encoded(grid(20, 10, fec="convolutional"), [b"x", b"hello"])[1]
    content = struct.pack(">IHH", 1, 5, 0) + b"hello".ljust(12, b"\0")
    content += struct.pack(">I", zlib.crc32(content))
    data = np.unpackbits(np.frombuffer(content, np.uint8))
    taps = [[(polynomial >> place) & 1 for place in range(7)] for polynomial in (109, 79)]
    coded = np.transpose([np.convolve(data, one) % 2 for one in taps]).ravel()
    stride = next(one for one in range(400 * 618 // 1000, 400) if math.gcd(one, 400) == 1)
    descrambled = frame ^ dense.gold_sequence(2, 400)
    np.testing.assert_array_equal(descrambled[np.arange(400) * stride % 400], np.resize(coded, 400))


@pytest.mark.parametrize("fec", CODES)
@given(st.lists(st.binary(min_size=1, max_size=150), min_size=1, max_size=4), st.integers(1, 3))
def test_packets_of_any_size_come_out_as_they_went_in(fec, packets, frames):
    waveform = grid(40, 9, fec=fec, frames_per_burst=frames)
    assert decoded(waveform, 8.0 * encoded(waveform, packets) - 4) == (packets, 0, 0)


@pytest.mark.parametrize(("fec", "snr_db"), [("convolutional", 4.7), ("ldpc", 2.2)])
def test_soft_decisions_decode_where_hard_ones_fail(fec, snr_db):
    waveform, rng, snr = grid(256, 16, fec=fec), np.random.default_rng(1), 10 ** (snr_db / 10)
    packets = [rng.bytes(400) for _ in range(20)]
    signs = 2.0 * encoded(waveform, packets) - 1
    ratios = 2 * snr * (signs + rng.standard_normal(signs.shape) / np.sqrt(snr))
    assert len(decoded(waveform, ratios)[0]) >= 19
    assert len(decoded(waveform, np.sign(ratios) * np.abs(ratios).mean())[0]) < 10


@pytest.mark.parametrize("fec", CODES)
def test_failed_packets_are_counted_and_never_delivered(fec):
    waveform, rng = grid(40, 9, fec=fec), np.random.default_rng(2)
    packets = [rng.bytes(size) for size in (10, 10, 60, 10, 10, 10)]
    ratios = 8.0 * encoded(waveform, packets) - 4
    ratios[1], ratios[3], ratios[-2] = rng.standard_normal(720), 0, np.nan
    assert decoded(waveform, ratios) == ([packets[0], packets[3], packets[5]], 3, 3)


@pytest.mark.parametrize("packet", [b"", bytes(65536)])
def test_a_packet_of_the_wrong_size_is_refused(packet):
    with pytest.raises(ValueError, match=f"bytes in a packet = {len(packet)}"):
        encoded(grid(40, 9, fec="ldpc"), [packet])


@pytest.mark.parametrize("fec", CODES)
def test_a_file_arrives_intact_and_sensing_matches_active(tmp_path, fec):
    content = np.random.default_rng(3).bytes(30_001)
    (tmp_path / "file").write_bytes(content)
    common = [
        "simulate",
        PAPER,
        "--set=scene.snr_db=9",
        f"--set=waveform.fec={fec}",
        "--set=scene.bursts=70",
    ]
    printed = command(
        *common, "--out", tmp_path / "passive", "--mode=passive", "--send", tmp_path / "file"
    ).stdout
    assert printed.count("equals file") == 2
    assert (tmp_path / "passive" / "rx2.data").read_bytes() == content
    command(*common, "--out", tmp_path / "active")
    passive, active = (summary(tmp_path / mode)["errors"] for mode in ("passive", "active"))
    assert passive["position_rmse_m"] < 1.2 * active["position_rmse_m"]


def test_sending_needs_a_code(tmp_path):
    line = refusal("simulate", PAPER, "--out", tmp_path, "--mode=passive", "--send", PAPER)
    assert "waveform.fec = 'none'" in line
