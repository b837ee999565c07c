"""Runs in time that once gave a wrong number in silence: each is right, or has its note."""

import csv
import math
import os

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import notes_of, on_any_ranks

import pcdg
from pcdg.algorithms.stepping import Stepper

pytest_plugins = ["command_line"]

FEW = {"cells": [2, 1]}
STEEL = {"cells": [10, 1], "box": [[0, 0.1], [0, 0.01]]}
PEAK = {"mesh": FEW, "problem": {"reaction": 1, "source": "where(t < 1, 100, 0)"}}


def summary_of(*case, **tables):
    summary = pcdg.solve(*case, **tables).summary
    assert summary["notes"] == []
    return summary


@pytest.mark.long_on_ranks
@on_any_ranks
def test_both_passes_of_a_beam_bring_their_heat(_):
    beam = "1000/(pi*0.003^2)*exp(-((x - 0.5*(t - {}))^2 + (y - 0.01)^2)/0.003^2)"
    summary = summary_of(
        mesh={"cells": [10, 2], "box": [[0, 0.1], [0, 0.02]]},
        problem={"kappa": 2e3, "capacity": 4e6, "source": f"{beam.format(1)} + {beam.format(21)}"},
        time={"end": 30, "tolerance": 1e-2},
    )
    assert summary["inflow"] == pytest.approx(400, rel=2e-3)


@pytest.mark.parametrize(
    ("source", "time"),
    [
        ("1e9*(t < 1e-9)", {"end": 1000}),
        ("1000*(1e8 < t < 1e8 + 0.001)", {"end": 3e8, "save": [1e8, 100000001]}),
    ],
)
def test_no_pulse_is_too_short(source, time):
    summary = summary_of(mesh=FEW, problem={"source": source}, time=time)
    assert summary["integral"] == pytest.approx(1, rel=1e-4)


def test_no_step_is_longer_than_max_step():
    output = {"history_every_step": True}
    summary = summary_of(PEAK, time={"end": 5, "max_step": 0.2}, output=output)
    assert np.diff([row["time"] for row in summary["history"]]).max() == pytest.approx(0.2)


@on_any_ranks
def test_a_robin_coefficient_that_is_switched_off_makes_no_heat(_):
    robin = {"coefficient": "where(t < 0.5, 1e6, 0)", "ambient": 1}
    summary = summary_of(
        mesh={"cells": [8, 1]}, boundary=[{"on": "xmin", "robin": robin}], time={"end": 2}
    )
    right = 1 - 8 / math.pi**2 * math.exp(-(math.pi**2) / 8)
    assert summary["integral"] == pytest.approx(right, rel=1e-4)


@on_any_ranks
@pytest.mark.parametrize(
    ("problem", "time", "words"),
    [
        ({"source": "exp(-((t - 3.4)/0.02)^2)"}, {"end": 10, "step": 1}, "between t = 3 and 4"),
        ({"source": "P(t)"}, {"end": 100, "step": 5}, "between t = 10 and 15"),
        ({"reaction": -1, "initial": 1}, {"end": 20, "step": 10}, "fixed steps are too long"),
        ({"reaction": 1, "initial": 1}, {"end": 20}, "Its digits mean nothing"),
        ({"source": "where(t < 1, -16*u, u*(1 - u))", "initial": 1}, {"end": 21}, "grows again"),
        ({"reaction": "where(t < 20, 1, -1)", "initial": 1}, {"end": 40}, "grows again"),
        ({"source": "Q(t)"}, {"end": 3}, "beyond its ends, 0 and 2"),
    ],
)
def test_steps_that_cannot_be_trusted_are_noted(_, problem, time, words):
    tables = {"P": [[0, 0], [12, 0], [12.1, 100], [12.2, 0]], "Q": [[0, 1], [2, 3]]}
    parameters = {name: {"points": points} for name, points in tables.items()}
    assert words in notes_of(parameters=parameters, mesh=FEW, problem=problem, time=time)


@on_any_ranks
def test_a_thermal_shock_is_noted_with_its_size_place_and_time(_):
    notes = notes_of(
        mesh=STEEL,
        problem={"kappa": 15, "capacity": 4e6, "initial": 20},
        boundary=[{"on": "xmin", "dirichlet": 1020}],
        time={"end": 10, "save": [0.01, 0.1]},
    )
    assert "leaves its bounds at t = 0.1: u is -40." in notes
    assert "at (0.006" in notes
    assert "nothing below 20" in notes
    assert "at t = 0.01: at (0, 0.005), u misses its Dirichlet value by 95%" in notes


def test_an_undershoot_beyond_a_laws_domain_is_noted():
    notes = notes_of(
        mesh=STEEL,
        problem={"kappa": "sqrt(u)", "capacity": 4e6, "initial": 4},
        boundary=[{"on": "xmin", "dirichlet": 300}],
        time={"end": 10},
    )
    assert "nothing below 4" in notes


def test_a_run_that_loses_heat_fails_and_keeps_its_times(command, tmp_path, monkeypatch):
    accept = Stepper._accept

    def leaking(stepper, step, taken):
        accept(stepper, step, taken)
        stepper._integrators[0].totals.inflow += 0.1 * (step.end == 2)

    monkeypatch.setattr(Stepper, "_accept", leaking)
    text = "mesh.cells = [2, 1]\nproblem.source = 1\ntime = { end = 3, save = [1, 2] }"
    (tmp_path / "case.toml").write_text(text)
    message = command("run case.toml -o leak.vtkhdf", status=1)
    fault = "by t = 2, what is stored and what sources and boundaries have supplied differ by 4.8%"
    assert fault in message
    assert "precision" not in message
    assert pcdg.load("leak.vtkhdf").summary["time"] == 1


@on_any_ranks
def test_extremes_and_totals_cover_every_step(_):
    summary = summary_of(PEAK, time={"end": 4})
    assert summary["over_time"]["maximum"] == pytest.approx(100 * (1 - 1 / math.e), rel=1e-4)
    assert summary["over_time"]["maximum_time"] == pytest.approx(1)
    summary = summary_of(
        mesh={"cells": [4, 4]},
        boundary=[{"on": "xmin", "neumann": "2*t"}, {"on": "xmax", "dirichlet": 0}],
        source=[{"at": [0.4, 0.6], "rate": "cos(t)"}],
        time={"end": 1},
    )
    totals = summary["over_time"]
    assert [totals["fluxes"][0], *totals["sources"]] == pytest.approx([-1, math.sin(1)], rel=1e-5)
    assert sum(totals["sources"]) - sum(totals["fluxes"]) == pytest.approx(summary["inflow"])


def test_the_history_of_every_step_goes_on_when_the_run_does(command, tmp_path):
    text = 'mesh.cells = [2, 1]\nproblem.source = "cos(t)"\noutput.history_every_step = true\n'
    for end in (1, 2):
        (tmp_path / "case.toml").write_text(f"{text}time = {{ end = {end}, step = 0.25 }}\n")
        command("run case.toml -o a.vtkhdf --resume")
    with (tmp_path / "a-history.csv").open() as file:
        rows = [(float(row["time"]), float(row["integral"])) for row in csv.DictReader(file)]
    times = np.arange(9) / 4
    assert np.allclose(rows, np.transpose([times, np.sin(times)]), rtol=0, atol=1e-5)
    assert pcdg.load(tmp_path / "a.vtkhdf").times == [0, 1, 2]


def between(low, high):
    return st.integers(0, 1000).map(lambda k: round(low + (high - low) * k / 1000, 5))


SOURCES = st.one_of(
    st.builds("({0} < t < {0} + 10^{1})/10^{1}".format, between(0, 0.9), between(-6, -1)),
    st.builds("exp(-((t - {0})/10^{1})^2)/10^{1}".format, between(0.1, 0.9), between(-3, -1)),
    st.builds("{1}*exp(-((x - {1}*(t - {0}))/0.2)^2)".format, between(0.1, 0.7), between(2, 200)),
    st.builds("5*(mod(t, {0}) < {0}/3)*x".format, between(0.3, 0.9)),
)
FLOWS = st.one_of(
    st.just("0"), between(0, 8).map(str), st.builds("where(t < {}, 0, 5)".format, between(0.1, 0.9))
)


@settings(max_examples=60 if os.environ.get("PCDG_TEST_ALL") else 3)
@given(SOURCES, FLOWS, between(-1.5, 0), st.sampled_from([{}, {}, {"step": 0.1}]))
def test_a_run_is_near_a_much_finer_one_or_has_a_note(source, flow, exponent, steps):
    tables = {
        "problem": {"kappa": 10**exponent, "source": source, "velocity": [flow, 0]},
        "boundary": [{"on": "xmin", "dirichlet": 0}],
        "output": {"probes": [[0.33, 0.5], [0.77, 0.5]]},
    }
    ours = pcdg.solve(tables, mesh={"cells": [8, 1]}, time={"end": 1, **steps}).summary
    if not ours["notes"]:
        time = {"end": 1, "tolerance": 1e-5, "max_step": 0.05}
        fine = pcdg.solve(tables, mesh={"cells": [20, 1]}, time=time).summary
        size = fine["over_time"]["maximum"]
        assert ours["probes"] == pytest.approx(fine["probes"], abs=0.02 * size)
        assert ours["integral"] == pytest.approx(fine["integral"], abs=0.01 * size)


@on_any_ranks
def test_a_peak_within_a_step_is_found(_):
    found = summary_of(mesh=FEW, problem={"source": "1 - t"}, time={"end": 1.9})["over_time"]
    assert [found["maximum"], found["maximum_time"]] == pytest.approx([0.5, 1])


@pytest.mark.parametrize("width", [1e-3, 0.05])
def test_fixed_steps_end_at_every_edge_of_a_pulse_train(width):
    problem = {"source": f"(mod(t, 0.1) < {width})/{width}"}
    summary = summary_of(mesh=FEW, problem=problem, time={"end": 1, "step": 0.04})
    assert summary["integral"] == pytest.approx(10, rel=1e-8)


def test_an_undershoot_that_gets_worse_is_noted_again():
    notes = notes_of(
        mesh=STEEL,
        problem={"kappa": 15, "capacity": 4e6, "initial": 20},
        boundary=[{"on": "xmin", "dirichlet": 1020}],
        time={"end": 0.3, "save": [0.02, 0.03]},
    )
    assert notes.count("leaves its bounds") == 2
    assert "further, when t is 0.3" in notes


@on_any_ranks
def test_a_conductor_whose_rounding_makes_heat_is_noted(_):
    def tables(kappa):
        return {
            "mesh": {"cells": [8, 8]},
            "region": [{"where": "abs(x - 0.5) < 0.25 and abs(y - 0.5) < 0.25", "kappa": kappa}],
            "boundary": [{"on": "xmin", "dirichlet": "sin(3*t)"}],
            "time": {"end": 0.3, "step": 0.03},
        }

    assert not notes_of(tables(1e8))
    assert "kappa spans a factor of 1e+13" in notes_of(tables(1e13))
