"""Steps over many rows of a table keep its integral, and skip nothing that matters."""

import numpy as np
import pytest
from support import on_any_ranks

import pcdg

TIMES = np.linspace(0, 1, 401)
NOISE = np.random.default_rng(1).standard_normal(len(TIMES))
TOLERANCE = 1e-3


def solved(values, interpolation="linear", time=None, **case):
    table = {"points": np.column_stack([TIMES, values]).tolist(), "interpolation": interpolation}
    time = {"end": 1, "save": 1, "tolerance": TOLERANCE, **(time or {})}
    return pcdg.solve(mesh={"cells": [3, 1]}, parameters={"q": table}, time=time, **case).summary


def integrals(values, interpolation):
    heights = values[:-1] if interpolation == "step" else (values[1:] + values[:-1]) / 2
    return np.cumsum(heights * np.diff(TIMES))


@on_any_ranks
@pytest.mark.parametrize("interpolation", ["linear", "step"])
def test_a_noisy_source_keeps_its_energy_and_its_peak_in_few_steps(_, interpolation):
    values = np.cos(4 * TIMES) + 0.002 * NOISE
    summary = solved(values, interpolation, problem={"source": "q(t)"})
    true = integrals(values, interpolation)
    assert summary["steps"] < 40
    assert [summary["integral"], summary["inflow"]] == pytest.approx([true[-1]] * 2, rel=1e-10)
    assert summary["over_time"]["maximum"] == pytest.approx(
        true.max(), abs=TOLERANCE * np.ptp(true)
    )


def test_a_pulse_of_two_rows_is_not_averaged_away():
    values = 0.1 + 0.002 * NOISE
    values[200:202] = 400, -400
    summary = solved(values, "step", problem={"source": "q(t)"})
    assert summary["steps"] < 60
    peak = integrals(values, "step").max()
    assert summary["over_time"]["maximum"] == pytest.approx(peak, rel=TOLERANCE)


@on_any_ranks
def test_the_totals_of_a_flux_and_a_point_source_are_those_of_the_table(_):
    values = 1 + 0.001 * NOISE
    boundary, source = [{"on": "xmin", "neumann": "q(t)"}], [{"at": [0.5, 0.5], "rate": "q(t)"}]
    summary = solved(values, boundary=boundary, source=source)
    total, over_time = integrals(values, "linear")[-1], summary["over_time"]
    assert summary["steps"] < 100
    assert [-over_time["fluxes"][0], *over_time["sources"]] == pytest.approx([total] * 2, rel=1e-10)
    assert summary["fluxes"] == pytest.approx([-values[-1]])


def test_a_wall_follows_a_row_that_stands_out():
    values = TIMES + 1e-5 * NOISE
    values[100] = 2
    summary = solved(values, boundary=[{"dirichlet": "q(t)"}], time={"tolerance": 0.01})
    assert summary["over_time"]["maximum"] == pytest.approx(2, rel=0.01)


@on_any_ranks
def test_an_equation_downstream_sees_the_averaged_one(_):
    values = 1 + 0.01 * NOISE
    summary = solved(values, "step", equation={"a": {"source": "q(t)"}, "b": {"source": "a"}})
    first = np.append(0.0, integrals(values, "step"))
    a, b = (summary["equations"][name] for name in "ab")
    assert a["steps"] < 40
    assert a["integral"] == pytest.approx(first[-1], rel=1e-10)
    assert b["integral"] == pytest.approx(integrals(first, "linear")[-1], rel=TOLERANCE)
