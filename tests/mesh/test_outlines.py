"""Voronoi meshes of any polygon: the outline is exact, and cells are whole, round and graded."""

import json

import numpy as np
import pytest
from blocks import quadratic_error, surface, volume
from odd_cells import rectangle
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import Delaunay

import pcdg
from pcdg.case.read import read_case
from pcdg.mesh.generate.delaunay import triangulate
from pcdg.mesh.geometry import cell_diameters, cell_geometry, facet_area_vectors
from pcdg.mesh.graph import cell_graph, pieces
from pcdg.run.meshing.distribution import whole_mesh

pytestmark = pytest.mark.filterwarnings("error")

TRIANGLE, HOLE = [[0, 0], [9, 0], [4, 7]], [[3, 1], [5, 1], [4, 3]]
SLITS = [(x + dx, y) for x in (8, 6, 4, 2) for dx, y in [(0.01, 5), (0.01, 1), (0, 1), (0, 5)]]
COMB = [(0, 0), (10, 0), (10, 5), *SLITS, (0, 5)]


def circle(x, y, radius, corners=24):
    angles = np.linspace(0, 2 * np.pi, corners, endpoint=False)
    return np.column_stack([x + radius * np.cos(angles), y + radius * np.sin(angles)])


def area(polygon):
    x, y = (np.array(polygon) - polygon[0]).T
    return abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2


def perimeter(polygon):
    return np.linalg.norm(np.array(polygon) - np.roll(polygon, 1, axis=0), axis=1).sum()


def tag_lengths(mesh):
    sizes = np.linalg.norm(facet_area_vectors(mesh), axis=1)
    return {tag.name: sizes[tag.members].sum() for tag in mesh.facet_tags}


def outer_loops(mesh):
    """How many anticlockwise loops the cells have in all: one each, if they are connected."""
    _, facets, sides = mesh.cell_facets
    ends = mesh.facet_vertices[2 * facets[:, None] + np.column_stack([sides, 1 - sides])]
    keys = mesh.facet_cells[facets, sides, None] * len(mesh.points) + ends
    a, b = np.unique(keys.ravel(), return_inverse=True)[1].reshape(-1, 2).T
    loops = connected_components(coo_matrix((np.ones(len(a)), (a, b))), directed=False)[1][a]
    p, q = (mesh.points[end] - mesh.points[0] for end in ends.T)
    return (np.bincount(loops, p[:, 0] * q[:, 1] - p[:, 1] * q[:, 0]) > 0).sum()


DOMAINS = {
    "triangle": (TRIANGLE, [HOLE]),
    "comb": (COMB[::-1], []),
    "wells": (circle(0, 0, 1, 300), [circle(0.3, 0, 1e-3), circle(-0.4, 0.2, 0.3)[::-1]]),
    "UTM": (np.add(TRIANGLE, [5e5, 5e6]), [np.add(HOLE, [5e5, 5e6])]),
    "nanometres": (np.multiply(TRIANGLE, 1e-9), [np.multiply(HOLE, 1e-9)]),
    "slanted strip": ([(0, 0), (1, 1), (1, 1.001), (0, 0.001)], []),
}


@pytest.mark.sweep
@pytest.mark.parametrize("cells", [1, 3, 120])
@pytest.mark.parametrize("name", DOMAINS)
def test_the_outline_is_kept_exactly_and_cells_are_connected(name, cells, caplog):
    outline, holes = DOMAINS[name]
    mesh = pcdg.load_mesh(outline=outline, holes=holes, cells=cells)
    assert mesh.n_cells == outer_loops(mesh) == cells
    assert cell_geometry(mesh).measures.min() > 0
    assert volume(mesh) / (area(outline) - sum(map(area, holes))) == pytest.approx(1, rel=1e-9)
    expected = {f"hole{k}": perimeter(hole) for k, hole in enumerate(holes, 1)}
    expected["outline"] = perimeter(outline)
    assert tag_lengths(mesh) == pytest.approx(expected, rel=1e-9, abs=0)
    assert surface(mesh) / sum(expected.values()) == pytest.approx(1, rel=1e-9)
    assert set(map(tuple, np.vstack([outline, *holes]))) <= set(map(tuple, mesh.points))
    assert not caplog.text
    assert cells == 1 or quadratic_error(mesh) < 1e-8


@pytest.mark.parametrize("scale", [1, 1e-3])
def test_cells_are_round_and_follow_the_size(scale):
    size = f"0.05 + hypot(x / {scale} - 4, y / {scale} - 5)"
    mesh = pcdg.load_mesh(outline=TRIANGLE, holes=[HOLE], size=size, cells=800, scale=scale)
    measures, centroids = cell_geometry(mesh)
    assert (cell_diameters(mesh) ** 2 / measures).max() < 3  # a square has 2
    ratios = np.sqrt(measures) / (0.05 + np.hypot(*(centroids / scale - [4, 5]).T))
    assert ratios.max() < 1.5 * ratios.min()


def test_the_seed_decides_and_a_box_can_have_holes_and_a_size():
    keys = {"box": [[0, 9], [0, 7]], "holes": [HOLE], "size": lambda x, y: 1 + x, "cells": 40}
    first, same, other = (pcdg.load_mesh(**keys, seed=seed) for seed in (1, 1, 2))
    assert np.array_equal(first.points, same.points)
    assert not np.array_equal(first.points, other.points)
    assert volume(pcdg.load_mesh(**keys, lloyd=0)) == pytest.approx(61)


def test_a_well_in_a_disc_has_its_closed_form():
    solution = pcdg.solve(
        mesh={
            "outline": circle(5e5, 5e6, 500, 200),
            "holes": [circle(5e5, 5e6, 0.1, 100)],
            "size": "hypot(x - 5e5, y - 5e6)",
            "cells": 600,
        },
        boundary=[{"on": "hole1", "dirichlet": 0}, {"on": "outline", "dirichlet": 1}],
        method={"degree": 4},
    )
    assert abs(solution.summary["fluxes"][0]) == pytest.approx(2 * np.pi / np.log(5000), rel=1e-4)


def closed(polygon, *more):
    return [[*map(float, corner), *more] for corner in [*polygon, polygon[0]]]


def feature(kind, coordinates):
    geometry = {"type": kind, "coordinates": coordinates}
    return {"type": "Feature", "properties": {"name": "Étang"}, "geometry": geometry}


def collection(*features):
    return {"type": "FeatureCollection", "features": list(features)}


def from_geojson(folder, document, encoding="utf-8", **keys):
    text = document if isinstance(document, str) else json.dumps(document, ensure_ascii=False)
    (folder / "site.geojson").write_text(text, encoding=encoding)
    (folder / "case.toml").write_text('[mesh]\noutline = "site.geojson"\ncells = 12\n')
    return whole_mesh(read_case(folder / "case.toml", tables={"mesh": keys}))


RINGS = [closed(TRIANGLE), closed(HOLE)]


@pytest.mark.parametrize(
    ("document", "encoding"),
    [
        ({"type": "Polygon", "coordinates": RINGS}, "utf-8"),
        (feature("Polygon", [closed(TRIANGLE, 12.5), closed(HOLE, None)]), "utf-16"),
        (
            collection(feature("MultiPolygon", [RINGS]), {"type": "Feature", "geometry": None}),
            "cp1252",
        ),
    ],
)
def test_geojson_gives_the_mesh_of_its_polygon(document, encoding, tmp_path, caplog):
    mesh = from_geojson(tmp_path, document, encoding)
    assert np.array_equal(
        mesh.points, pcdg.load_mesh(outline=TRIANGLE, holes=[HOLE], cells=12).points
    )
    assert not caplog.text


def test_each_island_gets_a_cell_and_holes_are_numbered_on(tmp_path):
    islands = [[closed(circle(4, 1.5, 0.1))], [closed(circle(9.1, 0, 0.01))]]
    more = rectangle(1, 2, 0.2, 0.5)
    mesh = from_geojson(tmp_path, feature("MultiPolygon", [RINGS, *islands]), holes=[more])
    assert (mesh.n_cells, outer_loops(mesh), pieces(cell_graph(mesh)).max()) == (12, 12, 2)
    assert tag_lengths(mesh)["hole2"] == pytest.approx(2.6)


def test_notes_on_degrees_and_on_shapes_that_are_passed_over(tmp_path, caplog):
    line = feature("LineString", closed(np.add(np.multiply(TRIANGLE, 0.01), [9.2, 45.4])))
    assert from_geojson(tmp_path, collection(line, feature("Point", [9.24, 45.42]))).n_cells == 12
    assert "degrees" in caplog.text and "1 other shape" in caplog.text


@pytest.mark.parametrize(
    ("document", "message"),
    [
        ('{"type": "Polygon",\n"coordinates": [[[0, 0], [1', "line 2: damaged JSON"),
        ("POLYGON ((0 0, 1 0, 0 1))", "is not GeoJSON"),
        ('{"a":' * 10**5, "is not GeoJSON"),
        ({"type": "Topology"}, "no type 'Topology'"),
        ({"rings": RINGS}, "structure"),
        (feature("Polygon", RINGS[0]), "where a position"),
        (feature("Polygon", [[[0, 0], [1, "0,5"], [0, 1]]]), "where a position"),
        (feature("Polygon", [[[0, 0], [1, np.nan], [0, 1]]]), "finite"),
        (feature("LineString", TRIANGLE), "no polygon"),
        (feature("MultiPolygon", [RINGS, RINGS]), "touches"),
        (feature("MultiPolygon", [[ring] for ring in RINGS]), "lies in another outline"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_file_gets_one_message_with_its_name(document, message, tmp_path):
    with pytest.raises(pcdg.InputError, match=rf"site\.geojson.*{message}"):
        from_geojson(tmp_path, document)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"outline": [[0, 0], [1, 1], [1, 0], [0, 1]]}, r"outline crosses itself at \(0.5, 0.5\)"),
        ({"outline": [[0, 0], [1, 1], [2, 2]]}, "touches itself"),
        ({"outline": [[0, 0], [1, 1], [0, 0]]}, "three different corners"),
        ({"outline": [0, 0, 1, 1]}, "three corners"),
        ({"outline": 3}, "GeoJSON"),
        ({"outline": "absent.geojson"}, "no such outline file"),
        ({"outline": TRIANGLE, "box": [[0, 1], [0, 1]]}, "exclude each other"),
        ({"outline": TRIANGLE, "file": "m.msh"}, "exclude each other"),
        ({"outline": TRIANGLE, "cells": [4, 4]}, "Voronoi mesh in 2D"),
        ({"size": "1 + z", "box": [[0, 1]] * 3}, "Voronoi mesh in 2D"),
        ({"holes": HOLE}, "list of polygons"),
        ({"holes": [HOLE]}, "hole1, .* lies outside"),
        ({"holes": [circle(1, 0.5, 0.21)]}, "hole1 (crosses|touches) outline"),
        ({"holes": [circle(0.5, 0.5, r) for r in (0.3, 0.1)]}, "hole2, .* in another hole"),
        ({"size": "x - 0.5"}, "must be above 0"),
        ({"size": "hypot(x - 0.3, y - 0.31)"}, "varies by a factor"),
    ],
)
def test_mistakes_are_named(keys, message):
    with pytest.raises(pcdg.InputError, match=message):
        pcdg.load_mesh(**{"cells": 10} | keys)


def test_set_replaces_a_file_or_a_box_by_an_outline():
    for keys in ({"file": "m.msh"}, {"box": [[0, 1]] * 3}):
        case = read_case(
            tables={"mesh": keys}, overrides=[f"mesh.outline={TRIANGLE}", "mesh.cells=5"]
        )
        assert volume(whole_mesh(case)) == pytest.approx(31.5)


def test_the_triangulation_is_delaunays_also_on_a_lattice_and_with_a_site_twice():
    sites = np.random.default_rng(0).uniform(-0.5, 0.5, (500, 2))
    made = triangulate(sites)
    expected = Delaunay(made.points).simplices
    assert set(map(frozenset, made.triangles.tolist())) == set(map(frozenset, expected.tolist()))
    lattice = np.indices((9, 9)).reshape(2, -1).T / 8 - 0.5
    points, triangles, _ = triangulate(np.vstack([lattice, lattice[:3]]))
    (ax, ay), (bx, by) = ((points[triangles[:, k]] - points[triangles[:, 0]]).T for k in (1, 2))
    assert len(triangles) == 2 * 81 + 1 and (ax * by - ay * bx).min() > 0
