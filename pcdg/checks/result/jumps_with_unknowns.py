"""A kappa that jumps inside cells because another unknown does, as in ground that freezes.

In each simplex, kappa is bounded on short pieces of the line along which an unknown changes most.
"""

from typing import Any

import numpy as np

from pcdg.base.arrays import Floats, Ints
from pcdg.base.notes import note
from pcdg.domain.cell_rules import cell_tiles
from pcdg.formula.expression import AXES, TIME, Node, U, walk
from pcdg.formula.formula import Formula
from pcdg.formula.variables import over_variables
from pcdg.parallel.points import describe_first
from pcdg.physics.scalar.equation import ScalarEquation
from pcdg.physics.unknowns import Snapshot
from pcdg.space.function import Function
from pcdg.space.rules import Rule
from pcdg.space.space import Space

# kappa jumps if it changes by _JUMP on one of the _PIECES, or by _STEEP on a quarter of them. A
# smaller jump leaks little, and the estimate shows that.
_JUMP, _STEEP, _PIECES = 10.0, 1e3, 64
_INWARDS = 1e-3  # from a simplex's corners, so that a jump on a facet is not met
_MOST_SIMPLICES = 2000  # of a rank's suspects; those with the widest bounds are searched


def note_jumps_with_unknowns(equation: ScalarEquation, u: Function, time: float) -> None:
    """Note the first entry of kappa that jumps inside cells with another unknown. Collective."""
    space, others = equation.space, equation.materials.others.at(time)
    for region, own in enumerate(equation.materials.at(time, u).coefficients):
        for formula in dict.fromkeys(own.diagonal if own.kappa_varies else ()):
            has_bounds = all(node.op != "python" for node in walk([formula.node]))
            if others is None or not formula.unknowns or not has_bounds:
                continue
            cells = np.flatnonzero(equation.domain.regions == region)
            places = _jumps(formula, _at_corners(space, cells, formula, others, u))
            if space.team.any(len(places) > 0):
                note(
                    "%s jumps inside cells as %s changes, by a factor of %g or more, as at %s. A "
                    "cell's polynomial cannot follow that, so fluxes may be far too high. Let "
                    "kappa change smoothly over several cells, or put the jump on facets",
                    formula.label,
                    formula.unknowns[0].text,
                    _JUMP,
                    describe_first(space.team, places[:, : space.part.mesh.dim]),
                )
                return


def _at_corners(
    space: Space, cells: Ints, formula: Formula, others: Snapshot, u: Function
) -> dict[Node, Floats]:
    """Each variable as (simplices, corners). u is held, since Kirchhoff's transform sees to it."""
    tiles, frames = cell_tiles(space, cells), space.basis.frames
    corners = tiles.corners + _INWARDS * (tiles.corners.mean(1, keepdims=True) - tiles.corners)
    n, k, dim = corners.shape
    xi = np.einsum(
        "nka,nab->nkb", corners - frames.centres[tiles.items, None], frames.axes[tiles.items]
    )
    x, xi = (np.ascontiguousarray(each.reshape(-1, dim).T) for each in (corners, xi))
    values = others.places(Rule(tiles.items, k * np.arange(n + 1), x, xi, np.ones(n * k))).values
    zero = np.zeros(n * k)
    found = dict(zip(AXES, (*x, zero), strict=False))
    found |= {TIME: zero + others.time, U: u.means()[tiles.items].repeat(k)}
    found |= {each.node: values(each) for each in formula.unknowns}
    return {node: each.reshape(n, k) for node, each in found.items()}


def _jumps(formula: Formula, corners: dict[Node, Floats]) -> Floats:
    """(n, 3): a place in each simplex where kappa jumps."""
    whole = over_variables(formula.node, {n: (v.min(1), v.max(1)) for n, v in corners.items()})
    with np.errstate(all="ignore"):
        ratios = np.where(whole.low > 0, whole.high / whole.low, np.inf)
    rows = np.argsort(-ratios, kind="stable")[: min(np.sum(ratios >= _JUMP), _MOST_SIMPLICES)]
    along, found = np.linspace(0, 1, _PIECES + 1), [np.zeros((0, 3))]
    for unknown in formula.unknowns:
        ends = corners[unknown.node][rows].argmin(1), corners[unknown.node][rows].argmax(1)
        lines: dict[Node, Any] = {
            node: np.outer(v[rows, ends[0]], 1 - along) + np.outer(v[rows, ends[1]], along)
            for node, v in corners.items()
        }
        low, high = over_variables(
            formula.node, {n: (v[:, :-1], v[:, 1:]) for n, v in lines.items()}
        )[:2]
        is_jump, far = (low > 0) & (high >= _JUMP * low) & np.isfinite(high), _PIECES // 4
        is_jump[:, far:] |= (low[:, far:] > _STEEP * np.abs(high[:, :-far])) | (
            low[:, :-far] > _STEEP * np.abs(high[:, far:])
        )
        hit = np.flatnonzero(is_jump.any(axis=1))
        found.append(np.column_stack([lines[axis][hit, is_jump[hit].argmax(1)] for axis in AXES]))
    return np.concatenate(found)
