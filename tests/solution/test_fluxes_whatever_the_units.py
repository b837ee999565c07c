"""Fluxes are right whatever the datum, the units and the contrast; or a note says they are not."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import SCHEMES, on_any_ranks

import pcdg
from pcdg.parallel.team import Team

SOLVERS = ["multigrid", "direct"]


def wall(contrast, datum=0.0, length=1.0, kappa=1.0, robin=False, inverted=False, **tables):
    """A drop of 1 across a slab of width 1 with a layer of width 0.2; its summary and true flux."""
    inner, outer = (kappa, kappa / contrast) if inverted else (kappa / contrast, kappa)
    film = outer / length * 5
    ends = [
        {"robin": {"coefficient": film, "ambient": value}} if robin else {"dirichlet": value}
        for value in (datum + 1, datum)
    ]
    summary = pcdg.solve(
        {"mesh": {"kind": "simplex", "cells": [10, 10], "box": [[0, length]] * 2}},
        problem={"kappa": outer},
        region=[{"where": f"0.5 < x / {length!r} < 0.7", "kappa": inner}],
        boundary=[{"on": "xmin", **ends[0]}, {"on": "xmax", **ends[1]}],
        **tables,
    ).summary
    return summary, 1 / (0.2 / inner + 0.8 / outer + robin * 2 / (film * length))


@on_any_ranks
@pytest.mark.parametrize("solver", SOLVERS)
def test_heads_of_301_and_300_across_a_clay_wall(_, solver, caplog):
    summary, flux = wall(1e7, 300, 100.0, 1e-3, mesh={"cells": [40, 40]}, solver={"type": solver})
    assert summary["fluxes"] == pytest.approx([-flux, flux], rel=1e-6, abs=0)
    assert summary["imbalance"] < 1e-6
    assert not caplog.text


@on_any_ranks
@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("inverted", [False, True], ids=["barrier", "conductor"])
def test_a_contrast_of_1e12(_, inverted, solver, caplog):
    summary, flux = wall(1e12, inverted=inverted, mesh={"cells": [40, 40]}, solver={"type": solver})
    assert summary["fluxes"] == pytest.approx([-flux, flux], rel=1e-5, abs=0)
    assert not caplog.text


@on_any_ranks
def test_a_contrast_beyond_double_precision_is_noted(_, caplog):
    summary, _ = wall(1e17, inverted=True, solver={"type": "direct"})
    assert summary["imbalance"] > 1e-2
    assert ("the fluxes do not balance" in caplog.text) == (Team().rank == 0)


@settings(max_examples=60)
@given(
    contrast=st.floats(0, 7),
    datum=st.sampled_from([0, 1, -273.15, 101325, 1e6]),
    length=st.floats(-9, 9),
    kappa=st.floats(-9, 9),
    robin=st.booleans(),
    inverted=st.booleans(),
    solver=st.sampled_from(SOLVERS),
    name=st.sampled_from(SCHEMES),
)
def test_no_datum_or_unit_changes_a_flux(
    contrast, datum, length, kappa, robin, inverted, solver, name
):
    tables = {"solver": {"type": solver}, "method": {"name": name}}
    summary, flux = wall(10**contrast, datum, 10**length, 10**kappa, robin, inverted, **tables)
    assert summary["fluxes"] == pytest.approx([-flux, flux], rel=1e-5, abs=0)


@on_any_ranks
@pytest.mark.parametrize("solver", SOLVERS)
def test_each_piece_has_its_own_datum_and_its_own_tolerance(_, solver):
    x, y = np.meshgrid(np.arange(13.0), np.arange(7.0), indexing="ij")
    corners = (7 * np.arange(12)[:, None] + np.arange(6)).reshape(-1, 1) + np.array([0, 7, 8, 1])
    points = np.column_stack([x.ravel(), y.ravel()])
    mesh = pcdg.make_mesh(
        np.vstack([points, points + np.array([0, 10])]), np.vstack([corners, corners + 91])
    )
    summary = pcdg.solve(
        mesh=mesh,
        region=[{"where": "y > 8", "kappa": 1e-15}],
        boundary=[
            {"on": "xmin", "where": "y < 8", "dirichlet": 1e6},
            {"on": "xmax", "where": "y < 8", "dirichlet": 0},
            {"on": "xmin", "dirichlet": 300.001},
            {"on": "xmax", "dirichlet": 300},
        ],
        solver={"type": solver},
    ).summary
    assert summary["fluxes"] == pytest.approx([-5e5, 5e5, -5e-19, 5e-19], rel=1e-5, abs=0)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("cells", [1, 2, 20])
@pytest.mark.parametrize(
    "exact", ["0", "0.1", "300.1", "(x - 0.5)*(y - 0.5)", "sin(x)^2 + cos(x)^2"]
)
def test_no_flow_is_no_imbalance(exact, cells, solver, caplog):
    tables = {"mesh": {"cells": [cells, cells]}, "problem": {"exact": exact, "source": 0}}
    assert pcdg.solve(tables, solver={"type": solver}).summary["imbalance"] < 1e-5
    assert not caplog.text
