"""Quadrature nodes on facets, the same from both sides and on every rank."""

import math
from typing import NamedTuple

import numpy as np

from pcdg.base.arrays import Bools, Floats, Ints, offsets_of
from pcdg.kernels.algebra import fill, product
from pcdg.kernels.jit import inner_kernel
from pcdg.kernels.lanes import scratch
from pcdg.mesh.mesh import CellFacets, Mesh
from pcdg.mesh.simplices import Simplices
from pcdg.space.gauss import GaussRules, gauss_rules, rule_sizes


class Facets(NamedTuple):
    """Facets as flat simplices, each with a Gauss rule."""

    points: Floats
    offsets: Ints  # (facets + 1,) into `simplices`
    simplices: Ints  # (simplices, dim) vertices
    flat: Bools  # (facets,) whether one normal serves the whole facet
    cells: Ints  # (facets, 2)
    orders: Ints  # (facets,)
    sizes: Ints  # (facets,) the number of nodes
    rules: GaussRules
    of_cell: CellFacets


class Nodes(NamedTuple):
    """Quadrature nodes on facets, a column each. The named rows are views of one table."""

    table: Floats  # (2 dim + 2, nodes)
    places: Floats  # (dim + 1, nodes) the offset from the facet's first vertex, and ones
    normals: Floats  # (dim, nodes) out of the cell
    roots: Floats  # (1, nodes) the square roots of the weights


def make_nodes(dim: int, count: int) -> Nodes:
    """Room for so many nodes."""
    table = np.zeros((2 * dim + 2, count))
    return Nodes(table, *np.split(table, [dim + 1, 2 * dim + 1]))


class Skin(NamedTuple):
    """Work arrays for the nodes on all facets of one cell."""

    nodes: Nodes
    xi: Floats  # (dim, nodes) the coordinates in the cell's frame
    starts: Ints  # the first node of each of the cell's facets, and the end
    maps: Floats  # flat, for small affine maps


def make_facets(mesh: Mesh, simplices: Simplices, orders: Ints) -> Facets:
    """Give each facet the Gauss rule of its order."""
    return Facets(
        points=simplices.points,
        offsets=simplices.facet_offsets,
        simplices=simplices.facet_vertices,
        flat=simplices.flat,
        cells=mesh.facet_cells,
        orders=orders,
        sizes=np.diff(simplices.facet_offsets) * rule_sizes(mesh.dim - 1, orders),
        rules=gauss_rules(mesh.dim - 1, int(orders.max(initial=1))),
        of_cell=mesh.cell_facets,
    )


def make_skin(facets: Facets) -> Skin:
    """Work arrays that are large enough for any cell."""
    dim = facets.points.shape[1]
    before = offsets_of(facets.sizes[facets.of_cell.facets])[facets.of_cell.offsets]
    nodes = int(np.diff(before).max(initial=0))
    most_facets = int(np.diff(facets.of_cell.offsets).max(initial=0))
    starts = np.zeros(most_facets + 1, dtype=np.int64)
    return Skin(make_nodes(dim, nodes), np.zeros((dim, nodes)), starts, np.zeros(64))


@inner_kernel
def facet_nodes(nodes: Floats, facets: Facets, facet: int, side: int, work: Floats) -> None:
    """Fill a table of `Nodes` for a facet, with the normal out of its cell `side`."""
    points, dim = facets.points, facets.points.shape[1]
    order, first = facets.orders[facet], facets.offsets[facet]
    rule = facets.rules.table[:, facets.rules.offsets[order] : facets.rules.offsets[order + 1]]
    origin, size = facets.simplices[first, 0], rule.shape[1]
    normal_row, root_row = dim + 1, 2 * dim + 1
    mapping = scratch(work, len(nodes), dim + 2)
    fill(mapping, 0.0)
    mapping[dim, dim - 1] = 1.0
    sum_x = sum_y = sum_z = 0.0
    for s in range(first, facets.offsets[facet + 1]):
        corner = facets.simplices[s, 0]
        for a in range(dim):
            mapping[a, dim - 1] = points[corner, a] - points[origin, a]
            for k in range(dim - 1):
                mapping[a, k] = points[facets.simplices[s, k + 1], a] - points[corner, a]
        if dim == 2:
            x, y, z = mapping[1, 0], -mapping[0, 0], 0.0
        else:
            x = mapping[1, 0] * mapping[2, 1] - mapping[2, 0] * mapping[1, 1]
            y = mapping[2, 0] * mapping[0, 1] - mapping[0, 0] * mapping[2, 1]
            z = mapping[0, 0] * mapping[1, 1] - mapping[1, 0] * mapping[0, 1]
        jacobian = math.sqrt(x * x + y * y + z * z)
        scale = (1 - 2 * side) / jacobian if jacobian > 0.0 else 0.0
        for a in range(dim):
            mapping[normal_row + a, dim - 1] = (x, y, z)[a] * scale
        mapping[root_row, dim + 1] = math.sqrt(jacobian)
        product(nodes[:, (s - first) * size : (s - first + 1) * size], mapping, rule, 0.0)
        sum_x, sum_y, sum_z = sum_x + x, sum_y + y, sum_z + z
    length = math.sqrt(sum_x * sum_x + sum_y * sum_y + sum_z * sum_z)
    if facets.flat[facet] and nodes.shape[1] > size and length > 0.0:
        # The normal of a thin triangle is inexact; that of the whole face is not.
        for a in range(dim):
            row = nodes[normal_row + a : normal_row + a + 1]
            fill(row, (sum_x, sum_y, sum_z)[a] * (1 - 2 * side) / length)


class Frames(NamedTuple):
    """Each cell's own coordinates, xi = (x - centre) @ axes."""

    centres: Floats  # (cells, dim)
    axes: Floats  # (cells, dim, dim)


@inner_kernel
def localise(
    xi: Floats, frames: Frames, cell: int, facets: Facets, facet: int, nodes: Floats, work: Floats
) -> None:
    """Fill `xi` (dim, nodes) with a facet's nodes in the frame of one of its cells.

    Differences come first, so a mesh far from the origin loses no digits.
    """
    dim = xi.shape[0]
    origin = facets.simplices[facets.offsets[facet], 0]
    mapping = scratch(work, dim, dim + 1)
    for b in range(dim):
        shift = 0.0
        for a in range(dim):
            mapping[b, a] = frames.axes[cell, a, b]
            shift += (facets.points[origin, a] - frames.centres[cell, a]) * mapping[b, a]
        mapping[b, dim] = shift
    product(xi, mapping, nodes[: dim + 1], 0.0)


@inner_kernel
def cover(skin: Skin, facets: Facets, frames: Frames, cell: int) -> int:
    """Fill the skin with the nodes on all facets of a cell, and return their number."""
    first, end = facets.of_cell.offsets[cell], 0
    for k in range(facets.of_cell.offsets[cell + 1] - first):
        facet = facets.of_cell.facets[first + k]
        start, end = end, end + facets.sizes[facet]
        skin.starts[k + 1] = end
        nodes = skin.nodes.table[:, start:end]
        facet_nodes(nodes, facets, facet, facets.of_cell.sides[first + k], skin.maps)
        localise(skin.xi[:, start:end], frames, cell, facets, facet, nodes, skin.maps)
    return end
