"""What every scheme must be: symmetric, positive definite, exact on polynomials, conservative."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import (
    ALL_BOUNDARY_KINDS,
    SCHEMES,
    TENSOR,
    TIGHT,
    imbalance,
    polynomial,
    random_degrees,
    voronoi,
)

import pcdg


def check_properties(mesh, kappa, degree, lowest, tolerance=1e-9, **method):
    dim = len(kappa)
    system = pcdg.assemble(
        mesh=mesh,
        problem={"exact": polynomial(lowest, dim), "kappa": kappa, "reaction": 0.5},
        boundary=ALL_BOUNDARY_KINDS,
        method={"degree": degree, **method},
        solver=TIGHT,
    )
    matrix = system.matrix().toarray()
    assert np.abs(matrix - matrix.T).max() <= 1e-13 * np.abs(matrix).max()
    np.linalg.cholesky(matrix)
    summary = system.solve().summary
    assert summary["errors"]["l2"] < tolerance
    assert summary["errors"]["dg"] < 100 * tolerance
    assert abs(imbalance(summary)) < 10 * tolerance


@pytest.mark.sweep(2)
@pytest.mark.parametrize("chi", ["count", "sharp"])
@pytest.mark.parametrize("is_uniform", [True, False], ids=["uniform", "random"])
@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("name", SCHEMES)
def test_symmetric_definite_exact_and_conservative(name, dim, is_uniform, chi):
    degree = 2 if is_uniform else random_degrees(15, 2, 6 - dim + 1)
    check_properties(voronoi(15, dim), TENSOR[dim], degree, 2, name=name, chi=chi)


@pytest.mark.sweep
@pytest.mark.parametrize("kind", ["voronoi", "simplex"])
@pytest.mark.parametrize(
    ("dim", "degree"), [(2, p) for p in range(1, 13)] + [(3, p) for p in range(1, 7)]
)
def test_exact_on_polynomials_of_every_degree(dim, degree, kind):
    mesh = voronoi(7, dim) if kind == "voronoi" else {"kind": kind, "cells": [4 - dim] * dim}
    check_properties(mesh, TENSOR[dim], degree, degree)


@settings(max_examples=40)
@given(
    name=st.sampled_from(SCHEMES),
    dim=st.sampled_from([2, 3]),
    cells=st.integers(1, 14),
    merged=st.booleans(),
    lloyd=st.sampled_from([0, 3]),
    seed=st.integers(0, 10_000),
    chi=st.sampled_from(["count", "sharp"]),
    switch=st.sampled_from([[1, 0], [-1, 2], "index", "size", "random"]),
)
def test_properties_on_random_meshes_degrees_and_tensors(
    name, dim, cells, merged, lloyd, seed, chi, switch
):
    keys = {"agglomerate": cells} if merged else {}
    mesh = pcdg.load_mesh(
        **voronoi(cells * (6 if merged else 1), dim, lloyd=lloyd, seed=seed), **keys
    )
    root = np.random.default_rng(seed).normal(size=(dim, dim))
    kappa = root @ root.T + 0.05 * np.eye(dim)
    degrees = random_degrees(mesh.n_cells, 1 + seed % 2, 7 - dim - 1, seed)
    check_properties(mesh, kappa, degrees, int(degrees.min()), name=name, chi=chi, switch=switch)


@pytest.mark.parametrize("name", SCHEMES)
@pytest.mark.parametrize("dim", [2, 3])
def test_thin_factors_agree_with_the_path_for_varying_kappa(name, dim):
    disguised = [[f"where(x > -1, {entry}, 9)" for entry in row] for row in TENSOR[dim]]
    first, second = (
        pcdg.assemble(
            mesh=voronoi(9, dim),
            problem={"kappa": kappa, "source": "x"},
            boundary=[{"dirichlet": "y"}],
            method={"name": name, "degree": random_degrees(9, 1, 3)},
        )
        for kappa in (TENSOR[dim], disguised)
    )
    # CDG2's and IPDG's rules take eigenvalues to a few digits only.
    tolerance = 1e-6 if name in ("cdg2", "ipdg") else 1e-11
    assert abs(first.matrix() - second.matrix()).max() < tolerance * abs(first.matrix()).max()
    assert abs(first.vector() - second.vector()).max() < tolerance * abs(first.vector()).max()


@pytest.mark.sweep
@pytest.mark.parametrize("chi", ["count", "sharp"])
@pytest.mark.parametrize("name", SCHEMES)
def test_definite_and_conservative_with_rough_kappa_and_source(name, chi):
    system = pcdg.assemble(
        mesh=voronoi(30),
        problem={
            "kappa": [["exp(6*sin(9*x))", "0.01*y"], ["0.01*y", "1 + where(x > y, 50, 0)"]],
            "source": "where(x < 0.3, 5, -1)",
            "reaction": "x*y",
        },
        boundary=[
            {"on": "xmin", "dirichlet": "sin(5*y)"},
            {"on": "xmax", "neumann": 2},
            {"on": "ymin", "robin": {"coefficient": 3, "ambient": "x"}},
        ],
        method={"name": name, "chi": chi},
        solver=TIGHT,
    )
    assert system.eigenvalues()[0] > 0
    summary = system.solve().summary
    assert summary["fluxes"][1] == pytest.approx(-2)
    assert summary["flux_elsewhere"] == 0
    assert abs(imbalance(summary)) < 1e-9 < abs(summary["net_source"])


@pytest.mark.long_cases("2-3", "2-4", "3-1")
@pytest.mark.parametrize(("dim", "degree"), [(2, 1), (2, 2), (2, 3), (2, 4), (3, 1), (3, 2)])
def test_orders_on_voronoi_meshes(dim, degree):
    coarse, fine = (
        pcdg.solve(
            mesh=voronoi(cells, dim),
            problem={"exact": "sin(3*x + 2*y)*exp(x" + (" - z)" if dim == 3 else ")")},
            method={"degree": degree},
            solver=TIGHT,
        ).summary["errors"]
        for cells in ((200, 3200) if dim == 2 else (216, 1728))
    )
    refinement = np.log(4 if dim == 2 else 2)
    assert np.log(coarse["l2"] / fine["l2"]) / refinement == pytest.approx(degree + 1, abs=0.2)
    assert np.log(coarse["dg"] / fine["dg"]) / refinement == pytest.approx(degree, abs=0.2)


@pytest.mark.parametrize("name", SCHEMES[1:])
def test_orders_of_the_other_schemes(name):
    coarse, fine = (
        pcdg.solve(overrides=[f"mesh.cells={cells}", f"method.name={name}"]).summary["errors"]
        for cells in (200, 3200)
    )
    assert np.log(coarse["l2"] / fine["l2"]) / np.log(4) == pytest.approx(3, abs=0.2)
    assert np.log(coarse["dg"] / fine["dg"]) / np.log(4) == pytest.approx(2, abs=0.2)
    assert fine["dg"] > fine["h1"]


@pytest.mark.parametrize("_", ["alone", pytest.param("all", marks=pytest.mark.mpi)])
@pytest.mark.parametrize(("w", "degree"), [(0.1, 12), (1e-2, 8), (1e-4, 4), (1e-6, 4)])
def test_cdg2_is_definite_and_exact_beside_a_tiny_cell(w, degree, _):
    points = [[0, 0], [1, 0], [1, w], [1, 1], [0, 1], [1 + w, 0], [1 + w, w]]
    system = pcdg.assemble(
        mesh=pcdg.make_mesh(points, [[0, 1, 2, 3, 4], [1, 5, 6, 2]]),
        problem={"exact": "x*y"},
        method={"name": "cdg2", "degree": degree},
    )
    matrix = system.matrix()
    assert matrix is None or np.linalg.eigvalsh(matrix.toarray())[0] > 15
    assert system.solve().summary["errors"]["h1"] < 1e-7
