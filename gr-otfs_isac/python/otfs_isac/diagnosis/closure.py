"""Whether the nodes' echoes meet in common points. This needs no tracks.

The anchor and two receivers measure three bistatic ranges of a vehicle, which has two coordinates.
With G the 3 x 2 Jacobian and w the unit vector for which w^T G = 0, one condition is left over:

    w . (measured ranges - those of the fix) = 0,  and likewise  w . range rates = 0

The closure is the mean, over one node's strongest echoes, of exp(-error^2 / 2) with the best
partners at the other two, less what echoes of different times give by chance. It is about 0.7 for
point targets, 0.3 for cars in the open, and less between walls or in dense traffic.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..deployment.arrays import MIN_ROUNDNESS
from ..scene.geometry import Floats, roundness
from .window import Echoes, Figures, Window

Triangle = tuple[int, int, int]  # of nodes, the anchor first

# Standard deviations of range and rate, beyond those stated. For points: the unevenness of a road.
# For extended targets: nodes see different parts of a car.
_POINT_SPREAD, _EXTENDED_SPREAD = (0.3, 0.5), (1.5, 1.0)
# These bound the work to some milliseconds.
_LEADING_ECHOES = 3
_MAX_TRIPLES = 20_000
_SINGLE: Any = np.float32  # twice as quick as double precision
_TRIPLES_IN_CACHE = 30_000  # rated at once, over all layouts
_CROSS_TERMS = ((1, 2), (2, 0), (0, 1))  # of a vector product
_MIN_ECHOES = 12  # leading ones, for a triangle to be rated


@dataclass(frozen=True)
class Layouts:
    """Rival accounts of the site."""

    nodes_m: Floats  # [layout, node, 3], raised
    late_m: Floats  # [layout, node]: by how much its ranges are too long
    swapped: tuple[int, int] = (0, 0)  # two nodes that have each other's samples
    unit_m: float = 1.0  # of the area's coordinates


class _Triples(NamedTuple):
    """Every choice of one echo at each of three nodes, grouped by the echo that leads.

    In each burst the node with the fewest echoes leads, as the others probably see its vehicles.
    """

    values: Floats  # [(range, rate), node, triple]
    variances: Floats
    starts: NDArray[np.intp]  # of the groups

    @classmethod
    def of(cls, echoes: Sequence[Echoes], by_chance: bool, most: int) -> "_Triples":
        """With `by_chance`, from three different times, so that nothing truly meets."""
        count = len(echoes[0].values)
        rows = [np.roll(np.arange(count), node * by_chance * (count // 3)) for node in range(3)]
        counts = np.array([one.counts[row] for one, row in zip(echoes, rows, strict=True)])
        leaders, bursts = counts.argmin(axis=0), np.arange(count)
        counts[leaders, bursts] = np.minimum(counts[leaders, bursts], _LEADING_ECHOES)
        bursts = np.flatnonzero(counts.all(axis=0))[:: 1 + counts.prod(axis=0).sum() // most]
        first, second, third = np.arange(counts.max(initial=0)) < counts[:, bursts, None]
        index, *slots = np.nonzero(
            first[:, :, None, None] & second[:, None, :, None] & third[:, None, None, :]
        )
        burst, chosen = bursts[index], np.array(slots)
        groups = burst * _LEADING_ECHOES + chosen[leaders[burst], np.arange(len(burst))]
        order = np.argsort(groups)
        picks = [(row[burst[order]], slot[order]) for row, slot in zip(rows, slots, strict=True)]
        values = [one.values[at].T for one, at in zip(echoes, picks, strict=True)]
        variances = [one.variances[at].T for one, at in zip(echoes, picks, strict=True)]
        return cls(
            np.ascontiguousarray(np.stack(values, axis=1), _SINGLE),
            np.ascontiguousarray(np.stack(variances, axis=1), _SINGLE),
            np.unique(groups[order], return_index=True)[1],
        )


class Site:
    """Rates layouts against a window's echoes, leaving out bursts to keep within `max_triples`."""

    def __init__(self, window: Window, max_triples: int = _MAX_TRIPLES) -> None:
        self.window, self._most = window, max_triples
        self.stated = Layouts(window.nodes_m[None], np.zeros((1, len(window.names))))
        self.size_m = float(np.ptp(window.nodes_m[:, :2], axis=0).max())
        self.spread_m, self._spread_mps = _EXTENDED_SPREAD if window.is_extended else _POINT_SPREAD
        self._triples: dict[tuple[tuple[int, ...], bool], _Triples] = {}
        heard = [node for node, one in enumerate(window.echoes) if node and one.counts.any()]
        shapes = {
            (0, *pair): float(roundness(window.nodes_m[[0, *pair], :2]))
            for pair in itertools.combinations(heard, 2)
        }
        roundest = sorted(
            (one for one in shapes if shapes[one] > MIN_ROUNDNESS), key=lambda one: shapes[one]
        )
        chosen = {one for node in heard for one in [t for t in roundest if node in t][-2:]}
        self.triangles: list[Triangle] = [
            one for one in sorted(chosen) if len(self._triples_of(one).starts) >= _MIN_ECHOES
        ]
        self.echoes = np.array([len(self._triples_of(one).starts) for one in self.triangles])
        self.members = np.array(  # [node, triangle]
            [[node in one for one in self.triangles] for node in range(len(window.names))], bool
        )

    def _triples_of(self, streams: tuple[int, ...], by_chance: bool = False) -> _Triples:
        if (streams, by_chance) not in self._triples:
            echoes = [self.window.echoes[node] for node in streams]
            self._triples[streams, by_chance] = _Triples.of(echoes, by_chance, self._most)
        return self._triples[streams, by_chance]

    def closure(
        self, layouts: Layouts, triangle: Triangle, blur_m: float = 0.0, by_chance: bool = False
    ) -> Floats:
        """For each layout. `blur_m` widens the peak, so that a coarse search finds it."""
        scenario, nodes = self.window.scenario, list(triangle)
        other = dict([layouts.swapped, layouts.swapped[::-1]])
        streams = [other.get(node, node) for node in nodes]
        (ranges_m, rates_mps), variances, starts = self._triples_of(tuple(streams), by_chance)
        if not len(starts):
            return np.zeros(len(layouts.nodes_m))
        places_m, late_m = layouts.nodes_m[:, nodes], layouts.late_m[:, nodes]
        if scenario.receiver.sync == "direct_path":  # each node added its stated baseline
            late_m = late_m + _baselines_m(self.stated.nodes_m)[:, streams] - _baselines_m(places_m)
        variances = variances.copy()
        variances[0] += [[scenario.nodes[node].position_std_m ** 2] for node in nodes]
        # A wrong position also turns the lines of sight, and so changes the range rates.
        turning = (blur_m / self.size_m) ** 2 * (rates_mps**2).mean(axis=0)
        corners_m = np.reshape(scenario.area_m, (2, 2, 1)) * layouts.unit_m
        margin_m = 0.1 * (corners_m[1] - corners_m[0]).max() + blur_m
        low_m, high_m = _SINGLE(corners_m[0] - margin_m), _SINGLE(corners_m[1] + margin_m)
        spread_m2 = _SINGLE(self.spread_m**2 + blur_m**2)
        spread_mps2 = _SINGLE(turning + self._spread_mps**2)

        def rated(own: slice) -> Floats:
            measured_m = ranges_m - _SINGLE(late_m[own, :, None])
            fixes, squared_misses, weights = _meet(_SINGLE(places_m[own]), measured_m)
            squares = weights**2
            errors = squared_misses / (_dot(squares, variances[0]) + spread_m2)
            errors += _dot(weights, rates_mps) ** 2 / (_dot(squares, variances[1]) + spread_mps2)
            within = (fixes > low_m) & (fixes < high_m)
            errors[~(within[:, 0] & within[:, 1])] = np.inf
            return np.exp(-np.minimum.reduceat(errors, starts, axis=1) / 2).mean(
                axis=1, dtype=float
            )

        step = 1 + _TRIPLES_IN_CACHE // ranges_m.shape[1]
        return np.concatenate([rated(slice(at, at + step)) for at in range(0, len(late_m), step)])

    def closures(self, layout: Layouts) -> Floats:
        """One layout's [2, triangle]: with what it has by chance, and without."""
        found, chance = (
            np.array([self.closure(layout, one, by_chance=by_chance)[0] for one in self.triangles])
            for by_chance in (False, True)
        )
        return np.array([found, found - chance])


def _baselines_m(nodes_m: Floats) -> Floats:
    return np.linalg.norm(nodes_m - nodes_m[:, :1], axis=-1)


def _dot(first: Floats, second: Floats) -> Floats:
    """Over the nodes of [..., node, triple]."""
    return np.einsum("...nt,...nt->...t", first, second)


def _meet(places_m: Floats, ranges_m: Floats) -> tuple[Floats, Floats, Floats]:
    """Trilaterates bistatic ranges [layout, 3, triple] from nodes at [layout, 3, (x, y, z)].

    Returns the fixes [layout, 2, triple], the range condition's squared error, and w
    [layout, 3, triple].
    """
    sides_m, heights = places_m[:, :, :2] - places_m[:, :1, :2], places_m[:, :, 2:] ** 2
    powers = (
        (sides_m**2).sum(axis=2, keepdims=True) + heights - (ranges_m - ranges_m[:, :1] / 2) ** 2
    )
    solver = np.linalg.pinv(2 * sides_m[:, 1:])
    fixes_m = np.einsum("lij,ljt->lit", solver, powers[:, 1:] - powers[:, :1])
    x, y = (fixes_m[:, None, axis] - sides_m[:, :, axis, None] for axis in range(2))
    slants_m = np.sqrt(x**2 + y**2 + heights + 1e-12)
    for offsets in (x, y):  # become the columns of G
        offsets /= slants_m
        offsets += offsets[:, :1].copy()
    weights = np.stack([x[:, a] * y[:, b] - x[:, b] * y[:, a] for a, b in _CROSS_TERMS], axis=1)
    weights /= np.sqrt(_dot(weights, weights) + 1e-24)[:, None]
    errors_m = ranges_m - slants_m - slants_m[:, :1]
    # Far from any solution the linear condition can hold by chance, so a tenth of the rest counts.
    squared_misses = _dot(weights, errors_m) ** 2 + (errors_m**2).max(axis=1) / 100
    return fixes_m + places_m[:, 0, :2, None], squared_misses, weights


def measure(window: Window, figures: list[Figures]) -> None:
    """Notes each node's `closure`: the mean over the triangles that it is in."""
    site = Site(window)
    closures = site.closures(site.stated)[1]
    for own, is_in in zip(figures, site.members, strict=True):
        own["closure"] = float(closures[is_in].mean()) if is_in.any() else None
