"""The region and the degree of each cell. Nothing here is collective."""

import numpy as np

from pcdg.base.arrays import Floats, Ints, describe_point
from pcdg.case.case import Case
from pcdg.case.table_types import MAX_DEGREE, Degree, MeshField
from pcdg.domain.fields import scalar_field
from pcdg.domain.selection import first_match, select_cells
from pcdg.errors import InputError
from pcdg.formula.formula import Formula
from pcdg.mesh.mesh import Mesh


def cell_regions(case: Case, mesh: Mesh, centroids: Floats, with_inactive: bool = False) -> Ints:
    """For the first len(centroids) cells: k for the k-th [[region]], from 1, or 0 for none.

    Once their cells are gone, inactive regions must not claim an agglomerate's centroid.
    """
    numbers = [k for k, region in enumerate(case.regions, 1) if region.active or with_inactive]
    matches = select_cells(mesh, centroids, [case.regions[k - 1].selector for k in numbers])
    return np.array([*numbers, 0])[first_match(matches, len(centroids))]


def cell_degrees(
    case: Case, regions: Ints, centroids: Floats, numbers: Ints, n_total: int, mesh: Mesh
) -> Ints:
    """The degrees of cells in these regions, with these centroids and numbers in the input.

    They are the first cells of `mesh`, which has the fields.
    """
    dim = centroids.shape[1]
    choices: list[tuple[str, Degree]] = [("method.degree", case.method.degree)]
    for region in case.regions:
        own = region.degree
        choices.append(choices[0] if own is None else (f"{region.selector.label}: degree", own))
    degrees = np.zeros(len(regions), dtype=np.int64)
    for k in np.unique(regions):
        key, choice = choices[k]
        cells = np.flatnonzero(regions == k)
        if isinstance(choice, Formula):
            values = np.floor(choice(np.ascontiguousarray(centroids[cells].T)) + 0.5)
        elif isinstance(choice, MeshField):
            values = np.floor(scalar_field(choice, key, mesh)[cells] + 0.5)
        elif isinstance(choice, np.ndarray):
            if len(choice) != n_total:
                raise InputError(f"{key} has {len(choice)} entries, but the mesh {n_total} cells")
            values = choice[numbers[cells]].astype(float)
        else:
            values = np.full(len(cells), float(choice))
        wrong = np.flatnonzero(~((values >= 1) & (values <= MAX_DEGREE[dim])))
        if len(wrong):
            cell = cells[wrong[0]]
            place = f" in cell {numbers[cell]} at {describe_point(centroids[cell])}"
            raise InputError(
                f"{key} is {values[wrong[0]]:g}{'' if isinstance(choice, int) else place}; "
                f"in {dim}D it must be from 1 to {MAX_DEGREE[dim]}"
            )
        degrees[cells] = values
    return degrees
