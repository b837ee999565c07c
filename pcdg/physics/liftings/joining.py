"""Which facets share one lifting under chi = "joined": as a rule, all those between two cells.

The normals of a group must all lean one way, e . n > 0 for some e. Otherwise the liftings of a
constant jump could cancel, as they do around an enclosed cell, and the matrix would be singular.
Two ranks find the same groups, since each has all the facets between its cells and the other's.
"""

from typing import NamedTuple

import numpy as np

from pcdg.base.arrays import Bools, Floats, Ints, row_numbers
from pcdg.mesh.geometry import facet_area_vectors
from pcdg.parallel.part import Part

# The least e . n for unit vectors. It is far above rounding, which so cannot decide on a grid.
_LEANING = 1e-4
_COPLANAR = 1e-10  # the most by which the unit normals of a flat group differ
# Each round takes about half of all directions. A facet that is left after these stays alone.
_ROUNDS = 4
# For e where the normals cancel. No facet of a grid is parallel to it.
_SKEW = np.sqrt([0.5, 0.3, 0.2])


class Groups(NamedTuple):
    """For each facet."""

    firsts: Ints  # one facet that stands for its group, which may be itself
    normals: Floats  # the group's mean unit normal, out of the facet's first cell
    flat: Bools  # whether that is the normal everywhere on the group

    def places(self, part: Part) -> Ints:
        """See `Scheme.joined`."""
        of_cell, n_facets = part.cell_facets, len(self.firsts)
        cells, firsts = row_numbers(of_cell.offsets), self.firsts[of_cell.facets]
        keys = cells * n_facets + firsts
        _, entries, groups = np.unique(keys, return_index=True, return_inverse=True)
        is_alone = np.bincount(self.firsts, minlength=n_facets)[firsts] == 1
        return np.where(is_alone, -1, entries[groups] - of_cell.offsets[cells])


def join_facets(part: Part, lifts: Bools, normals: Floats, kinds: Ints | None = None) -> Groups:
    """Group the facets that have a lifting; a cell's Dirichlet facets count as one neighbour's.

    Facets of different `kinds`, which are small numbers, stay apart.
    """
    cells, numbers = part.facet_cells, part.cell_numbers
    is_turned = (cells[:, 1] >= 0) & (numbers[cells[:, 0]] > numbers[cells[:, 1]])
    signs = np.where(is_turned, -1.0, 1.0)[:, None]
    areas, units = signs * facet_area_vectors(part.mesh), signs * normals
    pairs = cells.max(axis=1) * (len(numbers) + 1) + cells.min(axis=1) + 1
    if kinds is not None:
        pairs = pairs * (kinds.max(initial=0) + 1) + kinds
    firsts, means = np.arange(len(cells)), units.copy()
    left = np.flatnonzero(lifts & (cells[:, 0] != cells[:, 1]))
    for _ in range(_ROUNDS):
        directions = _mean_normals(pairs[left], areas[left])[1]
        leans = np.einsum("fa,fa->f", directions, units[left]) > _LEANING
        taken, left = left[leans], left[~leans]
        places, means[taken] = _mean_normals(pairs[taken], areas[taken])
        firsts[taken] = taken[places]
    is_bent = ~part.simplices.flat | (np.linalg.norm(means - units, axis=1) > _COPLANAR)
    return Groups(firsts, signs * means, np.bincount(firsts, is_bent, len(firsts))[firsts] == 0)


def _mean_normals(labels: Ints, areas: Floats) -> tuple[Ints, Floats]:
    """For each facet, the first one that has its label, and the mean unit normal of all those."""
    _, firsts, groups = np.unique(labels, return_index=True, return_inverse=True)
    sums = np.column_stack([np.bincount(groups, column) for column in areas.T]).astype(float)
    measures = np.bincount(groups, np.linalg.norm(areas, axis=1))
    sums[np.linalg.norm(sums, axis=1) <= _LEANING * measures] = _SKEW[: areas.shape[1]]
    return firsts[groups], (sums / np.linalg.norm(sums, axis=1, keepdims=True))[groups]
