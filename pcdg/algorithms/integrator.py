"""One operator's part in a run in time: its steps, their errors and its totals. All is collective.

A step's error is its largest on any cell, relative to the range that u has covered so far. So
neither a constant in u nor the size of the mesh round a small hot spot changes the steps. Each
unknown has a range of its own.

At a sharp front, u has a kink in time at every point, which only tiny steps would follow. So where
a law is steep, the error is the sum over the cells of that in what is stored.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from pcdg.algorithms.averages import Averages, Rows, separated
from pcdg.algorithms.esdirk import Esdirk, Goal, Observer, StepHistory, Taken
from pcdg.algorithms.newton import Iterate, Newton
from pcdg.algorithms.schedule import Step
from pcdg.algorithms.sizes import larger, worst
from pcdg.algorithms.steady import Solved
from pcdg.algorithms.tableau import C
from pcdg.assembly.operator import Operator, Sizes
from pcdg.base.arrays import Bools, Floats
from pcdg.base.rounding import SOLUTION_ROUNDING
from pcdg.case.table_types import Solver, Time
from pcdg.errors import SolverError
from pcdg.formula.formula import Formula
from pcdg.solver.outcome import Outcome
from pcdg.space.function import Function

# On the estimate, which the embedded method makes small, and for the errors of steps that add up.
_BIAS = 5.0
_INNER = 1e-2  # a stage's tolerance over the step's, so that the estimate sees no solver's error
_INNER_IF_FIXED = 100  # times the solver's tolerance
_AT_SAVED_TIMES = 1e-2  # on either, since fluxes are more sensitive than u
_AT_FRONTS = 10.0  # on the tolerance. The mesh's error at a front is larger still
_NOISE = 1e-3  # of what is allowed: where nothing moves, a smaller error is not judged by that
_IF_MISSED = 10.0  # the error of a step that passes over data, for which it is about halved
_OMITTED = 0.5  # of the tolerance, for what averaging leaves out. That does not add up over steps
_ROUGH = 0.01  # the tolerance of the solves for the size of that
_WILD = 0.1  # of its own size: a step with a larger error shows nothing


@dataclass
class Totals:
    """What a run has made of u so far. It is the same on every rank."""

    low: Sizes  # its range
    high: Sizes
    stored: Sizes = 0.0  # since the start
    inflow: Sizes = 0.0
    turnover: Sizes = 0.0  # the same without signs


class Constraints(NamedTuple):
    """The unknowns that have no capacity, and so are steady at every time."""

    components: Bools
    solve: Callable[[Function, float], Solved]  # for those at a time, with the others as they are
    stamp: Callable[[float], object]  # is equal at two times only if their data are
    first: Solved | None = None  # their solve for the u that a run starts from, if there was one


class Hooks(NamedTuple):
    """What a run wants of the stages."""

    observe: Observer = lambda u, time: np.zeros(0)
    # Gets a step's start and then its stages, each with its time and whether it is the start.
    record: Callable[[Function, float, bool], None] = lambda u, time, is_start: None
    uses_others: bool = False  # whether the data include the stages of other integrators
    missed: Callable[[], str | None] = lambda: None  # data that the recorded stages passed over


class Integrator:
    """Tries the steps that a `Stepper` chooses, within a `with` block."""

    def __init__(
        self,
        operator: Operator,
        time: Time,
        solver: Solver,
        u: Function,
        totals: Totals | None = None,
        hooks: Hooks | None = None,
        constraints: Constraints | None = None,
    ) -> None:
        """`totals` are those of a run so far."""
        self.operator, self._time, self._solver, self._space = operator, time, solver, u.space
        self._hooks, self._constraints = hooks or Hooks(), constraints
        self._newton = Newton(operator, solver)
        self._method = Esdirk(operator, self._newton, self._hooks.observe, self._hooks.record)
        self._is_steady = constraints is not None and bool(constraints.components.all())
        self.u = u if self._is_steady else with_one_offset(u)
        self.totals = totals or Totals(*operator.bounds(self.u))
        self._inner = _INNER * time.tolerance
        if time.step is not None:
            self._inner = min(_INNER_IF_FIXED * solver.rtol, 1e-3)
        self._history: StepHistory | None = None
        self.missed: tuple[str, Step] | None = None  # the first data that a fixed step passed over
        self._error = np.zeros(0 if time.step is None else self._space.n_unknowns)  # of fixed steps
        self.averages: Averages | None = None  # if its steps may pass over rows of long tables
        self._coming: Sizes = 0.0  # the turnover after any step that has been tried
        self._owed: Floats | float = 0.0
        self._stamp: object = None  # of the data that the steady unknowns are solved for
        self._settled: Solved | None = None  # the latest of those solves, with the counts of all

    def __enter__(self) -> "Integrator":
        return self

    def __exit__(self, *exception: object) -> None:
        self._newton.__exit__(*exception)

    @property
    def is_new(self) -> bool:
        """Whether the run is at its start, or just after a jump of the data."""
        return self._history is None

    @property
    def has_stepped(self) -> bool:
        """Whether it has accepted a step since the start, or the last jump of the data."""
        return self._history is not None and bool(self._history.behind)

    @property
    def may_recover(self) -> bool:
        """Whether a shorter step may succeed where one has failed."""
        return not self.operator.has_constant_jacobian or self._hooks.uses_others

    @property
    def accumulated_error(self) -> Sizes:
        """Of fixed steps, the largest on any cell as far as their estimates show it."""
        return 0.0 if self._time.step is None else self.operator.largest(self._error)

    @property
    def work(self) -> tuple[Outcome, int]:
        """The last linear solve, with the iterations of all; and those of Newton's method."""
        newton, settled, nothing = self._newton, self._settled, np.zeros(0)
        outcomes = [each for each in (settled and settled.outcome, newton.outcome) if each]
        unused = Outcome(self._solver.type or "multigrid", "not used yet", nothing, nothing)
        count = sum(outcome.iterations for outcome in outcomes)
        trials = newton.iterations + (settled.nonlinear_iterations if settled else 0)
        return replace((unused, *outcomes)[-1], iterations=count), trials

    def begin(self, time: float, data_time: float) -> None:
        """Prepare to step on from a time."""
        step = self._time.step
        if step is not None and self.operator.has_constant_jacobian:
            self._newton.expected_solves = len(C) * (self._time.end - time) / step
        self._hooks.record(self.u, data_time, True)
        if (constraints := self._constraints) is not None:
            if constraints.first is not None:
                self._settled, self._stamp = constraints.first, constraints.stamp(self._time.start)
            if not self._is_solved(data_time):
                self._settle(constraints, data_time)
        self.operator.assemble(self.u, data_time)
        self.operator.survey(self.totals.low, self.totals.high)

    def average(self, formulas: Sequence[Formula], time: float) -> None:
        """Prepare `averages` for the operator's formulas, if it is linear and they need that."""
        operator, newton, team = self.operator, self._newton, self._space.team
        if self._constraints or operator.storage_uses_time or operator.indefinite_cause:
            return
        is_linear = all(term.has_constant_jacobian for term in operator.terms)
        rows = Rows.of(self._time, formulas, operator.time_factors) if is_linear else None
        if rows is None:
            return
        offset = self.u.with_correction(np.zeros(self._space.n_unknowns))
        loads = separated(team, rows, partial(operator.residual, offset))
        observed = separated(team, rows, partial(self._hooks.observe, offset))
        if loads is None or observed is None:
            return
        state = Iterate(self.u, time, 1 / rows.spacing, np.zeros(0), np.zeros(0))
        gains = [
            operator.largest(newton.correction(state, load, _ROUGH))
            if team.any(load.any())
            else 0.0
            for load in loads
        ]
        newton.forget()
        self.averages = Averages(rows, loads, observed, np.array(gains))

    def may_average(self, step: Step) -> bool:
        """Whether the rows that this step would pass over do not matter at the tolerance."""
        if self.averages is None:
            return True
        allowed = _OMITTED * self._time.tolerance * (self.totals.high - self.totals.low)
        return not self._space.team.any(not self.averages.error(step) <= allowed)

    def look_ahead(self, step: Step) -> bool:
        """Try a long averaged step only to learn the range of u, and say whether it showed that."""
        known = self.totals.low, self.totals.high
        self.attempt(step)
        return known != (self.totals.low, self.totals.high)

    def attempt(self, step: Step) -> tuple[Taken, float]:
        """Take a step, and give its error relative to what is allowed."""
        self._hooks.record(self.u, step.time(0), True)
        times = [step.time(c) for c in C]
        if self.operator.time_factors is not None:
            self.operator.time_factors.prepare(times)
        if self.operator.hold(self.u, times):
            self._method.forget()
        history = self._history = self._history or self._first(step.time(0))
        if self._is_steady and all(map(self._is_solved, times)):
            observed = step.length * self._hooks.observe(self.u, step.time(0.5))
            return Taken(history, np.zeros_like, 0.0, 0.0, 0.0, observed), 0.0
        added = self.averages.over(step) if self.averages and step.is_averaged else None
        taken = self._method.take(history, step, self._goal(step), added)
        omitted = 0.0 if added is None else float(self._space.team.max(added.error))
        error = self._judge(taken, step.time(0), omitted)
        if error <= 1 and self.missed is None and (label := self._hooks.missed()):
            if self._time.step is None:
                return taken, _IF_MISSED
            self.missed = label, step
        return taken, error

    def discard(self, data_time: float) -> None:
        """After a step that has failed. A guess from the steps before may have been the fault."""
        self._hooks.record(self.u, data_time, True)
        if self._history is not None:
            self._history = StepHistory(*self._history[:3], owed=self._history.owed)

    def accept(self, taken: Taken, step: Step, is_jump: bool) -> None:
        """Move to the step's end, where the data may jump."""
        totals, sums = self.totals, np.broadcast_arrays(taken.stored, taken.inflow, taken.moved)
        stored, inflow, moved = self._space.team.sum(np.array(sums))
        totals.stored, totals.inflow = totals.stored + stored, totals.inflow + inflow
        totals.turnover = totals.turnover + moved
        self.u, self._owed = taken.history.u, taken.history.owed
        self._history = None if is_jump else taken.history
        if self._is_steady and self._constraints is not None:
            self._stamp = self._constraints.stamp(step.time(1))

    def _is_solved(self, time: float) -> bool:
        return self._constraints is not None and self._constraints.stamp(time) == self._stamp

    def _first(self, time: float) -> StepHistory:
        """The steady unknowns follow the data at once, and have no rate."""
        constraints = self._constraints
        if constraints is None:
            return self._method.first(self.u, time, self._owed)
        if not (self._is_steady and self._is_solved(time)):
            self._settle(constraints, time)
        first = self._method.first(self.u, time, self._owed)
        stores = ~constraints.components
        rate = (first.rate.reshape(-1, len(stores)) * stores).ravel()
        return first._replace(rate=rate, inflow=self.operator.sums(self._space.totals(rate)))

    def _settle(self, constraints: Constraints, time: float) -> None:
        solved, totals = constraints.solve(self.u, time), self.totals
        self.u = solved.u if self._is_steady else solved.u.with_offset(self.u.offset)
        self._hooks.record(self.u, time, True)
        self._stamp = constraints.stamp(time)
        if (before := self._settled) is not None:
            count = before.outcome.iterations + solved.outcome.iterations
            solved = solved._replace(
                outcome=replace(solved.outcome, iterations=count),
                nonlinear_iterations=before.nonlinear_iterations + solved.nonlinear_iterations,
            )
        self._settled, (low, high) = solved, self.operator.bounds(self.u)
        totals.low, totals.high = -larger(-low, -totals.low), larger(high, totals.high)

    def _goal(self, step: Step) -> Goal:
        now, tolerance, steep = self.totals, self._time.tolerance, self.operator.steep
        inner = np.where(steep, _AT_FRONTS * tolerance, self._inner)[()]
        span, noise = now.high - now.low, 10 * SOLUTION_ROUNDING * larger(now.high, -now.low)

        def error(change: Floats) -> Sizes:
            return inner * larger(span, self.operator.largest(change)) + noise + 1e-300

        moved, is_saved = larger(now.turnover, self._coming), step.end in self._time.saved
        at_end = _AT_SAVED_TIMES if is_saved else 1.0
        return Goal(error, at_end, moved, np.where(steep, tolerance, math.inf)[()], is_saved)

    def _judge(self, taken: Taken, time: float, omitted: float) -> float:
        """The step's error, relative to what is allowed.

        `time` is that of its start, and `omitted` bounds what averaging its data does to u.
        """
        now, operator = self.totals, self.operator
        low, high = operator.bounds(taken.history.u)
        low, high = -larger(-low, -now.low), larger(high, now.high)
        size = larger(high, -low)
        if not worst(size, 1e140) < 1:
            raise SolverError("u grows without bound")
        operator.survey(low, high)
        if self._time.step is not None:
            self._error, now.low, now.high = taken.error(self._error), low, high
            return 0.0
        error = operator.largest(found := taken.error(None))
        # Even a step that is too long shows the size of what is coming, unless it is wild.
        if worst(error + omitted, high - low) <= _WILD:
            now.low, now.high = low, high
        allowed = self._time.tolerance * (high - low) / _BIAS + 100 * SOLUTION_ROUNDING * size
        if not operator.is_steep:
            return worst(error, allowed)
        u, space = taken.history.u, self._space
        misplaced = np.abs(space.totals(operator.stored(u, u.plus(found), time)))
        wrong, moved = space.team.sum([operator.sums(misplaced), taken.moved])
        self._coming = larger(self._coming, (moved + now.turnover) * (wrong <= _WILD * moved))
        limit = _AT_FRONTS * self._time.tolerance * larger(moved + now.turnover, self._coming)
        is_front = operator.steep & (wrong > 0) & (limit > 0) & (error > _NOISE * allowed)
        return worst(np.where(is_front, wrong, error), np.where(is_front, limit, allowed))


def with_one_offset(u: Function) -> Function:
    """On each piece of the mesh, as the steps keep it throughout."""
    space, means = u.space, u.space.piece_means(u.offset * u.space.volumes)
    # A uniform start must not gain a range by rounding.
    low, high = -space.piece_maxima(-u.offset), space.piece_maxima(u.offset)
    if (low == high).all():
        return u
    return u.with_offset(np.clip(means, low[space.pieces], high[space.pieces]))
