"""A lean matrix gives the answers of AIJ, and is chosen where that would not fit."""

import numpy as np
import pytest
from support import (
    SCHEMES,
    TIGHT,
    needs_petsc,
    on_any_ranks,
    random_degrees,
    sample_points,
    voronoi,
)

import pcdg
from pcdg.checks.input import size
from pcdg.solver import matrix as system_matrix
from pcdg.solver.petsc import loading, objects

HEATED = {"mesh": voronoi(40), "problem": {"source": "1 + x"}, "boundary": [{"dirichlet": "y"}]}
CASES = {
    **{name: {"method": {"name": name}} for name in SCHEMES},
    "degrees": {"method": {"degree": random_degrees(40, 1, 4)}},
    "aggregates": {"mesh": voronoi(400)},
    "polyhedra": {"mesh": voronoi(20, 3)},
    "reordered": {"mesh": {"kind": "simplex", "cells": [40, 2]}},
    "one cell": {"mesh": {"cells": [1, 1]}},
    "floating": {
        "mesh": {"cells": [2, 3], "periodic": ["x"]},
        "problem": {"source": "y - 0.5"},
        "boundary": [],
    },
    "contact": {
        "mesh": {"cells": [4, 4]},
        "region": [{"name": "a", "where": "x < 0.5", "kappa": 9}, {"name": "b", "where": "true"}],
        "interface": [{"between": ["a", "b"], "resistance": 1}],
    },
    "velocity": {"problem": {"velocity": [9, "x"], "source": 1}},
    "nonlinear": {"problem": {"kappa": "1 + u^2", "source": "1 - u^3"}},
    "time": {"time": {"end": 0.02, "step": 0.01}},
    "direct": {"solver": {"type": "direct"}},
    "gamg": {"solver": {"type": "gamg"}},
    "jacobi": {"solver": {"petsc": "-pc_type jacobi"}},
}


def with_both(case):
    solver = TIGHT | case.get("solver", {})
    return [pcdg.solve(HEATED | case, solver=solver | {"matrix": name}) for name in ("aij", "lean")]


def check_agreement(aij, lean):
    points = sample_points(aij.summary["dimension"])
    assert lean(points) == pytest.approx(aij(points), abs=1e-10)
    assert (aij.summary["matrix"], lean.summary["matrix"]) == ("aij", "lean")
    for key in ("nonzeros", "solver", "notes"):
        assert lean.summary[key] == aij.summary[key]
    assert lean.summary["iterations"] <= 1.1 * aij.summary["iterations"] + 1


@needs_petsc
@on_any_ranks
@pytest.mark.parametrize("name", CASES)
def test_it_gives_the_answer_of_aij(name, _):
    check_agreement(*with_both(CASES[name]))


@pytest.mark.parametrize("name", ["cdg", "velocity", "direct"])
def test_it_does_so_without_petsc(name, monkeypatch):
    pytest.importorskip("pyamg")
    monkeypatch.setattr(loading, "_library", lambda: None)
    check_agreement(*with_both(CASES[name]))


@on_any_ranks
@pytest.mark.parametrize("name", ["degrees", "velocity"])
def test_a_large_aij_matrix_is_multiplied_by_blocks_with_the_same_answer(_, name, monkeypatch):
    monkeypatch.setattr(system_matrix, "_LARGE", 0)
    check_agreement(*with_both(CASES[name]))


@on_any_ranks
def test_the_matrix_that_users_get_is_whole(_):
    tables = HEATED | CASES["degrees"]
    aij, lean = (pcdg.assemble(tables, solver={"matrix": m}).matrix() for m in ("aij", "lean"))
    if aij is not None:
        assert lean.nnz == aij.nnz
        assert abs(lean - aij).max() < 1e-13 * abs(aij).max()


def test_it_stores_each_pair_of_neighbours_once():
    system = pcdg.assemble(HEATED | {"mesh": {"cells": [5, 5]}}, solver={"matrix": "lean"})
    assert system._operator.pattern.blocks.values.size == 36 * (25 + 40)
    assert system.nonzeros == 36 * (25 + 80)


@pytest.mark.parametrize(("matrix", "largest"), [("lean", 3), (None, 6), ("aij", 10)])
def test_only_aij_gives_the_library_more_than_the_linear_level(matrix, largest, monkeypatch):
    """By default, the problem is in AIJ but the estimate's enriched one is not."""
    seen = []

    def watched(convert):
        return lambda given, *more: seen.append(given.sizes.max()) or convert(given, *more)

    monkeypatch.setattr(objects, "aij", watched(objects.aij))
    monkeypatch.setattr(system_matrix, "scipy_matrix", watched(system_matrix.scipy_matrix))
    pcdg.solve(HEATED, solver={"matrix": matrix} if matrix else {}, output={"estimate": True})
    assert max(seen, default=3) == largest


@on_any_ranks
@pytest.mark.parametrize("limit", ["available_bytes", "largest_index"])
def test_it_is_chosen_where_aij_would_not_fit(limit, monkeypatch, _):
    tables = HEATED | {"mesh": pcdg.load_mesh(cells=[12, 12]), "method": {"degree": 4}}
    roomy = pcdg.solve(tables).summary
    scarce = {"available_bytes": 15, "largest_index": 0.1}[limit] * roomy["nonzeros"]
    monkeypatch.setattr(size, limit, lambda: int(scarce))
    tight = pcdg.solve(tables).summary
    assert (roomy["matrix"], tight["matrix"]) == ("aij", "lean")
    assert np.isclose(tight["integral"], roomy["integral"], rtol=1e-9)
    for solver in ({"matrix": "aij"}, {"type": "direct"}):
        with pytest.raises(pcdg.InputError, match="this run has 2,160 unknowns"):
            pcdg.solve(tables, solver=solver)


@on_any_ranks
def test_another_name_is_refused(_):
    with pytest.raises(pcdg.InputError, match=r"(?s)solver\.matrix.*aij.*lean"):
        pcdg.solve(HEATED, solver={"matrix": "dense"})
