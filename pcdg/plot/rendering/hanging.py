"""Edges split where others end on them, since refined faces need not meet edge to edge."""

import numpy as np
from scipy.spatial import cKDTree

from pcdg.base.arrays import Floats, offsets_of, row_numbers
from pcdg.mesh.graph import pair_graph, pieces

_ON_EDGE = 1e-7  # of the picture's size, which is far above rounding and far below a pixel


def split_at_ends(rows: Floats) -> Floats:
    """The rows of the pieces. A row has the two ends of an edge, and then what they inherit."""
    if not len(rows):
        return rows
    points = rows[:, :6].reshape(-1, 3)
    blur = _ON_EDGE * np.ptp(points, axis=0).max()
    pairs = cKDTree(points).query_pairs(blur, output_type="ndarray")
    _, firsts, numbers = np.unique(pieces(pair_graph(pairs, len(points))), True, True)
    points = points[firsts]
    starts, steps = points[numbers[::2]], points[numbers[1::2]] - points[numbers[::2]]
    lengths = np.linalg.norm(steps, axis=1)
    near = cKDTree(points).query_ball_point(starts + steps / 2, lengths / 2 + blur)
    edges, found = row_numbers(offsets_of(list(map(len, near)))), np.concatenate(list(near))
    arms = points[found] - starts[edges]
    is_on = np.linalg.norm(np.cross(arms, steps[edges]), axis=1) <= blur * lengths[edges]
    order = np.lexsort(((arms * steps[edges]).sum(axis=1), edges))
    edges, found = edges[order[is_on[order]]], found[order[is_on[order]]]
    kept = np.flatnonzero(edges[1:] == edges[:-1])
    ends = np.sort(np.column_stack([found[kept], found[kept + 1]]), axis=1)
    return np.column_stack([points[ends].reshape(-1, 6), rows[edges[kept], 6:]])
