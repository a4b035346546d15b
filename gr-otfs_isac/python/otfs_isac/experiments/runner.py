"""Runs trials here or on Dask, and keeps each result as soon as it comes."""

import itertools
import json
import logging
import os
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from typing import Any

from tqdm import tqdm

from ..errors import DeviceError, logger
from .journal import CODE, Journal, Trial, key_of
from .link_trial import run_link_trial
from .trial import Ratios, run_trial

_MAX_SUBMITTED = 2048  # keeps any cluster busy, and bounds the scheduler's memory


def run_trials(
    trials: Iterable[Trial],
    journal: Journal,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
) -> dict[str, Ratios]:
    """Runs the trials that the journal lacks, and returns the results of all by key_of().

    Args:
        trials: As Point.trial() gives them.
        journal: Gets each result as it comes.
        workers: Processes on this computer; by default one for each core.
        scheduler: The address of a Dask cluster to use instead.
        overwrite: Whether to run those that the journal has too.
    """
    wanted = {key_of(trial): trial for trial in trials}
    with ExitStack() as stack:
        client = _connect(stack, 0, scheduler) if scheduler else None
        code = client.submit(_worker_code, pure=False).result() if client else CODE
        if overwrite:
            journal.forget(wanted)
        results = {key: one for key, one in journal.made_by(code).items() if key in wanted}
        missing = {key: trial for key, trial in wanted.items() if key not in results}
        if results:
            print(f"{len(results)} trials were already in {journal.path}", flush=True)
        elif journal.has_other_code(code) and not overwrite:
            print(f"Trials in {journal.path} that other code made are not used", flush=True)
        workers = min(workers or os.cpu_count() or 1, len(missing))
        if client is None and workers > 1:
            client = _connect(stack, workers, None)
        finished: Iterator[tuple[str, str, Ratios]] = (
            _on_cluster(client, missing)
            if client
            else ((key, CODE, _run(trial)) for key, trial in missing.items())
        )
        others = 0
        for key, maker, ratios in tqdm(
            finished,
            total=len(wanted),
            initial=len(results),
            unit="trial",
            leave=False,
            disable=None,
        ):
            results[key] = journal.add(key, maker, ratios)
            others += maker != code
    if others:
        logger.warning("%d trials ran on workers with another build of the module", others)
    return results


def _connect(stack: ExitStack, workers: int, scheduler: str | None) -> Any:
    import distributed  # slow to load

    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    if scheduler is not None:
        try:
            return stack.enter_context(distributed.Client(scheduler, timeout=10))
        except (OSError, ValueError) as error:
            raise DeviceError(f"--scheduler {scheduler}: {error}") from None
    # One thread each, since an error in a block ends every flowgraph of its process.
    cluster = distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        memory_limit=None,
        silence_logs=logging.CRITICAL,
    )
    return stack.enter_context(distributed.Client(stack.enter_context(cluster)))


def _on_cluster(client: Any, trials: dict[str, Trial]) -> Iterator[tuple[str, str, Ratios]]:
    """Each trial's key, its worker's code and its result, in the order in which they finish."""
    import distributed

    # Not pure, or a cluster could answer with a result that it still holds from another sweep.
    futures = (
        client.submit(_run_json, key, json.dumps(trial), pure=False)
        for key, trial in trials.items()
    )
    running = distributed.as_completed(list(itertools.islice(futures, _MAX_SUBMITTED)))
    for future in running:
        yield future.result()
        running.update(list(itertools.islice(futures, 1)))


def _run(trial: Trial) -> Ratios:
    return (run_link_trial if "link" in trial["scenario"] else run_trial)(trial)


def _worker_code() -> str:
    return CODE


def _run_json(key: str, trial: str) -> tuple[str, str, Ratios]:
    """Takes JSON, since Dask would look for tasks of its own inside a dictionary."""
    return key, CODE, _run(json.loads(trial))
