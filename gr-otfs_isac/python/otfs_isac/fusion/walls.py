"""Finds the facades that reflect the vehicles' echoes.

A wall that is known turns its reflections from ghosts into measurements, as `lib/tracking/routes`
explains. It is looked for along each edge of the area and each line of `walls_m`, by whether the
paths hold the copies that it would make of the tracks' echoes.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..scenario import Scenario
from ..scene.geometry import Floats
from .association import Association
from .kalman import outer, times
from .planes import Planes
from .scan import Indices
from .tracks import Tracks

# How far a wall may be behind its line. Maps are a metre off, and areas often end at the kerb.
_SHIFTS_M = np.arange(-1.5, 6.01, 0.25)
_SHIFT_PRIOR = np.exp(-np.abs(_SHIFTS_M - 0.25) / 0.8)
_ROUGHNESS_M = 0.2  # doors, windows and balconies
_ENDLESS_M = 1e9  # a street goes on beyond the area
_MEMORY = 0.95  # of the evidence, each update
_INDEPENDENT_SHARE = 0.15  # of one update's evidence: the rest repeats the last one's
_FOUND_LOG_ODDS = 2.0
_SAME_WALL_M = 4.0
_BUILDING_M, _HALF_CAR_M = 10.0, 0.8  # no vehicle's middle is so far behind or so close before it
_WITNESS_LOG_ODDS = 8.0  # of a track, for its echoes to be looked for
# Limits on the work. A line below these log odds rests until that is forgotten.
_MAX_FOUND, _MAX_WITNESSES, _RESTING_LOG_ODDS = 4, 6, -8.0
# Beside a facade nearly all vehicles drive along it. The others' speed toward it may be anything.
_BESIDE_M, _ALONG_ODDS, _CROSSING_MPS = 25.0, 20.0, 5.0
_DRIFT_MPS = 1.2  # as in a change of lane
# Blends with reflections pull a track across the street for many updates. This lets it recover.
_WANDER_M2_PER_S = 1.5
_ROLLING_MPS = 4.0  # below this it wanders less, or one that stands unheard would lose its lane


@dataclass(frozen=True)
class Walls:
    lines: Planes  # where walls may be
    corners_m: Floats  # [line, end, (x, y)]
    street_m: float  # the length of the area
    evidence: Floats  # [line, shift]: log-likelihood ratio of a wall there, against none

    @classmethod
    def before_any_data(cls, scenario: Scenario) -> "Walls":
        west, south, east, north = scenario.area_m
        around_m = np.array([[west, south], [east, south], [east, north], [west, north]])
        edges_m = np.stack([around_m, np.roll(around_m, -1, axis=0)], axis=1)
        stated_m = np.reshape(scenario.tracker.walls_m, (-1, 2, 2))
        corners_m = np.concatenate([edges_m, stated_m])
        tangents = corners_m[:, 1] - corners_m[:, 0]
        tangents /= np.linalg.norm(tangents, axis=1, keepdims=True)
        normals = tangents[:, ::-1] * [1, -1]
        # An edge faces the area, and a stated wall faces the anchor, which lights it.
        behind_m = ((corners_m[:, 0] - scenario.nodes[0].position_m[:2]) * normals).sum(axis=1)
        signs = np.where((behind_m < 0) & (np.arange(len(normals)) >= len(edges_m)), -1, 1)[:, None]
        normals, spans_m = signs * normals, np.sort(times(corners_m, signs * tangents), axis=1)
        spans_m[: len(edges_m)] = -_ENDLESS_M, _ENDLESS_M
        offsets_m = (corners_m[:, 0] * normals).sum(axis=1)
        lines = Planes(normals, offsets_m, np.zeros(len(normals)), spans_m)
        street_m = max(east - west, north - south)
        return cls(lines, corners_m, street_m, np.zeros((len(lines), len(_SHIFTS_M))))

    @cached_property
    def _belief(self) -> tuple[Floats, Floats]:
        """Each line's log odds of having a wall, and the probability [line, shift] of its place."""
        peaks = self.evidence.max(axis=1)
        odds = np.exp(self.evidence - peaks[:, None]) * (_SHIFT_PRIOR / _SHIFT_PRIOR.sum())
        return peaks + np.log(odds.sum(axis=1)), odds / odds.sum(axis=1, keepdims=True)

    @cached_property
    def _found_rows(self) -> Indices:
        """The likeliest lines. Of two that stand for one wall, only the likelier counts."""
        log_odds, chances = self._belief
        lines, rows = self.lines, list[int]()
        offsets_m = lines.offsets_m + chances @ _SHIFTS_M
        for row in np.argsort(-log_odds)[: np.sum(log_odds > _FOUND_LOG_ODDS)]:
            is_same = lines.normals[rows] @ lines.normals[row] > 0.99
            middle_m = self.corners_m[row].mean(axis=0)
            clearances_m = offsets_m - lines.normals @ middle_m
            is_same &= np.abs(clearances_m[rows] - clearances_m[row]) < _SAME_WALL_M
            first_m, last_m = lines.spans_m[rows].T
            is_same &= (first_m < lines.spans_m[row, 1]) & (last_m > lines.spans_m[row, 0])
            if not is_same.any():
                rows.append(row)
        return np.sort(np.array(rows[:_MAX_FOUND], np.intp))

    @cached_property
    def found(self) -> Planes:
        chances = self._belief[1][self._found_rows]
        shifts_m = chances @ _SHIFTS_M
        variances_m2 = np.maximum(chances @ _SHIFTS_M**2 - shifts_m**2, 0) + _ROUGHNESS_M**2
        return self.lines.shifted(self._found_rows, shifts_m, np.sqrt(variances_m2))

    @cached_property
    def found_m(self) -> Floats:
        """The ends [wall, (x1, y1, x2, y2)] of the walls that are found."""
        rows, found = self._found_rows, self.found
        steps_m = (found.offsets_m - self.lines.offsets_m[rows])[:, None] * found.normals
        return (self.corners_m[rows] + steps_m[:, None]).reshape(-1, 4)

    @cached_property
    def coverage(self) -> float:
        """From 0 to 1, the share of a street's two sides that the found walls would line."""
        lengths_m = np.hypot(*(self.found_m[:, 2:] - self.found_m[:, :2]).T)
        return min(float(lengths_m.sum()) / (2 * self.street_m), 1.0)

    def learned(self, association: Association, clutter_density: Floats) -> "Walls":
        """With one more update's evidence. The density is as if no wall were known."""
        log_odds = association.tracks.log_odds
        witnesses = np.argsort(-log_odds)[:_MAX_WITNESSES]
        witnesses = witnesses[log_odds[witnesses] > _WITNESS_LOG_ODDS]
        if not len(witnesses):
            return self
        evidence = _MEMORY * self.evidence
        tried = np.flatnonzero(self._belief[0] > _RESTING_LOG_ODDS)
        if len(tried):
            rows = tried.repeat(len(_SHIFTS_M))
            shifts_m = np.tile(_SHIFTS_M, len(tried))
            walls = self.lines.shifted(rows, shifts_m, np.full(len(rows), _ROUGHNESS_M))
            ratios = association.fit.weigh_walls(walls, witnesses.tolist(), clutter_density)
            if np.isfinite(ratios).all():  # paths with absurd covariances must not spoil the sums
                evidence[tried] += _INDEPENDENT_SHARE * ratios.reshape(len(tried), -1)
        return replace(self, evidence=evidence)

    def in_the_open(self, tracks: Tracks) -> Tracks:
        """Without the tracks in a wall or just behind it, which are mirror images."""
        if not len(self.found):
            return tracks
        clearances_m = self.found.clearances_m(tracks.mean[:, :2])
        return tracks.where(~((clearances_m > -_BUILDING_M) & (clearances_m < _HALF_CAR_M)).any(1))

    def channelled(self, tracks: Tracks, interval_s: float) -> Tracks:
        """With what the nearest wall says of each velocity: that it most likely runs along it.

        Nodes along a street see little of the motion across it, so without this a track drifts.
        """
        walls = self.found
        if not (len(walls) and len(tracks)):
            return tracks
        distances_m = np.abs(walls.clearances_m(tracks.mean[:, :2]))
        normals = walls.normals[distances_m.argmin(axis=1)]
        is_near = distances_m.min(axis=1) < _BESIDE_M
        # A Kalman step on a speed of zero toward the wall, weighted by the chance that it applies
        speeds_mps = (tracks.mean[:, 2:4] * normals).sum(axis=1)
        cross = times(tracks.covariance[:, :, 2:4], normals)
        variances = (cross[:, 2:4] * normals).sum(axis=1) + _DRIFT_MPS**2
        odds = _ALONG_ODDS * _CROSSING_MPS * np.exp(-(speeds_mps**2) / (2 * variances))
        odds *= is_near / np.sqrt(variances)
        gains = (odds / (1 + odds) / variances)[:, None] * cross
        covariance = tracks.covariance - gains[:, :, None] * cross[:, None]
        rolling = is_near * np.minimum(np.hypot(*tracks.mean[:, 2:4].T) / _ROLLING_MPS, 1)
        covariance[:, :2, :2] += _WANDER_M2_PER_S * interval_s * outer(rolling[:, None] * normals)
        return replace(
            tracks, mean=tracks.mean - gains * speeds_mps[:, None], covariance=covariance
        )
