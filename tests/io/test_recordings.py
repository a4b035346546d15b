"""Recordings as people really save them, and runs that end badly."""

import hashlib
import json
import re
import resource
import shutil
import signal
import tarfile
import zipfile

import numpy as np
import pytest
import sigmf
from gnuradio.otfs_isac import InputError
from gnuradio.otfs_isac.cli.options import assignment
from gnuradio.otfs_isac.io.recording import Recording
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


def in_other_files(folder):
    """As a recorder leaves them that knows nothing of SigMF, with a header before each packet."""
    for stem in STEMS:
        data = (folder / f"{stem}.sigmf-data").read_bytes()
        (folder / f"{stem}.sigmf-data").unlink()
        packets = (b"head:" + data[at : at + 8000] for at in range(0, len(data), 8000))
        (folder / f"Take {stem}.VRT").write_bytes(b"".join(packets) + b"end")

        def describe(meta, stem=stem, samples=len(data) // 8):
            del meta["global"]["core:sample_rate"]
            meta["global"] |= {"core:dataset": f"take {stem}.vrt", "core:trailing_bytes": 3}
            captures = {at: {"core:header_bytes": 5} for at in range(0, samples, 1000)}
            for one in meta["captures"]:
                captures.setdefault(one["core:sample_start"], {}).update(one)
            meta["captures"] = [
                {**captures[at], "core:sample_start": at} for at in sorted(captures)
            ]

        rewrite_meta(folder, describe, [stem])


def partly_indexed(folder):
    for stem, index in zip(STEMS, (0, 2, 4, 0), strict=True):
        rewrite_meta(folder, lambda meta, at=index: forget_index(meta["captures"][at]), [stem])


def forget_index(capture):
    del capture["core:global_index"]


def continuous_in_pieces(folder):
    continuous(folder)
    captures = [{"core:sample_start": at} for at in range(0, 60_000, 6000)]
    for one in captures[2::3]:
        one["core:global_index"] = one["core:sample_start"]
    rewrite_meta(folder, lambda meta: meta.update(captures=captures))


def behind_a_converter(folder):
    def retune(meta):
        for capture in meta["captures"]:
            capture["core:frequency"] = 2e9 + 0.3

    rewrite_meta(folder, retune)
    return ["--set=radio.frequency_hz=2e9"]


def dated_when_written(folder):
    without_times(folder)
    for index, stem in enumerate(STEMS):
        date = {"core:datetime": f"2025-03-01T12:00:0{index}.5Z"}
        rewrite_meta(folder, lambda meta, date=date: meta["captures"][0].update(date), [stem])


def without_provenance(folder):
    def forget(meta):
        meta["global"] = {key: one for key, one in meta["global"].items() if "otfs" not in key}

    rewrite_meta(folder, forget)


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
    "resave",
    [
        without_times,
        from_windows,
        in_archives,
        continuous,
        raw_bursts,
        raw_continuous,
        in_other_files,
        partly_indexed,
        continuous_in_pieces,
        behind_a_converter,
        dated_when_written,
        without_provenance,
    ],
)
def test_another_form_gives_the_same_bursts(simulated, recording, resave):
    flags = resave(recording) or []
    overrides = dict(assignment(flag.removeprefix("--set=")) for flag in flags)
    found, wanted = bursts_of(recording, overrides), bursts_of(simulated / "recording")
    assert found.keys() == wanted.keys() and len(found) == 20
    assert all(np.array_equal(found[key], wanted[key]) for key in wanted)
    if resave in (in_archives, raw_continuous):
        command("replay", recording, "--out", recording.parent, *flags)
        assert rows(recording.parent / "tracks.csv") == rows(simulated / "tracks.csv") != []


def bursts_of(folder, overrides=None):
    """By file and time, without what follows the last echo."""
    opened = Recording(folder, overrides or {})
    length = opened.scenario.waveform.burst_samples
    return {
        (name, start): samples[: length + 200]
        for name, reader in {**opened.nodes, "tx": opened.sent}.items()
        for start, samples in reader.bursts()
    }


NOON = 1_740_830_400 * 61_440_000  # 2025-03-01T12:00:00Z in samples


@pytest.mark.parametrize("indexed", [(), ("tx",)], ids=["no index", "an index in tx"])
def test_dates_match_bursts_despite_jitter_and_gaps(simulated, recording, indexed):
    for stem, late_us in zip(STEMS, (7, -30, 41, 0), strict=True):

        def date(meta, stem=stem, late_us=late_us):
            for number, capture in enumerate(meta["captures"]):
                microseconds = 100_130 + 200 * number + late_us + (stem != "tx") * number
                capture["core:datetime"] = f"2025-03-01T12:00:00.{microseconds}Z"
                if stem not in indexed:
                    forget_index(capture)
            if stem == "rx1":
                del meta["captures"][2], meta["captures"][0]

        rewrite_meta(recording, date, [stem])
    first = 0 if indexed else NOON + round(0.10013 * 61.44e6)
    found, wanted = bursts_of(recording), bursts_of(simulated / "recording")
    del wanted["rx1", 0], wanted["rx1", 2 * 12288]
    assert found.keys() == {(name, first + start) for name, start in wanted}
    assert all(np.array_equal(found[name, first + at], wanted[name, at]) for name, at in wanted)
    assert Recording(recording, {}).warnings == ["rx1: lacks 2 of the 5 bursts that were sent"]


def test_a_fine_date_places_a_stream_and_a_coarse_one_is_warned_of(simulated, recording):
    continuous(recording)
    samples = np.fromfile(recording / "rx1.sigmf-data", np.complex64)
    samples[1000:].tofile(recording / "rx1.sigmf-data")
    dates = {"tx": "00Z", "anchor": "00.000Z", "rx1": "00.000016276Z", "rx2": "00.00003Z"}
    for stem, seconds in dates.items():
        date = {"core:datetime": f"2025-03-01T12:00:{seconds}"}
        rewrite_meta(recording, lambda meta, date=date: meta["captures"][0].update(date), [stem])
    found, wanted = bursts_of(recording), bursts_of(simulated / "recording")
    del wanted["rx1", 0]
    assert all(np.array_equal(found[name, NOON + at], wanted[name, at]) for name, at in wanted)
    lacking, coarse = Recording(recording, {}).warnings
    assert "rx1: lacks 1" in lacking and "rx2: its core:datetime is coarser" in coarse


def test_checksums_are_compared_only_on_request(recording):
    for stem in STEMS[1:]:
        digest = hashlib.sha512((recording / f"{stem}.sigmf-data").read_bytes()).hexdigest()
        stated = {"core:sha512": digest.upper()}
        rewrite_meta(recording, lambda meta, stated=stated: meta["global"].update(stated), [stem])
    damaged = shutil.copytree(recording, recording.parent / "damaged")
    in_archives(recording)
    (warned,) = command("replay", recording, "--verify", "--out", damaged).stderr.splitlines()
    assert "anchor.sigmf-data: cannot be verified" in warned
    with (damaged / "rx2.sigmf-data").open("r+b") as file:
        file.write(b"rot")
    Recording(damaged, {})
    with pytest.raises(InputError, match=r"core:sha512 is not that of rx2\.sigmf-data"):
        Recording(damaged, {}, verify=True)


def test_an_archive_with_two_runs_is_refused(recording):
    with tarfile.open(recording / "both.sigmf", "w") as archive:
        for path in list(recording.glob("rx1.sigmf-*")):
            for run in ("monday", "tuesday"):
                archive.add(path, f"{run}/{path.name}")
            path.unlink()
    with pytest.raises(InputError, match=r"has a rx1\.sigmf-meta in each of monday, tuesday"):
        Recording(recording, {})


def test_a_raw_files_name_that_says_another_type_is_warned_of(recording, caplog):
    as_raw(recording)
    Recording(recording, {"raw.datatype": "ci16_le"})
    assert "rx1.cfile: is read as raw.datatype = 'ci16_le', but its name says cf32" in caplog.text


def rename(folder, *pairs):
    for old, new in pairs:
        for path in folder.glob(f"{old}.sigmf-*"):
            path.rename(path.with_stem(new))


@pytest.mark.parametrize(("one", "other"), [("rx1", "rx2"), ("anchor", "rx1"), ("anchor", "tx")])
def test_swapped_files_are_refused(recording, one, other):
    rename(recording, (one, "spare"), (other, one), ("spare", other))
    with pytest.raises(InputError, match=f"was recorded by ({one}|{other}), .* swapped"):
        Recording(recording, {})


def test_renamed_nodes_are_known_by_their_places(recording):
    names = {"nodes.1.name": "east", "nodes.2.name": "north"}
    rename(recording, ("rx1", "east"), ("rx2", "north"))
    assert Recording(recording, names).warnings == []
    with pytest.raises(InputError, match=r"north\.sigmf-meta: was recorded by east, not by north"):
        Recording(recording, {"nodes.1.name": "north", "nodes.2.name": "east"})


@pytest.mark.parametrize(
    ("overrides", "warned"),
    [
        ({"nodes.1.position_m": [400, 3]}, "rx1: .* recorded at .400.0, 0.0., 3 m away"),
        ({"nodes.0.position_m": [0, 1]}, "anchor: .* anchor.sigmf-meta was recorded at"),
        ({"waveform.qam": 16}, "waveform.qam = 16 is used, but the recording was made with 4"),
        ({"nodes.1.position_m": [400, 0.004, 6], "mode": "passive"}, ""),
    ],
)
def test_a_scenario_that_disagrees_with_the_files_is_warned_of_once(recording, overrides, warned):
    warnings = Recording(recording, overrides).warnings
    assert len(warnings) == bool(warned) and re.match(warned, "".join(warnings))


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
