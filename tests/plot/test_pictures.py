"""What a picture shows at each pixel."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib import colormaps
from matplotlib.image import imread
from matplotlib.path import Path as Polygon
from pictures import drawn, legend, rendered, small_axes
from scipy import sparse
from support import TIGHT, voronoi

import pcdg
from pcdg.mesh.mesh import Tag
from pcdg.parallel.team import Team
from pcdg.plot.sparsity import draw_pattern

U_SHAPE = np.array([[0, 0], [3, 0], [3, 3], [2, 3], [2, 1], [1, 1], [1, 3], [0, 3]], dtype=float)


def numbered(mesh):
    return replace(mesh, fields={"number": np.arange(mesh.n_cells, dtype=float)[:, None]})


def test_a_solution_and_its_gradient_have_their_values_at_every_pixel():
    mesh = {"cells": 300, "agglomerate": 12, "box": [[1, 3], [0, 1]]}
    result = pcdg.solve(mesh=mesh, problem={"exact": "x^2 + 3*y"}, solver=TIGHT)._result
    _, u, x, y = drawn(result, "u")
    assert u.shape == (60, 120)
    assert u == pytest.approx(x**2 + 3 * y, abs=1e-4)
    assert drawn(result, "gradient")[1] == pytest.approx(np.hypot(2 * x, 3), abs=1e-4)
    _, u, x, y = drawn(result, "u", zoom=(1.5, 1.6, 0.2, 0.3))
    assert (x.min(), y.max()) == pytest.approx((1.5, 0.3), abs=1e-3)
    assert u == pytest.approx(x**2 + 3 * y, abs=1e-5)


def test_the_error_is_signed_and_centred_and_survives_the_result_file(tmp_path):
    pcdg.solve(
        mesh={"kind": "cartesian", "cells": [2, 2]},
        region=[{"where": "x < 0.5", "exact": "1 + y", "source": 0}],
        boundary=[{"dirichlet": 0}],
    ).save(tmp_path / "r.h5")
    image, error, x, y = drawn(pcdg.load(tmp_path / "r.h5")._result, "error")
    np.testing.assert_allclose(error, np.where(x < 0.5, -1 - y, np.nan), atol=1e-4)
    assert image.get_clim() == pytest.approx((-2, 2), abs=0.01)


@pytest.mark.parametrize(("plane", "axis", "level"), [(None, 2, 0.5), ("x=0", 0, 0), ("Y=1", 1, 1)])
def test_a_slice_shows_the_solution_on_its_plane(plane, axis, level):
    solution = pcdg.solve(mesh=voronoi(20, 3), problem={"exact": "x + 2*y^2 - 4*z"}, solver=TIGHT)
    image, u, *shown = drawn(solution._result, "u", slice=plane)
    x, y, z = np.insert(shown, axis, level, axis=0)
    assert u == pytest.approx(x + 2 * y**2 - 4 * z, abs=1e-4)
    assert (
        image.axes.get_title()
        == f"{'xyz'[axis]} = {level}, $u_h$ from \u22124 to 3 in the whole mesh"
    )


def test_a_concave_cell_leaves_its_notch_empty():
    _, size, x, y = drawn(pcdg.make_mesh(U_SHAPE, [list(range(8))]), "size")
    inside = Polygon(U_SHAPE).contains_points(np.column_stack([x.ravel(), y.ravel()]))
    np.testing.assert_allclose(size.ravel(), np.where(inside, np.hypot(3, 3), np.nan))


def test_a_slice_cuts_a_concave_face_twice():
    points = [[*corner, z] for z in (0, 3) for corner in U_SHAPE]
    sides = [[k, (k + 1) % 8, 8 + (k + 1) % 8, 8 + k] for k in range(8)]
    prism = pcdg.make_mesh(points, [[list(range(8)), list(range(8, 16)), *sides]])
    _, size, x, _ = drawn(prism, "size", slice="y=2")
    assert np.array_equal(np.isnan(size), (x > 1) & (x < 2))


def test_a_slice_along_faces_shows_the_cells_of_one_side():
    mesh = numbered(pcdg.load_mesh(kind="simplex", cells=[2, 2, 2]))
    numbers = drawn(mesh, "number", slice="z=0.5")[1]
    assert np.isfinite(numbers).all()
    assert (pcdg.centroids(mesh)[numbers.astype(int), 2] > 0.5).all()


def test_degrees_and_regions_are_named_in_the_colour_bar():
    region = [{"where": "y > 0.5", "degree": 5}]
    result = pcdg.solve(mesh={"cells": [2, 2]}, region=region, boundary=[{"dirichlet": 0}])._result
    for show, names in (("degree", ["2", "5"]), ("region", ["none", "1: y > 0.5"])):
        image, places, _, y = drawn(result, show)
        assert np.array_equal(places, y > 0.5)
        assert legend(image) == names


def test_tags_colour_their_cells_and_facets():
    mesh = pcdg.make_mesh(
        [[0, 0], [1, 0], [2, 0], [0, 2], [1, 2], [2, 2]],
        [[0, 1, 4, 3], [1, 2, 5, 4]],
        regions={"steel": [1], "air": [0]},
        boundaries={"inlet": [[0, 3]], "seam": [[1, 4]]},
    )
    image, places, x, _ = drawn(mesh, "tag")
    assert np.array_equal(np.array(legend(image))[places.astype(int)] == "steel", x > 1)
    image = drawn(mesh, "boundary")[0]
    row = rendered(image)[60]
    assert legend(image) == ["inlet", "seam"]
    assert row[[1, 60]] == pytest.approx(colormaps["tab10"]([0, 1])[:, :3], abs=0.01)
    assert row[-3] == pytest.approx(row[30])


def test_hundreds_of_tags_get_a_colour_each_and_a_readable_bar():
    mesh = pcdg.load_mesh(cells=[15, 15])
    tags = tuple(Tag(None, k, np.array([k])) for k in range(225))
    image = drawn(replace(mesh, cell_tags=tags), "tag")[0]
    assert image.cmap.N == 225
    assert 10 < len(legend(image)) < 30


def test_outlines_show_on_dark_and_on_light_cells():
    mesh = replace(pcdg.load_mesh(cells=[2, 2]), fields={})
    mesh.fields["k"] = 1.0 + (pcdg.centroids(mesh)[:, 1:] > 0.5)
    lightness = rendered(drawn(mesh, "k")[0]).mean(axis=2)
    assert lightness[30, 58:62].max() > lightness[30, 30] + 0.1
    assert lightness[90, 58:62].min() < lightness[90, 30] - 0.05
    assert np.ptp(rendered(drawn(mesh, "k", outlines=False)[0])[90, 10:110], axis=0).max() == 0


def test_cells_smaller_than_a_pixel_leave_no_gap_and_no_black():
    image, values, _, _ = drawn(pcdg.load_mesh(cells=[150, 150]), "mesh")
    assert np.isfinite(values).all()
    assert rendered(image)[5:-5, 5:-5].min() > 0.5


def test_a_slender_domain_is_stretched_and_says_so():
    mesh = pcdg.load_mesh(cells=[4, 2], box=[[0, 40], [0, 1]])
    image, values, _, _ = drawn(mesh, "mesh")
    assert (values.shape, image.axes.get_title()) == ((30, 120), "y stretched 10 times")
    assert drawn(mesh, "mesh", aspect="equal")[1].shape == (3, 120)


def test_a_pattern_shows_each_entry_and_a_large_one_loses_none():
    small = sparse.csr_matrix(np.triu(np.ones((5, 5))))
    large = sparse.csr_matrix(([1.0], ([10], [99_999])), shape=(100_000, 100_000))
    for matrix, rows, columns in ((small, *np.triu_indices(5)), (large, [0], [119])):
        axes = small_axes()
        draw_pattern(axes, matrix)
        found = np.nonzero(np.ma.filled(axes.images[0].get_array(), 0))
        assert np.array_equal(found, [rows, columns])


def test_the_sparsity_picture_inks_the_share_of_stored_entries(tmp_path):
    system = pcdg.assemble(mesh={"cells": [3, 3]}, boundary=[{"dirichlet": 0}])
    system.plot_sparsity(tmp_path / "a.png")
    pixels = imread(tmp_path / "a.png")
    rows, columns = np.nonzero(pixels[..., 2] > pixels[..., 0] + 0.2)
    share = len(rows) / (np.ptp(rows) * np.ptp(columns))
    assert share == pytest.approx(system.nonzeros / system.dofs**2, rel=0.03)


@pytest.mark.mpi
@pytest.mark.parametrize("mesh", [voronoi(12, 3), voronoi(1)], ids=["slice", "empty-ranks"])
def test_all_ranks_draw_the_picture_that_one_does(mesh, shared_tmp):
    team, case = Team(), {"mesh": mesh, "problem": {"exact": "sin(3*x)*y"}, "solver": TIGHT}
    solution = pcdg.solve(case)
    solution.plot(shared_tmp / "all.png", "error")
    with pytest.raises(pcdg.InputError, match="no folder"):
        solution.plot(shared_tmp / "missing" / "u.png")
    if team.rank == 0:
        pcdg.solve(case, comm=Team.alone().comm).plot(shared_tmp / "one.png", "error")
        together, alone = (imread(shared_tmp / name) for name in ("all.png", "one.png"))
        assert np.abs(together - alone).max() < 0.05
        assert (together[..., 0] > together[..., 2] + 0.1).mean() > 0.02
