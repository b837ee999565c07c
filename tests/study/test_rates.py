"""Orders of convergence, and the meshes of --levels."""

from pathlib import Path

import pytest

from pcdg.case.mesh_keys import MeshTable
from pcdg.study.plan import halvings
from pcdg.study.rates import rate_of_errors, rate_of_values


@pytest.mark.parametrize("order", [0.5, 2, 7])
@pytest.mark.parametrize("steps", [(0.4, 0.2, 0.1), (0.5, 0.41, 0.13), (0.1, 0.5, 0.3)])
def test_a_power_law_gives_its_order_whatever_the_steps(steps, order):
    errors = [3 * step**order for step in steps]
    assert rate_of_errors(steps[:2], errors[:2]) == pytest.approx(order)
    assert rate_of_values(steps, [5 - error for error in errors], 0) == pytest.approx(order)


@pytest.mark.parametrize(
    "values",
    [(1, 2, 1.5), (1, 2, 4), (1, 1, 1), (1, 1 + 4e-13, 1 + 5e-13)],
    ids=["oscillating", "diverging", "constant", "rounding"],
)
def test_values_that_do_not_converge_have_no_rate(values):
    assert rate_of_values((0.4, 0.2, 0.1), values, noise=1e-12) is None


def test_equal_steps_and_zero_errors_have_no_rate():
    assert rate_of_errors((0.1, 0.1), (2, 1)) is None
    assert rate_of_errors((0.2, 0.1), (1, 0)) is None
    assert rate_of_values((0.2, 0.1, 0.1), (4, 2, 1), noise=0) is None


@pytest.mark.parametrize(
    ("table", "dim", "key", "values"),
    [
        (MeshTable(cells=(640,)), 3, "mesh.cells", ["10", "80", "640"]),
        (MeshTable(kind="simplex", cells=(8, 4)), 2, "mesh.cells", ["[2,1]", "[4,2]", "[8,4]"]),
        (MeshTable(agglomerate=64), 2, "mesh.agglomerate", ["4", "16", "64"]),
        (MeshTable(file=Path("a.msh")), 2, "mesh.agglomerate", ["10", "40", "160"]),
    ],
)
def test_levels_halve_h_up_to_the_cases_own_mesh(table, dim, key, values):
    assert halvings(table, 3, dim, n_cells=160) == (key, values)
