"""A 3D body from outside."""

import numpy as np
import pytest
from pictures import drawn, legend
from support import TIGHT, voronoi

import pcdg
from pcdg.plot.draw import draw
from pcdg.plot.figure import new_figure
from pcdg.plot.frame import choose_frame
from pcdg.plot.view import View

CUBE = np.array([[0.0, 1.0]] * 3)
FACES = [[0, 1, 3, 2], [4, 5, 7, 6], [0, 1, 5, 4], [2, 3, 7, 6], [0, 2, 6, 4], [1, 3, 7, 5]]
SLOPES = np.array([1, 2, -4])


@pytest.fixture(scope="module")
def linear():
    mesh, problem = voronoi(12, 3), {"exact": "x + 2*y - 4*z"}
    return pcdg.solve(mesh=mesh, problem=problem, method={"degree": 1}, solver=TIGHT)._result


def first_hits(box, direction, right, up):
    """Where rays from the viewer meet a box, by the slab method; NaN where they miss it."""
    around, above = np.radians(direction)
    towards = np.array(
        [np.cos(around) * np.cos(above), np.sin(around) * np.cos(above), np.sin(above)]
    )
    across = np.array([-np.sin(around), np.cos(around), 0])
    starts = (
        box.mean(axis=1) + right[..., None] * across + up[..., None] * np.cross(towards, across)
    )
    ends = np.sort((box.T[:, None, None] - starts) / towards, axis=0)
    far, near = ends[0].max(axis=-1), ends[1].min(axis=-1)
    return starts + np.where(far < near, near, np.nan)[..., None] * towards


@pytest.mark.parametrize(
    ("direction", "plane", "kept"),
    [
        ((-55, 28), None, CUBE),
        ((140, -35), None, CUBE),
        ((-55, 28), "y=0.3", [[0, 1], [0.3, 1], [0, 1]]),
        ((20, 50), "z=0.6", [[0, 1], [0, 1], [0, 0.6]]),
    ],
)
def test_each_pixel_has_the_value_where_its_ray_first_meets_the_body(
    direction, plane, kept, linear
):
    image, u, right, up = drawn(linear, "u", surface=direction, slice=plane)
    wanted = first_hits(np.array(kept, dtype=float), direction, right, up) @ SLOPES
    assert (np.isnan(u) != np.isnan(wanted)).sum() < 3
    assert np.nanmax(np.abs(u - wanted)) < 1e-3
    assert image.get_clim() == pytest.approx((np.nanmin(wanted), np.nanmax(wanted)), abs=0.15)


def test_arrows_lie_in_the_face(linear):
    (arrows,) = drawn(linear, "flux", surface=(-90, 90))[0].axes.collections
    assert np.asarray(arrows.V / arrows.U) == pytest.approx(2, rel=0.02)
    # From the side, the flux through the top would seem to run along it.
    (arrows,) = drawn(linear, "flux", surface=(-90, 60))[0].axes.collections
    on_top = arrows.Y > -0.1
    slopes = np.asarray(arrows.V / arrows.U)[on_top]
    assert slopes == pytest.approx(2 * np.sin(np.radians(60)), rel=0.02)


def test_a_near_block_hides_the_faces_and_edges_of_a_far_one():
    corners = np.array([[x, y, z] for x in (0, 1) for y in (0, 1) for z in (0, 1)], dtype=float)
    points = np.concatenate([corners * [2, 1, 2], corners + np.array([1.5, 3, 0.5])])
    mesh = pcdg.make_mesh(
        points, [FACES, (np.array(FACES) + 8).tolist()], boundaries={"front": [FACES[2]]}
    )
    image, places, right, up = drawn(mesh, "boundary", surface=(-90, 0))
    x, z = right + 1.25, up + 1
    assert legend(image) == ["none", "front"]
    far = np.where((x > 2) & (x < 2.5) & (np.abs(z - 1) < 0.5), 0, np.nan)
    np.testing.assert_array_equal(
        places, np.where((np.abs(x - 1) < 1) & (np.abs(z - 1) < 1), 1, far)
    )
    ink = np.concatenate([line.get_xydata() for line in image.axes.lines]) + np.array([1.25, 1])
    assert not ((np.abs(ink[:, 0] - 1) < 0.9) & (np.abs(ink[:, 1] - 1) < 0.9)).any()
    assert np.nanmax(ink[np.abs(ink[:, 1] - 1.5) < 1e-9, 0]) == pytest.approx(2.5)


def test_a_thin_body_is_stretched_and_its_rulers_are_plain():
    box = [[512_000, 516_000], [5_403_000, 5_405_000], [-50, 0]]
    axes = new_figure(6, 6, dpi=30).add_axes((0, 0, 1, 1))
    draw(axes, pcdg.load_mesh(cells=[1, 1, 1], box=box), surface=(-55, 28))
    assert axes.get_title() == "z stretched 20 times"
    assert {"x", "y", "z", "514000", "5404000", "\u221240"} <= {
        text.get_text() for text in axes.texts
    }
    assert not choose_frame(np.array(box, float), View(surface=(0, 0), aspect="equal")).notes


def test_edges_that_do_not_meet_end_to_end_are_not_drawn_as_creases():
    case = {"problem": {"source": "exp(-30*(x^2 + y^2 + z^2))"}, "boundary": [{"neumann": 0}]}
    case["problem"]["reaction"] = 1
    adapt = {"type": "h", "tolerance": 1e-9, "max_dofs": 200}
    mesh = pcdg.solve(case, mesh={"cells": [2, 2, 2]}, adapt=adapt).mesh()
    lines = drawn(mesh, "mesh", surface=(-90, 0))[0].axes.lines
    bold = max(lines, key=lambda line: line.get_linewidth()).get_xydata()
    assert mesh.n_cells > 8
    assert np.nanmin(np.abs(bold).max(axis=1)) == pytest.approx(0.5)  # all lie on the outline
