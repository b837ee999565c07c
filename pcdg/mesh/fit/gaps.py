"""How far the facets of a fitted mesh are from their surfaces, and a note if that matters."""

from typing import NamedTuple

import numpy as np

from pcdg.base.arrays import Floats, Ints, describe_point, distinct
from pcdg.base.notes import note
from pcdg.mesh.curves.bezier import area_vectors, mapped, product_rule
from pcdg.mesh.curves.keys import places_of, point_keys
from pcdg.mesh.fit.surfaces import distances
from pcdg.mesh.fit.triangulation import Triangulation, flat_areas
from pcdg.mesh.mesh import Mesh

# The mean gap over the size of a surface. That of a coarsely fitted ball is ten times smaller.
_NOTED = 1e-5
_NEAR_CORNER = 0.1  # in barycentric coordinates, where interpolation errs most
_NODES = 4  # along each axis of a face, as many as its area is measured with
_AT_ONCE = 2**11  # faces, so that their nodes stay in the cache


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


def note_gaps(made: Mesh, mesh: Triangulation, others: list[Gaps], area_limit: float) -> None:
    """Note the surface that the facets follow worst. `others` are walls that were not moved.

    Note their area too, if it is too large by more than the share `area_limit`.
    """
    rows = np.flatnonzero(mesh.walls >= 0)
    used = np.add.reduceat(point_keys(made.points)[made.facet_vertices], made.facet_offsets[:-1])
    facets = places_of(point_keys(mesh.points)[mesh.faces[rows]].sum(axis=1), used)
    rows, facets = rows[facets >= 0], facets[facets >= 0]
    if mesh.dim == 3 and len(rows):
        _note_overlaps(made, facets, mesh, mesh.walls[rows], area_limit)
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


def _note_overlaps(
    made: Mesh, facets: Ints, mesh: Triangulation, surfaces: Ints, limit: float
) -> None:
    """Where two curved surfaces meet, a thin facet may fold over within its surface.

    Volumes are right nonetheless, but the area of the fold counts three times.
    """
    corners = made.points[made.facet_vertices[made.facet_offsets[facets, None] + np.arange(3)]]
    (places, weights), (areas, covered) = product_rule(3, _NODES), np.zeros((2, len(facets)))
    for start in range(0, len(facets), _AT_ONCE):
        run = slice(start, start + _AT_ONCE)
        x, tangents = mapped(corners[run], mesh.curves.controls(corners[run]), places)
        vectors, x = area_vectors(tangents) * weights, x.transpose(1, 2, 0) + corners[run, :1]
        normals = distances(mesh.shapes, surfaces[run], x)[1].reshape(x.shape)
        areas[run] = np.sqrt(np.einsum("anq,anq->nq", vectors, vectors)).sum(axis=1)
        covered[run] = np.einsum("anq,nqa->n", vectors, normals)
    # The facets that a cell has on one surface all face the same way, unless they are folded.
    groups = distinct(made.facet_cells[facets, 0] * len(mesh.shapes) + surfaces)[1]
    excesses = areas - covered * np.sign(np.bincount(groups, covered))[groups]
    totals = np.bincount(surfaces, areas).clip(mesh.sizes[mesh.faces].min() ** 2)
    shares = np.bincount(surfaces, excesses) / totals
    if shares.max() > limit:
        worst = np.where(surfaces == shares.argmax(), excesses, 0.0).argmax()
        note(
            "%s: mesh.fit makes the area of the surface too large by about %.1g of it, since thin "
            "facets overlap near %s. A flux or a load that is given on it is off by as much, and "
            "no estimate covers that. Another number of cells may lower it",
            mesh.shapes[surfaces[worst]].label,
            shares.max(),
            describe_point(corners[worst].mean(axis=0)),
        )
