"""One numbering over all ranks for the vertices of a mesh of simplices."""

import numpy as np

from pcdg.base.arrays import Ints
from pcdg.parallel.parcels import make_parcels, send_parcels
from pcdg.parallel.part import Part
from pcdg.parallel.team import Team

_UNKNOWN = 2**52


def number_vertices(team: Team, part: Part) -> tuple[Ints, int]:
    """The numbers of the own cells' corners, and how many this rank owns. Collective.

    Each rank owns a run of numbers, in the order in which its cells meet the vertices.
    """
    corners, n_points = part.simplices.cell_vertices, len(part.simplices.points)
    owners = _least(team, part, np.full(n_points, team.rank))
    met, first = np.unique(corners, return_index=True)
    met = met[np.argsort(first)]
    own = met[owners[met] == team.rank]
    numbers = np.full(n_points, _UNKNOWN)
    numbers[own] = team.sum_before(len(own)) + np.arange(len(own))
    return _least(team, part, numbers)[corners], len(own)


def _least(team: Team, part: Part, values: Ints) -> Ints:
    """Lower each point's value to the least that any rank has, passing it from facet to facet."""
    n_facets, dim = part.simplices.facet_vertices.shape
    outbox, inbox = make_parcels(part, np.ones((n_facets, 2), bool), np.full(n_facets, dim))
    points = part.simplices.facet_vertices[outbox.facets].ravel()
    while True:
        outbox.values[:] = values[points]
        send_parcels(team, outbox, inbox)
        if not team.any((inbox.values < outbox.values).any()):
            return values
        np.minimum.at(values, points, inbox.values.astype(np.int64))
