"""Gaps in a mesh that is scaled."""

import pcdg


def test_a_gap_is_given_in_the_units_of_merge(caplog):
    points = [[x, y] for y in (0, 4) for x in (0, 5, 5.05, 10)]
    parts = pcdg.make_mesh(points, [[0, 1, 5, 4], [2, 3, 7, 6]])
    assert pcdg.load_mesh(parts, scale=1e-3, merge=True).n_facets == 8
    assert "up to 5e-05 apart, at (0.005" in caplog.text
    assert pcdg.load_mesh(parts, scale=1e-3, merge=6e-5).n_facets == 7
