"""Vectors of three numbers inside kernels. They are tuples, so they live in registers."""

import math
from typing import TypeAlias

from pcdg.base.arrays import Floats, Ints
from pcdg.kernels.jit import inner_kernel

Vector: TypeAlias = tuple[float, float, float]


@inner_kernel
def vector_at(rows: Floats, row: int) -> Vector:
    """A row of an (n, 3) array, or of an (n, 2) array with z = 0."""
    return rows[row, 0], rows[row, 1], rows[row, 2] if rows.shape[1] > 2 else 0.0


@inner_kernel
def put(rows: Floats, row: int, a: Vector) -> None:
    """Write a into the first three columns of a row."""
    rows[row, 0], rows[row, 1], rows[row, 2] = a


@inner_kernel
def scaled(factor: float, a: Vector) -> Vector:
    """factor a."""
    return factor * a[0], factor * a[1], factor * a[2]


@inner_kernel
def minus(a: Vector, b: Vector) -> Vector:
    """a - b."""
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inner_kernel
def along(a: Vector, factor: float, b: Vector) -> Vector:
    """a + factor b."""
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@inner_kernel
def between(points: Floats, start: int, end: int) -> Vector:
    """The vector from one row of `points` to another."""
    return minus(vector_at(points, end), vector_at(points, start))


@inner_kernel
def dot(a: Vector, b: Vector) -> float:
    """a . b."""
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inner_kernel
def cross(a: Vector, b: Vector) -> Vector:
    """a x b."""
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inner_kernel
def norm(a: Vector) -> float:
    """|a|."""
    return math.sqrt(dot(a, a))


@inner_kernel
def vertex_mean(points: Floats, loop: Ints, origin: int) -> Vector:
    """The mean of the points numbered in `loop`, relative to the point numbered `origin`."""
    x = y = z = 0.0
    for vertex in loop:
        step = between(points, origin, vertex)
        x, y, z = x + step[0], y + step[1], z + step[2]
    return x / len(loop), y / len(loop), z / len(loop)


@inner_kernel
def resolution(points: Floats, vertices: Ints) -> tuple[float, float]:
    """The size of the shape with the given vertices, and the uncertainty of their places.

    The size is between half its diameter and its diameter. The uncertainty is a few roundings of
    its coordinates.
    """
    squared = 0.0
    for vertex in vertices:
        step = between(points, vertices[0], vertex)
        squared = max(squared, dot(step, step))
    size = math.sqrt(squared)
    return size, 5e-16 * (size + norm(vector_at(points, vertices[0])))
