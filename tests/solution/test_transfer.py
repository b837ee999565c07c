"""A solution taken to another mesh."""

import pytest
from support import TIGHT, polynomial, voronoi

import pcdg
from pcdg.solution.transfer import transfer


@pytest.mark.mpi
@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("cells", [1, 17])
def test_a_polynomial_arrives_unchanged(dim, cells):
    tables = {"problem": {"exact": polynomial(2, dim)}, "solver": TIGHT}
    source = pcdg.solve(mesh=voronoi(cells, dim), **tables)._result
    system = pcdg.assemble(mesh={"cells": [3] * dim}, method={"degree": 3}, **tables)
    arrived = transfer(system._space, source, "the source")
    wanted = transfer(system._space, system.solve()._result, "its own")
    assert arrived == pytest.approx(wanted, abs=1e-9)
    integral = system._space.team.sum(system._space.integrals(arrived).sum())
    assert integral == pytest.approx(source.summary["integral"])


@pytest.mark.mpi
def test_a_mesh_that_lies_elsewhere_is_refused():
    source = pcdg.solve(mesh=voronoi(9), problem={"exact": "x"})._result
    wider = pcdg.assemble(mesh={"cells": [6, 2], "box": [[0, 2], [0, 1]]}, problem={"exact": "x"})
    with pytest.raises(pcdg.InputError, match="the source does not reach the point"):
        transfer(wider._space, source, "the source")
