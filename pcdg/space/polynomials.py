"""A polynomial on each cell, in the monomials of its frame: all that evaluating u_h needs."""

from typing import NamedTuple, TypeAlias

import numpy as np

from pcdg.base.arrays import Floats, Ints, offsets_of
from pcdg.kernels.algebra import fill, product, product_by_rows
from pcdg.kernels.jit import inner_kernel
from pcdg.kernels.lanes import scratch, view
from pcdg.space.basis import POINTS_AT_ONCE, Basis
from pcdg.space.facets import Frames
from pcdg.space.monomials import derivatives, raise_powers, recurrence
from pcdg.space.rules import Rule


class Polynomials(NamedTuple):
    """Cell k has coefficients[offsets[k]:offsets[k + 1]], for the monomials of its frame."""

    degrees: Ints  # (cells,)
    offsets: Ints  # (cells + 1,)
    frames: Frames
    coefficients: Floats


# The components of a function, which have the same degrees and frames. A scalar has one.
Components: TypeAlias = tuple[Polynomials, ...]


def to_polynomials(basis: Basis, n_cells: int, unknowns: Floats) -> Polynomials:
    """The function with these coefficients in the basis, on its first cells."""
    frames = Frames(basis.frames.centres[:n_cells], basis.frames.axes[:n_cells])
    offsets = basis.offsets[: n_cells + 1]
    result = Polynomials(basis.degrees[:n_cells], offsets, frames, np.zeros(offsets[-1]))
    _change_basis(result, basis, unknowns)
    return result


def evaluate(polynomials: Polynomials, rule: Rule) -> Floats:
    """The value and the gradient at the rule's points, as (1 + dim, points)."""
    dim, n_points = rule.xi.shape
    degree = int(polynomials.degrees[rule.cells].max(initial=1))
    steps = recurrence(degree, dim)
    out, work = np.empty((1 + dim, n_points)), np.empty((2, len(steps) * POINTS_AT_ONCE))
    _evaluate(out, polynomials, rule, steps, derivatives(degree, dim), work)
    return out


def point_rule(frames: Frames, cells: Ints, counts: Ints, x: Floats) -> Rule:
    """A rule without weights at the points x (dim, points), counts[g] of which are in cells[g]."""
    holder = np.repeat(cells, counts)
    xi = np.einsum("aq,qab->bq", x - frames.centres[holder].T, frames.axes[holder])
    x, xi = np.ascontiguousarray(x), np.ascontiguousarray(xi)
    return Rule(np.ascontiguousarray(cells), offsets_of(counts), x, xi, np.zeros(0))


def rule_at(frames: Frames, cells: Ints, points: Floats) -> tuple[Rule, Ints]:
    """The same at those points (n, dim) whose cell is not -1, and their numbers in its order."""
    chosen = np.flatnonzero(cells >= 0)
    chosen = chosen[np.argsort(cells[chosen], kind="stable")]
    holders, counts = np.unique(cells[chosen], return_counts=True)
    return point_rule(frames, holders, counts, points[chosen].T), chosen


@inner_kernel
def _change_basis(result: Polynomials, basis: Basis, unknowns: Floats) -> None:
    for cell in range(len(result.degrees)):
        first, n = basis.offsets[cell], basis.offsets[cell + 1] - basis.offsets[cell]
        change = view(basis.matrices, basis.matrix_offsets[cell], n, n, n)
        out = view(result.coefficients, first, 1, n, n)
        product_by_rows(out, view(unknowns, first, 1, n, n), change, 0.0)


@inner_kernel
def _evaluate(
    out: Floats, polynomials: Polynomials, rule: Rule, steps: Ints, lowered: Ints, work: Floats
) -> None:
    """Differentiate the coefficients once per group, so that one product gives all rows."""
    dim, axes = rule.xi.shape[0], polynomials.frames.axes
    for group in range(len(rule.cells)):
        cell, last = rule.cells[group], rule.offsets[group + 1]
        first = polynomials.offsets[cell]
        n = polynomials.offsets[cell + 1] - first
        rows = scratch(work[0], 1 + dim, n)
        fill(rows, 0.0)
        for k in range(n):
            rows[0, k] = polynomials.coefficients[first + k]
            for b in range(dim):
                term = rows[0, k] * lowered[k, b, 1]
                for a in range(dim):
                    rows[1 + a, lowered[k, b, 0]] += axes[cell, a, b] * term
        for start in range(rule.offsets[group], last, POINTS_AT_ONCE):
            end = min(start + POINTS_AT_ONCE, last)
            powers = view(work[1], 0, n, end - start, POINTS_AT_ONCE)
            fill(powers[:1], 1.0)
            raise_powers(powers, steps, rule.xi[:, start:end])
            product(out[:, start:end], rows, powers, 0.0)
