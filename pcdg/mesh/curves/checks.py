"""Fitting curves to a mesh that has been read or changed, and finding those that it cannot keep."""

from dataclasses import replace

import numpy as np

from pcdg.base.arrays import Bools, Floats, Ints, describe_point, take_rows
from pcdg.base.notes import note
from pcdg.errors import counted
from pcdg.mesh.curves.flattening import with_pieces
from pcdg.mesh.curves.folds import cells_at, folded_cells, mended
from pcdg.mesh.curves.keys import point_keys
from pcdg.mesh.curves.table import Curves, Patches
from pcdg.mesh.curves.tiles import SIDES, cells_of_tiles, edges_of
from pcdg.mesh.geometry import cell_geometry
from pcdg.mesh.loops import Loops
from pcdg.mesh.mesh import Mesh

_WELDED = 1e-2  # a corner that a repair has moved by this share of its edge is still the same
_SAME_CURVE = 1e-9  # of an edge's length, on two periodic sides


def used_curves(mesh: Mesh, facets: Ints | None = None) -> Curves:
    """Those of the edges and triangles of the mesh, or of these facets."""
    assert mesh.curves is not None
    if mesh.curves.solids is not None:
        return mesh.curves
    loops, keys = Loops(mesh.facet_offsets, mesh.facet_vertices), point_keys(mesh.points)
    loops = loops if facets is None else loops.take(facets)
    triangles = keys[loops.take(np.flatnonzero(loops.sizes == 3)).vertices.reshape(-1, 3)]
    edges, faces, ends, tiles = mesh.curves.edges, mesh.curves.faces, keys[loops.edges()], None
    if mesh.curves.tiles is not None and facets is None:
        tiles = mesh.curves.tiles[cells_of_tiles(mesh, mesh.curves.tiles) >= 0]
        ends = np.vstack([ends, point_keys(tiles)[:, edges_of(mesh.dim + 1)].reshape(-1, 2)])
        if mesh.dim == 3:
            triangles = np.vstack([triangles, point_keys(tiles)[:, SIDES[4]].reshape(-1, 3)])
    rows = [np.unique(found[found >= 0]) for found in (edges.find(ends), faces.find(triangles))]
    return Curves(edges.take(rows[0]), faces.take(rows[1]), tiles=tiles)


def pruned(mesh: Mesh) -> Mesh:
    """The mesh without the curves of facets that have been taken out."""
    return mesh if mesh.curves is None else replace(mesh, curves=used_curves(mesh))


def attached(mesh: Mesh) -> Mesh:
    """The mesh with its curves on the edges that it has now, and a note of those that are gone.

    Merging and repairs move vertices a little, and cut edges. A curved quadrilateral becomes the
    two triangles that the curves have of it.
    """
    if (given := mesh.curves) is None:
        return mesh
    mesh = _with_triangles(replace(mesh, curves=_welded(given, given.with_corners(mesh.points))))
    assert mesh.curves is not None
    used, edges = used_curves(mesh), mesh.curves.edges
    lost = edges.take(~np.isin(edges.keys, used.edges.keys) & (edges.heights > 0))
    _note_straight(lost, "were cut where parts or periodic sides are joined, and are")
    return replace(mesh, curves=used)


def _welded(curves: Curves, points: Floats) -> Curves:
    corners = curves.edges.corners.reshape(-1, points.shape[1])
    strays = np.flatnonzero(~np.isin(point_keys(corners), point_keys(points)))
    if not len(strays):
        return curves
    from scipy.spatial import cKDTree

    gaps, nearest = cKDTree(points).query(corners[strays])
    is_near = gaps <= _WELDED * np.linalg.norm(corners[strays] - corners[strays ^ 1], axis=1)
    moved = curves.moved(corners[strays[is_near]], points[nearest[is_near]])
    return moved.changed(lambda patches: Patches.joined([patches]))


def _with_triangles(mesh: Mesh) -> Mesh:
    assert mesh.curves is not None
    loops = Loops(mesh.facet_offsets, mesh.facet_vertices)
    quads = np.flatnonzero(loops.sizes == 4)
    corners, keys = loops.take(quads).vertices.reshape(-1, 4), point_keys(mesh.points)
    first, second = (mesh.curves.edges.find(keys[corners[:, k::2]]) >= 0 for k in (0, 1))
    corners[second] = np.roll(corners[second], 1, axis=1)
    halves = corners[first | second][:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
    return with_pieces(mesh, quads[first | second].repeat(2), halves)


def unfolded(mesh: Mesh) -> Mesh:
    """The mesh without the curves of any folded cell that cannot be mended, with a note."""
    failed: list[Ints] = []
    given = mesh.curves
    while mesh.curves is not None:
        cells = cells_at(mesh, mesh.curves.edges.corners)
        mesh, folded = (mesh, folded_cells(mesh, cells)) if failed else mended(mesh, cells)
        of = mesh.cell_facets
        bad = used_curves(mesh, of.facets[take_rows(of.offsets, folded)[1]])
        if not len(bad.edges) + len(bad.faces):
            break
        failed.append(folded)
        mesh = _without(mesh, bad)
    if failed and given is not None and mesh.curves is not None:
        cells, edges = np.unique(np.concatenate(failed)), given.edges
        place = describe_point(cell_geometry(mesh).centroids[cells[0]])
        note(
            "the curves would turn %s inside out, such as cell %d at %s. Their edges are left "
            "straight, which moves them by up to %.2g; make the mesh finer there",
            counted(len(cells), "cell"),
            cells[0],
            place,
            edges.heights[~np.isin(edges.keys, mesh.curves.edges.keys)].max(initial=0.0),
        )
    return mesh


def with_matching_sides(mesh: Mesh, seams: Ints) -> Mesh:
    """The mesh without those curves on periodic sides that leave them or differ, with a note."""
    if mesh.curves is None or not len(seams):
        return mesh
    loops, unmatched = Loops(mesh.facet_offsets, mesh.facet_vertices), []
    for axis in np.unique(seams[:, 2]).tolist():
        low, high = (loops.take(side).edges() for side in seams[seams[:, 2] == axis, :2].T)
        ends = mesh.points[low]
        opposite = np.where(np.arange(mesh.dim) == axis, mesh.points[high[0, 0], axis], ends)
        here, there = mesh.curves.controls(ends), mesh.curves.controls(opposite)
        misfits = np.abs(here - there).max(axis=(1, 2)) + np.abs(here[:, :, axis]).max(axis=1)
        is_bad: Bools = misfits > _SAME_CURVE * np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
        unmatched += [ends[is_bad], opposite[is_bad]]
    rows = mesh.curves.edges.find(point_keys(np.concatenate(unmatched)))
    bad = Curves(
        mesh.curves.edges.take(np.unique(rows[rows >= 0])),
        used_curves(mesh, seams[:, :2].ravel()).faces,
    )
    _note_straight(bad.edges, "do not match across the periodic sides, and are")
    return _without(mesh, bad)


def _without(mesh: Mesh, bad: Curves) -> Mesh:
    assert mesh.curves is not None
    keys = np.concatenate([bad.edges.keys, bad.faces.keys])
    return replace(mesh, curves=mesh.curves.changed(lambda p: p.take(~np.isin(p.keys, keys))))


def _note_straight(edges: Patches, cause: str) -> None:
    if len(edges):
        worst = edges.heights.argmax()
        note(
            "%d of the curved edges %s taken as straight. That moves them by up to %.2g, at %s",
            len(edges),
            cause,
            edges.heights[worst],
            describe_point(edges.corners[worst].mean(axis=0)),
        )
