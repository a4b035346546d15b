"""What the tracker made of each node's echoes: the share used, residuals, biases and geometry."""

from collections.abc import Iterator

import numpy as np

from ..deployment.bounds import EchoLevel, dilution
from ..deployment.limits import blind_zones
from ..fusion import TrackUpdate
from ..scenario.site import gives_positions
from ..scene.bearings import apertures
from ..scene.geometry import Floats, legs, observe, resolution
from .window import Figures, Finding, Window, median

_STARTING_BURSTS = 6  # beyond confirm_updates, in which tracks may still be missing
_MIN_BURSTS = 4
_RATED_ECHOES = 2  # of each burst; in a street the weaker ones are mostly reflections
# The least share of those that tracks should use. At sound emulated and ray-traced sites they use
# over 0.9 with points and 0.6 with bodies, but between walls only 0.1 to 0.5.
_POINT_SHARE, _EXTENDED_SHARE = 0.5, 0.08
# Range biases that a sound site has. Those of extended targets include the road's reflection.
_POINT_BIAS_M, _EXTENDED_BIAS_M = 1.5, 3.0
_MAX_DILUTION = 10.0  # of a range's error in the position; GNSS calls this poor too
_MAX_ARRAY_LOSS = 4.0  # as within 14 degrees of a line of antennas
_MAX_RATED_POSITIONS = 200
_WEAK_ECHO_DB = 16.0  # over a whole burst: within some 4 dB of the detection threshold
_MIN_AGREEMENT = 0.2  # of echoes from burst to burst, below which they are noise


def _updates(window: Window) -> list[TrackUpdate]:
    return [burst.tracks for burst in window.bursts if burst.tracks]


def _settled(window: Window) -> slice:
    return slice(window.scenario.tracker.confirm_updates + _STARTING_BURSTS, None)


def _expected_echoes(window: Window) -> Floats:
    """Of each burst's tracks: [burst, slot, node, 2]. An empty slot is infinitely far."""
    counts = np.array([len(one.tracks.tracks) if one.tracks else 0 for one in window.bursts])
    states = np.concatenate([np.empty((0, 4)), *(one.states for one in _updates(window))])
    expected = np.full((len(counts), counts.max(initial=1), len(window.names), 2), np.inf)
    expected[np.arange(expected.shape[1]) < counts[:, None]] = observe(states, window.nodes_m)[0]
    return expected


def measure(window: Window, figures: list[Figures]) -> None:
    """Notes each node's `used_share`, residuals and range bias."""
    cell, expected = resolution(window.scenario.waveform), _expected_echoes(window)
    updates = _updates(window)
    biases_m = updates[-1].range_biases_m if updates else None
    for node, (own, echoes) in enumerate(zip(figures, window.echoes, strict=True)):
        bursts, slots = np.nonzero(echoes.shares > 0.5)
        errors = np.abs(echoes.values[bursts, slots, None] - expected[bursts, :, node])
        nearest = (errors / cell).sum(axis=-1).argmin(axis=-1)
        ranges_m, rates_mps = errors[np.arange(len(errors)), nearest].T.tolist()
        rated = echoes.shares[_settled(window), :_RATED_ECHOES]
        rated = rated[np.isfinite(rated)]
        own["used_share"] = float(rated.mean()) if len(rated) >= _MIN_BURSTS else None
        own["range_residual_m"] = median(ranges_m)
        own["rate_residual_mps"] = median(rates_mps)
        if biases_m is not None:
            own["range_bias_m"], own["range_bias_std_m"] = biases_m[node].tolist()


def _is_biased(window: Window, node: int, figures: Figures) -> bool:
    allowed_m = _EXTENDED_BIAS_M if window.is_extended else _POINT_BIAS_M
    allowed_m += 2 * sum(window.scenario.nodes[end].position_std_m for end in (0, node))
    bias_m, std_m = figures.get("range_bias_m") or 0, figures.get("range_bias_std_m") or 0
    return abs(bias_m) > allowed_m + 2 * std_m


def _is_unused(window: Window, node: int, figures: Figures) -> bool:
    counts, share = window.echoes[node].counts[_settled(window)], figures.get("used_share")
    if share is None or not window.is_representative or np.mean(counts > 0) < 0.5:
        return False
    return share < (_EXTENDED_SHARE if window.is_extended else _POINT_SHARE)


def _lacks_positions(window: Window) -> bool:
    """Tracks in range and range rate show only in the share of echoes that they use."""
    return gives_positions(window.scenario) and not any(one.tracks for one in _updates(window))


def is_troubled(window: Window, figures: list[Figures]) -> bool:
    """Whether the tracks are missing, biased, or leave strong echoes unused."""
    return _lacks_positions(window) or any(
        _is_biased(window, node, own) or _is_unused(window, node, own)
        for node, own in enumerate(figures)
    )


def check_geometry(window: Window) -> Iterator[Finding]:
    """Whether the tracks lie where the nodes can fix a position."""
    positions_m = np.concatenate(
        [np.empty((0, 2)), *(one.states[:, :2] for one in _updates(window))]
    )
    if len(positions_m) < _MIN_BURSTS:
        return
    positions_m = positions_m[:: 1 + len(positions_m) // _MAX_RATED_POSITIONS]
    arrays = apertures(window.scenario.nodes, window.scenario.waveform)
    setting = window.nodes_m, positions_m, EchoLevel(1), np.ones(len(window.names))
    variances, _ = dilution(*setting, arrays)
    if (factor := np.sqrt(np.median(variances))) <= _MAX_DILUTION:
        return
    if not arrays.any():
        yield Finding(
            "poor geometry",
            tuple(window.names),
            f"they see the vehicles from nearly one direction, which multiplies errors of range by "
            f"{factor:.0f}. Spread them around the traffic; `otfs-isac plan` proposes places",
        )
    elif (loss := _array_loss(window, positions_m, arrays, variances)) > _MAX_ARRAY_LOSS:
        yield Finding(
            "poor geometry",
            tuple(window.names),
            "the vehicles are nearly in line with the array's antennas, which makes errors of "
            f"position {loss:.0f} times those at broadside. Turn the array to face the traffic; "
            "`otfs-isac plan` rates the places",
        )


def _array_loss(window: Window, positions_m: Floats, arrays: Floats, variances: Floats) -> float:
    """The median error over that of the best array, were the vehicle as far away but broadside.

    Beside a range, any bearing is coarse. So its own error is no sign of poor geometry.
    """
    broadside = np.linalg.eigvalsh(arrays[:, :2, :2])[:, -1]
    information = (broadside / legs(positions_m, window.nodes_m)[0] ** 2).max(axis=1)
    return float(np.sqrt(np.median(variances * information)))


def check_unexplained(window: Window, figures: list[Figures]) -> Iterator[Finding]:
    """The symptoms that are left when no other check has found a cause."""
    updates = _updates(window)[_settled(window)]
    if len(updates) < _MIN_BURSTS:
        return
    hearing = [
        node for node, echoes in enumerate(window.echoes) if echoes.are_heard(_settled(window))
    ]
    if hearing and _lacks_positions(window):
        yield _without_tracks(window, figures, hearing)
        return
    if unused := [node for node in hearing if _is_unused(window, node, figures[node])]:
        shares = ", ".join(f"{figures[node]['used_share']:.0%}" for node in unused)
        yield Finding(
            "unused echoes",
            tuple(window.names[node] for node in unused),
            f"tracks explain only {shares} of the strongest echoes, so vehicles may be missing "
            f"or tracks false. {_suspicion(window, figures, unused)}",
        )
    for node, own in enumerate(figures):
        if _is_biased(window, node, own):
            yield Finding(
                "range bias",
                (window.names[node],),
                f"its bistatic ranges are {own['range_bias_m']:+.1f} m off the other nodes'. The "
                "tracker allows for that, at a cost in accuracy. Check its position_m, its height "
                "and its calibration, or state position_std_m",
            )


def _without_tracks(window: Window, figures: list[Figures], hearing: list[int]) -> Finding:
    deaf = [node for node in range(len(figures)) if node not in hearing]
    has_array = any(window.scenario.nodes[node].has_bearings for node in hearing)
    if len(hearing) < 3 and deaf and not has_array:
        absent = [node for node in deaf if len(window.reports(node)) < len(window.bursts) / 2]
        if absent:
            return Finding(
                "no tracks",
                tuple(window.names[node] for node in absent),
                "reports from there are missing, which leaves fewer than the three nodes that "
                "start a track. The other warnings, or those at that node's computer, say why",
            )
        zones = "".join(f". Note the {zone}" for zone in blind_zones(window.scenario))
        return Finding(
            "no tracks",
            tuple(window.names[node] for node in deaf),
            "no echoes are found there, which leaves fewer than the three nodes that start a "
            f"track. Check the view of the road, the gain and the transmit power{zones}",
        )
    return Finding(
        "no tracks",
        tuple(window.names[node] for node in hearing),
        f"echoes are found, but none becomes a track. {_suspicion(window, figures, hearing)}",
    )


def _suspicion(window: Window, figures: list[Figures], nodes: list[int]) -> str:
    """The likeliest reason why these nodes' echoes make no tracks, and its remedy."""
    scenario, reports = window.scenario, [one for node in nodes for one in window.reports(node)]
    if (median(one.interference_power for one in reports) or 0) > reports[0].noise_power:
        return "A tone is stronger than the noise, and may leave a residue: change the frequency"
    agreement = median(figures[node].get("doppler_agreement") for node in nodes)
    if agreement is not None and agreement < _MIN_AGREEMENT:
        return (
            "They do not continue from burst to burst, so they are probably no vehicles. Check for "
            "interference, too much gain, a wrong core:datatype or a tx file of another run, and "
            "that the clocks are shared as receiver.sync says"
        )
    snr_db = median(one.snr_db.max() for one in reports if len(one.snr_db))
    gain_db = 10 * np.log10(scenario.waveform.burst_samples * scenario.nodes[nodes[0]].antennas)
    if snr_db is not None and snr_db + gain_db < _WEAK_ECHO_DB:
        return (
            "They are barely over the noise. Raise the transmit power or frames_per_burst, and "
            "check that the reference (tx) is what was sent: another's data leaves only the pilot"
        )
    paths = median(len(report.delay_s) for report in reports)
    if paths == scenario.receiver.max_paths:
        return f"Reports are full at receiver.max_paths = {paths:.0f}: raise it, or reject clutter"
    advice = (
        "Check each node's position_m (in metres, with its height), its clock offset, that it has "
        "its own samples, and that area_m covers the traffic"
        if gives_positions(scenario)
        else "Check that burst_interval_s is short enough to follow the traffic"
    )
    if any(node.has_bearings for node in scenario.nodes):
        advice += ". Check also that antenna_offsets_m point as the antennas do"
    if not window.is_extended:
        advice += '. Real vehicles need tracker.targets = "extended"'
    if not scenario.receiver.reject_static:
        advice += ", and real sites receiver.reject_static = true"
    return advice
