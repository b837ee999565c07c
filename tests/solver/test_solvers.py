"""The solvers agree, need few iterations, and never pass off a failure as a result."""

import functools
import json

import numpy as np
import pytest
from support import SCHEMES, TIGHT, needs_petsc, random_degrees, voronoi

import pcdg
from pcdg.solver import cost, direct
from pcdg.solver import solver as solving
from pcdg.solver.petsc import objects
from pcdg.solver.petsc.loading import load_petsc
from pcdg.solver.petsc.options import check_viewers

PAPER = {"exact": "sin(2*pi*x)*cos(2*pi*y)"}
TOO_SMALL = {"degree": 4, "chi": 0.5}


@functools.cache
def mesh_of(cells, dim):
    return pcdg.load_mesh(**voronoi(cells, dim))


def summary_of(cells=100, method=None, dim=2, **solver):
    mesh = mesh_of(cells, dim) if isinstance(cells, int) else cells
    return pcdg.solve(mesh=mesh, problem=PAPER, method=method or {}, solver=solver).summary


@pytest.mark.sweep
@needs_petsc
@pytest.mark.parametrize("degree", [1, 3, random_degrees(100, 1, 3)], ids=["1", "3", "random"])
@pytest.mark.parametrize("dim", [2, 3])
def test_the_solvers_agree(dim, degree):
    names = ["direct", "multigrid", "gamg"]
    summaries = [summary_of(100, {"degree": degree}, dim, type=name, **TIGHT) for name in names]
    assert [summary["solver"] for summary in summaries] == names
    for summary in summaries:
        assert summary["errors"] == pytest.approx(summaries[0]["errors"], rel=1e-8)
        assert 0 < summary["residual"] < 1e-11


@pytest.mark.sweep
@needs_petsc
@pytest.mark.parametrize("cells", [3200, 12800])
@pytest.mark.parametrize(("degree", "most"), [(2, 20), (4, 36)])
def test_iterations_on_voronoi_meshes(cells, degree, most):
    assert summary_of(cells, {"degree": degree}, type="multigrid", rtol=1e-8)["iterations"] <= most


@needs_petsc
@pytest.mark.parametrize(
    ("boxes", "most"), [([20, 20], 22), ([80, 80], 22), ([6, 6, 6], 30), ([12, 12, 12], 30)]
)
def test_iterations_on_simplices(boxes, most):
    assert summary_of({"kind": "simplex", "cells": boxes}, type="multigrid")["iterations"] <= most


@needs_petsc
def test_gamg_coarsens_stretched_cells_along_their_strong_couplings():
    assert summary_of({"cells": [400, 12]}, type="multigrid")["iterations"] <= 60


@needs_petsc
def test_gamg_has_its_near_null_space():
    assert summary_of(3200, type="gamg", rtol=1e-8)["iterations"] <= 45


@pytest.mark.sweep
@needs_petsc
@pytest.mark.parametrize("degree", [2, "1 + 3*x"])
@pytest.mark.parametrize("name", SCHEMES)
def test_iterations_do_not_grow_under_refinement(name, degree):
    coarse, fine = (
        summary_of(cells, {"name": name, "degree": degree}, type="multigrid")["iterations"]
        for cells in (400, 6400)
    )
    assert fine <= 1.1 * coarse + 1


@pytest.mark.long_cases("agglomerated")
@needs_petsc
@pytest.mark.parametrize(
    "mesh", [voronoi(800), voronoi(12800, agglomerate=100)], ids=["voronoi", "agglomerated"]
)
def test_sharp_takes_fewer_iterations(mesh):
    """The default's smoother is nearly blind to chi, so it gains less than GAMG's."""
    mesh = pcdg.load_mesh(**mesh)
    for solver, factor in (("gamg", 0.9), ("multigrid", 1.0)):
        count, sharp = (
            summary_of(mesh, {"degree": 3, "chi": chi}, type=solver)["iterations"]
            for chi in ("count", "sharp")
        )
        assert sharp < factor * count, solver


@pytest.mark.parametrize("name", ["cdg", "br2", "cdg2"])
def test_sharp_is_definite_on_agglomerates_with_seventy_facets(name):
    mesh = pcdg.load_mesh(**voronoi(6000), agglomerate=30)
    assert np.diff(mesh.cell_facets.offsets).mean() > 70
    system = pcdg.assemble(
        mesh=mesh, problem=PAPER, method={"name": name, "degree": 4, "chi": "sharp"}
    )
    assert system.eigenvalues()[0] == pytest.approx(2 * np.pi**2, rel=1e-3)


@needs_petsc
@pytest.mark.parametrize("solver", ["multigrid", "gamg"])
@pytest.mark.parametrize(
    ("method", "cause"),
    [
        (TOO_SMALL, "method.chi = 0.5"),
        ({"degree": 2, "chi": 0.8}, "method.chi = 0.8"),
        ({"name": "ipdg", "penalty": 0.5}, "method.penalty = 0.5"),
    ],
)
def test_an_indefinite_matrix_is_blamed_on_the_users_number(solver, method, cause):
    assert pcdg.assemble(mesh=voronoi(100), problem=PAPER, method=method).eigenvalues()[0] < 0
    with pytest.raises(pcdg.SolverError, match=f"not positive definite: {cause} is too small"):
        summary_of(100, method, type=solver)


@pytest.mark.parametrize("solver", [{"type": "direct"}, {}], ids=["chosen", "by default"])
def test_the_direct_solver_solves_an_indefinite_matrix_with_a_warning(solver, caplog):
    summary = summary_of(100, TOO_SMALL, **solver)
    assert summary["solver"] == "direct"
    assert summary["errors"]["l2"] < 1e-2
    assert "may be inaccurate: method.chi = 0.5 is too small" in caplog.text


def test_a_safe_number_draws_no_warning(caplog):
    summary_of(100, {"chi": 3}, type="direct")
    assert "positive definite" not in caplog.text


@needs_petsc
def test_the_default_falls_back_and_says_so(caplog):
    summary = summary_of(max_iterations=2)
    assert summary["solver"] == "direct"
    assert summary["errors"] == pytest.approx(summary_of()["errors"], rel=1e-6)
    assert "Falling back to the direct solver" in caplog.text


@needs_petsc
def test_factors_that_would_not_fit_are_not_tried(monkeypatch):
    monkeypatch.setattr(cost, "available_bytes", lambda: 400_000)
    monkeypatch.setitem(cost._SMALL_FOR_SUPERLU, 2, 599)
    with pytest.raises(pcdg.SolverError, match="after 2 iterations"):
        summary_of(max_iterations=2)


@needs_petsc
@pytest.mark.parametrize(
    ("solver", "reason"),
    [
        ({"type": "multigrid", "max_iterations": 2}, "after 2 iterations.*DIVERGED"),
        ({"petsc": "-ksp_max_it 3"}, "after 3 iterations"),
        ({"petsc": "-ksp_type preonly -pc_type jacobi"}, "PETSc stopped, but"),
    ],
)
def test_a_chosen_solver_that_does_not_converge_fails(solver, reason):
    with pytest.raises(pcdg.SolverError, match=reason):
        summary_of(**solver)


@needs_petsc
def test_petsc_options_override_and_leave_no_trace(caplog):
    before = load_petsc().Options().getAll()
    summary = summary_of(petsc="-ksp_type gmres -pc_type ilu -ksp_rtoll 1")
    assert (summary["solver"], summary["solver_detail"]) == ("ilu", "gmres with ilu")
    assert "-ksp_rtoll was not used" in caplog.text
    assert "-pc_type" not in caplog.text
    assert load_petsc().Options().getAll() == before
    assert summary_of(petsc="-ksp_rtol 1e-3")["iterations"] < summary_of()["iterations"] / 2


@needs_petsc
@pytest.mark.parametrize("options", ["-pc_type nonsense", "ksp_monitor", "-ksp_rtol fast"])
def test_bad_petsc_options_are_refused(options):
    with pytest.raises(pcdg.InputError, match=options.split()[-1]):
        summary_of(petsc=options)


def test_without_petsc_and_pyamg_scipy_solves_and_says_so(monkeypatch, caplog):
    expected = summary_of(**TIGHT)["errors"]
    for module in (objects, direct, solving):
        monkeypatch.setattr(module, "load_petsc", lambda: None)
    monkeypatch.setattr(solving, "has_pyamg", lambda: False)
    summary = summary_of()
    assert "SciPy" in summary["solver_detail"]
    assert "SciPy's direct solver" in caplog.text
    assert summary["errors"] == pytest.approx(expected, rel=1e-8)


def test_without_petsc_a_contrast_of_1e8_takes_few_iterations(monkeypatch):
    for module in (objects, direct, solving):
        monkeypatch.setattr(module, "load_petsc", lambda: None)
    summary = pcdg.solve(
        mesh={"kind": "simplex", "cells": [40, 20]},
        region=[{"where": "0.5 < x < 0.7", "kappa": 1e8}],
        boundary=[{"on": "xmin", "dirichlet": 1}, {"on": "xmax", "dirichlet": 0}],
        solver={"type": "multigrid"},
    ).summary
    assert "PyAMG" in summary["solver_detail"] and summary["iterations"] < 50
    assert summary["fluxes"][1] == pytest.approx(1 / 0.8, rel=1e-6)


@pytest.mark.parametrize("velocity", [None, [1, 2]])
def test_superlu_solves_in_the_order_of_nested_dissection(velocity, monkeypatch):
    monkeypatch.setattr(solving, "has_mumps", lambda: False)
    monkeypatch.setattr(direct, "_DISSECTED", 0)
    summary = pcdg.solve(
        mesh={"cells": 60},
        problem={"exact": "x * y", "velocity": velocity},
        method={"degree": random_degrees(60, 2, 3)},
        solver={"type": "direct"},
    ).summary
    assert "SciPy" in summary["solver_detail"] and summary["errors"]["l2"] < 1e-11


def test_what_superlu_cannot_take_is_refused_before_assembling(monkeypatch):
    monkeypatch.setattr(solving, "has_mumps", lambda: False)
    with pytest.raises(pcdg.InputError, match=r"SciPy's direct solver takes at most 7\.2e\+07"):
        pcdg.assemble(mesh={"cells": 51200}, method={"degree": 4}, solver={"type": "direct"})


@pytest.mark.mpi(min_size=2)
def test_without_petsc_several_ranks_are_refused(monkeypatch):
    monkeypatch.setattr(solving, "load_petsc", lambda: None)
    with pytest.raises(pcdg.PcdgError, match=r"ranks needs PETSc.*Run on one rank"):
        summary_of()


@pytest.mark.mpi(min_size=2)
def test_without_mumps_rank_0_factors_for_all(monkeypatch):
    monkeypatch.setattr(solving, "has_mumps", lambda: False)
    summary = summary_of(type="direct")
    assert "SciPy" in summary["solver_detail"]
    assert summary["errors"] == pytest.approx(summary_of(**TIGHT)["errors"], rel=1e-8)


@pytest.mark.mpi(min_size=2)
def test_failures_are_raised_on_all_ranks():
    with pytest.raises(pcdg.SolverError, match=r"chi = 0\.5"):
        summary_of(100, TOO_SMALL, type="multigrid")
    with pytest.raises(pcdg.InputError, match="nonsense"):
        summary_of(petsc="-pc_type nonsense")
    assert summary_of(max_iterations=2)["solver"] == "direct"


@pytest.mark.parametrize("solver", ["multigrid", "gamg", "direct"])
def test_zero_data_give_zero(solver):
    summary = pcdg.solve(
        mesh=voronoi(20), boundary=[{"dirichlet": 0}], solver={"type": solver}
    ).summary
    assert summary["energy"] == summary["residual"] == 0


@needs_petsc
@pytest.mark.parametrize("size", [1e-20, 1e20])
def test_the_units_of_kappa_do_not_matter(size):
    summary = pcdg.solve(mesh=voronoi(100), problem={**PAPER, "kappa": size}).summary
    expected = summary_of()
    assert abs(summary["iterations"] - expected["iterations"]) <= 1
    assert summary["errors"]["l2"] == pytest.approx(expected["errors"]["l2"], rel=1e-6)


@needs_petsc
def test_a_checkerboard_of_a_million_to_one():
    tables = {
        "mesh": voronoi(3200),
        "problem": {"source": 1},
        "region": [{"where": "sin(4*pi*x)*sin(4*pi*y) > 0", "kappa": 1e6}],
        "boundary": [{"dirichlet": 0}],
    }
    iterative, direct = (
        pcdg.solve(tables, solver={"type": t}).summary for t in ("multigrid", "direct")
    )
    assert iterative["iterations"] <= 50
    assert iterative["integral"] == pytest.approx(direct["integral"], rel=1e-6)


@needs_petsc
def test_petsc_running_out_of_memory_is_a_memory_error(monkeypatch):
    def fail(*_):
        raise load_petsc().Error(55)

    monkeypatch.setattr(solving, "Ksp", fail)
    with pytest.raises(MemoryError, match="in PETSc"):
        summary_of()


@needs_petsc
def test_more_entries_than_petsc_can_count_are_refused_whatever_was_estimated(monkeypatch):
    system = pcdg.assemble(mesh=voronoi(200), problem=PAPER)
    monkeypatch.setattr(load_petsc(), "IntType", np.int16)
    with pytest.raises(pcdg.InputError, match="counts to 32,767"):
        system.solve()


@needs_petsc
def test_a_bad_option_in_the_environment_is_refused(launch, tmp_path):
    words = "-m", "pcdg", "run", "--set", "mesh.cells=9"
    done = launch(None, *words, cwd=tmp_path, env={"PETSC_OPTIONS": "-pc_type nonsense"})
    assert (done.returncode, "Traceback" in done.stderr) == (2, False)
    assert "nonsense" in done.stderr


@pytest.mark.long_cases("environment")
@needs_petsc
@pytest.mark.parametrize("way", ["file", "environment"])
def test_options_from_outside_the_case_are_noted(way, launch, tmp_path):
    (tmp_path / ".petscrc").write_text("-ksp_rtol 1e-2\n" * (way == "file"))
    env = {"PETSC_OPTIONS": "-ksp_rtol 1e-2" * (way == "environment")}
    done = launch(
        None, "-m", "pcdg", "run", "--set", "mesh.cells=9", "--json", cwd=tmp_path, env=env
    )
    (note,) = json.loads(done.stdout)["notes"]
    assert ".petscrc" in note and "-ksp_rtol 1e-2" in note


@needs_petsc
@pytest.mark.parametrize("mesh", [voronoi(400), {"kind": "simplex", "cells": [12, 12]}])
@pytest.mark.parametrize(
    "options",
    [
        "-coarse_ksp_max_it 5 -coarse_pc_gamg_threshold 0.03",
        "-coarse_ksp_type preonly -coarse_pc_type cholesky",
        "-ksp_type fcg -coarse_ksp_type cg -ksp_view",
    ],
)
def test_the_coarse_level_takes_its_options(mesh, options):
    summary = summary_of(mesh, petsc=options)
    assert summary["notes"] == []
    assert summary["errors"] == pytest.approx(summary_of(mesh)["errors"], rel=1e-6)


@needs_petsc
def test_an_options_file_is_read_and_the_line_overrides_it(tmp_path):
    (tmp_path / "options").write_text("# ours\n-ksp_type gmres\n-pc_type jacobi  # for now\n")
    summary = summary_of(10, petsc=f"-pc_type ilu -options_file {tmp_path / 'options'}")
    assert (summary["solver_detail"], summary["notes"]) == ("gmres with ilu", [])
    with pytest.raises(pcdg.InputError, match="cannot be read"):
        summary_of(10, petsc=f"-options_file {tmp_path / 'missing'}")


@needs_petsc
def test_log_view_profiles_the_solve(launch, tmp_path):
    words = "-m", "pcdg", "run", "--set", "mesh.cells=9", "--petsc", "-log_view"
    done = launch(2, *words, cwd=tmp_path)
    assert "KSPSolve" in done.stdout and "note" not in done.stderr


@needs_petsc
def test_a_bad_option_in_petscrc_is_refused(launch, tmp_path):
    (tmp_path / ".petscrc").write_text("-pc_type nonsense\n")
    done = launch(None, "-m", "pcdg", "run", "--set", "mesh.cells=9", cwd=tmp_path)
    assert (done.returncode, "Traceback" in done.stderr) == (2, False)
    assert "-pc_type nonsense" in done.stderr


@pytest.mark.long_cases("None")
@needs_petsc
@pytest.mark.parametrize("ranks", [None, 2])
def test_a_petscrc_that_petsc_cannot_parse_ends_the_run_plainly(ranks, launch, tmp_path):
    (tmp_path / ".petscrc").write_text("no option\n")
    done = launch(ranks, "-m", "pcdg", "run", cwd=tmp_path)
    assert (done.returncode, "Traceback" in done.stderr) == (2, False)
    assert done.stderr.count("PETSc cannot start") == 1


@needs_petsc
def test_a_viewers_file_is_tried_and_not_left_behind(tmp_path):
    (tmp_path / "plain").touch(0o777)
    with pytest.raises(pcdg.InputError, match="plain/log cannot be written"):
        summary_of(petsc=f"-ksp_monitor :{tmp_path}/plain/log")
    check_viewers({"ksp_view": f":{tmp_path}/view"})
    assert [path.name for path in tmp_path.iterdir()] == ["plain"]


@pytest.mark.mpi(min_size=2)
def test_a_viewers_missing_folder_is_refused_on_all_ranks():
    with pytest.raises(pcdg.InputError, match=r"missing/log\.txt cannot be written"):
        summary_of(petsc="-ksp_monitor :missing/log.txt")
