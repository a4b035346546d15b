"""Recordings as people really save them, and runs that end badly."""

import json
import resource
import shutil
import signal
import tarfile
import zipfile

import numpy as np
import pytest
import sigmf
from gnuradio.otfs_isac.scenario.hardware import COMPLEX_TYPES
from support import PAPER, command, refusal, rows, started, wait_until
from test_sigmf import read, write_by_hand

STEMS = ("anchor", "rx1", "rx2", "tx")


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    folder = tmp_path_factory.mktemp("simulated")
    changes = "--set=scene.bursts=5", "--set=waveform.burst_interval_s=2e-4"
    command("simulate", PAPER, "--out", folder, "--record", *changes)
    return folder


@pytest.fixture
def recording(simulated, tmp_path):
    return shutil.copytree(simulated / "recording", tmp_path / "recording")


def rewrite_meta(folder, change, stems=STEMS, encoding="utf-8"):
    for path in (folder / f"{stem}.sigmf-meta" for stem in stems):
        meta = json.loads(path.read_text())
        path.write_text(change(meta) or json.dumps(meta), encoding=encoding)


def without_times(folder):
    def forget(meta):
        for capture in meta["captures"]:
            del capture["core:global_index"]

    rewrite_meta(folder, forget)


def from_windows(folder):
    def retype(meta):
        meta["global"] |= {"core:num_channels": 1.0, "core:datatype": "CF32_LE"}
        return (
            json.dumps(meta, indent=1)
            .replace("\n", "\r\n")
            .replace("core:sample_rate", "Core:Sample_Rate")
        )

    rewrite_meta(folder, retype, encoding="utf-16")
    for path in list(folder.iterdir()):
        path.rename(path.with_name(path.name.upper()))


def in_archives(folder):
    for name, mode, stems in (
        ("anchor.sigmf", "w", ["anchor"]),
        ("others.sigmf.gz", "w:gz", ["rx1", "tx"]),
    ):
        with tarfile.open(folder / name, mode) as archive:
            for path in (path for stem in stems for path in folder.glob(f"{stem}.sigmf-*")):
                archive.add(path, f"../{path.stem}/{path.name}")
    with zipfile.ZipFile(folder / "rx2.sigmf.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for path in folder.glob("rx2.sigmf-*"):
            archive.write(path, path.name)
    for path in list(folder.glob("*.sigmf-*")):
        path.unlink()


def continuous(folder):
    for stem in STEMS:
        bursts = np.fromfile(folder / f"{stem}.sigmf-data", np.complex64).reshape(5, -1)
        np.pad(bursts, [(0, 0), (0, 12288 - bursts.shape[1])]).tofile(folder / f"{stem}.sigmf-data")
    rewrite_meta(folder, lambda meta: meta.update(captures=[{"core:sample_start": 0}]))


def raw_bursts(folder):
    length = (folder / "rx1.sigmf-data").stat().st_size // 40
    return [*as_raw(folder), f"--set=raw.samples_per_burst={length}"]


def raw_continuous(folder):
    continuous(folder)
    return as_raw(folder)


def as_raw(folder):
    for stem in STEMS:
        (folder / f"{stem}.sigmf-meta").unlink()
        (folder / f"{stem}.sigmf-data").rename(folder / f"{stem}.cfile")
    return ["--set=raw.datatype=cf32_le"]


@pytest.mark.parametrize(
    "resave", [without_times, from_windows, in_archives, continuous, raw_bursts, raw_continuous]
)
def test_another_form_gives_the_same_tracks(simulated, recording, resave):
    command("replay", recording, "--out", recording.parent, *(resave(recording) or []))
    assert rows(recording.parent / "tracks.csv") == rows(simulated / "tracks.csv") != []


@pytest.mark.parametrize("datatype", COMPLEX_TYPES)
def test_every_complex_type_is_read(tmp_path, datatype):
    kind, bits = datatype[1], int(datatype[2:].partition("_")[0])
    parts = np.random.default_rng(1).uniform(-0.9, 0.9, 160)
    stored = parts if kind == "f" else np.rint((parts + (kind == "u")) * 2 ** (bits - 1))
    order = ">" if datatype.endswith("be") else "<"
    write_by_hand(
        tmp_path / "a", stored.astype(f"{order}{kind}{bits // 8}"), {"core:datatype": datatype}
    )
    np.testing.assert_allclose(
        read(tmp_path / "a")[9000][:, 0], parts.view(complex)[40:], atol=0.006
    )


def test_a_disagreeing_carrier_and_a_raw_file_of_no_stated_type_are_refused(recording):
    rewrite_meta(
        recording, lambda meta: meta["captures"][2].update({"core:frequency": 5.8e9}), ["rx2"]
    )
    assert "rx2.sigmf-meta: core:frequency = 5800000000.0" in refusal(
        "replay", recording, "--out", recording.parent
    )
    as_raw(recording)
    assert "anchor.cfile: has no metadata" in refusal(
        "replay", recording, "--out", recording.parent
    )


def assert_opens(folder):
    for name in ("tracks.csv", "paths.csv", "truth.csv"):
        assert all(None not in row.values() and None not in row for row in rows(folder / name))
    for stem in STEMS:
        sigmf.fromfile(folder / "recording" / f"{stem}.sigmf-meta").validate()
    command("replay", folder / "recording", "--out", folder / "again")
    assert rows(folder / "again" / "paths.csv")


ENDLESS = "simulate", PAPER, "--record", "--set=scene.bursts=1000000"


def test_what_was_written_opens_after_a_kill(tmp_path):
    with started(*ENDLESS, "--out", tmp_path) as process:
        wait_until(lambda: len(rows(tmp_path / "tracks.csv")) > 20, process)
    assert process.returncode == -signal.SIGKILL
    assert_opens(tmp_path)


def test_what_was_written_opens_after_the_disk_has_filled(tmp_path):
    with started(*ENDLESS, "--out", tmp_path) as process:
        wait_until(lambda: rows(tmp_path / "tracks.csv"), process)
        resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (4_000_001,) * 2)
        assert process.wait(60) == 1
        assert "error: [Errno 27] File too large" in process.stderr.read()
    assert_opens(tmp_path)
