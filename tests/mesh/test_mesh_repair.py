"""What the repair step mends, warns of and refuses, at any scale and far from the origin."""

import itertools

import numpy as np
import pytest
from odd_cells import (
    CONTACTS,
    HANGING,
    HEX_FACES,
    KEYHOLE,
    QUARTERS,
    SOUND,
    WARPED,
    U,
    box,
    folded,
    indexed,
    prism,
    rectangle,
)

from pcdg.errors import InputError
from pcdg.mesh.build import make_mesh
from pcdg.mesh.geometry import cell_geometry, facet_area_vectors, facet_centroids

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(params=[(1, 0), (1e-6, 0), (1, 1e6)], ids=["unit", "tiny", "far"])
def build(request):
    """Make a mesh from coordinates, and give its cells' measures and that of its boundary."""
    scale, offset = request.param

    def build(cells, merge=True):
        points, cells = indexed(cells, merge)
        mesh = make_mesh(points * scale + offset, cells)
        vectors = facet_area_vectors(mesh) / scale ** (mesh.dim - 1)
        sizes = np.linalg.norm(vectors, axis=1)
        _, facets, sides = mesh.cell_facets
        closure = np.zeros((mesh.n_cells, mesh.dim))
        np.add.at(
            closure, mesh.facet_cells[facets, sides], vectors[facets] * (1 - 2 * sides)[:, None]
        )
        assert np.abs(closure).max() < 1e-12
        assert sizes.min() > 0
        measures = cell_geometry(mesh).measures / scale**mesh.dim
        outer = sizes[mesh.facet_cells[:, 1] < 0].sum()
        return pytest.approx([*measures, outer], rel=1e-6, abs=1e-9)

    return build


@pytest.mark.parametrize("name", SOUND)
def test_awkward_cells_pass_in_silence(name, build, caplog):
    cells, expected = SOUND[name]
    assert build(cells) == expected
    assert not [record for record in caplog.records if record.levelname == "WARNING"]


@pytest.mark.parametrize("name", HANGING)
def test_hanging_nodes_leave_no_boundary_inside(name, build, caplog):
    cells, perimeter = HANGING[name]
    assert build(cells).expected[-1] == pytest.approx(perimeter)
    assert "hanging nodes" in caplog.text
    assert "against" not in caplog.text


def test_a_coarse_cell_need_list_hanging_nodes_only_in_its_small_faces(build, caplog):
    coarse = [face for face in box(0, 1, 0, 1) if any(x == 0 for x, _, _ in face)]
    coarse += [quarter[2] for quarter in QUARTERS]
    assert build([coarse, *QUARTERS]) == [1, 0.25, 0.25, 0.25, 0.25, 10]
    assert "split 4 edges" in caplog.text


def test_warped_faces_in_any_orientation(build):
    rng = np.random.default_rng(0)
    for _ in range(8):
        cells = []
        for x in (0, 3):
            corners = [(x, y, z) for _, y, z in WARPED] + WARPED
            faces = [[corners[i] for i in np.roll(f, rng.integers(4))] for f in HEX_FACES]
            cells.append([face[:: rng.choice([1, -1])] for face in faces])
        assert build(cells) == [1.15, 1.85, 14]


def test_standard_elements_mix_and_may_be_mirrored():
    points = [(x, y, z) for z in (0, 1) for x, y in rectangle(0, 1, 0, 1)]
    points += [(0.5, 0.5, 2), (2, 0, 0), (2, 0, 1), (0.5, -1, 1)]
    cells = [[4, 5, 6, 7, 0, 1, 2, 3], [4, 5, 6, 7, 8], [1, 9, 2, 5, 10, 6], [4, 5, 8, 11]]
    mesh = make_mesh(points, cells)
    assert cell_geometry(mesh).measures == pytest.approx([1, 1 / 3, 1 / 2, 1 / 6])
    assert (mesh.facet_cells[:, 1] >= 0).sum() == 3


def test_edges_without_length_are_removed_from_cells_and_tags(caplog):
    points = [(0, 0), (1, 0), (1, 1), (1, 1), (0, 1), (2, 0)]
    mesh = make_mesh(points, [[0, 1, 2, 3, 4], [1, 5, 2]], boundaries={"top": [[2, 3], [3, 4]]})
    assert (len(mesh.points), mesh.n_facets) == (5, 6)
    assert facet_centroids(mesh)[mesh.facet_tags[0].members].tolist() == [[0.5, 1]]
    assert "removed 1 edge of zero length" in caplog.text


def test_a_tiny_edge_that_rounding_turned_round_is_kept():
    outline = [(0, 0), (0.5 + 1e-9, 0), (0.5, 1e-10), (1, 0), (1, 1), (0, 1)]
    assert make_mesh(outline, [range(6)]).n_facets == 6


def test_unused_points_and_a_constant_z_are_dropped():
    mesh = make_mesh(
        [(9, 9, 9), (0, 0, 5), (1, 0, 5), (1, 1, 5), (0, 1, 5), [np.nan] * 3], [[1, 2, 3, 4]]
    )
    assert mesh.points.tolist() == [[0, 0], [1, 0], [1, 1], [0, 1]]


def test_tags_follow_a_split_edge():
    points, cells = indexed(HANGING["one level"][0])
    mesh = make_mesh(points, cells, boundaries={"interface": [[2, 1]]})
    assert sorted(facet_centroids(mesh)[mesh.facet_tags[0].members].tolist()) == [
        [1, 0.5],
        [1, 1.5],
    ]


@pytest.mark.parametrize("name", CONTACTS)
def test_facets_that_lie_against_each_other_stay_apart_with_a_warning(name, build, caplog):
    cells, merge, surface = CONTACTS[name]
    assert build(cells, merge).expected[-1] == pytest.approx(surface)
    assert "against other cells inside the domain" in caplog.text


def test_a_thin_fold_is_cut_with_a_warning(build, caplog):
    assert build(folded(0.01)).expected[1] == pytest.approx(0.04)
    assert "cell 1 near" in caplog.text
    assert "folded over" in caplog.text


SQUARE = rectangle(0, 1, 0, 1)
STAR = [(np.cos(0.8 * np.pi * i) + 5, np.sin(0.8 * np.pi * i)) for i in range(5)]
DENT = [(5, 0, 0), (9, 0, 0), (5, 4, 0)]
REFUSED = {
    "flat triangle": ([SQUARE, [(2, 0), (3, 1), (4, 2)]], "cell 1 near .* has zero area"),
    "flat polygon": ([[(2, 0), (3, 1), (4, 2), (5, 3)]], "zero area"),
    "two vertices": ([SQUARE, [(1, 0), (1, 1)]], "cell 1 near .* has zero area"),
    "bow tie": ([SQUARE, [(2, 0), (3, 1), (3, 0), (2, 1)]], "cell 1 near .* crosses itself"),
    "uneven bow tie": ([[(0, 0), (3, 2), (3, 0), (0, 1)]], "crosses itself"),
    "eight": ([[(0, 0), (1, 1), (3, 3), (3, -1), (1, 1), (0, 2)]], "crosses itself"),
    "pentagram": ([SQUARE, STAR], "cell 1 near .* crosses itself"),
    "arm through": ([[*U[:4], (2, -1), (1, -1), *U[6:]]], "crosses itself"),
    "twice": ([SQUARE, SQUARE[::-1]], "cell 0 near .* overlaps cell 1"),
    "deep fold": (folded(0.5), "overlaps"),
    "nested": ([rectangle(-1, 2, -1, 2), SQUARE], "overlaps"),
    "cross": ([rectangle(0, 99, 9, 10), rectangle(9, 10, 0, 99)], "overlaps"),
    "three cells": ([[(0, 0), (1, 0), (0, y)] for y in (1, -1, 2)], r"3 cells \(0, 1, 2\)"),
    "NaN": ([SQUARE, [(1, 0), (np.nan, 0), (1, 1)]], "cell 1 near .* must be finite"),
    "surface": ([[(0, 0, 0), (1, 0, 0), (0, 1, 1)]], "surface in 3D"),
    "open": ([box(0, 1, 0, 1), box(1, 2, 0, 1)[1:]], "cell 1 near .* is open along the edge"),
    "flat tetrahedron": ([[(0, 0, 0), (1, 0, 1), (0, 1, 0), (1, 1, 1)]], "zero volume"),
    "rows of corners": ([list(itertools.product((0, 1), repeat=3))], "crosses itself"),
    "twisted face": ([prism([(0, 0), (3, 2), (3, 0), (0, 1)])], "crosses itself"),
    "pinched face": ([prism(KEYHOLE)], "through a vertex twice"),
    "nested solids": ([box(-1, 2, -1, 2, -1, 2), box(0, 1, 0, 1)], "overlaps"),
    "corner in corner": ([box(0, 1, 0, 1), box(0.7, 2, 0.7, 2, 0.7, 2)], "overlaps"),
    "same side": ([[*DENT, (5, 0, 2)], [*DENT, (5, 0, 3)]], "overlaps"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_what_cannot_be_repaired_is_refused(name, build):
    cells, message = REFUSED[name]
    with pytest.raises(InputError, match=message):
        build(cells)


def test_a_dent_that_goes_through_the_floor_is_refused(build):
    def dented(tip):
        floor, roof, *walls = box(0, 4, 0, 4, 0, 4)
        return [[floor, *walls, *([roof[i - 1], roof[i], (2, 2, tip)] for i in range(4))]]

    assert build(dented(1)).expected[0] == pytest.approx(48)
    with pytest.raises(InputError, match="crosses itself"):
        build(dented(-2))


def test_a_refusal_gives_the_place():
    with pytest.raises(InputError, match=r"cell 1 near \(3, 1\) has zero area"):
        make_mesh(*indexed(REFUSED["flat triangle"][0]))


def test_regions_boundaries_and_fields_from_python():
    points, cells = np.array(SQUARE, dtype=float), np.array([[0, 1, 2], [0, 3, 2]], dtype=np.uint8)
    mesh = make_mesh(points, cells, regions=[7, 3], fields={"k": [np.eye(2), 2 * np.eye(2)]})
    assert [(tag.number, tag.members.tolist()) for tag in mesh.cell_tags] == [(3, [1]), (7, [0])]
    assert mesh.fields["k"].tolist() == [[1, 0, 0, 1], [2, 0, 0, 2]]
    assert not np.shares_memory(mesh.points, points)
    mesh = make_mesh(points, cells, regions={"a": [1, 0, 1], 4: [False, True]})
    tags = [(*tag[:2], tag.members.tolist()) for tag in mesh.cell_tags]
    assert tags == [("a", None, [0, 1]), (None, 4, [1])]


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        ({"points": [0, 1, 2]}, r"shape \(n, 2\)"),
        ({"points": "abc"}, "real numbers"),
        ({"cells": []}, "no cells"),
        ({"cells": [0, 1, 2]}, "for each cell"),
        ({"cells": None}, "for each cell"),
        ({"cells": [[0, 1, 2], []]}, "cell 1 has zero area"),
        ({"cells": [[0, 1, 2.5]]}, "whole number"),
        ({"cells": [[1, 2, 3, 4]]}, "from 0 or from 1"),
        ({"cells": [[0, 1, -1]]}, "vertex -1"),
        ({"cells": [[[0, 1, 2]] * 4]}, "three coordinates"),
        ({"points": np.eye(7, 3), "cells": [range(7)]}, "7 vertices"),
        ({"regions": [1, 2]}, "each of the 1 cells"),
        ({"regions": {"a": [1]}}, "region 'a'"),
        ({"boundaries": {"b": [[0, 2]]}}, r"'b' lists 1 facet that no cell has"),
        ({"boundaries": {"b": [[8, 9]]}}, r"'b' lists 1 facet that no cell has"),
        ({"boundaries": {"b": [0, 1]}}, "list of facets"),
        ({"boundaries": [[0, 1]]}, "dictionary"),
        ({"fields": {"k": [1, 2]}}, "field 'k'"),
    ],
)
def test_mistakes_in_arrays_are_named(mistake, message):
    with pytest.raises(InputError, match=message):
        make_mesh(**{"points": SQUARE, "cells": [[0, 1, 2, 3]]} | mistake)
