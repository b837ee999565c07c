"""The constrained Delaunay triangulation of any polygon, by an advancing front.

A polygon is a set of directed edges with its inside on their left, in any order. So it may have
holes, slits, pinches and several pieces.
"""

import numpy as np

from pcdg.base.arrays import Floats, Ints
from pcdg.kernels.jit import inner_kernel
from pcdg.mesh.simplices.fans import THIN, Ragged, turn
from pcdg.mesh.vectors import between, dot, resolution


def triangulate_cells(points: Floats, boundaries: Ragged) -> tuple[Floats, Ragged]:
    """The (n, 2) points, and the triangles of each polygon; none if its edges cross."""
    # k edges give k - 2 triangles, and two more for each hole, which has three edges or more.
    room = 2 * len(boundaries.vertices)
    triangles = Ragged(np.zeros_like(boundaries.offsets), np.empty((room, 3), dtype=np.int64))
    front = np.empty((3 * np.diff(boundaries.offsets).max(initial=0), 2), dtype=np.int64)
    _triangulate_cells(points, boundaries.offsets, boundaries.vertices.ravel(), front, triangles)
    return points, Ragged(triangles.offsets, triangles.vertices[: triangles.offsets[-1]])


@inner_kernel
def _triangulate_cells(
    points: Floats, offsets: Ints, edges: Ints, front: Ints, triangles: Ragged
) -> None:
    """Fill `triangles`, given the flat list of the polygons' edges and room for a front."""
    for cell in range(len(offsets) - 1):
        ends = edges[2 * offsets[cell] : 2 * offsets[cell + 1]]
        for place in range(len(ends)):
            front[place // 2, place % 2] = ends[place]
        size, rounding = resolution(points, ends)
        first = triangles.offsets[cell]
        out = triangles.vertices[first : first + len(ends)]
        count = _triangulate(points, front, len(ends) // 2, THIN * size + rounding, out)
        triangles.offsets[cell + 1] = first + count


@inner_kernel
def _triangulate(points: Floats, front: Ints, count: int, blur: float, out: Ints) -> int:
    """Put the triangles of the polygon with the edges `front[:count]` in `out`, (room, 3).

    `points` is (n, 2), each known to within `blur`. `front` is overwritten, and needs room for
    count + len(out) edges. Returns the number of triangles, or 0 if they do not tile the polygon.
    """
    missing = slack = 0.0  # twice the area that is not yet covered, and its uncertainty
    for edge in range(count):
        a, b = front[edge, 0], front[edge, 1]
        missing += _twice_area(points, front[0, 0], a, b)
        slack += 4 * blur * (abs(points[b, 0] - points[a, 0]) + abs(points[b, 1] - points[a, 1]))
    made = 0
    while count:
        count -= 1
        a, b = front[count, 0], front[count, 1]
        apex = _best_apex(points, front[:count], a, b, blur)
        if apex < 0:
            continue
        if made == len(out):
            return 0
        out[made, 0], out[made, 1], out[made, 2] = a, b, apex
        made += 1
        missing -= _twice_area(points, a, b, apex)
        count = _advance(points, front, count, b, apex)
        count = _advance(points, front, count, apex, a)
    return made if abs(missing) <= slack else 0


@inner_kernel
def _twice_area(points: Floats, a: int, b: int, c: int) -> float:
    """Twice the signed area of a triangle."""
    x, y = points[a, 0], points[a, 1]
    twice: float = (points[b, 0] - x) * (points[c, 1] - y) - (points[b, 1] - y) * (points[c, 0] - x)
    return twice


@inner_kernel
def _side(points: Floats, a: int, b: int, c: int, blur: float) -> int:
    """1 if c is left of the line from a to b, -1 if it is right of it, 0 if it is on it."""
    x, y = points[a, 0], points[a, 1]
    return turn(points[b, 0] - x, points[b, 1] - y, points[c, 0] - x, points[c, 1] - y, blur)


@inner_kernel
def _best_apex(points: Floats, front: Ints, a: int, b: int, blur: float) -> int:
    """The vertex that sees all of the edge from a to b under the widest angle, or -1."""
    # The widest is seldom hidden, so try them in order: of cotangent, then of place in the front.
    tried, last = -np.inf, -1
    while True:
        lowest, best = np.inf, -1
        for edge in range(len(front)):
            c = front[edge, 0]
            if _side(points, a, b, c, blur) > 0:
                inner = dot(between(points, c, a), between(points, c, b))
                cotangent = inner / _twice_area(points, a, b, c)
                if cotangent < lowest and (
                    cotangent > tried or (cotangent == tried and edge > last)
                ):
                    lowest, best = cotangent, edge
        if best < 0:
            return -1
        if _is_clear(points, front, a, b, front[best, 0], blur):
            return int(front[best, 0])
        tried, last = lowest, best


@inner_kernel
def _is_clear(points: Floats, front: Ints, a: int, b: int, c: int, blur: float) -> bool:
    """Whether no edge of the front enters the triangle: a line through an edge parts the two."""
    for edge in range(len(front)):
        p, q = front[edge, 0], front[edge, 1]
        lowest, highest = 1, -1
        for _ in range(3):
            a, b, c = b, c, a
            if _side(points, a, b, p, blur) <= 0 and _side(points, a, b, q, blur) <= 0:
                break
            side = _side(points, p, q, a, blur)
            lowest, highest = min(lowest, side), max(highest, side)
        else:
            if lowest < 0 < highest:
                return False
    return True


@inner_kernel
def _advance(points: Floats, front: Ints, count: int, a: int, b: int) -> int:
    """Take the edge from a to b off the front, or else add its reverse. Returns the new count."""
    for edge in range(count):
        p, q = front[edge, 0], front[edge, 1]
        # By place and not by number: the two banks of a slit may have points of their own.
        starts_here = points[p, 0] == points[a, 0] and points[p, 1] == points[a, 1]
        if starts_here and points[q, 0] == points[b, 0] and points[q, 1] == points[b, 1]:
            front[edge, 0], front[edge, 1] = front[count - 1, 0], front[count - 1, 1]
            return count - 1
    front[count, 0], front[count, 1] = b, a
    return count + 1
