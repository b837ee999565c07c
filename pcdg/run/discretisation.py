"""Setting a case up: mesh, parts, domain, equation and operator. All is collective."""

from dataclasses import dataclass, replace
from typing import Any

from pcdg.assembly.matrix import Layout
from pcdg.assembly.operator import Operator
from pcdg.base.arrays import Ints
from pcdg.base.notes import notice, taking_notes
from pcdg.case.case import Case
from pcdg.checks.input.coverage import check_coverage
from pcdg.checks.input.size import check_size, needs_lean, share_of
from pcdg.domain.domain import make_domain
from pcdg.domain.frozen import needs_freezing
from pcdg.domain.regions import cell_degrees
from pcdg.files.lines import locate_line
from pcdg.mesh.mesh import Mesh
from pcdg.parallel.part import Part
from pcdg.parallel.points import Located, as_points, find_points, require_inside
from pcdg.parallel.stopwatch import Stopwatch
from pcdg.parallel.team import Team
from pcdg.physics.equation import Equation
from pcdg.physics.scalar.equation import ScalarEquation
from pcdg.run.kinds import check_equation, make_equation
from pcdg.run.meshing.distribution import distributed_mesh, refinable_mesh
from pcdg.run.meshing.refining import Refined
from pcdg.solver.solver import check_solver
from pcdg.space.monomials import dimension


@dataclass(frozen=True, eq=False)
class Discretisation:
    """A case on a distributed mesh, assembled and ready to solve."""

    case: Case
    equation: Equation
    operator: Operator
    probes: Located
    watch: Stopwatch
    notes: tuple[str, ...] = ()  # this rank's, so far
    refined: Refined | None = None  # with [adapt]: the mesh, ready to be cut further

    @property
    def scalar(self) -> ScalarEquation:
        """The equation, for what only a scalar one does, such as stepping in time."""
        assert isinstance(self.equation, ScalarEquation)
        return self.equation

    @property
    def sizes(self) -> dict[str, Any]:
        """The first entries of the summary."""
        space, team, part = self.equation.space, self.equation.space.team, self.equation.domain.part
        return {
            "cells": part.n_total,
            "dofs": int(team.sum(space.n_unknowns)),
            "nonzeros": int(team.sum(self.operator.pattern.n_entries)),
            "matrix": "aij" if self.operator.pattern.layout is Layout.AIJ else "lean",
            "ranks": team.size,
            "measure": float(team.sum(space.volumes[:: space.components].sum())),
            "dimension": part.mesh.dim,
            "axisymmetric": self.case.axisymmetric,
            "periodic": ["xyz"[axis] for axis in part.periodic],
            "method": self.case.method.name,
            "degrees": space.degree_range(),
        }


def discretise(team: Team, case: Case, given: Mesh | None = None) -> Discretisation:
    """Check the case against its mesh, and assemble it."""
    watch = Stopwatch(team)
    with taking_notes() as notes, case.named_in_errors():
        with watch.stage("total"):
            check_solver(team, case.solver)
        if needs_freezing(case):
            mesh = refinable_mesh(team, case, watch, given)
            made = discretise_part(team, mesh.case, mesh.refinable.part, watch, mesh.degrees)
            made = replace(made, refined=mesh if case.adapt else None)
        else:
            made = discretise_part(team, case, distributed_mesh(team, case, watch, given), watch)
    return replace(made, notes=(*case.notes, *notes))


def discretise_part(
    team: Team,
    case: Case,
    part: Part,
    watch: Stopwatch,
    degrees: Ints | None = None,
    with_checks: bool = True,
) -> Discretisation:
    """On this rank's part, with the own cells' degrees or the case's."""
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
        equation = make_equation(case, domain, degrees)
        if with_checks:
            check_equation(case, equation)
        count = team.sum(equation.space.n_unknowns)
        notice("assembling %s: %s unknowns", case.method.name, f"{count:,}")
        operator = equation.operator(is_lean)
        operator.assemble(equation.start(), case.start_time)
        if operator.is_linear and case.time is None:
            operator.residual(equation.start(), 0.0)  # it is kept, and counts as assembly
    return Discretisation(case, equation, operator, probes, watch)
