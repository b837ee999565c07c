"""The simplices of a triangulation joined into cells again, and the mesh with those cells."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pcdg.base.arrays import Bools, Floats, Ints
from pcdg.mesh.curves.bezier import DEGREE, jacobians, powers
from pcdg.mesh.curves.keys import Keys, places_of, point_keys
from pcdg.mesh.curves.tiles import SIDES, cells_of_tiles, oriented_keys
from pcdg.mesh.fit.triangulation import Triangulation, flat_areas
from pcdg.mesh.graph import pair_graph, pieces
from pcdg.mesh.loops import Loops
from pcdg.mesh.mesh import Mesh
from pcdg.mesh.subset import with_facets
from pcdg.mesh.tags import inherited

# A piece below this share of both its own cell and a neighbour joins that. Smaller cells cost
# unknowns and iterations, and larger ones accuracy.
_SMALL = 0.25
_SCRAP = 1e-3  # a piece below this share of its cell even joins a neighbour with other fields
_NEGLIGIBLE_BULGE = 1e-2  # of the thickness of a cell
_DIGITS = 9  # of the measures that are compared, so that rounding decides no tie


class Fitted(NamedTuple):
    """A mesh whose cells have been cut. It still has the curves of edges that are gone."""

    mesh: Mesh
    parents: Ints  # (cells,) ascending: the old cell from which each has its tags and fields
    labels: Ints  # a number or a row for each cell


class _Sides(NamedTuple):
    """Those of all simplices in turn, facing outwards."""

    vertices: Ints
    keys: Keys
    across: Ints  # the same side of the neighbour, or -1

    @classmethod
    def of(cls, mesh: Triangulation) -> "_Sides":
        vertices = mesh.simplices[:, SIDES[mesh.dim + 1]].reshape(-1, mesh.dim)
        keys = _keys(mesh, vertices)
        return cls(vertices, keys, places_of(keys ^ np.uint64(1), keys))


def _keys(mesh: Triangulation, faces: Ints) -> Keys:
    return oriented_keys(mesh.names[faces])


def rejoined(old: Mesh, mesh: Triangulation, labels: Ints, of_cells: Ints, seams: Ints) -> Fitted:
    """Make a cell of each connected piece of an old cell whose simplices have one label.

    `of_cells` has the labels of the cells that were not triangulated.
    """
    sides, k = _Sides.of(mesh), mesh.dim + 1
    inner = np.flatnonzero(sides.across > np.arange(len(sides.across)))
    pairs = np.column_stack([inner, sides.across[inner]]) // k
    is_in_cell = mesh.cells[pairs[:, 0]] == mesh.cells[pairs[:, 1]]
    is_alike = labels[pairs[:, 0]] == labels[pairs[:, 1]]
    parts = pieces(pair_graph(pairs[is_in_cell & is_alike], len(labels)))
    firsts = np.unique(parts, return_index=True)[1]
    homes, is_touched = mesh.cells[firsts], mesh.is_changed.copy()
    is_touched[np.bincount(homes, minlength=old.n_cells) > 1] = True

    is_tagged = np.zeros(old.n_facets + 1, dtype=bool)
    for tag in old.facet_tags:
        is_tagged[tag.members] = True
    barred = _keys(mesh, mesh.faces[is_tagged[mesh.facets]]) >> np.uint64(1)
    is_open = is_alike & ~is_in_cell & ~np.isin(sides.keys[inner] >> np.uint64(1), barred)
    measures = _measures(mesh, sides, parts)
    hosts = _hosts(old, mesh, sides, (parts, measures), inner[is_open])
    is_touched[homes[hosts[hosts != np.arange(len(hosts))]]] = True

    # The new cells are in the order of the old ones, and siblings in that of a simplex's place.
    others, kept = np.setdiff1d(np.arange(old.n_cells), homes), np.unique(hosts)
    places = mesh.points[mesh.simplices[firsts[kept]]].mean(axis=1)
    kept = kept[np.lexsort(places.T[::-1])]
    parents = np.concatenate([others, homes[kept]])
    order = np.argsort(parents, kind="stable")
    numbers, of_parts, of_old = (
        np.argsort(order),
        np.zeros_like(hosts),
        np.full(old.n_cells + 1, -1),
    )
    of_parts[kept] = numbers[len(others) :]
    of_old[others], of_old[homes] = numbers[: len(others)], of_parts[hosts]
    cells, parents = of_parts[hosts[parts]], parents[order]
    caps = inner[is_in_cell & (cells[pairs[:, 0]] != cells[pairs[:, 1]])]
    made = _with_facets(old, mesh, sides, (cells, of_old), is_touched, caps, seams)
    fields = {name: values[parents] for name, values in old.fields.items()}
    tags = inherited(old.cell_tags, parents)
    made = replace(made, n_cells=len(parents), cell_tags=tags, fields=fields)
    thickness = (
        np.bincount(of_parts[hosts], measures)[cells] / mesh.sizes[mesh.simplices[:, 0]] ** 2
    )
    made = _with_curves(old, made, mesh, cells, is_touched, thickness)
    return Fitted(made, parents, np.concatenate([of_cells[others], labels[firsts[kept]]])[order])


def _measures(mesh: Triangulation, sides: _Sides, parts: Ints) -> Floats:
    """About the measure of each piece: that of its flat simplices, and the bulges of its rim."""
    corners, owners = mesh.points[mesh.simplices], parts.repeat(mesh.dim + 1)
    edges = (corners[:, 1:] - corners[:, :1]).transpose(1, 2, 0)
    flat = jacobians(edges) / (mesh.dim * (mesh.dim - 1))
    rim = np.flatnonzero((sides.across < 0) | (owners != owners[sides.across]))
    rim = rim[mesh.curves.bent(mesh.points, sides.vertices[rim])]
    faces = mesh.points[sides.vertices[rim]]
    size = len(powers(mesh.dim, DEGREE[mesh.dim]))
    means = mesh.curves.controls(faces, np.full((1, size), 1 / size))[:, 0]
    bulges = np.einsum("na,na->n", means, flat_areas(faces))
    return np.asarray(np.bincount(parts, flat) + np.bincount(owners[rim], bulges, parts.max() + 1))


def _hosts(
    old: Mesh, mesh: Triangulation, sides: _Sides, found: tuple[Ints, Floats], open_sides: Ints
) -> Ints:
    """For each piece, itself or the one that it joins: that with which it shares most.

    `found` has the piece of each simplex, and the measure of each piece.
    """
    parts, measures = found
    homes, n = mesh.cells[np.unique(parts, return_index=True)[1]], len(measures)
    wholes = np.bincount(homes, measures)[homes]
    shares = np.round(measures / wholes, _DIGITS)
    pairs = parts[np.column_stack([open_sides, sides.across[open_sides]]) // (mesh.dim + 1)]
    areas = np.tile(np.linalg.norm(flat_areas(mesh.points[sides.vertices[open_sides]]), axis=1), 2)
    links, rows = np.unique(np.vstack([pairs, pairs[:, ::-1]]) @ [n, 1], return_inverse=True)
    (guests, hosts), areas = np.divmod(links, n), np.bincount(rows, areas)
    is_fit = (shares[guests] < _SMALL) & (measures[hosts] > 0)
    is_fit &= np.round((measures[guests] - _SMALL * measures[hosts]) / wholes[guests], _DIGITS) < 0
    is_fit |= (shares[guests] <= 0) & (shares[hosts] > 0)
    for tag in old.cell_tags:
        is_fit &= np.isin(homes[guests], tag.members) == np.isin(homes[hosts], tag.members)
    is_other = have_other_fields(old, homes[guests], homes[hosts])
    is_fit &= ~is_other | (shares[guests] < _SCRAP)
    areas = np.round(areas / np.bincount(guests, areas)[guests].clip(np.finfo(float).tiny), _DIGITS)
    order = np.lexsort((homes[hosts], -areas, is_other, guests))
    order = order[is_fit[order]]
    chosen, joined = order[np.unique(guests[order], return_index=True)[1]], np.arange(n)
    joined[guests[chosen]] = hosts[chosen]
    while (joined != joined[joined]).any():
        joined = joined[joined]
    return joined


def have_other_fields(mesh: Mesh, first: Ints, second: Ints) -> Bools:
    """Whether any field differs between each two cells."""
    is_other = np.zeros(len(first), dtype=bool)
    for values in mesh.fields.values():
        a, b = values[first], values[second]
        is_other |= ((a != b) & ~(np.isnan(a) & np.isnan(b))).any(axis=1)
    return is_other


def _with_facets(
    old: Mesh,
    mesh: Triangulation,
    sides: _Sides,
    cells: tuple[Ints, Ints],
    is_touched: Bools,
    caps: Ints,
    seams: Ints,
) -> Mesh:
    """The old facets, with simplices for those of the touched cells, and then the sides `caps`.

    `cells` has the new cell of each simplex, and of each old cell that is in one piece.
    """
    (of_simplices, of_old), k = cells, mesh.dim + 1
    is_replaced = np.append(is_touched, False)[old.facet_cells].any(axis=1)
    is_replaced[seams[is_replaced[seams[:, :2]].any(axis=1), :2]] = True
    whole = np.flatnonzero(~is_replaced)
    rows = np.flatnonzero(np.append(is_replaced, False)[mesh.facets])
    keys = _keys(mesh, mesh.faces[rows])[:, None] ^ np.array([0, 1], dtype=np.uint64)
    found = places_of(keys, sides.keys)
    of_faces = np.where(
        found < 0, of_old[old.facet_cells[mesh.facets[rows]]], of_simplices[found // k]
    )
    of_caps = of_simplices[np.column_stack([caps, sides.across[caps]]) // k]
    sources = np.concatenate([whole, mesh.facets[rows], np.full(len(caps), old.n_facets)])
    order = np.argsort(sources, kind="stable")
    kept = Loops(old.facet_offsets, old.facet_vertices).take(whole)
    made = Loops.of_rows(np.vstack([mesh.faces[rows], sides.vertices[caps]]))
    facet_cells = np.vstack([of_old[old.facet_cells[whole]], of_faces, of_caps])[order]
    tags = inherited(old.facet_tags, sources[order])
    every = Mesh(mesh.points, *Loops.joined([kept, made]).take(order), facet_cells, 0, (), tags)
    return with_facets(every, facet_cells[:, 0] != facet_cells[:, 1])[0]


def _with_curves(
    old: Mesh, new: Mesh, mesh: Triangulation, cells: Ints, is_touched: Bools, thickness: Floats
) -> Mesh:
    """The new mesh with the curves, and with the simplices of its curved cells as their tiles.

    `cells` and `thickness` are those of each simplex's new cell.
    """
    curves = mesh.curves.changed(lambda patches: patches.take(patches.heights > 0))
    loops = Loops(new.facet_offsets, new.facet_vertices)
    facets = np.flatnonzero(loops.sizes == mesh.dim)
    corners = loops.take(facets).vertices.reshape(-1, mesh.dim)
    bent = facets[curves.bent(new.points, corners)]
    if old.curves is None and not len(bent):
        return new
    is_tile = is_touched[mesh.cells] & np.isin(cells, new.facet_cells[bent])
    tiles = mesh.points[mesh.simplices[is_tile]]
    if mesh.dim == 3:  # inside a cell, a face needs its bulge only if that would leave the cell
        rows = curves.faces.find(point_keys(tiles)[:, SIDES[4]].reshape(-1, 3))
        least = np.full(len(curves.faces) + 1, np.inf)
        found = np.flatnonzero(rows >= 0)
        np.minimum.at(least, rows[found], _NEGLIGIBLE_BULGE * thickness[is_tile][found // 4])
        least[curves.faces.find(point_keys(new.points)[corners])] = 0.0
        is_kept = (curves.faces.heights > least[:-1]) | (least[:-1] == np.inf)
        curves = replace(curves, faces=curves.faces.take(is_kept))
    if old.curves is not None and old.curves.tiles is not None:
        is_gone = np.append(is_touched, True)[cells_of_tiles(old, old.curves.tiles)]
        tiles = np.concatenate([old.curves.tiles[~is_gone], tiles])
    return replace(new, curves=replace(curves, tiles=tiles))
