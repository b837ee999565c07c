"""The matrix, its vector and its spectrum, as Python users get them."""

import numpy as np
import pytest
from scipy.sparse.linalg import spsolve
from support import TIGHT, random_degrees, voronoi

import pcdg


def system_of(cells, **method):
    tables = {"problem": {"source": "1 + x"}, "boundary": [{"dirichlet": 0}], "solver": TIGHT}
    return pcdg.assemble(tables, mesh=voronoi(cells), method=method)


@pytest.mark.parametrize("basis", ["pcdg", "paper"])
def test_matrix_and_vector_give_the_solution_in_either_basis(basis):
    system = system_of(30, degree=random_degrees(30, 1, 3))
    reference = system.vector() @ spsolve(system.matrix().tocsc(), system.vector())
    work = system.vector(basis) @ spsolve(system.matrix(basis).tocsc(), system.vector(basis))
    assert work == pytest.approx(reference, rel=1e-9)
    assert work == pytest.approx(system.solve().summary["energy"], rel=0.1)


@pytest.mark.parametrize("chi", ["sharp", 0.5])
@pytest.mark.parametrize("cells", [30, 200], ids=["dense", "sparse"])
def test_the_spectrum_is_that_of_the_dense_matrix(cells, chi):
    system = system_of(cells, chi=chi)
    values = np.linalg.eigvalsh(system.matrix().toarray())
    assert system.eigenvalues() == pytest.approx((values[0], values[-1]), rel=1e-6)
    assert system.condition_number() == pytest.approx(abs(values).max() / abs(values).min(), 1e-6)


def test_an_unknown_basis_is_refused():
    with pytest.raises(pcdg.InputError, match='"pcdg" or "paper"'):
        system_of(4).matrix("legendre")


def test_a_mesh_may_stand_in_a_case_dict():
    mesh = pcdg.load_mesh(**voronoi(7))
    assert pcdg.assemble({"mesh": mesh, "problem": {"reaction": 1}}).dofs == 7 * 6


def test_a_mesh_in_a_case_dict_is_not_dropped_for_a_mesh_keyword():
    case = {"mesh": pcdg.load_mesh(**voronoi(7)), "problem": {"reaction": 1}}
    with pytest.raises(pcdg.InputError, match="give a table"):
        pcdg.assemble(case, mesh={"agglomerate": 3})
