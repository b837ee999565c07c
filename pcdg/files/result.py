"""The result file: written by all ranks together, and read on any number of them."""

import itertools
import json
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pcdg.base.arrays import Ints
from pcdg.base.notes import note
from pcdg.case.table_types import MAX_DEGREE
from pcdg.errors import InputError
from pcdg.files.header import (
    CURVED_VERSION,
    FIRST_VERSION,
    SYSTEM_VERSION,
    opened,
    put_header,
    require,
)
from pcdg.files.mesh_layout import mesh_slabs, put_names
from pcdg.files.parallel_read import read_in_parallel
from pcdg.files.storage.output import remove_unfinished, unfinished
from pcdg.files.storage.reader import Reader
from pcdg.files.storage.slabs import Slabs
from pcdg.files.storage.writer import Writer, extents_of, put_text
from pcdg.files.times import saved_times, summary_at
from pcdg.files.unknowns import Stored, cell_slabs, read_unknown, unknown_slabs
from pcdg.files.visualisation.grid import Picture
from pcdg.files.visualisation.result_vtu import write_result_vtu
from pcdg.parallel.balancing import rebalanced
from pcdg.parallel.part import Part
from pcdg.parallel.team import Team
from pcdg.solution.result import Result, Series, joined, series_index, summaries_of
from pcdg.space.facets import Frames
from pcdg.space.monomials import dimension

__all__ = ["read_result", "remove_unfinished", "stored_record", "write_result", "writing_ranks"]

_OTHER_FORMATS = {
    f".{ending}"
    for endings in (
        "csv tsv txt dat json toml yaml yml xml html xls xlsx ods npy npz mat pkl parquet nc",
        "vtk vtp vti vtr vts vtm pvtu pvd xdmf xmf bp e exo ex2 g med rmed cgns msh pos mesh sol",
        "inp frd unv bdf nas su2 plt tec case foam stl obj ply off geojson shp",
        "png jpg jpeg gif bmp tif tiff pdf svg eps gz zip",
    )
    for ending in endings.split()
}


def write_result(
    path: Path,
    result: Result,
    picture: bool = True,
    finish: Callable[[], dict[str, Any]] | None = None,
    with_fluxes: bool = False,
    partitions: bool | None = None,
) -> None:
    """Write the file, or raise one PcdgError on all ranks and leave `path` as it was. Collective.

    `finish` is called on all ranks once the bulk is written, and gives the summary to store.
    A name that ends in .vtu gets the picture alone, in that format.
    """
    if Path(path).suffix.lower() == ".vtu":
        write_result_vtu(path, result, finish or (lambda: result.summary))
        return
    note_foreign_ending(path)
    with unfinished(path, result.team) as temporary:
        arrays = fixed_slabs(result) | value_slabs(result, with_fluxes)
        drawing = Picture(result, partitions) if picture else None
        describe = partial(describe_result, result=result, drawing=drawing, version=FIRST_VERSION)
        writer = Writer(path, temporary, result.team)
        writer.lay_out(extents_of(arrays) | (drawing.extents() if drawing else {}), describe)
        writer.fill(itertools.chain(arrays.items(), drawing.rows() if drawing else ()))
        summary = result.summary if finish is None else finish()
        if "io" in summary:
            summary["io"] = writer.mode
        writer.add_text("pcdg/summary", json.dumps(summary, default=lambda array: array.tolist()))


def note_foreign_ending(path: Path) -> None:
    """Note a name that promises another format."""
    if (ending := Path(path).suffix.lower()) in _OTHER_FORMATS:
        note(
            "%s is not a %s file, but pcdg's result in HDF5. End the name with .vtkhdf or .vtu for "
            "ParaView; `pcdg plot` draws pictures, and output.lines writes CSV",
            path,
            ending,
        )


def describe_result(file: Any, result: Result, drawing: Picture | None, version: int) -> None:
    """Store all but the slices and the summary."""
    version = version if result.part.mesh.curves is None else CURVED_VERSION
    is_system = result.further or result.equations or (result.series and "mode" in result.summary)
    put_header(file, "result", SYSTEM_VERSION if is_system else version)
    put_text(file, "pcdg/case", result.case_text)
    put_names(file, result.part.mesh)
    if drawing:
        drawing.describe(file)


def fixed_slabs(result: Result) -> dict[str, NDArray[Any]]:
    """This rank's slices of the datasets under /pcdg that do not change with time. Collective."""
    part, polynomials = result.part, result.polynomials
    cells = Slabs(result.team, part.cell_numbers[: part.n_own])
    mesh = mesh_slabs(result.team, part, cells)
    return {
        **{f"pcdg/mesh/{name}": array for name, array in mesh.items()},
        "pcdg/cells/degree": cells.collect(polynomials.degrees),
        "pcdg/cells/centre": cells.collect(polynomials.frames.centres),
        "pcdg/cells/axes": cells.collect(polynomials.frames.axes),
        "pcdg/cells/offsets": cells.collect_offsets(polynomials.offsets),
        **{k: v for own in result.members for k, v in cell_slabs(own, cells).items()},
    }


def value_slabs(result: Result, with_fluxes: bool) -> dict[str, NDArray[Any]]:
    """The same of those that do. Collective."""
    cells = Slabs(result.team, result.part.cell_numbers[: result.part.n_own])
    each = (unknown_slabs(own, cells, with_fluxes) for own in result.members)
    return {name: array for arrays in each for name, array in arrays.items()}


def read_result(
    path: Path, team: Team, time: float | None = None, mode: int | None = None
) -> Result:
    """Partition the stored mesh for this team, and give each rank its cells. Collective.

    Of a run in time it gives that saved time, or the last; and of modes that one, or the first.
    """

    def index() -> int | None:
        summary = _read_record(path)[1]
        with opened(path) as root:
            return series_index(summary, saved_times(root), time, mode, str(path))

    chosen = team.on_root(index)
    return read_on(path, team, _read_and_distribute(path, team), chosen)


def read_on(path: Path, team: Team, part: Part, index: int | None = None) -> Result:
    """The result on a part of its mesh, at the saved time of this index or the last. Collective."""

    def record() -> tuple[str, dict[str, Any], list[float]]:
        with opened(path) as root:
            return Reader(root).text("case"), summary_at(root, index), saved_times(root)

    case_text, summary, times = team.on_root(record)
    if "mode" in summary:
        k = index or 0
    else:  # the run may still be adding times
        k = len(summaries_of(summary)[0]["history"]) - 1 if times else 0
    cells, dim = Slabs(team, part.cell_numbers[: part.n_own]), part.mesh.dim
    with team.together(), opened(path) as root:
        reader, rows = Reader(root["cells"]), slice(cells.first, cells.end)
        degrees, n = _read_degrees(reader, dim, rows), cells.end - cells.first
        centres = reader.finite("centre", (n, dim), rows)
        axes = reader.finite("axes", (n, dim, dim), rows)
        offsets = reader.ints("offsets", (n + 1,), rows=slice(cells.first, cells.end + 1))
        is_fitting = np.array_equal(np.diff(offsets), dimension(degrees, dim))
        require(is_fitting, "the offsets do not fit the degrees")
    frames = Frames(cells.hand_out(centres), cells.hand_out(axes))
    stored = Stored(path, team, part, cells, offsets, cells.hand_out(degrees), frames, k)
    series = Series(times, partial(read_on, path, team, part)) if times else None
    if "equations" not in summary:
        return replace(read_unknown(stored, "", case_text, summary), series=series)
    each = summary["equations"].items()
    members = {name: read_unknown(stored, name, case_text, own) for name, own in each}
    return joined(members, summary, series)


def stored_record(path: Path) -> tuple[str, dict[str, Any]] | None:
    """The case and the last summary of a result; None for a mesh file. Not collective."""
    with opened(path) as root:
        if root.attrs["kind"] == b"mesh":
            return None
        return Reader(root).text("case"), summary_at(root)


def writing_ranks(path: Path, n_cells: int) -> Ints | None:
    """The rank that wrote each cell, which only the picture records. Not collective."""
    with opened(path) as root:
        if "VTKHDF/CellData/rank" not in root.file:
            return None
        reader, ranks = Reader(root.file["VTKHDF/CellData"]), np.zeros(n_cells, dtype=np.int64)
        cells = reader.ints("cell", (None,), range(n_cells))
        ranks[cells] = reader.ints("rank", cells.shape)
        return ranks


def _read_record(path: Path) -> tuple[str, dict[str, Any]]:
    record = stored_record(path)
    if record is None:
        raise InputError(f"{path} holds a mesh, but no solution. Give a file from `pcdg run`.")
    return record


def _read_and_distribute(path: Path, team: Team) -> Part:
    """A part of the result's mesh, balanced for its degrees."""
    part = read_in_parallel(path, team)
    cells, dim = Slabs(team, part.cell_numbers[: part.n_own]), part.mesh.dim
    with team.together(), opened(path) as root:
        reader = Reader(root["cells"])
        require(reader.length("degree") == part.n_total, "degree has the wrong shape")
        degrees = _read_degrees(reader, dim, slice(cells.first, cells.end))
    return rebalanced(team, part, dimension(cells.hand_out(degrees), dim), is_rough=True)


def _read_degrees(reader: Reader, dim: int, rows: slice) -> Ints:
    return reader.ints("degree", (None,), range(1, MAX_DEGREE[dim] + 1), rows)
