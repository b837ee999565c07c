"""The eigensolver finds every mode that it should, whatever the shifts, scales and libraries."""

import numpy as np
import pytest
from scipy.linalg import eigvalsh
from support import needs_petsc, on_any_ranks, voronoi

import pcdg
from pcdg.algorithms import modes as algorithm
from pcdg.algorithms.pencil import Pencil
from pcdg.parallel.team import Team
from pcdg.solver.eigen import loading, lobpcg
from pcdg.solver.petsc import objects

FIXED = [{"dirichlet": 0}]
SQUARES = {"cells": [8, 8]}
WELL = {"mesh": {"cells": [9, 9], "box": [[-9, 9]] * 2}, "boundary": FIXED}
HARD = {
    "repeated and zero": {"mesh": SQUARES},
    "no capacity in a half": {"mesh": SQUARES, "region": [{"where": "x > 0.5", "capacity": 0}]},
    "few cells with a capacity": {
        "mesh": SQUARES,
        "region": [{"where": "x > 0.25 or y > 0.125", "capacity": 0}],
    },
    "a deep well": WELL | {"problem": {"reaction": "-2/hypot(x - 0.3, y - 0.4)"}},
    "a large reaction": {"mesh": SQUARES, "problem": {"reaction": 1e6}},
    "a cluster": {"mesh": {"cells": [40, 2], "box": [[0, 40], [0, 1]]}, "boundary": FIXED},
    "a contrast": {"mesh": SQUARES, "region": [{"where": "abs(x - 0.5) < 0.25", "kappa": 1e-5}]},
}
QUICK = ("repeated and zero", "no capacity in a half", "a deep well")


def found(count=6, near=None, **tables):
    made = pcdg.assemble(modes={}, **tables)._discretisation
    pencil = Pencil(made.operator)
    return pencil, algorithm.find_modes(pencil, count, near, made.case.solver)


def dense_eigenvalues(**tables):
    """All of them, by LAPACK on this rank alone."""
    made = pcdg.assemble(modes={}, comm=Team.alone().comm, **tables)._discretisation
    pencil, identity = Pencil(made.operator), np.eye(made.operator.space.n_unknowns)
    stiffness, mass = (np.array(list(map(f, identity))) for f in (pencil.stiffness, pencil.mass))
    shift = 1 - pencil.lower_bound
    inverses = eigvalsh(mass, stiffness + shift * mass)[::-1]
    return 1 / inverses[: pencil.rank] - shift


def assert_lowest(tables, count=6):
    pencil, modes = found(count, **tables)
    expected = dense_eigenvalues(**tables)[:count]
    assert modes.values == pytest.approx(expected, abs=1e-7 * np.ptp(expected), rel=1e-9)
    gram = pencil.inner(modes.vectors, np.array(list(map(pencil.mass, modes.vectors))))
    assert gram == pytest.approx(np.eye(count), abs=1e-9)
    return modes


def hard_cases():
    return [pytest.param(name, marks=[pytest.mark.long] * (name not in QUICK)) for name in HARD]


@on_any_ranks
@pytest.mark.parametrize("name", hard_cases())
def test_the_lowest_are_those_of_the_dense_matrices(name, _):
    assert assert_lowest(HARD[name]).outcome.iterations < 80


@pytest.mark.parametrize("name", hard_cases())
def test_scipy_takes_the_place_of_slepc(name, monkeypatch):
    monkeypatch.setattr(lobpcg, "load_slepc", lambda: None)
    assert "SLEPc" not in assert_lowest(HARD[name]).outcome.detail


def test_modes_need_no_petsc(monkeypatch):
    pytest.importorskip("pyamg")
    monkeypatch.setattr(lobpcg, "load_slepc", lambda: None)
    monkeypatch.setattr(objects, "load_petsc", lambda: None)
    assert assert_lowest({"mesh": SQUARES}).outcome.detail.startswith("LOBPCG by SciPy")


@pytest.mark.mpi
def test_several_ranks_are_refused_without_slepc(monkeypatch):
    monkeypatch.setattr(loading, "load_slepc", lambda: None)
    with pytest.raises(pcdg.PcdgError, match="needs SLEPc"):
        pcdg.solve(mesh=SQUARES, modes={})


def test_subspace_iteration_takes_over_if_lobpcg_breaks_down(monkeypatch):
    monkeypatch.setattr(algorithm, "lobpcg", lambda *_: lobpcg.Run(None, 1))
    modes = assert_lowest({"mesh": {"cells": [4, 4]}, "solver": {"type": "direct"}}, 3)
    assert modes.outcome.detail.startswith("subspace iteration")


@on_any_ranks
@pytest.mark.parametrize("near", [-5.0, 3.0, np.pi**2, 400.0])
def test_near_gives_the_nearest(near, _):
    everything = dense_eigenvalues(mesh=voronoi(20))
    expected = np.sort(everything[np.argsort(np.abs(everything - near))[:4]])
    assert found(4, near, mesh=voronoi(20))[1].values == pytest.approx(expected, abs=1e-7)


def test_near_may_be_an_eigenvalue_to_the_last_digit():
    values = dense_eigenvalues(mesh=SQUARES, boundary=FIXED)[:1]
    assert found(1, values[0], mesh=SQUARES, boundary=FIXED)[1].values == pytest.approx(values)
    values = dense_eigenvalues(mesh=SQUARES)[1:4]
    assert found(3, values[2], mesh=SQUARES)[1].values == pytest.approx(values, rel=1e-9)


@on_any_ranks
def test_one_cell_gives_all_its_modes_and_no_more(_):
    cell = {"cells": [1, 1]}
    assert found(6, mesh=cell)[1].values == pytest.approx([0, 12, 12, 24, 60, 60])
    with pytest.raises(pcdg.InputError, match="only 6 modes"):
        found(7, mesh=cell)


def test_units_do_not_matter():
    plain = found(mesh=SQUARES)[1]
    tiny = SQUARES | {"box": [[0, 1e-6]] * 2}
    scaled = found(mesh=tiny, problem={"kappa": 1e-18, "capacity": 1e24})[1]
    assert plain.values[0] == scaled.values[0] == 0
    assert scaled.values * 1e30 == pytest.approx(plain.values, rel=1e-9)


@needs_petsc
@pytest.mark.parametrize("solver", [{"type": "direct"}, {"type": "gamg"}, {"matrix": "lean"}])
def test_every_solver_serves_as_the_preconditioner(solver):
    modes = assert_lowest({"mesh": SQUARES, "solver": solver}, 3)
    assert modes.outcome.solver == solver.get("type", "multigrid")


def test_what_does_not_converge_or_is_unstable_is_an_error():
    with pytest.raises(pcdg.SolverError, match="did not converge"):
        found(solver={"max_iterations": 15, "type": "direct"}, **HARD["a cluster"])
    for near in (None, 100):
        with pytest.raises(pcdg.SolverError, match=r"method\.penalty = 0\.1 is too small"):
            found(3, near, mesh={"cells": [3, 3]}, method={"name": "ipdg", "penalty": 0.1})
