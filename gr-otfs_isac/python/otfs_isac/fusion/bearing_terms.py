"""The bearings' part of the association: their likelihood under each term of a body's mixture."""

from dataclasses import dataclass

import numpy as np

from ..scene.geometry import Floats
from .bearings import CLUTTER_DENSITY, Bearings
from .belief_propagation import Pairings
from .bodies import Bodies
from .kalman import times
from .scan import Scan
from .track_fit import Expectation, TrackFit


@dataclass(frozen=True)
class BearingTerms:
    """Arrays are [pairing, 1], in cosines."""

    bodies: Bodies
    bearings: Bearings
    length_m: Floats
    innovations: Floats  # from the bearing of the middle
    along: Floats  # change for each metre forward on the body
    noise: Floats  # variance of the measurement, and of the place across the body
    uncertainty: Floats  # variance of the prediction

    @classmethod
    def of(
        cls, fit: TrackFit, expected: Expectation, pairings: Pairings, scan: Scan
    ) -> "BearingTerms":
        tracks, shape, prior = pairings.tracks, (*pairings.shape, 2), fit.prior
        bearings = Bearings.of(scan, pairings.paths, fit.around[tracks, :2], fit.site.nodes_m)
        gradients, lengths = bearings.gradients, prior.length_belief[tracks]
        along, of_width = fit.bodies.bearing_axes(gradients, prior.heading_rad[tracks], lengths)
        steps_m = pairings.spread_out(np.broadcast_to(expected.places.mean, shape))
        places = pairings.spread_out(np.broadcast_to(expected.places.covariance, (*shape, 2)))
        return cls(
            bodies=fit.bodies,
            bearings=bearings,
            length_m=fit.bodies.sizes_m(lengths)[0][:, None],
            innovations=(bearings.innovations - (gradients * steps_m).sum(axis=1))[:, None],
            along=along[:, None],
            noise=(bearings.variances + of_width)[:, None],
            uncertainty=(gradients * times(places, gradients)).sum(axis=1)[:, None],
        )

    def ratios(self, lengths_m: Floats, shifts_m: Floats | float = 0.0) -> Floats:
        """The likelihood over the clutter's [pairing, case, term], for bodies [pairing, case]."""
        offsets, variances = self.bodies.bearing_mixture(self.along * lengths_m)
        errors = (self.innovations - self.along * shifts_m)[..., None] - offsets
        variances = variances + (self.noise + self.uncertainty)[..., None]
        squared = np.minimum(errors**2 / variances, 200)  # keeps the density above zero
        densities = np.exp(-squared / 2) / np.sqrt(2 * np.pi * variances)
        return np.where(np.isfinite(variances), densities / CLUTTER_DENSITY, 1)

    def information(self, owned: Floats) -> Floats:
        """As in `Measurements.places`, for paths that are each term's with these probabilities."""
        offsets, variances = self.bodies.bearing_mixture((self.along * self.length_m)[:, 0])
        precisions = owned / (self.noise + variances + (1 - owned) * self.uncertainty)
        return self.bearings.information(precisions.sum(1), (precisions * offsets).sum(1))
