"""Polynomials are reproduced on cells that ordinary finite elements would not take."""

import dataclasses
import functools

import numpy as np
import pytest
from support import SCHEMES, TENSOR, TIGHT, polynomial, voronoi

import pcdg


def moved(mesh, transform):
    return dataclasses.replace(mesh, points=np.ascontiguousarray(transform(mesh.points)))


def error_on(mesh, degree, exact=None, **method):
    summary = pcdg.solve(
        mesh=mesh,
        problem={"exact": exact or polynomial(degree, mesh.dim), "kappa": TENSOR[mesh.dim]},
        method={"degree": degree, **method},
        solver=TIGHT,
    ).summary
    return summary["errors"]["l2"] / np.sqrt(summary["measure"])


def u_and_its_filling():
    points = [[0, 0], [1, 0], [1, 1], [0.9, 1], [0.9, 0.1], [0.1, 0.1], [0.1, 1], [0, 1]]
    return pcdg.make_mesh(points, [list(range(8)), [5, 4, 3, 6]])


def star_in_a_ring_of_triangles():
    angles = np.linspace(0, 2 * np.pi, 120, endpoint=False)
    radii = np.where(np.arange(120) % 2, 0.2, 0.5)
    points = 0.5 + radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
    gaps = [[k, (k + 2) % 120, k + 1] for k in range(0, 120, 2)]
    return pcdg.make_mesh(points, [list(range(120)), *gaps])


def tiny_facet():
    points = [[0, 0], [1, 0], [1, 1], [0, 1], [0.5, 0.5], [0.5 + 1e-12, 0.5]]
    return pcdg.make_mesh(points, [[0, 1, 5, 4], [1, 2, 5], [2, 3, 4, 5], [3, 0, 4]])


def slanted_sliver():
    points = [[0, 0], [1, 0], [1, 1], [0, 1], [0.5 + 1e-7, 0.5]]
    return pcdg.make_mesh(points, [[0, 1, 2, 4], [0, 4, 2], [0, 2, 3]])


def warped_bricks():
    noise = np.random.default_rng(0).uniform(-0.08, 0.08, (64, 3))
    return moved(pcdg.load_mesh(kind="cartesian", cells=[3, 3, 3]), lambda points: points + noise)


@functools.cache
def agglomerates_2d():
    return pcdg.load_mesh(**voronoi(3000), agglomerate=9)


@functools.cache
def agglomerates_3d():
    return pcdg.load_mesh(**voronoi(150, 3), agglomerate=4)


MESHES = [
    u_and_its_filling,
    star_in_a_ring_of_triangles,
    tiny_facet,
    slanted_sliver,
    warped_bricks,
    agglomerates_2d,
    agglomerates_3d,
]


@pytest.mark.sweep
@pytest.mark.parametrize("chi", ["count", "sharp"])
@pytest.mark.parametrize("name", SCHEMES)
@pytest.mark.parametrize("make", MESHES)
def test_cubics_are_reproduced(make, name, chi):
    assert error_on(make(), 3, name=name, chi=chi) < 1e-8


@pytest.mark.long_cases("star_in_a_ring_of_triangles")
@pytest.mark.parametrize("make", [u_and_its_filling, star_in_a_ring_of_triangles, tiny_facet])
def test_degree_twelve_is_reproduced(make):
    assert error_on(make(), 12) < 1e-9


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize(("scale", "offset"), [(1e-6, 0), (1e6, 0), (1, 1e6)])
def test_coordinates_of_any_size_and_offset(dim, scale, offset):
    mesh = moved(pcdg.load_mesh(**voronoi(30, dim)), lambda points: scale * points + offset)
    exact = polynomial(3, dim)
    for axis in "xyz":
        exact = exact.replace(axis, f"(({axis} - {offset})/{scale})")
    assert error_on(mesh, 3, exact) < 1e-9


def test_formulas_are_evaluated_only_inside_their_cell():
    in_gap = "x > 0.1 and x < 0.9 and y > 0.1"
    points = u_and_its_filling().points
    summary = pcdg.solve(
        mesh=pcdg.make_mesh(points, [list(range(8))]),
        problem={"source": f"sqrt(where({in_gap}, -1, 4))"},
        boundary=[{"dirichlet": 0}],
    ).summary
    assert summary["fluxes"] == pytest.approx([2 * 0.28])


@pytest.mark.long_cases("star_in_a_ring_of_triangles")
@pytest.mark.parametrize("make", [*MESHES[:2], warped_bricks])
def test_the_basis_is_orthonormal(make):
    """With a reaction of 1 that is not known to be constant, the added matrix is the identity."""
    mesh = make()
    with_mass, without = (
        pcdg.assemble(
            mesh=mesh,
            problem={"kappa": 1e-12, "reaction": reaction},
            boundary=[{"dirichlet": 0}],
            method={"degree": 10 if mesh.dim == 2 else 5},
        ).matrix()
        for reaction in ("where(x > -9, 1, 2)", 0)
    )
    assert np.abs((with_mass - without).toarray() - np.eye(without.shape[0])).max() < 1e-7
