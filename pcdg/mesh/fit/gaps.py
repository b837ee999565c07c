"""How far the facets of a fitted mesh are from their surfaces, and a note if that matters."""

import numpy as np

from pcdg.base.arrays import Ints, describe_point
from pcdg.base.notes import note
from pcdg.mesh.curves.bezier import extents, largest
from pcdg.mesh.curves.keys import places_of, point_keys
from pcdg.mesh.fit.overlaps import overlaps
from pcdg.mesh.fit.surfaces import distances
from pcdg.mesh.fit.triangulation import NO_WALL, Triangulation, flat_areas, side_keys
from pcdg.mesh.mesh import Mesh

# The mean gap over the size of a surface. That of a coarsely fitted ball is ten times smaller.
_NOTED = 1e-5
_NEAR_CORNER = 0.1  # in barycentric coordinates, where interpolation errs most


def note_gaps(made: Mesh, mesh: Triangulation, area_limit: float) -> None:
    """Note the surface that the facets of `made` follow worst.

    Note the area of a wall too, if it is too large by more than the share `area_limit`.
    """
    used = np.add.reduceat(point_keys(made.points)[made.facet_vertices], made.facet_offsets[:-1])
    is_facet = places_of(side_keys(point_keys(mesh.points), mesh.faces), used) >= 0
    if mesh.dim == 3 and len(walls := np.flatnonzero(is_facet & (mesh.walls != NO_WALL))):
        _note_overlaps(mesh, walls, area_limit)
    own, others = np.flatnonzero(is_facet & (mesh.walls >= 0)), np.flatnonzero(mesh.along >= 0)
    faces, surfaces = mesh.faces[np.r_[own, others]], np.r_[mesh.walls[own], mesh.along[others]]
    near = _NEAR_CORNER + np.eye(mesh.dim) * (1 - _NEAR_CORNER * mesh.dim)
    corners, x = mesh.points[faces], mesh.nodes(faces, np.vstack([near, near.mean(axis=0)]))
    # Where the function has no slope, the distance is overrated.
    gaps = np.minimum(largest(distances(mesh.shapes, surfaces, x)[0]), extents(corners))
    areas = np.linalg.norm(flat_areas(corners), axis=1)
    totals = np.bincount(surfaces, areas, len(mesh.shapes)).clip(np.finfo(float).tiny)
    means = np.bincount(surfaces, areas * gaps, len(totals)) / totals
    # A scrap of a surface is judged by the size of the simplices, not by its own.
    shares = means / np.maximum(totals ** (1 / (mesh.dim - 1)), mesh.sizes[mesh.faces].min())
    if shares.max() > _NOTED:
        worst = np.where(surfaces == shares.argmax(), gaps, 0.0).argmax()
        note(
            "%s: mesh.fit leaves facets up to %.1g off the surface, near %s, and no estimate "
            "covers that. Use smaller cells there, or mesh.surfaces if the mesh has that surface",
            mesh.shapes[surfaces[worst]].label,
            gaps[worst],
            describe_point(x[worst, -1]),
        )


def _note_overlaps(mesh: Triangulation, rows: Ints, limit: float) -> None:
    areas, excesses = overlaps(mesh, rows)
    walls, kinds = np.unique(mesh.walls[rows], return_inverse=True)
    totals = np.bincount(kinds, areas).clip(mesh.spans[mesh.faces].min() ** 2)
    shares = np.bincount(kinds, excesses) / totals
    if shares.max() > limit:
        wall, worst = walls[shares.argmax()], np.argmax(excesses * (kinds == shares.argmax()))
        note(
            "%smesh.fit makes the area of the surface too large by about %.1g of it, since thin "
            "facets overlap near %s. A flux or a load that is given on it is off by as much, and "
            "no estimate covers that. Another number of cells may lower it",
            f"{mesh.shapes[wall].label}: " if wall >= 0 else "",
            shares.max(),
            describe_point(mesh.points[mesh.faces[rows[worst]]].mean(axis=0)),
        )
