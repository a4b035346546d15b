"""Stores what a release offers and writes, for test_released.py to hold later versions to.

At a release, run `python tests/released/freeze.py` with that release's build/env.sh sourced. It
makes a folder named after the version, which is never edited again.
"""

import inspect
import json
import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import yaml
from gnuradio import otfs_isac
from gnuradio.otfs_isac import messages
from gnuradio.otfs_isac.cli.main import _parser
from gnuradio.otfs_isac.network.wire import Wire

SMALL = {
    "mode": "passive",
    "area_m": [0, 0, 100, 100],
    "nodes.1.position_m": [100, 0],
    "nodes.2.position_m": [0, 100],
    "waveform.delay_bins": 64,
    "waveform.doppler_bins": 8,
    "waveform.subcarrier_spacing_hz": 480e3,
    "waveform.cyclic_prefix": 32,
    "scene": {
        "bursts": 6,
        "snr_db": 30,
        "targets": [{"position_m": [60, 70], "velocity_mps": [5, -3]}],
    },
}


def parameters(function):
    """Each as "name", with "=" after it if it is optional and "*" before it if it has no place."""
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):  # a constant, or compiled
        return []
    return [
        "*" * (one.kind is one.KEYWORD_ONLY) + one.name + "=" * (one.default is not one.empty)
        for one in found
        if one.kind not in (one.VAR_POSITIONAL, one.VAR_KEYWORD)
    ]


def python_interface():
    listed = {}
    for module in (otfs_isac, otfs_isac.dsp, otfs_isac.deployment, otfs_isac.plugins):
        for name in module.__all__:
            thing, full = getattr(module, name), f"{module.__name__.split('.')[-1]}.{name}"
            listed[full] = parameters(thing)
            for base in getattr(thing, "__mro__", ()):
                if "otfs_isac" in base.__module__:
                    for member in (one for one in vars(base) if not one.startswith("_")):
                        listed[f"{full}.{member}"] = parameters(getattr(thing, member))
    return listed


def command_interface():
    """In the form of `parameters`."""
    (commands,) = (one.choices for one in _parser()._actions if one.choices)
    return {
        f"otfs-isac {name}": [
            "*" * bool(action.option_strings) + word + "=" * (not action.required)
            for action in parser._actions
            for word in action.option_strings or [action.dest]
        ]
        for name, parser in commands.items()
    }


def grc_interface():
    """Likewise. A saved flowgraph refers to a stream by its place, and to all else by its id."""
    listed = {}
    for file in Path(os.environ["GRC_BLOCKS_PATH"].split(os.pathsep)[0]).glob("*.block.yml"):
        block = yaml.safe_load(file.read_text())
        for part in ("parameters", "inputs", "outputs"):
            listed[f"GRC {block['id']} {part}"] = [
                ("*" + entry["id"] if "id" in entry else "stream")
                + "=" * bool(part == "parameters" or entry.get("optional"))
                for entry in block.get(part, [])
            ]
    return listed


def interface():
    return python_interface() | command_interface() | grc_interface()


def sample_messages(scenario):
    """The fields of each kind of message that crosses the network."""
    waveform, about = scenario.waveform, {"node": "rx1", "time_s": 0.5}
    paths = {"delay_s": [5e-7], "doppler_hz": [100.0], "covariance": [4e-20, 0, 0, 3e4]}
    report = about | paths | {"noise_power": 1.0, "snr_db": [3.0], "gains": [1 - 2j]}
    nodes = {key: 3 * values for key, values in paths.items()}
    return {
        "from_node": [
            report | {"time_offset_s": 1 / waveform.sample_rate_hz, "frequency_offset_hz": 9.0},
            about | {"round": 0},
            about | {"skipped": True},
            {"node": "rx1", "end_of_stream": True},
        ],
        "from_fusion": [{"time_s": 0.5, "round": 0, **nodes}, {"alive": True}],
    }


def tracks_fields():
    update = otfs_isac.TrackUpdate(0.5, [7], np.arange(4.0)[None], np.eye(4)[None])
    with messages.reading(messages.tracks_message(update), "tracks") as fields:
        return {key: np.asarray(value).tolist() for key, value in fields.items()}


def freeze(folder):
    folder.mkdir()
    scenario = otfs_isac.Scenario.load(otfs_isac.example("paper.toml"), SMALL)
    scenario.save(folder / "scenario.toml")
    command = "otfs-isac", "simulate", "scenario.toml", "--out", "results", "--record"
    subprocess.run(command, cwd=folder, check=True)
    (folder / "results" / "tracks.png").unlink()
    for name in ("active_scene.grc", "b210.toml"):
        shutil.copy(otfs_isac.example(name), folder)
    for sender, sent in sample_messages(scenario).items():
        lines = (Wire(scenario).encode(fields) + b"\n" for fields in sent)
        (folder / f"{sender}.jsonl").write_bytes(b"".join(lines))
    (folder / "tracks_message.json").write_text(json.dumps(tracks_fields()) + "\n")
    lines = (f"{name}: {' '.join(words)}".rstrip() + "\n" for name, words in interface().items())
    (folder / "interface.txt").write_text("".join(sorted(lines)))


if __name__ == "__main__":
    freeze(Path(__file__).parent / otfs_isac.__version__)
