"""Published problems of elasticity, each to 0.3% of its converged value."""

import numpy as np
import pytest
from solids import CLAMPED, ROLLERS, quarter_ring
from support import on_any_ranks

import pcdg

STEEL = {"type": "elasticity", "young": 210e9, "poisson": 0.3}
ELLIPSES = np.array([2.0, 1.0]), np.array([3.25, 2.75])


def within(expected, tolerance=3e-3):
    return pytest.approx(expected, rel=tolerance)


@pytest.mark.long_on_ranks
@on_any_ranks
def test_nafems_le1(_):
    summary = pcdg.solve(
        **quarter_ring(*ELLIPSES, 6, 8),
        problem=STEEL | {"plane": "stress"},
        boundary=[*ROLLERS, {"on": "outer", "pressure": -10e6}],
        method={"degree": 4},
        output={"probes": [[2, 0]]},
    ).summary
    assert summary["stresses"][0][1][1] == within(92.66e6)
    assert summary["von_mises"] == {
        "maximum": within(92.66e6),
        "maximum_at": pytest.approx([2, 0], abs=1e-3),
    }
    assert np.ravel(summary["forces"]) == pytest.approx(
        [-27.5e6, 0, 0, -32.5e6, 27.5e6, 32.5e6], abs=0.1
    )
    assert summary["notes"] == []


@pytest.mark.long
@on_any_ranks
def test_nafems_le10_with_its_outer_face_held(_):
    summary = pcdg.solve(
        **quarter_ring(*ELLIPSES, 5, 10, [-0.3, -0.21, 0, 0.21, 0.3]),
        problem=STEEL,
        boundary=[
            *ROLLERS,
            {"on": "outer", "displacement": [0, 0, 0]},
            {"on": "zmax", "pressure": 1e6},
        ],
        method={"degree": 5},
        output={"probes": [[2, 0, 0.3]]},
    ).summary
    assert summary["stresses"][0][1][1] == within(-5.24e6)
    load = 1e6 * np.pi / 4 * (3.25 * 2.75 - 2)
    assert [force[2] for force in summary["forces"]] == pytest.approx(
        [0, 0, load, -load], abs=1e-4 * load
    )


@pytest.mark.long_on_ranks
@on_any_ranks
@pytest.mark.parametrize(
    ("material", "shear", "height", "expected"),
    [
        ({"plane": "stress", "young": 1, "poisson": 1 / 3}, 1, 52, within(23.9677)),
        ({"plane": "strain", "young": 250, "poisson": 0.4999}, 100, 60, within(7.7713, 1e-2)),
    ],
)
def test_cooks_membrane(material, shear, height, expected, _):
    summary = pcdg.solve(
        mesh={"outline": [[0, 0], [48, 44], [48, 60], [0, 44]], "cells": 150},
        problem={"type": "elasticity", **material},
        boundary=[CLAMPED, {"on": "xmax", "force": [0, shear]}],
        method={"degree": 4},
        output={"probes": [[48, height]]},
    ).summary
    assert summary["probes"][0][1] == expected
    assert np.ravel(summary["forces"]) == pytest.approx([0, -shear, 0, shear], abs=1e-7 * shear)
    (note,) = summary["notes"]
    assert "at or beside (0, 44), where a support ends" in note


@pytest.mark.long_on_ranks
@on_any_ranks
@pytest.mark.parametrize("is_axisymmetric", [False, True])
def test_lames_tube(is_axisymmetric, _):
    ring = {"outline": {"centre": [0, 0], "radius": 2}, "holes": [{"centre": [0, 0], "radius": 1}]}
    tables = {
        "mesh": ring | {"cells": 100},
        "problem": STEEL | {"young": 1, "plane": "strain"},
        "boundary": [{"on": "hole1", "pressure": 1}],
    }
    if is_axisymmetric:
        tables = {
            "mesh": {"box": [[1, 2], [0, 0.5]], "cells": 8},
            "problem": STEEL | {"young": 1, "axisymmetric": True},
            "boundary": [{"on": "xmin", "pressure": 1}, {"on": ["ymin", "ymax"], "roller": True}],
        }
    summary = pcdg.solve(tables, method={"degree": 5}, output={"probes": [[1, 0], [2, 0]]}).summary
    hoop = 2 if is_axisymmetric else 1
    assert [rows[hoop][hoop] for rows in summary["stresses"]] == within([5 / 3, 2 / 3])
    assert summary["probes"][0][0] == within(1.906667)
    assert summary["notes"] == []


@pytest.mark.long_on_ranks
@on_any_ranks
def test_a_bimetal_strip(_):
    solution = pcdg.solve(
        mesh={"kind": "cartesian", "box": [[0, 10], [0, 1]], "cells": [20, 2]},
        problem=STEEL | {"plane": "stress", "young": 1, "expansion": 1e-3, "temperature": 1},
        region=[{"where": "y > 0.5", "young": 2, "expansion": 2e-3}],
    )
    left, middle, right = solution([[4, 0.5], [5, 0.5], [6, 0.5]])[:, 1]
    assert 2 * middle - left - right == within(1.454545e-3)


@on_any_ranks
def test_a_laminate(_):
    def stress(strain):
        return pcdg.solve(
            mesh={"kind": "simplex", "cells": [3, 4], "periodic": ["x", "y"]},
            problem=STEEL | {"plane": "strain", "young": 1, "strain": strain},
            region=[{"where": "y > 0.5", "young": 10, "poisson": 0.2}],
        ).summary["mean_stress"]

    along, across = stress([[1, 0.5], [0.5, 0]]), stress([[0, 0], [0, 1]])
    found = along[0][0], along[1][1], across[0][0], across[1][1], along[0][1]
    assert found == within([6.034217, 0.814751, 0.814751, 2.401372, 0.704225], 1e-6)


@pytest.mark.long_on_ranks
@on_any_ranks
@pytest.mark.parametrize("dim", [2, pytest.param(3, marks=pytest.mark.long)])
def test_a_shrink_fit_on_a_grid_that_is_cut_to_its_shape(dim, _):
    """A warm core of radius 0.5 in a body of radius 1, which has the same moduli."""
    radius = "sqrt(x^2 + y^2" + " + z^2" * (dim == 3) + ")"
    summary = pcdg.solve(
        mesh={"kind": "cartesian", "cells": [7] * dim, "box": [[0, 1.1]] * dim, "fit": True},
        problem=STEEL | {"expansion": 1e-5, "plane": "stress" if dim == 2 else None},
        region=[
            {"where": f"{radius} > 1", "active": False},
            {"where": f"{radius} < 0.5", "temperature": 100},
        ],
        boundary=[{"on": ["xmin", "ymin", "zmin"][:dim], "roller": True}],
        method={"degree": 3},
    ).summary
    pressure = 210e6 * (0.75 / 2 if dim == 2 else 2 * 0.875 / (3 * 0.7))
    assert summary["regions"][1]["mean_stress"][0][0] == within(-pressure, 3e-4)
    assert summary["notes"] == []
