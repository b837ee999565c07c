"""Ragged lists of vertex loops, which stand for polygons, faces and (with two vertices) edges."""

from typing import NamedTuple

import numpy as np

from pcdg.base.arrays import Bools, Ints, offsets_of, row_numbers, take_rows
from pcdg.kernels.jit import kernel


class Loops(NamedTuple):
    """Loop i has the vertices `vertices[offsets[i]:offsets[i + 1]]`."""

    offsets: Ints
    vertices: Ints

    @classmethod
    def of_rows(cls, rows: Ints) -> "Loops":
        """The rows of a table."""
        offsets = np.arange(len(rows) + 1, dtype=np.int64) * rows.shape[1]
        return cls(offsets, np.array(rows, dtype=np.int64, order="C").ravel())

    @classmethod
    def joined(cls, parts: "list[Loops]") -> "Loops":
        """The loops of all parts, in order."""
        none = np.empty(0, dtype=np.int64)
        sizes = np.concatenate([none, *(part.sizes for part in parts)])
        return cls(offsets_of(sizes), np.concatenate([none, *(part.vertices for part in parts)]))

    @property
    def n(self) -> int:
        """The number of loops."""
        return len(self.offsets) - 1

    @property
    def sizes(self) -> Ints:
        """The number of vertices of each loop."""
        return np.diff(self.offsets)

    def take(self, rows: Ints) -> "Loops":
        """The chosen loops."""
        offsets, places = take_rows(self.offsets, rows)
        return Loops(offsets, self.vertices[places])

    def keep(self, kept: Bools) -> "Loops":
        """The same loops with only the marked entries."""
        return Loops(offsets_of(kept)[self.offsets], self.vertices[kept])

    def following(self) -> Ints:
        """The place of the entry that follows each one around its loop."""
        places = np.arange(1, len(self.vertices) + 1)
        filled = self.sizes > 0
        places[self.offsets[1:][filled] - 1] = self.offsets[:-1][filled]
        return places

    def edges(self) -> Ints:
        """The edge that starts at each entry, (entries, 2)."""
        return np.column_stack([self.vertices, self.vertices[self.following()]])

    def turned(self, which: Bools) -> "Loops":
        """The same loops, the marked ones running the other way."""
        if not which.any():
            return self
        rows = row_numbers(self.offsets)
        places = np.arange(len(rows))
        mirrored = (self.offsets[:-1] + self.offsets[1:] - 1)[rows] - places
        return Loops(self.offsets, self.vertices[np.where(which[rows], mirrored, places)])


def without_repeats(loops: Loops) -> Loops:
    """The loops without steps that stay (a a) or that go and come straight back (a b a)."""
    kept = np.zeros(len(loops.vertices), dtype=np.bool_)
    _mark_steps(loops.offsets, loops.vertices, np.empty_like(loops.vertices), kept)
    return loops if kept.all() else loops.keep(kept)


@kernel
def _mark_steps(offsets: Ints, vertices: Ints, stack: Ints, kept: Bools) -> None:
    for loop in range(len(offsets) - 1):
        low = top = 0
        for i in range(offsets[loop], offsets[loop + 1]):
            if top > 1 and vertices[stack[top - 2]] == vertices[i]:
                top -= 1
            elif top == 0 or vertices[stack[top - 1]] != vertices[i]:
                stack[top] = i
                top += 1
        while top - low > 2:  # the same across the loop's seam
            if vertices[stack[low]] == vertices[stack[top - 1]]:
                top -= 1
            elif vertices[stack[low + 1]] == vertices[stack[top - 1]]:
                low += 1
            elif vertices[stack[low]] == vertices[stack[top - 2]]:
                top -= 1
            else:
                break
        for i in range(low, top):
            kept[stack[i]] = True


def pinched(loops: Loops) -> Ints:
    """The loops that pass through a vertex twice."""
    marks = np.zeros(loops.n, dtype=np.bool_)
    _mark_pinched(loops.offsets, loops.vertices, np.full(loops.vertices.max() + 1, -1), marks)
    return np.flatnonzero(marks)


@kernel
def _mark_pinched(offsets: Ints, vertices: Ints, last_seen: Ints, marks: Bools) -> None:
    for loop in range(len(marks)):
        for i in range(offsets[loop], offsets[loop + 1]):
            marks[loop] |= last_seen[vertices[i]] == loop
            last_seen[vertices[i]] = loop


def match(loops: Loops) -> tuple[Ints, Bools]:
    """For each loop, the first one that is the same cycle, and whether it runs the other way."""
    first = np.arange(loops.n)
    opposed = np.zeros(loops.n, dtype=np.bool_)
    if len(loops.vertices):
        table = np.full(1 << (2 * loops.n).bit_length(), -1, dtype=np.int64)
        spread = len(table) / (float(loops.vertices.max()) + 1)
        _match(loops.offsets, loops.vertices, spread, table, first, opposed)
    return first, opposed


def find(wanted: Loops, among: Loops) -> Ints:
    """The number in `among` of each wanted loop, or -1."""
    found = match(Loops.joined([among, wanted]))[0][among.n :]
    return np.where(found < among.n, found, -1)


@kernel
def _match(
    offsets: Ints, vertices: Ints, spread: float, table: Ints, first: Ints, opposed: Bools
) -> None:
    """Hashing, whose first probe follows the least vertex so that neighbours share the cache."""
    mask = len(table) - 1
    for loop in range(len(first)):
        start, size = offsets[loop], offsets[loop + 1] - offsets[loop]
        if size == 0:
            continue
        code, least = 0, start
        for i in range(start, start + size):
            mixed = (vertices[i] + 1) * 0x2545F4914F6CDD1D
            code += (mixed ^ (mixed >> 29)) * 0x5851F42D4C957F2D
            if vertices[i] < vertices[least]:
                least = i
        slot = (int(vertices[least] * spread) + ((code >> 58) & 15)) & mask
        probes = 0
        while table[slot] >= 0:
            other = table[slot]
            begin = offsets[other]
            if offsets[other + 1] - begin == size:
                shift = 0
                while shift < size and vertices[begin + shift] != vertices[least]:
                    shift += 1
                along = against = shift < size
                for i in range(1, size if along else 0):
                    vertex = vertices[start + (least - start + i) % size]
                    along = along and vertex == vertices[begin + (shift + i) % size]
                    against = against and vertex == vertices[begin + (shift + size - i) % size]
                if along or against:
                    first[loop] = other
                    opposed[loop] = vertices[start] != vertices[begin] if size == 2 else not along
                    break
            probes += 1
            slot = (slot + (1 if probes < 4 else (code >> 20) | 1)) & mask
        if table[slot] < 0:
            table[slot] = loop
