"""One level's cycle: smooth, correct in the linear polynomials, and smooth again."""

import itertools
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from pcdg.assembly.matrix import BlockMatrix
from pcdg.base.arrays import Floats, Ints, large_zeros, offsets_of
from pcdg.kernels.jit import inner_kernel
from pcdg.kernels.lanes import WIDTH, Size, load, multiply_add, put, spread, store, view
from pcdg.parallel.halo import Halo
from pcdg.solver.multigrid.linear_level import after_scaling, linear_size
from pcdg.solver.smoother import sweeps
from pcdg.solver.smoother.factors import factorise
from pcdg.solver.smoother.ordering import Ordering

# A fixed approximate inverse, symmetric if the matrix is.
# It fills its second argument. Collective.
Inverse: TypeAlias = Callable[[Floats, Floats], None]

# In bytes. Five vectors that are 13 cache lines apart are spread evenly over a page.
_PAGE, _STAGGER = 4096, 13 * 64


class Cycle:
    """An `Inverse` of the matrix, given one of its linear level. See `sweeps` for the steps.

    The columns of `basis` (cells, k, k) are the linear level's functions in the matrix's own.
    """

    def __init__(
        self,
        matrix: BlockMatrix,
        ordering: Ordering,
        relaxation: float,
        basis: Floats,
        coarse: Inverse,
    ) -> None:
        n_linear, n_cells, self._coarse = basis.shape[1], matrix.n_cells, coarse
        self._factors, (right, left) = factorise(matrix, ordering, relaxation)
        self._basis = after_scaling(basis, right).swapaxes(1, 2).ravel()
        self._left_basis = after_scaling(basis, left).ravel()
        self._below = np.zeros((2, n_linear * n_cells))
        self._phases = list(itertools.pairwise(ordering.phase_offsets.tolist()))
        slots = offsets_of(sweeps.slot_sizes(self._factors))
        self._width = sweeps.linear_slot(n_linear)
        linear_slots = self._width * np.arange(len(slots))
        self._halo = Exchange(matrix.halo.entries(slots), slots[n_cells])
        self._linear_halo = Exchange(matrix.halo.entries(linear_slots), linear_slots[n_cells])
        y, x, g, c, e = _staggered([slots[-1]] * 3 + [linear_slots[-1]] * 2)
        self._vectors = sweeps.Vectors(
            right.offsets, slots, y, x, g, c, e, linear_size(n_linear), n_linear
        )

    def __call__(self, residual: Floats, result: Floats) -> None:
        v, factors, halo, linear = self._vectors, self._factors, self._halo, self._linear_halo
        # PETSc's arrays may be read-only, for which the kernel would be compiled again.
        residual = residual.view()
        residual.flags.writeable = False
        v.y.fill(0.0)
        v.c[linear.n_own :] = 0.0
        self._forward(lambda *phase: sweeps.first_forward(v, residual, factors, *phase), v.y)
        self._backward(lambda *phase: sweeps.first_backward(v, factors, *phase), v.x)
        linear.hand_over(v.c)
        _restrict(self._below[0], self._left_basis, v.c, v.linear, v.n_linear, self._width)
        self._coarse(*self._below)
        _interpolate(v.e, self._basis, self._below[1], v.linear, v.n_linear, self._width)
        linear.fetch(v.e)
        v.g[halo.n_own :] = 0.0
        self._forward(lambda *phase: sweeps.second_forward(v, factors, *phase), v.g)
        self._backward(lambda *phase: sweeps.second_backward(result, v, factors, *phase), v.g)

    def _forward(self, sweep: Callable[[int, int], None], sums: Floats) -> None:
        for k, phase in enumerate(self._phases):
            if k:
                self._halo.hand_over(sums)
            sweep(*phase)

    def _backward(self, sweep: Callable[[int, int], None], values: Floats) -> None:
        for k, phase in enumerate(reversed(self._phases)):
            if k:
                self._halo.fetch(values)
            sweep(*phase)


class Exchange:
    """A halo's two operations, in place on vectors that end with the copies."""

    def __init__(self, halo: Halo, n_own: int) -> None:
        self._halo, self.n_own, self._buffer = halo, n_own, np.zeros(len(halo.shared))

    def fetch(self, vector: Floats) -> None:
        """Bring the copies up to date."""
        halo = self._halo
        if halo.team.size > 1:
            halo.team.swap(
                vector[halo.shared], halo.shared_offsets, vector[self.n_own :], halo.copy_offsets
            )

    def hand_over(self, vector: Floats) -> None:
        """Add what the copies have gathered to their owners' values, and clear them."""
        halo = self._halo
        if halo.team.size > 1:
            halo.team.swap(
                vector[self.n_own :], halo.copy_offsets, self._buffer, halo.shared_offsets
            )
        _add_at(vector, halo.shared, self._buffer)
        vector[self.n_own :] = 0.0


@inner_kernel
def _add_at(vector: Floats, indices: Ints, values: Floats) -> None:
    """As numpy.add.at, which is a hundred times slower before NumPy 1.25."""
    for k in range(len(indices)):
        vector[indices[k]] += values[k]


@inner_kernel
def _restrict(out: Floats, basis: Floats, slots: Floats, size: Size, n: int, width: int) -> None:
    """Multiply each cell's slot by the transpose of its basis."""
    k = len(size) or n
    for cell in range(len(out) // k):
        for i in range(0, k, WIDTH):
            rows, value = view(basis, k * k * cell, k, k, k), spread(0.0)
            for j in range(k):
                value = multiply_add(slots[width * cell + j], load(rows, j, i), value)
            store(view(out, k * cell, 1, k, k), 0, i, value)


@inner_kernel
def _interpolate(
    slots: Floats, basis: Floats, given: Floats, size: Size, n: int, width: int
) -> None:
    """Multiply each cell's values by its basis, which is stored transposed, into its slot."""
    k = len(size) or n
    for cell in range(len(given) // k):
        for i in range(0, k, WIDTH):
            columns, value = view(basis, k * k * cell, k, k, k), spread(0.0)
            for j in range(k):
                value = multiply_add(given[k * cell + j], load(columns, j, i), value)
            put(slots, width * cell + i, size, value)


def _staggered(lengths: list[int]) -> list[Floats]:
    """Zero vectors that start on cache lines, at different places in their pages.

    A CPU makes a load wait for any recent store whose address ends in the same twelve bits.
    """
    rooms = [large_zeros(length + _PAGE // 8) for length in lengths]
    starts = [(_STAGGER * k - room.ctypes.data) % _PAGE // 8 for k, room in enumerate(rooms)]
    return [room[start:][:n] for room, start, n in zip(rooms, starts, lengths, strict=True)]
