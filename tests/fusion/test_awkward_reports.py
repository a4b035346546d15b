"""Whatever valid reports come, the tracker gives finite states and raises no warning."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
import traffic
from gnuradio import otfs_isac
from support import nodes, paper

SITES = [
    [(0, 0, 8), (400, 0, 6), (0, 400, 6), (400, 400, 9)],
    [(0, 0), (200, 0.01), (400, 0)],  # nearly in a line
    [(100, 150), (400, 0), (0, 400)],  # the vehicle starts at the anchor
]


def spoiled(rng, report):
    """With paths twice, none, absurdly sure or unsure, or without an SNR."""
    count = len(report.delay_s)
    rows = rng.choice(count, rng.choice([0, count, 3 * count]))
    scale = 10.0 ** rng.choice([-10, 0, 0, 10], len(rows))[:, None, None]
    return replace(
        report,
        delay_s=report.delay_s[rows],
        doppler_hz=report.doppler_hz[rows] * rng.choice([0, 1, 1, 1e3], len(rows)),
        covariance=report.covariance[rows] * scale,
        snr_db=rng.choice([np.nan, -np.inf, np.inf, 0, 200], len(rows)),
        gains=report.gains[rows],
        blind_doppler_hz=rng.choice([0, 300.0]),
    )


@pytest.mark.parametrize("targets", ["points", "extended"])
@pytest.mark.parametrize(("site", "seed"), [(0, 0), (0, 4), (1, 1), (2, 2)])
def test_spoiled_reports_and_odd_intervals_leave_the_tracks_finite(site, seed, targets):
    changes = {"tracker.targets": targets, "receiver.reject_static": bool(site % 2)}
    scenario, rng = paper({"nodes": nodes(SITES[site]), **changes}), np.random.default_rng(seed)
    fusion, time_s = otfs_isac.Fusion(scenario), 1.79e9
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for index, states in enumerate(traffic.walk(rng, [[100, 150, 4, 1], [250, 90, 0, 3]], 60)):
            is_spoiled = index % 20 >= 10
            time_s += rng.choice([1e-6, 0.5, 0.5, 1e5]) if is_spoiled else 0.5
            reports = traffic.reports(rng, scenario, time_s, states, clutter=2)
            if is_spoiled:
                reports = [spoiled(rng, one) for one in reports if rng.random() < 0.8]
            update = fusion.update(time_s, reports)
            assert np.isfinite(update.states).all() and np.isfinite(update.range_biases_m).all()
            assert (np.linalg.eigvalsh(update.covariances) > 0).all()
            if site == 0 and index % 20 == 9:
                assert np.abs(update.states[traffic.nearest(update, states)] - states).max() < 5
