"""Steps over many rows of a long table, for a linear equation.

Its load is a sum of functions of t, each times a vector. Over such a step each function is replaced
by its L2 projection onto cubics, which the stages integrate exactly. So every source and every
prescribed flux keeps its integral over the step.

The remainder r has an integral R that is zero at both ends of the step, so its effects do not add
up from step to step. It changes a mode that decays at the rate k by at most |r| / k, and by at most
2 |R|. For any time s, that is at most (|r| + 2 |R| / s) / (k + 1 / s). One solve with the matrix
of a step of length s therefore bounds it for the whole run. s is the usual spacing of the rows.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr
from scipy.special import roots_legendre

from pcdg.algorithms.schedule import Step
from pcdg.algorithms.tableau import C
from pcdg.base.arrays import Bools, Floats
from pcdg.case.table_types import Time
from pcdg.formula.expression import TIME, U
from pcdg.formula.formula import Formula
from pcdg.formula.separation import TimeFactors
from pcdg.formula.signals import find_switches, gentle_ends, long_tables, signals_of
from pcdg.parallel.team import Team

_NODES, _WEIGHTS = roots_legendre(4)  # on each piece: exact for a cubic times a quartic
_NORMS = np.arange(4) + 0.5  # one over the squared norms of Legendre's polynomials
_INSIDE = 0.99  # of half a piece: a step that ended further out would leave a sliver
_CHECKS = 3  # further times, at which the load must be what the others predict
_AGREEMENT = 1e-6  # with that, as the quadrature of rough data may differ from time to time


class Averaged(NamedTuple):
    """What the projection adds to the data at each stage of a step."""

    loads: Floats  # (stages, unknowns) to the residual
    observed: Floats  # (stages, quantities) to what the observer gives
    error: float  # a bound on what the remainder does to u, on any cell


class Rows:
    """The pieces of a run on which its data are smooth. It is the same on every rank."""

    def __init__(self, time: Time, formulas: Sequence[Formula], factors: TimeFactors) -> None:
        signals = signals_of((f.node for f in formulas), TIME)
        switches = np.concatenate(find_switches(signals, time.start, time.end))
        ends = np.union1d(switches.clip(time.start, time.end), [time.start, *time.save])
        ends = gentle_ends(signals, ends, 0.1 * time.tolerance)
        # A jump is also a kink, and the two are found a rounding error apart.
        is_wide = np.diff(ends) > 100 * np.spacing(np.abs(ends[1:]))
        self.ends, self.factors = ends[np.append(True, is_wide)], factors
        self.spacing = float(np.median(np.diff(self.ends)))
        self.middles = (self.ends[1:] + self.ends[:-1]) / 2

    @classmethod
    def of(
        cls, time: Time, formulas: Sequence[Formula], factors: TimeFactors | None
    ) -> "Rows | None":
        """None unless the steps are chosen, and the `factors` hold all that depends on t."""
        formulas = [f for f in formulas if f.uses(TIME)]
        if time.step is not None or factors is None or any(f.uses(U) for f in formulas):
            return None
        has_table = long_tables(signals_of((f.node for f in formulas), TIME))
        return cls(time, formulas, factors) if has_table else None

    def ahead(self, start: float, limit: float) -> Floats:
        """Where a step may end: in the middle of a later piece, so never at a jump."""
        limit -= (1 - _INSIDE) * self.spacing
        first = int(self.ends.searchsorted(start, "right"))
        return np.asarray(self.middles[first : int(self.middles.searchsorted(limit))])

    def is_inside(self, times: Floats) -> Bools:
        """Which of these times within the run are well away from the ends of their pieces."""
        above = self.ends.searchsorted(times).clip(1, len(self.middles))
        offsets = np.abs(times - self.middles[above - 1])
        return np.asarray(offsets < _INSIDE * (self.ends[above] - self.middles[above - 1]))

    def quadrature(self, start: float, end: float) -> tuple[Floats, Floats]:
        """The times and the weights of a Gauss rule on each piece between these two times."""
        inner = self.ends[self.ends.searchsorted(start, "right") : self.ends.searchsorted(end)]
        ends = np.concatenate([[start], inner, [end]])
        halves = np.diff(ends)[:, None] / 2
        return (ends[:-1, None] + halves * (1 + _NODES)).ravel(), (halves * _WEIGHTS).ravel()


class Averages:
    """The projected data of one operator."""

    def __init__(self, rows: Rows, loads: Floats, observed: Floats, gains: Floats) -> None:
        """For each factor: its load, what is observed of it, and the size of u that it causes."""
        self.rows, self._loads, self._observed, self._gains = rows, loads, observed, gains

    def error(self, step: Step) -> float:
        """The bound on what the remainder does to u."""
        return self._project(step)[1]

    def over(self, step: Step) -> Averaged:
        """For a step that is to be taken."""
        cubics, error = self._project(step)
        given = self.rows.factors.at(np.array([step.time(c) for c in C]))
        added = _legendre(np.array(C)) @ cubics.T - given.T
        return Averaged(added @ self._loads, added @ self._observed, error)

    def _project(self, step: Step) -> tuple[Floats, float]:
        """Each factor's coefficients in Legendre's polynomials, and the bound."""
        times, weights = self.rows.quadrature(step.start, step.end)
        values = self.rows.factors.at(times)
        basis = _legendre((times - step.start) / step.length)
        cubics = np.asarray((values * weights) @ basis * (2 * _NORMS / step.length), dtype=float)
        rest = values - cubics @ basis.T
        integrals = np.abs(np.cumsum(rest * weights, axis=1)).max(axis=1)
        sizes = np.abs(rest).max(axis=1) + 2 * integrals / self.rows.spacing
        return cubics, float(self._gains @ sizes)


def _legendre(fractions: Floats) -> Floats:
    """(points, 4) Legendre's polynomials up to the cubic, at these fractions of a step."""
    x = 2 * fractions - 1
    return np.column_stack([np.ones_like(x), x, (3 * x * x - 1) / 2, (5 * x * x - 3) * x / 2])


def separated(team: Team, rows: Rows, compute: Callable[[float], Floats]) -> Floats | None:
    """For each factor, the array that it multiplies; or None if there are no such. Collective."""
    times = rows.quadrature(rows.ends[0], rows.ends[-1])[0]
    values = rows.factors.at(times)
    if not np.isfinite(values).all():
        return None
    changes = values - values[:, :1]
    scales = np.maximum(np.abs(changes).max(axis=1, keepdims=True), np.finfo(float).tiny ** 0.5)
    # Pivoting finds the times at which the factors differ most.
    pivots = qr(changes / scales, mode="r", pivoting=True)[1][: len(values)]
    spread = np.linspace(0, len(times) - 1, _CHECKS + 1).astype(np.int64)[1:]
    chosen = team.broadcast(np.append(pivots, spread))
    first = compute(float(times[0])).copy()
    samples = np.array([compute(time) - first for time in times[chosen].tolist()])
    known = (changes / scales)[:, chosen].T
    arrays = team.broadcast(np.linalg.pinv(known, 1e-12)) @ samples
    error, size = team.max(
        [np.abs(a).max(initial=0.0) for a in (known @ arrays - samples, samples)]
    )
    return np.asarray(arrays / scales) if error <= _AGREEMENT * size else None
