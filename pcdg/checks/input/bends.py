"""Flat facets that look like samples of a curve, or of a curved surface.

Neighbours in one plane are joined into *sides* first, so it does not matter how the mesh has cut
the polygon or polyhedron. A side is curved if the surface bends a little, and the same way, at two
of its edges. Several such sides in a row are taken for a curve.
"""

from typing import NamedTuple

import numpy as np

from pcdg.base.arrays import Bools, Floats, Ints, distinct, offsets_of, row_numbers, take_rows
from pcdg.mesh.graph import pair_graph, pieces

_FLAT = 1e-3  # in radians; coordinates that a file has rounded bend a plane by less
_SHARP = np.radians(40)  # an octagon is taken as meant, and a decagon for a circle
_FEWEST_SIDES = 3  # a chamfer has one, and a fillet hardly fewer


class Surface(NamedTuple):
    """Facets of the boundary and between materials."""

    kinds: Ints  # (facets,) only facets of one kind continue each other
    areas: Floats  # (facets, dim) the measure times the unit normal, in either direction
    centroids: Floats  # (facets, dim)
    counts: Ints  # (facets,) of their vertices
    vertices: Ints  # facet after facet, their numbers in the whole mesh
    points: Floats  # (len(vertices), dim)


class Bends(NamedTuple):
    """The edges of the sides that look curved. In 2D an edge is a vertex."""

    places: Floats  # (bends, dim)
    angles: Floats
    gaps: Floats  # each one's share of the measure between the sides and the curve


def find_bends(surface: Surface) -> Bends:
    """On a whole surface."""
    dim, sizes = surface.areas.shape[1], np.linalg.norm(surface.areas, axis=1)
    normals = surface.areas / np.maximum(sizes, np.finfo(float).tiny)[:, None]
    facets, kinds = row_numbers(offsets_of(surface.counts)), distinct(surface.kinds)[1]
    vertices = distinct(surface.vertices * (kinds.max(initial=0) + 1) + kinds[facets])[1]
    pairs = facets[_meetings(vertices)]
    is_flat = np.abs(_dots(normals[pairs[:, 0]], normals[pairs[:, 1]])) > np.cos(_FLAT)
    sides = pieces(pair_graph(pairs[is_flat], len(sizes)))
    measures, normals = np.bincount(sides, sizes), normals[np.unique(sides, return_index=True)[1]]
    centres = _means(sides, surface.centroids, sizes)

    # Two sides have an edge in common if they share its ends. Other vertices may hang on it.
    corners = np.unique(vertices * len(measures) + sides[facets], return_index=True)[1]
    meetings = corners[_meetings(vertices[corners])]
    keys, edges = distinct(sides[facets[meetings]] @ [len(measures), 1])
    pairs, ends = np.column_stack(np.divmod(keys, len(measures))), surface.points[meetings[:, 0]]
    places = _means(edges, ends, np.ones(len(ends)))
    arms, lengths = centres[pairs] - places[:, None], np.ones(len(keys))
    if dim == 3:
        along = np.cross(normals[pairs[:, 0]], normals[pairs[:, 1]])
        along /= np.maximum(np.linalg.norm(along, axis=1), np.finfo(float).tiny)[:, None]
        reaches, (ahead, behind) = (
            _dots(ends - places[edges], along[edges]),
            np.zeros((2, len(keys))),
        )
        np.maximum.at(ahead, edges, reaches)
        np.minimum.at(behind, edges, reaches)
        lengths = ahead - behind
        arms -= _dots(arms, along[:, None])[:, :, None] * along[:, None]
    angles = np.arccos(np.minimum(np.abs(_dots(normals[pairs[:, 0]], normals[pairs[:, 1]])), 1.0))
    is_onward = _dots(arms[:, 0], arms[:, 1]) < 0  # and no knife edge
    bends = np.flatnonzero((lengths > 0) & is_onward & (angles > _FLAT) & (angles < _SHARP))
    turns_up = _dots(arms[bends, ::-1], normals[pairs[bends]]) > 0
    bends = bends[_in_runs(pairs[bends], turns_up, len(measures))]

    # A side's width is twice the distance to its centre for a rectangle, and thrice for a triangle.
    distances = np.linalg.norm(arms[bends], axis=2)
    widths = 6 * distances - 2 * measures[pairs[bends]] / lengths[bends, None]
    widths = np.clip(widths, 2 * distances, dim * distances).min(axis=1)
    # A chord of length w, on an arc that turns by the angle a, cuts off the area a w^2 / 12.
    return Bends(places[bends], angles[bends], lengths[bends] * angles[bends] * widths**2 / 12)


def _in_runs(pairs: Ints, turns_up: Bools, n_sides: int) -> Ints:
    """Which of the bends between these pairs of sides belong to a curve.

    `turns_up` tells, for each side of a pair, whether the other lies above its plane.
    """
    senses = 2 * pairs + turns_up  # a side, and a way to bend
    is_curved = (np.bincount(senses.ravel(), minlength=2 * n_sides) >= 2)[senses]
    runs = pieces(pair_graph(senses[is_curved.all(axis=1)], 2 * n_sides))
    return np.flatnonzero((np.bincount(runs)[runs[senses]] >= _FEWEST_SIDES).any(axis=1))


def _meetings(vertices: Ints) -> Ints:
    """(n, 2): each pair of entries with the same vertex, the earlier one first."""
    order = np.argsort(vertices, kind="stable")
    offsets, others = take_rows(offsets_of(np.bincount(vertices)), vertices)
    pairs = np.column_stack([row_numbers(offsets), order[others]])
    return np.asarray(pairs[pairs[:, 0] < pairs[:, 1]])


def _means(groups: Ints, points: Floats, weights: Floats) -> Floats:
    sums = np.column_stack([np.bincount(groups, weights * column) for column in points.T])
    return np.asarray(
        sums / np.maximum(np.bincount(groups, weights), np.finfo(float).tiny)[:, None]
    )


def _dots(a: Floats, b: Floats) -> Floats:
    return np.asarray(np.einsum("...a,...a->...", a, b))
