"""One equation on a part of the mesh, assembled; and groups of them. All is collective."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from pcdg.algorithms.steady import Solved
from pcdg.assembly.operator import Operator
from pcdg.base.arrays import Ints
from pcdg.base.notes import notice
from pcdg.case.case import Case
from pcdg.checks.input.coverage import check_coverage
from pcdg.checks.input.size import check_size, needs_lean, share_of, widening_of
from pcdg.domain.domain import make_domain
from pcdg.domain.regions import cell_degrees
from pcdg.files.lines import locate_line
from pcdg.parallel.part import Part
from pcdg.parallel.points import Located, as_points, find_points, require_inside
from pcdg.parallel.stopwatch import Stopwatch
from pcdg.parallel.team import Team
from pcdg.physics.equation import Equation
from pcdg.physics.joint import JointOperator, Member
from pcdg.physics.scalar.coupling.derivatives import Coupling
from pcdg.physics.scalar.equation import ScalarEquation
from pcdg.physics.unknowns import Others
from pcdg.run.kinds import check_equation, make_equation
from pcdg.run.meshing.refining import Refined
from pcdg.space.function import Function
from pcdg.space.monomials import dimension


class Group(NamedTuple):
    """Equations that are solved together, or one that is solved alone."""

    members: "tuple[Discretisation, ...]"
    operator: Operator
    solved: Solved | None = None  # if the set-up has solved for those that are steady

    def join(self, functions: Sequence[Function]) -> Function:
        """The operator's u, from that of each member."""
        operator = self.operator
        return operator.join(functions) if isinstance(operator, JointOperator) else functions[0]

    def split(self, u: Function) -> list[Function]:
        """The reverse."""
        return self.operator.split(u) if isinstance(self.operator, JointOperator) else [u]

    def of(self, chosen: Sequence[int]) -> "Group":
        """Some of the members, for which the others are data."""
        members = tuple(self.members[k] for k in chosen)
        return Group(members, joint_operator(members, self.operator.is_lean))


@dataclass(frozen=True, eq=False)
class Discretisation:
    """A case on a distributed mesh, assembled and ready to solve.

    If it has `several` equations, `equation` and `operator` are those of the first.
    """

    case: Case
    equation: Equation
    operator: Operator
    probes: Located
    watch: Stopwatch
    notes: tuple[str, ...] = ()  # this rank's, so far
    refined: Refined | None = None  # with [adapt]: the mesh, ready to be cut further
    several: tuple[Group, ...] = ()
    others: Others = field(default_factory=Others)  # the unknowns that the equation uses

    @property
    def groups(self) -> tuple[Group, ...]:
        """Its equations, in the order in which they are solved."""
        return self.several or (Group((self,), self.operator),)

    @property
    def widening(self) -> float:
        """The largest `widening_of` its equations. Collective."""
        return widening_of(*(made.equation for made in self.members))

    @property
    def members(self) -> list["Discretisation"]:
        """The same one by one."""
        return [member for group in self.groups for member in group.members]

    @property
    def scalar(self) -> ScalarEquation:
        """The equation, for what only a scalar one does, such as stepping in time."""
        assert isinstance(self.equation, ScalarEquation)
        return self.equation

    @property
    def sizes(self) -> dict[str, Any]:
        """The first entries of the summary."""
        space, team, part = self.equation.space, self.equation.space.team, self.equation.domain.part
        operators = [group.operator for group in self.groups]
        return {
            "cells": part.n_total,
            "dofs": int(team.sum(sum(each.space.n_unknowns for each in operators))),
            "nonzeros": int(team.sum(sum(each.pattern.n_entries for each in operators))),
            "matrix": "lean" if any(each.is_lean for each in operators) else "aij",
            "ranks": team.size,
            "measure": float(team.sum(space.volumes[:: space.components].sum())),
            "dimension": part.mesh.dim,
            "axisymmetric": self.case.axisymmetric,
            "periodic": ["xyz"[axis] for axis in part.periodic],
            "method": self.case.method.name,
            "degrees": space.degree_range(),
            **({"left_out": share} if (share := team.broadcast(self.case.survey.left_out)) else {}),
        }


def joint_operator(members: Sequence[Discretisation], is_lean: bool) -> JointOperator:
    """That of equations which are solved together."""
    each = [
        Member(made.case.name, made.operator, Coupling(made.scalar), made.scalar.materials.others)
        for made in members
    ]
    return JointOperator(each, is_lean)


def discretise_part(
    team: Team,
    case: Case,
    part: Part,
    watch: Stopwatch,
    degrees: Ints | None = None,
    with_checks: bool = True,
    others: Others | None = None,
) -> Discretisation:
    """A case of one equation on this rank's part, with the own cells' degrees or the case's."""
    with watch.stage("measure"):
        points = as_points(
            case.output.probes if with_checks else (), part.mesh.dim, "output.probes:"
        )
        probes = find_points(team, part, points)
        require_inside(part, probes, "output.probes:")
        for line in case.output.lines if with_checks else ():
            locate_line(team, part, line)
    with watch.stage("assemble"):
        domain = make_domain(team, case, part)
        if degrees is None:
            with team.together():
                cells = part.geometry.centroids, part.cell_numbers, part.n_total, part.mesh
                degrees = cell_degrees(case, domain.regions, *cells)
        sizes = case.components(part.mesh.dim) * dimension(degrees, part.mesh.dim)
        share = share_of(part.facet_cells, sizes)
        if with_checks:
            check_coverage(case, domain)
            check_size(team, case, part.mesh.dim, share)
        is_lean = needs_lean(team, case, part.mesh.dim, share)
        equation = make_equation(case, domain, degrees, others)
        if (factor := widening_of(equation)) > 1:
            share = share.widened(factor)
            is_lean = needs_lean(team, case, part.mesh.dim, share)
            if with_checks:
                check_size(team, case, part.mesh.dim, share)
        if with_checks:
            check_equation(case, equation)
        count = team.sum(equation.space.n_unknowns)
        notice("assembling %s: %s unknowns", case.method.name, f"{count:,}")
        operator = equation.operator(is_lean)
        operator.assemble(equation.start(), case.start_time)
        if operator.is_linear and case.time is None and not case.group:
            operator.residual(equation.start(), 0.0)  # it is kept, and counts as assembly
    return Discretisation(case, equation, operator, probes, watch, others=others or Others())
