"""What is stored, as the integral over u of a capacity that uses u."""

import numpy as np

from pcdg.base.arrays import Floats
from pcdg.formula.antiderivative import Antiderivative
from pcdg.formula.bounds import GENTLE, over_boxes, transparent
from pcdg.formula.expression import ONE, Node, U, add, look_up
from pcdg.formula.formula import Formula
from pcdg.formula.laws import separated
from pcdg.formula.unknowns import Where, coordinates, taken
from pcdg.physics.scalar.laws.law import Law
from pcdg.space.bent import gauss_nodes

_ORDER = 5  # Gauss points on each smooth piece
_PARTS, _LEVELS = 16, 10  # a rough piece is cut into so many, so often: down to 1e-12 of it
_NEGLIGIBLE = 1e-9  # of a piece's bound: less roughness does not call for cutting it
_MOST_PIECES = 2**20  # beyond these the bounds are too loose to tell anything


def antiderivative(capacity: Formula, origin: float, scale: float) -> Formula | None:
    """As a formula, if the capacity is a sum of functions of u times functions without it."""
    terms = separated(capacity.node)
    if terms is None:
        return None

    def integral(node: Node) -> Node:
        return U - origin if node == ONE else look_up(Antiderivative(node, origin, scale, True), U)

    return Formula(add((f * integral(g), 1.0) for f, g in terms), capacity.label)


class Integral(Law):
    """Without an antiderivative, each point finds its own peaks and jumps, by interval bounds."""

    def __init__(self, capacity: Formula, known: Formula | None) -> None:
        self.formula, self.derivative, self._known = known or capacity, capacity, known

    @property
    def has_values(self) -> bool:
        return self._known is not None

    def change(self, where: Where, start: Floats, end: Floats) -> Floats:
        if self._known is not None:
            return super().change(where, start, end)
        total, owners, x = np.zeros_like(start), np.arange(len(start)), coordinates(where)
        node, (places, weights) = transparent(self.derivative, x[:, :32]), gauss_nodes(2, _ORDER)
        node = None if self.derivative.unknowns else node  # those have no bounds
        for left in reversed(range(_LEVELS + 1)):
            is_rough = np.zeros(len(owners), dtype=bool)
            if node is not None and left and len(owners) < _MOST_PIECES:
                boxes = np.zeros((len(owners), 4, 2))
                boxes[:, : len(x)], boxes[:, 3] = (
                    x.T[owners, :, None],
                    np.sort(np.column_stack([start, end])),
                )
                bounds = over_boxes(node, boxes, GENTLE)
                is_rough = bounds.rough > _NEGLIGIBLE * bounds.largest
            smooth, at, widths = owners[~is_rough], start[~is_rough], (end - start)[~is_rough]
            u = at + places[1][:, None] * widths
            values = self.derivative(taken(where, np.tile(smooth, len(weights))), u.ravel())
            total += np.bincount(smooth, weights @ values.reshape(u.shape) * widths, len(total))
            if not is_rough.any():
                break
            cuts = np.linspace(start[is_rough], end[is_rough], _PARTS + 1, axis=1)
            owners, start, end = (
                owners[is_rough].repeat(_PARTS),
                cuts[:, :-1].ravel(),
                cuts[:, 1:].ravel(),
            )
        return total
