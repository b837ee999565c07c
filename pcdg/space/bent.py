"""Gauss rules on bent simplices. They take the place of the flat ones, so no term sees a curve."""

import functools

import numpy as np

from pcdg.base.arrays import Floats, Ints, offsets_of, take_rows
from pcdg.kernels.jit import inner_kernel
from pcdg.mesh.curves.mapping import Mapping, area_vector, column, find_nodes
from pcdg.mesh.simplices import Simplices
from pcdg.mesh.vectors import between, dot, norm, scaled
from pcdg.space.gauss import gauss_rules

# A polynomial in x has a higher degree along a curve, so the usual rule is no longer exact. Its
# error, and the gain of each further order, is about (bulge / _GENTLE)^2. Both constants are fitted
# so that polynomial solutions come out to 1e-9, on balls, cylinders and rings.
_GENTLE, _RULE_ERROR = 4.0, 1e-8
_HIGH_ORDER = 6  # above this, a bulge counts for more in proportion
_TINY = float(np.finfo(float).tiny)


@functools.cache
def gauss_nodes(n_corners: int, order: int) -> tuple[Floats, Floats]:
    """The barycentric places (corners, points) and the weights of the rule on the unit simplex."""
    rules = gauss_rules(n_corners - 1, order)
    table = rules.table[:, rules.offsets[order] :]
    coordinates = table[: n_corners - 1]
    return np.vstack([1 - coordinates.sum(axis=0), coordinates]), table[n_corners]


def raised_orders(orders: Ints, bulges: Floats) -> Ints:
    """The orders that are as good on facets or cells with these bulges as `orders` on flat ones."""
    bent, raised = np.flatnonzero(bulges > 0), orders.copy()
    ratios = np.minimum(np.maximum(orders[bent] / _HIGH_ORDER, 1) * bulges[bent] / _GENTLE, 0.5)
    more = (np.log(_RULE_ERROR) / np.log(ratios) / 2).astype(np.int64)
    # Twice the order is exact on a parabola.
    raised[bent] += np.minimum(more, orders[bent] + 2)
    return raised


def bent_facet_nodes(simplices: Simplices, orders: Ints, sizes: Ints) -> tuple[Ints, Floats]:
    """Where each facet's nodes start, or -1; and the rows of `Nodes` for the bent facets."""
    bends, dim = simplices.bends, simplices.points.shape[1]
    if not len(bends.facet_bulges):
        return np.zeros(0, dtype=np.int64), np.zeros((2 * dim + 1, 0))
    bent, starts = np.flatnonzero(bends.facet_bulges), np.full(len(orders), -1)
    bent = bent[np.argsort(orders[bent], kind="stable")]
    offsets = offsets_of(sizes[bent])
    starts[bent], table = offsets[:-1], np.empty((2 * dim + 1, offsets[-1]))
    for order in np.unique(orders[bent]).tolist():
        facets, (places, weights) = bent[orders[bent] == order], gauss_nodes(dim, order)
        taken, rows = take_rows(simplices.facet_offsets, facets)
        origins = simplices.facet_vertices[rows[taken[:-1]], 0].repeat(np.diff(taken))
        mapping = Mapping.of(simplices, rows, places.T, weights)
        _fill_facets(table, starts[facets[0]], mapping, origins)
    return starts, table


@inner_kernel
def _fill_facets(table: Floats, start: int, mapping: Mapping, origins: Ints) -> None:
    """From this column on, put in the nodes from their origins, normals and roots of weights."""
    dim, count = mapping.points.shape[1], len(mapping.weights)
    for s in range(len(origins)):
        low, high = find_nodes(mapping, s)
        nodes, arm = (
            mapping.found[low:high],
            between(mapping.points, origins[s], mapping.vertices[s, 0]),
        )
        for q in range(count):
            area, j = area_vector(nodes, count, q), start + s * count + q
            length = norm(area)
            normal = scaled(1 / max(length, _TINY), area)
            for a in range(dim):
                table[a, j], table[dim + a, j] = nodes[a, q] + arm[a], normal[a]
            table[2 * dim, j] = np.sqrt(length * mapping.weights[q])


def bend_cell_rule(
    table: Floats,
    offsets: Ints,
    simplices: Simplices,
    frames: tuple[Floats, Floats],
    cells: Ints,
    orders: Ints,
) -> None:
    """Put x, xi and the weights of the bent cells in their columns. `orders` is that of `cells`."""
    bends, dim, (centres, axes) = simplices.bends, simplices.points.shape[1], frames
    bent = np.flatnonzero(bends.cell_bulges[cells] > 0)
    for order in np.unique(orders[bent]).tolist():
        chosen, (places, weights) = bent[orders[bent] == order], gauss_nodes(dim + 1, order)
        taken, rows = take_rows(simplices.cell_offsets, cells[chosen])
        owners = cells[chosen].repeat(np.diff(taken))
        starts = offsets[chosen].repeat(np.diff(taken))
        starts += len(weights) * (np.arange(len(rows)) - taken[:-1].repeat(np.diff(taken)))
        mapping = Mapping.of(simplices, rows, places.T, weights)
        _fill_cells(table, starts, mapping, centres[owners], axes[owners])


@inner_kernel
def _fill_cells(
    table: Floats, starts: Ints, mapping: Mapping, centres: Floats, axes: Floats
) -> None:
    """Put each simplex's x, xi and weights in the columns from its start."""
    dim, count = mapping.points.shape[1], len(mapping.weights)
    for s in range(len(starts)):
        low, high = find_nodes(mapping, s)
        out, nodes = table[:, starts[s] : starts[s] + count], mapping.found[low:high]
        origin = mapping.points[mapping.vertices[s, 0]]
        for b in range(dim):
            for q in range(count):
                out[b, q], out[dim + b, q] = nodes[b, q] + origin[b], 0.0
            for a in range(dim):
                arm, factor = origin[a] - centres[s, a], axes[s, a, b]
                for q in range(count):
                    out[dim + b, q] += (nodes[a, q] + arm) * factor
        for q in range(count):
            jacobian = dot(area_vector(nodes, count, q), column(nodes, dim * count + q))
            out[2 * dim, q] = (jacobian if dim == 3 else -jacobian) * mapping.weights[q]
