"""The integral of a formula in u alone, as a piecewise polynomial that is exact to rounding."""

import math
from typing import Any

import numpy as np

from pcdg.base.arrays import Floats
from pcdg.errors import InputError
from pcdg.formula.expression import AXES, Node, U, substitute
from pcdg.formula.program import Program
from pcdg.formula.signals import find_switches, gentle_ends, signals_of
from pcdg.kernels.jit import inner_kernel

_ORDER = 7  # Gauss points on a piece. More would need fewer pieces, but each value would cost more
_TOLERANCE = 1e-12  # on the highest Legendre coefficients, relative to the piece's values
_NEGLIGIBLE = 1e-8  # of the formula's size: a smaller peak is not looked for
_HALVINGS = 45  # towards a point at which the formula is not smooth; more would meet rounding
_MOST_PIECES = 50_000  # of one extension. A u that needs more has run away
_GROWTH = 8.0  # of the covered interval, each time that it is too short
_SHORT = 1e-6  # of a piece: over less, the midpoint rule has more digits than a difference

_legendre: Any = np.polynomial.legendre
_NODES = _legendre.leggauss(_ORDER)[0]
_TO_LEGENDRE = np.linalg.inv(_legendre.legvander(_NODES, _ORDER - 1))
# From the values on a piece to the coefficients of s, s^2, ... in their integral from 0 to s <= 1.
_TO_INTEGRAL = np.linalg.inv(np.vander((_NODES + 1) / 2, increasing=True))
_TO_INTEGRAL /= np.arange(1, _ORDER + 1)[:, None]


class Antiderivative:
    """From `origin`. It is NaN beyond any u at which the formula has no value.

    It covers more as it is asked for more, and can be a "table" of an expression.
    """

    slope = None

    def __init__(self, node: Node, origin: float, scale: float, is_signed: bool) -> None:
        """`scale` is about the range of u. Unless `is_signed`, a negative value counts as none."""
        self._least = -np.inf if is_signed else 0.0
        self.serial = f"integral {node.key} {origin!r} {is_signed}"
        self._program, self._signals = (
            Program([substitute(node, {U: AXES[0]})], 1),
            signals_of([node], U),
        )
        self._origin, self._scale = origin, max(scale, 1e-9 * abs(origin))
        self._ends, self._levels = np.array([origin]), np.zeros(1)
        self._coefficients = np.zeros((_ORDER, 0))
        self._cover(origin - self._scale, origin + self._scale)

    def __call__(self, argument: Floats, out: Floats) -> None:
        u = np.asarray(argument, dtype=np.float64)
        low, high = u.min(initial=self._origin), u.max(initial=self._origin)
        if not math.isfinite(high - low):
            out[...] = np.nan
            return
        if low < self._ends[0] or high >= self._ends[-1]:
            self._cover(low, high)
        values = np.empty(len(u))
        _evaluate(values, np.ascontiguousarray(u), self._ends, self._levels, self._coefficients)
        out[...] = values

    def over(self, start: float, lengths: Floats) -> Floats:
        """The integrals from one start, which keep their digits however short they are."""
        both = np.append(start + lengths, start)
        self(both, both)
        integrals, piece = both[:-1] - both[-1], self._ends.searchsorted(start, "right") - 1
        if math.isfinite(both[-1]):
            low, high = self._ends[piece : piece + 2] - start
            reach = _SHORT * (high - low)
            short = np.flatnonzero((lengths >= max(low, -reach)) & (lengths < min(high, reach)))
            if len(short):
                integrals[short] = lengths[short] * self._values(start + lengths[short] / 2)
        return np.asarray(integrals)

    def _cover(self, low: float, high: float) -> None:
        for sign, wanted in ((-1, low), (1, high)):
            end = self._ends[min(-sign, 0)]
            if sign * (wanted - end) < 0:
                continue
            power = math.log(max(abs(wanted - self._origin) / self._scale, 1.0), _GROWTH)
            new = self._origin + sign * self._scale * _GROWTH ** math.floor(power + 1.001)
            ends, coefficients = self._pieces(min(end, new), max(end, new))
            totals = coefficients.sum(axis=0)
            if sign > 0:
                self._ends = np.append(self._ends, ends[1:])
                self._levels = np.append(self._levels, self._levels[-1] + totals.cumsum())
            else:
                self._ends = np.append(ends[:-1], self._ends)
                self._levels = np.append(
                    self._levels[0] - totals[::-1].cumsum()[::-1], self._levels
                )
            self._coefficients = np.hstack([self._coefficients, coefficients][::sign])

    def _pieces(self, low: float, high: float) -> tuple[Floats, Floats]:
        """The ends of pieces, and the coefficients of the integral over each."""
        try:
            switches = np.concatenate(find_switches(self._signals, low, high))
        except InputError:
            return np.array([low, high]), np.full((_ORDER, 1), np.nan)
        ends = np.unique([low, high, *switches[(switches > low) & (switches < high)]])
        ends = gentle_ends(self._signals, ends, _NEGLIGIBLE)
        # Far from the origin, a piece is no longer than its distance from it.
        far = self._origin + np.outer([-1, 1], self._scale * 2.0 ** np.arange(400)).ravel()
        ends = np.union1d(ends, far[(far > low) & (far < high)])
        found, starts, widths = [ends], ends[:-1], np.diff(ends)
        for _ in range(_HALVINGS):
            values = self._sampled(starts, widths)
            with np.errstate(invalid="ignore", over="ignore"):
                tail = np.abs(_TO_LEGENDRE[-2:] @ values).max(axis=0)
                noise = np.ptp(values, axis=0) * 100 * np.spacing(np.abs(starts) + widths) / widths
                is_rough = ~(tail <= _TOLERANCE * np.abs(values).max(axis=0) + noise)
            is_rough &= np.isfinite(values).any(axis=0) & (starts + widths / 4 > starts)
            if not 0 < is_rough.sum() <= _MOST_PIECES:
                break
            starts, widths = starts[is_rough], widths[is_rough] / 2
            found.append(starts + widths)
            starts, widths = np.append(starts, found[-1]), np.append(widths, widths)
        ends = np.unique(np.concatenate(found))
        with np.errstate(invalid="ignore", over="ignore"):
            return ends, _TO_INTEGRAL @ self._sampled(ends[:-1], np.diff(ends)) * np.diff(ends)

    def _sampled(self, starts: Floats, widths: Floats) -> Floats:
        places = starts + widths * (_NODES[:, None] + 1) / 2
        return self._values(places.ravel()).reshape(places.shape)

    def _values(self, u: Floats) -> Floats:
        values = self._program(u[None])[0]
        return np.where((values >= self._least) & np.isfinite(values), values, np.nan)


@inner_kernel
def _evaluate(out: Floats, u: Floats, ends: Floats, levels: Floats, coefficients: Floats) -> None:
    """Evaluate the pieces, whose `coefficients` are (order, pieces), at values within the ends."""
    piece = 0
    for q in range(len(u)):
        if not ends[piece] <= u[q] < ends[piece + 1]:  # mostly it is that of the point before
            piece, high = 0, len(ends) - 1
            while high - piece > 1:
                middle = (piece + high) >> 1
                piece, high = (middle, high) if ends[middle] <= u[q] else (piece, middle)
        s, total = (u[q] - ends[piece]) / (ends[piece + 1] - ends[piece]), 0.0
        for k in range(_ORDER - 1, -1, -1):
            total = (total + coefficients[k, piece]) * s
        out[q] = total + levels[piece]
