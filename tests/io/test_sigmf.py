import json

import numpy as np
import pytest
import sigmf
from gnuradio import blocks, otfs_isac
from support import burst_source, bursts_in, grid, noise, run_chain

WAVEFORM = grid(8, 4, 2)


def read(stem, antennas=1):
    sink = blocks.vector_sink_c(antennas)
    run_chain(otfs_isac.sigmf_source(WAVEFORM, stem, antennas=antennas), sink)
    return bursts_in(sink, antennas)


def write_by_hand(stem, samples, header=None, captures=((0, 500), (40, 9000))):
    samples.tofile(f"{stem}.sigmf-data")
    meta = {
        "global": {"core:datatype": "cf32_le", "core:sample_rate": 1.92e6, **(header or {})},
        "captures": [{"core:sample_start": at, "core:global_index": time} for at, time in captures],
    }
    stem.with_suffix(".sigmf-meta").write_text(json.dumps(meta))


def test_sink_writes_valid_sigmf_that_the_source_reads_back(tmp_path):
    rng = np.random.default_rng(1)
    bursts = {5: noise(rng, (40, 2)), 2**40: noise(rng, (20_000, 2))}
    run_chain(burst_source(bursts, 2), otfs_isac.sigmf_sink(WAVEFORM, tmp_path / "a", antennas=2))
    recording = sigmf.fromfile(tmp_path / "a.sigmf-meta")
    recording.validate()
    assert [one["core:global_index"] for one in recording.get_captures()] == [5, 2**40]
    np.testing.assert_allclose(recording.read_samples_in_capture(0), bursts[5], atol=1e-6)
    back = read(tmp_path / "a.sigmf-data", antennas=2)
    assert list(back) == list(bursts)
    np.testing.assert_allclose(back[2**40], bursts[2**40], atol=1e-6)
    with pytest.raises(otfs_isac.InputError, match="is there already"):
        otfs_isac.sigmf_sink(WAVEFORM, tmp_path / "a")


def test_source_scales_interleaved_integers(tmp_path):
    parts = np.arange(-160, 160, dtype="<i2") * 100
    write_by_hand(tmp_path / "a", parts, {"core:datatype": "ci16_le", "core:num_channels": 2})
    wanted = (parts.reshape(80, 2, 2) @ [1, 1j]) / 32768
    np.testing.assert_allclose(read(tmp_path / "a", antennas=2)[9000], wanted[40:], atol=1e-6)


def test_a_header_before_the_first_capture_is_skipped(tmp_path):
    parts = np.arange(-163, 160, dtype="<i2")
    parts.tofile(tmp_path / "capture.bin")
    captures = [
        {"core:sample_start": 0, "core:header_bytes": 6},
        {"core:sample_start": 80, "core:global_index": 9000},
    ]
    header = {"core:datatype": "ci16_le", "core:dataset": "C:\\data\\capture.bin"}
    (tmp_path / "a.sigmf-meta").write_text(json.dumps({"global": header, "captures": captures}))
    found = read(tmp_path / "a")
    assert list(found) == [0, 9000]
    np.testing.assert_array_equal(
        np.concatenate([*found.values()]).ravel() * 32768, parts[3:].reshape(-1, 2) @ [1, 1j]
    )


def test_a_damaged_burst_costs_only_itself(tmp_path, caplog):
    samples = np.ones(100, np.complex64)
    samples[3] = np.nan
    write_by_hand(tmp_path / "a", samples, captures=((0, 0), (40, 100), (80, 200)))
    assert list(read(tmp_path / "a")) == [100]
    assert "not finite" in caplog.text and "only 20 of its 34 samples" in caplog.text


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"header": {"core:sample_rate": 2e6}}, "core:sample_rate = 2000000.0"),
        ({"header": {"core:datatype": "rf32_le"}}, "core:datatype = 'rf32_le'"),
        ({"header": {"core:num_channels": 2}}, "core:num_channels = 2"),
        ({"header": {"core:dataset": 5}}, "core:dataset = 5"),
        ({"header": {"core:trailing_bytes": 640}}, "a.sigmf-data holds no samples"),
        ({"captures": ((0, 9), (40, 9))}, r"captures\[1\].core:global_index = 9"),
        ({"captures": ((40, 9), (0, 90))}, r"captures\[1\].core:sample_start = 0"),
    ],
)
def test_bad_metadata_is_refused_by_name(tmp_path, changes, named):
    write_by_hand(tmp_path / "a", np.ones(80, np.complex64), **changes)
    with pytest.raises(otfs_isac.InputError, match=f"a.sigmf-meta: {named}"):
        otfs_isac.sigmf_source(WAVEFORM, tmp_path / "a")
