"""The direct solvers: MUMPS where PETSc has it, and otherwise SciPy's SuperLU on one rank.

A matrix that serves many solves gets supernodal factors instead, whose sweeps are faster.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pcdg.assembly.matrix import BlockMatrix, Layout
from pcdg.base.arrays import Floats
from pcdg.errors import SolverError
from pcdg.solver.matrix import SystemMatrix
from pcdg.solver.outcome import Pass
from pcdg.solver.petsc.loading import load_petsc
from pcdg.solver.petsc.objects import Objects
from pcdg.solver.supernodal.analysis import Analysis, analyse
from pcdg.solver.supernodal.factors import Factors

# SciPy's SuperLU sizes its first work array by the matrix, in 32-bit integers.
MOST_ENTRIES_FOR_SUPERLU = 2**31 // 30
MUMPS_OPTIONS = {
    "ksp_type": "preonly",
    "pc_type": "cholesky",
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_13": 1,  # count all negative pivots
    "mat_mumps_icntl_14": 60,  # per cent of room for pivoting
}
_MUMPS_NEGATIVE_PIVOTS = 12
_MUMPS_OUT_OF_MEMORY = -13
# Above so many unknowns, nested dissection is two to ten times as fast as SuperLU's own ordering.
_DISSECTED = 5000


def has_mumps() -> bool:
    """Whether PETSc is installed, and was built with it."""
    petsc = load_petsc()
    return petsc is not None and bool(petsc.Sys.hasExternalPackage("mumps"))


class Direct:
    """Factors of the matrix, made once. All is collective."""

    name = "direct"
    detail = ""
    failure: str | None = None
    is_indefinite = False

    def __init__(self, system: SystemMatrix) -> None:
        self._system = system

    def run(self, vector: Floats) -> Pass:
        """Substitute forwards and backwards."""
        unknowns = np.zeros_like(vector) if self.failure else self._substitute(vector)
        return Pass(unknowns, 0, self.failure, self.is_indefinite)

    def _substitute(self, vector: Floats) -> Floats:
        raise NotImplementedError


class Mumps(Direct):
    """L D L' through PETSc, which also serves an indefinite matrix; or L U."""

    def __init__(self, objects: Objects, system: SystemMatrix) -> None:
        super().__init__(system)
        self._objects = objects
        self._ksp = ksp = objects.own(objects.petsc.KSP().create(objects.team.comm))
        ksp.setOperators(system.library_matrix)
        objects.set_options(MUMPS_OPTIONS | ({} if system.symmetric else {"pc_type": "lu"}))
        ksp.setFromOptions()
        ksp.setUp()
        pc = ksp.getPC()
        is_factored = pc.getType() in ("cholesky", "lu")
        package = pc.getFactorSolverType() if is_factored else ksp.getType()
        self.name = "direct" if is_factored else pc.getType()
        self.detail = f"{pc.getType()} by {package}"
        if package == "mumps":
            factors = objects.own(pc.getFactorMatrix())
            status = factors.getMumpsInfog(1)
            if status == _MUMPS_OUT_OF_MEMORY:
                self.failure = "MUMPS ran out of memory"
            elif status < 0:
                self.failure = f"MUMPS gave error {status}"
            elif pc.getType() == "cholesky":
                self.is_indefinite = factors.getMumpsInfog(_MUMPS_NEGATIVE_PIVOTS) > 0

    def _substitute(self, vector: Floats) -> Floats:
        return self._objects.through(self._ksp.solve, vector)


class SuperLu(Direct):
    """SciPy's factors of the matrix, gathered on rank 0."""

    detail = "SuperLU, from SciPy"

    def __init__(self, system: SystemMatrix) -> None:
        super().__init__(system)
        whole, is_definite = gathered(system.matrix), True
        matrix, self._order = system.matrix, None
        if system.team.size == 1 and matrix.layout is Layout.AIJ and matrix.n_rows > _DISSECTED:
            self._order = analyse(matrix).panels.unknowns
        with system.team.together():
            if whole is not None:
                whole = whole if self._order is None else whole[self._order][:, self._order]
                self._factors, is_definite = factor(
                    whole, system.symmetric, self._order is not None
                )
        self.is_indefinite = system.team.any(not is_definite)

    def _substitute(self, vector: Floats) -> Floats:
        team = self._system.team
        if self._order is not None:
            result = np.empty_like(vector)
            result[self._order] = self._factors.solve(vector[self._order])
            return result
        if team.size == 1:
            return np.asarray(self._factors.solve(vector))
        pieces = team.gather(vector)
        if pieces:
            ends = np.cumsum([len(piece) for piece in pieces])
            pieces = np.split(self._factors.solve(np.concatenate(pieces)), ends)
        return team.scatter(pieces.__getitem__)


class Supernodal(Direct):
    """Factors without pivoting, on a single rank. They fail where a pivot is not positive."""

    def __init__(self, system: SystemMatrix, analysis: Analysis) -> None:
        super().__init__(system)
        self.detail = "supernodal Cholesky" if system.symmetric else "supernodal LU"
        self._factors = Factors(system.matrix, analysis.panels, system.symmetric)
        if not self._factors.has_positive_pivots:
            self.failure = "a pivot is not positive"

    def _substitute(self, vector: Floats) -> Floats:
        return self._factors.solve(vector)


def gathered(matrix: BlockMatrix) -> sparse.csr_matrix | None:
    """The whole matrix on rank 0, in the order of the cells' positions. Collective."""
    team = matrix.halo.team
    counts = team.all_gather(matrix.n_rows)
    inner, outer = matrix.csr(np.int32 if team.sum(matrix.n_entries) < 2**31 else np.int64)
    shape = matrix.n_rows, sum(counts)
    columns = inner.columns + sum(counts[: team.rank])
    rows = sparse.csr_matrix((inner.values, columns, inner.offsets), shape)
    if team.size == 1:
        return rows
    pieces = team.gather(rows + sparse.csr_matrix(outer[::-1], shape))
    return sparse.vstack(pieces, format="csr") if pieces else None


def factor(
    matrix: sparse.csr_matrix, symmetric: bool = True, is_ordered: bool = False
) -> tuple[Any, bool]:
    """SuperLU's factors, and False for a symmetric matrix that is not positive definite."""
    try:
        options, order = {"SymmetricMode": True}, "NATURAL" if is_ordered else "MMD_AT_PLUS_A"
        if not symmetric:
            return splu(matrix.tocsc(), order, 0.01, options=options), True
        factors = splu(matrix.T, order, diag_pivot_thresh=0.0, options=options)
        # With pivots from the diagonal, their signs are those of the eigenvalues.
        if np.array_equal(factors.perm_r, factors.perm_c) and (factors.U.diagonal() > 0).all():
            return factors, True
        return splu(matrix.T), False
    except (RuntimeError, MemoryError) as error:
        cause = str(error) or "out of memory"
        raise SolverError(f"SciPy's direct solver failed: {cause}") from None
