"""Opposite sides of the box are cut until they match, vertex for vertex."""

import numpy as np
import pytest
from blocks import block, moved, quadratic_error, surface, volume
from odd_cells import box, indexed, rectangle

import pcdg
from pcdg.mesh.geometry import bounding_box, cell_geometry, facet_area_vectors
from pcdg.mesh.periodic import match_sides, partners

pytestmark = pytest.mark.filterwarnings("error")

PLACES = {
    "unit": lambda p: p,
    "UTM": lambda p: 100 * p + [5e5, 5e6, 0][: p.shape[1]],
    "thin": lambda p: p * [1e-3, 1e-7, 1e-3][: p.shape[1]],
    "inexact": lambda p: p + 1e-8 * np.random.default_rng(0).normal(size=p.shape),
}


def corners(mesh, facet):
    return mesh.points[mesh.facet_vertices[slice(*mesh.facet_offsets[facet : facet + 2])]]


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("n", [1, 4])
@pytest.mark.parametrize("place", PLACES)
def test_each_boundary_facet_gets_its_exact_translate(place, n, dim):
    given = moved(block("voronoi", n, *[(0, 1)] * dim), PLACES[place])
    mesh = match_sides(given, range(dim))
    rows, levels = partners(mesh, range(dim)), bounding_box(mesh)
    assert np.array_equal(np.sort(rows[:, :2].ravel()), np.flatnonzero(mesh.facet_cells[:, 1] < 0))
    for low, high, axis in rows:
        here, there = corners(mesh, low), corners(mesh, high)[::-1]
        assert (here[:, axis] == levels[axis, 0]).all() and (
            there[:, axis] == levels[axis, 1]
        ).all()
        there[:, axis] = levels[axis, 0]
        assert any(np.array_equal(here, np.roll(there, k, axis=0)) for k in range(len(here)))
    assert surface(mesh) == pytest.approx(surface(given), rel=1e-6)
    measures = cell_geometry(given).measures
    assert cell_geometry(mesh).measures == pytest.approx(measures, rel=1e-5, abs=0)


def test_the_key_cuts_only_its_axes_and_the_mesh_is_sound():
    keys = {"cells": 30, "box": [[0, 1]] * 3}
    given, mesh = pcdg.load_mesh(**keys), pcdg.load_mesh(**keys, periodic=["y"])
    assert len(partners(mesh, [1])) > 0
    on_x = [(np.abs(facet_area_vectors(m)[:, 1:]).sum(axis=1) == 0).sum() for m in (given, mesh)]
    assert on_x[0] == on_x[1]
    assert volume(mesh) == pytest.approx(1, rel=1e-13)
    assert quadratic_error(mesh) < 1e-11
    with pytest.raises(pcdg.InputError, match="xmin and xmax"):
        partners(mesh, [0])


def test_sides_that_match_stay_uncut():
    given = block("simplex", 3, (0, 1), (0, 2), (0, 3))
    assert match_sides(given, [0, 1, 2]) is given
    rounded = moved(given, lambda p: p + 1e-6 * np.sin(1e3 * p[:, ::-1]))
    assert match_sides(rounded, [0, 1, 2]).n_facets == given.n_facets


@pytest.mark.parametrize(
    ("cells", "axis", "message"),
    [
        ([rectangle(0, 1, 0, 1), rectangle(1, 2, 0, 1), rectangle(1, 2, 1, 2)], "x", r"\(2, 1.5\)"),
        ([[(0, 0), (1, 0), (1, 1), (0, 1.1)]], "x", r"xmin and xmax .* \(0, 0.55\)"),
        ([box(0, 1, 0, 1), box(1, 2, 0, 1), box(1, 2, 1, 2)], "x", "cannot be joined"),
        ([[(0, 0), (2, 0), (1, 1)]], "y", "no facet lies in ymax"),
        ([rectangle(0, 1, 0, 1)], "z", "the mesh is 2D"),
    ],
)
def test_sides_that_cannot_be_joined_are_refused(cells, axis, message):
    with pytest.raises(pcdg.InputError, match=message):
        pcdg.load_mesh(pcdg.make_mesh(*indexed(cells)), periodic=[axis])
