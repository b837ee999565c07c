"""The result file: written by all ranks together, and read on any number of them."""

import itertools
import json
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pcdg.base.arrays import Floats, Ints
from pcdg.base.notes import note
from pcdg.case.case import MAX_DEGREE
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
from pcdg.files.times import rows_at, saved_times, summary_at
from pcdg.files.visualisation.grid import Picture
from pcdg.files.visualisation.result_vtu import write_result_vtu
from pcdg.parallel.balancing import rebalanced
from pcdg.parallel.part import Part
from pcdg.parallel.team import Team
from pcdg.solution.result import Result, Series, time_index
from pcdg.space.facets import Frames
from pcdg.space.monomials import dimension
from pcdg.space.polynomials import Polynomials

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
    put_header(file, "result", SYSTEM_VERSION if result.further else version)
    put_text(file, "pcdg/case", result.case_text)
    put_names(file, result.part.mesh)
    if drawing:
        drawing.describe(file)


def fixed_slabs(result: Result) -> dict[str, NDArray[Any]]:
    """This rank's slices of the datasets under /pcdg that do not change with time. Collective."""
    part, polynomials, estimates = result.part, result.polynomials, result.estimates
    cells = Slabs(result.team, part.cell_numbers[: part.n_own])
    mesh = mesh_slabs(result.team, part, cells)
    return {
        **{f"pcdg/mesh/{name}": array for name, array in mesh.items()},
        "pcdg/cells/degree": cells.collect(polynomials.degrees),
        "pcdg/cells/region": cells.collect(result.regions),
        "pcdg/cells/centre": cells.collect(polynomials.frames.centres),
        "pcdg/cells/axes": cells.collect(polynomials.frames.axes),
        "pcdg/cells/offsets": cells.collect_offsets(polynomials.offsets),
        **({} if estimates is None else {"pcdg/cells/estimate": cells.collect(estimates)}),
    }


def value_slabs(result: Result, with_fluxes: bool) -> dict[str, NDArray[Any]]:
    """The same of those that do. Collective."""
    team, part, offsets = result.team, result.part, result.polynomials.offsets
    cells, width = Slabs(team, part.cell_numbers[: part.n_own]), part.mesh.dim + 1
    count, shape = len(result.components), (-1, len(result.components)) if result.further else -1
    rows = np.column_stack([each.coefficients for each in result.components])
    arrays = {
        "pcdg/cells/coefficients": cells.collect_ragged(count * offsets, rows.ravel())[1].reshape(
            shape
        )
    }
    if with_fluxes and result.fluxes is not None:
        arrays["pcdg/facets/flux"] = Slabs(team, part.facet_numbers).collect(result.fluxes())
    if with_fluxes and result.shapes is not None:
        flow = cells.collect_ragged(width * offsets, result.shapes().ravel())[1]
        arrays["pcdg/cells/flow"] = flow.reshape(-1, width)
    for name in sorted(result.flow_data.keys() - ({"storing"} if not with_fluxes else set())):
        rows = result.flow_data[name]()
        flow = cells.collect_ragged(rows.shape[1] * offsets, rows.ravel())[1]
        arrays[f"pcdg/cells/{name}"] = flow.reshape(-1, rows.shape[1])
    return arrays


def read_result(path: Path, team: Team, time: float | None = None) -> Result:
    """Partition the stored mesh for this team, and give each rank its cells. Collective.

    Of a run in time it gives that saved time, or the last.
    """

    def index() -> int | None:
        _read_record(path)
        with opened(path) as root:
            return None if time is None else time_index(saved_times(root), time, str(path))

    chosen = team.on_root(index)
    return read_on(path, team, _read_and_distribute(path, team), chosen)


def read_on(path: Path, team: Team, part: Part, index: int | None = None) -> Result:
    """The result on a part of its mesh, at the saved time of this index or the last. Collective."""

    def record() -> tuple[str, dict[str, Any], list[float]]:
        with opened(path) as root:
            return Reader(root).text("case"), summary_at(root, index), saved_times(root)

    case_text, summary, times = team.on_root(record)
    # The run may still be adding times.
    k = len(summary["history"]) - 1 if times else 0
    cells, dim = Slabs(team, part.cell_numbers[: part.n_own]), part.mesh.dim
    with team.together(), opened(path) as root:
        reader, rows = Reader(root["cells"]), slice(cells.first, cells.end)
        degrees = _read_degrees(reader, dim, rows)
        n, sizes = cells.end - cells.first, dimension(degrees, dim)
        regions = reader.ints("region", (n,), rows=rows)
        centres = reader.finite("centre", (n, dim), rows)
        axes = reader.finite("axes", (n, dim, dim), rows)
        offsets = reader.ints("offsets", (n + 1,), rows=slice(cells.first, cells.end + 1))
        require(np.array_equal(np.diff(offsets), sizes), "the offsets do not fit the degrees")
        entries = rows_at(root, "cells/coefficients", k, slice(int(offsets[0]), int(offsets[-1])))
        columns = (dim,) * (reader.dataset("coefficients").ndim > 1)  # of a displacement
        coefficients = reader.finite("coefficients", (int(sizes.sum()), *columns), entries)
        estimates = reader.finite("estimate", (n,), rows) if "estimate" in root["cells"] else None
        shape = (len(coefficients), dim + 1)
        flow = reader.finite("flow", shape, entries) if "flow" in root["cells"] else None
        data = {
            name: reader.finite(name, (len(coefficients), width), entries)
            for name, width in (("velocity", dim), ("storing", 1), ("stress", 2 * dim))
            if name in root["cells"]
        }
    for name, slab in data.items():
        width = slab.shape[1]
        data[name] = cells.hand_out_ragged(sizes * width, slab.ravel())[1].reshape(-1, width)
    if flow is not None:
        flow = cells.hand_out_ragged(sizes * shape[1], flow.ravel())[1].reshape(-1, shape[1])
    degrees, frames = cells.hand_out(degrees), Frames(cells.hand_out(centres), cells.hand_out(axes))
    first, *further = (
        Polynomials(degrees, offsets, frames, own)
        for column in (coefficients.T.copy() if columns else [coefficients])
        for offsets, own in [cells.hand_out_ragged(sizes, column)]
    )
    return Result(
        team,
        part,
        first,
        cells.hand_out(regions),
        case_text,
        summary,
        fluxes=_read_fluxes(path, team, part, k),
        shapes=None if flow is None else flow.copy,
        estimates=None if estimates is None else cells.hand_out(estimates),
        series=Series(times, partial(read_on, path, team, part)) if times else None,
        flow_data={name: columns.copy for name, columns in data.items()},
        further=tuple(further),
    )


def _read_fluxes(path: Path, team: Team, part: Part, index: int) -> Callable[[], Floats] | None:
    with team.together(), opened(path) as root:
        is_stored = "facets" in root
    if not is_stored:
        return None
    facets = Slabs(team, part.facet_numbers)
    with team.together(), opened(path) as root:
        rows = rows_at(root, "facets/flux", index, slice(facets.first, facets.end))
        slab = Reader(root["facets"]).finite("flux", (facets.end - facets.first, 2), rows)
    return facets.hand_out(slab).copy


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
