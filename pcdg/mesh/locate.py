"""The cells in which points lie, found through a tree of bounding boxes."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pcdg.base.arrays import Bools, Floats, Ints, offsets_of, row_numbers
from pcdg.kernels.jit import inner_kernel
from pcdg.mesh.morton import morton_keys
from pcdg.mesh.simplices import Simplices
from pcdg.mesh.simplices.distances import simplex_distance, simplex_sign
from pcdg.mesh.simplices.fans import THIN
from pcdg.mesh.vectors import Vector, vector_at

# A cell is close to the points within this share of the longest side of its bounding box.
_REACH = 0.25
# The most simplices in a leaf of the tree. An agglomerate may have thousands.
_LEAF = 32


class _Cells(NamedTuple):
    """What the search needs to know of each cell; all are (cells,)."""

    priority: Ints
    reach: Floats  # how far it is close
    blur: Floats  # how far it holds, since rounding leaves gaps between its simplices
    signed: Bools  # whether it has negative simplices


class _Tree(NamedTuple):
    """A full binary tree: node 1 is the root, and node i has the children 2 i and 2 i + 1."""

    bounds: Floats  # (nodes, 2 dim + 2): highest x, y.., highest -x, -y.., largest blur and reach
    leaves: Ints  # (nodes / 2, 3): the cell, and the start and end of a run of its simplices


def locate(
    simplices: Simplices,
    points: ArrayLike,
    priority: ArrayLike | None = None,
    tolerance: float = 0.0,
) -> tuple[Ints, Floats]:
    """For each of the (n, dim) points, a cell and the distance to it, which is 0 inside it.

    Of the cells within `tolerance` of a point, that of the lowest `priority` is chosen, by
    default the first. If there is none, it is the nearest among those close by: within a quarter
    of their own size. If there is none either, the cell is -1 and the distance infinite.
    """
    dim, n_cells = simplices.points.shape[1], len(simplices.cell_offsets) - 1
    points = np.array(points, dtype=float, order="C").reshape(-1, dim)
    found, distances = np.full(len(points), -1), np.full(len(points), np.inf)
    wanted = np.flatnonzero(np.isfinite(points).all(axis=1))
    if len(wanted) and len(simplices.cell_vertices):
        ranks = np.arange(n_cells) if priority is None else np.array(priority, dtype=np.int64)
        if ranks.shape != (n_cells,):
            raise ValueError(f"{n_cells} cells need one priority each, not {ranks.shape}")
        # Near points follow the same path through the tree, so take them one after another.
        wanted = wanted[np.argsort(morton_keys(points[wanted]))]
        cells, tree = _prepare(simplices, ranks, points[wanted], tolerance)
        _search(simplices, cells, tree, points, wanted, float(tolerance), found, distances)
    return found, distances


def _prepare(
    simplices: Simplices, priority: Ints, points: Floats, tolerance: float
) -> tuple[_Cells, _Tree]:
    """The cells' data, and the tree of those that come close to the box around the points."""
    dim, offsets = points.shape[1], simplices.cell_offsets
    runs = offsets_of(-(-np.diff(offsets) // _LEAF))
    owners = row_numbers(runs)
    starts = offsets[owners] + _LEAF * (np.arange(len(owners)) - runs[owners])
    leaves = np.column_stack([owners, starts, np.append(starts[1:], offsets[-1])])
    n_cells = len(priority)
    cells = _Cells(priority, np.zeros(n_cells), np.zeros(n_cells), np.zeros(n_cells, dtype=bool))
    bounds = np.full((len(leaves), 2 * dim + 2), -np.inf)
    _measure(simplices, runs, leaves, bounds, cells)

    box = np.append(points.min(axis=0), -points.max(axis=0))
    margins = np.maximum(bounds[:, -1:], tolerance)
    near = np.flatnonzero((bounds[:, :-2] + margins >= box).all(axis=1))
    near = near[np.argsort(morton_keys(bounds[near, :dim] - bounds[near, dim:-2]))]
    width = 1 << len(near).bit_length()
    tree = _Tree(np.full((2 * width, 2 * dim + 2), -np.inf), leaves[near])
    tree.bounds[width : width + len(near)] = bounds[near]
    while width > 1:
        level = tree.bounds[width : 2 * width]
        np.maximum(level[::2], level[1::2], out=tree.bounds[width // 2 : width])
        width //= 2
    return cells, tree


@inner_kernel
def _measure(simplices: Simplices, runs: Ints, leaves: Ints, bounds: Floats, cells: _Cells) -> None:
    """Fill `cells` and the leaves' `bounds`. Cell c has the leaves runs[c] to runs[c + 1]."""
    points, vertices = simplices.points, simplices.cell_vertices
    dim = points.shape[1]
    for cell in range(len(runs) - 1):
        size = farthest = 0.0
        for axis in range(dim):
            cell_low, cell_high = np.inf, -np.inf
            for leaf in range(runs[cell], runs[cell + 1]):
                low, high = np.inf, -np.inf
                for row in range(leaves[leaf, 1], leaves[leaf, 2]):
                    for corner in range(dim + 1):
                        place = points[vertices[row, corner], axis]
                        low, high = min(low, place), max(high, place)
                bounds[leaf, axis], bounds[leaf, dim + axis] = high, -low
                cell_low, cell_high = min(cell_low, low), max(cell_high, high)
            size, farthest = max(size, cell_high - cell_low), max(farthest, cell_high, -cell_low)
        cells.blur[cell] = 8 * THIN * size + 4e-15 * farthest
        cells.reach[cell] = max(_REACH * size, cells.blur[cell])
        for leaf in range(runs[cell], runs[cell + 1]):
            bounds[leaf, -2], bounds[leaf, -1] = cells.blur[cell], cells.reach[cell]
        for row in range(simplices.cell_offsets[cell], simplices.cell_offsets[cell + 1]):
            cells.signed[cell] |= simplex_sign(points, vertices[row]) < 0


@inner_kernel
def _search(
    simplices: Simplices,
    cells: _Cells,
    tree: _Tree,
    points: Floats,
    wanted: Ints,
    tolerance: float,
    found: Ints,
    distances: Floats,
) -> None:
    """Fill `found` and `distances`, both (n,), for the wanted rows of `points`, (n, dim)."""
    dim, width = points.shape[1], len(tree.bounds) // 2
    for row in wanted:
        point = vector_at(points, row)
        best, nearest = -1, np.inf
        # Nearly every point is in a cell, which a search with no reach finds much sooner.
        for widest in (0.0, np.inf):
            node = 1 if best < 0 else 0
            while node:
                bounds = tree.bounds[node]
                radius = max(tolerance, bounds[-2], min(widest, nearest, bounds[-1]))
                gap = -np.inf
                for axis in range(dim):
                    gap = max(gap, point[axis] - bounds[axis], -point[axis] - bounds[dim + axis])
                if gap <= radius and gap < np.inf:
                    if node < width:
                        node *= 2
                        continue
                    leaf = tree.leaves[node - width]
                    cell = leaf[0]
                    distance = _leaf_distance(simplices, cells, leaf, point, radius)
                    if distance <= radius:
                        excess, least = max(distance, tolerance), max(nearest, tolerance)
                        if cell == best:
                            nearest = min(nearest, distance)
                        elif (
                            best < 0
                            or excess < least
                            or (excess == least and cells.priority[cell] < cells.priority[best])
                        ):
                            best, nearest = cell, distance
                while node & 1:
                    node >>= 1
                node += node > 0
        found[row], distances[row] = best, nearest


@inner_kernel
def _leaf_distance(
    simplices: Simplices, cells: _Cells, leaf: Ints, point: Vector, radius: float
) -> float:
    """The distance from a point to a run of simplices, or any value above `radius` if it is so."""
    points, vertices, cell = simplices.points, simplices.cell_vertices, leaf[0]
    nearest = math.inf
    for row in range(leaf[1], leaf[2]):
        nearest = min(nearest, simplex_distance(points, vertices[row], point, min(radius, nearest)))
        if nearest <= cells.blur[cell]:
            nearest = 0.0
            break
    if nearest == 0 and cells.signed[cell]:
        # A signed fan reaches outside its cell, and there its simplices cancel.
        covers = 0
        for row in range(simplices.cell_offsets[cell], simplices.cell_offsets[cell + 1]):
            if simplex_distance(points, vertices[row], point, radius) <= cells.blur[cell]:
                covers += simplex_sign(points, vertices[row])
        if covers <= 0:
            return math.inf
    return nearest
