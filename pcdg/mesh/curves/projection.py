"""Points and edges put on exact surfaces. No point's last bit depends on the other points."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pcdg.base.arrays import Bools, Floats, Ints, describe_point
from pcdg.base.rounding import ROUNDING
from pcdg.errors import InputError
from pcdg.mesh.curves.bezier import DEGREE, basis, combined, largest, lattice
from pcdg.mesh.curves.table import Patches

_MOST_STEPS = 30  # of Newton's method
_SETTLED = 1e-13  # a step of this share of the facets' size is not taken
_STALLED = 1e4  # times that: the rounding of a formula with large terms, such as a far centre
_PARALLEL = 1e-4  # a mesher's facets on tangent surfaces meet at up to the root of this
_SPACING_ROUNDS = 4  # each gains the square of the edge's angle
_NOISE = 100 * ROUNDING  # of the coordinates: a smaller displacement is none


class Shape(NamedTuple):
    """A surface, on which a function is zero."""

    label: str
    function: Callable[[Floats], Floats]  # its value and gradient (1 + dim, n), at points (dim, n)

    def distances(self, points: Floats, levels: Floats | float = 0.0) -> tuple[Floats, Floats]:
        """About how far the points (n, dim) are above these levels, and the unit normals."""
        jet = self.function(np.ascontiguousarray(points.T))
        slopes = np.sqrt(sum(row**2 for row in jet[1:]))
        for k in np.flatnonzero(slopes == 0):
            raise InputError(
                f"{self.label}: the shape has no slope at {describe_point(points[k])}. Give a "
                "formula that changes its sign across the surface"
            )
        return (jet[0] - levels) / slopes, (jet[1:] / slopes).T


class Bonds(NamedTuple):
    """What holds some items: the surfaces that they lie on, and planes that they must not leave."""

    items: Ints
    surfaces: Ints  # for each of `items`, which may repeat
    planes: Floats | None = None  # (all items, dim, dim) the sum of n n' over their normals
    levels: Floats | None = None  # for each of `items`, the value of the shape, if that is not 0

    def of(self, rows: Ints) -> "Bonds":
        """Those of these ascending items, which are numbered anew."""
        kept = np.isin(self.items, rows)
        planes = None if self.planes is None else self.planes[rows]
        levels = None if self.levels is None else self.levels[kept]
        return Bonds(np.searchsorted(rows, self.items[kept]), self.surfaces[kept], planes, levels)

    def repeated(self, count: int) -> "Bonds":
        """Those of so many points for each item."""
        items = (count * self.items[:, None] + np.arange(count)).ravel()
        planes = None if self.planes is None else self.planes.repeat(count, axis=0)
        return Bonds(items, self.surfaces.repeat(count), planes)


def by_surface(surfaces: Ints) -> list[tuple[int, Ints]]:
    """Each number that occurs, with the places where it does."""
    order = np.argsort(surfaces, kind="stable")
    numbers, firsts = np.unique(surfaces[order], return_index=True)
    return list(zip(numbers.tolist(), np.split(order, firsts[1:]), strict=False))


def projected(points: Floats, sizes: Floats, bonds: Bonds, shapes: Sequence[Shape]) -> Floats:
    """The points, each moved by Newton's shortest steps onto all its surfaces."""
    points, is_lost = settled(points, sizes, bonds, shapes)
    if bonds.planes is not None:  # where they cannot all be kept, the surfaces have the last word
        points, is_lost = settled(points, sizes, bonds._replace(planes=None), shapes)
    for k in np.flatnonzero(is_lost[bonds.items]):
        raise InputError(
            f"{shapes[bonds.surfaces[k]].label}: the shape has no zero that can be found from the "
            "facets. Check the formula"
        )
    return points


def settled(
    points: Floats,
    sizes: Floats,
    bonds: Bonds,
    shapes: Sequence[Shape],
    parallel: float = _PARALLEL,
) -> tuple[Floats, Bools]:
    """The points after Newton's method, and for which of them it has not converged.

    Surfaces whose normals differ by less than about the root of `parallel` count as one.
    """
    points, dim = points.copy(), points.shape[1]
    counts = np.bincount(bonds.items, None, len(points))
    small = _SETTLED * sizes + 4 * ROUNDING * largest(points)
    levels = np.zeros(len(bonds.items)) if bonds.levels is None else bonds.levels
    # With one surface and no plane, a step is the way along the normal. Others are least squares.
    is_active, is_held = counts > 0, counts > 1
    if bonds.planes is not None:
        is_held |= largest(bonds.planes) > 0
    for _ in range(_MOST_STEPS):
        active, live = np.flatnonzero(is_active), np.flatnonzero(is_active[bonds.items])
        rows = np.cumsum(is_active) - 1
        held = active[is_held[active]]
        matrices, steps = np.zeros((len(held), dim, dim)), np.zeros((len(active), dim))
        for surface, places in by_surface(bonds.surfaces[live]):
            own = bonds.items[live[places]]
            distances, normals = shapes[surface].distances(points[own], levels[live[places]])
            steps[rows[own]] -= distances[:, None] * normals
            own, normals = own[is_held[own]], normals[is_held[own]]
            matrices[np.searchsorted(held, own)] += normals[:, :, None] * normals[:, None]
        misfits = largest(steps)
        if len(held):
            matrices += 0.0 if bonds.planes is None else bonds.planes[held]
            inverses = np.linalg.pinv(matrices, parallel, hermitian=True)
            steps[rows[held]] = combined(inverses, steps[rows[held], :, None])[:, :, 0]
            # Where surfaces graze, a step along them is far longer than the distance that it mends.
            misfits[rows[held]] = largest(combined(matrices, steps[rows[held], :, None]))
        is_active[active] = is_moved = misfits > small[active]
        points[active[is_moved]] += steps[is_moved]
        if not is_moved.any():
            break
    else:
        is_active[active] = misfits > _STALLED * small[active]
    return points, is_active


def edges_on(ends: Floats, moves: Floats, bonds: Bonds, shapes: Sequence[Shape]) -> Patches:
    """Edges on their surfaces, from a guess at their displacements on the lattice.

    The nodes are spaced evenly, which a polynomial follows far better than heights over the chord.
    """
    n, _, dim = ends.shape
    count, steps = DEGREE[dim] - 1, ends[:, 1] - ends[:, 0]
    shares = lattice(2, DEGREE[dim])[:, 1]
    chords, lengths = ends[:, :1] + shares[:, None] * steps[:, None], _lengths(steps)
    nodes, inner = chords + moves, bonds.repeated(count)
    for turn in range(_SPACING_ROUNDS + 1):
        if turn:
            walked = np.cumsum(_lengths(np.diff(nodes, axis=1)), axis=1)
            along = nodes[:, 2:] - nodes[:, :-2]
            lacking = shares[1:-1] * walked[:, -1:] - walked[:, :-1]
            nodes[:, 1:-1] += (lacking / np.maximum(_lengths(along), 1e-300))[:, :, None] * along
        found = projected(nodes[:, 1:-1].reshape(-1, dim), lengths.repeat(count), inner, shapes)
        nodes[:, 1:-1] = found.reshape(n, count, dim)
    surfaces = np.zeros(n, dtype=np.int64)
    surfaces[bonds.items] = bonds.surfaces
    edges = Patches.through(ends, without_noise(ends, nodes - chords), surfaces)
    return replace(edges, gaps=edge_gaps(edges, shapes))


def edge_gaps(edges: Patches, shapes: Sequence[Shape]) -> Floats:
    """About how far the edges are from their surfaces, on which their evenly spaced nodes lie."""
    # Between such nodes, the error is largest next to the ends.
    near_end, gaps = np.array([[1 - 0.3 / edges.degree, 0.3 / edges.degree]]), np.zeros(len(edges))
    x = combined(near_end, edges.corners) + combined(basis(near_end, edges.degree), edges.controls)
    for surface, rows in by_surface(edges.surfaces):
        gaps[rows] = np.abs(shapes[surface].distances(x[rows, 0])[0])
    return gaps


def without_noise(corners: Floats, moves: Floats) -> Floats:
    """The displacements of simplices, or none where they are only rounding."""
    noise = _NOISE * largest(corners) + 10 * _SETTLED * largest(corners - corners[:, :1])
    return np.asarray(moves * (largest(moves) > noise)[:, None, None])


def _lengths(vectors: Floats) -> Floats:
    return np.asarray(np.sqrt(sum(vectors[..., a] ** 2 for a in range(vectors.shape[-1]))))
