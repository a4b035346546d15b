"""Puts a user's estimator or equalizer into a node's compiled receiver, and checks its results."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _native, native_values
from ..fusion import Report
from ..scenario import Scenario, Waveform
from ..scene.geometry import Floats
from . import Paths
from .loading import Given, Plugin, described, without_truth

_Complex = NDArray[np.complexfloating[Any, Any]]
_PlainEcho = tuple[float, float, list[complex]]  # in samples and cycles per sample, and the gains

# Synchronization leaves all paths up to a sample late, and noise moves one at the region's edge.
_MARGIN_BINS = 2
_EARLIEST_SAMPLES = -0.25  # as the built-in search, for the anchor's own leakage
_RIDGE = 1e-6  # so that two paths at one place share their gain
_MIN_POWER = 1e-7  # of the received: about the rounding error of single precision


def _echoes(
    waveform: Waveform, sent: _Complex, paths: list[Any], antennas: int, window: int
) -> _Complex:
    """As `dsp.propagate` gives them, which imports this file."""
    native, tail = native_values.paths(paths), window - len(sent)
    return _native.propagate(waveform.sample_rate_hz, sent, native, antennas, tail, None)


def _fit(
    waveform: Waveform, sent: _Complex, received: _Complex, shifts: Floats
) -> tuple[_Complex, Floats, float]:
    """The least-squares gains [path, antenna], each path's energy, and the noise power."""
    echoes = np.empty((len(shifts), len(received)), np.complex64)
    for echo, (delay_s, doppler_hz) in zip(echoes, shifts, strict=True):
        path = max(delay_s, 0), doppler_hz, 1
        echo[:] = _echoes(waveform, sent, [path], 1, len(received))[:, 0]
    gram = (echoes.conj() @ echoes.T).astype(complex)
    ridge = _RIDGE * len(sent) * np.eye(len(shifts))
    gains = np.linalg.solve(gram + ridge, echoes.conj() @ received)
    residual = received - echoes.T @ gains.astype(np.complex64)
    freedom = max(received.size - gains.size - len(shifts), 1)
    noise_power = max(float(np.linalg.norm(residual)) ** 2 / freedom, _MIN_POWER)
    energies = gram.diagonal().real * (np.abs(gains) ** 2).sum(axis=1)
    return gains, np.maximum(energies, _MIN_POWER), noise_power


class _Search:
    def __init__(self, plugin: Plugin, scenario: Scenario, node: int) -> None:
        self._plugin, self._scenario, self._name = plugin, scenario, scenario.nodes[node].name
        self._instance = plugin(without_truth(scenario), node)
        waveform = scenario.waveform
        self._bin = np.array([1 / waveform.sample_rate_hz, 1 / waveform.burst_duration_s])
        first_s, last_s = scenario.delay_range_s(node)
        self._low = [first_s, -scenario.max_doppler_hz] - _MARGIN_BINS * self._bin
        self._low[0] = max(self._low[0], _EARLIEST_SAMPLES * self._bin[0])
        self._high = [last_s, scenario.max_doppler_hz] + _MARGIN_BINS * self._bin

    def __call__(
        self, number: int, sent: _Complex, received: _Complex
    ) -> tuple[list[tuple[_PlainEcho, list[float]]], float]:
        waveform, sent, received = self._scenario.waveform, sent[0], received.T
        time_s = number * waveform.burst_interval_s
        doing = f"estimate() for {self._name} at {time_s:g} s"
        with self._plugin.blamed(doing):
            found = self._instance.estimate(sent.copy(), received.copy(), time_s)
        shifts, covariances = self._checked(doing, found, len(received))
        if isinstance(found, Report):  # whose delays are those at the burst's start
            shifts[:, 0] -= shifts[:, 1] / waveform.carrier_hz * waveform.burst_duration_s / 2
        inside = ((self._low <= shifts) & (shifts <= self._high)).all(axis=1)
        shifts = shifts[inside]
        gains, energies, noise_power = _fit(waveform, sent, received, shifts)
        if covariances is None:
            bounds_bins = 1.5 * noise_power / (np.pi**2 * energies)
            cell = self._bin / [waveform.occupied_bandwidth, 1]
            covariances = bounds_bins[:, None, None] * np.diag(cell**2)
        else:
            covariances = covariances[inside]
        units = np.array([waveform.sample_rate_hz, 1 / waveform.sample_rate_hz])
        echoes = zip(*(shifts * units).T.tolist(), gains.tolist(), strict=True)
        entries = (covariances * np.outer(units, units)).reshape(-1, 4).tolist()
        return list(zip(echoes, entries, strict=True)), noise_power

    def _checked(self, doing: str, found: object, window: int) -> tuple[Floats, Floats | None]:
        plugin, rate_hz = self._plugin, self._scenario.waveform.sample_rate_hz
        if not isinstance(found, Paths | Report):
            raise plugin.error(f"{doing} gave {described(found)}, not Paths")
        count = np.size(np.asarray(found.delay_s, object))
        if count > (most := self._scenario.receiver.max_paths):
            raise plugin.error(f"{doing} gave {count} paths, and receiver.max_paths = {most}")
        shapes = [(count,), ()] if count == 1 else [(count,)]
        columns = []
        for name, limit in (("delay_s", window / rate_hz), ("doppler_hz", rate_hz / 2)):
            columns.append(values := plugin.numbers(doing, name, getattr(found, name), *shapes))
            if (worst := np.abs(values).max(initial=0)) > limit:
                raise plugin.error(
                    f"{doing} gave a {name} of {worst:g}, and the samples cannot show more than "
                    f"{limit:.3g}; check the unit"
                )
        if found.covariance is None:
            return np.column_stack(columns), None
        covariances = plugin.numbers(doing, "covariance", found.covariance, (count, 2, 2), (2, 2))
        delay, upper, lower, doppler = covariances.reshape(-1, 4).T
        crossed = np.maximum(upper**2, lower**2)
        if not np.all((delay > 0) & (crossed < (1 - _RIDGE) * delay * doppler)):
            raise plugin.error(f"{doing} gave a covariance that is not positive definite")
        return np.column_stack(columns), (covariances + covariances.swapaxes(1, 2)) / 2


def with_estimator(
    settings: Any, given: Given, scenario: Scenario, node: int
) -> _native.search_settings:
    """The settings, with the user's estimator in them if there is one."""
    if plugin := Plugin.of("estimator", given):
        _native.plug_estimator(settings, _Search(plugin, scenario, node))
        if scenario.receiver.reject_static and scenario.receiver.clutter == "automatic":
            # Points of clutter would be left for it to find, 60 dB above the echoes.
            settings.clutter = type(settings.clutter).dense
    return settings


def with_equalizer(settings: Any, given: Given, waveform: Waveform) -> _native.equalizer_settings:
    """The settings, with the user's equalizer in them if there is one."""
    if not (plugin := Plugin.of("equalizer", given)):
        return settings
    instance, rate_hz, doing = plugin(waveform), waveform.sample_rate_hz, "equalize()"
    shape = waveform.frames_per_burst, waveform.doppler_bins, waveform.delay_bins

    def equalize(
        received: _Complex, pilot: _Complex, echoes: list[_PlainEcho], noise_power: float
    ) -> tuple[_Complex, list[float]]:
        # A front end's response begins before the direct path, but no delay may be negative.
        lead = max(math.ceil(-min(delay for delay, _, _ in echoes)), 0)
        received = np.pad(received.T, ((lead, 0), (0, 0)))
        paths: list[Any] = [
            ((delay + lead) / rate_hz, cycles * rate_hz, np.array(gains))
            for delay, cycles, gains in echoes
        ]
        received -= _echoes(waveform, pilot[0], paths, received.shape[1], len(received))
        with plugin.blamed(doing):
            result = instance.equalize(received, paths, noise_power)
        grids, variances = plugin.parts(doing, result, "grids", "variance")
        grids = plugin.numbers(doing, "grids", grids, shape, kind=complex)
        variances = plugin.numbers(doing, "variance", variances, shape[:1], ())
        if (variances < 0).any() or np.abs(grids).max() > 1 / _MIN_POWER:
            raise plugin.error(f"{doing} gave a negative variance, or symbols beyond 1e7")
        return grids, variances.tolist()

    _native.plug_equalizer(settings, equalize)
    # The built-in LMMSE solution runs first, for its estimate of the noise power alone.
    settings.method, settings.regularization = type(settings.method).lmmse, None
    return settings


def passive_arguments(
    scenario: Scenario, node: int, estimator: Given, equalizer: Given
) -> tuple[
    _native.waveform, _native.search_settings, _native.equalizer_settings, _native.passive_settings
]:
    """Those of a compiled passive receiver, with the plug-ins that are given."""
    waveform, search, equalizing, limits = native_values.passive_arguments(scenario, node)
    search = with_estimator(search, estimator, scenario, node)
    return waveform, search, with_equalizer(equalizing, equalizer, scenario.waveform), limits
