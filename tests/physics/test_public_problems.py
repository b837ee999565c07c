"""Published problems on the public meshes that were made for them."""

import numpy as np
import pytest
from test_published_problems import FVCA5_5, FVCA6_1, FVCA6_2, orders

import pcdg

L_SHAPE_INTEGRAL = 0.2140758
FVCA6_MESHES = [
    "RandMesh4",
    "checkerboard_2x2x2_new",
    "gdual_5x5x5_new",
    "locrafgrid_1_new",
    "tet.00",
]


def test_fvca5_rotating_anisotropy_has_its_orders(public_meshes):
    """The benchmark's mesh2 is a family of uniform squares."""
    meshes = [public_meshes / "fvca5_typ2/mesh2_2.typ2", {"kind": "cartesian", "cells": [16, 16]}]
    l2, dg = orders(FVCA5_5, meshes)
    assert l2 > 2.7
    assert dg == pytest.approx(2, abs=0.25)


@pytest.mark.long_cases("2")
@pytest.mark.parametrize("problem", [FVCA6_1, FVCA6_2], ids=["1", "2"])
def test_fvca6_has_its_orders_on_voronoi_cells(problem, public_meshes):
    meshes = [public_meshes / f"rf_node_ele/Voro-small-0_voro-{n}.ele" for n in (4, 8)]
    l2, dg = orders(problem, meshes)
    assert l2 > 2.7
    assert dg == pytest.approx(2, abs=0.25)


@pytest.mark.sweep
@pytest.mark.parametrize("name", FVCA6_MESHES)
@pytest.mark.parametrize(("problem", "gain"), [(FVCA6_1, 10), (FVCA6_2, 2)], ids=["1", "2"])
def test_fvca6_converges_with_the_degree_on_its_coarsest_meshes(name, problem, gain, public_meshes):
    """The second solution has two waves along an axis, which these meshes barely resolve."""
    mesh = pcdg.load_mesh(public_meshes / "fvca6_msh" / f"{name}.msh")
    coarse, fine = [
        pcdg.solve(mesh=mesh, problem=problem, method={"degree": degree}).summary["errors"]["l2"]
        for degree in (2, 4)
    ]
    assert fine < coarse / gain


def l_shape(path, degree):
    """The number of cells, and the error of the integral."""
    method = {"degree": degree, "chi": "count"}
    summary = pcdg.solve(
        mesh=path, problem={"source": 1}, boundary=[{"dirichlet": 0}], method=method
    ).summary
    return summary["cells"], abs(summary["integral"] - L_SHAPE_INTEGRAL)


def test_the_l_shape_has_its_integral_on_triangles(public_meshes):
    assert l_shape(public_meshes / "fvca5_typ2/Lshape_tri1_1.typ2", 4)[1] < 1e-5


def test_the_l_shapes_integral_has_the_order_that_its_corner_allows(public_meshes):
    """u grows like r^(2/3) from the corner, and the integral is its energy: the order is 4/3."""
    coarse, fine = (l_shape(public_meshes / f"fvca5_typ2/Lshape_hexa{n}.typ2", 4) for n in (1, 3))
    order = 2 * np.log(coarse[1] / fine[1]) / np.log(fine[0] / coarse[0])
    assert order == pytest.approx(4 / 3, abs=0.1)
    assert fine[1] < 3e-5
