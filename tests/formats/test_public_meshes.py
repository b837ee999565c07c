"""A collection of public meshes, where there is one, against its index of cells and measures."""

import csv
import os
from pathlib import Path

import pytest

from pcdg.errors import InputError
from pcdg.formats import read_mesh
from pcdg.mesh.geometry import cell_geometry

FOLDER = Path(os.environ.get("PCDG_MESHES") or Path(__file__).parents[2].parent / "shared/meshes")


def index():
    if not (FOLDER / "INDEX.tsv").is_file():
        reason = "no public meshes: set PCDG_MESHES to a folder with an INDEX.tsv"
        return [pytest.param(None, marks=pytest.mark.skip(reason=reason))]
    with (FOLDER / "INDEX.tsv").open(encoding="utf-8") as file:
        return [pytest.param(row, id=row["path"]) for row in csv.DictReader(file, delimiter="\t")]


@pytest.mark.parametrize("row", index())
def test_cells_and_measure_match_the_index(row, caplog):
    path = FOLDER / row["path"]
    if path.suffix in (".vtk", ".vtu"):
        pytest.importorskip("vtkmodules")
    if row["dim"] not in ("2", "3"):
        with pytest.raises(InputError, match=r"surface in 3D|\$Nodes is empty"):
            read_mesh(path)
        return
    mesh = read_mesh(path)
    measures = cell_geometry(mesh).measures
    assert (mesh.dim, mesh.n_cells) == (int(row["dim"]), int(row["cells"]))
    assert measures.min() > 0
    assert measures.sum() == pytest.approx(float(row["measure"]), rel=1e-9, abs=0)
    warned = "lie against" in caplog.text and "folded" not in caplog.text
    assert warned == ("coincident vertices" in row["remarks"])
