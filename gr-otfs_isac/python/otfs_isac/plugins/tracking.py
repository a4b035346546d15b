"""Puts a user's motion model or tracker into the fusion, and checks its results."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..fusion import Fusion, Report, TrackUpdate
from ..fusion.feedback import Tracking
from ..fusion.kalman import Gaussian
from ..fusion.tracker import Parts
from ..scenario import Scenario
from ..scene.geometry import Floats
from .loading import Given, Plugin, described, loaded, require_use, without_truth

_STATE_SIZE = 6  # of the built-in tracker
_ROUNDING = 1e-9  # of a matrix's largest entry


def _covariances(
    plugin: Plugin, doing: str, name: str, value: Any, count: int, size: int
) -> Floats:
    matrices = plugin.numbers(doing, name, value, (count, size, size), (size, size))
    symmetric = (matrices + matrices.swapaxes(1, 2)) / 2
    scales = np.abs(matrices).max(axis=(1, 2))
    is_skew = np.abs(matrices - symmetric).max(axis=(1, 2)) > np.sqrt(_ROUNDING) * scales
    is_negative = np.linalg.eigvalsh(symmetric)[:, 0] < -_ROUNDING * scales
    if np.any(is_skew | is_negative | (matrices.diagonal(0, 1, 2) < 0).any(axis=1)):
        raise plugin.error(f"{doing} gave {name}, not symmetric and positive semidefinite")
    return symmetric


class _Motion:
    """A model of 4 to 6 numbers as one of 6. The others stay as they are, and touch nothing."""

    def __init__(self, plugin: Plugin, scenario: Scenario) -> None:
        self._plugin, self._instance = plugin, plugin(without_truth(scenario))
        stated = getattr(self._instance, "extra_variances", ())
        self._extra = plugin.numbers("making it", "extra_variances", stated, (np.size(stated),), ())
        self._size = 4 + len(self._extra)
        if self._size > _STATE_SIZE or (self._extra <= 0).any():
            raise plugin.error(f"extra_variances = {stated}: must be at most 2 positive numbers")

    def starting_covariance(self, position_m: float, speed_mps: float) -> Floats:
        kinematic = np.repeat([position_m, speed_mps], 2) ** 2
        return np.diag([*kinematic, *self._extra, 1, 1][:_STATE_SIZE])

    def predict(self, states: Floats, interval_s: float) -> tuple[Floats, Floats, Floats]:
        plugin, size, doing = self._plugin, self._size, "predict()"
        later = states.reshape(-1, _STATE_SIZE).copy()
        count = len(later)
        jacobians = np.tile(np.eye(_STATE_SIZE), (count, 1, 1))
        noises = np.zeros_like(jacobians)
        if count:
            with plugin.blamed(doing):
                result = self._instance.predict(later[:, :size].copy(), interval_s)
            mean, jacobian, noise = plugin.parts(doing, result, "states", "jacobian", "noise")
            later[:, :size] = plugin.numbers(doing, "states", mean, (count, size))
            jacobians[:, :size, :size] = plugin.numbers(
                doing, "jacobian", jacobian, (count, size, size), (size, size)
            )
            noises[:, :size, :size] = _covariances(plugin, doing, "noise", noise, count, size)
            # The update inverts the predicted covariance.
            reach = np.concatenate([jacobians, noises], axis=2)
            if (np.linalg.matrix_rank(reach) < _STATE_SIZE).any():
                raise plugin.error(f"{doing} gave a singular jacobian, and no noise to fill it")
        shape = *states.shape, _STATE_SIZE
        return later.reshape(states.shape), jacobians.reshape(shape), noises.reshape(shape)


class _Tracker:
    """A user's tracker. Its tracks are numbered from 1, and it tells the nodes nothing."""

    def __init__(self, plugin: Plugin, scenario: Scenario) -> None:
        self._plugin, self._instance = plugin, plugin(without_truth(scenario))
        self._nodes = len(scenario.nodes)
        self._numbers: dict[float, int] = {}

    def update(self, time_s: float, reports: Sequence[Report]) -> TrackUpdate:
        plugin, doing = self._plugin, f"update() at {time_s:g} s"
        with plugin.blamed(doing):
            found = self._instance.update(time_s, list(reports))
        if not isinstance(found, TrackUpdate):
            raise plugin.error(f"{doing} gave {described(found)}, not a TrackUpdate")
        count = np.size(np.asarray(found.tracks, object))
        names = plugin.numbers(doing, "tracks", found.tracks, (count,)).tolist()
        if len(set(names)) < count:
            raise plugin.error(f"{doing} gave two tracks the same number")
        for name in sorted(names):
            self._numbers.setdefault(name, len(self._numbers) + 1)
        extents = found.extents
        return TrackUpdate(
            time_s,
            [self._numbers[name] for name in names],
            plugin.numbers(doing, "states", found.states, (count, 4)),
            _covariances(plugin, doing, "covariances", found.covariances, count, 4),
            None if extents is None else plugin.numbers(doing, "extents", extents, (count, 3)),
        )

    def expected_echoes(self, time_s: float, reports: Sequence[Report] | None = None) -> Gaussian:
        return Gaussian(np.empty((0, self._nodes, 2)), np.empty((0, self._nodes, 2, 2)))


def tracking(scenario: Scenario, motion_model: Given, tracker: Given) -> Tracking:
    """The user's tracker, or the built-in one with the user's motion model or its own."""
    plugins = loaded(motion_model=motion_model, tracker=tracker)
    require_use(plugins, scenario)
    if "tracker" in plugins:
        return _Tracker(plugins["tracker"], scenario)
    if "motion_model" in plugins:
        return Fusion(scenario, Parts.of(scenario, _Motion(plugins["motion_model"], scenario)))
    return Fusion(scenario)
