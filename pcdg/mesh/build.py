"""From cells and their vertices to a `Mesh`: the one repair step behind all readers.

Cells keep their order, less those that are pinched out. What can be repaired is, and the rest
raises `InputError`.
"""

from collections.abc import Mapping, Sequence
from typing import Any, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike

from pcdg.base.arrays import Bools, Floats, Ints, describe_point, row_numbers
from pcdg.base.notes import note
from pcdg.errors import InputError, counted
from pcdg.mesh import given
from pcdg.mesh.elements import element_faces
from pcdg.mesh.loops import Loops, find, match
from pcdg.mesh.merge import merge
from pcdg.mesh.mesh import Mesh, Tag
from pcdg.mesh.repair import Repaired, repair_polygons, repair_polyhedra
from pcdg.mesh.repair.cells import Cells
from pcdg.mesh.repair.overlaps import check_overlaps, contacts_unchecked
from pcdg.mesh.repair.planes import level_axes, turned_fields
from pcdg.mesh.tags import FacetGroup


class Extras(TypedDict, total=False):
    """What may come with the cells."""

    cell_tags: Sequence[Tag]
    facet_groups: Sequence[FacetGroup]
    fields: Mapping[str, ArrayLike] | None  # a value or a row for each cell
    strict: bool  # refuse a tagged facet that no cell has, rather than warn
    pieces: Ints | None  # a label for each cell: cells of different pieces are joined if they touch
    misfit: float | None  # how far apart they may be, as `merge` takes it; 0 if they fit exactly


def make_mesh(
    points: ArrayLike,
    cells: Any,
    *,
    regions: ArrayLike | Mapping[str | int, ArrayLike] | None = None,
    boundaries: Mapping[str | int, Any] | None = None,
    fields: Mapping[str, ArrayLike] | None = None,
) -> Mesh:
    """A mesh from arrays, repaired and checked like one from a file. Vertices count from 0.

    Args:
        points: the coordinates, (n, 2) or (n, 3).
        cells: in 2D, an (n, k) array or a list of vertex loops. In 3D, an (n, k) array or a list
            of standard elements (tetrahedra, pyramids, wedges, hexahedra, prisms; corners in the
            order of Gmsh and VTK), or for each cell a list of its faces. Cells and faces may have
            either orientation.
        regions: an integer for each cell, or `{name: cells}` with cell numbers or a mask.
        boundaries: `{name: facets}`, each facet given by its vertices in order around it.
        fields: `{name: values}`, with a number or an array for each cell.

    Under mpirun, one rank may call this alone. Here is a square with a triangle beside it:

    >>> points = [[0, 0], [1, 0], [1, 1], [0, 1], [2, 0.5]]
    >>> mesh = pcdg.make_mesh(points, [[0, 1, 2, 3], [1, 4, 2]], boundaries={"inlet": [[3, 0]]})
    >>> mesh
    <pcdg.Mesh: 2 cells, 6 facets and 5 points in 2D; facet tags: inlet>
    """
    coordinates = given.coordinates(points)
    cell_offsets, loops = given.cell_loops(cells)
    extras = Extras(
        cell_tags=given.region_tags(regions, len(cells)),
        facet_groups=given.boundary_groups(boundaries),
        fields=given.mapping(fields, "fields"),
        strict=True,
    )
    if cell_offsets is not None:
        return from_polyhedra(coordinates, cell_offsets, *loops, **extras)
    if are_solid(coordinates, loops):
        return from_elements(coordinates, *loops, **extras)
    return from_polygons(coordinates, *loops, **extras)


def are_solid(points: Floats, rows: Loops) -> bool:
    """Whether rows of vertices are standard 3D elements rather than polygons."""
    if points.shape[1] == 2 or not len(points) or rows.sizes.min(initial=4) < 4:
        return False
    used = points.take(rows.vertices, axis=0, mode="clip")
    used = used[(np.abs(used) < 1e300).all(axis=1)]
    return len(used) > 0 and not level_axes(used)


def from_polygons(
    points: ArrayLike, offsets: ArrayLike, vertices: ArrayLike, **extras: Unpack[Extras]
) -> Mesh:
    """A 2D mesh from ragged vertex loops. The points may have a z, if they lie in one plane."""
    loops = _loops(offsets, vertices)
    numbers = np.arange(loops.n)
    cells = Cells(given.coordinates(points), loops, numbers, numbers, loops.n)
    repaired = repair_polygons(cells)
    return _join(repaired, loops.n, *match(repaired.cells.loops), extras)


def from_polyhedra(
    points: ArrayLike,
    cell_offsets: ArrayLike,
    face_offsets: ArrayLike,
    face_vertices: ArrayLike,
    **extras: Unpack[Extras],
) -> Mesh:
    """A 3D mesh. Cell c has faces `cell_offsets[c]:cell_offsets[c + 1]`, in any orientation."""
    offsets, loops = np.asarray(cell_offsets, dtype=np.int64), _loops(face_offsets, face_vertices)
    owners = row_numbers(offsets)
    cells = Cells(_in_space(points), loops, owners, np.arange(loops.n), len(offsets) - 1)
    repaired = repair_polyhedra(cells)
    return _join(repaired, cells.n, *match(repaired.cells.loops), extras)


def from_elements(
    points: ArrayLike, offsets: ArrayLike, vertices: ArrayLike, **extras: Unpack[Extras]
) -> Mesh:
    """A 3D mesh from the ragged corners of standard elements, as `element_faces` takes them."""
    cell_offsets, faces = element_faces(_loops(offsets, vertices))
    return from_polyhedra(points, cell_offsets, *faces, **extras)


def from_faces(
    points: ArrayLike,
    faces: Loops,
    face_cells: Ints,
    face_tags: Sequence[Tag],
    **extras: Unpack[Extras],
) -> Mesh:
    """A 3D mesh from faces with their two cells, or one and -1. The tags count these faces.

    Two boundary faces with the same vertices stay apart: they are the sides of a baffle.
    """
    entries = np.flatnonzero(face_cells.ravel() >= 0)
    entries = entries[np.argsort(face_cells.ravel()[entries], kind="stable")]
    owners, sources = face_cells.ravel()[entries], entries // 2
    n_cells = int(owners.max(initial=-1)) + 1
    cells = Cells(_in_space(points), faces.take(sources), owners, sources, n_cells)
    repaired = repair_polyhedra(cells)
    sources, loops = repaired.cells.sources, repaired.cells.loops
    opposed = match(loops)[1]
    first_use = np.full(faces.n, len(sources))
    np.minimum.at(first_use, sources, np.arange(len(sources)))
    if (kept := repaired.cells.numbers) is not None:  # the faces of a dropped cell become one
        freed = np.flatnonzero(((face_cells >= 0) & ~np.isin(face_cells, kept)).any(axis=1))
        left = np.flatnonzero(np.isin(sources, freed))
        found = find(repaired.loops_of(faces.take(freed)), loops.take(left))
        first_use[freed] = np.append(left, len(sources))[found]
    first = first_use[sources]
    tags = [tag._replace(members=first_use[tag.members]) for tag in face_tags]
    tags = [tag._replace(members=tag.members[tag.members < len(sources)]) for tag in tags]
    return _join(repaired, n_cells, first, opposed != opposed[first], extras, tags)


def _loops(offsets: ArrayLike, vertices: ArrayLike) -> Loops:
    return Loops(np.array(offsets, dtype=np.int64), np.array(vertices, dtype=np.int64))


def _in_space(points: ArrayLike) -> Floats:
    coordinates = given.coordinates(points)
    if coordinates.shape[1] != 3:
        raise InputError("the cells are polyhedra, so the points need three coordinates")
    return coordinates


def _members(numbers: Ints) -> Ints:
    return np.asarray(np.unique(numbers[numbers >= 0]), dtype=np.int64)


def _join(
    repaired: Repaired,
    n_given: int,
    first: Ints,
    opposed: Bools,
    extras: Extras,
    loop_tags: Sequence[Tag] = (),
) -> Mesh:
    """Make one facet of each loop and the first that is like it."""
    cells = repaired.cells
    _check_sides(cells, first)
    new = first == np.arange(len(first))
    # A facet with both its cells on one side can join neither: it becomes boundary for each.
    folded = np.flatnonzero(~new & ~opposed)
    folds = np.column_stack([cells.owners[first[folded]], cells.owners[folded]])
    new[folded] = True
    numbers = np.cumsum(new) - 1
    facets = cells.loops.take(np.flatnonzero(new))
    facet_cells = np.full((facets.n, 2), -1, dtype=np.int64)
    facet_cells[:, 0] = cells.owners[new]
    facet_cells[numbers[first[~new]], 1] = cells.owners[~new]
    facet_tags = [tag._replace(members=_members(numbers[tag.members])) for tag in loop_tags]
    facet_tags += _facet_tags(repaired, facets, extras)
    kept, places = cells.in_input(np.arange(cells.n)), np.full(n_given + 1, -1)
    places[kept] = np.arange(cells.n)
    given_tags = extras.get("cell_tags", ())
    cell_tags = [tag._replace(members=_members(places[tag.members])) for tag in given_tags]
    fields = given.cell_fields(extras.get("fields") or {}, n_given)
    if cells.n < n_given:
        fields = {name: values[kept] for name, values in fields.items()}
    used = np.bincount(facets.vertices, minlength=len(cells.points)) > 0
    mesh = Mesh(
        points=cells.points[used],
        facet_offsets=facets.offsets,
        facet_vertices=(np.cumsum(used) - 1)[facets.vertices],
        facet_cells=facet_cells,
        n_cells=cells.n,
        cell_tags=tuple(tag for tag in cell_tags if len(tag.members)),
        facet_tags=tuple(tag for tag in facet_tags if len(tag.members)),
        fields=fields if repaired.axes is None else turned_fields(fields, repaired.axes),
    )
    pieces = extras.get("pieces")
    pieces = None if pieces is None else pieces[kept]
    if repaired.unmatched is not None:
        pieces = np.zeros_like(kept) if pieces is None else pieces
        pieces[repaired.unmatched] = pieces.max() + 1 + repaired.unmatched
    if pieces is None:
        check_overlaps(mesh, cells, folds)
        return mesh
    with contacts_unchecked():
        check_overlaps(mesh, cells, folds)
    return merge(mesh, extras.get("misfit"), pieces)


def _check_sides(cells: Cells, first: Ints) -> None:
    """Refuse a cell without facets, and a facet with three cells."""
    cells.refuse_empty(np.diff(cells.offsets()) == 0)
    for loop in np.flatnonzero(np.bincount(first) > 2):
        owners = cells.in_input(cells.owners[first == loop])
        place = cells.points[cells.loops.take(np.array([loop])).vertices].mean(axis=0)
        raise InputError(
            f"the facet at {describe_point(place)} belongs to {len(owners)} cells "
            f"({', '.join(map(str, owners[:5]))}), but can have only one on each side; "
            "remove cells that are given twice or that overlap"
        )


def _facet_tags(repaired: Repaired, facets: Loops, extras: Extras) -> list[Tag]:
    groups = extras.get("facet_groups", ())
    if not groups:
        return []
    wanted = [repaired.facets_of(_loops(group.offsets, group.vertices)) for group in groups]
    found = np.split(find(Loops.joined(wanted), facets), np.cumsum([w.n for w in wanted])[:-1])
    for group, loops, numbers in zip(groups, wanted, found, strict=True):
        if len(strays := np.flatnonzero(numbers < 0)):
            label = repr(group.name) if group.name is not None else group.number
            fault = f"tag {label} lists {counted(len(strays), 'facet')} that no cell has"
            if extras.get("strict"):
                raise InputError(
                    f"{fault}; give each by vertices that follow each other in a cell, unlike "
                    f"{loops.take(strays[:1]).vertices.tolist()}"
                )
            note("%s; the tag holds only the others", fault)
    return [Tag(g.name, g.number, _members(n)) for g, n in zip(groups, found, strict=True)]
