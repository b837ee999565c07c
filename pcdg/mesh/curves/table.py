"""The curves of a mesh, which are known by the coordinates of their corners.

So they outlast every change of numbers and directions: cells may be taken out, merged or turned,
and the two banks of a crack have the same curve.
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from pcdg.base.arrays import Bools, Floats, Ints
from pcdg.kernels.jit import inner_kernel
from pcdg.mesh.curves.bezier import (
    DEGREE,
    applied,
    at_degree,
    combined,
    degree_of,
    extension,
    fekete,
    interpolation,
    largest,
    powers,
)
from pcdg.mesh.curves.keys import Index, Keys, places_of, point_keys, slot_of


@dataclass(frozen=True, eq=False)
class Patches:
    """Curved edges, triangles or tetrahedra."""

    corners: Floats  # (n, corners, dim)
    controls: Floats  # (n, coefficients, dim) of the displacement; see `Curves`
    surfaces: Ints  # (n,) the exact surface of the case that each lies on, or -1
    gaps: Floats  # (n,) about how far each is from the true shape

    @classmethod
    def none(cls, corners: int, dim: int) -> "Patches":
        """An empty table."""
        size = len(powers(corners, DEGREE[dim]))
        return cls.through(np.zeros((0, corners, dim)), np.zeros((0, size, dim)))

    @classmethod
    def through(
        cls, corners: Floats, moves: Floats, surfaces: Ints | int = -1, gaps: Floats | float = 0.0
    ) -> "Patches":
        """Those with these displacements on the lattice. What is given on the rim is ignored."""
        n, k, _ = corners.shape
        degree = degree_of(k, moves.shape[1])
        is_inner = powers(k, degree).all(axis=1)[:, None]
        controls = combined(interpolation(k, degree), moves * is_inner) * is_inner
        return cls(corners, controls, np.zeros(n, dtype=np.int64) + surfaces, np.zeros(n) + gaps)

    @classmethod
    def of_inner(cls, corners: Floats, moves: Floats) -> "Patches":
        """Those with these displacements at the places of `bezier.fekete`."""
        n, k, dim = corners.shape
        return cls(corners, applied(fekete(k, DEGREE[dim])[1], moves), np.full(n, -1), np.zeros(n))

    @classmethod
    def joined(cls, parts: "Sequence[Patches]") -> "Patches":
        """Each patch once, in an order that depends on its corners alone. The first given wins."""
        degree = max(part.degree for part in parts)
        columns = zip(*(part.at_degree(degree).columns for part in parts), strict=True)
        every = cls(*map(np.concatenate, columns))
        return every.take(np.unique(every.keys, return_index=True)[1])

    def __len__(self) -> int:
        return len(self.corners)

    @property
    def columns(self) -> tuple[Floats, Floats, Ints, Floats]:
        """The four arrays."""
        return self.corners, self.controls, self.surfaces, self.gaps

    @property
    def degree(self) -> int:
        """That of the controls. It exceeds `DEGREE` only in `solids` and their corrections."""
        return degree_of(self.corners.shape[1], self.controls.shape[1])

    def at_degree(self, degree: int) -> "Patches":
        """The same patches, or at a lower degree their interpolants."""
        return replace(self, controls=at_degree(self.controls, self.corners.shape[1], degree))

    @cached_property
    def corner_keys(self) -> Keys:
        """A hash of each corner."""
        return point_keys(self.corners)

    @cached_property
    def keys(self) -> Keys:
        """A hash of each one's corners, in whatever order."""
        return np.asarray(self.corner_keys.sum(axis=1))

    @cached_property
    def _index(self) -> Index:
        return Index.of(self.keys)

    @cached_property
    def heights(self) -> Floats:
        """A bound on each one's displacement along any axis."""
        return largest(self.controls)

    def take(self, rows: Ints | Bools) -> "Patches":
        """Some of them."""
        taken = np.flatnonzero(rows) if rows.dtype == bool else rows.astype(np.int64)
        corners, controls = self.corners.take(taken, axis=0), self.controls.take(taken, axis=0)
        return Patches(corners, controls, self.surfaces[taken], self.gaps[taken])

    def find(self, corners: Keys) -> Ints:
        """The row of each simplex whose corners have these keys, or -1."""
        return self._index.find(sum(corners.T[1:], corners[:, 0]))

    def on_sides(self, corners: Keys) -> tuple[Floats, Floats]:
        """The inner controls on all sides of the simplices with these corners, side after side.

        With them comes the matrix that continues them into the simplex.
        """
        (_, k, dim), size = self.corners.shape, corners.shape[1]
        sides, orders, matrix = _layout(k, size, self.degree)
        controls = np.zeros((len(corners), len(sides), orders.shape[1], dim))
        if len(self):
            own = self.corner_keys, np.ascontiguousarray(self.controls), *self._index
            _gather(controls, np.ascontiguousarray(corners), sides, orders, *own)
        return controls.reshape(len(corners), matrix.shape[1], dim), matrix


@cache
def _layout(k: int, size: int, degree: int) -> tuple[Ints, Ints, Floats]:
    """The sides with k corners of a simplex, the orders of their controls, and their extension.

    If corner i of a patch is corner j[i] of a side, the side's inner controls are those of the
    patch in the row of the orders whose digits to the base k are j.
    """
    exponents, sides = powers(k, degree), list(itertools.combinations(range(size), k))
    inner = np.flatnonzero(exponents.all(axis=1))
    orders = np.zeros((k**k, len(inner)), dtype=np.int64)
    for turn in itertools.permutations(range(k)):
        is_same = (exponents[inner][:, None, turn] == exponents).all(axis=2)
        orders[np.ravel_multi_index(turn, (k,) * k)] = is_same.argmax(axis=1)
    matrix = np.hstack([extension(size, side, degree)[:, inner] for side in sides])
    return np.array(sides), orders, matrix


@inner_kernel
def _gather(
    out: Floats,
    corners: Keys,
    sides: Ints,
    orders: Ints,
    own: Keys,
    controls: Floats,
    keys: Keys,
    slots: Ints,
) -> None:
    """Fill `out` (simplices, sides, inner controls, dim) from patches with the corners `own`."""
    k = sides.shape[1]
    for simplex in range(len(corners)):
        for side in range(len(sides)):
            key = np.uint64(0)
            for j in range(k):
                key += corners[simplex, sides[side, j]]
            row = slots[slot_of(key, keys, slots)]
            if row < 0:
                continue
            turn = 0
            for i in range(k):
                turn *= k
                for j in range(k):
                    turn += j * (corners[simplex, sides[side, j]] == own[row, i])
            for control in range(orders.shape[1]):
                for axis in range(out.shape[3]):
                    out[simplex, side, control, axis] = controls[row, orders[turn, control], axis]


@dataclass(frozen=True, eq=False)
class Curves:
    """Every facet bends with its edges, so cells stay closed. A triangle may bulge in addition.

    Both displacements vanish on their rims. A 3D mesh that is cut has `solids` in their place.
    A fitted mesh has the `tiles` of its curved cells, and their inner edges are among the edges.
    """

    edges: Patches
    faces: Patches
    solids: Patches | None = None  # the whole displacement in the tetrahedra that were cut
    tiles: Floats | None = None  # (n, dim + 1, dim) the corners of simplices

    @classmethod
    def of_edges(cls, edges: Patches) -> "Curves":
        """With no bulges."""
        return cls(edges, Patches.none(3, edges.corners.shape[2]))

    def changed(self, change: Callable[[Patches], Patches]) -> "Curves":
        """With the same change to each table."""
        solids = None if self.solids is None else change(self.solids)
        return Curves(change(self.edges), change(self.faces), solids, self.tiles)

    def moved(self, before: Floats, after: Floats) -> "Curves":
        """Those of the mesh in which some points have moved."""
        keys = point_keys(before)

        def move(corners: Floats) -> Floats:
            rows, corners = places_of(point_keys(corners), keys), corners.copy()
            corners[rows >= 0] = after[rows[rows >= 0]]
            return corners

        moved = self.changed(lambda patches: replace(patches, corners=move(patches.corners)))
        return moved if self.tiles is None else replace(moved, tiles=move(self.tiles))

    def scaled(self, factor: float) -> "Curves":
        """Those of the mesh whose points are multiplied by the factor."""
        scaled = self.changed(
            lambda p: Patches(factor * p.corners, factor * p.controls, p.surfaces, factor * p.gaps)
        )
        return scaled if self.tiles is None else replace(scaled, tiles=factor * self.tiles)

    def among(self, points: Floats) -> "Curves":
        """Those with all their corners among the points, and the simplices that reach their box."""
        if self.solids is not None:
            return replace(self, solids=self.solids.take(_reach(self.solids.corners, points)))
        near = self
        if self.tiles is not None:
            near = replace(self, tiles=self.tiles[_reach(self.tiles, points)])
        index = Index.of(point_keys(near.with_corners(points)))
        return near.changed(lambda p: p.take((index.find(p.corner_keys) >= 0).all(axis=1)))

    def with_corners(self, points: Floats) -> Floats:
        """The points of a mesh, and then the corners of the tiles."""
        return points if self.tiles is None else np.vstack([points, *self.tiles.swapaxes(0, 1)])

    def controls(self, corners: Floats, weights: Floats | None = None) -> Floats:
        """Those of the displacement of any simplices (n, corners, dim); or `weights` times them."""
        keys, tables = point_keys(corners), (self.edges, self.faces)[: corners.shape[1] - 1]
        controls, matrices = zip(
            *(table.on_sides(keys) for table in tables[: corners.shape[2] - 1]), strict=True
        )
        matrix = np.hstack(matrices) if weights is None else weights @ np.hstack(matrices)
        return applied(matrix, np.concatenate(controls, axis=1))

    def bent(self, points: Floats, simplices: Ints) -> Ints:
        """Which of the simplices, given by their vertices, are not flat."""
        keys, is_bent = point_keys(points), np.zeros(len(simplices), dtype=bool)
        for patches in filter(len, (self.edges, self.faces)):
            k, is_raised = patches.corners.shape[1], np.append(patches.heights > 0, False)
            is_corner = places_of(keys, patches.corner_keys[is_raised[:-1]].ravel()) >= 0
            counts = sum(is_corner.view(np.int8)[column] for column in simplices.T)
            near = np.flatnonzero(np.greater_equal(counts, k) & ~is_bent)
            for side in itertools.combinations(range(simplices.shape[1]), k):
                is_bent[near] |= is_raised[patches.find(keys[simplices[near][:, side]])]
        return np.flatnonzero(is_bent)


def _reach(corners: Floats, points: Floats) -> Bools:
    """Which of these simplices meet the box around the points."""
    is_near = corners.max(axis=1) >= points.min(axis=0, initial=np.inf)
    is_near &= corners.min(axis=1) <= points.max(axis=0, initial=-np.inf)
    return np.asarray(is_near.all(axis=1))


def joined_curves(parts: Sequence[Curves | None]) -> Curves | None:
    """The curves of all parts. Where two have the same edge or face, the first wins."""
    given = [part for part in parts if part is not None]
    if not given:
        return None
    edges, faces = (Patches.joined([getattr(p, k) for p in given]) for k in ("edges", "faces"))
    solids = [part.solids for part in given if part.solids is not None]
    curves = Curves(edges, faces, Patches.joined(solids) if solids else None)
    if not (lists := [part.tiles for part in given if part.tiles is not None]):
        return curves
    tiles = np.concatenate(lists)
    return replace(curves, tiles=tiles[np.unique(point_keys(tiles).sum(axis=1), True)[1]])


def curves_among(curves: Curves | None, points: Floats) -> Curves | None:
    """What a part of a mesh with these points needs."""
    return curves and curves.among(points)
