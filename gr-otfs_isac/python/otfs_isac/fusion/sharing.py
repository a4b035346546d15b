"""One pass of the association: weighs every path against every track, and shares them out.

Each track's share at a node is reduced to one equivalent measurement, as in probabilistic data
association (PDA).
"""

import math
from dataclasses import dataclass

import numpy as np

from ..scenario import Tracker
from ..scene.geometry import Floats, legs
from .bearing_terms import BearingTerms
from .belief_propagation import Beliefs, Counts, Pairings, node_evidence, propagate
from .echo_strength import EchoStrength
from .hidden_echoes import HiddenEchoes
from .kalman import Gaussian, Measurements, inverted_2x2, normal_density, outer, times
from .scan import Scan
from .track_fit import TrackFit

_DETECTION_AFTER_A_MISS = 0.6  # of the usual probability: what hid a vehicle tends to last
_LONGER_DEVIATION_M = 2.6  # widens a car's gate to the far end of a bus, which it may prove to be
# A path is beyond doubt if its owner is this certain, and the narrowest term has this share of it.
_PLAIN_DOUBT, _PLAIN_NARROWEST = 0.01, 0.9


@dataclass(frozen=True)
class Background:
    """What a path is weighed against."""

    clutter_density: Floats  # [path], for each metre and m/s
    strength: EchoStrength


@dataclass(frozen=True)
class Sharing:
    pairings: Pairings
    beliefs: Beliefs
    measured: Measurements
    hidden: Floats  # [track, node]: probability that the echo was there but could not be seen
    fitting: Floats  # [track, node]: probability of a path that is no outlier
    claims: Floats  # [pairing]: the track's odds of owning the path, unless as an outlier
    levels_db: Floats  # [pairing], as in `EchoStrength`
    counts: Counts
    innovations: Gaussian  # [pairing], from the echo of the middle and without the body's spread
    weights: Floats  # [pairing, term]: the mixture's, over the density of the path's other causes
    bearings: BearingTerms | None
    is_plain: bool  # every path is beyond doubt

    @property
    def heard(self) -> Floats:
        """The probability [track, node] that a track has a path, if it exists."""
        return 1 - self.counts.miss / self.beliefs.evidence

    def shape_log_likelihood(self, fit: TrackFit, lengths_m: Floats, shifts_m: Floats) -> Floats:
        """How well other bodies [track, case] would explain the paths that other tracks leave.

        Each case has a length, and a shift of its middle toward the front.
        """
        of_track, tracks = self.pairings.spread_out, self.pairings.tracks
        along = of_track(fit.echoes.along)[:, None]
        covariances = self.innovations.covariance + of_track(fit.echoes.spread)
        terms = fit.bodies.mixture(along * lengths_m[tracks, :, None], covariances[:, None])
        innovations = self.innovations.mean[:, None] - along * shifts_m[tracks, :, None]
        errors = innovations[:, :, None] - terms.mean
        densities = normal_density(errors, terms.covariance)
        if self.bearings:
            densities *= self.bearings.ratios(lengths_m[tracks], shifts_m[tracks])
        ratios = times(densities, self.weights)
        ratios *= self.beliefs.availability[:, None]
        return np.log(node_evidence(self.pairings, ratios, self.counts)).sum(axis=1)


def share_paths(
    fit: TrackFit,
    mixture: Floats,
    scan: Scan,
    background: Background,
    settings: Tracker,
    are_rivals: bool,
) -> Sharing:
    """`mixture` [track, node, term] weighs the terms of the measurement model."""
    # Which paths each track could have caused
    expectation = fit.expected_echoes()
    expected, log_odds = expectation.echoes, expectation.log_odds
    terms = fit.bodies.mixture(fit.lengthwise, fit.echoes.spread)
    widest = Gaussian(expected.mean, expected.covariance + terms.covariance[:, :, -1])
    if not (fit.is_newborn or fit.bodies.are_points):
        widest.covariance[:] += outer(fit.echoes.along * _LONGER_DEVIATION_M)
    pairings = _gated(widest, scan, settings.gate_probability)
    of_track, paths = pairings.spread_out, pairings.paths

    # The likelihood ratio of each against clutter, by the terms [pairing, term] of the model
    uncertainty = of_track(expected.covariance)
    innovations = scan.values[paths] - of_track(expected.mean)
    offsets = of_track(terms.mean)
    noise = of_track(terms.covariance) + scan.covariances[paths, None]
    weights = of_track(mixture) / background.clutter_density[paths, None]
    levels_db = np.full(len(paths), np.nan)
    if not fit.bodies.are_points:
        ranges_m = legs(fit.around, fit.site.surveyed_m)[0]
        levels_db = scan.snr_db[paths] + 20 * np.log10(of_track(ranges_m * ranges_m[:, :1]))
        weights *= background.strength.likelihood(scan.nodes[paths], levels_db)[:, None]
    ratios = weights * normal_density(innovations[:, None] - offsets, noise + uncertainty[:, None])
    bearings = BearingTerms.of(fit, expectation, pairings, scan) if scan.has_array.any() else None
    if bearings:
        ratios *= bearings.ratios(bearings.length_m)[:, 0]
    ratio = ratios.sum(axis=1)

    # Who owns which, given how likely each node is to have no path at all
    hidden = HiddenEchoes.of(fit, expected, pairings, innovations, scan)
    lasting = _DETECTION_AFTER_A_MISS + (1 - _DETECTION_AFTER_A_MISS) * fit.prior.heard
    detection = settings.detection_probability * lasting * scan.reported
    counts = Counts(1 - detection * (1 - hidden.probability), detection, fit.echoes.poisson_mean)
    beliefs = propagate(pairings, ratio, counts, log_odds, len(scan.values), are_rivals)

    # With S the uncertainty of the prediction, a path that is a term's with probability p counts
    # as one with the covariance (R + (1 - p) S) / p. That leaves PDA's posterior covariance.
    owned = (ratios * (beliefs.ownership / ratio)[:, None])[..., None, None]
    # Lone points whose paths are beyond doubt need no second pass to rule out the wide terms.
    is_plain = (
        fit.bodies.are_points and fit.measured is None and _is_plain(beliefs, owned[:, 0, 0, 0])
    )
    if is_plain:
        owned = owned.round()
    precisions = owned * inverted_2x2(noise + (1 - owned) * uncertainty[:, None])[0]
    weighted_values = times(precisions, scan.values[paths, None] - offsets).sum(axis=1)
    measured = Measurements(
        pairings.summed(precisions.sum(axis=1)),
        pairings.summed(weighted_values),
        pairings.summed(bearings.information(owned[..., 0, 0]))
        if bearings
        else 0 * fit.prior.places,
    )
    unheard = counts.miss / beliefs.evidence * scan.reported
    hidden.add_rates(measured, unheard, noise[:, -1, 1, 1])
    return Sharing(
        pairings=pairings,
        beliefs=beliefs,
        measured=measured,
        hidden=unheard * hidden.probability,
        fitting=np.minimum(pairings.summed(beliefs.ownership - owned[:, -1, 0, 0]), 1),
        claims=beliefs.claims * (1 - ratios[:, -1] / ratio),
        levels_db=levels_db,
        counts=counts,
        innovations=Gaussian(innovations, uncertainty + scan.covariances[paths]),
        weights=weights,
        bearings=bearings,
        is_plain=is_plain,
    )


def _is_plain(beliefs: Beliefs, narrowest: Floats) -> bool:
    """Whether each path is surely a track's own and no outlier, or surely not that track's."""
    is_own = (beliefs.ownership > 1 - _PLAIN_DOUBT) & (narrowest > _PLAIN_NARROWEST)
    return bool((is_own | (beliefs.ownership < _PLAIN_DOUBT)).all())


def _gated(echoes: Gaussian, scan: Scan, probability: float) -> Pairings:
    """Gates each axis by itself, which is quick and lets a few more pairings through."""
    variances = echoes.covariance.diagonal(axis1=-2, axis2=-1)[:, scan.nodes]
    limits = -2 * math.log(1 - probability) * (variances + scan.covariances.diagonal(0, 1, 2))
    inside = (scan.values - echoes.mean[:, scan.nodes]) ** 2 < limits
    tracks, paths = np.nonzero(inside[..., 0] & inside[..., 1])
    shape = len(echoes.mean), len(scan.reported)
    return Pairings(tracks, paths, tracks * shape[1] + scan.nodes[paths], shape)
