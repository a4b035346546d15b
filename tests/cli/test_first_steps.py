"""What a new user meets: the doctor and the shipped files."""

import os
import subprocess
import sys

import pytest
from gnuradio import otfs_isac
from otfs_isac_launcher import doctor
from support import ROOT, command, refusal, summary


def test_the_doctor_passes_a_sound_installation():
    printed = command("doctor").stdout
    assert "FAIL" not in printed and "GRC finds the blocks" in printed


@pytest.mark.parametrize(
    ("module", "error", "said"),
    [
        # The traceback quotes the comment, as Python 3.13 quotes the doctor's own probe.
        ("gnuradio", "ImportError('No module named gnuradio')  # numpy", "is the wrong Python"),
        ("numpy", "ImportError('numpy.core.multiarray failed to import')", "pip install numpy=="),
        ("tomli_w", "ImportError('referenced unknown base type gr::block')", "another pybind11"),
        ("pyqtgraph", "ImportError()", "apt install python3-pyqt5 python3-pyqtgraph"),
        ("nothing", "", "GRC cannot see the blocks"),
    ],
)
def test_the_doctor_names_a_trouble_and_its_remedy(tmp_path, module, error, said):
    (tmp_path / f"{module}.py").write_text(f"raise {error}")
    printed = run_doctor(tmp_path)
    if module == "nothing" and "GRC finds the blocks in /usr" in printed:
        pytest.skip("the module is also installed on this system")
    assert said in printed and "Remedy:" in printed


def test_the_doctor_says_whether_a_b210_will_find_its_images(tmp_path, monkeypatch):
    monkeypatch.setenv("UHD_IMAGES_DIR", str(tmp_path))
    (tmp_path / "usrp_b200_fw.hex").touch()
    assert "uhd_images_downloader" in " ".join(finding.remedy for finding in doctor._usrps())
    (tmp_path / "usrp_b210_fpga.bin").touch()
    assert list(doctor._usrps())[-1].verdict == "ok"


def run_doctor(folder):
    changes = {
        "PYTHONPATH": f"{folder}:{os.environ['PYTHONPATH']}",
        "GRC_BLOCKS_PATH": "",
        "HOME": str(folder),
    }
    arguments = [sys.executable, "-m", "otfs_isac_launcher", "doctor"]
    return subprocess.run(
        arguments, env=os.environ | changes, capture_output=True, text=True
    ).stdout


def test_examples_are_listed_and_copied_but_never_over_a_file(tmp_path):
    listed = dict(line.split(maxsplit=1) for line in command("examples").stdout.splitlines())
    assert set(listed) == {
        path.name for folder in ("scenarios", "flowgraphs") for path in (ROOT / folder).glob("*.*")
    }
    command("examples", "b210.toml", tmp_path)
    assert (tmp_path / "b210.toml").read_bytes() == otfs_isac.example("b210.toml").read_bytes()
    assert "File exists" in refusal("examples", "b210.toml", tmp_path)
    assert "did you mean paper.toml?" in refusal("examples", "paper.tom", tmp_path)


POINTS = "--set=scene.scattering=point", "--set=tracker.targets=points"


@pytest.mark.parametrize(
    ("name", "flags", "rmse_m"),
    [("street", (), 0.1), ("b210", (), 1), ("x310", (), 1), ("x310", POINTS, 0.3)],
)
def test_shipped_scenarios_track_their_vehicles(tmp_path, name, flags, rmse_m):
    scenario = otfs_isac.example(f"{name}.toml")
    done = command("simulate", scenario, "--out", tmp_path, "--set=scene.bursts=6", *flags)
    errors = summary(tmp_path)["errors"]
    assert errors["missed"] == errors["false"] == 0 and errors["position_rmse_m"] < rmse_m
    assert done.stderr == ""
