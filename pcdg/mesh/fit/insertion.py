"""Surfaces inserted into a triangulation that resolves them, so that it has faces on them.

The edges near a surface are first bent until the distance from it is linear along them, as in the
isoparametric method of Lehrenfeld. Marching simplices then cuts them as a plane would, so that even
a thin piece seldom folds. Where a wall does fold, the cut is made again with smaller simplices.
"""

import numpy as np

from pcdg.base.arrays import Bools, Floats, Ints
from pcdg.mesh.curves.bezier import DEGREE, applied, basis, extents, fekete, largest, mapped_each
from pcdg.mesh.curves.keys import places_of, point_keys
from pcdg.mesh.curves.projection import Bonds, by_surface, without_noise
from pcdg.mesh.curves.table import Curves, Patches
from pcdg.mesh.curves.tiles import SIDES
from pcdg.mesh.fit.overlaps import folded_origins
from pcdg.mesh.fit.resolving import crossed_walls, halve, resolve_walls
from pcdg.mesh.fit.splitting import split_edges
from pcdg.mesh.fit.surfaces import blurs, distances, placed
from pcdg.mesh.fit.triangulation import NO_WALL, Triangulation, side_keys

# An edge is bent if its ends are within so many of its sags from the surface, and less up to twice
# as far. With a rise of four sags, the distance is just monotone along a straight edge.
_SAGS = 6.0
_LARGEST_MOVE = 0.3  # of an edge's or a face's size. A node that would go farther stays
_OFF_PLANE = 1e-8  # of a move: so much of it may leave a flat wall
_MOST_ROOT_STEPS, _SETTLED = 60, 1e-15  # of Newton's method with bisection, along an edge
_MOST_HALVINGS = 8  # each leaves about an eighth of a fold
_MOST_ATTEMPTS = 4  # since halving may make a new fold beyond the surroundings that were tried
_MOST_CUTS = 3  # more than one is needed only where periodic sides see different shapes


def insert(mesh: Triangulation, is_flat: bool, is_cut_again: Bools) -> tuple[Triangulation, Ints]:
    """The triangulation with the surfaces of `mesh.near` in it, and each simplex's side of them.

    That side is 0 away from them. `is_flat` says that they are planes, and no simplex is curved.
    `is_cut_again` tells the cells into which more surfaces will be inserted.
    """
    if not is_flat:
        resolve_walls(mesh)
    for attempts_left in reversed(range(_MOST_ATTEMPTS)):
        made = mesh.copy()
        sides = _cut(made, is_flat)
        if is_flat or mesh.dim == 2 or not attempts_left:
            break
        if not len(folded := folded_origins(made, is_cut_again)):
            break
        _unfold(mesh, folded, is_cut_again)
    return made, sides


def _unfold(mesh: Triangulation, folded: Ints, is_cut_again: Bools) -> None:
    """Split these simplices until a trial cut of their surroundings shows no fold.

    A thin piece folds where one edge sags across another. Half the length has a quarter of the sag.
    """
    for _ in range(_MOST_HALVINGS):
        n_old = len(mesh.points)
        for _ in range(2):  # a sliver has two long edges
            folded = np.flatnonzero(np.isin(halve(mesh, folded), folded))
        is_new = (mesh.simplices >= n_old).any(axis=1)
        around = np.flatnonzero(np.isin(mesh.simplices, mesh.simplices[is_new]).any(axis=1))
        _cut(trial := mesh.part(around), False)
        folded = around[folded_origins(trial, is_cut_again)]
        if not len(folded := folded[is_new[folded]]):
            break


def _cut(mesh: Triangulation, is_flat: bool) -> Ints:
    """Insert the surfaces, and return the sides."""
    if not is_flat:
        _bulge(mesh, _bend(mesh, mesh.faces[:0]))
    signs = _signs(mesh, np.zeros(0, dtype=np.int64))
    for _ in range(_MOST_CUTS):
        own = mesh.simplices[mesh.surfaces_at(mesh.simplices) >= 0]
        edges = mesh.edges(own[np.ptp(signs[own], axis=1) == 2])
        if not len(edges := edges[signs[edges].prod(axis=1) < 0]):
            break
        edges = np.where(signs[edges[:, :1]] < 0, edges, edges[:, ::-1])
        surfaces, rows = mesh.surfaces_at(edges), mesh.with_twins(edges)[1][: len(edges)]
        split_edges(mesh, edges, _roots(mesh, edges, surfaces), surfaces)
        n_old, signs = len(signs), _signs(mesh, signs)
        signs[n_old + np.unique(rows)] = 0
    rows = np.flatnonzero(mesh.surfaces_at(mesh.simplices) >= 0)
    simplices = mesh.simplices[rows]
    sides = np.sign(signs[simplices].sum(axis=1))
    sides[sides == 0] = _sides_of_middles(mesh, simplices[sides == 0])
    faces = _between_sides(mesh, simplices, signs, sides)
    # A wall that lies along the surface stays as it is.
    known = places_of(side_keys(mesh.names, faces), side_keys(mesh.names, mesh.faces))
    is_free = np.append(mesh.walls, NO_WALL)[known] == NO_WALL
    mesh.along[known[~is_free]] = mesh.surfaces_at(faces[~is_free])
    faces, known = faces[is_free], known[is_free]
    changed = np.zeros((0, 2), dtype=np.int64) if is_flat else _bend(mesh, faces)
    surfaces, is_new = mesh.surfaces_at(faces), known < 0
    mesh.walls[known[~is_new]] = surfaces[~is_new]
    mesh.faces = np.vstack([mesh.faces, faces[is_new]])
    mesh.walls = np.append(mesh.walls, surfaces[is_new])
    mesh.facets, mesh.along = (np.append(a, known[is_new]) for a in (mesh.facets, mesh.along))
    normals = distances(mesh.shapes, surfaces[is_new], mesh.points[faces[is_new, 0]])[1]
    mesh.normals = np.vstack([mesh.normals, normals])
    if not is_flat:
        _bulge(mesh, np.vstack([changed, mesh.edges(faces)]))
    return np.bincount(rows, sides, len(mesh.simplices)).astype(np.int64)


def _signs(mesh: Triangulation, known: Ints) -> Ints:
    """The side of its surface on which each point lies, after those that are known; else 0."""
    rows = len(known) + np.flatnonzero(mesh.near[len(known) :] >= 0)
    points, signs = mesh.points[rows], np.pad(known, (0, len(mesh.points) - len(known)))
    values = distances(mesh.shapes, mesh.near[rows], points)[0]
    signs[rows] = np.sign(values) * (np.abs(values) > mesh.blurs(rows))
    return signs


def _sides_of_middles(mesh: Triangulation, simplices: Ints) -> Ints:
    middles = mesh.nodes(simplices, np.full((1, mesh.dim + 1), 1 / (mesh.dim + 1)))[:, 0]
    return np.where(distances(mesh.shapes, mesh.surfaces_at(simplices), middles)[0] < 0, -1, 1)


def _between_sides(mesh: Triangulation, simplices: Ints, signs: Ints, sides: Ints) -> Ints:
    """The faces between a simplex on the negative side and one on the positive side."""
    is_touching = (signs[simplices] == 0).sum(axis=1) >= mesh.dim
    faces = simplices[is_touching][:, SIDES[mesh.dim + 1]].reshape(-1, mesh.dim)
    is_on, sides = ~signs[faces].any(axis=1), sides[is_touching].repeat(mesh.dim + 1)
    below, above = faces[is_on & (sides < 0)], faces[is_on & (sides > 0)]
    keys = point_keys(mesh.points)
    return np.asarray(below[np.isin(keys[below].sum(axis=1), keys[above].sum(axis=1))])


def _roots(mesh: Triangulation, edges: Ints, surfaces: Ints) -> Floats:
    """The share of the way from its negative end at which each edge meets its surface."""
    ends = mesh.points[edges]
    controls, values = mesh.curves.controls(ends), distances(mesh.shapes, surfaces, ends)[0]
    shares = np.clip(values[:, 0] / (values[:, 0] - values[:, 1]), 0.1, 0.9)
    low, high, active = np.zeros(len(edges)), np.ones(len(edges)), np.arange(len(edges))
    noise = blurs(ends[:, 0], np.zeros(len(edges))) / 100
    for _ in range(_MOST_ROOT_STEPS):
        t = shares[active]
        x, tangents = mapped_each(ends[active], controls[active], np.column_stack([1 - t, t]))
        value, normals = distances(mesh.shapes, surfaces[active], ends[active, 0] + x.T)
        low[active[value < 0]], high[active[value > 0]] = t[value < 0], t[value > 0]
        with np.errstate(all="ignore"):
            steps = value / (normals * tangents[0].T).sum(axis=1)
        is_inside = (t - steps >= low[active]) & (t - steps <= high[active])
        is_done = (np.abs(value) <= noise[active]) | (np.abs(steps) <= _SETTLED)
        middles = np.where(is_done, t, (low[active] + high[active]) / 2)
        shares[active] = np.where(is_inside, t - steps, middles)
        if not len(active := active[~is_done]):
            break
    return np.asarray(shares)


def _bend(mesh: Triangulation, faces: Ints) -> Ints:
    """Bend the edges that run along a surface, and those of the faces onto it. Returns them."""
    edges = mesh.edges(mesh.simplices[mesh.surfaces_at(mesh.simplices) >= 0])
    places = fekete(2, DEGREE[mesh.dim])[0]
    ends, nodes = mesh.points[edges], mesh.nodes(edges, places)
    rises = _rises(mesh, edges, nodes)
    is_on = mesh.rows_among(edges, mesh.edges(faces))[:, 0] >= 0
    rows = np.flatnonzero(rises.any(axis=1) | is_on)
    rows = rows[_are_free(mesh, edges[rows], is_on[rows])]
    edges, is_on = edges[rows], is_on[rows]
    ends, nodes, rises = ends[rows], nodes[rows], rises[rows]

    # An edge in a folded simplex may have inherited a curve that is no guess at its place.
    chords = ends[:, :1] + places[:, 1:] * (ends[:, 1:] - ends[:, :1])
    sags, lengths = largest(nodes - chords), extents(ends)
    starts = np.where((is_on & (sags > _LARGEST_MOVE * lengths))[:, None, None], chords, nodes)
    surfaces, levels = mesh.surfaces_at(edges), np.zeros_like(rises)
    for surface, own in by_surface(surfaces):
        own = own[~is_on[own]]
        jet = mesh.shapes[surface].function(nodes[own].reshape(-1, mesh.dim).T.copy())
        found = jet[0] + rises[own].ravel() * np.linalg.norm(jet[1:], axis=0)
        levels[own] = found.reshape(len(own), len(places))
    held = mesh.bonds(edges)[0]
    items, shapes = np.r_[held.items, np.arange(len(edges))], np.r_[held.surfaces, surfaces]
    bonds = Bonds(items, shapes, held.planes).repeated(len(places))
    bonds = bonds._replace(levels=np.pad(levels.ravel(), (len(bonds.items) - levels.size, 0)))
    moves = starts - chords + _moves(mesh, edges, starts, bonds)

    is_moved = without_noise(ends, moves - (nodes - chords)).any(axis=(1, 2))
    beyond = largest((chords + moves).clip(*mesh.box.T) - (chords + moves))
    is_moved &= is_on | (beyond <= mesh.blurs(edges).min(axis=1))
    edges, rows = mesh.with_twins(edges[is_moved])
    ends = mesh.points[edges]
    mesh.add(Patches.of_inner(ends, without_noise(ends, moves[is_moved][rows])))
    mesh.is_changed[mesh.cells[(mesh.rows_among(mesh.simplices, edges) >= 0).any(axis=1)]] = True
    return edges


def _rises(mesh: Triangulation, edges: Ints, nodes: Floats) -> Floats:
    """By how much the distance is to grow at the nodes of each edge, to make it linear there."""
    surfaces, ends = mesh.surfaces_at(edges), mesh.points[edges]
    at_ends, inner = (distances(mesh.shapes, surfaces, x)[0] for x in (ends, nodes))
    lacking = applied(fekete(2, DEGREE[mesh.dim])[0], at_ends[..., None])[..., 0] - inner
    sags = largest(lacking)
    away = np.maximum(np.abs(at_ends[:, 1] - at_ends[:, 0]), np.abs(at_ends).min(axis=1))
    is_bent = (sags > mesh.blurs(edges).min(axis=1)) & (away < 2 * _SAGS * sags)
    weights = np.zeros(len(edges))
    weights[is_bent] = np.minimum(2 - away[is_bent] / (_SAGS * sags[is_bent]), 1)
    return np.asarray(weights[:, None] * lacking)


def _are_free(mesh: Triangulation, edges: Ints, is_on: Bools) -> Bools:
    """Which edges may bend. One in a wall must lie on the surface, or in a face that it crosses."""
    _, n_walls, is_crease = mesh.bonds(edges)
    walls = np.flatnonzero(mesh.walls != NO_WALL)
    walls = walls[(mesh.rows_among(mesh.faces[walls], edges) >= 0).any(axis=1)]
    is_crossed = mesh.rows_among(edges, mesh.edges(mesh.faces[crossed_walls(mesh, walls)])) >= 0
    return np.asarray((n_walls == 0) | (~is_crease & (is_on | is_crossed[:, 0])))


def _moves(mesh: Triangulation, simplices: Ints, nodes: Floats, bonds: Bonds) -> Floats:
    """What takes the nodes (n, count, dim) to their places, or nothing for a simplex that fails."""
    n, count, dim = nodes.shape
    sizes = extents(mesh.points[simplices]).repeat(count)
    starts = nodes.reshape(-1, dim)
    found, is_lost = placed(starts, sizes, _LARGEST_MOVE * sizes, bonds, mesh.shapes)
    with np.errstate(all="ignore"):
        moves = found - starts
        if bonds.planes is not None:
            off = np.einsum("na,nab,nb->n", moves, bonds.planes, moves)
            is_lost |= off > (_OFF_PLANE * sizes) ** 2
    is_kept: Bools = ~is_lost.reshape(n, count).any(axis=1)
    return np.where(is_kept[:, None, None], moves.reshape(nodes.shape), 0.0)


def _bulge(mesh: Triangulation, edges: Ints) -> None:
    """Put the faces with these edges back on their exact surfaces."""
    if mesh.dim == 2:
        return
    rows = np.flatnonzero(mesh.walls >= 0)
    rows = rows[(mesh.rows_among(mesh.faces[rows], edges) >= 0).any(axis=1)]
    faces, places = mesh.faces[rows], fekete(3, DEGREE[3])[0]
    corners, plain = mesh.points[faces], Curves.of_edges(mesh.curves.edges)
    nodes = corners[:, :1] + applied(places, corners - corners[:, :1])
    nodes += plain.controls(corners, basis(places, DEGREE[3]))
    bonds = Bonds(np.arange(len(faces)), mesh.walls[rows]).repeated(len(places))
    mesh.add(Patches.of_inner(corners, without_noise(corners, _moves(mesh, faces, nodes, bonds))))
