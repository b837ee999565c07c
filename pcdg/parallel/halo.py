"""Copies of values that other ranks own."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pcdg.base.arrays import Ints, offsets_of, take_rows
from pcdg.parallel.part import Part
from pcdg.parallel.team import Team


@dataclass(frozen=True, eq=False)
class Halo:
    """Which own items each rank copies, and how many copies come from each. All is collective."""

    team: Team
    shared: Ints  # own items that others copy, grouped by their rank
    shared_offsets: Ints  # (ranks + 1,)
    copy_offsets: Ints  # (ranks + 1,)

    @classmethod
    def of(cls, team: Team, starts: Ints, wanted: Ints) -> "Halo":
        """Copy the items `wanted` (by ascending rank), where r owns starts[r] to starts[r + 1]."""
        copy_offsets = np.searchsorted(wanted, starts)
        owners = np.flatnonzero(np.diff(copy_offsets)).tolist()
        asked = {r: wanted[copy_offsets[r] : copy_offsets[r + 1]] - starts[r] for r in owners}
        requests = team.deliver(asked)
        counts = [len(requests.get(rank, ())) for rank in range(team.size)]
        shared = np.concatenate([np.zeros(0, dtype=np.int64), *requests.values()])
        return cls(team, shared, offsets_of(counts), copy_offsets)

    def copies(self, own: NDArray[Any]) -> NDArray[Any]:
        """The owners' values for the copied items; `own` has a row for each own item."""
        result = np.empty((self.copy_offsets[-1], *own.shape[1:]), dtype=own.dtype)
        width = int(np.prod(own.shape[1:]))
        sent = np.ascontiguousarray(own[self.shared]).reshape(-1)
        to, source = width * self.shared_offsets, width * self.copy_offsets
        self.team.swap(sent, to, result.reshape(-1), source)
        return result

    def extend(self, own: NDArray[Any]) -> NDArray[Any]:
        """The own values followed by the copies."""
        copies = self.copies(own) if self.team.size > 1 or len(self.shared) else own[:0]
        return np.concatenate([own, copies]) if len(copies) else own

    def add_to_owners(self, own: NDArray[Any], copies: NDArray[Any]) -> None:
        """Add the flat values held for the copied items to their owners' values."""
        if self.team.size == 1 and not len(copies):
            return
        received = np.empty(len(self.shared), dtype=own.dtype)
        self.team.swap(copies, self.copy_offsets, received, self.shared_offsets)
        np.add.at(own, self.shared, received)

    def entries(self, offsets: Ints) -> "Halo":
        """The halo for a ragged array whose rows are the own items and then the copies."""
        taken, shared = take_rows(offsets, self.shared)
        copied = offsets[len(offsets) - 1 - self.copy_offsets[-1] :]
        copy_offsets = copied[self.copy_offsets] - copied[0]
        return Halo(self.team, shared, taken[self.shared_offsets], copy_offsets)


def own_then_ghosts(numbers: Ints, starts: Ints, rank: int) -> tuple[Ints, Ints]:
    """Local numbers, in which other ranks' items follow the own; and those items, ascending."""
    first, end = starts[rank : rank + 2]
    local, is_ghost = numbers - first, (numbers < first) | (numbers >= end)
    ghosts, places = np.unique(numbers[is_ghost], return_inverse=True)
    local[is_ghost] = end - first + places
    return local, ghosts


def halo_of(team: Team, part: Part) -> Halo:
    """That of the part's cells. Collective."""
    return Halo.of(team, part.starts, part.positions[part.n_own :])
