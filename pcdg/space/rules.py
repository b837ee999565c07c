"""Quadrature points at which users' formulas are evaluated: inside cells, and on the boundary."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pcdg.base.arrays import Floats, Ints, offsets_of
from pcdg.kernels.algebra import fill, product
from pcdg.kernels.jit import inner_kernel
from pcdg.kernels.lanes import scratch
from pcdg.mesh.simplices import Simplices
from pcdg.space.bent import bend_cell_rule, raised_orders
from pcdg.space.facets import Facets, Frames, Nodes, facet_nodes, localise, make_nodes
from pcdg.space.gauss import GaussRules, gauss_rules, rule_sizes

# Few enough that a formula's temporaries stay in the cache, and enough to hide Python's overhead.
_POINTS_PER_CHUNK = 2**15


class Rule(NamedTuple):
    """Groups of weighted points. Group g is offsets[g]:offsets[g + 1], and lies in cells[g]."""

    cells: Ints
    offsets: Ints
    x: Floats  # (dim, points)
    xi: Floats  # (dim, points) in the cell's frame
    weights: Floats  # (points,)

    def integrals(self, values: Floats) -> Floats:
        """The integral of the values (points,) over each group."""
        return np.add.reduceat(values * self.weights, self.offsets[:-1])


def cell_chunks(simplices: Simplices, cells: Ints, orders: Ints) -> Iterator[Ints]:
    """Split the cells into runs whose rules have a moderate number of points."""
    before = offsets_of(_sizes(simplices, cells, _orders_of(simplices, cells, orders)))[:-1]
    if len(cells):
        yield from np.split(cells, np.flatnonzero(np.diff(before // _POINTS_PER_CHUNK)) + 1)


def cell_rule(simplices: Simplices, frames: Frames, cells: Ints, orders: Ints) -> Rule:
    """A group for each of the cells, of the order `orders[cell]`, or higher if it is curved."""
    dim, orders = simplices.points.shape[1], _orders_of(simplices, cells, orders)
    offsets = offsets_of(_sizes(simplices, cells, orders))
    table = np.empty((2 * dim + 1, offsets[-1]))
    rules = gauss_rules(dim, int(orders.max(initial=1)))
    _map_to_cells(table, simplices, frames, cells, orders, rules, np.zeros(64))
    if len(simplices.bends.cell_bulges):
        bend_cell_rule(table, offsets, simplices, frames, cells, orders)
    return Rule(cells, offsets, table[:dim], table[dim:-1], table[-1])


def boundary_rule(
    facets: Facets, frames: Frames, chosen: Ints, side: int = 0
) -> tuple[Rule, Floats]:
    """A group for each chosen facet, in its cell on that side, and the normals out of that cell."""
    dim = facets.points.shape[1]
    offsets = offsets_of(facets.sizes[chosen])
    nodes, xi = make_nodes(dim, offsets[-1]), np.empty((dim, offsets[-1]))
    _map_to_facets(nodes, xi, facets, frames, chosen, side, offsets)
    origins = facets.points[facets.simplices[facets.offsets[chosen], 0]]
    if side and len(facets.shifts):
        origins = origins + facets.shifts[chosen]
    x = nodes.places + np.repeat(origins.T, facets.sizes[chosen], axis=1)
    rule = Rule(
        facets.cells[chosen, side], offsets, np.ascontiguousarray(x), xi, nodes.roots[0] ** 2
    )
    return rule, nodes.normals


def _orders_of(simplices: Simplices, cells: Ints, orders: Ints) -> Ints:
    bulges = simplices.bends.cell_bulges
    return raised_orders(orders[cells], bulges[cells]) if len(bulges) else orders[cells]


def _sizes(simplices: Simplices, cells: Ints, orders: Ints) -> Ints:
    counts = simplices.cell_offsets[cells + 1] - simplices.cell_offsets[cells]
    sizes: Ints = counts * rule_sizes(simplices.points.shape[1], orders)
    return sizes


@inner_kernel
def _map_to_cells(
    table: Floats,
    simplices: Simplices,
    frames: Frames,
    cells: Ints,
    orders: Ints,
    rules: GaussRules,
    work: Floats,
) -> None:
    """Fill `table` with x, xi and the weights, simplex after simplex, except for bent cells."""
    points, dim = simplices.points, simplices.points.shape[1]
    m = scratch(work, 2 * dim + 1, dim + 2)
    fill(m, 0.0)
    end = 0
    for slot in range(len(cells)):
        cell, order = cells[slot], orders[slot]
        rule = rules.table[: dim + 2, rules.offsets[order] : rules.offsets[order + 1]]
        first, last = simplices.cell_offsets[cell], simplices.cell_offsets[cell + 1]
        if len(simplices.bends.cell_bulges) and simplices.bends.cell_bulges[cell] > 0:
            end += (last - first) * rule.shape[1]
            continue
        for s in range(first, last):
            corner = simplices.cell_vertices[s, 0]
            for a in range(dim):
                m[a, dim] = points[corner, a] - frames.centres[cell, a]
                for k in range(dim):
                    m[a, k] = points[simplices.cell_vertices[s, k + 1], a] - points[corner, a]
            for b in range(dim):
                for k in range(dim + 1):
                    value = 0.0
                    for a in range(dim):
                        value += m[a, k] * frames.axes[cell, a, b]
                    m[dim + b, k] = value
            for a in range(dim):
                m[a, dim] = points[corner, a]
            jacobian = m[0, 0] * m[1, 1] - m[0, 1] * m[1, 0]
            if dim == 3:
                jacobian *= m[2, 2]
                jacobian += m[2, 0] * (m[0, 1] * m[1, 2] - m[0, 2] * m[1, 1])
                jacobian += m[2, 1] * (m[0, 2] * m[1, 0] - m[0, 0] * m[1, 2])
            m[2 * dim, dim + 1] = jacobian
            start, end = end, end + rule.shape[1]
            product(table[:, start:end], m, rule, 0.0)


@inner_kernel
def _map_to_facets(
    nodes: Nodes, xi: Floats, facets: Facets, frames: Frames, chosen: Ints, side: int, offsets: Ints
) -> None:
    """Fill `nodes` and `xi` for the chosen facets, as seen from their cells on one side."""
    for k in range(len(chosen)):
        facet, start, end = chosen[k], offsets[k], offsets[k + 1]
        facet_nodes(nodes, start, facets, facet, side)
        localise(xi[:, start:end], frames, facets, facet, side, nodes.places[:, start:end])
