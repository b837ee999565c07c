"""The solutions of a case in time, at its saved times. All is collective."""

import bisect
import time as clock
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np

from pcdg.adapt.estimate import difference, lack_of_room, totals
from pcdg.algorithms.esdirk import Taken
from pcdg.algorithms.steady import Solved
from pcdg.algorithms.stepping import Progress, Stepper, with_one_offset
from pcdg.base.notes import note, silence, without_repeats
from pcdg.base.progress import progress
from pcdg.checks.input.flow import check_flow
from pcdg.checks.result.blind_spots import note_blind_spots
from pcdg.checks.result.bounds import Breach, find_breach
from pcdg.checks.result.solution import ResultChecks
from pcdg.checks.result.steps import check_growth, check_steps
from pcdg.errors import InputError, PcdgError
from pcdg.parallel.stopwatch import Stopwatch
from pcdg.run.discretisation import Discretisation, discretise_part
from pcdg.run.error_bars import error_bars
from pcdg.run.over_time import OverTime
from pcdg.run.report import Reached
from pcdg.solution.result import Result, history_entry
from pcdg.space.projection import project

_STORED_NAMES = {"proposed": "wish"}  # where the result format has another name than `Progress`
_FINER = 10.0  # the companion's error in time is about so many times smaller
_RECENT = 20  # steps, whose pace tells how long the rest will take


class _Run:
    """One discretisation, stepped from its start or from an earlier result."""

    def __init__(self, scope: ExitStack, made: Discretisation, earlier: Result | None) -> None:
        case, equation = made.case, made.scalar
        assert case.time is not None
        self.made, self.time, self._before = made, case.time, earlier.summary if earlier else {}
        u, now, self._history = equation.start(), None, list(self._before.get("history", []))
        self._n_saved = 0
        if earlier is not None:
            assert earlier.series is not None
            self._n_saved = len(earlier.series.times) - (not self._before["resume"]["is_planned"])
            resume, names = self._before["resume"], {v: k for k, v in _STORED_NAMES.items()}
            now = Progress(**{names.get(k, k): value for k, value in resume["progress"].items()})
            u = project(equation.space, earlier.polynomials)
            self._history = self._history if resume["is_planned"] else self._history[:-1]
        formulas, u = [*case.formulas, *equation.transport.switches], with_one_offset(u)
        self.checks = ResultChecks(case, equation)
        self._over_time = OverTime(made, u, self._before)
        stepper = Stepper(
            made.operator, case.time, case.solver, formulas, u, now, self._over_time.observe
        )
        self.stepper, self.now = scope.enter_context(stepper), stepper.progress
        self._over_time.add_state(stepper.u, self.now.time, stepper.data_time)

    def advance(self) -> Taken:
        """Take a step, and keep and check what is wanted of every step."""
        stepper, now, over_time = self.stepper, self.now, self._over_time
        start = stepper.u
        try:
            taken = stepper.advance()
        except PcdgError as error:
            if breach := self._breach(self.time.tolerance):
                cause = "The cells are too large for this front or layer, so use smaller ones:"
                error.args = (f"{str(error).rstrip('.')}. {cause} {breach.text}",)
            raise
        u, time = stepper.u, stepper.data_time
        self.checks.tables.check(u, time, over_time.add_step(taken, now.time, time))
        check_flow(self.made.case, self.made.scalar, now.time)
        check_growth(self.time, self.made.operator, stepper, start, taken.history.length)
        if self.made.case.output.history_every_step and now.time not in self.time.saved:
            self._history.append(over_time.row(u, now.time, time))
            self.checks.breaches.add(None if self.made.case.bounds else self._breach(), now.time)
        return taken

    def totals(self, solved: Solved) -> dict[str, Any]:
        """The summary's entries on the run so far."""
        space, flows, now = solved.u.space, solved.balance, self.now
        steady = flows.flows.sum() * (now.time - self.time.start)
        return {
            "imbalance": abs(now.stored - now.inflow)
            / max(now.turnover, abs(now.inflow), steady, 1e-300),
            "time": now.time,
            "steps": now.steps,
            "rejected_steps": now.rejected,
            "storing": float(space.team.sum(space.totals(np.asarray(flows.storing)).sum())),
            "stored": now.stored,
            "inflow": now.inflow,
            "over_time": self._over_time.entries(solved.u, solved.time),
        }

    def complete(self, solved: Solved, result: Result) -> None:
        """Add those to a result, with its history and what `--resume` needs."""
        summary, now = result.summary, self.now
        summary |= self.totals(solved)
        for key in {"iterations", "nonlinear_iterations"} & set(summary):
            summary[key] += self._before.get(key, 0)
        summary["resume"] = {
            "progress": {_STORED_NAMES.get(key, key): value for key, value in asdict(now).items()},
            "is_planned": now.time in self.time.saved,
            "data_time": solved.time,
        }
        self._history = [row for row in self._history if row["time"] != now.time]
        self._history.append(history_entry(summary))
        summary["saved_times"] = self._n_saved = self._n_saved + 1
        summary["history"] = self._history.copy()
        check_steps(self.time, self.stepper, max(summary["maximum"], -summary["minimum"]))

    def _breach(self, *least_part: float) -> Breach | None:
        stepper, size = self.stepper, self.now.high - self.now.low
        low, high = self._over_time.extremes(stepper.u)
        return find_breach(
            self.made.scalar, stepper.u, (low, high), size, stepper.data_time, *least_part
        )


class _Companion:
    """A run with one degree more and shorter steps, whose differences are the error bars."""

    def __init__(self, scope: ExitStack, made: Discretisation) -> None:
        self._scope, self._made = scope, made
        self._run: _Run | None = None
        self._has_failed = False

    def add_estimate(self, solved: Solved, result: Result, should_stop: Callable[[], bool]) -> None:
        """Catch up with a result, and give it its `estimate`; or note why that cannot be done."""
        summary, team, u = result.summary, result.team, solved.u
        if self._has_failed or not summary["resume"]["is_planned"]:
            return
        try:
            with silence():
                run = self._run = self._run or self._begin()
                while run.now.time < summary["time"]:
                    if team.any(should_stop()):
                        return
                    run.advance()
                better, equation = run.stepper.solved(), run.made.equation
                measured = equation.measure(better.u, better.time, better.balance) | run.totals(
                    better
                )
                own = equation.energies(better.u, difference(better.u, u), better.time)
        except PcdgError as failure:
            self._has_failed = True
            note("the error is not estimated, which takes one more degree: %s", failure)
            return
        errors = np.sqrt(np.abs(own))
        whole = totals(equation, better.u, errors, np.ones_like(errors), abs(summary["energy"]))
        shown = self._made.equation.limited(u, solved.time), equation.limited(better.u, better.time)
        bars = error_bars(summary, measured, *shown, self._made.probes)
        summary["estimate"] = whole | bars
        if summary["time"] == run.time.end:
            note_blind_spots(self._made.case, self._made.equation.domain, whole["relative"])

    def _begin(self) -> _Run:
        case, (team, part, *_) = self._made.case, self._made.equation.domain
        assert case.time is not None
        time, degrees = case.time, self._made.equation.space.basis.degrees[: part.n_own]
        if lack := lack_of_room(team, case, part, degrees):
            raise InputError(lack)
        finer = replace(time, tolerance=time.tolerance / _FINER, step=time.step and time.step / 2)
        output = replace(case.output, history_every_step=False)
        case = replace(case, time=replace(finer, max_step=time.max_step / 2), output=output)
        made = discretise_part(team, case, part, Stopwatch(team), degrees + 1, with_checks=False)
        return _Run(self._scope, made, None)


def saved_times(
    scope: ExitStack,
    discretisation: Discretisation,
    earlier: Result | None,
    should_stop: Callable[[], bool],
) -> Iterator[Reached]:
    """From the start, or from `earlier`. If told to stop, the time that is reached is the last."""
    case, watch, team = (
        discretisation.case,
        discretisation.watch,
        discretisation.equation.space.team,
    )
    scope.enter_context(without_repeats())
    run, companion = _Run(scope, discretisation, earlier), _Companion(scope, discretisation)
    time, now, show = run.time, run.now, _Display(scope, run)

    def complete(solved: Solved, result: Result) -> Result:
        run.complete(solved, result)
        if case.output.estimate:
            with watch.stage("estimate"):
                companion.add_estimate(solved, result, should_stop)
        return result

    reported = earlier and earlier.summary["time"]
    for saved in time.save[0 if earlier is None else bisect.bisect_right(time.save, now.time) :]:
        with watch.stage("solve"):
            while now.time < saved and not team.any(should_stop()):
                run.advance()
                show()
        if now.time != reported:
            with watch.stage("measure"):
                solved, reported = run.stepper.solved(), now.time
            yield Reached(discretisation, solved, run.checks, partial(complete, solved))
        if now.time < saved:
            return


class _Display:
    """Shows the progress after each step."""

    def __init__(self, scope: ExitStack, run: _Run) -> None:
        self._run, self._advance = run, scope.enter_context(progress("stepping"))
        self._recent = deque([(clock.monotonic(), run.now.time)], maxlen=_RECENT)

    def __call__(self) -> None:
        now, time = self._run.now, self._run.time
        (then, earliest), latest = self._recent[0], self._recent[-1][1]
        self._recent.append((clock.monotonic(), now.time))
        left = (time.end - now.time) * (self._recent[-1][0] - then) / (now.time - earliest)
        self._advance(
            (now.time - time.start) / (time.end - time.start),
            f"t = {now.time:.6g}, step {now.steps} of length {now.time - latest:.2g}, "
            f"{now.rejected} rejected, {_duration(left)} left at this pace",
        )


def _duration(seconds: float) -> str:
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return (
                f"{seconds / size:.3g} {unit}"
                if seconds > 1e3 * size
                else f"{seconds / size:.0f} {unit}"
            )
    return f"{seconds:.0f} s"
