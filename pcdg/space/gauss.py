"""Gauss rules on the unit simplex."""

import functools
from typing import NamedTuple

import numpy as np
from scipy.special import roots_jacobi

from pcdg.base.arrays import Floats, Ints, offsets_of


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
        points, weights = _radon_rule() if (dim, order) == (2, 3) else _collapsed_rule(dim, order)
        tables.append(np.vstack([points, np.ones_like(weights), weights, np.sqrt(weights)]))
    return GaussRules(offsets_of([0] + [table.shape[1] for table in tables]), np.hstack(tables))


def rule_sizes(dim: int, orders: Ints) -> Ints:
    """The number of points of the rule of each order."""
    sizes: Ints = np.diff(gauss_rules(dim, int(orders.max(initial=1))).offsets)[orders]
    return sizes


def _radon_rule() -> tuple[Floats, Floats]:
    """Seven points on a triangle in place of nine, for the rule that degree 2 uses most."""
    roots = np.array([-1.0, 1.0]) * np.sqrt(15)
    orbits = [[[a, a, 1 - 2 * a], [a, 1 - 2 * a, a]] for a in (6 + roots) / 21]
    points = np.hstack([np.full((2, 1), 1 / 3), *orbits])
    return points, np.append(9 / 80, np.repeat((155 + roots) / 2400, 3))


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
