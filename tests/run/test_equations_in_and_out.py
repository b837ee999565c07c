"""A case with several equations: how it is read, and what its runs write, adapt and estimate."""

import csv
from pathlib import Path

import numpy as np
import pytest
from support import on_any_ranks, voronoi

import pcdg
from pcdg.case.read import read_case
from pcdg.files.storage.hdf5 import reading

pytest_plugins = ["command_line"]

PAIR = """
mesh = { cells = [4, 2] }
region = [{ equation = "Heat", where = "x < 0.5", name = "left", kappa = 2 }]
output = { probes = [[0.3, 0.3]], fluxes = true, history_every_step = true }
boundary = [
    { equation = ["a", "p"], on = "xmin", dirichlet = 1 },
    { equation = ["heat", "p"], on = "xmax", dirichlet = 0 },
]
[equation.p]
capacity = 0
kappa = "1 + t"
[equation.a]
initial = 1
kappa = "1 + heat"
velocity = { flux = "p" }
dispersivity = { longitudinal = 0.2, transverse = 0.1 }
source = "-a"
[equation.Heat]
source = "a*(1 - x)"
[time]
end = 0.4
step = 0.1
save = [0.2]
"""


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        (
            {"equation": {"T": {}}},
            "t is reserved for time, in either letter case. Call it temperature",
        ),
        ({"equation": {"c": {}, "C": {}}}, "letter case does not count. Call the second C_2"),
        ({"equation": {"K": {}}, "parameters": {"k": 1}}, "a parameter is called k"),
        ({"equation": {"exp": {}}}, "their own function exp"),
        ({"equation": {"CO 2": {}}}, "Call it CO_2"),
        ({"equation": {"kappa": 1}}, "headed [equation.NAME]"),
        ({"problem": {"kappa": 2}}, "this key belongs under an equation's name"),
        (
            {"boundary": [{"dirichlet": 0}]},
            "[[boundary]] 1 gives a value, but not for which equation",
        ),
        ({"boundary": [{"dirichlet": 0, "equation": "haed"}]}, 'Did you mean "head"?'),
        ({"boundary": [{"dirichlet": "c", "equation": "c"}]}, "its own equation's unknown"),
        ({"region": [{"where": "x < 1", "active": False, "equation": "c"}]}, "one mesh"),
        ({"region": [{"where": "c < 1"}]}, "cannot depend on c"),
        ({"equation": {"c": {"initial": "head"}}}, "cannot depend on head"),
        ({"equation": {"c": {"source": "dx(dx(head))"}}}, "no higher ones"),
        ({"equation": {"c": {"source": "haed"}}}, "Did you mean head?"),
        ({"equation": {"c": {"velocity": {"flux": "c"}}}}, "that it does not carry"),
        ({"equation": {"c": {"exact": "x", "kappa": "head"}}}, "Give equation.c.source too"),
        (
            {"source": [{"equation": "head", "at": [0, 0], "rate": 1, "brings": {"c": 1}}]},
            "does not carry c",
        ),
        (
            {"equation": {"c": {"dispersivity": {"longitudinal": 1, "transverse": 1}}}},
            "needs a velocity",
        ),
        ({"interface": [{"equation": "c", "where": "x < 1", "ratio": 2}]}, "it needs between"),
    ],
)
def test_a_slip_is_refused_with_its_remedy(tables, words):
    with pytest.raises(pcdg.InputError) as refusal:
        read_case({"equation": {"head": {}, "c": {}}}, tables=tables)
    assert words in str(refusal.value)


def test_one_equation_has_no_names_to_use():
    with pytest.raises(pcdg.InputError, match=r"dx\(u\) needs an equation with a name"):
        read_case({"problem": {"source": "dx(u)"}})
    with pytest.raises(pcdg.InputError, match=r"has no \[equation.NAME\]"):
        read_case({"boundary": [{"equation": "c", "dirichlet": 0}]})
    assert (
        read_case({"parameters": {"dx": 2}, "problem": {"source": "dx"}}).problem.source.constant
        == 2
    )


def test_overrides_and_the_stored_text(tmp_path):
    (tmp_path / "case.toml").write_text(PAIR)
    case = read_case(
        tmp_path / "case.toml", ["equation.HEAT.kappa=3", "equation.a.velocity.factor=2"]
    )
    (tmp_path / "again.toml").write_text(case.text)
    for _, carried, heat in (case.equations, read_case(tmp_path / "again.toml").equations):
        assert (heat.name, heat.problem.kappa.constant, carried.problem.velocity.factor) == (
            "Heat",
            3,
            2,
        )
        assert heat.group == carried.group == ("a", "Heat") or heat.group == ("Heat", "a")
    with pytest.raises(pcdg.InputError, match=r"there is no \[equation.haet\]"):
        read_case(tmp_path / "case.toml", ["equation.haet.kappa=3"])


def test_notes_and_errors_name_their_equation():
    equations = {"a": {"exact": "x"}, "b": {"kappa": "a - 0.5", "reaction": 1}}
    with pytest.raises(pcdg.InputError, match=r"^equation.b.kappa must be positive"):
        pcdg.solve(mesh=voronoi(9), equation=equations)
    equations["b"] = {"source": "a"}
    with pytest.raises(pcdg.InputError, match=r"^in \[equation.b\], the mesh has no Dirichlet"):
        pcdg.solve(mesh=voronoi(9), equation=equations)
    equations["b"] = {"kappa": 0, "source": "a - b"}
    with pytest.raises(pcdg.InputError, match="can have no effect, since kappa is 0"):
        pcdg.solve(
            mesh=voronoi(9), equation=equations, boundary=[{"equation": "b", "dirichlet": 0}]
        )


@on_any_ranks
def test_each_equation_has_its_own_regions_also_on_agglomerates(_):
    regions = [
        {"equation": "a", "where": "x < 0.5", "kappa": 3, "name": "left"},
        {"equation": "b", "where": "x < 0.25", "kappa": 9, "degree": 3},
    ]
    summary = pcdg.solve(
        mesh={"cells": [8, 8], "agglomerate": 12},
        equation={"a": {"kappa": 1}, "b": {"kappa": 1}},
        region=regions,
        interface=[{"equation": "a", "between": "left", "resistance": 1}],
        boundary=[
            {"equation": ["a", "b"], "on": ["xmin"], "dirichlet": 1},
            {"equation": ["a", "b"], "on": "xmax", "dirichlet": 0},
        ],
    ).summary
    fluxes = [own["fluxes"][1] for own in summary["equations"].values()]
    assert fluxes == pytest.approx([1 / (0.5 / 3 + 1.5), 1 / (0.25 / 9 + 0.75)])
    assert summary["degrees"] == [2, 3] and summary["notes"] == []


def test_a_run_in_time_is_written_resumed_and_drawn(command, tmp_path):
    lines = ["--set", 'output.lines={from=[0,0.3], to=[1,0.3], points=11, file="line.csv"}']
    (tmp_path / "case.toml").write_text(PAIR)
    printed = command(["run", "case.toml", "-o", "whole.vtkhdf", *lines])
    assert "equation   a, solved together with Heat" in printed
    command("run case.toml -o parts.vtkhdf --set time.end=0.2")
    command("run case.toml -o parts.vtkhdf --resume")
    whole, parts = pcdg.load("whole.vtkhdf"), pcdg.load("parts.vtkhdf")
    solved = pcdg.solve("case.toml")
    solved["a"].save("saved.vtkhdf")
    for name in whole.names:
        for other in (parts, solved, pcdg.load("saved.vtkhdf")):
            for time in (0.2, 0.4):
                ours, theirs = whole[name].at(time), other.at(time)[name]
                assert theirs.cell_means() == pytest.approx(ours.cell_means(), rel=1e-7)
                assert theirs.facet_fluxes() == pytest.approx(ours.facet_fluxes(), abs=1e-6)
            assert other[name].summary["over_time"]["fluxes"] == pytest.approx(
                whole[name].summary["over_time"]["fluxes"]
            )
    for name in ("whole", "parts"):
        history = list(csv.DictReader(Path(f"{name}-history.csv").read_text().splitlines()))
        assert [float(row["p.flux_2"]) for row in history] == pytest.approx([1.1, 1.2, 1.3, 1.4])
    row = list(csv.DictReader(Path("line.csv").read_text().splitlines()))[3]
    assert float(row["a"]) == pytest.approx(whole["a"].summary["probes"][0])
    assert (float(row["p.flux_x"]), row["Heat.region"]) == (pytest.approx(1.4), "left")
    with reading("whole.vtkhdf") as first, reading("parts.vtkhdf") as second:
        assert first["pcdg"].attrs["version"] == 4
        for name in ("p", "a", "Heat", "a.flux"):
            ours, theirs = (file["VTKHDF/PointData"][name][:] for file in (first, second))
            assert theirs == pytest.approx(ours, abs=1e-5)
    for show in ("a.flux", "heat.history", "a.kappa.xx"):
        command(f"plot whole.vtkhdf --show {show} --dpi 30")
    assert "say of which equation" in command("plot whole.vtkhdf --show flux", status=2)
    assert "equation   Heat" in command("info whole.vtkhdf")
    with pytest.raises(pcdg.InputError, match=r'Choose one, as in solution\["p"\]'):
        whole([0.5, 0.5])
    again = pcdg.solve(
        mesh=voronoi(5), equation={"heat": {"initial": {"file": "whole.vtkhdf"}}}, time={"end": 1}
    )
    assert again["heat"].summary["integral"] == pytest.approx(
        whole["heat"].summary["integral"], rel=1e-3
    )


SMOOTH = {
    "equation": {
        "a": {"exact": "1e20*sin(3*x)", "source": "1e20*(9*sin(3*x) + b - exp(y))"},
        "b": {"exact": "exp(y)", "source": "-exp(y) + 1e-20*a - sin(3*x)"},
        "c": {"kappa": 0, "source": "b^2 - c", "exact": "exp(2*y)"},
    },
    "mesh": voronoi(30),
}


@on_any_ranks
def test_each_unknown_has_honest_error_bars(_):
    summary = pcdg.solve(SMOOTH, output={"estimate": True, "probes": [[0.3, 0.4]]}).summary
    exact = 1e20 * np.sin(0.9), np.exp(0.4), np.exp(0.8)
    for (name, own), value in zip(summary["equations"].items(), exact, strict=True):
        assert abs(own["probes"][0] - value) < own["estimate"]["probes"][0] < 2e-3 * value
        true = own["errors"]["l2" if name == "c" else "h1"]
        assert 0.8 * true < own["estimate"]["energy"] < 1.5 * true


def test_error_bars_in_time():
    equations = {"a": {"initial": "cos(pi*x)", "source": "b"}, "b": {"source": "-a"}}
    tables = {"time": {"end": 0.1}, "output": {"estimate": True, "probes": [[0.1, 0.5]]}}
    summary = pcdg.solve(mesh={"cells": [4, 1]}, equation=equations, **tables).summary
    size = np.exp(-(np.pi**2) / 10) * np.cos(np.pi / 10)
    for own, factor in zip(summary["equations"].values(), (np.cos(0.1), -np.sin(0.1)), strict=True):
        assert (
            abs(own["probes"][0] - size * factor)
            < own["estimate"]["probes"][0]
            < 0.01 * abs(factor)
        )


@on_any_ranks
@pytest.mark.long_on_ranks
def test_adapting_serves_every_unknown_whatever_its_size(_):
    """Each has a peak of its own."""
    peaks = (
        "1e12*exp(-60*((x - 0.25)^2 + (y - 0.3)^2))",
        "1e-9*exp(-60*((x - 0.75)^2 + (y - 0.7)^2))",
    )
    equations = {"a": {"exact": peaks[0]}, "b": {"exact": peaks[1]}}
    summary = pcdg.solve(
        mesh={"cells": [3, 3]}, equation=equations, adapt={"tolerance": 2e-2}
    ).summary
    assert summary["estimate"]["relative"] < 2e-2 and summary["notes"] == []
    for own in summary["equations"].values():
        assert own["errors"]["h1"] / own["energy"] ** 0.5 < 2e-2
        assert own["estimate"]["energy"] == pytest.approx(own["errors"]["h1"], rel=0.6)


def test_a_study_has_the_rates_of_each_equation(command, tmp_path):
    text = '[equation.a]\nexact = "exp(x)"\n[equation.b]\nsource = "a - b"\n[mesh]\ncells = [3, 3]'
    (tmp_path / "case.toml").write_text(text)
    printed = command("study case.toml --levels 3 -o study.csv")
    last = list(csv.DictReader(Path("study.csv").read_text().splitlines()))[-1]
    assert float(last["a.l2_rate"]) == pytest.approx(3, abs=0.2) and "b.integral" in printed
    assert float(last["b.integral"]) == pytest.approx(np.e - 1, rel=1e-5)


@on_any_ranks
def test_the_stored_sample_of_several_equations_opens(_):
    """A uniform C decays into d, in a flow of speed 2."""
    solution = pcdg.load(Path(__file__).parents[1] / "files/samples/version-4-equations.vtkhdf")
    assert list(solution.names) == ["head", "C", "d"]
    for time in (0.5, 1):
        values = [solution.at(time)[name]([0.3, 0.3]) for name in solution.names]
        assert values == pytest.approx([1.4, np.exp(-time), 1 - np.exp(-time)])
    assert solution["C"].summary["fluxes"] == pytest.approx([-2 / np.e])


@on_any_ranks
@pytest.mark.parametrize("forward", ["a", "1e6*a^2", "a*(1 + c)"])
def test_a_closed_exchange_has_no_steady_total(forward, _):
    """c takes part in the group, but not in the exchange."""
    equations = {
        "a": {"source": f"1e-20*b - {forward}", "initial": 3},
        "b": {"source": f"2*(1e20*{forward} - b)", "initial": 1e20},
        "c": {"source": "a"},
    }
    case = {"mesh": {"cells": [3, 2]}, "boundary": [{"equation": "c", "dirichlet": 1}]}
    with pytest.raises(pcdg.InputError, match=r"^a and b only exchange with each other"):
        pcdg.solve(case, equation=equations)


def test_zero_is_not_taken_for_the_equilibrium_of_a_closed_exchange():
    equations = {"a": {"source": "b - 1e6*a"}, "b": {"source": "1e6*a - b"}}
    with pytest.raises(pcdg.InputError, match="do not fix their total"):
        pcdg.solve(mesh={"cells": [2, 2]}, equation=equations)


@pytest.mark.parametrize("size", [1, 1e16])
def test_a_slight_leak_fixes_the_total_of_a_fast_exchange(size):
    equations = {"a": {"source": f"{size} + 1e9*(b - a)"}, "b": {"source": "1e9*(a - b) - b"}}
    summary = pcdg.solve(mesh={"cells": [2, 2]}, equation=equations).summary
    assert summary["equations"]["b"]["integral"] == pytest.approx(size, rel=1e-5)
