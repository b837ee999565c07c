"""For each polyhedron, a point that sees as much of its boundary from inside as can be found."""

import numpy as np

from pcdg.base.arrays import Floats, Ints
from pcdg.kernels.jit import inner_kernel
from pcdg.mesh.simplices.fans import Ragged
from pcdg.mesh.vectors import (
    Vector,
    along,
    between,
    cross,
    dot,
    minus,
    norm,
    put,
    scaled,
    vector_at,
)

_STEPS = 40


def best_apexes(points: Floats, boundaries: Ragged) -> Floats:
    """A point for each outward surface of triangles, (cells, 3). It may lie outside a bent cell."""
    apexes = np.empty((len(boundaries.offsets) - 1, 3))
    planes = np.empty((np.diff(boundaries.offsets).max(initial=0), 4))
    _best_apexes(points, boundaries.offsets, boundaries.vertices, planes, apexes)
    return apexes


@inner_kernel
def _best_apexes(
    points: Floats, offsets: Ints, triangles: Ints, planes: Floats, apexes: Floats
) -> None:
    """Fill `apexes`, starting from the centroids. `planes` is room for one cell's, (room, 4)."""
    for cell in range(len(apexes)):
        own = triangles[offsets[cell] : offsets[cell + 1]]
        origin = own[0, 0]
        sixfold = surface = 0.0
        moment = 0.0, 0.0, 0.0
        count = 0
        for row in range(len(own)):
            a, b = between(points, origin, own[row, 0]), between(points, origin, own[row, 1])
            c = between(points, origin, own[row, 2])
            normal = cross(minus(b, a), minus(c, a))
            twice = norm(normal)
            sixfold += dot(a, normal)
            surface += twice
            moment = along(moment, dot(a, normal), along(along(a, 1.0, b), 1.0, c))
            if twice > 0:
                put(planes, count, scaled(1 / twice, normal))
                planes[count, 3] = dot(a, normal) / twice
                count += 1
        best = 0.0, 0.0, 0.0
        if sixfold > 0:
            best = _search(planes[:count], scaled(1 / (4 * sixfold), moment), sixfold / surface)
        put(apexes, cell, along(vector_at(points, origin), 1.0, best))


@inner_kernel
def _search(planes: Floats, point: Vector, radius: float) -> Vector:
    """A point behind most of the planes n . x = d, given as rows (n, d), in a cell of that radius.

    Each step moves, by least squares, a shrinking margin behind the planes that are nearer than
    that. Planes that are far ahead weigh little, as they may be beyond saving.
    """
    best, fewest = point, len(planes) + 1
    margin = radius / 4
    for _ in range(_STEPS):
        hidden = 0
        x = y = z = push = 0.0, 0.0, 0.0  # the columns and right side of the normal equations
        for row in range(len(planes)):
            normal = vector_at(planes, row)
            height = dot(normal, point) - planes[row, 3]
            hidden += height > -1e-6 * radius
            if height > -margin:
                weight = 1 / (height + 2 * margin)
                x = along(x, weight * normal[0], normal)
                y = along(y, weight * normal[1], normal)
                z = along(z, weight * normal[2], normal)
                push = along(push, -weight * (height + margin), normal)
        if hidden < fewest:
            best, fewest = point, hidden
        damping = 1e-6 * (x[0] + y[1] + z[2])
        if hidden == 0 or damping == 0:
            break
        x, y = along(x, damping, (1.0, 0.0, 0.0)), along(y, damping, (0.0, 1.0, 0.0))
        z = along(z, damping, (0.0, 0.0, 1.0))
        step = dot(push, cross(y, z)), dot(push, cross(z, x)), dot(push, cross(x, y))
        point = along(point, 1 / dot(x, cross(y, z)), step)
        margin *= 0.85
    return best
