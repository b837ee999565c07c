"""The scheme of elasticity: exact on polynomials, of full order, without hinges or locking."""

import numpy as np
import pytest
from solids import CLAMPED, PLANE, ROLLERS, SOLID, cubic, solid
from support import TIGHT, needs_petsc, on_any_ranks, random_degrees, voronoi

import pcdg
from pcdg.space.function import Function

QUADRATIC = {
    2: ["x^2 + x*y/3 - y", "y^2 - x*y + 2*x"],
    3: ["x^2 + z*y - y", "y^2 - x*z", "z^2 + x*y + z"],
}
SMOOTH = {
    2: ["sin(2*x + y)", "exp(x) * cos(2*y)"],
    3: ["sin(x + y)", "exp(x/2) * cos(z)", "sin(y - z)"],
}
DIRECT = {"type": "direct"}
PULLED = [{"on": "xmax", "traction": "exact"}]
CRYSTAL = {"type": "elasticity", "stiffness": cubic(168, 121, 75)}
AGGLOMERATES = {"kind": "simplex", "cells": [8, 8], "agglomerate": 9}


@on_any_ranks
@pytest.mark.parametrize(
    ("mesh", "problem", "method"),
    [
        (
            voronoi(20, 3),
            CRYSTAL | {"orientation": [10, 50, 70]},
            {"degree": random_degrees(20, 2, 3)},
        ),
        (voronoi(30), PLANE, {}),
        (voronoi(30), PLANE | {"poisson": -0.5}, {"name": "br2", "chi": "count"}),
        (AGGLOMERATES, SOLID | {"plane": "stress", "poisson": 0.5}, {}),
        (voronoi(30), CRYSTAL | {"plane": "stress", "orientation": [10, 50, 70]}, {}),
        (voronoi(30), PLANE | {"young": "1 + x"}, {"degree": 3}),
        (voronoi(30), SOLID | {"axisymmetric": True, "exact": ["x*y + x^2", "y^2 + x^2"]}, {}),
        (AGGLOMERATES, PLANE, {"name": "br2"}),
        (AGGLOMERATES, PLANE | {"young": "(1 + x) / 100", "poisson": 0.499}, {"degree": 3}),
    ],
)
def test_polynomials_are_exact(mesh, problem, method, _):
    problem = {"exact": QUADRATIC[len(mesh.get("box", "xy"))]} | problem
    summary = pcdg.solve(
        mesh=mesh, problem=problem, method=method, boundary=PULLED, solver=TIGHT
    ).summary
    assert max(summary["errors"].values()) < 1e-8
    total = np.sum([*summary["forces"], summary["force_elsewhere"], summary["body_force"]], axis=0)
    assert total[summary["axisymmetric"] :] == pytest.approx(0, abs=1e-8)
    assert summary["notes"] == []


def orders(meshes, dim, degree, **problem):
    tables = {
        "problem": solid(dim) | {"exact": SMOOTH[dim]} | problem,
        "method": {"degree": degree},
    }
    coarse, fine = (pcdg.solve(tables, mesh=mesh, boundary=PULLED).summary for mesh in meshes)
    ratio = np.log(fine["cells"] / coarse["cells"]) / dim
    return [np.log(coarse["errors"][key] / fine["errors"][key]) / ratio for key in ("l2", "stress")]


@pytest.mark.parametrize("degree", [1, 2, 3])
@pytest.mark.parametrize("dim", [2, pytest.param(3, marks=pytest.mark.long)])
@pytest.mark.parametrize("is_agglomerated", [False, True])
def test_displacements_have_the_order_p_plus_1_and_stresses_p(is_agglomerated, dim, degree):
    counts = (40, 320) if dim == 2 else (64, 512)
    meshes = [voronoi(n, dim) for n in counts]
    if is_agglomerated:
        meshes = [voronoi(6 * n, dim, agglomerate=n) for n in counts]
    of_u, of_stress = orders(meshes, dim, degree)
    assert of_u > degree + 0.7
    assert of_stress > degree - 0.2


@pytest.mark.parametrize(
    "problem",
    [{"young": "2 + sin(3*x*y)", "poisson": "0.2 + x/5"}, {"plane": None, "axisymmetric": True}],
)
def test_graded_materials_and_bodies_of_revolution_keep_the_order(problem):
    exact = ["x * cos(x + y)", "exp(y) * cos(x)"]
    of_u, of_stress = orders([voronoi(40), voronoi(320)], 2, 2, exact=exact, **problem)
    assert of_u > 2.7
    assert of_stress > 1.8


@pytest.mark.parametrize(
    ("mesh", "degree"),
    [
        (voronoi(200), 1),
        (voronoi(100), 2),
        (voronoi(600, agglomerate=100), 2),
        pytest.param(voronoi(125, 3), 2, marks=pytest.mark.long),
        pytest.param(voronoi(750, 3, agglomerate=125), 2, marks=pytest.mark.long),
    ],
)
def test_a_nearly_incompressible_solid_does_not_lock(mesh, degree):
    dim = len(mesh["box"])
    # Without divergence, so that the stress is the same at any lambda.
    exact = ["sin(2*x) * cos(2*y)", "-cos(2*x) * sin(2*y)", "sin(x + y)"][:dim]
    errors = [
        pcdg.solve(
            mesh=mesh,
            problem=solid(dim) | {"young": 1 + ratio, "poisson": ratio, "exact": exact},
            boundary=PULLED,
            method={"degree": degree},
            solver=DIRECT,
        ).summary["errors"]["stress"]
        for ratio in (0.3, 0.4999)
    ]
    assert errors[1] < 5 * errors[0]


def stiffness_matrix(**tables):
    """Without the springs that hold a free body."""
    equation = pcdg.assemble(**tables)._discretisation.equation
    space, stiffness = equation.space, equation.terms[0]
    columns = np.zeros((space.n_unknowns, space.n_unknowns))
    for column, unit in zip(columns, np.eye(space.n_unknowns), strict=True):
        stiffness.add_residual(column, Function.of(space, -unit), 0.0)
    return columns


@pytest.mark.parametrize("name", ["cdg", "br2"])
@pytest.mark.parametrize(
    ("mesh", "degree", "modes"),
    [
        ({"kind": "simplex", "cells": [3, 3]}, 1, 3),
        ({"kind": "simplex", "cells": [2, 2]}, 3, 3),
        (AGGLOMERATES, 1, 3),
        ({"kind": "simplex", "cells": [1, 1, 2]}, 1, 6),
        ({"kind": "cartesian", "cells": [1, 2], "periodic": ["x", "y"]}, 2, 2),
    ],
)
def test_a_free_body_has_exactly_its_rigid_modes(mesh, degree, modes, name):
    dim, method = len(mesh["cells"]), {"degree": degree, "name": name}
    matrix = stiffness_matrix(mesh=mesh, problem=solid(dim), method=method)
    eigenvalues = np.linalg.eigvalsh(matrix)
    assert matrix == pytest.approx(matrix.T, abs=1e-11 * eigenvalues[-1])
    assert np.abs(eigenvalues[:modes]).max() < 1e-12 * eigenvalues[-1]
    assert eigenvalues[modes] > 0.1


@pytest.mark.parametrize("ratio", [0.3, 0.499])
def test_the_matrix_is_the_derivative_of_the_residual(ratio):
    tables = {
        "mesh": {"outline": {"centre": [3, 0], "radius": 1}, "cells": 30, "agglomerate": 6},
        "problem": SOLID | {"axisymmetric": True, "young": "x", "poisson": ratio},
        "boundary": [{"where": "y < 0", "roller": True}, {"displacement": ["free", 0]}],
        "method": {"degree": "2 + y"},
    }
    system = pcdg.assemble(**tables)
    found = np.linalg.eigvalsh(system.matrix().toarray())
    assert found == pytest.approx(np.linalg.eigvalsh(stiffness_matrix(**tables)), rel=1e-9)
    assert system.matrix("paper").shape == (system.dofs,) * 2


@pytest.mark.long_on_ranks
@on_any_ranks
@pytest.mark.parametrize(
    ("mesh", "problem"),
    [
        (voronoi(20, 3), CRYSTAL | {"orientation": [10, 50, 70], "expansion": [1e-3, 2e-3, 0]}),
        (AGGLOMERATES, SOLID | {"plane": "stress", "temperature": "50 + 20*x - 10*y"}),
        (
            voronoi(30),
            SOLID | {"axisymmetric": True, "young": "1 + x^2", "temperature": "50 + 9*y"},
        ),
    ],
)
def test_free_expansion_gives_no_stress(mesh, problem, _):
    summary = pcdg.solve(
        mesh=mesh, problem={"expansion": 1e-3, "temperature": 50} | problem
    ).summary
    assert summary["displacement"]["maximum"] > 0.03
    assert summary["von_mises"]["maximum"] < 1e-7
    assert summary["notes"] == []


def test_a_long_body_cannot_expand_along_its_length():
    problem = PLANE | {"expansion": 1e-3, "temperature": 50}
    summary = pcdg.solve(
        mesh=voronoi(20), problem=problem, boundary=ROLLERS, output={"probes": [1, 1]}
    ).summary
    assert summary["probes"][0] == pytest.approx([0.05 * 1.3] * 2)
    assert summary["mean_stress"] == pytest.approx(np.diag([0, 0, -0.1]), abs=1e-9)
    assert summary["energy"] == pytest.approx(0.1 * 0.05 / 2)


def test_bunges_angles_turn_the_material():
    """They take the crystal's x to the mesh's y, its y to z, and its z to x."""
    stiffness = np.diag([1.0, 2, 3, 4, 5, 6])
    problem = {"type": "elasticity", "stiffness": stiffness, "orientation": [90, 90, 0]}
    mesh = {"kind": "cartesian", "cells": [1, 1, 1], "periodic": ["x", "y", "z"]}
    summary = pcdg.solve(mesh=mesh, problem=problem | {"strain": np.ones((3, 3))}).summary
    assert summary["mean_stress"] == pytest.approx(np.array([[3, 10, 8], [10, 1, 12], [8, 12, 2]]))


@pytest.mark.long_on_ranks
@on_any_ranks
def test_a_column_far_from_the_origin_carries_its_weight(_):
    box, top = [[5e5, 5e5 + 2], [4e6, 4e6 + 50]], [5e5, 4e6 + 50]
    summary = pcdg.solve(
        mesh={"box": box, "cells": 40},
        problem=PLANE | {"young": 30e9, "poisson": 0, "force": [0, -24e3]},
        boundary=[{"on": "ymin", "roller": True}],
        output={"probes": [top]},
    ).summary
    assert summary["probes"][0] == pytest.approx([0, -24e3 * 50**2 / 2 / 30e9], abs=1e-9)
    assert summary["forces"][0] == pytest.approx([0, 2.4e6], abs=1e-2)
    assert summary["notes"] == []


def test_a_round_roller_lets_the_body_turn():
    disc = {"outline": {"centre": [3, 1], "radius": 1}, "cells": 30}
    tables = {"mesh": disc, "boundary": [{"roller": True}], "method": {"degree": 3}}
    heated = SOLID | {"plane": "stress", "expansion": 1e-3, "temperature": 7}
    summary = pcdg.solve(tables, problem=heated).summary
    assert summary["mean_stress"] == pytest.approx(np.diag([-0.02, -0.02, 0]), abs=1e-7)
    with pytest.raises(pcdg.InputError, match=r"free to turn about \((3|2.9999\d+|3.0000\d+), "):
        pcdg.solve(tables, problem=PLANE | {"force": ["1 - y", "x - 3"]})


@pytest.mark.long
@on_any_ranks
def test_a_narrow_load_and_a_small_hot_spot_are_found(_):
    spot = "where(hypot(x - 0.4, y - 0.6) < 0.01, 1, 0)"
    summary = pcdg.solve(
        mesh=voronoi(12),
        problem=SOLID | {"plane": "stress", "poisson": 0, "expansion": 1, "temperature": spot},
        boundary=[{"on": "xmax", "pressure": "where(abs(y - 0.3) < 1e-3, 500, 0)"}, *ROLLERS],
    ).summary
    assert summary["forces"][0] == pytest.approx([-1, 0], abs=1e-4)
    held = pcdg.solve(
        mesh=voronoi(12),
        problem=SOLID | {"plane": "stress", "poisson": 0, "expansion": 1, "temperature": spot},
        boundary=[{"displacement": [0, 0]}],
    ).summary
    assert held["mean_stress"][0][0] == pytest.approx(-2 * np.pi * 1e-4, rel=1e-3)


@pytest.mark.long_on_ranks
@needs_petsc
@on_any_ranks
@pytest.mark.parametrize("matrix", ["aij", "lean"])
def test_multigrid_takes_few_iterations(matrix, _):
    summary = pcdg.solve(
        mesh=voronoi(1000),
        problem=PLANE | {"young": 210e9},
        boundary=[CLAMPED, {"on": "xmax", "force": [0, 1e6]}],
        solver={"matrix": matrix},
    ).summary
    assert (summary["solver"], summary["matrix"]) == ("multigrid", matrix)
    assert summary["iterations"] <= 25


def test_a_large_rigid_motion_does_not_drown_a_small_load():
    boundary = [{"on": "xmin", "displacement": [1, 2]}, {"on": "xmax", "force": [0, 1e3]}]
    tables = {"mesh": voronoi(50), "problem": PLANE | {"young": 210e9}}
    summary = pcdg.solve(tables, boundary=boundary).summary
    assert summary["forces"][0] == pytest.approx([0, -1e3], abs=0.1)
    assert pcdg.solve(tables, boundary=boundary[:1]).summary["notes"] == []
