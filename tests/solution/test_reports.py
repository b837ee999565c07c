"""Extremes, lines, and the arrays of a Solution."""

import csv

import numpy as np
import pytest
from support import SCHEMES, TIGHT, on_any_ranks, random_degrees, voronoi

import pcdg
from pcdg.files.table import write_table
from pcdg.mesh.geometry import cell_geometry, facet_area_vectors

pytest_plugins = ["command_line"]


@on_any_ranks
@pytest.mark.parametrize("dim", [2, 3])
def test_extremes_lie_inside_cells_on_facets_and_at_corners(_, dim):
    exact = "5 - (x - 0.37)^2 - 2*(y - 0.58)^2" + " - (z - 0.2)^2" * (dim - 2)
    tables = {"problem": {"exact": exact}, "region": [{"where": "x > 0.5"}], "solver": TIGHT}
    summary = pcdg.solve(tables, mesh={"cells": [4] * dim}).summary
    (right,) = summary["regions"]
    assert [summary["maximum"], right["maximum"]] == pytest.approx([5, 5 - 0.13**2], abs=1e-7)
    assert summary["maximum_at"] == pytest.approx([0.37, 0.58, 0.2][:dim], abs=1e-4)
    assert right["maximum_at"] == pytest.approx([0.5, 0.58, 0.2][:dim], abs=1e-4)
    assert summary["minimum"] == pytest.approx(5 - 0.63**2 - 2 * 0.58**2 - 0.64 * (dim - 2))
    assert summary["minimum_at"] == pytest.approx([1, 0, 1][:dim], abs=1e-9)


@pytest.mark.parametrize("degree", [1, 3, 9])
def test_no_sample_exceeds_the_extremes_on_bent_cells(degree):
    tables = {"problem": {"source": "sin(17*x) * cos(11*y)"}, "boundary": [{"dirichlet": 0}]}
    solution = pcdg.solve(tables, mesh=voronoi(200, agglomerate=5), method={"degree": degree})
    values, summary = solution(np.random.default_rng(0).random((40_000, 2))), solution.summary
    slack = 0.05 * np.ptp(values)
    assert values.max() <= summary["maximum"] <= values.max() + slack
    assert values.min() >= summary["minimum"] >= values.min() - slack


@on_any_ranks
@pytest.mark.parametrize("name", SCHEMES)
def test_facet_fluxes_balance_in_every_cell(_, name, shared_tmp):
    solution = pcdg.solve(
        mesh=voronoi(30, periodic="y"),
        problem={"source": 3, "reaction": 2, "kappa": "1 + x", "gradient": [0, 1]},
        region=[{"name": "a", "where": "x < 0.3"}, {"name": "b", "where": "x > 0.7 and y > 0.5"}],
        interface=[
            {"between": "a", "where": "0.01 < y < 0.5", "resistance": 0.1},
            {"between": "a", "where": "y > 0.5", "source": "y"},
            {"between": "b", "dirichlet": 1},
        ],
        boundary=[{"on": "xmin", "dirichlet": "y"}, {"on": "xmax", "robin": {"coefficient": 2}}],
        method={"name": name, "degree": random_degrees(30, 1, 3)},
        solver=TIGHT,
        output={"fluxes": True},
    )
    solution.save(shared_tmp / "u.vtkhdf")
    for each in (solution, pcdg.load(shared_tmp / "u.vtkhdf")):
        mesh, out, into = each.mesh(), each.facet_fluxes(), each.facet_fluxes(side=1)
        first, second = mesh.facet_cells.T
        net = np.bincount(first, out, 30) - np.bincount(second[second >= 0], into[second >= 0], 30)
        np.testing.assert_allclose(
            net, (3 - 2 * each.cell_means()) * cell_geometry(mesh).measures, atol=1e-9
        )


@on_any_ranks
@pytest.mark.parametrize("dim", [2, 3])
def test_the_arrays_are_in_the_meshs_order(_, dim, shared_tmp):
    given = pcdg.load_mesh(**voronoi(12, dim))
    solution = pcdg.solve(mesh=given, problem={"exact": "x + 2*y", "kappa": 3}, solver=TIGHT)
    for name in ("points", "facet_vertices", "facet_cells"):
        np.testing.assert_array_equal(getattr(solution.mesh(), name), getattr(given, name))
    np.testing.assert_allclose(solution.cell_means(), pcdg.centroids(given)[:, :2] @ [1, 2])
    np.testing.assert_allclose(
        solution.facet_fluxes(), facet_area_vectors(given)[:, :2] @ [-3, -6], atol=1e-9
    )
    assert solution.summary["mean_flux"] == pytest.approx([-3, -6, 0][:dim], abs=1e-9)
    solution.save(shared_tmp / "u.vtkhdf")
    with pytest.raises(pcdg.InputError, match=r"output\.fluxes"):
        pcdg.load(shared_tmp / "u.vtkhdf").facet_fluxes()


@pytest.mark.parametrize("reaction", [2, "1 + x"])
def test_the_mean_flux_with_sources_and_every_boundary(reaction):
    problem = {"exact": "x^2 + x*y", "kappa": "2 + y", "reaction": reaction}
    boundary = [
        {"on": "xmax", "neumann": "exact"},
        {"on": "ymin", "robin": {"coefficient": 1, "ambient": "exact"}},
    ]
    summary = pcdg.solve(mesh=voronoi(9), problem=problem, boundary=boundary, solver=TIGHT).summary
    assert summary["mean_flux"] == pytest.approx([-(2.5 + 1 + 1 / 3), -1.25])


@on_any_ranks
def test_a_line_goes_to_csv_with_gaps_outside_and_names_as_text(_, shared_tmp):
    line = {"from": [0.1, 0.5], "to": [1.3, 0.5], "points": 4, "file": shared_tmp / "line.csv"}
    pcdg.solve(
        mesh={"cells": [4, 3]},
        problem={"exact": "x", "kappa": 2},
        region=[{"name": '=1+1, "é"', "where": "x < 0.25"}, {"name": "007", "where": "x > 0.75"}],
        output={"lines": [line], "file": shared_tmp / "u.vtkhdf"},
    ).save()
    text = line["file"].read_text(encoding="utf-8")
    header, *rows = csv.reader(text.splitlines())
    assert header == ["distance", "x", "y", "u", "flux_x", "flux_y", "region"]
    assert [row[-1] for row in rows] == ['\'=1+1, "é"', "", "007", ""] and '"007"' in text
    assert [float(value) for value in rows[2][:-1]] == pytest.approx(
        [0.8, 0.9, 0.5, 0.9, -2, 0], abs=1e-8
    )
    assert rows[3][3:] == [""] * 4


def test_numbers_stay_numbers_and_formulas_do_not_run(tmp_path):
    write_table(tmp_path / "t.csv", ["a", "@b"], [[-1.5, "-x"], [None, "1e5"]])
    assert (tmp_path / "t.csv").read_text() == 'a,"\'@b"\n-1.5,"\'-x"\n,"1e5"\n'


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("{ from = [2, 2], to = [3, 3] }", "all of the line from (2, 2) is outside"),
        ("{ from = [0, 0], to = [1, 1], file = 'case.toml' }", "would overwrite"),
        ("{ from = [0, 0], to = [1, 1], file = 'no/such.csv' }", "there is no folder"),
        ("{ from = [0, 0], end = [1, 1] }", "Did you mean 'to'"),
    ],
)
def test_a_bad_line_is_refused_before_the_solve(line, message, command, tmp_path):
    (tmp_path / "case.toml").write_text(
        f"mesh.cells = 9\nproblem.exact = 1\noutput.lines = [{line}]"
    )
    assert message in command("run case.toml", 2)
    assert not (tmp_path / "solution.vtkhdf").exists()


def test_the_terminal_has_tables_also_from_the_stored_result(command, tmp_path):
    (tmp_path / "case.toml").write_text(
        """mesh.cells = [4, 4]
        region = [{ name = "die", where = "x < 0.5", power = 2 }]
        interface = [{ between = "die", name = "joint" }]
        boundary = [{ name = "sink", on = "xmax", dirichlet = 20 }]"""
    )
    for text in (command("run case.toml"), command("info solution.vtkhdf")):
        lines = [" ".join(line.split()) for line in text.splitlines()]
        assert "flux out 2 through sink" in lines and "joint 1 2" in lines
        assert any(line.startswith("die 0.5 21.33333 21 21.5 (0, ") for line in lines)
