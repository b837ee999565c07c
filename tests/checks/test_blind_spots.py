"""Averaged fields and polygons in place of curves, which the estimate cannot see."""

import re

import numpy as np
import pytest
from curved_meshes import FILES, measure
from scipy.spatial import ConvexHull
from support import notes_of, on_any_ranks

import pcdg

ESTIMATE = {"output": {"estimate": True}, "method": {"degree": 1}}
# u = x + y is in the space, so the estimate is zero and hides nothing.
LINEAR = ESTIMATE | {"boundary": [{"dirichlet": "x + y"}]}


def share(pattern, notes):
    return float(re.search(pattern + r" ([\d.]+)%", notes)[1]) / 100


def circle(sides, radius=1.0):
    angles = 2 * np.pi * np.arange(sides) / sides
    return radius * np.column_stack([np.cos(angles), np.sin(angles)])


def gap(sides):
    """Between a regular polygon and its circle, over the polygon's area."""
    return 2 * np.pi / sides / np.sin(2 * np.pi / sides) - 1


def layers(values):
    points = [[x, y] for x in np.linspace(0, 1, 17) for y in (0, 0.1)]
    cells = [[k, k + 2, k + 3, k + 1] for k in range(0, 32, 2)]
    mesh = pcdg.make_mesh(points, cells, fields={"f": np.tile(values, 8)})
    ends = [{"on": "xmin", "dirichlet": 1}, {"on": "xmax", "dirichlet": 0}]
    return {"mesh": mesh, "boundary": ends, "overrides": ["mesh.agglomerate=2"]}


@on_any_ranks
def test_an_averaged_kappa_is_noted_with_the_error_of_the_flux(_):
    case = layers([1, 2.4]) | {"problem": {"kappa": {"field": "f"}}}
    solution = pcdg.solve(**case, **ESTIMATE)
    error = solution.summary["fluxes"][1] / 0.1 * np.mean([1, 1 / 2.4]) - 1
    assert share("may be", solution.summary["notes"][0]) == pytest.approx(error, rel=0.05)
    assert list(solution.mesh().fields) == ["f"]
    assert "averaged" in notes_of(**case, adapt={"tolerance": 0.1})
    assert notes_of(**case, adapt={"tolerance": 0.3}) == ""


def test_an_averaged_source_is_noted_until_the_agglomerates_are_split():
    case = layers([0, 1]) | {"problem": {"source": {"field": "f"}}, "method": {"degree": 2}}
    assert "the source is a field" in notes_of(**case, output={"estimate": True})
    case["overrides"].append("mesh.refine=2")
    assert notes_of(**case, output={"estimate": True}) == ""


@on_any_ranks
@pytest.mark.parametrize("refine", [0, 1])
def test_a_polygonal_boundary_is_noted_however_its_sides_are_cut(_, refine):
    mesh = {"outline": circle(12).tolist(), "cells": 30, "refine": refine}
    notes = notes_of(LINEAR, mesh=mesh)
    assert "turn by 30 degrees" in notes
    assert share("about", notes) == pytest.approx(gap(12), rel=0.05)


def test_a_polygonal_inclusion_is_noted():
    n, points = 16, np.vstack([circle(16, 0.5), circle(4, 2.0)])
    rings = [[n + k, n + (k + 1) % 4, *(np.arange(4, -1, -1) + 4 * k) % n] for k in range(4)]
    mesh = pcdg.make_mesh(points, [list(range(n)), *rings], regions={"fibre": [0]})
    tables = LINEAR | {"mesh": mesh, "problem": {"kappa": 1}}
    notes = notes_of(**tables, region=[{"on": "fibre", "kappa": 1.001}])
    assert share("about", notes) == pytest.approx(gap(n) * np.pi / 4 / 8, rel=0.05)
    assert notes_of(**tables, region=[{"on": "fibre"}]) == ""


def test_a_polyhedral_ball_is_noted():
    k = np.arange(60) + 0.5
    z, turns = 1 - k / 30, k * np.pi * (3 - np.sqrt(5))
    rim = np.sqrt(1 - z**2)
    hull = ConvexHull(np.column_stack([rim * np.cos(turns), rim * np.sin(turns), z]))
    cells = np.column_stack([hull.simplices, np.full(len(hull.simplices), 60)])
    notes = notes_of(LINEAR, mesh=pcdg.make_mesh(np.vstack([hull.points, [0, 0, 0]]), cells))
    assert share("about", notes) == pytest.approx(4 * np.pi / 3 / hull.volume - 1, rel=0.3)


@on_any_ranks
@pytest.mark.parametrize("name", ["quad8.vtk.gz", "hexahedron20.inp.gz", "netgen.vol.gz"])
def test_a_plain_run_notes_a_coarse_disc_or_cylinder_unless_it_is_meant(_, name):
    curved, flat = (pcdg.load_mesh(FILES / name, curved=c) for c in (True, False))
    case = {"mesh": flat, "boundary": LINEAR["boundary"], "method": {"degree": 1}}
    assert share("about", notes_of(**case)) == pytest.approx(
        measure(curved) / measure(flat) - 1, rel=0.1
    )
    assert notes_of(**case, overrides=["mesh.curved=false"]) == ""


@pytest.mark.parametrize(
    "mesh",
    [
        {"outline": circle(40).tolist(), "cells": 12},
        {"kind": "simplex", "cells": [2, 2, 2]},
        pcdg.make_mesh([[*xy, z] for z in (0, 1) for xy in circle(3)], [list(range(6))]),
    ],
)
def test_a_plain_run_passes_over_a_fine_polygon_a_box_and_a_prism(mesh):
    assert notes_of(mesh=mesh, boundary=LINEAR["boundary"]) == ""


@pytest.mark.parametrize(
    ("outline", "tables"),
    [
        (circle(8).tolist(), LINEAR),
        ([*([k, k % 2 / 5] for k in range(7)), [6, 3], [0, 3]], LINEAR),  # a zigzag
        (circle(12).tolist(), ESTIMATE | {"problem": {"exact": "x + y"}}),
        (circle(12).tolist(), {"boundary": LINEAR["boundary"], "adapt": {"tolerance": 0.1}}),
    ],
)
def test_other_polygons_are_not(outline, tables):
    assert notes_of(tables, mesh={"outline": outline, "cells": 12}) == ""
