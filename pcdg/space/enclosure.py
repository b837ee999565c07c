"""Bounds on a polynomial over its cell, which no search can miss: those of Bernstein's form."""

import functools
import itertools
import math

import numpy as np

from pcdg.base.arrays import Floats, Ints, take_rows
from pcdg.mesh.curves import bezier
from pcdg.mesh.simplices import Simplices
from pcdg.space.polynomials import Polynomials, evaluate, point_rule

_TOLERANCE = 1e-3  # of a polynomial's range: a simplex that cannot beat the best by more is kept
_HALVINGS = 4  # of a simplex's size, each of which makes the bound four times as tight
_POINTS = 2**14  # in the first pass over a run of cells, which later ones may multiply


def lower_bounds(simplices: Simplices, u: Polynomials, cells: Ints, enough: Floats) -> Floats:
    """On these own cells. A bound that is above `enough` need not be a tight one."""
    dim = simplices.points.shape[1]
    lattice, to_bernstein = _bernstein(int(u.degrees[cells].max(initial=1)), dim)
    counts = np.diff(simplices.cell_offsets)[cells]
    runs = np.flatnonzero(np.diff(counts.cumsum() * len(lattice) // _POINTS)) + 1
    bounds, least = np.full((2, len(cells)), np.inf)
    for run in np.split(np.arange(len(cells)), runs) if len(cells) else ():
        owners, slack = run.repeat(counts[run]), np.zeros(len(run))
        tiles = take_rows(simplices.cell_offsets, cells[run])[1]
        corners = np.tile(np.eye(dim + 1), (len(tiles), 1, 1))  # barycentric, in those
        for left in reversed(range(_HALVINGS * dim + 1)):
            x = np.ascontiguousarray(
                _mapped(simplices, tiles, lattice @ corners).reshape(-1, dim).T
            )
            rule = point_rule(u.frames, cells[owners], np.full(len(owners), len(lattice)), x)
            values = evaluate(u, rule)[0].reshape(len(owners), -1)
            np.minimum.at(least, owners, values.min(axis=1))
            np.maximum.at(slack, owners - run[0], _TOLERANCE * np.ptp(values, axis=1))
            lows = (values @ to_bernstein.T).min(axis=1)
            is_open = (
                lows < np.minimum(least[owners] - slack[owners - run[0]], enough[owners])
            ) & (left > 0)
            np.minimum.at(bounds, owners[~is_open], lows[~is_open])
            if not is_open.any():
                break
            owners, corners = owners[is_open].repeat(2), _bisected(corners[is_open], left)
            tiles = tiles[is_open].repeat(2)
    return np.asarray(bounds)


def _mapped(simplices: Simplices, tiles: Ints, places: Floats) -> Floats:
    """Barycentric places in simplices. On a bent one, the bound is only nearly one."""
    x, bends = places @ simplices.points[simplices.cell_vertices[tiles]], simplices.bends
    if len(bends.cell_rows):
        bent = np.flatnonzero(bends.cell_rows[tiles] >= 0)
        weights = bezier.basis_for(places[bent], bends.cell_controls)
        x[bent] += weights @ bends.cell_controls[bends.cell_rows[tiles[bent]]]
    return np.asarray(x)


@functools.cache
def _bernstein(degree: int, dim: int) -> tuple[Floats, Floats]:
    """Barycentric points, and the matrix from the values there to Bernstein's coefficients."""
    every = itertools.product(range(degree + 1), repeat=dim + 1)
    powers = np.array([each for each in every if sum(each) == degree])
    factors = [
        math.factorial(degree) / math.prod(map(math.factorial, each)) for each in powers.tolist()
    ]
    lattice = powers / degree
    return lattice, np.linalg.inv((lattice[:, None] ** powers).prod(axis=2) * factors)


def _bisected(corners: Floats, level: int) -> Floats:
    """Both halves of each simplex, by Maubach's rule, which halves all edges in `dim` levels."""
    k = (level - 1) % (corners.shape[1] - 1) + 1
    middles, rest = (corners[:, :1] + corners[:, k : k + 1]) / 2, corners[:, k + 1 :]
    halves = [np.hstack([own, middles, rest]) for own in (corners[:, :k], corners[:, 1 : k + 1])]
    return np.stack(halves, axis=1).reshape(-1, *corners.shape[1:])
