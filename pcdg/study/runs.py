"""Checking and solving the runs of a study. All is collective."""

from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pcdg.base.notes import note, notice, silence
from pcdg.case.case import Case
from pcdg.case.mesh_keys import MeshTable
from pcdg.case.table_types import Boundary, Material, Selector
from pcdg.checks.input.size import check_generated_size
from pcdg.domain.regions import cell_regions
from pcdg.domain.selection import select_facets
from pcdg.errors import SolverError
from pcdg.formula.formula import Formula
from pcdg.mesh.geometry import bounding_box, cell_geometry
from pcdg.mesh.mesh import Mesh
from pcdg.mesh.repair.overlaps import contacts_unchecked
from pcdg.parallel.stopwatch import Stopwatch
from pcdg.parallel.team import Team
from pcdg.run.driver import solve_case
from pcdg.run.meshing.distribution import block_sizes, fine_mesh, load_in_parallel
from pcdg.run.meshing.refining import check_refined_size
from pcdg.run.meshing.source import can_load_in_parallel, source_mesh
from pcdg.run.setup import discretise
from pcdg.solver.solver import check_solver
from pcdg.study.plan import Plan, Run, label, naming


class Outcome(NamedTuple):
    """A run's summary. If its solver failed, that has only the sizes, and `failure` says why."""

    run: Run
    summary: dict[str, Any]
    failure: str | None = None


class Runner:
    """Solves runs. Rank 0 reads or generates each mesh once, and keeps it while it is needed."""

    def __init__(self, team: Team) -> None:
        self._team = team
        self._meshes: dict[MeshTable, Mesh] = {}

    def mesh_size(self, case: Case) -> tuple[int, int]:
        """The dimension of the case's mesh and, if it is a file, its number of cells."""
        if case.mesh.file is None:
            return len(case.mesh.box), 0
        return self._team.on_root(lambda: (self._mesh(case).dim, self._mesh(case).n_cells))

    def _coarse_size(self, case: Case) -> tuple[int, int]:
        """About the cells and the dimension before mesh.refine, where that is known by now."""
        table = case.mesh
        if table.file is None:
            return table.agglomerate or table.n_generated, len(table.box)
        if not table.refine or self._loads_in_parallel(case):
            return 1, 2
        dim, n_cells = self.mesh_size(case)
        return min(n_cells, table.agglomerate or n_cells), dim

    def check(self, plan: Plan) -> None:
        """Refuse now what a late run would refuse for its size, its file, tags or degrees."""
        for run in plan.runs:
            with naming(run.settings), run.case.named_in_errors():
                check_solver(self._team, run.case.solver)
                check_refined_size(self._team, run.case, *self._coarse_size(run.case))
                self._check_mesh(run.case)

    def _check_mesh(self, case: Case) -> None:
        team, in_parallel = self._team, self._loads_in_parallel(case)
        if case.mesh.file is None:
            check_generated_size(team, case, with_matrix=True, in_parallel=in_parallel)
            return
        with silence() if in_parallel else nullcontext():
            part = load_in_parallel(team, case, Stopwatch(team)) if in_parallel else None
        with team.together():
            if part is not None:
                select_facets(part.mesh, part.box, part.boundary, _selectors(case))
            elif team.rank == 0:
                _check_against(case, fine_mesh(case, self._mesh(case)))

    def solve(self, plan: Plan) -> Iterator[Outcome]:
        """The outcome of each run in turn. A solver's failure does not end the study."""
        last_use = {_source(run.case): k for k, run in enumerate(plan.runs)}
        for k, run in enumerate(plan.runs):
            notice("run %d of %d: %s", k + 1, len(plan.runs), label(run.settings))
            with naming(run.settings):
                outcome = self._solve(run)
            if last_use[_source(run.case)] == k:
                self._meshes.pop(_source(run.case), None)
            yield outcome

    def _solve(self, run: Run) -> Outcome:
        is_whole = not self._loads_in_parallel(run.case) and self._team.rank == 0
        with self._team.together():
            mesh = self._mesh(run.case) if is_whole else None
        try:
            discretisation = discretise(self._team, run.case, mesh)
        except SolverError as error:  # steady equations with names are solved as they are set up
            note("%s", error)
            with silence():
                return Outcome(run, _sizes(self._team, run.case, mesh), str(error))
        try:
            return Outcome(run, solve_case(discretisation).summary)
        except SolverError as error:
            note("%s", error)
            return Outcome(run, discretisation.sizes, str(error))

    def _mesh(self, case: Case) -> Mesh:
        """The mesh as it is read or generated. Not collective."""
        source = _source(case)
        if source not in self._meshes:
            with contacts_unchecked() if case.mesh.merge else nullcontext():
                self._meshes[source] = source_mesh(source)
        return self._meshes[source]

    def _loads_in_parallel(self, case: Case) -> bool:
        """Such a mesh may be too large for one rank. Collective."""
        return self._team.size > 1 and can_load_in_parallel(self._team, case)


def _sizes(team: Team, case: Case, mesh: Mesh | None) -> dict[str, Any]:
    """Those of a case with several equations, as far as its mesh gives them."""
    regions = tuple(replace(r, material=Material(), power=None) for r in case.regions)
    walls = (Boundary(Selector(""), "dirichlet", Formula.of(0.0)),)
    plain = replace(case, equations=(), regions=regions, boundaries=walls, interfaces=(), time=None)
    return discretise(team, plain, mesh).sizes | {"dofs": None, "nonzeros": None}


def _source(case: Case) -> MeshTable:
    table = case.mesh.unchanged
    return table if table.file is None else replace(table, seed=0)


def _check_against(case: Case, mesh: Mesh) -> None:
    """Look up the case's tags and, unless the cells are yet to be merged, their degrees."""
    if case.mesh.agglomerate is None or isinstance(case.method.degree, int):
        block_sizes(case, mesh)
    else:
        cell_regions(case, mesh, cell_geometry(mesh).centroids)
    box = bounding_box(mesh)
    boundary = np.flatnonzero(mesh.facet_cells[:, 1] < 0)
    select_facets(mesh, box, boundary, _selectors(case))


def _selectors(case: Case) -> list[Selector]:
    return [entry.selector for entry in case.boundaries]
