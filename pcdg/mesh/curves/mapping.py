"""`bezier.mapped` for kernels, which use each simplex's nodes while they are in the cache."""

import functools
from typing import NamedTuple

import numpy as np

from pcdg.base.arrays import Floats, Ints
from pcdg.kernels.algebra import product
from pcdg.kernels.jit import inline_kernel, inner_kernel
from pcdg.mesh.curves.bezier import degree_of, tabulated
from pcdg.mesh.simplices import Simplices
from pcdg.mesh.vectors import Vector, cross

_AT_ONCE = 5  # simplices, since `product` takes five rows at a time


class Mapping(NamedTuple):
    """Some bent simplices of facets or of cells, a rule for them, and room to work in."""

    points: Floats
    vertices: Ints  # (simplices, corners)
    rows: Ints  # (simplices,) in `controls`
    controls: Floats
    weights: Floats  # (nodes,)
    table: Floats  # (edges + coefficients, corners * nodes)
    given: Floats
    found: Floats

    @classmethod
    def of(cls, simplices: Simplices, chosen: Ints, places: Floats, weights: Floats) -> "Mapping":
        """`places` (nodes, corners) tells whether the chosen simplices are of facets or cells."""
        bends, k, dim = simplices.bends, places.shape[1], simplices.points.shape[1]
        vertices, rows, controls = simplices.cell_vertices, bends.cell_rows, bends.cell_controls
        if k == dim:
            vertices, rows, controls = (
                simplices.facet_vertices,
                bends.facet_rows,
                bends.facet_controls,
            )
        table = _side_by_side(places.tobytes(), k, degree_of(k, controls.shape[1]))
        points, controls = np.ascontiguousarray(simplices.points), np.ascontiguousarray(controls)
        given, found = (np.zeros((_AT_ONCE * dim, size)) for size in table.shape)
        vertices = vertices.take(chosen, axis=0)
        return cls(points, vertices, rows[chosen], controls, weights.copy(), table, given, found)


@functools.lru_cache(maxsize=64)
def _side_by_side(stored: bytes, k: int, degree: int) -> Floats:
    return np.hstack(list(tabulated(stored, k, degree)))


@inner_kernel
def find_nodes(mapping: Mapping, simplex: int) -> tuple[int, int]:
    """Fill a row of `found` for each axis, and return their range. Ask for the simplices in order.

    A row has the nodes from corner 0, and then the tangents along each edge from that corner.
    """
    points, vertices, controls, given = (
        mapping.points,
        mapping.vertices,
        mapping.controls,
        mapping.given,
    )
    dim, n_edges, slot = points.shape[1], vertices.shape[1] - 1, simplex % _AT_ONCE
    if slot == 0:
        for s in range(simplex, min(simplex + _AT_ONCE, len(vertices))):
            for a in range(dim):
                row = dim * (s - simplex) + a
                for j in range(n_edges):
                    given[row, j] = points[vertices[s, j + 1], a] - points[vertices[s, 0], a]
                for j in range(controls.shape[1]):
                    given[row, n_edges + j] = controls[mapping.rows[s], j, a]
        product(mapping.found, given, mapping.table, 0.0)
    return dim * slot, dim * (slot + 1)


@inline_kernel
def column(nodes: Floats, j: int) -> Vector:
    """A column of those rows, with z = 0 in 2D."""
    return nodes[0, j], nodes[1, j], nodes[2, j] if len(nodes) == 3 else 0.0


@inline_kernel
def area_vector(nodes: Floats, count: int, q: int) -> Vector:
    """The normal at node q of so many, as long as the Jacobian of the first dim - 1 tangents."""
    second = column(nodes, 2 * count + q) if len(nodes) == 3 else (0.0, 0.0, 1.0)
    return cross(column(nodes, count + q), second)
