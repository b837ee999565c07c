"""[parameters], from the case to the solution."""

import json
import tomllib

import numpy as np
import pytest
from support import TIGHT

import pcdg
from pcdg.case.read import read_case
from pcdg.errors import InputError

pytest_plugins = ["command_line"]

CASE = """
[parameters]
flow = "2 * Load"
load = 2.5
n = 2
k = { file = "k.csv" }

[mesh]
cells = ["n", "n + 1"]
box = [[0, "n"], [0, 1]]

[problem]
kappa = "k(300)"

[[boundary]]
on = "xmin"
dirichlet = 0

[[boundary]]
on = "xmax"
neumann = "flow"

[output]
probes = [["n", 0.5]]
"""


@pytest.fixture
def case(tmp_path):
    (tmp_path / "in").mkdir()
    (tmp_path / "in" / "k.csv").write_text("T;k\n200;3\n400;5\n")
    (tmp_path / "in" / "case.toml").write_text(CASE)
    return tmp_path / "in" / "case.toml"


def test_set_and_sweep_reach_every_formula_that_depends_on_a_parameter(case, command, tmp_path):
    def probe(settings):
        return json.loads(command(f"run {case} --json {settings}"))["probes"][0]

    assert probe("") == pytest.approx(5 * 2 / 4)
    assert probe("--set parameters.load=3 --set parameters.N=4") == pytest.approx(6 * 4 / 4)
    (tmp_path / "other.csv").write_text("0,10\n1,10\n")
    assert probe("--set parameters.k.file=other.csv") == pytest.approx(5 * 2 / 10)
    rows = json.loads(command(f"study {case} --sweep parameters.load 1 4 --json"))["rows"]
    assert [row["integral"] for row in rows] == pytest.approx([1, 4])


def test_a_parameter_stands_wherever_a_number_does():
    case = read_case(
        {
            "parameters": {
                "p": 3,
                "c": 1.5,
                "r": "hypot(x, y)",
                "k": {"points": [[0, "p"], ["c", 6]]},
            },
            "mesh": {"cells": "10*p", "scale": "1/c", "seed": "p"},
            "problem": {"kappa": ["c", "k(r)"]},
            "method": {"degree": "p", "chi": "c", "penalty": "c"},
            "solver": {"rtol": "10^-p"},
        }
    )
    assert (case.mesh.cells, case.mesh.scale, case.mesh.seed) == ((30,), 1 / 1.5, 3)
    assert (case.method.degree, case.method.chi, case.solver.rtol) == (3, 1.5, 1e-3)
    assert case.problem.kappa[1][1](np.array([[0.3], [0.4]])) == pytest.approx(4)


def test_a_size_is_carried_to_another_kind_of_mesh_with_the_final_parameters():
    source = {"parameters": {"n": 4}, "mesh": {"cells": "n"}}
    case = read_case(source, ["parameters.n=100"], {"mesh": {"kind": "cartesian"}})
    assert case.mesh.cells == (10, 10)


def test_a_source_derived_through_a_table_is_exact():
    solution = pcdg.solve(
        parameters={"k": {"points": [[0, 1], [0.5, 4], [1, 2]]}},
        mesh={"cells": [4, 2]},
        problem={"kappa": "k(x)", "exact": "x^2 + x*y"},
        boundary=[{"on": "xmax", "neumann": "exact"}],
        solver=TIGHT,
    )
    assert solution.summary["errors"]["l2"] < 1e-11


def test_the_stored_case_needs_no_table_file(case):
    text = read_case(
        case, ["parameters.load=3", "parameters.\u03bb=1", "problem.source=\u03bb"]
    ).text
    (case.parent / "k.csv").unlink()
    again = read_case(tomllib.loads(text))
    assert "k.csv" in text
    assert (again.problem.kappa.constant, again.boundaries[1].value.constant) == (4, 6)


def test_a_long_chain_of_parameters_resolves():
    chain = {f"a{k}": f"a{k + 1} + 1" for k in range(1500)} | {"a1500": 0}
    assert (
        read_case({"parameters": chain, "problem": {"source": "a0"}}).problem.source.constant
        == 1500
    )


def test_setting_a_parameter_in_vain_is_not_silent(case, caplog):
    with pytest.raises(InputError, match=r"neither has nor uses a parameter laod.*mean load"):
        read_case(case, ["parameters.laod=3"])
    with pytest.raises(InputError, match="neither has nor uses"):
        read_case(case, tables={"parameters": {"laod": 3}})
    read_case(case, ["parameters.k.file=" + str(case.parent / "k.csv"), "problem.kappa=1"])
    assert "no formula uses k" in caplog.text


def test_the_result_may_not_overwrite_a_table(case):
    with pytest.raises(InputError, match="overwrite"):
        read_case(case, [f"output.file={case.parent / 'k.csv'}"])


@pytest.mark.parametrize(
    ("parameters", "reason"),
    [
        ({"T": 300}, "reserved for time"),
        ({"u": 1}, "reserved for the solution"),
        ({"E": 2e11}, "their own meaning for e"),
        ({"x": 1}, "their own meaning for x"),
        ({"exact": 1}, "exact solution"),
        ({"2k": 1}, "does not start with a digit"),
        ({"K": 1, "k": 2}, "both K and k"),
        ({"ln": {"points": [[0, 1], [1, 2]]}}, "their own function ln"),
        ({"a": "b", "b": "c + 1", "c": "2*a"}, r"by itself \(a uses b uses c uses a\)"),
        ({"a": "a"}, "by itself"),
        ({"a": "1/b", "b": 0}, "overflows or is undefined"),
        ({"a": "2,5"}, "with a point"),
        ({"a": True}, "give a finite number"),
        ({"a": [1, 2]}, "one number or formula"),
        ({"k": "k.csv"}, "for a table, write"),
        ({"k": {}}, "give { file"),
        ({"k": {"file": "missing.csv"}}, "no file missing.csv"),
        ({"k": {"file": "k.csv", "points": [[0, 1], [1, 2]]}}, "either file or points"),
        ({"k": {"points": [[0, 1], [2, 2], [1, 3], [4, 4]]}}, "pair 3: the argument 1 is out of"),
        ({"k": {"points": [[0, 1]]}}, "two or more pairs"),
        ({"n": "x"}, r"mesh.cells.*give a whole number"),
        ({"nn": 3}, r"mesh.cells.*unknown name 'n'"),
    ],
)
def test_a_bad_parameter_is_refused(parameters, reason):
    with pytest.raises(InputError, match=reason):
        read_case({"parameters": parameters, "mesh": {"cells": "n"}})
