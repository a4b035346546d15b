"""Whether a node's Doppler shifts agree with the change of its delays. This needs no tracks.

An echo's bistatic range R and its range rate v, which comes from the Doppler shift, obey

    R(t + T) - R(t) = scale x T x (mean v - offset)

with a scale of 1 and no offset. An inverted spectrum makes the scale -1, a wrong carrier or unit
of time makes it another number, and a carrier frequency offset (CFO) gives an offset. It is not
known which echo follows which, so every likely pair proposes a value and the best one is kept.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..scenario import Waveform
from ..scene.geometry import Floats, path_units
from .window import Figures, Finding, Window, is_static

_LONG_LAG_S = 0.5  # a car in town then moves by more than the scatter of its echoes
_RATE_CHANGE_MPS = 4.0  # over that lag: braking at 4 m/s^2, on both legs of the path
_FOLLOWED_ECHOES = 4
_PROPOSALS = np.linspace(0.02, 0.98, 49)  # the quantiles of what pairs propose that are tried
_MIN_ECHOES = 12
_MIN_RATE_DEVIATIONS = 2.5  # noisier range rates say too little of any scale
_OUTLIER = 9.0  # the squared error, in standard deviations, of an echo with no successor
# Another model must lower the sum of those by this much. Chance gives about 1 for each unknown.
_MIN_GAIN = 40.0
_MIN_GAIN_SHARE = 0.25  # and by this share, since the errors of neighbouring bursts are alike
_MIN_AGREEMENT = 0.5
_MAX_USED_SHARE = 0.25  # of a node's strongest echoes, that tracks may take by chance in a street
_MIN_STILL_SHARE = 0.75  # of the bursts; a vehicle whose shift cancels an offset does so for fewer
_STANDING_SCALE = 0.05  # less than 2.4 GHz given for 30 GHz would make
_MAX_INTERVALS = 50  # between bursts; the least slip of a unit is 60, from minutes to seconds


@dataclass(frozen=True)
class _Tolerance:
    """What the vehicles alone cause, by manoeuvres and by echoes that wander over their bodies."""

    step_m: float  # standard deviation of a change in range
    scale: float
    offset_mps: float


_POINTS, _EXTENDED = _Tolerance(0.3, 0.05, 1.5), _Tolerance(1.0, 0.25, 3.0)


@dataclass(frozen=True)
class _Pairs:
    """Echoes, each with those some bursts later that have about its range rate."""

    lags_s: Floats  # [pair], like all these
    steps_m: Floats
    rates_mps: Floats
    step_variances: Floats
    rate_variances: Floats
    is_first: NDArray[np.bool_]  # of its echo's pairs

    @classmethod
    def of(cls, window: Window, node: int, lag: int, step_m: float) -> "_Pairs":
        echoes = window.echoes[node]
        first, then = np.s_[:-lag, :_FOLLOWED_ECHOES, None], np.s_[lag:, None]
        changes = echoes.values[then] - echoes.values[first]
        variances = echoes.variances[then] + echoes.variances[first]
        rates = (echoes.values[then] + echoes.values[first])[..., 1] / 2
        near = np.abs(changes[..., 1]) < 3 * np.sqrt(variances[..., 1]) + _RATE_CHANGE_MPS
        if near.any():
            near &= _MIN_RATE_DEVIATIONS**2 * variances[..., 1] / 4 < np.mean(rates[near] ** 2)
        burst, slot, _ = np.nonzero(near)
        return cls(
            window.times_s[burst + lag] - window.times_s[burst],
            changes[near][:, 0],
            rates[near],
            variances[near][:, 0] + step_m**2,
            variances[near][:, 1] / 4,
            np.diff(burst * _FOLLOWED_ECHOES + slot, prepend=-1) > 0,
        )

    @classmethod
    def joined(cls, parts: Iterable["_Pairs"]) -> "_Pairs":
        return cls(*map(np.concatenate, zip(*(vars(one).values() for one in parts), strict=True)))

    def errors(self, scale: Floats | float = 1.0, offset_mps: Floats | float = 0.0) -> Floats:
        """Each echo's squared error [..., echo] with its best successor, in standard deviations."""
        lags_s = scale * self.lags_s
        squares = (self.steps_m - lags_s * (self.rates_mps - offset_mps)) ** 2
        squares /= self.step_variances + lags_s**2 * self.rate_variances
        best = np.minimum.reduceat(squares, np.flatnonzero(self.is_first), axis=-1)
        return np.minimum(best, _OUTLIER)

    def best_offset_mps(self) -> float:
        tried = np.quantile(self.rates_mps - self.steps_m / self.lags_s, _PROPOSALS)
        return tried[self.errors(offset_mps=tried[:, None]).sum(axis=1).argmin()]

    def best_scale(self) -> float:
        moves_m = self.lags_s * self.rates_mps
        tried = np.quantile(self.steps_m / np.where(moves_m, moves_m, 1), _PROPOSALS)
        return tried[self.errors(tried[:, None]).sum(axis=1).argmin()]

    def gain(self, scale: float = 1.0, offset_mps: float = 0.0) -> float:
        """The share of the error that this model takes away, or 0 if that is not convincing."""
        before, after = self.errors(), self.errors(scale, offset_mps)
        gain = before.sum() - after.sum()
        convinces = (
            gain > max(_MIN_GAIN, _MIN_GAIN_SHARE * before.sum())
            and np.mean(after < _OUTLIER) > _MIN_AGREEMENT
        )
        return gain / before.sum() if convinces else 0.0


def check(window: Window, figures: list[Figures]) -> Iterator[Finding]:
    """Notes each node's `doppler_agreement`, and finds the fault that spoils it."""
    tolerance = _EXTENDED if window.is_extended else _POINTS
    long_lag = round(_LONG_LAG_S / window.scenario.waveform.burst_interval_s)
    found: list[Finding] = []
    # The long lag shows small faults best. The short one is for times that cannot be trusted.
    for lag in sorted({1, max(min(long_lag, len(window.bursts) // 3), 1)}):
        pairs = {}
        for node, name in enumerate(window.names):
            own = _Pairs.of(window, node, lag, tolerance.step_m)
            if own.is_first.sum() >= _MIN_ECHOES:
                pairs[name] = own
                figures[node]["doppler_agreement"] = float(np.mean(own.errors() < _OUTLIER))
        if pairs:
            found = list(_faults(window.scenario.waveform, pairs, tolerance)) or found
    for one in list(_of_times(window)) or found:
        # The echoes of a body slide along it, which for a while looks like an offset. But tracks
        # still use them, as they could not with a real one.
        node = window.names.index(one.nodes[0])
        share = figures[node].get("used_share") or 0
        may_slide = window.is_extended and (share > _MAX_USED_SHARE or not window.is_representative)
        if not (one.cause == "frequency offset" and (may_slide or _has_still_path(window, node))):
            yield one


def _has_still_path(window: Window, node: int) -> bool:
    """Whether its strongest path mostly has no Doppler shift, which an offset would give it."""
    rate_mps = path_units(window.scenario.waveform)[1]
    are_still = [
        is_static(one.doppler_hz * rate_mps, one.covariance[:, 1, 1] * rate_mps**2)[
            one.snr_db.argmax()
        ]
        for one in window.reports(node)
        if len(one.snr_db)
    ]
    return sum(are_still) > _MIN_STILL_SHARE * len(are_still)


def _of_times(window: Window) -> Iterator[Finding]:
    """Bursts may be lost, but a step far from the interval is in another unit."""
    if len(window.times_s) > 2:
        step_s, interval_s = (
            np.diff(window.times_s).min(),
            window.scenario.waveform.burst_interval_s,
        )
        if not 1 / _MAX_INTERVALS < step_s / interval_s < _MAX_INTERVALS:
            yield Finding(
                "wrong carrier or times",
                tuple(window.names),
                f"bursts are {step_s:.3g} s apart, and waveform.burst_interval_s is "
                f"{interval_s:g}. Check that, and the unit of the times: core:global_index counts "
                "samples",
            )


def _faults(
    waveform: Waveform, pairs: dict[str, _Pairs], tolerance: _Tolerance
) -> Iterator[Finding]:
    """All nodes share the carrier and the times, but each has its own oscillator and cables."""
    totals = {name: own.errors().sum() for name, own in pairs.items()}
    if sum(totals.values()) <= _MIN_GAIN:
        return  # no model could gain enough
    offsets_mps, inverted, own_gain = {}, [], 0.0
    for name, own in pairs.items():
        if totals[name] <= _MIN_GAIN:
            continue
        offset_mps = own.best_offset_mps()
        by_offset = own.gain(offset_mps=offset_mps) if abs(offset_mps) > tolerance.offset_mps else 0
        by_sign = own.gain(scale=-1)
        own_gain += max(by_offset, by_sign) * totals[name]
        if by_offset > by_sign:
            offsets_mps[name] = offset_mps
        elif by_sign:
            inverted.append(name)
    common = _Pairs.joined(pairs.values())
    scale = common.best_scale()
    common_gain = common.gain(scale) * sum(totals.values())
    # One number for all nodes is the simpler account, so it need not fit quite as well.
    if abs(scale - 1) > tolerance.scale and common_gain > 0.8 * own_gain:
        if abs(scale) < _STANDING_SCALE:
            yield Finding(
                "false echoes",
                tuple(pairs),
                "echoes have Doppler shifts but stay in place. They are probably what is left of a "
                "strong direct path: lower the gains, and record each burst until its last echo. "
                "Or they come from fans or foliage",
            )
            return
        if not -2 < scale < -0.5:
            fitting = f" ({waveform.carrier_hz / scale:.3g} would fit)" if 0 < scale < 100 else ""
            yield Finding(
                "wrong carrier or times",
                tuple(pairs),
                f"delays change {scale:.3g} times as fast as the Doppler shifts say. Check that "
                f"waveform.carrier_hz = {waveform.carrier_hz:.3g} is the frequency on the "
                f"air{fitting}, and the unit of the times: core:global_index counts samples",
            )
            return
        offsets_mps, inverted = {}, list(pairs)
    if inverted:
        yield Finding(
            "inverted spectrum",
            tuple(inverted),
            "Doppler shifts have the opposite sign to the change of delay. I and Q are probably "
            "swapped, or a converter's LO is above the signal: conjugate the samples, those that "
            "were sent included",
        )
    for name, offset_mps in offsets_mps.items():
        yield Finding(
            "frequency offset",
            (name,),
            f"its Doppler shifts are {-offset_mps / waveform.wavelength_m:+.0f} Hz off what the "
            "change of delay gives. It probably does not share the anchor's reference: lock both "
            'to one, run `otfs-isac calibrate`, or set receiver.sync = "direct_path"',
        )
