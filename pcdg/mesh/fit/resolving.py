"""Simplices halved until each surface is nearly flat in each of them.

Interval bounds find a hole or a thread however small it is. The cells stay as they are, since the
simplices are joined again once they are cut.
"""

from collections.abc import Sequence

import numpy as np

from pcdg.base.arrays import Bools, Floats, Ints, describe_point, offsets_of, row_numbers, take_rows
from pcdg.errors import InputError
from pcdg.formula.conditions import UNDECIDED
from pcdg.mesh.curves.bezier import DEGREE, applied, extents, interpolation, lattice
from pcdg.mesh.curves.projection import by_surface
from pcdg.mesh.curves.tiles import edges_of
from pcdg.mesh.fit.splitting import length_order, split_edges
from pcdg.mesh.fit.surfaces import Surface, distances
from pcdg.mesh.fit.triangulation import NO_WALL, Triangulation

# The most by which unit normals differ within a simplex, by the dimension. The volume of a ball is
# then right to 1e-6. In 2D more simplices cost little, and let the usual rules integrate to 1e-9.
_TURN = {2: 0.25, 3: 0.8}
_BULGE = 0.15  # of its size: the room around a curved simplex that holds it
# Of its cell. A simplex at a point without a normal, such as a cone's tip, gets no smaller.
_SMALLEST = 1e-6
# A surface that dips through a wall by less than this share of the simplices' size only touches it.
_GRAZING = 1e-7
_MOST_WALL_ROUNDS = 40  # three rounds halve a face, and two halvings make a dip ten times as deep
# So many simplices below this share of their cell are refused: the surface is rough along a line.
_TINY, _MOST_TINY = 1 / 64, 200_000


def resolve(
    mesh: Triangulation, surfaces: Sequence[Surface], first: int, pairs: tuple[Ints, Ints]
) -> None:
    """Halve simplices for the `pairs` of a simplex and one of the surfaces that may cut it.

    `first` is the number of the first surface among the shapes.
    """
    rows, numbers = pairs
    is_candidate = np.isin(np.arange(len(mesh.is_changed)), mesh.cells[rows])
    # Beside the corners, two places that no wave which fits the grid has in step with them.
    inner = np.sqrt([[2, 3, 5, 7], [61, 2, 19, 1]])[:, : mesh.dim + 1]
    places = np.vstack([np.eye(mesh.dim + 1), inner / inner.sum(axis=1, keepdims=True)])
    while len(rows):
        is_coarse = np.zeros(len(rows), dtype=bool)
        boxes = boxes_of(mesh, mesh.simplices[rows])
        for number, own in by_surface(numbers):
            surface = surfaces[number - first]
            own = own[surface.signs(boxes[own]) == UNDECIDED]
            samples = applied(places, mesh.points[mesh.simplices[rows[own]]])
            normals = distances(mesh.shapes, numbers[own], samples)[1]
            is_coarse[own] = ~surface.is_monotone(boxes[own]) | _turns(normals)
            is_coarse[own] &= surface.is_defined(samples)
        shares = np.diff(boxes).max(axis=(1, 2)) / mesh.sizes[mesh.simplices[rows]].max(axis=1)
        is_coarse &= shares > _SMALLEST
        if len(tiny := np.flatnonzero(is_coarse & (shares < _TINY))) > _MOST_TINY:
            raise InputError(
                f"{mesh.shapes[numbers[tiny[0]]].label}: mesh.fit cannot follow the surface near "
                f"{describe_point(boxes[tiny[0]].mean(axis=1))}, where it is too fine for the "
                "cells or has no slope. Use smaller cells, or join smooth surfaces by `and`"
            )
        if not len(rows := rows[is_coarse]):
            break
        parents = halve(mesh, rows, is_candidate)
        offsets, taken = take_rows(offsets_of(np.bincount(parents)), rows)
        rows, numbers = (
            np.argsort(parents, kind="stable")[taken],
            numbers[is_coarse][row_numbers(offsets)],
        )
    sizes = extents(mesh.points[mesh.simplices]).repeat(mesh.dim + 1)
    np.minimum.at(mesh.sizes, mesh.simplices.ravel(), sizes)
    mesh.spans = mesh.sizes.copy()


def halve(mesh: Triangulation, rows: Ints, is_kept_in_shape: Bools | None = None) -> Ints:
    """Split the longest edges of these simplices, and return the parent of each simplex.

    In the cells that are to be kept in shape, no simplex has another edge split before its longest.
    """
    edges = mesh.edges(_longest(mesh, mesh.simplices[rows]))
    if is_kept_in_shape is not None:
        edges = _closed(mesh, edges, is_kept_in_shape)
    return split_edges(mesh, edges, np.full(len(edges), 0.5))


def boxes_of(mesh: Triangulation, simplices: Ints) -> Floats:
    """Boxes that hold these simplices, (n, dim, 2)."""
    corners = mesh.points[simplices.T]
    boxes = np.stack([corners.min(axis=0), corners.max(axis=0)], axis=2)
    bent = mesh.curves.bent(mesh.points, simplices)
    boxes[bent] += _BULGE * np.diff(boxes[bent]).max(axis=1, keepdims=True) * [-1, 1]
    return np.asarray(boxes)


def resolve_walls(mesh: Triangulation) -> None:
    """Halve walls until the surface crosses each along a gentle curve, and each crease once."""
    checked = 0
    for _ in range(_MOST_WALL_ROUNDS):
        rows = np.flatnonzero((mesh.walls != NO_WALL) & (mesh.faces.max(axis=1) >= checked))
        rows = crossed_walls(mesh, rows)
        faces, checked = mesh.faces[rows], len(mesh.points)
        edges = mesh.edges(faces)
        edges = edges[mesh.bonds(edges)[2]]
        coefficients, is_crossed = _coefficients(mesh, edges)
        steps = np.diff(coefficients, axis=1)
        edges = edges[is_crossed & (steps.min(axis=1) < 0) & (steps.max(axis=1) > 0)]
        if mesh.dim == 3:
            corners, is_curved = mesh.points[faces], mesh.walls[rows] >= 0
            across = mesh.normals[rows, None].repeat(3, axis=1)
            across[is_curved] = distances(
                mesh.shapes, mesh.walls[rows[is_curved]], corners[is_curved]
            )[1]
            along = np.cross(distances(mesh.shapes, mesh.surfaces_at(faces), corners)[1], across)
            longest = np.linalg.norm(along, axis=2).max(axis=1)[:, None, None]
            is_coarse = _turns(along / np.maximum(longest, np.finfo(float).tiny))
            edges = mesh.edges(np.vstack([edges, _longest(mesh, faces[is_coarse])]))
        if not len(edges):
            break
        edges = mesh.with_twins(edges)[0]
        split_edges(mesh, edges, np.full(len(edges), 0.5))
        mesh.spans[checked:] = np.minimum(mesh.spans[checked:], extents(mesh.points[edges]))


def crossed_walls(mesh: Triangulation, rows: Ints) -> Ints:
    """Those of these faces that the surface which is being inserted may cross."""
    rows = rows[mesh.surfaces_at(mesh.faces[rows]) >= 0]
    return np.asarray(rows[_coefficients(mesh, mesh.faces[rows])[1]])


def _coefficients(mesh: Triangulation, simplices: Ints) -> tuple[Floats, Bools]:
    """Bernstein's coefficients of the distance on each simplex, and whether both signs occur."""
    places = lattice(simplices.shape[1], DEGREE[mesh.dim])
    values = distances(mesh.shapes, mesh.surfaces_at(simplices), mesh.nodes(simplices, places))[0]
    coefficients = applied(interpolation(simplices.shape[1], DEGREE[mesh.dim]), values[..., None])[
        ..., 0
    ]
    sizes = mesh.spans[simplices].min(axis=1)
    least = _GRAZING * sizes + mesh.blurs(simplices).max(axis=1)
    return coefficients, (coefficients.min(axis=1) < -least) & (coefficients.max(axis=1) > least)


def _turns(vectors: Floats) -> Bools:
    """Whether the vectors (n, places, dim) at any two places differ much."""
    first, second = edges_of(vectors.shape[1]).T
    changes = np.linalg.norm(vectors[:, first] - vectors[:, second], axis=2)
    return np.asarray((changes > _TURN[vectors.shape[2]]).any(axis=1))


def _longest(mesh: Triangulation, simplices: Ints) -> Ints:
    """The longest edge of each simplex."""
    edges = mesh.edges(simplices)
    ranks, rows = np.argsort(length_order(mesh, edges)), mesh.rows_among(simplices, edges)
    return np.asarray(edges[rows[np.arange(len(rows)), ranks[rows].argmax(axis=1)]])


def _closed(mesh: Triangulation, edges: Ints, is_candidate: Bools) -> Ints:
    """The edges with the longest of each simplex that has one, which keeps shapes (Rivara)."""
    simplices, added = mesh.simplices[is_candidate[mesh.cells]], edges
    while len(added):
        is_met = (mesh.rows_among(simplices, mesh.with_twins(added)[0]) >= 0).any(axis=1)
        added, simplices = mesh.edges(_longest(mesh, simplices[is_met])), simplices[~is_met]
        added = added[mesh.rows_among(added, edges)[:, 0] < 0]
        edges = np.vstack([edges, added])
    return edges
