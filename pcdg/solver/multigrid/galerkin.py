"""The product R' A P over all ranks, for matrices whose blocks all have one size."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pcdg.assembly.matrix import BlockMatrix, Blocks
from pcdg.base.arrays import Floats, Ints, distinct, offsets_of, row_numbers
from pcdg.kernels.jit import inner_kernel
from pcdg.kernels.lanes import Size, view
from pcdg.parallel.halo import Halo, own_then_ghosts
from pcdg.solver.multigrid.linear_level import linear_size

# A P is large, so it is made for one run of rows at a time. Shorter or more runs would spend their
# time in SciPy's set-up.
_FEWEST_ROWS, _MOST_RUNS = 4096, 64


class Rows(NamedTuple):
    """Rows of blocks, as a ragged array."""

    blocks: Floats  # (blocks, k, k)
    columns: Ints
    offsets: Ints

    def bsr(self, n_columns: int, first: int = 0, end: int | None = None) -> Any:
        """SciPy's matrix of these rows."""
        offsets, k = self.offsets[first : end and end + 1], self.blocks.shape[1]
        own = slice(offsets[0], offsets[-1])
        arrays = self.blocks[own], self.columns[own], offsets - offsets[0]
        return sparse.bsr_matrix(arrays, (k * (len(offsets) - 1), k * n_columns), blocksize=(k, k))


def galerkin(r: Rows, a: Rows, p: Rows, halo: Halo, starts: Ints) -> BlockMatrix:
    """From the own rows of all three. R has the same columns as P. Collective.

    A's columns are own and halo cells. P's are numbered over all ranks, which own them by `starts`.
    """
    team, k, total = halo.team, a.blocks.shape[1], max(int(starts[-1]), 1)
    keys, blocks = _own_terms(r, a, p, halo, total)
    bounds = np.searchsorted(keys, total * starts)
    runs = {rank: slice(*bounds[rank : rank + 2]) for rank in range(team.size)}
    sent = {rank: (keys[run], blocks[run]) for rank, run in runs.items() if run.start < run.stop}
    if team.size > 1:
        keys, blocks = _summed([(keys[:0], blocks[:0]), *team.deliver(sent).values()])
    rows, columns = np.divmod(keys, total)
    first, end = starts[team.rank : team.rank + 2]
    neighbours, ghosts = own_then_ghosts(columns, starts, team.rank)
    offsets = offsets_of(np.bincount(rows - first, minlength=end - first))
    sizes = np.full(end - first + len(ghosts), k)
    result = BlockMatrix.zeros(offsets, columns, neighbours, sizes, Halo.of(team, starts, ghosts))
    _copy(blocks, result.blocks, linear_size(k), True)
    return result


def stacked(blocks: Blocks, k: int) -> Floats:
    """A copy, as (blocks, k, k)."""
    stack = np.empty((len(blocks.columns), k, k))
    _copy(stack, blocks, linear_size(k), False)
    return stack


def _own_terms(r: Rows, a: Rows, p: Rows, halo: Halo, total: int) -> tuple[Ints, Floats]:
    """The blocks that the own rows add, in the order of their keys: total * row + column."""
    offsets = offsets_of(halo.extend(np.diff(p.offsets)))
    entries, n_rows = halo.entries(offsets), len(a.offsets) - 1
    known, columns = distinct(entries.extend(p.columns))
    p = Rows(entries.extend(p.blocks), columns, offsets)
    left = Rows(r.blocks, columns, offsets[: n_rows + 1])
    right, step, terms = p.bsr(len(known)), max(_FEWEST_ROWS, n_rows // _MOST_RUNS), []
    for first in range(0, n_rows, step):
        end = min(first + step, n_rows)
        half = a.bsr(len(offsets) - 1, first, end) @ right
        run = (left.bsr(len(known), first, end).T @ half).tobsr(right.blocksize)
        terms.append((total * known[row_numbers(run.indptr)] + known[run.indices], run.data))
    return _summed([(known[:0], a.blocks[:0]), *terms])


def _summed(terms: list[tuple[Ints, Floats]]) -> tuple[Ints, Floats]:
    """Of sets of blocks, none of which has a key twice."""
    keys, places = np.unique(np.concatenate([own for own, _ in terms]), return_inverse=True)
    sums = np.zeros((len(keys), *terms[0][1].shape[1:]))
    ends = np.cumsum([len(t[0]) for t in terms])
    for own, (_, blocks) in zip(np.split(places, ends[:-1]), terms, strict=True):
        sums[own] += blocks
    return keys, sums


@inner_kernel
def _copy(stack: Floats, blocks: Blocks, size: Size, into_blocks: bool) -> None:
    """Between a matrix's blocks and a stack of them."""
    k = len(size) or stack.shape[1]
    for b in range(len(stack)):
        block = view(blocks.values, blocks.starts[b], k, k, blocks.strides[b])
        for i in range(k):
            for j in range(k):
                if into_blocks:
                    block[i, j] = stack[b, i, j]
                else:
                    stack[b, i, j] = block[i, j]
