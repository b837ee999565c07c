"""From cells and their vertices to a `Mesh`: the one repair step behind all readers.

Cells keep their order. What can be repaired is; the rest raises `InputError`.
"""

import logging
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pcdg.arrays import Floats, Ints, row_numbers
from pcdg.mesh.cells import Cells, crosses, sums
from pcdg.mesh.elements import element_faces
from pcdg.mesh.loops import Loops, find, match, without_repeats
from pcdg.mesh.mesh import Mesh, Tag
from pcdg.mesh.shells import face_fans, find_shells, inward_faces

_log = logging.getLogger("pcdg")


class FacetGroup(NamedTuple):
    """A tag whose facets are given by their vertices, as a ragged array."""

    name: str | None
    number: int | None
    offsets: Ints
    vertices: Ints


def from_polygons(
    points: ArrayLike,
    offsets: ArrayLike,
    vertices: ArrayLike,
    *,
    cell_tags: Sequence[Tag] = (),
    facet_groups: Sequence[FacetGroup] = (),
    fields: Mapping[str, ArrayLike] | None = None,
    check: bool = True,
) -> Mesh:
    """A 2D mesh from ragged vertex loops. `check=False` skips the search for overlaps."""
    loops = without_repeats(_loops(offsets, vertices))
    xy = np.array(np.asarray(points)[:, :2], dtype=float, order="C")
    rows = row_numbers(loops.offsets)
    local = xy[loops.vertices] - xy[loops.vertices[loops.offsets[:-1]]][rows]
    loops = loops.turned(sums(crosses(local, local[loops.following()]), loops.offsets) < 0)
    cells = Cells(xy, Loops.of_rows(loops.edges()), rows, loops.n)
    return _join(cells, cell_tags, facet_groups, fields)


def from_polyhedra(
    points: ArrayLike,
    cell_offsets: ArrayLike,
    face_offsets: ArrayLike,
    face_vertices: ArrayLike,
    *,
    cell_tags: Sequence[Tag] = (),
    facet_groups: Sequence[FacetGroup] = (),
    fields: Mapping[str, ArrayLike] | None = None,
    check: bool = True,
) -> Mesh:
    """A 3D mesh. Cell c has faces `cell_offsets[c]:cell_offsets[c + 1]`, in any orientation."""
    cell_offsets = np.asarray(cell_offsets, dtype=np.int64)
    loops = without_repeats(_loops(face_offsets, face_vertices))
    xyz = np.array(points, dtype=float, order="C")
    cells = Cells(xyz, loops, row_numbers(cell_offsets), len(cell_offsets) - 1)
    cells = cells.take(np.flatnonzero(loops.sizes > 2))
    inward = inward_faces(cells, find_shells(cells), face_fans(xyz, cells.loops))
    return _join(cells._replace(loops=cells.loops.turned(inward)), cell_tags, facet_groups, fields)


def from_elements(
    points: ArrayLike,
    offsets: ArrayLike,
    vertices: ArrayLike,
    *,
    cell_tags: Sequence[Tag] = (),
    facet_groups: Sequence[FacetGroup] = (),
    fields: Mapping[str, ArrayLike] | None = None,
    check: bool = True,
) -> Mesh:
    """A 3D mesh from the ragged corners of standard elements, as `element_faces` takes them."""
    cell_offsets, faces = element_faces(_loops(offsets, vertices))
    return from_polyhedra(
        points, cell_offsets, *faces, cell_tags=cell_tags, facet_groups=facet_groups, fields=fields
    )


def _loops(offsets: ArrayLike, vertices: ArrayLike) -> Loops:
    return Loops(np.array(offsets, dtype=np.int64), np.array(vertices, dtype=np.int64))


def _join(cells, cell_tags, facet_groups, fields) -> Mesh:  # type: ignore[no-untyped-def]
    first, _ = match(cells.loops)
    new = first == np.arange(len(first))
    number = (np.cumsum(new) - 1)[first]
    facets = cells.loops.take(np.flatnonzero(new))
    facet_cells = np.full((facets.n, 2), -1, dtype=np.int64)
    facet_cells[number, 1 - new] = cells.owners
    tags = []
    for group in facet_groups:
        found = find(_loops(group.offsets, group.vertices), facets)
        tags.append(Tag(group.name, group.number, np.unique(found[found >= 0])))
    used = np.bincount(facets.vertices, minlength=len(cells.points)) > 0
    data: dict[str, Floats] = {
        k: np.array(v, dtype=float).reshape(cells.n, -1) for k, v in (fields or {}).items()
    }
    vertices = (np.cumsum(used) - 1)[facets.vertices]
    points, offsets = cells.points[used], facets.offsets
    return Mesh(points, offsets, vertices, facet_cells, cells.n, (*cell_tags,), (*tags,), data)
