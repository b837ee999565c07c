"""A run of LOBPCG (Knyazev, 2001) for the lowest eigenvalues of A x = lambda B x. It is collective.

A block of vectors has a row for each. Whether they have converged is for the caller to judge.
"""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy.sparse.linalg import lobpcg as scipy_lobpcg

from pcdg.base.arrays import Floats
from pcdg.parallel.team import Team
from pcdg.solver.eigen.loading import load_slepc
from pcdg.solver.multigrid.gamg import Shell
from pcdg.solver.petsc.objects import Objects
from pcdg.solver.petsc.options import OUT_OF_MEMORY

Linear: TypeAlias = Callable[[Floats], Floats]

LEAST_UNKNOWNS = 5  # for each vector of the block; both libraries need so many


class Problem(NamedTuple):
    """The products with A, with B, and with a positive definite approximation of A's inverse."""

    a: Linear
    b: Linear
    preconditioner: Linear


class Run(NamedTuple):
    """The block after some iterations. It is None if the method has broken down."""

    vectors: Floats | None
    iterations: int


def library_name() -> str:
    """The library whose LOBPCG is used."""
    return "SciPy" if load_slepc() is None else "SLEPc"


def lobpcg(team: Team, problem: Problem, start: Floats, tolerances: Floats, most: int) -> Run:
    """Iterate at most `most` times, until the leading vectors' residuals meet their tolerances.

    Those are for the 2-norm, with x' B x = 1. The other vectors speed the leading ones up.
    """
    if load_slepc() is None:
        return _by_scipy(problem, start, float(tolerances.min()), most)
    with Objects(team) as objects:
        return _by_slepc(objects, problem, start, tolerances, most)


def _by_slepc(objects: Objects, problem: Problem, start: Floats, goals: Floats, most: int) -> Run:
    slepc: Any = load_slepc()
    (size, n), vectors = start.shape, start.copy()
    a, b, inverse = map(_filling, problem)
    eps = objects.own(slepc.EPS().create(objects.team.comm))
    eps.setOperators(objects.shell(a, n, True), objects.shell(b, n, True))
    eps.setProblemType(slepc.EPS.ProblemType.GHEP)
    eps.setType(slepc.EPS.Type.LOBPCG)
    eps.setWhichEigenpairs(slepc.EPS.Which.SMALLEST_REAL)
    eps.setDimensions(size)
    eps.setLOBPCGBlockSize(size)
    eps.setLOBPCGRestart(1.0)
    eps.setConvergenceTest(slepc.EPS.Conv.ABS)
    eps.setTolerances(float(goals[0]), most + 2)
    basis = objects.own(eps.getBV())
    basis.setMatMultMethod(slepc.BV.MatMultType.VECS)
    basis.setOrthogonalization(block=slepc.BV.OrthogBlockType.CHOL)
    ksp = objects.own(objects.own(eps.getST()).getKSP())
    ksp.setType("preonly")
    preconditioner = objects.own(ksp.getPC())
    preconditioner.setType("python")
    preconditioner.setPythonContext(Shell(inverse, lambda _: None))
    columns = [objects.vector(row) for row in vectors]
    eps.setInitialSpace(columns)

    def watch(solver: Any, iteration: int, converged: int, *_: Any) -> None:
        # SLEPc gives back only converged vectors, so at the end all are declared to be.
        is_done = converged >= len(goals) or iteration >= most
        solver.setTolerances(np.inf if is_done else float(goals[converged]), most + 2)

    eps.setMonitor(watch)
    try:
        eps.solve()
    except objects.petsc.Error as error:  # as a rule, a Gram matrix that is singular on all ranks
        if error.ierr == OUT_OF_MEMORY:
            raise MemoryError("in SLEPc") from None
        return Run(None, eps.getIterationNumber())
    finally:
        eps.cancelMonitor()
    if eps.getConverged() < size:
        return Run(None, eps.getIterationNumber())
    for k, column in enumerate(columns):
        eps.getEigenvector(k, column)
    return Run(vectors, eps.getIterationNumber())


def _filling(product: Linear) -> Callable[[Floats, Floats], None]:
    return lambda given, result: np.copyto(result, product(given))


def _by_scipy(problem: Problem, start: Floats, tolerance: float, most: int) -> Run:
    steps: list[None] = []

    def by_columns(product: Linear) -> Linear:
        return lambda block: np.array([product(x) for x in np.ascontiguousarray(block.T)]).T

    def precondition(block: Floats) -> Floats:
        steps.append(None)
        return inverse(block)

    a, b, inverse = map(by_columns, problem)
    try:
        with warnings.catch_warnings(record=True):  # it warns where it has not converged
            options = {"tol": tolerance, "maxiter": most, "largest": False}
            vectors = scipy_lobpcg(a, start.T.copy(), b, precondition, **options)[1]
    except (ValueError, np.linalg.LinAlgError):
        return Run(None, len(steps))
    return Run(np.ascontiguousarray(vectors.T), len(steps))
