"""A function of one argument that is given by points."""

from __future__ import annotations

from hashlib import blake2b

import numpy as np

from pcdg.base.arrays import Floats
from pcdg.formula.expression import Node, look_up

_LONG = 50  # rows. A step for each row of a shorter table costs little
_DEGREE = 3  # of the polynomials that a step in time integrates exactly


class Curve:
    """Linear between its points and constant beyond the ends. `knots` must not fall.

    At a knot that is repeated, the curve jumps, and has the later value.
    """

    def __init__(self, knots: Floats, values: Floats) -> None:
        self.knots, self.values = knots, values
        self.jumps = knots[1:][(knots[1:] == knots[:-1]) & (values[1:] != values[:-1])]
        self.serial = _digest("curve", knots, values)
        self.slope = _Slope(self)
        self.is_long = len(knots) >= _LONG

    def of(self, argument: Node) -> Node:
        """The expression that applies the curve."""
        return look_up(self, argument)

    def outline(self, tolerance: float) -> Curve:
        """With only those knots between which this curve is smooth to the tolerance.

        That is relative to its mean distance from its median, so that a spike hides nothing.
        """
        knots, values = self.knots, self.values
        if not self.is_long or knots[0] == knots[-1]:
            return self
        distances = np.abs(values - np.median(values))
        allowed = tolerance * (distances[1:] + distances[:-1]) @ np.diff(knots) / np.ptp(knots) / 2
        is_kept, runs = np.ones(len(knots), dtype=bool), [(0, len(knots) - 1)]
        while runs:
            first, last = runs.pop()
            x, y = knots[first : last + 1], values[first : last + 1]
            if last - first < 2 * _DEGREE:
                continue
            if (np.diff(x) > 0).all():
                # Halfway between the knots too, since few of them can fit anything.
                x, y = (np.append(each, (each[1:] + each[:-1]) / 2) for each in (x, y))
                powers = np.vander((x - x.min()) / np.ptp(x) - 0.5, _DEGREE + 1)
                if np.abs(powers @ np.linalg.lstsq(powers, y, rcond=None)[0] - y).max() <= allowed:
                    is_kept[first + 1 : last] = False
                    continue
            runs += [(first, (first + last) // 2), ((first + last) // 2, last)]
        return Curve(knots[is_kept], values[is_kept])

    def __call__(self, argument: Floats, out: Floats) -> None:
        out[...] = np.interp(np.asarray(argument, dtype=np.float64), self.knots, self.values)


class _Slope:
    """A curve's derivative: at a knot that of the piece above, but at the last that below."""

    slope = None  # it is constant on each piece

    def __init__(self, curve: Curve) -> None:
        knots = curve.knots
        self.serial = _digest("slope", knots, curve.values)
        widths = np.where(knots[1:] > knots[:-1], np.diff(knots), np.inf)  # a jump has no slope
        self._slopes = np.concatenate([[0.0], np.diff(curve.values) / widths, [0.0]])
        # A table often ends where the mesh does, and rounding must not put that boundary beyond it.
        slack = 16 * np.spacing(np.abs(knots[[0, -1]]).max())
        self._starts = np.concatenate([[knots[0] - slack], knots[1:-1], [knots[-1] + slack]])

    def __call__(self, argument: Floats, out: Floats) -> None:
        slopes = self._slopes[np.searchsorted(self._starts, argument, side="right")]
        out[...] = np.where(np.isnan(argument), np.nan, slopes)


def _digest(kind: str, knots: Floats, values: Floats) -> str:
    """Equal tables give equal nodes, on every rank."""
    return kind + blake2b(knots.tobytes() + values.tobytes(), digest_size=16).hexdigest()
