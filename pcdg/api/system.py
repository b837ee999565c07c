"""The linear system of a case, for those who study the matrix."""

from pathlib import Path
from typing import Any, Literal

from scipy import sparse

from pcdg.api.calls import PathLike, working
from pcdg.api.solution import Solution
from pcdg.assembly.matrix import BlockMatrix
from pcdg.base.arrays import Floats
from pcdg.errors import InputError
from pcdg.plot import draw_sparsity
from pcdg.run.diagnostics import spectrum, whole_matrix, whole_vector
from pcdg.run.discretisation import Discretisation
from pcdg.run.driver import solve_case
from pcdg.solver.petsc.objects import copy_to_petsc
from pcdg.space.function import Function

BasisName = Literal["pcdg", "paper"]


class System:
    """An assembled linear system, from `assemble`."""

    def __init__(self, discretisation: Discretisation) -> None:
        self._discretisation = discretisation
        self._space, self._operator = discretisation.equation.space, discretisation.operator
        self._sizes = discretisation.sizes
        self._spectra: dict[str, tuple[float, float, float]] = {}

    @property
    def dofs(self) -> int:
        """The number of unknowns."""
        return int(self._sizes["dofs"])

    @property
    def nonzeros(self) -> int:
        """The number of stored entries, counting full blocks."""
        return int(self._sizes["nonzeros"])

    def solve(self) -> Solution:
        """Solve it as the case's [solver] says."""
        with working(self._space.team):
            return Solution(solve_case(self._discretisation), self._discretisation.case.output)

    def matrix(self, basis: BasisName = "pcdg") -> sparse.csr_matrix | None:
        """The whole matrix on rank 0, with the cells in the input's order; None on other ranks.

        pcdg's basis is orthonormal on each cell. The paper's is the products of normalised
        Legendre polynomials on the cell's bounding box.
        """
        return whole_matrix(self._space, self._linear()[0], basis)

    def vector(self, basis: BasisName = "pcdg") -> Floats | None:
        """The right-hand side that goes with `matrix`."""
        return whole_vector(self._space, self._linear()[1], basis)

    def petsc(self) -> tuple[Any, Any]:
        """Copies of the distributed matrix and vector, as petsc4py objects for you to destroy."""
        return copy_to_petsc(*self._linear(), self._operator.is_symmetric)

    def eigenvalues(self, basis: BasisName = "pcdg") -> tuple[float, float]:
        """The smallest and the largest eigenvalue. Rank 0 computes them from the whole matrix."""
        return self._spectrum(basis)[:2]

    def condition_number(self, basis: BasisName = "pcdg") -> float:
        """The condition number in the 2-norm."""
        smallest, largest, nearest = self._spectrum(basis)
        return max(abs(smallest), abs(largest)) / nearest

    def plot_sparsity(self, path: PathLike) -> None:
        """Draw the pattern of the matrix to a picture file."""
        matrix: Any = self.matrix()
        title = f"{self._discretisation.case.method.name}: {self.nonzeros:,} nonzeros"
        self._space.team.on_root(lambda: draw_sparsity(matrix, title, Path(path)))

    def _linear(self) -> tuple[BlockMatrix, Floats]:
        """This rank's rows of A and b."""
        if self._discretisation.several:
            raise InputError("the case has [equation.NAME], so it has no single matrix and vector")
        if self._discretisation.case.is_nonlinear or self._discretisation.case.time:
            raise InputError(
                "the case depends on u or on time, so it has no single matrix and vector"
            )
        zero = Function.constant(self._space)
        return self._operator.jacobian(zero, 0.0), self._operator.residual(zero, 0.0)

    def _spectrum(self, basis: BasisName) -> tuple[float, float, float]:
        if not self._operator.is_symmetric:
            raise InputError("eigenvalues need a symmetric matrix, but the case has a velocity")
        if basis not in self._spectra:
            matrix: Any = self.matrix(basis)
            self._spectra[basis] = self._space.team.on_root(lambda: spectrum(matrix))
        return self._spectra[basis]
