"""A tracker to plug in: a fix from each agreeing set of paths, named after the nearest track."""

import itertools

import numpy as np
from gnuradio.otfs_isac import Report, Scenario, TrackUpdate
from scipy.constants import c

MAX_MISFIT_M = 0.5  # between the anchor's range and the fix
MAX_JUMP_M = 10.0  # from a track's prediction


class NearestFix:
    """For point vehicles, level with nodes that all hear them. It has no filter."""

    def __init__(self, scenario: Scenario) -> None:
        self.nodes = {node.name: node.position_m[:2] for node in scenario.nodes}
        self.wavelength_m = scenario.waveform.wavelength_m
        self.tracks, self.time_s, self.numbers = {}, 0.0, itertools.count()

    def fix(self, paths: np.ndarray) -> np.ndarray | None:
        """From a (delay_s, doppler_hz) for each node, the anchor's first."""
        nodes_m = np.array(list(self.nodes.values()))
        ranges_m, rates_mps = ((paths - paths[0] / 2) * [c, -self.wavelength_m]).T
        sides = (nodes_m**2).sum(axis=1) - ranges_m**2
        place_m = np.linalg.pinv(2 * (nodes_m[1:] - nodes_m[0])) @ (sides[1:] - sides[0])
        if abs(np.hypot(*place_m - nodes_m[0]) - ranges_m[0]) > MAX_MISFIT_M:
            return None
        return np.r_[place_m, np.linalg.pinv((place_m - nodes_m) / ranges_m[:, None]) @ rates_mps]

    def update(self, time_s: float, reports: list[Report]) -> TrackUpdate:
        heard = {one.node: np.c_[one.delay_s, one.doppler_hz] for one in reports}
        ahead = {n: s[:2] + s[2:] * (time_s - self.time_s) for n, s in self.tracks.items()}
        self.tracks, self.time_s = {}, time_s
        for paths in itertools.product(*(heard.get(name, ()) for name in self.nodes)):
            if (state := self.fix(np.array(paths))) is not None:
                jumps = sorted((np.hypot(*state[:2] - place), n) for n, place in ahead.items())
                number = jumps[0][1] if jumps and jumps[0][0] < MAX_JUMP_M else next(self.numbers)
                ahead.pop(number, None)
                self.tracks[number] = state
        covariance = np.diag([0.05, 0.05, 1.2, 1.2]) ** 2
        return TrackUpdate(time_s, list(self.tracks), list(self.tracks.values()), covariance)
