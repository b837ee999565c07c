"""Layers, stretched cells and contrasts take few iterations, with or without PETSc."""

import logging
import re
import sys
from pathlib import Path

import numpy as np
import pytest
from support import needs_petsc, random_degrees, voronoi

import pcdg
from pcdg.base import progress
from pcdg.case.table_types import Solver
from pcdg.mesh.geometry import cell_geometry
from pcdg.mesh.graph import cell_graph, coupling_graph, partition
from pcdg.parallel.team import Team
from pcdg.solver import direct, solver
from pcdg.solver.matrix import SystemMatrix
from pcdg.solver.multigrid import hierarchy
from pcdg.solver.multigrid.gamg import Gamg
from pcdg.solver.multigrid.hierarchy import multigrid
from pcdg.solver.petsc import objects
from pcdg.solver.petsc.objects import Objects

sys.path.insert(0, str(Path(__file__).parents[2] / "scripts" / "helpers"))
from benchmarks.hard import _GENERATED as HARD

BASE = {"problem": {"source": 1}, "boundary": [{"dirichlet": 0}]}
TO_1E8 = {"type": "multigrid", "rtol": 1e-8}
*NINE, ANISOTROPIC = HARD


@pytest.fixture(params=[pytest.param("PETSc", marks=needs_petsc), "PyAMG"])
def library(request, monkeypatch):
    if request.param == "PyAMG":
        for module in (objects, direct, solver):
            monkeypatch.setattr(module, "load_petsc", lambda: None)
    return request.param


@pytest.mark.parametrize("name", NINE)
def test_at_most_25_iterations(name, library):
    summary = pcdg.solve(BASE, solver=TO_1E8, **HARD[name](1)).summary
    assert ("PyAMG" in summary["solver_detail"]) == (library == "PyAMG")
    assert summary["iterations"] <= 25
    assert summary["imbalance"] < 1e-4


@pytest.mark.mpi(min_size=2)
@pytest.mark.parametrize("name", NINE)
def test_ranks_add_few_iterations(name):
    team, tables = Team(), BASE | HARD[name](0.5) | {"solver": TO_1E8}
    alone = team.on_root(lambda: pcdg.solve(tables, comm=Team.alone().comm).summary["iterations"])
    assert pcdg.solve(tables).summary["iterations"] <= alone + 4
    assert pcdg.solve(BASE, solver=TO_1E8, **HARD[name](1)).summary["iterations"] <= 37


@pytest.mark.sweep(2)
@pytest.mark.mpi(min_size=2)
@pytest.mark.parametrize("relaxation", [0.0, 1.0])
@pytest.mark.parametrize("name", ["cdg", "ldgf"])
@pytest.mark.parametrize(
    "mesh", [voronoi(200), {"kind": "simplex", "cells": [25, 4]}], ids=["voronoi", "triangles"]
)
def test_the_preconditioner_is_symmetric_across_ranks_and_degrees(mesh, name, relaxation):
    system = pcdg.assemble(
        BASE, mesh=mesh, method={"name": name, "degree": random_degrees(200, 1, 3)}
    )
    space = system._space
    x, y, bx, by = np.random.default_rng(space.team.rank).normal(size=(4, space.n_unknowns))
    with objects.Objects(space.team) as scope:
        inverse = multigrid(system._linear()[0], space, Gamg(scope), relaxation)
        inverse(x, bx), inverse(y, by)
    forth, back, energy = space.team.sum([y @ bx, x @ by, x @ bx])
    assert abs(forth - back) < 1e-10 * abs(energy)
    if name == "cdg" or relaxation == 0:
        assert energy > 0
    else:  # LDG's wide stencil can make the full factors indefinite, and the solver must recover
        summary = system.solve().summary
        assert (summary["solver"], summary["notes"]) == ("multigrid", [])


def test_a_cycle_that_is_indefinite_is_made_again(library, monkeypatch):
    monkeypatch.setattr(solver, "_RELAXATIONS", (1.9, 0.0))
    tables = HARD[ANISOTROPIC](0.25)
    found, expected = (
        pcdg.solve(BASE, solver={"type": t}, **tables).summary for t in ("multigrid", "direct")
    )
    assert found["integral"] == pytest.approx(expected["integral"], rel=1e-8)
    monkeypatch.setattr(solver, "_RELAXATIONS", (1.9,))
    with pytest.raises(pcdg.SolverError, match="negative energy"):
        pcdg.solve(BASE, solver={"type": "multigrid"}, **tables)


def test_one_set_up_serves_many_vectors_and_a_start_saves_iterations(library, monkeypatch):
    system, set_ups = pcdg.assemble(BASE, mesh=voronoi(400)), []
    set_up = solver.LinearSolver._set_up
    monkeypatch.setattr(
        solver.LinearSolver, "_set_up", lambda self: set_ups.append(1) or set_up(self)
    )
    with solver.LinearSolver(system._linear()[0], system._space, Solver()) as linear:
        exact = np.random.default_rng(0).normal(size=system.dofs)
        vector = linear.system.multiply(exact)
        cold, warm = linear.solve(vector), linear.solve(vector, exact * (1 + 1e-7))
        assert linear.solve(vector, exact).iterations == 0
    for outcome in (cold, warm):
        np.testing.assert_allclose(outcome.unknowns, exact, atol=1e-7)
    assert 0 < warm.iterations < cold.iterations / 2
    assert set_ups == [1]


@needs_petsc
def test_a_loose_tolerance_is_accepted_on_a_fine_mesh():
    tables = {"mesh": {"kind": "simplex", "cells": [300, 300]}, "method": {"degree": 1}}
    summary = pcdg.solve(BASE, solver={"type": "multigrid", "rtol": 1e-4}, **tables).summary
    assert summary["integral"] == pytest.approx(0.0351442537, rel=1e-4)


def test_where_the_true_residual_is_too_large_the_solver_goes_on(library, monkeypatch):
    before = pcdg.solve(BASE, mesh=voronoi(200), solver=TO_1E8).summary
    monkeypatch.setattr(solver, "_SLACK", 1e-4)
    after = pcdg.solve(BASE, mesh=voronoi(200), solver=TO_1E8).summary
    assert after["iterations"] > before["iterations"]
    assert after["residual"] < 1e-3 * before["residual"]


@needs_petsc
def test_the_default_goes_over_to_the_direct_solver_as_soon_as_that_is_cheaper(monkeypatch):
    if not direct.has_mumps():
        pytest.skip("PETSc has no MUMPS")
    iterations, run = [], solver.iterate
    monkeypatch.setattr(solver, "iterate", lambda *a: iterations.append(run(*a)) or iterations[-1])
    tables = {
        "mesh": voronoi(400, lloyd=0),
        "problem": {"kappa": [[750000.25, 433012.27], [433012.27, 250000.75]]},
        "method": {"degree": 6},
    }
    slow = pcdg.solve(BASE, solver={"type": "multigrid"}, **tables).summary
    iterations.clear()
    chosen = pcdg.solve(BASE, **tables).summary
    assert (chosen["solver"], chosen["notes"]) == ("direct", [])
    assert sum(run.iterations for run in iterations) < slow["iterations"] / 3
    assert chosen["integral"] == pytest.approx(slow["integral"], rel=1e-7)


def test_progress_shows_the_iteration_and_never_runs_backwards(library, monkeypatch, caplog):
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", -1)
    with caplog.at_level(logging.INFO, "pcdg"):
        pcdg.solve(BASE, solver={"type": "multigrid"}, **HARD[ANISOTROPIC](0.25))
    lines = re.findall(r"solving: (\d+)%, iteration (\d+), residual (\S+)", caplog.text)
    done, counts, residuals = np.array(lines, dtype=float).T
    assert len(lines) > 20 and done[-1] > 90
    assert (
        (np.diff(done) >= 0).all()
        and (np.diff(counts) > 0).all()
        and (np.diff(residuals) <= 0).all()
    )


def test_the_partition_spares_strong_couplings():
    mesh = pcdg.load_mesh(cells=[64, 16], box=[[0, 1], [0, 8]])
    plain, weighted = (
        np.count_nonzero(np.diff(partition(graph, 4).reshape(16, 64), axis=1))
        for graph in (cell_graph(mesh), coupling_graph(mesh, cell_geometry(mesh).measures))
    )
    assert weighted < plain / 3


def transported(peclet, mesh):
    """By multigrid and by LU, at this Peclet number of a cell."""
    problem = {"source": 1, "velocity": [1, "0.3 + x/2"], "kappa": 1 / (25 * peclet)}
    tables = {"mesh": mesh, "problem": problem, "method": {"degree": "1.5 + x"}}
    return (pcdg.solve(BASE, solver=s, **tables).summary for s in (TO_1E8, {"type": "direct"}))


FLOWS = pytest.mark.parametrize(
    ("peclet", "mesh"),
    [
        (0.01, voronoi(625)),
        (1, {"kind": "simplex", "cells": [18, 18]}),
        (30, voronoi(625)),
        (1e6, voronoi(625)),
    ],
)


@FLOWS
def test_transport_takes_few_iterations(peclet, mesh, library):
    found, expected = transported(peclet, mesh)
    assert found["solver_detail"].startswith("gmres") and found["iterations"] <= 20
    assert found["integral"] == pytest.approx(expected["integral"], rel=1e-7)


@pytest.mark.mpi(min_size=2)
@FLOWS
def test_transport_takes_few_iterations_on_ranks(peclet, mesh):
    found, expected = transported(peclet, mesh)
    assert found["iterations"] <= 25
    assert found["integral"] == pytest.approx(expected["integral"], rel=1e-7)


@pytest.mark.mpi
@pytest.mark.parametrize("cells", [[90, 1], [1, 1, 30]])
@pytest.mark.parametrize("kind", ["cartesian", "simplex"])
def test_lines_of_flat_cells_through_all_ranks_cost_no_more_iterations(kind, cells):
    tables = {
        "mesh": {"kind": kind, "cells": cells},
        "problem": {"exact": "exp(x + y)"},
        "solver": {"type": "multigrid"},
    }
    alone = pcdg.solve(tables, comm=Team.alone().comm).summary["iterations"]
    # Only in 2D are all cells on one line, which the smoother solves exactly.
    assert pcdg.solve(tables).summary["iterations"] <= (3 if len(cells) == 2 else alone + 1)


@pytest.mark.mpi
def test_aggregates_reach_across_ranks_and_get_the_galerkin_matrix(monkeypatch):
    team, levels, coarsen = Team(), [], hierarchy.coarsen

    def recording(matrix, *arguments):
        levels.append((matrix, coarsen(matrix, *arguments)))
        return levels[-1][1]

    monkeypatch.setattr(hierarchy, "coarsen", recording)
    pcdg.solve(mesh={"cells": [30, 30]}, problem={"exact": "x"}, solver={"type": "multigrid"})
    matrix, coarser = levels[0]
    assert coarser.halo.copy_offsets[-1] > 0
    x, y = np.random.default_rng(team.rank).normal(size=(2, coarser.matrix.n_rows))
    fine_x, fine_y = (coarser.interpolation @ coarser.halo.extend(v) for v in (x, y))
    with Objects(team) as objects:
        expected = team.sum(fine_y @ SystemMatrix(objects, matrix).multiply(fine_x))
        found = team.sum(y @ SystemMatrix(objects, coarser.matrix).multiply(x))
    assert found == pytest.approx(expected, rel=1e-10)
