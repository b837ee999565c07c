"""Pinched-out cells, twisted faces, other planes and single precision, in files and in arrays."""

from pathlib import Path

import numpy as np
import pytest
from blocks import quadratic_error, surface, together, volume
from odd_cells import HEX_FACES, box, indexed, rectangle
from scipy.spatial import Delaunay

import pcdg
from pcdg.mesh.build import from_faces, from_polygons
from pcdg.mesh.geometry import bounding_box, cell_geometry, facet_centroids
from pcdg.mesh.graph import cell_graph, pieces
from pcdg.mesh.loops import Loops
from pcdg.mesh.mesh import Tag

CASES = Path(__file__).parent / "cases"


@pytest.mark.parametrize(
    ("name", "merge", "cells", "measure", "boundary", "note"),
    [
        ("gmsh-not-fragmented.msh", True, 28, 2, 6, None),
        ("octree-hanging-3d.vtu", True, 5, 2, 10, None),
        ("points-per-cell.vtu", True, 3, 3, 8, None),
        ("flopy_export.vtu", True, 12, 6000, 2200, None),
        ("gmsh-xz-plane.msh", False, 28, 2, 6, "its z is now called y"),
        ("pinched-layer.vtu", False, 2, 2, 10, "dropped 1 cell"),
        ("snappy-twisted-face.vtu", False, 2, 1.04, None, None),
        ("utm-float32-quadtree.vtu", False, 28, None, 352, "split 8 edges"),
    ],
)
def test_files_become_one_sound_piece(name, merge, cells, measure, boundary, note, caplog):
    mesh = pcdg.load_mesh(CASES / name, merge=merge)
    assert [note in record.getMessage() for record in caplog.records] == [True] * bool(note)
    assert (mesh.n_cells, pieces(cell_graph(mesh)).max()) == (cells, 0)
    assert measure is None or volume(mesh) == pytest.approx(measure, rel=1e-12)
    assert boundary is None or surface(mesh) == pytest.approx(boundary, rel=1e-2)
    assert quadratic_error(mesh) < 1e-9


def test_the_flux_passes_between_gmsh_surfaces_that_were_not_fragmented():
    solution = pcdg.solve(
        mesh={"file": CASES / "gmsh-not-fragmented.msh", "merge": True},
        boundary=[{"on": "hot", "dirichlet": 1}, {"on": "cold", "dirichlet": 0}],
    )
    assert np.abs(solution.summary["fluxes"]) == pytest.approx([0.5, 0.5])


def column(heights, dim):
    """Points and cells of a stack, in which layers share their points."""
    base = [(0,), (1,)] if dim == 2 else rectangle(0, 1, 0, 1)
    points = [(*corner, z) for z in heights for corner in base]
    first = [0, 1, 3, 2] if dim == 2 else range(8)
    return points, np.add.outer(len(base) * np.arange(len(heights) - 1), first)


@pytest.mark.parametrize("dim", [2, 3])
def test_tags_and_fields_follow_when_pinched_cells_are_dropped(dim, caplog):
    points, cells = column([0, 0, 1, 1, 1, 3], dim)
    mesh = pcdg.make_mesh(
        points,
        cells,
        regions={"clay": [0, 2, 3], "sand": [1], "gravel": [3, 4]},
        boundaries={"floor": [cells[0, : 2 * dim - 2]]},
        fields={"k": np.arange(5)},
    )
    assert "dropped 3 cells" in caplog.text and "against" not in caplog.text
    assert cell_geometry(mesh).measures.tolist() == pytest.approx([1, 2])
    assert (mesh.facet_cells[:, 1] >= 0).sum() == 1
    assert [(t.name, t.members.tolist()) for t in mesh.cell_tags] == [
        ("sand", [0]),
        ("gravel", [1]),
    ]
    assert mesh.fields["k"].ravel().tolist() == [1, 4]
    assert facet_centroids(mesh)[mesh.facet_tags[0].members, -1].tolist() == [0]


def test_a_pinched_cell_in_a_list_of_faces():
    points, cells = column([0, 0, 1, 1, 2], 3)
    levels = np.arange(20).reshape(5, 4)
    faces = Loops.of_rows(np.vstack([levels, cells[:, HEX_FACES[2:]].reshape(-1, 4)]))
    sides = [[0, -1], [0, 1], [1, 2], [2, 3], [3, -1]] + [[c // 4, -1] for c in range(16)]
    mesh = from_faces(points, faces, np.array(sides), [Tag("floor", None, np.array([0]))])
    assert (mesh.n_cells, surface(mesh)) == (2, 10)
    assert facet_centroids(mesh)[mesh.facet_tags[0].members, 2].tolist() == [0]


def test_a_later_fault_is_named_by_the_number_in_the_input():
    cells = [
        [(0, 0), (1, 0), (1, 0), (0, 0)],
        rectangle(0, 1, 0, 1),
        [(2, 0), (3, 1), (3, 0), (2, 1)],
    ]
    with pytest.raises(pcdg.InputError, match=r"cell 2 near .* crosses itself"):
        pcdg.make_mesh(*indexed(cells))
    with pytest.raises(pcdg.InputError, match="zero volume"):
        pcdg.make_mesh(*indexed([box(0, 1, 0, 1, 0, 0)]))


def test_a_flat_triangle_between_others_is_dropped():
    a, b, m, low, high = (0, 0), (2, 0), (1, 0), (1, -1), (1, 1)
    mesh = pcdg.make_mesh(*indexed([[a, b, low], [a, b, m], [a, m, high], [m, b, high]]))
    assert (mesh.n_cells, surface(mesh)) == (3, pytest.approx(4 * np.sqrt(2)))


def test_the_flat_tetrahedra_of_a_lattice_are_dropped_and_their_neighbours_cut(caplog):
    points = np.indices((4, 4, 4)).reshape(3, -1).T
    mesh = pcdg.make_mesh(points, Delaunay(points).simplices)
    assert len(caplog.records) == 1 and "pinched out" in caplog.text
    assert (volume(mesh), surface(mesh)) == pytest.approx((27, 54))
    assert quadratic_error(mesh) < 1e-11


def twisted_pair(lean):
    shared = [(1, 0, 0), (1, 1, 0), (1 + lean, 0.4, 0.4), (1 - lean, 0.6, 0.4)]
    ends = [[(x, y, z) for y, z in rectangle(0, 1, 0, 1)] for x in (0, 2)]
    return ends[0] + shared + ends[1], [range(8), range(4, 12)]


def test_a_twisted_face_that_is_flat_is_integrated_exactly():
    assert quadratic_error(pcdg.make_mesh(*twisted_pair(0))) < 1e-11


def test_two_corners_in_the_wrong_order_are_still_refused():
    points = np.array([(x, y, z) for z in (0, 1) for x, y in rectangle(0, 1, 0, 1)], dtype=float)
    points += 0.05 * np.random.default_rng(0).normal(size=points.shape)
    with pytest.raises(pcdg.InputError, match="crosses itself"):
        pcdg.make_mesh(points, [[0, 1, 2, 3, 4, 5, 7, 6]])


@pytest.mark.parametrize(("level", "diagonal", "shear"), [(0, [2, 3, 1], 5), (1, [1, 3, 2], 6)])
def test_tensors_turn_with_a_mesh_in_an_upright_plane(level, diagonal, shear, caplog):
    points = np.insert(np.array(rectangle(1, 2, 3, 5), dtype=float), level, 7, axis=1)
    fields = {"diagonal": [[1, 2, 3]], "full": [[1, 2, 3, 4, 5, 6]]}
    mesh = pcdg.make_mesh(points, [range(4)], fields=fields)
    assert bounding_box(mesh).tolist() == [[1, 2], [3, 5]]
    assert mesh.fields["diagonal"].tolist() == [diagonal]
    assert mesh.fields["full"][0, :4].tolist() == [*diagonal, shear]
    assert f"{'yx'[level]}z plane" in caplog.text


def test_a_tilted_plane_keeps_its_lengths_and_a_bent_one_is_refused(caplog):
    points = np.array([(x, y, x) for x, y in rectangle(0, 1, 0, 1)], dtype=float)
    triangles = Loops.of_rows(np.array([[0, 1, 2], [0, 2, 3]]))
    assert volume(from_polygons(points, *triangles)) == pytest.approx(np.sqrt(2))
    assert "x now runs along (0.70710678, 0, 0.70710678), and y along (0, 1, 0)" in caplog.text
    points[3, 2] = 0.01
    with pytest.raises(pcdg.InputError, match="surface in 3D"):
        from_polygons(points, *triangles)


def corner_point_grid(seed, left, throw):
    """Warped layers that pinch out here and there, one of them everywhere; and their volume."""
    x, y = 100.0 * np.indices((5, 5)) + [[[left]], [[0]]]
    thickness = np.maximum(np.random.default_rng(seed).normal(1, 2, (5, 5, 5)), 0)
    thickness[2] = 0
    z = np.cumsum([8 * np.sin(x / 150) * np.cos(y / 200) + throw * (y - 130), *thickness], axis=0)
    points = np.stack(np.broadcast_arrays(x + 5e5, y + 5e6, z), axis=-1).reshape(-1, 3)
    numbers = np.arange(z.size).reshape(z.shape)
    corners = [(k, i, j) for k in (0, 1) for i, j in rectangle(0, 1, 0, 1)]
    cells = [numbers[k : k + 5, i : i + 4, j : j + 4].ravel() for k, i, j in corners]
    widths = np.array([50, 100, 100, 100, 50])
    return pcdg.make_mesh(points, np.column_stack(cells)), widths @ (z[-1] - z[0]) @ widths


@pytest.mark.parametrize("seed", [2, 3, 7, 11])
def test_layers_that_pinch_out_are_joined_across_a_fault_and_nowhere_else(seed, caplog):
    grids, volumes = zip(
        corner_point_grid(seed, -400, 0), corner_point_grid(seed + 9, 0, 0.01), strict=True
    )
    given = together(*grids)
    mesh = pcdg.load_mesh(given, merge=True)
    assert pieces(cell_graph(mesh)).max() == 0 and "against" not in caplog.text
    assert volume(mesh) == pytest.approx(sum(volumes), rel=1e-9)
    assert cell_geometry(mesh).measures == pytest.approx(cell_geometry(given).measures, rel=1e-9)
    assert quadratic_error(mesh) < 1e-9
