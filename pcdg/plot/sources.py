"""The subject of a picture, from a mesh file, a case file or a result. Nothing is collective."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from pcdg.arrays import Ints
from pcdg.case.read import read_case
from pcdg.errors import InputError
from pcdg.files.header import is_pcdg_file, opened
from pcdg.files.mesh_file import owners, read_any_mesh, read_part, stored_parts
from pcdg.files.reader import Reader
from pcdg.files.result import read_result, stored_record
from pcdg.parallel.team import Team
from pcdg.pipeline import whole_mesh
from pcdg.plot.subject import Subject, of_mesh, of_result


def is_result(path: Path) -> bool:
    """Whether the file holds a solution."""
    return is_pcdg_file(path) and stored_record(path) is not None


def read_subject(path: Path, overrides: Sequence[str] = ()) -> Subject:
    """All of the file, on this rank alone. The overrides apply to a case."""
    if path.suffix.lower() == ".toml":
        case = read_case(path, overrides)
        return of_mesh(whole_mesh(case), case)
    if overrides:
        raise InputError(f"--set changes a case, and {path} is not a .toml file. Leave it out.")
    if is_result(path):
        result = read_result(path, Team.alone())
        ranks = _writing_ranks(path, result.part.n_total)
        return of_result(result, None if ranks is None else ranks[result.part.cell_numbers])
    parts = [read_part(path, rank) for rank in range(stored_parts(path) or 0)]
    return of_mesh(read_any_mesh(path), ranks=owners(parts).astype(np.int64) if parts else None)


def _writing_ranks(path: Path, n_cells: int) -> Ints | None:
    """The rank that solved for each cell, which only the part for ParaView records."""
    with opened(path) as root:
        if "VTKHDF/CellData/rank" not in root.file:
            return None
        reader, ranks = Reader(root.file["VTKHDF/CellData"]), np.zeros(n_cells, dtype=np.int64)
        cells = reader.ints("cell", (None,), range(n_cells))
        ranks[cells] = reader.ints("rank", cells.shape)
        return ranks
