"""Errors from an independent implementation, and the paper's eigenvalues and counts."""

import csv
from pathlib import Path

import pytest
from support import TIGHT, voronoi

import pcdg

TENSOR = [["2 + x", "x*y/2"], ["x*y/2", "1 + y**2"]]


def rows_of(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def check(row, mesh):
    exact = f"exp(x - y/2)*sin(3*x + 2*y{' - z' if mesh.dim == 3 else ''})"
    errors = pcdg.solve(
        mesh=mesh,
        problem={"exact": exact, "kappa": TENSOR if row["kappa"] == "tensor" else 1},
        method={"name": row["method"], "degree": row["degree"], "chi": row["chi"] or "count"},
        solver=TIGHT,
    ).summary["errors"]
    for norm in errors:
        if row[norm]:
            assert errors[norm] == pytest.approx(float(row[norm]), rel=1e-3), row


@pytest.mark.parametrize(
    "row",
    rows_of(Path(__file__).with_name("reference_errors.csv")),
    ids=lambda row: "-".join(list(row.values())[:5]),
)
def test_errors_on_generated_meshes(row):
    check(row, pcdg.load_mesh(kind=row["mesh"], cells=[8, 8]))


@pytest.mark.long
def test_errors_on_public_meshes(public_meshes):
    table = public_meshes.parent / "reference.csv"
    if not table.is_file():
        pytest.skip("no reference.csv beside the public meshes")
    rows = [row for row in rows_of(table) if "/" in row["mesh"]]
    meshes = {name: pcdg.load_mesh(public_meshes / name) for name in {r["mesh"] for r in rows}}
    assert len(meshes) >= 3
    for row in rows:
        check(row, meshes[row["mesh"]])


@pytest.mark.parametrize(
    ("kind", "boxes", "degree", "chi", "expected"),
    [
        ("cartesian", 10, 1, 100, 8.5118e-02),
        ("cartesian", 10, 4, 0.92234, 4.9348e-02),
        ("cartesian", 10, 4, 0.73787, -7.6986),
        ("simplex", 8, 1, 100, 3.9903e-02),
        ("simplex", 8, 1, 1.1529, 3.8414e-02),
    ],
)
def test_smallest_eigenvalue_in_the_papers_basis(kind, boxes, degree, chi, expected):
    system = pcdg.assemble(
        mesh={"kind": kind, "cells": [boxes, boxes]},
        boundary=[{"dirichlet": 0}],
        method={"degree": degree, "chi": chi},
    )
    assert system.eigenvalues("paper")[0] == pytest.approx(expected, rel=5e-5)


def test_nonzeros_relative_to_cdg():
    mesh = pcdg.load_mesh(**voronoi(3200))
    counts = {
        name: pcdg.assemble(
            mesh=mesh, boundary=[{"dirichlet": 0}], method={"name": name, "degree": 1}
        ).nonzeros
        for name in ("cdg", "br2", "ldgw", "ldgf")
    }
    assert counts["cdg"] == pytest.approx(197_280, rel=0.005)
    assert counts["br2"] == counts["cdg"]
    assert counts["ldgw"] / counts["cdg"] == pytest.approx(1.31, abs=0.03)
    assert counts["ldgf"] / counts["cdg"] == pytest.approx(2.70, abs=0.05)
