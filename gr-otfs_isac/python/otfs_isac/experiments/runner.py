"""Runs trials here or on Dask, and keeps each result as soon as it comes."""

import hashlib
import itertools
import json
import logging
import os
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from tqdm import tqdm

from .. import __version__
from ..errors import DeviceError
from ..io.whole_files import append_whole
from ..scenario.scene import FILE_KEYS
from .trial import Ratios, run_trial

JOURNAL_FILE = "trials.jsonl"
_MAX_SUBMITTED = 2048

Trial = dict[str, Any]


def key_of(trial: Trial) -> str:
    """It changes with anything that could change the result."""
    digest = hashlib.sha256(json.dumps([__version__, trial], sort_keys=True).encode())
    for name in filter(None, map(trial["scenario"]["scene"].get, FILE_KEYS)):
        digest.update(Path(name).read_bytes())
    return digest.hexdigest()[:32]


class Journal:
    """The finished trials of a folder, one on each line."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / JOURNAL_FILE
        self.results: dict[str, Ratios] = {}
        content = self._path.read_bytes() if self._path.exists() else b""
        for line in content.splitlines():
            try:
                entry = json.loads(line)
                self.results[entry["trial"]] = {
                    key: (float(a), float(b)) for key, (a, b) in entry["ratios"].items()
                }
            except (ValueError, KeyError, TypeError, AttributeError):
                continue  # cut off by a kill, so that trial runs again
        if content and not content.endswith(b"\n"):
            append_whole(self._path, b"\n")

    def add(self, key: str, ratios: Ratios) -> None:
        self.results[key] = {name: (float(a), float(b)) for name, (a, b) in ratios.items()}
        append_whole(
            self._path, json.dumps({"trial": key, "ratios": self.results[key]}).encode() + b"\n"
        )


def run_missing(
    trials: Iterable[Trial], journal: Journal, workers: int | None, scheduler: str | None
) -> int:
    """Runs the trials that the journal lacks, and returns how many it had."""
    wanted = {key_of(trial): trial for trial in trials}
    missing = {key: trial for key, trial in wanted.items() if key not in journal.results}
    workers = min(workers or os.cpu_count() or 1, len(missing))
    finished: Iterator[tuple[str, Ratios]] = (
        (key, run_trial(trial)) for key, trial in missing.items()
    )
    with ExitStack() as stack:
        if missing and (scheduler or workers > 1):
            finished = _on_cluster(_connect(stack, workers, scheduler), missing)
        done = len(wanted) - len(missing)
        for key, ratios in tqdm(
            finished, total=len(wanted), initial=done, unit="trial", leave=False, disable=None
        ):
            journal.add(key, ratios)
    return done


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


def _on_cluster(client: Any, trials: dict[str, Trial]) -> Iterator[tuple[str, Ratios]]:
    import distributed

    futures = (
        client.submit(_run_json, json.dumps(trial), key=f"trial-{key}")
        for key, trial in trials.items()
    )
    running = distributed.as_completed(list(itertools.islice(futures, _MAX_SUBMITTED)))
    for future in running:
        yield future.key.removeprefix("trial-"), future.result()
        running.update(list(itertools.islice(futures, 1)))


def _run_json(trial: str) -> Ratios:
    """Dask would look for tasks of its own inside a dictionary."""
    return run_trial(json.loads(trial))
