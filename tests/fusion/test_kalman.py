from datetime import datetime, timedelta

import numpy as np
import traffic
from gnuradio.otfs_isac.fusion import kalman
from gnuradio.otfs_isac.scene.motion import RandomWalk
from scipy.optimize import least_squares
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.models.transition import linear
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.types.detection import Detection
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.state import GaussianState
from stonesoup.updater.kalman import KalmanUpdater
from support import LIGHT_MPS, paper

STONE_SOUP_ORDER = [0, 2, 1, 3]


def reordered(covariance):
    return covariance[np.ix_(STONE_SOUP_ORDER, STONE_SOUP_ORDER)]


def random_covariance(rng, size):
    root = rng.standard_normal((size, size))
    return root @ root.T + np.eye(size)


def test_filter_on_fixes_agrees_with_stone_soup():
    rng, time = np.random.default_rng(1), datetime(2000, 1, 1)
    # With a mean velocity known to be zero, the walk is Stone Soup's Ornstein-Uhlenbeck model.
    ours = kalman.Gaussian(np.array([5.0, 8, 3, -2, 0, 0]), np.zeros((6, 6)))
    ours.covariance[:4, :4] = random_covariance(rng, 4)
    theirs = GaussianState(ours.mean[STONE_SOUP_ORDER], reordered(ours.covariance), time)
    axis = linear.OrnsteinUhlenbeck(noise_diff_coeff=0.5**2, damping_coeff=1.5)
    predictor = KalmanPredictor(linear.CombinedLinearGaussianTransitionModel([axis, axis]))
    for interval_s in (0.5, 0.1, 2.0, 0.5):
        time += timedelta(seconds=interval_s)
        fix = kalman.Gaussian(rng.normal(5, 3, 4), random_covariance(rng, 4))
        ours = kalman.update_on_fix(kalman.predict(ours, RandomWalk(1.5, 0.5), interval_s), fix)
        sensor = LinearGaussian(4, (0, 1, 2, 3), reordered(fix.covariance))
        detection = Detection(fix.mean[STONE_SOUP_ORDER], time, sensor)
        hypothesis = SingleHypothesis(predictor.predict(theirs, timestamp=time), detection)
        theirs = KalmanUpdater(sensor).update(hypothesis)
        np.testing.assert_allclose(ours.mean[STONE_SOUP_ORDER], np.ravel(theirs.state_vector))
        np.testing.assert_allclose(reordered(ours.covariance), theirs.covar, atol=1e-10)


def test_filter_on_paths_finds_the_most_probable_state():
    rng, scenario = np.random.default_rng(2), paper()
    units = np.array([LIGHT_MPS, -scenario.waveform.wavelength_m])

    def paths_of(state):
        return np.vstack([traffic.echo(scenario, state[:4], node) for node in range(3)]) * units

    true, deviations = np.array([120.0, 260, 14, -9, 14, -9]), np.array([0.1, 1.5])
    prior = kalman.Gaussian(true + rng.normal(0, 4, 6), 4 * random_covariance(rng, 6))
    measured = paths_of(true) + deviations * rng.standard_normal((3, 2))
    heard, whitening = np.array([True, False, True]), np.linalg.cholesky(prior.covariance)
    best = least_squares(
        lambda state: np.append(
            ((paths_of(state) - measured) / deviations)[heard],
            np.linalg.solve(whitening, state - prior.mean),
        ),
        prior.mean,
        diff_step=1e-5,
        jac="3-point",
    )
    paths = kalman.Measurements.of(measured, np.tile(np.diag(deviations**2), (3, 1, 1)), heard)
    nodes_m = np.array([node.position_m for node in scenario.nodes])
    fit = kalman.update_on_paths(prior, paths, nodes_m)
    np.testing.assert_allclose(fit.mean, best.x, atol=2e-3)
    np.testing.assert_allclose(fit.covariance, np.linalg.inv(best.jac.T @ best.jac), atol=2e-3)
