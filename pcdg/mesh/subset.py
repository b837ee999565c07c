"""The mesh that is left when some cells are taken out."""

from collections.abc import Sequence

import numpy as np

from pcdg.base.arrays import Bools, Ints, distinct
from pcdg.mesh.loops import Loops
from pcdg.mesh.mesh import Mesh, Tag


def with_cells(mesh: Mesh, kept: Bools, more_facet_tags: Sequence[Tag] = ()) -> Mesh:
    """The kept cells, in their order. The facets that this lays bare become the boundary."""
    return subset(mesh, kept, mesh.n_cells, more_facet_tags)[0]


def subset(
    mesh: Mesh, kept: Bools, n_closed: int, more_facet_tags: Sequence[Tag]
) -> tuple[Mesh, Ints, Ints]:
    """The same, with only the facets of the first `n_closed` cells; and those, and their points."""
    numbers = np.append(np.where(kept, np.cumsum(kept) - 1, -1), -1)
    cells = numbers[mesh.facet_cells]
    is_left = ((cells >= 0) & (mesh.facet_cells < n_closed)).any(axis=1)
    cells, is_turned = cells[is_left], cells[is_left, 0] < 0
    cells[is_turned] = cells[is_turned, ::-1]
    loops = Loops(mesh.facet_offsets, mesh.facet_vertices).take(np.flatnonzero(is_left))
    used, vertices = distinct(loops.turned(is_turned).vertices)
    left = Mesh(
        mesh.points[used],
        loops.offsets,
        vertices,
        cells,
        int(kept.sum()),
        _among(mesh.cell_tags, kept),
        _among([*mesh.facet_tags, *more_facet_tags], is_left),
        {name: values[kept] for name, values in mesh.fields.items()},
    )
    return left, np.flatnonzero(is_left), used


def _among(tags: Sequence[Tag], kept: Bools) -> tuple[Tag, ...]:
    numbers: Ints = np.cumsum(kept) - 1
    return tuple(tag._replace(members=numbers[tag.members[kept[tag.members]]]) for tag in tags)
