"""mesh.fit cuts the cells along every `where`, so that measures, fluxes and orders are right."""

import math
import re

import numpy as np
import pytest
from random_shapes import CELLS, random_body
from support import SCHEMES, TIGHT, on_any_ranks, polynomial

import pcdg
from pcdg.cli.main import main
from pcdg.errors import InputError
from pcdg.mesh.fit import insertion
from pcdg.mesh.refine.welding import open_edges

long = pytest.mark.long
RADIUS = {2: "hypot(x, y)", 3: "sqrt(x^2 + y^2 + z^2)"}
ACROSS = [{"on": "xmin", "dirichlet": 0}, {"on": "xmax", "dirichlet": 1}]
DISC = {"name": "disc", "where": "hypot(x - 0.5, y - 0.47) < 0.3", "kappa": 10}


def grid(cells, dim, half=None, **keys):
    box = [[0, 1] if half is None else [-half, half]] * dim
    return {"cells": [cells] * dim, "box": box, "fit": True, **keys}


def summary(**tables):
    found = pcdg.solve(**tables).summary
    assert found["notes"] == []
    return found


def quick_then_long(quick, every):
    return [pytest.param(*case, marks=() if case in quick else long) for case in every]


@pytest.mark.parametrize(
    ("dim", "degree", "is_inside"),
    quick_then_long(
        [(2, 4, False), (2, 2, True)],
        [(d, p, inside) for d in (2, 3) for p in range(1, 7 - d) for inside in (False, True)],
    ),
)
def test_the_order_is_one_above_the_degree(dim, degree, is_inside):
    """In a ball, or with one inside a cube. The data are right only on the true sphere."""
    square, wave = f"{RADIUS[dim]}^2", "cos(2*x + y)" if dim == 2 else "cos(2*x + y - z)"
    tables = {"method": {"degree": degree}, "solver": TIGHT}
    if is_inside:  # u and its flux are continuous at the radius 0.7 alone
        exact = f"({square} - 0.49) * {wave}"
        tables["region"] = [{"where": f"{square} < 0.49", "kappa": 10, "exact": f"{exact} / 10"}]
    else:
        exact = f"({square} - 1) * {wave}"
        tables["region"] = [{"where": f"{square} > 1", "active": False}]
        tables["boundary"] = [{"dirichlet": 0}]
    counts = (12, 24) if dim == 2 else (8, 16)
    coarse, fine = (
        summary(mesh=grid(n, dim, 1.07), problem={"exact": exact}, **tables) for n in counts
    )
    assert math.log2(coarse["errors"]["l2"] / fine["errors"]["l2"]) > degree + 0.8
    measure = coarse["regions"][0]["measure"] / 0.7**dim if is_inside else coarse["measure"]
    assert measure == pytest.approx(math.pi * (1 if dim == 2 else 4 / 3), rel=1e-6)


@pytest.mark.parametrize(
    ("dim", "seed"),
    quick_then_long(
        [(2, seed) for seed in range(1, 30, 3)] + [(3, 3), (3, 11)],
        [(dim, seed) for dim in (2, 3) for seed in range(120 // (dim - 1))],
    ),
)
def test_any_body_gives_a_valid_mesh_that_passes_the_patch_test(dim, seed):
    """The body is a region, or all that is left, or a hole."""
    body, role = random_body(dim, seed), seed // 10 % 3
    where = f"not ({body.where})" if role == 1 else body.where
    kind = ("cartesian", "simplex", "cartesian", "voronoi")[seed // 30]
    mesh = grid(CELLS[dim], dim, 1, kind=kind) | ({"cells": 50} if kind == "voronoi" else {})
    region = {"where": where, "active": role == 0}
    solution = pcdg.solve(mesh=mesh, region=[region], problem={"exact": polynomial(2, dim)})
    found, made = solution.summary, solution.mesh()
    assert found["notes"] == []
    assert found["errors"]["l2"] < 1e-6 and found["iterations"] <= 30
    assert dim == 2 or not len(open_edges(made))
    measure = (found["regions"][0]["measure"], found["measure"], 2**dim - found["measure"])[role]
    assert math.isnan(body.measure) or measure == pytest.approx(body.measure, rel=1e-6)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_flat_liner_of_a_hundredth_of_a_cell_gives_the_exact_flux(dim):
    liner = {"where": "abs(x - 0.43) < 0.001", "kappa": 1e-4}
    found = summary(mesh=grid(5, dim), region=[liner], boundary=ACROSS, solver=TIGHT)
    assert found["fluxes"][0] == pytest.approx(1 / (0.998 + 0.002 / 1e-4), rel=1e-9)


@pytest.mark.parametrize(("dim", "error"), [(2, 2e-5), pytest.param(3, 2e-4, marks=long)])
def test_a_round_liner_of_a_hundredth_of_a_cell_gives_the_flux(dim, error):
    def resistance(a, b):
        return math.log(b / a) / (2 * math.pi) if dim == 2 else (1 / a - 1 / b) / (4 * math.pi)

    r = RADIUS[dim]
    regions = [
        {"name": "outside", "where": f"{r} > 1", "active": False},
        {"name": "inside", "where": f"{r} < 0.4", "active": False},
        {"where": f"abs({r} - 0.701) < 0.001", "kappa": 0.002},
    ]
    ends = [{"on": "inside", "dirichlet": 0}, {"on": "outside", "dirichlet": 1}]
    found = summary(mesh=grid(10, dim, 1.05), region=regions, boundary=ends, method={"degree": 3})
    total = resistance(0.4, 0.7) + resistance(0.7, 0.702) / 0.002 + resistance(0.702, 1)
    assert found["fluxes"][0] == pytest.approx(1 / total, rel=error)


@pytest.mark.parametrize("dim", [2, pytest.param(3, marks=long)])
def test_a_hole_far_smaller_than_a_cell_is_found(dim):
    where = "(x - 0.31)^2 + (y - 0.47)^2" + " + (z - 0.52)^2" * (dim == 3) + " < 1e-8"
    hole, rim = {"name": "hole", "where": where, "active": False}, {"on": "hole", "neumann": 0}
    found = summary(mesh=grid(3, dim), region=[hole], boundary=[rim, *ACROSS])
    wanted = 2 * math.pi * 1e-4 if dim == 2 else 4 * math.pi * 1e-8
    assert found["boundaries"][0]["measure"] == pytest.approx(wanted, rel=1e-6)


@pytest.mark.parametrize("dim", [2, pytest.param(3, marks=long)])
def test_a_shallow_dent_is_no_part_of_the_side(dim):
    squares = "(x - 0.4)^2 + (y - 2.99)^2" + " + (z - 0.45)^2" * (dim == 3)
    dent, side = {"where": f"{squares} < 4", "active": False}, {"on": "ymax", "dirichlet": 0}
    found, radius = summary(mesh=grid(1, dim), region=[dent], boundary=[side]), 0.0399**0.5
    wanted = 1 - (2 * radius if dim == 2 else math.pi * radius**2)
    assert found["boundaries"][0]["measure"] == pytest.approx(wanted, rel=1e-6)


@pytest.mark.parametrize(
    ("radius", "depth"),
    quick_then_long([(1, 1e-4)], [(1, 1e-4), (1, 2e-5), (10, 1e-5), (100, 1e-6)]),
)
def test_a_dent_that_meets_its_side_at_a_small_angle_has_a_round_rim(radius, depth):
    where = f"hypot(x - 0.047, y - 0.052, z - 0.1 - {radius - depth}) < {radius}"
    found = summary(
        mesh={"cells": [4, 4, 1], "box": [[0, 0.1]] * 3, "fit": True},
        region=[{"name": "dent", "where": where, "active": False}],
        boundary=[{"on": "dent", "neumann": 0}, {"on": "zmin", "dirichlet": 0}],
        method={"degree": 1},
    )
    area = 2 * math.pi * radius * depth
    assert found["boundaries"][0]["measure"] == pytest.approx(area, rel=2e-5)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_heated_strip_has_its_own_width(dim):
    strip = {"on": "ymin", "where": "x > 0.3 and x < 0.437", "neumann": 1}
    found = summary(mesh=grid(5, dim), boundary=[strip, {"on": "ymax", "dirichlet": 0}])
    assert (found["cells"], found["fluxes"][1]) == (5**dim, pytest.approx(0.137, rel=1e-9))


@pytest.mark.parametrize("where", ["x == 0.43", "abs(x - 0.43) < 1e-9", "abs(x - 0.4) < 1e-6"])
def test_an_interface_lies_on_its_equation(where):
    found = summary(mesh=grid(5, 2), boundary=ACROSS, interface=[{"where": where, "resistance": 1}])
    assert found["fluxes"][0] == pytest.approx(0.5, rel=1e-8)


def test_an_interface_may_end_inside_a_cell():
    sheet = {"where": "x == 0.43 and y < 0.37", "resistance": 0.01}
    found = summary(mesh=grid(3, 3), boundary=ACROSS, interface=[sheet])
    assert found["interfaces"][0]["measure"] == pytest.approx(0.37, rel=1e-12)


def test_small_pieces_join_a_neighbour_of_their_material():
    found = summary(mesh=grid(4, 2), region=[{"where": "x < 0.51", "kappa": 2}], boundary=ACROSS)
    assert found["cells"] == 16
    assert found["fluxes"][0] == pytest.approx(1 / (0.51 / 2 + 0.49), rel=1e-8)


@pytest.mark.parametrize("dim", [2, pytest.param(3, marks=long)])
def test_a_periodic_cell_may_be_shifted(dim):
    def conductivity(shift):
        squares = " + ".join(f"(mod({x} + {shift}, 1) - 0.5)^2" for x in "xyz"[:dim])
        found = summary(
            mesh=grid(6, dim, periodic="xyz"[:dim]),
            problem={"gradient": [1, 0, 0][:dim]},
            region=[{"where": f"{squares} < 0.09", "kappa": 10}],
            method={"degree": 6 - dim},
        )
        return found["mean_flux"][0]

    assert conductivity(0.37) == pytest.approx(conductivity(0), rel=1e-4 if dim == 2 else 1e-3)


def test_adapting_keeps_the_facets_on_their_surfaces():
    found = summary(
        mesh=grid(4, 2, periodic="xy"),
        problem={"gradient": [1, 0]},
        region=[{"where": "(x - 0.5)^2 + (y - 0.5)^2 < 0.7 / pi", "kappa": 50}],
        adapt={"tolerance": 3e-3, "type": "h"},
    )
    assert found["cells"] > found["adapt"][0]["cells"]
    assert found["regions"][0]["measure"] == pytest.approx(0.7, rel=1e-12)
    assert -found["mean_flux"][0] == pytest.approx(6.33592, rel=2e-5)


@pytest.mark.parametrize(
    "mesh",
    [
        {"kind": "voronoi", "cells": 20, "refine": 1},
        {"cells": [9, 9], "agglomerate": 12},
        {"outline": {"centre": [0.5, 0.5], "radius": 0.6}, "cells": 20, "refine": 1},
        {"cells": [3, 3], "box": [[0, 1e3], [0, 1e3]], "scale": 1e-3},
        pytest.param({"kind": "voronoi", "cells": 9, "box": [[0, 1]] * 3, "refine": 1}, marks=long),
        pytest.param({"cells": [8, 8, 8], "agglomerate": 9}, marks=long),
    ],
)
def test_it_goes_with_the_other_keys_of_the_mesh(mesh):
    disc = {**DISC, "kappa": 1}
    found = summary(mesh={**mesh, "fit": True}, region=[disc], problem={"exact": "x * y"})
    assert found["regions"][0]["measure"] == pytest.approx(math.pi * 0.09, rel=1e-6)
    assert found["errors"]["l2"] < 1e-7


@pytest.mark.parametrize("name", SCHEMES)
def test_every_scheme_passes_the_patch_test(name):
    tables = {"region": [{**DISC, "active": False, "kappa": None}], "method": {"name": name}}
    found = summary(mesh=grid(3, 2), problem={"exact": polynomial(2, 2)}, **tables)
    assert found["errors"]["l2"] < 1e-7


def test_a_wave_that_is_shorter_than_the_cells_is_followed():
    wave = {"name": "wave", "where": "y < 0.5 + 0.02*sin(16*pi*x)", "kappa": 1}
    found = summary(
        mesh=grid(2, 2), region=[wave], interface=[{"between": ["wave"]}], boundary=ACROSS
    )
    x = (np.arange(1000) + 0.5) / 1000
    length = np.hypot(1, 0.32 * np.pi * np.cos(16 * np.pi * x)).mean()
    assert found["interfaces"][0]["measure"] == pytest.approx(length, rel=1e-9)


@long
def test_a_periodic_cell_is_adapted_in_three_dimensions():
    ball = {"where": "(mod(x + 0.3, 1) - 0.5)^2 + (y - 0.5)^2 + (z - 0.5)^2 < 0.16", "kappa": 10}
    found = summary(
        mesh=grid(3, 3, periodic="xyz"),
        problem={"gradient": [1, 0, 0]},
        region=[ball],
        adapt={"tolerance": 4e-2, "type": "h"},
    )
    assert len(found["adapt"]) > 2
    assert found["regions"][0]["measure"] == pytest.approx(4 / 3 * math.pi * 0.4**3, rel=1e-6)


def test_a_mesh_far_from_the_origin_is_fitted():
    mesh = {"cells": [4, 4], "box": [[5e5, 5e5 + 400], [6e6, 6e6 + 400]], "fit": True}
    lens = {"where": "hypot(x - 500210, y - 6000190) < 100", "kappa": 10}
    found = summary(mesh=mesh, region=[lens], boundary=ACROSS)
    assert found["regions"][0]["measure"] == pytest.approx(math.pi * 1e4, rel=1e-10)


@pytest.mark.parametrize("dim", [2, 3])
def test_files_keep_the_fitted_mesh_and_its_thin_cells(dim, tmp_path):
    case, written = tmp_path / "case.toml", tmp_path / "mesh.h5"
    case.write_text(
        f"mesh = {{ cells = {[2, 2, 1][:dim]}, fit = true }}\nproblem.exact = 'x + y'\n"
        "region = [{ name = 'film', where = 'abs(hypot(x + 1, y) - 1.6) < 0.002' }]\n"
    )
    solution = pcdg.solve(case)
    solution.save(tmp_path / "u.vtkhdf")
    angles = np.linspace(0.05, 0.6, 9)
    points = np.array([1.6 * np.cos(angles) - 1, 1.6 * np.sin(angles), angles][:dim]).T
    assert pcdg.load(tmp_path / "u.vtkhdf")(points) == pytest.approx(points[:, 0] + points[:, 1])
    assert main(["mesh", str(case), "-o", str(written)]) == 0
    by_tag = summary(mesh=written, problem={"exact": "x"}, region=[{"on": "film"}])
    again = summary(case=case, mesh={"file": written, "fit": True})
    for found in (by_tag, again):
        assert found["cells"] == solution.summary["cells"]
        assert found["regions"][0]["measure"] == pytest.approx(
            solution.summary["regions"][0]["measure"], rel=1e-6
        )


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"interface": [{"where": "x > 0.4 and x < 0.5"}]}, "must name the surface by an equation"),
        ({"region": [{"where": lambda x, y: np.array([a < 0.5 for a in x])}]}, "Python function"),
        ({"region": [{"where": "z < 0.5"}]}, "uses z, but the mesh is 2D"),
        ({"region": [{"where": "y < sqrt(x - 0.5)"}]}, "is not a number"),
        ({"region": [{"where": "x > 2"}]}, "matches no cell .*: it holds nowhere"),
        ({"region": [{"where": "x - 2", "active": False}]}, "a formula without a comparison"),
        (
            {"region": [{"where": "hypot(x - 0.5, y - 0.5) > 0.4", "active": False}]},
            "the body has no flat face in that side",
        ),
        ({"mesh": grid(3, 2, agglomerate=2), "adapt": {}}, "cannot go with both"),
    ],
)
def test_what_cannot_be_fitted_is_refused(tables, message):
    with pytest.raises(InputError, match=message):
        pcdg.solve({"mesh": grid(3, 2), "boundary": ACROSS} | tables)


def inflow_through_two_balls():
    """The relative error of a unit flux over the surface of their union, and the notes."""
    balls = [f"(x - 0.06 {sign} 0.45)^2 + (y - 0.1)^2 + z^2 > 0.36" for sign in "+-"]
    summary = pcdg.solve(
        mesh={"cells": [4] * 3, "box": [[-1.2, 1.2]] * 3, "fit": True},
        region=[{"where": " and ".join(balls), "active": False}],
        problem={"reaction": 1},
        boundary=[{"neumann": 1}],
        method={"degree": 1},
    ).summary
    return abs(summary["fluxes"][0]) / (4 * np.pi * 0.6 * 1.05) - 1, summary["notes"]


def test_the_area_is_right_where_two_balls_meet():
    assert inflow_through_two_balls() == (pytest.approx(0, abs=1e-6), [])


@long
def test_a_note_gives_the_error_of_the_area_if_folds_are_left(monkeypatch):
    monkeypatch.setattr(insertion, "_MOST_ATTEMPTS", 1)
    error, notes = inflow_through_two_balls()
    noted = re.search(r"too large by about (\S+) of it", "".join(notes))
    assert error < float(noted[1]) < 3 * error


@long
@pytest.mark.parametrize("seed", [seed for seed in range(60) if seed // 2 % 5 < 3])
def test_any_body_has_its_area_and_leaves_that_of_the_sides(seed):
    """The side y = 0.1 of the box cuts through most of the bodies."""
    body, kind = random_body(3, seed), ("cartesian", "simplex")[seed // 30]
    tables = {"problem": {"reaction": 1}, "method": {"degree": 1}}
    air = {"where": f"not ({body.where})", "active": False}
    whole = summary(
        mesh=grid(4, 3, 1, kind=kind), region=[air], boundary=[{"neumann": 0}], **tables
    )
    assert whole["boundaries"][0]["measure"] == pytest.approx(body.rim, rel=2e-6)
    mesh = grid(4, 3, kind=kind) | {"box": [[-1, 1], [-1, 0.1], [-1, 1]]}
    side = {"on": "ymax", "neumann": 0}
    half = summary(mesh=mesh, region=[{"where": body.where}], boundary=[side], **tables)
    assert half["boundaries"][0]["measure"] == pytest.approx(4, rel=1e-6)


@on_any_ranks
@pytest.mark.parametrize(
    ("where", "half", "degree", "words"),
    [
        ("hypot(x, y)", 5e-7, 3, "thinner than 0.0002 of its cells"),
        ("hypot(x, y)", 1e-3, 2, "Raise method.degree"),
        ("hypot(x, y)", 1e-3, 3, None),
        ("x + 0.3*y", 5e-7, 2, None),
    ],
)
def test_a_curved_layer_that_is_too_thin_is_noted(where, half, degree, words, _):
    notes = pcdg.solve(
        mesh={"cells": [5, 5], "fit": True},
        region=[{"where": f"abs({where} - 0.7) < {half}", "kappa": half}],
        boundary=[{"on": "xmin", "dirichlet": 1}],
        method={"degree": degree},
    ).summary["notes"]
    found = [note for note in notes if "curved layer" in note]
    assert [words in note for note in found] == [True] * bool(words)
