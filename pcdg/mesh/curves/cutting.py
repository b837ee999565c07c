"""Curves passed on to the pieces of the edges that refinement has cut. For 3D, see `solids`."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pcdg.base.arrays import Bools, Floats, Ints
from pcdg.mesh.curves.bending import with_bent_caps
from pcdg.mesh.curves.folds import folded_cells, overhanging_cells
from pcdg.mesh.curves.keys import point_keys
from pcdg.mesh.curves.pieces import restricted
from pcdg.mesh.curves.projection import Bonds, Shape, edges_on, projected, without_noise
from pcdg.mesh.curves.table import Curves, Patches
from pcdg.mesh.mesh import Mesh
from pcdg.mesh.refine.bisection import Bisection


def onto_curves(
    mesh: Mesh, cut: Bisection, shapes: Sequence[Shape], unsound: Ints
) -> tuple[Bisection, Ints]:
    """The cut of the straight mesh with its new points on the curves; and the cells that it folds.

    A piece on an exact surface is put on that afresh, and any other is part of its parent's curve.
    The children of the `unsound` cells may be open, so they are not looked at.
    """
    assert mesh.curves is not None
    if mesh.dim == 3:
        assert mesh.curves.solids is not None
        return cut._replace(mesh=replace(cut.mesh, curves=mesh.curves)), np.zeros(0, dtype=np.int64)
    edges, points = mesh.curves.edges, cut.mesh.points.copy()
    rows = edges.find(point_keys(mesh.points)[mesh.facet_vertices.reshape(-1, 2)])
    is_cut = (np.bincount(cut.facet_parents, minlength=len(rows)) > 1) & (rows >= 0)
    pieces = np.flatnonzero(is_cut[cut.facet_parents])
    parents = edges.take(rows[cut.facet_parents[pieces]])
    ends = cut.mesh.facet_vertices.reshape(-1, 2)[pieces]
    steps = parents.corners[:, 1] - parents.corners[:, 0]
    _, on_curves, moves = restricted(parents, points[ends])

    is_new = ends >= len(mesh.points)
    new, firsts = np.unique(ends[is_new], return_index=True)
    holders = np.nonzero(is_new)[0][firsts]
    exact = np.flatnonzero(parents.surfaces[holders] >= 0)
    bonds = Bonds(exact, parents.surfaces[holders[exact]])
    sizes = np.abs(steps[holders]).max(axis=1)
    points[new] = projected(on_curves[is_new][firsts], sizes, bonds, shapes)
    made = _pieces(points[ends], moves, parents, shapes)
    kept = edges.take(rows[(rows >= 0) & ~is_cut])
    curves = Curves.of_edges(Patches.joined([*made, kept]))
    curved = replace(cut.mesh, points=points, curves=curves)

    near = np.flatnonzero(rows[cut.facet_parents] >= 0)
    children = np.unique(cut.children[near])
    of_children = replace(curved, facet_cells=cut.children, n_cells=len(cut.parents))
    children = children[(children >= 0) & ~np.isin(cut.parents[children], unsound)]
    is_new = np.bincount(cut.parents)[cut.parents] > 1
    doubtful = np.unique(cut.parents[overhanging_cells(of_children, children, is_new[children])])
    if not len(doubtful):
        return cut._replace(mesh=curved), doubtful
    # A straight cut may leave a cell that is thinner than its bulge.
    curves = with_bent_caps(curved, doubtful)
    of_children = replace(of_children, curves=curves)
    children = np.flatnonzero(np.isin(cut.parents, doubtful))
    left = overhanging_cells(of_children, children, is_new[children])
    # Where the parent's simplices overlapped already, its children need only be sound.
    is_excused = np.isin(cut.parents[left], overhanging_cells(mesh, np.unique(cut.parents[left])))
    folded = left[~is_excused]
    if is_excused.any():
        folded = np.union1d(folded, folded_cells(of_children, left[is_excused]))
    return cut._replace(mesh=replace(curved, curves=curves)), np.unique(cut.parents[folded])


def cutters_of(facet_cells: Ints, cut: Bisection, is_harmed: Bools) -> Ints:
    """The cells on either side of those facets of the harmed cells that have been cut.

    `facet_cells` must have the cell across a periodic seam too.
    """
    sides = facet_cells[np.bincount(cut.facet_parents, minlength=len(facet_cells)) > 1]
    cells = np.unique(sides[np.append(is_harmed, False)[sides].any(axis=1)])
    return np.asarray(cells[cells >= 0])


def _pieces(
    ends: Floats, moves: Floats, parents: Patches, shapes: Sequence[Shape]
) -> list[Patches]:
    is_exact = parents.surfaces >= 0
    bonds = Bonds(np.arange(is_exact.sum()), parents.surfaces[is_exact])
    others = Patches.through(ends, without_noise(ends, moves), -1, parents.gaps).take(~is_exact)
    return [edges_on(ends[is_exact], moves[is_exact], bonds, shapes), others]
