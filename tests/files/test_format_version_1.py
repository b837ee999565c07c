"""Files of format version 1 must open for good. Never write these two again."""

import re
from pathlib import Path

import numpy as np
import pytest
from stored_files import assert_same_mesh, datasets, vtk_arrays, vtk_grid

import pcdg
from pcdg.files.mesh_file import read_part, stored_parts
from pcdg.formats import read_any_mesh
from pcdg.mesh.geometry import cell_geometry
from pcdg.parallel.team import Team

HERE = Path(__file__).parent
RESULT, PARTS = HERE / "version-1-result.vtkhdf", HERE / "version-1-parts.h5"


def exact(points):
    x, y = points[..., 0], points[..., 1]
    return 1 + x * y - 2 * x**2 + 3 * y


def assert_has_its_tags_and_fields(mesh):
    numbers = np.arange(mesh.n_cells)
    assert [(tag.name, tag.number, tag.members.tolist()) for tag in mesh.cell_tags] == [
        ("béton/armé", 7, numbers[::2].tolist()),
        (None, 3, numbers[::3].tolist()),
        ("nothing", None, []),
    ]
    assert [tag[:2] for tag in mesh.facet_tags] == [("wall", 1), ("seam", None)]
    assert np.array_equal(mesh.facet_tags[0].members, np.flatnonzero(mesh.facet_cells[:, 1] < 0))
    assert np.array_equal(mesh.fields["k/x"], 1 + numbers[:, None])
    assert np.array_equal(mesh.fields["."], np.outer(numbers, [0.5, 1.5]))
    assert cell_geometry(mesh).measures.sum() == pytest.approx(1)


def test_the_result_opens_whole():
    solution, points = pcdg.load(RESULT), np.random.default_rng(0).random((50, 2))
    assert solution(points) == pytest.approx(exact(points), abs=1e-11)
    assert (solution.summary["cells"], solution.summary["ranks"]) == (6, 2)
    assert solution.summary["probes"] == pytest.approx([1.375])
    result = solution._result
    assert 'exact = "1 + x*y - 2*x^2 + 3*y"' in result.case_text
    assert np.array_equal(result.regions, 1 - result.part.cell_numbers % 2)
    assert np.array_equal(result.polynomials.degrees, 2 + result.regions)
    assert_has_its_tags_and_fields(read_any_mesh(RESULT))


def test_results_still_have_every_dataset(tmp_path):
    pcdg.solve(mesh=RESULT, problem={"exact": "x"}).save(tmp_path / "r.vtkhdf")
    assert datasets(tmp_path / "r.vtkhdf").keys() >= datasets(RESULT).keys()


def test_the_picture_opens():
    found = vtk_arrays(vtk_grid(RESULT))
    assert found["u"] == pytest.approx(exact(found["points"]), abs=1e-11)


def test_the_manuals_code_evaluates_it():
    manual, names = (HERE.parents[1] / "docs/reference/result-format.md").read_text("utf-8"), {}
    centroids = pcdg.centroids(read_any_mesh(RESULT))
    exec(re.search(r"(?s)```python\n(.*?)```", manual)[1], names)
    for cell, x in enumerate(centroids + 0.05):
        assert names["value"](RESULT, cell, x) == pytest.approx(exact(x), abs=1e-11)


def test_the_parts_open_whole():
    mesh, owned = read_any_mesh(PARTS), []
    assert_has_its_tags_and_fields(mesh)
    assert stored_parts(PARTS) == 2
    for part in (read_part(PARTS, 0), read_part(PARTS, 1)):
        own = part.cell_numbers[: part.n_own]
        owned += own.tolist()
        assert part.geometry.measures == pytest.approx(cell_geometry(mesh).measures[own])
        assert np.array_equal(part.mesh.points, mesh.points[part.point_numbers])
        assert np.array_equal(part.mesh.fields["."], mesh.fields["."][part.cell_numbers])
    assert sorted(owned) == list(range(5))


@pytest.mark.mpi
def test_the_parts_solve_on_their_number_of_ranks_and_on_others(shared_tmp):
    solution = pcdg.solve(mesh=PARTS, problem={"exact": "x*y + z"}, solver={"rtol": 1e-13})
    assert solution([0.5, 0.5, 0.25]) == pytest.approx(0.5, abs=1e-9)
    solution.save(shared_tmp / "r.vtkhdf")
    assert_same_mesh(read_any_mesh(shared_tmp / "r.vtkhdf"), read_any_mesh(PARTS))
    assert solution.summary["ranks"] == Team().size
