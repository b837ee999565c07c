"""The direct solvers: MUMPS where PETSc has it, and otherwise SciPy's SuperLU on one rank."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pcdg.assembly.matrix import BlockMatrix
from pcdg.base.arrays import Floats
from pcdg.errors import SolverError
from pcdg.parallel.team import Team
from pcdg.solver.objects import Objects
from pcdg.solver.outcome import Outcome

# Factors of a definite matrix leave a backward error near rounding; others get this much room.
_BACKWARD_ERROR = 1e-11
_MUMPS_NEGATIVE_PIVOTS = 12
_MUMPS_OUT_OF_MEMORY = -13


def solve_with_mumps(objects: Objects, matrix: BlockMatrix, vector: Floats) -> Outcome:
    """Factor as L D L', which also serves an indefinite matrix. Collective."""
    operator = objects.matrix(matrix)
    ksp = objects.own(objects.petsc.KSP().create(objects.team.comm))
    ksp.setOperators(operator)
    objects.set_options(
        {
            "ksp_type": "preonly",
            "pc_type": "cholesky",
            "pc_factor_mat_solver_type": "mumps",
            "mat_mumps_icntl_13": 1,  # count all negative pivots
            "mat_mumps_icntl_14": 60,  # per cent of room for pivoting
        }
    )
    ksp.setFromOptions()

    def through(operation: Callable[[Any, Any], None], given: Floats) -> Floats:
        result = np.zeros_like(given)
        operation(objects.vector(given), objects.vector(result))
        return result

    ksp.setUp()
    pc = ksp.getPC()
    is_factored = pc.getType() in ("cholesky", "lu")
    package = pc.getFactorSolverType() if is_factored else ksp.getType()
    outcome = Outcome(
        "direct" if is_factored else pc.getType(), f"{pc.getType()} by {package}", vector
    )
    if package == "mumps":
        factors = objects.own(pc.getFactorMatrix())
        status = factors.getMumpsInfog(1)
        if status < 0:
            cause = (
                "ran out of memory" if status == _MUMPS_OUT_OF_MEMORY else f"gave error {status}"
            )
            return replace(outcome, failure=f"MUMPS {cause}")
        negative = pc.getType() == "cholesky" and factors.getMumpsInfog(_MUMPS_NEGATIVE_PIVOTS) > 0
        outcome = replace(outcome, is_indefinite=negative)
    solve, multiply = (lambda b: through(ksp.solve, b)), (lambda x: through(operator.mult, x))
    return _refine(outcome, objects.team, solve, multiply, matrix.diagonal())


def solve_with_scipy(matrix: BlockMatrix, vector: Floats) -> Outcome:
    """Gather the system on rank 0 and factor it there. Collective."""
    team = matrix.halo.team
    whole, vectors = gathered(matrix), team.gather(vector)
    outcome = Outcome("direct", "SuperLU, from SciPy", np.zeros(0))
    with team.together():
        if whole is not None:
            factors, is_definite = factor(whole)
            outcome = replace(
                outcome, unknowns=np.concatenate(vectors), is_indefinite=not is_definite
            )
            outcome = _refine(outcome, Team.alone(), factors.solve, whole.dot, whole.diagonal())
    pieces = np.split(outcome.unknowns, np.cumsum([len(piece) for piece in vectors]))
    return team.scatter(lambda rank: replace(outcome, unknowns=pieces[rank]))


def gathered(matrix: BlockMatrix) -> sparse.csr_matrix | None:
    """The whole matrix on rank 0, in the order of the cells' positions. Collective."""
    team = matrix.halo.team
    inner, outer = matrix.csr(np.int64)
    counts = team.all_gather(matrix.n_rows)
    shape = matrix.n_rows, sum(counts)
    columns = inner.columns + sum(counts[: team.rank])
    rows = sparse.csr_matrix((inner.values, columns, inner.offsets), shape)
    if team.size == 1:
        return rows
    pieces = team.gather(rows + sparse.csr_matrix(outer[::-1], shape))
    return sparse.vstack(pieces, format="csr") if pieces else None


def factor(matrix: sparse.csr_matrix) -> tuple[Any, bool]:
    """SuperLU's factors of a symmetric matrix, and whether it is positive definite."""

    try:
        options = {"SymmetricMode": True}
        factors = splu(matrix.T, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options=options)
        # With pivots from the diagonal, their signs are those of the eigenvalues.
        if np.array_equal(factors.perm_r, factors.perm_c) and (factors.U.diagonal() > 0).all():
            return factors, True
        return splu(matrix.T), False
    except (RuntimeError, MemoryError) as error:
        cause = str(error) or "out of memory"
        raise SolverError(f"SciPy's direct solver failed: {cause}") from None


def _refine(
    outcome: Outcome,
    team: Team,
    solve: Callable[[Floats], Floats],
    multiply: Callable[[Floats], Floats],
    diagonal: Floats,
) -> Outcome:
    """Solve for the vector in `outcome.unknowns`, refine if that is needed, and check."""
    vector, weights = outcome.unknowns, np.sqrt(np.abs(diagonal)) + 1e-300
    unknowns, residual = np.zeros_like(vector), vector
    for _ in range(4):
        unknowns = unknowns + solve(residual)
        residual = vector - multiply(unknowns)
        scaled = residual / weights, vector / weights, unknowns * weights
        left, data, size = np.sqrt(team.sum([part @ part for part in scaled])).tolist()
        if left <= 1e-3 * _BACKWARD_ERROR * size:
            break
    outcome = replace(outcome, unknowns=unknowns, residual=left / data if data else left)
    if not (left <= _BACKWARD_ERROR * size and outcome.residual < 1e-3):
        return replace(outcome, failure=f"the residual is {outcome.residual:.1e}")
    return outcome
