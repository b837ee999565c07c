"""Opposite sides of the bounding box, cut until each facet on one has its partner on the other."""

from collections.abc import Sequence
from typing import NoReturn

import numpy as np

from pcdg.base.arrays import Bools, Floats, Ints, describe_point
from pcdg.errors import InputError
from pcdg.mesh.geometry import bounding_box, facet_centroids, facets_in_sides
from pcdg.mesh.loops import Loops, find
from pcdg.mesh.merge.contacts import facing_pairs, surface_of
from pcdg.mesh.merge.cutting import Cuts, cut
from pcdg.mesh.merge.rebuild import Heirs, rebuilt
from pcdg.mesh.merge.seams import Seams
from pcdg.mesh.mesh import Mesh
from pcdg.mesh.repair.cells import single_precision_steps
from pcdg.mesh.repair.hanging import Splits

_SIDE_TOLERANCE = 1e-5  # of the box, as for the tags xmin, xmax, ...
# Cutting for one axis adds vertices on the box's edges, which the sides of another may not share.
_SWEEPS = 4


def match_sides(mesh: Mesh, axes: Sequence[int]) -> Mesh:
    """The mesh with the facets on opposite sides of its box cut into their common pieces.

    Along each of the axes, every facet on the low side then has one on the high side whose other
    coordinates are exactly the same, vertex for vertex. They stay boundary facets.
    """
    for _ in range(_SWEEPS):
        before = mesh
        for axis in axes:
            low, high = _sides(mesh, axis)
            if _partners(mesh, axis, low, high) is None:
                mesh = _matched(mesh, axis, low, high)
        if mesh is before:
            return mesh
    partners(mesh, axes)
    return mesh


def partners(mesh: Mesh, axes: Sequence[int]) -> Ints:
    """Rows of: a facet on a low side, its partner on the high side, and the axis.

    The mesh is one from `match_sides`. Partners run in opposite directions, from any vertex.
    """
    rows = [np.empty((0, 3), dtype=np.int64)]
    for axis in axes:
        low, high = _sides(mesh, axis)
        if (found := _partners(mesh, axis, low, high)) is None:
            _refuse(axis, "their facets do not match")
        rows.append(np.column_stack([low, found, np.full_like(low, axis)]))
    return np.concatenate(rows)


def _refuse(axis: int, fault: str) -> NoReturn:
    name = "xyz"[axis]
    raise InputError(
        f"mesh.periodic: the sides {name}min and {name}max cannot be joined, since {fault}. "
        "They must be flat, and have the same shape"
    )


def _sides(mesh: Mesh, axis: int) -> tuple[Ints, Ints]:
    """The boundary facets that lie in the low and in the high side of the box, and face it."""
    if axis >= mesh.dim:
        raise InputError("mesh.periodic names z, but the mesh is 2D. Use x and y alone.")
    box, boundary = bounding_box(mesh), np.flatnonzero(mesh.facet_cells[:, 1] < 0)
    slacks = _SIDE_TOLERANCE * (box[:, 1] - box[:, 0]) + single_precision_steps(mesh.points)
    low, high = facets_in_sides(mesh, boundary, box, slacks)[axis]
    for end, facets in (("min", low), ("max", high)):
        if not len(facets):
            _refuse(axis, f"no facet lies in {'xyz'[axis]}{end}")
    return low, high


def _partners(mesh: Mesh, axis: int, low: Ints, high: Ints) -> Ints | None:
    """The partner of each low facet, if the sides match exactly."""
    loops = Loops(mesh.facet_offsets, mesh.facet_vertices).take(np.r_[low, high])
    corners = mesh.points[loops.vertices]
    if len(low) != len(high) or len(np.unique(corners[:, axis])) > 2:
        return None
    places = np.zeros(len(corners), dtype=np.int64)
    for column in np.delete(corners, axis, axis=1).T:
        places = places * len(corners) + np.unique(column, return_inverse=True)[1]
    loops = Loops(loops.offsets, np.unique(places, return_inverse=True)[1])
    found = find(loops.take(np.arange(len(low))), loops.take(np.arange(len(low), loops.n)))
    return high[found] if np.array_equal(np.sort(found), np.arange(len(low))) else None


def _matched(mesh: Mesh, axis: int, low: Ints, high: Ints) -> Mesh:
    """Lay the high side on the low one, cut them as for merging, and take them apart again."""
    facets, levels = np.r_[low, high], bounding_box(mesh)[axis]
    surface = surface_of(mesh, facets)
    # The low side's vertices come first, so that it stays put where vertices are welded.
    n_low = surface.loops.offsets[len(low)]
    of_low, of_high = map(np.unique, np.split(surface.loops.vertices, [n_low]))
    vertices = np.r_[of_low, of_high]
    numbers = np.empty(len(mesh.points), dtype=np.int64)
    numbers[vertices] = np.arange(len(vertices))
    surface = surface._replace(
        points=_at_level(surface.points[vertices], axis, levels[0]),
        centres=_at_level(surface.centres, axis, levels[0]),
        loops=Loops(surface.loops.offsets, numbers[surface.loops.vertices]),
    )
    is_high = (np.arange(len(facets)) >= len(low)).astype(np.int64)
    cuts = cut(surface, facing_pairs(surface, is_high))
    _require_covered(mesh, axis, facets, cuts, cuts.seams.apply(surface.loops).sizes >= mesh.dim)

    # Each point of the cuts gets a copy on either side, after the mesh's own points.
    seams, n_old = cuts.seams, len(mesh.points)
    n_new = len(seams.points)
    copies = [_at_level(seams.points[:, : mesh.dim], axis, level) for level in levels]
    firsts = n_old + n_new * (np.arange(len(vertices)) >= len(of_low))
    merged = np.arange(n_old + 2 * n_new)
    merged[vertices] = firsts + seams.merged[: len(vertices)]
    edges, inner = seams.splits
    inner = Loops(inner.offsets, inner.vertices + np.repeat(firsts[edges[:, 0]], inner.sizes))
    apart = Seams(np.vstack([mesh.points, *copies]), merged, Splits(vertices[edges], inner))
    offsets, corners = cuts.pieces
    turned = Loops(offsets, n_old + n_new + corners).turned(np.ones(cuts.pieces.n, dtype=np.bool_))
    heirs = [
        Heirs.of_one(Loops(offsets, n_old + corners), facets[cuts.pairs[:, 0]]),
        Heirs.of_one(turned, facets[cuts.pairs[:, 1]]),
    ]
    return rebuilt(mesh, apart, heirs)


def _at_level(points: Floats, axis: int, level: float) -> Floats:
    return np.where(np.arange(points.shape[1]) == axis, level, points)


def _require_covered(mesh: Mesh, axis: int, facets: Ints, cuts: Cuts, is_left: Bools) -> None:
    """Refuse sides of which anything is left beside the common pieces."""
    uncut = np.setdiff1d(np.flatnonzero(is_left), cuts.pairs)
    for row in np.r_[uncut, cuts.rests.groups]:
        place = describe_point(facet_centroids(mesh)[facets[row]])
        _refuse(axis, f"not all of the facet at {place} has the mesh opposite it")
