"""Gauss rules on the unit simplex."""

import functools
from typing import NamedTuple

import numpy as np

from pcdg.arrays import Floats, Ints, offsets_of


class GaussRules(NamedTuple):
    """The rule of order k is the columns offsets[k]:offsets[k + 1] of `table`.

    It has k points along each axis, all inside the simplex, and is exact to degree 2k - 1.
    """

    offsets: Ints
    table: Floats  # rows: the coordinates; ones; the weights; their square roots


@functools.cache
def gauss_rules(dim: int, highest: int) -> GaussRules:
    """The rules of order up to `highest`, on the simplex of dimension 1, 2 or 3."""
    tables = [_collapsed_rule(dim, order) for order in range(1, highest + 1)]
    return GaussRules(offsets_of([0] + [table.shape[1] for table in tables]), np.hstack(tables))


def _collapsed_rule(dim: int, order: int) -> Floats:
    """Stroud's conical product: each further axis is a cone over the rule so far."""
    points, weights = np.zeros((0, 1)), np.ones(1)
    for power in range(dim):
        radii, radial_weights = _gauss_jacobi(order, power)
        points = np.vstack([np.kron(points, radii), np.tile(1 - radii, len(weights))])
        weights = np.kron(weights, radial_weights)
    return np.vstack([points, np.ones_like(weights), weights, np.sqrt(weights)])


def _gauss_jacobi(order: int, power: int) -> tuple[Floats, Floats]:
    """Nodes and weights on (0, 1) for the weight t^power."""
    from scipy.special import roots_jacobi

    nodes, weights = roots_jacobi(order, 0, power)
    return (nodes + 1) / 2, weights / 2 ** (power + 1)
