"""Steady equations that only pass a quantity to each other, so that nothing fixes its total."""

import numpy as np

from pcdg.assembly.operator import Operator
from pcdg.base.arrays import Bools, Floats
from pcdg.base.notes import silence
from pcdg.base.spelling import listed
from pcdg.errors import InputError
from pcdg.space.function import Function

_SHIFT = 0.1  # of an unknown's size: large enough for the change to stand far above rounding
_ROUNDING = 1e-13  # of a sum of flows, beside the same without signs
# Times that: a change beside which rounding could hide only a leak ten billion times smaller. Once
# the solver has failed, less will do.
_SURE, _LIKELY = 1e10, 1e3
_LEAST_PART = 1e-6  # of an equation in the sum, for the message to name it


def require_fixed_totals(operator: Operator, u: Function, time: float, has_failed: bool) -> None:
    """Refuse equations of which some sum gains the same, whatever their unknowns are. Collective.

    Each unknown is raised in turn. The changes of the net inflows form a square matrix for each
    piece of the mesh, which is singular if such a sum exists.
    """
    count, n_cells = len(operator.names), u.space.part.n_own
    if count < 2:
        return
    sizes = np.abs(operator.bounds(u)).max(axis=0)
    shifts = np.diag(_SHIFT * np.where(sizes > 0, sizes, 1.0))
    try:
        with silence():
            net, gross = _inflows(operator, u, time)
            raised = [_inflows(operator, u.shifted(np.tile(s, n_cells)), time) for s in shifts]
    except InputError:  # a formula has no value there
        return
    nets, grosses = np.transpose(raised, (1, 2, 0))
    changes, noises = nets - net[:, None], _ROUNDING * (grosses + gross[:, None])
    shape = -1, count, count  # by piece, equation and raised unknown
    for matrix, noise in zip(changes.reshape(shape), noises.reshape(shape), strict=True):
        is_clear = np.abs(matrix) > (_LIKELY if has_failed else _SURE) * noise
        among = np.flatnonzero(is_clear.any(axis=0) & is_clear.any(axis=1))
        if len(among) > 1:
            rows = among[_dependent_rows(*(each[np.ix_(among, among)] for each in (matrix, noise)))]
            if len(rows) > 1:
                raise InputError(
                    f"{listed([operator.names[k] for k in rows], 'and')} only exchange with each "
                    "other, so the steady equations do not fix their total. Give one of them a "
                    "Dirichlet or Robin condition or a decay, or solve with [time] from their "
                    "initial values"
                )


def _dependent_rows(matrix: Floats, noise: Floats) -> Bools:
    """Those of which a sum may be zero within the noise, by Bauer's and Skeel's condition."""
    try:
        # A small part of the noise keeps a matrix that is exactly singular invertible.
        inverse = np.linalg.inv(matrix + np.diag(noise.diagonal()) / 10)
    except np.linalg.LinAlgError:
        return np.zeros(len(matrix), dtype=bool)
    parts = (noise @ np.abs(inverse)).diagonal()
    return np.asarray((parts.sum() > 1) & (parts > _LEAST_PART * parts.sum()))


def _inflows(operator: Operator, u: Function, time: float) -> Floats:
    """(2, pieces): what the sources and the boundary bring, and the same without signs."""
    space, outer = u.space, u.space.part.boundary
    wanted = np.zeros(len(space.facets.cells), dtype=bool)
    wanted[outer] = True
    inflows = -operator.fluxes(u, time, wanted)[space.interleaved(outer), 0]
    sources = space.totals(operator.sources(u, time))
    holders = space.interleaved(space.facets.cells[outer, 0])
    return np.array(
        [
            space.piece_sums(f(sources)) + space.piece_sums(f(inflows), holders)
            for f in (np.positive, np.abs)
        ]
    )
