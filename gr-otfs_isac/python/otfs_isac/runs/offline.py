"""Simulations and replays, which run in lockstep and repeat exactly."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from gnuradio import gr

from ..blocks.channel import scene_emulator
from ..blocks.roles import wire_transmitter
from ..blocks.running import batch_scheduling, run
from ..errors import InputError
from ..io.recording import Recording
from ..plugins.loading import Given, loaded
from ..scenario import Scenario
from .results import Results
from .system import System

Place = str | os.PathLike[str]


def simulation(
    scenario: Scenario,
    folder: Path,
    overwrite: bool,
    *,
    sent_file: Path | None = None,
    speed: float = 0.0,
    **options: Any,
) -> System:
    """The transmitter, the emulators and every node, ready to run. `options` are the System's."""
    flowgraph = gr.top_block()
    sent, bits, bursts = wire_transmitter(flowgraph, scenario, sent_file, False, speed)
    scenario = scenario.changed({"scene.bursts": bursts})
    emulators = {node.name: scene_emulator(scenario, node.name) for node in scenario.nodes}
    system = System(
        scenario,
        folder,
        overwrite,
        nodes=emulators,
        sent_file=sent_file,
        flowgraph=flowgraph,
        **options,
    )
    system.emulators += emulators.values()
    for source in (bits, system.emulators[0]):
        if source is not None:
            system.keep(source, "truth")
    system.record_sent(sent)
    for name, emulator in emulators.items():
        flowgraph.connect(sent, emulator)
        system.add_node(name, emulator, sent, lockstep=True)
    return system


def simulate(
    scenario: Scenario | Place,
    overrides: Mapping[str, Any] | None = None,
    *,
    out: Place | None = None,
    record: bool = False,
    estimator: Given = None,
    equalizer: Given = None,
    motion_model: Given = None,
    tracker: Given = None,
) -> Results:
    """Runs a scenario against the channel emulator, as `otfs-isac simulate` does.

    Args:
        scenario: Or its TOML file.
        overrides: Values by dotted keys, such as {"scene.snr_db": 6}.
        out: A result folder to write too. Earlier results there are moved to a subfolder.
        record: Whether the samples are kept, in the subfolder "recording" of `out`.
        estimator, equalizer, motion_model, tracker: Your own, as a class or as "FILE.py:CLASS".
            `plugins` has their protocols.
    """
    if record and out is None:
        raise InputError("record = True: needs a folder in out")
    if isinstance(scenario, Scenario):
        played = scenario.changed(overrides or {})
    else:
        played = Scenario.load(_path("scenario", scenario), overrides)
    plugins = loaded(
        estimator=estimator, equalizer=equalizer, motion_model=motion_model, tracker=tracker
    )
    return _results(
        lambda folder, **drawn: simulation(
            played, folder, False, record=record, plugins=plugins, **drawn
        ),
        out,
    )


def replay(
    folder: Place,
    overrides: Mapping[str, Any] | None = None,
    *,
    out: Place | None = None,
    estimator: Given = None,
    equalizer: Given = None,
    motion_model: Given = None,
    tracker: Given = None,
) -> Results:
    """Runs the receivers and the tracker on a recording, as `otfs-isac replay` does.

    Args:
        folder: The recording's.
        overrides: Of its scenario, by dotted keys.
        out, estimator, equalizer, motion_model, tracker: As for `simulate`.
    """
    source = _path("folder", folder)
    recording = Recording(source, overrides or {})
    plugins = loaded(
        estimator=estimator, equalizer=equalizer, motion_model=motion_model, tracker=tracker
    )

    def replaying(results: Path, **drawn: Any) -> System:
        system = System(
            recording.scenario,
            results,
            False,
            nodes=recording.nodes,
            replayed=source,
            plugins=plugins,
            **drawn,
        )
        system.add_recording(recording)
        return system

    return _results(replaying, out)


def _path(name: str, value: Place) -> Path:
    try:
        return Path(value)
    except TypeError:
        wanted = "a Scenario or a path" if name == "scenario" else "a path"
        raise InputError(f"{name}: must be {wanted}, not a {type(value).__name__}") from None


def _results(make_system: Callable[..., System], out: Place | None) -> Results:
    """Without `out` the tables pass through a temporary folder, and nothing is drawn."""
    with TemporaryDirectory(prefix="otfs-isac-") as scratch:
        folder, is_kept = _path("out", scratch if out is None else out), out is not None
        system = make_system(folder, report=is_kept, picture=is_kept)
        system.results._writer.is_batched = True
        with batch_scheduling():
            run(system.flowgraph)
        return Results.read(folder)
