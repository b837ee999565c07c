"""A function g of u at quadrature points, and the slopes that stand for it in Newton's matrix.

Where g is very steep, as at a melting point, its tangent is a poor guide: the iteration steps over
the steep part and back. So each point at which the last step's prediction g* has failed takes the
chord to the z with g(z) = g* instead, as primal-dual Newton methods do.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from pcdg.base.arrays import Floats, Ints, describe_point
from pcdg.errors import InputError
from pcdg.formula.expression import U
from pcdg.formula.formula import Formula
from pcdg.formula.laws import denominators
from pcdg.formula.lenient import values_or_nan
from pcdg.formula.unknowns import Where, coordinates, repeated, taken
from pcdg.space.function import Function
from pcdg.space.rules import Rule

_FAILED = 0.02  # of a change in g: the tangent will do where the prediction is better
_NEGLIGIBLE = 1e-9  # of the largest change in g at any point
# Where z is sought: at these fractions of the longest distance, and then three times between two.
# A chord that misses a narrow band would carry the next step over it.
_COARSE, _FINE = 0.25 ** np.arange(12.0)[::-1], np.arange(1, 33) / 32
_POLE = 1e3  # times g on either side. A zero denominator where g is smaller cancels


class Law:
    """g, from a formula in which t has been given."""

    def __init__(self, formula: Formula) -> None:
        self.formula = formula

    def values(self, x: Where, u: Floats) -> Floats:
        """g(u)."""
        return self.formula(x, u)

    def change(self, x: Where, start: Floats, end: Floats) -> Floats:
        """g(end) - g(start)."""
        both = self.formula(taken(x, np.tile(np.arange(len(start)), 2)), np.append(start, end))
        return np.asarray(both[len(start) :] - both[: len(start)])

    @property
    def has_values(self) -> bool:
        """Whether `values` works. If not, only changes are known."""
        return True

    def slopes(self, x: Where, u: Floats) -> Floats:
        """g'(u). Where there is none, as of sqrt(u) at 0, the iteration does without."""
        slopes = values_or_nan([self.derivative], x, u)[0]
        return np.where(np.isnan(slopes), 0.0, slopes)

    @cached_property
    def derivative(self) -> Formula:
        """By u."""
        return self.formula.derivative_by(U)

    def refuse_poles(self, x: Where, start: Floats, end: Floats) -> None:
        """Raise an InputError if g has a pole between the two."""
        for node in denominators(self.formula.node):
            first, second = (values_or_nan([Formula(node, "")], x, u)[0] for u in (start, end))
            k = np.flatnonzero(first * second < 0)
            if not len(k):
                continue
            low, high, signs = start[k], end[k], np.sign(first[k])
            for _ in range(20):
                middle = (low + high) / 2
                is_before = values_or_nan([Formula(node, "")], taken(x, k), middle)[0] * signs > 0
                low, high = np.where(is_before, middle, low), np.where(is_before, high, middle)
            sizes = [
                np.abs(values_or_nan([self.formula], taken(x, k), u)[0])
                for u in (start[k], end[k], low)
            ]
            for j in np.flatnonzero(~(sizes[2] <= _POLE * np.minimum(sizes[0], sizes[1])))[:1]:
                place = describe_point(coordinates(x)[:, k[j]])
                raise InputError(f"{self.formula.label} has a pole at u = {low[j]:.4g}, at {place}")


class Points:
    """Those of a rule, with what the iteration keeps at them."""

    def __init__(self, rule: Rule) -> None:
        self.rule = rule
        self.x: Where = rule.x  # its term adds the other unknowns, if the laws use any
        self.accepted: Floats | None = None  # u at the latest iterate
        self._known: list[tuple[Function, Floats]] = []
        self._values: list[tuple[Law, Floats, Floats]] = []
        self._in_matrix: Floats | None = None
        self._bent: Ints = np.zeros(0, dtype=np.int64)  # the points that have a chord
        self._ends = self._chords = np.zeros(0)

    def u(self, function: Function) -> Floats:
        """Its values. Those of a step's start and of the latest iterate are kept."""
        known = next((pair for pair in self._known if pair[0] is function), None)
        known = known or (function, function.values(self.rule)[0])
        self._known = [known, *(pair for pair in self._known if pair is not known)][:2]
        return known[1]

    def values(self, law: Law, u: Floats) -> Floats:
        """The law's. Those for the last few arrays are kept."""
        known = next((each for each in self._values if each[0] is law and each[1] is u), None)
        known = known or (law, u, law.values(self.x, u))
        self._values = [known, *(each for each in self._values if each is not known)][:3]
        return known[2]

    def change(self, law: Law, start: Floats, end: Floats) -> Floats:
        """The law's, from one u to another."""
        if not law.has_values:
            return law.change(self.x, start, end)
        return np.asarray(self.values(law, end) - self.values(law, start))

    def slopes(self, law: Law, function: Function) -> Floats:
        """For a new matrix."""
        u = self.u(function)
        self._in_matrix = slopes = law.slopes(self.x, u)
        if u is self.accepted:
            slopes[self._bent] = self._chords
        return slopes

    def follow(self, law: Law, function: Function, is_steep: bool, length: float) -> bool:
        """Go on to a new iterate, and say whether the matrix's slopes have failed."""
        old, new, x = self.accepted, self.u(function), self.x
        self.accepted = new
        if not is_steep or old is None or old is new or self._in_matrix is None:
            return False
        actual, predicted = self.change(law, old, new), self._in_matrix * (new - old) / length
        excess, sizes = actual - predicted, np.maximum(np.abs(actual), np.abs(predicted))
        is_failed = np.abs(excess) > _FAILED * sizes + _NEGLIGIBLE * sizes.max(initial=0.0)
        # z lies back towards the old u, or else towards the old z.
        backs, others = old - new, np.zeros_like(new)
        others[self._bent] = self._ends - new[self._bent]
        lengths = np.where(excess > 0, np.minimum(backs, others), np.maximum(backs, others))
        is_rising = (actual * backs <= 0) & (self._in_matrix >= 0)
        self._bent = k = np.flatnonzero(is_failed & is_rising & (lengths * excess < 0))
        self._ends, self._chords = _chords(law, taken(x, k), new[k], lengths[k], np.abs(excess[k]))
        return bool(is_failed.any())


class KeptPoints:
    """Those of the rules of a term, for as long as the rules stay the same."""

    def __init__(self) -> None:
        self._kept: dict[object, tuple[object, list[Points]]] = {}

    def of(self, key: object, version: object, rules: Iterator[Rule]) -> list[Points]:
        """The rules are only made if the `version` is another object than the last time."""
        if key not in self._kept or self._kept[key][0] is not version:
            self._kept[key] = version, list(map(Points, rules))
        return self._kept[key][1]


def _chords(law: Law, x: Where, u: Floats, lengths: Floats, gaps: Floats) -> tuple[Floats, Floats]:
    """The nearest z, within the lengths from u, at which g differs by the gaps; and the chords."""
    near, far, rows, found = np.zeros_like(u), lengths, np.arange(len(u)), gaps
    for fractions in (_COARSE, _FINE, _FINE, _FINE) if len(u) else ():
        tried, count = near[:, None] + (far - near)[:, None] * fractions, len(fractions)
        ends = (u[:, None] + tried).ravel()
        changes = np.abs(law.change(repeated(x, count), u.repeat(count), ends)).reshape(tried.shape)
        is_reached = changes >= np.minimum(gaps, changes[:, -1])[:, None] * (1 - 1e-9)
        k = is_reached.argmax(axis=1)
        near, far = np.where(k > 0, tried[rows, k - 1], near), tried[rows, k]
        found = np.minimum(changes[rows, k], gaps)
    return u + far, found / np.abs(far)
