"""The smooth surfaces along which cells are cut: their values, and their bounds on boxes."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from pcdg.base.arrays import Bools, Floats, Ints
from pcdg.base.rounding import ROUNDING
from pcdg.formula.bounds import GENTLE, over_boxes
from pcdg.formula.conditions import UNDECIDED, States
from pcdg.formula.formula import Formula
from pcdg.formula.program import Program
from pcdg.mesh.curves.bezier import largest
from pcdg.mesh.curves.projection import Bonds, Shape, by_surface, settled

# Of the size of the simplices there. A vertex that is this near to a surface lies on it.
_ON_SURFACE = 1e-9
_TOUCHING = 1e-6  # a box is widened by this share, so that it holds a surface along its side
_GRAZING = 1e-12  # the square of the least angle at which surfaces cross, beyond rounding
_LEAST_SLOPE = 1e-100  # in place of none, so that the distance has the sign of the value


class Surface:
    """The zeros of a smooth function. Where that has no finite value, it counts as positive."""

    def __init__(self, formula: Formula, dim: int) -> None:
        self.label, self._formula, self._dim = formula.label, formula, dim

    def __reduce__(self) -> tuple[type["Surface"], tuple[Formula, int]]:
        """Another rank gets the formula alone, and compiles it for itself."""
        return Surface, (self._formula, self._dim)

    @cached_property
    def _slopes(self) -> list[Formula]:
        return [self._formula.derivative(axis) for axis in range(self._dim)]

    @cached_property
    def _program(self) -> Program:
        return Program([f.node for f in (self._formula, *self._slopes)], self._dim)

    @property
    def is_plane(self) -> bool:
        """Whether the function is linear."""
        return all(slope.constant is not None for slope in self._slopes)

    @property
    def shape(self) -> Shape:
        """The surface as projection takes it."""
        return Shape(self.label, self._jet)

    def _jet(self, x: Floats) -> Floats:
        jet = self._program(x)
        if not np.isfinite(jet).all():
            jet[0] = np.nan_to_num(jet[0], nan=1.0, posinf=1.0, neginf=-1.0)
            jet[1:, ~np.isfinite(jet[1:]).all(axis=0)] = 0.0
        jet[1, np.abs(jet[1:]).max(axis=0, initial=0.0) < _LEAST_SLOPE] = _LEAST_SLOPE
        return jet

    def is_defined(self, points: Floats) -> Bools:
        """Whether the function has a value at any point of each row (n, places, dim)."""
        values = self._program(np.ascontiguousarray(points.reshape(-1, self._dim).T))[0]
        return np.asarray(~np.isnan(values).reshape(points.shape[:2]).all(axis=1))

    def signs(self, boxes: Floats) -> States:
        """The function's sign on each of the boxes (n, dim, 2), or UNDECIDED."""
        margins = _TOUCHING * np.diff(boxes).max(axis=1, keepdims=True, initial=0.0)
        margins = margins + 100 * ROUNDING * np.abs(boxes)
        bounds = over_boxes(self._formula.node, boxes + margins * [-1, 1], GENTLE)
        signs = np.where(bounds.low > 0, 1, np.where(bounds.high < 0, -1, UNDECIDED))
        return signs.astype(np.int8)

    def is_monotone(self, boxes: Floats) -> Bools:
        """Whether the gradient varies by less than its length in each box, so no hole is hidden."""
        slopes = [over_boxes(slope.node, boxes, GENTLE) for slope in self._slopes]
        with np.errstate(all="ignore"):
            widths = sum(slope.width**2 for slope in slopes)
            return np.asarray(widths < sum((slope.low + slope.high) ** 2 for slope in slopes))


def distances(shapes: Sequence[Shape], surfaces: Ints, points: Floats) -> tuple[Floats, Floats]:
    """The signed distances and normals of each row of points (n, ..., dim) to its surface."""
    values, normals = np.empty(points.shape[:-1]), np.empty_like(points)
    for surface, rows in by_surface(surfaces):
        own = points[rows]
        with np.errstate(over="ignore"):
            found, across = shapes[surface].distances(own.reshape(-1, points.shape[-1]))
        values[rows], normals[rows] = found.reshape(own.shape[:-1]), across.reshape(own.shape)
    return values, normals


def blurs(points: Floats, sizes: Floats) -> Floats:
    """The distance from a surface within which each of these points lies on it."""
    reach = largest(points.reshape(-1, points.shape[-1]))
    return np.asarray(_ON_SURFACE * sizes + 100 * ROUNDING * reach.reshape(points.shape[:-1]))


def placed(
    points: Floats, sizes: Floats, room: Floats, bonds: Bonds, shapes: Sequence[Shape]
) -> tuple[Floats, Bools]:
    """The points on their surfaces, and which of them have no such place within their `room`.

    Surfaces that cross at a small angle, as at the rim of a shallow dent, still have a line in
    common. Those that only touch have none nearby, and then count as one.
    """
    with np.errstate(all="ignore"):
        found, is_lost = settled(points, sizes, bonds, shapes, _GRAZING)
        is_lost |= ~(np.linalg.norm(found - points, axis=1) <= room)
        if len(rows := np.flatnonzero(is_lost)):
            found[rows], is_lost[rows] = settled(points[rows], sizes[rows], bonds.of(rows), shapes)
            is_lost[rows] |= ~(np.linalg.norm(found[rows] - points[rows], axis=1) <= room[rows])
    return found, is_lost
