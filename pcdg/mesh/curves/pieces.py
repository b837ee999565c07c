"""Pieces of curved edges in 2D, which take over their share of the curve."""

from dataclasses import replace

import numpy as np

from pcdg.base.arrays import Floats, Ints
from pcdg.mesh.curves.bezier import DEGREE, basis, combined, lattice
from pcdg.mesh.curves.keys import point_keys
from pcdg.mesh.curves.projection import without_noise
from pcdg.mesh.curves.table import Curves, Patches
from pcdg.mesh.mesh import Mesh

_AT_END = 1e-3  # a point within this share of an edge from its end is that end, and stays put


def restricted(parents: Patches, ends: Floats) -> tuple[Floats, Floats, Floats]:
    """For the ends (n, 2, 2) of a piece of each parent's chord, give three things.

    They are the ends' shares of the chord, their places on the curve, and the displacements on the
    lattice from the chord between those places.
    """
    starts, line = parents.corners[:, :1], lattice(2, DEGREE[2])
    steps = parents.corners[:, 1:] - starts
    shares = ((ends - starts) * steps).sum(axis=2, keepdims=True) / (steps**2).sum(
        axis=2, keepdims=True
    )
    along = combined(line, shares)
    moves = combined(basis(np.concatenate([1 - along, along], axis=2), DEGREE[2]), parents.controls)
    at_ends = moves[:, [0, -1]]
    return shares[:, :, 0], starts + shares * steps + at_ends, moves - combined(line, at_ends)


def with_inherited_curves(old: Mesh, new: Mesh, parents: Ints) -> Mesh:
    """The new mesh with the old one's curves, and with the points that cut them on them.

    `parents` (new facets, 2) has the one or two old facets that each is a part of, or -1.
    """
    if old.curves is None or old.dim == 3:
        return new
    edges, keys = old.curves.edges, point_keys(old.points)[old.facet_vertices.reshape(-1, 2)]
    rows, vertices = np.append(edges.find(keys), -1)[parents], new.facet_vertices.reshape(-1, 2)
    kept = edges.find(point_keys(new.points)[vertices])
    facets, sides = np.nonzero((rows >= 0) & (kept < 0)[:, None])
    given, ends, points = edges.take(rows[facets, sides]), vertices[facets], new.points.copy()
    shares, on_curves, _ = restricted(given, points[ends])
    is_inner = (np.abs(shares - 0.5) < 0.5 - _AT_END) & (given.heights > 0)[:, None]
    points[ends[is_inner]] = on_curves[is_inner]
    moves = without_noise(points[ends], restricted(given, points[ends])[2])
    made = Patches.through(points[ends], moves, given.surfaces, given.gaps)
    whole = Curves.of_edges(edges.take(kept[kept >= 0])).moved(new.points, points).edges
    return replace(new, points=points, curves=Curves.of_edges(Patches.joined([whole, made])))
