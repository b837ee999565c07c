"""Edges of a triangulation split at given points, with all the simplices around them.

Each simplex splits its marked edges in one common order, so neighbours cut their face alike. The
pieces of a curved simplex fill it exactly.
"""

from functools import reduce

import numpy as np

from pcdg.base.arrays import Floats, Ints
from pcdg.kernels.jit import inner_kernel
from pcdg.mesh.curves.bezier import DEGREE, applied, basis, displacements, fekete, largest
from pcdg.mesh.curves.keys import mixed, places_of, point_keys
from pcdg.mesh.curves.projection import Bonds, without_noise
from pcdg.mesh.curves.table import Patches
from pcdg.mesh.curves.tiles import SIDES, edges_of
from pcdg.mesh.fit.surfaces import placed
from pcdg.mesh.fit.triangulation import Triangulation, side_keys

_LARGEST_MOVE = 0.25  # of a new point onto its surfaces, as a share of its way to the nearer end
_LENGTH_BITS = 30  # lengths that agree in so many bits are equal, so that rounding decides no tie


def split_edges(
    mesh: Triangulation, edges: Ints, shares: Floats, targets: Ints | None = None
) -> Ints:
    """Split these distinct edges and their images at a share of their way from the first end.

    A new point is put on its edge's walls, and on the surface `targets[edge]`. Returns the parent
    of each simplex. The point of edge k has the number k among the new ones.
    """
    edges, rows = mesh.with_twins(edges)
    shares, ends, n_old = shares[rows], mesh.points[edges], len(mesh.points)
    along = np.column_stack([1 - shares, shares])
    moves = (basis(along, DEGREE[mesh.dim])[:, None] @ mesh.curves.controls(ends))[:, 0]
    points = ends[:, 0] + shares[:, None] * (ends[:, 1] - ends[:, 0]) + moves
    points = _on_walls(mesh, edges, points, None if targets is None else targets[rows])[rows]
    points = points.clip(*mesh.box.T)
    for axis, sides in mesh.periods.items():
        is_on_side = np.isin(ends[:, 0, axis], sides) & (ends[:, 0, axis] == ends[:, 1, axis])
        points[is_on_side, axis] = ends[is_on_side, 0, axis]
    ranks = np.argsort(length_order(mesh, edges))

    near = mesh.surfaces_at(edges)
    mesh.points = np.vstack([mesh.points, points])
    mesh.names = np.append(mesh.names, mixed(np.sort(mesh.names[edges], axis=1)))
    mesh.sizes = np.append(mesh.sizes, mesh.sizes[edges].min(axis=1)[rows])
    mesh.spans = np.append(mesh.spans, mesh.spans[edges].min(axis=1)[rows])
    mesh.slacks = np.append(mesh.slacks, mesh.slacks[edges].min(axis=1))
    mesh.near = np.append(mesh.near, near)
    old = mesh.simplices
    mesh.simplices, parents, is_new = _bisected(mesh, old, edges, ranks)
    mesh.cells, mesh.signs = mesh.cells[parents], mesh.signs[parents]
    mesh.origins = mesh.origins[parents]
    mesh.is_changed[mesh.cells[is_new > 0]] = True
    mesh.faces, sources, _ = _bisected(mesh, mesh.faces, edges, ranks)
    mesh.facets, mesh.walls = mesh.facets[sources], mesh.walls[sources]
    mesh.along, mesh.normals = mesh.along[sources], mesh.normals[sources]

    split = np.unique(parents[is_new > 0])
    if len(bent := split[mesh.curves.bent(mesh.points, old[split])]):
        children = np.flatnonzero(np.isin(parents, bent))
        holders = np.searchsorted(bent, parents[children])
        _inherit(mesh, old[bent], mesh.simplices[children], holders, (n_old, edges, shares, moves))
    return parents


def length_order(mesh: Triangulation, edges: Ints) -> Ints:
    """The edges from the shortest to the longest. Periodic images are in the same order."""
    ends = mesh.wrapped(mesh.points[edges])
    fractions, powers = np.frexp(((ends[:, 1] - ends[:, 0]) ** 2).sum(axis=1))
    lengths = np.ldexp(np.rint(np.ldexp(fractions, _LENGTH_BITS)), powers)
    return np.asarray(np.lexsort((point_keys(ends).sum(axis=1), lengths)))


def _on_walls(mesh: Triangulation, edges: Ints, points: Floats, targets: Ints | None) -> Floats:
    """A polynomial edge is a little off its exact surfaces, and its new point must not be."""
    bonds = mesh.bonds(edges)[0]
    if not len(bonds.items):
        return points
    if targets is not None:
        held = np.unique(bonds.items)
        bonds = Bonds(np.r_[bonds.items, held], np.r_[bonds.surfaces, targets[held]], bonds.planes)
    room = np.linalg.norm(mesh.points[edges] - points[:, None], axis=2).min(axis=1)
    sizes = mesh.sizes[edges[:, 0]]
    found, is_lost = placed(points, sizes, _LARGEST_MOVE * room, bonds, mesh.shapes)
    return np.where(is_lost[:, None], points, found)


def _bisected(
    mesh: Triangulation, simplices: Ints, edges: Ints, ranks: Ints
) -> tuple[Ints, Ints, Ints]:
    """The pieces, their parents, and how often each was split. The edges' points are the last."""
    pairs, first = edges_of(simplices.shape[1]), len(mesh.points) - len(edges)
    parents, rows = np.arange(len(simplices)), mesh.rows_among(simplices, edges)
    done: list[tuple[Ints, Ints, Ints]] = []
    while True:
        is_split = rows.max(axis=1, initial=-1) >= 0
        done.append(
            (simplices[~is_split], parents[~is_split], np.full((~is_split).sum(), len(done)))
        )
        if not is_split.any():
            pieces, parents, depths = map(np.concatenate, zip(*done, strict=True))
            return pieces, parents, depths
        simplices, parents, rows = simplices[is_split], parents[is_split], rows[is_split]
        every, chosen = np.arange(len(rows)), np.where(rows >= 0, ranks[rows], -1).argmax(axis=1)
        halves, left = np.array([simplices, simplices]), np.array([rows, rows])
        for end in range(2):
            corners = pairs[chosen, end]
            halves[end, every, corners] = first + rows[every, chosen]
            left[end][(pairs == corners[:, None, None]).any(axis=2)] = -1
        simplices, rows, parents = np.concatenate(halves), np.concatenate(left), np.tile(parents, 2)


def _inherit(
    mesh: Triangulation,
    parents: Ints,
    children: Ints,
    holders: Ints,
    new: tuple[int, Ints, Floats, Floats],
) -> None:
    """Give the children's new edges and faces the curves of their parents `holders`.

    `new` has the number of the first new point, and the edges, shares and sags of all.
    """
    first, edges, shares, sags = new
    controls, degree = mesh.curves.controls(mesh.points[parents]), DEGREE[mesh.dim]
    sags = np.pad(sags, ((first, 0), (0, 0)))
    for pattern in (edges_of(mesh.dim + 1), SIDES[4])[: mesh.dim - 1]:
        k = pattern.shape[1]
        sides, places = children[:, pattern].reshape(-1, k), fekete(k, degree)[0]
        rows = np.flatnonzero(reduce(np.maximum, sides.T) >= first)
        own = side_keys(mesh.names, sides[rows])
        rows = rows[places_of(own, own) == np.arange(len(rows))]
        sides, owners = sides[rows], holders[rows // len(pattern)]
        inside = np.empty((len(sides), k, mesh.dim + 1))
        _place_corners(inside, sides - first, parents[owners] - first, edges - first, shares)
        moves = displacements(controls, owners, applied(places, inside))
        moves -= applied(places, sags[sides])
        corners = mesh.points[sides]
        if k == 3:  # a face keeps what its edges leave over
            moves -= mesh.curves.controls(corners, basis(places, degree))
        is_bent = largest(without_noise(corners, moves)) != 0
        mesh.add(Patches.of_inner(corners[is_bent], moves[is_bent]))


@inner_kernel
def _place_corners(out: Floats, sides: Ints, parents: Ints, edges: Ints, shares: Floats) -> None:
    """Fill in the barycentric place of each corner of each side in that side's parent.

    The point of edge k has the number k here, and older points have negative numbers.
    """
    for s in range(len(sides)):
        for j in range(sides.shape[1]):
            point = sides[s, j]
            for i in range(parents.shape[1]):
                corner = parents[s, i]
                if point < 0:
                    out[s, j, i] = point == corner
                elif edges[point, 0] == corner:
                    out[s, j, i] = 1 - shares[point]
                else:
                    out[s, j, i] = shares[point] * (edges[point, 1] == corner)
