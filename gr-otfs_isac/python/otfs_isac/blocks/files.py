"""The blocks that read and write files."""

import os
from pathlib import Path

from .. import _native, messages
from ..io.results import ResultWriter
from ..io.sigmf_files import SigmfReader, SigmfWriter
from ..scenario import Scenario, Waveform
from .fusion import Outbox, collate, new_collator


class reader_source(_native.burst_source):
    """Streams a SigMF pair that is already open."""

    def __init__(self, reader: SigmfReader, antennas: int) -> None:
        bursts = reader.bursts()
        super().__init__("sigmf_source", antennas, lambda: next(bursts, None))


class sigmf_source(reader_source):
    """Reads a SigMF pair as tagged bursts, one for each capture segment."""

    def __init__(
        self, waveform: Waveform, path: str | os.PathLike[str], *, antennas: int = 1
    ) -> None:
        super().__init__(SigmfReader(path, waveform, antennas), antennas)


class sigmf_sink(_native.burst_sink):
    """Writes tagged bursts to a SigMF pair, one capture segment for each."""

    def __init__(
        self,
        waveform: Waveform,
        path: str | os.PathLike[str],
        *,
        antennas: int = 1,
        overwrite: bool = False,
    ) -> None:
        writer = SigmfWriter(path, waveform, antennas, overwrite)
        super().__init__("sigmf_sink", antennas, writer.write, writer.close)


class result_sink(_native.message_block):
    """Writes "reports", "tracks" and "truth" to a result folder. Any of them may be left open."""

    def __init__(
        self, scenario: Scenario, folder: str | os.PathLike[str], *, overwrite: bool = False
    ) -> None:
        self._writer = writer = ResultWriter(scenario, Path(folder), overwrite)
        collator = new_collator(scenario, max_delay_s=None)

        def on_message(port: str, message: messages.Message) -> Outbox:
            if port == "reports":
                for reports in collate(collator, message):
                    writer.add_reports(reports)
                return []
            with messages.reading(message, port) as fields:
                if port == "truth":
                    writer.add_truth(messages.truth_of(fields, len(scenario.nodes)))
                elif fields.pop("end_of_stream", False):
                    writer.fusion_counts = dict(sorted(fields.items()))
                else:
                    writer.add_tracks(messages.tracks_of(fields))
            return []

        def on_end() -> Outbox:
            for reports in collator.flush():
                writer.add_reports(reports)
            writer.close()
            return []

        super().__init__("result_sink", ["reports", "tracks", "truth"], [], on_message, on_end)

    @property
    def updates(self) -> int:
        """How many bursts' reports have been written."""
        return self._writer.updates
