"""The blocks that read and write files."""

import os
from pathlib import Path

from .. import _native, messages
from ..fusion.collator import Collator
from ..io.results import ResultWriter
from ..io.sigmf_files import SigmfReader, SigmfWriter
from ..scenario import Scenario, Waveform
from .fusion import collate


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
    """Writes "reports", "tracks", "link", "packets" and "truth" to a folder. Any may be open."""

    def __init__(
        self, scenario: Scenario, folder: str | os.PathLike[str], *, overwrite: bool = False
    ) -> None:
        self._writer = writer = ResultWriter(scenario, Path(folder), overwrite)
        names = [node.name for node in scenario.nodes]
        collator = Collator(names, scenario.waveform.sample_rate_hz)

        def on_message(port: str, message: messages.Message) -> messages.Outbox:
            if port == "packets":
                writer.link.add_packet(*messages.packet_of(message))
                return []
            with messages.reading(message, port) as fields:
                if port == "reports":
                    for reports in collate(collator, fields):
                        writer.add_reports(reports)
                elif port == "link":
                    writer.link.add_burst(fields)
                elif port == "truth" and "bits" in fields:
                    writer.link.add_sent_bits(fields["bits"])
                elif port == "truth":
                    writer.add_truth(messages.truth_of(fields, len(scenario.nodes)))
                elif fields.pop("end_of_stream", False):
                    writer.fusion_counts = dict(sorted(fields.items()))
                else:
                    writer.add_tracks(messages.tracks_of(fields))
            return []

        def on_end() -> messages.Outbox:
            for reports in collator.flush():
                writer.add_reports(reports)
            writer.close()
            return []

        inputs = ["reports", "tracks", "link", "packets", "truth"]
        super().__init__("result_sink", inputs, [], on_message, on_end)

    @property
    def updates(self) -> int:
        """How many bursts' reports have been written."""
        return self._writer.updates
