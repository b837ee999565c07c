"""Multigrid solves systems with several components about as fast as one equation."""

import numpy as np
import pytest
from support import on_any_ranks, voronoi

import pcdg
from pcdg.assembly.mass import add_blocks
from pcdg.assembly.matrix import Layout
from pcdg.assembly.stencil import allocate
from pcdg.case.table_types import Solver
from pcdg.solver.petsc import objects
from pcdg.solver.solver import LinearSolver

EXCHANGE = np.array([[1.0, -1.0], [-1.0, 1.0]])
UNEVEN = np.array([[1.0, -30.0], [-1.0, 30.0]])  # its symmetric part is indefinite


def system(mesh, problems, rates, layout=Layout.AIJ, degree=2):
    """The matrix and the space of scalar problems that react. One that is None stays put."""
    count, matrix = len(problems), None
    for k, problem in enumerate(problems):
        tables = {"problem": problem or {}, "method": {"degree": degree}, "mesh": mesh}
        tables["solver"] = {"matrix": "lean" if layout is Layout.HALF else "aij"}
        scalar = pcdg.assemble({"boundary": [{"dirichlet": 0}]}, **tables)
        if matrix is None:
            space = scalar._discretisation.equation.space.with_components(count)
            matrix = allocate(space, None, layout)
        if problem is not None:
            matrix.add_component(scalar._linear()[0], k, k, count)
    n = space.part.n_own
    rates = rates(space.part.geometry.centroids[:n]) if callable(rates) else [rates] * n
    size = space.team.max(space.sizes.max(initial=0))
    add_blocks(matrix, np.arange(n), np.kron(np.eye(size), np.reshape(rates, (n, count, count))))
    return matrix, space


def iterations(matrix, space, symmetric):
    """How many it takes to find a known solution, with smooth and rough parts."""
    wanted = np.random.default_rng(0).normal(size=space.n_unknowns) * 1e-4
    wanted[space.constants] += space.root_measures
    with LinearSolver(matrix, space, Solver(type="multigrid"), symmetric=symmetric) as solver:
        outcome = solver.solve(solver.system.multiply(wanted))
    error, size = space.team.sum([np.sum((outcome.unknowns - wanted) ** 2), wanted @ wanted])
    assert outcome.solver == "multigrid" and error < 1e-14 * size
    return outcome.iterations


PAIR = [{}, {"kappa": 0.1}]
SWIRL = {"kappa": 1e-3, "velocity": ["y - 0.5", "0.5 - x"]}


@on_any_ranks
@pytest.mark.parametrize("layout", [Layout.AIJ, Layout.HALF])
def test_a_fast_exchange_takes_few_iterations(layout, _):
    assert iterations(*system(voronoi(400), PAIR, 1e6 * EXCHANGE, layout), True) <= 14


@on_any_ranks
@pytest.mark.parametrize("second", [SWIRL, None], ids=["carried", "trapped"])
def test_a_fast_reaction_that_is_not_symmetric_takes_few_iterations(second, _):
    assert iterations(*system(voronoi(400), [{}, second], 1e6 * UNEVEN, Layout.BLOCKS), False) <= 14


@pytest.mark.parametrize("symmetric", [True, False])
@pytest.mark.parametrize("rates", [[[2.0]], EXCHANGE + np.eye(2)], ids=["one", "two"])
def test_a_block_diagonal_matrix_takes_one_iteration(rates, symmetric):
    assert iterations(*system(voronoi(300), [None] * len(rates), rates), symmetric) <= 2


def test_three_components_need_no_petsc(monkeypatch):
    pytest.importorskip("pyamg")
    monkeypatch.setattr(objects, "load_petsc", lambda: None)
    chain = [[100.0, 0, 0], [-100, 5, 0], [0, -5, 1]]
    assert iterations(*system(voronoi(300), [{}, SWIRL, None], chain), False) <= 14
    assert iterations(*system(voronoi(300), PAIR, 1e6 * EXCHANGE), True) <= 14


@pytest.mark.long
@pytest.mark.parametrize("rate", [1, 1e3, 1e6])
@pytest.mark.parametrize(
    "mesh", [voronoi(20_000), voronoi(1500, 3), {"kind": "simplex", "cells": [80, 80]}]
)
def test_iterations_stay_few_on_many_cells(mesh, rate):
    exchange = system(mesh, PAIR, rate * EXCHANGE)
    assert iterations(*exchange, True) <= 25 and iterations(*exchange, False) <= 25
    assert iterations(*system(mesh, PAIR, rate * UNEVEN), False) <= 25


@pytest.mark.long
@pytest.mark.parametrize(("cells", "most"), [(6000, 18), (24_000, 28)])
def test_stiff_inclusions_in_a_solid_take_few_iterations(cells, most):
    summary = pcdg.solve(
        mesh=voronoi(cells),
        problem={
            "type": "elasticity",
            "plane": "strain",
            "young": 1,
            "poisson": 0.3,
            "force": [0, 1],
        },
        region=[
            {"where": "hypot(mod(x, 0.25) - 0.125, mod(y, 0.25) - 0.125) < 0.08", "young": 1e4}
        ],
        boundary=[{"on": "xmin", "displacement": [0, 0]}],
        solver={"type": "multigrid"},
    ).summary
    assert summary["iterations"] <= most
