"""Curves from the nodes of elements of second and third order.

Each format lists the nodes in an order of its own, which is the same for all elements of a kind.
So that order is found from where the nodes lie, and no reader needs a table of it.
"""

import functools
from typing import NamedTuple

import numpy as np

from pcdg.base.arrays import Floats, Ints
from pcdg.mesh.curves.bezier import DEGREE, applied, basis, lattice
from pcdg.mesh.curves.keys import point_keys
from pcdg.mesh.curves.table import Curves, Patches, joined_curves
from pcdg.mesh.elements import element_faces
from pcdg.mesh.loops import Loops

# For each (dimension, corners, all nodes): the order, and the sizes of the faces that have nodes.
_KINDS: dict[tuple[int, int, int], tuple[int, tuple[int, ...]]] = {
    **dict.fromkeys([(2, 3, 6), (2, 3, 7), (2, 4, 8), (2, 4, 9)], (2, ())),
    **dict.fromkeys([(2, 3, 9), (2, 3, 10), (2, 4, 12), (2, 4, 16)], (3, ())),
    **dict.fromkeys([(3, 4, 10), (3, 4, 11), (3, 5, 13), (3, 6, 15), (3, 6, 16)], (2, ())),
    **dict.fromkeys([(3, 8, 20), (3, 8, 21)], (2, ())),
    **dict.fromkeys([(3, 5, 14), (3, 6, 18), (3, 8, 26), (3, 8, 27)], (2, (4,))),
    **dict.fromkeys([(3, 4, 14), (3, 4, 15), (3, 5, 18), (3, 5, 19)], (2, (3, 4))),
    **dict.fromkeys([(3, 6, 20), (3, 6, 21)], (2, (3, 4))),
    **dict.fromkeys([(3, 4, 16), (3, 5, 21), (3, 6, 24), (3, 8, 32)], (3, ())),
    **dict.fromkeys([(3, 4, 20), (3, 5, 30), (3, 6, 40), (3, 8, 64)], (3, (3, 4))),
}
# Nodes that are off their edge by less than this share of its length were meant to be on it. Files
# round them to as few as six digits.
_STRAIGHT = 1e-4
_NEAR = 0.1  # of a cell's size: a node in the wrong place would be five times as far off
_SAMPLED = 1000  # elements, from which the order of the nodes is found
_AT_ONCE = 2**15  # elements, to bound the memory


class _Layout(NamedTuple):
    """The nodes of a kind of element, as rows of `weights`."""

    order: int
    weights: Floats  # (nodes, corners) their places in a straight element, the corners first
    edges: Ints  # (edges, order + 1) from end to end
    triangles: Ints  # (faces, 4) the corners, and the node in the middle
    quads: Ints  # (faces, order + 1, order + 1), with -1 where there is no node


def has_layout(dim: int, corners: int, nodes: int) -> bool:
    """Whether elements with so many corners and nodes in all can be bent."""
    return _kind(dim, corners, nodes) is not None


def _kind(dim: int, corners: int, nodes: int) -> tuple[int, tuple[int, ...]] | None:
    is_polygon = dim == 2 and corners > 2 and nodes == 2 * corners
    return (2, ()) if is_polygon else _KINDS.get((dim, corners, nodes))


def curves_of_nodes(points: Floats, nodes: Ints, corners: int, blur: float) -> Curves | None:
    """Those of elements of one kind. `nodes` has the corners first, and -1 for a missing node.

    `blur` is how far rounding may have moved a point.
    """
    layout = _layout(points.shape[1], corners, nodes.shape[1])
    nodes, parts = nodes[:, _columns(points, nodes, layout)], []
    for start in range(0, len(nodes), _AT_ONCE):
        run = nodes[start : start + _AT_ONCE]
        x = points[run]
        straight = x[:, :1] + layout.weights @ (x[:, :corners] - x[:, :1])
        straight[:, :corners] = x[:, :corners]
        x[run < 0] = straight[run < 0]
        parts.append(_curves(x, straight, layout, blur))
    curves = joined_curves(parts)
    return curves if curves and len(curves.edges) + len(curves.faces) else None


@functools.cache
def _layout(dim: int, corners: int, count: int) -> _Layout:
    kind, whole = _kind(dim, corners, count), Loops.of_rows(np.arange(corners)[None])
    assert kind is not None
    (order, with_nodes), faces = kind, whole if dim == 2 else element_faces(whole)[1]
    units, shares = np.eye(corners), np.linspace(0, 1, order + 1)
    line, rows = np.column_stack([1 - shares, shares]), list(np.eye(corners))

    def number(weights: Floats, is_there: bool = True) -> int:
        for k, row in enumerate(rows):
            if np.allclose(row, weights):
                return k
        rows.extend([weights] * is_there)
        return len(rows) - 1 if is_there else -1

    pairs = faces.edges() if dim == 2 else np.unique(np.sort(faces.edges(), axis=1), axis=0)
    edges = [[number(row) for row in line @ units[pair]] for pair in pairs]
    triangles, quads = [], []
    for face in np.split(faces.vertices, faces.offsets[1:-1]) if dim == 3 else ():
        if len(face) == 4:
            grid = np.kron(line, line) @ units[face[[0, 1, 3, 2]]]
            quads.append([number(row, 4 in with_nodes) for row in grid])
        elif 3 in with_nodes:
            triangles.append([*face, number(units[face].mean(axis=0))])
    weights = np.vstack([rows, np.full((count - len(rows), corners), 1 / corners)])
    grids = np.array(quads, dtype=np.int64).reshape(-1, order + 1, order + 1)
    return _Layout(
        order, weights, np.array(edges), np.array(triangles, dtype=np.int64).reshape(-1, 4), grids
    )


def _columns(points: Floats, nodes: Ints, layout: _Layout) -> Ints:
    """The column of each node of the layout: the matching with the least squared distances."""
    from scipy.optimize import linear_sum_assignment

    corners, some = layout.weights.shape[1], nodes[:: 1 + len(nodes) // _SAMPLED]
    x = points[some] - points[some[:, :1]]
    x /= np.maximum(np.abs(x[:, :corners]).max(axis=(1, 2), keepdims=True), np.finfo(float).tiny)
    straight = layout.weights[corners:] @ x[:, :corners]
    squares = ((straight[:, :, None] - x[:, None, corners:]) ** 2).sum(axis=3)
    costs = (np.minimum(squares, 1e3) * (some[:, None, corners:] >= 0)).sum(axis=0)
    # Nearly all formats go round a polygon. That decides if its edges are closer than they bulge.
    if points.shape[1] == layout.order == 2 and costs.diagonal().max() < _NEAR**2 * len(some):
        return np.arange(nodes.shape[1])
    return np.concatenate([np.arange(corners), corners + linear_sum_assignment(costs)[1]])


def _lagrange(shares: Floats, order: int) -> Floats:
    """(shares, order + 1): the polynomials that interpolate at evenly spaced nodes."""
    nodes = np.linspace(0, 1, order + 1)
    return np.asarray(np.vander(shares, order + 1) @ np.linalg.inv(np.vander(nodes)))


def _curves(x: Floats, straight: Floats, layout: _Layout, blur: float) -> Curves:
    """From the nodes (elements, nodes, dim), and where they would be in straight elements."""
    dim, moves = x.shape[2], x - straight
    ends, along = x[:, layout.edges[:, [0, -1]]], moves[:, layout.edges]
    steps = ends[:, :, 1:] - ends[:, :, :1]
    lengths = np.maximum(np.linalg.norm(steps, axis=3, keepdims=True), np.finfo(float).tiny)
    units = steps / lengths
    across = along - (along * units).sum(axis=3, keepdims=True) * units
    sags, lengths = np.linalg.norm(across, axis=3).max(axis=2), lengths[:, :, 0, 0]
    is_bent = (sags > _STRAIGHT * lengths + blur) & (lengths > blur + np.finfo(float).tiny)
    moves[:, layout.edges] = along * is_bent[:, :, None, None]
    on_lattice = _lagrange(lattice(2, DEGREE[dim])[:, 1], layout.order) @ along[is_bent]
    # This is how far a parabola through three points of a circle strays from it.
    gaps = sags[is_bent] ** 3 / lengths[is_bent] ** 2
    edges = Patches.joined([Patches.through(ends[is_bent], on_lattice, -1, gaps)])
    if dim == 2:
        return Curves.of_edges(edges)
    corners, wanted = _halves(straight, moves, layout, blur)
    # The diagonal runs from the first corner to the last, where the second coordinate is 0.
    on_diagonal = lattice(3, DEGREE[3])[:, 1] == 0
    edges = Patches.joined([edges, Patches.through(corners[:, ::2], wanted[:, on_diagonal])])
    rims, places = Curves.of_edges(edges), lattice(3, DEGREE[3])
    halves = Patches.through(
        corners, wanted - applied(basis(places, DEGREE[3]), rims.controls(corners))
    )
    return Curves(edges, Patches.joined([halves, _bulges(rims, x[:, layout.triangles], blur)]))


def _bulges(rims: Curves, nodes: Floats, blur: float) -> Patches:
    """Of triangles, from their corners and the node in the middle."""
    corners, middles = np.split(nodes.reshape(-1, 4, 3), [3], axis=1)
    edges, centre = corners[:, 1:] - corners[:, :1], np.full((1, 3), 1 / 3)
    by_rims = applied(basis(centre, DEGREE[3]), rims.controls(corners))
    moves, areas = middles - centre @ corners - by_rims, np.cross(edges[:, 0], edges[:, 1])
    heights, twice = np.abs((moves[:, 0] * areas).sum(axis=1)), np.linalg.norm(areas, axis=1)
    is_bent = (heights > (_STRAIGHT * np.sqrt(twice) + blur) * twice) | by_rims.any(axis=(1, 2))
    bubble = 27 * lattice(3, DEGREE[3]).prod(axis=1)[:, None]
    return Patches.through(corners[is_bent], bubble * moves[is_bent])


def _halves(straight: Floats, moves: Floats, layout: _Layout, blur: float) -> tuple[Floats, Floats]:
    """The triangles of the quadrilaterals that bend out of their plane, and their displacements."""
    size, line = layout.order + 1, _lagrange(np.linspace(0, 1, layout.order + 1), 1)
    flat, moves = (a[:, layout.quads].reshape(-1, size, size, 3) for a in (straight, moves))
    if (layout.quads < 0).any():  # then Coons's patch fills the rim
        first = np.einsum("ik,nkja->nija", line, moves[:, [0, -1]])
        moves = first + np.einsum("jk,nika->nija", line, moves[:, :, [0, -1]])
    rounds = flat[:, [0, 0, -1, -1], [0, -1, -1, 0]]
    areas = np.cross(rounds[:, 2] - rounds[:, 0], rounds[:, 3] - rounds[:, 1])
    twice, heights = np.linalg.norm(areas, axis=1), np.einsum("nija,na->nij", moves, areas)
    is_bent = np.abs(heights).max(axis=(1, 2)) > (_STRAIGHT * np.sqrt(twice) + blur) * twice
    rounds, moves = rounds[is_bent], moves[is_bent]
    # Both cells of a face must choose the same diagonal.
    diagonals, places = point_keys(rounds).argmin(axis=1) % 2, lattice(3, DEGREE[3])
    square, corners, wanted = np.array([[0, 0], [0, 1], [1, 1], [1, 0]]), [], []
    for first in range(4):
        half, own = (first + np.arange(3)) % 4, diagonals == first % 2
        u, v = (places @ square[half]).T
        weights = _lagrange(u, layout.order)[:, :, None] * _lagrange(v, layout.order)[:, None]
        twists = np.column_stack([(1 - u) * (1 - v), (1 - u) * v, u * v, u * (1 - v)])
        twists[:, half] -= places
        corners.append(rounds[own][:, half])
        wanted.append(
            np.einsum("qij,nija->nqa", weights, moves[own])
            + twists @ (rounds[own] - rounds[own, :1])
        )
    return np.concatenate(corners), np.concatenate(wanted)
