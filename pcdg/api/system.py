"""The linear system of a case, for those who study the matrix."""

from pathlib import Path
from typing import Any, Literal

from scipy import sparse

from pcdg.api.calls import PathLike, working
from pcdg.api.solution import Solution
from pcdg.assembly.matrix import BlockMatrix
from pcdg.base.arrays import Floats
from pcdg.base.spelling import span
from pcdg.errors import InputError, counted
from pcdg.plot import draw_sparsity
from pcdg.run.diagnostics import spectrum, whole_matrix, whole_vector
from pcdg.run.discretisation import Discretisation
from pcdg.run.driver import solve_case
from pcdg.solver.petsc.objects import copy_to_petsc
from pcdg.space.function import Function

BasisName = Literal["pcdg", "paper"]


class System:
    """The linear system A x = b of a case, as `assemble` returns it.

    Any case can be solved from here. Only a steady, linear case without [equation.NAME] has a
    single matrix and vector; for the others, the methods that need those raise `InputError`.

    >>> system = pcdg.assemble(mesh={"cells": [2, 2]}, boundary=[{"dirichlet": 0}])
    >>> system
    <pcdg.System: cdg of degree 2 on 4 cells in 2D, 24 unknowns, 432 nonzeros>
    >>> system.matrix().shape, system.vector().shape
    ((24, 24), (24,))
    """

    def __init__(self, discretisation: Discretisation) -> None:
        self._discretisation = discretisation
        self._space, self._operator = discretisation.equation.space, discretisation.operator
        self._sizes = discretisation.sizes
        self._spectra: dict[str, tuple[float, float, float]] = {}

    def __repr__(self) -> str:
        sizes = self._sizes
        method = f"{sizes['method']} of degree {span(*sizes['degrees'])}"
        return (
            f"<pcdg.System: {method} on {counted(sizes['cells'], 'cell')} in "
            f"{sizes['dimension']}D, {self.dofs:,} unknowns, {self.nonzeros:,} nonzeros>"
        )

    @property
    def dofs(self) -> int:
        """The number of unknowns, on all ranks together.

        Each of these four cells has six, at the default degree of 2:

        >>> system = pcdg.assemble(mesh={"cells": [2, 2]}, boundary=[{"dirichlet": 0}])
        >>> system.dofs
        24
        """
        return int(self._sizes["dofs"])

    @property
    def nonzeros(self) -> int:
        """The number of entries in the matrix, where the block of two coupled cells counts as full.

        >>> system = pcdg.assemble(mesh={"cells": [2, 2]}, boundary=[{"dirichlet": 0}])
        >>> system.nonzeros
        432
        """
        return int(self._sizes["nonzeros"])

    def solve(self) -> Solution:
        """Solve the case with the settings of its [solver] table, and return the `Solution`.

        >>> system = pcdg.assemble(mesh={"cells": [2, 2]}, problem={"exact": "x + 2*y"})
        >>> print(system.solve()([0.5, 0.25]).round(3))
        1.0
        """
        with working(self._space.team):
            return Solution(solve_case(self._discretisation), self._discretisation.case.output)

    def matrix(self, basis: BasisName = "pcdg") -> sparse.csr_matrix | None:
        """The whole matrix as a SciPy CSR matrix on rank 0, and None on the other ranks.

        The unknowns are numbered cell after cell, in the order of the mesh that was given. The
        basis "pcdg" is orthonormal on each cell. The basis "paper" is that of the method's paper:
        the products of normalised Legendre polynomials on the cell's bounding box.

        >>> system = pcdg.assemble(mesh={"cells": [2, 2]}, boundary=[{"dirichlet": 0}])
        >>> matrix = system.matrix()
        >>> print(abs(matrix - matrix.T).max() < 1e-10)
        True
        """
        return whole_matrix(self._space, self._linear()[0], basis)

    def vector(self, basis: BasisName = "pcdg") -> Floats | None:
        """The whole right-hand side as a NumPy array on rank 0, and None on the other ranks.

        Its order and its `basis` are those of `matrix`.

        >>> from scipy.sparse.linalg import spsolve
        >>> system = pcdg.assemble(mesh={"cells": [2, 2]}, problem={"exact": "x + 2*y"})
        >>> spsolve(system.matrix(), system.vector()).shape
        (24,)
        """
        return whole_vector(self._space, self._linear()[1], basis)

    def petsc(self) -> tuple[Any, Any]:
        """Copies of the distributed matrix and right-hand side, as a petsc4py Mat and Vec.

        The cells are in the solver's order. This needs PETSc, and you must destroy both objects.

        >>> system = pcdg.assemble(mesh={"cells": [2, 2]}, boundary=[{"dirichlet": 0}])
        >>> matrix, vector = system.petsc()
        >>> matrix.getSize()
        (24, 24)
        >>> _ = matrix.destroy(), vector.destroy()
        """
        return copy_to_petsc(*self._linear(), self._operator.is_symmetric)

    def eigenvalues(self, basis: BasisName = "pcdg") -> tuple[float, float]:
        """The smallest and the largest eigenvalue of the matrix, which must be symmetric.

        Rank 0 computes them from a factorisation of the whole matrix, and every rank gets them.
        `basis` is as for `matrix`. In the default basis, the smallest approximates the lowest
        eigenvalue of the differential operator, which is 2 pi^2 = 19.7 here:

        >>> system = pcdg.assemble(mesh={"cells": [2, 2]}, boundary=[{"dirichlet": 0}])
        >>> smallest, largest = system.eigenvalues()
        >>> round(smallest)
        20
        """
        return self._spectrum(basis)[:2]

    def condition_number(self, basis: BasisName = "pcdg") -> float:
        """The condition number of the matrix in the 2-norm, computed as `eigenvalues` are.

        >>> system = pcdg.assemble(mesh={"cells": [2, 2]}, boundary=[{"dirichlet": 0}])
        >>> smallest, largest = system.eigenvalues()
        >>> round(system.condition_number()) == round(largest / smallest)
        True
        """
        smallest, largest, nearest = self._spectrum(basis)
        return max(abs(smallest), abs(largest)) / nearest

    def plot_sparsity(self, path: PathLike) -> None:
        """Draw where the matrix has entries, to a .png, .pdf, .svg or .jpg file.

        >>> system = pcdg.assemble(mesh={"cells": [2, 2]}, boundary=[{"dirichlet": 0}])
        >>> system.plot_sparsity("pattern.svg")
        """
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
