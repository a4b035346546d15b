"""All tracks as one table of arrays, so that each step of the tracker handles them at once."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..scene.geometry import Floats
from .kalman import Gaussian, Measurements
from .scan import Indices, Mask

PROVING_UPDATES = 3  # at three nodes: a ghost's chance fit at the third seldom lasts longer


@dataclass(frozen=True)
class Tracks:
    """The first axis of every array counts the tracks. No array is ever changed in place."""

    mean: Floats  # [track, (x, y, vx, vy, mean vx, mean vy)]
    covariance: Floats  # [track, 6, 6], if the site's errors are as estimated
    site_jacobian: Floats  # [track, 6, site error]: how the mean moves with those estimates
    heading_rad: Floats
    length_belief: Floats  # [track, length]: probability of each length that a body may have
    challenges: Indices  # how many challengers it has had
    log_odds: Floats  # that the vehicle is there
    heard: Floats  # [track, node]: probability that the node had a path of it at the last update
    weights: Floats  # [track, node, 2, 2]: what it had then, as in `Measurements`
    weighted_values: Floats  # [track, node, 2]
    places: Floats  # [track, node, 2, 3]
    identity: Indices  # 0 until the track is confirmed
    full_updates: Floats  # updates at which a third node bore it out; doubtful ones count in part
    three_node_updates: Floats  # at which three nodes heard it, however loosely their paths fit
    missed_updates: Indices  # in a row
    denials: Floats  # updates at which all but two nodes spoke against it, less the full ones since
    unheard_s: Floats  # since two nodes last heard it

    @classmethod
    def newborn(
        cls, prior: Gaussian, heading_rad: Floats, lengths: Floats, nodes: int, site_errors: int
    ) -> "Tracks":
        """Tracks without a history. `lengths` [track, length] is their prior belief of length."""
        count = len(prior.mean)
        zeros, counter = np.zeros(count), np.zeros(count, np.intp)
        return cls(
            mean=prior.mean,
            covariance=prior.covariance,
            site_jacobian=np.zeros((count, 6, site_errors)),
            heading_rad=heading_rad,
            length_belief=lengths,
            challenges=counter,
            log_odds=zeros,
            heard=np.ones((count, nodes)),
            weights=np.zeros((count, nodes, 2, 2)),
            weighted_values=np.zeros((count, nodes, 2)),
            places=np.zeros((count, nodes, 2, 3)),
            identity=counter,
            full_updates=zeros,
            three_node_updates=zeros,
            missed_updates=counter,
            denials=zeros,
            unheard_s=zeros,
        )

    def __len__(self) -> int:
        return len(self.mean)

    def __getitem__(self, rows: Any) -> "Tracks":
        return Tracks(*(column[rows] for column in vars(self).values()))

    def __add__(self, others: "Tracks") -> "Tracks":
        pairs = zip(vars(self).values(), vars(others).values(), strict=True)
        return Tracks(*(np.concatenate(pair) for pair in pairs))

    def where(self, kept: Mask) -> "Tracks":
        return self if kept.all() else self[kept]

    @property
    def state(self) -> Gaussian:
        return Gaussian(self.mean, self.covariance)

    @property
    def measured(self) -> Measurements:
        return Measurements(self.weights, self.weighted_values, self.places)

    @property
    def confirmed(self) -> Mask:
        return self.identity != 0

    def proof(self, independent_share: float) -> Floats:
        """From 0 to 1, how far each track has shown that it is no ghost."""
        independent_updates = self.three_node_updates * independent_share
        return self.confirmed * np.minimum(independent_updates / PROVING_UPDATES, 1)
