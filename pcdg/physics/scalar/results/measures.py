"""The energy of u_h, and its errors against an exact solution."""

import math
from typing import Any

import numpy as np

from pcdg.base.arrays import Bools, Floats
from pcdg.base.notes import note
from pcdg.base.progress import progress
from pcdg.errors import InputError
from pcdg.physics.scalar.data.materials import Materials
from pcdg.space.function import Function
from pcdg.space.polynomials import Polynomials, evaluate


def norms(
    materials: Materials, u: Function, jumps: float | None, floating: Bools
) -> dict[str, Any]:
    """The summary's `energy`; and its `errors`, if this rank's energy of the jumps is given.

    Collective.
    """
    team = u.space.team
    try:
        if jumps is not None:
            compared = _with_exact_mean(materials, u, floating)
            with team.together():
                integrals = _cell_integrals(materials, compared.polynomials[0], True)
            energy, l2, h1, jumps = team.sum([*integrals, jumps]).tolist()
            diffuses = any(each.diffuses for each in materials.formulas)
            errors = {"l2": l2, "h1": h1, "dg": h1 + jumps * diffuses}
            return {"errors": {k: math.sqrt(abs(v)) for k, v in errors.items()}, "energy": energy}
    except InputError as error:
        # The solution itself is sound, and not to be lost over its errors.
        note("no errors are reported, since %s", error)
    with team.together():
        energy = _cell_integrals(materials, u.polynomials[0], False)[0]
    return {"energy": float(team.sum(energy))}


def _with_exact_mean(materials: Materials, u: Function, floating: Bools) -> Function:
    """u_h with the exact solution's mean on floating pieces, where a constant is no error."""
    if not floating.any():
        return u
    space, integrals, orders = u.space, np.zeros(len(u.offset)), u.space.orders + 1
    with space.team.together():
        for coefficients, cells in materials.chunks(orders, floating[space.pieces]):
            rule = space.rule(cells, orders)
            integrals[cells] = rule.integrals(coefficients.exact_at(rule)[0])
    return u.shifted(space.piece_means(integrals))


def _cell_integrals(materials: Materials, polynomials: Polynomials, with_errors: bool) -> Floats:
    """The energy of u_h, and the squares of the L2 and energy errors, on the own cells."""
    space, sums, done = materials.space, np.zeros(3), 0
    # The square of an error has degree 2p + 2 to leading order, that of a gradient 2p - 2.
    varies = np.array([c.kappa_varies for c in materials.coefficients])[materials.regions]
    orders = (
        space.orders + 1 if with_errors else np.where(varies, space.orders, polynomials.degrees)
    )
    with progress("measuring") as advance:
        for coefficients, cells in materials.chunks(orders):
            rule = space.rule(cells, orders)
            values = evaluate(polynomials, rule)
            # A kappa of zero is held as a tiny one, whose energy must not be reported.
            sums[0] += coefficients.energy(rule, values[1:]) * coefficients.diffuses
            if with_errors:
                values -= coefficients.exact_at(rule)
                sums[1] += (values[0] * rule.weights) @ values[0]
                sums[2] += coefficients.energy(rule, values[1:]) * coefficients.diffuses
            done += len(cells)
            advance(done / space.part.n_own)
    return sums
