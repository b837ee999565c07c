"""Setting a case up: its mesh, and its equations in the order in which they use each other.

An equation's coefficients may need another's solution. So those that are steady are solved here,
each before the next is assembled. All is collective.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

from pcdg.adapt.estimate import first_guess
from pcdg.algorithms.steady import Solved, solve_steady
from pcdg.base.arrays import Ints
from pcdg.base.notes import about, notice, silence, taking_notes
from pcdg.base.spelling import listed
from pcdg.case.case import Case
from pcdg.case.dependencies import changing, groups
from pcdg.case.table_types import Flux, formulas_in
from pcdg.checks.input.size import check_size, needs_lean, share_of
from pcdg.checks.input.totals import require_fixed_totals
from pcdg.domain.domain import make_domain
from pcdg.domain.frozen import needs_freezing
from pcdg.errors import InputError, SolverError
from pcdg.mesh.mesh import Mesh
from pcdg.parallel.part import Part
from pcdg.parallel.stopwatch import Stopwatch
from pcdg.parallel.team import Team
from pcdg.physics.scalar.data.conditions import Conditions
from pcdg.physics.scalar.data.materials import Materials
from pcdg.physics.scalar.start import given_start, scalar_space
from pcdg.physics.unknowns import Others, Unknowns
from pcdg.run.discretisation import Discretisation, Group, discretise_part, joint_operator
from pcdg.run.earlier import earlier_initial
from pcdg.run.meshing.distribution import distributed_mesh, refinable_mesh
from pcdg.run.meshing.preparation import own_degrees
from pcdg.solver.eigen.loading import check_eigensolver
from pcdg.solver.solver import check_solver
from pcdg.space.function import Function
from pcdg.space.monomials import dimension
from pcdg.space.polynomials import Components
from pcdg.space.projection import project

_ROUGHLY = 1e-4  # the tolerance of a solve that only gives Newton's method its start


def discretise(team: Team, case: Case, given: Mesh | None = None) -> Discretisation:
    """Check the case against its mesh, and assemble it."""
    watch = Stopwatch(team)
    with taking_notes() as notes, case.named_in_errors():
        with watch.stage("total"):
            check_solver(team, case.solver)
            if case.modes is not None:
                check_eigensolver(team)
        if needs_freezing(case):
            mesh = refinable_mesh(team, case, watch, given)
            made = set_up(team, mesh.case, mesh.refinable.part, watch, mesh.degrees)
            made = replace(made, refined=mesh if case.adapt else None)
        else:
            made = set_up(team, case, distributed_mesh(team, case, watch, given), watch)
    return replace(made, notes=(*case.notes, *notes))


def set_up(
    team: Team,
    case: Case,
    part: Part,
    watch: Stopwatch,
    degrees: Ints | None = None,
    with_checks: bool = True,
    guesses: Mapping[str, Components] | None = None,
) -> Discretisation:
    """On this rank's part, with the own cells' degrees or the case's.

    `guesses` are near the steady solutions of several equations, by their names.
    """
    if not case.equations:
        return discretise_part(team, case, part, watch, degrees, with_checks)
    if degrees is None:
        degrees = own_degrees(team, case, part, part.cell_numbers, part.n_total)
    builder = _Builder(team, case, part, watch, degrees, with_checks, guesses or {})
    made = tuple(
        builder.together(cases) if cases[0].group else builder.alone(cases[0])
        for cases in groups(case.equations)
    )
    return replace(made[0].members[0], case=case, several=made)


class _Builder:
    """Sets up the equations of one case on one part."""

    def __init__(
        self,
        team: Team,
        case: Case,
        part: Part,
        watch: Stopwatch,
        degrees: Ints,
        with_checks: bool,
        guesses: Mapping[str, Components],
    ) -> None:
        self._team, self._part, self._watch, self._degrees = team, part, watch, degrees
        self._case, self._with_checks, self._guesses = case, with_checks, guesses
        self._unknowns = Unknowns(name for member in case.equations for name in member.uses)
        self._time = case.start_time

    def alone(self, case: Case) -> Group:
        """An equation that uses only those before it."""
        made = self._discretised(case)
        made.operator.names = (case.name,)
        group = Group((made,), made.operator)
        if not case.has_capacity:
            with about(case.name):
                group = group._replace(solved=self._solve(group, [self._start(made)]))
        self._record(group, group.split(group.solved.u) if group.solved else [self._start(made)])
        if case.name in self._unknowns.used:
            least, most = made.scalar.principle.whole_run()[0]
            low, high = case.bounds or (least, most)
            self._unknowns.ranges[case.name] = max(low, least), min(high, most)
        return group

    def together(self, cases: Sequence[Case]) -> Group:
        """Equations that use each other. They are set up at their initial values."""
        _check_cuts(cases)
        sizes = len(cases) * dimension(self._degrees, self._part.mesh.dim)
        share, dim = share_of(self._part.facet_cells, sizes), self._part.mesh.dim
        if self._with_checks:
            check_size(self._team, self._case, dim, share)
        with self._watch.stage("assemble"):
            self._record_initial_values(cases)
        members, starts = [], []
        for case in cases:
            members.append(self._discretised(case))
            starts.append(self._start(members[-1]))
            # What a flow carries is checked against that flow, so it must be near its solution.
            if any(_is_carried(other, case) for other in cases):
                starts[-1] = self._improved(members[-1], starts[-1])
        operator = joint_operator(members, needs_lean(self._team, self._case, dim, share))
        group = Group(tuple(members), operator)
        steady = [k for k, case in enumerate(cases) if not case.has_capacity]
        if steady:
            for k in steady if not operator.is_linear else ():
                starts[k] = self._improved(members[k], starts[k])
            own = group if len(steady) == len(cases) else group.of(steady)
            solved = self._solve(own, [starts[k] for k in steady])
            for k, u in zip(steady, own.split(solved.u), strict=True):
                starts[k] = u
            group = group._replace(
                solved=solved if own is group else solved._replace(u=group.join(starts))
            )
        self._record(group, starts)
        return group

    def _others(self, case: Case) -> Others:
        return Others(self._unknowns, case.uses, changing(self._case.equations), case.group)

    def _discretised(self, case: Case) -> Discretisation:
        arguments = self._part, self._watch, self._degrees, self._with_checks, self._others(case)
        with about(case.name):
            made = discretise_part(self._team, case, *arguments)
        self._unknowns.equations[case.name] = made.equation
        return made

    def _start(self, made: Discretisation) -> Function:
        guess = self._guesses.get(made.case.name)
        if guess is not None and made.case.group:
            return made.equation.from_guess(guess)
        return first_guess(made.equation, made.operator, guess)

    def _record_initial_values(self, cases: Sequence[Case]) -> None:
        """A Dirichlet value that uses an unknown sees zero for it, unless that comes earlier."""
        domains = [make_domain(self._team, case, self._part) for case in cases]
        spaces = [
            scalar_space(case, d, self._degrees) for case, d in zip(cases, domains, strict=True)
        ]
        for case, space in zip(cases, spaces, strict=True):
            self._unknowns.start(case.name, Function.constant(space), self._time)
            if case.bounds is not None:
                self._unknowns.ranges[case.name] = case.bounds
        order = sorted(range(len(cases)), key=lambda k: _has_coupled_conditions(cases[k]))
        for case, domain, space in ((cases[k], domains[k], spaces[k]) for k in order):
            with about(case.name), silence():
                if case.name in self._guesses:
                    start = project(space, self._guesses[case.name][0])
                else:
                    materials = Materials(case, space, domain.regions, None, self._others(case))
                    conditions = Conditions(case, domain, materials)
                    start = given_start(case, materials, conditions, earlier_initial(case))
            self._unknowns.start(case.name, start, self._time)

    def _improved(self, made: Discretisation, start: Function) -> Function:
        """A steady equation's solution with the others as they are, unless a start is given."""
        case = made.case
        is_given = case.name in self._guesses or any(m.initial is not None for m in case.materials)
        if not (case.has_capacity or is_given):
            settings = replace(case.solver, rtol=max(case.solver.rtol, _ROUGHLY))
            with self._watch.stage("solve"), silence(), suppress(InputError, SolverError):
                start = solve_steady(made.operator, start, settings, self._time).u
        self._unknowns.start(case.name, start, self._time)
        return start

    def _solve(self, group: Group, starts: Sequence[Function]) -> Solved:
        notice("solving for %s", listed(group.operator.names, "and"))
        start = group.join(starts)
        with self._watch.stage("solve"):
            try:
                solved = solve_steady(group.operator, start, self._case.solver, self._time)
            except SolverError:
                require_fixed_totals(group.operator, start, self._time, has_failed=True)
                raise
            require_fixed_totals(group.operator, solved.u, self._time, has_failed=False)
        return solved

    def _record(self, group: Group, functions: Sequence[Function]) -> None:
        for made, u in zip(group.members, functions, strict=True):
            self._unknowns.start(made.case.name, u, self._time)


def _is_carried(case: Case, by: Case) -> bool:
    return isinstance(case.problem.velocity, Flux) and case.problem.velocity.equation == by.name


def _has_coupled_conditions(case: Case) -> bool:
    return any(formula.unknowns for formula in formulas_in((case.boundaries, case.interfaces)))


def _check_cuts(cases: Sequence[Case]) -> None:
    """A fixed value on an interface cuts the mesh, and one matrix needs one mesh."""
    cuts = [{e.selector.label for e in case.interfaces if e.kind == "dirichlet"} for case in cases]
    for label in sorted(set.union(*cuts) - set.intersection(*cuts)):
        names = listed([case.name for case in cases], "and")
        raise InputError(
            f"{label} has `dirichlet` for only some of {names}, which are solved together. Give "
            "that entry to all of them, or hold the value by a strong reaction in a thin region"
        )
