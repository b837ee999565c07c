"""The iterative solvers: PETSc's KSP on the assembled matrix."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pcdg.base.arrays import Floats, offsets_of, row_numbers
from pcdg.base.progress import progress
from pcdg.case.case import Solver
from pcdg.parallel.team import Team
from pcdg.solver.coarse import GAMG_OPTIONS, gamg_matrix
from pcdg.solver.multigrid import TwoLevels
from pcdg.solver.objects import Objects
from pcdg.solver.operator import Operator
from pcdg.solver.outcome import Outcome
from pcdg.solver.scaling import apply_scaling, block_scaling
from pcdg.space.space import Space

# The true residual may exceed by this factor what the tolerance promises of the error's energy.
_SLACK = 30.0
_MOST_RESTARTS = 3


class Iterative:
    """`multigrid` or `gamg`, or what the user's options make of them. All is collective."""

    def __init__(
        self, objects: Objects, operator: Operator, space: Space, settings: Solver
    ) -> None:
        self._objects, self._operator, matrix = objects, operator, operator.matrix
        self.name, self.detail = settings.type or "multigrid", ""
        self._scaling = scaling = block_scaling(matrix)
        self.rtol = settings.rtol
        if scaling is None:
            return
        self._ksp = ksp = objects.own(objects.petsc.KSP().create(objects.team.comm))
        ksp.setTolerances(rtol=settings.rtol, atol=0.0, max_it=settings.max_iterations)
        if not objects.petsc.Options().hasName("ksp_type"):
            objects.set_options({"ksp_type": "cg", "ksp_norm_type": "natural"})
        self._places = None
        if self.name == "multigrid":
            ksp.setOperators(operator.library_matrix)
            objects.set_options({"pc_type": "python"})
            ksp.setFromOptions()
            if ksp.getPC().getType() == "python":
                ksp.getPC().setPythonContext(TwoLevels(objects, matrix, scaling, space))
        else:
            size = int(objects.team.max(space.sizes.max(initial=0)))
            cells = row_numbers(offsets_of(space.sizes))
            self._places = cells * size + np.arange(len(cells)) - scaling.offsets[cells]
            self._length = size * len(space.sizes)
            ksp.setOperators(gamg_matrix(objects, matrix, scaling, space, size))
            objects.set_options(GAMG_OPTIONS)
            ksp.setFromOptions()
        self.rtol, self._atol = ksp.getTolerances()[:2]
        preconditioner = ksp.getPC().getType()
        if preconditioner == "python":
            self.detail = f"{ksp.getType()} with two levels in p"
        else:
            self.name, self.detail = preconditioner, f"{ksp.getType()} with {preconditioner}"

    def solve(self, vector: Floats, start: Floats | None, rtol: float) -> Outcome:
        """Iterate until the true residual confirms the tolerance."""
        operator, team, iterations = self._operator, self._operator.team, 0
        unknowns = np.zeros_like(vector) if start is None else start.copy()
        residuals = vector if start is None else vector - operator.multiply(start)
        outcome = Outcome(self.name, self.detail, unknowns, residuals)
        if self._scaling is None:
            return replace(
                outcome, failure="a cell's own block is not positive definite", is_indefinite=True
            )
        ksp, reasons = self._ksp, self._objects.petsc.KSP.ConvergedReason
        is_natural = ksp.getNormType() == self._objects.petsc.KSP.NormType.NATURAL
        energy, reduction = _energy(team, vector, unknowns, residuals), rtol
        for restart in range(_MOST_RESTARTS + 1):
            ksp.setTolerances(
                rtol=reduction,
                atol=self._atol + (rtol * energy if is_natural and not restart else 0.0),
            )
            with progress("solving") as advance:
                ksp.setMonitor(_monitor(advance))
                unknowns += self._run(residuals)
            iterations += ksp.getIterationNumber()
            residuals = vector - operator.multiply(unknowns)
            left, data, size = operator.norms(residuals, vector, unknowns)
            energy = _energy(team, vector, unknowns, residuals)
            outcome = replace(
                outcome,
                residuals=residuals,
                iterations=iterations,
                residual=left / data if data else left,
            )
            state = f"after {iterations} iterations the residual is {outcome.residual:.1e}"
            reason = ksp.getConvergedReason()
            if reason in (reasons.DIVERGED_INDEFINITE_PC, reasons.DIVERGED_INDEFINITE_MAT):
                return replace(
                    outcome, failure="it met a direction of negative energy", is_indefinite=True
                )
            if reason < 0:
                names = [name for name in dir(reasons) if getattr(reasons, name) == reason]
                return replace(
                    outcome, failure=f"{state} (PETSc's {names[0] if names else reason})"
                )
            allowed = (
                min(_SLACK * rtol, math.sqrt(rtol)) * max(energy, data) + self._atol + 1e-14 * size
            )
            if left <= allowed:
                return outcome
            reduction = 0.1 * allowed / left
        return replace(outcome, failure=f"PETSc stopped, but {state}")

    def _run(self, vector: Floats) -> Floats:
        if self._places is None:
            return self._objects.through(self._ksp.solve, vector)
        assert self._scaling is not None
        padded = np.zeros(self._length)
        padded[self._places] = apply_scaling(self._scaling, vector, transposed=True)
        found = self._objects.through(self._ksp.solve, padded)[self._places]
        return apply_scaling(self._scaling, found, transposed=False)


def _energy(team: Team, vector: Floats, unknowns: Floats, residuals: Floats) -> float:
    """A lower bound of the exact solution's energy norm, which is tight near the solution."""
    return math.sqrt(max(float(team.sum(vector @ unknowns + residuals @ unknowns)), 0.0))


def _monitor(advance: Callable[[float], None]) -> Callable[[Any, int, float], None]:
    """Report as progress the digits that the residual has lost."""
    first = 0.0

    def monitor(ksp: Any, iteration: int, norm: float) -> None:
        nonlocal first
        rtol = ksp.getTolerances()[0]
        if iteration == 0:
            first = norm
        elif 0 < norm < first and 0 < rtol < 1:
            advance(math.log(norm / first) / math.log(rtol))

    return monitor
