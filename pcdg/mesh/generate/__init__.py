"""Meshes of a box in 2D and 3D, or of an outline. A box is a (low, high) pair for each axis."""

import itertools
from collections.abc import Sequence

import numpy as np

from pcdg.base.arrays import Floats, Ints
from pcdg.errors import InputError
from pcdg.mesh.generate.graded import graded_voronoi
from pcdg.mesh.generate.lloyd import relaxed_voronoi
from pcdg.mesh.generate.outline import Outline
from pcdg.mesh.generate.seeding import Size
from pcdg.mesh.mesh import Mesh

Box = Sequence[Sequence[float]]

# Outward facets. Corner i of a square or cube is one step along axis a if bit a of i is set.
_BOX_FACETS = {
    2: [[0, 1], [1, 3], [3, 2], [2, 0]],
    3: [[0, 4, 6, 2], [1, 3, 7, 5], [0, 1, 5, 4], [2, 6, 7, 3], [0, 2, 3, 1], [4, 5, 7, 6]],
}
_SIMPLEX_FACETS = {2: [[0, 1], [1, 2], [2, 0]], 3: [[0, 2, 1], [0, 1, 3], [1, 2, 3], [0, 3, 2]]}
# Positively oriented, and all along the diagonal from the lowest corner to the highest.
_BOX_SIMPLICES = {
    2: [[0, 1, 3], [0, 3, 2]],
    3: [[0, 1, 3, 7], [0, 3, 2, 7], [0, 2, 6, 7], [0, 6, 4, 7], [0, 4, 5, 7], [0, 5, 1, 7]],
}


def cartesian(cells: Sequence[int], box: Box) -> Mesh:
    """Equal rectangles or bricks, `cells[axis]` along each axis, numbered with x fastest."""
    points, corners = _lattice(cells, _bounds(box))
    return _join(points, corners[:, _BOX_FACETS[len(box)]])


def simplex(cells: Sequence[int], box: Box) -> Mesh:
    """The Cartesian mesh, with each rectangle cut in two and each brick in six.

    The cuts follow the diagonal from the lowest corner to the highest.
    """
    points, corners = _lattice(cells, _bounds(box))
    simplices = corners[:, _BOX_SIMPLICES[len(box)]].reshape(-1, len(box) + 1)
    return _join(points, simplices[:, _SIMPLEX_FACETS[len(box)]])


def voronoi(count: int, box: Box, seed: int = 0, lloyd: int | None = None) -> Mesh:
    """The Voronoi cells of `count` random sites, after `lloyd` steps of Lloyd's relaxation.

    By default the steps are over-relaxed, which gives the regularity of about 100 plain steps in
    2D, and of about 20 in 3D, in half as many.
    """
    _check_voronoi(count, seed, lloyd)
    return relaxed_voronoi(int(count), _bounds(box), np.random.default_rng(seed), lloyd)


def outlined(
    count: int, outline: Outline, size: Size | None = None, seed: int = 0, lloyd: int | None = None
) -> Mesh:
    """A Voronoi mesh of any domain in the plane, with cells in proportion to `size`."""
    _check_voronoi(count, seed, lloyd)
    return graded_voronoi(int(count), outline, size, np.random.default_rng(seed), lloyd)


def _check_voronoi(count: int, seed: int, lloyd: int | None) -> None:
    if count < 1:
        raise InputError(f"a Voronoi mesh needs at least 1 cell, not {count}")
    if seed < 0 or (lloyd is not None and lloyd < 0):
        raise InputError("a Voronoi mesh's seed and number of Lloyd steps cannot be negative")


def _bounds(box: Box) -> Floats:
    """The box as a (dim, 2) array."""
    if len(box) not in (2, 3) or any(len(pair) != 2 for pair in box):
        raise InputError(f"a box is two or three [low, high] pairs, not {box}")
    bounds = np.array(box, dtype=float)
    if not (np.isfinite(bounds).all() and (bounds[:, 0] < bounds[:, 1]).all()):
        raise InputError(f"each pair of a box must be finite with low < high, not {box}")
    return bounds


def _lattice(cells: Sequence[int], bounds: Floats) -> tuple[Floats, Ints]:
    """The points of a lattice, and the corners of its boxes, (boxes, 2**dim)."""
    dim = len(bounds)
    if len(cells) != dim or min(cells) < 1:
        raise InputError(f"a {dim}D box needs {dim} positive numbers of cells, not {list(cells)}")
    ticks = [np.linspace(low, high, n + 1) for (low, high), n in zip(bounds, cells, strict=True)]
    grids = np.meshgrid(*ticks[::-1], indexing="ij")
    numbers = np.arange(grids[0].size).reshape(grids[0].shape)
    corners = itertools.product((slice(None, -1), slice(1, None)), repeat=dim)
    return (
        np.column_stack([grid.ravel() for grid in grids[::-1]]),
        np.column_stack([numbers[corner].ravel() for corner in corners]),
    )


def _join(points: Floats, facets: Ints) -> Mesh:
    """The mesh of lattice cells with the given outward facets, (cells, facets, vertices)."""
    n_cells, per_cell, width = facets.shape
    facets = facets.reshape(-1, width)
    # On a lattice, a facet is known by the lowest, the highest and the sum of its vertices.
    columns = np.ascontiguousarray(facets.T)
    keys = np.stack([columns.sum(axis=0), columns.max(axis=0), columns.min(axis=0)])
    order = np.lexsort(keys)
    twins = np.flatnonzero(~np.diff(keys[:, order]).any(axis=0))
    cells = np.column_stack([np.arange(len(facets)) // per_cell, np.full(len(facets), -1)])
    cells[order[twins], 1] = order[twins + 1] // per_cell
    kept = np.delete(np.arange(len(facets)), order[twins + 1])
    offsets = width * np.arange(len(kept) + 1)
    return Mesh(points, offsets, facets[kept].ravel(), cells[kept], n_cells)
