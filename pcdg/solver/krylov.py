"""The iterative solvers: PETSc's KSP on the assembled matrix."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pcdg.assembly.matrix import BlockMatrix
from pcdg.base.arrays import Floats, offsets_of, row_numbers
from pcdg.base.progress import progress
from pcdg.case.case import Solver
from pcdg.parallel.team import Team
from pcdg.solver.coarse import GAMG_OPTIONS, gamg_matrix
from pcdg.solver.multigrid import TwoLevels
from pcdg.solver.objects import Objects
from pcdg.solver.outcome import Outcome
from pcdg.solver.scaling import Scaling, apply_scaling, block_scaling
from pcdg.space.space import Space


def iterate(
    objects: Objects,
    matrix: BlockMatrix,
    vector: Floats,
    space: Space,
    settings: Solver,
) -> Outcome:
    """Solve by `multigrid` or `gamg`, or by what the user's options make of them. Collective."""
    team, name = objects.team, settings.type or "multigrid"
    scaling = block_scaling(matrix)
    if scaling is None:
        failure = "a cell's own block is not positive definite"
        return Outcome(name, "", vector, failure=failure, is_indefinite=True)

    ksp = objects.own(objects.petsc.KSP().create(team.comm))
    ksp.setTolerances(rtol=settings.rtol, atol=0.0, max_it=settings.max_iterations)
    if not objects.petsc.Options().hasName("ksp_type"):
        # The natural norm, unlike the residual's, measures the error's energy whatever the sizes
        # of cells and of kappa.
        objects.set_options({"ksp_type": "cg", "ksp_norm_type": "natural"})
    solve = _two_levels if name == "multigrid" else _gamg_alone
    with progress("solving") as advance:
        ksp.setMonitor(_monitor(advance))
        unknowns, residual = solve(objects, ksp, matrix, vector, scaling, space)

    preconditioner = ksp.getPC().getType()
    if preconditioner == "python":
        detail = f"{ksp.getType()} with two levels in p"
    else:
        name, detail = preconditioner, f"{ksp.getType()} with {preconditioner}"
    outcome = Outcome(name, detail, unknowns, ksp.getIterationNumber())
    return _judge(outcome, objects, ksp, *residual)


def _two_levels(
    objects: Objects,
    ksp: Any,
    matrix: BlockMatrix,
    vector: Floats,
    scaling: Scaling,
    space: Space,
) -> tuple[Floats, tuple[float, float, float]]:
    ksp.setOperators(objects.matrix(matrix))
    objects.set_options({"pc_type": "python"})
    ksp.setFromOptions()
    if ksp.getPC().getType() == "python":
        ksp.getPC().setPythonContext(TwoLevels(objects, matrix, scaling, space))
    unknowns, residual = _run(objects, ksp, vector)
    scaled = [apply_scaling(scaling, v, transposed=True) for v in (residual, vector)]
    return unknowns, _norms(objects.team, *scaled, np.sqrt(matrix.diagonal()) * unknowns)


def _gamg_alone(
    objects: Objects,
    ksp: Any,
    matrix: BlockMatrix,
    vector: Floats,
    scaling: Scaling,
    space: Space,
) -> tuple[Floats, tuple[float, float, float]]:
    """GAMG needs blocks of one size, so cells of lower degree get idle unknowns."""
    sizes = matrix.sizes[: matrix.n_cells]
    size = int(objects.team.max(sizes.max(initial=0)))
    cells = row_numbers(offsets_of(sizes))
    places = cells * size + np.arange(len(cells)) - scaling.offsets[cells]
    ksp.setOperators(gamg_matrix(objects, matrix, scaling, space, size))
    objects.set_options(GAMG_OPTIONS)
    ksp.setFromOptions()
    padded = np.zeros(size * len(sizes))
    padded[places] = apply_scaling(scaling, vector, transposed=True)
    unknowns, residual = _run(objects, ksp, padded)
    norms = _norms(objects.team, residual, padded, unknowns)
    return apply_scaling(scaling, unknowns[places], transposed=False), norms


def _run(objects: Objects, ksp: Any, vector: Floats) -> tuple[Floats, Floats]:
    """The solution and its true residual."""
    operator, unknowns, product = (
        ksp.getOperators()[0],
        np.zeros_like(vector),
        np.zeros_like(vector),
    )
    x = objects.vector(unknowns)
    ksp.solve(objects.vector(vector), x)
    operator.mult(x, objects.vector(product))
    return unknowns, vector - product


def _norms(team: Team, *vectors: Floats) -> Any:
    return tuple(np.sqrt(team.sum([vector @ vector for vector in vectors])).tolist())


def _judge(
    outcome: Outcome,
    objects: Objects,
    ksp: Any,
    residual: float,
    data: float,
    size: float,
) -> Outcome:
    """Accept only what PETSc calls converged and the true residual confirms."""
    reasons, reason = objects.petsc.KSP.ConvergedReason, ksp.getConvergedReason()
    outcome = replace(outcome, residual=residual / data if data else residual)
    state = f"after {outcome.iterations} iterations the residual is {outcome.residual:.1e}"
    if reason in (
        reasons.DIVERGED_INDEFINITE_PC,
        reasons.DIVERGED_INDEFINITE_MAT,
    ):
        return replace(outcome, failure="it met a direction of negative energy", is_indefinite=True)
    if reason < 0:
        names = [name for name in dir(reasons) if getattr(reasons, name) == reason]
        return replace(outcome, failure=f"{state} (PETSc's {names[0] if names else reason})")
    rtol, atol = ksp.getTolerances()[:2]
    # The norms differ by a moderate factor, and rounding sets a floor.
    if not residual <= min(1e3 * rtol, math.sqrt(rtol)) * data + atol + 1e-12 * size:
        return replace(outcome, failure=f"PETSc stopped, but {state}")
    return outcome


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
