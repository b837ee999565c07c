"""Curved tetrahedra that can be cut: each keeps its displacement, and its pieces take it over.

In 3D the faces of cut cells do not meet edge to edge, so a new vertex cannot be moved onto a curve.
The mesh therefore stays as it is cut from the straight tetrahedra. Only its simplices, on which all
integrals, searches and pictures work, are carried to their true places.

Beside an exact surface, the displacement has a higher degree than the simplices, and each of those
interpolates it. So the smaller a piece is, the nearer it is to the surface.
"""

from dataclasses import replace

import numpy as np

from pcdg.base.arrays import Bools, Floats, Ints, offsets_of, row_numbers
from pcdg.kernels.jit import kernel
from pcdg.mesh.curves.bezier import (
    PIECE_DEGREE,
    applied,
    at_degree,
    interpolation,
    lattice,
    multinomials,
    powers,
)
from pcdg.mesh.curves.table import Curves, Patches
from pcdg.mesh.locate import locate
from pcdg.mesh.mesh import Mesh
from pcdg.mesh.simplices import Bends, Simplices, split
from pcdg.mesh.simplices.faces import split_faces

_NOISE = 1e-12  # of a tetrahedron's displacement: a facet that is moved less stays flat


def bent_cells(mesh: Mesh) -> tuple[Ints, Bools]:
    """The cells that have a curved face, and which of them are tetrahedra."""
    assert mesh.curves is not None
    points, triangles, _ = split_faces(mesh)
    facets = row_numbers(triangles.offsets)[mesh.curves.bent(points, triangles.vertices)]
    cells, of = np.setdiff1d(mesh.facet_cells[facets], [-1]), mesh.cell_facets
    corners = offsets_of(np.diff(mesh.facet_offsets)[of.facets])[of.offsets]
    return cells, np.diff(corners)[cells] == 4 * 3


def with_solids(mesh: Mesh, closer: Curves | None = None) -> Mesh | None:
    """The mesh with curves that survive cuts; None unless its bent cells are tetrahedra.

    `closer` has the corrections that take the curves nearer to their exact surfaces.
    """
    assert mesh.curves is not None
    curves, (cells, is_tetrahedron) = mesh.curves, bent_cells(mesh)
    if not is_tetrahedron.all():
        return None
    tiles = split(mesh)
    corners = tiles.points[tiles.cell_vertices[tiles.cell_offsets[cells]]]
    controls, edges = curves.controls(corners), curves.edges
    if closer is not None:
        controls = at_degree(controls, 4, closer.edges.degree) + closer.controls(corners)
        edges = Patches.joined([closer.edges, edges])
    gaps = np.full(len(cells), edges.gaps.max(initial=0.0))
    surface = edges.surfaces[edges.gaps.argmax()] if len(edges) else -1
    solids = Patches(corners, controls, np.full(len(cells), surface), gaps)
    return replace(mesh, curves=Curves(Patches.none(2, 3), Patches.none(3, 3), solids))


def carried(solids: Patches, simplices: Simplices) -> Simplices:
    """The simplices of the straight pieces, moved and bent as the tetrahedra that they lie in."""
    moves, found, degree = np.zeros_like(simplices.points), [], min(solids.degree, PIECE_DEGREE)
    for offsets, vertices in (simplices[1:3], simplices[4:6]):
        middles = simplices.points[vertices[offsets[:-1]]].mean(axis=1)
        holders = _holders(solids, middles).repeat(np.diff(offsets))
        rows = np.flatnonzero(holders >= 0)
        values = _displacements(solids, holders[rows], simplices.points[vertices[rows]], degree)
        if vertices.shape[1] == 3:
            is_moved = np.abs(values).max(axis=(1, 2)) > _NOISE * solids.heights[holders[rows]]
            owners = row_numbers(offsets)[rows]
            is_kept = np.isin(owners, owners[is_moved])
            rows, values = rows[is_kept], values[is_kept]
        places = lattice(vertices.shape[1], degree)
        moves[vertices[rows]] = values[:, places.argmax(axis=0)]
        found.append((offsets, vertices, rows, values))
    points, bends = simplices.points + moves, []
    for offsets, vertices, rows, values in found:
        k, corners = vertices.shape[1], points[vertices[rows]]
        rest = values - lattice(k, degree) @ moves[vertices[rows]]
        controls, owners = applied(interpolation(k, degree), rest), row_numbers(offsets)[rows]
        heights, sizes, numbers = *np.zeros((2, len(offsets) - 1)), np.full(offsets[-1], -1)
        np.maximum.at(heights, owners, np.abs(controls).max(axis=(1, 2)))
        np.maximum.at(sizes, owners, np.abs(corners - corners[:, :1]).max(axis=(1, 2)))
        if k == 4:  # as in `bending`, a cell's bulge is taken over its thickness
            volumes = np.bincount(
                owners, np.linalg.det(corners[:, 1:] - corners[:, :1]), len(sizes)
            )
            sizes[owners] = np.minimum(sizes[owners], np.abs(volumes[owners]) / sizes[owners] ** 2)
        heights[owners] = np.maximum(heights[owners] / sizes[owners], _NOISE)
        numbers[rows] = np.arange(len(rows))
        bends.append((heights, numbers, controls))
    return simplices._replace(
        points=points, flat=simplices.flat & (bends[0][0] == 0), bends=Bends(*bends[0], *bends[1])
    )


def _holders(solids: Patches, points: Floats) -> Ints:
    """The tetrahedron that holds each point, or -1."""
    n = len(solids)
    vertices, none = np.arange(4 * n).reshape(n, 4), np.zeros(0, dtype=np.int64)
    flat = np.ascontiguousarray(solids.corners.reshape(-1, 3))
    tiles = Simplices(flat, none, none.reshape(0, 3), none > 0, np.arange(n + 1), vertices)
    rounding = 100 * np.finfo(float).eps * np.abs(flat).max(initial=0.0)
    found, distances = locate(tiles, points, None, rounding)
    return np.where(distances <= rounding, found, -1)


def _displacements(solids: Patches, holders: Ints, corners: Floats, degree: int) -> Floats:
    """On the lattice of each simplex, that of the tetrahedron which holds it."""
    origins, places = solids.corners[:, :1], lattice(corners.shape[1], degree)
    inverses = np.linalg.inv(solids.corners[:, 1:] - origins)
    shares = (corners - origins[holders]) @ inverses[holders]
    inside = np.concatenate([1 - shares.sum(axis=2, keepdims=True), shares], axis=2)
    scaled = np.ascontiguousarray(multinomials(4, solids.degree)[:, None] * solids.controls)
    return _polynomials(scaled, powers(4, solids.degree), holders, places @ inside)


@kernel
def _polynomials(coefficients: Floats, exponents: Ints, rows: Ints, places: Floats) -> Floats:
    """The polynomials `rows` of (polynomials, monomials, 3), at their places (rows, points, 4)."""
    values, raised = np.empty((len(rows), places.shape[1], 3)), np.ones((exponents[0, 0] + 1, 4))
    for k in range(len(rows)):
        own = coefficients[rows[k]]
        for point in range(places.shape[1]):
            for power in range(1, len(raised)):
                for corner in range(4):
                    raised[power, corner] = raised[power - 1, corner] * places[k, point, corner]
            x = y = z = 0.0
            for m in range(len(exponents)):
                term = raised[exponents[m, 0], 0] * raised[exponents[m, 1], 1]
                term *= raised[exponents[m, 2], 2] * raised[exponents[m, 3], 3]
                x, y, z = x + term * own[m, 0], y + term * own[m, 1], z + term * own[m, 2]
            values[k, point, 0], values[k, point, 1], values[k, point, 2] = x, y, z
    return values
