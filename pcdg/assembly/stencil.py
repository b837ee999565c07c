"""Which cells the terms couple, and so which blocks the matrix has."""

import numpy as np
from scipy import sparse

from pcdg.assembly.matrix import BlockMatrix, Blocks, Layout
from pcdg.base.arrays import Bools, Ints, offsets_of, row_numbers
from pcdg.parallel.halo import Halo
from pcdg.space.space import Space


def allocate(space: Space, wide_sides: Bools | None, layout: Layout) -> BlockMatrix:
    """The zero matrix. For `wide_sides`, see `Term`. Collective."""
    team, part = space.team, space.part
    first, n_own = part.starts[team.rank], part.n_own
    sizes = space.components * np.diff(space.basis.offsets)
    rows, columns = _coupled(space, wide_sides)
    own = rows < n_own
    rows, columns, halo, ghosts = rows[own], part.positions[columns[own]], space.halo, None
    if wide_sides is not None:
        foreign = halo_rows(space, wide_sides)
        received = team.deliver(
            {rank: pairs for rank, (pairs, _) in by_owner(space, foreign).items()}
        )
        pairs = np.hstack([np.stack([rows + first, columns]), *received.values()])
        rows, columns = pairs[0] - first, pairs[1]
        ghosts = np.unique(columns[(columns < first) | (columns >= first + n_own)])
        halo = Halo.of(team, part.starts, ghosts)
        sizes = halo.extend(sizes[:n_own])
    offsets, columns = _compress(rows, columns, n_own, part.n_total)
    neighbours = columns - first
    outer = (neighbours < 0) | (neighbours >= n_own)
    ghosts = part.positions[n_own:] if ghosts is None else ghosts
    neighbours[outer] = n_own + np.searchsorted(ghosts, columns[outer])
    return BlockMatrix.zeros(offsets, columns, neighbours, sizes, halo, layout)


def halo_rows(space: Space, wide_sides: Bools) -> Blocks:
    """The zero blocks that this rank adds to in halo cells' rows, in a row and ready to be sent."""
    part, sizes = space.part, space.components * np.diff(space.basis.offsets)
    rows, columns = _coupled(space, wide_sides) if space.team.size > 1 else np.zeros((2, 0), int)
    rows, columns = rows[rows >= part.n_own], columns[rows >= part.n_own]
    offsets, positions = _compress(rows, part.positions[columns], len(sizes), part.n_total)
    order = np.argsort(part.positions, kind="stable")
    widths = sizes[order[np.searchsorted(part.positions, positions, sorter=order)]]
    starts = offsets_of(sizes[row_numbers(offsets)] * widths)
    return Blocks(offsets, positions, starts[:-1], widths, np.zeros(starts[-1]))


def widening(space: Space, wide_sides: Bools | None) -> float:
    """About how many times the blocks of a compact scheme these sides give. Collective."""
    if wide_sides is None:
        return 1.0
    n_cells = space.part.mesh.n_cells
    counts = [len(_compress(*_coupled(space, s), n_cells, n_cells)[1]) for s in (wide_sides, None)]
    wide, compact = space.team.sum(counts)
    return float(wide / compact)


def by_owner(space: Space, foreign: Blocks) -> dict[int, tuple[Ints, slice]]:
    """For each rank, its blocks' row and column positions (2, blocks), and their values' place."""
    rows = row_numbers(foreign.offsets)
    owners = space.part.owners(rows)
    ends = np.append(foreign.starts, len(foreign.values))
    pairs = np.stack([space.part.positions[rows], foreign.columns])
    result = {}
    for rank in np.unique(owners).tolist():
        low, high = np.searchsorted(owners, [rank, rank + 1])
        result[rank] = np.ascontiguousarray(pairs[:, low:high]), slice(ends[low], ends[high])
    return result


def _coupled(space: Space, wide_sides: Bools | None) -> tuple[Ints, Ints]:
    """The pairs of local cells to whose block this rank adds, some of them repeated."""
    part, cells = space.part, space.facets.cells
    interior, own = cells[:, 1] >= 0, np.arange(part.n_own)
    rows = np.concatenate([own, cells[interior].ravel()])
    columns = np.concatenate([own, cells[interior, ::-1].ravel()])
    if wide_sides is None:
        return rows[rows < part.n_own], columns[rows < part.n_own]
    lifts = wide_sides & (cells < part.n_own) & interior[:, None]
    shape = (part.mesh.n_cells,) * 2
    sees = sparse.csr_matrix((np.ones(lifts.sum()), (cells[lifts], cells[:, ::-1][lifts])), shape)
    wide = (sees.T @ sees).tocoo()
    return np.concatenate([rows, wide.row]), np.concatenate([columns, wide.col])


def _compress(rows: Ints, columns: Ints, n_rows: int, n_columns: int) -> tuple[Ints, Ints]:
    """The offsets of the rows, and their distinct columns in ascending order."""
    pattern = sparse.csr_matrix((np.ones(len(rows), bool), (rows, columns)), (n_rows, n_columns))
    pattern.sum_duplicates()
    return pattern.indptr.astype(np.int64), pattern.indices.astype(np.int64)
