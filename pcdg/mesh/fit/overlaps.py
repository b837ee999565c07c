"""The curved triangles and tetrahedra that fold over, so that they overlap their neighbours."""

import numpy as np

from pcdg.base.arrays import Bools, Floats, Ints
from pcdg.mesh.curves.bezier import area_vectors, jacobians, mapped, product_rule
from pcdg.mesh.curves.keys import places_of
from pcdg.mesh.curves.tiles import SIDES
from pcdg.mesh.fit.triangulation import NO_WALL, Triangulation, flat_areas, side_keys

# Of the square or the cube of the simplices' size. Smaller folds add up to less than 1e-6 of a
# surface's area, which is the error of its shape.
_NEGLIGIBLE = 3e-6
_MOST_FOLDS = 500  # simplices in one cell. More show a fold that halving multiplies, and not mends
_NODES = 4  # along each axis, as many as areas are measured with
_AT_ONCE = 2**8  # simplices, so that their nodes stay in the cache


def folded_origins(mesh: Triangulation, is_cut_again: Bools) -> Ints:
    """The origins of the simplices whose folds matter, near the surfaces that are being inserted.

    Those are the folds of walls, and those in the cells that later surfaces will pass through.
    """
    is_near = mesh.near >= 0
    walls = np.flatnonzero((mesh.walls != NO_WALL) & is_near[mesh.faces].any(axis=1))
    sizes = mesh.spans[mesh.faces[walls]].max(axis=1)
    is_folded = np.zeros(len(mesh.simplices), dtype=bool)
    if len(walls := walls[overlaps(mesh, walls)[1] > _NEGLIGIBLE * sizes**2]):
        sides = side_keys(mesh.names, mesh.simplices, SIDES[4])
        is_on = places_of(sides, side_keys(mesh.names, mesh.faces[walls])) >= 0
        is_folded = is_on.reshape(4, -1).any(axis=0)
    rows = np.flatnonzero(is_cut_again[mesh.cells])
    rows = rows[is_near[mesh.simplices[rows]].any(axis=1)]
    sizes = mesh.spans[mesh.simplices[rows]].max(axis=1)
    is_folded[rows] |= _inside_out(mesh, rows) > _NEGLIGIBLE * sizes**3
    cells = mesh.cells[is_folded]
    origins: Ints = mesh.origins[is_folded][np.bincount(cells)[cells] <= _MOST_FOLDS]
    return np.unique(origins)


def _inside_out(mesh: Triangulation, rows: Ints) -> Floats:
    """The volume of what is so in each of these tetrahedra."""
    (places, weights), volumes = product_rule(4, _NODES - 1), np.zeros(len(rows))
    for start in range(0, len(rows), _AT_ONCE):
        corners = mesh.points[mesh.simplices[rows[start : start + _AT_ONCE]]]
        tangents = mapped(corners, mesh.curves.controls(corners), places)[1]
        volumes[start : start + _AT_ONCE] = np.maximum(-jacobians(tangents), 0) @ weights
    return volumes


def overlaps(mesh: Triangulation, rows: Ints) -> tuple[Floats, Floats]:
    """The areas of these triangles, and by how much each is too large since it folds over.

    Volumes are right nonetheless, but the area of a fold counts three times.
    """
    places, weights = product_rule(3, _NODES)
    areas, excesses = np.zeros((2, len(rows)))
    areas[:] = np.linalg.norm(flat_areas(mesh.points[mesh.faces[rows]]), axis=1)
    bent = mesh.curves.bent(mesh.points, mesh.faces[rows])
    for run in np.array_split(bent, 1 + len(bent) // _AT_ONCE):
        corners = mesh.points[mesh.faces[rows[run]]]
        vectors = area_vectors(mapped(corners, mesh.curves.controls(corners), places)[1]) * weights
        lengths = np.sqrt(np.einsum("anq,anq->nq", vectors, vectors))
        is_backwards = np.einsum("anq,na->nq", vectors, mesh.normals[rows[run]]) < 0
        areas[run], excesses[run] = lengths.sum(axis=1), 2 * (lengths * is_backwards).sum(axis=1)
    return areas, excesses
