"""Nodes and the fusion as separate processes, on loopback."""

import contextlib
import json
import signal

import numpy as np
import pytest
import traffic
import zmq
from gnuradio import otfs_isac
from gnuradio.otfs_isac import messages
from gnuradio.otfs_isac.network.ends import FusionEnd, NodeEnd
from gnuradio.otfs_isac.network.sockets import checked_address, write_key
from gnuradio.otfs_isac.network.wire import MAX_BYTES, Wire
from hypothesis import given, settings
from hypothesis import strategies as st
from support import PAPER, command, free_address, paper, rows, started, summary, wait_until

NODES = ("anchor", "rx1", "rx2")
REPORT = {
    "node": "rx1",
    "time_s": 0.5,
    "noise_power": 1.0,
    "delay_s": [2e-6],
    "doppler_hz": [100.0],
    "covariance": [4e-20, 0, 0, 3e4],
    "snr_db": [0.0],
    "gains": [1j],
}


@contextlib.contextmanager
def fusion_and_nodes(folder, *flags):
    """The fusion's process, and a function that starts a node's."""
    address, key = free_address(), folder / "key"
    command("key", key)
    with contextlib.ExitStack() as stack:
        fusion = stack.enter_context(
            started(
                "fuse",
                folder / "recording" / "scenario.toml",
                "--out",
                folder / "fused",
                "--listen",
                address,
                "--key",
                key,
                *flags,
            )
        )
        assert "Listening" in fusion.stdout.readline()
        yield (
            fusion,
            lambda name: stack.enter_context(
                started(
                    "node",
                    folder / "recording",
                    name,
                    "--replay",
                    "--out",
                    folder / name,
                    "--fusion",
                    address,
                    "--key",
                    key,
                    "--timeout=60",
                )
            ),
        )


@pytest.mark.parametrize("mode", ["active", "passive"])
def test_four_processes_give_the_result_of_one(tmp_path, mode):
    command(
        "simulate", PAPER, "--out", tmp_path, "--record", "--mode", mode, "--set=scene.bursts=16"
    )
    with fusion_and_nodes(tmp_path, "--timeout=60") as (fusion, start):
        for process in (*map(start, NODES), fusion):
            assert process.wait(90) == 0, process.stderr.read()
    assert len(rows(tmp_path / "tracks.csv")) > 40
    for name in ("tracks.csv", "paths.csv"):
        assert rows(tmp_path / "fused" / name) == rows(tmp_path / name)


@pytest.mark.parametrize(("count", "table"), [(1, "range_tracks.csv"), (2, "tracks.csv")])
def test_one_or_two_nodes_report_to_a_fusion_too(tmp_path, count, table):
    listed = [
        {"name": name, "position_m": [400 * at, -10]} for at, name in enumerate(NODES[:count])
    ]
    if table == "tracks.csv":
        listed[-1] |= {"antennas": 4, "antenna_offsets_m": [[0.005 * n, 0, 0] for n in range(4)]}
    paper({"nodes": listed, "scene.bursts": 10, "scene.snr_db": 10}).save(tmp_path / "site.toml")
    command("simulate", tmp_path / "site.toml", "--out", tmp_path, "--record")
    with fusion_and_nodes(tmp_path, "--timeout=60") as (fusion, start):
        for process in (*map(start, NODES[:count]), fusion):
            assert process.wait(90) == 0 and not process.stderr.read()
    assert len(rows(tmp_path / table)) > 20
    assert rows(tmp_path / "fused" / table) == rows(tmp_path / table)


def test_the_fusion_outlives_a_killed_node_and_takes_it_back(tmp_path):
    scene = "--set=scene.bursts=600", "--set=waveform.burst_interval_s=0.05"
    command("simulate", PAPER, "--out", tmp_path, "--record", *scene)

    def bursts_of(name):
        return sorted(
            {
                float(row["time_s"])
                for row in rows(tmp_path / "fused" / "paths.csv")
                if row["node"] == name
            }
        )

    with fusion_and_nodes(tmp_path, "--timeout=2") as (fusion, start):
        nodes = [start(name) for name in NODES]
        wait_until(lambda: len(bursts_of("rx2")) > 20, fusion)
        nodes[2].kill()
        wait_until(lambda: bursts_of("rx1")[-1] > bursts_of("rx2")[-1] + 1, fusion)
        nodes[1].send_signal(signal.SIGSTOP)  # so that the recording outlasts the restart
        nodes[0].send_signal(signal.SIGSTOP)
        last_s = bursts_of("rx2")[-1]
        start("rx2")
        wait_until(
            lambda: (
                rows(tmp_path / "rx2" / "earlier-1" / "paths.csv")
                and rows(tmp_path / "rx2" / "paths.csv")
            ),
            fusion,
        )
        for node in nodes[:2]:
            node.send_signal(signal.SIGCONT)
        assert fusion.wait(90) == 0
    result, tracks = summary(tmp_path / "fused"), rows(tmp_path / "fused" / "tracks.csv")
    assert "rx2: is back" in result["warnings"] and bursts_of("rx2")[-1] == 29.95
    assert sum(last_s < float(row["time_s"]) <= last_s + 1 for row in tracks) >= 4 * 19
    assert sum(row["time_s"] == "29.95" for row in tracks) == 4


def delivered(fusion, send):
    """What the fusion takes while `send` is called again and again."""
    arrived = []
    for _ in range(150):
        send()
        arrived += fusion.poll()
    return arrived


@pytest.mark.parametrize("sender", ["plain", "other key", "public half"])
def test_a_sender_without_the_key_changes_nothing(tmp_path, sender):
    scenario, address = paper(), free_address()
    write_key(tmp_path / "key")
    assert (tmp_path / "key").stat().st_mode & 0o077 == 0
    with (
        contextlib.closing(FusionEnd(scenario, address, tmp_path / "key", 60)) as fusion,
        zmq.Context() as context,
        context.socket(zmq.DEALER) as stranger,
    ):
        stranger.linger = stranger.sndtimeo = 0
        if sender != "plain":
            stranger.curve_publickey, stranger.curve_secretkey = zmq.curve_keypair()
            public = zmq.curve_public((tmp_path / "key").read_bytes().strip())
            stranger.curve_serverkey = public if sender == "public half" else zmq.curve_keypair()[0]
        stranger.connect(address)
        stranger.send(Wire(scenario).encode(REPORT))
        assert delivered(fusion, lambda: None) == []
        with contextlib.closing(NodeEnd(scenario, address, tmp_path / "key", 60)) as node:
            delivered(fusion, node.poll)
            node.send(REPORT)
            assert [one["time_s"] for one in delivered(fusion, node.poll)] == [0.5]


def test_malformed_messages_are_counted_and_change_nothing():
    scenario, address = paper(), free_address()
    good = Wire(scenario).encode(REPORT)
    changes = [
        {"version": 2},
        {"node": "rx9"},
        {"delay_s": [1, 2]},
        {"covariance": [0, 0, 0, 0]},
        {"time_s": float("nan")},
    ]
    bad = [
        b"",
        b"\xff",
        b"[" * 100_000,
        *(json.dumps(json.loads(good) | one).encode() for one in changes),
        Wire(paper({"nodes.1.position_m": [1, 9]})).encode(REPORT),
    ]
    with (
        contextlib.closing(FusionEnd(scenario, address, None, 60)) as fusion,
        zmq.Context() as context,
        context.socket(zmq.DEALER) as node,
    ):
        node.linger = 0
        node.connect(address)
        for content in (*bad, good, good + b" " * MAX_BYTES):
            node.send(content)
        assert len(delivered(fusion, lambda: None)) == 1
        assert fusion.counts == {"refused_messages": len(bad)}


numbers = st.floats(allow_subnormal=False) | st.integers()
values = st.none() | st.booleans() | st.text(max_size=4) | numbers | st.lists(numbers, max_size=4)


@settings(max_examples=400)
@given(st.sampled_from([*REPORT, "round", "skipped", "blind_doppler_hz"]), values)
def test_any_field_is_refused_or_harmless_to_the_tracker(key, value):
    scenario, rng = paper(), np.random.default_rng(1)
    wire = Wire(scenario)
    with contextlib.suppress(otfs_isac.InputError):
        fields = wire.from_node(json.dumps(json.loads(wire.encode(REPORT)) | {key: value}).encode())
        if messages.is_report(fields):
            fusion = otfs_isac.Fusion(scenario)
            for time_s in range(3):
                anchor, rx1, rx2 = traffic.reports(rng, scenario, time_s, [[100, 150, 0, 0]])
                update = fusion.update(
                    time_s, [anchor, messages.report_of(fields) if time_s == 2 else rx1, rx2]
                )
            assert np.isfinite(update.states).all() and update.tracks == [1]


@pytest.mark.parametrize(
    "address", ["tcp://*:5590", "0.0.0.0:5590", "tcp://192.0.2.1:5590", "tcp://127.0.0.1.example:1"]
)
def test_any_address_but_loopback_needs_a_key(address):
    with pytest.raises(otfs_isac.InputError, match="needs a key"):
        checked_address(address, has_key=False)
    assert checked_address(address, has_key=True).endswith(address)


def test_a_reports_health_crosses_the_wire_and_an_infinite_figure_costs_only_itself():
    wire, health = Wire(paper()), {"clipped_share": 0.25, "direct_delay_s": 1e-6}
    content = wire.encode(REPORT | health | {"distortion_db": -np.inf})
    report = messages.report_of(wire.from_node(content))
    assert (report.clipped_share, report.direct_delay_s, report.distortion_db) == (0.25, 1e-6, None)


def test_a_sender_with_another_height_is_refused():
    here, there = (Wire(paper({"nodes.1.position_m": [400, 0, height_m]})) for height_m in (6, 7))
    with pytest.raises(otfs_isac.InputError, match="other nodes"):
        here.from_node(there.encode(REPORT))
