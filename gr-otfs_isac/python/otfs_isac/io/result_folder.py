"""Which files a result folder has, and what becomes of an earlier run's."""

import itertools
import shutil
from collections.abc import Iterable
from pathlib import Path

from ..errors import NOTE, InputError, logger
from ..scenario import Scenario
from .geojson import GEOJSON_FILE
from .link_results import link_files
from .picture import PICTURE_FILE
from .report import REPORT_FILE
from .tables import CLOCKS, PATHS, RANGE_TRACKS, TRACKS, TRUE_PATHS, TRUTH
from .track_stream import Destination, check_destination

SUMMARY_FILE = "summary.json"


def result_files(scenario: Scenario) -> list[str]:
    """The names of all that a run may write, apart from a recording."""
    tables = (table.name for table in (TRACKS, RANGE_TRACKS, PATHS, CLOCKS, TRUTH, TRUE_PATHS))
    return [*tables, SUMMARY_FILE, PICTURE_FILE, GEOJSON_FILE, REPORT_FILE, *link_files(scenario)]


def check_stream(scenario: Scenario, folder: Path, stream: Destination | None) -> None:
    """Refuses a stream of tracks that cannot be written beside these results."""
    if stream:
        check_destination(stream, [folder / name for name in result_files(scenario)])


def make_room(
    folder: Path, names: Iterable[str], overwrite: bool, never_deleted: Iterable[str] = ()
) -> None:
    """Makes the folder, and moves earlier results into a new subfolder.

    With `overwrite`, those in `names` are deleted instead. The run does not replace those in
    `never_deleted`, so they are moved in any case.
    """
    try:
        folder.mkdir(parents=True, exist_ok=True)
        earlier = [folder / name for name in names if (folder / name).exists()]
        if overwrite:
            for path in earlier:
                shutil.rmtree(path) if path.is_dir() and not path.is_symlink() else path.unlink()
            earlier = []
        if earlier := earlier + [folder / name for name in never_deleted]:
            candidates = (folder / f"earlier-{number}" for number in itertools.count(1))
            shelf = next(path for path in candidates if not path.exists())
            shelf.mkdir()
            for path in earlier:
                path.rename(shelf / path.name)
            moved = "the earlier recording was" if overwrite else "earlier results were"
            logger.warning("%s moved to %s", moved, shelf, extra=NOTE)
    except OSError as error:
        raise InputError(
            f"{folder}: cannot be used as the result folder: {error.strerror}"
        ) from None
