"""`pcdg study`."""

import csv
import json
import os

import numpy as np
import pytest
from matplotlib.image import imread
from support import needs_petsc

from pcdg.case.mesh_keys import MeshTable
from pcdg.parallel.team import Team
from pcdg.run.meshing import source as mesh_source
from pcdg.study import runs
from pcdg.study.plan import Sweep, halvings, make_plan

pytest_plugins = ["command_line"]

# u = sin(pi x) sinh(pi y) / sinh(pi), which the case does not say.
HARMONIC = """
mesh = { kind = "cartesian", cells = 32 }
boundary = [{ on = "ymax", dirichlet = "sin(pi*x)" }, { dirichlet = 0 }]
method.degree = 1
output.probes = [[0.5, 0.5]]
"""


@pytest.fixture
def figures(monkeypatch):
    """The figures of studies, which are kept here since rendering them is slow."""
    kept = []
    monkeypatch.setattr("pcdg.cli.study.save_figure", lambda made, path: kept.append(made))
    return kept


@pytest.fixture
def study(command, figures):
    """Run a study, and give its rows."""
    return lambda line: json.loads(command(f"study {line} --json"))["rows"]


def saved_rows(path="study.csv"):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_rates_in_h_are_those_of_each_degree_in_the_text_the_csv_and_the_plot(command, figures):
    text = command("study --set mesh.kind=simplex --cells 12 20 --degrees 1 3")
    rows, lines = saved_rows(), [line.split() for line in text.splitlines()]
    assert [(row["method.degree"], row["cells"]) for row in rows] == [
        (degree, cells) for degree in "13" for cells in ("288", "800")
    ]
    assert rows[0]["l2_rate"] == rows[2]["l2_rate"] == ""
    for p, row, line in ((1, rows[1], lines[2]), (3, rows[3], lines[5])):
        assert float(row["l2_rate"]) == pytest.approx(p + 1, abs=0.15)
        assert float(row["dg_rate"]) == pytest.approx(p, abs=0.15)
        printed = list(map(float, line[lines[0].index("l2") :][:2]))
        assert printed == pytest.approx([float(row["l2"]), float(row["l2_rate"])], rel=3e-3)
    panel = figures[0].axes[0]
    assert (panel.get_xscale(), panel.get_yscale()) == ("log", "log")
    assert [line.get_label() for line in panel.lines] == ["1", "3"]
    expected = [[float(row["h"]), float(row["l2"])] for row in (rows[3], rows[2])]
    assert np.array_equal(panel.lines[1].get_xydata(), expected)


def test_rates_in_p_are_algebraic_and_end_where_the_solution_is_exact(study):
    rows = study("--set mesh.cells=6 --set problem.exact=(x+y)^4 --degrees 1 3 4")
    assert rows[1]["h1_rate"] == pytest.approx(np.log(rows[0]["h1"] / rows[1]["h1"]) / np.log(3))
    assert rows[2]["l2"] < 1e-11
    assert rows[2]["l2_rate"] is None
    assert study("--set problem.exact=1 --cells 10 20")[1]["l2_rate"] is None


@needs_petsc
def test_the_solver_is_as_good_as_a_direct_one_unless_the_user_sets_rtol(study):
    case = "--set mesh.cells=60 --set problem.exact=exp(x+y) --degrees 6"
    direct, tight = study(f"{case} --sweep solver.type direct multigrid")
    (loose,) = study(f"{case} --set solver.rtol=1e-10")
    assert tight["h1"] == pytest.approx(direct["h1"], rel=0.02)
    assert loose["h1"] > 3 * direct["h1"]


def test_without_an_exact_solution_results_converge_at_their_own_rates(study, tmp_path):
    (tmp_path / "case.toml").write_text(HARMONIC)
    rows = study("case.toml --levels 3")
    assert [row["cells"] for row in rows] == [64, 256, 1024]
    assert "l2" not in rows[2] and rows[1]["integral_rate"] is None
    assert rows[2]["probe_1"] == pytest.approx(0.5 / np.cosh(np.pi / 2), rel=0.01)
    assert rows[2]["flux_1"] == pytest.approx(-2 / np.tanh(np.pi), rel=0.01)
    assert rows[2]["flux_1_rate"] == pytest.approx(2, abs=0.05)


def test_files_and_agglomerates_refine_in_h_and_each_mesh_is_read_once(study, command, monkeypatch):
    command("mesh --cells 8 8 -o a.h5")
    command("mesh --cells 16 16 -o b.h5")
    read, reader = [], mesh_source.read_any_mesh
    monkeypatch.setattr(mesh_source, "read_any_mesh", lambda *f: read.append(f) or reader(*f))
    rows = study("--meshes a.h5 b.h5 --sweep method.name cdg br2")
    assert [row["h"] for row in rows] == pytest.approx([1 / 8, 1 / 16] * 2)
    assert [row["h1_rate"] for row in rows[1::2]] == pytest.approx([2, 2], abs=0.15)
    assert len(read) == 2
    assert [row["cells"] for row in study("--set mesh.file=b.h5 --agglomerate 9 40")] == [9, 40]


def test_any_key_is_swept_and_the_plot_is_written(command, tmp_path):
    (tmp_path / "case.toml").write_text(HARMONIC)
    sweep = "--sweep boundary.2.dirichlet -1e-1 2 --set boundary.1.dirichlet=0"
    command(f"study case.toml --cells 2 {sweep} -o walls.csv")
    low, high = saved_rows("walls.csv")
    assert float(high["integral"]) == pytest.approx(-20 * float(low["integral"]))
    assert abs(float(high["integral"]) - 1.5) < 0.1 and "integral_rate" not in high
    pixels = imread("walls.png")
    assert (pixels[..., 2] > pixels[..., 0] + 0.3).sum() > 2000


@needs_petsc
def test_a_solver_that_fails_costs_only_its_own_row(command, figures):
    line = "study --cells 30 --set solver.type=multigrid --sweep method.chi 10 0.01 20"
    assert "1 of 3 runs failed" in command(line, status=1)
    rows = saved_rows()
    assert [bool(row["l2"]) for row in rows] == [True, False, True]
    assert "not positive definite" in rows[1]["failure"]
    assert len(figures) == 1


def test_rows_are_kept_when_a_later_run_is_refused_or_crashes(command, figures, monkeypatch):
    refusal = command("study --cells 9 --sweep problem.kappa 1 x-0.5 2", status=2)
    assert "problem.kappa=x-0.5" in refusal and "must be positive" in refusal
    assert (len(saved_rows()), len(figures)) == (1, 1)

    def crash_on_the_third(discretisation, solve=runs.solve_case):
        if discretisation.sizes["cells"] == 7:
            raise KeyboardInterrupt
        return solve(discretisation)

    monkeypatch.setattr(runs, "solve_case", crash_on_the_third)
    with pytest.raises(KeyboardInterrupt):
        command("study --cells 5 6 7")
    assert [row["cells"] for row in saved_rows()] == ["5", "6"]


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        ("--degrees 1 13", "in the run with method.degree=13"),
        ("--degrees 1 2 --set method.foo=1", "error: --set method.foo=1: unknown key"),
        ("--cells 10 2000000000", "GB"),
        ("--meshes 2.h5 missing.msh", "no such mesh file"),
        ("--meshes 2.h5 3.h5 --degrees 7", "in 3D it must be from 1 to 6"),
        ("--meshes 3.h5 2.h5 --set boundary.on=zmin --set boundary.dirichlet=0", 'tag "zmin"'),
        ("--sweep method.nmae cdg", "Did you mean 'name'"),
        ("--sweep method.name=cdg,br2", "a key and then its values"),
        ("--sweep output.picture true false", "does not change the solution"),
        ("--sweep Method.Degree 1 2 --degrees 3", "varied twice"),
        ("--cells 10 20 10", "the value 10 twice"),
        ("--cells 10 20 case.toml", "Put it first"),
        ("--set mesh.cells=10", "too coarse for 4 levels"),
        ("--levels 1", "at least 2"),
        ("-o 2.h5", "end the name with .csv"),
        ("-o missing/a.csv", "no folder"),
        ("--plot a.gif", "end the name with .png"),
    ],
)
def test_bad_input_is_refused_before_any_run(arguments, reason, command, monkeypatch):
    command("mesh --cells 2 2 -o 2.h5")
    command("mesh --cells 1 1 1 -o 3.h5")
    monkeypatch.setattr(runs, "discretise", lambda *_: pytest.fail("a run began"))
    assert reason in command(f"study {arguments}", status=2)
    assert sorted(os.listdir()) == ["2.h5", "3.h5"]


@pytest.mark.mpi
def test_the_errors_do_not_depend_on_the_ranks():
    plan = make_plan(None, ["mesh.cells=60"], [Sweep("mesh.agglomerate", ["1", "20"])])
    together, alone = (list(runs.Runner(team).solve(plan)) for team in (Team(), Team.alone()))
    for found, expected in zip(together, alone, strict=True):
        assert found.summary["ranks"] == Team().size
        assert found.summary["errors"] == pytest.approx(expected.summary["errors"], rel=1e-9)


def test_under_a_launcher_standard_output_is_one_json_object(command, launch, tmp_path):
    command("mesh --cells 8 8 --parts 2 -o a.h5")
    command("mesh --cells 16 16 -o b.h5")
    line = "-m pcdg study --meshes a.h5 b.h5 --json --petsc=-ksp_monitor"
    run = launch(2, *line.split(), cwd=tmp_path, timeout=500)
    assert run.returncode == 0, run.stderr
    assert "KSP Residual norm" in run.stderr and "64 cells in 2D, in 2 parts" in run.stderr
    assert json.loads(run.stdout)["rows"][1]["h1_rate"] == pytest.approx(2, abs=0.15)
    assert sorted(os.listdir()) == ["a.h5", "b.h5", "study.csv", "study.png"]


def test_levels_may_refine_a_file(command, study):
    command("mesh --cells 12 -o coarse.h5")
    keys = "--set mesh.file=coarse.h5 --set output.estimate=true --set problem.exact=exp(x)*y"
    rows = study(f"{keys} --levels 3 --refine")
    assert [row["cells"] for row in rows] == [12, 48, 192]
    assert [rows[-1]["h1_rate"], rows[-1]["estimate_rate"]] == pytest.approx([2, 2], abs=0.2)
    assert "--refine cuts the case's own mesh" in command("study --refine --cells 4 9", 2)
    assert "mesh.refine=" in command(f"study {keys} --levels 19 --refine", 2)


def test_the_levels_of_a_grid_without_a_kind_stay_grids():
    table = MeshTable(kind="cartesian", cells=(8, 8))
    assert halvings(table, 2, 2, 0, has_kind=False).values == ["[4,4]", "[8,8]"]
