"""The printed summary shows what a reader needs, and nothing that would puzzle one."""

import logging

import numpy as np
import PIL.Image
import pytest

import pcdg

MESH = {"cells": [2, 2]}
HELD = [{"on": "xmin", "dirichlet": 0}]


def printed(solution, label):
    """The text of the line with this label, with single spaces."""
    (line,) = [line for line in repr(solution).splitlines() if line.startswith(label)]
    return " ".join(line.split()[1:])


def test_an_inactive_region_has_no_row_but_keeps_its_place_in_the_summary():
    void = {"name": "void", "where": "y > 0.5", "active": False}
    assert "regions" not in repr(pcdg.solve(mesh=MESH, region=[void], boundary=HELD))
    solution = pcdg.solve(
        mesh=MESH, region=[void, {"name": "left", "where": "x < 0.5"}], boundary=HELD
    )
    assert ("void" in repr(solution), "left" in repr(solution)) == (False, True)
    assert [region["name"] for region in solution.summary["regions"]] == ["void", "left"]


def test_what_a_source_adds_is_not_said_to_flow_in():
    solution = pcdg.solve(mesh=MESH, problem={"source": 3}, time={"end": 1})
    assert printed(solution, "stored") == "3 since the start; sources and boundaries supplied 3"


def test_an_unknown_that_does_not_diffuse_has_no_energy():
    equation = {"c": {"kappa": 0, "reaction": 1, "exact": "exp(x)"}}
    solution = pcdg.solve(mesh=MESH, equation=equation, output={"estimate": True})["c"]
    assert printed(solution, "integrals").endswith("energy 0")
    assert printed(solution, "errors").endswith("h1 0.0000e+00 dg 0.0000e+00")
    assert "energy" not in printed(solution, "estimate")


def test_the_estimate_is_worded_as_a_relative_error():
    solution = pcdg.solve(mesh=MESH, problem={"exact": "sin(4*x)"}, output={"estimate": True})
    words = printed(solution, "estimate").split()
    assert " ".join(words[:5]) == "the relative error is about"
    assert words[5].startswith("0.")
    assert float(words[5]) == pytest.approx(solution.summary["estimate"]["relative"], rel=0.05)


def test_a_step_with_one_degree_names_it_once(caplog):
    with caplog.at_level(logging.INFO, "pcdg"):
        pcdg.solve(mesh=MESH, problem={"exact": "x"}, adapt={})
    assert "step 1: 4 cells of degree 2, " in caplog.text


@pytest.mark.parametrize(
    ("pixels", "on", "name"),
    [
        (np.array([[[255, 0, 0], [0, 255, 0]]], np.uint8), 0x00FF00, "0x00ff00"),
        (np.array([[[255, 0, 0], [7, 7, 7]]], np.uint8), [0xFF0000, 7], "0xff0000, 7"),
        (np.array([[1000, 2000]], np.uint16), 1000, "1000"),
    ],
)
def test_a_colour_is_named_in_hexadecimal_and_a_grey_level_is_not(pixels, on, name, tmp_path):
    PIL.Image.fromarray(pixels).save(tmp_path / "a.png")
    solution = pcdg.solve(mesh=tmp_path / "a.png", region=[{"on": on}], boundary=HELD)
    assert solution.summary["regions"][0]["name"] == name
    assert name in repr(solution)
