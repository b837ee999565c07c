"""Benchmarks from the literature: NAFEMS T4, FVCA5, FVCA6 and the L-shape."""

import numpy as np
import pytest
from support import TIGHT, imbalance, voronoi

import pcdg

MILD = [[1.5, 0.5], [0.5, 1.5]]
ROTATING = [
    ["(1e-3*x^2 + y^2)/(x^2 + y^2)", "(1e-3 - 1)*x*y/(x^2 + y^2)"],
    ["(1e-3 - 1)*x*y/(x^2 + y^2)", "(x^2 + 1e-3*y^2)/(x^2 + y^2)"],
]
DEPTH = "(y - 0.2*(x - 0.5) - 0.475)"
IN_LAYER = f"{DEPTH} > 0 and {DEPTH} < 0.05"
FVCA5_1_1 = {"kappa": MILD, "exact": "16*x*(1 - x)*y*(1 - y)"}
FVCA5_1_2 = {"kappa": MILD, "exact": "sin((1 - x)*(1 - y)) + (1 - x)^3*(1 - y)^2"}
FVCA5_5 = {"kappa": ROTATING, "exact": "sin(pi*x)*sin(pi*y)"}
FVCA6_1 = {
    "kappa": [[1, 0.5, 0], [0.5, 1, 0.5], [0, 0.5, 1]],
    "exact": "1 + sin(pi*x)*sin(pi*(y + 1/2))*sin(pi*(z + 1/3))",
}
FVCA6_2 = {
    "kappa": [
        ["1 + y^2 + z^2", "-x*y", "-x*z"],
        ["-x*y", "1 + x^2 + z^2", "-y*z"],
        ["-x*z", "-y*z", "1 + x^2 + y^2"],
    ],
    "exact": "x^3*y^2*z + x*sin(2*pi*x*z)*sin(2*pi*x*y)*sin(2*pi*z)",
}


def orders(problem, meshes, degree=2):
    coarse, fine = (
        pcdg.solve(mesh=mesh, problem=problem, method={"degree": degree}, solver=TIGHT).summary
        for mesh in meshes
    )
    refinement = np.log(fine["cells"] / coarse["cells"]) / fine["dimension"]
    return [np.log(coarse["errors"][k] / fine["errors"][k]) / refinement for k in ("l2", "dg")]


def test_nafems_t4():
    summary = pcdg.solve(
        mesh={"cells": 2000, "box": [[0, 0.6], [0, 1]]},
        problem={"kappa": 52},
        boundary=[
            {"on": "ymin", "dirichlet": 100},
            {"on": ["xmax", "ymax"], "robin": {"coefficient": 750, "ambient": 0}},
        ],
        method={"degree": 3},
        output={"probes": [[0.6, 0.2]]},
    ).summary
    assert summary["probes"][0] == pytest.approx(18.253757, abs=2e-3)
    assert summary["fluxes"][0] < -1e4
    assert abs(imbalance(summary)) < 1e-8 * summary["fluxes"][1]


def test_l_shape():
    # Squares that shrink towards the re-entrant corner.
    steps = np.linspace(0, 1, 9) ** 4
    line = np.concatenate([-steps[:0:-1], steps])
    points = np.stack(np.meshgrid(line, line, indexing="ij"), axis=-1).reshape(-1, 2)
    corners = [17 * i + j for i in range(16) for j in range(16) if i < 8 or j < 8]
    mesh = pcdg.make_mesh(points, np.add.outer(corners, [0, 17, 18, 1]))
    summary = pcdg.solve(
        mesh=mesh,
        problem={"source": 1},
        boundary=[{"dirichlet": 0}],
        method={"degree": 6},
        solver={"type": "direct"},
    ).summary
    assert summary["integral"] == pytest.approx(0.2140758, abs=1e-6)
    assert summary["fluxes"] == pytest.approx([3.0])


@pytest.mark.long_cases("FVCA6-2")
@pytest.mark.parametrize(
    ("problem", "meshes"),
    [
        (FVCA5_5, [{"kind": "cartesian", "cells": [n, n]} for n in (16, 32)]),
        (FVCA6_1, [voronoi(n, 3) for n in (216, 1000)]),
        (FVCA6_2, [{"kind": "cartesian", "cells": [n] * 3} for n in (8, 16)]),
    ],
    ids=["FVCA5-5", "FVCA6-1", "FVCA6-2"],
)
def test_orders_on_generated_meshes(problem, meshes):
    l2, dg = orders(problem, meshes)
    assert l2 > 2.7
    assert dg == pytest.approx(2, abs=0.25)


@pytest.mark.parametrize(
    ("problem", "names"),
    [
        (FVCA5_1_1, ["mesh1_2", "mesh1_3"]),
        (FVCA5_1_1, ["mesh4_1_1", "mesh4_2"]),
        (FVCA5_1_2, ["mesh1_2", "mesh1_3"]),
        (FVCA5_1_2, ["mesh3_2", "mesh3_3"]),
    ],
)
def test_orders_on_fvca5_meshes(problem, names, public_meshes):
    l2, dg = orders(problem, [public_meshes / "fvca5_typ2" / f"{name}.typ2" for name in names])
    assert l2 > 2.7
    assert dg == pytest.approx(2, abs=0.25)


def rotated(first, second):
    angle = np.arctan(0.2)
    rotation = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    return rotation @ np.diag([first, second]) @ rotation.T


@pytest.mark.parametrize("name", ["mesh6", "mesh7"])
def test_fvca5_oblique_drain(name, public_meshes):
    summary = pcdg.solve(
        mesh=public_meshes / "fvca5_typ2" / f"{name}.typ2",
        problem={"kappa": rotated(1, 0.1), "exact": "-x - 0.2*y"},
        region=[{"where": IN_LAYER, "kappa": rotated(100, 10)}],
        method={"degree": 1},
    ).summary
    assert summary["errors"]["l2"] < 1e-7


def test_fvca5_oblique_barrier(public_meshes):
    summary = pcdg.solve(
        mesh=public_meshes / "fvca5_typ2" / "mesh6.typ2",
        problem={"exact": f"-{DEPTH}"},
        region=[
            {"where": IN_LAYER, "kappa": 0.01, "exact": f"-{DEPTH}/0.01"},
            {"where": f"{DEPTH} > 0", "exact": f"-({DEPTH} - 0.05) - 5"},
        ],
        method={"degree": 1},
    ).summary
    assert summary["errors"]["l2"] < 1e-7
