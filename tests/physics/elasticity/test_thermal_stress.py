"""Elasticity as one of several equations: after a steady temperature, and along a run in time."""

import csv
import json
import tomllib
from pathlib import Path

import numpy as np
import pytest
from solids import PLANE
from support import on_any_ranks, voronoi

import pcdg

pytest_plugins = ["command_line"]

TUBE = {
    "mesh": {"box": [[1, 2], [0, 0.25]], "kind": "cartesian", "cells": [4, 1]},
    "problem": {"axisymmetric": True},
    "equation": {
        "solid": {
            "type": "elasticity",
            "young": 7,
            "poisson": 0.3,
            "expansion": 1e-3,
            "temperature": "heat - 20",
        },
        "heat": {"kappa": 5},
    },
    "boundary": [
        {"equation": "heat", "on": "xmin", "dirichlet": 120},
        {"equation": "heat", "on": "xmax", "dirichlet": 20},
        {"equation": "solid", "on": ["ymin", "ymax"], "roller": True},
    ],
    "output": {"probes": [[1, 0.1], [2, 0.1]]},
}
# Timoshenko and Goodier's hoop stresses on the two walls of a tube that heat flows out of.
HOOP = 0.5 / np.log(2) * (1 - np.array([8, 2]) / 3 * np.log(2))
# A slab that cannot grow along y has the stress -E alpha T there, whatever its T(x, t).
SLAB = """
mesh = { kind = "cartesian", box = [[0, 1], [0, 0.1]], cells = [4, 1] }
method = { degree = 4 }
time = { end = 0.2, save = [0, 0.1, 0.2], tolerance = 1e-6 }
output = { probes = [[0.4, 0.05]] }
boundary = [
    { equation = "heat", on = ["xmin", "xmax"], dirichlet = 0 },
    { equation = "stress", on = ["ymin", "ymax"], roller = true },
]

[equation.stress]
type = "elasticity"
plane = "stress"
young = "2000 - heat"
poisson = 0
expansion = 1e-3
temperature = "heat"

[equation.heat]
initial = "100 * sin(pi * x)"
"""


def slab_stress(time):
    heat = 100 * np.sin(0.4 * np.pi) * np.exp(-(np.pi**2) * time)
    return -(2000 - heat) * 1e-3 * heat


def hoop_stresses(summary):
    return np.array([rows[2][2] for rows in summary["stresses"]])


@pytest.mark.long_on_ranks
@on_any_ranks
def test_a_hot_tube_has_its_stresses_within_their_error_bars(_):
    solution = pcdg.solve(TUBE, method={"degree": 3}, output={"estimate": True})
    own = solution.summary["equations"]["solid"]
    errors = np.abs(hoop_stresses(own) - HOOP)
    assert solution.summary["solved"] == [["heat"], ["solid"]]
    assert (errors < hoop_stresses(own["estimate"])).all()
    assert hoop_stresses(own["estimate"]).max() < 0.02 * np.abs(HOOP).max()
    assert solution["solid"].stress([2, 0.1])[2, 2] == pytest.approx(hoop_stresses(own)[1])
    assert solution.summary["notes"] == []


@pytest.mark.long
def test_heat_and_stress_are_adapted_together():
    summary = pcdg.solve(TUBE, adapt={"tolerance": 1e-5}).summary
    assert hoop_stresses(summary["equations"]["solid"]) == pytest.approx(HOOP, rel=1e-4)
    assert summary["notes"] == []


def test_an_entry_may_give_the_keys_of_both_types():
    summary = pcdg.solve(
        mesh={"kind": "cartesian", "cells": [2, 1]},
        equation={
            "heat": {},
            "solid": PLANE | {"poisson": 0, "expansion": 1, "temperature": "heat"},
        },
        region=[{"equation": ["heat", "solid"], "where": "x > 0.5", "kappa": 3, "expansion": 0}],
        boundary=[
            {"equation": ["heat", "solid"], "on": "xmin", "dirichlet": 0, "roller": True},
            {"equation": "heat", "on": "xmax", "dirichlet": 4},
            {"equation": "solid", "on": ["ymin", "ymax"], "roller": True},
        ],
    ).summary
    assert summary["equations"]["solid"]["displacement"]["maximum"] == pytest.approx(0.75)


@pytest.mark.long_on_ranks
@on_any_ranks
def test_the_stress_is_solved_at_each_saved_time(shared_tmp, _):
    solution = pcdg.solve(tomllib.loads(SLAB))
    solution.save(shared_tmp / "slab.vtkhdf")
    loaded = pcdg.load(shared_tmp / "slab.vtkhdf")
    for each in (solution, loaded):
        found = [each.at(t)["stress"].stress([0.4, 0.05])[1, 1] for t in each.times]
        assert found == pytest.approx(slab_stress(np.array([0, 0.1, 0.2])), rel=1e-3)
    assert solution.summary["notes"] == []


@pytest.mark.long
def test_such_a_run_resumes_and_has_a_history_and_error_bars(command):
    Path("slab.toml").write_text(SLAB)
    run = "run slab.toml -o slab.vtkhdf --set output.history_every_step=true"
    command(f"{run} --set time.end=0.1 --set time.save=[0,0.1]")
    summary = json.loads(command(f"{run} --resume --json"))["equations"]["stress"]
    assert [entry["time"] for entry in summary["history"]] == [0, 0.1, 0.2]
    rows = list(csv.DictReader(Path("slab-history.csv").read_text().splitlines()))
    found = [float(row["stress.stress_1_yy"]) for row in rows if row["stress.energy"]]
    assert found == pytest.approx(slab_stress(np.array([0, 0.1, 0.2])), rel=1e-3)
    assert len(rows) > 5
    for show in ("stress.history", "stress.yy"):
        command(f"plot slab.vtkhdf --show {show} --dpi 30 -o {show}.png")
    rough = "run slab.toml --json --set method.degree=2 --set time.tolerance=1e-3"
    own = json.loads(command(f"{rough} --set output.estimate=true"))["equations"]["stress"]
    error = abs(own["stresses"][0][1][1] - slab_stress(0.2))
    assert error < own["estimate"]["stresses"][0][1][1] < 20 * error


@pytest.mark.parametrize(
    ("equations", "tables", "message"),
    [
        ({"heat": {"source": "solid"}}, {}, "uses solid, which is a displacement"),
        ({}, {"time": {"end": 1}}, "static, without inertia"),
    ],
)
def test_elasticity_can_only_follow_other_equations(equations, tables, message):
    with pytest.raises(pcdg.InputError, match=message):
        pcdg.solve(tables, mesh=voronoi(9), equation={"solid": PLANE, **equations})
