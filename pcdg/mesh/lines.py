"""Lines of flat cells that lie on each other, which a partition should keep whole.

The smoother is exact along a line. METIS, however heavy its edges, merges cells across lines while
it coarsens, and then cuts them all. So it is given each line as one vertex.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import reverse_cuthill_mckee

from pcdg.base.arrays import Ints
from pcdg.mesh.graph import ON_A_LINE, equal_cuts, partition, pieces

_UNEVEN = 1.05  # the heaviest part over the mean, above which lines are cut


class Lines(NamedTuple):
    """A cell that is on none is a line by itself."""

    of_cells: Ints
    places: Ints  # (cells,) rising along each line
    graph: csr_matrix  # between the lines

    @classmethod
    def of(cls, graph: csr_matrix) -> "Lines":
        """Those of a `coupling_graph`."""
        size = graph.shape[0]
        if graph.data.max(initial=0) < ON_A_LINE:
            return cls(np.arange(size), np.zeros(size, dtype=np.int64), graph)
        along, links = graph >= ON_A_LINE, graph.tocoo()
        lines, places = pieces(along), np.empty(size, dtype=np.int64)
        places[reverse_cuthill_mckee(along, symmetric_mode=True)] = np.arange(size)
        first, second = lines[links.row], lines[links.col]
        entries = links.data[first != second], (first[first != second], second[first != second])
        return cls(lines, places, csr_matrix(entries, shape=(int(lines.max()) + 1,) * 2))


def partition_along_lines(
    graph: csr_matrix, n_parts: int, weights: NDArray[Any], seed: int = 0
) -> Ints:
    """As `partition`, for a `coupling_graph`. No more lines are cut than there are parts."""
    if n_parts == 1 or graph.data.max(initial=0) < ON_A_LINE or n_parts >= len(weights):
        return partition(graph, n_parts, weights, seed)
    lines = Lines.of(graph)
    loads = np.bincount(lines.of_cells, weights)
    parts = partition(lines.graph, n_parts, loads, seed)[lines.of_cells]
    if np.bincount(parts, weights).max() > _UNEVEN * weights.sum() / n_parts:
        parts = partition(lines.graph, n_parts, loads, seed, by_halves=True)[lines.of_cells]
        order = np.lexsort((lines.places, lines.of_cells, parts))
        parts[order] = equal_cuts(weights[order], n_parts)
    return parts
