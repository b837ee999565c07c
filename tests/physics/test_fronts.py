"""Melting, wetting and sorption, and laws with jumps and poles, against closed forms."""

import csv
import math

import numpy as np
import pytest
from scipy import optimize, special
from support import SCHEMES, grids, notes_of, observed_order, on_any_ranks, voronoi

import pcdg
from pcdg.errors import InputError, SolverError

pytest_plugins = ["command_line"]

ENDS = [{"on": "xmin", "dirichlet": 1}, {"on": "xmax", "dirichlet": 0}]
ICE = {"kappa": "where(u < 0, 2.2, 0.6)", "initial": -10}
ICE |= {"capacity": "where(u < 0, 2.1e6, 4.2e6)", "latent_heat": {"amount": 334e6, "at": 0}}
WALL = [{"on": "xmin", "dirichlet": 20}]


def strip(cells, length=1.0, width=1.0, kind="plain"):
    """A mesh on which u depends on x alone."""
    if kind == "plain":
        return {"cells": [cells, 1], "box": [[0, length], [0, width]]}
    dim = 3 if kind == "3D" else 2
    box = [[0, length], *[[0, 2 * length / cells]] * (dim - 1)]
    return {"kind": "voronoi", "cells": cells * 2 ** (dim - 1), "box": box}


def section(summary, length=1.0):
    return summary["measure"] / length


WAYS = [
    pytest.param("plain", {}, id="plain"),
    pytest.param("polygons", {}, id="polygons"),
    pytest.param("polygons", {"type": "multigrid"}, id="multigrid", marks=pytest.mark.long),
    pytest.param(
        "polygons", {"type": "multigrid"}, id="ranks", marks=[pytest.mark.mpi, pytest.mark.long]
    ),
    pytest.param("3D", {}, id="3D", marks=pytest.mark.long),
]
every_way = pytest.mark.parametrize(("kind", "solver"), WAYS)


def neumann_solution(time):
    """The front and the heat for each unit of area, in ice whose wall is raised to 20 degrees."""
    liquid, solid = 0.6 / 4.2e6, 2.2 / 2.1e6

    def imbalance(k):
        j = k * math.sqrt(liquid / solid)
        arriving = 0.6 * 20 * math.exp(-k * k) / special.erf(k) / math.sqrt(math.pi * liquid)
        leaving = 2.2 * 10 * math.exp(-j * j) / special.erfc(j) / math.sqrt(math.pi * solid)
        return arriving - leaving - 334e6 * k * math.sqrt(liquid)

    k = optimize.brentq(imbalance, 0.01, 2)
    heat = 2 * 0.6 * 20 * math.sqrt(time / math.pi / liquid) / special.erf(k)
    return 2 * k * math.sqrt(liquid * time), heat


@pytest.mark.long_cases("polygons")
@every_way
def test_ice_melts_as_neumann_found(kind, solver):
    length, time = 0.09, 600
    mesh = strip(72 if kind == "plain" else 36, length, 0.01, kind)
    summary = pcdg.solve(
        mesh=mesh, problem=ICE, boundary=WALL, time={"end": time}, solver=solver
    ).summary
    found = np.array([summary["melted"], summary["stored"]]) / section(summary, length)
    assert found == pytest.approx(neumann_solution(time), rel=0.02 if kind == "plain" else 0.04)
    assert summary["stored"] == pytest.approx(summary["inflow"], rel=1e-10)
    assert summary["steps"] <= 100


@pytest.mark.long_cases("problem1-alone")
@on_any_ranks
@pytest.mark.parametrize(
    "problem",
    [
        {"capacity": "2e6 + where(abs(u + 0.001*x) < 0.05, 334e6/0.1, 0)"},
        {"capacity": "2e6 + 334e6/(0.01*sqrt(pi))*exp(-((u + 0.5*y)/0.01)^2)"},
        {"capacity": "(2e6 + where(abs(u) < 0.05, 334e6/0.1, 0))*(1 + 0*x)"},
        {"capacity": 2e6, "latent_heat": {"amount": 334e6, "at": "-0.5*y"}},
        {"capacity": 2e6, "latent_heat": {"amount": 334e6, "at": "t/100", "width": 1}},
        {"stored": "2e6*u + where(u > 0, 334e6, 0)"},
    ],
)
def test_no_step_passes_over_a_latent_heat(_, problem):
    problem = {"kappa": 1e7, "initial": -10, "source": 1e6, **problem}
    summary = pcdg.solve(mesh={"cells": [2, 2]}, problem=problem, time={"end": 500}).summary
    assert summary["integral"] == pytest.approx(73, rel=1e-6)
    assert summary["notes"] == []


def test_the_history_has_what_has_melted(command, tmp_path):
    (tmp_path / "case.toml").write_text(
        "mesh.cells = [1, 1]\ntime = { end = 4, save = 4 }\n"
        "problem = { initial = -1, source = 1, latent_heat = { amount = 2, at = 0 } }"
    )
    assert "melted     1 " in command("run case.toml -o a.vtkhdf")
    with (tmp_path / "a-history.csv").open() as file:
        melted = [float(row["melted"]) for row in csv.DictReader(file)]
    assert melted == pytest.approx([0, 0, 0.5, 1, 1], abs=1e-3)


@on_any_ranks
def test_stored_is_conserved_where_a_capacity_is_not(_):
    tables = {"mesh": {"cells": [2, 2]}, "time": {"end": 1}}
    kept = pcdg.solve(tables, problem={"stored": "(0.2 + 0.2*t)*u", "initial": 1}).summary
    assert kept["integral"] == pytest.approx(0.5, rel=1e-5)
    assert kept["notes"] == []
    plain = pcdg.solve(tables, problem={"capacity": "0.2 + 0.2*t", "initial": 1}).summary
    assert plain["integral"] == pytest.approx(1)


@pytest.mark.long_cases("polygons")
@every_way
def test_a_wet_front_enters_dry_material(kind, solver):
    mesh = strip(20, kind=kind)
    probes = [[x, *[0.05] * (len(mesh["box"]) - 1)] for x in (0.1, 0.9)]
    problem = {"kappa": "u^2", "initial": "x < 0.5"}
    summary = pcdg.solve(
        mesh=mesh, problem=problem, time={"end": 1}, output={"probes": probes}, solver=solver
    ).summary
    assert summary["probes"] == pytest.approx([0.554, 0.433], abs=2e-3)


def test_barenblatts_solution_converges():
    exact = "max(1 - x^2/(12*t^(2/3)), 0)/t^(1/3)"
    problem, errors = {"kappa": "2*u", "source": 0, "exact": exact}, []
    for cells in (10, 40):
        tables = {"mesh": strip(cells, 6), "boundary": [{"neumann": 0}], "problem": problem}
        errors.append(pcdg.solve(tables, time={"start": 1, "end": 3}).summary["errors"]["l2"])
    assert errors[1] < errors[0] / 4 < 2e-3


@on_any_ranks
@pytest.mark.parametrize("name", SCHEMES)
def test_a_steep_kappa_gives_its_flux_on_few_cells(_, name):
    problem = {"kappa": "exp(12*(u - 1))"}
    summary = pcdg.solve(
        mesh=voronoi(30), problem=problem, boundary=ENDS, method={"name": name}
    ).summary
    assert summary["fluxes"][1] == pytest.approx(-math.expm1(-12) / 12, rel=1e-2)


@on_any_ranks
def test_smooth_problems_keep_their_order_across_materials(_):
    problem = {"exact": "sin(2*x + y)", "kappa": [["2 + u^2", "u/2"], ["u/2", "exp(x*u)"]]}
    problem["velocity"] = ["u", "-u^2"]
    region = {"where": "x < 0.5", "kappa": [["2 + u^2", "u/2"], ["u/2", "1.5 + u"]]}
    assert observed_order({"problem": problem, "region": [region]}, grids(2)) > 2.8


@every_way
def test_sorption_keeps_its_mass_and_its_front_has_the_right_speed(kind, solver):
    mesh = strip(20, 2.5, kind=kind)
    velocity = [1, 0, 0][: len(mesh["box"])]
    problem = {"velocity": velocity, "kappa": 0.05, "stored": "0.3*u + 0.5*u^0.7"}
    summary = pcdg.solve(
        mesh=mesh, problem=problem, boundary=ENDS[:1], time={"end": 1}, solver=solver
    ).summary
    assert summary["stored"] == pytest.approx(summary["inflow"], rel=1e-9)
    assert summary["stored"] / section(summary, 2.5) == pytest.approx(1.04, abs=0.01)


@every_way
@pytest.mark.parametrize(
    ("source", "flux"),
    [
        ("-20*u/(0.1 + u)", math.sqrt(40 * (1 - 0.1 * math.log(11)))),
        ("-100*sqrt(max(u, 0))", math.sqrt(400 / 3)),
        ("-100*sqrt(u)", math.sqrt(400 / 3)),
        ("where(u > 0, -20, 0)", math.sqrt(40)),
    ],
)
def test_sinks_with_poles_kinks_and_jumps(source, flux, kind, solver):
    summary = pcdg.solve(
        mesh=strip(20, kind=kind), problem={"source": source}, boundary=ENDS[:1], solver=solver
    ).summary
    assert -summary["fluxes"][0] / section(summary) == pytest.approx(flux, rel=1e-3)
    assert summary["notes"] == []


def test_a_pole_is_not_passed_where_no_bound_is_known():
    boundary = [ENDS[0], {"on": "xmax", "neumann": -1e-4}]
    summary = pcdg.solve(
        mesh=strip(20), problem={"source": "-20*u/(0.1 + u)"}, boundary=boundary
    ).summary
    assert summary["minimum"] == pytest.approx(0, abs=1e-4)


@every_way
def test_recombination_at_1e24(kind, solver):
    boundary = [{"on": "xmin", "neumann": 1e20}, {"on": "xmax", "neumann": "-1e-28*u^2"}]
    summary = pcdg.solve(
        mesh=strip(8, 1e-3, 1e-3, kind), problem={"kappa": 1e-8}, boundary=boundary, solver=solver
    ).summary
    assert [summary["minimum"], summary["maximum"]] == pytest.approx([1e24, 1.1e25], rel=1e-6)


@every_way
def test_a_thermostat_holds_its_value(kind, solver):
    problem, time = (
        {"source": "where(u < 50, 100, 0)", "reaction": 1},
        {"end": 3, "save": [0.5, 0.75]},
    )
    summary = pcdg.solve(
        mesh=strip(4, kind=kind), problem=problem, time=time, solver=solver
    ).summary
    maxima = [row["maximum"] for row in summary["history"]]
    assert maxima[-3:] == pytest.approx([100 * -math.expm1(-0.5), 50, 50], rel=1e-3)
    assert summary["notes"] == []


def test_a_ramp_that_is_wide_for_u_is_noted():
    problem = {"source": "1e-9 - where(u > 0, 5e-10, 0)"}
    tables = {"mesh": {"cells": [1, 1]}, "time": {"end": 1}}
    assert "Give that range as problem.bounds" in notes_of(tables, problem=problem)
    summary = pcdg.solve(tables, problem=problem | {"bounds": [0, 1e-8]}).summary
    assert summary["integral"] == pytest.approx(5e-10, rel=1e-3)
    assert summary["notes"] == []


@on_any_ranks
@pytest.mark.parametrize(("kappa", "flux"), [(1, 0.6), ("2*u", None)])
def test_a_resistance_may_use_the_mean_u(_, kappa, flux):
    contact = {"where": "abs(x - 0.5) < 1e-9", "resistance": "1/(1 + u)"}
    summary = pcdg.solve(
        mesh=strip(32), problem={"kappa": kappa}, interface=[contact], boundary=ENDS
    ).summary

    def imbalance(q):
        left, right = math.sqrt(1 - q / 2), math.sqrt(q / 2)
        return q - (left - right) * (1 + (left + right) / 2)

    assert summary["fluxes"][1] == pytest.approx(flux or optimize.brentq(imbalance, 0, 1), rel=1e-3)


@every_way
def test_burgers_front_travels_at_the_speed_of_its_jump(kind, solver):
    mesh = strip(20, kind=kind)
    problem = {"kappa": 0.02, "exact": "0.5 - 0.5*tanh((x - 0.2 - t/2)/0.08)", "source": 0}
    problem["velocity"] = ["u/2", 0, 0][: len(mesh["box"])]
    boundary = [{"on": ["xmin", "xmax"], "dirichlet": "exact"}, {"neumann": 0}]
    summary = pcdg.solve(
        mesh=mesh, problem=problem, boundary=boundary, time={"end": 0.5}, solver=solver
    ).summary
    assert summary["errors"]["l2"] < 1e-3 * math.sqrt(summary["measure"])
    assert summary["notes"] == []


@on_any_ranks
def test_gravity_drains_two_soils_at_one_rate(_):
    """The velocity uses u only by name, so that u is an exponential in each layer."""
    soils = [
        {"where": f"y {side} 0.5", "kappa": k, "velocity": [0, -w]}
        for side, k, w in (("<", 1, 2), (">", 2, 1))
    ]
    soils[0]["velocity"] = [0, "-max(2, u - 9)"]
    boundary = [{"on": "ymax", "dirichlet": 1}, {"on": "ymin", "dirichlet": 0}]
    summary = pcdg.solve(mesh={"cells": [2, 8]}, region=soils, boundary=boundary).summary
    flux = 1 / (1 + math.exp(-0.25) * (-math.expm1(-1) / 2 - 1))
    assert summary["fluxes"] == pytest.approx([-flux, flux], rel=1e-5)


def test_a_velocity_in_u_that_enters_without_a_condition_is_noted():
    problem = {"velocity": ["u", 0], "initial": 1}
    assert "the flow enters at (0, " in notes_of(mesh=strip(4), problem=problem, time={"end": 0.1})


@on_any_ranks
@pytest.mark.parametrize("is_axisymmetric", [False, True])
def test_bounds_hold_everywhere_and_keep_the_total(_, is_axisymmetric):
    tables = {
        "mesh": voronoi(60),
        "problem": {"kappa": 2e-3, "capacity": "1 + x", "axisymmetric": is_axisymmetric},
        "region": [{"where": "hypot(x - 0.5, y - 0.5) < 0.25", "initial": 1}],
        "time": {"end": 0.5},
    }
    plain, limited = (pcdg.solve(tables, problem=more) for more in ({}, {"bounds": [0, 1]}))
    assert plain.summary["minimum"] < -0.01
    assert 0 <= limited.summary["minimum"] < limited.summary["maximum"] <= 1
    x = (np.mgrid[:300, :300].reshape(2, -1).T + 0.5) / 300
    weights = (1 + x[:, 0]) * (x[:, 0] if is_axisymmetric else 1)
    assert limited(x).min() >= 0
    assert weights @ limited(x) == pytest.approx(weights @ plain(x), rel=5e-4)


def test_bounds_keep_the_total_to_rounding_and_the_order():
    tables = {"mesh": voronoi(40), "problem": {"kappa": 1e-3, "reaction": 1, "source": "x < 0.4"}}
    plain, limited = (
        pcdg.solve(tables, problem=more).summary for more in ({}, {"bounds": [0, math.inf]})
    )
    assert limited["integral"] == pytest.approx(plain["integral"], rel=1e-13)
    assert plain["minimum"] < 0 <= limited["minimum"]
    problem = {"exact": "sin(2*x)^2*sin(3*y)^2", "bounds": [0, 1]}
    assert observed_order({"problem": problem}, grids(2)) > 2.7


def test_bounds_that_the_data_contradict_are_noted():
    assert "problem.bounds changes u by" in notes_of(
        mesh=strip(4), problem={"bounds": [0.5, 1]}, boundary=ENDS
    )


@on_any_ranks
def test_a_run_that_meets_the_end_of_a_law_says_so(_):
    problem = {"source": "-1 - sqrt(u)", "initial": 1}
    with pytest.raises((InputError, SolverError), match=r"from t = 0\.61.*not a finite number"):
        pcdg.solve(mesh={"cells": [2, 2]}, problem=problem, time={"end": 2})


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        ({"stored": "u", "capacity": 1}, "give one of them"),
        ({"stored": 2}, "formula in u"),
        ({"stored": "-u"}, "must not be negative"),
        ({"stored": "where(t < 0.5, 1, 2)*u"}, "jumps at t = 0.5"),
        ({"latent_heat": 3e8}, "amount = "),
        ({"latent_heat": {"amount": 1}}, "`at` is missing"),
        ({"latent_heat": {"amount": 1, "at": "u"}}, "cannot depend on u"),
        ({"latent_heat": {"amount": 1, "at": 0, "width": -1}}, "must not be negative"),
        ({"bounds": [1, 0]}, "the least and the largest"),
        ({"bounds": [0, math.nan]}, "finite number"),
        ({"velocity": ["u", 0], "project": True}, "uses u"),
    ],
)
def test_refusals(problem, message):
    with pytest.raises(InputError, match=message):
        pcdg.solve(mesh={"cells": [2, 2]}, problem={"source": 1, **problem}, time={"end": 1})


def test_a_disc_melts_within_its_bounds():
    """All the heat that crosses a true circle is stored, and its bulges are limited too."""
    summary = pcdg.solve(
        mesh={"outline": {"centre": [0, 0], "radius": 1}, "cells": 12},
        problem={"kappa": "0.02*(1 + u^2)", "bounds": [0, math.inf]}
        | {"latent_heat": {"amount": 1, "at": 0.5, "width": 0.2}},
        boundary=[{"neumann": 1}],
        time={"end": 0.2, "tolerance": 1e-3},
    ).summary
    assert summary["stored"] == pytest.approx(0.4 * math.pi, rel=1e-6)
    assert summary["minimum"] >= 0
    assert 0 < summary["melted"] < 1


@pytest.mark.parametrize(
    ("tables", "held"),
    [
        ({"problem": {"source": "where(u < 350, 100, 0)"}, "time": {"end": 1e4}}, 350),
        ({"problem": {"source": "50*(1 - tanh((u - 350)/0.01))"}, "time": {"end": 1}}, 350.05),
        ({"boundary": [{"neumann": "where(u < 350, 1, 0)"}], "time": {"end": 100}}, 350),
    ],
)
def test_a_heater_that_cannot_cool_stops_at_its_set_point(tables, held):
    summary = pcdg.solve(
        tables, mesh={"cells": [1, 1]}, problem={"initial": 300, "kappa": 1e3}
    ).summary
    assert summary["integral"] == pytest.approx(held, abs=0.1)


@pytest.mark.parametrize(
    ("initial", "width", "liquid"),
    [(1811.05, 0, 1), (1811.05, 0.01, 1), (1811, 0.01, 0.5), (1811, 0, 0)],
)
def test_a_start_near_the_melting_point_keeps_its_phase(initial, width, liquid):
    heat = {"amount": 1.9e9, "at": 1811, "width": width}
    summary = pcdg.solve(
        mesh={"cells": [1, 1]},
        problem={"kappa": 1e7, "capacity": 5e6, "initial": initial, "latent_heat": heat},
        boundary=[{"on": "xmin", "robin": {"coefficient": 1e3, "ambient": 300}}],
        time={"end": 60},
    ).summary
    frozen = 1e3 * 1511 * 60 / 1.9e9
    assert summary["melted"] == pytest.approx(max(liquid - frozen, 0), abs=1e-3)


def test_an_initial_field_within_the_ramp_is_noted():
    problem = {"initial": np.array([1e-6, 5.0]), "latent_heat": {"amount": 1, "at": 0}}
    assert "near the melting point" in notes_of(mesh=strip(2), problem=problem, time={"end": 1e-3})


def test_a_narrow_peak_of_kappa_is_solved():
    problem = {"kappa": "1 + 1e4*exp(-((u - 0.3)/7e-4)^2)"}
    summary = pcdg.solve(mesh=strip(8), problem=problem, boundary=ENDS).summary
    assert summary["fluxes"][1] == pytest.approx(1 + 7 * math.sqrt(math.pi), rel=1e-6)


def test_a_thermostat_on_the_boundary_has_no_error_to_estimate():
    boundary = [{"on": "xmin", "neumann": "where(u < 0.5, 4, 0)"}, ENDS[1]]
    summary = pcdg.solve(mesh=strip(4), boundary=boundary, output={"estimate": True}).summary
    assert summary["maximum"] == pytest.approx(0.5, rel=1e-4)
    assert summary["estimate"]["relative"] < 1e-4
