"""Tables that are used beyond their ends, where they only repeat their last value."""

from collections.abc import Iterator

import numpy as np

from pcdg.base.arrays import Floats
from pcdg.base.notes import note
from pcdg.case.case import Case
from pcdg.case.table_types import formulas_in
from pcdg.formula.bounds import over_space_and_time
from pcdg.formula.curve import Curve
from pcdg.formula.expression import substitute, walk
from pcdg.formula.formula import Formula
from pcdg.formula.laws import with_u
from pcdg.formula.lenient import values_or_nan
from pcdg.physics.scalar.equation import ScalarEquation
from pcdg.space.function import Function

_RAMP = 0.2  # of the range of u: a narrower table within it is a step from one value to another
_SLACK = 0.01  # of a table's span, which it may be passed by, as when u overshoots a little


class Tables:
    """Watches those of one run, and notes each once."""

    def __init__(self, case: Case, equation: ScalarEquation) -> None:
        self._case, self._equation = case, equation
        self._open = {
            (formula, node): _trusted(node.payload)
            for formula in case.formulas
            for node in walk([formula.node])
            if node.op == "table" and isinstance(node.payload, Curve)
        }
        # For each, minus the least and the largest argument beyond its ends.
        self._seen = dict.fromkeys(self._open, np.full(2, -np.inf))
        self._noted: set[object] = set()

    def check(self, u: Function, time: float, span: tuple[float, float]) -> None:
        """At one time, when u has this span. Collective."""
        team, box = u.space.team, u.space.part.box[None]
        for (formula, node), (low, high) in self._open.items():
            (argument,), (below, above) = node.args, self._seen[formula, node]
            possible = over_space_and_time(argument, box, (time, time), span)
            reached = min(low, -below), max(high, above)
            is_known = (formula, node) in self._noted or _is_ramp(node.payload, -below, above)
            if is_known or (possible.low[0] >= reached[0] and possible.high[0] <= reached[1]):
                continue
            # A table that `where` passes over is not used, so see if its value matters there.
            changed = substitute(formula.node, {node: node * 2.0 + 1.0})
            tried = [Formula(each, "").at(time) for each in (argument, formula.node, changed)]
            ends = np.full(2, -np.inf)
            for x, values in self._samples(formula, u):
                given, value, other = values_or_nan(tried, x, values)
                beyond = given[((given < low) | (given > high)) & (value != other)]
                ends = np.fmax(ends, [-beyond.min(initial=np.inf), beyond.max(initial=-np.inf)])
            self._seen[formula, node] = np.fmax(self._seen[formula, node], team.max(ends))

    def note_all(self, is_last: bool) -> None:
        """At a time that is reported. Before the last, u may still pass through a table."""
        for (formula, node), (below, above) in self._seen.items():
            (first, last), (_, high) = node.payload.knots[[0, -1]], self._open[formula, node]
            if not np.isfinite(above) or (formula, node) in self._noted:
                continue
            if not with_u(node) or (is_last and not _is_ramp(node.payload, -below, above)):
                self._noted.add((formula, node))
                note(
                    "%s uses a table beyond its ends, %.6g and %.6g: at %.6g, it only repeats its "
                    "%s value. Check the units. If that is meant, repeat the value in one more row",
                    formula.label,
                    first,
                    last,
                    *((above, "last") if above > high else (-below, "first")),
                )

    def _samples(self, formula: Formula, u: Function) -> Iterator[tuple[Floats, Floats]]:
        """Points on this rank at which the formula applies, and u there."""
        case, space, regions = self._case, u.space, self._equation.domain.regions
        centroids, means = space.part.geometry.centroids, u.means()
        for k, material in enumerate(case.materials):
            for key in (key for key, data in vars(material).items() if _has(data, formula)):
                lacking = [j for j, m in enumerate(case.materials) if getattr(m, key) is None]
                cells = np.isin(regions, [k, *lacking] if k == 0 else [k])
                if key != "initial" and (key not in ("capacity", "stored") or case.time):
                    yield np.ascontiguousarray(centroids[cells].T), means[cells]
        for patch in self._equation.conditions.patches(case.start_time):
            if patch.entry >= 0 and _has(case.boundaries[patch.entry], formula):
                yield patch.rule.x, u.values(patch.rule)[0]
        if _has((case.sources, case.interfaces, tuple(r.power for r in case.regions)), formula):
            yield np.ascontiguousarray(centroids[:1].T), means[:1]


def _trusted(curve: Curve) -> tuple[float, float]:
    """Where it may be used. A table that ends flat, with a jump or with zero means to go on so."""
    (first, last), slack = curve.knots[[0, -1]], _SLACK * np.ptp(curve.knots)
    values = curve.values
    low = -np.inf if values[0] in (0, values[:2][-1]) or first in curve.jumps else first - slack
    high = np.inf if values[-1] in (0, values[-2:][0]) or last in curve.jumps else last + slack
    return low, high


def _is_ramp(curve: Curve, low: float, high: float) -> bool:
    first, last = curve.knots[[0, -1]]
    return bool(low < first and last < high and last - first < _RAMP * (high - low))


def _has(data: object, formula: Formula) -> bool:
    return any(each is formula for each in formulas_in(data))
