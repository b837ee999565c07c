"""Choosing a solver, falling back, and saying why when none succeeds."""

import logging
import os
from dataclasses import replace

import numpy as np

from pcdg.assembly.matrix import BlockMatrix
from pcdg.base.arrays import Floats
from pcdg.case.case import Solver
from pcdg.errors import InputError, PcdgError, SolverError
from pcdg.parallel.team import Team
from pcdg.solver.direct import solve_with_mumps, solve_with_scipy
from pcdg.solver.krylov import iterate
from pcdg.solver.objects import Objects, parse_options
from pcdg.solver.outcome import Outcome
from pcdg.solver.petsc import load_petsc, start_petsc
from pcdg.space.space import Space

_log = logging.getLogger("pcdg")
# Up to these numbers of unknowns, by dimension, factors take about a minute and a few GB.
_SMALL_FOR_MUMPS = {2: 1_000_000, 3: 150_000}
_SMALL_FOR_SCIPY = {2: 300_000, 3: 40_000}
# PETSc's errors for what is unsupported, out of range, unknown or missing: all ranks raise them.
_BAD_OPTION_CODES = {56, 58, 62, 63, 65, 66, 73, 75, 83, 85, 86, 92, 95}
_OUT_OF_MEMORY = 55


def check_solver(team: Team, settings: Solver) -> None:
    """Refuse what cannot be solved with this installation, before any work is done."""
    options = parse_options(settings.petsc)
    start_petsc(team)
    if load_petsc() is None and (team.size > 1 or options):
        asked = f"a run on {team.size} ranks needs" if team.size > 1 else "PETSc options need"
        raise PcdgError(
            f"{asked} PETSc, but petsc4py is not installed. Run on one rank without options, or "
            "install it: scripts/setup does on Debian and Ubuntu; elsewhere see docs/installing.md"
        )


def largest_index() -> int:
    """The most unknowns, and the most matrix entries on one rank, that the solver can count."""
    petsc = load_petsc()
    return int(np.iinfo(np.int32 if petsc is None else petsc.IntType).max)


def solve(
    matrix: BlockMatrix, vector: Floats, space: Space, settings: Solver, doubt: str | None
) -> Outcome:
    """Solve the system or raise a SolverError. Collective.

    `doubt` names a choice of the user's that may have made the matrix indefinite.
    """
    team = matrix.halo.team
    if load_petsc() is None:
        _log.warning("PETSc is not installed, so SciPy's direct solver is used")
        outcome = solve_with_scipy(matrix, vector)
    else:
        outcome = _attempt(matrix, vector, space, settings)
    if outcome.failure is not None and settings.type is None and outcome.solver == "multigrid":
        small = (_SMALL_FOR_MUMPS if _has_mumps() else _SMALL_FOR_SCIPY)[space.part.mesh.dim]
        if not settings.petsc and team.sum(matrix.n_rows) <= small:
            _log.warning("%s. Falling back to the direct solver", _explain(outcome, doubt))
            outcome = _attempt(matrix, vector, space, replace(settings, type="direct"))
    if outcome.failure is not None:
        remedy = ""
        if outcome.solver != "direct":
            more = "" if outcome.is_indefinite else ", or a larger solver.max_iterations"
            remedy = f'. Try solver.type = "direct"{more}'
        raise SolverError(_explain(outcome, doubt) + remedy)
    if outcome.is_indefinite:
        _log.warning(
            "the matrix is not positive definite, so the solution may be inaccurate%s",
            f": {doubt}" if doubt else "",
        )
    return outcome


def _has_mumps() -> bool:
    petsc = load_petsc()
    return petsc is not None and bool(petsc.Sys.hasExternalPackage("mumps"))


def _attempt(matrix: BlockMatrix, vector: Floats, space: Space, settings: Solver) -> Outcome:
    options = parse_options(settings.petsc)
    with Objects(matrix.halo.team) as objects:
        objects.set_options(options, override=True)
        try:
            if settings.type != "direct":
                outcome = iterate(objects, matrix, vector, space, settings)
            elif _has_mumps() or "pc_factor_mat_solver_type" in options:
                outcome = solve_with_mumps(objects, matrix, vector)
            else:
                outcome = solve_with_scipy(matrix, vector)
        except objects.petsc.Error as error:
            if error.ierr == _OUT_OF_MEMORY:
                raise MemoryError("in PETSc") from None
            given = f"{os.environ.get('PETSC_OPTIONS', '')} {settings.petsc}".strip()
            if not given or error.ierr not in _BAD_OPTION_CODES:
                raise
            lines = [line.partition("] ")[2] for line in str(error).splitlines()]
            reason = " ".join(line for line in lines if line and "() at " not in line)
            raise InputError(f'PETSc refused the options "{given}": {reason}') from None
        if outcome.failure is None:
            objects.warn_of_unused(list(options))
    return outcome


def _explain(outcome: Outcome, doubt: str | None) -> str:
    if outcome.is_indefinite and doubt:
        return (
            f"the {outcome.solver} solver failed, as the matrix is not positive definite: {doubt}"
        )
    suspicion = f". Perhaps {doubt}" if doubt else ""
    return f"the {outcome.solver} solver did not converge: {outcome.failure}{suspicion}"
