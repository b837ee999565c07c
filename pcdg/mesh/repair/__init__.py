"""Repairing cells one by one, until each is closed and all its facets point out of it."""

import logging
from typing import NamedTuple

import numpy as np

from pcdg.base.arrays import Floats, Ints, describe_point, row_numbers
from pcdg.errors import InputError, counted
from pcdg.mesh.loops import Loops, match, pinched, without_repeats
from pcdg.mesh.repair.cells import ROUNDING, Cells, lengths, representatives, sums
from pcdg.mesh.repair.crossings import crossed_faces, crossed_polygons
from pcdg.mesh.repair.hanging import Splits, find_splits
from pcdg.mesh.repair.shells import Shells, face_fans, find_shells, inward_faces

_log = logging.getLogger("pcdg")

MAX_COORDINATE = 1e30  # products of ten lengths stay finite


class Repaired(NamedTuple):
    """Cells with a loop per outward facet, and what became of the input's vertices and edges."""

    cells: Cells
    merged: Ints  # the vertex that stands for each one
    splits: Splits | None

    def facets_of(self, given: Loops) -> Loops:
        """What became of facets given by the input's vertices."""
        dim = self.cells.points.shape[1]
        known = (given.vertices >= 0) & (given.vertices < len(self.merged))
        vertices = np.where(known, self.merged.take(given.vertices, mode="clip"), len(self.merged))
        loops = without_repeats(Loops(given.offsets, vertices))
        unknown = np.bincount(row_numbers(given.offsets), ~known, given.n) > 0
        collapsed = (loops.sizes < dim) & (given.sizes >= dim) & ~unknown
        loops = loops.take(np.flatnonzero(~collapsed))
        if self.splits is None:
            return loops
        loops = self.splits.apply(loops)
        return Loops.of_rows(loops.edges()) if dim == 2 else loops


def repair_polygons(cells: Cells) -> Repaired:
    """Turn polygons anticlockwise, put hanging nodes in, and take them apart into edges."""
    cells = _flattened(_checked(cells))
    tidy, merged = _without_empty_edges(cells)
    cells.refuse_empty(tidy.loops.sizes < 3)
    points, loops = tidy.points, tidy.loops
    fans = face_fans(points, loops)
    cells.refuse_crossed(crossed_polygons(points, loops, fans))
    areas = fans.vectors[:, 2]
    cells.refuse_empty(np.abs(areas) <= fans.noise())
    loops = loops.turned(areas < 0)

    edges, owners = loops.edges(), row_numbers(loops.offsets)
    first = match(Loops.of_rows(edges))[0]
    alone = np.flatnonzero(np.bincount(first)[first] == 1)
    thickness = 2 * np.abs(areas) / fans.perimeters
    splits = find_splits(points, edges[alone], owners[alone], thickness[owners[alone]])
    if len(splits.edges):
        _announce(points, splits)
        loops = splits.apply(loops)
        edges, owners = loops.edges(), row_numbers(loops.offsets)
        first = match(Loops.of_rows(edges))[0]
    sides = Cells(points, Loops.of_rows(edges), owners, np.arange(len(owners)), cells.n)
    return Repaired(_without_slits(sides, first), merged, splits if len(splits.edges) else None)


def repair_polyhedra(cells: Cells) -> Repaired:
    """Close polyhedra whose faces do not list all hanging nodes, and turn the faces outwards."""
    given = _checked(cells)
    cells, merged = _without_empty_edges(given)
    cells = cells.take(np.flatnonzero(cells.loops.sizes > 2))
    cells = _without_slits(cells, match(cells.loops)[0])
    given.refuse_empty(np.diff(cells.offsets()) == 0)
    cells.refuse(
        cells.owners[pinched(cells.loops)],
        "has a face that passes through a vertex twice",
        "split that face into simple polygons",
    )
    shells, splits = find_shells(cells), None
    if (shells.uses % 2).any():
        cells, shells, splits = _closed(cells, shells)
    fans = face_fans(cells.points, cells.loops)
    sizes = np.sqrt(sums(fans.areas, cells.offsets()))[cells.owners]
    cells.refuse_crossed(cells.owners[crossed_faces(cells.points, cells.loops, fans, sizes)])
    cells = cells._replace(loops=cells.loops.turned(inward_faces(cells, shells, fans)))
    return Repaired(cells.take(np.flatnonzero(fans.are_solid())), merged, splits)


def _checked(cells: Cells) -> Cells:
    """The cells, once their vertices are known to exist and to be finite."""
    vertices, count = cells.loops.vertices, len(cells.points)
    if cells.n == 0:
        raise InputError("the mesh has no cells")

    def owners(entries: Ints) -> Ints:
        return cells.owners.take(row_numbers(cells.loops.offsets)[entries])

    if len(absent := np.flatnonzero((vertices < 0) | (vertices >= count))):
        raise InputError(
            f"cell {owners(absent)[0]} has vertex {vertices[absent[0]]} (counting from 0), but "
            f"there are {count} points; check whether the vertices should count from 0 or from 1"
        )
    wild = ~(np.abs(cells.points) <= MAX_COORDINATE).all(axis=1)
    if not wild.any():
        return cells
    if len(entries := np.flatnonzero(wild[vertices])):
        place = describe_point(cells.points[vertices[entries[0]]])
        remedy = f"coordinates must be finite, and at most {MAX_COORDINATE:g} in size"
        cells.refuse(owners(entries), f"has a vertex at {place}", remedy)
    return cells._replace(points=np.where(wild[:, None], 0, cells.points))


def _flattened(cells: Cells) -> Cells:
    """Polygons without their z, which must be the same everywhere."""
    if cells.points.shape[1] == 2:
        return cells
    used = cells.points[np.bincount(cells.loops.vertices, minlength=len(cells.points)) > 0]
    if len(used):
        extents = np.ptp(used, axis=0)
        slack = 1e-8 * extents.max() + ROUNDING * np.abs(used[:, 2]).max()
        if extents[2] > slack:
            heights = cells.points[cells.loops.vertices, 2]
            entry = np.argmax(np.abs(heights - heights[0]) > slack / 2)
            cell = cells.name(row_numbers(cells.loops.offsets)[entry])
            raise InputError(
                f"the cells form a surface in 3D: {cell} leaves the plane z = {heights[0]:.8g}; "
                "mesh the volume inside it, or move a flat mesh into the xy plane"
            )
    return cells._replace(points=np.ascontiguousarray(cells.points[:, :2]))


def _without_empty_edges(cells: Cells) -> tuple[Cells, Ints]:
    """Merge the ends of edges without length. Coincident points that no edge joins stay apart."""
    points, loops = cells.points, without_repeats(cells.loops)
    a, b = loops.vertices, loops.vertices[loops.following()]
    noise = ROUNDING * lengths(points)
    for axis in np.ascontiguousarray(points.T):
        close = np.flatnonzero(np.abs(axis[a] - axis[b]) <= noise[a])
        a, b = a[close], b[close]
    merged = np.arange(len(points))
    if (a != b).any():
        merged = representatives(len(points), a, b)
        loops = without_repeats(Loops(loops.offsets, merged[loops.vertices]))
        _log.warning(
            "removed %s of zero length, the first at %s",
            counted(int((merged != np.arange(len(points))).sum()), "edge"),
            describe_point(points[a[a != b][0]]),
        )
    return cells._replace(loops=loops), merged


def _without_slits(cells: Cells, first: Ints) -> Cells:
    """Drop facets that have one cell on both sides, as the way to a hole in a polygon has."""
    kept = (first == np.arange(len(first))) | (cells.owners[first] != cells.owners)
    if kept.all():
        return cells
    slits = np.bincount(first[~kept], minlength=len(first)) == 1
    slits &= np.bincount(first, minlength=len(first)) == 2
    return cells.take(np.flatnonzero(~slits[first]))


def _closed(cells: Cells, shells: Shells) -> tuple[Cells, Shells, Splits]:
    loose = np.flatnonzero(shells.uses % 2)
    faces = row_numbers(cells.loops.offsets)[loose]
    fans = face_fans(cells.points, cells.loops)
    thickness = 2 * fans.areas[faces] / fans.perimeters[faces]
    splits = find_splits(cells.points, cells.loops.edges()[loose], cells.owners[faces], thickness)
    cells = cells._replace(loops=without_repeats(splits.apply(cells.loops)))
    shells = find_shells(cells)
    if len(loose := np.flatnonzero(shells.uses % 2)):
        a, b = (describe_point(end) for end in cells.points[cells.loops.edges()[loose[0]]])
        cells.refuse(
            cells.owners[row_numbers(cells.loops.offsets)[loose]],
            f"is open along the edge from {a} to {b}",
            "list each of its faces once, with the vertices in order around the face",
        )
    _announce(cells.points, splits)
    return cells, shells, splits


def _announce(points: Floats, splits: Splits) -> None:
    _log.warning(
        "split %s at hanging nodes, the first at %s",
        counted(len(np.unique(np.sort(splits.edges), axis=0)), "edge"),
        describe_point(points[splits.inner.vertices[0]]),
    )
