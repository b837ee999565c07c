"""Finding what happens in the data between the stages of a step, as when a source moves by.

Samples cannot show that. Interval bounds can: where those over the whole step reach far beyond
those at all its stages, something is being stepped over.
"""

from collections.abc import Sequence

import numpy as np

from pcdg.algorithms.schedule import Step
from pcdg.algorithms.tableau import C
from pcdg.case.table_types import Time
from pcdg.formula.bounds import over_space_and_time
from pcdg.formula.expression import AXES, TIME, Node, substitute
from pcdg.formula.formula import Formula
from pcdg.formula.signals import gentle_ends, moving_parts, signals_of
from pcdg.formula.variables import find_unseen
from pcdg.space.space import Space


class Pulses:
    """Watches the formulas of one run."""

    def __init__(self, space: Space, time: Time, formulas: Sequence[Formula]) -> None:
        self._team, self._negligible = space.team, 0.1 * time.tolerance
        self._parts: dict[Node, tuple[str, bool]] = {}  # with a label, and whether it moves
        for formula in (formula for formula in formulas if formula.uses(TIME)):
            self._parts |= dict.fromkeys(moving_parts(formula.node), (formula.label, True))
            # The schedule makes chosen steps follow what depends on t alone.
            for signal in signals_of([formula.node], TIME) if time.step is not None else ():
                self._parts[substitute(signal, {AXES[0]: TIME})] = formula.label, False
        signals = signals_of([node for node, (_, moves) in self._parts.items() if not moves], TIME)
        self._gentle = gentle_ends(signals, np.array([time.start, time.end]), self._negligible)
        is_moving = any(moves for _, moves in self._parts.values())
        self._boxes = space.part.boxes if is_moving else np.zeros((0, 1, 2))
        self._sizes = dict.fromkeys(self._parts, 0.0)  # the largest that each has been seen to be

    def missed(self, step: Step) -> str | None:
        """The label of a formula that this step would pass over a part of. Collective."""
        # A pulse in t alone is cut into several gentle pieces.
        first, last = self._gentle.searchsorted([step.start, step.end])
        for node, (label, moves) in self._parts.items():
            if not moves and last - first < 2:
                continue
            boxes = self._boxes if moves else np.zeros((1, 1, 2))
            whole = over_space_and_time(node, boxes, (step.time(0), step.time(1)))
            rough = np.flatnonzero(whole.rough > self._negligible * self._sizes[node])
            if not self._team.any(len(rough) > 0):
                continue
            seen = [over_space_and_time(node, boxes[rough], (step.time(c),) * 2) for c in C]
            low, high = np.min([b.low for b in seen], 0), np.max([b.high for b in seen], 0)
            own = find_unseen((low, high), (whole.low[rough], whole.high[rough]), self._sizes[node])
            unseen, self._sizes[node] = self._team.max(own).tolist()
            if unseen > self._negligible * self._sizes[node]:
                return label
        return None
