"""Why a node may have no path for a vehicle that it does hear, and what that says of the vehicle.

The echo can be unresolved from another path, lost in the direct path, or so slow that dense
clutter cancellation removes it.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from ..scene.geometry import Floats
from .belief_propagation import Pairings
from .kalman import Gaussian, Measurements
from .scan import Scan
from .track_fit import TrackFit

# An echo at the distance d from a path hides in it with a probability that follows
# exp(-(d / merging distance)^2), but is flat where that exceeds the second value.
_MASKING_PROBABILITY, _VERY_NEAR = 0.9, 0.75
# Two points merge when what one path leaves of them is lost in the noise. That residual grows
# with the fourth power of their distance, so the merging distance goes with the root of the path's
# deviation. A body's echoes spread over several cells, and hide only if its middle is close.
_MERGE_PER_ROOT_DEVIATION, _MIN_MERGE_BINS, _BODY_MERGE_BINS = 5.0, 0.3, 0.55
_REPEAT_WEIGHT = 0.5  # a path says the same of the echo in it at every update


@dataclass(frozen=True)
class HiddenEchoes:
    pairings: Pairings
    scan: Scan
    masked: Floats  # [pairing]: probability that the track's echo hides in that path
    too_slow: Floats | float  # [track, node]
    probability: Floats  # [track, node], for any of the three causes

    @classmethod
    def of(
        cls, fit: TrackFit, echoes: Gaussian, pairings: Pairings, innovations: Floats, scan: Scan
    ) -> "HiddenEchoes":
        masked, too_slow = _masking(fit, pairings, innovations, scan), _too_slow(echoes, scan)
        in_view = (1 - pairings.summed(masked)) * (1 - too_slow) * (1 - _on_baseline(fit, echoes))
        return cls(pairings, scan, masked, too_slow, 1 - in_view)

    def add_rates(self, measured: Measurements, unheard: Floats, rate_variances: Floats) -> None:
        """Adds the range rate that an echo must have to be hidden, where a node is `unheard`.

        In a path [pairing], that is the path's rate, to within `rate_variances`. The path's range
        would be off to the same side at every update, so it is not used. In dense clutter the rate
        is near zero, which holds a stopped vehicle in place.
        """
        pairings, widths_mps = self.pairings, self.scan.blind_rates_mps
        weights = _REPEAT_WEIGHT * self.masked * pairings.spread_out(unheard) / rate_variances
        rates_mps = self.scan.values[pairings.paths, 1]
        measured.weights[..., 1, 1] += pairings.summed(weights)
        measured.weighted_values[..., 1] += pairings.summed(weights * rates_mps)
        if widths_mps.any():
            deviations_mps = np.where(widths_mps > 0, widths_mps / 2, np.inf)
            measured.weights[..., 1, 1] += unheard * self.too_slow / deviations_mps**2


def _masking(fit: TrackFit, pairings: Pairings, innovations: Floats, scan: Scan) -> Floats:
    """The probability [pairing] that the track's echo hides in that path, which is another's."""
    bins: Floats | float = _BODY_MERGE_BINS
    if fit.bodies.are_points:
        deviations = np.sqrt(scan.covariances[pairings.paths, 0, 0]) / fit.bodies.resolution[0]
        bins = np.maximum(_MERGE_PER_ROOT_DEVIATION * deviations**0.5, _MIN_MERGE_BINS)
        bins = np.minimum(bins, 1)
    closeness = np.exp(innovations**2 @ -(fit.bodies.resolution**-2) / bins**2)
    totals = pairings.spread_out(pairings.summed(closeness))
    return _MASKING_PROBABILITY * closeness / np.maximum(totals, _VERY_NEAR)


def _on_baseline(fit: TrackFit, echoes: Gaussian) -> Floats:
    """The probability [track, node] that an echo is lost in the far stronger direct path."""
    squared = ((echoes.mean - fit.site.direct_paths) / fit.bodies.resolution) ** 2
    return np.exp(-(squared * squared).sum(axis=-1))


def _too_slow(echoes: Gaussian, scan: Scan) -> Floats | float:
    """The probability [track, node] that dense clutter cancellation has removed an echo.

    The filter's notch has soft edges, and weakens echoes up to about twice its stated width.
    """
    widths_mps = scan.blind_rates_mps
    if not widths_mps.any():
        return 0.0
    variances = np.minimum(echoes.covariance[..., 1, 1], widths_mps**2 / 4) + widths_mps**2 / 16
    margins_mps = 1.5 * widths_mps - np.abs(echoes.mean[..., 1])
    return (widths_mps > 0) * ndtr(margins_mps / np.sqrt(np.where(widths_mps > 0, variances, 1)))
