"""The curved simplices of the cells that are being fitted, and the walls among their faces."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from pcdg.base.arrays import Bools, Floats, Ints, distinct
from pcdg.mesh.curves.bezier import DEGREE, applied, area_vectors, basis
from pcdg.mesh.curves.keys import Keys, places_of, point_keys
from pcdg.mesh.curves.projection import Bonds, Shape
from pcdg.mesh.curves.table import Curves, Patches
from pcdg.mesh.curves.tiles import SIDES, edges_of
from pcdg.mesh.fit.surfaces import blurs

NO_WALL = -1
# The arrays of a triangulation that have a row for each point, each simplex and each face.
OF_POINTS = "names", "sizes", "spans", "slacks", "near"
OF_SIMPLICES = "cells", "signs"
OF_FACES = "facets", "walls", "along", "normals"
_COPLANAR = 1e-10  # the square of the sine between two walls that lie in one plane


def flat_areas(corners: Floats) -> Floats:
    """The measure times the normal of each flat face (n, dim, dim)."""
    edges = (corners[:, 1:] - corners[:, :1]).transpose(1, 2, 0)
    return area_vectors(edges).T / (corners.shape[2] - 1)


def side_keys(keys: Keys, simplices: Ints, pattern: Ints | None = None) -> Keys:
    """A hash of each simplex from those of the points; or of each of its sides in the pattern."""
    corners = keys[simplices.T]
    chosen = corners[:, None] if pattern is None else corners[pattern.T]
    return np.asarray(chosen.sum(axis=0)).ravel()


@dataclass(eq=False)
class Triangulation:
    """Its faces are the pieces of the mesh's facets, and of the surfaces that have been inserted.

    A *wall* is a face that must stay where it is: a boundary, or a border between materials. Its
    number is that of its exact surface. Flat walls have numbers below NO_WALL, one for each kind.
    """

    points: Floats
    names: Keys  # (points,) alike on every rank. The two banks of a crack have different ones
    sizes: Floats  # (points,) of the simplices there, before any surface cut them
    spans: Floats  # (points,) the same, or less where a wall was halved for a line on it
    slacks: Floats  # (points,) about how far its curved wall may be off a shape that is not given
    near: Ints  # (points,) the surface that is being inserted there, or -1
    simplices: Ints  # (n, dim + 1)
    cells: Ints  # (n,) of the mesh
    origins: Ints  # (n,) the simplex that each is a piece of, in what this is a copy of
    signs: NDArray[np.int8]  # (n, slots) the side of each of the cell's surfaces
    is_changed: Bools  # (cells of the mesh,) whether a simplex of it has been split or bent
    faces: Ints  # (m, dim)
    facets: Ints  # (m,) of the mesh, or -1
    walls: Ints  # (m,)
    along: Ints  # (m,) a surface that runs along the wall, which has not moved onto it; or -1
    normals: Floats  # (m, dim) exact on a flat wall. On others, they tell which way a face looks
    curves: Curves
    shapes: Sequence[Shape]
    periods: dict[int, tuple[float, float]]  # the two sides across each periodic axis
    box: Floats  # (dim, 2) which no point may leave, since the names of the sides depend on it

    @property
    def dim(self) -> int:
        """2 or 3."""
        return int(self.points.shape[1])

    def copy(self) -> "Triangulation":
        """One that can be cut while this one stays as it is."""
        return replace(
            self,
            origins=np.arange(len(self.simplices)),
            is_changed=self.is_changed.copy(),
            walls=self.walls.copy(),
            along=self.along.copy(),
        )

    def part(self, rows: Ints) -> "Triangulation":
        """A copy with these ascending simplices alone.

        All keeps its order, so far from the rim of the part it is cut just as the whole would be.
        """
        used, vertices = distinct(self.simplices[rows].ravel())
        simplices, points = vertices.reshape(-1, self.dim + 1), self.points[used]
        numbers = np.zeros(len(self.points), dtype=np.int64)
        numbers[used] = np.arange(len(used))
        sides = side_keys(self.names[used], simplices, SIDES[self.dim + 1])
        faces = np.flatnonzero(places_of(side_keys(self.names, self.faces), sides) >= 0)
        keys, tables = point_keys(points), [self.curves.edges, self.curves.faces]
        for k, pattern in enumerate((edges_of(self.dim + 1), SIDES[4])[: self.dim - 1]):
            is_used = places_of(tables[k].keys, side_keys(keys, simplices, pattern)) >= 0
            tables[k] = tables[k].take(is_used)
        return replace(
            self,
            points=points,
            **{name: getattr(self, name)[used] for name in OF_POINTS},
            simplices=simplices,
            **{name: getattr(self, name)[rows] for name in OF_SIMPLICES},
            faces=numbers[self.faces[faces]],
            **{name: getattr(self, name)[faces] for name in OF_FACES},
            origins=np.arange(len(rows)),
            is_changed=self.is_changed.copy(),
            curves=Curves(tables[0], tables[1]),
        )

    def edge_numbers(self, edges: Ints) -> Ints:
        """A number for each edge (..., 2) in either direction, until points are added."""
        first, second = edges[..., 0], edges[..., 1]
        return np.asarray(np.minimum(first, second) * len(self.points) + np.maximum(first, second))

    def edges(self, simplices: Ints) -> Ints:
        """The distinct edges of these simplices or faces, ordered by their numbers."""
        numbers = np.unique(self.edge_numbers(simplices[:, edges_of(simplices.shape[1])]))
        return np.column_stack(np.divmod(numbers, len(self.points)))

    def rows_among(self, simplices: Ints, edges: Ints) -> Ints:
        """For each edge of each simplex, its row among the given edges, or -1."""
        rows = np.full((len(simplices), len(edges_of(simplices.shape[1]))), -1)
        is_end = np.zeros(len(self.points), dtype=np.int8)
        is_end[edges] = 1
        near = np.flatnonzero(sum(is_end[column] for column in simplices.T) > 1)
        own = self.edge_numbers(simplices[near][:, edges_of(simplices.shape[1])])
        rows[near] = places_of(own.view(np.uint64), self.edge_numbers(edges).view(np.uint64))
        return rows

    def surfaces_at(self, simplices: Ints) -> Ints:
        """The surface that is being inserted at all corners of each simplex, or -1."""
        first, *others = (self.near[column] for column in simplices.T)
        return np.where(np.all([first == other for other in others], axis=0), first, -1)

    def blurs(self, vertices: Ints) -> Floats:
        """The distance from a surface within which each of these points lies on it."""
        return blurs(self.points[vertices], self.sizes[vertices]) + self.slacks[vertices]

    def nodes(self, simplices: Ints, places: Floats) -> Floats:
        """The points at these places of each curved simplex, (n, places, dim)."""
        corners, degree = self.points[simplices], DEGREE[self.dim]
        nodes = corners[:, :1] + applied(places, corners - corners[:, :1])
        bent = self.curves.bent(self.points, simplices)
        nodes[bent] += self.curves.controls(corners[bent], basis(places, degree))
        return np.asarray(nodes)

    def add(self, patches: Patches) -> None:
        """Give some edges or faces new curves."""
        if patches.corners.shape[1] == 2:
            self.curves = replace(self.curves, edges=Patches.joined([patches, self.curves.edges]))
        else:
            self.curves = replace(self.curves, faces=Patches.joined([patches, self.curves.faces]))

    def wrapped(self, corners: Floats) -> Floats:
        """The simplices (n, corners, dim), with those in a high periodic side on the low one."""
        corners = corners.copy()
        for axis, (low, high) in self.periods.items():
            corners[(corners[:, :, axis] == high).all(axis=1), :, axis] = low
        return corners

    def with_twins(self, edges: Ints) -> tuple[Ints, Ints]:
        """These edges and their periodic images, once each, and the row that each one copies.

        An image runs in the same direction as its original, which is the first that is given.
        """
        if not self.periods:
            return edges, np.arange(len(edges))
        is_on_side = np.zeros(len(self.points), dtype=bool)
        for axis, sides in self.periods.items():
            is_on_side |= np.isin(self.points[:, axis], sides)
        outer = self.edges(self.faces[is_on_side[self.faces].all(axis=1)])
        every = np.vstack([edges, outer[places_of(self._ids(outer), self._ids(edges)) < 0]])
        ends = point_keys(self.wrapped(self.points[every]))
        keys, firsts = np.unique(ends[: len(edges)].sum(axis=1), return_index=True)
        found = places_of(ends.sum(axis=1), keys)
        every, ends, rows = every[found >= 0], ends[found >= 0], firsts[found[found >= 0]]
        return np.where(ends[:, :1] == ends[rows, :1], every, every[:, ::-1]), rows

    def _ids(self, edges: Ints) -> Keys:
        return self.edge_numbers(edges).view(np.uint64)

    def bonds(self, edges: Ints) -> tuple[Bonds, Ints, Bools]:
        """What holds each edge in its walls, their number, and whether it is a crease.

        A crease parts walls of different kinds or directions, or ends one, so it cannot move.
        """
        faces = np.flatnonzero(self.walls != NO_WALL)
        rows = self.rows_among(self.faces[faces], edges)
        found, columns = np.nonzero(rows >= 0)
        items, faces = rows[found, columns], faces[found]
        walls, n = self.walls[faces], len(edges)
        planes, normals = np.zeros((n, self.dim, self.dim)), self.normals[faces[walls < 0]]
        np.add.at(planes, items[walls < 0], normals[:, :, None] * normals[:, None])
        counts, (least, most) = np.bincount(items, None, n), np.zeros((2, n), dtype=np.int64)
        least[items] = most[items] = walls
        np.minimum.at(least, items, walls)
        np.maximum.at(most, items, walls)
        is_folded = np.einsum("naa->n", planes) ** 2 - (planes**2).sum(axis=(1, 2)) > _COPLANAR
        is_crease = (counts > 0) & ((counts != 2) | (least != most) | is_folded)
        pairs = np.unique(items[walls >= 0] * len(self.shapes) + walls[walls >= 0])
        items, surfaces = np.divmod(pairs, len(self.shapes))
        return Bonds(items, surfaces, planes), counts, is_crease
