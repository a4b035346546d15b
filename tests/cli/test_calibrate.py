"""`calibrate` with antennas on poles."""

import math

import pytest
from gnuradio import otfs_isac
from streets import street
from support import LIGHT_MPS, command, nodes

POLES_M = [(0, 0, 20), (30, 0, 2), (0, 30, 6)]


def test_offsets_are_measured_along_slant_paths(tmp_path):
    late_s = 0.8e-6
    scene = {"bursts": 3, "random_targets": 0, "direct_path_db": 30}
    changes = {
        "nodes": nodes(POLES_M),
        "waveform.frames_per_burst": 2,
        "scene": scene | {"impairments": [{"time_offset_s": late_s}]},
    }
    street(changes).save(tmp_path / "poles.toml")
    command("simulate", tmp_path / "poles.toml", "--out", tmp_path, "--record")

    def offset_s(*flags):
        site = tmp_path / "site.toml"
        command("calibrate", tmp_path / "recording", "--out", site, "--overwrite", *flags)
        return otfs_isac.Scenario.load(site).nodes[1].time_offset_s

    assert offset_s() == pytest.approx(late_s, abs=2e-10)  # the heights alone add 17 ns
    anchor_m, node_m, via_m = *POLES_M[:2], (10, 10, 30)
    detour_m = math.dist(anchor_m, via_m) + math.dist(via_m, node_m) - math.dist(anchor_m, node_m)
    by_reflector_s = offset_s("--reflector", 10, 10, "--reflector-height", 30)
    assert by_reflector_s == pytest.approx(late_s - detour_m / LIGHT_MPS, abs=2e-10)
