"""The blocks that read and write files."""

import os
import time
from collections import deque
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from .. import _native, messages
from ..fusion.collator import Collator
from ..io.bursts import Burst, BurstReader
from ..io.datasets import open_sigmf
from ..io.results import ResultWriter
from ..io.sigmf_metadata import Expected
from ..io.sigmf_writer import SigmfWriter
from ..io.track_stream import Destination
from ..native_values import argument
from ..scenario import Scenario, Waveform
from .fusion import collate
from .running import interrupted

_MIN_BUFFER_ITEMS = 1 << 15
_MAX_BUFFER_VALUES = 1 << 20
_HEALTH_PERIOD_S = 1.0
# Each burst's samples push the writer out of the processor's cache. So where nobody waits for the
# rows, it gathers messages for this long and writes them together.
_BATCH_S = 0.25


def _never_empty(reader: BurstReader) -> Iterator[Burst]:
    """The reader's bursts, or a placeholder of one sample, which receivers pass over.

    GNU Radio ends a block as soon as one of its inputs ends without ever having had an item, and
    then the sources of its other inputs. Every node's receiver shares the source of what was sent.
    """
    is_empty = True
    for burst in reader.bursts(packed=True):
        is_empty = False
        yield burst
    if is_empty:
        yield 0, np.zeros((1, reader.antennas), np.complex64)


class reader_source(_native.burst_source):
    """Streams a recording that is already open."""

    def __init__(self, reader: BurstReader, pause_s: float = 0.0) -> None:
        bursts = _never_empty(reader)

        def next_burst() -> Burst | None:
            if pause_s:
                time.sleep(pause_s)
            return next(bursts, None)

        super().__init__("sigmf_source", reader.antennas, next_burst)
        # With room for two whole bursts, a receiver reads each where it lies.
        items = 2 * reader.longest_burst + 2
        if _MIN_BUFFER_ITEMS < items < _MAX_BUFFER_VALUES // reader.antennas:
            self.set_min_output_buffer(0, items)


class sigmf_source(reader_source):
    """Reads a SigMF pair or archive as tagged bursts.

    Args:
        waveform: The file's sample rate and frequency must be this one's.
        path: Either file of a pair, their stem, or an archive.
        antennas: The file's number of channels, and the output's vector length.
        tuned_hz: Behind a converter, the radio's frequency, which the file may state instead.
        verify: Whether to compare the samples with core:sha512 first, which reads all of them.
    """

    def __init__(
        self,
        waveform: Waveform,
        path: str | os.PathLike[str],
        *,
        antennas: int = 1,
        tuned_hz: float | None = None,
        verify: bool = False,
    ) -> None:
        antennas = argument("antennas", antennas)
        dataset = open_sigmf(path, Expected(waveform, antennas, tuned_hz, verify))
        super().__init__(BurstReader(dataset, waveform))


class sigmf_sink(_native.burst_sink):
    """Writes tagged bursts to a SigMF pair, one capture segment for each.

    Args:
        waveform: Gives the sample rate and the carrier, and is itself recorded.
        path: The pair's stem.
        antennas: The input's vector length.
        overwrite: Whether a pair that is there is replaced, instead of refused.
        node: The name of the node that is recorded, by which a replay notices swapped files.
        position_m: That node's, likewise.
        origin_deg: The scenario's, which turns the position into core:geolocation.
    """

    def __init__(
        self,
        waveform: Waveform,
        path: str | os.PathLike[str],
        *,
        antennas: int = 1,
        overwrite: bool = False,
        node: str = "",
        position_m: Sequence[float] | None = None,
        origin_deg: Sequence[float] | None = None,
    ) -> None:
        antennas = argument("antennas", antennas)
        writer = SigmfWriter(path, waveform, antennas, overwrite, node, position_m, origin_deg)
        super().__init__("sigmf_sink", antennas, writer.write, lambda: None)


class result_sink(_native.result_block):
    """Writes "reports", "tracks", "link", "packets", "truth" and "status" to a folder.

    It also judges each node, warns of what is wrong, and gives its figures on "health".
    A node's "map" gives the report a few delay-Doppler maps.

    Args:
        scenario: The deployment.
        folder: Made if need be. docs/files.md lists what it gets.
        overwrite: Whether earlier results are replaced, instead of moved to a subfolder.
        report: Whether report.html is written.
        stream: A file or a named pipe that gets each update's tracks as a line of JSON, or "-" for
            standard output. Nobody waits for its reader.
    """

    def __init__(
        self,
        scenario: Scenario,
        folder: str | os.PathLike[str],
        *,
        overwrite: bool = False,
        report: bool = True,
        stream: Destination | None = None,
    ) -> None:
        self._writer = writer = ResultWriter(scenario, Path(folder), overwrite, report, stream)
        names = [node.name for node in scenario.nodes]
        collator = Collator(
            names, scenario.waveform.sample_rate_hz, scenario.tracker.max_report_delay_s
        )

        waiting: deque[tuple[str, messages.Message]] = deque()
        told_s = written_s = time.monotonic()

        def health() -> messages.Outbox:
            nonlocal told_s
            told_s = time.monotonic()
            nodes = writer.diagnosis.current().items()
            return [("health", messages.health_message(name, node)) for name, node in nodes]

        def write(port: str, message: messages.Message) -> None:
            if port == "packets":
                writer.link.add_packet(*messages.packet_of(message))
                return
            if port == "map":
                writer.add_map(*messages.map_of(message))
                return
            with messages.reading(message, port) as fields:
                if port == "reports":
                    if "reason" in fields:
                        writer.add_skip(fields["node"], fields["reason"])
                    if "shed" in fields:
                        writer.add_shed(fields["node"], fields["shed"])
                    if "round" not in fields:
                        for reports in collate(collator, fields):
                            writer.add_reports(reports)
                elif port == "status":
                    writer.add_status(fields.pop("node"), fields)
                elif port == "link":
                    writer.add_link(fields)
                elif port == "truth" and "bits" in fields:
                    writer.link.add_sent_bits(fields["time_s"], fields["bits"])
                elif port == "truth":
                    writer.add_truth(messages.truth_of(fields, len(scenario.nodes)))
                elif fields.pop("end_of_stream", False):
                    writer.fusion_counts = dict(sorted(fields.items()))
                else:
                    has_ranges = "range_track" in fields
                    ranges = messages.range_tracks_of(fields, len(names)) if has_ranges else None
                    writer.add_tracks(messages.tracks_of(fields), ranges)

        def write_waiting() -> None:
            nonlocal written_s
            with writer.tables.together():
                while waiting:
                    write(*waiting.popleft())
            written_s = time.monotonic()

        def on_message(port: str, message: messages.Message) -> messages.Outbox:
            writer.resume()
            waiting.append((port, message))
            if not writer.is_batched or time.monotonic() - written_s > _BATCH_S:
                write_waiting()
            is_due = not writer.is_batched and time.monotonic() - told_s > _HEALTH_PERIOD_S
            return health() if is_due else []

        def on_end() -> messages.Outbox:
            write_waiting()
            for reports in collator.flush():
                writer.add_reports(reports)
            ended_early = interrupted.is_set() and not writer.is_live
            writer.close(complete=not (ended_early or _native.has_block_error()))
            return health()

        inputs = ["reports", "tracks", "link", "packets", "truth", "status", "map"]
        super().__init__("result_sink", inputs, ["health"], on_message, on_end)

    @property
    def updates(self) -> int:
        """How many bursts' reports have been written."""
        return self._writer.updates
