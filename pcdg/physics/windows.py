"""Finding what a step passes over because an unknown runs through a narrow window of a formula.

A source that acts only between two temperatures is zero at every stage of a step that is long
enough. As for a pulse in t, interval bounds over the whole step then reach far beyond the values
at its ends. One stage within the window would have too small a weight in the error's estimate.
"""

from collections.abc import Iterable

import numpy as np

from pcdg.base.arrays import Floats
from pcdg.formula.expression import AXES, TIME, Node, U, walk
from pcdg.formula.formula import Formula
from pcdg.formula.variables import find_unseen, over_variables
from pcdg.physics.unknowns import Others, Snapshot
from pcdg.space.function import Function
from pcdg.space.polynomials import evaluate
from pcdg.space.space import Space

_POLYNOMIAL = {"number", "axis", "sum", "product"}


class Windows:
    """Watches the formulas of one equation, at one point in each simplex."""

    def __init__(
        self, space: Space, others: Others, formulas: Iterable[Formula], tolerance: float
    ) -> None:
        self._space, self._others, self._negligible = space, others, 0.1 * tolerance
        self._sizes = {f: 0.0 for f in formulas if _may_have_window(f)}  # the largest seen of each
        self._stages: list[tuple[Function, float, Snapshot | None]] = []
        cells = np.arange(space.part.n_own if self._sizes else 0)
        self._rule = space.rule(cells, np.ones_like(space.orders))

    def record(self, u: Function, time: float, is_start: bool) -> None:
        """Add a stage, or begin a step. The other unknowns must have been recorded."""
        if self._sizes:
            self._stages = [*([] if is_start else self._stages), (u, time, self._others.at(time))]

    def missed(self) -> str | None:
        """The label of a formula that the step has passed over a part of. Collective."""
        stages = [self._variables(*stage) for stage in self._stages]
        for formula, size in self._sizes.items():
            used = [node for node in stages[0] if formula.uses(node)]
            values = {node: np.array([stage[node] for stage in stages]) for node in used}
            seen = over_variables(formula.node, {n: (v[[0, -1]],) * 2 for n, v in values.items()})
            ends = {node: (v.min(axis=0), v.max(axis=0)) for node, v in values.items()}
            whole, low, high = over_variables(formula.node, ends), seen.low.min(0), seen.high.max(0)
            rough = np.where(np.isfinite(whole.rough), whole.rough, 0.0)
            own = find_unseen((low, high), (whole.low, whole.high), size, rough)
            unseen, self._sizes[formula] = self._space.team.max(own).tolist()
            if unseen > self._negligible * self._sizes[formula]:
                return formula.label
        return None

    def _variables(self, u: Function, time: float, others: Snapshot | None) -> dict[Node, Floats]:
        rule = self._rule
        zero = np.zeros_like(rule.weights)
        found = dict(zip(AXES, (*rule.x, zero), strict=False))
        found |= {TIME: zero + time, U: evaluate(u.polynomials[0], rule)[0]}
        if others is not None:
            values = others.places(rule).values
            found |= {each.node: values(each) for f in self._sizes for each in f.unknowns}
        return found


def _may_have_window(formula: Formula) -> bool:
    """A quotient of polynomials has none that the stages miss, and a callable has no bounds."""
    operations = {node.op for node in walk([formula.node])}
    is_live = bool(formula.unknowns) or formula.uses(U)
    return is_live and "python" not in operations and not operations <= _POLYNOMIAL
