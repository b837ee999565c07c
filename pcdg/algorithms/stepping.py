"""Stepping in time: for the tolerance, or with the steps that the case fixes. All is collective.

Equations that depend on each other one way only take each step in turn, and the later ones see the
earlier ones' stages as data. That gives just what stepping them together would.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pcdg.algorithms.controller import next_length
from pcdg.algorithms.esdirk import Taken
from pcdg.algorithms.integrator import Integrator
from pcdg.algorithms.newton import DivergenceError
from pcdg.algorithms.pace import Pace
from pcdg.algorithms.pulses import Pulses
from pcdg.algorithms.schedule import Schedule, Step
from pcdg.algorithms.strides import Strides
from pcdg.base.spelling import listed
from pcdg.case.table_types import Time
from pcdg.errors import InputError, SolverError
from pcdg.formula.formula import Formula

_FIRST_STEP = 0.02  # of the run; the controller soon mends it
_AFTER_FAILURE = 0.25  # on the length, where a stage has no solution; as in SUNDIALS
_MOST_TRIES = 40  # of one step, and twice the steps in a row that are too long at their shortest
_RUNAWAY = ". The solution may grow without bound there"


@dataclass
class Progress:
    """How far a run has come. It is the same on every rank."""

    time: float
    proposed: float  # the next step's length
    steps: int = 0
    rejected: int = 0


class Stepper:
    """Takes one accepted step at a time."""

    def __init__(
        self,
        integrators: Sequence[Integrator],
        time: Time,
        formulas: Sequence[Sequence[Formula]],
        progress: Progress | None = None,
    ) -> None:
        """The steps follow the `formulas` where they switch. `progress` is that of a run so far.

        There is a list of formulas for each integrator, and then one of any others.
        """
        every = [formula for own in formulas for formula in own]
        self._integrators, self._time, self._schedule = integrators, time, Schedule(time, every)
        first = min(_FIRST_STEP * (time.end - time.start), time.max_step)
        self.progress = now = progress or Progress(time.start, first)
        now.proposed = time.step or now.proposed
        self._pulses = Pulses(integrators[0].u.space, time, every)
        self.missed: tuple[str, Step] | None = None  # the first data that a fixed step passed over
        self._forced, self._after_jump = 0, math.inf
        self._pace = Pace(time.end)
        self._obstacle: Exception | None = None  # why a try of this step has failed
        self._hardest = integrators[0]  # the one that has set the length last
        # The time for the data that u goes with: at a jump, just before it.
        self.data_time = self._schedule.step(now.time, now.proposed).time(0)
        if now.steps:
            self.data_time = self._schedule.before(now.time)
        followed = list(formulas[-1])
        for integrator, own in zip(integrators, formulas[:-1], strict=True):
            integrator.begin(now.time, self.data_time)
            integrator.average(own, self.data_time)
            followed += () if integrator.averages else own
        may_stride = any(integrator.averages for integrator in integrators)
        self._strides = Strides(integrators, time, followed) if may_stride else None

    def advance(self) -> list[Taken]:
        """Take a step, shortening it until it succeeds. Give each integrator's."""
        now, time = self.progress, self._time
        shortest = float(10 * self._schedule.resolution(now.time))
        if is_new := self._integrators[0].is_new:  # begin as was right after the data's last jump
            now.proposed = min(now.proposed, self._after_jump)
        for tries in range(_MOST_TRIES + 1):
            step = self._next_step(shortest)
            is_shortest = step.length <= 1.1 * shortest
            is_last = is_shortest or tries == _MOST_TRIES
            try:
                taken, error = self._attempt(step, is_last)
            except (InputError, SolverError) as failure:
                for integrator in self._integrators:
                    integrator.discard(step.time(0))
                if is_last or not self._hardest.may_recover:
                    reason = _RUNAWAY if isinstance(failure, DivergenceError) else ""
                    raise type(failure)(self._stuck(f"{failure}{reason}")) from None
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

    def _attempt(self, step: Step, is_last: bool) -> tuple[list[Taken], float]:
        """Give the integrators' steps and their largest error, up to one that is too large."""
        steps, largest, hardest = [], 0.0, self._hardest
        for integrator in self._integrators:
            self._hardest = integrator
            taken, error = integrator.attempt(step)
            steps.append(taken)
            if not error <= largest:
                largest, hardest = error, integrator
            if not (largest <= 1 or is_last):
                break
        self._hardest = hardest
        return steps, largest

    def _next_step(self, shortest: float) -> Step:
        """About as long as proposed, and if it may be chosen, short enough to see all data."""
        now = self.progress
        while True:
            step = self._schedule.step(now.time, max(now.proposed, shortest))
            if self._strides is not None:
                step = self._strides.lengthened(step, max(now.proposed, shortest))
            label = None if self.missed else self._pulses.missed(step)
            if label is None or step.length < 4 * shortest:
                return step
            if self._time.step is not None:
                self.missed = label, step
                return step
            now.proposed = step.length / 2

    def _accept(self, step: Step, steps: list[Taken]) -> None:
        for integrator, taken in zip(self._integrators, steps, strict=True):
            integrator.accept(taken, step, self._schedule.is_jump(step.end))
            self.missed = self.missed or integrator.missed
        now, self.data_time = self.progress, step.time(1)
        now.time, now.steps = step.end, now.steps + 1

    def _stuck(self, reason: str) -> str:
        totals, names = self._hardest.totals, self._hardest.operator.names
        ends = zip(names, np.atleast_1d(totals.low), np.atleast_1d(totals.high), strict=True)
        ranges = listed(
            [f"{name} has ranged from {a:.4g} to {b:.4g}" for name, a, b in ends], "and"
        )
        return f"no step leads on from t = {self.progress.time:.9g}, by when {ranges}: {reason}"
