"""The script behind docs/results.md."""

import runpy

import pytest
from support import ROOT


def test_one_vehicles_error_falls_with_the_root_of_the_antennas():
    script = runpy.run_path(ROOT / "benchmarks" / "paper_curves.py")
    one, four = (
        script["measured"](script["Setting"]("equal", vehicles=1, antennas=count), scenes=5)
        for count in (1, 4)
    )
    assert one["rmse_m"] < 0.06 and one["filtered_rmse_mps"] < one["rmse_mps"] / 2
    assert four["rmse_m"] == pytest.approx(one["rmse_m"] / 2, rel=0.3)
