"""The radio flowgraphs on the stand-in. No test opens a real device."""

import re
import signal
import time

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, otfs_isac
from gnuradio.otfs_isac.io.status import explained
from gnuradio.otfs_isac.radio import stand_in
from gnuradio.otfs_isac.radio.air import Air
from streets import slow_street, street
from support import (
    Mailbox,
    burst_source,
    bursts_in,
    command,
    random_burst,
    refusal,
    rows,
    run_chain,
    started,
    summary,
    wait_until,
)

TRANSMIT = "--emulate", "--frequency=5.8e9", "--transmit-gain=10"


def run_radios(folder, scenario, *flags, updates=12):
    """Until so many bursts have paths, and then Ctrl-C."""
    scenario.save(folder / "live.toml")
    with started("radio", folder / "live.toml", "--out", folder, *TRANSMIT, *flags) as process:
        wait_until(
            lambda: len({row["time_s"] for row in rows(folder / "paths.csv")}) >= updates, process
        )
        process.send_signal(signal.SIGINT)
        printed, warned = process.communicate(timeout=30)
    assert process.returncode == 0, warned
    assert "Resolution: 3.05 m" in printed
    return summary(folder)


@pytest.mark.parametrize(
    "overrides",
    [{}, {"mode": "passive"}, {"receiver.sync": "shared_clock", "scene.impairments": []}],
    ids=["active", "passive", "shared clock"],
)
def test_emulated_radios_track_and_record_what_replays(tmp_path, overrides):
    result = run_radios(tmp_path, slow_street(overrides), "--record")
    assert result["counts"]["tracks"] == 2 and result["errors"]["position_rmse_m"] < 0.3
    assert result["status"]["anchor"]["sent"] >= 12
    command("replay", tmp_path / "recording", "--out", tmp_path / "again")
    live, again = (rows(folder / "tracks.csv") for folder in (tmp_path, tmp_path / "again"))
    assert abs(float(live[-1]["time_s"]) - float(again[-1]["time_s"])) < 0.02
    assert summary(tmp_path / "again")["counts"]["tracks"] == 2


def test_overflows_are_counted_and_explained_and_the_node_recovers(tmp_path):
    faults = [{"node": "rx2", "drop_probability": 0.3}]
    result = run_radios(tmp_path, slow_street({"scene.impairments": faults}), updates=24)
    status = result["status"]["rx2"]
    assert status["overflows"] >= 2 and status["lost_in_gaps"] >= 2 and status["captured"] >= 8
    assert any(re.match(r"rx2: \d+ overflows: the computer", line) for line in result["warnings"])
    assert result["counts"]["tracks"] == 2


def test_a_radio_that_never_streams_or_stops_early_is_named():
    status = {
        "anchor": {"sent": 46, "captured": 41},
        "rx1": {"captured": 16},
        "rx2": {"captured": 0},
        "rx3": {"captured": 38},
        "network": {"unsent_reports": 0},
    }
    stopped, mute = explained(status)
    assert stopped.startswith("rx1: its radio gave 25 bursts fewer")
    assert mute.startswith("rx2: its radio gave no burst")


@pytest.mark.parametrize(
    ("flags", "named"),
    [
        (["--emulate", "--transmit-gain=10"], "radio.frequency_hz: is missing"),
        (["--emulate", "--frequency=5.8e9"], "radio.transmit_gain_db: is missing"),
        ([*TRANSMIT, "--set=scene.master_clock_hz=200e6"], "runs at 66666666.67. Use 260416.66"),
        ([*TRANSMIT, "--frequency=30e9"], "tunes to 7200000000 instead"),
        ([*TRANSMIT, "--set=waveform.burst_interval_s=6e-4"], "waveform.burst_interval_s = 0.0006"),
    ],
)
def test_what_a_radio_cannot_do_is_refused_by_name(tmp_path, flags, named):
    slow_street().save(tmp_path / "live.toml")
    assert named in refusal("radio", tmp_path / "live.toml", "--out", tmp_path / "out", *flags)
    assert not (tmp_path / "out").exists()


def test_bursts_are_timed_backed_off_and_whole():
    scenario, rng = (
        street({"waveform.frames_per_burst": 2, "radio.lead_time_s": 0.008}),
        np.random.default_rng(1),
    )
    bursts = {start: random_burst(rng, scenario.waveform) for start in range(3)}
    bursts[2][100] = 50
    sink = blocks.vector_sink_c()
    run_chain(
        burst_source(bursts), otfs_isac.burst_timer(scenario, lambda: 1_700_000_000.0005), sink
    )
    tags = {
        key: [tag for tag in sink.tags() if str(tag.key) == key]
        for key in ("tx_sob", "tx_time", "tx_eob")
    }
    times = [pmt.to_python(tag.value) for tag in tags["tx_time"]]
    np.testing.assert_allclose(
        np.subtract(times, [1_700_000_000, 0]), [[0, 0.004], [0, 0.006], [0, 0.008]], atol=1e-9
    )
    assert [tag.offset + 1 for tag in tags["tx_eob"]] == [
        *(tag.offset for tag in tags["tx_sob"][1:]),
        len(sink.data()),
    ]
    first, _, peaky = bursts_in(sink).values()
    assert np.mean(np.abs(first[: len(bursts[0])]) ** 2) == pytest.approx(10**-1.2, rel=1e-3)
    assert np.abs(peaky).max() == pytest.approx(0.95)


def test_a_busy_receiver_loses_whole_bursts_and_never_holds_the_radio_back():
    scenario = street({"receiver": {}, "waveform.frames_per_burst": 8})
    flowgraph, capture = gr.top_block(), otfs_isac.burst_capture(scenario, "rx1")
    status, lengths = Mailbox(flowgraph, capture, "status"), []

    def slowly(_, samples):
        lengths.append(len(samples))
        while (
            not status.messages
            or sum(status.dictionaries()[-1][key] for key in ("captured", "dropped")) < 40
        ):
            time.sleep(0.01)

    busy = otfs_isac._native.burst_sink("busy", 1, slowly, list)
    flowgraph.connect(blocks.null_source(8), blocks.head(8, 40 * 122_880), capture, busy)
    otfs_isac.run(flowgraph)
    counts = status.dictionaries()[-1]
    assert counts["captured"] == len(lengths) == 40 - counts["dropped"] < 10
    assert len(set(lengths)) == 1


def test_a_late_burst_is_counted():
    scenario = slow_street({"scene.clock_speed": 1})
    air, flowgraph = Air(scenario), gr.top_block()
    sink = stand_in.StandInSink(air)
    timer = otfs_isac.burst_timer(scenario, lambda: sink.get_time_now().get_real_secs() - 1)
    flowgraph.connect(otfs_isac.transmitter(scenario, live=True), timer, sink)
    flowgraph.msg_connect(sink, "async_msgs", timer, "async_msgs")
    status = Mailbox(flowgraph, timer, "status")
    otfs_isac.run(flowgraph, on_tick=lambda: len(status.messages) > 20 and flowgraph.stop())
    assert status.dictionaries()[-1]["late"] >= 3


@pytest.mark.parametrize(
    ("level", "named"), [(0.5, "needs tx_sob and tx_time"), (1.5, "full scale")]
)
def test_the_stand_in_enforces_the_rules_of_a_usrp(level, named):
    with pytest.raises(ValueError, match=named):
        run_chain(blocks.vector_source_c([level] * 100), stand_in.StandInSink(Air(street())))
