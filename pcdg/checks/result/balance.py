"""Whether what flows in, flows out or is stored. All is collective."""

import math

import numpy as np

from pcdg.algorithms.steady import Solved
from pcdg.base.notes import note
from pcdg.case.table_types import Time
from pcdg.errors import SolverError
from pcdg.physics.scalar.equation import ScalarEquation

_STEADY, _IN_TIME = 1e-4, 1e-3  # smaller imbalances are below the usual error of the mesh
_FATAL = 1e-2  # no number of a run that has lost or made more can be trusted
_TOO_MUCH_CONTRAST = 1e8  # half of the digits of double precision
_UNBALANCED = (
    "the fluxes do not balance: they may be wrong by %.1e of the flow, and u with them. %s"
)


def check_fluxes(equation: ScalarEquation, solved: Solved) -> None:
    """Note a steady solution whose fluxes the solver could not make balance."""
    if solved.flux_error <= max(solved.flux_tolerance, _STEADY):
        return
    remedy = _contrast(equation, solved) or 'Try solver.type = "direct", or less stretched cells'
    note(_UNBALANCED, solved.flux_error, remedy)


def check_storage(
    time: Time, equation: ScalarEquation, solved: Solved, imbalance: float, turnover: float
) -> None:
    """Note a run in time that has stored more or less than was supplied, or fail.

    `turnover` is all that it has stored so far, without signs.
    """
    # Rounding in the matrix acts as a source, which the steps take for a true one. The fluxes at
    # this time are computed without the matrix, and so they show it.
    flows, duration = solved.balance.flows, solved.time - time.start
    moved = max(flows.sum() * duration, turnover, np.finfo(float).tiny)
    leak = solved.balance.imbalances @ flows * duration / moved
    if leak > _STEADY and (cause := _contrast(equation, solved)):
        note(_UNBALANCED, leak, cause)
    if imbalance <= min(max(_IN_TIME, 10 * time.tolerance), _FATAL):
        return
    key = "time.tolerance" if time.step is None else "solver.rtol"
    remedy = _contrast(equation, solved) or f"The stages were solved too roughly: lower {key}"
    if equation.floating.any():
        remedy = (
            "This equation has no capacity and no condition that fixes u, so its sources and "
            "inflows must add up to zero at every time"
        )
    fault = (
        "by t = %.6g, what is stored and what sources and boundaries have supplied differ by "
        "%.2g%% of all that has moved. %s"
    )
    if not imbalance <= _FATAL:
        raise SolverError(fault % (solved.time, 100 * imbalance, remedy))
    note(fault, solved.time, 100 * imbalance, remedy)


def _contrast(equation: ScalarEquation, solved: Solved) -> str | None:
    """The cause, if it is double precision."""
    form, team = equation.diffusion.form(solved.u, solved.time), equation.space.team
    sizes = np.einsum("caa->ca", form.kappa.mean)
    contrast = team.max(sizes.max(initial=0.0)) / team.min(sizes.min(initial=math.inf))
    if contrast < _TOO_MUCH_CONTRAST:
        return None
    return (
        f"kappa spans a factor of {contrast:.0e}, which is too much for double precision: a "
        "material 1e6 times better than its neighbours already acts as a perfect conductor"
    )
