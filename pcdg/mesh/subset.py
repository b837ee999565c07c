"""The mesh that is left when some cells are taken out."""

from collections.abc import Sequence

import numpy as np

from pcdg.base.arrays import Bools, Ints
from pcdg.mesh.loops import Loops
from pcdg.mesh.mesh import Mesh, Tag


def with_cells(mesh: Mesh, kept: Bools, more_facet_tags: Sequence[Tag] = ()) -> Mesh:
    """The kept cells, in their order. The facets that this lays bare become the boundary."""
    numbers = np.append(np.where(kept, np.cumsum(kept) - 1, -1), -1)
    cells = numbers[mesh.facet_cells]
    is_left = cells.max(axis=1) >= 0
    cells, is_turned = cells[is_left], cells[is_left, 0] < 0
    cells[is_turned] = cells[is_turned, ::-1]
    loops = Loops(mesh.facet_offsets, mesh.facet_vertices).take(np.flatnonzero(is_left))
    used, vertices = np.unique(loops.turned(is_turned).vertices, return_inverse=True)
    return Mesh(
        mesh.points[used],
        loops.offsets,
        vertices,
        cells,
        int(kept.sum()),
        _among(mesh.cell_tags, kept),
        _among([*mesh.facet_tags, *more_facet_tags], is_left),
        {name: values[kept] for name, values in mesh.fields.items()},
    )


def _among(tags: Sequence[Tag], kept: Bools) -> tuple[Tag, ...]:
    numbers: Ints = np.cumsum(kept) - 1
    return tuple(tag._replace(members=numbers[tag.members[kept[tag.members]]]) for tag in tags)
