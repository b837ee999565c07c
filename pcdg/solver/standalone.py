"""The multigrid solver on one rank without PETSc: CG written out, and PyAMG's algebraic levels."""

import importlib.util
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg.blas import daxpy

from pcdg.assembly.matrix import BlockMatrix
from pcdg.base.arrays import Floats
from pcdg.case.case import Solver
from pcdg.solver.cycle import Inverse
from pcdg.solver.krylov import Monitor, Run
from pcdg.solver.multigrid import CANCELLED, LOWEST, STEPS, Around, multigrid
from pcdg.solver.operator import Operator, scipy_matrix
from pcdg.space.linear import Hats
from pcdg.space.space import Space


def has_pyamg() -> bool:
    """Whether it is installed."""
    return importlib.util.find_spec("pyamg") is not None


class ConjugateGradients:
    """In place of `krylov.Ksp`."""

    name, detail, atol = "multigrid", "cg with two levels in p, and PyAMG", 0.0

    def __init__(self, operator: Operator, space: Space, settings: Solver, share: float) -> None:
        self.rtol, self.max_iterations = settings.rtol, settings.max_iterations
        self._operator, self._inverse = operator, multigrid(operator.matrix, space, _PyAmg(), share)

    def run(self, vector: Floats, rtol: float, energy: float, most: int, monitor: Monitor) -> Run:
        """Until the residual has fallen by `rtol`, or the error's energy norm is below `energy`."""
        x, z, p = (np.zeros_like(vector) for _ in range(3))
        r, before, target = vector.copy(), math.inf, energy
        for iteration in range(most + 1):
            self._inverse(r, z)
            squared = float(r @ z)
            if not squared >= 0:
                return Run(x, iteration, "an indefinite preconditioner", is_indefinite=True)
            if iteration == 0:
                target = max(rtol * math.sqrt(squared), energy)
            if math.sqrt(squared) <= target:
                return Run(x, iteration)
            if monitor(iteration, math.sqrt(squared), target) or iteration == most:
                break
            p *= squared / before
            p += z
            product, before = self._operator.multiply(p), squared
            curvature = float(p @ product)
            if not curvature > 0:
                return Run(x, iteration, "an indefinite matrix", is_indefinite=True)
            x, r = daxpy(p, x, a=squared / curvature), daxpy(product, r, a=-squared / curvature)
        return Run(x, iteration, "too many iterations")


class _PyAmg:
    """A `multigrid.Library`."""

    def aggregated(self, matrix: BlockMatrix, modes: Floats, around: Around | None) -> Inverse:
        k = modes.shape[1]
        operator = scipy_matrix(matrix).tobsr((k, k))
        levels, cycle = _hierarchy(operator, np.linalg.qr(modes.reshape(-1, k))[0])
        if len(levels) == 1:
            return cycle(0)
        correction = _through(levels[0].P.tocsr(), cycle(1))
        return _chebyshev(operator, around(correction)) if around else correction

    def continuous(self, matrix: BlockMatrix, hats: Hats, around: Around | None) -> Inverse:
        spread = sparse.csr_matrix(hats.rows(np.int32)[::-1], (matrix.n_rows, hats.n_own))
        operator = scipy_matrix(matrix)
        below = spread.T.tocsr() @ (operator @ spread)
        scale = sparse.diags(np.abs(below.diagonal()) ** -0.5)
        below = below.multiply(abs(scale @ below @ scale) > CANCELLED).tocsr()
        cycle = _hierarchy(below, None)[1](0)
        if around is None:
            return _through(spread, _chebyshev(below, cycle))
        return _chebyshev(operator, around(_through(spread, cycle)))


def _hierarchy(operator: Any, modes: Floats | None) -> tuple[list[Any], Callable[[int], Inverse]]:
    """Smoothed aggregation's levels, and for each of them its cycle."""
    import pyamg

    sweep = ("gauss_seidel", {"sweep": "symmetric"})
    levels = pyamg.smoothed_aggregation_solver(
        operator,
        B=modes,
        symmetry="symmetric",
        strength=("symmetric", {"theta": 0.01}),
        smooth=("jacobi", {"omega": 4 / 3, "weighting": "local"}),
        improve_candidates=None,
        presmoother=sweep,
        postsmoother=sweep,
        max_coarse=50,
    ).levels

    def cycle(level: int) -> Inverse:
        solver = pyamg.MultilevelSolver(levels[level:], coarse_solver="splu")
        return lambda given, result: np.copyto(result, solver.solve(given, maxiter=1, tol=0.0))

    return levels, cycle


def _through(interpolation: Any, coarse: Inverse) -> Inverse:
    restriction, found = interpolation.T.tocsr(), np.zeros(interpolation.shape[1])

    def correct(given: Floats, result: Floats) -> None:
        coarse(restriction @ given, found)
        result[:] = interpolation @ found

    return correct


def _chebyshev(operator: Any, cycle: Inverse) -> Inverse:
    middle, radius = (1 + LOWEST) / 2, (1 - LOWEST) / 2
    z = np.zeros(operator.shape[0])

    def steps(given: Floats, result: Floats) -> None:
        cycle(given, z)
        step, rho = z / middle, radius / middle
        result[:] = step
        for _ in range(STEPS - 1):
            cycle(given - operator @ result, z)
            before, rho = rho, 1 / (2 * middle / radius - rho)
            step = rho * before * step + 2 * rho / radius * z
            result += step

    return steps
