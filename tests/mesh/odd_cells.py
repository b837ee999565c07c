"""Cells with each kind of oddity that real meshes have, as nested lists of coordinates."""

import numpy as np

HEX_FACES = [(0, 1, 2, 3), (4, 5, 6, 7), (0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7)]


def rectangle(x0, x1, y0, y1):
    return [(x0, y0), (x1, y0), (x1, y1), (x0, y1)]


def prism(outline, z0=0, z1=1):
    low, high = ([(x, y, z) for x, y in outline] for z in (z0, z1))
    return [low, high, *([low[i - 1], low[i], high[i], high[i - 1]] for i in range(len(low)))]


def box(x0, x1, y0, y1, z0=0, z1=1):
    return prism(rectangle(x0, x1, y0, y1), z0, z1)


def indexed(cells, merge=True):
    """Points and cells from nested lists of coordinates."""
    numbers = {}

    def number(item, cell):
        if isinstance(item, tuple):
            return numbers.setdefault((item, 0 if merge else cell), len(numbers))
        return [number(part, cell) for part in item]

    cells = [number(cell, i) for i, cell in enumerate(cells)]
    return np.array([point for point, _ in numbers], dtype=float), cells


U = [(0, 0), (3, 0), (3, 3), (2, 3), (2, 1), (1, 1), (1, 3), (0, 3)]
KEYHOLE = [
    *rectangle(0, 3, 0, 3),
    (0, 0),
    *rectangle(1, 2, 1, 2)[:1],
    (1, 2),
    (2, 2),
    (2, 1),
    (1, 1),
]
QUARTERS = [box(1, 2, y, y + 0.5, z, z + 0.5) for y in (0, 0.5) for z in (0, 0.5)]
WARPED = [(1, 0, 0), (1.3, 1, 0), (1, 1, 1), (1.3, 0, 1)]
SOUND = {
    "clockwise": ([rectangle(0, 1, 0, 1)[::-1], rectangle(1, 3, 0, 1)], [1, 2, 8]),
    "not star-shaped": ([U[::-1], rectangle(1, 2, 1, 3)], [7, 2, 12]),
    "repeated vertices": ([[(0, 0), (1, 0), (1, 0), (1, 1), (0, 1), (0, 0)]], [1, 4]),
    "spike": ([[(2, 2), (1, 1), (0, 1), (0, 0), (1, 0), (1, 1)]], [1, 4]),
    "hole": ([KEYHOLE, rectangle(1, 2, 1, 2)], [8, 1, 12]),
    "slivers": ([rectangle(0, 1, y, y + 2**-24) for y in (0, 2**-24)], [2**-24] * 2 + [2 + 2**-22]),
    "touching corners": ([rectangle(0, 1, 0, 1), rectangle(1, 2, 1, 2)], [1, 1, 8]),
    "narrow gap": ([rectangle(0, 1, 0, 1), rectangle(1.01, 2.01, 0, 1)], [1, 1, 8]),
    "prism, not star-shaped": ([prism(U), box(1, 2, 1, 3)], [7, 2, 30]),
    "cavity": ([box(0, 3, 0, 3, 0, 3) + box(1, 2, 1, 2, 1, 2), box(1, 2, 1, 2, 1, 2)], [26, 1, 54]),
    "parts on one edge": ([box(0, 1, 0, 1) + box(1, 2, 1, 2)], [2, 12]),
    "inner face": ([box(0, 1, 0, 1) + box(1, 2, 0, 1)], [2, 10]),
    "thin plates": (
        [box(0, 1, 0, 1, z, z + 2**-20) for z in (0, 2**-20)],
        [2**-20] * 2 + [2 + 2**-17],
    ),
    "collapsed hexahedron": ([prism([(0, 0), (3, 0), (0, 4), (0, 4)])], [6, 24]),
}


HANGING = {
    "one level": ([rectangle(0, 1, 0, 2), rectangle(1, 2, 0, 1), rectangle(1, 2, 1, 2)], 8),
    "many": ([rectangle(0, 1, 0, 8)] + [rectangle(1, 2, y, y + 1) for y in range(8)], 20),
    "bricks": ([rectangle(x, x + 2, x % 2, x % 2 + 1) for x in range(5)], 16),
    "small on large": ([rectangle(0, 3, 0, 1), rectangle(1, 2, 1, 2)], 10),
    "near an end": ([rectangle(0, 1, 0, 1), rectangle(1, 2, 0, 1e-6), rectangle(1, 2, 1e-6, 1)], 6),
    "inexact": (
        [
            [(0, 0), (3, 0), (0, 4)],
            [(3, 0), (3, 4), (2.0, 1.33333)],
            [(2.0, 1.33333), (3, 4), (0, 4)],
        ],
        14,
    ),
}


CONTACTS = {
    "unmerged edges": ([rectangle(0, 1, 0, 1), rectangle(1, 2, 0, 1)], False, 8),
    "unmerged and inexact": ([rectangle(0, 1, 0, 1), rectangle(1 - 1e-7, 2, 0, 1)], False, 8),
    "unmerged, with hanging nodes": (HANGING["many"][0], False, 50),
    "unmerged faces": ([box(0, 1, 0, 1), box(1, 2, 0, 1)], False, 12),
    "hanging faces": ([box(0, 1, 0, 1), *QUARTERS], True, 12),
}


def folded(depth):
    a, b, c, d, e = (0, 0), (4, depth), (4, -depth), (2, -2), (2, 2)
    return [[a, d, b], [a, b, c], [a, c, e]]
