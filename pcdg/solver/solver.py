"""The linear solver: chosen and set up once, and then used for any number of vectors.

It has one policy for failure. After each pass of a method, the residual is computed afresh, and:

1. if that is small enough, the solve is done;
2. if the method has converged by its own measure, it makes another pass on that residual;
3. if multigrid has proved indefinite, it is set up again with more relaxed factors;
4. if the user has left the choice to pcdg and the factors fit, the direct solver takes over;
5. otherwise a SolverError says why.

Supernodal factors are only a short cut. If they fail, the policy starts again without them.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from pcdg.assembly.matrix import BlockMatrix
from pcdg.base.arrays import Floats
from pcdg.base.notes import note, notice
from pcdg.base.rounding import SOLUTION_ROUNDING
from pcdg.case.table_types import Solver
from pcdg.errors import PcdgError, SolverError
from pcdg.parallel.team import Team
from pcdg.solver.cost import DirectCost
from pcdg.solver.direct import Direct, Mumps, SuperLu, Supernodal, has_mumps
from pcdg.solver.iterative import iterate
from pcdg.solver.matrix import SystemMatrix
from pcdg.solver.outcome import Outcome, Pass
from pcdg.solver.petsc.ksp import Ksp
from pcdg.solver.petsc.loading import load_petsc, start_petsc
from pcdg.solver.petsc.objects import Objects
from pcdg.solver.petsc.options import (
    check_viewers,
    note_overrides,
    outside_options,
    plain_errors,
    read_options,
)
from pcdg.solver.smoother.scaling import IndefiniteError
from pcdg.solver.standalone import Standalone, has_pyamg
from pcdg.solver.supernodal.analysis import analyse
from pcdg.space.space import Space

# The smoother's relaxations, in turn. With the last, the cycle is definite if the matrix is.
_RELAXATIONS = (1.0, 0.9, 0.6, 0.0)
_MOST_PASSES = 4  # of one method; each gains digits, or else none will
# The scaled residual may exceed by this factor the bound on the error's energy norm. Their ratio
# has a bound that depends on the cells' shapes and degrees, but not on their number.
_SLACK = 30.0
_WITH_PIVOTING = 1e-11  # the most backward error that factors of an indefinite matrix may leave
# A singular matrix has a small backward error too, by a huge solution, but a residual above this.
_SINGULAR = 1e-3
_ROUGH, _EASY = 1e-4, 6  # a tolerance that shows a method's faults, and the usual iterations for it


def check_solver(team: Team, settings: Solver) -> None:
    """Refuse what cannot be solved with this installation, before any work is done."""
    with team.together():
        options = read_options(settings.petsc)
    start_petsc(team)
    outside = outside_options(load_petsc())
    team.on_root(lambda: check_viewers(outside | options))
    note_overrides(outside, options)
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


def needs_superlu(settings: Solver) -> bool:
    """Whether SciPy's direct solver is all that this installation has for these settings."""
    if settings.type == "direct":
        return not has_mumps() and "pc_factor_mat_solver_type" not in settings.petsc
    return load_petsc() is None and not has_pyamg()


def can_be_lean(settings: Solver) -> bool:
    """Whether the solver for these settings takes a lean matrix as it is, with no copy in AIJ."""
    is_multigrid = settings.type in (None, "multigrid") and "-pc_type" not in settings.petsc.split()
    return is_multigrid and not needs_superlu(settings)


class LinearSolver:
    """Solves with one matrix, within a `with` block. All is collective.

    `indefinite_cause` names a choice of the user's that may have made the matrix indefinite.
    Where several `solves` are expected, as in time, the matrix is factorised if that is cheaper.
    """

    def __init__(
        self,
        matrix: BlockMatrix,
        space: Space,
        settings: Solver,
        indefinite_cause: str | None = None,
        symmetric: bool = True,
        solves: float = 1,
    ) -> None:
        self._space, self._settings, self._cause = space, settings, indefinite_cause
        self._objects, self._options = Objects(space.team), read_options(settings.petsc)
        self._outside = outside_options(self._objects.petsc)
        if "log_view" in self._options:
            self._objects.log(self._options.pop("log_view"))
        self.system = SystemMatrix(self._objects, matrix, symmetric)
        self._scope = Objects(space.team)  # of the method in use
        self._method: Direct | Ksp | Standalone | None = None
        self._direct = DirectCost(matrix, space.part.mesh.dim, symmetric)
        # Those that are left to try. With none, the method is the direct one.
        self._relaxations: tuple[float, ...] = _RELAXATIONS if self._can_iterate() else ()
        is_reused = solves > 1 and self._is_free
        self._is_small = is_reused and self._direct.is_small
        self._is_supernodal = is_reused and self._direct.pays_off(solves)
        if self._is_small:
            self._relaxations = ()
        if self._is_small or self._is_supernodal:
            self.system.do_without_library()
        self._has_solved = self._has_given_up = False
        self._sound: Outcome | None = None  # of factors whose first solve has needed no refining

    def __enter__(self) -> "LinearSolver":
        return self

    def __exit__(self, *exception: Any) -> None:
        self._method = None  # it refers back, and its memory would wait for the garbage collector
        self._scope.__exit__(*exception)
        self._objects.__exit__(*exception)

    @property
    def rtol(self) -> float:
        """The tolerance in force: the case's, or once it has solved, that of PETSc's options."""
        method = self._method
        return float(method.rtol) if isinstance(method, Ksp | Standalone) else self._settings.rtol

    @property
    def is_exact(self) -> bool:
        """Whether it keeps factors for many solves, which gain nothing from a good start."""
        return self._is_small or self._is_supernodal

    @property
    def is_proven(self) -> bool:
        """Whether those have passed their test, so that a solve is just their two sweeps."""
        return self._sound is not None

    def diagonal(self) -> Floats:
        """The matrix's, in the own rows."""
        return self.system.matrix.diagonal()

    def multiply(self, unknowns: Floats) -> Floats:
        """The matrix's product with a vector."""
        return self.system.multiply(unknowns)

    def solve(
        self, vector: Floats, start: Floats | None = None, rtol: float | None = None
    ) -> Outcome:
        """Solve, or raise a SolverError. The tolerance is relative to the solution's size."""
        if self._sound is not None and isinstance(self._method, Direct):
            sound, unknowns = self._sound, self._method.run(vector).unknowns
            return Outcome(
                sound.solver,
                sound.detail,
                unknowns,
                sound.residuals,
                0,
                sound.residual,
                sound.is_indefinite,
            )
        outcome = nothing = Outcome(
            self._settings.type or "multigrid", "", np.zeros_like(vector), vector
        )
        if start is not None:
            outcome = replace(
                outcome, unknowns=start, residuals=vector - self.system.multiply(start)
            )
        passes, shortfall = 0, None
        with plain_errors(self._objects.petsc, self._outside | self._options):
            while True:
                made, passes = self._pass(vector, outcome, rtol, shortfall), passes + 1
                outcome, shortfall = self._judged(vector, outcome, made, rtol, passes)
                if made.failure is None and shortfall <= 1:
                    break
                if made.failure is None and passes < _MOST_PASSES and shortfall < math.inf:
                    continue
                if self._is_supernodal:
                    self._is_supernodal, self._method, outcome = False, None, nothing
                else:
                    self._change_method(outcome, made)
                outcome, passes, shortfall = outcome if self._relaxations else nothing, 0, None
        if not self._has_solved:
            self._has_solved = True
            self._remark_on(outcome)
        if self.is_exact and passes == 1 and self._space.team.any(vector.any()):
            self._sound = replace(outcome, residuals=np.zeros_like(vector))
        return outcome

    def try_out(self, vector: Floats, uses: int) -> Outcome:
        """Settle on a method for so many calls of `precondition`, by a rough solve."""
        outcome = self.solve(vector, None, _ROUGH)
        extra = uses * (outcome.iterations / _EASY - 1)
        if self._give_up(extra):
            self._change_method(outcome, Pass(vector, outcome.iterations))
            outcome = self.solve(vector)
        return outcome

    def precondition(self, vector: Floats) -> Floats:
        """Apply the approximate inverse of the method that has last solved, or its factors."""
        assert self._method is not None
        if isinstance(self._method, Direct):
            return self._method.run(vector).unknowns
        return self._method.precondition(vector)

    def _pass(
        self, vector: Floats, so_far: Outcome, rtol: float | None, shortfall: float | None
    ) -> Pass:
        """The method's correction. After a first pass, it aims at a tenth of what is allowed."""
        try:
            method = self._method = self._method or self._set_up()
        except IndefiniteError:
            return Pass(vector, 0, "a cell's own block is not positive definite", True)
        if isinstance(method, Direct):
            return method.run(so_far.residuals)
        if shortfall is not None:
            tolerances = 0.1 / shortfall, 0.0
        elif self.system.symmetric:
            tolerances = rtol or method.rtol, (rtol or method.rtol) * self._energy(vector, so_far)
        else:
            size = math.sqrt(self._space.team.sum(so_far.unknowns @ so_far.unknowns))
            tolerances = rtol or method.rtol, (rtol or method.rtol) * size
        return iterate(method, so_far.residuals, tolerances, so_far.iterations, self._give_up)

    def _judged(
        self, vector: Floats, before: Outcome, made: Pass, rtol: float | None, passes: int
    ) -> tuple[Outcome, float]:
        """The outcome after a pass, and its residual over the largest that is allowed."""
        method, count = self._method, before.iterations + made.iterations
        outcome = replace(before, iterations=count, is_indefinite=made.is_indefinite)
        if method is not None:
            outcome = replace(outcome, solver=method.name, detail=method.detail)
        if method is None or (made.failure and made.is_indefinite):
            return outcome, math.inf
        unknowns = before.unknowns + made.unknowns
        residuals = vector - self.system.multiply(unknowns)
        left, data, size = self.system.norms(residuals, vector, unknowns)
        outcome = replace(
            outcome, unknowns=unknowns, residuals=residuals, residual=left / data if data else left
        )
        if not isinstance(method, Direct):
            rtol, scale = rtol or method.rtol, max(self._energy(vector, outcome), data)
            allowed = (
                min(_SLACK * rtol, math.sqrt(rtol)) * scale + method.atol + SOLUTION_ROUNDING * size
            )
        elif self._cause and outcome.residual > _SINGULAR:
            allowed = 0.0
        else:
            allowed = (SOLUTION_ROUNDING if passes < _MOST_PASSES else _WITH_PIVOTING) * size
        return outcome, left / allowed if 0 < allowed < math.inf else math.inf if left else 0.0

    def _change_method(self, outcome: Outcome, made: Pass) -> None:
        """Go on to the next method after this one has failed, or raise if there is none."""
        is_direct, is_multigrid = not self._relaxations, outcome.solver == "multigrid"
        reason = f"the residual is {outcome.residual:.1e}"
        if is_direct or made.is_indefinite:
            has_run = self._method is not None and not is_direct
            reason = "it met a direction of negative energy" if has_run else made.failure or reason
        elif made.failure:
            reason = f"after {outcome.iterations} iterations {reason} ({made.failure})"
        else:
            who = "the iteration" if self._objects.petsc is None else "PETSc"
            reason = f"{who} stopped, but after {outcome.iterations} iterations {reason}"
        fault = f"the {outcome.solver} solver did not converge: {reason}"
        if self._cause and outcome.is_indefinite:
            fault = f"the {outcome.solver} solver failed, as the matrix is not positive definite"
        if self._cause:
            fault += f": {self._cause}" if outcome.is_indefinite else f". Perhaps {self._cause}"
        if made.is_indefinite and is_multigrid and self._method and self._relaxations[1:]:
            self._relaxations = self._relaxations[1:]
        elif is_multigrid and self._is_free and self._direct.fits:
            self._relaxations = ()
            if self._has_given_up:
                notice("after %d iterations, the direct solver is the faster", outcome.iterations)
            else:
                note("%s. Falling back to the direct solver", fault)
        else:
            more = "" if outcome.is_indefinite else ", or a larger solver.max_iterations"
            raise SolverError(fault if is_direct else f'{fault}. Try solver.type = "direct"{more}')
        self._method = None
        self._scope.close()

    def _can_iterate(self) -> bool:
        """Whether to begin with a Krylov method. It notes where that is not the one asked for."""
        kind, has_petsc = self._settings.type, self._objects.petsc is not None
        if kind != "direct" and not (has_petsc or has_pyamg()):
            note(
                "neither PETSc nor PyAMG is installed, so SciPy's direct solver is used, which is "
                "slow on large problems: pip install pyamg"
            )
            return False
        if kind == "gamg" and not (has_petsc and self.system.symmetric):
            cause = "the matrix is not symmetric" if has_petsc else "PETSc is not installed"
            note("%s, so the multigrid solver is used in place of gamg", cause)
        return kind != "direct"

    def _set_up(self) -> Direct | Ksp | Standalone:
        if self._is_supernodal:
            return Supernodal(self.system, analyse(self.system.matrix))
        has_petsc = self._objects.petsc is not None
        if has_petsc:
            self._scope.set_options(self._options, override=True)
        if self._relaxations:
            arguments = self.system, self._space, self._settings, self._relaxations[0]
            return Ksp(self._scope, *arguments) if has_petsc else Standalone(*arguments)
        if not self._is_small and (has_mumps() or "pc_factor_mat_solver_type" in self._options):
            return Mumps(self._scope, self.system)
        return SuperLu(self.system)

    @property
    def _is_free(self) -> bool:
        """Whether the user has left the choice of the method to pcdg."""
        return self._settings.type is None and not self._options

    def _give_up(self, iterations_left: float) -> bool:
        is_multigrid = self._method is not None and self._method.name == "multigrid"
        self._has_given_up = (
            is_multigrid and self._is_free and self._direct.is_below(iterations_left)
        )
        return self._has_given_up

    def _energy(self, vector: Floats, outcome: Outcome) -> float:
        """A lower bound of the solution's energy norm, which is tight near the solution."""
        squared = vector @ outcome.unknowns + outcome.residuals @ outcome.unknowns
        return math.sqrt(max(float(self._space.team.sum(squared)), 0.0))

    def _remark_on(self, outcome: Outcome) -> None:
        if self._options:
            self._objects.warn_of_unused(list(self._options))
        if outcome.is_indefinite:
            cause = f": {self._cause}" if self._cause else ""
            note("the matrix is not positive definite, so the solution may be inaccurate%s", cause)
