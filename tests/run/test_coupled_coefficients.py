"""Any coefficient may use any unknown: against published values, closed forms and orders."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import on_any_ranks, voronoi

import pcdg

long = pytest.mark.long
ONE_CELL = {"mesh": {"cells": [2, 1]}, "method": {"degree": 1}}


def strip(length, cells, degree=3):
    mesh = {"cells": [cells, 1], "box": [[0, length], [0, 1]]}
    return {"mesh": mesh, "method": {"degree": degree}}


def solved(*case, **tables):
    """The summary of each equation, of a run that draws no note."""
    summary = pcdg.solve(*case, **tables).summary
    assert summary["notes"] == []
    return summary["equations"]


def each(equations, key):
    return np.ravel([own[key] for own in equations.values()])


@on_any_ranks
def test_a_decay_chain_is_solved_in_turn_by_linear_solves(_):
    sources = {"c": "0.5*b - 0.2*c", "a": "-a", "b": "a - 0.5*b"}
    summary = pcdg.solve(
        strip(10, 40),
        equation={n: {"kappa": 0.1, "velocity": [1, 0], "source": f} for n, f in sources.items()},
        boundary=[
            {"equation": "a", "on": "xmin", "dirichlet": 1},
            {"equation": ["b", "c"], "on": "xmin", "dirichlet": 0},
        ],
        output={"probes": [[2, 0.5]]},
    ).summary
    assert summary["solved"] == [["a"], ["b"], ["c"]] and summary["notes"] == []
    expected = [0.32396088, 0.16006752, 0.44991178]
    assert each(summary["equations"], "probes") == pytest.approx(expected, rel=2e-5)
    assert not any("nonlinear_iterations" in own for own in summary["equations"].values())


JOULE = {
    "equation": {"phi": {"kappa": "1/temp"}, "temp": {"source": "(dx(phi)^2 + dy(phi)^2)/temp"}},
    "boundary": [
        {"equation": "phi", "on": "xmin", "dirichlet": 0},
        {"equation": "phi", "on": "xmax", "dirichlet": 2},
        {"equation": "temp", "on": ["xmin", "xmax"], "dirichlet": 1},
    ],
}


@on_any_ranks
def test_joule_heating(_):
    found = solved(JOULE, **strip(1, 10))
    assert found["temp"]["maximum"] == pytest.approx(np.sqrt(2), rel=1e-6)
    assert found["phi"]["fluxes"][0] == pytest.approx(np.pi / 2, rel=1e-6)
    assert found["temp"]["nonlinear_iterations"] <= 8


@on_any_ranks
@pytest.mark.long_on_ranks
def test_a_potential_without_capacity_follows_its_switch_at_once(_):
    switched = ["boundary.2.dirichlet=where(t > 1, 2, 0)", "equation.phi.capacity=0"]
    tables = {"time": {"end": 5, "save": [1]}, "equation": {"temp": {"initial": 1}}}
    solution = pcdg.solve(JOULE, overrides=switched, **tables, **strip(1, 6))
    before, after = (solution.at(t).summary["equations"] for t in (1, 5))
    assert before["temp"]["maximum"] == pytest.approx(1, abs=1e-12)
    assert after["temp"]["maximum"] == pytest.approx(np.sqrt(2), rel=1e-4)
    assert after["phi"]["fluxes"][0] == pytest.approx(np.pi / 2, rel=1e-4)
    # The electric work has all become heat.
    work, heat = 2 * after["phi"]["over_time"]["fluxes"][0], after["temp"]
    assert heat["stored"] + heat["over_time"]["fluxes"][0] == pytest.approx(work, rel=1e-4)


@on_any_ranks
@pytest.mark.long_on_ranks
def test_the_heterodimer(_):
    equations = {
        "c": {"source": "1 - c/2 - c*q", "initial": 2},
        "q": {"source": "c*q - q", "initial": "exp(-x^2)/2"},
    }
    found = solved(strip(40, 40), equation=equations, time={"end": 10, "tolerance": 1e-5})
    assert each(found, "integral") == pytest.approx([64.271688, 8.769971], rel=3e-5)
    assert each(found, "imbalance").max() < 1e-8


@long
@on_any_ranks
def test_fitzhugh_nagumo(_):
    equations = {
        "u": {"source": "u*(1 - u)*(u - 0.1) - w", "initial": "exp(-x^2/25)"},
        "w": {"kappa": 0, "source": "0.005*(u - 2*w)"},
    }
    solution = pcdg.solve(strip(120, 80), equation=equations, time={"end": 100, "tolerance": 1e-5})
    x = np.linspace(50, 60, 10001)
    front = np.interp(-0.5, -solution["u"](np.column_stack([x, 0 * x])), x)
    assert front == pytest.approx(56.38158, rel=1e-5) and solution.summary["notes"] == []


def exchange(rate):
    return {
        "equation": {"a": {"source": f"{rate}*(b - a)"}, "b": {"source": f"{rate}*(a - b)"}},
        "boundary": [
            {"equation": ["a", "b"], "on": "xmin", "dirichlet": 0},
            {"equation": "a", "on": "xmax", "dirichlet": 1},
            {"equation": "b", "on": "xmax", "dirichlet": 0},
        ],
    }


@on_any_ranks
@pytest.mark.parametrize("matrix", ["aij", "lean"])
def test_a_linear_exchange_has_its_closed_form(matrix, _):
    """a + b is linear, and a - b decays from the wall as a hyperbolic sine."""
    case = exchange(2)
    for name, sign in ("a+", "b-"):
        case["equation"][name]["exact"] = f"(x {sign} sinh(2*x)/sinh(2))/2"
    found = solved(case, mesh=voronoi(60), method={"degree": 4}, solver={"matrix": matrix})
    assert max(own["errors"]["l2"] for own in found.values()) < 1e-7


@on_any_ranks
@pytest.mark.parametrize(
    "cells", [400, pytest.param(4000, marks=long), pytest.param(40000, marks=long)]
)
def test_an_exchange_takes_few_iterations_at_any_rate(cells, _):
    for rate in (1, 1e3, 1e6):
        summary = pcdg.solve(exchange(rate), mesh=voronoi(cells)).summary
        assert summary["equations"]["a"]["solver"] == "multigrid" and summary["iterations"] <= 25


@on_any_ranks
@pytest.mark.parametrize("name", ["cdg", "ldgw"])
@pytest.mark.long_on_ranks
def test_two_species_that_react_converge_with_order_three(name, _):
    rate, exact_rate = "(5*a^2 - b)", "(5*exp(2*x) - 1 - sin(y))"
    equations = {
        "a": {"exact": "exp(x)", "source": f"2*({exact_rate} - {rate}) - exp(x)"},
        "b": {
            "exact": "1 + sin(y)",
            "kappa": 0.1,
            "velocity": [0, 1],
            "source": f"sin(y)/10 + cos(y) + {rate} - {exact_rate}",
        },
    }
    errors = []
    for n in (4, 8):
        mesh = {"kind": "simplex", "cells": [n, n]}
        found = solved(equation=equations, mesh=mesh, method={"name": name})
        errors.append([own["errors"]["l2"] for own in found.values()])
        assert found["a"]["nonlinear_iterations"] < 20 and each(found, "imbalance").max() < 1e-5
    assert np.log2(np.divide(*errors)) == pytest.approx([3, 3], abs=0.25)


def manufactured(is_mutual, dim=2, radius="1"):
    """Every kind of coefficient of a uses b. The source and the data make up for them."""

    def divergence(*flux):
        terms = (f"d{x}({radius}*({f}))" for x, f in zip("xyz", flux, strict=False))
        return f"({' + '.join(terms)})/{radius}"

    axes = "xyz"[:dim]
    flux = [f"(1 + eb^2)*(d{x}(ea) - {'eb' if x == 'y' else 0})" for x in axes]
    carried = [f"{f} - d{x}(eb)*ea/4" for x, f in zip(axes, flux, strict=True)]
    back = " + (a - ea)*b + dy(a) - dy(ea)" * is_mutual
    return {
        "parameters": {"ea": "1 + sin(x + y/2)", "eb": "1 + x*y/2 + cos(y)/2"},
        "equation": {
            "a": {
                "exact": "ea",
                "kappa": "1 + b^2",
                "gravity": [0, "b", 0][:dim],
                "velocity": [f"d{x}(b)/4" for x in axes],
                "project": False,
                "reaction": "b",
                "source": f"ea*eb + dx(b) - dx(eb) - {divergence(*carried)}",
            },
            "b": {"exact": "eb", "source": f"-{divergence(*(f'd{x}(eb)' for x in axes))}{back}"},
        },
        "boundary": [
            {"equation": "a", "on": "xmin", "dirichlet": "ea*b/eb"},
            {"equation": "a", "on": "xmax", "neumann": f"{flux[0]} + b - eb"},
            {
                "equation": "a",
                "on": "ymax",
                "robin": {"coefficient": "b", "ambient": f"ea + {flux[1]}/b"},
            },
        ],
    }


@on_any_ranks
@pytest.mark.parametrize(
    ("is_mutual", "dim", "is_round"),
    [
        (False, 2, False),
        pytest.param(True, 3, False, marks=long),
        pytest.param(True, 2, True, marks=long),
        (True, 2, False),
    ],
)
@pytest.mark.long_on_ranks
def test_coefficients_of_every_kind_converge(is_mutual, dim, is_round, _):
    case, errors = manufactured(is_mutual, dim, "x" if is_round else "1"), []
    for n in (4, 8) if dim == 2 else (2, 4):
        mesh = {"kind": "simplex", "cells": [n] * dim, "box": [[1, 2]] + [[0, 1]] * (dim - 1)}
        found = solved(case, mesh=mesh, problem={"axisymmetric": is_round})
        errors.append([own["errors"]["h1"] for own in found.values()])
        assert found["a"].get("nonlinear_iterations", 0) <= 12 * is_mutual
    assert np.log2(np.divide(*errors)).min() > 1.8


def test_an_equation_may_use_its_own_gradient():
    """u'' = -u'^2, so that exp(u) is linear."""
    equations = {"a": {"source": "dx(a)^2", "exact": "log(1 + 2*x)"}}
    assert solved(strip(1, 10, 4), equation=equations)["a"]["errors"]["l2"] < 2e-6


@on_any_ranks
@pytest.mark.long_on_ranks
def test_two_species_in_time_follow_their_kinetics_and_keep_their_atoms(_):
    equations = {
        "a": {"initial": 3, "source": "-2*(2*a^2 - b)"},
        "b": {"kappa": 7, "source": "2*a^2 - b"},
    }
    found = solved(mesh=voronoi(12), equation=equations, time={"end": 0.5, "tolerance": 1e-6})

    def kinetics(_, y):
        return np.array([-2, 1]) * (2 * y[0] ** 2 - y[1])

    expected = solve_ivp(kinetics, (0, 0.5), [3, 0], rtol=1e-11, atol=1e-12).y[:, -1]
    for key in ("integral", "minimum", "maximum"):
        assert each(found, key) == pytest.approx(expected, abs=3e-6)
    assert each(found, "integral") @ [1, 2] == pytest.approx(3, abs=1e-9)


@pytest.mark.long_cases("capacity-1")
@pytest.mark.parametrize("back", [0, 1])
@pytest.mark.parametrize("key", ["capacity", "stored"])
def test_what_is_stored_may_use_another_unknown(key, back):
    given = {"capacity": "1 + b^2", "stored": "(1 + b^2)*a"}[key]
    equations = {
        "a": {key: given, "initial": 1, "source": "2 - a"},
        "b": {"source": f"2*cos(2*t) + {back}*a"},
    }

    def kinetics(t, y):
        (a, b), rate = y, 2 * np.cos(2 * t) + back * y[0]
        return (2 - a - (key == "stored") * 2 * b * rate * a) / (1 + b * b), rate

    expected = solve_ivp(kinetics, (0, 2), [1, 0], rtol=1e-11, atol=1e-12).y[:, -1]
    found = solved(ONE_CELL, equation=equations, time={"end": 2, "tolerance": 1e-6})
    assert each(found, "integral") == pytest.approx(expected, abs=5e-6)


def trapping(unit, zero):
    """Hydrogen that is trapped in a wall and warms it. `unit` is that of the concentrations."""
    rate = f"(40*m/{unit}*({unit} - held) - exp(heat - {zero})*held)"
    return {
        "equation": {
            "m": {"kappa": f"1 + heat - {zero}", "source": f"-{rate}"},
            "held": {"kappa": 0, "source": rate},
            "heat": {"source": f"m*held/{unit}^2", "initial": zero},
        },
        "boundary": [
            {"equation": "m", "on": "xmin", "dirichlet": f"{unit}*min(10*t, 1)"},
            {"equation": "m", "on": "xmax", "robin": {"coefficient": 1}},
            {"equation": "heat", "on": "xmax", "dirichlet": zero},
        ],
    }


@on_any_ranks
@pytest.mark.parametrize("solver", ["direct", "multigrid"])
@pytest.mark.parametrize("is_steady", [True, pytest.param(False, marks=long)])
@pytest.mark.long_on_ranks
def test_unknowns_near_1e24_and_300_are_as_accurate_as_those_near_one(is_steady, solver, _):
    found = []
    for unit, zero in ((1, 0), (1e24, 300), (1e-20, 300)):
        case = trapping(unit, zero) | strip(1, 16) | {"solver": {"type": solver}}
        if is_steady:
            case["boundary"][0]["dirichlet"] = unit
        summary = pcdg.solve(case, time=None if is_steady else {"end": 0.5}).summary
        found.append((each(summary["equations"], "integral") - [0, 0, zero]) / [unit, unit, 1])
        assert summary["solved"] == [["m", "held", "heat"]]
    for other in found[1:]:
        assert other == pytest.approx(found[0], rel=1e-7 if is_steady else 1e-5)


def test_each_unknown_of_a_chain_has_its_own_tolerance():
    equations = {"a": {"initial": 1e24, "source": "-1e-3*a"}, "b": {"source": "1e-24*a*cos(9*t)"}}
    found = solved(ONE_CELL, equation=equations, time={"end": 2})
    exact = ((np.exp((9j - 1e-3) * 2) - 1) / (9j - 1e-3)).real
    assert found["b"]["integral"] == pytest.approx(exact, abs=2e-5)


def test_python_functions_may_take_unknowns():
    equations = {
        "a": {"exact": "x"},
        "Big": {"kappa": 0, "source": lambda x, y, a, Big: a**2 - Big},
    }
    solution = pcdg.solve(mesh=voronoi(9), equation=equations)
    assert solution["big"]([0.6, 0.2]) == pytest.approx(0.36) and solution.names == ["a", "Big"]


LAYERS = {
    "region": [{"name": "A", "where": "x < 0.5"}, {"name": "B", "where": "x > 0.5", "kappa": 3}],
    "boundary": [{"on": "xmin", "dirichlet": 1}, {"on": "xmax", "dirichlet": 0}],
    "mesh": {"kind": "simplex", "cells": [6, 6]},
}


@on_any_ranks
@pytest.mark.parametrize(
    ("ratio", "resistance", "name"),
    [(20, 0, "cdg"), (1e-6, 0, "cdg"), (1e6, 0.3, "br2"), (0.01, 0.3, "ldgw"), (5, 0.1, "ipdg")],
)
def test_a_ratio_gives_the_flux_of_layers_in_series(ratio, resistance, name, _):
    interface = {"between": ["A", "B"], "ratio": ratio, "resistance": resistance}
    summary = pcdg.solve(LAYERS, interface=[interface], method={"name": name}).summary
    flux = 1 / (0.5 + resistance + 0.5 / (3 * ratio))
    assert [summary["fluxes"][1], summary["interfaces"][0]["flux"]] == pytest.approx(
        [flux] * 2, rel=1e-7
    )
    assert summary["notes"] == []


def test_a_ratio_may_use_u():
    """Sieverts' law meets Henry's: u in B is 4 times the square of u in A."""
    summary = pcdg.solve(LAYERS, interface=[{"between": ["A", "B"], "ratio": "4*u"}]).summary
    assert summary["fluxes"][1] == pytest.approx(2 * (1 - 1 / 4), rel=1e-7)


def test_a_ratio_keeps_the_total_in_time():
    case = {"region": [{**LAYERS["region"][0], "initial": 1}, LAYERS["region"][1]]}
    interface = {"between": ["B", "A"], "ratio": 0.25}
    summary = pcdg.solve(
        case, interface=[interface], mesh={"cells": [8, 1]}, time={"end": 5}
    ).summary
    assert [region["mean"] for region in summary["regions"]] == pytest.approx([0.2, 0.8], rel=1e-5)


@on_any_ranks
def test_joule_heating_with_a_lean_matrix(_):
    found = solved(JOULE, solver={"matrix": "lean"}, **strip(1, 10))
    assert found["temp"]["maximum"] == pytest.approx(np.sqrt(2), rel=1e-6)


@on_any_ranks
@pytest.mark.parametrize(
    ("kappa", "is_noted"),
    [
        ("where(abs(a - 0.4) < 0.001, 1e-6, 1)", True),
        ("where(a < 0.01, 1e-6, 1)", True),
        ("1e-6 + 1/(1 + exp(200*(0.4 - a)))", True),
        ("where(a < 0.5, 1e-6, 1)", False),
        ("exp(3*a)", False),
        ("a + 1e-3", False),
    ],
)
def test_a_barrier_that_another_unknown_makes_inside_cells_is_noted(kappa, is_noted, _):
    notes = pcdg.solve(
        strip(1, 4, 2),
        equation={"a": {"exact": "x"}, "b": {"kappa": kappa}},
        boundary=[{"equation": "b", "on": ["xmin", "xmax"], "dirichlet": "x"}],
    ).summary["notes"]
    assert any("jumps inside cells as a changes" in note for note in notes) == is_noted


@on_any_ranks
@pytest.mark.long_on_ranks
@pytest.mark.parametrize(
    ("source", "total"),
    [("where(a > 630 and a < 650, 1, 0)", 20), ("exp(-((a - 637)/2)^2)", 2 * np.sqrt(np.pi))],
)
def test_steps_do_not_pass_over_a_window_in_another_unknown(source, total, _):
    equations = {"a": {"source": 1}, "b": {"kappa": 0, "source": source}}
    found = solved(ONE_CELL, equation=equations, time={"end": 1000})
    assert found["b"]["integral"] == pytest.approx(total, rel=1e-3)
    fixed = pcdg.solve(ONE_CELL, equation=equations, time={"end": 1000, "step": 500}).summary
    assert any("that the fixed steps pass over" in note for note in fixed["notes"])


@pytest.mark.parametrize("low", [411, 500, 777])
def test_steps_do_not_pass_over_a_window_in_u_itself(low):
    """u crosses the window of 20 in half the time."""
    problem = {"source": f"where(u > {low} and u < {low + 20}, 2, 1)"}
    summary = pcdg.solve(ONE_CELL, problem=problem, time={"end": 1000, "tolerance": 1e-5}).summary
    assert summary["integral"] == pytest.approx(1010, abs=0.1) and summary["notes"] == []
