"""The assembled matrix as every solver multiplies by it, and checks its answer against it."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from pcdg.assembly.matrix import BlockMatrix, Layout
from pcdg.assembly.product import Product
from pcdg.base.arrays import Floats
from pcdg.solver.petsc.objects import Objects
from pcdg.solver.transpose import with_transpose

# From so many entries on a rank, a product is bound by memory traffic. It is then up to twice as
# fast by blocks, which need no index for each entry. Below this, calling Python would cost more.
_LARGE = 1_000_000


class SystemMatrix:
    """PETSc's AIJ matrix, or without PETSc SciPy's, on the same values. All is collective.

    A lean matrix multiplies by itself, and becomes the library's only for a method that needs that.
    Iterations multiply a large AIJ matrix by its blocks too, and the library checks their result.
    """

    def __init__(self, objects: Objects, matrix: BlockMatrix, symmetric: bool = True) -> None:
        self.objects, self.matrix, self.team = objects, matrix, objects.team
        self.symmetric = symmetric
        self._product = None if matrix.layout is Layout.AIJ else Product(matrix)
        self._weights = np.sqrt(np.abs(matrix.diagonal())) + 1e-300

    @cached_property
    def library_matrix(self) -> Any:
        """The matrix in the library's type."""
        if self.objects.petsc is not None:
            return self.objects.matrix(self.matrix, symmetric=self.symmetric)
        return scipy_matrix(self.matrix)

    @cached_property
    def operator(self) -> Any:
        """What the library's Krylov methods multiply by."""
        matrix, product = self.matrix, self._product
        if product is None and not self.team.any(matrix.n_entries >= _LARGE):
            return self.library_matrix
        product = product or Product(matrix)
        if self.objects.petsc is None:
            shape = matrix.n_rows, matrix.n_rows
            return LinearOperator(shape, lambda x: product(matrix, x.ravel()), dtype=float)
        return self.objects.shell(
            lambda x, y: product.into(y, matrix, x), matrix.n_rows, self.symmetric
        )

    @property
    def operators(self) -> tuple[Any, Any]:
        """KSP's two matrices: the one to multiply by, and the assembled one if there is one."""
        return self.operator, self.library_matrix if self._product is None else self.operator

    def do_without_library(self) -> None:
        """Multiply by the blocks, which spares a small matrix the cost of making the library's."""
        self._product = self._product or Product(self.matrix)

    def with_transpose(self) -> BlockMatrix:
        """The matrix, with its transpose if that differs."""
        return self.matrix if self.symmetric else with_transpose(self.matrix)

    def multiply(self, unknowns: Floats) -> Floats:
        """A x."""
        if self._product is not None:
            return self._product(self.matrix, unknowns)
        if self.objects.petsc is None:
            return np.asarray(self.library_matrix @ unknowns)
        return self.objects.through(self.library_matrix.mult, unknowns)

    def norms(self, residuals: Floats, vector: Floats, unknowns: Floats) -> list[float]:
        """Those of b - A x, b and x, in the scaling that gives A a diagonal of ones."""
        scaled, squares = np.empty_like(vector), []
        for scale, part in ((np.divide, residuals), (np.divide, vector), (np.multiply, unknowns)):
            scale(part, self._weights, out=scaled)
            squares.append(scaled @ scaled)
        return list(np.sqrt(self.team.sum(squares)).tolist())


def scipy_matrix(matrix: BlockMatrix) -> sparse.csr_matrix:
    """SciPy's matrix over the same values, on one rank."""
    inner = matrix.csr(np.int32 if matrix.n_entries < 2**31 else np.int64)[0]
    return sparse.csr_matrix(inner[::-1], (matrix.n_rows,) * 2)
