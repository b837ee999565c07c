"""A group of equations in time: its integrator, and what its stages tell the rest of the run.

All is collective.
"""

from contextlib import ExitStack

import numpy as np

from pcdg.algorithms.esdirk import Taken
from pcdg.algorithms.integrator import Constraints, Hooks, Integrator, Totals, with_one_offset
from pcdg.algorithms.steady import Solved, solve_steady
from pcdg.algorithms.stepping import Stepper
from pcdg.base.arrays import Floats
from pcdg.base.notes import about, silence
from pcdg.case.table_types import formulas_in
from pcdg.checks.result.steps import check_growth
from pcdg.formula.formula import Formula
from pcdg.physics.windows import Windows
from pcdg.run.discretisation import Discretisation, Group
from pcdg.run.track import Track, resumed
from pcdg.solution.result import Result
from pcdg.space.function import Function
from pcdg.space.projection import project


class SteppedGroup:
    """From the start, or from an earlier result of the whole case."""

    def __init__(self, scope: ExitStack, group: Group, earlier: Result | None) -> None:
        self._group, members, first = group, group.members, group.members[0]
        case, self._unknowns = first.case, first.others.unknowns
        assert case.time is not None
        self._time, self._lengths = case.time, [0] * len(members)
        before = [earlier and (earlier.of(m.case.name) if case.name else earlier) for m in members]
        u = group.solved.u if group.solved else group.join([m.equation.start() for m in members])
        totals, solved = None, group.solved
        if earlier is not None and (not case.name or case.name in first.others.changing):
            u, solved = group.join(list(map(_stored, members, before))), None
            each = np.transpose(
                [list(vars(resumed(own.summary)[1]).values()) for own in before if own]
            )
            totals = Totals(*(each if case.group else each[:, 0].tolist()))
        self._steady = [k for k, m in enumerate(members) if case.name and not m.case.has_capacity]
        self._constrained = (
            group if len(self._steady) in (0, len(members)) else group.of(self._steady)
        )
        self._start = u = u if len(self._steady) == len(members) else with_one_offset(u)
        self.tracks = []
        for made, own, result in zip(members, group.split(u), before, strict=True):
            with about(made.case.name):
                self.tracks.append(Track(made, own, result))
        self._windows = [_windows(made, case.time.tolerance) for made in members]
        observe = self._observe if case.name else self.tracks[0].over_time.observe
        hooks = Hooks(observe, self._record, bool(case.uses), self._missed)
        arguments = case.time, case.solver, u, totals, hooks, self._constraints(solved)
        self.integrator = scope.enter_context(Integrator(group.operator, *arguments))

    @property
    def formulas(self) -> list[Formula]:
        """All functions whose switches in time the steps must heed."""
        members = self._group.members
        return [f for m in members for f in (*m.case.formulas, *m.scalar.transport.switches)]

    def begin(self, stepper: Stepper) -> None:
        """Once the stepper has prepared the integrator."""
        self._start = self.integrator.u
        for k, u in enumerate(self._group.split(self._start)):
            self.tracks[k].begin(stepper, self.integrator, k, u)

    def add_step(self, stepper: Stepper, taken: Taken) -> None:
        """Keep and check what is wanted of a step that has been accepted."""
        for track, own in zip(self.tracks, self._split(taken), strict=True):
            if track.made.case.name:
                with about(track.made.case.name):
                    track.add_step(own)
            else:
                track.add_step(own)
        with about(self.tracks[0].made.case.name * (len(self.tracks) == 1)):
            check_growth(self._time, self.integrator, stepper, self._start, taken.history.length)
        self._start = self.integrator.u

    def _split(self, taken: Taken) -> list[Taken]:
        """What each member's track needs of the step."""
        count, step = len(self.tracks), taken.history
        if not self.tracks[0].made.case.group:
            return [taken]
        observed = np.split(taken.observed, np.cumsum(self._lengths)[:-1])
        return [
            taken._replace(
                history=step._replace(u=u, behind=tuple(b[k::count].copy() for b in step.behind)),
                observed=observed[k],
            )
            for k, u in enumerate(self._group.split(step.u))
        ]

    def _observe(self, u: Function, time: float) -> Floats:
        pairs = zip(self.tracks, self._group.split(u), strict=True)
        found = [track.over_time.observe(own, time) for track, own in pairs]
        self._lengths = list(map(len, found))
        return np.concatenate(found)

    def _record(self, u: Function, time: float, is_start: bool) -> None:
        record = self._unknowns.start if is_start else self._unknowns.record
        parts = self._group.split(u)
        for made, own in zip(self._group.members, parts, strict=True):
            record(made.case.name, own, time)
        for windows, own in zip(self._windows, parts, strict=True):
            windows.record(own, time, is_start)

    def _missed(self) -> str | None:
        return next(filter(None, (windows.missed() for windows in self._windows)), None)

    def _constraints(self, solved: Solved | None) -> Constraints | None:
        members = self._constrained.members
        if not self._steady:
            return None
        names = {name for made in members for name in made.case.uses}
        names -= {made.case.name for made in self._group.members}
        formulas = (formula for made in members for formula in made.case.formulas)
        dependence = members[0].others.dependence(formulas, by_values=True)
        dependence = dependence._replace(names=tuple(sorted(names)))
        for transport in (made.scalar.transport for made in members):
            dependence = dependence._replace(clocks=dependence.clocks + transport.dependence.clocks)
        components = np.isin(np.arange(len(self.tracks)), self._steady)
        return Constraints(components, self._settle, dependence.stamp, solved)

    def _settle(self, u: Function, time: float) -> Solved:
        """Solve for the members that are steady, with the others as they are."""
        parts, own = list(self._group.split(u)), self._constrained
        start = own.join([parts[k] for k in self._steady])
        with silence():
            solved = solve_steady(own.operator, start, own.members[0].case.solver, time)
        for k, found in zip(self._steady, own.split(solved.u), strict=True):
            parts[k] = found
        return solved._replace(u=self._group.join(parts))


def _windows(made: Discretisation, tolerance: float) -> Windows:
    """kappa and the capacity are integrated over u itself, so that no window in it is missed."""
    case = made.case
    formulas = [formula for formula in case.formulas if formula.unknowns]
    formulas += formulas_in((*(each.source for each in case.materials), case.boundaries))
    return Windows(made.equation.space, made.others, formulas, tolerance)


def _stored(made: Discretisation, result: Result | None) -> Function:
    assert result is not None
    return project(made.equation.space, result.polynomials)
