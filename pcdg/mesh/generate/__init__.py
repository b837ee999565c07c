"""Meshes of a box in 2D and 3D, or of an outline. A box is a (low, high) pair for each axis."""

from collections.abc import Sequence

import numpy as np

from pcdg.base.arrays import Floats
from pcdg.errors import InputError
from pcdg.mesh.generate.graded import graded_voronoi
from pcdg.mesh.generate.lattice import Lattice
from pcdg.mesh.generate.lloyd import relaxed_voronoi
from pcdg.mesh.generate.outline import Outline
from pcdg.mesh.generate.seeding import Size
from pcdg.mesh.mesh import Mesh

Box = Sequence[Sequence[float]]


def cartesian(cells: Sequence[int], box: Box) -> Mesh:
    """Equal rectangles or bricks, `cells[axis]` along each axis, numbered with x fastest."""
    return lattice(cells, box, of_simplices=False).whole()


def simplex(cells: Sequence[int], box: Box) -> Mesh:
    """The Cartesian mesh, with each rectangle cut in two and each brick in six.

    The cuts follow the diagonal from the lowest corner to the highest.
    """
    return lattice(cells, box, of_simplices=True).whole()


def lattice(cells: Sequence[int], box: Box, of_simplices: bool) -> Lattice:
    """Either of those, before any of its cells is made."""
    return Lattice(cells, _bounds(box), of_simplices)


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
