"""Runs in time: order, tolerance, balance, and data that switch."""

import numpy as np
import pytest
from support import SCHEMES, on_any_ranks, voronoi

import pcdg
from pcdg.algorithms import tableau as stages

BAR = {"cells": [6, 1], "box": [[0, 0.1], [0, 0.01]]}
FEW = {"cells": [2, 2]}
# The space holds it, so its error is the steps' alone.
WAVES = {"exact": "(1 + x*y)*sin(5*t) + x^2*exp(-t)", "kappa": 0.05, "velocity": [1, 0.5]}


def summary_of(*case, **tables):
    summary = pcdg.solve(*case, **tables).summary
    assert summary["notes"] == []
    return summary


def test_the_method_has_order_4_its_companion_3_and_both_are_bounded():
    a = np.zeros((6, 6))
    for i, row in enumerate(stages.A[1:], 1):
        a[i, : i + 1] = *row, stages.GAMMA
    c = np.array(stages.C)
    assert np.allclose([a.sum(axis=1), a @ c], [c, c**2 / 2], atol=1e-14)
    trees = np.array([c**0, c, c**2, a @ c, c**3, c * (a @ c), a @ c**2, a @ a @ c])
    wanted = 1 / np.array([1, 2, 3, 6, 4, 8, 12, 24])
    assert trees @ stages.B == pytest.approx(wanted)
    assert trees[:4] @ stages.B_LOWER == pytest.approx(wanted[:4])
    growth = [
        np.linalg.solve(np.eye(6) - z * a, c**0)[-1] for z in (-1e8, *1j * np.logspace(-1, 4))
    ]
    assert abs(growth[0]) < 1e-6
    assert np.abs(growth).max() <= 1


@on_any_ranks
def test_nafems_t3(_):
    summary = summary_of(
        mesh=BAR,
        problem={"kappa": 35, "capacity": 440.5 * 7200},
        boundary=[{"on": "xmin", "dirichlet": 0}, {"on": "xmax", "dirichlet": "100*sin(pi*t/40)"}],
        method={"degree": 7},
        time={"end": 32, "save": [8, 16], "tolerance": 1e-5},
        output={"probes": [[0.08, 0.005]]},
    )
    assert summary["probes"] == pytest.approx([36.603116], abs=1e-4)
    assert [entry["time"] for entry in summary["history"]] == [8, 16, 32]
    assert summary["stored"] == pytest.approx(440.5 * 7200 * summary["integral"])
    assert summary["storing"] == pytest.approx(-sum(summary["fluxes"]))
    assert summary["steps"] < 50
    assert summary["imbalance"] < 1e-6


def test_the_error_follows_the_tolerance():
    for tolerance in (1e-3, 1e-4, 1e-5):
        summary = summary_of(mesh=FEW, problem=WAVES, time={"end": 2, "tolerance": tolerance})
        assert 0.15 < summary["errors"]["l2"] / tolerance < 1


def test_fixed_steps_have_order_4():
    runs = [summary_of(mesh=FEW, problem=WAVES, time={"end": 1, "step": h}) for h in (0.05, 0.025)]
    assert [run["steps"] for run in runs] == [20, 40]
    assert np.log2(runs[0]["errors"]["l2"] / runs[1]["errors"]["l2"]) > 3.6


def test_the_fisher_wave_has_the_full_order_in_space():
    wave = "(1 + tanh(8 + 5*t/12 - x / sqrt(24e-3)))^2 / 4"
    errors = [
        summary_of(
            mesh={"cells": [n, 1], "box": [[0.5, 2.5], [0, 0.1]]},
            problem={"kappa": 1e-3, "source": "u * (1 - u)", "exact": wave},
            boundary=[{"on": ["ymin", "ymax"], "neumann": 0}],
            time={"end": 1, "step": 0.2},
        )["errors"]["l2"]
        for n in (20, 40)
    ]
    assert np.log2(errors[0] / errors[1]) > 2.7


@on_any_ranks
@pytest.mark.parametrize("name", SCHEMES)
def test_every_term_may_depend_on_t_and_u(_, name):
    summary = summary_of(
        mesh=FEW,
        problem={
            "exact": "2 + x*sin(t)",
            "kappa": "1 + u*t",
            "capacity": "1 + t + u^2*x",
            "reaction": "t",
            "velocity": ["sin(t)", 0],
        },
        boundary=[{"on": "xmax", "robin": {"coefficient": "1 + t", "ambient": "exact"}}],
        method={"name": name},
        time={"end": 0.2, "step": 0.1},
    )
    assert summary["errors"]["l2"] < 2e-6
    assert summary["imbalance"] < 1e-6


@on_any_ranks
@pytest.mark.parametrize(
    "tables",
    [
        {"mesh": {"cells": [2, 2, 2]}},
        {"problem": {"axisymmetric": True, "capacity": np.arange(1.0, 5.0)}},
        {"mesh": {"periodic": ["y"]}, "problem": {"kappa": "1 + t"}},
        {"mesh": {"refine": 1}, "interface": [{"where": "x == 0.5", "dirichlet": "exact"}]},
        {"region": [{"where": "x < 0.5", "capacity": 0, "initial": 300.5}]},
    ],
    ids=["3d", "axisymmetric", "periodic", "interface", "no capacity"],
)
def test_with_other_features(_, tables):
    case = {"mesh": FEW, "problem": {"exact": "300 + x^2*sin(t)"}, "time": {"end": 1}}
    summary = summary_of(case, **tables)
    assert summary["errors"]["l2"] < 1e-4
    assert summary["imbalance"] < 1e-5


@on_any_ranks
def test_a_quench_whatever_the_datum(_):
    def cooled(datum):
        return summary_of(
            mesh={"cells": [6, 1]},
            problem={"initial": datum + 1},
            boundary=[{"on": "xmin", "dirichlet": datum}],
            method={"degree": 4},
            time={"end": 0.1},
        )

    k = np.pi * (np.arange(50) + 0.5)
    plain, high = cooled(0), cooled(1e6)
    assert high["integral"] - 1e6 == pytest.approx((2 / k**2) @ np.exp(-0.1 * k**2), abs=2e-5)
    assert high["fluxes"] == pytest.approx([2 * np.exp(-0.1 * k**2).sum()], rel=1e-3)
    assert high["steps"] == plain["steps"] < 50


@pytest.mark.parametrize("time", [{}, {"step": 30}], ids=["chosen", "fixed"])
@pytest.mark.parametrize(
    "tables",
    [
        {"problem": {"source": "where(5.3 < t < 5.301, 1000, 0)"}},
        {"problem": {"source": lambda x, y, t: np.where(t > 99.5, 2, 0)}},
        {"region": [{"where": "x < 2", "power": "(mod(t, 25) < 0.1) / 0.4"}]},
        {"boundary": [{"on": "xmin", "power": "where(t < 0.5, 2, 0)"}]},
        {"source": [{"at": [0.3, 0.3], "rate": "floor(t / 99)"}]},
        {"interface": [{"where": "x == 0.5", "power": "(t > 0) * (t <= 1)"}]},
    ],
    ids=["source", "callable", "region", "boundary", "well", "interface"],
)
def test_no_step_misses_a_switch(tables, time):
    summary = summary_of(mesh=FEW, method={"degree": 1}, time={"end": 100, **time}, **tables)
    assert [summary["integral"], summary["inflow"]] == pytest.approx([1, 1], rel=1e-4)
    assert summary["steps"] < 150


@pytest.mark.parametrize(
    "source", ["exp(-((t - 7)/0.01)^2 - x) / (0.01*sqrt(pi) * (1 - 1/e))", "spike(t)"]
)
def test_nor_a_smooth_pulse_nor_one_in_a_table(source):
    summary = summary_of(
        parameters={"spike": {"points": [[40, 0], [40.01, 100], [40.02, 0]]}},
        mesh=FEW,
        problem={"source": source},
        time={"end": 100, "tolerance": 1e-3},
    )
    assert summary["integral"] == pytest.approx(1, rel=1e-3)
    assert summary["steps"] < 80


@on_any_ranks
@pytest.mark.parametrize("peak", ["exp(-((u - 2)/0.01)^2) / (0.01*sqrt(pi))", "100*(2 < u < 2.01)"])
def test_no_step_misses_a_latent_heat(_, peak):
    problem = {"source": 10, "capacity": f"1 + 5 * {peak}"}
    assert summary_of(mesh=FEW, problem=problem, time={"end": 1})["integral"] == pytest.approx(
        5, 1e-4
    )


def test_a_good_conductor_cools_by_radiation_as_a_lump():
    summary = summary_of(
        mesh=BAR,
        problem={"kappa": 1e9, "capacity": 2e6, "initial": 1000},
        boundary=[{"on": "ymax", "radiation": {"emissivity": 0.8, "ambient": 0}}],
        time={"end": 3600},
    )
    lump = (1e-9 + 3 * 0.8 * 5.670374419e-8 * 3600 / 2e4) ** (-1 / 3)
    assert summary["maximum"] == pytest.approx(lump, rel=1e-4)


@on_any_ranks
def test_a_run_starts_from_a_time_of_another_on_another_mesh(_, shared_tmp):
    path = shared_tmp / "first.vtkhdf"
    pcdg.solve(mesh=FEW, problem=WAVES, time={"end": 1, "save": 2}).save(path)
    problem = WAVES | {"initial": {"file": path, "time": 0.5}}
    summary = summary_of(mesh=voronoi(7), problem=problem, time={"start": 0.5, "end": 0.6})
    assert summary["errors"]["l2"] < 2e-4


def test_the_rotating_pulse_has_the_full_order_in_space():
    width, turned = (
        "(0.004 + 4e-4*t)",
        "(x*cos(4*t) + y*sin(4*t) + 0.25)^2 + (y*cos(4*t) - x*sin(4*t))^2",
    )
    problem = {"kappa": 1e-4, "velocity": ["-4*y", "4*x"], "source": 0}
    problem["exact"] = f"0.004 / {width} * exp(-({turned}) / {width})"
    errors = [
        summary_of(
            mesh={"cells": [n, n], "box": [[-0.5, 0], [-0.35, 0.15]]},
            problem=problem,
            time={"end": 0.1, "step": 0.01},
        )["errors"]["l2"]
        for n in (12, 24)
    ]
    assert np.log2(errors[0] / errors[1]) > 2.7


@on_any_ranks
def test_one_cell_is_enough_for_any_number_of_ranks(_, shared_tmp):
    """A tank that a computed flow flushes."""
    path, sides = shared_tmp / "flow.vtkhdf", [{"on": "xmin", "dirichlet": 1}]
    flow = {"mesh": {"cells": [1, 1]}, "output": {"fluxes": True}}
    pcdg.solve(flow, boundary=[*sides, {"on": "xmax", "dirichlet": 0}]).save(path)
    problem = {"velocity": {"file": path}, "initial": 1, "capacity": "u", "kappa": "u / 1000"}
    pcdg.solve(flow, problem=problem, boundary=sides, time={"end": 1, "step": 1}).save(
        shared_tmp / "tank.vtkhdf"
    )
    summary = pcdg.load(shared_tmp / "tank.vtkhdf").summary
    assert [summary[key] for key in ("minimum", "maximum", "flux_elsewhere")] == pytest.approx(
        [1] * 3
    )


def test_a_solution_that_blows_up_ends_the_run():
    with pytest.raises(pcdg.SolverError, match=r"from t = (0\.9|1\.0).*without bound"):
        pcdg.solve(
            mesh={"cells": [1, 1]},
            problem={"source": "exp(u)"},
            method={"degree": 1},
            time={"end": 2, "tolerance": 1e-2},
        )


@on_any_ranks
@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"time": {}}, "needs an end"),
        ({"time": {"end": -1}}, "after the start"),
        ({"time": {"end": 1, "dt": 1}}, "Did you mean 'step'"),
        ({"time": {"end": 1, "step": 1, "tolerance": 0.1}}, "exclude each other"),
        ({"time": {"end": 1, "save": [2]}}, "not between the start and the end"),
        ({"time": {"end": 1, "save": 0.5}}, "whole number.*or a list of times"),
        ({"time": None, "problem": {"source": "t"}}, "uses t, but the case is steady"),
        ({"adapt": {}}, "steady problems only"),
        ({"problem": {"capacity": "x - 0.5"}}, "capacity must not be negative"),
        ({"problem": {"capacity": 0}}, "has no capacity"),
        ({"problem": {"source": "1/t"}}, "at t = 0 is not a finite number"),
        ({"problem": {"source": "x * sqrt(0.5 - t)"}}, "from t = 0.[45].*not a number"),
        ({"problem": {"source": "mod(t, 1e-8) < 5e-9"}}, "switches over"),
        ({"region": [{"where": "x < t"}]}, "cannot depend on t"),
        ({"region": [{"where": "x < 1", "power": "x*t"}]}, "or a formula in t"),
    ],
)
def test_refusals(_, tables, message):
    with pytest.raises(pcdg.InputError, match=message):
        pcdg.solve(**{"mesh": FEW, "time": {"end": 1}} | tables)


def test_a_long_smooth_table_takes_few_steps_and_keeps_its_spike():
    times = np.linspace(0, 10, 5001)
    values = 1 + np.sin(times)
    values[3210] += 500
    table = {"p": {"points": np.column_stack([times, values])}}
    summary = summary_of(parameters=table, mesh=FEW, problem={"source": "p(t)"}, time={"end": 10})
    assert summary["integral"] == pytest.approx((values[1:] + values[:-1]).sum() / 1000, rel=1e-5)
    assert summary["steps"] < 100


@on_any_ranks
@pytest.mark.parametrize(
    ("source", "integral"),
    [
        ("x*cos(9*t) + 3*y*t^2", np.sin(9) / 18 + 0.5),
        ("where(t < 0.3, x, 1e-6*y)*exp(t)", (np.exp(0.3) - 1 + 1e-6 * (np.e - np.exp(0.3))) / 2),
        ("exp(x - 4*t)", (np.e - 1) * (1 - np.exp(-4)) / 4),
        ("1e9*x*exp(-((t - 1e-7)/1e-9)^2)", np.pi**0.5 / 2),
        ("cos(x + t)", 2 * np.cos(1) - 1 - np.cos(2)),
    ],
)
def test_data_that_are_mixed_from_a_few_times_keep_their_integral(_, source, integral):
    summary = summary_of(mesh=FEW, problem={"source": source}, time={"end": 1, "tolerance": 1e-6})
    assert summary["integral"] == pytest.approx(integral, rel=1e-5)
