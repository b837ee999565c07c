from dataclasses import replace

import numpy as np
import pytest
from awkward_meshes import KINDS, empty_mesh, moved, polygon, prism, rotation, shaken, unit_mesh
from numpy.testing import assert_allclose, assert_array_equal

from pcdg.mesh.geometry import (
    cell_boxes,
    cell_diameters,
    cell_geometry,
    facet_area_vectors,
    facet_centroids,
)

# Its centroid lies outside it.
U_SHAPE = [(0, 0), (3, 0), (3, 3), (2, 3), (2, 1), (1, 1), (1, 3), (0, 3)]
U_CENTROID = [1.5, 9.5 / 7]


@pytest.mark.parametrize("shape", [polygon, prism])
def test_a_concave_cell_has_its_measure_centroid_diameter_and_box(shape):
    mesh = shape(U_SHAPE)
    measures, centroids = cell_geometry(mesh)
    assert_allclose(measures, [7])
    assert_allclose(centroids[0], [*U_CENTROID, 0.5][: mesh.dim])
    assert_allclose(cell_diameters(mesh) ** 2, [16 + mesh.dim])
    assert_array_equal(cell_boxes(mesh)[0], [[0, 3], [0, 3], [0, 1]][: mesh.dim])


def test_a_concave_face_has_its_area_and_centroid():
    mesh = prism(U_SHAPE)
    assert_allclose(facet_area_vectors(mesh)[0], [0, 0, 7])
    assert_allclose(facet_centroids(mesh)[0], [*U_CENTROID, 1])


def test_a_face_without_area_has_its_centroid_on_it():
    mesh = moved(prism(U_SHAPE), scale=[1, 0, 1])
    assert_allclose(facet_centroids(mesh)[0], rotation(3) @ [1.5, 0, 1], atol=1e-14)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("kind", KINDS)
def test_cells_obey_the_divergence_theorem(kind, dim):
    mesh = moved(unit_mesh(kind, dim))
    fluxes = facet_area_vectors(mesh)[:, :, None] * facet_centroids(mesh)[:, None, :]
    totals = np.zeros((mesh.n_cells + 1, dim, dim))
    np.add.at(totals, mesh.facet_cells[:, 0], fluxes)
    np.add.at(totals, mesh.facet_cells[:, 1], -fluxes)
    expected = cell_geometry(mesh).measures[:, None, None] * np.eye(dim)
    assert_allclose(totals[:-1], expected, atol=1e-14)


def test_a_warped_face_is_fanned_about_its_mean():
    mesh = prism([(0, 0), (1, 0), (1, 1), (0, 1)])
    mesh.points[6, 2] += 1
    assert_allclose(cell_geometry(mesh).measures, [1.25])


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize(("scale", "offset"), [(2.0**-20, 0), (1, 2.0**20)])
def test_no_digits_are_lost_on_tiny_or_distant_meshes(dim, scale, offset):
    mesh = shaken(unit_mesh("cartesian", dim), 0.05)
    mesh = replace(mesh, points=mesh.points + offset - offset)
    far = replace(mesh, points=scale * mesh.points + offset)
    assert_allclose(cell_geometry(far)[0], scale**dim * cell_geometry(mesh)[0], rtol=1e-14)
    assert_allclose(facet_area_vectors(far), scale ** (dim - 1) * facet_area_vectors(mesh))
    assert_allclose(cell_geometry(far)[1], scale * cell_geometry(mesh)[1] + offset, rtol=1e-15)


@pytest.mark.parametrize("dim", [2, 3])
def test_the_first_cells_can_be_measured_alone(dim):
    mesh = unit_mesh("voronoi", dim)
    assert_array_equal(cell_geometry(mesh, 5).centroids, cell_geometry(mesh).centroids[:5])
    assert_array_equal(cell_diameters(mesh, 5), cell_diameters(mesh)[:5])
    assert cell_boxes(mesh, 0).shape == (0, dim, 2)


@pytest.mark.parametrize("dim", [2, 3])
def test_an_empty_mesh_has_empty_geometry(dim):
    mesh = empty_mesh(dim)
    assert facet_area_vectors(mesh).shape == facet_centroids(mesh).shape == (0, dim)
    assert cell_geometry(mesh).centroids.shape == (0, dim)
    assert cell_diameters(mesh).shape == (0,)
    assert cell_boxes(mesh).shape == (0, dim, 2)
