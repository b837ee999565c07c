"""What a run in time keeps and checks of one equation. All is collective."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from pcdg.algorithms.balance import balance
from pcdg.algorithms.esdirk import Taken
from pcdg.algorithms.integrator import Integrator, Totals
from pcdg.algorithms.steady import Solved, solve_steady
from pcdg.algorithms.stepping import Progress, Stepper
from pcdg.checks.input.flow import check_flow
from pcdg.checks.result.bounds import Breach, find_breach
from pcdg.checks.result.solution import ResultChecks
from pcdg.checks.result.steps import check_steps
from pcdg.run.discretisation import Discretisation, Group
from pcdg.run.kinds import result_checks
from pcdg.run.over_time import OverTime
from pcdg.solution.result import Result, history_entry
from pcdg.space.function import Function

_STORED_NAMES = {"proposed": "wish"}  # where the result format has another name than `Progress`


def resumed(summary: dict[str, Any]) -> tuple[Progress, Totals]:
    """How far the run had come that has this summary of one equation."""
    stored = summary["resume"]["progress"]
    progress, totals = (
        {name: stored[_STORED_NAMES.get(name, name)] for name in kind.__annotations__}
        for kind in (Progress, Totals)
    )
    return Progress(**progress), Totals(**totals)


class _Saved:
    """The saved times of one equation, from the start or from its part of an earlier result."""

    def __init__(self, made: Discretisation, earlier: Result | None) -> None:
        assert made.case.time is not None
        self.made, self._time = made, made.case.time
        self._before = before = earlier.summary if earlier else {}
        self._history, self._n_saved = list(before.get("history", [])), 0
        if earlier is not None:
            assert earlier.series is not None
            is_planned = before["resume"]["is_planned"]
            self._n_saved = len(earlier.series.times) - (not is_planned)
            self._history = self._history if is_planned else self._history[:-1]

    def _save(self, summary: dict[str, Any], now: Progress, own: Totals, data_time: float) -> None:
        """Add to a summary the time, the history, and what `--resume` needs."""
        summary.update(time=now.time, steps=now.steps, rejected_steps=now.rejected)
        for key in {"iterations", "nonlinear_iterations"} & set(summary):
            summary[key] += self._before.get(key, 0)
        progress = asdict(now) | asdict(own)
        summary["resume"] = {
            "progress": {_STORED_NAMES.get(key, key): value for key, value in progress.items()},
            "is_planned": now.time in self._time.saved,
            "data_time": data_time,
        }
        self._history = [row for row in self._history if row["time"] != now.time]
        self._history.append(history_entry(summary))
        summary["saved_times"] = self._n_saved = self._n_saved + 1
        summary["history"] = self._history.copy()


class StaticTrack(_Saved):
    """An equation that is steady and that no other uses. It is solved at the saved times only."""

    def __init__(self, group: Group, stepper: Stepper, earlier: Result | None) -> None:
        (made,) = group.members
        super().__init__(made, earlier and earlier.of(made.case.name))
        assert group.solved is not None
        self._stepper, self._latest = stepper, group.solved
        self.checks = result_checks(made.case, made.equation)
        self._dependence = made.others.dependence(made.case.formulas, by_values=True)
        self._stamp: object = None

    def solved(self) -> Solved:
        """At the time that has been reached, with the iterations of all solves so far."""
        time, before = self._stepper.data_time, self._latest
        if (stamp := self._dependence.stamp(time)) != self._stamp:
            found = solve_steady(self.made.operator, before.u, self.made.case.solver, time)
            count = before.outcome.iterations + found.outcome.iterations
            self._latest = found._replace(outcome=replace(found.outcome, iterations=count))
            self._stamp = stamp
        return self._latest._replace(time=time)

    def complete(self, solved: Solved, result: Result) -> None:
        """Add the entries of a run in time to a result."""
        self._save(result.summary, self._stepper.progress, Totals(0.0, 0.0), solved.time)


class Track(_Saved):
    """An equation that is stepped, or solved at every stage."""

    def __init__(self, made: Discretisation, u: Function, earlier: Result | None) -> None:
        super().__init__(made, earlier)
        self.u, self.checks = u, ResultChecks(made.case, made.scalar)
        self.over_time = OverTime(made, u, self._before)

    def begin(self, stepper: Stepper, integrator: Integrator, component: int, u: Function) -> None:
        """u is the integrator's component of this number."""
        self._stepper, self._integrator, self._component, self.u = stepper, integrator, component, u
        self.over_time.add_state(u, stepper.progress.time, stepper.data_time)

    def add_step(self, taken: Taken) -> None:
        """Keep and check what is wanted of every step."""
        case, now, time = self.made.case, self._stepper.progress.time, self._stepper.data_time
        self.u = taken.history.u
        self.checks.tables.check(self.u, time, self.over_time.add_step(taken, now, time))
        check_flow(case, self.made.scalar, time if case.uses else now)
        if case.output.history_every_step and now not in self._time.saved:
            self._history.append(self.over_time.row(self.u, now, time))
            self.checks.breaches.add(None if case.bounds else self.breach(), now)

    def solved(self) -> Solved:
        """At the time that has been reached. What is being stored is the residual there."""
        operator, time = self.made.operator, self._stepper.data_time
        u, stores = operator.normalised(self.u), self.made.case.has_capacity
        storing = operator.residual(u, time) if stores else np.zeros(u.space.n_unknowns)
        outcome, iterations = self._integrator.work
        return Solved(u, balance(operator, u, time, storing), outcome, time, iterations)

    def totals(self, solved: Solved) -> dict[str, Any]:
        """The summary's entries on the run so far."""
        space, flows, now, own = (
            solved.u.space,
            solved.balance,
            self._stepper.progress,
            self._totals,
        )
        steady = flows.flows.sum() * (now.time - self._time.start)
        imbalance = abs(own.stored - own.inflow) / max(
            own.turnover, abs(own.inflow), steady, 1e-300
        )
        return {
            "imbalance": imbalance
            if self.made.case.has_capacity
            else float(flows.imbalances.max()),
            "storing": float(space.team.sum(space.totals(np.asarray(flows.storing)).sum())),
            "stored": own.stored,
            "inflow": own.inflow,
            "over_time": self.over_time.entries(self.u, solved.time),
        }

    def complete(self, solved: Solved, result: Result) -> None:
        """Add those to a result, with its history and what `--resume` needs."""
        summary, now, own = result.summary, self._stepper.progress, self._totals
        summary |= self.totals(solved)
        self._save(summary, now, own, solved.time)
        largest, error = (
            max(summary["maximum"], -summary["minimum"]),
            self._integrator.accumulated_error,
        )
        if self.made.case.has_capacity or not self.made.case.name:
            check_steps(self._time, self._stepper, own.high - own.low, self._own(error), largest)

    def breach(self, *least_part: float) -> Breach | None:
        """Where u is now beyond the bounds of the maximum principle, if it is."""
        (low, high), size = self.over_time.extremes(self.u), self._totals.high - self._totals.low
        time = self._stepper.data_time
        return find_breach(self.made.scalar, self.u, (low, high), size, time, *least_part)

    @property
    def _totals(self) -> Totals:
        return Totals(*map(self._own, vars(self._integrator.totals).values()))

    def _own(self, sizes: Any) -> float:
        return float(sizes[self._component] if np.ndim(sizes) else sizes)
