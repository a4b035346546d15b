"""Compiles the shipped flowgraphs with grcc, and runs them and the Python examples."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys

import numpy as np
import pytest
import yaml
from browser import NO_BUS
from gnuradio import otfs_isac
from scipy.stats import norm
from streets import slow_street, slowed
from support import PAPER, ROOT, command, free_address, rows, started, summary, wait_until

FLOWGRAPHS = ROOT / "flowgraphs"


def run(folder, *arguments):
    done = subprocess.run(
        arguments,
        cwd=folder,
        env=os.environ | {"HOME": str(folder)},  # GRC keeps a cache there
        capture_output=True,
        text=True,
        timeout=100,
    )
    return done.returncode, done.stdout + done.stderr


def execute(source, folder):
    if source.suffix == ".grc":
        status, printed = run(folder, "grcc", "-o", folder, source)
        assert status == 0, printed
        source = folder / f"{source.stem}.py"
    status, printed = run(folder, sys.executable, source)
    assert status == 0, printed
    return printed


def check_loopback(printed, _):
    wrong, sent = map(int, re.search(r"(\d+) of (\d+) bits", printed).groups())
    textbook = 0.75 * norm.sf(np.sqrt(0.8 * 10**1.6 / 5))  # 16-QAM at 16 dB, a fifth in the pilot
    assert wrong / sent == pytest.approx(textbook, rel=0.06)


def check_active(_, results):
    errors = summary(results)["errors"]
    assert errors["position_rmse_m"] < 0.08 and errors["missed"] == 0


def check_passive(_, results):
    check_active(_, results)
    assert 0.012 < summary(results)["link"]["rx2"]["bit_error_rate"] < 0.04


def check_file(_, results):
    assert (results / "rx1.data").read_bytes() == (FLOWGRAPHS / "file_link.grc").read_bytes()


def check_text(printed, _):
    assert "Sensing and communication" in printed


CHECKS = {
    "passive_scene.grc": check_passive,
    "file_link.grc": check_file,
    "send_packets.py": check_text,
    "modem_loopback.grc": check_loopback,
    "active_scene.grc": check_active,
    "track_vehicles.py": check_active,
}


LIVE = (
    "showcase",
    "b210_alone",
    "b210_link",
    "radio_transmit",
    "radio_receive",
    "radio_anchor",
    "network_node",
    "network_fusion",
)
# tests/plugins runs these.
PLUGINS = ("compare_estimators", *(path.stem for path in FLOWGRAPHS.glob("plugin_*.py")))


@pytest.mark.parametrize(
    "source",
    sorted(path for path in FLOWGRAPHS.glob("*.*") if path.stem not in (*LIVE, *PLUGINS)),
    ids=lambda path: path.name,
)
def test_shipped_flowgraph(source, tmp_path):
    CHECKS[source.name](execute(source, tmp_path), tmp_path / "out" / source.stem)


def launched(name, folder, *arguments):
    status, printed = run(folder, "grcc", "-o", folder, FLOWGRAPHS / f"{name}.grc")
    assert status == 0, printed
    environment = os.environ | {"HOME": str(folder), "QT_QPA_PLATFORM": "offscreen"}
    return started(
        folder / f"{name}.py", *arguments, program=sys.executable, cwd=folder, env=environment
    )


def stop(process):
    process.send_signal(signal.SIGINT)
    assert process.wait(30) == 0, process.stderr.read()


def test_the_showcase_tracks_with_under_ten_blocks(tmp_path):
    kinds = [
        block["id"] for block in yaml.safe_load((FLOWGRAPHS / "showcase.grc").read_text())["blocks"]
    ]
    assert sum(not kind.startswith(("variable", "virtual")) for kind in kinds) < 10
    with launched("showcase", tmp_path) as process:
        wait_until(lambda: len(rows(tmp_path / "out" / "showcase" / "tracks.csv")) > 40, process)
        stop(process)
    assert summary(tmp_path / "out" / "showcase")["errors"]["position_rmse_m"] < 0.05


def test_radio_flowgraphs_run_on_the_stand_in(tmp_path):
    slow_street({"radio.frequency_hz": 5.8e9}).save(tmp_path / "live.toml")
    common = "--scenario-file=live.toml", "--driver=emulator"
    with launched("radio_transmit", tmp_path, *common) as process:
        assert (
            process.wait(60) == 1 and "radio.transmit_gain_db: is missing" in process.stderr.read()
        )
    with (
        launched("radio_transmit", tmp_path, *common, "--frequency=5.8e9", "--gain=3") as sending,
        launched("radio_receive", tmp_path, *common) as receiving,
    ):
        wait_until(
            lambda: len(rows(tmp_path / "out" / "radio_receive" / "paths.csv")) > 30, receiving
        )
        stop(sending)
        stop(receiving)
    assert summary(tmp_path / "out" / "radio_transmit")["status"]["anchor"]["sent"] > 2


@pytest.mark.parametrize(
    ("name", "table"), [("b210_alone", "range_tracks.csv"), ("b210_link", "tracks.csv")]
)
def test_a_small_labs_flowgraph_tracks_on_the_stand_in(tmp_path, name, table):
    slowed(name).save(tmp_path / "live.toml")
    flags = "--scenario-file=live.toml", "--driver=emulator", "--frequency=5.8e9", "--gain=3"
    with launched(name, tmp_path, *flags) as process:
        wait_until(lambda: len(rows(tmp_path / "out" / name / table)) > 2, process)
        stop(process)
    assert summary(tmp_path / "out" / name)["status"]["anchor"]["sent"] > 2


def test_network_flowgraphs_bring_reports_to_the_fusion(tmp_path):
    slow_street({"radio.frequency_hz": 5.8e9}).save(tmp_path / "live.toml")
    common, folder = (
        ("--scenario-file=live.toml", "--address", free_address()),
        tmp_path / "out" / "network_fusion",
    )
    with launched("network_fusion", tmp_path, *common) as fusion:
        for name, flags, node in (
            ("radio_anchor", ["--gain=3"], "anchor"),
            ("network_node", [], "rx1"),
        ):
            with launched(name, tmp_path, *common, "--driver=emulator", *flags) as process:
                wait_until(
                    lambda node=node: any(
                        row["node"] == node for row in rows(folder / "paths.csv")
                    ),
                    process,
                )
                stop(process)
        stop(fusion)
    assert summary(folder)["counts"]["reports"]["rx1"] > 0


def flowgraph_file(folder, blocks, connections):
    states = {"coordinate": [0, 0], "rotation": 0, "state": "enabled"}
    options = {"id": "made", "generate_options": "no_gui", "run_options": "run"}
    content = {
        "options": {"parameters": options, "states": states},
        "blocks": [
            {"name": name, "id": kind, "parameters": parameters, "states": states}
            for name, (kind, parameters) in blocks.items()
        ],
        "connections": [connection.split() for connection in connections],
        "metadata": {"file_format": 1},
    }
    (folder / "made.grc").write_text(yaml.safe_dump(content))
    return folder / "made.grc"


def replay_flowgraph(folder, node):
    recording = folder / "it's a recording" / "recording"
    changes = "--set=scene.bursts=3", "--set=receiver.feedback=false"
    command("simulate", PAPER, "--out", recording.parent, "--record", *changes)
    scenario = {"source": "file", "path": str(recording / "scenario.toml")}
    blocks = {
        "scenario": ("variable_otfs_isac_scenario", scenario),
        "sent": ("otfs_isac_sigmf_source", {"path": str(recording / "tx")}),
        "heard": ("otfs_isac_sigmf_source", {"path": str(recording / "rx1")}),
        "copy": ("otfs_isac_sigmf_sink", {"path": "copy"}),
        "estimator": ("otfs_isac_correlation_estimator", {"node": node}),
        "results": ("otfs_isac_result_sink", {}),
    }
    wires = ["heard 0 estimator 0", "sent 0 estimator 1", "heard 0 copy 0"]
    return flowgraph_file(folder, blocks, [*wires, "estimator reports results reports"]), recording


def test_file_blocks_work_in_grc(tmp_path):
    flowgraph, recording = replay_flowgraph(tmp_path, "rx1")
    execute(flowgraph, tmp_path)
    wanted = [row for row in rows(recording.parent / "paths.csv") if row["node"] == "rx1"]
    assert rows(tmp_path / "out" / "paths.csv") == wanted
    copied = (tmp_path / "copy.sigmf-data").read_bytes()
    assert copied == (recording / "rx1.sigmf-data").read_bytes()


def test_grc_gives_the_emulator_its_fading(tmp_path):
    fading = {"fading": "tdl-c", "speed_mps": "2 * 20", "delay_spread_s": "1e-7"}
    blocks = {
        "scenario": ("variable_otfs_isac_scenario", {"source": "file", "path": str(PAPER)}),
        "source": ("blocks_null_source", {}),
        "channel": ("otfs_isac_channel_emulator", fading),
        "sink": ("blocks_null_sink", {}),
    }
    flowgraph = flowgraph_file(tmp_path, blocks, ["source 0 channel 0", "channel 0 sink 0"])
    status, printed = run(tmp_path, "grcc", "-o", tmp_path, flowgraph)
    assert status == 0, printed
    made = re.search(r"fading=(otfs_isac.Fading.*)\)", (tmp_path / "made.py").read_text())
    assert eval(made[1]) == otfs_isac.Fading(profile="tdl-c", speed_mps=40, delay_spread_s=1e-7)


def test_grc_refuses_a_node_that_the_scenario_lacks(tmp_path):
    flowgraph, _ = replay_flowgraph(tmp_path, "rx9")
    status, printed = run(tmp_path, "grcc", "-o", tmp_path, flowgraph)
    assert status != 0 and "estimator" in printed


@pytest.mark.skipif(not shutil.which("xvfb-run"), reason="GRC draws only with a screen")
def test_canvases_fit_a_window_and_hide_no_wire(tmp_path):
    shipped = sorted(FLOWGRAPHS.glob("*.grc"))
    text = (FLOWGRAPHS / "radio_transmit.grc").read_text()
    (tmp_path / "bad.grc").write_text(text.replace("[40, 168]", "[1560, 184]"))
    done = subprocess.run(
        [
            "xvfb-run",
            "-a",
            sys.executable,
            ROOT / "tests/blocks/grc_canvas.py",
            "bad.grc",
            *shipped,
        ],
        cwd=tmp_path,
        env=os.environ | NO_BUS | {"HOME": str(tmp_path), "NO_AT_BRIDGE": "1"},
        stdout=subprocess.PIPE,
        check=True,
    )
    flaws = json.loads(done.stdout)
    assert {"bursts is off the canvas", "a wire from bursts to usrp runs behind results"} <= {
        *flaws.pop("bad")
    }
    assert flaws == {path.stem: [] for path in shipped}


def test_every_block_has_a_documented_and_checked_grc_definition():
    manual = (ROOT / "docs" / "blocks.md").read_text()
    names = [
        name
        for name in otfs_isac.__all__
        if name.islower() and isinstance(getattr(otfs_isac, name), type)
    ]
    assert len(names) >= 29
    for name in names:
        text = (ROOT / "gr-otfs_isac" / "grc" / f"otfs_isac_{name}.block.yml").read_text()
        definition = yaml.safe_load(text)
        assert definition["documentation"] and definition["asserts"]
        assert f"`{name}(" in manual
        assert re.sub("[ -]", "_", definition["label"].lower()) == name
