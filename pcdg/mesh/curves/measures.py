"""What curves add to the measures, centroids and boxes of cells and facets."""

from collections.abc import Iterator

import numpy as np

from pcdg.base.arrays import Floats, Ints, row_numbers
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
from pcdg.mesh.geometry import CellGeometry, facet_area_vectors, facet_centroids
from pcdg.mesh.loops import Loops
from pcdg.mesh.mesh import Mesh
from pcdg.mesh.simplices import Simplices, split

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
    for facets, corners, x, areas in _nodes(simplices):
        # Measure, moment of area, and these times x, about the simplex's corner.
        edges = (corners[:, 1:] - corners[:, :1]).transpose(1, 2, 0)
        flat = area_vectors(edges).T / (dim - 1)
        heights = np.einsum("anq,anq->nq", x, areas)
        volumes, vectors = heights.sum(axis=1), areas.sum(axis=2).T - flat
        moments = np.einsum("nq,anq->na", heights, x)
        spreads = areas.swapaxes(0, 1) @ x.transpose(1, 2, 0)
        spreads -= flat[:, :, None] * edges.sum(axis=0).T[:, None] / dim
        for side, sign in enumerate((1, -1)):
            cells = mesh.facet_cells[facets, side]
            own = np.flatnonzero((cells >= 0) & (cells < n_cells))
            arms = corners[own, 0] - straight.centroids[cells[own]]
            cones = volumes[own] + np.einsum("na,na->n", arms, vectors[own])
            firsts = moments[own] + np.einsum("na,nab->nb", arms, spreads[own])
            firsts += cones[:, None] * arms
            np.add.at(added, cells[own], sign * np.column_stack([cones / dim, firsts / (dim + 1)]))
    measures = straight.measures + added[:, 0]
    return CellGeometry(measures, straight.centroids + added[:, 1:] / measures[:, None])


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
    boxes[cells] = np.inf, -np.inf
    np.minimum.at(boxes[:, :, 0], cells, hulls[:, :, 0])
    np.maximum.at(boxes[:, :, 1], cells, hulls[:, :, 1])
    return boxes


def tile_boxes(simplices: Simplices, rows: Ints) -> Floats:
    """Boxes around these bent simplices of cells, which lie within their control points."""
    corners, bends = simplices.points[simplices.cell_vertices[rows]], simplices.bends
    dim = corners.shape[2]
    hulls = lattice(dim + 1, degree_of(dim + 1, bends.cell_controls.shape[1])) @ (
        corners - corners[:, :1]
    )
    hulls += bends.cell_controls[bends.cell_rows[rows]]
    hulls = np.ascontiguousarray((hulls + corners[:, :1]).swapaxes(1, 2))
    return np.stack([hulls.min(axis=2), hulls.max(axis=2)], axis=2)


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
