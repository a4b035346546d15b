"""The error of the paper's triangulation: Lemmas 1 to 4 and the corollary, exact and as printed.

`nodes_m` is [node, (x, y)], with the anchor first and all in one plane, as in the paper.
`variances` are those of each node's squared range: one for each
node, or for the exact forms also their whole covariance matrix. Each result is 2 by 2, in m^2.
"""

import itertools
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..scene.geometry import Floats, legs

Pairs = Sequence[tuple[int, int]]


def trace(covariance: ArrayLike) -> float:
    """Of a covariance [2, 2]: the mean squared error of the position, in m^2."""
    return float(np.trace(np.asarray(covariance)))


def largest_eigenvalue(covariance: ArrayLike) -> float:
    """Of a covariance [2, 2]: the variance in the worst direction, in m^2."""
    return float(np.linalg.eigvalsh(np.asarray(covariance, float))[-1])


def _offsets(nodes_m: ArrayLike, count: int | None = None) -> Floats:
    nodes = np.asarray(nodes_m, float)
    if nodes.ndim != 2 or nodes.shape[1] != 2 or len(nodes) < 3 or count not in (None, len(nodes)):
        raise InputError(
            f"nodes_m has the shape {nodes.shape}; it must be ({count or '3 or more'}, 2)"
        )
    return nodes - nodes[0]


def _sides(offsets: Floats, pair: tuple[int, int]) -> Floats:
    sides = offsets[list(pair)]
    if abs(np.linalg.det(sides)) <= 1e-12 * np.prod(np.linalg.norm(sides, axis=1)):
        raise InputError(f"the anchor and the nodes {pair[0]} and {pair[1]} are collinear")
    return sides


def _all_pairs(nodes: int) -> Pairs:
    return list(itertools.combinations(range(1, nodes), 2))


def triangle_area(nodes_m: ArrayLike) -> float:
    """In m^2, of three nodes [3, (x, y)]."""
    return abs(float(np.linalg.det(_offsets(nodes_m, 3)[1:]))) / 2


def squared_range_covariance(
    nodes_m: ArrayLike, target_m: ArrayLike, length_variances: ArrayLike
) -> Floats:
    """`variances` as they really are, from independent errors of each node's bistatic range.

    A receiver's range is its bistatic range less the anchor's range, so all share that error.

    Args:
        nodes_m: [node, (x, y)].
        target_m: (x, y).
        length_variances: [node], of the bistatic ranges, in m^2.

    Returns:
        The covariance [node, node] of the squared ranges, in m^4.
    """
    ranges = legs(np.asarray(target_m, float), np.asarray(nodes_m, float))[0]
    jacobian = np.eye(len(ranges))
    jacobian[:, 0] = -0.5
    jacobian[0, 0] = 0.5
    jacobian *= 2 * ranges[:, None]
    return (jacobian * np.asarray(length_variances, float)) @ jacobian.T


def averaged_covariance(
    nodes_m: ArrayLike, variances: ArrayLike, pairs: Pairs | None = None, *, antennas: int = 1
) -> Floats:
    """Lemma 2: of the mean over the triangles of the anchor and these pairs, or all pairs.

    The triangles share measurements. With several antennas at each node (Lemma 4), all their
    triangles together hold only each node's mean measurement.
    """
    offsets = _offsets(nodes_m)
    pairs = pairs or _all_pairs(len(offsets))
    jacobian = np.zeros((2, len(offsets)))
    for pair in pairs:
        inverse = np.linalg.inv(_sides(offsets, pair)) / (2 * len(pairs))
        jacobian[:, 0] += inverse.sum(axis=1)
        jacobian[:, list(pair)] -= inverse
    errors = np.asarray(variances, float)
    if errors.ndim < 2:
        errors = np.diag(np.broadcast_to(errors, len(offsets)))
    return jacobian @ errors @ jacobian.T / antennas


def triangle_covariance(nodes_m: ArrayLike, variances: ArrayLike, *, antennas: int = 1) -> Floats:
    """Lemma 1, and for a right angle at the anchor its corollary."""
    return averaged_covariance(_offsets(nodes_m, 3), variances, antennas=antennas)


def _groups(on_x_m: Sequence[float], on_y_m: Sequence[float]) -> tuple[Floats, Pairs]:
    nodes_m = np.array([(0, 0), *((x, 0) for x in on_x_m), *((0, y) for y in on_y_m)], float)
    first_on_y = 1 + len(on_x_m)
    return nodes_m, list(itertools.product(range(1, first_on_y), range(first_on_y, len(nodes_m))))


def orthogonal_groups_covariance(
    on_x_m: Sequence[float], on_y_m: Sequence[float], variances: ArrayLike
) -> Floats:
    """Lemma 3: the anchor at the origin, and a group of receivers on each axis."""
    nodes_m, pairs = _groups(on_x_m, on_y_m)
    return averaged_covariance(nodes_m, variances, pairs)


def printed_triangle_covariance(nodes_m: ArrayLike, variances: ArrayLike) -> Floats:
    """Lemma 1 and its corollary as the paper prints them, for comparison only."""
    sides = _sides(_offsets(nodes_m, 3), (1, 2))
    anchor, first, second = np.broadcast_to(np.asarray(variances, float), 3)
    own, other = sides[:, ::-1]  # the variance of x takes the y coordinates
    numerators = first * (own + other) ** 2 + anchor * other**2 + second * own**2
    return np.diag(numerators / np.linalg.det(sides) ** 2)


def printed_averaged_covariance(
    nodes_m: ArrayLike, variances: ArrayLike, pairs: Pairs | None = None
) -> Floats:
    """Lemma 2 as printed, which takes the triangles as independent."""
    offsets = _offsets(nodes_m)
    pairs = pairs or _all_pairs(len(offsets))
    each = np.broadcast_to(np.asarray(variances, float), len(offsets))
    singles = [printed_triangle_covariance(offsets[[0, *pair]], each[[0, *pair]]) for pair in pairs]
    return np.sum(singles, axis=0) / len(pairs) ** 2


def printed_orthogonal_groups_covariance(
    on_x_m: Sequence[float], on_y_m: Sequence[float], variances: ArrayLike
) -> Floats:
    """Lemma 3 as printed, which divides by the number of triangles and not by its square."""
    nodes_m, pairs = _groups(on_x_m, on_y_m)
    return len(pairs) * printed_averaged_covariance(nodes_m, variances, pairs)


def printed_antennas_covariance(nodes_m: ArrayLike, variances: ArrayLike, antennas: int) -> Floats:
    """Lemma 4 as printed, with the cube of the antennas."""
    return printed_triangle_covariance(nodes_m, variances) / antennas**3
