"""The flowgraph that every command builds: some nodes, the fusion or a link to it, and results."""

import contextlib
import time
from collections.abc import Collection
from pathlib import Path
from typing import Any

from gnuradio import gr
from tqdm import tqdm

from .. import deployment, messages
from ..blocks.channel import scene_emulator
from ..blocks.files import reader_source, result_sink, sigmf_sink
from ..blocks.fusion import fusion_sink
from ..blocks.receivers import correlation_estimator, receiver_for
from ..blocks.running import run
from ..errors import InputError, logger
from ..io.recording import TRANSMITTER, Recording, write_scenario
from ..io.results import make_room, result_files
from ..scenario import Scenario
from .summary import summary_lines

RECORDING_FOLDER = "recording"


class System:
    """Make this last: it moves earlier results aside, so bad input must be refused before."""

    def __init__(
        self,
        scenario: Scenario,
        folder: Path,
        overwrite: bool,
        *,
        nodes: Collection[str],
        record: bool = False,
        link: Any = None,
        sent_file: Path | None = None,
    ) -> None:
        names = [*result_files(scenario), *([RECORDING_FOLDER] if record else [])]
        if sent_file and sent_file.resolve() in ((folder / name).resolve() for name in names):
            raise InputError(
                f"{sent_file}: is one of the results of this run; choose another --out"
            )
        make_room(folder, names, overwrite)
        self.scenario, self._folder, self._sent_file = scenario, folder, sent_file
        self._recording = folder / RECORDING_FOLDER if record else None
        self.flowgraph, self.results = gr.top_block(), result_sink(scenario, folder)
        self._receivers: list[Any] = []
        self._kept: list[tuple[Any, str]] = []
        self.emulators: list[scene_emulator] = []
        self.fusion = link or fusion_sink(scenario)
        if self._recording:
            write_scenario(scenario, self._recording)
        if link is not None:
            self.keep(link, "status")
            for warning in deployment.warnings(scenario):
                logger.warning("%s", warning)
        else:
            self.keep(self.fusion, "tracks")
        for node in scenario.nodes:
            if node.name not in nodes:
                absent = messages.encode({"node": node.name, "end_of_stream": True})
                for sink in (self.results,) if link else (self.fusion, self.results):
                    messages.post(sink, "reports", absent)

    def keep(self, block: Any, *ports: str) -> None:
        """Sends a block's messages to the result folder."""
        for port in ports:
            self.flowgraph.msg_connect(block, port, self.results, port)
            self._kept.append((block, port))

    def add_node(self, name: str, received: Any, sent: Any, lockstep: bool) -> None:
        scenario, flowgraph, index = self.scenario, self.flowgraph, self.scenario.node_index(name)
        receiver = receiver_for(scenario, name, sent is not None)
        if isinstance(receiver, correlation_estimator):
            flowgraph.connect(sent, (receiver, 1))
        else:
            self.keep(receiver, "link", "packets")
        self._receivers.append(receiver)
        flowgraph.connect(received, (receiver, 0))
        self.keep(receiver, "reports")
        for port in ("reports", "requests") if lockstep else ("reports",):
            flowgraph.msg_connect(receiver, port, self.fusion, "reports")
        flowgraph.msg_connect(self.fusion, "predictions", receiver, "predictions")
        if self._recording:
            antennas = scenario.nodes[index].antennas
            flowgraph.connect(
                received, sigmf_sink(scenario.waveform, self._recording / name, antennas=antennas)
            )

    def record_sent(self, sent: Any) -> None:
        if self._recording:
            self.flowgraph.connect(
                sent, sigmf_sink(self.scenario.waveform, self._recording / TRANSMITTER)
            )

    def add_recording(self, recording: Recording, speed: float = 0.0) -> None:
        for warning in recording.warnings:
            logger.warning("%s", warning)
        pause_s = self.scenario.waveform.burst_interval_s / speed if speed else 0.0
        sent = reader_source(recording.sent) if recording.sent else None
        for name, reader in recording.nodes.items():
            self.add_node(name, reader_source(reader, pause_s), sent, lockstep=True)

    def run(
        self, bursts: int | None, *, duration_s: float | None = None, gui: bool = False
    ) -> None:
        """Without a number of bursts the run is live, and Ctrl-C is its normal end."""
        window = self._window() if gui else None
        started_s = time.monotonic()

        def is_over() -> bool:
            return duration_s is not None and time.monotonic() - started_s > duration_s

        def on_tick() -> None:
            bar.update(self.results.updates - bar.n)
            if is_over() or (window and not window.serve()):
                self.flowgraph.stop()

        with (
            contextlib.suppress(*([KeyboardInterrupt] if bursts is None else [])),
            tqdm(total=bursts, unit="burst", leave=False, disable=None) as bar,
        ):
            run(self.flowgraph, on_tick=on_tick)
        print(*summary_lines(self._folder, self._sent_file), sep="\n", flush=True)
        with contextlib.suppress(KeyboardInterrupt):
            while window and bursts is not None and not is_over() and window.serve():
                pass

    def _window(self) -> Any:
        from ..gui.window import Window  # loads Qt

        window = Window(self.scenario, self._receivers, self.emulators)
        for view in window.views:
            for block, port in (*self._kept, *((receiver, "map") for receiver in self._receivers)):
                if port in view.ports:
                    self.flowgraph.msg_connect(block, port, view, port)
        return window
