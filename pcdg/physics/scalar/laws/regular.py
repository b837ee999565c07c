"""Laws in u without the jumps and poles at which an iteration would stall or stray.

A jump becomes a narrow ramp. Beyond a bound of the solution, a law that has a pole there, or no
value, or that turns back, goes on along a straight line. All is collective.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from pcdg.base.arrays import Bools, Floats
from pcdg.case.case import Case
from pcdg.case.table_types import LatentHeat
from pcdg.formula.bounds import Bounds, over_space_and_time, transparent
from pcdg.formula.expression import Node, U, call, number, parts_without, substitute
from pcdg.formula.formula import Formula
from pcdg.formula.laws import continued, jump_tests, ramped
from pcdg.formula.lenient import values_or_nan
from pcdg.physics.scalar.data.scalars import Scalar
from pcdg.physics.unknowns import Others
from pcdg.space.function import Function

_RAMP = 1e-5  # of the range of u. Wider ones show in the result, and narrower ones cost iterations
_MELTING = 16  # times as wide is the least band of a latent heat, which is harder to iterate on
_STEEP = 30.0  # a coefficient that changes by a larger factor over the range of u makes fronts
_SAMPLES = 16  # cells on each rank at which a law is tried
_BEYOND = np.geomspace(1e-5, 1e3, 33)  # how far beyond a bound it is tried, in ranges of u


class Laws:
    """Rewrites those of one case."""

    def __init__(
        self,
        case: Case,
        start: Function,
        bounds: tuple[float, float],
        data: tuple[float, float],
        others: Others | None = None,
    ) -> None:
        """u stays within the `bounds`, and `data` is the range of its given values."""
        # A law is judged with a typical number for each other unknown.
        self._plain = (others or Others()).typical(case.start_time)
        part, self._team = start.space.part, start.space.team
        self._times = case.start_time, case.time.end if case.time else 0.0
        self._box, self._centroids = part.box[None], part.geometry.centroids
        self._x = np.ascontiguousarray(self._centroids[:: 1 + part.n_own // _SAMPLES].T)
        given = case.bounds or (-math.inf, math.inf)
        self._bounds = max(bounds[0], given[0]), min(bounds[1], given[1])
        self.origin = sum(start.bounds()) / 2
        heats = [m.latent_heat for m in case.materials if m.latent_heat]
        tests = [Formula(test, "") for f in case.formulas for test, _ in jump_tests(f.node)]
        known = [
            *start.bounds(),
            *data,
            *self._roots([*tests, *(h.at - Formula(U, "") for h in heats)]),
        ]
        known += given if math.isfinite(given[1] - given[0]) else ()
        self.span = min(filter(math.isfinite, known)), max(filter(math.isfinite, known))
        size = max(map(abs, self.span))
        self.is_guessed = self.span[1] - self.span[0] <= 1e-12 * size
        self.scale = (0.01 * size or 1.0) if self.is_guessed else self.span[1] - self.span[0]
        # A power of two, so that its multiples are exact.
        self.width = 2.0 ** math.floor(math.log2(max(_RAMP * self.scale, 1e-12 * size)))
        self.changed: list[str] = []  # the labels of the laws that the width matters to
        self._regular: dict[Formula, Formula] = {}

    def regular(self, law: Formula) -> Formula:
        """A source, a flux or what is stored."""
        if law not in self._regular:
            node = ramped(law.node, self.width)
            for bound, sign in self._ends() if law.uses(U) else ():
                values = self._sampled(
                    law, bound + sign * np.append([-self.width, 0.0], self.scale * _BEYOND)
                )
                rises, far = np.diff(values), bound + sign * self.scale * _BEYOND[-1]
                turns = (rises > 0).any(axis=-1) & (rises < 0).any(axis=-1)
                has_pole = self.is_unbounded([law], bound, far)
                if self._team.any(has_pole or np.isnan(rises).any() or turns.any()):
                    node = continued(node, bound, -sign * self.width)
            self.changed += [law.label] * (node != law.node)
            self._regular[law] = replace(law, node=node)
        return self._regular[law]

    def held(self, coefficients: Sequence[Formula]) -> Node:
        """u, held at each bound beyond which one of these is negative or has no value."""
        u = U
        for bound, sign in self._ends():
            values = [
                self._sampled(each, bound + sign * self.scale * _BEYOND) for each in coefficients
            ]
            if self._team.any(not (np.array(values) >= 0).all()):
                u = call("min" if sign > 0 else "max", u, bound)
        return u

    def band(self, heat: LatentHeat) -> float:
        """The range of u over which it is taken up."""
        return max(heat.width, _MELTING * self.width)

    def liquid(self, heat: LatentHeat, initial: Scalar | None) -> Formula:
        """The fraction that has melted. At a melting point without a width it is zero.

        A band that is too narrow is widened round the initial value, which so keeps its fraction.
        """
        at, band, start = heat.at.node, self.band(heat), number(0.5)
        if heat.width < band:
            self.changed.append(f"the latent heat at {heat.at.label}")
            start = number(0)
            if isinstance(initial, Formula):
                above = (initial - heat.at).at(self._times[0]).node
                start = _fraction(above / heat.width + 0.5) if heat.width else call(">", above, 0)
        rise = start + (U - at - heat.width * (start - 0.5)) / band
        return Formula(_fraction(rise), heat.at.label)

    def typical(self, law: Formula, cells: Bools) -> Formula:
        """With each part that has no u replaced by its mean over these own cells, at the start."""
        law = self._plain(law).at(self._times[0])
        parts, x = parts_without(law.node, U), np.ascontiguousarray(self._centroids[cells].T)
        values = (
            values_or_nan([Formula(part, law.label) for part in parts], x)
            if parts
            else np.zeros((0, 0))
        )
        sums, counts = self._team.sum([np.nansum(values, axis=1), np.isfinite(values).sum(axis=1)])
        means = map(number, sums / np.maximum(counts, 1))
        return replace(law, node=substitute(law.node, dict(zip(parts, means, strict=True))))

    def is_steep(self, coefficients: Iterable[Formula], low: float, high: float) -> bool:
        """Whether one of them changes by a large factor as u runs from low to high."""
        boxes, found = np.repeat(self._x.T[:, :, None], 2, axis=2), False
        for coefficient in coefficients:
            cuts = np.linspace(min(low, self.span[0]), max(high, self.span[1]), _SAMPLES + 1)
            node = transparent(self._plain(coefficient), self._x)
            if node is not None:
                # On short intervals the bounds are tight, and they still see any peak.
                pieces = np.tile(cuts[:-1], len(boxes)), np.tile(cuts[1:], len(boxes))
                bounds = over_space_and_time(
                    node, boxes.repeat(_SAMPLES, 0), self._times[:1] * 2, np.transpose(pieces)
                )
                least, most = (b.reshape(-1, _SAMPLES) for b in (bounds.least, bounds.largest))
                found |= not (most.max(axis=1) <= _STEEP * least.min(axis=1)).all()
        return self._team.any(found)

    def is_unbounded(self, laws: Iterable[Formula], low: float, high: float) -> bool:
        """Whether one of them may be infinite as u runs from low to high."""
        found = (self._bounds_of(law, low, high) for law in laws)
        return self._team.any(any(b is not None and not np.isfinite(b[:2]).all() for b in found))

    def _bounds_of(self, law: Formula, *ends: float) -> Bounds | None:
        """On the whole mesh and at all times, with u between the ends. Not collective."""
        node = transparent(self._plain(law), self._x)
        return (
            None
            if node is None
            else over_space_and_time(node, self._box, self._times, (min(ends), max(ends)))
        )

    def _ends(self) -> list[tuple[float, int]]:
        ends = zip(self._bounds, (-1, 1), strict=True)
        return [(bound, sign) for bound, sign in ends if math.isfinite(bound)]

    def _sampled(self, law: Formula, u: Floats) -> Floats:
        """As (times, places, values of u)."""
        x, every = self._x.repeat(len(u), axis=1), np.tile(u, self._x.shape[1])
        laws = [self._plain(law).at(float(t)) for t in np.unique(np.linspace(*self._times, 4))]
        return values_or_nan(laws, x, every).reshape(len(laws), -1, len(u))

    def _roots(self, tests: Iterable[Formula]) -> list[float]:
        """About the least and the largest u at which the tests are zero, by one Newton step."""
        roots = [np.zeros(0)]
        for test in tests:
            values, slopes = (
                self._sampled(f, np.array([self.origin])) for f in (test, test.derivative_by(U))
            )
            is_found = np.isfinite(values) & (np.abs(slopes) > 0)
            roots.append(self.origin - values[is_found] / slopes[is_found])
        found = np.concatenate(roots)
        below, above = self._team.max([-found.min(initial=np.inf), found.max(initial=-np.inf)])
        return [-float(below), float(above)]


def _fraction(node: Node) -> Node:
    return call("min", call("max", node, 0), 1)
