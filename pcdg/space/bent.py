"""Gauss rules on bent simplices. They take the place of the flat ones, so no term sees a curve."""

import functools

import numpy as np

from pcdg.base.arrays import Floats, Ints, offsets_of, take_rows
from pcdg.kernels.jit import inner_kernel
from pcdg.mesh.curves.bezier import area_vectors, mapped
from pcdg.mesh.simplices import Simplices
from pcdg.space.gauss import gauss_rules

# A polynomial in x has a higher degree along a curve, so the usual rule is no longer exact. Its
# error, and the gain of each further order, is about (bulge / _GENTLE)^2. Both constants are fitted
# so that polynomial solutions come out to 1e-9, on balls, cylinders and rings.
_GENTLE, _RULE_ERROR = 4.0, 1e-8
_HIGH_ORDER = 6  # above this, a bulge counts for more in proportion
_POINTS_PER_CHUNK = 2**15


@functools.cache
def gauss_nodes(n_corners: int, order: int) -> tuple[Floats, Floats]:
    """The barycentric places (corners, points) and the weights of the rule on the unit simplex."""
    rules = gauss_rules(n_corners - 1, order)
    table = rules.table[:, rules.offsets[order] :]
    coordinates = table[: n_corners - 1]
    return np.vstack([1 - coordinates.sum(axis=0), coordinates]), table[n_corners]


def raised_orders(orders: Ints, bulges: Floats) -> Ints:
    """The orders that are as good on facets or cells with these bulges as `orders` on flat ones."""
    bent, raised = np.flatnonzero(bulges), orders.copy()
    ratios = np.minimum(np.maximum(orders[bent] / _HIGH_ORDER, 1) * bulges[bent] / _GENTLE, 0.5)
    more = (np.log(_RULE_ERROR) / np.log(ratios) / 2).astype(np.int64)
    # Twice the order is exact on a parabola.
    raised[bent] += np.minimum(more, orders[bent] + 2)
    return raised


def bent_facet_nodes(simplices: Simplices, orders: Ints, sizes: Ints) -> tuple[Ints, Floats]:
    """Where each facet's nodes start, or -1; and the rows of `Nodes` for the bent facets."""
    bends, points, dim = simplices.bends, simplices.points, simplices.points.shape[1]
    if not len(bends.facet_bulges):
        return np.zeros(0, dtype=np.int64), np.zeros((2 * dim + 1, 0))
    bent, starts = np.flatnonzero(bends.facet_bulges), np.full(len(orders), -1)
    bent = bent[np.argsort(orders[bent], kind="stable")]
    offsets = offsets_of(sizes[bent])
    starts[bent], table, end = offsets[:-1], np.empty((2 * dim + 1, offsets[-1])), 0
    for order in np.unique(orders[bent]).tolist():
        facets, (places, weights) = bent[orders[bent] == order], gauss_nodes(dim, order)
        taken, every = take_rows(simplices.facet_offsets, facets)
        origins = simplices.facet_vertices[every[taken[:-1]], 0].repeat(np.diff(taken))
        for first in range(0, len(every), step := _POINTS_PER_CHUNK // len(weights) + 1):
            rows = every[first : first + step]
            corners = points[simplices.facet_vertices[rows]]
            x, tangents = mapped(corners, bends.facet_controls[bends.facet_rows[rows]], places.T)
            x += (corners[:, 0] - points[origins[first : first + step]]).T[:, :, None]
            areas = area_vectors(tangents)
            lengths = np.sqrt(np.einsum("anq,anq->nq", areas, areas))
            areas /= np.maximum(lengths, np.finfo(float).tiny)
            start, end = end, end + lengths.size
            table[:dim, start:end], table[dim:-1, start:end] = (
                a.reshape(dim, -1) for a in (x, areas)
            )
            table[-1, start:end] = np.sqrt(lengths * weights).ravel()
    return starts, table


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
    bent = np.flatnonzero(bends.cell_bulges[cells])
    for order in np.unique(orders[bent]).tolist():
        chosen, (places, weights) = bent[orders[bent] == order], gauss_nodes(dim + 1, order)
        taken, rows = take_rows(simplices.cell_offsets, cells[chosen])
        owners = cells[chosen].repeat(np.diff(taken))
        corners = simplices.points[simplices.cell_vertices[rows]]
        x, tangents = mapped(corners, bends.cell_controls[bends.cell_rows[rows]], places.T)
        starts = offsets[chosen].repeat(np.diff(taken))
        starts += len(weights) * (np.arange(len(rows)) - taken[:-1].repeat(np.diff(taken)))
        origins = np.ascontiguousarray(corners[:, 0])
        _fill(table, starts, x, tangents, weights.copy(), origins, centres[owners], axes[owners])


@inner_kernel
def _fill(
    table: Floats,
    starts: Ints,
    x: Floats,
    tangents: Floats,
    weights: Floats,
    origins: Floats,
    centres: Floats,
    axes: Floats,
) -> None:
    """Put each simplex's nodes in the columns from its start. `x` and `tangents` are `mapped`."""
    dim, count = len(x), len(weights)
    for s in range(len(starts)):
        out, t = table[:, starts[s] : starts[s] + count], tangents[:, :, s]
        for b in range(dim):
            for q in range(count):
                out[b, q], out[dim + b, q] = x[b, s, q] + origins[s, b], 0.0
            for a in range(dim):
                arm, factor = origins[s, a] - centres[s, a], axes[s, a, b]
                for q in range(count):
                    out[dim + b, q] += (x[a, s, q] + arm) * factor
        for q in range(count):
            jacobian = t[0, 0, q] * t[1, 1, q] - t[0, 1, q] * t[1, 0, q]
            if dim == 3:
                jacobian *= t[2, 2, q]
                jacobian += t[2, 0, q] * (t[0, 1, q] * t[1, 2, q] - t[0, 2, q] * t[1, 1, q])
                jacobian += t[2, 1, q] * (t[0, 2, q] * t[1, 0, q] - t[0, 0, q] * t[1, 2, q])
            out[2 * dim, q] = jacobian * weights[q]
