"""The measurement model: where a vehicle's echoes fall, and how many there are.

A body is a rectangle that points along its velocity. An echo from an offset d on it lies at J d
from the echo of its middle, where J is the Jacobian of bistatic range and range rate in position.
The offsets follow a mixture of Gaussians: the two ends, where bumpers and corners reflect, and
the whole body. A point is a body of size zero.
"""

from dataclasses import dataclass

import numpy as np

from ..scenario import Scenario
from ..scene.geometry import Floats, resolution
from .kalman import Gaussian, outer, times, transposed
from .site_errors import SiteErrors

# The terms of the mixture. Echoes that a node cannot resolve come out as paths between them,
# further off than their stated covariance, so some terms have an extra deviation.
# Columns: place and deviation along the body, in lengths; extra deviation, in resolution cells;
# weight for echoes that stand alone, and for those that overlap another vehicle's.
# The weights are round values, chosen on ray-traced and on emulated streets.
_POINT_TERMS = np.array(
    [
        [0.0, 0.0, 0.00, 0.994, 0.40],
        [0.0, 0.0, 0.10, 0.003, 0.35],
        [0.0, 0.0, 0.30, 0.003, 0.25],
    ]
)
_BODY_TERMS = np.array(
    [
        [+0.48, 0.06, 0.00, 0.16, 0.08],
        [-0.48, 0.06, 0.00, 0.16, 0.08],
        [0.0, 0.26, 0.00, 0.48, 0.24],
        [0.0, 0.33, 0.05, 0.14, 0.35],
        [0.0, 0.33, 0.30, 0.06, 0.25],
    ]
)
_LONG_SHARE = 0.05  # of vehicles: buses and lorries
_ACROSS_DEVIATION = 1 / 3  # in widths: between an even spread and both sides alone
# Near a baseline all vehicles, and the direct path, crowd into a few resolution cells, and the
# paths found there are blends. This is their extra deviation on the baseline itself, in cells.
_BASELINE_DEVIATIONS_BINS = np.array([0.5, 0.3])
_COSINE_PER_BIN = 0.4  # a small array's beam, as the cell for those extra deviations
_FORWARD_NOISE = 4.0  # added to the motion model's: vehicles brake harder than they swerve
_ROLLING_MPS, _STANDING_NOISE = 4.0, 0.1  # below that speed the noise falls, down to that share
_MIN_EXTRA_ECHOES = 1e-30  # stands for none, and keeps the association's formulas finite
_MAX_EXTRA_ECHOES = 2.5  # a vehicle has few strong echoes, however long it is


@dataclass(frozen=True)
class Echoes:
    """What each node should hear of each track. The first two axes are [track, node]."""

    mean: Floats  # (bistatic range, range rate) of the middle
    jacobian: Floats  # [2, 4], in position and velocity
    site_jacobian: Floats  # [2, site error]
    along: Floats  # [2]: how the echo moves for each metre forward on the body
    spread: Floats  # [2, 2]: covariance of the echoes, apart from their place along the body
    poisson_mean: Floats  # of the number of paths, given that there is at least one


@dataclass(frozen=True)
class Bodies:
    """The kind of target: the sizes that it may have, and how it departs from a rectangle."""

    resolution: Floats
    terms: Floats
    lengths_m: Floats
    widths_m: Floats  # that go with those lengths
    length_priors: Floats  # [class of vehicle, length]: the probabilities of all add up to 1
    echo_deviations: Floats  # of range and range rate, from height, road reflection and turning
    wander_m2_per_s: float = 0.0  # the echoes move over the body as its aspect changes
    independent_share: float = 1.0  # of one update's evidence: the rest repeats the last one's
    # The log-likelihood ratio that the nodes beyond two must give for an update to count in full
    full_corroboration: float = 5.0

    @classmethod
    def of(cls, scenario: Scenario) -> "Bodies":
        bins = resolution(scenario.waveform)
        if scenario.tracker.targets == "points":
            return cls(bins, _POINT_TERMS, np.zeros(1), np.zeros(1), np.ones((1, 1)), np.zeros(2))
        # From a motorcycle to an articulated bus. Most vehicles are cars.
        lengths_m = np.geomspace(2.5, 20, 20)
        classes = np.exp(-((np.log(lengths_m / [[4.8], [12.0]]) / [[0.15], [0.25]]) ** 2) / 2)
        classes = (
            classes / classes.sum(axis=1, keepdims=True) * [[1 - _LONG_SHARE], [_LONG_SHARE]] + 1e-4
        )
        return cls(
            resolution=bins,
            terms=_BODY_TERMS,
            lengths_m=lengths_m,
            widths_m=np.interp(lengths_m, [2.5, 4, 5, 10], [1.0, 1.8, 2.0, 2.6]),
            length_priors=classes / classes.sum(),
            echo_deviations=np.array([0.4, 0.2]),
            wander_m2_per_s=0.3,
            independent_share=0.2,
            full_corroboration=1.5,
        )

    @property
    def are_points(self) -> bool:
        return not self.lengths_m[0]

    def sizes_m(self, length_belief: Floats) -> tuple[Floats, Floats]:
        """Each track's expected length and width."""
        return length_belief @ self.lengths_m, length_belief @ self.widths_m

    def echoes(
        self, states: Floats, heading_rad: Floats, length_belief: Floats, site: SiteErrors
    ) -> Echoes:
        mean, jacobian, site_jacobian = site.observe(states)
        if self.are_points:
            none = np.zeros((*mean.shape, 2))
            count = np.full(mean.shape[:2], _MIN_EXTRA_ECHOES)
            return Echoes(mean, jacobian, site_jacobian, none[..., 0], none, count)
        length_m, width_m = (size[:, None] for size in self.sizes_m(length_belief))
        axes = body_axes(heading_rad)[:, None]
        along, across = (times(jacobian[..., :2], axes[..., axis]) for axis in range(2))
        half_depth_m = (np.abs(along[..., 0]) * length_m + np.abs(across[..., 0]) * width_m) / 2
        mean[..., 0] -= site.near_side_share * half_depth_m
        site_jacobian[..., 0, -1] = -half_depth_m
        spread = outer(across * (_ACROSS_DEVIATION * width_m[..., None]))
        spread += np.diag(self.echo_deviations**2)
        # The gradient of the bistatic range falls from 2, far from the baseline, to 0 on it.
        crowding = (1 - np.hypot(along[..., 0], across[..., 0]) / 2) ** 2
        blend = np.diag((_BASELINE_DEVIATIONS_BINS * self.resolution) ** 2)
        spread += crowding[..., None, None] ** 2 * blend
        count = np.minimum(0.5 + 2 * half_depth_m / self.resolution[0], _MAX_EXTRA_ECHOES)
        return Echoes(mean, jacobian, site_jacobian, along, spread, count)

    def mixture(self, lengthwise: Floats, covariances: Floats) -> Gaussian:
        """The terms [..., term] about the echo of the middle.

        `lengthwise` [..., 2] is how the echo moves from back to front, and `covariances` is all
        the spread that has another cause.
        """
        places, deviations, extra_bins = self.terms.T[:3]
        extra = extra_bins[:, None, None] ** 2 * np.diag(self.resolution**2)
        of_length = deviations[:, None, None] ** 2 * outer(lengthwise)[..., None, :, :]
        offsets = places[:, None] * lengthwise[..., None, :]
        return Gaussian(offsets, covariances[..., None, :, :] + of_length + extra)

    def bearing_axes(
        self, gradients: Floats, heading_rad: Floats, length_belief: Floats
    ) -> tuple[Floats, Floats]:
        """How a cosine with this gradient changes per metre forward, and its variance across."""
        along, across = times(transposed(body_axes(heading_rad)), gradients).T
        return along, (_ACROSS_DEVIATION * across * self.sizes_m(length_belief)[1]) ** 2

    def bearing_mixture(self, lengthwise: Floats) -> tuple[Floats, Floats]:
        """The terms' offsets and variances [..., term], given a cosine's change along the body."""
        places, deviations, extra_bins = self.terms.T[:3]
        variances = (deviations * lengthwise[..., None]) ** 2 + (_COSINE_PER_BIN * extra_bins) ** 2
        return places * lengthwise[..., None], variances

    def weights(self, overlap: Floats) -> Floats:
        """Of the terms [..., term], for an overlap with other echoes from 0 to 1."""
        alone, overlapped = self.terms.T[3:]
        return alone + overlap[..., None] * (overlapped - alone)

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
