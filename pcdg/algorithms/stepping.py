"""Stepping in time: for the tolerance, or with the steps that the case fixes. All is collective.

A step's error is its largest on any cell, relative to the range that u has covered so far. So
neither a constant in u nor the size of the mesh round a small hot spot changes the steps.

At a sharp front, u has a kink in time at every point, which only tiny steps would follow. So where
a law is steep, the error is the sum over the cells of that in what is stored.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pcdg.algorithms.balance import balance
from pcdg.algorithms.controller import next_length
from pcdg.algorithms.esdirk import Esdirk, Goal, Observer, StepHistory, Taken
from pcdg.algorithms.newton import DivergenceError, Newton
from pcdg.algorithms.pace import Pace
from pcdg.algorithms.pulses import Pulses
from pcdg.algorithms.schedule import Schedule, Step
from pcdg.algorithms.steady import Solved
from pcdg.algorithms.tableau import C
from pcdg.assembly.operator import Operator
from pcdg.base.arrays import Floats
from pcdg.base.rounding import SOLUTION_ROUNDING
from pcdg.case.case import Solver, Time
from pcdg.errors import InputError, SolverError
from pcdg.formula.formula import Formula
from pcdg.solver.outcome import Outcome
from pcdg.space.function import Function

_FIRST_STEP = 0.02  # of the run; the controller soon mends it
# On the estimate, which the embedded method makes small, and for the errors of steps that add up.
_BIAS = 5.0
_INNER = 1e-2  # a stage's tolerance over the step's, so that the estimate sees no solver's error
_INNER_IF_FIXED = 100  # times the solver's tolerance
_AT_SAVED_TIMES = 1e-2  # on either, since fluxes are more sensitive than u
_AFTER_FAILURE = 0.25  # on the length, where a stage has no solution; as in SUNDIALS
_AT_FRONTS = 10.0  # on the tolerance. The mesh's error at a front is larger still
_NOISE = 1e-3  # of what is allowed: where nothing moves, a smaller error is not judged by that
_WILD = 0.1  # of its own size: a step with a larger error shows nothing
_MOST_TRIES = 40  # of one step, and twice the steps in a row that are too long at their shortest
_RUNAWAY = ". The solution may grow without bound there"


@dataclass
class Progress:
    """All that a run needs beside u to go on. It is the same on every rank."""

    time: float
    proposed: float  # the next step's length
    low: float  # the range of u so far
    high: float
    steps: int = 0
    rejected: int = 0
    stored: float = 0.0  # since the start
    inflow: float = 0.0
    turnover: float = 0.0  # the same without signs


class Stepper:
    """Takes one accepted step at a time, within a `with` block."""

    def __init__(
        self,
        operator: Operator,
        time: Time,
        solver: Solver,
        formulas: Sequence[Formula],
        u: Function,
        progress: Progress | None = None,
        observe: Observer = lambda u, time: np.zeros(0),
    ) -> None:
        """The steps follow the `formulas` where they switch. `progress` is that of a run so far."""
        self._operator, self._time, self._solver, self._space = operator, time, solver, u.space
        self._newton = Newton(operator, solver)
        self._method, self._schedule = (
            Esdirk(operator, self._newton, observe),
            Schedule(time, formulas),
        )
        self.u = with_one_offset(u)
        first = min(_FIRST_STEP * (time.end - time.start), time.max_step)
        self.progress = now = progress or Progress(time.start, first, *self.u.bounds())
        now.proposed, self._inner = time.step or now.proposed, _INNER * time.tolerance
        if time.step is not None:
            self._inner = min(_INNER_IF_FIXED * solver.rtol, 1e-3)
        if time.step is not None and operator.has_constant_jacobian:
            self._newton.expected_solves = len(C) * (time.end - now.time) / time.step
        self._pulses = Pulses(self._space, time, formulas)
        self._history: StepHistory | None = None
        self._error = np.zeros(0 if time.step is None else self._space.n_unknowns)  # of fixed steps
        self.missed: tuple[str, Step] | None = None  # the first data that a fixed step passed over
        self._forced, self._after_jump = 0, math.inf
        self._coming = 0.0  # the turnover after any step that has been tried
        self._owed: Floats | float = 0.0
        self._pace = Pace(time.end)
        self._obstacle: Exception | None = None  # why a try of this step has failed
        # The time for the data that u goes with: at a jump, just before it.
        self.data_time = self._schedule.step(now.time, now.proposed).time(0)
        if now.steps:
            self.data_time = self._schedule.before(now.time)
        operator.assemble(self.u, self.data_time)
        operator.survey(now.low, now.high)

    def __enter__(self) -> "Stepper":
        return self

    def __exit__(self, *exception: object) -> None:
        self._newton.__exit__(*exception)

    @property
    def accumulated_error(self) -> float:
        """Of fixed steps, the largest on any cell as far as their estimates show it."""
        return 0.0 if self._time.step is None else self._space.largest(self._error)

    def advance(self) -> Taken:
        """Take a step, shortening it until it succeeds."""
        now, time = self.progress, self._time
        shortest = float(10 * self._schedule.resolution(now.time))
        if is_new := self._history is None:  # begin as was right after the last jump of the data
            now.proposed = min(now.proposed, self._after_jump)
        for tries in range(_MOST_TRIES + 1):
            step = self._next_step(shortest)
            history = self._history = self._history or self._method.first(
                self.u, step.time(0), self._owed
            )
            is_shortest = step.length <= 1.1 * shortest
            is_last = is_shortest or tries == _MOST_TRIES
            try:
                taken = self._method.take(history, step, self._goal(step))
                error = self._judge(taken)
            except (InputError, SolverError) as failure:
                if is_last or self._operator.has_constant_jacobian:
                    reason = _RUNAWAY if isinstance(failure, DivergenceError) else ""
                    raise type(failure)(self._stuck(f"{failure}{reason}")) from None
                # A guess from the steps before may have been the fault.
                self._history = StepHistory(*history[:3], owed=history.owed)
                self._obstacle = failure
                now.proposed, now.rejected = step.length * _AFTER_FAILURE, now.rejected + 1
                continue
            if error <= 1 or is_last:
                break
            now.proposed, now.rejected = next_length(step.length, error, tries), now.rejected + 1
        self._forced = self._forced + 1 if error > 1 or is_shortest else 0
        if 2 * self._forced > _MOST_TRIES:
            raise SolverError(self._stuck(f"u changes faster than any step can follow{_RUNAWAY}"))
        if time.step is not None:
            now.proposed = min(now.proposed * (1 if tries else 2), time.step)
        elif (length := next_length(step.length, error, tries)) < step.length:
            now.proposed = length
        else:  # a step that a stop has cut short says nothing against a longer one
            now.proposed = min(max(length, now.proposed), time.max_step)
        if is_new and now.steps and time.step is None:
            self._after_jump = now.proposed
        self._accept(step, taken)
        obstacle, self._obstacle = self._obstacle, None
        if cause := self._pace.judge(step, obstacle):
            raise (InputError if isinstance(obstacle, InputError) else SolverError)(
                self._stuck(cause + _RUNAWAY * isinstance(obstacle, DivergenceError))
            )
        return taken

    def solved(self) -> Solved:
        """At the time that has been reached. What is being stored is the residual there."""
        operator, u, time, newton = self._operator, self.u, self.data_time, self._newton
        storing = operator.residual(u, time)
        unused = Outcome(self._solver.type or "multigrid", "not used yet", u.correction, storing)
        flows = balance(operator, u, time, storing)
        return Solved(u, flows, newton.outcome or unused, time, newton.iterations)

    def _next_step(self, shortest: float) -> Step:
        """About as long as proposed, and if it may be chosen, short enough to see all data."""
        now = self.progress
        while True:
            step = self._schedule.step(now.time, max(now.proposed, shortest))
            label = None if self.missed else self._pulses.missed(step)
            if label is None or step.length < 4 * shortest:
                return step
            if self._time.step is not None:
                self.missed = label, step
                return step
            now.proposed = step.length / 2

    def _goal(self, step: Step) -> Goal:
        now, tolerance, is_steep = self.progress, self._time.tolerance, self._operator.is_steep
        inner = _AT_FRONTS * tolerance if is_steep else self._inner

        def error(change: Floats) -> float:
            scale = max(now.high - now.low, self._space.largest(change))
            return inner * scale + 10 * SOLUTION_ROUNDING * max(now.high, -now.low) + 1e-300

        moved, is_saved = max(now.turnover, self._coming), step.end in self._time.saved
        at_end = _AT_SAVED_TIMES if is_saved else 1.0
        return Goal(error, at_end, moved, tolerance if is_steep else math.inf, is_saved)

    def _judge(self, taken: Taken) -> float:
        """The step's error, relative to what is allowed."""
        now, (low, high) = self.progress, taken.history.u.bounds()
        low, high = min(low, now.low), max(high, now.high)
        if not max(high, -low) < 1e140:
            raise SolverError("u grows without bound")
        self._operator.survey(low, high)
        error, found = 0.0, None
        if self._time.step is None:
            error = self._space.largest(found := taken.error(None))
        else:
            self._error = taken.error(self._error)
        # Even a step that is too long shows the size of what is coming, unless it is wild.
        if error <= _WILD * (high - low):
            now.low, now.high = low, high
        allowed = self._time.tolerance * (high - low) / _BIAS + 100 * SOLUTION_ROUNDING * max(
            high, -low
        )
        error /= max(allowed, 1e-300)
        if found is None or not self._operator.is_steep:
            return error
        u, space = taken.history.u, self._space
        misplaced = space.totals(self._operator.stored(u, u.plus(found), self.data_time))
        wrong, moved = space.team.sum([np.abs(misplaced).sum(), taken.moved])
        self._coming = max(self._coming, moved + now.turnover if wrong <= _WILD * moved else 0.0)
        allowed = _AT_FRONTS * self._time.tolerance * max(moved + now.turnover, self._coming)
        return float(wrong / allowed) if wrong > 0 and allowed > 0 and error > _NOISE else error

    def _accept(self, step: Step, taken: Taken) -> None:
        now = self.progress
        sums = self._space.team.sum([taken.stored, taken.inflow, taken.moved])
        sums += now.stored, now.inflow, now.turnover
        now.stored, now.inflow, now.turnover = sums.tolist()
        now.time, now.steps = step.end, now.steps + 1
        self.u, self.data_time, self._owed = taken.history.u, step.time(1), taken.history.owed
        self._history = None if self._schedule.is_jump(step.end) else taken.history

    def _stuck(self, reason: str) -> str:
        now = self.progress
        return (
            f"no step leads on from t = {now.time:.9g}, by when u has ranged from {now.low:.4g} to "
            f"{now.high:.4g}: {reason}"
        )


def with_one_offset(u: Function) -> Function:
    """On each piece of the mesh, as the steps keep it throughout."""
    space, means = u.space, u.space.piece_means(u.offset * u.space.volumes)
    # A uniform start must not gain a range by rounding.
    low, high = -space.piece_maxima(-u.offset), space.piece_maxima(u.offset)
    if (low == high).all():
        return u
    return u.with_offset(np.clip(means, low[space.pieces], high[space.pieces]))
