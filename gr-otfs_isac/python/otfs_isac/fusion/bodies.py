"""The kinds of target: a point, or a rectangle that points along its velocity.

Where a body's echoes fall is in `lib/tracking/bodies`.
"""

from dataclasses import dataclass

import numpy as np

from ..scenario import Scenario
from ..scene.geometry import Floats, resolution
from .kalman import outer
from .scan import Mask

_LONG_SHARE = 0.05  # of vehicles: buses and lorries
_FORWARD_NOISE = 7.0  # added to the motion model's: vehicles brake harder than they swerve
_ROLLING_MPS, _STANDING_NOISE = 4.0, 0.1  # below that speed the noise falls, down to that share


@dataclass(frozen=True)
class Bodies:
    """The kind of target: the sizes that it may have, and how it departs from a rectangle."""

    resolution: Floats
    lengths_m: Floats
    widths_m: Floats  # that go with those lengths
    length_priors: Floats  # [class of vehicle, length]: the probabilities of all add up to 1
    wander_m2_per_s: float = 0.0  # the echoes move over the body as its aspect changes
    independent_share: float = 1.0  # of one update's evidence: the rest repeats the last one's
    # The log-likelihood ratio that the nodes beyond two must give for an update to count in full
    full_corroboration: float = 5.0
    vanishing: float = 0.01  # probability that a vehicle leaves or is hidden from all, each update

    @classmethod
    def of(cls, scenario: Scenario) -> "Bodies":
        bins = resolution(scenario.waveform)
        if scenario.tracker.targets == "points":
            return cls(bins, np.zeros(1), np.zeros(1), np.ones((1, 1)))
        # From a motorcycle to an articulated bus. Most vehicles are cars.
        lengths_m = np.geomspace(2.5, 20, 20)
        classes = np.exp(-((np.log(lengths_m / [[4.8], [12.0]]) / [[0.15], [0.25]]) ** 2) / 2)
        classes = (
            classes / classes.sum(axis=1, keepdims=True) * [[1 - _LONG_SHARE], [_LONG_SHARE]] + 1e-4
        )
        return cls(
            resolution=bins,
            lengths_m=lengths_m,
            widths_m=np.interp(lengths_m, [2.5, 4, 5, 10], [1.0, 1.8, 2.0, 2.6]),
            length_priors=classes / classes.sum(),
            wander_m2_per_s=0.3,
            independent_share=0.2,
            full_corroboration=1.5,
            vanishing=0.001,  # a body's misses come in runs, as it passes behind or beside another
        )

    @property
    def are_points(self) -> bool:
        return not self.lengths_m[0]

    def sizes_m(self, length_belief: Floats) -> tuple[Floats, Floats]:
        """Each track's expected length and width."""
        return length_belief @ self.lengths_m, length_belief @ self.widths_m

    def is_long(self, length_belief: Floats) -> Mask:
        """Whether each track is nearer to a bus's length than to a car's."""
        usual_m = self.length_priors @ self.lengths_m / self.length_priors.sum(axis=1)
        return length_belief @ self.lengths_m > np.sqrt(usual_m.prod())

    def process_noise(
        self, states: Floats, heading_rad: Floats, noise: Floats, interval_s: float
    ) -> Floats:
        """The motion model's `noise` over an interval, shaped for each body [track, 6, 6]."""
        if self.are_points:
            return noise
        forward = np.tile(outer(body_axes(heading_rad)[..., 0]), (1, 3, 3))
        shaped = noise + _FORWARD_NOISE * forward * np.kron(noise[::2, ::2], np.ones((2, 2)))
        shaped[:, (0, 1), (0, 1)] += self.wander_m2_per_s * interval_s
        rolling = np.hypot(states[:, 2], states[:, 3]) / _ROLLING_MPS
        return shaped * np.clip(rolling, _STANDING_NOISE, 1)[:, None, None]


def body_axes(heading_rad: Floats) -> Floats:
    """Rotation matrices [track, 2, 2], whose columns point forward and to the left."""
    cosine, sine = np.cos(heading_rad), np.sin(heading_rad)
    return np.stack([cosine, -sine, sine, cosine], axis=-1).reshape(-1, 2, 2)
