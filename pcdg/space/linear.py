"""Linear functions in the space's basis, from which the solver builds its coarse levels.

They are combinations of each cell's first k = dim + 1 basis functions.
"""

from typing import NamedTuple

import numpy as np

from pcdg.base.arrays import Floats, Ints
from pcdg.kernels.stacks import leading_parts, solve_upper
from pcdg.parallel.vertices import number_vertices
from pcdg.space.space import Space


class Hats(NamedTuple):
    """The continuous piecewise linear functions on a mesh of simplices, one for each vertex."""

    coefficients: Floats  # (own cells, k, corners)
    vertices: Ints  # (own cells, corners) numbered over all ranks
    n_own: int  # the number of vertices that this rank owns


def coordinates(space: Space) -> Floats:
    """1, x, y and z, taken from the middle of the mesh, as (own cells, k, functions)."""
    frames, n, k = space.basis.frames, space.part.n_own, space.part.mesh.dim + 1
    # Each function as its value at the cell's centre and its gradient.
    axes, jets = np.tile(np.eye(k), (2, n, 1, 1))
    axes[:, 1:, 1:] = frames.axes[:n]
    jets[:, 0, 1:] = frames.centres[:n] - space.part.box.mean(axis=1)
    return solve_upper(_changes(space), solve_upper(axes, jets))


def hats(space: Space) -> Hats | None:
    """The hat functions, or None unless all cells on all ranks are simplices. Collective."""
    part, frames, simplices = space.part, space.basis.frames, space.part.simplices
    n, k = part.n_own, part.mesh.dim + 1
    counts = len(simplices.cell_vertices), len(simplices.facet_vertices)
    if space.team.any(
        counts != (n, part.mesh.n_facets) or part.mesh.cell_facets.offsets[n] != k * n
    ):
        return None
    monomials = np.ones((n, k, k))
    corners = simplices.points[simplices.cell_vertices] - frames.centres[:n, None]
    monomials[:, :, 1:] = corners @ frames.axes[:n]
    values = monomials @ _changes(space)
    # The basis is orthonormal, and the hats' mass matrix is (I + 1 1') |K| / (k (k + 1)).
    moments = values + np.einsum("cij->cj", values)[:, None]
    moments *= (space.root_measures**2 / (k * (k + 1)))[:, None, None]
    return Hats(moments.swapaxes(1, 2), *number_vertices(space.team, part))


def _changes(space: Space) -> Floats:
    basis, n = space.basis, space.part.n_own
    widths = np.diff(basis.offsets)[:n]
    return leading_parts(basis.matrices, basis.matrix_offsets[:n], widths, space.part.mesh.dim + 1)
