"""The multigrid solver on one rank without PETSc, with PyAMG's algebraic levels."""

import importlib.util
import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg.blas import daxpy
from scipy.sparse.linalg import LinearOperator, splu

from pcdg.assembly.matrix import BlockMatrix
from pcdg.base.arrays import Floats
from pcdg.case.table_types import Solver
from pcdg.solver.matrix import SystemMatrix, scipy_matrix
from pcdg.solver.multigrid.hierarchy import Steps, multigrid
from pcdg.solver.outcome import Pass
from pcdg.solver.petsc.ksp import RESTART, Monitor
from pcdg.solver.smoother.cycle import Inverse
from pcdg.solver.smoother.scaling import IndefiniteError
from pcdg.space.space import Space


def has_pyamg() -> bool:
    """Whether it is installed."""
    return importlib.util.find_spec("pyamg") is not None


class Standalone:
    """In place of `Ksp`."""

    name, atol = "multigrid", 0.0

    def __init__(
        self, system: SystemMatrix, space: Space, settings: Solver, relaxation: float
    ) -> None:
        self.rtol, self.max_iterations = settings.rtol, settings.max_iterations
        self.detail = f"{'cg' if system.symmetric else 'gmres'} with two levels in p, and PyAMG"
        self._system = system
        self._inverse = multigrid(system.with_transpose(), space, _PyAmg(), relaxation)

    def precondition(self, vector: Floats) -> Floats:
        """Apply the preconditioner alone."""
        result = np.empty_like(vector)
        self._inverse(vector, result)
        return result

    def run(self, vector: Floats, rtol: float, enough: float, most: int, monitor: Monitor) -> Pass:
        """Until the residual has fallen by `rtol`, or the error is below `enough`."""
        method = self._cg if self._system.symmetric else self._gmres
        return method(vector, rtol, enough, most, monitor)

    def _cg(self, vector: Floats, rtol: float, enough: float, most: int, monitor: Monitor) -> Pass:
        """PyAMG's replaces the residual at every eighth step, and then stalls at high contrasts."""
        x, z, direction = (np.zeros_like(vector) for _ in range(3))
        residual, before, target = vector.copy(), math.inf, enough
        for iteration in range(most + 1):
            self._inverse(residual, z)
            if not 0 <= (squared := float(residual @ z)) < math.inf:
                return Pass(x, iteration, "indefinite", True)
            if iteration == 0:
                target = max(rtol * math.sqrt(squared), enough)
            if math.sqrt(squared) <= target:
                return Pass(x, iteration)
            if monitor(iteration, math.sqrt(squared), target) or iteration == most:
                break
            direction *= squared / before
            direction += z
            product, before = self._system.multiply(direction), squared
            if not (curvature := float(direction @ product)) > 0:
                return Pass(x, iteration, "indefinite", True)
            x = daxpy(direction, x, a=squared / curvature)
            residual = daxpy(product, residual, a=-squared / curvature)
        return Pass(x, iteration, "too many iterations")

    def _gmres(
        self, vector: Floats, rtol: float, enough: float, most: int, monitor: Monitor
    ) -> Pass:
        """Unlike SciPy's, PyAMG's stops on the preconditioned norm."""
        from pyamg.krylov import gmres_mgs

        matrix, first = self._system.operator, self.precondition(vector)
        norm = float(np.linalg.norm(first))
        target = max(rtol * norm, enough)
        norms: list[float] = []  # one at the start, and one for each iteration

        def precondition(given: Floats) -> Floats:
            is_first = len(norms) <= 1 and np.array_equal(given, vector)
            result = first.copy() if is_first else self.precondition(given)
            if not result @ result < math.inf:
                raise IndefiniteError
            if norms and monitor(len(norms) - 1, norms[-1], target):
                raise _TooSlowError
            return result

        if norm <= target < math.inf:
            return Pass(np.zeros_like(vector))
        inverse = LinearOperator(matrix.shape, precondition, dtype=float)
        restart = min(RESTART, most, len(vector))
        try:
            with warnings.catch_warnings(record=True):  # PyAMG warns of what its status tells
                arguments = None, target / norm, restart, most // restart, inverse
                x, status = gmres_mgs(matrix, vector, *arguments, residuals=norms)
        except IndefiniteError:
            return Pass(np.zeros_like(vector), max(len(norms) - 1, 0), "indefinite", True)
        except _TooSlowError:
            return Pass(np.zeros_like(vector), len(norms) - 1, "too many iterations")
        # It also stops where rounding stalls it. The true residual then tells if that will do.
        has_run_out = status > 0 and len(norms) > restart * (most // restart)
        return Pass(x, len(norms) - 1, "too many iterations" if has_run_out else None)


class _TooSlowError(Exception):
    """Ends an iteration that has no other way to be stopped."""


class _PyAmg:
    """A `multigrid.Library`."""

    def repeated(
        self, matrix: BlockMatrix, modes: Floats | None, steps: Steps, make: Callable[[], Inverse]
    ) -> Inverse:
        return _chebyshev(scipy_matrix(matrix), make(), steps)

    def algebraic(self, matrix: BlockMatrix, modes: Floats) -> Inverse:
        k = modes.shape[1]
        return _cycle(scipy_matrix(matrix).tobsr((k, k)), np.linalg.qr(modes.reshape(-1, k))[0])

    def exact(self, matrix: BlockMatrix) -> Inverse:
        factors = splu(scipy_matrix(matrix).tocsc())
        return lambda given, result: np.copyto(result, factors.solve(given))

    def continuous(self, matrix: Any, steps: Steps) -> Inverse:
        return _chebyshev(matrix, _cycle(matrix, None), steps)


def _cycle(operator: Any, modes: Floats | None) -> Inverse:
    """That of smoothed aggregation."""
    import pyamg

    sweep = ("gauss_seidel", {"sweep": "symmetric"})
    solver = pyamg.smoothed_aggregation_solver(
        operator,
        B=modes,
        symmetry="symmetric",
        strength=("symmetric", {"theta": 0.01}),
        smooth=("jacobi", {"omega": 4 / 3, "weighting": "local"}),
        improve_candidates=None,
        presmoother=sweep,
        postsmoother=sweep,
        max_coarse=50,
        coarse_solver="splu",
    )
    return lambda given, result: np.copyto(result, solver.solve(given, maxiter=1, tol=0.0))


def _chebyshev(operator: Any, cycle: Inverse, steps: Steps) -> Inverse:
    if steps.number == 1:
        return cycle
    middle, radius = (1 + steps.lower_bound) / 2, (1 - steps.lower_bound) / 2
    z = np.zeros(operator.shape[0])

    def repeat(given: Floats, result: Floats) -> None:
        cycle(given, z)
        step, rho = z / middle, radius / middle
        result[:] = step
        for _ in range(steps.number - 1):
            cycle(given - operator @ result, z)
            before, rho = rho, 1 / (2 * middle / radius - rho)
            step = rho * before * step + 2 * rho / radius * z
            result += step

    return repeat
