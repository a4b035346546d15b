"""A live node that falls behind sheds effort. Backlogs are given as tags, so nothing is timed."""

import time

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, otfs_isac
from streets import street
from support import Mailbox, burst_of, burst_source, paper, post, summary, transmission


def with_backlogs(bursts, backlogs):
    source = burst_source(bursts)
    tags, end = [], 0
    for (start, samples), backlog in zip(bursts.items(), backlogs, strict=True):
        for offset, key, value in (
            (end, "burst_start", pmt.from_uint64(start)),
            (end, "burst_len", pmt.from_long(len(samples))),
            (end + len(samples) - 1, "backlog", pmt.from_long(backlog)),
        ):
            tags.append(gr.python_to_tag((offset, pmt.intern(key), value, pmt.PMT_F)))
        end += len(samples)
    source.set_data(np.concatenate([one.ravel() for one in bursts.values()]).tolist(), tags)
    return source


def reports_of(paths, backlogs, mode="active", folder=None, predicted=None):
    """Without backlogs, the bursts come as from a recording, far faster than they are taken."""
    scenario = paper({"mode": mode})
    bits, received = transmission(np.random.default_rng(1), scenario.waveform, paths, 10)
    # The predictions below stay fresh, as all bursts have nearly the same time.
    first = round(3 * scenario.waveform.burst_interval_s * scenario.waveform.sample_rate_hz)
    starts = range(first, first + len(backlogs or range(30)))
    bursts, flowgraph = dict.fromkeys(starts, received), gr.top_block()
    if mode == "active":
        receiver = otfs_isac.correlation_estimator(scenario, "rx1")
        sent = dict.fromkeys(starts, burst_of(scenario.waveform, bits))
        flowgraph.connect(burst_source(sent), (receiver, 1))
    else:
        receiver = otfs_isac.passive_receiver(scenario, "rx1")
    source = with_backlogs(bursts, backlogs) if backlogs else burst_source(bursts)
    flowgraph.connect(source, (receiver, 0))
    if predicted:
        fields = {"delay_s": [predicted[0]], "doppler_hz": [predicted[1]], "nodes": ["rx1"]}
        post(receiver, "predictions", {"time_s": 1.5, "covariance": [1e-18, 0, 0, 1e4], **fields})
    if folder:
        flowgraph.msg_connect(
            receiver, "reports", otfs_isac.result_sink(scenario, folder, report=False), "reports"
        )
    reports = Mailbox(flowgraph, receiver, "reports")
    otfs_isac.run(flowgraph)
    return reports.dictionaries()


TWO = [(1.5e-6, 1e3, 0.8), (2.5e-6, -4e3, 0.5)]


@pytest.mark.parametrize("mode", ["active", "passive"])
def test_effort_falls_in_steps_and_recovers_and_the_summary_says_so(tmp_path, mode):
    backlogs = [0, 1, 0, 1, 1, 0, 2, *[0] * 21]
    levels = [one.get("shed", 0) for one in reports_of(TWO, backlogs, mode, tmp_path)]
    assert levels == [0, 0, 0, 0, 1, 1, *[2] * 10, *[1] * 10, 0, 0]
    result = summary(tmp_path)
    assert result["status"]["rx1"] == {"thinned": 12, "gated": 10}
    assert any("rx1: 12 bursts were searched for fewer paths" in one for one in result["warnings"])


def test_the_weakest_paths_go_first_and_come_back():
    delays_s = np.linspace(1.4e-6, 3.2e-6, 24)
    paths = [(delay_s, 0, 0.3 * 0.93**index) for index, delay_s in enumerate(delays_s)]
    reports = reports_of(paths, [0, 2, 2, *[0] * 20])
    for report, count in ((reports[0], 24), (reports[1], 16), (reports[2], 8), (reports[-1], 24)):
        assert len(report["delay_s"]) == count
        assert report["delay_s"].max() < delays_s[min(count + 2, 23)] + 5e-9


def test_a_gated_search_finds_only_what_is_predicted():
    reports = reports_of(TWO, [0, 2, 2, 2], predicted=TWO[0][:2])
    assert [len(one["delay_s"]) for one in reports] == [2, 2, 1, 1]


def test_a_replay_never_sheds():
    assert not any("shed" in one for one in reports_of(TWO, None))


@pytest.mark.parametrize("frames", [1, 24], ids=["in the buffer", "in the queue"])
@pytest.mark.parametrize("live", [True, False])
def test_only_a_live_capture_tells_of_its_backlog(frames, live):
    """The reader takes nothing until the radio has given all of its four bursts."""
    scenario = street({"receiver": {}, "waveform.frames_per_burst": frames})
    flowgraph, capture = gr.top_block(), otfs_isac.burst_capture(scenario, "rx1", live=live)
    status, tags = Mailbox(flowgraph, capture, "status"), []

    def read(_, new_tags):
        while live and not any(
            one["captured"] + one["dropped"] == 4 for one in status.dictionaries()
        ):
            time.sleep(0.01)
        tags.extend(new_tags)
        return []

    reader = otfs_isac._native.stream_sink("reader", read)
    flowgraph.connect(blocks.null_source(8), blocks.head(8, 4 * 122_880), capture, reader)
    otfs_isac.run(flowgraph)
    backlogs = [pmt.to_long(value) for _, key, value in tags if key == "backlog"]
    if not live:
        assert backlogs == []
    elif frames == 1:
        assert backlogs[:3] == [0, 1, 2]
    else:
        assert backlogs == [2, 1, 0]  # the fourth is dropped
