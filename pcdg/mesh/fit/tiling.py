"""Cells cut into simplices that meet face to face, also across periodic sides.

A face or a cell is fanned from its lowest vertex (a pulling triangulation). If that vertex does not
see all of it, the fan is about its middle.
"""

from typing import NamedTuple

import numpy as np

from pcdg.base.arrays import Bools, Floats, Ints, describe_point, offsets_of, row_numbers, take_rows
from pcdg.errors import InputError
from pcdg.mesh.curves.bezier import jacobians
from pcdg.mesh.curves.keys import places_of, point_keys
from pcdg.mesh.curves.tiles import SIDES, cells_of_tiles, numbered, oriented_keys
from pcdg.mesh.geometry import cell_geometry
from pcdg.mesh.loops import Loops
from pcdg.mesh.mesh import Mesh
from pcdg.mesh.simplices.faces import split_faces
from pcdg.mesh.simplices.fans import Ragged, cell_boundaries
from pcdg.mesh.simplices.polygons import triangulate_cells

# A fan is not taken from a vertex if one of its simplices is less than this share of their mean.
_SLIVER = 1e-3


class Tiling(NamedTuple):
    """The simplices of some cells and of their facets."""

    points: Floats  # the mesh's, and then added ones
    simplices: Ints  # (n, dim + 1) positively oriented
    cells: Ints
    faces: Ints  # (m, dim) oriented as their facets
    facets: Ints


def tiled(mesh: Mesh, cells: Ints) -> Tiling:
    """The tiling of these ascending cells."""
    of = mesh.cell_facets
    facets = np.unique(of.facets[take_rows(of.offsets, cells)[1]])
    loops = Loops(mesh.facet_offsets, mesh.facet_vertices).take(facets)
    used, ranks = np.unique(loops.vertices), np.zeros(len(mesh.points), dtype=np.int64)
    ranks[used[np.lexsort(mesh.points[used].T[::-1])]] = np.arange(len(used))
    points, faces, owners = (
        mesh.points,
        loops.vertices.reshape(-1, 2 if mesh.dim == 2 else 1),
        facets,
    )
    if mesh.dim == 3:
        points, faces, rows = _triangles(mesh, loops, ranks)
        owners = facets[rows]
    ragged = Ragged(offsets_of(np.bincount(owners, minlength=mesh.n_facets)), faces)
    ranks = np.pad(ranks, (0, len(points) - len(ranks)), constant_values=len(ranks))
    points, simplices, holders = _stored(mesh, points, cells)
    left = np.setdiff1d(cells, holders)
    for way in (_pulled, _about_middles, _delaunay)[: 5 - mesh.dim]:
        if len(left):
            points, more, rows = way(mesh, points, ranks, cell_boundaries(mesh, ragged, left), left)
            simplices, holders = np.vstack([simplices, more]), np.append(holders, left[rows])
            left = np.setdiff1d(left, holders)
    for cell in left:
        raise InputError(
            f"mesh.fit cannot cut cell {cell} at "
            f"{describe_point(cell_geometry(mesh).centroids[cell])}, since its centroid does not "
            "see all its facets. Start from convex cells there; mesh.agglomerate can follow"
        )
    return Tiling(points, simplices, holders, faces, owners)


def _triangles(mesh: Mesh, loops: Loops, ranks: Ints) -> tuple[Floats, Ints, Ints]:
    """The points, the triangles of the faces, and the ascending face of each."""
    points, rows, edges = mesh.points, row_numbers(loops.offsets), loops.edges()
    alone = Mesh(points, *loops, np.zeros((loops.n, 2), dtype=np.int64), 1)
    _, usual, is_flat = split_faces(alone)
    # In the order of their places, a face's vertices have the same mean as its periodic partner's.
    in_order = loops.vertices[np.lexsort((ranks[loops.vertices], rows))]
    lowest = in_order[loops.offsets[:-1]]
    sums = np.add.reduceat(points[in_order] - points[lowest[rows]], loops.offsets[:-1])
    points = np.vstack([points, points[lowest] + sums / loops.sizes[:, None]])
    found, is_left = [], np.ones(loops.n, dtype=bool)
    for apexes, is_allowed in ((lowest, is_flat), (len(mesh.points) + np.arange(loops.n), True)):
        own = np.flatnonzero((edges != apexes[rows, None]).all(axis=1))
        fans, faces = np.column_stack([apexes[rows[own]], edges[own]]), rows[own]
        areas = np.cross(*(points[fans[:, k]] - points[fans[:, 0]] for k in (1, 2)))
        normals = np.column_stack([np.bincount(faces, a, loops.n) for a in areas.T])
        is_sound = _are_sound(
            (areas * normals[faces]).sum(axis=1), faces, loops.n, apexes is lowest
        )
        is_taken = is_left & is_allowed & is_sound
        found.append((fans[is_taken[faces]], faces[is_taken[faces]]))
        is_left &= ~is_taken
    faces = row_numbers(usual.offsets)
    others = usual.vertices[is_left[faces]]
    middles = len(mesh.points) + faces[is_left[faces], None]
    found.append((np.where(others < len(mesh.points), others, middles), faces[is_left[faces]]))
    triangles, faces = map(np.concatenate, zip(*found, strict=True))
    order = np.argsort(faces, kind="stable")
    return points, triangles[order], faces[order]


def _are_sound(measures: Floats, owners: Ints, count: int, is_strict: bool) -> Bools:
    """For each owner, whether its simplices are positive; and if strict, whether none is tiny."""
    means = np.bincount(owners, measures, count) / np.maximum(np.bincount(owners, None, count), 1)
    is_bad = measures <= is_strict * _SLIVER * np.abs(means[owners])
    return np.asarray(np.bincount(owners, is_bad, count) == 0)


def _fans(points: Floats, rims: Ragged, apexes: Ints, is_strict: bool) -> tuple[Ints, Ints]:
    """The cones from each apex over its rim, for the cells that they tile; and those cells."""
    rows = row_numbers(rims.offsets)
    own = np.flatnonzero((rims.vertices != apexes[rows, None]).all(axis=1))
    fans, rows = np.column_stack([apexes[rows[own]], rims.vertices[own]]), rows[own]
    measures = jacobians((points[fans[:, 1:]] - points[fans[:, :1]]).transpose(1, 2, 0))
    is_kept = _are_sound(measures, rows, len(apexes), is_strict)[rows]
    return fans[is_kept], rows[is_kept]


def _pulled(
    mesh: Mesh, points: Floats, ranks: Ints, rims: Ragged, cells: Ints
) -> tuple[Floats, Ints, Ints]:
    vertices, rows = rims.vertices.ravel(), row_numbers(mesh.dim * rims.offsets)
    lowest = vertices[np.lexsort((ranks[vertices], rows))[mesh.dim * rims.offsets[:-1]]]
    return points, *_fans(points, rims, lowest, True)


def _about_middles(
    mesh: Mesh, points: Floats, ranks: Ints, rims: Ragged, cells: Ints
) -> tuple[Floats, Ints, Ints]:
    more = np.vstack([points, cell_geometry(mesh).centroids[cells]])
    return more, *_fans(more, rims, len(points) + np.arange(len(cells)), False)


def _delaunay(
    mesh: Mesh, points: Floats, ranks: Ints, rims: Ragged, cells: Ints
) -> tuple[Floats, Ints, Ints]:
    """The triangles of those polygons whose triangulation has all their edges."""
    triangles = triangulate_cells(points, rims)[1]
    keys, rows = point_keys(points), row_numbers(triangles.offsets)
    sides = oriented_keys(keys[triangles.vertices[:, SIDES[3]]]).ravel()
    is_missing = places_of(oriented_keys(keys[rims.vertices]), sides) < 0
    is_kept = ~np.isin(rows, row_numbers(rims.offsets)[is_missing])
    return points, triangles.vertices[is_kept], rows[is_kept]


def _stored(mesh: Mesh, points: Floats, cells: Ints) -> tuple[Floats, Ints, Ints]:
    """The tiles that those of the cells have which were fitted before."""
    if mesh.curves is None or (tiles := mesh.curves.tiles) is None:
        return points, np.zeros((0, mesh.dim + 1), dtype=np.int64), cells[:0]
    owners = cells_of_tiles(mesh, tiles)
    is_wanted = np.isin(owners, cells)
    return *numbered(points, tiles[is_wanted]), owners[is_wanted]
