"""Measures, centroids and sizes of facets and cells.

Sums are taken relative to a vertex, so a mesh far from the origin loses no digits. A warped face
is fanned about the mean of its vertices. `n_cells` restricts a function to the first cells, since
the halo cells that follow a rank's own are open.
"""

from typing import NamedTuple

import numpy as np

from pcdg.base.arrays import Floats, Ints, take_rows
from pcdg.kernels.jit import kernel
from pcdg.mesh.mesh import CellFacets, Mesh
from pcdg.mesh.vectors import between, cross, dot, minus, vertex_mean

_FACING = 0.9  # the cosine between the normals of a side of the box and of a facet in it
_IN_PLANE = 1e-6  # of the tolerance for a side: what is nearer differs from it by rounding


class CellGeometry(NamedTuple):
    """The area or volume of each cell, and its centre of mass."""

    measures: Floats  # (cells,)
    centroids: Floats  # (cells, dim)


def facet_area_vectors(mesh: Mesh) -> Floats:
    """Each facet's measure times its unit normal, (facets, dim)."""
    if mesh.dim == 3:
        return _face_moments(mesh.points, mesh.facet_offsets, mesh.facet_vertices)[0]
    starts, ends = _edge_ends(mesh)
    return np.column_stack([ends[:, 1] - starts[:, 1], starts[:, 0] - ends[:, 0]])


def facet_centroids(mesh: Mesh) -> Floats:
    """Each facet's centre of mass, (facets, dim)."""
    if mesh.dim == 3:
        return _face_moments(mesh.points, mesh.facet_offsets, mesh.facet_vertices)[1]
    starts, ends = _edge_ends(mesh)
    return (starts + ends) / 2


def cell_geometry(mesh: Mesh, n_cells: int | None = None) -> CellGeometry:
    """The measures and centroids of the cells. A cell that is inside out has a negative measure."""
    moments = _polygon_moments if mesh.dim == 2 else _polyhedron_moments
    return CellGeometry(*moments(*_cell_arrays(mesh, n_cells)))


def cell_diameters(mesh: Mesh, n_cells: int | None = None) -> Floats:
    """The largest distance between two vertices of each cell, (cells,)."""
    return _diameters(*_cell_arrays(mesh, n_cells))


def bounding_box(mesh: Mesh) -> Floats:
    """The lowest and the highest coordinate along each axis, as (dim, 2)."""
    return np.column_stack([mesh.points.min(axis=0), mesh.points.max(axis=0)])


def cell_boxes(mesh: Mesh, n_cells: int | None = None) -> Floats:
    """The lowest and highest coordinate of each cell along each axis, (cells, dim, 2)."""
    return _boxes(*_cell_arrays(mesh, n_cells))


def _edge_ends(mesh: Mesh) -> tuple[Floats, Floats]:
    vertices = mesh.facet_vertices
    return mesh.points.take(vertices[::2], axis=0), mesh.points.take(vertices[1::2], axis=0)


def _cell_arrays(mesh: Mesh, n_cells: int | None) -> tuple[Floats, Ints, Ints, CellFacets, int]:
    count = mesh.n_cells if n_cells is None else n_cells
    return mesh.points, mesh.facet_offsets, mesh.facet_vertices, mesh.cell_facets, int(count)


@kernel
def _face_moments(points: Floats, offsets: Ints, vertices: Ints) -> tuple[Floats, Floats]:
    """The area vectors and the centroids of faces, each (facets, 3).

    The triangles of the fan are weighted by their signed area along the face's normal, which is
    exact for a flat face of any shape.
    """
    areas = np.zeros((len(offsets) - 1, 3))
    centroids = np.zeros((len(offsets) - 1, 3))
    moment = np.zeros((3, 3))  # the sum of (area vector) (centroid - mean)'
    for face in range(len(offsets) - 1):
        loop = vertices[offsets[face] : offsets[face + 1]]
        origin = loop[0]
        mean = vertex_mean(points, loop, origin)
        spread = 0.0
        moment.fill(0.0)
        for corner in range(len(loop)):
            a = minus(between(points, origin, loop[corner - 1]), mean)
            b = minus(between(points, origin, loop[corner]), mean)
            twice = cross(a, b)
            spread += dot(a, a)
            for i in range(3):
                areas[face, i] += twice[i] / 2
                for j in range(3):
                    moment[i, j] += twice[i] * (a[j] + b[j]) / 6
        area = areas[face, 0], areas[face, 1], areas[face, 2]
        squared = dot(area, area)
        for j in range(3):
            shift = 0.0
            if squared > 1e-28 * spread * spread:  # otherwise the area is rounding noise
                shift = dot(area, (moment[0, j], moment[1, j], moment[2, j])) / squared
            centroids[face, j] = points[origin, j] + (mean[j] + shift)
    return areas, centroids


@kernel
def _polygon_moments(
    points: Floats, offsets: Ints, vertices: Ints, cells: CellFacets, n_cells: int
) -> tuple[Floats, Floats]:
    """The areas (cells,) and centroids (cells, 2) of polygons, by a signed fan."""
    measures = np.zeros(n_cells)
    centroids = np.zeros((n_cells, 2))
    for cell in range(n_cells):
        if cells.offsets[cell] == cells.offsets[cell + 1]:
            continue
        origin = vertices[offsets[cells.facets[cells.offsets[cell]]]]
        total = x = y = 0.0
        for entry in range(cells.offsets[cell], cells.offsets[cell + 1]):
            first, side = offsets[cells.facets[entry]], cells.sides[entry]
            a, b = vertices[first + side], vertices[first + 1 - side]
            ax, ay = points[a, 0] - points[origin, 0], points[a, 1] - points[origin, 1]
            bx, by = points[b, 0] - points[origin, 0], points[b, 1] - points[origin, 1]
            twice = ax * by - ay * bx
            total += twice
            x += twice * (ax + bx)
            y += twice * (ay + by)
        measures[cell] = total / 2
        scale = 1 / (3 * total) if total != 0 else 0.0
        centroids[cell, 0] = points[origin, 0] + scale * x
        centroids[cell, 1] = points[origin, 1] + scale * y
    return measures, centroids


@kernel
def _polyhedron_moments(
    points: Floats, offsets: Ints, vertices: Ints, cells: CellFacets, n_cells: int
) -> tuple[Floats, Floats]:
    """The volumes (cells,) and centroids (cells, 3) of polyhedra, by a signed fan."""
    measures = np.zeros(n_cells)
    centroids = np.zeros((n_cells, 3))
    for cell in range(n_cells):
        if cells.offsets[cell] == cells.offsets[cell + 1]:
            continue
        origin = vertices[offsets[cells.facets[cells.offsets[cell]]]]
        total = 0.0
        for entry in range(cells.offsets[cell], cells.offsets[cell + 1]):
            face = cells.facets[entry]
            loop = vertices[offsets[face] : offsets[face + 1]]
            mean = vertex_mean(points, loop, origin)
            for corner in range(len(loop)):
                a = between(points, origin, loop[corner - 1])
                b = between(points, origin, loop[corner])
                sixfold = dot(mean, cross(minus(a, mean), minus(b, mean)))
                sixfold *= 1 - 2 * cells.sides[entry]
                total += sixfold
                for axis in range(3):
                    centroids[cell, axis] += sixfold * (mean[axis] + a[axis] + b[axis])
        measures[cell] = total / 6
        scale = 1 / (4 * total) if total != 0 else 0.0
        for axis in range(3):
            centroids[cell, axis] = points[origin, axis] + scale * centroids[cell, axis]
    return measures, centroids


@kernel
def _diameters(
    points: Floats, offsets: Ints, vertices: Ints, cells: CellFacets, n_cells: int
) -> Floats:
    """The largest distance between two vertices of each cell, (cells,)."""
    diameters = np.zeros(n_cells)
    seen_by = np.zeros(len(points), np.int64)  # 1 + the last cell that listed the point
    listed = np.zeros(len(points), np.int64)
    for cell in range(n_cells):
        count = 0
        largest = 0.0
        for entry in range(cells.offsets[cell], cells.offsets[cell + 1]):
            facet = cells.facets[entry]
            for place in range(offsets[facet], offsets[facet + 1]):
                vertex = vertices[place]
                if seen_by[vertex] == cell + 1:
                    continue
                seen_by[vertex] = cell + 1
                for other in range(count):
                    squared = 0.0
                    for axis in range(points.shape[1]):
                        step = points[vertex, axis] - points[listed[other], axis]
                        squared += step * step
                    largest = max(largest, squared)
                listed[count] = vertex
                count += 1
        diameters[cell] = np.sqrt(largest)
    return diameters


@kernel
def _boxes(
    points: Floats, offsets: Ints, vertices: Ints, cells: CellFacets, n_cells: int
) -> Floats:
    """The bounding box of each cell, (cells, dim, 2)."""
    boxes = np.empty((n_cells, points.shape[1], 2))
    for cell in range(n_cells):
        for axis in range(points.shape[1]):
            low, high = np.inf, -np.inf
            for entry in range(cells.offsets[cell], cells.offsets[cell + 1]):
                facet = cells.facets[entry]
                for place in range(offsets[facet], offsets[facet + 1]):
                    low = min(low, points[vertices[place], axis])
                    high = max(high, points[vertices[place], axis])
            boxes[cell, axis, 0] = low
            boxes[cell, axis, 1] = high
    return boxes


def facets_in_sides(mesh: Mesh, boundary: Ints, box: Floats, slacks: Floats) -> list[list[Ints]]:
    """For each axis, those of the facets that lie in the low side of the box, and in the high one.

    Their vertices are within `slacks[axis]` of it, and they face it.
    """
    offsets, entries = take_rows(mesh.facet_offsets, boundary)
    corners, vectors = mesh.points[mesh.facet_vertices[entries]], facet_area_vectors(mesh)[boundary]
    least = _FACING * np.linalg.norm(vectors, axis=1)

    def in_side(axis: int, level: float, sign: int) -> Ints:
        distances = np.maximum.reduceat(np.abs(corners[:, axis] - level), offsets[:-1])
        is_in = (distances <= slacks[axis]) & (sign * vectors[:, axis] > least)
        if mesh.curves is not None and mesh.curves.tiles is not None:
            # In a fitted mesh, the chords of a sliver may face backwards, and a shallow dent may
            # have all its corners in the side.
            is_in |= distances <= _IN_PLANE * slacks[axis]
            rows = np.flatnonzero(is_in & (np.diff(offsets) == mesh.dim))
            controls = mesh.curves.controls(corners[offsets[rows, None] + np.arange(mesh.dim)])
            is_in[rows] = np.abs(controls[:, :, axis]).max(axis=1) <= slacks[axis]
        return np.asarray(boundary[is_in])

    return [
        [in_side(axis, low, -1), in_side(axis, high, 1)] for axis, (low, high) in enumerate(box)
    ]
