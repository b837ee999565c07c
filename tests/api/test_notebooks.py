"""A solution shows its figures and notes without communicating, and `plot` returns its figure."""

import io
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread
from support import on_any_ranks

import pcdg
from pcdg.parallel.team import Team

MESH = {"cells": [2, 2]}
PLANE = {"mesh": MESH, "problem": {"exact": "x + 2*y"}, "output": {"probes": [[0.5, 0.25]]}}
TIME = {"end": 1, "save": [0.5, 1]}
SPECIES = {"a": {"reaction": 1, "source": 3}, "b": {"reaction": 1, "source": "2*a"}}
SOLID = {"type": "elasticity", "plane": "stress", "young": 1000, "poisson": 0.3}
# Each case, with the beginnings of some rows that it must show.
CASES = {
    "steady": (PLANE, ["mesh 4 cells in 2D", "maximum 3 at (1, 1)", "probe 1 at (0.5, 0.25)"]),
    "time": (
        {"mesh": MESH, "problem": {"source": 3}, "time": TIME},
        ["time 1:", "stored 3 since the start; sources and boundaries supplied 3"],
    ),
    "equations": ({"mesh": MESH, "equation": SPECIES}, ["equation b", "integrals b 6"]),
    "elasticity": (
        {"mesh": MESH, "problem": SOLID, "boundary": [{"on": ["xmin", "xmax"], "pressure": -5}]},
        ["largest 5 von Mises stress", "mean stress xx 5 yy 0"],
    ),
    "modes": (
        {"mesh": MESH, "modes": {"count": 3}, "boundary": [{"dirichlet": 0}]},
        ["mode 1 eigenvalue 20.1", "mode 3 eigenvalue", "note the mesh is too coarse"],
    ),
}


def assert_shows(solution, beginnings):
    """The text and the table have the same rows, and some begin like these."""
    table = ElementTree.fromstring(solution._repr_html_())
    assert {element.tag for element in table.iter()} == {"table", "caption", "tr", "th", "td"}
    rows = [" ".join(" ".join(row.itertext()).split()) for row in table]
    assert rows == [" ".join(line.split()) for line in repr(solution).splitlines()]
    for beginning in beginnings:
        assert any(row.startswith(beginning) for row in rows), (beginning, rows)


@pytest.mark.parametrize("kind", CASES)
def test_a_solution_shows_its_figures_whether_solved_or_loaded(kind, tmp_path):
    case, rows = CASES[kind]
    solution = pcdg.solve(case)
    assert_shows(solution, rows)
    solution.save(tmp_path / "result.vtkhdf")
    assert_shows(pcdg.load(tmp_path / "result.vtkhdf"), rows)


def test_a_time_an_equation_and_a_mode_show_their_own_figures():
    assert_shows(pcdg.solve(CASES["time"][0]).at(0.5), ["time 0.5:", "stored 1.5"])
    species = pcdg.solve(CASES["equations"][0])["B"]
    assert_shows(species, ["pcdg.Solution of the equation b", "integrals b 6"])
    assert_shows(pcdg.solve(CASES["modes"][0]).mode(2), ["pcdg.Solution: mode 2 of 3"])


def test_names_and_notes_are_escaped():
    name = "<b>hot & wet</b>"
    solution = pcdg.solve(PLANE, region=[{"name": name, "where": "x < 0.5"}])
    solution.summary["notes"].append("<i>x < 1")
    assert_shows(solution, [name, "note <i>x < 1"])


def test_a_summary_that_lacks_an_entry_is_still_shown():
    solution = pcdg.solve(PLANE)
    del solution.summary["solver"]
    assert_shows(solution, ["cells 4"])


@on_any_ranks
def test_showing_a_solution_never_communicates(_):
    for case, rows in CASES.values():
        solution = pcdg.solve(case)
        object.__setattr__(solution._result, "team", None)
        if Team().rank == 0:
            assert_shows(solution, rows)


@on_any_ranks
def test_plot_returns_on_rank_0_the_picture_that_it_would_write(_, shared_tmp, monkeypatch):
    monkeypatch.chdir(shared_tmp)
    solution = pcdg.solve(PLANE)
    figure = solution.plot(None, dpi=40)
    assert Team().on_root(lambda: list(shared_tmp.iterdir())) == []
    assert solution.plot("u.png", dpi=40) is None
    if Team().rank != 0:
        assert figure is None
        return
    assert isinstance(figure, Figure)
    shown, written = imread(io.BytesIO(figure._repr_png_())), imread("u.png")
    assert shown.shape == pytest.approx(written.shape, abs=1)
    assert np.mean(shown, axis=(0, 1)) == pytest.approx(np.mean(written, axis=(0, 1)), abs=0.01)


@pytest.mark.parametrize("options", [{}, {"line": [[0, 0], [1, 1]]}, {"show": "history"}])
def test_a_returned_figure_holds_all_its_labels(options):
    cooled = [{"on": "xmin", "dirichlet": 0}]  # its flux gives the history a second panel
    figure = pcdg.solve(CASES["time"][0], boundary=cooled).plot(None, dpi=40, **options)
    drawn = figure.get_tightbbox()
    assert (drawn.min >= 0).all()
    assert (drawn.max <= figure.get_size_inches()).all()
