"""The flowgraph that every command builds: some nodes, the fusion or a link to it, and results."""

import contextlib
import time
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

from gnuradio import gr
from tqdm import tqdm

from .. import messages
from ..blocks.channel import scene_emulator
from ..blocks.files import reader_source, result_sink, sigmf_sink
from ..blocks.fusion import fusion_sink
from ..blocks.running import batch_scheduling, interrupted, run
from ..blocks.wiring import decodes, wire_node
from ..deployment.limits import flaws
from ..errors import InputError, logger
from ..io.recording import SCENARIO_FILE, TRANSMITTER, Recording, write_scenario
from ..io.result_folder import check_stream, make_room, result_files
from ..io.tables import PATHS
from ..io.track_stream import Destination
from ..plugins.loading import Plugin, require_use
from ..scenario import Node, Scenario
from .summary import summary_lines

RECORDING_FOLDER = "recording"


def _has_older_recording(folder: Path, in_use: Iterable[Path | None]) -> bool:
    """Whether an earlier run left a recording there, which would pass for that of this run."""
    recording = (folder / RECORDING_FOLDER).resolve()
    return (
        (folder / PATHS.name).is_file()
        and (recording / SCENARIO_FILE).is_file()
        and not any(path and path.resolve().is_relative_to(recording) for path in in_use)
    )


class System:
    """A command's flowgraph and its result folder.

    Make this last: it moves earlier results aside, so bad input must be refused before.

    Args:
        scenario: The deployment.
        folder: For the results.
        overwrite: Whether earlier results are replaced, instead of moved aside.
        nodes: The names of those that will report. Nobody waits for the others.
        record: Whether the samples are kept too.
        link: A `node_link` to a fusion elsewhere, or None to fuse here.
        sent_file: The file that is sent, to compare with what arrives.
        replayed: The recording that is read, which stays where it is.
        report, stream: As for `result_sink`.
        picture: Whether the map is drawn.
        plugins: The user's own stages, by role.
        flowgraph: One that already holds some blocks.
    """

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
        replayed: Path | None = None,
        report: bool = True,
        stream: Destination | None = None,
        picture: bool = True,
        plugins: Mapping[str, Plugin] | None = None,
        flowgraph: Any = None,
    ) -> None:
        self._plugins = plugins = plugins or {}
        require_use(plugins, scenario)
        names = [*result_files(scenario), *([RECORDING_FOLDER] if record else [])]
        if sent_file and sent_file.resolve() in ((folder / name).resolve() for name in names):
            raise InputError(
                f"{sent_file}: is one of the results of this run; choose another --out"
            )
        check_stream(scenario, folder, stream)
        is_stale = not record and _has_older_recording(folder, in_use=(replayed, sent_file))
        make_room(folder, names, overwrite, never_deleted=[RECORDING_FOLDER] * is_stale)
        self.scenario, self._folder, self._sent_file = scenario, folder, sent_file
        self._recording = folder / RECORDING_FOLDER if record else None
        self.flowgraph, self._has_report = flowgraph or gr.top_block(), report
        self.results = result_sink(scenario, folder, report=report, stream=stream)
        self._is_streamed = stream is not None
        self.results._writer.has_picture = picture
        self.results._writer.plugins = {role: one.name for role, one in plugins.items()}
        self._receivers: list[Any] = []
        self._kept: list[tuple[Any, str]] = []
        self.emulators: list[scene_emulator] = []
        self.fusion = link or fusion_sink(
            scenario, motion_model=plugins.get("motion_model"), tracker=plugins.get("tracker")
        )
        if self._recording:
            write_scenario(scenario, self._recording)
        if link is not None:
            self.keep(link, "status")
            for warning in flaws(scenario):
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
        """Adds a receiver as `wire_node` does, and keeps its results and, if asked, its samples."""
        scenario, flowgraph, index = self.scenario, self.flowgraph, self.scenario.node_index(name)
        receiver = wire_node(
            flowgraph,
            scenario,
            name,
            received=received,
            sent=sent,
            fusion=self.fusion,
            lockstep=lockstep,
            estimator=self._plugins.get("estimator"),
            equalizer=self._plugins.get("equalizer"),
        )
        self._receivers.append(receiver)
        self.keep(receiver, "reports", *(("link", "packets") if decodes(receiver) else ()))
        if self._has_report:
            flowgraph.msg_connect(receiver, "map", self.results, "map")
        self._record(received, name, scenario.nodes[index], scenario.nodes[index].antennas)

    def record_sent(self, sent: Any) -> None:
        """Adds what the anchor sends to the recording, if there is one."""
        self._record(sent, TRANSMITTER, self.scenario.nodes[0], antennas=1)

    def _record(self, bursts: Any, name: str, node: Node, antennas: int) -> None:
        if self._recording:
            sink = sigmf_sink(
                self.scenario.waveform,
                self._recording / name,
                antennas=antennas,
                node=name,
                position_m=node.position_m,
                origin_deg=self.scenario.origin_deg,
            )
            self.flowgraph.connect(bursts, sink)

    def add_recording(self, recording: Recording, speed: float = 0.0) -> None:
        """Adds each recorded node. A `speed` of 1 is real time, and 0 as fast as possible."""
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
        self.results._writer.is_live = bursts is None
        is_batched = bursts is not None and not (gui or self._is_streamed)
        self.results._writer.is_batched = is_batched

        def is_over() -> bool:
            return duration_s is not None and time.monotonic() - started_s > duration_s

        def on_tick() -> None:
            bar.update(self.results.updates - bar.n)
            if is_over() or (window and not window.serve()):
                interrupted.set()
                self.flowgraph.stop()

        with (
            contextlib.suppress(*([KeyboardInterrupt] if bursts is None else [])),
            tqdm(total=bursts, unit="burst", leave=False, disable=None) as bar,
            batch_scheduling() if is_batched else contextlib.nullcontext(),
        ):
            run(self.flowgraph, on_tick=on_tick)
        print(*summary_lines(self._folder, self._sent_file), sep="\n", flush=True)
        with contextlib.suppress(KeyboardInterrupt):
            while window and bursts is not None and not is_over() and window.serve():
                pass

    def _window(self) -> Any:
        from ..gui.window import Window  # loads Qt

        window = Window(self.scenario, self._receivers, self.emulators)
        maps = [(receiver, "map") for receiver in self._receivers]
        for view in window.views:
            for block, port in (*self._kept, *maps, (self.results, "health")):
                if port in view.ports:
                    self.flowgraph.msg_connect(block, port, view, port)
        return window
