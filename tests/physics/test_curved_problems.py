"""Problems on round bodies, with data that are right only on the true curve."""

import numpy as np
import pytest
from curved_meshes import CIRCLES, FILES, RING_SURFACES, R, ball, curved_ring, ring, ring_case
from support import SCHEMES, TENSOR, TIGHT, imbalance, notes_of, observed_order, polynomial

import pcdg

SPHERE = {
    "region": [{"on": "steel", "kappa": 45}, {"on": "wool", "kappa": 0.04}],
    "boundary": [
        {"on": "inner", "robin": {"coefficient": 1000, "ambient": 150}},
        {"on": "outer", "robin": {"coefficient": 10, "ambient": 20}},
    ],
}
LAYERS = 1 / 2.5 + (1 / 0.05 - 1 / 0.055) / 45 + (1 / 0.055 - 1 / 0.105) / 0.04 + 1 / 0.11025
LOSS = 130 * 4 * np.pi / LAYERS
CYLINDERS = {
    "problem": {"gradient": [1, 0], "kappa": 1},
    "region": [{"on": "fibre", "kappa": 50}],
    "adapt": {"tolerance": 1e-3},
}
CELL = {"file": FILES / "cell.msh.gz", "periodic": "xy"}


@pytest.mark.parametrize("degree", [1, 2, 3, 4])
@pytest.mark.parametrize("triangles", [False, True])
def test_a_ring_has_the_full_order(degree, triangles):
    meshes = [curved_ring(n, triangles) for n in (3, 6)]
    assert observed_order(ring_case(method={"degree": degree}), meshes) > degree + 0.8


def test_the_same_ring_as_a_polygon_has_order_two():
    case = ring_case(method={"degree": 3})
    assert "polygon that stands for a curve" in notes_of(case, mesh=ring(2))
    assert observed_order(case | {"mesh": {"curved": False}}, [ring(2), ring(4)]) < 2.3


@pytest.mark.long
def test_refining_puts_new_points_on_the_surfaces():
    errors = [
        pcdg.solve(ring_case(method={"degree": 4}), mesh=mesh).summary["errors"]["l2"]
        for mesh in (curved_ring(1, True, refine=n) for n in (2, 3))
    ]
    assert errors[0] / errors[1] > 2**4.6


@pytest.mark.parametrize(
    ("degree", "sizes"),
    [(1, (3, 5)), (2, (2, 4)), pytest.param(3, (4, 6), marks=pytest.mark.long)],
)
def test_a_ball_has_the_full_order(degree, sizes):
    problem = {"exact": f"(1 - {R[3]}^2) * exp(x / 2)"}
    case = {"problem": problem, "boundary": [{"dirichlet": 0}], "method": {"degree": degree}}
    assert observed_order(case, list(map(ball, sizes))) > degree + 0.7


@pytest.mark.sweep
@pytest.mark.parametrize("name", SCHEMES)
@pytest.mark.parametrize("body", ["polygons", "agglomerates", "tetrahedra", "bricks"])
def test_every_scheme_is_symmetric_definite_and_exact_on_polynomials(name, body):
    dim = 2 if body in ("polygons", "agglomerates") else 3
    mesh = {**CIRCLES, "cells": 30, "agglomerate": 6 if body == "agglomerates" else None}
    system = pcdg.assemble(
        mesh=mesh if dim == 2 else ball(1, body == "bricks"),
        problem={"exact": polynomial(2, dim), "kappa": TENSOR[dim], "reaction": "2 + x"},
        boundary=[
            {"where": "x < -0.2", "dirichlet": "exact"},
            {"where": "y < 0", "neumann": "exact"},
            {"robin": {"coefficient": "2 + x", "ambient": "exact"}},
        ],
        method={"name": name},
        solver=TIGHT,
    )
    matrix = system.matrix().toarray()
    assert np.abs(matrix - matrix.T).max() < 1e-12 * np.abs(matrix).max()
    assert np.linalg.eigvalsh(matrix)[0] > 0
    assert system.solve().summary["errors"]["l2"] < 1e-8


@pytest.mark.parametrize("chi", ["sharp", "joined"])
def test_other_stability_constants_hold_on_curves(chi):
    mesh = {**CIRCLES, "cells": 40, "agglomerate": 8}
    system = pcdg.assemble(
        mesh=mesh, problem={"exact": polynomial(2, 2)}, method={"chi": chi}, solver=TIGHT
    )
    assert np.linalg.eigvalsh(system.matrix().toarray())[0] > 0
    assert system.solve().summary["errors"]["l2"] < 1e-8


def test_a_curve_whose_chord_is_in_line_with_a_cut_keeps_its_bulge():
    mesh, problem = {**CIRCLES, "cells": 5, "refine": 2}, {"exact": "x^3 * y"}
    summary = pcdg.solve(mesh=mesh, problem=problem, method={"degree": 5}, solver=TIGHT).summary
    assert summary["errors"]["h1"] < 1e-8


def test_transport_storage_and_nonlinear_terms_are_exact_on_polynomials():
    summary = pcdg.solve(
        mesh={**CIRCLES, "cells": 30},
        problem={"exact": "(1 + t) * (3 + x - y / 2)", "velocity": ["-y", "x"], "kappa": "1 + u"},
        time={"end": 0.1, "step": 0.05},
        solver=TIGHT,
    ).summary
    assert summary["errors"]["l2"] < 1e-6


@pytest.mark.long
def test_data_that_jump_are_integrated_over_the_curved_cells_and_facets():
    summary = pcdg.solve(
        mesh={"outline": CIRCLES["outline"], "cells": 12},
        problem={"source": "where(x > 0.6, 1, 0)"},
        boundary=[
            {"where": "y > 0", "neumann": "where(x < 0.3 and y > 0.6, 1, 0)"},
            {"dirichlet": 0},
        ],
    ).summary
    assert summary["net_source"] == pytest.approx(np.arccos(0.6) - 0.48, rel=1e-3)
    arc = np.pi - np.arcsin(0.6) - np.arccos(0.3)
    assert summary["fluxes"][0] == pytest.approx(-arc, rel=1e-4)
    assert abs(imbalance(summary)) < 1e-9


def test_a_formula_that_jumps_at_a_curved_interface_draws_no_note():
    case = {"mesh": curved_ring(2), "boundary": [{"dirichlet": 0}], "method": {"degree": 3}}
    inside = f"{R[2]} < 1.5"
    by_formula = pcdg.solve(case, problem={"source": f"where({inside}, 1, 0)"}).summary
    by_region = pcdg.solve(
        case, region=[{"where": inside, "source": 1}], output={"estimate": True}
    ).summary
    assert by_formula["notes"] == by_region["notes"] == []
    for summary in (by_formula, by_region):
        assert summary["net_source"] == pytest.approx(1.25 * np.pi, rel=1e-8)


def test_an_interface_with_a_value_has_the_length_and_the_flux_of_its_circle():
    summary = pcdg.solve(
        mesh=curved_ring(2),
        boundary=[{"dirichlet": 0}],
        interface=[{"between": ["core", "coat"], "dirichlet": 1}],
        method={"degree": 4},
    ).summary
    assert summary["interfaces"][0]["measure"] == pytest.approx(3 * np.pi, rel=1e-10)
    assert summary["fluxes"][0] == pytest.approx(
        2 * np.pi / np.log([1.5, 4 / 3]) @ [1, 1], rel=1e-7
    )


@pytest.mark.parametrize("dim", [2, 3])
def test_where_is_tested_on_the_curve(dim):
    boundary = [{"where": f"abs({R[dim]} - 1) < 1e-3", "dirichlet": 0}]
    summary = pcdg.solve(mesh=curved_ring(1) if dim == 2 else ball(1), boundary=boundary).summary
    assert summary["boundaries"][0]["measure"] == pytest.approx(2 * np.pi * (dim - 1), rel=1e-3)
    assert summary["notes"] == []


def test_the_insulated_sphere_as_a_body_of_revolution():
    case = {**SPHERE, "problem": {"axisymmetric": True}}
    summary = pcdg.solve(case, mesh=FILES / "sphere.msh.gz").summary
    assert summary["fluxes"][1] == pytest.approx(LOSS, rel=1e-4)
    assert summary["notes"] == []
    flat = pcdg.solve(case, mesh={"file": FILES / "sphere.msh.gz", "curved": False}).summary
    assert flat["fluxes"][1] == pytest.approx(7.1726, abs=1e-4)
    notes = notes_of(case, mesh=FILES / "sphere.msh.gz", output={"estimate": True})
    assert "leaves out the error of the shape" in notes and "about 5e-07" in notes
    assert "polygon" not in notes


@pytest.mark.long
def test_the_insulated_sphere_on_coarse_tetrahedra_that_gmsh_left_folded():
    summary = pcdg.solve(SPHERE, mesh=FILES / "shell.msh.gz", method={"degree": 3}).summary
    assert summary["fluxes"][1] == pytest.approx(LOSS, rel=1e-3)
    assert summary["notes"] == []


def test_an_array_of_cylinders_reaches_rayleighs_value_with_an_honest_bar():
    surface = {"on": "fibre", "shape": f"{R[2]} - sqrt(0.7 / pi)"}
    summary = pcdg.solve(
        CYLINDERS, mesh={**CELL, "surfaces": [surface]}, output={"estimate": True}
    ).summary
    error = abs(summary["mean_flux"][0] + 6.335921)
    assert error < 1e-5 and summary["dofs"] <= 8000 and summary["notes"] == []
    assert error / 2 < summary["estimate"]["mean_flux"][0] < 1e-4


@pytest.mark.long
def test_the_note_on_a_polygon_names_the_remedy():
    assert "mesh.surfaces" in notes_of(CYLINDERS, mesh=CELL, adapt={"tolerance": 3e-3})


def test_probes_lines_and_extremes_reach_into_the_bulges(tmp_path):
    on_arc = np.array([np.cos(np.pi / 12), np.sin(np.pi / 12)])
    line = {"from": list(on_arc), "to": list(2 * on_arc), "file": tmp_path / "line.csv"}
    case = ring_case(method={"degree": 8}, output={"probes": [2 * on_arc], "lines": [line]})
    solution = pcdg.solve(case, mesh=pcdg.load_mesh(ring(1), surfaces=RING_SURFACES))
    # The middle radius lies in the core, but beyond the chord of its interface.
    radii = np.array([1, 1.49, 1.51, 1.99, 2])
    fine = pcdg.solve(case, mesh=curved_ring(2))
    assert solution(np.outer(radii, on_arc)) == pytest.approx(
        fine(np.outer(radii, on_arc)), abs=1e-5
    )
    assert solution.summary["probes"] == pytest.approx([fine(2 * on_arc)], abs=1e-5)
    assert np.isnan(solution([0.99 * on_arc, 2.001 * on_arc], outside=np.nan)).all()
    solution.save(tmp_path / "u.vtkhdf")
    assert np.isfinite(np.loadtxt(line["file"], delimiter=",", skiprows=1, usecols=3)).all()

    exact = f"{on_arc[0]} * x + {on_arc[1]} * y"
    assert pcdg.solve(mesh=curved_ring(1), problem={"exact": exact}).summary[
        "maximum"
    ] == pytest.approx(2)
    summary = pcdg.solve(mesh=curved_ring(1), problem={"exact": "x^2 + y^2"}).summary
    assert (summary["minimum"], summary["maximum"]) == pytest.approx((1, 4))


def test_a_ball_whose_tetrahedra_are_cut_stays_round(tmp_path):
    mesh = pcdg.load_mesh(ball(1), refine=1)
    case = {"problem": {"exact": polynomial(2, 3), "kappa": "2 + x"}, "solver": TIGHT}
    solution = pcdg.solve(case, mesh=mesh)
    assert solution.summary["errors"]["l2"] < 1e-8
    solution.save(tmp_path / "u.vtkhdf")
    in_bulge = [0.9, 0.4, 0.15]
    assert pcdg.load(tmp_path / "u.vtkhdf")(in_bulge) == pytest.approx(solution(in_bulge))


@pytest.mark.long
def test_adapting_in_a_ball_reaches_the_true_value():
    summary = pcdg.solve(
        mesh=ball(2),
        problem={"source": f"exp(-20 * ({R[3]}^2))"},
        boundary=[{"dirichlet": 0}],
        adapt={"tolerance": 1e-2},
    ).summary
    assert summary["cells"] > 384
    assert summary["integral"] == pytest.approx((np.pi / 20) ** 1.5 * (1 - 3 / 40) / 6, rel=1e-4)
    assert summary["measure"] == pytest.approx(4 * np.pi / 3, rel=1e-5)


def test_points_on_a_ball_are_found():
    points = np.random.default_rng(0).normal(size=(200, 3))
    points *= 0.9999 / np.linalg.norm(points, axis=1, keepdims=True)
    solution = pcdg.solve(mesh=ball(2), problem={"exact": "x + 2 * z"}, solver=TIGHT)
    assert solution(points) == pytest.approx(points @ [1, 0, 2], abs=1e-7)
    assert np.isnan(solution(1.001 * points, outside=np.nan)).all()
    assert solution.summary["maximum"] == pytest.approx(5**0.5, rel=1e-4)


def test_points_are_found_in_a_layer_that_is_thinner_than_its_bulge():
    mesh = ring(1, triangles=True, radii=np.array([1, 1.002, 1.2]), around=16)
    circles = zip(("inner", "core", "outer"), (1, 1.002, 1.2), strict=True)
    surfaces = [{"on": on, "shape": f"hypot(x, y) - {r}"} for on, r in circles]
    solution = pcdg.solve(
        mesh=pcdg.load_mesh(mesh, surfaces=surfaces),
        interface=[{"between": ["core", "coat"], "resistance": 1e3}],
        boundary=[{"on": "inner", "dirichlet": 1}, {"on": "outer", "dirichlet": 0}],
    )
    angles = np.linspace(0, 2 * np.pi, 200)
    for radius, value in ((1.0002, 1), (1.00199, 1), (1.00201, 0)):
        points = radius * np.column_stack([np.cos(angles), np.sin(angles)])
        assert solution(points) == pytest.approx(value, abs=1e-2)


@pytest.mark.long
@pytest.mark.parametrize("is_fitted", [False, True])
def test_adapting_finds_a_well_of_a_ten_thousandth_of_the_aquifer(is_fitted):
    outline, well = ({"centre": [0, 0], "radius": radius} for radius in (1000, 0.1))
    case = {"mesh": {"outline": outline, "holes": [well], "cells": 40}}
    if is_fitted:
        case["mesh"] = {"cells": [5, 5], "box": [[-1100, 1000], [-1000, 1100]], "fit": True}
        wheres = {"hole1": f"{R[2]} < 0.1", "outline": f"{R[2]} > 1000"}
        case["region"] = [{"name": k, "where": w, "active": False} for k, w in wheres.items()]
    heads = [{"on": "hole1", "dirichlet": 0}, {"on": "outline", "dirichlet": 1}]
    summary = pcdg.solve(case, boundary=heads, adapt={"tolerance": 1e-3}).summary
    assert summary["fluxes"][0] == pytest.approx(2 * np.pi / np.log(1e4), rel=1e-5)
    assert summary["notes"] == []


def test_no_point_near_the_maximum_of_a_disc_is_higher():
    mesh = {"outline": {"centre": [0, 0], "radius": 1}, "cells": 100}
    solution = pcdg.solve(mesh=mesh, problem={"source": 1}, boundary=[{"dirichlet": 0}])
    steps = np.random.default_rng(0).normal(size=(300, 2)) * np.logspace(-4, -1, 300)[:, None]
    near = solution(solution.summary["maximum_at"] + steps)
    assert near.max() <= solution.summary["maximum"] * (1 + 1e-7)
