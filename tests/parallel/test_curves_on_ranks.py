"""Curves follow their cells to the ranks, through cuts and moves, and into files."""

import numpy as np
import pytest
from curved_meshes import CIRCLES, FILES, R, ball, curved_ring, measure, ring_case
from support import TIGHT

import pcdg
from pcdg.errors import InputError
from pcdg.files.mesh_file import write_mesh
from pcdg.parallel.team import Team

pytestmark = pytest.mark.mpi(min_size=2)
HEATED = {"problem": {"source": "1 + x"}, "boundary": [{"dirichlet": 0}], "solver": TIGHT}
CYLINDERS = {
    "mesh": {
        "file": FILES / "cell.msh.gz",
        "periodic": "xy",
        "surfaces": [{"on": "fibre", "shape": f"{R[2]} - sqrt(0.7 / pi)"}],
        "refine": 1,
    },
    "problem": {"gradient": [1, 0], "kappa": 1},
    "region": [{"on": "fibre", "kappa": 50}],
    "solver": TIGHT,
}
MANTLE = {"on": "body", "shape": f"{R[2]} - 1"}
FITTED = {
    **HEATED,
    "region": [{"where": "(x - 0.45)^2 + (y - 0.5)^2 < 0.1", "kappa": 5}],
    "mesh": {"cells": [4, 4], "fit": True, "periodic": "y"},
}
CASES = {
    "fitted": lambda: {**FITTED, "mesh": {"cells": [3, 3, 2], "fit": True}},
    "fitted and adapted": lambda: {**FITTED, "adapt": {"tolerance": 5e-3, "type": "h"}},
    "contact": lambda: ring_case(mesh=curved_ring(2), method={"name": "ldgw"}),
    "ball": lambda: {**HEATED, "mesh": ball(2, True), "output": {"probes": [[0.6, 0.7, 0.38]]}},
    "cut tetrahedra": lambda: {**HEATED, "mesh": {"file": FILES / "tetra10.med", "refine": 1}},
    "cut onto a surface": lambda: {
        **HEATED,
        "mesh": {"file": FILES / "tetra10.med", "surfaces": [MANTLE], "refine": 1},
    },
    "two cells": lambda: {**HEATED, "mesh": {**CIRCLES, "cells": 2}},
    "cut interface": lambda: CYLINDERS,
    "cut nodes": lambda: {**HEATED, "mesh": {"file": FILES / "quad16.msh.gz", "refine": 2}},
    "adapted agglomerates": lambda: {
        **HEATED,
        "mesh": {**CIRCLES, "cells": 30, "agglomerate": 6},
        "adapt": {"tolerance": 2e-3, "type": "h"},
    },
}


@pytest.mark.parametrize("name", CASES)
def test_the_answers_and_the_curves_are_those_of_one_rank(name):
    def outcome(team):
        solution = pcdg.solve(CASES[name](), comm=team.comm)
        return solution.summary, solution.mesh()

    team = Team()
    (together, mesh), (alone, its_mesh) = outcome(team), team.on_root(lambda: outcome(Team.alone()))
    assert (together["dofs"], together["notes"]) == (alone["dofs"], alone["notes"])
    for key in ("measure", "integral", "energy", "fluxes", "probes", "maximum"):
        np.testing.assert_allclose(together[key], alone[key], rtol=1e-9, atol=1e-10)
    assert len(mesh.points) == len(its_mesh.points)
    np.testing.assert_allclose(
        mesh.curves.edges.controls.sum(), its_mesh.curves.edges.controls.sum(), atol=1e-12
    )
    assert measure(mesh) == pytest.approx(alone["measure"], rel=1e-12)


def test_files_keep_the_curves_on_any_number_of_ranks(shared_tmp):
    team, mesh = Team(), ball(1)
    team.on_root(lambda: write_mesh(shared_tmp / "parts.h5", mesh, team.size))
    solution = pcdg.solve(HEATED, mesh=shared_tmp / "parts.h5")
    solution.save(shared_tmp / "u.vtkhdf")
    again = pcdg.solve(HEATED, mesh=shared_tmp / "u.vtkhdf").summary
    assert again["measure"] == pytest.approx(measure(mesh), rel=1e-12)
    assert again["integral"] == pytest.approx(solution.summary["integral"], rel=1e-10)
    in_bulge = [0.6, 0.7, 0.38]
    assert pcdg.load(shared_tmp / "u.vtkhdf")(in_bulge) == pytest.approx(solution(in_bulge))


def test_a_wrong_surface_is_refused_on_all_ranks():
    mesh = {**CYLINDERS["mesh"], "surfaces": [{"on": "fibre", "shape": f"{R[2]} - 0.3"}]}
    with pytest.raises(InputError, match="lies on the shape"):
        pcdg.solve(CYLINDERS, mesh=mesh)
