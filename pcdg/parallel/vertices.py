"""One numbering over all ranks for the vertices of a mesh of simplices."""

import numpy as np

from pcdg.base.arrays import Ints
from pcdg.kernels.jit import inner_kernel, kernel
from pcdg.parallel.halo import Halo

_UNKNOWN = 2**62


def number_vertices(halo: Halo, points: Ints, joined: Ints) -> tuple[Ints, int]:
    """The numbers of the own cells' corners, and how many this rank owns. Collective.

    Corners are one vertex if they have the same entry of `points` (own cells, corners), and a
    chain of `joined` pairs of local cells leads from one to the other. Each rank owns a run of
    numbers, in the order in which its cells meet the vertices.
    """
    team, own = halo.team, np.arange(points.size).reshape(points.shape)
    groups = _groups(halo.extend(points), joined)
    corners = team.sum_before(points.size) + own
    is_first = _least(halo, groups, corners) == corners
    count, numbers = int(is_first.sum()), np.full(points.shape, _UNKNOWN)
    numbers[is_first] = team.sum_before(count) + np.arange(count)
    return _least(halo, groups, numbers), count


def _least(halo: Halo, groups: Ints, values: Ints) -> Ints:
    """Lower each own corner's value to the least of its vertex, passing it from rank to rank."""
    while True:
        lowered = _group_minima(groups, halo.extend(values).ravel())[: values.size]
        before, values = values, lowered.reshape(values.shape)
        if halo.team.size == 1 or not halo.team.any((values != before).any()):
            return values


@kernel
def _group_minima(groups: Ints, values: Ints) -> Ints:
    least = values.copy()
    for k in range(len(values)):
        least[groups[k]] = min(least[groups[k]], values[k])
    for k in range(len(values)):
        least[k] = least[groups[k]]
    return least


@kernel
def _groups(points: Ints, joined: Ints) -> Ints:
    """For each corner, the first of those that are one vertex with it on this rank."""
    k, parents = points.shape[1], np.arange(points.size)
    for pair in range(len(joined)):
        first, second = joined[pair, 0], joined[pair, 1]
        for i in range(k):
            for j in range(k):
                if points[first, i] == points[second, j]:
                    a, b = _root(parents, k * first + i), _root(parents, k * second + j)
                    parents[max(a, b)] = min(a, b)
    for corner in range(len(parents)):
        parents[corner] = parents[parents[corner]]
    return parents


@inner_kernel
def _root(parents: Ints, item: int) -> int:
    while parents[item] != item:
        parents[item] = parents[parents[item]]
        item = parents[item]
    return item
