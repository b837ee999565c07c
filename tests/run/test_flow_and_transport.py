"""A flow and what it carries in one case: wells, dispersion and density."""

import numpy as np
import pytest
from scipy.special import erfc
from support import on_any_ranks, voronoi

import pcdg

AQUIFER = {
    "mesh": voronoi(150),
    "equation": {"head": {"kappa": "1 + x*y"}, "c": {"kappa": 0.01, "velocity": {"flux": "head"}}},
    "boundary": [
        {"equation": "head", "on": "xmin", "dirichlet": 1},
        {"equation": "head", "on": "xmax", "dirichlet": 0},
        {"equation": "c", "on": "xmin", "dirichlet": 300},
    ],
}


def wells(injected, pumped, brings):
    return [
        {"equation": "head", "at": [0.3, 0.4], "rate": injected, "brings": {"c": brings}},
        {"equation": "head", "at": [0.7, 0.6], "rate": pumped, "name": "pump"},
    ]


@on_any_ranks
def test_a_uniform_value_stays_uniform_through_wells(_):
    summary = pcdg.solve(AQUIFER, source=wells(0.2, -0.3, 300)).summary
    found = summary["equations"]["c"]
    assert [found["minimum"], found["maximum"]] == pytest.approx([300, 300], rel=1e-7)
    assert found["wells"] == [
        {"name": "[[source]] 1", "rate": pytest.approx(60)},
        {"name": "pump", "rate": pytest.approx(-90)},
    ]
    assert summary["notes"] == []


@on_any_ranks
@pytest.mark.long_cases("0-alone")
@pytest.mark.parametrize("storage", [0, 0.5])
@pytest.mark.long_on_ranks
def test_a_uniform_value_stays_uniform_as_the_flow_changes(storage, _):
    equations = {"head": {"capacity": storage}, "c": {"initial": 300}}
    overrides = [f"equation.{n}.{k}={v}" for n, own in equations.items() for k, v in own.items()]
    overrides += ["equation.head.initial=1 - x"] * bool(storage)
    source = wells("0.2*(t > 0.5)", "-0.3*t", 300)
    summary = pcdg.solve(
        AQUIFER,
        overrides=overrides,
        mesh={"cells": 40},
        source=source,
        time={"end": 1, "tolerance": 1e-3},
    ).summary
    found = summary["equations"]["c"]["over_time"]
    assert [found["minimum"], found["maximum"]] == pytest.approx([300, 300], rel=1e-6)
    assert found["wells"] == pytest.approx([30, -45], rel=1e-6)


@on_any_ranks
@pytest.mark.long_on_ranks
def test_a_chain_between_wells_keeps_its_mass(_):
    carried = {"kappa": 1e-3, "capacity": 0.3, "velocity": {"flux": "head"}, "bounds": [0, "inf"]}
    carried["dispersivity"] = {"longitudinal": 0.1, "transverse": 0.03}
    solution = pcdg.solve(
        mesh=voronoi(60),
        equation={
            "head": {"capacity": 0},
            "c": {**carried, "source": "-c"},
            "d": {**carried, "source": "c"},
        },
        boundary=[*AQUIFER["boundary"][:2], {"equation": ["c", "d"], "on": "xmin", "dirichlet": 0}],
        source=wells("0.2*(t < 0.2)", "-0.5*(t > 0.1)", 1),
        time={"end": 0.4, "tolerance": 1e-3},
        overrides=["boundary.4.equation=['c', 'd']", "boundary.4.neumann=0"],
    )
    chain = [solution[name].summary for name in "cd"]
    brought = sum(sum(own["over_time"]["wells"]) - sum(own["over_time"]["fluxes"]) for own in chain)
    assert 0.3 * sum(own["integral"] for own in chain) == pytest.approx(brought, abs=1e-8 * 0.04)
    assert chain[0]["over_time"]["wells"][0] == pytest.approx(0.04, rel=1e-9)
    assert min(own["minimum"] for own in chain) >= 0 > chain[1]["over_time"]["wells"][1]


def test_longitudinal_dispersion_has_the_front_of_ogata_and_banks():
    solution = pcdg.solve(
        mesh={"cells": [40, 1], "box": [[0, 100], [0, 1]]},
        method={"degree": 3},
        equation={
            "head": {"kappa": 50, "capacity": 0},
            "c": {
                "kappa": 0,
                "capacity": 0.25,
                "velocity": {"flux": "head"},
                "dispersivity": {"longitudinal": 2, "transverse": 0.2},
            },
        },
        boundary=[*AQUIFER["boundary"][:2], {"equation": "c", "on": "xmin", "dirichlet": 1}],
        time={"end": 20},
    )
    x, spread = np.linspace(5, 70, 14), 2 * np.sqrt(2 * 2 * 20)
    exact = (erfc((x - 40) / spread) + np.exp(x / 2) * erfc((x + 40) / spread)) / 2
    assert solution["c"](np.column_stack([x, 0 * x])) == pytest.approx(exact, abs=2e-4)


@pytest.mark.parametrize(
    "velocity",
    [
        [3, 4],
        ["3 + 0*u", "4*u^0"],
        {"file": "flow.vtkhdf"},
        {"file": "both.vtkhdf", "equation": "h"},
    ],
)
def test_dispersion_is_its_tensor_with_any_velocity(velocity, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    flow = {"mesh": voronoi(30), "output": {"fluxes": True}}
    head = {"exact": "-3*x - 4*y"}
    pcdg.solve(flow, problem=head).save("flow.vtkhdf")
    pcdg.solve(flow, equation={"g": {"exact": "x"}, "h": head}).save("both.vtkhdf")
    case = {"mesh": voronoi(30), "boundary": [{"dirichlet": "x*y"}]}
    tensor = 0.1 * np.eye(2) + 0.05 * 5 * np.eye(2) + 0.25 * np.outer([3, 4], [3, 4]) / 5
    lengths = {"longitudinal": 0.3, "transverse": 0.05}
    given = pcdg.solve(case, problem={"kappa": 0.1, "velocity": velocity, "dispersivity": lengths})
    written = pcdg.solve(case, problem={"kappa": tensor.tolist(), "velocity": [3, 4]})
    assert given.summary["integral"] == pytest.approx(written.summary["integral"], rel=1e-6)


@on_any_ranks
@pytest.mark.parametrize("name", ["cdg", "ldgf", "ipdg"])
@pytest.mark.long_on_ranks
def test_a_layered_fluid_is_at_rest(name, _):
    solution = pcdg.solve(
        mesh=voronoi(30),
        method={"name": name},
        problem={"kappa": "exp(3*x)", "gravity": [0, "-(1 + y)"]},
        boundary=[{"on": "xmax", "dirichlet": "-y - y^2/2"}],
    )
    assert np.abs(solution.facet_fluxes()).max() < 1e-8
    assert solution([0.1, 0.6]) == pytest.approx(-0.78)


CAVITY = {
    "equation": {
        "p": {"gravity": [0, "100*(heat - 0.5)"]},
        "heat": {"velocity": {"flux": "p"}},
    },
    "boundary": [
        {"equation": "heat", "on": "xmin", "dirichlet": 1},
        {"equation": "heat", "on": "xmax", "dirichlet": 0},
    ],
    "mesh": {"cells": [10, 10]},
    "method": {"degree": 4},
}


@on_any_ranks
@pytest.mark.parametrize("time", [None, pytest.param({"end": 0.6}, marks=pytest.mark.long)])
@pytest.mark.long_on_ranks
def test_a_porous_cavity_that_is_heated_from_the_side_has_its_nusselt_number(time, _):
    """At the Rayleigh number 100 it is 3.111."""
    overrides = ["equation.p.capacity=0", "equation.heat.initial=1 - x"] if time else []
    summary = pcdg.solve(CAVITY, overrides=overrides, time=time).summary
    assert summary["equations"]["heat"]["fluxes"][1] == pytest.approx(3.111, rel=1e-3)
    assert summary["solved"] == [["p", "heat"]] and summary["notes"] == []


@pytest.mark.parametrize("cells", [30, pytest.param([6, 5], marks=pytest.mark.long)])
def test_layered_salt_water_stays_layered_as_it_diffuses(cells):
    """The mesh is far too coarse for the layers at the top and the bottom."""
    flow = {"kappa": 1e-9, "gravity": [0, "-9.81*(1000 + 25*c)"], "capacity": 0}
    salt = {"kappa": 3e-10, "capacity": 0.3, "velocity": {"flux": "p"}, "initial": "1 - y/10"}
    solution = pcdg.solve(
        mesh={"cells": cells, "box": [[0, 30], [0, 10]]},
        equation={"p": flow, "c": salt},
        time={"end": 1e8},
    )
    assert solution["c"]([[15, 2.5], [15, 7.5]]) == pytest.approx([0.75, 0.25], abs=5e-3)
    assert solution.summary["notes"] == []


def test_the_rounding_of_water_at_rest_is_no_inflow():
    summary = pcdg.solve(
        mesh={"cells": 20, "box": [[0, 100], [0, 10]]},
        equation={
            "p": {"kappa": 1e-9, "gravity": [0, -9810], "capacity": 0},
            "c": {"velocity": {"flux": "p"}, "initial": 1},
        },
        boundary=[{"equation": "p", "on": "ymax", "dirichlet": 1e5}],
        time={"end": 1},
    ).summary
    assert summary["notes"] == []


def test_a_drift_against_closed_walls_has_boltzmanns_profile():
    walls = [
        {"equation": "c", "on": on, "neumann": f"{s}*c"} for on, s in (("xmin", 2), ("xmax", -2))
    ]
    summary = pcdg.solve(
        mesh={"cells": [6, 1]},
        method={"degree": 3},
        equation={"c": {"velocity": [-2, 0], "initial": 1}},
        boundary=walls,
        time={"end": 10},
    ).summary
    assert summary["equations"]["c"]["maximum"] == pytest.approx(2 / (1 - np.exp(-2)), rel=1e-3)
    assert summary["notes"] == []


def test_wells_of_a_closed_flow_must_balance_at_every_time():
    wells = [{"equation": "h", "at": [x, x], "rate": q} for x, q in ((0.3, 1), (0.7, "t - 1"))]
    with pytest.raises(pcdg.PcdgError, match="must add up to zero at every time"):
        pcdg.solve(
            mesh={"cells": [2, 2]}, equation={"h": {"capacity": 0}}, source=wells, time={"end": 1}
        )
