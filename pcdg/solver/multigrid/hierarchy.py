"""The default preconditioner: a cycle on all degrees, around a solver for the linear polynomials.

On simplices that solver works on the continuous linear functions, which are 6 to 20 times fewer.
Elsewhere, and with several components, it works on aggregates of cells. At the bottom of both is a
library's algebraic multigrid.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from pcdg.assembly.matrix import BlockMatrix
from pcdg.base.arrays import Floats
from pcdg.kernels.stacks import solve_upper
from pcdg.parallel.halo import Halo
from pcdg.solver.multigrid.aggregation import coarsen
from pcdg.solver.multigrid.continuous import p1_level
from pcdg.solver.multigrid.linear_level import in_basis, orthonormal_basis
from pcdg.solver.smoother.cycle import Cycle, Exchange, Inverse
from pcdg.solver.smoother.ordering import Ordering, order_cells
from pcdg.solver.transpose import with_transpose
from pcdg.space import linear
from pcdg.space.space import Space

# The library takes over at this many cells in all and for each rank. Below that, a level's calls
# and messages cost more than its arithmetic.
_FEW_CELLS, _FEW_CELLS_A_RANK = 200, 40
# In a system, the library's own aggregates would treble the iterations on stiff inclusions. So ours
# go on down to these numbers, and up to so many unknowns are then factorised.
_FEW_IN_SYSTEMS, _FEW_A_RANK_IN_SYSTEMS, _MOST_FACTORISED = 150, 2, 4000
# The recursion also ends if this fraction of the cells is left, as it will be on any matrix.
_STALLED = 0.7


class Steps(NamedTuple):
    """Chebyshev's steps, for the eigenvalues from `lower_bound` to 1.

    A symmetric cycle with Galerkin operators has none above 1. Unlike inner CG steps these make a
    linear operator, so the outer CG converges despite high contrasts; and they need no global sums.
    An odd number of them stays definite where a smoother overshoots.
    """

    number: int
    lower_bound: float


_ONE = Steps(1, 0.15)  # the bound serves if the user asks PETSc for more steps
# These cut the error eightfold. One step would double the iterations on high contrasts.
_THREE = Steps(3, 0.15)
# Without symmetry the eigenvalues are complex, so these are nearly two plain Richardson steps.
_TWO = Steps(2, 0.9)


class Library(Protocol):
    """PETSc or PyAMG. A `BlockMatrix` here has blocks of the linear polynomials."""

    def repeated(
        self, matrix: BlockMatrix, modes: Floats | None, steps: Steps, make: Callable[[], Inverse]
    ) -> Inverse:
        """The steps with a cycle, which is made unless the user has chosen another solver."""

    def algebraic(self, matrix: BlockMatrix, modes: Floats) -> Inverse:
        """Its own cycle, for the near-null space `modes` (cells, k, k)."""

    def exact(self, matrix: BlockMatrix) -> Inverse:
        """By L U, for a small matrix."""

    def continuous(self, matrix: Any, steps: Steps) -> Inverse:
        """The steps with its own cycle, for the matrix of a `P1Level`."""


def multigrid(matrix: BlockMatrix, space: Space, library: Library, relaxation: float) -> Inverse:
    """The preconditioner; for `relaxation`, see `factors`. Collective."""
    count = space.components
    k, ordering = count * (space.part.mesh.dim + 1), order_cells(matrix, count)
    is_higher = space.team.any((count * space.sizes > k).any())
    basis, steps = orthonormal_basis(matrix, k, count), _THREE if matrix.transpose is None else _TWO
    # Continuous functions cannot be upwinded, so they serve only a symmetric matrix.
    if matrix.transpose is None and count == 1 and linear.are_simplices(space):
        conductances = space.root_measures**2 * (np.einsum("cii->ci", basis) ** -2.0).sum(axis=1)
        p1 = linear.p1_basis(space, conductances)
        basis, (below, spread, halo) = p1.coefficients, p1_level(matrix, p1)
        inner = steps if ordering.is_reordered and not is_higher else _ONE
        coarse = through(spread.T, library.continuous(below, inner), spread, halo)
        if is_higher and ordering.is_reordered:
            level = in_basis(matrix, basis)
            cycle = partial(_around, level, ordering, relaxation, coarse, k)
            coarse = library.repeated(level, None, steps, cycle)
        return Cycle(matrix, ordering, relaxation, basis, coarse)

    level, modes = in_basis(matrix, basis), solve_upper(basis, linear.coordinates(space))

    def make() -> Inverse:
        correction = _correction(level, modes, library, count)
        return _around(level, ordering, relaxation, correction, k) if is_higher else correction

    coarse = library.repeated(level, modes, steps if is_higher else _ONE, make)
    return Cycle(matrix, ordering, relaxation, basis, coarse)


def _around(
    matrix: BlockMatrix, ordering: Ordering, relaxation: float, correction: Inverse, k: int
) -> Inverse:
    """A cycle on a level whose cells have only k unknowns."""
    identities = np.tile(np.eye(k), (matrix.n_cells, 1, 1))
    return Cycle(matrix, ordering, relaxation, identities, correction)


def _correction(matrix: BlockMatrix, modes: Floats, library: Library, count: int) -> Inverse:
    """A correction from the levels below this one, which is in its orthonormal basis.

    It has `count` components.
    """
    team, k, modes = matrix.halo.team, modes.shape[1], np.ascontiguousarray(modes)
    n_cells = int(team.sum(matrix.n_cells))

    def bottom() -> Inverse:
        is_exact = matrix.transpose is not None or (count > 1 and k * n_cells <= _MOST_FACTORISED)
        return library.exact(matrix) if is_exact else library.algebraic(matrix, modes)

    few = _FEW_CELLS + _FEW_CELLS_A_RANK * team.size
    if n_cells <= (few if count == 1 else _FEW_IN_SYSTEMS + _FEW_A_RANK_IN_SYSTEMS * team.size):
        return bottom()
    interpolation, restriction, halo, below, coarse_modes = coarsen(matrix, modes, count)
    n_aggregates = int(team.sum(below.n_cells))
    if n_aggregates == 0:
        return lambda _, result: result.fill(0.0)
    if n_aggregates > _STALLED * n_cells:
        return bottom()
    below = below if matrix.transpose is None else with_transpose(below)
    basis = orthonormal_basis(below, k, count)
    # Incomplete factors of a wide stencil would often make a symmetric cycle indefinite.
    relaxation = 0.0 if matrix.transpose is None else 1.0
    correction = _correction(
        in_basis(below, basis), solve_upper(basis, coarse_modes), library, count
    )
    cycle = Cycle(below, order_cells(below, count), relaxation, basis, correction)
    return through(restriction, cycle, interpolation, halo)


def through(
    restriction: Any, coarse: Inverse, interpolation: Any, halo: Halo | None = None
) -> Inverse:
    """Restrict, solve, and interpolate, by SciPy's matrices.

    The last coarse unknowns may be a halo's copies.
    """
    n_own = interpolation.shape[1] - (0 if halo is None else int(halo.copy_offsets[-1]))
    found = np.zeros(interpolation.shape[1])
    exchange = None if halo is None else Exchange(halo, n_own)

    def correct(given: Floats, result: Floats) -> None:
        load = restriction @ given
        if exchange:
            exchange.hand_over(load)
        coarse(load[:n_own], found[:n_own])
        if exchange:
            exchange.fetch(found)
        result[:] = interpolation @ found

    return correct
