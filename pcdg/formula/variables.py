"""Bounds on a formula while the unknowns in it run through intervals, and what samples miss."""

from collections.abc import Mapping

import numpy as np

from pcdg.base.arrays import Floats
from pcdg.formula.bounds import GENTLE, Bounds, over_boxes
from pcdg.formula.expression import AXES, Node, substitute

_FAR = 2.0  # times the range that the samples see. They show a third of a peak to the controller


def over_variables(node: Node, intervals: Mapping[Node, tuple[Floats, Floats]]) -> Bounds:
    """`intervals` has the two ends for each variable, in any order, as arrays of one shape."""
    ends = np.sort(np.array(list(intervals.values())), axis=1)
    axes = {variable: Node(AXES[0].op, numbers=(k,)) for k, variable in enumerate(intervals)}
    boxes = ends.reshape(len(axes), 2, -1).transpose(2, 0, 1)
    found = over_boxes(substitute(node, axes), boxes, GENTLE)
    return Bounds(*(part.reshape(ends.shape[2:]) for part in found[:3]))


def find_unseen(
    seen: tuple[Floats, Floats],
    whole: tuple[Floats, Floats],
    size: float,
    rough: Floats | float = np.inf,
) -> tuple[float, float]:
    """How far the `whole` ranges reach beyond those that are `seen`, where that is far.

    No more counts than is `rough`, and bounds that are not finite tell nothing. The second
    result is `size`, raised to the largest magnitude that is seen.
    """
    (low, high), sizes = seen, np.abs(seen)
    with np.errstate(invalid="ignore"):
        beyond = np.fmin(np.fmax(low - whole[0], whole[1] - high), rough)
        beyond = beyond[(beyond > _FAR * (high - low)) & np.isfinite(beyond)]
    return beyond.max(initial=0.0), sizes[np.isfinite(sizes)].max(initial=size)
