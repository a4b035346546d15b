"""Runs a flowgraph so that an error inside a block reaches the caller."""

import atexit
import os
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from concurrent import futures
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from .. import _native
from ..errors import OUT_OF_MEMORY, DeviceError

_POLL_S = 0.1
_START_DEADLINE_S = 30.0  # the slowest known start, of a B210 with two channels, waits 1 s for PPS

interrupted = threading.Event()
"""Set while a run is being stopped before its end, so that its results can say so."""


@contextmanager
def batch_scheduling() -> Iterator[None]:
    """For a run that nobody watches: threads that start meanwhile interrupt no other on waking.

    Where blocks share a core, each then finishes its burst while that is still in the cache.
    """
    with ExitStack() as stack:
        with suppress(AttributeError, OSError):  # only Linux has it, and a sandbox may forbid it
            if os.sched_getscheduler(0) == os.SCHED_OTHER:
                os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
                stack.callback(os.sched_setscheduler, 0, os.SCHED_OTHER, os.sched_param(0))
        yield


def _start(flowgraph: Any) -> None:
    """top_block.start() with a deadline, and open to Ctrl-C.

    If a block's start() throws, as a radio's driver may, GNU Radio logs it and waits for that block
    for ever. The flowgraph cannot be stopped then, so it is left to a thread that nobody joins.
    """
    started: futures.Future[None] = futures.Future()

    def start() -> None:
        try:
            started.set_result(flowgraph.start())
        except Exception as error:
            started.set_exception(error)

    threading.Thread(target=start, daemon=True).start()
    try:
        if not futures.wait([started], _START_DEADLINE_S).done:
            raise DeviceError(
                f"the flowgraph did not start within {_START_DEADLINE_S:g} s. A radio's driver or "
                "another block failed or hangs in start(); GNU Radio's log above may say why"
            )
    except KeyboardInterrupt:
        if futures.wait([started], 1).done:
            flowgraph.stop()
            flowgraph.wait()
        raise
    started.result()


def run(flowgraph: Any, *, on_tick: Callable[[], object] | None = None) -> None:
    """Like top_block.run(), but raises what a block of this module raised.

    Ctrl-C stops the flowgraph in good order, and then raises KeyboardInterrupt.

    Args:
        flowgraph: A gr.top_block.
        on_tick: Called ten times a second, in the caller's thread.
    """
    try:
        _run(flowgraph, on_tick)
    except MemoryError as error:
        raise MemoryError(OUT_OF_MEMORY) from error


def _run(flowgraph: Any, on_tick: Callable[[], object] | None) -> None:
    finished = threading.Event()

    def wait() -> None:
        flowgraph.wait()
        finished.set()

    _start(flowgraph)
    threading.Thread(target=wait, daemon=True).start()
    try:
        ticked_s = time.monotonic()
        while not (
            finished.wait(ticked_s + _POLL_S - time.monotonic()) or _native.has_block_error()
        ):
            ticked_s = time.monotonic()
            if on_tick is not None:
                on_tick()
    finally:
        if not finished.is_set():
            interrupted.set()
            flowgraph.stop()
            finished.wait()
        interrupted.clear()
        _native.rethrow_block_error()


@atexit.register
def _fail_on_uncollected_error() -> None:
    """top_block.run(), which GRC's scripts use, returns as if all was well."""
    try:
        _native.rethrow_block_error()
    except Exception:
        traceback.print_exc()
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(1)  # the only way to set the status this late
