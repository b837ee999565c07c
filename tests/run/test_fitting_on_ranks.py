"""Each rank cuts its own cells for mesh.fit, and the mesh is the same on any number of them."""

import numpy as np
import pytest
from random_shapes import random_body

import pcdg
from pcdg.case.read import read_case
from pcdg.errors import InputError
from pcdg.mesh.fit import jobs, resolving
from pcdg.parallel.team import Team
from pcdg.run.meshing import cutters
from pcdg.run.meshing.curving import shapes_of
from pcdg.run.meshing.distribution import whole_mesh

long = pytest.mark.long
WIDE = "hypot(mod(x + 0.3, 1) - 0.5, y - 0.5) < 0.47"
HOLES = "hypot(mod(x + 0.02, 0.25) - 0.125, mod(y, 0.25) - 0.125) < 0.11"


@pytest.fixture(autouse=True)
def small_jobs(monkeypatch):
    monkeypatch.setattr(jobs, "_LEAST_CELLS", 1)


def fitted_in_jobs(count, mesh, where):
    """The mesh, and for each attempt the number of cells in each job."""
    case = read_case(tables={"mesh": mesh | {"fit": True}, "region": [{"where": where}]})
    attempts = []

    def do(make, count):
        made = [make(rank) for rank in range(count)]
        attempts.append([len(job.numbers) for job in made])
        return [jobs.done(job, shapes_of(case.mesh, job.mesh.dim)) for job in made]

    return whole_mesh(case, ranks=jobs.Ranks(count, do)), attempts


def assert_same(first, second):
    def arrays(mesh):
        curves = mesh.curves.tiles, *mesh.curves.edges.columns, *mesh.curves.faces.columns
        return mesh.points, mesh.facet_offsets, mesh.facet_vertices, mesh.facet_cells, *curves

    for a, b in zip(arrays(first), arrays(second), strict=True):
        np.testing.assert_array_equal(a, b)


def around(dim, **keys):
    return {"box": [[-1, 1]] * dim, **keys}


@pytest.mark.parametrize(
    ("mesh", "where"),
    [
        (around(2, kind="voronoi", cells=400), random_body(2, 6).where),
        ({"cells": [20, 20], "periodic": "xy"}, WIDE),
        pytest.param({"cells": [20, 20], "periodic": "xy"}, HOLES, marks=long),
        ({"cells": 300, "outline": {"centre": [0, 0], "radius": 1}}, "abs(y - sin(9*x)/5) < 0.1"),
        ({"cells": [16, 2, 2]}, "hypot(y - 0.1*x, z) < 0.6"),
        pytest.param(around(3, cells=[12] * 3), random_body(3, 16).where, marks=long),
        pytest.param(around(3, kind="voronoi", cells=800), random_body(3, 4).where, marks=long),
        pytest.param({"cells": [12, 12, 3], "periodic": "xyz"}, WIDE, marks=long),
    ],
)
def test_the_mesh_is_the_same_in_any_number_of_jobs(mesh, where):
    (one, [[whole]]), (five, [sizes]) = (fitted_in_jobs(n, mesh, where) for n in (1, 5))
    assert len(sizes) == 5 and min(sizes) < 0.9 * whole
    assert_same(one, five)


def test_jobs_that_disagree_are_done_again_with_more_layers(monkeypatch):
    monkeypatch.setattr(jobs, "_FIRST_LAYERS", 0)
    wave = "y < 0.5 + 0.1*sin(20*x)"
    (one, _), (four, attempts) = (fitted_in_jobs(n, {"cells": [9, 5]}, wave) for n in (1, 4))
    assert sum(attempts[0]) == 45 < sum(attempts[1])
    assert_same(one, four)


@pytest.mark.mpi
@pytest.mark.parametrize("more", [{}, {"adapt": {"tolerance": 0.05, "type": "h"}}])
def test_every_rank_cuts_and_the_answer_is_that_of_one(more, monkeypatch):
    tables = {
        "mesh": {"cells": [8, 8], "periodic": "xy", "fit": True},
        "problem": {"gradient": [1, 0]},
        "region": [{"where": WIDE, "kappa": 50}],
        "method": {"degree": 1},
        **more,
    }
    alone, cut = pcdg.solve(comm=Team.alone().comm, **tables).summary, []
    monkeypatch.setattr(
        cutters, "done", lambda job, shapes: cut.append(job.is_own.sum()) or jobs.done(job, shapes)
    )
    found = pcdg.solve(**tables).summary
    assert len(cut) >= 1 + bool(more) and 0 < cut[0] < 64
    assert found["cells"] == alone["cells"]
    assert found["mean_flux"][0] == pytest.approx(alone["mean_flux"][0], rel=1e-8)


@pytest.mark.mpi
def test_an_error_in_one_rank_s_cells_reaches_all(monkeypatch):
    monkeypatch.setattr(resolving, "_MOST_TINY", 0)
    where = "y < 0.5 + 0.1*x or hypot(x - 0.97, y - 0.65) < 1e-5"
    with pytest.raises(InputError, match=r"cannot follow the surface near \(0.9"):
        pcdg.solve(mesh={"cells": [24, 6], "fit": True}, region=[{"where": where}])
