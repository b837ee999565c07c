"""Curved tetrahedra that can be cut: each keeps its displacement, and its pieces take it over.

In 3D the faces of cut cells do not meet edge to edge, so a new vertex cannot be moved onto a curve.
The mesh therefore stays as it is cut from the straight tetrahedra. Only its simplices, on which all
integrals, searches and pictures work, are carried to their true places.
"""

from dataclasses import replace

import numpy as np

from pcdg.base.arrays import Bools, Floats, Ints, offsets_of, row_numbers
from pcdg.mesh.curves.bezier import DEGREE, applied, basis, interpolation, lattice
from pcdg.mesh.curves.table import Curves, Patches
from pcdg.mesh.locate import locate
from pcdg.mesh.mesh import Mesh
from pcdg.mesh.simplices import Bends, Simplices, split
from pcdg.mesh.simplices.faces import split_faces

_NOISE = 1e-12  # of a tetrahedron's displacement: a facet that is moved less stays flat
_AT_ONCE = 2**10  # simplices, each of which takes a table of polynomials on its lattice


def bent_cells(mesh: Mesh) -> tuple[Ints, Bools]:
    """The cells that have a curved face, and which of them are tetrahedra."""
    assert mesh.curves is not None
    points, triangles, _ = split_faces(mesh)
    facets = row_numbers(triangles.offsets)[mesh.curves.bent(points, triangles.vertices)]
    cells, of = np.setdiff1d(mesh.facet_cells[facets], [-1]), mesh.cell_facets
    corners = offsets_of(np.diff(mesh.facet_offsets)[of.facets])[of.offsets]
    return cells, np.diff(corners)[cells] == 4 * 3


def with_solids(mesh: Mesh) -> Mesh | None:
    """The mesh with curves that survive cuts; None unless its bent cells are tetrahedra."""
    if mesh.curves is None or mesh.curves.solids is not None:
        return mesh
    curves, (cells, is_tetrahedron) = mesh.curves, bent_cells(mesh)
    if not is_tetrahedron.all():
        return None
    tiles = split(mesh)
    corners = tiles.points[tiles.cell_vertices[tiles.cell_offsets[cells]]]
    gaps = np.full(len(cells), curves.edges.gaps.max(initial=0.0))
    solids = Patches(corners, curves.controls(corners), np.full(len(cells), -1), gaps)
    return replace(mesh, curves=Curves(Patches.none(2, 3), Patches.none(3, 3), solids))


def carried(solids: Patches, simplices: Simplices) -> Simplices:
    """The simplices of the straight pieces, moved and bent as the tetrahedra that they lie in."""
    moves, found = np.zeros_like(simplices.points), []
    for offsets, vertices in (simplices[1:3], simplices[4:6]):
        middles = simplices.points[vertices[offsets[:-1]]].mean(axis=1)
        holders = _holders(solids, middles).repeat(np.diff(offsets))
        rows = np.flatnonzero(holders >= 0)
        values = _displacements(solids.take(holders[rows]), simplices.points[vertices[rows]])
        if vertices.shape[1] == 3:
            is_moved = np.abs(values).max(axis=(1, 2)) > _NOISE * solids.heights[holders[rows]]
            owners = row_numbers(offsets)[rows]
            is_kept = np.isin(owners, owners[is_moved])
            rows, values = rows[is_kept], values[is_kept]
        places = lattice(vertices.shape[1], DEGREE[3])
        moves[vertices[rows]] = values[:, places.argmax(axis=0)]
        found.append((offsets, vertices, rows, values))
    points, bends = simplices.points + moves, []
    for offsets, vertices, rows, values in found:
        k, corners = vertices.shape[1], points[vertices[rows]]
        rest = values - lattice(k, DEGREE[3]) @ moves[vertices[rows]]
        controls, owners = applied(interpolation(k, DEGREE[3]), rest), row_numbers(offsets)[rows]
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


def _displacements(solids: Patches, corners: Floats) -> Floats:
    """On the lattice of each simplex, that of its own tetrahedron."""
    origins, places = solids.corners[:, :1], lattice(corners.shape[1], DEGREE[3])
    shares = (corners - origins) @ np.linalg.inv(solids.corners[:, 1:] - origins)
    inside = np.concatenate([1 - shares.sum(axis=2, keepdims=True), shares], axis=2)
    values = np.empty((len(corners), len(places), 3))
    for start in range(0, len(corners), _AT_ONCE):
        run = slice(start, start + _AT_ONCE)
        values[run] = basis(places @ inside[run], DEGREE[3]) @ solids.controls[run]
    return values
