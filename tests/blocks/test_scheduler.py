"""What GNU Radio's scheduler must not change: results, errors, and the end of a run."""

import os
import subprocess
import sys
import threading
import time

import numpy as np
import pmt
import pytest
from gnuradio import analog, blocks, gr, otfs_isac
from gnuradio.otfs_isac import _native
from gnuradio.otfs_isac.blocks.running import batch_scheduling
from support import Mailbox, grid, paper, post, random_bits, run_chain, summary


def sensing(scenario, bits, max_items=None):
    """The flowgraph, and mailboxes for its reports and tracks."""
    flowgraph, fusion = gr.top_block(), otfs_isac.fusion_sink(scenario)

    def cut(antennas=1):
        block = blocks.copy(gr.sizeof_gr_complex * antennas)
        if max_items:
            block.set_max_noutput_items(max_items)
        return block

    sent, mailboxes = otfs_isac.modulator(scenario.waveform), []
    flowgraph.connect(bits, otfs_isac.framer(scenario.waveform), cut(), sent)
    for node in scenario.nodes:
        estimator = otfs_isac.correlation_estimator(scenario, node.name)
        emulator = otfs_isac.scene_emulator(scenario, node.name)
        flowgraph.connect(sent, cut(), emulator, cut(node.antennas), (estimator, 0))
        flowgraph.connect(sent, (estimator, 1))
        flowgraph.msg_connect(estimator, "reports", fusion, "reports")
        mailboxes.append(Mailbox(flowgraph, estimator, "reports"))
    return flowgraph, fusion, [*mailboxes, Mailbox(flowgraph, fusion, "tracks")]


def test_output_does_not_depend_on_how_the_stream_is_cut():
    scenario = paper({"waveform.frames_per_burst": 3, "nodes.1.antennas": 2})
    bits = random_bits(np.random.default_rng(1), scenario.waveform, bursts=4)

    def outputs(max_items):
        flowgraph, _, mailboxes = sensing(scenario, blocks.vector_source_b(bits), max_items)
        otfs_isac.run(flowgraph)
        assert len(mailboxes[-1].dictionaries()[-1]["track"]) == 4
        return [[pmt.serialize_str(message) for message in box.messages] for box in mailboxes]

    whole = outputs(None)
    for max_items in (7, 1000, 4161):
        assert outputs(max_items) == whole


def test_an_error_in_work_ends_an_endless_run():
    with pytest.raises(ValueError, match="is not a bit"):
        endless = analog.random_uniform_source_b(0, 200, 1)
        run_chain(endless, otfs_isac.framer(grid(8, 4)), blocks.null_sink(8))


@pytest.mark.parametrize(
    ("fields", "named"),
    [({"node": "anchor"}, "lacks the field"), ({"node": "x", "end_of_stream": True}, "'x'")],
)
def test_an_error_in_a_message_handler_ends_an_endless_run(fields, named):
    flowgraph, fusion, _ = sensing(paper(), analog.random_uniform_source_b(0, 2, 1))
    post(fusion, "reports", fields)
    with pytest.raises(otfs_isac.InputError, match=named):
        otfs_isac.run(flowgraph)


def test_a_stream_without_tags_is_an_error_for_the_estimator():
    flowgraph, estimator = gr.top_block(), otfs_isac.correlation_estimator(paper(), 0)
    for port in range(2):
        flowgraph.connect(blocks.null_source(8), (estimator, port))
    with pytest.raises(ValueError, match="burst_start and burst_len"):
        otfs_isac.run(flowgraph)


def test_a_script_that_calls_the_stock_run_exits_with_the_error():
    script = (
        "from gnuradio import analog, blocks, gr, otfs_isac\n"
        "from support import grid\n"
        "top = gr.top_block()\n"
        "framer = otfs_isac.framer(grid(8, 4))\n"
        "top.connect(analog.random_uniform_source_b(0, 200, 1), framer, blocks.null_sink(8))\n"
        "top.run()\n"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], cwd="tests", capture_output=True, text=True, timeout=60
    )
    assert done.returncode == 1 and "is not a bit" in done.stderr


def test_running_out_of_memory_names_what_takes_it():
    def exhausted():
        raise MemoryError

    with pytest.raises(MemoryError, match="frames_per_burst"):
        run_chain(otfs_isac._native.burst_source("source", 1, exhausted), blocks.null_sink(8))


@pytest.mark.parametrize("bypassed", ["bits", "grids", "samples"])
def test_a_branch_around_the_modem_does_not_stall_a_long_burst(bypassed):
    waveform = grid(256, 64, qam=16, frames_per_burst=3)
    bits = random_bits(np.random.default_rng(2), waveform, bursts=2)
    chain = [
        blocks.vector_source_b(bits),
        otfs_isac.framer(waveform),
        otfs_isac.modulator(waveform),
        otfs_isac.channel_emulator(waveform, [(0, 0, 1)]),
        otfs_isac.demodulator(waveform),
        otfs_isac.deframer(waveform),
    ]
    first = ["bits", "grids", "samples"].index(bypassed)
    compare = blocks.sub_cc() if first else blocks.xor_bb()
    flowgraph, sink = gr.top_block(), blocks.vector_sink_c() if first else blocks.vector_sink_b()
    flowgraph.connect(*chain[: len(chain) - first], (compare, 1))
    flowgraph.connect(chain[first], compare, sink)
    otfs_isac.run(flowgraph)
    difference = np.abs(sink.data())
    assert len(difference) == (2 * waveform.burst_samples if first else len(bits))
    assert difference[: waveform.burst_samples].max() < 0.01


def test_unlock_warns_once_and_never_splices_two_bursts():
    script = "from blocks.test_scheduler import unlock_midway; unlock_midway()"
    done = subprocess.run(
        [sys.executable, "-c", script], cwd="tests", capture_output=True, text=True, timeout=60
    )
    assert done.returncode == 0, done.stderr
    assert (done.stdout + done.stderr).count("lock() and unlock()") == 1


def unlock_midway():
    """Burst n holds the value n. Each is longer than a buffer, so the lock cuts some in two."""
    waveform, numbers, arrived = grid(256, 16, frames_per_burst=12), iter(range(40)), {}

    def next_burst():
        number = next(numbers, None)
        return None if number is None else (number, np.full(12 * 256 * 16, number))

    def slowly(number, samples):
        arrived[number] = samples
        time.sleep(0.01)

    flowgraph = gr.top_block()
    flowgraph.connect(
        otfs_isac._native.burst_source("numbers", 1, next_burst),
        otfs_isac.modulator(waveform),
        blocks.copy(gr.sizeof_gr_complex),
        otfs_isac.demodulator(waveform),
        otfs_isac._native.burst_sink("slow", 1, slowly, list),
    )
    flowgraph.start()
    while len(arrived) < 5:
        time.sleep(0.005)
    flowgraph.lock()
    flowgraph.unlock()
    flowgraph.wait()
    assert arrived.keys() >= set(range(25, 40))  # the buffers hold about ten
    for number, samples in arrived.items():
        np.testing.assert_allclose(samples, number, atol=1e-3)


def test_the_summary_tells_of_an_unlock(tmp_path):
    flowgraph, results = gr.top_block(), otfs_isac.result_sink(paper(), tmp_path)
    flowgraph.msg_connect(
        otfs_isac._native.message_block("idle", [], ["out"], dict, list), "out", results, "status"
    )
    flowgraph.start()
    flowgraph.lock()
    flowgraph.unlock()
    post(results, "status", {"node": "rx1", "captured": 1})
    flowgraph.stop()
    flowgraph.wait()
    assert any("after lock()" in warning for warning in summary(tmp_path)["warnings"])


def test_a_flowgraph_runs_again_after_its_end():
    waveform = grid(8, 4)
    bits = random_bits(np.random.default_rng(3), waveform, bursts=2)
    flowgraph, source, sink = gr.top_block(), blocks.vector_source_b(bits), blocks.vector_sink_b()
    flowgraph.connect(source, otfs_isac.framer(waveform), otfs_isac.deframer(waveform), sink)
    for _ in range(2):
        source.rewind()
        otfs_isac.run(flowgraph)
    np.testing.assert_array_equal(sink.data(), np.tile(bits, 2))


def test_busy_results_keep_no_node_waiting_for_its_first_64_bursts():
    nodes, bursts = 3, 60
    sent, all_sent, seen = [], threading.Event(), []

    def relay(port, message):
        sent.append(message)
        if len(sent) == nodes * bursts:
            all_sent.set()
        return [(port, message)]

    def stall(*_):
        seen.append(all_sent.wait(0 if seen else 10))
        return []

    flowgraph, results = gr.top_block(), _native.result_block("results", ["in"], [], stall, list)
    relays = [_native.message_block("node", ["in"], ["in"], relay, list) for _ in range(nodes)]
    for one in relays:
        flowgraph.msg_connect(one, "in", results, "in")
        for number in range(bursts):
            post(one, "in", {"number": number})
    flowgraph.start()
    all_sent.wait(20)
    flowgraph.stop()
    flowgraph.wait()
    assert seen and all(seen)


@pytest.mark.skipif(sys.platform != "linux", reason="the policy is Linux's")
def test_batch_scheduling_reaches_new_threads_and_is_undone_for_the_caller():
    before, policies = os.sched_getscheduler(0), []
    thread = threading.Thread(target=lambda: policies.append(os.sched_getscheduler(0)))
    with pytest.raises(KeyboardInterrupt), batch_scheduling():
        thread.start()
        thread.join()
        raise KeyboardInterrupt
    assert policies == [os.SCHED_BATCH if before == os.SCHED_OTHER else before]
    assert os.sched_getscheduler(0) == before
