"""`pcdg run`: its options, its output, and its refusals."""

import json
import os
from pathlib import Path

import pytest
from support import needs_petsc

import pcdg
from pcdg.parallel.start import mpi

pytest_plugins = ["command_line"]

RUN = ("-m", "pcdg", "run", "--set", "mesh.cells=30")
CASE = """
mesh = { kind = "cartesian", cells = [4, 4] }
boundary = [{ on = "xmin", dirichlet = 0 }, { on = "xmax", dirichlet = 3 }]
output = { file = "plate.vtkhdf", probes = [[0.5, 0.5]] }
"""
MISTAKES = {
    "unknown key": ("--set method.degre=2", "Did you mean 'degree'?"),
    "unknown tag": ('--set boundary=[{on="left",dirichlet=0}]', '"xmin", "xmax"'),
    "unwritable folder": ("-o absent/r.vtkhdf", "there is no folder"),
    "probe outside": ("--set output.probes=[[2,2]]", "(2, 2) is outside the mesh"),
    "too large": ("--set mesh.cells=3000000 --set method.degree=12", "GB"),
    "no case": ("absent.toml", "no such case file"),
}


@pytest.fixture
def case(tmp_path):
    (tmp_path / "cases").mkdir()
    (tmp_path / "cases" / "plate.toml").write_text(CASE)
    return "cases/plate.toml"


def test_the_summary_is_readable_and_the_result_lies_beside_the_case(command, case):
    lines = [" ".join(line.split()) for line in command(f"run {case}").splitlines()]
    assert {"flux out 3 through xmin", "flux out -3 through xmax"} < set(lines)
    assert "probe 1.5 at (0.5, 0.5)" in lines
    assert pcdg.load("cases/plate.vtkhdf")([0.25, 0.5]) == pytest.approx(0.75)


def test_options_override_the_case_and_the_last_one_wins(command, case):
    settings = "--set method.degree=1 --set method.degree=3 --set method.name=br2"
    summary = json.loads(command(f"run {case} {settings} -o é.h5 --json"))
    assert (summary["method"], summary["dofs"]) == ("br2", 160)
    assert Path(summary.pop("file")).samefile("é.h5")
    assert pcdg.load("é.h5").summary == summary
    assert os.listdir("cases") == ["plate.toml"]


def test_the_result_does_not_replace_the_case(command, case):
    assert "would overwrite the case" in command(f"run {case} -o {case}", status=2)
    assert Path(case).read_text() == CASE


@needs_petsc
def test_a_solve_that_fails_gives_status_1_and_no_result(command):
    line = "run --set mesh.cells=30 --set solver.type=gamg --set solver.max_iterations=1"
    assert "did not converge" in command(line, status=1)
    assert not os.listdir()


@pytest.mark.long_cases("None")
@needs_petsc
@pytest.mark.parametrize("ranks", [None, 2])
def test_json_is_one_object_whatever_petsc_prints(launch, tmp_path, ranks):
    options = ("--petsc", "-ksp_view", "--petsc", "-ksp_monitor -ksp_rtol 1e-3", "--json")
    done = launch(ranks, *RUN, *options, cwd=tmp_path, env={"PETSC_OPTIONS": "-log_view"})
    assert done.returncode == 0, done.stderr
    summary = json.loads(done.stdout)
    assert summary["ranks"] == (ranks or 1)
    assert 1e-8 < summary["residual"] < 1e-2
    for words in ("KSP Residual norm", "KSP Object", "PETSc Performance Summary"):
        assert words in done.stderr
    assert done.stderr.count("pcdg: assembling cdg") == 1


@pytest.fixture(params=["one rank", pytest.param("all ranks", marks=pytest.mark.mpi)])
def world():
    return mpi().COMM_WORLD


@pytest.mark.parametrize("mistake", MISTAKES)
def test_bad_input_gets_status_2_and_one_message(command, world, mistake):
    arguments, words = MISTAKES[mistake]
    printed = command(f"run -q --set mesh.cells=30 {arguments}", status=2)
    first, *others = world.allgather(printed)
    assert first.startswith("pcdg: error: ")
    assert first.count("\n") == 1
    assert words in first
    assert not any(others)
    assert not os.listdir()


@pytest.mark.long_cases("--jsno")
@pytest.mark.parametrize("arguments", [MISTAKES["unknown tag"][0], "--jsno"])
def test_the_launcher_passes_on_status_2_and_the_one_message(launch, tmp_path, arguments):
    done = launch(3, *RUN, *arguments.split(), cwd=tmp_path)
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr.count("pcdg: error: ") == 1
    assert "Traceback" not in done.stderr


@pytest.fixture
def without_petsc(launch, tmp_path):
    code = """
import sys
from pcdg.cli.main import main
from pcdg.solver.petsc import loading as petsc
sys.modules["petsc4py"] = None
petsc._find_debian_build = lambda: False
sys.exit(main(["run", "--set", "mesh.cells=30", "--json"]))
"""
    return lambda ranks: launch(ranks, "-c", code, cwd=tmp_path, needs_petsc=False)


def test_without_petsc_one_rank_solves_with_pyamg(without_petsc):
    done = without_petsc(None)
    summary = json.loads(done.stdout)
    assert (summary["solver"], summary["notes"]) == ("multigrid", [])
    assert "PyAMG" in summary["solver_detail"]
    assert summary["errors"]["l2"] < 0.03


def test_without_petsc_several_ranks_are_refused(without_petsc, tmp_path):
    done = without_petsc(2)
    assert done.returncode == 1
    assert done.stderr.count("a run on 2 ranks needs PETSc") == 1
    assert "Traceback" not in done.stderr
    assert not os.listdir(tmp_path)
