"""The simplices from which the cells of a fitted mesh were made, found again by their corners.

A cut cell may be thin, bent and hollow at once, so that no fan lies inside it.
"""

import functools
import itertools

import numpy as np

from pcdg.base.arrays import Floats, Ints
from pcdg.mesh.curves.keys import Keys, places_of, point_keys
from pcdg.mesh.graph import pair_graph, pieces
from pcdg.mesh.loops import Loops
from pcdg.mesh.mesh import Mesh

# The sides of a positively oriented simplex, facing outwards, by its number of corners.
SIDES = {
    3: np.array([[1, 2], [2, 0], [0, 1]]),
    4: np.array([[1, 2, 3], [0, 3, 2], [0, 1, 3], [0, 2, 1]]),
}


@functools.cache
def edges_of(n_corners: int) -> Ints:
    """The pairs of a simplex's corners, (edges, 2)."""
    return np.array(list(itertools.combinations(range(n_corners), 2)))


def oriented_keys(corners: Keys) -> Keys:
    """A hash of each side (..., dim) from those of its corners. The last bit tells how it faces."""
    pairs = edges_of(corners.shape[-1]).tolist()
    is_odd = functools.reduce(np.logical_xor, (corners[..., a] > corners[..., b] for a, b in pairs))
    return np.asarray(corners.sum(axis=-1) << np.uint64(1) | is_odd.astype(np.uint64))


def numbered(points: Floats, tiles: Floats) -> tuple[Floats, Ints]:
    """The points followed by the other corners of these tiles, and the tiles' vertices."""
    every = np.vstack([points, tiles.reshape(-1, points.shape[1])])
    keys = point_keys(every)
    firsts = places_of(keys, keys)
    is_kept = (firsts == np.arange(len(every))) | (np.arange(len(every)) < len(points))
    return every[is_kept], (np.cumsum(is_kept) - 1)[firsts[len(points) :]].reshape(tiles.shape[:2])


def cells_of_tiles(mesh: Mesh, tiles: Floats) -> Ints:
    """The cell of each tile (n, dim + 1, dim), or -1. Only those that fill their cell get one."""
    loops, one = Loops(mesh.facet_offsets, mesh.facet_vertices), np.uint64(1)
    facets = np.flatnonzero(loops.sizes == mesh.dim)
    corners = point_keys(mesh.points)[loops.take(facets).vertices.reshape(-1, mesh.dim)]
    outward, (first, second) = oriented_keys(corners), mesh.facet_cells[facets].T
    rims = np.concatenate([outward, outward[second >= 0] ^ one])
    owners = np.concatenate([first, second[second >= 0]])
    sides = oriented_keys(point_keys(tiles)[:, SIDES[mesh.dim + 1]]).ravel()
    on_rim, across = places_of(sides, rims), places_of(sides ^ one, sides)

    # The tiles that reach each other without passing a facet are those of one cell.
    inner = np.flatnonzero((on_rim < 0) & (across >= 0))
    inner = inner[on_rim[across[inner]] < 0]
    pairs = np.column_stack([inner, across[inner]]) // (mesh.dim + 1)
    groups = pieces(pair_graph(pairs, len(tiles))).repeat(mesh.dim + 1)
    cells = np.full(len(tiles), -1)
    cells[groups[on_rim >= 0]] = owners[on_rim[on_rim >= 0]]
    is_open = on_rim < 0
    is_open[inner] = False
    n_met = np.bincount(owners[on_rim[on_rim >= 0]], minlength=mesh.n_cells)
    is_filled = np.append(n_met == np.diff(mesh.cell_facets.offsets), False)
    is_filled[cells[groups[is_open]]] = False
    return np.asarray(np.where(is_filled[cells], cells, -1)[groups[:: mesh.dim + 1]])
