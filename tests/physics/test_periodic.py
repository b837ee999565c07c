"""Periodic sides, and pieces on which u is known only up to a constant."""

import numpy as np
import pytest
from support import (
    SCHEMES,
    TENSOR,
    TIGHT,
    grids,
    notes_of,
    observed_order,
    on_any_ranks,
    random_degrees,
    voronoi,
)

import pcdg
from pcdg.parallel.team import Team

XY = {"periodic": ["x", "y"]}


def conductivity(mesh, **tables):
    """The effective tensor, a column for each axis."""
    columns = []
    for gradient in np.eye(len(mesh["periodic"])):
        problem = tables.get("problem", {}) | {"gradient": gradient}
        summary = pcdg.solve(tables | {"problem": problem}, mesh=mesh).summary
        assert summary["notes"] == [] and summary["imbalance"] < 1e-6
        columns.append(summary["mean_flux"])
    return -np.array(columns).T


@on_any_ranks
@pytest.mark.parametrize("name", SCHEMES)
def test_a_laminate_at_45_degrees(_, name):
    mesh = {"kind": "simplex", "cells": [4, 4], **XY}
    tables = {"region": [{"where": "mod(x - y, 1) < 0.5", "kappa": 10}], "method": {"name": name}}
    along, across = 5.5, 1 / 0.55
    expected = np.array([[along + across, along - across], [along - across, along + across]]) / 2
    np.testing.assert_allclose(conductivity(mesh, **tables), expected, rtol=1e-7)


@on_any_ranks
def test_the_square_inclusion(_):
    summary = pcdg.solve(
        mesh={"cells": [32, 32], **XY},
        problem={"gradient": [1, 0]},
        region=[{"where": "x < 0.5 and y < 0.5", "kappa": 10}],
        method={"degree": 5},
    ).summary
    assert summary["mean_flux"] == pytest.approx([-np.sqrt(31 / 13), 0], abs=5e-5)
    assert abs(summary["integral"]) < 1e-12


@pytest.mark.sweep
@on_any_ranks
@pytest.mark.parametrize("name", SCHEMES)
@pytest.mark.parametrize(
    "mesh", [voronoi(12), voronoi(8, 3), {"cells": [1, 1]}, {"cells": [2, 1, 1]}]
)
def test_a_uniform_body_is_its_own_effective_one_on_any_sides(_, name, mesh):
    dim = len(mesh.get("box", mesh["cells"]))
    degrees = random_degrees(np.prod(mesh["cells"]), 1, 2)
    tables = {"problem": {"kappa": TENSOR[dim]}, "method": {"name": name, "degree": degrees}}
    found = conductivity(mesh | {"periodic": list("xyz"[:dim])}, **tables)
    np.testing.assert_allclose(found, TENSOR[dim], atol=1e-7)


@on_any_ranks
@pytest.mark.parametrize(("dim", "name"), [*((2, name) for name in SCHEMES), (3, "cdg")])
def test_periodic_sides_converge_where_they_do_not_match(_, dim, name):
    problem = {"exact": "3 + 2*x + sin(2*pi*x + 1) * cos(2*pi*y - 2)", "gradient": [2, 0]}
    meshes = [voronoi(cells, dim, **XY) for cells in ((50, 200) if dim == 2 else (40, 200))]
    tables = {
        "problem": problem,
        "method": {"name": name},
        "boundary": [{"neumann": 0}] * (dim - 2),
    }
    assert observed_order(tables, meshes) > 2.7


@pytest.mark.mpi(min_size=2)
@pytest.mark.parametrize("name", SCHEMES)
def test_all_terms_together_do_not_depend_on_the_ranks(name):
    tables = {
        "mesh": voronoi(30, **XY),
        "problem": {"gradient": [1, 2], "kappa": "2 + sin(2*pi*x)"},
        "region": [
            {"name": "a", "where": "x < 0.3", "power": 1},
            {"name": "b", "where": "y < 0.4"},
        ],
        "interface": [
            {"between": "a", "resistance": 0.01},
            {"between": "b", "where": "0.6 < x < 0.9", "power": 2},
        ],
        "source": [{"at": [0, 0], "rate": -3}],
        "method": {"name": name, "degree": random_degrees(30, 1, 3)},
        "solver": TIGHT,
    }
    together, alone = (pcdg.solve(tables, comm=comm) for comm in (None, Team.alone().comm))
    for key in ("mean_flux", "minimum", "maximum", "energy"):
        assert together.summary[key] == pytest.approx(alone.summary[key], rel=1e-8)
    for key in ("regions", "interfaces"):
        for a, b in zip(together.summary[key], alone.summary[key], strict=True):
            assert [a["measure"], a.get("flux", a.get("mean"))] == pytest.approx(
                [b["measure"], b.get("flux", b.get("mean"))]
            )
    np.testing.assert_allclose(together.facet_fluxes(1), alone.facet_fluxes(1), atol=1e-9)


@on_any_ranks
def test_resistances_and_holes_count_in_the_effective_conductivity(_):
    tables = {
        "problem": {"kappa": 1},
        "region": [
            {"where": "0.25 < y < 0.5", "active": False},
            {"name": "a", "where": "x < 0.5", "kappa": 4},
        ],
        "interface": [{"between": "a", "resistance": 0.3}],
    }
    found = conductivity({"cells": [4, 4], **XY}, **tables)
    np.testing.assert_allclose(found, [[0.75 / (0.125 + 0.5 + 0.6), 0], [0, 0]], atol=1e-8)


@on_any_ranks
@pytest.mark.parametrize("solver", ["multigrid", "direct"])
@pytest.mark.parametrize("kappa", [1e-6, 1e6])
def test_a_laminate_in_si_units_far_from_the_origin(_, solver, kappa):
    mesh = {"cells": [10, 10], "box": [[1, 1 + 1e-5], [0, 1e-6]], **XY}
    tables = {"region": [{"where": "x < 1 + 3e-6", "kappa": kappa}], "solver": {"type": solver}}
    found = np.diag(conductivity(mesh, **tables))
    assert found == pytest.approx([1 / (0.3 / kappa + 0.7), 0.3 * kappa + 0.7], rel=1e-5)


@on_any_ranks
def test_a_contact_across_the_sides_is_found(_):
    regions = [{"where": "(x < 0.5) == (y < 0.5)", "kappa": 1e3}]
    notes = notes_of(mesh={"cells": [4, 4], **XY}, region=regions, problem={"gradient": [1, 0]})
    assert "4 vertices, the first at (0, 0)" in notes


@on_any_ranks
@pytest.mark.parametrize("dim", [2, 3])
def test_a_pure_neumann_problem_converges_with_the_mean_zero(_, dim):
    tables = {"problem": {"exact": "7 + exp(x) * cos(2*y)"}, "boundary": [{"neumann": "exact"}]}
    assert observed_order(tables, grids(dim)) > 2.8
    assert abs(pcdg.solve(tables, mesh=voronoi(20, dim)).summary["integral"]) < 1e-12


@on_any_ranks
@pytest.mark.parametrize("solver", ["multigrid", "direct"])
def test_each_floating_piece_has_its_own_mean_and_balance(_, solver):
    tables = {
        "mesh": {"cells": [5, 2], "box": [[0, 5], [0, 1]]},
        "region": [{"where": "1 < x < 2 or 3 < x < 4", "active": False}],
        "boundary": [
            {"on": "xmin", "dirichlet": 9},
            {"where": "abs(x - 2) < 0.01", "power": 2},
            {"where": "abs(x - 3) < 0.01", "power": -2},
        ],
        "solver": {"type": solver},
    }
    solution = pcdg.solve(tables)
    assert solution([[0.5, 0.5], [2, 0.5], [3, 0.5], [4.5, 0.5]]) == pytest.approx(
        [9, 1, -1, 0], abs=1e-8
    )
    (note,) = solution.summary["notes"]
    assert "3 separate pieces, and the one with cell" in note and "mean zero" in note
    with pytest.raises(
        pcdg.InputError, match=r"at \(2.5, 0.25\).*add up to 0.1, an imbalance of 5.13%"
    ):
        pcdg.solve(tables, overrides=["boundary.3.power=-1.9"])
    summary = pcdg.solve(tables, overrides=["boundary.3.power=-1.999"]).summary
    assert (
        summary["imbalance"] == pytest.approx(5e-4, rel=1e-3)
        and "0.05% of the flow" in summary["notes"][1]
    )


@on_any_ranks
@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (
            {"boundary": [{"on": ["ymin", "xmax"], "dirichlet": 0}]},
            "sides that mesh.periodic joins",
        ),
        ({"problem": {"gradient": [1, 1]}}, 'Add "y" to mesh.periodic'),
        ({"problem": {"axisymmetric": True}}, "cannot be periodic"),
        ({"region": [{"where": "x + y < 0.3", "active": False}]}, "cannot be joined"),
        ({"source": [{"at": [0.5, 0.5], "rate": 1}]}, "add up to 1, an imbalance of 100"),
    ],
)
def test_refusals(_, tables, message):
    with pytest.raises(pcdg.InputError, match=message):
        pcdg.assemble(tables, mesh={"cells": [4, 4], "periodic": "x"})
