"""The simplices of curved facets, and of the cells that have them, bent along the curves.

A bent cell's simplices meet each other and its facets' face to face. With the signs of their
Jacobians they then integrate polynomials over the curved cell, even if one folds over. Formulas
need points inside the cell, so of several tilings the one that folds least is taken.
"""

import math
from typing import NamedTuple

import numpy as np

from pcdg.base.arrays import Bools, Floats, Ints, offsets_of, row_numbers, take_rows
from pcdg.mesh.curves.bezier import DEGREE, applied, area_vectors, basis, jacobians, lattice, mapped
from pcdg.mesh.curves.keys import Keys, point_keys
from pcdg.mesh.curves.solids import carried
from pcdg.mesh.curves.table import Curves, Patches, joined_curves
from pcdg.mesh.curves.tiles import cells_of_tiles, edges_of, numbered
from pcdg.mesh.loops import Loops
from pcdg.mesh.mesh import Mesh
from pcdg.mesh.simplices import Bends, Simplices

# A share of its trace that is added to the matrix of a fit. Directions in which a cell has hardly
# any edges then stay straight.
_RIDGE = 1e-4
_SAMPLED_DEGREE = {2: 8, 3: 4}  # of the lattice on which Jacobians are looked at
_AT_ONCE = 2**12  # simplices, so that their samples stay in the cache


class _Tiles(NamedTuple):
    """Simplices of some cells or facets."""

    owners: Ints  # ascending
    vertices: Ints

    def of(self, owners: Ints) -> "_Tiles":
        is_kept = np.isin(self.owners, owners)
        return _Tiles(self.owners[is_kept], self.vertices[is_kept])


def bent(mesh: Mesh, simplices: Simplices) -> Simplices:
    """The simplices with their `bends`. A bent cell may get other simplices than it had."""
    if mesh.curves is None:
        return simplices
    if mesh.curves.solids is not None:
        return carried(mesh.curves.solids, simplices)
    return bent_with_folds(mesh, simplices, False)[0]


def bent_with_folds(
    mesh: Mesh, simplices: Simplices, of_all: bool = True
) -> tuple[Simplices, Floats]:
    """The same, and for each cell the share of its measure that is inside out.

    Unless `of_all`, that is not looked for in a simplex, which has no choice of tilings.
    """
    simplices, curves = with_bent_facets(mesh, simplices)
    n_cells, bends = len(simplices.cell_offsets) - 1, simplices.bends
    cells = np.unique(mesh.facet_cells[bends.facet_bulges > 0])
    cells = cells[(cells >= 0) & (cells < n_cells)]
    given = _Tiles(row_numbers(simplices.cell_offsets), simplices.cell_vertices)
    rims, rim_rows = _rims(mesh, simplices, cells)
    apexes, surfaces = _middles(simplices, rims, rim_rows, cells)
    points = np.vstack([simplices.points, apexes])
    if mesh.dim == 2:
        points = np.vstack([points, apexes + _shifts_into_bends(curves, points, rims, apexes)])
    tips = len(simplices.points) + np.searchsorted(cells, rims.owners)
    fans = _Tiles(rims.owners, np.column_stack([tips, rims.vertices]))

    # The simplices of a polyhedron need not meet its faces' triangles. Those of a fan do.
    is_simplex = np.bincount(rims.owners, minlength=n_cells)[cells] == mesh.dim + 1
    own = _rows(simplices.cell_offsets, given.vertices, cells[is_simplex | (mesh.dim == 2)])
    fans = fans.of(cells[~is_simplex])
    folds, measures, choices = np.zeros(n_cells), np.zeros(n_cells), np.full(n_cells, -1)
    folds[cells], tried = np.inf, [(given, np.zeros((0, 0, 0)))]
    plain = fitting = own
    last = []
    if mesh.dim == 2:
        shifted = np.column_stack([tips + len(cells), rims.vertices])
        last = [(_Tiles(rims.owners, shifted), True)]
        is_curved = bends.facet_rows[rim_rows] >= 0
        plain, fitting = (own.of(found) for found in _conforming(own, rims, is_curved))
    points, stored = _stored(mesh, points, cells)
    ways = (stored, False), (plain, False), (fitting, True), (fans, False), (fans, True), *last
    for tiles, is_fitted in ways:
        if len(tried) > 1 and not folds.any():
            break
        is_stored, tiles = tiles is stored, tiles.of(np.flatnonzero(folds > 0))
        rim = _edge_keys(points, rims.of(tiles.owners).vertices) if is_fitted else None
        used = curves if rim is None else _fitted(curves, points, tiles, rim)
        controls = used.controls(points[tiles.vertices])
        is_sampled = of_all | ~is_simplex[np.searchsorted(cells, tiles.owners)]
        is_sampled &= not is_stored  # these were made for their cells, and no others are tried
        negative, whole = (
            np.bincount(tiles.owners, each, n_cells)
            for each in _sampled_measures(points[tiles.vertices], controls, is_sampled)
        )
        shares = np.divide(negative, whole, out=np.ones(n_cells), where=whole > 0)
        better = np.unique(tiles.owners[shares[tiles.owners] < folds[tiles.owners]])
        folds[better], measures[better], choices[better] = shares[better], whole[better], len(tried)
        tried.append((tiles, controls))

    kept = [np.maximum(choices, 0)[tiles.owners] == k for k, (tiles, _) in enumerate(tried)]
    chosen = [
        _Tiles(*(a.compress(rows, axis=0) for a in t))
        for (t, _), rows in zip(tried, kept, strict=True)
    ]
    owners, vertices = map(np.concatenate, zip(*chosen, strict=True))
    controls = np.concatenate([c[rows] for (_, c), rows in zip(tried[1:], kept[1:], strict=True)])
    order, heights, bulges = np.argsort(owners, kind="stable"), *np.zeros((2, n_cells))
    np.maximum.at(heights, owners[len(chosen[0].owners) :], np.abs(controls).max(axis=(1, 2)))
    # Over the cell's thickness, which for a square or a cube is its side.
    bulges[cells] = heights[cells] * surfaces / (2 * mesh.dim * measures[cells])
    rows = np.maximum(order - len(chosen[0].owners), -1)
    bends = bends._replace(cell_bulges=bulges, cell_rows=rows, cell_controls=controls)
    offsets = offsets_of(np.bincount(owners, minlength=n_cells))
    tiled = simplices._replace(cell_offsets=offsets, cell_vertices=vertices.take(order, axis=0))
    return tiled._replace(points=points, bends=bends), folds


def with_bent_facets(mesh: Mesh, simplices: Simplices) -> tuple[Simplices, Curves]:
    """The simplices with the bends of facets alone; and the curves with their faces' diagonals."""
    assert mesh.curves is not None
    curves, points, offsets = mesh.curves, simplices.points, simplices.facet_offsets
    facets = np.unique(row_numbers(offsets)[curves.bent(points, simplices.facet_vertices)])
    tiles = _rows(offsets, simplices.facet_vertices, facets)
    if len(polygons := facets[np.diff(offsets)[facets] > 1]):
        rims = Loops(mesh.facet_offsets, mesh.facet_vertices).take(polygons).edges()
        own, rim = tiles.of(polygons), _edge_keys(points, rims)
        fitted = _fitted(curves, points, own, rim)
        # A bent diagonal may cross an edge, and the area of the fold would count twice.
        folds = [
            np.bincount(own.owners, _folded_areas(c, points[own.vertices]))
            for c in (curves, fitted)
        ]
        is_worse = folds[1] > folds[0]
        curves = (
            _fitted(curves, points, own.of(np.flatnonzero(~is_worse)), rim)
            if is_worse.any()
            else fitted
        )
    corners = points[tiles.vertices]
    controls, bulges = curves.controls(corners), np.zeros(mesh.n_facets)
    sizes = np.abs(corners - corners[:, :1]).max(axis=(1, 2))
    np.maximum.at(bulges, tiles.owners, np.abs(controls).max(axis=(1, 2)) / sizes)
    rows = np.full(offsets[-1], -1)
    rows[take_rows(offsets, facets)[1]] = np.arange(len(corners))
    flat = simplices.flat & (bulges == 0)
    return simplices._replace(flat=flat, bends=Bends(bulges, rows, controls)), curves


def _folded_areas(curves: Curves, corners: Floats) -> Floats:
    """About how much of each bent triangle faces backwards, times its flat area."""
    tangents = mapped(corners, curves.controls(corners), lattice(3, _SAMPLED_DEGREE[3]))[1]
    flat = area_vectors((corners[:, 1:] - corners[:, :1]).transpose(1, 2, 0))
    return np.asarray(
        np.maximum(-np.einsum("anq,an->nq", area_vectors(tangents), flat), 0).sum(axis=1)
    )


def _stored(mesh: Mesh, points: Floats, cells: Ints) -> tuple[Floats, _Tiles]:
    """The points with more, and the tiles that a fitted mesh has for any of these cells."""
    if mesh.curves is None or (tiles := mesh.curves.tiles) is None:
        return points, _Tiles(cells[:0], np.zeros((0, mesh.dim + 1), dtype=np.int64))
    owners = cells_of_tiles(mesh, tiles)
    rows = np.flatnonzero(np.isin(owners, cells))
    rows = rows[np.argsort(owners[rows], kind="stable")]
    points, vertices = numbered(points, tiles[rows])
    return points, _Tiles(owners[rows], vertices)


def _rows(offsets: Ints, vertices: Ints, items: Ints) -> _Tiles:
    taken, rows = take_rows(offsets, items)
    return _Tiles(items.repeat(np.diff(taken)), vertices[rows])


def _rims(mesh: Mesh, simplices: Simplices, cells: Ints) -> tuple[_Tiles, Ints]:
    """The simplices of these cells' facets, facing outwards, and their numbers."""
    of = mesh.cell_facets
    taken, entries = take_rows(of.offsets, cells)
    offsets, rows = take_rows(simplices.facet_offsets, of.facets[entries])
    vertices, is_turned = simplices.facet_vertices[rows], of.sides[entries] == 1
    is_turned = is_turned.repeat(np.diff(offsets))
    vertices[is_turned] = vertices[is_turned, ::-1]
    return _Tiles(cells.repeat(np.diff(offsets[taken])), vertices), rows


def _conforming(tiles: _Tiles, rims: _Tiles, is_curved: Bools) -> tuple[Ints, Ints]:
    """The polygons whose triangles have all their curved edges, and those where all edges match.

    A triangulation passes over a vertex that lies on a straight line between two others.
    """
    edges = np.concatenate(
        [tiles.vertices[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2), rims.vertices[:, ::-1]]
    )
    owners = np.concatenate([tiles.owners.repeat(3), rims.owners])
    keys = point_keys(np.column_stack([owners, np.sort(edges, axis=1)]).astype(float))
    groups = np.unique(keys, return_inverse=True)[1]
    is_open = np.bincount(groups, np.sign(edges[:, 1] - edges[:, 0]))[groups] != 0
    lacking = rims.owners[is_open[3 * len(tiles.owners) :] & is_curved]
    return np.setdiff1d(owners, lacking), np.setdiff1d(owners, owners[is_open])


def _middles(simplices: Simplices, rims: _Tiles, rows: Ints, cells: Ints) -> tuple[Floats, Floats]:
    """About the centre of mass of each cell's boundary, and about that boundary's measure."""
    corners, bends = simplices.points[rims.vertices], simplices.bends
    edges, controls = corners[:, 1:] - corners[:, :1], bends.facet_rows[rows]
    spans = edges[:, 0] if edges.shape[1] == 1 else np.cross(edges[:, 0], edges[:, 1]) / 2
    areas, middles = np.sqrt(np.einsum("na,na->n", spans, spans)), _means(corners)
    middles[controls >= 0] += _means(bends.facet_controls)[controls[controls >= 0]]
    places = np.searchsorted(cells, rims.owners)
    totals = np.bincount(places, areas, len(cells))
    moments = [np.bincount(places, areas * x, len(cells)) for x in middles.T]
    return np.column_stack(moments) / totals[:, None], totals.astype(float)


def _means(rows: Floats) -> Floats:
    """Those over the middle axis, for which NumPy's own is several times slower."""
    return applied(np.full((1, rows.shape[1]), 1 / rows.shape[1]), rows)[:, 0]


def _shifts_into_bends(curves: Curves, points: Floats, rims: _Tiles, middles: Floats) -> Floats:
    """What takes the middles of polygons back into them. That of a thin arch lies beneath it."""
    if not len(middles):
        return middles
    groups, ends = np.unique(rims.owners, return_inverse=True)[1], points[rims.vertices]
    steps, arms = ends[:, 1] - ends[:, 0], ends.mean(axis=1) - middles[groups]
    lengths, spreads = np.linalg.norm(steps, axis=1), np.zeros((len(middles), 4))
    np.add.at(spreads, groups, lengths[:, None] * (_squares(arms) + _squares(steps) / 12))
    spreads /= np.bincount(groups, lengths)[:, None]
    return np.asarray(4 * (spreads[:, None] @ _sag_fits(curves, ends, groups))[:, 0])


def _edges(vertices: Ints) -> Ints:
    """(simplices, edges, 2)."""
    return vertices[:, edges_of(vertices.shape[1])]


def _edge_keys(points: Floats, vertices: Ints) -> Keys:
    return np.asarray(point_keys(points[_edges(vertices)]).sum(axis=2).ravel())


def _fitted(curves: Curves, points: Floats, tiles: _Tiles, rim: Keys) -> Curves:
    """With the edges that are not on the rim bent too, as a thin curved layer needs them.

    They follow the quadratic displacement that best fits their owner's other edges.
    """
    dim, edges = points.shape[1], _edges(tiles.vertices)
    if not len(edges):
        return curves
    groups = np.unique(tiles.owners, return_inverse=True)[1].repeat(edges.shape[1])
    ends, is_known = points[edges.reshape(-1, 2)], np.isin(_edge_keys(points, tiles.vertices), rim)
    terms = _squares(ends[:, 1] - ends[:, 0])
    fits = _sag_fits(curves, ends[is_known], groups[is_known])[groups[~is_known]]
    parabola = 4 * lattice(2, DEGREE[dim]).prod(axis=1)[:, None]
    inner = Patches.through(ends[~is_known], parabola * (terms[~is_known, None] @ fits))
    return joined_curves([curves, Curves.of_edges(inner)]) or curves


def with_bent_caps(mesh: Mesh, cells: Ints) -> Curves:
    """The curves of a 2D mesh, where the edges inside these cells bend as the cells' rims do."""
    assert mesh.curves is not None
    facets, sides = np.nonzero(np.isin(mesh.facet_cells, cells))
    edges = _Tiles(mesh.facet_cells[facets, sides], mesh.facet_vertices.reshape(-1, 2)[facets])
    is_rim = mesh.facet_cells[facets, 0] != mesh.facet_cells[facets, 1]
    rows = np.flatnonzero(is_rim | (sides == 0))
    rows = rows[np.argsort(edges.owners[rows], kind="stable")]
    rim = _edge_keys(mesh.points, edges.vertices[is_rim])
    return _fitted(mesh.curves, mesh.points, _Tiles(edges.owners[rows], edges.vertices[rows]), rim)


def _squares(steps: Floats) -> Floats:
    return (steps[:, :, None] * steps[:, None]).reshape(-1, steps.shape[1] ** 2)


def _sag_fits(curves: Curves, ends: Floats, groups: Ints) -> Floats:
    """For each group of edges, the matrix that best takes their steps' squares to their sags."""
    dim, terms = ends.shape[2], _squares(ends[:, 1] - ends[:, 0])
    sags = applied(basis(np.full((1, 2), 0.5), DEGREE[dim]), curves.controls(ends))
    sums = np.zeros((groups[-1] + 1, dim**2, dim**2 + dim))
    np.add.at(sums, groups, terms[:, :, None] * np.hstack([terms, sags[:, 0]])[:, None])
    matrices = sums[:, :, :-dim]
    matrices += _RIDGE * np.einsum("gii->g", matrices)[:, None, None] * np.eye(dim**2)
    return np.asarray(np.linalg.solve(matrices, sums[:, :, -dim:]))


def _sampled_measures(corners: Floats, controls: Floats, is_sampled: Bools) -> Floats:
    """About the measure of what is inside out of each bent simplex, and of all of it; (2, n)."""
    n, k, dim = corners.shape
    places, measures = lattice(k, _SAMPLED_DEGREE[dim]), np.zeros((2, n))
    edges, sampled = (
        (corners[:, 1:] - corners[:, :1]).transpose(1, 2, 0),
        np.flatnonzero(is_sampled),
    )
    measures[1] = np.abs(jacobians(edges))
    for start in range(0, len(sampled), _AT_ONCE):
        run = sampled[start : start + _AT_ONCE]
        values = jacobians(mapped(corners[run], controls[run], places)[1])
        measures[:, run] = np.maximum(-values, 0).mean(axis=1), np.abs(values).mean(axis=1)
    return np.asarray(measures / math.factorial(dim))
