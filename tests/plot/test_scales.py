"""Colour scales and coordinates."""

import numpy as np
import pytest
from matplotlib.colors import LogNorm, SymLogNorm
from pictures import drawn, legend, rendered
from support import TIGHT

import pcdg


def solved(exact, **mesh):
    return pcdg.solve(
        mesh={"cells": [2, 2], **mesh}, problem={"exact": exact}, solver=TIGHT
    )._result


@pytest.mark.parametrize(
    ("zoom", "ends"), [(None, (-1, 3)), ((0.1, 0.7, 0.25, 0.5), (0.1 + 0.75 - 1, 0.7 + 1.5 - 1))]
)
def test_the_bar_reaches_extremes_that_lie_between_pixels(zoom, ends):
    image, values, _, _ = drawn(solved("x + 3*y - 1"), "u", zoom=zoom)
    assert values.max() < ends[1] - 1e-3
    assert image.get_clim() == pytest.approx(ends, abs=1e-5)
    assert image.colorbar.get_ticks()[[0, -1]] == pytest.approx(image.get_clim())


def test_the_bar_includes_a_layer_that_no_pixel_shows():
    heights = [0, 0.5, 0.5 + 1e-7, 1]
    points = [[x, y] for y in heights for x in (0, 1)]
    mesh = pcdg.make_mesh(points, [[k, k + 1, k + 3, k + 2] for k in (0, 2, 4)])
    mesh.fields["k"] = np.array([[400.0], [4e-4], [400.0]])
    image, values, _, _ = drawn(mesh, "k")
    assert values.min() == 400
    assert (image.get_clim(), type(image.norm)) == ((4e-4, 400), LogNorm)


def test_values_beyond_the_limits_point_the_bar_and_are_named():
    bar = drawn(solved("x + 3*y"), "u", limits=(-1, 2))[0].colorbar
    assert bar.extend == "max"
    assert bar.ax.get_ylabel().endswith("(from 0 to 4)")


def test_a_logarithmic_scale_gives_equal_ratios_equal_steps():
    norm = drawn(solved("1 + 99*x"), "u", log=True)[0].norm
    assert np.asarray(norm([1, 10, 100])) == pytest.approx([0, 0.5, 1], abs=1e-6)


@pytest.mark.parametrize(("exact", "low"), [("100*x^2", 0), ("200*x - 100", -100)])
def test_a_logarithmic_scale_hides_no_zero_and_no_negative_value(exact, low):
    image, values, _, _ = drawn(solved(exact), "u", log=True)
    assert isinstance(image.norm, SymLogNorm)
    assert image.get_clim() == pytest.approx((low, 100), abs=1e-8)
    assert np.isfinite(np.ma.filled(image.norm(values), np.nan)).all()
    assert np.diff(image.norm([10, 100])) == pytest.approx(np.diff(image.norm([5, 50])), rel=0.2)


@pytest.mark.parametrize("exact", [0, 300])
def test_a_constant_has_no_contour_and_no_direction(exact):
    axes = drawn(solved(exact), "u", log=True, contours=9, arrows=9, streamlines=9)[0].axes
    assert not axes.collections


def test_map_coordinates_and_a_narrow_range_are_written_out():
    box = [[512_000, 512_040], [5_403_000, 5_403_040]]
    image = drawn(solved("300 + (x - 512000)/4e4", box=box), "u")[0]
    rendered(image)
    for axis, (low, high) in zip((image.axes.xaxis, image.axes.yaxis), box, strict=True):
        assert axis.get_offset_text().get_text() == ""
        assert {str(low), str(high)} <= {
            label.get_text().removeprefix(r"$\mathdefault{").removesuffix("}$")
            for label in axis.get_ticklabels()
        }
    assert (legend(image)[0], legend(image)[-1]) == ("300", "300.001")


def test_a_view_that_misses_the_extremes_names_them():
    result = solved("x + 3*y")
    assert drawn(result, "u")[0].axes.get_title() == ""
    title = drawn(result, "u", zoom=(0, 0.5, 0, 0.5))[0].axes.get_title()
    assert title == "$u_h$ from 0 to 4 in the whole mesh"
