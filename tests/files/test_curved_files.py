"""Curves in mesh files, results and their pictures. Never write those of version 3 again."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from curved_meshes import CIRCLES, SPHERE, ball, curved_ring, measure

import pcdg
from pcdg.cli.contents import contents
from pcdg.errors import InputError
from pcdg.files.mesh_file import write_mesh
from pcdg.files.storage.hdf5 import load_h5py
from pcdg.mesh.curves.flattening import flattened
from pcdg.parallel.part import Part

RESULT = Path(__file__).parent / "version-3-result.vtkhdf"
SAMPLES = Path(__file__).parent / "samples"


def test_a_result_of_version_3_opens_whole():
    solution = pcdg.load(RESULT)
    assert measure(solution.mesh()) == pytest.approx(0.84 * np.pi, rel=1e-12)
    assert contents(RESULT)["measure"] == pytest.approx(0.84 * np.pi, rel=1e-12)
    angles = np.linspace(0, 6, 40)
    x, y = np.cos(angles), np.sin(angles)
    assert solution(np.column_stack([x, y])) == pytest.approx(1 + x * y, abs=1e-8)


@pytest.mark.parametrize(("kind", "cells"), [("faces", 1), ("solids", 8)])
def test_a_3d_mesh_of_version_3_opens_whole(kind, cells):
    mesh = pcdg.load_mesh(RESULT.with_name(f"version-3-{kind}.h5"))
    assert mesh.n_cells == cells and measure(mesh) == pytest.approx(0.2164034, rel=1e-6)


def test_a_fitted_mesh_of_version_3_opens_with_its_tiles():
    """It is a thin half ring in one cell, which no fan of simplices fills."""
    mesh = pcdg.load_mesh(SAMPLES / "version-3-tiles.h5")
    assert mesh.curves.tiles.shape[1:] == (3, 2)
    assert measure(mesh) == pytest.approx(np.pi / 2 * (0.8**2 - 0.78**2), rel=1e-10)
    assert (np.linalg.norm(Part.whole(mesh).geometry.centroids) < 0.78) and mesh.n_cells == 1
    assert pcdg.solve(mesh=mesh, problem={"exact": "x * y"}).summary["errors"]["l2"] < 1e-9


def test_a_mesh_of_version_3_that_was_cut_onto_a_surface_opens_whole():
    mesh = pcdg.load_mesh(SAMPLES / "version-3-closer.h5")
    assert measure(mesh) == pytest.approx(np.pi / 36, rel=2e-8)


def test_a_file_keeps_tetrahedra_that_were_cut_onto_a_surface(tmp_path):
    mesh = pcdg.load_mesh(ball(1), surfaces=SPHERE, refine=1)
    write_mesh(tmp_path / "mesh.h5", mesh)
    assert measure(pcdg.load_mesh(tmp_path / "mesh.h5")) == pytest.approx(measure(mesh), rel=1e-14)


def test_only_a_file_with_curves_has_version_3(tmp_path):
    mesh = ball(1, True)
    for version, each in ((3, mesh), (1, pcdg.load_mesh(mesh, curved=False))):
        write_mesh(tmp_path / "mesh.h5", each)
        with load_h5py().File(tmp_path / "mesh.h5") as file:
            assert file["pcdg"].attrs["version"] == version
        assert measure(pcdg.load_mesh(tmp_path / "mesh.h5")) == pytest.approx(
            measure(each), rel=1e-14
        )


def test_a_run_in_time_keeps_its_curves(tmp_path):
    case = {"mesh": {**CIRCLES, "cells": 8}, "problem": {"exact": "t + x"}}
    pcdg.solve(case, time={"end": 1, "save": [0.5, 1]}).save(tmp_path / "u.vtkhdf")
    on_rim = [np.cos(0.2), np.sin(0.2)]
    assert pcdg.load(tmp_path / "u.vtkhdf", time=0.5)(on_rim) == pytest.approx(0.5 + on_rim[0])


@pytest.mark.parametrize("value", [np.nan, 1e30])
def test_a_damaged_curve_is_refused(value, tmp_path):
    path = shutil.copy(RESULT, tmp_path)
    with load_h5py().File(path, "r+") as file:
        file["pcdg/mesh/curves/edges/controls"][0, 3, 0] = value
    with pytest.raises(InputError, match="is damaged"):
        pcdg.load(path)


@pytest.mark.parametrize("degree", [1, 3])
def test_the_picture_has_its_nodes_on_the_curves(degree, tmp_path):
    solution = pcdg.solve(mesh=curved_ring(1), problem={"exact": "x"}, method={"degree": degree})
    solution.save(tmp_path / "u.vtkhdf", picture=True)
    with load_h5py().File(tmp_path / "u.vtkhdf") as file:
        points, values = file["VTKHDF/Points"][:], file["VTKHDF/PointData/u"][:]
    radii = np.linalg.norm(points, axis=1)
    assert values == pytest.approx(points[:, 0], abs=1e-8)
    assert (radii.min(), radii.max()) == pytest.approx((1, 2))
    assert len(np.unique(points[radii > 2 - 1e-9].round(9) + 0.0, axis=0)) == 12 * max(degree, 2)


@pytest.mark.parametrize("dim", [2, 3])
def test_plots_draw_small_flat_pieces_of_the_curves(dim):
    mesh = curved_ring(1) if dim == 2 else ball(1)
    lacking = measure(mesh) - measure(pcdg.load_mesh(mesh, curved=False))
    assert 0 < measure(mesh) - measure(flattened(mesh)) < lacking / (100 if dim == 2 else 10)
