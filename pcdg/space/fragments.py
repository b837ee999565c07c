"""Simplices cut into ever smaller ones, for data that vary faster than the mesh."""

import functools
from typing import NamedTuple

import numpy as np

from pcdg.base.arrays import Bools, Floats, Ints, offsets_of, take_rows
from pcdg.space.facets import Frames
from pcdg.space.gauss import gauss_rules, rule_sizes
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


class Tiles(NamedTuple):
    """The simplices of some cells or facets, item after item."""

    items: Ints  # (tiles,)
    corners: Floats  # (tiles, corners, dim)
    orders: Ints  # (tiles,) of the usual Gauss rule
    jacobians: Floats  # (tiles,) the measure, over that of the unit simplex

    @classmethod
    def of(
        cls, points: Floats, offsets: Ints, vertices: Ints, items: Ints, orders: Ints
    ) -> "Tiles":
        """From the ragged simplices of all items, and each item's order."""
        taken, rows = take_rows(offsets, items)
        owners, corners = np.repeat(items, np.diff(taken)), points[vertices[rows]]
        edges = corners[:, 1:] - corners[:, :1]
        if edges.shape[1] == edges.shape[2]:
            jacobians = np.linalg.det(edges)
        else:
            spans = edges[:, 0] if edges.shape[1] == 1 else np.cross(edges[:, 0], edges[:, 1])
            jacobians = np.linalg.norm(spans, axis=1)
        return cls(owners, corners, orders[owners], jacobians)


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
        """(fragments, corners, dim)."""
        given = tiles.corners[self.tiles]
        return np.asarray(given[:, :1] + self.places @ (given - given[:, :1]))


@functools.cache
def _children(k: int) -> Floats:
    ends = [[list(map(int, pair)) for pair in child.split()] for child in _CHILDREN[k]]
    return np.asarray(np.eye(k)[np.array(ends)].mean(axis=2))


@functools.cache
def gauss_nodes(n_corners: int, order: int) -> tuple[Floats, Floats]:
    """The barycentric places (corners, points) and the weights of the rule on the unit simplex."""
    rules = gauss_rules(n_corners - 1, order)
    table = rules.table[:, rules.offsets[order] :]
    coordinates = table[: n_corners - 1]
    return np.vstack([1 - coordinates.sum(axis=0), coordinates]), table[n_corners]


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


def fragment_rule(tiles: Tiles, fragments: Fragments, frames: Frames, holders: Ints) -> Rule:
    """A group for each item of the fragments, which are in order; it lies in `holders[item]`."""
    x, weights = fragment_points(tiles, fragments, fragments.corners(tiles))
    items = tiles.items[fragments.tiles]
    starts = np.flatnonzero(np.diff(items, prepend=-1))
    sizes = rule_sizes(tiles.corners.shape[1] - 1, tiles.orders[fragments.tiles] + 1)
    counts = np.add.reduceat(sizes, starts)
    return point_rule(frames, holders[items[starts]], counts, x)._replace(weights=weights)
