"""What the point and line sources of a flow inject of an unknown that it carries, or capture."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pcdg.base.arrays import Floats
from pcdg.case.table_types import Source, Well
from pcdg.domain.point_loads import point_loads
from pcdg.formula.expression import call
from pcdg.formula.formula import Formula
from pcdg.space.function import Function
from pcdg.space.space import Space


def brought(wells: Sequence[Well]) -> list[Source]:
    """The sources of u that the wells are while they inject."""
    return [
        replace(
            w.source, rate=Formula(call("max", w.source.rate.node, 0), w.source.label) * w.brings
        )
        for w in wells
        if w.brings is not None
    ]


class Wells:
    """A well that pumps takes the mean u of its cells, which share it as they share its flow."""

    def __init__(self, space: Space, wells: Sequence[Well], kappa: Floats) -> None:
        """`kappa` is that of the flow, for each own cell. Collective."""
        self._wells, self._shares = wells, []
        for well in wells:
            rule = point_loads(space, [replace(well.source, rate=Formula.of(1.0))], kappa)[0][0]
            self._shares.append((rule.cells, rule.integrals(np.ones_like(rule.weights))))

    def rates(self, u: Function, time: float) -> Floats:
        """What each brings in a unit of time, which is negative if it captures. Collective."""
        if not self._wells:
            return np.zeros(0)
        means = u.space.integrals(u.unknowns()) / u.space.volumes
        inside = u.space.team.sum([shares @ means[cells] for cells, shares in self._shares])
        flows = np.array([well.source.rate.at(time).constant for well in self._wells])
        values = [well.brings.at(time).constant if well.brings else 0.0 for well in self._wells]
        return np.asarray(flows * np.where(flows > 0, np.array(values), inside) + 0.0)
