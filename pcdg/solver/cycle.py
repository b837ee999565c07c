"""One level's cycle: smooth, correct in the linear polynomials, and smooth again."""

import itertools
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from pcdg.assembly.matrix import BlockMatrix
from pcdg.base.arrays import Floats, Ints, offsets_of
from pcdg.kernels.jit import inner_kernel
from pcdg.parallel.halo import Halo
from pcdg.solver import sweeps
from pcdg.solver.factors import factorise
from pcdg.solver.ordering import Ordering
from pcdg.solver.scaling import scale_linear

# A fixed, symmetric, approximate inverse. It fills its second argument. Collective.
Inverse: TypeAlias = Callable[[Floats, Floats], None]


class Cycle:
    """An `Inverse` of the matrix, given one of its linear level. See `sweeps` for the steps.

    The columns of `basis` (cells, k, k) are the linear level's functions in the matrix's own.
    """

    def __init__(
        self, matrix: BlockMatrix, ordering: Ordering, share: float, basis: Floats, coarse: Inverse
    ) -> None:
        n_linear, self._coarse = basis.shape[1], coarse
        self._factors, scaling = factorise(matrix, ordering, n_linear, share)
        self._basis = np.ascontiguousarray(scale_linear(scaling, basis))
        self._below = np.zeros((2, n_linear * matrix.n_cells))
        self._phases = list(itertools.pairwise(ordering.phase_offsets.tolist()))
        offsets, linear_offsets = (
            offsets_of(matrix.sizes),
            n_linear * np.arange(len(matrix.sizes) + 1),
        )
        self._halo = _Exchange(matrix.halo.entries(offsets), matrix.n_rows)
        self._linear_halo = _Exchange(
            matrix.halo.entries(linear_offsets), n_linear * matrix.n_cells
        )
        (y, x, g), (c, e) = np.zeros((3, offsets[-1])), np.zeros((2, linear_offsets[-1]))
        self._vectors = sweeps.Vectors(y, x, g, c, e, n_linear)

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
        _change(self._below[0], self._basis, v.c, True)
        self._coarse(*self._below)
        _change(v.e, self._basis, self._below[1], False)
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


class _Exchange:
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
def _change(out: Floats, basis: Floats, vector: Floats, transposed: bool) -> None:
    """Multiply each cell's part of the vector by its upper triangular matrix, or the transpose."""
    k = basis.shape[1]
    for cell in range(len(basis)):
        own, given = out[k * cell : k * cell + k], vector[k * cell : k * cell + k]
        for i in range(k):
            value = 0.0
            for j in range(i + 1) if transposed else range(i, k):
                value += (basis[cell, j, i] if transposed else basis[cell, i, j]) * given[j]
            own[i] = value
