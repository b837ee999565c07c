"""Bounds on a formula while the unknowns in it run through intervals."""

from collections.abc import Mapping

import numpy as np

from pcdg.base.arrays import Floats
from pcdg.formula.bounds import GENTLE, Bounds, over_boxes
from pcdg.formula.expression import AXES, Node, substitute


def over_variables(node: Node, intervals: Mapping[Node, tuple[Floats, Floats]]) -> Bounds:
    """`intervals` has the two ends for each variable, in any order, as arrays of one shape."""
    ends = np.sort(np.array(list(intervals.values())), axis=1)
    axes = {variable: Node(AXES[0].op, numbers=(k,)) for k, variable in enumerate(intervals)}
    boxes = ends.reshape(len(axes), 2, -1).transpose(2, 0, 1)
    found = over_boxes(substitute(node, axes), boxes, GENTLE)
    return Bounds(*(part.reshape(ends.shape[2:]) for part in found[:3]))
