"""The default preconditioner: a cycle on all degrees, and algebraic multigrid below.

On simplices the level below is the continuous linear functions, which are 6 to 20 times fewer.
Elsewhere the linear level has a cycle of its own around the first level of aggregates.
"""

from collections.abc import Callable
from typing import Protocol, TypeAlias

import numpy as np

from pcdg.assembly.matrix import BlockMatrix
from pcdg.base.arrays import Floats
from pcdg.kernels.stacks import solve_upper
from pcdg.solver.cycle import Cycle, Inverse
from pcdg.solver.lowest import in_basis, unit_basis
from pcdg.solver.ordering import order_cells
from pcdg.space import linear
from pcdg.space.space import Space

# Chebyshev's steps on a coarse level, for the eigenvalues from this to 1: a symmetric cycle with
# Galerkin operators has none above 1. Unlike inner CG steps they make a linear operator, so the
# outer CG converges despite jumps in kappa; and they need no sums over ranks.
STEPS = 3
LOWEST = 0.15
# Jumps cancel between hats, and leave entries below this share of the diagonal in their matrix.
CANCELLED = 1e-11


# Makes a cycle on the linear level around a correction from below.
Around: TypeAlias = Callable[[Inverse], Inverse]


class Library(Protocol):
    """What makes the algebraic levels, for the matrix of the linear polynomials.

    Each method gives Chebyshev's steps with the cycle `around` a correction, or the correction.
    """

    def aggregated(self, matrix: BlockMatrix, modes: Floats, around: Around | None) -> Inverse:
        """In aggregates of cells; `modes` (cells, k, k) is the near-null space."""

    def continuous(self, matrix: BlockMatrix, hats: linear.Hats, around: Around | None) -> Inverse:
        """In the hats; the matrix is that of their pieces."""


def multigrid(matrix: BlockMatrix, space: Space, library: Library, share: float) -> Inverse:
    """The preconditioner; for `share`, see `factors`. Collective."""
    n_cells, k, ordering = matrix.n_cells, space.part.mesh.dim + 1, order_cells(matrix)
    basis, are_simplices = unit_basis(matrix, k), linear.are_simplices(space)
    if are_simplices:
        conductances = space.root_measures**2 * (np.einsum("cii->ci", basis) ** -2.0).sum(axis=1)
        hats = linear.hats(space, conductances)
        basis = hats.coefficients
    lowest = in_basis(matrix, basis)

    def around(correction: Inverse) -> Inverse:
        return Cycle(lowest, ordering, share, np.tile(np.eye(k), (n_cells, 1, 1)), correction)

    is_higher = space.team.any((space.sizes > k).any())
    if are_simplices:
        coarse = library.continuous(
            lowest, hats, around if is_higher and ordering.is_rough else None
        )
    else:
        modes = solve_upper(basis, linear.coordinates(space))
        coarse = library.aggregated(lowest, modes, around if is_higher else None)
    return Cycle(matrix, ordering, share, basis, coarse)
