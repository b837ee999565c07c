"""What a result file holds of one equation. All is collective.

That of the only equation is under /pcdg, and that of one with a name under /pcdg/equations/NAME.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pcdg.base.arrays import Floats, Ints, offsets_of
from pcdg.files.header import opened
from pcdg.files.storage.reader import Reader
from pcdg.files.storage.slabs import Slabs
from pcdg.files.times import rows_at
from pcdg.parallel.part import Part
from pcdg.parallel.team import Team
from pcdg.solution.result import Result
from pcdg.space.facets import Frames
from pcdg.space.monomials import dimension
from pcdg.space.polynomials import Polynomials


class Stored(NamedTuple):
    """What all equations of a file share, as one rank reads it."""

    path: Path
    team: Team
    part: Part
    cells: Slabs
    offsets: Ints  # of the cells of this rank's slab
    degrees: Ints  # of its own cells
    frames: Frames
    time: int  # the index of the saved time, or 0


def _folder(name: str) -> str:
    return f"equations/{name}/" if name else ""


def cell_slabs(result: Result, cells: Slabs) -> dict[str, NDArray[Any]]:
    """This rank's slices of the datasets that do not change with time."""
    arrays = {"region": result.regions, "estimate": result.estimates}
    folder = f"pcdg/{_folder(result.name)}cells"
    return {
        f"{folder}/{k}": cells.collect(array) for k, array in arrays.items() if array is not None
    }


def unknown_slabs(result: Result, cells: Slabs, with_fluxes: bool) -> dict[str, NDArray[Any]]:
    """The same of those that do."""

    def collected(rows: Floats) -> Floats:
        width = rows.shape[1]
        slab = cells.collect_ragged(width * result.polynomials.offsets, rows.ravel())[1]
        return slab.reshape(-1, width)

    values = collected(np.column_stack([each.coefficients for each in result.components]))
    arrays = {"cells/coefficients": values if result.further else values.ravel()}
    if with_fluxes and result.fluxes is not None:
        facets = Slabs(result.team, result.part.facet_numbers)
        arrays["facets/flux"] = facets.collect(result.fluxes())
    if with_fluxes and result.shapes is not None:
        arrays["cells/flow"] = collected(result.shapes())
    for name in sorted(result.flow_data.keys() - ({"storing"} if not with_fluxes else set())):
        arrays[f"cells/{name}"] = collected(result.flow_data[name]())
    return {f"pcdg/{_folder(result.name)}{name}": array for name, array in arrays.items()}


def read_unknown(stored: Stored, name: str, case_text: str, summary: dict[str, Any]) -> Result:
    """The result of the equation with this name, without its series."""
    path, team, part, cells, offsets, degrees, frames, time = stored
    dim, folder = part.mesh.dim, f"{_folder(name)}cells"
    rows, n, sizes = slice(cells.first, cells.end), cells.end - cells.first, np.diff(offsets)
    with team.together(), opened(path) as root:
        reader, held, count = Reader(root[folder]), root[folder], int(sizes.sum())
        regions = reader.ints("region", (n,), rows=rows)
        estimates = reader.finite("estimate", (n,), rows) if "estimate" in held else None
        entries = slice(int(offsets[0]), int(offsets[-1]))
        entries = rows_at(root, f"{folder}/coefficients", time, entries)
        columns = (dim,) * (reader.dataset("coefficients").ndim > 1)  # of a displacement
        values = reader.finite("coefficients", (count, *columns), entries)
        widths = {"flow": dim + 1, "velocity": dim, "storing": 1, "stress": 2 * dim}
        slabs = {k: reader.finite(k, (count, widths[k]), entries) for k in widths if k in held}

    def handed_out(slab: Floats) -> Floats:
        width = slab.shape[1]
        return cells.hand_out_ragged(sizes * width, slab.ravel())[1].reshape(-1, width)

    data = {key: handed_out(slab).copy for key, slab in slabs.items()}
    first, *further = (
        Polynomials(degrees, offsets_of(dimension(degrees, dim)), frames, column.copy())
        for column in handed_out(values if columns else values[:, None]).T
    )
    return Result(
        team,
        part,
        first,
        cells.hand_out(regions),
        case_text,
        summary,
        fluxes=_read_fluxes(stored, f"{_folder(name)}facets"),
        shapes=data.pop("flow", None),
        estimates=None if estimates is None else cells.hand_out(estimates),
        flow_data=data,
        further=tuple(further),
    )


def _read_fluxes(stored: Stored, folder: str) -> Callable[[], Floats] | None:
    team = stored.team
    with team.together(), opened(stored.path) as root:
        is_stored = folder in root
    if not is_stored:
        return None
    facets = Slabs(team, stored.part.facet_numbers)
    with team.together(), opened(stored.path) as root:
        rows = rows_at(root, f"{folder}/flux", stored.time, slice(facets.first, facets.end))
        slab = Reader(root[folder]).finite("flux", (facets.end - facets.first, 2), rows)
    return facets.hand_out(slab).copy
