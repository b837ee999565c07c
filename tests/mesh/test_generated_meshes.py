import numpy as np
import pytest
from awkward_meshes import owners
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial import cKDTree

from pcdg.errors import InputError
from pcdg.mesh.generate import cartesian, simplex, voronoi, voronoi_polygons, voronoi_polyhedra
from pcdg.mesh.generate.sites import sort_sites
from pcdg.mesh.geometry import cell_boxes, cell_geometry, facet_area_vectors, facet_centroids

BOX = [(-0.3, 1.1), (2.0, 2.7), (0.1, 1.0)]


def assert_fills(mesh, box, rtol=1e-12):
    """Closed, positive cells fill the box, and the only boundary is exactly on its walls."""
    box = np.array(box, dtype=float)
    measures = cell_geometry(mesh).measures
    assert measures.min() > 0
    assert_allclose(measures.sum(), np.prod(box[:, 1] - box[:, 0]), rtol=rtol)
    areas, sums = facet_area_vectors(mesh), np.zeros((mesh.n_cells + 1, mesh.dim))
    np.add.at(sums, mesh.facet_cells[:, 0], areas)
    np.add.at(sums, mesh.facet_cells[:, 1], -areas)
    assert_allclose(sums, 0, atol=1e-12 * np.abs(areas).max())
    on_walls = mesh.points[mesh.facet_vertices][:, :, None] == box
    on_a_wall = np.logical_and.reduceat(on_walls, mesh.facet_offsets[:-1]).any(axis=(1, 2))
    assert_array_equal(on_a_wall, mesh.facet_cells[:, 1] == -1)
    assert_array_equal(np.unique(mesh.facet_vertices), np.arange(len(mesh.points)))
    for array in (mesh.points, mesh.facet_offsets, mesh.facet_vertices, mesh.facet_cells):
        assert array.flags.c_contiguous and array.itemsize == 8


@pytest.mark.parametrize("cells", [(1, 1), (3, 2), (1, 5), (1, 1, 1), (4, 1, 2), (2, 3, 4)])
def test_lattices_fill_their_box_with_equal_cells(cells):
    box = BOX[: len(cells)]
    for mesh, share in [(cartesian(cells, box), 1), (simplex(cells, box), 4 * len(cells) - 6)]:
        assert_fills(mesh, box)
        assert mesh.n_cells == share * np.prod(cells)
        assert np.ptp(cell_geometry(mesh).measures) < 1e-14


def test_squares_are_cut_from_lower_left_to_upper_right():
    mesh = simplex([1, 1], [(0, 1), (0, 1)])
    diagonal = mesh.facet_vertices.reshape(-1, 2)[mesh.facet_cells[:, 1] >= 0]
    assert sorted(mesh.points[diagonal[0]].tolist()) == [[0, 0], [1, 1]]


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("count", [1, 2, 3, 4, 8, 9, 27, 300])
@pytest.mark.parametrize("lloyd", [None, 0, 150])
def test_voronoi_cells_fill_their_box_even_when_they_relax_to_a_lattice(dim, count, lloyd):
    for box in (BOX[:dim], [(0, 1)] * dim)[: 1 if count > 100 else 2]:
        mesh = voronoi(count, box, seed=count, lloyd=lloyd)
        assert mesh.n_cells == count
        assert_fills(mesh, box)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("first", [(0, 1e-6), (0, 1e5), (1e6, 1e6 + 1)])
def test_voronoi_cells_fill_thin_long_and_distant_boxes(dim, first):
    box = [first, (0, 1), (0, 1)][:dim]
    assert_fills(voronoi(50, box), box, rtol=1e-9)


@pytest.mark.parametrize("cells", [voronoi_polygons, voronoi_polyhedra])
def test_no_site_is_nearer_to_a_corner_than_its_own(cells):
    dim = 2 if cells is voronoi_polygons else 3
    sites = sort_sites(np.random.default_rng(1).random((400, dim)) ** 2, np.ones(dim))
    corners = cells.corners(sites)
    own = np.linalg.norm(corners.points - sites.points[owners(corners.offsets)], axis=1)
    assert_allclose(own, cKDTree(sites.points).query(corners.points)[0], atol=1e-14)


@pytest.mark.parametrize("dim", [2, 3])
def test_relaxation_brings_sites_to_centroids(dim):
    mesh = voronoi(20, BOX[:dim], lloyd=400)
    inner = mesh.facet_cells[:, 1] >= 0
    centroids = cell_geometry(mesh).centroids[mesh.facet_cells[inner]]
    distances = np.linalg.norm(centroids - facet_centroids(mesh)[inner, None], axis=2)
    assert_allclose(distances[:, 0], distances[:, 1], rtol=3e-3)


@pytest.mark.parametrize(("count", "diagonal"), [(100, 0.185), (3200, 0.0337)])
def test_default_voronoi_meshes_are_as_regular_as_the_papers(count, diagonal):
    boxes = cell_boxes(voronoi(count, [(0, 1), (0, 1)]))
    assert np.linalg.norm(np.ptp(boxes, axis=2), axis=1).max() == pytest.approx(diagonal, rel=0.05)


@pytest.mark.parametrize("dim", [2, 3])
def test_the_seed_decides_the_mesh_and_neighbours_have_near_numbers(dim):
    first, again, other = (voronoi(1000, [(0, 1)] * dim, seed, lloyd=3) for seed in (0, 0, 1))
    assert_array_equal(first.points, again.points)
    assert not np.array_equal(first.points[:9], other.points[:9])
    pairs = first.facet_cells[first.facet_cells[:, 1] >= 0]
    assert np.abs(np.diff(pairs)).max() < 4 * 1000 ** (1 - 1 / dim)


@pytest.mark.parametrize(
    "make",
    [
        lambda: voronoi(0, BOX),
        lambda: voronoi(5, BOX, seed=-1),
        lambda: voronoi(5, [(0, 1), (1, 1)]),
        lambda: cartesian([2, 2], BOX),
        lambda: simplex([2, 0], BOX[:2]),
        lambda: simplex([2], BOX[:1]),
    ],
)
def test_impossible_sizes_are_refused(make):
    with pytest.raises(InputError):
        make()
