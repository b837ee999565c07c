"""Linear functions in the space's basis, from which the solver builds its coarse levels.

They are combinations of each cell's first k = dim + 1 basis functions.
"""

from typing import NamedTuple

import numpy as np

from pcdg.base.arrays import Floats, Ints
from pcdg.kernels.jit import kernel
from pcdg.kernels.stacks import leading_parts, solve_upper
from pcdg.parallel.vertices import number_vertices
from pcdg.space.basis import Basis
from pcdg.space.space import Space

_JUMP = 30.0


class P1Basis(NamedTuple):
    """The continuous piecewise linear functions on a mesh of simplices, one for each vertex."""

    coefficients: Floats  # (own cells, k, corners)
    vertices: Ints  # (own cells, corners) numbered over all ranks
    n_own: int  # the number of vertices that this rank owns


def coordinates(space: Space) -> Floats:
    """The near-null space: 1, x, y and z in each component, as (own cells, k, functions)."""
    frames, n, k = space.basis.frames, space.part.n_own, space.part.mesh.dim + 1
    # Each function as its value at the cell's centre and its gradient.
    axes, jets = np.tile(np.eye(k), (2, n, 1, 1))
    axes[:, 1:, 1:] = frames.axes[:n]
    jets[:, 0, 1:] = frames.centres[:n] - space.part.box.mean(axis=1)
    scalar = solve_upper(_changes(space), solve_upper(axes, jets))
    return scalar if space.components == 1 else np.kron(scalar, np.eye(space.components))


def are_simplices(space: Space) -> bool:
    """Whether all cells on all ranks are. Collective."""
    part, simplices = space.part, space.part.simplices
    n, k = part.n_own, part.mesh.dim + 1
    counts = len(simplices.cell_vertices), len(simplices.facet_vertices)
    return not space.team.any(
        counts != (n, part.mesh.n_facets) or part.mesh.cell_facets.offsets[n] != k * n
    )


def p1_basis(space: Space, conductances: Floats) -> P1Basis:
    """The P1 basis, cut apart at gaps and where the cells' conductances jump. Collective.

    Uncut, they would tie together good conductors that touch only at a vertex.
    """
    part, simplices = space.part, space.part.simplices
    coefficients = _p1_coefficients(space.basis, simplices.points, simplices.cell_vertices)
    if len(bent := np.flatnonzero(simplices.bends.cell_bulges)):
        # A curved cell has another mass matrix, so these are found from their values at vertices.
        frames, corners = space.basis.frames, simplices.points[simplices.cell_vertices[bent]]
        xi = (corners - frames.centres[bent, None]) @ frames.axes[bent]
        coefficients[bent] = np.linalg.inv(np.insert(xi, 0, 1.0, axis=2) @ _changes(space)[bent])
    is_tight = space.facets.cells[:, 1] >= 0
    is_tight[space.gaps] = False
    pairs = space.facets.cells[is_tight]
    first, second = space.halo.extend(conductances)[pairs.T]
    joined = pairs[(first < _JUMP * second) & (second < _JUMP * first)]
    points = part.point_numbers[simplices.cell_vertices]
    return P1Basis(coefficients, *number_vertices(space.halo, points, joined))


def _changes(space: Space) -> Floats:
    basis, n = space.basis, space.part.n_own
    widths = np.diff(basis.offsets)[:n]
    return leading_parts(basis.matrices, basis.matrix_offsets[:n], widths, space.part.mesh.dim + 1)


@kernel
def _p1_coefficients(basis: Basis, points: Floats, corners: Ints) -> Floats:
    """The basis is orthonormal, and the P1 mass matrix is (I + 1 1') |K| / (k (k + 1))."""
    n_cells, k = corners.shape
    result, monomials = np.zeros((n_cells, k, k)), np.ones(k)
    for cell in range(n_cells):
        first, n = basis.matrix_offsets[cell], basis.offsets[cell + 1] - basis.offsets[cell]
        factor = 1 / (basis.matrices[first] ** 2 * k * (k + 1))
        for corner in range(k):
            for b in range(k - 1):
                monomials[1 + b] = 0.0
                for a in range(k - 1):
                    offset = points[corners[cell, corner], a] - basis.frames.centres[cell, a]
                    monomials[1 + b] += offset * basis.frames.axes[cell, a, b]
            for j in range(k):
                value = 0.0
                for i in range(j + 1):
                    value += factor * monomials[i] * basis.matrices[first + i * n + j]
                result[cell, j, corner] += value
                for other in range(k):
                    result[cell, j, other] += value
    return result
