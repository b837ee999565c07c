"""The [[source]] entries as weighted points in the own cells.

A point on a facet, an edge or a vertex is shared by the cells round it, each by its angle there
times its kappa, as the flux out of a small ball would be. So a symmetric problem keeps a symmetric
solution, and a poor conductor beside a good one gets no load that it would only hand back.
"""

import functools
import itertools
from collections.abc import Sequence

import numpy as np

from pcdg.base.arrays import Floats
from pcdg.case.table_types import Source
from pcdg.errors import InputError
from pcdg.formula.formula import Formula
from pcdg.mesh.curves.flattening import facet_corners
from pcdg.parallel.part import Part
from pcdg.parallel.points import as_points, find_points, require_inside
from pcdg.space.bent import gauss_nodes
from pcdg.space.polynomials import rule_at
from pcdg.space.rules import Rule
from pcdg.space.space import Space

# The radius of that ball, as shares of the mesh's size and of its coordinates.
_BALL, _BALL_OF_OFFSET = 1e-8, 1e-12


def point_loads(
    space: Space, sources: Sequence[Source], kappa: Floats
) -> list[tuple[Rule, Formula]]:
    """Rules whose weights, times their functions of t, are the rates. Collective.

    `kappa` (own cells, dim, dim) shares a point out between materials.
    """
    steady = [source for source in sources if source.rate.constant is not None]
    loads = [(_loads(space, [s], kappa), s.rate) for s in sources if s.rate.constant is None]
    return loads + ([(_loads(space, steady, kappa), Formula.of(1.0))] if steady else [])


def _loads(space: Space, sources: Sequence[Source], kappa: Floats) -> Rule:
    """The weights are the rates; or of a rate that depends on t, its shares."""
    team, part, dim = space.team, space.part, space.part.mesh.dim
    size = float(np.linalg.norm(np.diff(part.box)))
    radius = _BALL * size + _BALL_OF_OFFSET * np.abs(part.box).max()
    # Each source as stretches that lie in the same cells throughout; a point is one of no length.
    stretches, rates = [], []
    for source in sources:
        path = as_points(source.points, dim, f"{source.label}:")
        if len(path) > 1 and dim == 2:
            raise InputError(
                f"{source.label}: `along` needs a 3D mesh. In 2D a line of facets takes an "
                "[[interface]] with a source or a power, and a line on the boundary a [[boundary]]"
            )
        ends = _stretches(space, path, radius) if len(path) > 1 else path[None].repeat(2, axis=1)
        lengths = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1) if len(path) > 1 else np.ones(1)
        stretches.append(ends)
        rate = 1.0 if source.rate.constant is None else source.rate.constant
        rates.append(rate * lengths / lengths.sum())
    ends, directions = np.concatenate(stretches), _directions(dim)
    middles = find_points(team, part, ends.mean(axis=1))
    owners = np.repeat(np.arange(len(sources)), list(map(len, rates)))
    for k in owners[~middles.is_inside][:1]:
        own = middles._replace(is_inside=middles.is_inside | (owners != k))
        require_inside(part, own, f"{sources[k].label}:", " (a point in a hole is outside too)")
    around = (middles.points[:, None] + radius * directions).reshape(-1, dim)
    shifts = _into_period(part, around)
    found = find_points(team, part, around + shifts)
    counts = found.is_within.reshape(len(ends), -1)
    # A point that rounding has put just outside has only its nearest cell.
    is_alone = ~counts.any(axis=1)
    cells = np.where(counts, found.cells.reshape(counts.shape), middles.cells[:, None])
    counts = counts | is_alone[:, None]
    pulls = np.zeros(cells.shape)
    pulls[cells >= 0] = np.exp(np.linalg.slogdet(kappa[cells[cells >= 0]])[1] / dim)
    pulls = counts * team.sum(pulls)
    shares = np.concatenate(rates)[:, None] * pulls / pulls.sum(axis=1, keepdims=True)
    shifts = shifts.reshape(*counts.shape, 1, dim) * ~is_alone[:, None, None, None]
    places, weights = gauss_nodes(2, int(team.max(space.orders.max(initial=1))))
    points = ends[:, None, :1] + places[1, :, None] * np.diff(ends, axis=1)[:, None] + shifts
    rule, order = rule_at(space.basis.frames, cells.repeat(len(weights)), points.reshape(-1, dim))
    return rule._replace(weights=np.outer(shares, weights).ravel()[order])


def _into_period(part: Part, points: Floats) -> Floats:
    """What brings points from beyond a periodic side back in at the other."""
    low, high = part.box.T
    is_periodic = np.isin(np.arange(len(low)), part.periodic)
    return np.asarray((1.0 * (points < low) - (points > high)) * (high - low) * is_periodic)


@functools.cache
def _directions(dim: int) -> Floats:
    """Unit vectors, spread evenly, with the symmetries of the grid and in none of its planes."""
    if dim == 2:
        angles = 2 * np.pi * (np.arange(96) + 0.5) / 96
        return np.column_stack([np.cos(angles), np.sin(angles)])
    seeds = np.array([[0.12, 0.33, 0.94], [0.16, 0.6, 0.78], [0.38, 0.5, 0.78]])
    orders, signs = itertools.permutations(range(3)), itertools.product((1, -1), repeat=3)
    return np.vstack([seeds[:, order] * sign for order, sign in itertools.product(orders, signs)])


def _stretches(space: Space, path: Floats, shortest: float) -> Floats:
    """(stretches, 2, 3): the path, cut wherever it meets a facet. Collective."""
    corners, stretches = facet_corners(space.part.simplices), []
    low, high = corners.min(axis=1), corners.max(axis=1)
    for start, end in itertools.pairwise(path):
        length = float(np.linalg.norm(end - start))
        if not length:
            continue
        is_near = low <= np.maximum(start, end) + shortest
        is_near &= high >= np.minimum(start, end) - shortest
        own = _crossings(corners[is_near.all(axis=1)] - start, end - start)
        cuts, gap = np.sort(np.concatenate(space.team.all_gather(own))), 10 * shortest / length
        cuts = cuts[(np.diff(cuts, prepend=0.0) > gap) & (cuts < 1 - gap)]
        points = start + np.r_[0.0, cuts, 1.0][:, None] * (end - start)
        stretches.append(np.stack([points[:-1], points[1:]], axis=1))
    return np.concatenate(stretches)


def _crossings(triangles: Floats, step: Floats) -> Floats:
    """The shares of a step from the origin at which it passes through the triangles (n, 3, 3)."""
    normals = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
    slopes = normals @ step
    is_across = np.abs(slopes) > 1e-9 * np.linalg.norm(normals, axis=1) * np.linalg.norm(step)
    triangles, normals = triangles[is_across], normals[is_across]
    shares = np.einsum("na,na->n", normals, triangles[:, 0]) / slopes[is_across]
    spokes = triangles - shares[:, None, None] * step
    areas = np.einsum("nka,na->nk", np.cross(spokes, np.roll(spokes, 1, axis=1)), -normals)
    is_hit = areas.min(axis=1, initial=np.inf) >= -1e-6 * np.einsum("na,na->n", normals, normals)
    chosen: Floats = shares[is_hit & (shares > 0) & (shares < 1)]
    return chosen
