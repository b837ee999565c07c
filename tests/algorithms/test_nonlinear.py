"""Coefficients and fluxes that depend on u, and radiation."""

import numpy as np
import pytest
from scipy.optimize import brentq
from support import SCHEMES, grids, imbalance, notes_of, observed_order, on_any_ranks, voronoi

import pcdg

SIGMA = 5.670374419e-8
BAR = {"cells": [8, 1], "box": [[0, 0.1], [0, 0.01]]}
COLD = [{"dirichlet": 0}]


@on_any_ranks
@pytest.mark.parametrize("zero", [0, -273.15])
def test_nafems_t2(_, zero):
    summary = pcdg.solve(
        mesh=BAR,
        problem={"kappa": 55.6, "absolute_zero": zero},
        boundary=[
            {"on": "xmin", "dirichlet": 1000 + zero},
            {"on": "xmax", "radiation": {"emissivity": 0.98, "ambient": 300 + zero}},
        ],
        output={"probes": [[0.1, 0.005]]},
    ).summary
    assert summary["probes"] == pytest.approx([927.00395 + zero], abs=1e-5)
    assert summary["fluxes"][1] == pytest.approx(0.0098 * SIGMA * (927.00395**4 - 300**4))
    assert summary["nonlinear_iterations"] < 10
    assert summary["notes"] == []


def bratu(factor, **tables):
    return pcdg.solve(
        mesh={"cells": [8, 8]},
        problem={"source": f"{factor} * exp(u)"},
        boundary=COLD,
        method={"degree": 6},
        output={"probes": [[0.5, 0.5]]},
        **tables,
    ).summary


@on_any_ranks
def test_bratu(_):
    summary = bratu(6)
    assert summary["probes"] == pytest.approx([0.79710906], abs=2e-7)
    assert abs(imbalance(summary)) < 1e-8
    assert summary["notes"] == []


@pytest.mark.long_on_ranks
@on_any_ranks
def test_bratu_has_a_solution_up_to_its_fold_and_none_beyond(_):
    assert 1.3 < bratu(6.805)["maximum"] < 1.39
    with pytest.raises(pcdg.SolverError, match=r"found no solution.*There may be none"):
        bratu(7)


@pytest.mark.long_on_ranks
@on_any_ranks
@pytest.mark.parametrize("name", SCHEMES)
def test_the_order_with_u_in_every_term(_, name):
    glow = {"emissivity": "0.5 + u/10", "ambient": 1, "sigma": 0.1}
    tables = {
        "problem": {
            "exact": "2 + sin(2*x) * exp(-y)",
            "kappa": [["1 + u^2", "u/4"], ["u/4", "2 + x*u"]],
            "reaction": "u^2",
            "velocity": [1, "x"],
        },
        "boundary": [
            {"on": "xmax", "robin": {"coefficient": "u", "ambient": "exact"}, "radiation": glow},
            {"on": "ymax", "neumann": "exact"},
        ],
        "method": {"name": name},
    }
    assert observed_order(tables, grids(2)) > 2.7


def test_the_order_in_3d_and_in_a_body_of_revolution():
    problem = {"exact": "cos(2*x) * exp(y)", "kappa": "2 + sin(u)"}
    assert observed_order({"problem": problem}, grids(3)) > 2.6
    assert observed_order({"problem": problem | {"axisymmetric": True}}, grids(2)) > 2.8


@pytest.mark.parametrize(
    ("kappa", "inverse"),
    [
        ("exp(u)", lambda k: np.log(1 + k)),
        ("1 + u^2", lambda k: brentq(lambda u: u + u**3 / 3 - k, 0, 99)),
        ("1 / (1 + u/100)", lambda k: 100 * np.expm1(k / 100)),
    ],
)
def test_a_kappa_that_changes_manyfold_follows_kirchhoff(kappa, inverse):
    summary = pcdg.solve(
        mesh={"cells": [40, 1], "box": [[0, 1], [0, 0.1]]},
        problem={"kappa": kappa, "source": 400},
        boundary=[{"on": "xmax", "dirichlet": 0}],
        method={"degree": 4},
    ).summary
    assert summary["maximum"] == pytest.approx(inverse(200), rel=2e-3)
    assert summary["nonlinear_iterations"] < 80


@pytest.mark.long_on_ranks
@on_any_ranks
def test_a_table_a_contrast_and_a_resistance(_):
    summary = pcdg.solve(
        parameters={"k": {"points": [[300, 1], [400, 3]]}},
        mesh=BAR,
        problem={"kappa": "k(u)"},
        region=[{"name": "metal", "where": "x < 0.05", "kappa": "1e9 * k(u)"}],
        interface=[{"between": "metal", "resistance": 0.01}],
        boundary=[{"on": "xmin", "neumann": 1500}, {"on": "xmax", "dirichlet": 300}],
        method={"degree": 5},
    ).summary
    assert summary["maximum"] == pytest.approx(350 + 15, abs=1e-4)
    assert [*summary["fluxes"], summary["interfaces"][0]["flux"]] == pytest.approx([-15, 15, 15])
    assert summary["notes"] == []


@on_any_ranks
@pytest.mark.parametrize(
    ("condition", "expected"),
    [
        ({"radiation": {"emissivity": 0.5, "ambient": 0}}, (2000 / SIGMA) ** 0.25),
        ({"robin": {"coefficient": "2 * abs(u - 300)^0.25", "ambient": 300}}, 300 + 500**0.8),
        ({"neumann": "-u^3"}, 10),
    ],
)
def test_a_body_that_only_a_law_cools(_, condition, expected):
    summary = pcdg.solve(
        mesh=BAR,
        problem={"kappa": 400},
        boundary=[{"on": "xmin", "power": 10}, {"on": "xmax", **condition}],
    ).summary
    assert summary["minimum"] == pytest.approx(expected, rel=1e-9)


def test_a_periodic_cell_keeps_the_mean_zero():
    summary = pcdg.solve(
        mesh={"cells": [12, 2], "periodic": ["x", "y"]},
        problem={"exact": "sin(2*pi*x)", "kappa": "2 + u"},
        method={"degree": 4},
    ).summary
    assert summary["errors"]["l2"] < 1e-5


def test_the_start_chooses_among_solutions(tmp_path):
    def solve(initial, cells=30):
        problem = {"source": "u - u^3", "initial": initial}
        return pcdg.solve(mesh=voronoi(cells), problem=problem)

    solve("-0.8 + x/10").save(tmp_path / "low.vtkhdf")
    starts = [2, np.full(20, -0.9), {"file": tmp_path / "low.vtkhdf"}]
    assert [solve(s, 20).summary["integral"] for s in starts] == pytest.approx([1, -1, -1])
    assert "this solution is unstable" in "".join(solve(0.1).summary["notes"])


def test_a_small_source_that_depends_on_u_is_resolved():
    summary = pcdg.solve(
        mesh=voronoi(30),
        problem={
            "source": "where(hypot(x - 0.4, y - 0.5) < 0.01, 1 + 1e-9 * u, 0)",
            "axisymmetric": True,
        },
        boundary=[{"on": "xmax", "dirichlet": 0}],
    ).summary
    assert summary["fluxes"] == pytest.approx([np.pi * 1e-4 * 2 * np.pi * 0.4], rel=1e-3)


def test_a_power_takes_the_place_of_a_source_with_u():
    region = [{"where": "x < 2", "power": 3}]
    summary = pcdg.solve(
        mesh=BAR, problem={"source": "1e3 + u"}, region=region, boundary=COLD
    ).summary
    assert summary["fluxes"] == pytest.approx([3])


def test_a_callable_may_take_u_and_a_stored_kappa_is_drawn(tmp_path):
    case = {"mesh": voronoi(20), "boundary": COLD, "problem": {"source": 9, "kappa": "1 + u"}}
    solution = pcdg.solve(case)
    again = pcdg.solve(case, problem={"kappa": lambda x, y, u: 1 + u})
    assert again.summary["energy"] == pytest.approx(solution.summary["energy"], rel=1e-9)
    solution.save(tmp_path / "result.vtkhdf")
    pcdg.load(tmp_path / "result.vtkhdf").plot(tmp_path / "flux.png", "flux")


@pytest.mark.long_on_ranks
@on_any_ranks
def test_it_adapts_with_transport_and_u(_):
    summary = pcdg.solve(
        mesh={"cells": [3, 3]},
        problem={"exact": "atan(8*(x - y/2 - 0.3))", "kappa": "1 + u^2", "velocity": [5, 1]},
        adapt={"tolerance": 3e-3},
    ).summary
    assert summary["estimate"]["relative"] < 3e-3
    assert summary["estimate"]["energy"] == pytest.approx(summary["errors"]["h1"], rel=0.5)


@on_any_ranks
@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"problem": {"kappa": "u - 1"}}, "must be positive.*where u is 0.*problem.initial"),
        ({"problem": {"source": "log(u)"}}, "not a finite number.*where u is 0"),
        ({"problem": {"exact": "u"}}, "cannot depend on u"),
        ({"problem": {"initial": "u"}}, "cannot depend on u"),
        ({"problem": {"kappa": lambda x, y, u: float(u)}}, "NumPy's arithmetic"),
        ({"boundary": [{"dirichlet": "u"}]}, "cannot depend on u"),
        ({"boundary": [{"radiation": {"ambient": 300}}]}, "emissivity is missing"),
        ({"boundary": [{"radiation": {"emissivity": 90, "ambient": 300}}]}, "from 0 to 1"),
        ({"boundary": [{"radiation": {"emissivity": 1, "ambient": -5}}]}, "absolute_zero"),
        (
            {"boundary": [{"radiation": {"emissivity": 1, "ambient": 300}, "power": -1e4}]},
            "absolute temperature must not be negative",
        ),
        (
            {"boundary": [{"radiation": {"emissivity": 1, "ambient": 3}, "dirichlet": 1}]},
            "exclude each other",
        ),
    ],
)
def test_refusals(_, tables, message):
    with pytest.raises(pcdg.InputError, match=message):
        pcdg.solve({"mesh": {"cells": [3, 3]}, "boundary": COLD}, **tables)


def test_likely_slips_are_noted():
    glow = [{"radiation": {"emissivity": 1, "ambient": 20}}]
    assert "is taken in kelvin" in notes_of(mesh=BAR, boundary=glow)
    assert notes_of(mesh=BAR, boundary=glow, problem={"absolute_zero": 0}) == ""
    assert "no effect" in notes_of(mesh=BAR, boundary=COLD, problem={"initial": 1})
