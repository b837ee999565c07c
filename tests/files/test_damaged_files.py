"""Files that are cut, garbled, foreign or too new get a plain refusal."""

import shutil

import numpy as np
import pytest
from stored_files import made_up_result, tagged_mesh

from pcdg.errors import InputError
from pcdg.files.mesh_file import is_pcdg_file, read_part, write_mesh
from pcdg.files.result import read_result, write_result
from pcdg.files.storage.hdf5 import load_h5py
from pcdg.formats import read_any_mesh
from pcdg.parallel.team import Team

READ = {
    "result": lambda path: read_result(path, Team.alone()).part,
    "parts": lambda path: read_part(path, 1),
}


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    folder = tmp_path_factory.mktemp("originals")
    result = made_up_result(Team.alone(), tagged_mesh(2, 20), np.full(20, 2))
    write_result(folder / "result", result, picture=False)
    write_mesh(folder / "parts", tagged_mesh(3, 8), n_parts=2)
    return folder


@pytest.fixture
def result(originals, tmp_path):
    return shutil.copy(originals / "result", tmp_path / "r.h5")


def test_a_newer_version_asks_for_an_upgrade(result):
    with load_h5py().File(result, "r+") as file:
        file["pcdg"].attrs["version"] = 5
    for read in (READ["result"], read_any_mesh):
        with pytest.raises(InputError, match=r"format version 5.*Upgrade"):
            read(result)


@pytest.mark.parametrize("kept", [60, 1000, -1])
def test_a_cut_file_is_said_to_be_cut(result, kept):
    result.write_bytes(result.read_bytes()[:kept])
    for read in (READ["result"], read_any_mesh):
        with pytest.raises(InputError, match=r"r\.h5 is cut short"):
            read(result)


def test_other_files_are_not_taken_for_results(originals, tmp_path):
    for name, header in (("other.h5", None), ("matlab.mat", 512)):
        with load_h5py().File(tmp_path / name, "w", userblock_size=header) as file:
            file["region"] = [1.0]
    (tmp_path / "text").write_text("$MeshFormat")
    for name in ("other.h5", "matlab.mat", "text"):
        assert not is_pcdg_file(tmp_path / name)
        with pytest.raises(InputError, match="not a file that pcdg wrote"):
            READ["result"](tmp_path / name)
    assert not is_pcdg_file(tmp_path)
    with pytest.raises(InputError, match="No such file"):
        READ["result"](tmp_path / "missing")
    with pytest.raises(InputError, match="a mesh, but no solution"):
        READ["result"](originals / "parts")


@pytest.mark.parametrize(
    ("kind", "name", "change"),
    [
        ("result", "mesh/points", lambda a: a * np.nan),
        ("result", "mesh/points", lambda a: a[:, ::-1]),
        ("result", "mesh/points", lambda a: a[:-1]),
        ("result", "mesh/facet_vertices", lambda a: np.roll(a, 2)),
        ("result", "mesh/facet_offsets", lambda a: a[::-1]),
        ("result", "mesh/facet_cells", lambda a: a + 1),
        ("result", "mesh/facet_cells", lambda a: a.astype(float)),
        ("result", "mesh/cell_tags", lambda a: a + 2),
        ("result", "mesh/fields/0", lambda a: a[1:]),
        ("result", "mesh/names", lambda a: "[]"),
        ("result", "cells/degree", lambda a: a + 1),
        ("result", "cells/degree", lambda a: a - 2),
        ("result", "cells/axes", lambda a: a[:, 0]),
        ("result", "cells/coefficients", lambda a: a[:-1]),
        ("result", "summary", None),
        ("parts", "parts/positions", lambda a: a[::-1]),
        ("parts", "parts/starts", lambda a: a * 2),
        ("parts", "parts/cell_numbers", lambda a: a + 8),
        ("parts", "parts/rows/points", lambda a: a + 1),
    ],
)
def test_arrays_that_do_not_fit_are_refused(kind, name, change, originals, tmp_path):
    path = shutil.copy(originals / kind, tmp_path / "r.h5")
    with load_h5py().File(path, "r+") as file:
        values = file["pcdg"][name][()]
        del file["pcdg"][name]
        if change is not None:
            file["pcdg"][name] = change(values)
    with pytest.raises(InputError, match=r"r\.h5 is damaged"):
        READ[kind](path)


def test_a_claim_to_more_data_than_the_file_has_is_refused(result):
    with load_h5py().File(result, "r+") as file:
        del file["pcdg/mesh/points"]
        file.create_dataset("pcdg/mesh/points", (2**40, 2), float, chunks=(8, 2))
    with pytest.raises(InputError, match="points outgrows the file"):
        read_any_mesh(result)


@pytest.mark.parametrize("kind", READ)
def test_garbled_bytes_give_a_part_or_a_refusal(kind, originals, tmp_path):
    whole, random, refused = (originals / kind).read_bytes(), np.random.default_rng(0), 0
    for attempt in range(100):
        data = np.frombuffer(whole, dtype=np.uint8).copy()
        data[random.integers(len(data), size=2)] = random.integers(256, size=2)
        path = tmp_path / f"{attempt}.h5"
        path.write_bytes(data.tobytes())
        try:
            part = READ[kind](path)
        except InputError:
            refused += 1
        else:
            assert len(part.simplices.cell_offsets) == part.n_own + 1
    assert 0 < refused < 100
