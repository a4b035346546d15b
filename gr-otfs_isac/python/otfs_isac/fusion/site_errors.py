"""Systematic errors that all tracks share, estimated while tracking.

The errors are each node's range bias, each node's error in x and y, and the share of a body's
depth by which its echoes lie toward the nodes. They are estimated by Friedland's two-stage Kalman
filter: each track is filtered as if the estimates were right, and keeps the Jacobian of its state
with respect to them.

A wide prior would cost a well surveyed site accuracy, and a narrow one would cost a poorly
surveyed site its vehicles. So the prior is a mixture of Gaussians, and the data weigh its terms.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .. import _native
from ..scenario import Scenario
from ..scene.geometry import Floats, legs, raised_nodes
from .kalman import outer, times

# Terms of the prior, as (probability, deviation of a range bias, deviation of a coordinate).
# They span a cable's delay, a wall that pulls the direct path, and a survey by phone.
_ALL_NODES_M = ((0.8, 1e-3, 1e-3), (0.05, 0.1, 1e-3), (0.05, 0.5, 0.1), (0.05, 1.5, 1.0))
_ONE_NODE_M = (0.05, 1.5, 1.5)
# Echoes from the near end alone are the measurement model's to explain, so little is left for this.
_NEAR_SIDE_SHARE, _NEAR_SIDE_DEVIATION = 0.05, 0.08
_MEMORY_S = 60.0  # a cable's delay drifts with the temperature, over minutes


@dataclass(frozen=True)
class SiteErrors:
    """The estimate. Its vector is [range biases, (x, y) of each node, near-side share]."""

    surveyed_m: Floats  # [node, 3]
    baselines_m: Floats  # [node]: the bistatic range of its direct path, as surveyed
    offset_jacobian: Floats  # [node, error]: what the errors add to all of a node's ranges
    prior_mean: Floats
    prior_variances: Floats  # [term, error]
    prior_log_weights: Floats  # [term]
    information: Floats  # [error, error], from the data alone
    weighted_mean: Floats  # the information times what the data say, less the prior's mean
    mean: Floats
    covariance: Floats
    likeliest_covariance: Floats  # under the likeliest term alone
    other_terms_probability: float

    @classmethod
    def before_any_data(cls, scenario: Scenario) -> "SiteErrors":
        nodes = len(scenario.nodes)
        weights, biases_m, places_m = np.vstack([_ALL_NODES_M, *[_ONE_NODE_M] * nodes]).T
        weights[-nodes:] /= nodes
        which = np.vstack([np.ones((len(_ALL_NODES_M), nodes)), np.eye(nodes)])
        stated_m = [node.position_std_m for node in scenario.nodes]
        deviations = np.column_stack(
            [
                which * biases_m[:, None],
                np.hypot(which * places_m[:, None], stated_m).repeat(2, axis=1),
                np.full(len(which), _NEAR_SIDE_DEVIATION),
            ]
        )
        surveyed_m = raised_nodes(scenario)
        zeros = np.zeros(3 * nodes + 1)
        prior_mean = np.append(zeros[1:], _NEAR_SIDE_SHARE)
        return cls(
            surveyed_m=surveyed_m,
            baselines_m=np.linalg.norm(surveyed_m - surveyed_m[0], axis=1),
            offset_jacobian=_offset_jacobian(surveyed_m, scenario.receiver.sync == "direct_path"),
            prior_mean=prior_mean,
            prior_variances=np.maximum(deviations, _ALL_NODES_M[0][1]) ** 2,
            prior_log_weights=np.log(weights),
            information=np.diag(zeros),
            weighted_mean=zeros,
            mean=prior_mean,
            covariance=np.diag(zeros),
            likeliest_covariance=np.diag(zeros),
            other_terms_probability=0.0,
        ).updated(np.diag(zeros), zeros, 0.0)

    @cached_property
    def nodes_m(self) -> Floats:
        """Where the nodes are believed to be: [node, 3]."""
        nodes_m = self.surveyed_m.copy()
        nodes_m[:, :2] += self.mean[len(nodes_m) : -1].reshape(-1, 2)
        return nodes_m

    @property
    def near_side_share(self) -> float:
        return float(self.mean[-1])

    @cached_property
    def range_offsets_m(self) -> Floats:
        """What each node adds to all its ranges."""
        return self.offset_jacobian @ self.mean

    @cached_property
    def _site(self) -> _native.site:
        return _native.site(self)

    def native(self) -> _native.site:
        return self._site

    def observe(self, states: Floats) -> tuple[Floats, Floats, Floats]:
        """`geometry.observe` with the errors, and its Jacobian in them [track, node, 2, error]."""
        return self.native().observe(states[:, :4])

    def range_biases_m(self, of_errors: Floats) -> Floats:
        """By how much each node's ranges exceed the surveyed geometry's, where the vehicles are.

        `of_errors` is the last result of `observe` for those vehicles, of which there may be none.
        The result is [node, (estimate, standard deviation)].
        """
        jacobian = (
            of_errors[:, :, 0].sum(0) / len(of_errors) if len(of_errors) else self.offset_jacobian
        )
        jacobian, covariance = jacobian[:, :-1], self.covariance[:-1, :-1]  # no body's near side
        variances = ((jacobian @ covariance) * jacobian).sum(axis=1)
        return np.array([jacobian @ self.mean[:-1], np.sqrt(np.maximum(variances, 0))]).T

    def updated(self, information: Floats, gradient: Floats, interval_s: float) -> "SiteErrors":
        """With one more update's log-likelihood: its curvature and its gradient at `mean`."""
        kept = math.exp(-interval_s / _MEMORY_S)
        total = kept * self.information + information
        weighted = kept * self.weighted_mean + gradient
        weighted += information @ (self.mean - self.prior_mean)
        precisions = np.add(total, np.eye(len(total)) / self.prior_variances[:, None])
        # NumPy's inverse would wake OpenBLAS's threads, and on a busy computer wait for them.
        covariances, log_determinants = _native.invert(precisions)
        means = times(covariances, weighted)
        log_volumes = log_determinants + np.log(self.prior_variances).sum(axis=1)
        log_weights = self.prior_log_weights + (means @ weighted - log_volumes) / 2
        weights = np.exp(log_weights - log_weights.max())
        weights /= weights.sum()
        mean = weights @ means
        return replace(
            self,
            information=total,
            weighted_mean=weighted,
            mean=self.prior_mean + mean,
            covariance=np.einsum("t,tij->ij", weights, covariances + outer(means - mean)),
            likeliest_covariance=covariances[weights.argmax()],
            other_terms_probability=1 - weights.max(),
        )


def _offset_jacobian(nodes_m: Floats, syncs_on_direct_path: bool) -> Floats:
    """A node that syncs on the direct path adds the surveyed baseline to what it measures, so the
    error of that baseline joins its own bias."""
    count = len(nodes_m)
    jacobian = np.eye(count, 3 * count + 1)
    if syncs_on_direct_path:
        directions = legs(nodes_m, nodes_m[:1])[1][:, 0]
        places = np.eye(count)[:, :, None] * directions[:, None]
        places[:, 0] -= directions
        jacobian[:, count:-1] = -places.reshape(count, -1)
    return jacobian
