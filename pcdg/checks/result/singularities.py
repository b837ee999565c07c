"""Point sources and jumps in the Dirichlet data, beside which u_h oscillates on any mesh."""

import numpy as np

from pcdg.base.arrays import Floats
from pcdg.domain.selection import facet_boxes
from pcdg.physics.scalar.equation import ScalarEquation

MOST_JUDGED = 2000  # of a rank's worst places, which is far more than singularities can excuse


def singularities(equation: ScalarEquation, time: float, boxes: Floats) -> Floats:
    """The largest jump in the data that each box touches; infinite at a source. Collective."""
    team, part = equation.space.team, equation.space.part
    # Boxes, each with the least and the largest value that it imposes.
    loaded = np.append(equation.point_sources.cells, equation.injection.cells)
    causes = [(part.boxes[loaded], np.full(len(loaded), np.inf), np.full(len(loaded), -np.inf))]
    for patch in equation.conditions.patches(time, "dirichlet"):
        ends = (f.reduceat(patch.data, patch.rule.offsets[:-1]) for f in (np.minimum, np.maximum))
        causes.append((facet_boxes(part.mesh, patch.facets), next(ends), next(ends)))
    others, lows, highs = map(np.concatenate, zip(*causes, strict=True))
    asked = team.all_gather_large(boxes + 1e-6 * np.diff(boxes) * [-1, 1])
    gaps = np.zeros((sum(map(len, asked)), 2))
    for row, box in zip(gaps, np.concatenate(asked), strict=True):
        is_near = ((others[..., 0] <= box[:, 1]) & (others[..., 1] >= box[:, 0])).all(axis=1)
        row[:] = lows[is_near].max(initial=-np.inf), (-highs[is_near]).max(initial=-np.inf)
    start = sum(map(len, asked[: team.rank]))
    return np.asarray(team.max(gaps).sum(axis=1)[start : start + len(boxes)])
