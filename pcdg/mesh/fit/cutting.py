"""The cells of a whole mesh cut along surfaces, in stages of surfaces that are apart."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix

from pcdg.base.arrays import Bools, Ints, offsets_of, take_rows
from pcdg.formula.conditions import Side, States
from pcdg.mesh.curves.bezier import DEGREE, area_vectors, mapped, product_rule
from pcdg.mesh.curves.folds import walls_of
from pcdg.mesh.curves.keys import mixed, point_keys
from pcdg.mesh.curves.projection import Shape
from pcdg.mesh.curves.table import Curves, Patches
from pcdg.mesh.fit.gaps import note_gaps
from pcdg.mesh.fit.jobs import Plan, Ranks, cut_on_ranks
from pcdg.mesh.fit.pieces import Fitted, have_other_fields, rejoined
from pcdg.mesh.fit.surfaces import Surface
from pcdg.mesh.fit.tiling import tiled
from pcdg.mesh.fit.triangulation import NO_WALL, Triangulation, flat_areas
from pcdg.mesh.geometry import bounding_box, cell_boxes, cell_geometry
from pcdg.mesh.mesh import Mesh
from pcdg.mesh.periodic import partners

Signs = Callable[[Side, Ints], States]

# Of a cell's size. A surface this near to a curved wall without a formula is meant to be that wall.
_SLACK = 1e-4


class Cuts(NamedTuple):
    """What is to be cut. Each cell and surface of `pairs` is listed once, in ascending order."""

    surfaces: Sequence[Surface]
    pairs: Ints  # (n, 2) a cell, and a surface that may pass through it
    # Rows of labels for some pieces, given their cells and sides. Pieces that differ stay apart.
    labels: Callable[[Ints, Signs], Ints]
    area_limit: float  # a surface whose area is off by more than this share of it draws a note


def cut_cells(
    mesh: Mesh, cuts: Cuts, shapes: Sequence[Shape], periodic: Sequence[int], ranks: Ranks
) -> Fitted:
    """`shapes` are the exact surfaces of the mesh's own curves. Periodic sides must match."""
    centroids, every = cell_geometry(mesh).centroids, np.arange(mesh.n_cells)
    first, (cells, surfaces) = len(shapes), cuts.pairs.T
    shapes = [*shapes, *(surface.shape for surface in cuts.surfaces)]

    def at_centroids(side: Side, rows: Ints) -> States:
        values = shapes[first + side.surface].function(np.ascontiguousarray(centroids[rows].T))[0]
        return np.where(values < 0, -1, 1).astype(np.int8)

    if not len(cells):
        return Fitted(mesh, every, cuts.labels(every, at_centroids))
    seams, at_points = partners(mesh, periodic), _cells_at_points(mesh, periodic)
    offsets = offsets_of(np.bincount(cells, minlength=mesh.n_cells))
    slots = np.full((mesh.n_cells, np.diff(offsets).max()), -1)
    slots[cells, np.arange(len(cells)) - offsets[cells]] = surfaces
    near = _around(mesh, cells, at_points, seams)
    work = _triangulation(mesh, near, shapes, periodic, slots.shape[1])
    # Planes come first, since they cut straight simplices for very little.
    is_curved = np.array([not surface.is_plane for surface in cuts.surfaces])
    stages = _stages(at_points, cuts.pairs, len(cuts.surfaces) * is_curved)
    is_flat = (np.arange(stages.max() + 1) < len(stages)) & (not len(work.curves.edges))
    facet_cells = mesh.facet_cells.copy()
    facet_cells[seams[:, :2], 1] = mesh.facet_cells[seams[:, 1::-1], 0]
    plan = Plan(cuts.surfaces, slots, stages, is_flat)
    work = cut_on_ranks(work, plan, at_points, facet_cells, ranks)

    # The simplices of a cell that are on the same sides of all its surfaces have one label.
    firsts, kinds = _distinct_rows([work.cells, *(work.signs.T > 0)])
    homes, codes = np.append(every, work.cells[firsts]), cuts.pairs @ [len(shapes), 1]

    def of_pieces(side: Side, rows: Ints) -> States:
        signs, wanted = at_centroids(side, homes[rows]), homes[rows] * len(shapes) + side.surface
        found = np.minimum(np.searchsorted(codes, wanted), len(codes) - 1)
        cut = np.flatnonzero((codes[found] == wanted) & (rows >= mesh.n_cells))
        slots = found[cut] - offsets[homes[rows[cut]]]
        signs[cut] = work.signs[firsts[rows[cut] - mesh.n_cells], slots]
        return signs

    labels = cuts.labels(homes, of_pieces)
    examples, numbers = _distinct_rows(list(labels.T))
    fitted = rejoined(mesh, work, numbers[mesh.n_cells + kinds], numbers[: mesh.n_cells], seams)
    note_gaps(fitted.mesh, work, cuts.area_limit)
    return fitted._replace(labels=labels[examples[fitted.labels]])


def as_simplices(mesh: Mesh, cells: Ints, periodic: Sequence[int]) -> Mesh:
    """The curved mesh with each simplex of these cells as a cell of its own."""
    seams, at_points = partners(mesh, periodic), _cells_at_points(mesh, periodic)
    work = _triangulation(mesh, _around(mesh, cells, at_points, seams), (), periodic, 0)
    labels = np.where(np.isin(work.cells, cells), 1 + np.arange(len(work.cells)), 0)
    others = np.zeros(mesh.n_cells, dtype=np.int64)
    made = rejoined(mesh, work, labels, others, seams).mesh
    return replace(made, curves=mesh.curves)


def _distinct_rows(columns: Sequence[Ints | Bools]) -> tuple[Ints, Ints]:
    """The first row of each kind in these columns of natural numbers, and each row's kind."""
    kinds = firsts = np.zeros(len(columns[0]), dtype=np.int64)
    for column in columns:
        _, firsts, kinds = np.unique(kinds * (column.max() + 1) + column, True, True)
    return firsts, kinds


def _cells_at_points(mesh: Mesh, periodic: Sequence[int]) -> csr_matrix:
    """The matrix (points, cells) of which touch. A periodic image counts as its original."""
    points, box = mesh.points.copy(), bounding_box(mesh)
    for axis in periodic:
        points[points[:, axis] == box[axis, 1], axis] = box[axis, 0]
    numbers = np.unique(point_keys(points), return_inverse=True)[1]
    of = mesh.cell_facets
    offsets, entries = take_rows(mesh.facet_offsets, of.facets)
    columns, starts = numbers[mesh.facet_vertices[entries]], offsets[of.offsets]
    shape = mesh.n_cells, len(points)
    return csr_matrix((np.ones(len(columns), dtype=np.float32), columns, starts), shape).T


def _around(mesh: Mesh, cells: Ints, at_points: csr_matrix, seams: Ints) -> Ints:
    """The cells, those that touch them, and those across a periodic seam from any of these."""
    is_met = at_points.T @ (at_points @ np.isin(np.arange(mesh.n_cells), cells)) > 0
    pairs = mesh.facet_cells[seams[:, :2], 0]
    return np.union1d(np.flatnonzero(is_met), pairs[is_met[pairs].any(axis=1)])


def _stages(at_points: csr_matrix, pairs: Ints, least: Ints) -> Ints:
    """For each surface a number from `least` on, unlike that of any whose cells touch its own."""
    n_surfaces = len(least)
    shape = at_points.shape[1], n_surfaces
    reach = at_points @ csr_matrix((np.ones(len(pairs), dtype=np.float32), tuple(pairs.T)), shape)
    graph, stages = csr_matrix(reach.T @ reach), np.full(n_surfaces, -1)
    for surface in range(n_surfaces):
        taken = stages[graph.indices[graph.indptr[surface] : graph.indptr[surface + 1]]]
        stages[surface] = np.setdiff1d(least[surface] + np.arange(len(taken) + 1), taken)[0]
    return stages


def _triangulation(
    mesh: Mesh, cells: Ints, shapes: Sequence[Shape], periodic: Sequence[int], n_slots: int
) -> Triangulation:
    """That of these cells, before any cut."""
    points, simplices, owners, faces, facets = tiled(mesh, cells)
    curves = mesh.curves or Curves.of_edges(Patches.none(2, mesh.dim))
    sizes, corners = np.zeros(len(points)), points[faces]
    extents = np.diff(cell_boxes(mesh)).max(axis=(1, 2))
    np.maximum.at(sizes, simplices.ravel(), extents[owners].repeat(mesh.dim + 1))
    normals = flat_areas(corners)
    if mesh.dim == 3 and len(bent := curves.bent(points, faces)):  # a sliver's chords may be turned
        places, weights = product_rule(3, DEGREE[3])
        tangents = mapped(corners[bent], curves.controls(corners[bent]), places)[1]
        normals[bent] = (area_vectors(tangents) * weights).sum(axis=2).T
    normals /= np.linalg.norm(normals, axis=1, keepdims=True).clip(np.finfo(float).tiny)

    # Walls are of one kind if they have the same tags, and so have the cells on their sides.
    sides = mesh.facet_cells[facets]
    marks = [sides[:, 1] < 0, *(np.isin(facets, tag.members) for tag in mesh.facet_tags)]
    marks += [np.isin(sides, tag.members).sum(axis=1) for tag in mesh.cell_tags]
    is_wall = np.isin(facets, walls_of(mesh)) | have_other_fields(mesh, *sides.T)
    walls = np.where(is_wall, NO_WALL - 1 - _distinct_rows(marks)[1], NO_WALL)
    table = curves.edges if mesh.dim == 2 else curves.faces
    exact = np.append(table.surfaces, -1)[table.find(point_keys(corners))]
    rough, slacks = faces[is_wall & (exact < 0)], np.zeros(len(points))
    rough = rough[curves.bent(points, rough)]
    slacks[rough] = _SLACK * sizes[rough] + 3 * curves.edges.gaps.max(initial=0.0)
    return Triangulation(
        points=points,
        names=mixed(np.arange(len(points), dtype=np.uint64)[:, None]),
        sizes=sizes,
        spans=sizes,
        slacks=slacks,
        near=np.full(len(points), -1),
        simplices=simplices,
        cells=owners,
        origins=np.arange(len(owners)),
        signs=np.ones((len(simplices), n_slots), dtype=np.int8),
        is_changed=np.zeros(mesh.n_cells, dtype=bool),
        faces=faces,
        facets=facets,
        walls=np.where(exact >= 0, exact, walls),
        along=np.full(len(faces), -1),
        normals=normals,
        curves=Curves(curves.edges, curves.faces),
        shapes=shapes,
        periods={axis: tuple(bounding_box(mesh)[axis]) for axis in periodic},
        box=bounding_box(mesh) + np.array([-1, 1]) * curves.edges.heights.max(initial=0.0) * 2,
    )
