"""The picture in a result, as VTK reads and interpolates it."""

from dataclasses import replace

import numpy as np
import pytest
from stored_files import (
    assert_same_arrays,
    datasets,
    made_up_result,
    tagged_mesh,
    value_by_the_manual,
    vtk_arrays,
    vtk_grid,
    vtk_measures,
)

import pcdg
from pcdg.case.table_types import Output
from pcdg.files.result import write_result
from pcdg.files.storage import turns
from pcdg.files.visualisation import grid as picture
from pcdg.formula.formula import Formula
from pcdg.parallel.team import Team

WRITE_BOTH = """
import pcdg
for dim, cells, exact in ((2, 40, "x^3 - 2*x*y + y"), (3, 20, "x^3 - 2*x*y + y*z")):
    solution = pcdg.solve(
        mesh={"cells": cells, "box": [[0, 1]] * dim},
        problem={"exact": exact, "kappa": "1 + x"},
        method={"degree": 3},
        solver={"rtol": 1e-13},
        output={"probes": [[0.3, 0.6, 0.2][:dim], [1] * dim]},
    )
    solution.save(f"{dim}.vtkhdf")
"""


def test_results_of_three_ranks_open_in_vtk_and_load_on_one(launch, tmp_path):
    run = launch(3, "-c", WRITE_BOTH, cwd=tmp_path, timeout=500)
    assert run.returncode == 0, run.stderr
    for dim, cells in ((2, 40), (3, 20)):
        path = tmp_path / f"{dim}.vtkhdf"
        solution = pcdg.load(path)
        probes = solution([[0.3, 0.6, 0.2][:dim], [1] * dim])
        assert probes == pytest.approx(solution.summary["probes"], abs=1e-13)

        grid = vtk_grid(path)
        found = vtk_arrays(grid)
        x, y, z = found["points"].T
        z = z if dim == 3 else 1
        gradient = np.column_stack([3 * x**2 - 2 * y, z - 2 * x, y * (dim == 3)])
        assert found["u"] == pytest.approx(x**3 - 2 * x * y + y * z, abs=1e-8)
        assert found["flux"] == pytest.approx(-(1 + x)[:, None] * gradient, abs=1e-6)
        assert np.abs(found["error"]).max() < 1e-8
        assert set(found["rank"]) == {0, 1, 2}
        assert set(found["cell"]) == set(range(cells))
        assert vtk_measures(grid, dim).sum() == pytest.approx(1)


@pytest.mark.parametrize(("dim", "highest"), [(2, 12), (3, 6)])
def test_vtk_interpolates_every_degree_exactly_inside_cells(dim, highest, tmp_path, monkeypatch):
    monkeypatch.setattr(picture, "_POINTS_PER_CHUNK", 200)
    path, degrees = tmp_path / "mixed.vtkhdf", np.arange(highest, 0, -1)
    write_result(path, made_up_result(Team.alone(), tagged_mesh(dim, highest), degrees))
    grid, data = vtk_grid(path), datasets(path)
    found = vtk_arrays(grid)
    from vtkmodules.vtkCommonCore import reference

    assert "flux" not in found and "error" not in found
    assert np.array_equal(found["degree"], degrees[found["cell"]])
    assert np.array_equal(found["region"], found["cell"] % 3)
    random = np.random.default_rng(0)
    for k in range(grid.GetNumberOfCells()):
        cell, inside = grid.GetCell(k), random.dirichlet(np.ones(dim + 1))
        nodes = [cell.GetPointId(i) for i in range(cell.GetNumberOfPoints())]
        x, weights = [0.0] * 3, [0.0] * len(nodes)
        cell.EvaluateLocation(reference(0), [*inside[1:], 0.0][:3], x, weights)
        # Nodes in a wrong order would bend the simplex.
        assert x == pytest.approx(inside @ found["points"][nodes[: dim + 1]], abs=1e-10)
        expected = value_by_the_manual(data, found["cell"][k], np.array(x[:dim]))
        assert found["u"][nodes] @ weights == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("shift", [0, 1e6])
def test_each_side_of_a_jump_has_its_own_flux(shift, tmp_path):
    s = f"(x - {shift})"
    pcdg.solve(
        mesh={"kind": "cartesian", "cells": [4, 2], "box": [[shift, shift + 1], [0, 1]]},
        problem={
            "kappa": f"where({s} < 0.5, 1, 4)",
            "exact": f"where({s} < 0.5, 4*{s}, 1.5 + {s})",
        },
        solver={"type": "direct"},
    ).save(tmp_path / "jump.vtkhdf")
    data = datasets(tmp_path / "jump.vtkhdf")
    assert np.abs(data["VTKHDF/PointData/flux"] - [-4, 0, 0]).max() < 1e-5
    assert np.abs(data["VTKHDF/PointData/error"]).max() < 1e-7


def test_error_is_signed_and_missing_where_a_region_has_no_exact_solution(tmp_path):
    pcdg.solve(
        mesh={"kind": "cartesian", "cells": [2, 1]},
        region=[{"where": "x < 0.5", "exact": "1 + y", "source": 0, "kappa": 3}],
        boundary=[{"dirichlet": 0}],
    ).save(tmp_path / "half.vtkhdf")
    data = datasets(tmp_path / "half.vtkhdf")
    region = np.repeat(data["VTKHDF/CellData/region"], np.diff(data["VTKHDF/Offsets"]))
    expected = np.where(region == 1, -1 - data["VTKHDF/Points"][:, 1], np.nan)
    np.testing.assert_allclose(data["VTKHDF/PointData/error"], expected, atol=1e-6)


def test_a_formula_without_a_value_at_a_node_gives_nan_there(tmp_path):
    result = pcdg.solve(mesh={"cells": 12}, problem={"exact": "x"})._result
    root = Formula.of("sqrt(x - 0.001)")
    coefficients = [replace(c, exact=root, functions=(root,)) for c in result.coefficients]
    write_result(tmp_path / "nan.vtkhdf", replace(result, coefficients=coefficients))
    data = datasets(tmp_path / "nan.vtkhdf")
    x = data["VTKHDF/Points"][:, 0]
    with np.errstate(invalid="ignore"):
        root = np.sqrt(x - 0.001)
    assert 0 < np.isnan(root).sum() < len(x)
    np.testing.assert_allclose(data["VTKHDF/PointData/error"], x - root, atol=1e-6)
    np.testing.assert_allclose(data["VTKHDF/PointData/flux"][:, 0], -root, atol=1e-6)


def test_a_large_picture_has_several_partitions_that_vtk_joins(tmp_path, monkeypatch):
    solution = pcdg.solve(mesh={"cells": 40}, problem={"exact": "x*y"})
    solution.save(tmp_path / "one.vtkhdf")
    monkeypatch.setattr(picture, "_POINTS_PER_CHUNK", 100)
    monkeypatch.setattr(picture, "_POINTS_PER_PARTITION", 250)
    monkeypatch.setattr(picture, "_POINTS_IN_ONE_GRID", 500)
    whole = pcdg.solve(mesh={"cells": 40}, problem={"exact": "x*y"}, output={"partitions": False})
    whole.save(tmp_path / "whole.vtkhdf")
    assert len(datasets(tmp_path / "whole.vtkhdf")["VTKHDF/NumberOfPoints"]) == 1
    solution.save(tmp_path / "several.vtkhdf")
    counts = datasets(tmp_path / "several.vtkhdf")["VTKHDF/NumberOfPoints"]
    assert len(counts) > 3
    assert counts.max() <= 250
    one, several = (vtk_grid(tmp_path / f"{name}.vtkhdf") for name in ("one", "several"))
    assert_same_arrays(vtk_arrays(several), vtk_arrays(one))
    assert vtk_measures(several, 2) == pytest.approx(vtk_measures(one, 2))


@pytest.mark.mpi
@pytest.mark.parametrize("time", [None, {"end": 1, "step": 1}], ids=["steady", "in time"])
def test_each_rank_has_a_partition_if_the_case_asks(time, shared_tmp):
    case = {"mesh": {"cells": 12}, "problem": {"exact": "x*y"}, "time": time}
    solution = pcdg.solve(case, overrides=["output.partitions=true"])
    solution.save(shared_tmp / "several.vtkhdf")
    # The same result, since two solves on several ranks may differ by rounding.
    pcdg.Solution(solution._result, Output()).save(shared_tmp / "one.vtkhdf")
    assert len(datasets(shared_tmp / "one.vtkhdf")["VTKHDF/NumberOfPoints"]) == 1
    assert len(datasets(shared_tmp / "several.vtkhdf")["VTKHDF/NumberOfPoints"]) == Team().size
    one, several = (vtk_grid(shared_tmp / f"{name}.vtkhdf") for name in ("one", "several"))
    assert_same_arrays(vtk_arrays(several), vtk_arrays(one))
    assert vtk_measures(several, 2) == pytest.approx(vtk_measures(one, 2))


@pytest.mark.mpi
def test_ranks_make_their_pieces_before_their_turn_to_write(shared_tmp, monkeypatch):
    team, path = Team(), shared_tmp / "bytes"
    team.on_root(path.touch)
    monkeypatch.setattr(turns, "_BATCH_BYTES", 2)
    count, sizes_seen = 2 + 3 * team.rank, []

    def pieces():
        for k in range(count):
            sizes_seen.append(path.stat().st_size)
            yield 100 * team.rank + k, np.full(1, k + 1, np.uint8)

    turns.write_in_turns(team, path, path, pieces())
    assert not any(sizes_seen[:3])
    assert all(sizes_seen[3:])
    assert list(path.read_bytes()[100 * team.rank :][:count]) == list(range(1, count + 1))
