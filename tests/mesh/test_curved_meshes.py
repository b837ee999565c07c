"""Curves from nodes, surfaces and circles, through all that changes a mesh."""

import gzip
import re

import numpy as np
import pytest
from array_file_samples import exodus
from curved_meshes import (
    CIRCLES,
    FILES,
    RING_SURFACES,
    SPHERE,
    R,
    ball,
    curved_ring,
    measure,
    polar_cells,
    ring,
)
from support import TIGHT, notes_of

import pcdg
from pcdg.base.notes import taking_notes
from pcdg.errors import InputError
from pcdg.parallel.part import Part

DISCS = sorted(path.name for path in FILES.iterdir() if re.match(r"[a-z]+\d", path.name))


def second_order_file(path, points, cells, bend):
    """Triangles or quadrilaterals in Gmsh's format, whose edges' middles `bend` has moved."""
    middles = bend(points[cells], points[np.roll(cells, -1, axis=1)]).reshape(-1, 2)
    rows = 1 + np.hstack([cells, len(points) + np.arange(cells.size).reshape(cells.shape)])
    nodes = [f"{k} {x:.17g} {y:.17g} 0" for k, (x, y) in enumerate([*points, *middles], 1)]
    kind = 9 if cells.shape[1] == 3 else 16
    elements = [f"{k} {kind} 0 {' '.join(map(str, row))}" for k, row in enumerate(rows, 1)]
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat", "$Nodes", len(nodes), *nodes, "$EndNodes"]
    path.write_text(
        "\n".join(map(str, [*lines, "$Elements", len(rows), *elements, "$EndElements\n"]))
    )
    return path


def along_circles(a, b):
    radii, middles = (np.linalg.norm(x, axis=2, keepdims=True) for x in (a, b)), (a + b) / 2
    return middles * sum(radii) / 2 / np.linalg.norm(middles, axis=2, keepdims=True)


def loaded(*source, **keys):
    with taking_notes() as notes:
        return pcdg.load_mesh(*source, **keys), "\n".join(notes)


@pytest.mark.parametrize("name", DISCS)
def test_the_nodes_of_every_format_and_element_shape_the_facets(name):
    mesh, notes = loaded(FILES / name)
    assert measure(mesh) == pytest.approx(np.pi, rel=6e-4) and notes == ""
    flat = pcdg.load_mesh(FILES / name, curved=False)
    assert flat.curves is None and measure(flat) < 0.95 * np.pi


@pytest.mark.parametrize("suffix", [".vtu", ".xdmf"])
def test_so_do_those_that_meshio_writes(suffix, tmp_path):
    meshio = pytest.importorskip("meshio")
    (tmp_path / "in.vtk").write_bytes(gzip.decompress((FILES / "hexahedron27.vtk.gz").read_bytes()))
    read = meshio.read(tmp_path / "in.vtk")
    meshio.write_points_cells(tmp_path / f"out{suffix}", read.points, read.cells)
    assert measure(pcdg.load_mesh(tmp_path / f"out{suffix}")) == pytest.approx(np.pi, rel=6e-4)


def test_so_do_those_of_netgen():
    assert measure(pcdg.load_mesh(FILES / "netgen.vol.gz")) == pytest.approx(np.pi, rel=2e-4)


def test_so_do_those_of_exodus(tmp_path):
    sections = re.split(
        r"(?m)^\*.*\n", gzip.decompress((FILES / "tetra10.inp.gz").read_bytes()).decode()
    )
    nodes, cells = (np.loadtxt(sections[k].splitlines(), delimiter=",")[:, 1:] for k in (2, 4))
    (tmp_path / "m.exo").write_bytes(exodus(nodes, [("TETRA10", cells.astype(int) - 1)])["m.exo"])
    assert measure(pcdg.load_mesh(tmp_path / "m.exo")) == pytest.approx(np.pi, rel=6e-4)


def test_nodes_on_straight_edges_leave_the_mesh_straight(tmp_path):
    cells = polar_cells([1, 2], 8)
    path = second_order_file(
        tmp_path / "a.msh", *cells, lambda a, b: (0.75 * a + 0.25 * b).round(6)
    )
    assert pcdg.load_mesh(path).curves is None


def test_a_layer_that_is_far_thinner_than_its_bulge_stays_curved(tmp_path):
    path = second_order_file(tmp_path / "a.msh", *polar_cells([1, 1.002], 16), along_circles)
    mesh, notes = loaded(path)
    assert measure(mesh) == pytest.approx(np.pi * (1.002**2 - 1), rel=1e-4) and notes == ""
    summary = pcdg.solve(mesh=mesh, problem={"exact": "x * y", "kappa": "2 + x"}).summary
    assert summary["errors"]["l2"] < 1e-8


def test_a_cell_that_its_nodes_fold_is_left_straight_with_a_note(tmp_path):
    def only_inside(a, b):
        is_inner = np.linalg.norm(a + b, axis=2, keepdims=True) < 1.97
        return np.where(is_inner, along_circles(a, b), (a + b) / 2)

    cells = polar_cells([1, 1.01], 16)
    mesh, notes = loaded(second_order_file(tmp_path / "a.msh", *cells, only_inside))
    assert re.search(r"turn 16 cells inside out, such as cell 0 at \(0.9.* up to 0.02", notes)
    assert measure(mesh) == pytest.approx(measure(pcdg.make_mesh(*cells)))


def test_inner_edges_bend_out_of_the_way_of_a_surface():
    thin = ring(1, True, radii=[1, 1.02, 1.5, 1.7, 2])
    mesh = pcdg.load_mesh(thin, surfaces=[RING_SURFACES[0], RING_SURFACES[2]])
    assert measure(mesh) == pytest.approx(3 * np.pi, rel=1e-10)
    summary = pcdg.solve(mesh=mesh, problem={"exact": "x^3"}, method={"degree": 6}).summary
    assert summary["errors"]["l2"] < 1e-8


def coated_pipe(**keys):
    """The edges of its coating bulge by ten times the coating's thickness."""
    radii = {"inner": 0.05, "core": 0.0501, "outer": 0.06}
    surfaces = [{"on": on, "shape": f"{R[2]} - {r}"} for on, r in radii.items()]
    return {
        "mesh": {"surfaces": surfaces, **keys},
        "method": {"degree": 3},
        "region": [{"on": "core", "kappa": 4e-4}, {"on": "coat", "kappa": 400}],
        "interface": [{"between": ["core", "coat"], "resistance": 0.1}],
        "boundary": [
            {"on": "inner", "dirichlet": 400},
            {"on": "outer", "robin": {"coefficient": 10, "ambient": 300}},
        ],
    }, ring(1, True, radii=list(radii.values()), around=16)


@pytest.mark.long_cases("2")
@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("refine", [1, 2])
def test_the_pieces_of_a_thin_coating_stay_in_the_body(refine):
    case, mesh = coated_pipe(refine=refine)
    summary = pcdg.solve(case, mesh=mesh).summary
    assert np.hypot(*summary["maximum_at"]) > 0.05 - 1e-9
    assert summary["maximum"] == pytest.approx(400, abs=0.5)
    assert summary["measure"] == pytest.approx(np.pi * (0.06**2 - 0.05**2), rel=1e-10)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_thin_coating_is_adapted_without_a_warning():
    case, mesh = coated_pipe()
    summary = pcdg.solve(case, mesh=mesh, adapt={"tolerance": 1e-4, "max_dofs": 5000}).summary
    assert summary["cells"] > mesh.n_cells and len(set(summary["notes"])) == len(summary["notes"])
    assert np.hypot(*summary["maximum_at"]) > 0.05 - 1e-9


def test_a_cell_that_a_surface_folds_is_refused_by_number_and_place():
    with pytest.raises(InputError, match=r"surfaces\[1\] would turn cell 0 at \(0.9.* inside out"):
        pcdg.load_mesh(ring(1, radii=[1, 1.01, 2]), surfaces=RING_SURFACES[:1])


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"refine": 2},
        {"agglomerate": 5},
        {"agglomerate": 5, "refine": 2},
        {"cells": 3},
        {"cells": 55, "seed": 52},
        {"scale": 1e-3},
        {"size": "hypot(x - 0.2, y) - 0.39", "cells": 300},
    ],
    ids=str,
)
def test_circles_keep_their_area(keys):
    mesh, notes = loaded(**{**CIRCLES, "cells": 30, **keys})
    assert measure(mesh) == pytest.approx(0.84 * np.pi * keys.get("scale", 1) ** 2, rel=1e-12)
    assert [tag.name for tag in mesh.facet_tags] == ["outline", "hole1"] and notes == ""


def test_circles_go_with_polygons_periodic_sides_and_large_coordinates():
    holes = [[[0.1, 0.1], [0.2, 0.1], [0.1, 0.2]], {"centre": [0.6, 0.6], "radius": 0.39}]
    mesh = pcdg.load_mesh(holes=holes, cells=40, periodic="xy", refine=1)
    assert measure(mesh) == pytest.approx(0.995 - np.pi * 0.39**2, rel=1e-12)
    far = pcdg.load_mesh(outline={"centre": [5e5, 6e6], "radius": 10}, cells=40, refine=1)
    assert measure(far) == pytest.approx(100 * np.pi, rel=1e-8)
    assert Part.whole(far).geometry.measures @ (pcdg.centroids(far) - [5e5, 6e6]) == pytest.approx(
        [0, 0], abs=1e-4
    )


def test_children_inherit_a_files_curve_and_a_surface_overrides_it():
    coarse, fine = (pcdg.load_mesh(FILES / "triangle6.inp.gz", refine=n) for n in (0, 2))
    assert fine.n_cells == 16 * coarse.n_cells
    assert measure(fine) == pytest.approx(measure(coarse), rel=1e-13)
    exact = pcdg.load_mesh(coarse, surfaces=[{"on": "body", "shape": f"{R[2]} - 1"}], refine=2)
    assert measure(exact) == pytest.approx(np.pi, rel=1e-12)


def test_merging_keeps_the_curves_of_two_meshes_that_do_not_match(tmp_path):
    (inner, first), (outer, second) = polar_cells([1, 1.5], 24), polar_cells([1.5, 2], 31)
    cells = np.vstack([inner, outer]), np.vstack([first, second + len(inner)])
    mesh, notes = loaded(second_order_file(tmp_path / "a.msh", *cells, along_circles), merge=True)
    assert (mesh.facet_cells[:, 1] < 0).sum() == 24 + 31 and "straight" not in notes
    measures = Part.whole(mesh).geometry.measures
    assert measures[:24] == pytest.approx(1.25 * np.pi / 24, rel=1e-4)
    assert measures[24:] == pytest.approx(1.75 * np.pi / 31, rel=1e-4)


@pytest.mark.parametrize("bricks", [False, True])
def test_a_ball_has_its_volume_and_keeps_it_in_agglomerates(bricks):
    mesh = ball(2, bricks)
    assert measure(mesh) == pytest.approx(4 * np.pi / 3, rel=1e-5)
    coarse, notes = loaded(mesh, agglomerate=5)
    assert measure(coarse) == pytest.approx(measure(mesh), rel=1e-9) and notes == ""


def test_a_sharp_edge_lies_on_both_its_surfaces():
    """A cone that is cut off by planes, which need not be named."""
    cylinder = pcdg.load_mesh(FILES / "wedge15.bdf.gz", curved=False)
    for axis in (0, 1):
        cylinder.points[:, axis] *= 1 + cylinder.points[:, 2] / 2
    side = {"on": cylinder.cell_tags[0].name, "shape": f"{R[2]} - 1 - z / 2"}
    cone = pcdg.load_mesh(cylinder, surfaces=[side])
    assert measure(cone) == pytest.approx(np.pi * 4.75 / 3, rel=1e-4)
    is_level = np.ptp(cone.curves.edges.corners[:, :, 2], axis=1) == 0
    assert np.abs(cone.curves.edges.controls[is_level, :, 2]).max() < 1e-12


def test_curves_in_periodic_sides_are_kept_where_they_match():
    mesh, notes = loaded(FILES / "hexahedron20.inp.gz", periodic="z")
    assert measure(mesh) == pytest.approx(np.pi, rel=6e-4) and notes == ""
    summary = pcdg.solve(
        mesh={"file": FILES / "hexahedron20.inp.gz", "periodic": "z"}, problem={"exact": "x * y"}
    ).summary
    assert summary["errors"]["l2"] < 1e-8
    edges = mesh.curves.edges
    edges.controls[(edges.corners[:, :, 2] == 1).all(axis=1)] *= 0.9
    assert "do not match across the periodic sides" in loaded(mesh, periodic="z")[1]


def test_cut_tetrahedra_keep_their_curves():
    coarse, (fine, notes) = (
        pcdg.load_mesh(FILES / "tetra10.med"),
        loaded(FILES / "tetra10.med", refine=1),
    )
    assert fine.n_cells == 8 * coarse.n_cells and notes == ""
    assert measure(fine) == pytest.approx(measure(coarse), rel=1e-12)
    for keys in ({"agglomerate": 4}, {"surfaces": [{"on": "zmin", "shape": "z"}]}):
        with pytest.raises(InputError, match="has been refined"):
            pcdg.load_mesh(fine, **keys)


@pytest.mark.parametrize(
    ("bricks", "levels"),
    [(False, 2), *(pytest.param(bricks, 3, marks=pytest.mark.long) for bricks in (False, True))],
)
def test_refining_takes_a_coarse_ball_onto_its_surface(bricks, levels):
    meshes = (pcdg.load_mesh(ball(1, bricks), surfaces=SPHERE, refine=n) for n in range(levels))
    errors = np.abs([measure(mesh) / (4 * np.pi / 3) - 1 for mesh in meshes])
    assert errors[0] > 1e-5 and errors[1] < 1e-8 and (errors[1:] < errors[:-1] / 20).all()


@pytest.mark.parametrize("dim", [2, 3])
def test_a_mesh_that_is_refined_without_its_surfaces_keeps_its_curves(dim):
    mesh = curved_ring(1) if dim == 2 else ball(1)
    assert measure(pcdg.load_mesh(mesh, refine=1)) == pytest.approx(measure(mesh), rel=1e-7)


def test_refining_takes_a_sharp_edge_onto_its_surface_and_keeps_it_in_its_plane():
    cylinder = pcdg.load_mesh(FILES / "tetra10.med", curved=False)
    side = [{"on": cylinder.cell_tags[0].name, "shape": f"{R[2]} - 1"}]
    coarse, fine = (pcdg.load_mesh(cylinder, surfaces=side, refine=n) for n in (0, 1))
    assert abs(measure(fine) - np.pi) < abs(measure(coarse) - np.pi) / 20
    heights = Part.whole(fine).simplices.points[:, 2]
    assert (heights.min(), heights.max()) == pytest.approx((0, 1), abs=1e-12)


def test_the_note_on_the_shape_knows_what_refining_gains():
    case = {"problem": {"exact": "x"}, "method": {"degree": 1}, "output": {"estimate": True}}
    mesh = {"mesh": ball(1), "overrides": [f'mesh.surfaces=[{{on="ball", shape="{R[3]} - 1"}}]']}
    assert "by about 8e-06" in notes_of(**case, **mesh)
    mesh["overrides"].append("mesh.refine=1")
    assert notes_of(**case, **mesh) == ""


@pytest.mark.long
def test_adapting_takes_a_coarse_ball_onto_its_surface_with_pieces_that_fit_together():
    solution = pcdg.solve(
        mesh=ball(1),
        overrides=[f'mesh.surfaces=[{{on="ball", shape="{R[3]} - 1"}}]'],
        problem={"source": "exp(6 * x)"},
        boundary=[{"dirichlet": 0}],
        adapt={"tolerance": 0.04, "type": "h"},
    )
    assert solution.summary["measure"] == pytest.approx(4 * np.pi / 3, rel=3e-7)
    again = pcdg.solve(mesh=solution.mesh(), problem={"exact": "x * y + z"}, solver=TIGHT)
    assert again.summary["errors"]["h1"] < 1e-7


@pytest.mark.parametrize("name", ["hexahedron20.inp.gz", "wedge15.bdf.gz"])
def test_other_curved_solids_are_cut_as_tetrahedra(name):
    mesh, notes = loaded(FILES / name, refine=1)
    assert notes == ""
    assert measure(mesh) == pytest.approx(measure(pcdg.load_mesh(FILES / name)), rel=1e-12)


def test_cutting_curved_agglomerates_straightens_them_with_a_note_and_refuses_surfaces():
    mesh, notes = loaded(FILES / "hexahedron20.inp.gz", refine=1, agglomerate=3)
    assert mesh.curves is None and re.search("if they are agglomerated.* up to 0.0", notes)
    surfaces = [{"on": "ball", "shape": f"{R[3]} - 1"}]
    with pytest.raises(InputError, match="if they are agglomerated"):
        pcdg.load_mesh(ball(1, True), surfaces=surfaces, refine=1, agglomerate=3)


def test_inactive_cells_leave_a_curved_boundary():
    case = {"region": [{"on": "core", "active": False}], "boundary": [{"dirichlet": 0}]}
    assert pcdg.solve(case, mesh=curved_ring(1)).summary["measure"] == pytest.approx(1.75 * np.pi)


@pytest.mark.parametrize(
    ("surface", "message"),
    [
        ({"on": "rim", "shape": "x"}, 'no facet tag "rim".*"inner".*cell tags are "core"'),
        ({"on": "inner", "shape": f"{R[2]} - 1.4"}, "about 0.4 from the surface"),
        ({"on": "inner", "shape": f"({R[2]} - 1)^2 + 0.001"}, "no slope|too far|no zero"),
        ({"on": "core", "shape": f"{R[2]} - 1.2"}, 'no facet around the cells "core"'),
        ({"on": "inner", "shape": "x^2 + y^2 + z^2 - 1"}, "uses z"),
        ({"on": "inner", "shape": "x - t"}, "cannot depend on t"),
        ({"on": "inner", "shape": 0}, "give a formula"),
        ({"on": "inner"}, "a tag and a formula"),
        ({"on": "inner", "shap": "x"}, "shape"),
        ("inner", "a tag and a formula"),
    ],
)
def test_a_wrong_surface_is_refused(surface, message):
    with pytest.raises(InputError, match=message):
        pcdg.load_mesh(ring(1), surfaces=[surface])


@pytest.mark.parametrize(
    ("hole", "message"),
    [
        ({"centre": [0.5, 0.5], "radius": 0.5}, "touches or crosses"),
        ({"centre": [3, 3], "radius": 0.5}, "outside the outline"),
        ({"centre": [0.5, 0.5], "radius": -1}, "above 0"),
        ({"center": [0.5, 0.5], "radius": 0.1}, "centre"),
        ({"radius": 0.1}, "a circle, as in"),
    ],
)
def test_a_wrong_circle_is_refused(hole, message):
    with pytest.raises(InputError, match=message):
        pcdg.load_mesh(holes=[hole], cells=20)


def test_the_flat_ends_of_curved_hexahedra_have_their_area():
    sides = [{"on": "zmin", "dirichlet": 0}, {"on": "zmax", "neumann": 1}]
    summary = pcdg.solve(mesh=FILES / "hexahedron27.vtk.gz", boundary=sides).summary
    areas = [side["measure"] for side in summary["boundaries"]]
    assert areas == pytest.approx([summary["measure"]] * 2, rel=1e-10)  # since its height is 1
