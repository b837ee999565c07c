"""Interfaces: a resistance, a fixed value, a source, or only a report."""

from pathlib import Path

import numpy as np
import pytest
from support import SCHEMES, TIGHT, grids, notes_of, observed_order, on_any_ranks, random_degrees

import pcdg

ENDS = [{"on": "xmin", "dirichlet": 1}, {"on": "xmax", "dirichlet": 0}]
HALVES = [
    {"name": "left", "where": "x < 0.5", "kappa": 2},
    {"name": "right", "where": "x > 0.5", "kappa": 5},
]
BETWEEN = {"between": ["left", "right"]}
RIVER = Path(__file__).with_name("cases") / "embedded.msh"


def wall(interface, mesh=None, **tables):
    tables = {"region": HALVES, "boundary": ENDS, "interface": [BETWEEN | interface]} | tables
    return pcdg.solve(tables, mesh=mesh or {"kind": "simplex", "cells": [4, 3]})


@on_any_ranks
@pytest.mark.parametrize("name", SCHEMES)
@pytest.mark.parametrize("resistance", [0, 1e-12, 1e-3, 0.4, 1e9])
def test_a_wall_with_a_resistance_matches_its_closed_form(_, name, resistance):
    solution = wall(
        {"resistance": resistance}, method={"name": name, "degree": random_degrees(24, 1, 3)}
    )
    summary, flux = solution.summary, 1 / (0.25 + resistance + 0.1)
    assert summary["fluxes"] == pytest.approx([-flux, flux], rel=1e-5, abs=0)
    (interface,) = summary["interfaces"]
    assert interface == {
        "name": "left / right",
        "measure": pytest.approx(1),
        "flux": pytest.approx(flux, rel=1e-5, abs=0),
    }
    left, right = summary["regions"]
    assert left["minimum"] - right["maximum"] == pytest.approx(resistance * flux, abs=1e-6)
    assert summary["mean_flux"] == pytest.approx([flux, 0], abs=1e-5 * flux)
    assert summary["notes"] == []


@pytest.mark.parametrize("mesh", [{"kind": "simplex", "cells": [24, 24]}, {"cells": [8, 8, 8]}])
def test_no_resistance_spoils_the_solver(mesh):
    tables = {"problem": {"source": "sin(5*x*y)"}, "solver": {"type": "multigrid"}}
    perfect = wall({}, mesh, **tables)
    for resistance in (1e-14, 1e-6, 1e-2, 1e2):
        summary = wall({"resistance": resistance}, mesh, **tables).summary
        assert summary["iterations"] <= 1.7 * perfect.summary["iterations"]
        if resistance < 1e-5:
            assert summary["fluxes"] == pytest.approx(perfect.summary["fluxes"], rel=1e-5)


@on_any_ranks
def test_grains_that_hardly_touch_do_not_spoil_the_solver(_):
    borders = "min(abs(8*x - round(8*x)), abs(8*y - round(8*y))) < 1e-9"
    tables = {
        "mesh": {"kind": "simplex", "cells": [32, 32]},
        "boundary": ENDS,
        "solver": {"type": "multigrid"},
    }
    summary = pcdg.solve(tables, interface=[{"where": borders, "resistance": 1e3}]).summary
    assert summary["fluxes"][1] == pytest.approx(1 / 7001, rel=1e-5)
    assert summary["iterations"] < 50


@pytest.mark.parametrize("name", SCHEMES)
@pytest.mark.parametrize("resistance", [0, 1e-3, 1])
def test_contacts_keep_the_matrix_definite_on_thin_cells(name, resistance):
    system = pcdg.assemble(
        mesh={"kind": "simplex", "cells": [3, 3], "box": [[0, 1], [0, 0.02]]},
        interface=[{"where": "x + 50*y < 1.2", "resistance": resistance}],
        boundary=ENDS,
        method={"name": name, "gamma": 0.99, "penalty": 0.5 if "ldg" in name else None},
    )
    matrix = system.matrix()
    assert abs(matrix - matrix.T).max() < 1e-12 * abs(matrix).max()
    assert system.eigenvalues()[0] > 0


def known_solution(kind, dim):
    """Halves whose solutions meet the condition at x = 0.5, where the left flux is -2 g."""
    g = "cos(2*y)" + " * exp(z/2)" * (dim - 2)
    value, slope, condition = {
        "resistance": ("1 + 2 * 0.3*(1 + y)", 0.4, {"resistance": "0.3*(1 + y)"}),
        "source": (1, -1, {"source": f"7 * {g}"}),
        "dirichlet": (1, 3, {"dirichlet": g}),
    }[kind]
    exact = f"exp(x - 0.5) * {g}", f"({value} + {slope} * sin(x - 0.5)) * {g}"
    return {
        "region": [half | {"exact": u} for half, u in zip(HALVES, exact, strict=True)],
        "interface": [BETWEEN | condition],
    }


@pytest.mark.sweep
@on_any_ranks
@pytest.mark.parametrize("kind", ["resistance", "source", "dirichlet"])
@pytest.mark.parametrize(
    ("dim", "name"), [*((2, name) for name in SCHEMES), (3, "cdg"), (3, "ldgf")]
)
def test_each_condition_converges_at_the_schemes_order(_, kind, dim, name):
    tables = known_solution(kind, dim) | {"method": {"name": name, "degree": 2}}
    assert observed_order(tables, grids(dim)) > 2.75


@on_any_ranks
@pytest.mark.parametrize("name", ["cdg", "br2", "ldgf"])
@pytest.mark.parametrize("condition", [{}, {"resistance": 0.1}, {"power": 3}, {"dirichlet": "y"}])
def test_each_regions_balance_closes(_, name, condition):
    regions = [HALVES[0] | {"power": 2}, HALVES[1] | {"source": "6*y"}]
    summary = wall(condition, region=regions, method={"name": name}, solver=TIGHT).summary
    (left, right), across = summary["fluxes"], summary["interfaces"][0]["flux"]
    if "dirichlet" in condition:
        assert left + right + across == pytest.approx(3.5)
    else:
        half = condition.get("power", 0) / 2
        assert [left + across, right - across] == pytest.approx([2 + half, 1.5 + half])
    assert summary["imbalance"] < 1e-9


@on_any_ranks
@pytest.mark.parametrize("overrides", [[], ["mesh.agglomerate=12"]])
def test_a_river_holds_its_level(_, overrides):
    tables = {
        "boundary": [{"on": "xmin", "dirichlet": 5}, ENDS[1]],
        "interface": [{"on": "river", "dirichlet": 5}],
    }
    solution = pcdg.solve(tables, mesh=RIVER, overrides=overrides)
    assert solution([1, 0.5]) == pytest.approx(5, abs=0.02)
    (river,) = solution.summary["interfaces"]
    assert (river["name"], river["measure"]) == ("river", pytest.approx(0.5))
    assert -5 < river["flux"] == pytest.approx(-sum(solution.summary["fluxes"]))
    assert solution.summary["notes"] == []


@on_any_ranks
def test_the_sign_of_a_reported_flux(_):
    interfaces = [
        {"between": ["right", "left"]},
        {"between": "left"},
        {"where": "abs(x - 0.25) < 1e-9", "name": "section"},
        {"where": "max(abs(x - 0.5), abs(y - 0.5)) < 0.26"},
    ]
    summary = pcdg.solve(
        mesh={"cells": [4, 4]}, region=HALVES, boundary=ENDS, interface=interfaces
    ).summary
    *fluxes, no_direction = (interface["flux"] for interface in summary["interfaces"])
    assert fluxes == pytest.approx(np.array([-1, 1, 1]) / 0.35)
    assert no_direction is None


def test_an_interfaces_tag_on_the_boundary_is_noted():
    notes = notes_of(
        mesh=RIVER, boundary=ENDS, interface=[{"on": ["river", "ymin"], "dirichlet": 0}]
    )
    assert '"ymin" has no effect on its' in notes and "[[boundary]]" in notes


@on_any_ranks
@pytest.mark.parametrize(
    ("interfaces", "message"),
    [
        ([BETWEEN | {"resistance": 1, "source": 1}], "exclude each other"),
        (
            [BETWEEN | {"resistance": 1}, {"where": "y > 0.8", "source": 1}],
            "1 and .* 2 both put a condition",
        ),
        ([BETWEEN | {"resistance": "0.9 - y"}], "must not be negative"),
        (
            [{"between": ["left", "rihgt"]}],
            'is called "rihgt"; the regions\' names are "left", "right"',
        ),
        ([{"between": ["left", "left"]}], "two different"),
        ([{"on": "xmin", "dirichlet": 0}], r"no facet inside the mesh.*\[\[boundary\]\]"),
        ([{"where": "x == 0.3"}], "no facet inside the mesh.*centroids"),
        ([{"resistance": 1}], "selects no facets"),
    ],
)
def test_refusals(_, interfaces, message):
    with pytest.raises(pcdg.InputError, match=message):
        pcdg.assemble(mesh={"cells": [4, 4]}, region=HALVES, boundary=ENDS, interface=interfaces)
