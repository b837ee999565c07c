"""Finding the pairs of boxes that meet, by a tree, so that graded meshes cost no more."""

from collections.abc import Iterator

import numpy as np

from pcdg.base.arrays import Floats, Ints
from pcdg.kernels.jit import kernel
from pcdg.mesh.morton import morton_keys

_BATCH = 1 << 16


def boxes_around(starts: Floats, ends: Floats, margins: Floats) -> Floats:
    """The box of each segment, widened by its margin, (segments, dim, 2)."""
    low, high = np.minimum(starts, ends), np.maximum(starts, ends)
    return np.stack([low - margins[:, None], high + margins[:, None]], axis=2)


def meeting_boxes(queries: Floats, items: Floats) -> Iterator[tuple[Ints, Ints]]:
    """The numbers of each query and item that meet, in batches. Boxes are (n, dim, 2)."""
    if not len(items):
        return
    # By the ranks of the coordinates, the finest part of a graded mesh is ordered as well as any.
    ranks = [np.unique(centres, return_inverse=True)[1] for centres in items.sum(axis=2).T]
    order = np.argsort(morton_keys(np.column_stack([r / (r.max() + 1) for r in ranks])))
    leaves = 1 << (len(items) - 1).bit_length()
    tree = np.empty((2 * leaves, *items.shape[1:]))  # node i has the children 2i and 2i + 1
    tree[:] = np.inf, -np.inf
    tree[leaves : leaves + len(items)] = items[order]
    level = leaves
    while level > 1:
        left, right = tree[level : 2 * level : 2], tree[level + 1 : 2 * level : 2]
        tree[level // 2 : level, :, 0] = np.minimum(left[:, :, 0], right[:, :, 0])
        tree[level // 2 : level, :, 1] = np.maximum(left[:, :, 1], right[:, :, 1])
        level //= 2
    queries, done = np.ascontiguousarray(queries), 0
    pairs = np.empty((2, len(items) + _BATCH), dtype=np.int64)
    stack = np.empty(64, dtype=np.int64)
    while done < len(queries):
        done, found = _search(tree, queries, done, _BATCH, stack, pairs)
        yield pairs[0, :found].copy(), order[pairs[1, :found]]


@kernel
def _search(
    tree: Floats, queries: Floats, query: int, batch: int, stack: Ints, pairs: Ints
) -> tuple[int, int]:
    """List pairs from `query` on until there is a batch; return the next query and their count."""
    leaves, found = len(tree) // 2, 0
    while query < len(queries) and found < batch:
        stack[0], top = 1, 1
        while top:
            top -= 1
            node = stack[top]
            meets = True
            for axis in range(tree.shape[1]):
                meets &= tree[node, axis, 0] <= queries[query, axis, 1]
                meets &= tree[node, axis, 1] >= queries[query, axis, 0]
            if meets and node >= leaves:
                pairs[0, found], pairs[1, found] = query, node - leaves
                found += 1
            elif meets:
                stack[top], stack[top + 1] = 2 * node, 2 * node + 1
                top += 2
        query += 1
    return query, found
