"""What curves add to the measures, centroids and boxes of cells and facets."""

from collections.abc import Iterator

import numpy as np

from pcdg.base.arrays import Floats, Ints, row_numbers
from pcdg.kernels.jit import inner_kernel
from pcdg.mesh.curves.bending import bent
from pcdg.mesh.curves.bezier import (
    applied,
    area_vectors,
    basis_for,
    degree_of,
    jacobians,
    lattice,
    mapped,
    product_rule,
)
from pcdg.mesh.curves.mapping import Mapping, area_vector, column, find_nodes
from pcdg.mesh.geometry import CellGeometry, facet_area_vectors, facet_centroids
from pcdg.mesh.loops import Loops
from pcdg.mesh.mesh import Mesh
from pcdg.mesh.simplices import Simplices, split
from pcdg.mesh.vectors import along, between, cross, dot, minus, scaled, vector_at

# Along each axis of a facet. The first moments of a cell are exact in 2D, and in 3D its
# volume is so for faces of second order.
_NODES = {2: 12, 3: 4}
_AT_ONCE = 2**10  # simplices, so that their nodes stay in the cache


def with_bulges(straight: CellGeometry, mesh: Mesh, simplices: Simplices) -> CellGeometry:
    """The geometry of the first cells, from that without curves.

    The cone from a cell's centre over each bent simplex takes the place of that over the flat one.
    """
    if mesh.curves is not None and mesh.curves.solids is not None:
        return _of_tiles(straight, simplices)
    n_cells, dim = straight.centroids.shape
    added = np.zeros((n_cells, 1 + dim))
    rows = np.flatnonzero(simplices.bends.facet_rows >= 0)
    sides = mesh.facet_cells[row_numbers(simplices.facet_offsets)[rows]]
    mapping = Mapping.of(simplices, rows, *product_rule(dim, _NODES[dim]))
    _add_cones(added, mapping, sides, np.ascontiguousarray(straight.centroids))
    measures = straight.measures + added[:, 0]
    return CellGeometry(measures, straight.centroids + added[:, 1:] / measures[:, None])


@inner_kernel
def _add_cones(added: Floats, mapping: Mapping, sides: Ints, centres: Floats) -> None:
    """Add what bending adds to the measure and moments of the cones from the cells' centres."""
    points, dim, count = mapping.points, mapping.points.shape[1], len(mapping.weights)
    for s in range(len(sides)):
        low, high = find_nodes(mapping, s)
        nodes, corners = mapping.found[low:high], mapping.vertices[s]
        first, last = (
            between(points, corners[0], corners[1]),
            between(points, corners[0], corners[-1]),
        )
        flat = scaled(1 / (dim - 1), cross(first, last if dim == 3 else (0.0, 0.0, 1.0)))
        middle = scaled(1 / dim, along(first, dim - 2.0, last))
        for side in range(2):
            cell = sides[s, side]
            if cell < 0 or cell >= len(centres):
                continue
            arm = minus(vector_at(points, corners[0]), vector_at(centres, cell))
            measure = -dot(arm, flat)
            moments = scaled(measure, along(arm, 1.0, middle))
            for q in range(count):
                x = along(arm, 1.0, column(nodes, q))
                height = mapping.weights[q] * dot(x, area_vector(nodes, count, q))
                measure, moments = measure + height, along(moments, height, x)
            added[cell, 0] += (1 - 2 * side) * measure / dim
            for a in range(dim):
                added[cell, 1 + a] += (1 - 2 * side) * moments[a] / (dim + 1)


def _of_tiles(straight: CellGeometry, simplices: Simplices) -> CellGeometry:
    """The same from the bent cells' own simplices, where those of the facets have been moved."""
    bends, owners = simplices.bends, row_numbers(simplices.cell_offsets)
    (places, unit), sums = product_rule(4, _NODES[3]), np.zeros((len(straight.measures), 4))
    every = np.flatnonzero(bends.cell_rows >= 0)
    for rows in np.array_split(every, 1 + len(every) // _AT_ONCE):
        corners = simplices.points[simplices.cell_vertices[rows]]
        x, tangents = mapped(corners, bends.cell_controls[bends.cell_rows[rows]], places)
        weights, arms = jacobians(tangents) * unit, corners[:, 0] - straight.centroids[owners[rows]]
        moments = np.einsum("nq,anq->na", weights, x + arms.T[:, :, None])
        np.add.at(sums, owners[rows], np.column_stack([weights.sum(axis=1), moments]))
    measures = np.where(bends.cell_bulges > 0, sums[:, 0], straight.measures)
    return CellGeometry(measures, straight.centroids + sums[:, 1:] / measures[:, None])


def facet_measures(mesh: Mesh, simplices: Simplices) -> tuple[Floats, Floats]:
    """The measure and the centre of mass of each facet, whether it is curved or not."""
    measures, centroids = np.linalg.norm(facet_area_vectors(mesh), axis=1), facet_centroids(mesh)
    sums = np.zeros((len(measures), 1 + mesh.dim))
    for facets, corners, x, areas in _nodes(simplices):
        weights, arms = np.linalg.norm(areas, axis=0), corners[:, 0] - centroids[facets]
        moments = np.einsum("nq,anq->na", weights, x + arms.T[:, :, None])
        np.add.at(sums, facets, np.column_stack([weights.sum(axis=1), moments]))
    curved = np.flatnonzero(sums[:, 0])
    measures[curved] = sums[curved, 0]
    centroids[curved] += sums[curved, 1:] / sums[curved, :1]
    return measures, centroids


def facet_middles(mesh: Mesh, facets: Ints) -> Floats:
    """The centroids of these facets, moved onto their curves."""
    middles = facet_centroids(mesh)[facets]
    if mesh.curves is None:
        return middles
    loops = Loops(mesh.facet_offsets, mesh.facet_vertices).take(facets)
    some = Mesh(mesh.points, *loops, np.tile([0, -1], (len(facets), 1)), 1, curves=mesh.curves)
    flat = split(some, 0)
    simplices = bent(some, flat)
    rows, bends = np.flatnonzero(simplices.bends.facet_rows >= 0), simplices.bends
    owners, centre = row_numbers(flat.facet_offsets)[rows], np.full((1, mesh.dim), 1 / mesh.dim)
    moves = (simplices.points[: len(flat.points)] - flat.points)[flat.facet_vertices[rows]].mean(
        axis=1
    )
    controls = bends.facet_controls[bends.facet_rows[rows]]
    moves += applied(basis_for(centre, controls), controls)[:, 0]
    np.add.at(middles, owners, moves / np.diff(flat.facet_offsets)[owners, None])
    return middles


def widened(boxes: Floats, simplices: Simplices) -> Floats:
    """The cells' boxes (cells, dim, 2), with room for their bulges."""
    rows, boxes = np.flatnonzero(simplices.bends.cell_rows >= 0), boxes.copy()
    cells, hulls = row_numbers(simplices.cell_offsets)[rows], tile_boxes(simplices, rows)
    firsts = np.flatnonzero(np.diff(cells, prepend=-1))
    if len(firsts):
        boxes[cells[firsts], :, 0] = np.minimum.reduceat(hulls[:, :, 0], firsts)
        boxes[cells[firsts], :, 1] = np.maximum.reduceat(hulls[:, :, 1], firsts)
    return boxes


def tile_boxes(simplices: Simplices, rows: Ints) -> Floats:
    """Boxes around these bent simplices of cells, which lie within their control points."""
    corners, bends = simplices.points[simplices.cell_vertices[rows]], simplices.bends
    (n, k, dim), controls = corners.shape, np.ascontiguousarray(bends.cell_controls)
    boxes, places = np.empty((n, dim, 2)), lattice(k, degree_of(k, controls.shape[1]))
    _hulls(boxes, corners, places, controls, bends.cell_rows[rows])
    return boxes


@inner_kernel
def _hulls(boxes: Floats, corners: Floats, places: Floats, controls: Floats, rows: Ints) -> None:
    """Fill each box with the bounds of the places on the flat simplex plus their controls."""
    for s in range(len(rows)):
        for a in range(corners.shape[2]):
            low, high = np.inf, -np.inf
            for i in range(len(places)):
                x = controls[rows[s], i, a]
                for j in range(1, corners.shape[1]):
                    x += places[i, j] * (corners[s, j, a] - corners[s, 0, a])
                low, high = min(low, x), max(high, x)
            boxes[s, a, 0], boxes[s, a, 1] = corners[s, 0, a] + low, corners[s, 0, a] + high


def _nodes(simplices: Simplices) -> Iterator[tuple[Ints, Floats, Floats, Floats]]:
    """Runs of bent simplices: their facets and corners, and nodes with their weighted normals."""
    bends, owners = simplices.bends, row_numbers(simplices.facet_offsets)
    dim = simplices.points.shape[1]
    places, weights = product_rule(dim, _NODES[dim])
    every = np.flatnonzero(bends.facet_rows >= 0)
    for start in range(0, len(every), _AT_ONCE):
        rows = every[start : start + _AT_ONCE]
        corners = simplices.points[simplices.facet_vertices[rows]]
        x, tangents = mapped(corners, bends.facet_controls[bends.facet_rows[rows]], places)
        yield owners[rows], corners, x, area_vectors(tangents) * weights
