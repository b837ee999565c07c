"""What flows into and out of each piece of the mesh, and how well that adds up."""

from typing import NamedTuple

import numpy as np

from pcdg.assembly.operator import Operator
from pcdg.base.arrays import Floats
from pcdg.space.function import Function

# Where nothing flows, fluxes are noise, and cannot add up to a fraction of themselves. They are
# then measured against what these fractions of u's size and range drive through a poor conductor.
_NOISE_OF_SIZE, _NOISE_OF_RANGE = 1e-15, 1e-8


class Balance(NamedTuple):
    """The flows of one u."""

    outflows: Floats  # `Operator.fluxes` through the boundary and periodic sides; zero elsewhere
    sources: Floats  # `Operator.sources`
    storing: Floats | float  # the moments of what is being stored
    flows: Floats  # (pieces,) the mean of all that enters and all that leaves, on all ranks
    imbalances: Floats  # (pieces,) their difference, as a fraction of that

    @property
    def net_sources(self) -> Floats:
        """To the fluxes, what is being stored is a sink like any other."""
        return self.sources - self.storing


def balance(operator: Operator, u: Function, time: float, storing: Floats | float = 0.0) -> Balance:
    """Collective."""
    space, cells, seams = u.space, u.space.facets.cells, u.space.part.seams[:, 0]
    wanted = np.zeros(len(cells), dtype=bool)
    wanted[space.part.boundary] = wanted[seams] = True
    outflows, sources = operator.fluxes(u, time, wanted), operator.sources(u, time)
    # A source and a reaction may cancel at the offset, and what is left is no measure of the noise.
    offset = u.with_correction(np.zeros_like(u.correction))
    at_offset = space.totals(operator.sources(offset, time) if operator.is_linear else sources)
    by_cell = at_offset, space.totals(sources - storing) - at_offset
    outer = space.part.boundary
    inflows, holders = -outflows[space.interleaved(outer), 0], space.interleaved(cells[outer, 0])
    net, gross = (
        space.piece_sums(sum(map(f, by_cell))) + space.piece_sums(f(inflows), holders)
        for f in (np.positive, np.abs)
    )
    if space.part.periodic:  # what leaves through one side enters through the other
        holders = space.interleaved(cells[seams].min(axis=1))
        gross += 2 * space.piece_sums(np.abs(outflows[space.interleaved(seams), 0]), holders)
    low, high = u.spans()
    high, low = space.piece_maxima(high), -space.piece_maxima(-low)
    drives = _NOISE_OF_SIZE * np.maximum(high, -low) + _NOISE_OF_RANGE * (high - low)
    least = np.maximum(operator.conductances(u, time) * drives, np.finfo(float).tiny)
    flows = np.maximum(gross / 2, least)
    for term in operator.terms:
        flows = term.flow_scales(flows, u, time)
    return Balance(outflows, sources, storing, flows, np.abs(net) / flows)
