"""Hashes of points, by which edges and faces are found whatever their numbers."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pcdg.base.arrays import Floats, Ints
from pcdg.kernels.jit import inner_kernel

Keys = NDArray[np.uint64]

# The constants of SplitMix64.
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_FIRST, _SECOND = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)


def point_keys(points: Floats) -> Keys:
    """A hash of each point (..., dim)."""
    rows = np.ascontiguousarray(points + 0.0).reshape(-1, points.shape[-1])
    return mixed(rows.view(np.uint64)).reshape(points.shape[:-1])


def mixed(rows: Keys) -> Keys:
    """A hash of each row, by the mixing steps of SplitMix64."""
    keys = np.empty(len(rows), dtype=np.uint64)
    _mix(keys, np.ascontiguousarray(rows))
    return keys


class Index(NamedTuple):
    """A hash table with open addressing."""

    keys: Keys
    slots: Ints  # the first row of a key, or -1

    @classmethod
    def of(cls, keys: Keys) -> "Index":
        """That of these keys."""
        index = cls(np.array(keys), np.full(2 << len(keys).bit_length(), -1))
        _insert(index.keys, index.slots)
        return index

    def find(self, wanted: Keys) -> Ints:
        """The row of each wanted key, or -1."""
        rows = np.empty(wanted.size, dtype=np.int64)
        _find(rows, np.ascontiguousarray(wanted).reshape(-1), self.keys, self.slots)
        return rows.reshape(wanted.shape)


def places_of(wanted: Keys, keys: Keys) -> Ints:
    """Where each wanted key is among the keys, or -1."""
    return Index.of(keys).find(wanted)


@inner_kernel
def _mix(keys: Keys, rows: Keys) -> None:
    for row in range(len(rows)):
        key = np.uint64(0)
        for bits in rows[row]:
            key += bits + _GOLDEN
            key = (key ^ (key >> np.uint64(30))) * _FIRST
            key = (key ^ (key >> np.uint64(27))) * _SECOND
            key ^= key >> np.uint64(31)
        keys[row] = key


@inner_kernel
def slot_of(key: np.uint64, keys: Keys, slots: Ints) -> int:
    """The slot that has a key, or else the free one where it belongs."""
    mask = len(slots) - 1
    slot = np.int64((key * _GOLDEN) >> np.uint64(32)) & mask
    while slots[slot] >= 0 and keys[slots[slot]] != key:
        slot = (slot + 1) & mask
    return int(slot)


@inner_kernel
def _insert(keys: Keys, slots: Ints) -> None:
    for row in range(len(keys)):
        slot = slot_of(keys[row], keys, slots)
        if slots[slot] < 0:
            slots[slot] = row


@inner_kernel
def _find(rows: Ints, wanted: Keys, keys: Keys, slots: Ints) -> None:
    for k in range(len(wanted)):
        rows[k] = slots[slot_of(wanted[k], keys, slots)]
