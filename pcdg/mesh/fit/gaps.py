"""How far the facets of a fitted mesh are from their surfaces, and a note if that matters."""

from typing import NamedTuple

import numpy as np

from pcdg.base.arrays import Floats, Ints, describe_point
from pcdg.base.notes import note
from pcdg.mesh.curves.keys import places_of, point_keys
from pcdg.mesh.fit.surfaces import distances
from pcdg.mesh.fit.triangulation import Triangulation, flat_areas
from pcdg.mesh.mesh import Mesh

# The mean gap over the size of a surface. That of a coarsely fitted ball is ten times smaller.
_NOTED = 1e-5
_NEAR_CORNER = 0.1  # in barycentric coordinates, where interpolation errs most


class Gaps(NamedTuple):
    """For each of some faces."""

    surfaces: Ints
    areas: Floats
    gaps: Floats
    places: Floats


def gaps_of(mesh: Triangulation, faces: Ints, surfaces: Ints) -> Gaps:
    """Measure these faces against their surfaces."""
    near = _NEAR_CORNER + np.eye(mesh.dim) * (1 - _NEAR_CORNER * mesh.dim)
    corners, x = mesh.points[faces], mesh.nodes(faces, np.vstack([near, near.mean(axis=0)]))
    gaps = np.abs(distances(mesh.shapes, surfaces, x)[0]).max(axis=1)
    # Where the function has no slope, the distance is overrated.
    gaps = np.minimum(gaps, np.ptp(corners, axis=1).max(axis=1))
    return Gaps(surfaces, np.linalg.norm(flat_areas(corners), axis=1), gaps, x[:, -1])


def note_gaps(made: Mesh, mesh: Triangulation, others: list[Gaps]) -> None:
    """Note the surface that the facets follow worst. `others` are walls that were not moved."""
    rows = np.flatnonzero(mesh.walls >= 0)
    used = np.add.reduceat(point_keys(made.points)[made.facet_vertices], made.facet_offsets[:-1])
    rows = rows[places_of(point_keys(mesh.points)[mesh.faces[rows]].sum(axis=1), used) >= 0]
    own = gaps_of(mesh, mesh.faces[rows], mesh.walls[rows])
    surfaces, areas, gaps, places = map(np.concatenate, zip(own, *others, strict=True))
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
            describe_point(places[worst]),
        )
