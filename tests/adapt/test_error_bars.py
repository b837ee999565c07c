"""Error bars, against the true errors of problems with known answers."""

import io
import math

import numpy as np
import pytest
from scipy import special
from support import on_any_ranks, voronoi

import pcdg
from pcdg.solution.printed.numbers import with_error
from pcdg.solution.printed.summary import format_summary

PI = math.pi
POINTS = [[0.31, 0.43], [0.72, 0.58]]
SIDES = [{"on": "xmin", "dirichlet": "exact"}, {"dirichlet": "exact"}]
STRIP = {"cells": [5, 1], "box": [[0, 1], [0, 1]]}


def manufactured(exact, mesh, truth, **keys):
    """With the probes' true values from `exact`, and the flux that of the side x = 0."""
    tables = {"mesh": mesh, "problem": {"exact": exact, **keys}, "boundary": SIDES}
    return tables, truth


def series(term):
    return sum(term(n) for n in range(1, 400, 2))


def fin(x):
    return np.cosh(6 * (1 - x)) / np.cosh(6)


def slab(x, t):
    return 1 - series(
        lambda n: 4 / (n * PI) * np.sin(n * PI * x / 2) * np.exp(-((n * PI / 2) ** 2) * t)
    )


def torsion(x, y):
    def term(n):
        return (
            4
            / (n * PI) ** 3
            * np.sin(n * PI * x)
            * np.cosh(n * PI * (y - 0.5))
            / np.cosh(n * PI / 2)
        )

    return x * (1 - x) / 2 - series(term)


def at_points(function):
    return [function(x, y) for x, y in POINTS]


UPTAKE = 1 - series(lambda n: 8 / (n * PI) ** 2 * np.exp(-((n * PI / 2) ** 2) * 0.05))
PROBLEMS = {
    "waves on polygons": manufactured(
        "sin(3*x)*exp(y)",
        voronoi(30),
        {
            "probes": at_points(lambda x, y: np.sin(3 * x) * np.exp(y)),
            "integral": (1 - np.cos(3)) / 3 * (np.e - 1),
            "fluxes": [3 * (np.e - 1)],
            "maximum": np.e,
        },
    ),
    "degree 1": (
        {
            **manufactured("exp(x + y)", {"kind": "simplex", "cells": [5, 5]}, None)[0],
            "method": {"degree": 1},
        },
        {
            "probes": at_points(lambda x, y: np.exp(x + y)),
            "integral": (np.e - 1) ** 2,
            "fluxes": [np.e - 1],
            "maximum": np.e**2,
            "minimum": 1.0,
        },
    ),
    "torsion": (
        {"mesh": voronoi(40), "problem": {"source": 1}, "boundary": [{"dirichlet": 0}]},
        {
            "probes": at_points(torsion),
            "maximum": torsion(0.5, 0.5),
            "integral": 1 / 12 - series(lambda n: 16 / (n * PI) ** 5 * np.tanh(n * PI / 2)),
        },
    ),
    "a fin in SI units": (
        {
            "mesh": STRIP,
            "problem": {"kappa": 200, "reaction": 7200, "source": 7200 * 300},
            "boundary": [{"on": "xmin", "dirichlet": 380}],
        },
        {
            "probes": at_points(lambda x, y: 300 + 80 * fin(x)),
            "integral": 300 + 80 * np.tanh(6) / 6,
            "fluxes": [-200 * 80 * 6 * np.tanh(6)],
            "minimum": 300 + 80 * fin(1),
        },
    ),
    "a singular corner": manufactured(
        "hypot(x, y)^(2/3)*sin(2/3*atan2(y, x))",
        {"cells": [6, 6]},
        {
            "probes": at_points(
                lambda x, y: np.hypot(x, y) ** (2 / 3) * np.sin(2 / 3 * np.arctan2(y, x))
            )
        },
    ),
    "transport": (
        {
            "mesh": voronoi(60),
            "problem": {"kappa": 0.2, "velocity": [1, 0]},
            "boundary": [{"on": "xmin", "dirichlet": 0}, {"on": "xmax", "dirichlet": 1}],
        },
        {
            "probes": at_points(lambda x, y: np.expm1(5 * x) / np.expm1(5)),
            "integral": 1 / 5 - 1 / np.expm1(5),
            "fluxes": [1 / np.expm1(5)],
        },
    ),
    "a nonlinear wall": (
        {
            "mesh": voronoi(25),
            "problem": {"source": "exp(u)"},
            "boundary": [{"on": ["xmin", "xmax"], "dirichlet": 0}],
        },
        {
            "probes": at_points(
                lambda x, y: (
                    -2
                    * np.log(np.cosh((x - 0.5) * 0.7585822995253772) / np.cosh(0.3792911497626886))
                )
            ),
            "maximum": 2 * np.log(np.cosh(0.3792911497626886)),
            "fluxes": [4 * 0.7585822995253772 * np.tanh(0.3792911497626886)],
        },
    ),
    "a heated rod": (
        {
            "mesh": {"cells": [3, 1]},
            "problem": {"reaction": 9, "axisymmetric": True},
            "boundary": [{"on": "xmax", "dirichlet": 1}],
        },
        {
            "probes": at_points(lambda x, y: special.i0(3 * x) / special.i0(3)),
            "integral": 2 * PI * special.i1(3) / special.i0(3) / 3,
            "minimum": 1 / special.i0(3),
        },
    ),
    "a slab in time": (
        {"mesh": STRIP, "boundary": [{"on": "xmin", "dirichlet": 1}], "time": {"end": 0.05}},
        {
            "probes": at_points(lambda x, y: slab(x, 0.05)),
            "integral": UPTAKE,
            "stored": UPTAKE,
            "fluxes": [-2 * series(lambda n: np.exp(-((n * PI / 2) ** 2) * 0.05))],
        },
    ),
    "long fixed steps": (
        {
            "mesh": {"cells": [1, 1]},
            "problem": {"reaction": 1, "source": "cos(3*t)"},
            "time": {"end": 4, "step": 0.25},
        },
        dict.fromkeys(("integral", "maximum"), (np.cos(12) + 3 * np.sin(12) - np.exp(-4)) / 10),
    ),
    "a decaying mode": (
        {
            "mesh": voronoi(20),
            "problem": {"initial": "sin(pi*x)*sin(pi*y)"},
            "boundary": [{"dirichlet": 0}],
            "time": {"end": 0.1},
        },
        {
            "probes": at_points(
                lambda x, y: np.sin(PI * x) * np.sin(PI * y) * np.exp(-0.2 * PI**2)
            ),
            "integral": 4 / PI**2 * np.exp(-0.2 * PI**2),
            "fluxes": [8 * np.exp(-0.2 * PI**2)],
            "maximum": np.exp(-0.2 * PI**2),
        },
    ),
    "logistic growth": (
        {
            "mesh": {"cells": [1, 1]},
            "problem": {"source": "u*(1 - u)", "initial": 0.05},
            "time": {"end": 4, "tolerance": 1e-3},
        },
        {"integral": 1 / (1 + 19 * np.exp(-4))},
    ),
}


def ratios_of(name):
    """Of each error bar to the true error."""
    tables, truth = PROBLEMS[name]
    summary = pcdg.solve(tables, output={"estimate": True, "probes": POINTS}).summary
    ratios = {}
    for key, values in truth.items():
        found = zip(
            *map(np.atleast_1d, (values, summary[key], summary["estimate"][key])), strict=False
        )
        ratios |= {
            (name, key, k): bar / abs(ours - true) for k, (true, ours, bar) in enumerate(found)
        }
    return ratios


def test_nine_in_ten_are_near_the_true_error_and_none_is_far_below_it():
    ratios = {key: ratio for name in PROBLEMS for key, ratio in ratios_of(name).items()}
    far = {key: ratio for key, ratio in ratios.items() if not 0.5 <= ratio <= 10}
    assert len(ratios) > 40
    assert len(far) <= len(ratios) / 10, far
    assert min(ratios.values()) >= 1 / 3, far


@pytest.mark.mpi
@pytest.mark.parametrize("name", ["torsion", "a decaying mode"])
def test_on_several_ranks(name):
    assert min(ratios_of(name).values()) >= 0.5


@on_any_ranks
def test_regions_interfaces_and_totals_have_bars_that_are_printed(_):
    summary = pcdg.solve(
        mesh={"cells": [4, 2]},
        problem={"source": "exp(2*x)"},
        region=[
            {"name": "left", "where": "x < 0.5", "kappa": 2},
            {"name": "right", "where": "x > 0.5"},
        ],
        interface=[{"between": ["left", "right"], "resistance": 0.5}],
        boundary=[{"on": "xmin", "dirichlet": 0}],
        time={"end": 0.5},
        output={"estimate": True},
    ).summary
    bars = summary["estimate"]
    assert 0 < bars["regions"][1]["mean"] < 1e-3
    assert 0 < bars["interfaces"][0]["flux"] < 1e-3
    assert 0 < bars["over_time"]["fluxes"][0] < 1e-3
    lines = format_summary(summary | {"file": "a.vtkhdf"}, []).splitlines()
    for start in ("stored", "integrals", "maximum", "flux out", "           right"):
        assert "±" in next(line for line in lines if line.startswith(start))
    assert "±" in next(line for line in lines if "out through" in line)


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (1234.56789, 0.27, "1234.6 ± 0.3"),
        (1234.56789, 0.0123, "1234.568 ± 0.013"),
        (-98765.4, 420.0, "-98800 ± 500"),
        (3.14159e-9, 4e-12, "3.142e-09 ± 4e-12"),
        (6.0221e23, 3e20, "6.022e+23 ± 3e+20"),
        (1e-17, 0.003, "0.000 ± 0.003"),
        (0.123456789012, 1e-15, "0.12345679 ± 1e-08"),
        (0.123456789012, None, "0.12345679"),
    ],
)
def test_digits_that_mean_nothing_are_dropped(value, error, text):
    assert with_error(value, error) == text


def test_a_terminal_without_the_sign_gets_it_in_two_letters(monkeypatch):
    summary = pcdg.solve(PROBLEMS["torsion"][0], output={"estimate": True}).summary
    monkeypatch.setattr("sys.stdout", io.TextIOWrapper(io.BytesIO(), encoding="ascii"))
    text = format_summary(summary | {"file": "é.vtkhdf"}, [])
    assert text.isascii()
    assert " +- " in text
