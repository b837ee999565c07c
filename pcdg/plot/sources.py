"""The subject of a picture, from a mesh file, a case file or a result. Nothing is collective."""

from collections.abc import Sequence
from pathlib import Path

from pcdg.case.read import read_case
from pcdg.errors import InputError
from pcdg.files.mesh_file import is_pcdg_file, stored_owners
from pcdg.files.result import read_result, stored_record, writing_ranks
from pcdg.formats import read_any_mesh
from pcdg.parallel.team import Team
from pcdg.plot.subject import Subject, chosen, of_mesh, of_result
from pcdg.run.meshing.distribution import whole_mesh


def is_result(path: Path) -> bool:
    """Whether the file holds a solution."""
    return is_pcdg_file(path) and stored_record(path) is not None


def read_subject(
    path: Path,
    overrides: Sequence[str] = (),
    time: float | None = None,
    show: str = "u",
    mode: int | None = None,
) -> Subject:
    """All of the file, on this rank alone. The overrides apply to a case.

    Of a result with several equations, it is the one that the quantity to `show` is of.
    """
    for name, given in (("time", time), ("mode", mode)):
        if given is not None and not is_result(path):
            fault = f"--{name} chooses among a result's {name}s, and {path} is none"
            raise InputError(f"{fault}. Leave it out.")
    if path.suffix.lower() == ".toml":
        case = read_case(path, overrides)
        return of_mesh(whole_mesh(case), case)
    if overrides:
        raise InputError(f"--set changes a case, and {path} is not a .toml file. Leave it out.")
    if is_result(path):
        result = chosen(read_result(path, Team.alone(), time, mode), show)[0]
        ranks = writing_ranks(path, result.part.n_total)
        return of_result(result, None if ranks is None else ranks[result.part.cell_numbers])
    return of_mesh(read_any_mesh(path), ranks=stored_owners(path))
