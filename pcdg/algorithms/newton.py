"""Newton's method, with a matrix that is kept for as long as it serves. All is collective.

The matrix may be that of an earlier u, and it leaves out the derivatives of the terms' `lagged`
coefficients. Anderson's acceleration makes up for both. Where a law is steep, the terms put chords
in the place of its slopes. Progress is judged by the corrections, which no unit and no contrast
can distort, and not by the residuals.
"""

import math
from collections.abc import Callable
from contextlib import ExitStack, nullcontext
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from pcdg.algorithms.extrapolation import History
from pcdg.algorithms.sizes import worst
from pcdg.assembly.matrix import BlockMatrix
from pcdg.assembly.operator import Operator, Sizes
from pcdg.base.arrays import Floats
from pcdg.base.notes import silence
from pcdg.case.table_types import Solver
from pcdg.errors import InputError, SolverError
from pcdg.solver.outcome import Outcome
from pcdg.solver.scaled import ScaledSolver
from pcdg.solver.solver import LinearSolver
from pcdg.space.function import Function

_INEXACT = 1e-3  # the tolerance of the linear solves, far below any contraction that is reached
_SLOW = 0.25  # a correction above this fraction of the last calls for a new matrix
# As logarithms of a factor on a lagged coefficient: the most that a step may change it, and the
# most that a kept matrix may be behind, which alone makes the contraction about as slow as that.
_MOST_CHANGE, _MOST_LAG = 1.5, 0.2
_SOLVES = 12  # the least that a matrix in time is expected to serve: those of two steps
_LEAST_DAMPING = 1e-10
_MOST_SEARCHES = 30  # along one step: enough to find the narrowest ramp of a law
_PATIENCE = 40  # trials without a smaller correction; beyond a fold there is none
# A correction that has not fallen in so many trials, and is within so many goals, is rounding.
_STALLED, _NOISE = 3, 1e3


AnySolver: TypeAlias = LinearSolver | ScaledSolver


class Iterate(NamedTuple):
    """A u, and what it lacks of solving residual(u, time) = shift * (stored less a constant)."""

    u: Function
    time: float
    shift: float
    residual: Floats
    lagged: Floats


class Problem(NamedTuple):
    """An equation, and when it is solved."""

    evaluate: Callable[[Function], Iterate]
    goal: Callable[[Iterate], Sizes]  # for the error on every cell
    is_balanced: Callable[[Iterate], bool] = lambda state: True  # a test of the residual itself


class DivergenceError(SolverError):
    """The iteration has found no solution."""


@dataclass
class _Position:
    """How far one iteration has come."""

    state: Iterate  # the latest that was accepted
    step: Floats  # its correction
    norm: float  # of that correction
    least: float  # norm of any correction so far
    history: History
    is_fresh: bool  # whether the matrix is that of this state
    is_exact: bool  # whether a matrix has all derivatives, since no coefficient is lagged
    damping: float = 1.0
    idle: int = 0  # the iterations since the correction was least


class _Trial(NamedTuple):
    """An iterate that is still to be accepted or rejected."""

    state: Iterate
    change: Floats  # that was proposed
    is_lower: bool  # whether it is known to have less energy
    has_new_matrix: bool


def linear_solver(
    operator: Operator, jacobian: BlockMatrix, settings: Solver, solves: float = 1
) -> AnySolver:
    """Make the linear solver for a Jacobian of this operator, and about so many solves."""
    properties = operator.indefinite_cause, operator.is_symmetric

    def make(matrix: BlockMatrix) -> LinearSolver:
        return LinearSolver(matrix, operator.space, settings, *properties, solves)

    if operator.scales is None:
        return make(jacobian)
    return ScaledSolver(jacobian, operator.space, lambda: np.asarray(operator.scales), make)


class Newton:
    """Solves any number of equations of one operator, within a `with` block."""

    def __init__(self, operator: Operator, settings: Solver) -> None:
        self._operator, self._space, self._settings = operator, operator.space, settings
        self._scope = ExitStack()
        self._solver: AnySolver | None = None
        self._lagged = np.zeros(0)  # as they are in the matrix
        self.outcome: Outcome | None = None  # of the last linear solve, with the iterations of all
        self.iterations, self._obstacle = 0, ""
        # In time, the solves that the first matrix is likely to serve. Later ones go by the mean.
        self.expected_solves: float = _SOLVES
        self._n_solves = self._n_matrices = 0
        self._scales: tuple[Floats, Floats] | None = (
            None  # a scaled solver's, as `metrics` last saw
        )
        self._metrics: tuple[Floats | None, Floats | None] = None, None

    def __enter__(self) -> "Newton":
        return self

    def __exit__(self, *exception: Any) -> None:
        self._scope.__exit__(*exception)

    def forget(self) -> None:
        """Drop the matrix."""
        self._solver = None
        self._scope.close()

    def solver(self, state: Iterate) -> AnySolver:
        """Give the solver of the kept Jacobian. If none is kept, assemble one at this state."""
        if self._solver is None:
            jacobian = self._operator.jacobian(state.u, state.time, state.shift)
            mean = self._n_solves / self._n_matrices if self._n_matrices else self.expected_solves
            solves = max(mean, _SOLVES) if state.shift > 0 else 1
            self._n_matrices += 1
            with self._quietly():
                solver = linear_solver(self._operator, jacobian, self._settings, solves)
            self._scope.enter_context(solver)
            self._solver, self._lagged = solver, state.lagged
        return self._solver

    def correction(
        self, state: Iterate, vector: Floats | None = None, rtol: float = _INEXACT
    ) -> Floats:
        """The matrix's solution for the state's residual, or for this vector."""
        solver, vector = self.solver(state), state.residual if vector is None else vector
        self._n_solves += 1
        with nullcontext() if solver.is_proven else self._quietly():
            outcome = solver.solve(vector, None, rtol)
        if self.outcome is not None and self.outcome.iterations:
            outcome = replace(outcome, iterations=self.outcome.iterations + outcome.iterations)
        self.outcome = outcome
        return outcome.unknowns

    def metrics(self, state: Iterate) -> tuple[Floats | None, Floats | None]:
        """Weights that free of units the products of two changes, and of a change and a residual.

        There are none unless the components have units of their own.
        """
        solver = self.solver(state)
        if isinstance(solver, ScaledSolver):
            scales = solver.scales, solver.weights
            if self._scales is None or not np.array_equal(scales, self._scales):
                count, self._scales = len(state.u.correction) // len(solver.scales), scales
                each = solver.scales**-2, solver.weights / solver.scales
                self._metrics = np.tile(each[0], count), np.tile(each[1], count)
        return self._metrics

    def solve(self, problem: Problem, state: Iterate, most: int) -> Iterate:
        """Iterate until the problem's goal is met. After `most` iterations, raise an error."""
        self._obstacle = ""
        try:
            return self._iterate(problem, state, most)
        except DivergenceError as error:
            raise DivergenceError(f"{error}{self._obstacle}") from None
        except SolverError as error:
            raise DivergenceError(f"on the way, {error}") from None

    def _iterate(self, problem: Problem, state: Iterate, most: int) -> Iterate:
        """A step must lower the energy, or else reduce the correction (Deuflhard's test)."""
        operator, team = self._operator, self._space.team
        if operator.follow(state.u, state.time):
            self.forget()
        is_fresh, step = self._solver is None, self.correction(state)
        history = History(team)
        history.metric = self.metrics(state)[0]
        is_exact, norm = not team.any(len(state.lagged) > 0), self._norm(step)
        now = _Position(state, step, norm, norm, history, is_fresh, is_exact)
        for _ in range(most):
            if now.damping < _LEAST_DAMPING or now.idle > _PATIENCE:
                raise DivergenceError("no step reduces the error")
            trial = self._propose(problem, now)
            if trial is None:
                continue
            after = self.correction(trial.state)
            norm = self._norm(after)
            now.least, now.idle = (
                min(norm, now.least),
                0 if norm < 0.9 * now.least else now.idle + 1,
            )
            if self._has_converged(problem, now, trial, after, norm):
                return trial.state
            # With lagged coefficients, it may grow by as much as those may change in a step.
            growth = 1 - now.damping / 4 if is_exact else math.exp(_MOST_CHANGE)
            if trial.is_lower or norm <= growth * now.norm:
                self._accept(now, trial, after, norm)
            else:
                self._reject(now, after)
        raise DivergenceError(f"it has not converged in {most} iterations")

    def _propose(self, problem: Problem, now: _Position) -> _Trial | None:
        """Try the next step. Give None if it needs a new matrix or more damping first.

        The energy's slope along a step is minus its product with the residual.
        """
        operator, state = self._operator, now.state
        change, length = now.history.accelerated(now.step, now.damping), 1.0
        trial = self._trial(problem, state, change)
        is_past, descent, slope = False, 0.0, 0.0
        if now.is_exact or operator.is_steep:
            descent, slope = self._slopes(change, state, trial)
            is_past = descent > 0 and not slope >= -descent / 2
        is_past = is_past and (
            trial is None or worst(operator.largest(change), problem.goal(state)) > 1
        )
        if is_past and not now.is_fresh:
            self._renew(now)
            return None
        if is_past:
            trial, length = self._searched(problem, state, change, descent, slope)
        reach = math.inf if trial is None else self._distance(trial.lagged, state.lagged)
        if trial is None or reach > _MOST_CHANGE:
            now.damping *= max(0.7 * _MOST_CHANGE / reach, 0.1)
            now.history.clear()
            return None
        is_lower = is_past or (operator.is_steep and descent > 0)
        if is_new := is_lower and (operator.follow(trial.u, trial.time, length) or is_past):
            self.forget()
        return _Trial(trial, change, is_lower, is_new)

    def _has_converged(
        self, problem: Problem, now: _Position, trial: _Trial, after: Floats, norm: float
    ) -> bool:
        """Judge the trial's correction with all that would follow it at its rate."""
        excess = worst(self._operator.largest(after), problem.goal(trial.state))
        if now.idle > _STALLED and not (trial.has_new_matrix and self._operator.is_steep):
            return excess <= _NOISE
        slack = max(1 - norm / max(now.norm, 1e-300), 0.1)
        return excess <= slack and problem.is_balanced(trial.state)

    def _accept(self, now: _Position, trial: _Trial, after: Floats, norm: float) -> None:
        """Move to the trial, with a new matrix if the kept one has become too poor."""
        state, is_new = trial.state, trial.has_new_matrix
        is_slow = norm > now.norm * (_SLOW if now.is_exact else 2 * _SLOW)
        is_slow |= not trial.is_lower and self._operator.follow(state.u, state.time)
        now.is_fresh = is_new or is_slow or self._distance(state.lagged, self._lagged) > _MOST_LAG
        if now.is_fresh and not is_new:
            self.forget()
            after = self.correction(state)
            norm = self._norm(after)
        now.history.add(trial.change, after - now.step)
        if is_new or (now.is_fresh and now.is_exact):  # Newton's own step is better than any mix
            now.history.clear()
        if (metric := self.metrics(state)[0]) is not now.history.metric:
            now.history.metric, before, norm = metric, norm, self._norm(after)
            now.least *= norm / max(before, 1e-300)
        now.state, now.step, now.norm, now.damping = state, after, norm, min(4 * now.damping, 1.0)

    def _reject(self, now: _Position, after: Floats) -> None:
        """Stay, and get a new matrix; or if it is new already, damp the step."""
        if not now.is_fresh:
            self._renew(now)
            return
        # The parabola through both corrections shows how far the linear model holds.
        bend = self._norm(after - (1 - now.damping) * now.step)
        now.damping *= min(max(now.damping * now.norm / (2 * bend), 0.1), 0.5)
        now.history.clear()

    def _renew(self, now: _Position) -> None:
        """Start again from the accepted iterate, with its own matrix."""
        self.forget()
        now.history.clear()
        now.step, now.is_fresh = self.correction(now.state), True
        now.norm = self._norm(now.step)

    def _searched(
        self, problem: Problem, state: Iterate, change: Floats, descent: float, slope: float
    ) -> tuple[Iterate | None, float]:
        """Near the least energy on a step that has passed it, or has left a formula's domain."""
        low, high, best = 0.0, 1.0, None
        for count in range(_MOST_SEARCHES):
            if low == 0:  # ever faster, since the step may be too long by many powers of ten
                guess = 0.5 if math.isnan(slope) else max(descent / (descent - slope), 0.1)
                length = high * min(guess, 0.5**2 ** (count - 1)) if count else guess
            else:
                length = math.sqrt(low * high)
            trial = self._trial(problem, state, length * change)
            found = self._slopes(change, state, trial)[1]
            if abs(found) <= descent / 2 or (found > 0 and math.isnan(slope) and high < 4 * length):
                return trial, length
            if found > 0:
                low, best = length, trial
            else:
                high, slope = length, found
        return best, low

    def _slopes(self, change: Floats, state: Iterate, trial: Iterate | None) -> list[float]:
        """How fast the energy falls along a change, at its start and at a trial; NaN at none."""
        with np.errstate(over="ignore", invalid="ignore"):
            change = change if self._metrics[1] is None else change * self._metrics[1]
            own = change @ state.residual, np.nan if trial is None else change @ trial.residual
        return list(self._space.team.sum(np.array(own)).tolist())

    def _trial(self, problem: Problem, state: Iterate, change: Floats) -> Iterate | None:
        """None if a formula has no value there, or the residual's square would overflow."""
        self.iterations += 1
        try:
            trial = problem.evaluate(state.u.plus(change))
        except InputError as error:
            self._obstacle = f"; on the way, {error}"
            return None
        is_wild = not np.abs(trial.residual).max(initial=0.0) < 1e100
        return None if self._space.team.any(is_wild) else trial

    def _quietly(self) -> Any:
        """The solver's notes concern a matrix that is only on the way, but for those on options."""
        return nullcontext() if self.outcome is None and self._settings.petsc else silence()

    def _distance(self, first: Floats, second: Floats) -> float:
        """The logarithm of the largest factor between two sets of lagged coefficients."""
        return float(self._space.team.max(np.abs(np.log(first / second)).max(initial=0.0)))

    def _norm(self, vector: Floats) -> float:
        with np.errstate(over="ignore"):
            weighted = vector if self._metrics[0] is None else vector * self._metrics[0]
            return math.sqrt(self._space.team.sum(vector @ weighted))
