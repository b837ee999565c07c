"""A case's mesh made ready for cutting, and mesh.refine. All is collective."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pcdg.base.arrays import Ints
from pcdg.base.notes import notice, without_repeats
from pcdg.case.case import Case
from pcdg.checks.result.averages import with_spreads
from pcdg.domain.frozen import frozen
from pcdg.errors import InputError
from pcdg.parallel.balancing import CLUSTERS_PER_RANK, UNEVEN, cell_work, imbalance
from pcdg.parallel.memory import available_bytes
from pcdg.parallel.part import Part
from pcdg.parallel.refinable import RefinableMesh
from pcdg.parallel.team import Team
from pcdg.run.meshing.curving import shapes_of
from pcdg.run.meshing.preparation import own_degrees
from pcdg.space.monomials import dimension

_PEAK_BYTES_PER_CELL = 900  # of the simplest cells, while the last cuts are made


class Refined(NamedTuple):
    """A mesh on the ranks, and what goes with it."""

    case: Case  # frozen to the mesh
    refinable: RefinableMesh
    degrees: Ints  # (own cells,)


def refined(team: Team, case: Case, part: Part, agglomerates: Ints | None) -> Refined:
    """Halve the cells mesh.refine times. `agglomerates` has that of each own cell."""
    levels = 0 if case.mesh.fit else case.mesh.refine  # a fitted mesh was refined before it was cut
    if not case.mesh.fit:
        case, part = frozen(team, case, part)
    if agglomerates is not None and (case.adapt is not None or case.output.estimate):
        for own in case.members:
            part = with_spreads(team, own, part)
    shapes = shapes_of(case.mesh, part.mesh.dim)
    refinable = replace(RefinableMesh.of(team, part, agglomerates), shapes=shapes)
    # A list of degrees is for the cells as they are now, so their children keep these numbers.
    n_first, numbers = refinable.part.n_total, refinable.part.cell_numbers[: refinable.part.n_own]
    if levels:
        check_refined_size(team, case, n_first, part.mesh.dim)
    with without_repeats():
        for level in range(levels + 1):
            if level:
                refinable, parents = refinable.cut(np.ones(refinable.part.n_own, dtype=bool))
                numbers = numbers[parents]
            if team.size == 1:
                continue
            part = refinable.part
            sizes = dimension(own_degrees(team, case, part, numbers, n_first), part.mesh.dim)
            work = cell_work(team, part, sizes)
            # While there are few cells, finer ones allow shorter borders and cost little to move.
            is_small = part.n_total <= CLUSTERS_PER_RANK * team.size
            is_changed = level > 0 or agglomerates is not None
            if (is_small and is_changed) or imbalance(team, work) > UNEVEN:
                refinable, move = refinable.balanced(work)
                numbers = move.carry(numbers)
    if levels:
        notice("refined: %s cells", f"{refinable.part.n_total:,}")
    degrees = own_degrees(team, case, refinable.part, numbers, n_first)
    return Refined(case, refinable, degrees)


def check_refined_size(team: Team, case: Case, n_cells: int, dim: int) -> None:
    """Refuse to cut so many cells mesh.refine times, if the mesh alone would not fit."""
    n_cells *= 2 ** (dim * case.mesh.refine)
    ranks = team.all_gather((team.node(), available_bytes()))
    needed, free = n_cells * _PEAK_BYTES_PER_CELL, sum(dict(ranks).values())
    if case.mesh.refine and needed > free:
        most = case.mesh.refine - math.ceil(math.log(needed / free, 2**dim))
        raise InputError(
            f"mesh.refine = {case.mesh.refine} makes {n_cells:.3g} cells. That takes about "
            f"{needed / 1e9:,.1f} GB, and {free / 1e9:,.1f} GB are free: lower it to "
            f"{max(most, 0)} or less, or use more machines"
        )
