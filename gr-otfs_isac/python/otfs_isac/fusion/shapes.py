"""Estimates each body's heading and length, and which of its echoes are the ends."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..scene.geometry import Floats
from .bodies import Bodies, body_axes
from .kalman import Gaussian, outer
from .tracks import Tracks

_HEADING_SPEED_MPS = 2.0  # below this the velocity's direction is mostly noise
_CENTRE_DEVIATION = 0.025  # in lengths: the lasting error of a middle that is found from echoes
_LENGTH_MEMORY = 0.98  # of the evidence, each update: lets a track recover from a wrong length
_MAX_LENGTH_EVIDENCE = 20.0  # against any length, for the same reason
# A track can settle where no small step gains anything: with its end on the echo of the vehicle's
# middle, or as a car on a part of a bus. So it keeps the odds of some jumps, is reported as the
# mixture of them all, and takes one once that is by far the likeliest.
# Columns: whether it changes the class of vehicle; its forward shift, in lengths of the longer of
# the two bodies and in the change of length; its log odds against staying, for a car and for a bus.
_JUMPS = np.array(
    [
        [0, -0.45, 0.0, -2.0, -2.0],  # half a length back
        [0, +0.45, 0.0, -2.0, -2.0],  # or forward
        [1, 0.0, 0.0, -4.5, -3.0],  # the same middle
        [1, 0.0, -0.5, -4.5, -2.0],  # the same front
        [1, 0.0, +0.5, -4.5, -2.0],  # the same back
        [1, -0.48, 0.0, -4.5, -4.0],  # the car's middle is one end of the bus
        [1, +0.48, 0.0, -4.5, -4.0],  # or the other
    ]
)
_CHANGES_CLASS = _JUMPS[:, 0] > 0
_JUMP_LOG_ODDS = 2.0
_JUMP_MEMORY = 0.95


def turned(tracks: Tracks) -> Tracks:
    """With headings that follow the velocity, and stay as they are while a vehicle stands."""
    velocities_mps = tracks.mean[:, 2:4] @ [1, 1j]
    pull = velocities_mps * np.abs(velocities_mps) ** 3 / _HEADING_SPEED_MPS**4
    return replace(tracks, heading_rad=np.angle(pull + np.exp(1j * tracks.heading_rad)))


def reshaped(
    tracks: Tracks, bodies: Bodies, log_likelihood: Callable[[Floats, Floats], Floats]
) -> Tracks:
    """With one more update's evidence on the length and on the place of the middle.

    `log_likelihood` takes lengths and forward shifts in metres, each [track, case].
    """
    length_m = bodies.sizes_m(tracks.length_belief)[0][:, None]
    other_class, jumped_m, shifts_m = _jumps(length_m, bodies)
    grid_m = np.broadcast_to(bodies.lengths_m, tracks.length_belief.shape)
    of_cases = bodies.independent_share * log_likelihood(
        np.hstack([length_m, jumped_m, grid_m]), np.hstack([0 * length_m, shifts_m, 0 * grid_m])
    )
    of_jumps, of_lengths = np.split(of_cases[:, 1:] - of_cases[:, :1], [len(_JUMPS)], axis=1)

    prior = bodies.length_priors.sum(axis=0)
    evidence = _LENGTH_MEMORY * np.log(tracks.length_belief / prior) + of_lengths
    evidence -= evidence.max(axis=1, keepdims=True)
    belief = prior * np.exp(np.maximum(evidence, -_MAX_LENGTH_EVIDENCE))
    belief /= belief.sum(axis=1, keepdims=True)

    sums = _JUMP_MEMORY * tracks.jump_evidence + of_jumps
    log_odds = sums + _jump_priors(length_m, jumped_m, bodies)
    mean, covariance = tracks.mean.copy(), tracks.covariance.copy()
    for row in np.flatnonzero(log_odds.max(axis=1) > _JUMP_LOG_ODDS):
        jump = log_odds[row].argmax()
        step_m = shifts_m[row, jump] * body_axes(tracks.heading_rad[row])[0, :, 0]
        mean[row, :2] += step_m
        covariance[row, :2, :2] += np.outer(step_m, step_m) / 16  # the jump is a rough one
        if _CHANGES_CLASS[jump]:
            belief[row] = other_class[row]
        sums[row] = 0
    return replace(
        tracks, mean=mean, covariance=covariance, length_belief=belief, jump_evidence=sums
    )


def reported(tracks: Tracks, bodies: Bodies) -> tuple[Gaussian, Floats]:
    """What each body adds to its track's position [track, 2], and its extent [track, 3]."""
    length_m, width_m = bodies.sizes_m(tracks.length_belief)
    _, jumped_m, shifts_m = _jumps(length_m[:, None], bodies)
    odds = np.exp(tracks.jump_evidence + _jump_priors(length_m[:, None], jumped_m, bodies))
    chances = odds / (1 + odds.sum(axis=1, keepdims=True))
    shift_m = (chances * shifts_m).sum(axis=1)
    variance_m2 = (chances * shifts_m**2).sum(axis=1) - shift_m**2
    length_m = length_m + (chances * (jumped_m - length_m[:, None])).sum(axis=1)
    forward = body_axes(tracks.heading_rad)[..., 0]
    covariance = variance_m2[:, None, None] * outer(forward)
    covariance += (_CENTRE_DEVIATION * length_m[:, None, None]) ** 2 * np.eye(2)
    extents = np.stack([length_m, width_m, tracks.heading_rad], axis=1)
    return Gaussian(shift_m[:, None] * forward, covariance), extents


def _jumps(length_m: Floats, bodies: Bodies) -> tuple[Floats, Floats, Floats]:
    """For lengths [track, 1]: the other class's prior, and each jump's length and forward shift."""
    classes = bodies.length_priors / bodies.length_priors.sum(axis=1, keepdims=True)
    other = classes[np.abs(np.log(length_m / (classes @ bodies.lengths_m))).argmax(axis=1)]
    jumped_m = np.where(_CHANGES_CLASS, (other @ bodies.lengths_m)[:, None], length_m)
    shifts_m = _JUMPS[:, 1] * np.maximum(length_m, jumped_m) + _JUMPS[:, 2] * (jumped_m - length_m)
    return other, jumped_m, shifts_m


def _jump_priors(length_m: Floats, jumped_m: Floats, bodies: Bodies) -> Floats:
    """A car's track on a part of a bus stretches to fit. So the less usual a track's length is, the
    likelier the other class."""
    prior = bodies.length_priors.sum(axis=0)
    is_car = jumped_m[:, -1:] > length_m
    peaks = np.where(is_car, *bodies.length_priors.max(axis=1))
    oddness = np.log(peaks) - np.interp(length_m, bodies.lengths_m, np.log(prior))
    return np.where(is_car, _JUMPS[:, 3], _JUMPS[:, 4]) + _CHANGES_CLASS * np.maximum(oddness, 0)
