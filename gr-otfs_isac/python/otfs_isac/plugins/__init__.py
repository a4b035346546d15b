"""What your own estimator, equalizer, motion model or tracker must offer. See docs/plugins.md.

A plug-in is a class with the one method of its protocol. It need not derive from anything. Give it
to `simulate`, `replay` or a block by the name of its role, as the class or as "FILE.py:CLASS". The
scenario that it is made with has an empty [scene] table, so it cannot know the truth.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..fusion import Report, TrackUpdate

__all__ = ["Equalizer", "Estimator", "MotionModel", "Paths", "Tracker"]


@dataclass(frozen=True)
class Paths:
    """What an estimator found in one burst.

    Attributes:
        delay_s: [path], in the middle of the burst, as a fit of a constant delay gives it.
        doppler_hz: [path], positive while the path gets shorter.
        covariance: Of the errors in those two, [path, 2, 2] or [2, 2] for all. Without it, each
            path is trusted as far as the Cramer-Rao bound of a lone echo.
    """

    delay_s: ArrayLike
    doppler_hz: ArrayLike
    covariance: ArrayLike | None = None


class Estimator(Protocol):
    """Finds one node's paths. It is made as `Class(scenario, node)`, with the node's index."""

    def estimate(
        self, sent: NDArray[np.complex64], received: NDArray[np.complex64], time_s: float, /
    ) -> Paths | Report:
        """One burst's paths. Their gains and the noise power are then fitted by least squares.

        Args:
            sent: [sample], the whole burst. At a passive node it is the pilot, and in further
                calls for the same burst, what is known of the data too.
            received: [sample, antenna], from when the burst left until its last echo. It is
                synchronized, and with `receiver.reject_static` free of clutter.
            time_s: The burst's time, to the nearest burst interval.
        """


class Equalizer(Protocol):
    """Estimates a burst's data symbols. It is made as `Class(waveform)`."""

    def equalize(
        self,
        received: NDArray[np.complex64],
        paths: list[tuple[float, float, NDArray[np.complex128]]],
        noise_power: float,
        /,
    ) -> tuple[ArrayLike, ArrayLike]:
        """Solves received = dsp.propagate(dsp.modulate(grids), paths) + noise for the grids.

        Args:
            received: [sample, antenna], without the pilot's echoes.
            paths: At least one, each (delay_s, doppler_hz, gains [antenna]).
            noise_power: Per sample and antenna.

        Returns:
            Unbiased estimates [frame, Doppler bin, delay bin] of the QAM symbols, whose mean power
            is 1. Then the variance of their errors, for all or for each frame.
        """


class MotionModel(Protocol):
    """Predicts for the built-in tracker. It is made as `Class(scenario)`.

    A state is x, y, vx, vy. A model may add one or two numbers of its own, such as a turn rate, by
    an attribute `extra_variances`: those of a new track, in which the numbers start at 0.
    """

    def predict(
        self, states: NDArray[np.float64], interval_s: float, /
    ) -> tuple[ArrayLike, ArrayLike, ArrayLike]:
        """The prediction step of an extended Kalman filter. It must not depend on earlier calls.

        Args:
            states: [track, n], with n from 4 to 6.
            interval_s: How far ahead.

        Returns:
            The later states [track, n], their Jacobian by the earlier ones, and the covariance of
            the process noise. Each matrix is [track, n, n], or [n, n] for all.
        """


class Tracker(Protocol):
    """Turns all nodes' reports into tracks. It is made as `Class(scenario)`."""

    def update(self, time_s: float, reports: Sequence[Report], /) -> TrackUpdate:
        """The confirmed tracks at one burst, from the nodes that reported it. Times rise."""
