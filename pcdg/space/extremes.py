"""The least and the largest value of u_h, wherever in a cell they lie."""

import functools
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pcdg.base.arrays import Floats, Ints
from pcdg.kernels.jit import inner_kernel
from pcdg.mesh.curves import bezier
from pcdg.mesh.simplices import Simplices
from pcdg.parallel.team import Team
from pcdg.space.monomials import recurrence
from pcdg.space.polynomials import Polynomials

# A simplex is searched as long as it may beat the best by this share of the range of u.
_TOLERANCE = 1e-7
_MOST_ZOOMS = 200


class Extremes(NamedTuple):
    """The minimum and the maximum of each group of cells; infinite for a group with none."""

    values: Floats  # (groups, 2)
    places: Floats  # (groups, 2, dim)


class _Search(NamedTuple):
    """The constant arrays of a search, and its work arrays."""

    polynomials: Polynomials
    simplices: Simplices
    steps: Ints
    lattice: Floats  # (points, corners) barycentric, the corners first
    factors: Ints  # (controls, degree) the corners whose coordinates each polynomial multiplies
    multinomials: Floats  # (controls,)
    powers: Floats  # (monomials,)
    corners: Floats  # (corners, dim) in the cell's frame
    xi: Floats  # (dim,)
    values: Floats  # (points,)
    summit: Floats  # (corners,) barycentric
    place: Floats  # (corners,) barycentric
    move: Floats  # (dim,)


class ExtremeSearch:
    """For all polynomials that have the cells and the degrees of these. All is collective."""

    def __init__(self, team: Team, simplices: Simplices, polynomials: Polynomials) -> None:
        dim, degree = (
            polynomials.frames.centres.shape[1],
            int(team.max(polynomials.degrees.max(initial=2))),
        )
        steps, lattice = recurrence(degree, dim), _lattice(degree, dim)
        shapes = (
            (len(steps),),
            (dim + 1, dim),
            (dim,),
            (len(lattice),),
            (dim + 1,),
            (dim + 1,),
            (dim,),
        )
        work = [np.zeros(shape) for shape in shapes]
        of_bends = bezier.degree_of(dim + 1, simplices.bends.cell_controls.shape[1])
        exponents = bezier.powers(dim + 1, of_bends)
        factors = np.array([np.arange(dim + 1).repeat(row) for row in exponents])
        constants = steps, lattice, factors, bezier.multinomials(dim + 1, of_bends)
        self._team, self._search = team, _Search(polynomials, simplices, *constants, *work)
        self._sizes = np.zeros_like(polynomials.coefficients)
        _bound_monomials(self._sizes, self._search)

    def enclosure(self, polynomials: Polynomials) -> tuple[float, float]:
        """A lower and an upper bound, which cost far less than the extremes."""
        below, above = self._hopes(polynomials)[1].tolist()
        return -below, above

    def find(
        self, polynomials: Polynomials, groups: Ints, n_groups: int, sides: Sequence[int] = (0, 1)
    ) -> Extremes:
        """`groups` gives each own cell's. Side 0 is the minimum and 1 the maximum.

        A side that is not asked for is infinite.
        """
        (n, dim), search = (
            polynomials.frames.centres.shape,
            self._search._replace(polynomials=polynomials),
        )
        hopes, ends = self._hopes(polynomials)
        tolerance = _TOLERANCE * ends.sum() + 1e-15 * np.abs(ends).max()
        best, places = np.full((2, n_groups), -np.inf), np.zeros((2, n_groups, dim))
        for k in sides:
            sign = 2.0 * k - 1
            # The most promising cells first, so that the others can be passed over.
            first = (-hopes[k]).argpartition(20)[:20] if n > 20 else np.zeros(0, dtype=np.int64)
            order, winners = np.concatenate([first, np.arange(n)]), np.full((n_groups, 2), -1)
            _sweep(best[k], places[k], winners, order, hopes[k], groups, sign, tolerance, search)
        if self._team.size > 1:
            found, found_places = map(
                np.array, zip(*self._team.all_gather((best, places)), strict=True)
            )
            ranks = found.argmax(axis=0)[None, ..., None]
            best, places = found.max(axis=0), np.take_along_axis(found_places, ranks, axis=0)[0]
        return Extremes(best.T * [-1, 1], places.swapaxes(0, 1))

    def _hopes(self, polynomials: Polynomials) -> tuple[Floats, Floats]:
        """Upper bounds of -u and of u: on each own cell, and on the whole mesh."""
        hopes = np.empty((2, len(polynomials.degrees)))
        _bound(hopes, polynomials.offsets, polynomials.coefficients, self._sizes)
        return hopes, self._team.max(hopes.max(axis=1, initial=-np.inf))


def find_extremes(
    team: Team, simplices: Simplices, polynomials: Polynomials, groups: Ints, n_groups: int
) -> Extremes:
    """`groups` gives each own cell's. Collective."""
    return ExtremeSearch(team, simplices, polynomials).find(polynomials, groups, n_groups)


@functools.cache
def _lattice(degree: int, dim: int) -> Floats:
    counts = [c for c in itertools.product(range(degree), repeat=dim + 1) if sum(c) == degree]
    return np.vstack([np.eye(dim + 1), np.array(counts) / degree])


@inner_kernel
def _enter(search: _Search, cell: int, simplex: int) -> None:
    """Put a simplex's corners in the cell's frame."""
    frames, points, dim = search.polynomials.frames, search.simplices.points, len(search.xi)
    for k in range(dim + 1):
        vertex = search.simplices.cell_vertices[simplex, k]
        for b in range(dim):
            xi = 0.0
            for a in range(dim):
                xi += (points[vertex, a] - frames.centres[cell, a]) * frames.axes[cell, a, b]
            search.corners[k, b] = xi


@inner_kernel
def _find_move(search: _Search, row: int, place: Floats) -> None:
    """Put in `move` the displacement at a place of the bent simplex with this row of controls."""
    controls, move = search.simplices.bends.cell_controls, search.move
    for a in range(len(move)):
        move[a] = 0.0
    for i in range(len(search.factors)):
        weight = search.multinomials[i]
        for k in range(search.factors.shape[1]):
            weight *= place[search.factors[i, k]]
        for a in range(len(move)):
            move[a] += weight * controls[row, i, a]


@inner_kernel
def _bound(hopes: Floats, offsets: Ints, coefficients: Floats, sizes: Floats) -> None:
    """For each cell, bound -u and u by how far they can stray from the value at the centre."""
    for cell in range(len(offsets) - 1):
        middle, reach = coefficients[offsets[cell]], 0.0
        for i in range(offsets[cell] + 1, offsets[cell + 1]):
            reach += abs(coefficients[i]) * sizes[i]
        hopes[0, cell], hopes[1, cell] = reach - middle, reach + middle


@inner_kernel
def _bound_monomials(sizes: Floats, search: _Search) -> None:
    """For each monomial of each cell, a bound on its magnitude there."""
    u, powers, steps, xi = search.polynomials, search.powers, search.steps, search.xi
    powers[0], bends = 1.0, search.simplices.bends
    for cell in range(len(u.degrees)):
        for a in range(len(xi)):
            xi[a] = 0.0
        for simplex in range(
            search.simplices.cell_offsets[cell], search.simplices.cell_offsets[cell + 1]
        ):
            _enter(search, cell, simplex)
            row = bends.cell_rows[simplex] if len(bends.cell_rows) else -1
            for a in range(len(xi)):
                bend = 0.0  # the displacement is a mean of its controls
                for i in range(len(search.factors) if row >= 0 else 0):
                    control = 0.0
                    for b in range(len(xi)):
                        control += bends.cell_controls[row, i, b] * u.frames.axes[cell, b, a]
                    bend = max(bend, abs(control))
                for k in range(len(xi) + 1):
                    xi[a] = max(xi[a], abs(search.corners[k, a]) + bend)
        for i in range(1, u.offsets[cell + 1] - u.offsets[cell]):
            powers[i] = powers[steps[i, 0]] * xi[steps[i, 1]]
            sizes[u.offsets[cell] + i] = powers[i]


@inner_kernel
def _sweep(
    best: Floats,
    places: Floats,
    winners: Ints,
    order: Ints,
    hopes: Floats,
    groups: Ints,
    sign: float,
    tolerance: float,
    search: _Search,
) -> None:
    """For each group, the largest of sign * u and its place. `winners` gets cell and simplex."""
    simplices = search.simplices
    for cell in order:
        group = groups[cell]
        for simplex in range(simplices.cell_offsets[cell], simplices.cell_offsets[cell + 1]):
            if hopes[cell] <= best[group] + tolerance:
                break
            value = _climb(search, cell, simplex, sign, best[group], tolerance)
            if value > best[group]:
                best[group], winners[group, 0], winners[group, 1] = value, cell, simplex
    for group in range(len(best)):
        cell, simplex = winners[group, 0], winners[group, 1]
        if cell >= 0:
            best[group] = _climb(search, cell, simplex, sign, -np.inf, 0.0)
            for a in range(places.shape[1]):
                origin = places[group, a] = simplices.points[simplices.cell_vertices[simplex, 0], a]
                for k in range(1, len(search.summit)):
                    corner = simplices.points[simplices.cell_vertices[simplex, k], a]
                    places[group, a] += search.summit[k] * (corner - origin)
            if len(simplices.bends.cell_rows) and simplices.bends.cell_rows[simplex] >= 0:
                _find_move(search, simplices.bends.cell_rows[simplex], search.summit)
                for a in range(places.shape[1]):
                    places[group, a] += search.move[a]


@inner_kernel
def _climb(
    search: _Search, cell: int, simplex: int, sign: float, rival: float, tolerance: float
) -> float:
    """The largest of sign * u on a simplex, by a lattice that shrinks towards its best point.

    It ends when the bulge of u over the lattice's corners leaves no hope of more, or of the rival.
    """
    u, lattice, values, summit = search.polynomials, search.lattice, search.values, search.summit
    powers, steps, xi, first = search.powers, search.steps, search.xi, u.offsets[cell]
    _enter(search, cell, simplex)
    scale, top, rows = 1.0, -np.inf, search.simplices.bends.cell_rows
    row = rows[simplex] if len(rows) else -1
    for zoom in range(_MOST_ZOOMS):
        better, bulge = -1, 0.0
        for q in range(len(lattice)):
            for a in range(len(xi)):
                xi[a] = 0.0
                for k in range(len(summit)):
                    xi[a] += (scale * lattice[q, k] + (1 - scale) * summit[k]) * search.corners[
                        k, a
                    ]
            if row >= 0:
                for k in range(len(summit)):
                    search.place[k] = scale * lattice[q, k] + (1 - scale) * summit[k]
                _find_move(search, row, search.place)
                for a in range(len(xi)):
                    for b in range(len(xi)):
                        xi[a] += search.move[b] * u.frames.axes[cell, b, a]
            value = 0.0
            for i in range(1, u.offsets[cell + 1] - first):
                powers[i] = powers[steps[i, 0]] * xi[steps[i, 1]]
                value += u.coefficients[first + i] * powers[i]
            values[q] = value = sign * value
            if value > top:
                top, better = value, q
            if q >= len(summit):
                for k in range(len(summit)):
                    value -= lattice[q, k] * values[k]
                bulge = max(bulge, abs(value))
        for k in range(len(summit) if better >= 0 else 0):
            summit[k] = scale * lattice[better, k] + (1 - scale) * summit[k]
        # While the summit moves along a ridge, the lattice no longer holds all that is higher.
        hope = 2 * bulge / (scale if better >= 0 else 1.0)
        if hope <= tolerance + max(rival - sign * u.coefficients[first] - top, 0.0):
            break
        if better < 0 or zoom == 0:  # otherwise it is still on its way
            scale *= 0.5
    return float(sign * u.coefficients[first] + top)
