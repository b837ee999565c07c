"""mesh.refine, with the rest of a case."""

import numpy as np
import pytest
from support import voronoi

import pcdg

pytest_plugins = ["command_line"]
SMOOTH = {"exact": "exp(x)*sin(3*y)"}


@pytest.mark.mpi
def test_a_refined_grid_gives_what_the_finer_grid_gives():
    coarse, fine = (
        pcdg.solve(mesh=mesh, problem=SMOOTH).summary
        for mesh in ({"cells": [1, 2], "refine": 2}, {"cells": [4, 8]})
    )
    assert coarse["nonzeros"] == fine["nonzeros"]
    assert coarse["errors"] == pytest.approx(fine["errors"], rel=1e-5)


@pytest.mark.parametrize(
    "keys", [voronoi(10), voronoi(60, agglomerate=6)], ids=["cells", "agglomerates"]
)
def test_errors_fall_at_the_order_of_the_method(keys):
    coarse, fine = (
        pcdg.solve(mesh={**keys, "refine": times}, problem=SMOOTH).summary["errors"]["h1"]
        for times in (2, 4)
    )
    assert np.log2(coarse / fine) / 2 == pytest.approx(2, abs=0.2)


@pytest.mark.mpi
def test_selections_and_degrees_pass_to_the_children(shared_tmp):
    case = {
        "mesh": {"cells": [2, 2]},
        "region": [{"where": "x < 0.4", "kappa": 3}],
        "boundary": [
            {"where": "(x < 1e-9)*(y < 0.3)", "dirichlet": 0},
            {"on": "xmax", "neumann": 1},
        ],
        # After two cuts, the centroids of other facets are on this line too.
        "interface": [{"where": "abs(x - 0.5) < 0.2"}],
        "method": {"degree": [1, 2, 1, 2]},
    }
    before, after = pcdg.solve(case), pcdg.solve(case, overrides=["mesh.refine=2"])
    assert after.summary["dofs"] == 16 * before.summary["dofs"]
    for table in ("regions", "boundaries", "interfaces"):
        for old, new in zip(before.summary[table], after.summary[table], strict=True):
            assert (new["name"], new["measure"]) == (old["name"], pytest.approx(old["measure"]))
    notes = " ".join(after.summary["notes"])
    assert "[[region]] 1 keeps the cells" in notes
    assert "[[boundary]] 1 keeps the facets" in notes
    after.save(shared_tmp / "u.vtkhdf")
    mesh = pcdg.load_mesh(shared_tmp / "u.vtkhdf")
    assert (mesh.n_cells, mesh.fields, mesh.facet_tags) == (64, {}, ())


@pytest.mark.mpi
def test_the_whole_mesh_is_the_one_that_is_solved_on():
    keys = voronoi(30, agglomerate=4, refine=2)
    solved, whole = pcdg.solve(mesh=keys, problem=SMOOTH).mesh(), pcdg.load_mesh(**keys)
    assert np.array_equal(solved.facet_cells, whole.facet_cells)


@pytest.mark.mpi
def test_a_mesh_that_cannot_fit_is_refused_at_once():
    with pytest.raises(
        pcdg.InputError, match=r"mesh.refine = 20 makes 1.1e\+13 cells.*lower it to"
    ):
        pcdg.solve(mesh=voronoi(10, refine=20), problem=SMOOTH)


def test_cut_polyhedra_can_be_exported_and_read_again(command):
    command("mesh --cells 6 --box 0 1 0 1 0 1 --refine 2 -o cut.vtu")
    ends = [{"on": "xmin", "dirichlet": 1}, {"on": "xmax", "dirichlet": 0}]
    summary = pcdg.solve(mesh="cut.vtu", boundary=ends, method={"degree": 1}).summary
    assert summary["cells"] == 6 * 64
    assert summary["fluxes"] == pytest.approx([-1, 1])


def test_cuts_make_no_contacts_at_corners():
    case = {
        "region": [{"where": "x < 0.5", "kappa": 1e3}],
        "boundary": [{"on": "xmin", "dirichlet": 1}, {"on": "xmax", "dirichlet": 0}],
        "method": {"degree": 1},
    }
    notes = pcdg.solve(case, mesh=voronoi(8, 3, refine=2)).summary["notes"]
    assert not any("touch only" in note for note in notes)
