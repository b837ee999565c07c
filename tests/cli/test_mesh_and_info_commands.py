"""`pcdg mesh` and `pcdg info`."""

import json
import os

import numpy as np
import pytest
from stored_files import assert_same_mesh, tagged_mesh

import pcdg
from pcdg.files.mesh_file import read_part, write_mesh
from pcdg.formats import read_any_mesh
from pcdg.mesh import generate
from pcdg.mesh.quality import mesh_quality

pytest_plugins = ["command_line"]


def test_options_describe_the_mesh_to_generate(command):
    command("mesh --cells 30 --box -1 1 0 3 --seed 4 --lloyd 2 -o v.h5")
    assert_same_mesh(read_any_mesh("v.h5"), generate.voronoi(30, [[-1, 1], [0, 3]], 4, 2))
    command("mesh --cells 2 3 1 --set mesh.kind=simplex -o s.h5")
    assert_same_mesh(read_any_mesh("s.h5"), generate.simplex([2, 3, 1], [[0, 1]] * 3))


def test_a_file_is_agglomerated_and_partitioned(command):
    command("mesh --cells 12 12 -o fine.h5")
    command("mesh fine.h5 --agglomerate 9 --parts 3 -o coarse.vtkhdf")
    found = json.loads(command("info coarse.vtkhdf --json"))
    assert 7 <= found["cells"] <= 12
    assert (found["parts"]["count"], found["measure"]) == (3, pytest.approx(1))


def test_the_degrees_of_a_case_weight_the_parts(command, tmp_path):
    case = "[mesh]\ncells = [40, 2]\nbox = [[0, 20], [0, 1]]\n"
    case += '[method]\ndegree = "where(x < 10, 1, 4)"\n'
    (tmp_path / "case.toml").write_text(case)
    command("mesh case.toml --parts 2 -o parts.h5")
    assert min(read_part("parts.h5", rank).n_own for rank in (0, 1)) < 25


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        ("mesh --box 0 1 0 -o m.h5", "4 or 6 numbers"),
        ("mesh --kind vornoi -o m.h5", 'Did you mean "voronoi"'),
        ("mesh --parts 0 -o m.h5", "number of ranks"),
        ("mesh --parts 2 -o m.vtu", "cannot hold parts"),
        ("mesh -o m.msh", "writes no .msh"),
        ("mesh -o no/m.h5", "no folder"),
        ("mesh m.h5 -o m.h5", "overwrite the input"),
        ("mesh a.msh --cells 5 -o m.h5", "--cells is for a mesh to generate"),
        ("info a.msh", "a.msh"),
    ],
)
def test_mistakes_are_refused(command, line, reason):
    assert reason in command(line, status=2)
    assert not os.listdir()


def test_info_lists_tags_and_fields(command):
    mesh = tagged_mesh(3, 10)
    write_mesh("m.h5", mesh)
    found = json.loads(command("info m.h5 --json"))
    assert (found["kind"], found["cells"], found["pieces"], found["parts"]) == ("mesh", 10, 1, None)
    assert [tag["cells"] for tag in found["cell_tags"]] == [5, 4, 0]
    wall, seam = found["facet_tags"]
    assert (wall["boundary"], wall["interior"]) == (found["boundary_facets"], 0)
    assert (wall["measure"], seam["boundary"]) == (pytest.approx(6), 0)
    assert found["fields"][0] == {
        "name": "k/x",
        "components": 1,
        "min": 1,
        "median": 5.5,
        "max": 10,
    }
    assert '"béton/armé" (7): 5 cells' in command("info m.h5")


def test_info_shows_the_summary_and_the_case_of_a_result(command):
    solution = pcdg.solve(mesh={"cells": 9}, problem={"exact": "x"}, output={"probes": [[0.25, 1]]})
    solution.save("r.vtkhdf")
    assert json.loads(command("info r.vtkhdf --json"))["summary"] == solution.summary
    text = command("info r.vtkhdf")
    assert "at (0.25, 1)" in text and 'exact = "x"' in text


def test_under_mpirun_one_rank_works_and_prints(launch, tmp_path):
    line = ["-m", "pcdg", "mesh", "--cells", "3", "3", "-o", "m.h5"]
    run = launch(2, *line, cwd=tmp_path, needs_petsc=False)
    assert (run.returncode, run.stdout) == (0, "m.h5: 9 cells in 2D\n"), run.stderr
    assert os.listdir(tmp_path) == ["m.h5"]


def test_quality_finds_dents_and_warps():
    points = [[0, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2], [2, 2]]
    quality = mesh_quality(pcdg.make_mesh(points, [[0, 1, 2, 3, 4, 5], [3, 2, 6, 4]]))
    assert quality.convex.tolist() == [False, True]
    assert quality.aspects[1] == pytest.approx(np.sqrt(2))

    far = mesh_quality(generate.voronoi(30, [[1e6, 1e6 + 1]] * 3, lloyd=1))
    assert far.convex.all() and not far.warped.any()
    cubes = generate.cartesian([2, 2, 2], [[0, 1]] * 3)
    cubes.points[13, 2] += 0.01
    assert mesh_quality(cubes).warped.sum() == 4
