"""Simplices cut into ever smaller ones, for data that vary faster than the mesh."""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pcdg.base.arrays import Bools, Floats, Ints, offsets_of, take_rows
from pcdg.mesh.curves import bezier
from pcdg.mesh.simplices import Simplices
from pcdg.space.bent import gauss_nodes, raised_orders
from pcdg.space.facets import Frames
from pcdg.space.gauss import rule_sizes
from pcdg.space.polynomials import point_rule
from pcdg.space.rules import Rule

# The children of a segment, a triangle and (after Bey) a tetrahedron, by the number of corners.
# "ab" is the middle of the corners a and b.
_CHILDREN = {
    2: ["00 01", "01 11"],
    3: ["00 01 02", "01 11 12", "02 12 22", "12 02 01"],
    4: [
        *("00 01 02 03", "01 11 12 13", "02 12 22 23", "03 13 23 33"),
        *("01 02 03 13", "01 02 12 13", "02 03 13 23", "02 12 13 23"),
    ],
}
_BENT_POINTS_AT_ONCE = 2**13  # each takes a copy of its tile's controls
_NEARLY_FLAT = 1 / 16  # a fragment of less than this of its tile's size is sampled as if it were


class Tiles(NamedTuple):
    """The simplices of some cells or facets, item after item."""

    items: Ints  # (tiles,)
    corners: Floats  # (tiles, corners, dim)
    orders: Ints  # (tiles,) of the usual Gauss rule
    jacobians: Floats  # (tiles,) the measure, over that of the unit simplex, as if flat
    bend_rows: Ints  # (tiles,) in `controls`, or -1; empty if none is bent
    controls: Floats

    @classmethod
    def of_cells(cls, simplices: Simplices, cells: Ints, orders: Ints) -> "Tiles":
        """`orders` has that of each of the mesh's cells."""
        bends, ragged = simplices.bends, (simplices.cell_offsets, simplices.cell_vertices)
        if len(bends.cell_bulges):
            orders = raised_orders(orders, bends.cell_bulges)
        controls = bends.cell_rows, bends.cell_controls
        return cls._of(simplices.points, ragged, controls, cells, orders)

    @classmethod
    def of_facets(cls, simplices: Simplices, facets: Ints, orders: Ints) -> "Tiles":
        """`orders` has that of each of the mesh's facets."""
        bends, ragged = simplices.bends, (simplices.facet_offsets, simplices.facet_vertices)
        controls = bends.facet_rows, bends.facet_controls
        return cls._of(simplices.points, ragged, controls, facets, orders)

    @classmethod
    def _of(
        cls,
        points: Floats,
        ragged: tuple[Ints, Ints],
        bends: tuple[Ints, Floats],
        items: Ints,
        orders: Ints,
    ) -> "Tiles":
        (offsets, vertices), (bend_rows, controls) = ragged, bends
        taken, rows = take_rows(offsets, items)
        owners, corners = np.repeat(items, np.diff(taken)), points[vertices[rows]]
        edges = corners[:, 1:] - corners[:, :1]
        if edges.shape[1] == edges.shape[2]:
            jacobians = np.linalg.det(edges)
        else:
            spans = edges[:, 0] if edges.shape[1] == 1 else np.cross(edges[:, 0], edges[:, 1])
            jacobians = np.linalg.norm(spans, axis=1)
        bend_rows = bend_rows[rows] if len(controls) else bend_rows[:0]
        return cls(owners, corners, orders[owners], jacobians, bend_rows, controls)


class Fragments(NamedTuple):
    """Simplices within tiles."""

    tiles: Ints  # (fragments,)
    places: Floats  # (fragments, corners, corners) each corner's barycentric place in the tile
    shares: Floats  # (fragments,) of the tile's measure

    @classmethod
    def whole(cls, tiles: Tiles) -> "Fragments":
        """Each tile in one piece."""
        n, k = tiles.corners.shape[:2]
        return cls(np.arange(n), np.broadcast_to(np.eye(k), (n, k, k)), np.ones(n))

    def take(self, chosen: Ints | Bools) -> "Fragments":
        """Some of them."""
        return Fragments(self.tiles[chosen], self.places[chosen], self.shares[chosen])

    def halved(self) -> "Fragments":
        """The children of each, one after another, whose edges are half as long."""
        children = _children(self.places.shape[1])
        places = (children @ self.places[:, None]).reshape(-1, *children.shape[1:])
        count = len(children)
        return Fragments(self.tiles.repeat(count), places, self.shares.repeat(count) / count)

    def corners(self, tiles: Tiles) -> Floats:
        """(fragments, corners, dim). In a bent tile they follow its curves."""
        given = tiles.corners[self.tiles]
        corners = np.asarray(given[:, :1] + self.places @ (given - given[:, :1]))
        if len(tiles.bend_rows):
            corners += self._moves(tiles, self.places)
        return corners

    def points(self, tiles: Tiles, places: Floats) -> Floats:
        """(dim, fragments * places): the same places (corners, n) in each, for sampling."""
        x = spread(self.corners(tiles), places)
        if len(tiles.bend_rows):
            large = np.flatnonzero(self.shares >= _NEARLY_FLAT ** (len(places) - 1))
            some = self.take(large)
            moves = some._moves(tiles, places.T @ some.places) - places.T @ some._moves(
                tiles, some.places
            )
            x.reshape(len(x), -1, places.shape[1])[:, large] += moves.transpose(2, 0, 1)
        return x

    def _moves(self, tiles: Tiles, places: Floats) -> Floats:
        """The displacements (fragments, n, dim) at places (fragments, n, corners) of the tiles."""
        rows, dim = tiles.bend_rows[self.tiles], tiles.corners.shape[2]
        moves, bent = np.zeros((*places.shape[:2], dim)), np.flatnonzero(rows >= 0)
        for run in np.array_split(bent, 1 + len(bent) * places.shape[1] // _BENT_POINTS_AT_ONCE):
            moves[run] = bezier.basis_for(places[run], tiles.controls) @ tiles.controls[rows[run]]
        return moves


@functools.cache
def _children(k: int) -> Floats:
    ends = [[list(map(int, pair)) for pair in child.split()] for child in _CHILDREN[k]]
    return np.asarray(np.eye(k)[np.array(ends)].mean(axis=2))


def spread(corners: Floats, places: Floats) -> Floats:
    """The points (dim, simplices * places) at the same barycentric places in each simplex."""
    by_axis = corners.transpose(2, 0, 1).reshape(-1, len(places))
    return (by_axis @ places).reshape(corners.shape[2], -1)


def fragment_points(tiles: Tiles, fragments: Fragments, corners: Floats) -> tuple[Floats, Floats]:
    """The points and weights, fragment after fragment, of the rule one order above the tile's.

    `corners` are the fragments', in the coordinates that are wanted.
    """
    k, orders = corners.shape[1], tiles.orders[fragments.tiles] + 1
    offsets = offsets_of(rule_sizes(k - 1, orders))
    x, weights = np.empty((corners.shape[2], offsets[-1])), np.empty(offsets[-1])
    jacobians = tiles.jacobians[fragments.tiles] * fragments.shares
    for order in np.unique(orders).tolist():
        rows, (places, unit) = np.flatnonzero(orders == order), gauss_nodes(k, order)
        columns = take_rows(offsets, rows)[1]
        x[:, columns] = spread(corners[rows], places)
        weights[columns] = np.outer(jacobians[rows], unit).ravel()
    return x, weights


class BentPoints(NamedTuple):
    """Those points of some fragments that lie in bent tiles."""

    columns: Ints
    x: Floats  # (dim, points)
    tangents: Floats  # (corners - 1, dim, points) of their tiles


def bent_points(tiles: Tiles, owners: Ints, places: Floats) -> Iterator[BentPoints]:
    """In runs, given each point's tile and its place (corners, points) in that."""
    bent = np.flatnonzero(tiles.bend_rows[owners] >= 0)
    for start in range(0, len(bent), _BENT_POINTS_AT_ONCE):
        columns = bent[start : start + _BENT_POINTS_AT_ONCE]
        corners, rows = tiles.corners[owners[columns]], tiles.bend_rows[owners[columns]]
        x, tangents = bezier.mapped_each(corners, tiles.controls[rows], places[:, columns].T)
        yield BentPoints(columns, x + corners[:, 0].T, tangents)


def fragment_nodes(tiles: Tiles, fragments: Fragments) -> tuple[Floats, Floats, list[BentPoints]]:
    """The points and weights of `fragment_points` in space, where tiles may be bent."""
    x, weights = fragment_points(tiles, fragments, fragments.corners(tiles))
    if not len(tiles.bend_rows):
        return x, weights, []
    unit_tiles = tiles._replace(jacobians=np.ones_like(tiles.jacobians))
    places, unit = fragment_points(unit_tiles, fragments, fragments.places)
    sizes = rule_sizes(len(places) - 1, tiles.orders[fragments.tiles] + 1)
    runs = list(bent_points(tiles, fragments.tiles.repeat(sizes), places))
    for columns, moved, tangents in runs:
        x[:, columns], weights[columns] = moved, unit[columns] * bezier.jacobians(tangents)
    return x, weights, runs


def fragment_rule(tiles: Tiles, fragments: Fragments, frames: Frames, holders: Ints) -> Rule:
    """A group for each item of the fragments, which are in order; it lies in `holders[item]`."""
    x, weights, _ = fragment_nodes(tiles, fragments)
    items = tiles.items[fragments.tiles]
    starts = np.flatnonzero(np.diff(items, prepend=-1))
    sizes = rule_sizes(tiles.corners.shape[1] - 1, tiles.orders[fragments.tiles] + 1)
    counts = np.add.reduceat(sizes, starts)
    return point_rule(frames, holders[items[starts]], counts, x)._replace(weights=weights)
