"""Bit errors are counted against the burst that was sent at the same time."""

import numpy as np
import pytest
from gnuradio.otfs_isac.io.link_results import LinkWriter
from support import paper, rows


@pytest.mark.parametrize("first_s", [0.0, 1.79e9])
def test_missing_bursts_are_stated_and_are_no_bit_errors(tmp_path, caplog, first_s):
    writer = LinkWriter(paper({"mode": "passive"}), tmp_path)
    sent = np.random.default_rng(1).integers(0, 2, (8, 100), np.uint8)
    decided, received = sent ^ (np.arange(100) < 3), [1, 2, 5, 6]
    for burst in received:
        writer.add_burst({"node": "rx1", "time_s": first_s + burst / 2, "bits": decided[burst]})
    assert writer.summary()["rx1"] == {"bits": 400, "bursts": 4, "missing_bursts": 2}
    for burst, bits in enumerate(sent):
        writer.add_sent_bits(first_s + burst / 2, bits)
    figures = writer.summary()["rx1"]
    assert (figures["bit_error_rate"], figures["missing_bursts"]) == (0.03, 4)
    assert (tmp_path / "rx1.bits").read_bytes() == decided[received].tobytes()
    places = [(row["first_bit"], row["missing_bursts"]) for row in rows(tmp_path / "rx1.link.csv")]
    assert places == [("0", "0"), ("100", "0"), ("200", "2"), ("300", "0")]
    assert caplog.messages == [
        "rx1.bits lacks bursts, first before bit 200; rx1.link.csv shows each gap"
    ]
