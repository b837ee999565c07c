"""Displacements and stresses in estimates, files, pictures, plots and studies."""

import csv
import json
from pathlib import Path

import h5py
import numpy as np
import pytest
from solids import CLAMPED, PLANE, ROLLERS, SOLID
from support import on_any_ranks, sample_points, voronoi

import pcdg
from pcdg.plot.sources import read_subject

pytest_plugins = ["command_line"]

SAMPLE = Path(__file__).parents[2] / "files" / "version-4-displacement.vtkhdf"
GRADIENT = np.array([[1.0, 2, 3], [-1, 0.5, 0], [2, 4, -2]]) / 100
RING = {"outline": {"centre": [0, 0], "radius": 2}, "holes": [{"centre": [0, 0], "radius": 1}]}
BEAM = """
mesh = { kind = "cartesian", box = [[0, 4], [0, 1]], cells = [4, 2] }
problem = { type = "elasticity", young = 1000, poisson = 0, plane = "stress" }
region = [{ name = "top", where = "y > 0.5" }]
output = { probes = [[4, 1]], estimate = true, lines = { from = [1, 0], to = [1, 1], points = 2 } }
boundary = [
    { on = "xmin", displacement = [0, 0] },
    { name = "tip", on = "xmax", traction = ["12 * (y - 0.5)", 0] },
]
"""


def stress_of(gradient):
    return 2 / 1.3 * ((gradient + gradient.T) / 2 + 0.75 * np.trace(gradient) * np.eye(3))


@on_any_ranks
@pytest.mark.parametrize("dim", [2, 3])
def test_a_file_holds_the_displacement_and_the_stress(dim, shared_tmp, _):
    gradient, points, path = (
        np.pad(GRADIENT[:dim, :dim], (0, 3 - dim)),
        sample_points(dim, 5),
        shared_tmp / "u.vtkhdf",
    )
    exact = [
        " + ".join(f"{g}*{x}" for g, x in zip(row, "xyz"[:dim], strict=False))
        for row in gradient[:dim]
    ]
    problem = (PLANE if dim == 2 else SOLID) | {"exact": exact}
    pcdg.solve(mesh=voronoi(9, dim), problem=problem).save(path)
    loaded, stress = pcdg.load(path), stress_of(gradient)
    assert loaded(points) == pytest.approx(points @ gradient[:dim, :dim].T)
    assert loaded.gradient(points[0]) == pytest.approx(gradient[:dim, :dim], abs=1e-9)
    assert loaded.stress(points) == pytest.approx(np.array([stress] * 5), abs=1e-9)
    assert (loaded.stress([9] * dim, outside=-1.0) == -1).all()
    assert loaded.cell_means() == pytest.approx(loaded(pcdg.centroids(loaded.mesh())))
    with h5py.File(path, "r", locking=False) as file:
        data = file["VTKHDF/PointData"]
        assert file["pcdg"].attrs["version"] == 4
        assert data["displacement"].attrs["Attribute"] == b"Vectors"
        assert data["displacement"][:] == pytest.approx(
            file["VTKHDF/Points"][:] @ gradient.T, abs=1e-9
        )
        assert data["stress"][0] == pytest.approx(
            stress[[0, 1, 2, 0, 1, 0], [0, 1, 2, 1, 2, 2]], abs=1e-7
        )
        deviator = stress - np.trace(stress) / 3 * np.eye(3)
        assert data["von_mises"][:] == pytest.approx(np.sqrt(1.5 * (deviator**2).sum()), rel=1e-6)


def test_a_file_of_version_4_opens():
    solution = pcdg.load(SAMPLE)
    assert solution([1, 0.5]) == pytest.approx([0.5, -0.075])
    assert solution.stress([0.3, 0.3]) == pytest.approx(np.diag([1, 0, 0]), abs=1e-9)


@pytest.mark.long_on_ranks
@on_any_ranks
def test_the_temperature_may_come_from_an_earlier_result(shared_tmp, _):
    path, moved = shared_tmp / "heat.vtkhdf", shared_tmp / "moved.vtkhdf"
    pcdg.solve(mesh=voronoi(7), problem={"exact": "20 + 50 * x^2"}).save(path)
    tables = {"mesh": voronoi(20), "boundary": [CLAMPED], "output": {"probes": [[1, 1]]}}
    given, read = (
        pcdg.solve(tables, problem=PLANE | {"expansion": 1e-3, "temperature": temperature})
        for temperature in ("50 * x^2", {"file": path, "reference": 20})
    )
    assert read.summary["probes"][0] == pytest.approx(given.summary["probes"][0], rel=1e-7)
    read.save(moved)
    with pytest.raises(pcdg.InputError, match="holds a displacement"):
        pcdg.solve(problem={"initial": {"file": moved}}, time={"end": 1})


def test_the_commands_print_draw_and_study_a_bent_beam(command):
    Path("beam.toml").write_text(BEAM)
    printed = command("run beam.toml -o beam.vtkhdf")
    assert "von Mises stress" in printed
    assert "on tip" in printed
    summary = json.loads(command("run beam.toml -o beam.vtkhdf --json"))
    assert summary["probes"] == [pytest.approx([0.024, -0.096])]
    assert summary["regions"][0]["mean_stress"][0][0] == pytest.approx(3)
    assert summary["regions"][0]["von_mises"]["maximum"] == pytest.approx(6)
    assert summary["notes"] == []
    rows = list(csv.DictReader(Path("line1.csv").read_text().splitlines()))
    assert [float(row["stress_xx"]) for row in rows] == pytest.approx([-6, 6])
    assert "von Mises stress" in command("info beam.vtkhdf")
    assert "probe_1_y" in command("study beam.toml --sweep method.degree 2 3")
    command("plot beam.vtkhdf --show stress.xx --warp --arrows --contours --dpi 40 -o beam.png")
    assert Path("beam.png").read_bytes().startswith(b"\x89PNG")

    warped = read_subject(Path("beam.vtkhdf")).warped(5.0)
    assert warped.box == pytest.approx(np.array([[0, 4.12], [-0.48, 1]]))
    top = np.argmax(pcdg.centroids(warped.solid.part.mesh).sum(axis=1))
    at_the_corner = warped.quantity("stress.xx").values(np.array([top]), np.array([[4.12], [0.52]]))
    assert at_the_corner == pytest.approx([6])


@pytest.mark.parametrize("ratio", [0.3, 0.4999])
def test_the_estimate_and_the_error_bars_hold(ratio):
    exact = ["sin(2*x) * cos(2*y)", "-cos(2*x) * sin(2*y)"]
    tables = {
        "mesh": voronoi(40),
        "problem": PLANE | {"poisson": ratio, "exact": exact},
        "boundary": [{"on": "xmax", "traction": "exact"}, {"on": "xmin", "displacement": "exact"}],
        "solver": {"type": "direct"},
    }
    probes = {"probes": sample_points(2, 6).tolist()}
    summary = pcdg.solve(tables, output=probes | {"estimate": True}).summary
    true, bars = (
        pcdg.solve(tables, output=probes, method={"degree": 6}).summary,
        summary["estimate"],
    )
    assert 0.8 < bars["energy"] / summary["errors"]["h1"] < 1.3
    for key in ("probes", "stresses", "forces"):
        errors = np.abs(np.subtract(summary[key], true[key]))
        assert (errors <= np.add(bars[key], 1e-7)).all()
        assert np.max(bars[key]) < 10 * errors.max()


@pytest.mark.long_on_ranks
@on_any_ranks
def test_adapting_meets_its_tolerance_at_a_curved_boundary(_):
    summary = pcdg.solve(
        mesh=RING | {"cells": 24},
        problem=PLANE | {"young": 1},
        boundary=[{"on": "hole1", "pressure": 1}],
        adapt={"tolerance": 1e-3},
    ).summary
    # The energy is half of the pressure's work, and its error about the square of the estimate.
    assert summary["energy"] == pytest.approx(np.pi * 1.9066667, rel=1e-4)
    assert summary["estimate"]["relative"] <= 1e-3
    assert summary["dofs"] < 3000
    assert summary["notes"] == []


def test_adapting_stops_at_once_where_a_body_only_expands():
    problem = SOLID | {"plane": "stress", "expansion": 1e-5, "temperature": 80}
    summary = pcdg.solve(mesh=voronoi(20), problem=problem, boundary=ROLLERS, adapt={}).summary
    assert (len(summary["adapt"]), summary["notes"]) == (1, [])
