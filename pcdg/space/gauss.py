"""Gauss rules on the unit simplex."""

import functools
import itertools
from typing import NamedTuple

import numpy as np
from scipy.special import roots_jacobi

from pcdg.base.arrays import Floats, Ints, offsets_of

# Rules with about half the points of the conical product, for the orders that degrees 1 and 2 use
# most. Each row is a weight and barycentric coordinates, of which all permutations are points. They
# solve the equations for exactness with that symmetry; the first is Radon's rule.
_ORBITS: dict[tuple[int, int], list[tuple[float, tuple[float, ...]]]] = {
    (2, 3): [
        (0.1125, (0.3333333333333333, 0.3333333333333333, 0.3333333333333333)),
        (0.06296959027241358, (0.10128650732345633, 0.10128650732345633, 0.7974269853530873)),
        (0.06619707639425308, (0.47014206410511505, 0.47014206410511505, 0.05971587178976989)),
    ],
    (3, 3): [
        (
            0.018781320953002657,
            (0.3108859192633006, 0.3108859192633006, 0.3108859192633006, 0.06734224221009821),
        ),
        (
            0.01224884051939367,
            (0.09273525031089126, 0.09273525031089126, 0.09273525031089126, 0.7217942490673261),
        ),
        (
            0.007091003462846895,
            (0.0455037041256495, 0.0455037041256495, 0.4544962958743505, 0.4544962958743505),
        ),
    ],
    (3, 4): [
        (0.015914214910688403, (0.25, 0.25, 0.25, 0.25)),
        (
            0.007054930201661242,
            (0.31570114977820274, 0.31570114977820274, 0.31570114977820274, 0.052896550665391784),
        ),
        (
            0.005316154638809605,
            (0.05048982259839634, 0.05048982259839634, 0.44951017740160365, 0.44951017740160365),
        ),
        (
            0.006201188454722427,
            (0.18883383102600074, 0.18883383102600074, 0.5751716375870006, 0.047160700360997954),
        ),
        (
            0.0013517951383172156,
            (0.021265472541483137, 0.021265472541483137, 0.810830241098549, 0.14663881381848476),
        ),
    ],
}


class GaussRules(NamedTuple):
    """The rule of order k is the columns offsets[k]:offsets[k + 1] of `table`.

    It is exact to degree 2k - 1, and has at most k^dim points, all inside the simplex.
    """

    offsets: Ints
    table: Floats  # rows: the coordinates; ones; the weights; their square roots


@functools.cache
def gauss_rules(dim: int, highest: int) -> GaussRules:
    """The rules of order up to `highest`, on the simplex of dimension 1, 2 or 3."""
    tables = []
    for order in range(1, highest + 1):
        points, weights = (
            _symmetric_rule(dim, order) if (dim, order) in _ORBITS else _collapsed_rule(dim, order)
        )
        tables.append(np.vstack([points, np.ones_like(weights), weights, np.sqrt(weights)]))
    return GaussRules(offsets_of([0] + [table.shape[1] for table in tables]), np.hstack(tables))


def rule_sizes(dim: int, orders: Ints) -> Ints:
    """The number of points of the rule of each order."""
    sizes: Ints = np.diff(gauss_rules(dim, int(orders.max(initial=1))).offsets)[orders]
    return sizes


def _symmetric_rule(dim: int, order: int) -> tuple[Floats, Floats]:
    rows = [
        (w, *p[:dim])
        for w, orbit in _ORBITS[dim, order]
        for p in sorted(set(itertools.permutations(orbit)))
    ]
    table = np.array(rows).T
    return table[1:], table[0]


def _collapsed_rule(dim: int, order: int) -> tuple[Floats, Floats]:
    """Stroud's conical product: each further axis is a cone over the rule so far."""
    points, weights = np.zeros((0, 1)), np.ones(1)
    for power in range(dim):
        radii, radial_weights = _gauss_jacobi(order, power)
        points = np.vstack([np.kron(points, radii), np.tile(1 - radii, len(weights))])
        weights = np.kron(weights, radial_weights)
    return points, weights


def _gauss_jacobi(order: int, power: int) -> tuple[Floats, Floats]:
    """Nodes and weights on (0, 1) for the weight t^power."""

    nodes, weights = roots_jacobi(order, 0, power)
    return (nodes + 1) / 2, weights / 2 ** (power + 1)
