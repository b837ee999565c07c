"""The discrete problem is the same on any number of ranks."""

from pathlib import Path

import numpy as np
import pytest
from rank_cases import case, check_same_as_one_rank, on_simplices
from support import ALL_BOUNDARY_KINDS, SCHEMES, TENSOR, TIGHT, polynomial, random_degrees, voronoi

import pcdg
from pcdg.parallel.team import Team
from pcdg.physics.scalar.terms import diffusion
from pcdg.solver.petsc.loading import load_petsc
from pcdg.space.linear import p1_basis


@pytest.mark.sweep(2)
@pytest.mark.mpi(min_size=2)
@pytest.mark.parametrize("is_uniform", [True, False], ids=["uniform", "random"])
@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("name", SCHEMES)
def test_same_solution_as_on_one_rank(name, dim, is_uniform):
    check_same_as_one_rank(case(name, dim, is_uniform=is_uniform))


@pytest.mark.sweep
@pytest.mark.mpi(min_size=2)
@pytest.mark.parametrize("is_uniform", [True, False], ids=["uniform", "random"])
@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("name", SCHEMES)
def test_symmetric_definite_and_exact_across_ranks(name, dim, is_uniform):
    system = pcdg.assemble(
        mesh=voronoi(20, dim),
        problem={"exact": polynomial(2, dim), "kappa": TENSOR[dim]},
        boundary=ALL_BOUNDARY_KINDS,
        method={"name": name, "degree": 2 if is_uniform else random_degrees(20, 2, 3)},
        solver=TIGHT,
    )
    matrix = system.matrix()
    assert system.eigenvalues()[0] > 0
    assert system.solve().summary["errors"]["l2"] < 1e-9
    assert matrix is None or abs(matrix - matrix.T).max() <= 1e-13 * abs(matrix).max()


@pytest.mark.mpi(min_size=2)
@pytest.mark.parametrize("switch", ["index", "size", "random", [1, -1]])
def test_switches_do_not_depend_on_the_ranks(switch):
    check_same_as_one_rank(case(switch=switch, chi="sharp"))


@pytest.mark.sweep(2)
@pytest.mark.mpi(min_size=2)
@pytest.mark.parametrize("solver", ["multigrid", "gamg", "direct"])
@pytest.mark.parametrize("cells", [1, 2, 40])
@pytest.mark.parametrize("name", ["cdg", "ldgf", "cdg2"])
def test_every_solver_with_and_without_empty_ranks(name, cells, solver):
    check_same_as_one_rank(case(name, cells=cells, is_uniform=False, solver=solver))


@pytest.mark.mpi(min_size=2)
@pytest.mark.parametrize("boxes", [(1, 1), (12, 9), (1, 1, 1), (4, 3, 3)], ids=str)
def test_on_simplices_each_vertex_has_one_hat_function(boxes):
    check_same_as_one_rank(on_simplices(*boxes))
    space, team = pcdg.assemble(on_simplices(*boxes))._space, Team()
    found, count = p1_basis(space, np.ones(space.part.n_own)), np.prod(np.add(boxes, 1))
    corners = space.part.simplices.points[space.part.simplices.cell_vertices]
    rows = np.column_stack([found.vertices.ravel(), corners.reshape(-1, len(boxes))])
    assert np.unique(np.vstack(team.all_gather(rows)), axis=0)[:, 0].tolist() == list(range(count))
    assert team.sum(found.n_own) == count


@pytest.mark.long
def test_seven_ranks_and_more_ranks_than_cells(launch):
    done = launch(7, Path(__file__).with_name("rank_cases.py"), timeout=500)
    assert done.returncode == 0, done.stderr


@pytest.mark.mpi(min_size=2)
@pytest.mark.parametrize(("name", "expected"), [("cdg", False), ("br2", False), ("ldgf", True)])
def test_only_ldg_sets_entries_in_another_ranks_rows(name, expected, monkeypatch):
    """Assembly can write only to its own rows and to `halo_rows`; LDG shows that this tells."""
    halo_rows, allocated = diffusion.halo_rows, []
    monkeypatch.setattr(
        diffusion, "halo_rows", lambda *a: allocated.append(halo_rows(*a)) or allocated[-1]
    )
    system = pcdg.assemble(case(name))
    matrix = system._linear()[0]
    assert Team().any(any(foreign.values.any() for foreign in allocated)) == expected
    assert bool(allocated) == expected
    operator, vector = system.petsc()
    first, end = operator.getOwnershipRange()
    info = operator.getInfo(load_petsc().Mat.InfoType.GLOBAL_SUM)
    operator.destroy(), vector.destroy()
    assert end - first == matrix.n_rows
    assert info["nz_allocated"] == info["nz_used"] == system.nonzeros
    assert info["mallocs"] == 0


@pytest.mark.mpi(min_size=2)
def test_a_rank_holds_its_share_and_one_layer_of_halo():
    degrees = np.where(np.arange(3000) < 600, 4, 1)
    system = pcdg.assemble(mesh=voronoi(3000), problem={"reaction": 1}, method={"degree": degrees})
    part, team = system._space.part, Team()
    entries = team.all_gather(system._linear()[0].blocks.values.size)
    assert max(entries) < 1.1 * np.mean(entries)
    assert part.mesh.n_cells - part.n_own < 250
    cells = part.mesh.facet_cells
    assert ((cells >= 0) & (cells < part.n_own)).any(axis=1).all()
    assert set(range(part.n_own, part.mesh.n_cells)) <= set(cells.ravel())


@pytest.mark.mpi(min_size=2)
def test_ranks_may_ask_for_different_points():
    team = Team()
    mesh = pcdg.load_mesh(**voronoi(30)) if team.rank == 0 else None
    solution = pcdg.solve(mesh=mesh, problem={"exact": lambda x, y: x * y})
    points = np.random.default_rng(team.rank).random((3 * team.rank, 2))
    np.testing.assert_allclose(solution(points), points.prod(axis=1), atol=1e-8)


@pytest.mark.mpi(min_size=2)
def test_sub_communicators_solve_different_problems():
    world = Team().comm
    comm = world.Split(world.rank % 2)
    value = 1.0 + world.rank % 2
    solution = pcdg.solve(mesh=voronoi(20), boundary=[{"dirichlet": value}], comm=comm)
    assert solution([0.4, 0.3]) == pytest.approx(value)
    assert solution.summary["ranks"] == comm.size
    comm.Free()


def test_some_ranks_may_solve_before_the_others_have_started_petsc(launch):
    script = """
from mpi4py import MPI
import pcdg
world = MPI.COMM_WORLD
case = {"mesh": {"cells": 200}, "boundary": [{"dirichlet": 3}]}
pair = world.Split(world.rank < 2)
if world.rank < 2:
    assert abs(pcdg.solve(case, comm=pair)([0.5, 0.5]) - 3) < 1e-8
world.Barrier()
for solver in ("multigrid", "direct"):
    assert abs(pcdg.solve(case, solver={"type": solver})([0.5, 0.5]) - 3) < 1e-8
"""
    done = launch(3, "-c", script)
    assert done.returncode == 0, done.stderr
