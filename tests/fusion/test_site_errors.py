from dataclasses import replace

import numpy as np
import pytest
import traffic
from gnuradio import otfs_isac
from gnuradio.otfs_isac import _native
from gnuradio.otfs_isac.fusion.association import Background
from gnuradio.otfs_isac.fusion.echo_strength import EchoStrength
from gnuradio.otfs_isac.fusion.scan import Scan
from gnuradio.otfs_isac.fusion.site_errors import SiteErrors
from gnuradio.otfs_isac.fusion.tracker import Parts
from gnuradio.otfs_isac.scene.geometry import path_units
from scipy.linalg import block_diag
from support import LIGHT_MPS, nodes, paper

POLES = [(30, -20, 8), (400, 40, 6), (-10, 380, 10), (420, 390, 30)]


@pytest.mark.parametrize("sync", ["shared_clock", "direct_path"])
def test_errors_move_the_echoes_as_moved_nodes_do(sync):
    scenario = paper({"nodes": nodes(POLES), "receiver.sync": sync})
    errors = np.random.default_rng(1).normal(0, 0.01, 13)
    places_m = np.array(POLES) + np.pad(errors[4:12].reshape(4, 2), [(0, 0), (0, 1)])
    moved = scenario.changed({"nodes": nodes(places_m.tolist())})
    states, units = np.array([[60.0, 20, 14, -9]]), [LIGHT_MPS, -scenario.waveform.wavelength_m]
    before, after = (
        np.vstack([traffic.echo(one, states, node) for node in range(4)]) * units
        for one in (scenario, moved)
    )
    after[:, 0] += errors[:4]
    if sync == "direct_path":
        after[:, 0] += [
            LIGHT_MPS * (scenario.direct_delay_s(n) - moved.direct_delay_s(n)) for n in range(4)
        ]
    site = SiteErrors.before_any_data(scenario)
    np.testing.assert_allclose(site.observe(states)[2][0] @ errors, after - before, atol=2e-5)
    np.testing.assert_allclose(replace(site, mean=errors).observe(states)[0][0], after, atol=2e-5)


def test_the_two_stage_filter_agrees_with_one_filter_on_track_and_site():
    rng, scenario = np.random.default_rng(2), paper({"nodes": nodes(POLES)})
    parts, site = Parts.of(scenario), SiteErrors.before_any_data(scenario)
    site = replace(site, prior_variances=np.ones((1, 13)), prior_log_weights=np.zeros(1))
    root, of_site = rng.normal(0, 0.3, (6, 6)), rng.normal(0, 0.3, (6, 13))
    prior = replace(
        parts.initiator.unmeasured(np.zeros(1), np.zeros(1, int), site),
        mean=np.array([[120.0, 260, 14, -9, 14, -9]]),
        covariance=(root @ root.T + np.eye(6))[None],
        site_jacobian=of_site[None],
    )
    expected, jacobian, of_errors = site.observe(prior.mean)
    values = (expected[0] + rng.normal(0, 1, (4, 2))) / path_units(scenario.waveform)
    reports = [traffic.report(one.name, 0.0, values[[n]]) for n, one in enumerate(scenario.nodes)]
    background = Background(np.full(4, 1e-6), EchoStrength(np.full(4, np.nan)))
    surroundings = background, site.native(), parts.bodies, scenario.tracker
    fit = _native.association(prior, Scan.of(reports, scenario), *surroundings, None, True, 1)
    learned = site.updated(*fit.site_evidence(np.ones(1)), 0.0)
    track = replace(prior, **fit.posteriors())
    # Both filters take what the association made of the paths.
    noises = np.linalg.inv(track.weights[0])
    innovations = (noises @ track.weighted_values[0, ..., None])[..., 0] - expected[0]
    assert noises[:, 0, 0].max() < 10

    coupling = np.block([[np.eye(6), of_site], [np.zeros((13, 6)), np.eye(13)]])
    joint = coupling @ block_diag(prior.covariance[0], np.eye(13)) @ coupling.T
    seen = np.hstack([jacobian.reshape(8, 4), np.zeros((8, 2)), of_errors.reshape(8, 13)])
    gain = joint @ seen.T @ np.linalg.inv(seen @ joint @ seen.T + block_diag(*noises))
    step, joint = gain @ innovations.ravel(), joint - gain @ seen @ joint
    np.testing.assert_allclose(learned.mean - site.mean, step[6:], atol=1e-8)
    np.testing.assert_allclose(learned.covariance, joint[6:, 6:], atol=1e-8)
    of_site = track.site_jacobian[0]
    np.testing.assert_allclose(
        (track.mean - prior.mean)[0] + of_site @ step[6:], step[:6], atol=1e-8
    )
    whole = track.covariance[0] + of_site @ learned.covariance @ of_site.T
    np.testing.assert_allclose(whole, joint[:6, :6], atol=1e-8)


def tracked_on(real, surveyed, late_m=0.0, seed=3):
    """Four vehicles, heard on the real site and tracked on the surveyed one. Node 1 may be late."""
    rng, fusion = np.random.default_rng(seed), otfs_isac.Fusion(surveyed)
    history, updates = traffic.walk(rng, traffic.random_starts(rng, 4, 15), 30), []
    for index, states in enumerate(history):
        reports = traffic.reports(rng, real, index / 2, states)
        reports[1] = replace(reports[1], delay_s=reports[1].delay_s + late_m / LIGHT_MPS)
        updates.append(fusion.update(index / 2, reports))
    assert all(len(update.tracks) == 4 for update in updates[10:])
    errors_m = traffic.errors(updates, history, settle=20)[..., :2]
    deviations_m = np.sqrt(np.mean([one.covariances[:, (0, 1), (0, 1)] for one in updates[20:]]))
    return np.sqrt(np.mean(errors_m**2)), deviations_m, updates[-1].range_biases_m


def test_a_sound_site_on_poles_has_no_bias_and_loses_no_accuracy():
    site = paper({"nodes": nodes(POLES)})
    error_m, _, biases_m = tracked_on(site, site)
    assert error_m < 0.04 and np.abs(biases_m).max() < 0.02


@pytest.mark.parametrize("count", [3, 4])
@pytest.mark.parametrize("late_m", [-1.0, 1.0, 3.0])
def test_a_range_bias_is_found_and_costs_no_vehicle(count, late_m):
    site = paper({"nodes": nodes(POLES[:count])})
    error_m, stated_m, biases_m = tracked_on(site, site, late_m)
    assert error_m < min(0.3, 3 * stated_m)
    np.testing.assert_allclose(biases_m[:, 0], late_m * (np.arange(count) == 1), atol=0.3)


@pytest.mark.parametrize("stated_m", [0.0, 2.0])
@pytest.mark.parametrize(("count", "node"), [(3, 0), (3, 2), (4, 0), (4, 3)])
def test_a_node_surveyed_2_m_off_costs_no_vehicle(count, node, stated_m):
    real = paper({"nodes": nodes(POLES[:count])})
    wrong_m = (np.array(POLES[node]) + np.array([1.6, -1.2, 0])).tolist()
    surveyed = real.changed(
        {f"nodes.{node}.position_m": wrong_m, f"nodes.{node}.position_std_m": stated_m}
    )
    error_m, stated_m, _ = tracked_on(real, surveyed)
    assert error_m < min(1.0, 3 * stated_m)
