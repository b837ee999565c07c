"""One level of smoothed aggregation, in blocks of k unknowns: 1, x, y, z for each component.

GAMG smooths its interpolation along weak couplings too, and judges strength in unscaled blocks. On
layers and contrasts its levels then fill up, and cost ten times the rest of the solve. Here each
level's diagonal blocks are the identity, and only strong couplings are followed. Aggregates lie
within a rank, but are smoothed across its borders: otherwise the iterations grow with the levels.

A system that is not symmetric has its restriction smoothed by the transposed matrix (Sala and
Tuminaro, 2008). A fast reaction conserves another mixture of the components than the one that it
leaves at rest, and the coarse level must test with the first and interpolate the second.
"""

from typing import Any, NamedTuple

import numpy as np

from pcdg.assembly.matrix import BlockMatrix
from pcdg.base.arrays import Bools, Floats, Ints, offsets_of, row_numbers
from pcdg.kernels.jit import inner_kernel, kernel
from pcdg.kernels.lanes import Size
from pcdg.parallel.halo import Halo, own_then_ghosts
from pcdg.solver.multigrid.galerkin import Rows, galerkin, stacked
from pcdg.solver.multigrid.linear_level import linear_size
from pcdg.solver.smoother.ordering import inverses

# A coupling is strong if its block's norm is this fraction of the largest in either cell's row.
# Aggregates that follow weaker ones double the iterations on flat bricks.
_STRONG = 0.2
# A cell with no coupling above this is so diagonally dominant that the smoother solves it.
_NEGLIGIBLE = 0.02
# Jacobi's usual weight for smoothing the interpolation: 4/3 over the spectral radius, about 2.
_DAMPING = 2 / 3
# Smoothing takes away the jumps that keep upwinding stable, and fast flows then stall. So it fades
# as the matrix loses symmetry, and ends where a block's skew part has this norm.
_SKEW = 1.5
# In a symmetric system, an aggregate does not cross a jump in stiffness by this factor. One that
# holds a stiff inclusion can hardly stretch, and the soft cells in it would lose those modes.
_JUMP = 10.0


class Coarser(NamedTuple):
    """The level of the aggregates."""

    interpolation: Any  # SciPy's block matrix to the own cells, from own aggregates and then copies
    restriction: Any  # the transpose of such a matrix
    halo: Halo  # of those copies' unknowns
    matrix: BlockMatrix
    modes: Floats  # (aggregates, k, k)


class _Couplings(NamedTuple):
    """The blocks of the matrix that smooths, by rows, and how the smoothing treats each."""

    offsets: Ints
    neighbours: Ints
    values: Floats
    is_strong: Bools
    is_lumped: Bools


def coarsen(matrix: BlockMatrix, modes: Floats, components: int = 1) -> Coarser:
    """For a matrix in its orthonormal basis, with the near-null space `modes`. Collective."""
    (n_cells, k), offsets, neighbours = modes.shape[:2], matrix.blocks.offsets, matrix.neighbours
    rows, whole = row_numbers(offsets), stacked(matrix.blocks, k)
    sides, norms, skew = _smoothing_matrices(matrix, whole, components)
    damping = _DAMPING * np.maximum(1 - skew / _SKEW, 0)
    norms[matrix.own_blocks] = 0.0
    largest = matrix.halo.extend(np.maximum.reduceat(norms, offsets[:-1]))
    thresholds = _STRONG * np.maximum(largest[rows], largest[neighbours])
    is_strong = norms >= np.maximum(thresholds, _NEGLIGIBLE)
    may_join = neighbours < n_cells
    if components > 1 and matrix.transpose is None:
        stiffness = matrix.halo.extend(modes[:, 0, 0] ** 2)  # the diagonal entry of the constant 1
        may_join &= np.abs(np.log(stiffness[rows] / stiffness[neighbours])) < np.log(_JUMP)
    labels, count = _aggregate(offsets, neighbours, norms, is_strong & may_join, may_join)
    tentative, coarse_modes = _orthonormalise(modes, labels, count)
    halo, team = matrix.halo, matrix.halo.team
    starts = offsets_of(team.all_gather(count))
    labels = halo.extend(np.where(labels < 0, -1, labels + starts[team.rank]))
    is_strong &= labels[neighbours] >= 0
    is_lumped = ~is_strong & (largest[neighbours] >= _NEGLIGIBLE)
    tentative, modes = halo.extend(tentative), np.ascontiguousarray(halo.extend(modes))
    couplings = [_Couplings(offsets, neighbours, side, is_strong, is_lumped) for side in sides]
    arguments = damping, labels, tentative, modes, linear_size(k)
    smoothed = [Rows(*_smooth(side, *arguments)) for side in couplings]
    below = galerkin(smoothed[-1], Rows(whole, neighbours, offsets), smoothed[0], halo, starts)
    columns, ghosts = own_then_ghosts(smoothed[0].columns, starts, team.rank)
    n_known = count + len(ghosts)
    unknowns_halo = Halo.of(team, starts, ghosts).entries(k * np.arange(n_known + 1))
    transfers = [side._replace(columns=columns).bsr(n_known) for side in smoothed]
    return Coarser(transfers[0], transfers[-1].T, unknowns_halo, below, coarse_modes)


def _smoothing_matrices(
    matrix: BlockMatrix, whole: Floats, components: int
) -> tuple[list[Floats], Floats, Floats]:
    """The blocks that smooth the interpolation and, if they differ, the restriction.

    With them come the strength of each block, and the norm of each cell's largest skew part.
    """
    offsets = matrix.blocks.offsets
    if matrix.transpose is None:
        return [whole], _norms(whole), np.zeros(matrix.n_cells)
    transposed = stacked(matrix.transpose, whole.shape[1])
    if components == 1:
        mean = (whole + transposed) / 2
        return [mean], _norms(mean), np.maximum.reduceat(_norms(whole - mean), offsets[:-1])
    scales = inverses(whole[matrix.own_blocks])[row_numbers(offsets)]
    sides = [scales @ whole, scales.swapaxes(1, 2) @ transposed]
    # Only the entries within a component are independent of the components' units.
    right, left = (
        np.concatenate([side[:, c::components, c::components] for c in range(components)], axis=1)
        for side in sides
    )
    skew = np.maximum.reduceat(_norms(right - left) / 2, offsets[:-1])
    return sides, _norms(right + left) / 2, skew


def _norms(stack: Floats) -> Floats:
    return np.asarray(np.sqrt(np.einsum("bij,bij->b", stack, stack)))


@kernel
def _aggregate(
    offsets: Ints, neighbours: Ints, norms: Floats, is_strong: Bools, may_join: Bools
) -> tuple[Ints, int]:
    """Each cell's aggregate, or -1 for a cell with only negligible couplings; and their number."""
    n_cells, count = len(offsets) - 1, 0
    labels = np.full(n_cells, -1)
    for cell in range(n_cells):
        n_strong = n_free = 0
        for b in range(offsets[cell], offsets[cell + 1]):
            if is_strong[b]:
                n_strong, n_free = n_strong + 1, n_free + (labels[neighbours[b]] < 0)
        if labels[cell] < 0 and 0 < n_strong == n_free:
            labels[cell] = count
            for b in range(offsets[cell], offsets[cell + 1]):
                if is_strong[b]:
                    labels[neighbours[b]] = count
            count += 1
    # The others join their strongest neighbour's: first those next to a core, which keeps it round.
    cores = labels.copy()
    for is_last in (False, True):
        for cell in range(n_cells):
            if labels[cell] >= 0:
                continue
            best, most, is_coupled = -1, _NEGLIGIBLE, False
            for b in range(offsets[cell], offsets[cell + 1]):
                other = neighbours[b]
                is_coupled |= norms[b] >= _NEGLIGIBLE
                if (
                    may_join[b]
                    and norms[b] >= most
                    and (is_last or (is_strong[b] and cores[other] >= 0))
                ):
                    best, most = other, norms[b]
            if is_last and is_coupled and (best < 0 or labels[best] < 0):
                best = cell if best < 0 else best
                labels[best], count = count, count + 1
            if best >= 0:
                labels[cell] = labels[best]
    return labels, count


@kernel
def _orthonormalise(modes: Floats, labels: Ints, count: int) -> tuple[Floats, Floats]:
    """Q for each cell and R for each aggregate, with modes = Q R; by Gram and Schmidt, twice."""
    k = modes.shape[1]
    q, r, sums = modes.copy(), np.zeros((count, k, k)), np.zeros(count)
    for j in range(k):
        for step in range(2 * j + 1):
            other = step % j if step < 2 * j else j
            sums[:] = 0.0
            for cell in range(len(q)):
                for i in range(k if labels[cell] >= 0 else 0):
                    sums[labels[cell]] += q[cell, i, other] * q[cell, i, j]
            for label in range(count):
                sums[label] = sums[label] if other < j else np.sqrt(sums[label])
                r[label, other, j] += sums[label]
            for cell in range(len(q)):
                for i in range(k if labels[cell] >= 0 else 0):
                    if other < j:
                        q[cell, i, j] -= sums[labels[cell]] * q[cell, i, other]
                    else:
                        q[cell, i, j] /= sums[labels[cell]]
    return q, r


@kernel
def _smooth(
    matrix: _Couplings, damping: Floats, labels: Ints, tentative: Floats, modes: Floats, size: Size
) -> tuple[Floats, Ints, Ints]:
    """The blocks, columns and offsets of (I - damping A) Q.

    Across a coupling that is lumped, a cell's own polynomials go on, so the modes are kept.
    A cell's own block counts as lumped.
    """
    offsets, neighbours, values, is_strong, is_lumped = matrix
    k, n_cells, used = len(size) or values.shape[1], len(offsets) - 1, 0
    out, columns = np.empty((is_strong.sum() + n_cells, k, k)), np.empty(len(values), np.int64)
    ends, lumped, own = np.zeros(n_cells + 1, np.int64), np.zeros((1, k, k)), np.zeros((k, k))
    for cell in range(n_cells):
        if labels[cell] >= 0:
            first, used = used, used + 1
            columns[first] = labels[cell]
            for i in range(k):
                for j in range(k):
                    out[first, i, j], lumped[0, i, j] = tentative[cell, i, j], 0.0
            for b in range(offsets[cell], offsets[cell + 1]):
                other = neighbours[b]
                if is_strong[b]:
                    place = first
                    while place < used and columns[place] != labels[other]:
                        place += 1
                    if place == used:
                        out[place], columns[place], used = 0.0, labels[other], used + 1
                    _add_product(out, place, damping[cell], values, b, tentative, other, size)
                elif is_lumped[b]:
                    _add_product(lumped, 0, damping[cell], values, b, modes, other, size)
            # The modes are upper triangular, and modes^-1 Q turns Q's columns into polynomials.
            for j in range(k):
                for i in range(k - 1, -1, -1):
                    value = tentative[cell, i, j]
                    for m in range(i + 1, k):
                        value -= modes[cell, i, m] * own[m, j]
                    own[i, j] = value / modes[cell, i, i]
                for i in range(k):
                    for m in range(k):
                        out[first, i, j] += lumped[0, i, m] * own[m, j]
        ends[cell + 1] = used
    return out[:used], columns[:used], ends  # the rest is never touched, so it takes no memory


@inner_kernel
def _add_product(
    out: Floats, place: int, factor: float, a: Floats, b: int, c: Floats, cell: int, size: Size
) -> None:
    """out[place] -= factor a[b] c[cell]."""
    k = len(size) or a.shape[1]
    for i in range(k):
        for j in range(k):
            value = 0.0
            for m in range(k):
                value += a[b, i, m] * c[cell, m, j]
            out[place, i, j] -= factor * value
