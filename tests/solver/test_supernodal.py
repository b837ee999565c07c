"""The factors that a run in time keeps: exact, chosen where they pay, and dropped if they fail."""

import numpy as np
import pytest
from support import random_degrees, voronoi

import pcdg
from pcdg.algorithms import newton
from pcdg.solver import cost
from pcdg.solver.direct import gathered
from pcdg.solver.solver import LinearSolver
from pcdg.solver.supernodal.analysis import analyse
from pcdg.solver.supernodal.factors import Factors

HEATED = [{"on": "xmin", "dirichlet": "sin(3*t)"}]
STEPS = {"end": 0.3, "step": 0.1, "save": 1}


@pytest.fixture
def solvers(monkeypatch):
    """Each linear solver that is made."""
    made = []

    def keep(*arguments):
        made.append(LinearSolver(*arguments))
        return made[-1]

    monkeypatch.setattr(newton, "LinearSolver", keep)
    return made


def solve(mesh, problem, time=STEPS, **more):
    output = {"probes": [[0.3] * len(mesh.get("box", "xy"))]}
    return pcdg.solve(mesh=mesh, problem=problem, boundary=HEATED, time=time, output=output, **more)


@pytest.mark.parametrize(
    ("mesh", "problem", "more"),
    [
        ({"cells": [1, 1]}, {"kappa": 1}, {}),
        (voronoi(60, 2), {"kappa": 1}, {"method": {"degree": random_degrees(60, 1, 8)}}),
        (voronoi(60, 2), {"velocity": [9, 0]}, {"method": {"degree": random_degrees(60, 1, 8)}}),
        (voronoi(30, 3), {"kappa": 1}, {"method": {"name": "ldgw", "degree": 1}}),
        (voronoi(30, 2), {"kappa": 1}, {"solver": {"matrix": "lean"}}),
        ({"cells": [9, 2], "periodic": ["y"]}, {"kappa": "1 + u^2"}, {}),
        ({"cells": [5, 3]}, {}, {"region": [{"where": "abs(x - 0.7) < 0.1", "active": False}]}),
    ],
    ids=["one cell", "degrees", "flow", "ldg", "lean", "periodic", "two pieces"],
)
def test_a_solve_leaves_only_rounding(solvers, mesh, problem, more):
    solve(mesh, problem, **more)
    system = solvers[-1].system
    factors = Factors(system.matrix, analyse(system.matrix).panels, system.symmetric)
    wanted = np.random.default_rng(0).normal(size=system.matrix.n_rows)
    assert factors.has_positive_pivots and solvers[-1].is_proven
    assert factors.solve(gathered(system.matrix) @ wanted) == pytest.approx(wanted, abs=1e-8)


@pytest.mark.parametrize(("contrast", "digits"), [(1.0, 1e-8), (1e6, 1e-7)])
def test_a_run_with_them_agrees_with_the_direct_solver(solvers, contrast, digits):
    region = [{"where": "abs(x - 0.5) < 0.25 and abs(y - 0.5) < 0.25", "kappa": contrast}]
    ours, theirs = (
        solve({"cells": [20, 20]}, {"kappa": 1}, region=region, solver=solver).summary
        for solver in ({}, {"type": "direct"})
    )
    assert [solver.is_proven for solver in solvers] == [True, False]
    assert ours["probes"] == pytest.approx(theirs["probes"], rel=digits)
    assert ours["imbalance"] < 1e-12


def test_a_pivot_that_is_not_positive_leaves_it_to_the_other_solvers():
    mesh, problem = {"cells": [20, 20]}, {"reaction": -60}
    ours, theirs = (solve(mesh, problem, solver=s).summary for s in ({}, {"type": "direct"}))
    assert ours["probes"] == pytest.approx(theirs["probes"], rel=1e-6)


def test_they_are_chosen_for_many_solves_and_only_if_they_fit(solvers, monkeypatch):
    solve({"cells": [8] * 3, "box": [[0, 1]] * 3}, {}, {"end": 0.1, "step": 0.1})
    matrix = solvers[0].system.matrix
    assert [cost.DirectCost(matrix, 3, True).pays_off(n) for n in (2, 1000)] == [False, True]
    monkeypatch.setattr(cost, "available_bytes", lambda: 8 * analyse(matrix).entries)
    assert not cost.DirectCost(matrix, 3, True).pays_off(1000)
