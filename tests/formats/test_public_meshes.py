"""A collection of public meshes, where there is one, against its index of cells and measures."""

import csv
import os
import re
from pathlib import Path

import pytest

from pcdg.errors import InputError
from pcdg.formats import read_mesh
from pcdg.mesh.geometry import cell_geometry

FOLDER = Path(os.environ.get("PCDG_MESHES") or Path(__file__).parents[2].parent / "shared/meshes")
MORE = FOLDER.parent / "more-meshes"


def index(folder=FOLDER):
    if not (folder / "INDEX.tsv").is_file():
        reason = f"no public meshes in {folder.name}: set PCDG_MESHES to a folder with an INDEX.tsv"
        return [pytest.param(None, marks=pytest.mark.skip(reason=reason))]
    with (folder / "INDEX.tsv").open(encoding="utf-8") as file:
        return [pytest.param(row, id=row["path"]) for row in csv.DictReader(file, delimiter="\t")]


@pytest.mark.parametrize("row", index(MORE))
def test_the_meshes_of_other_solvers_match_their_index(row, caplog):
    """This index has seven digits, counts pinched-out cells, and lists names among other words."""
    if row["path"].endswith("vtu"):
        pytest.importorskip("vtkmodules")
    mesh = read_mesh(MORE / row["path"])
    dropped = sum(map(int, re.findall(r"dropped (\d+) cell", caplog.text)))
    assert (mesh.dim, mesh.n_cells + dropped) == (int(row["dim"]), int(row["cells"]))
    if row["measure"]:
        assert cell_geometry(mesh).measures.sum() == pytest.approx(float(row["measure"]), rel=5e-7)
    names = {item.strip() for item in re.split("[;,]", row["tags"])}
    names = {name for name in names if re.fullmatch(r"[A-Za-z]\w*", name)}
    assert names <= {tag.name for tag in (*mesh.cell_tags, *mesh.facet_tags)}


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
