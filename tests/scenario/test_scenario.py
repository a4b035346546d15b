import contextlib
import re
from dataclasses import fields

import pytest
from gnuradio import otfs_isac
from gnuradio.otfs_isac.scenario.fading import Link
from hypothesis import given, settings
from hypothesis import strategies as st
from support import PAPER, ROOT, paper

TABLES = {
    "": otfs_isac.Scenario,
    "waveform.": otfs_isac.Waveform,
    "receiver.": otfs_isac.Receiver,
    "tracker.": otfs_isac.Tracker,
    "scene.": otfs_isac.Scene,
    "nodes.0.": otfs_isac.Node,
    "equalizer.": otfs_isac.Equalizer,
    "radio.": otfs_isac.Radio,
    "plan.": otfs_isac.Plan,
    "raw.": otfs_isac.RawFiles,
    "link.": Link,
}
KEYS = [prefix + one.name for prefix, table in TABLES.items() for one in fields(table)]


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"waveform.dealy_bins": 8}, "waveform.dealy_bins: unknown key; did you mean delay_bins?"),
        ({"snr_db": 3}, "snr_db: unknown key; it belongs in the [scene] table"),
        ({"waveform.qam": 8}, "waveform.qam = 8: must be 4 or 16 or 64"),
        ({"waveform.carrier_hz": "30 GHz"}, "waveform.carrier_hz = '30 GHz': must be a number"),
        ({"scene.snr_db": float("nan")}, "scene.snr_db = nan"),
        ({"waveform.pilot_cell": [0, 16]}, "waveform.pilot_cell = [0, 16]: must lie in the grid"),
        ({"waveform.burst_interval_s": 1e-6}, "waveform.burst_interval_s = 1e-06"),
        ({"waveform.frames_per_burst": 4000}, "the limit is 2097152"),
        ({"nodes.1.name": "../x"}, "nodes[1].name = '../x'"),
        ({"nodes.2.name": "RX1"}, "nodes[2].name = 'RX1': is the name of an earlier node"),
        ({"nodes.1.position_m": [1, True]}, "nodes[1].position_m[1] = true"),
        ({"area_m": [0, 0, 4e6, 4e6]}, "the limit is 65000"),
        ({"format_version": 2}, "format_version = 2"),
    ],
)
def test_a_bad_setting_is_named_with_its_file_and_value(overrides, message):
    with pytest.raises(otfs_isac.InputError, match=f"paper.toml: .*{re.escape(message)}"):
        paper(overrides)


scalars = st.booleans() | st.integers() | st.floats(allow_subnormal=False) | st.text(max_size=5)


@settings(max_examples=600)
@given(st.sampled_from(KEYS), scalars | st.lists(scalars, max_size=4))
def test_any_value_is_refused_clearly_or_survives_saving(tmp_path_factory, key, value):
    with contextlib.suppress(otfs_isac.InputError):
        scenario = paper({key: value})
        path = tmp_path_factory.getbasetemp() / "saved.toml"
        scenario.save(path)
        if scenario.scene.trajectories is None and scenario.scene.paths is None:
            assert otfs_isac.Scenario.load(path) == scenario


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_from_windows_is_the_same_scenario(tmp_path, encoding):
    text = PAPER.read_text().replace("\n", "\r\n").replace("= 256", "= 256.0")
    (tmp_path / "windows.toml").write_bytes(text.encode(encoding))
    assert otfs_isac.Scenario.load(tmp_path / "windows.toml") == paper()


def test_the_manual_lists_every_key():
    manual = (ROOT / "docs" / "scenario.md").read_text()
    names = [
        one.name
        for table in (*TABLES.values(), otfs_isac.Target, otfs_isac.Wall, otfs_isac.Impairments)
        for one in fields(table)
    ]
    assert [name for name in names if not re.search(rf"[`\[.]{name}[`\]]", manual)] == []


def test_a_name_with_separate_accents_is_the_same_name():
    assert paper({"nodes.1.name": "Ko\u0308ln"}).nodes[1].name == "K\u00f6ln"
