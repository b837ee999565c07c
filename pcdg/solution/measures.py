"""The numbers in a summary that come from u_h: norms, errors and the balance of fluxes."""

import logging
from typing import Any

import numpy as np

from pcdg.base.arrays import Floats
from pcdg.base.progress import progress
from pcdg.errors import InputError
from pcdg.problem.problem import Problem
from pcdg.scheme.weights import Scheme
from pcdg.solution.balance import Balance
from pcdg.solution.facet_terms import facet_terms
from pcdg.space.levels import Levelled
from pcdg.space.polynomials import Polynomials, evaluate

_log = logging.getLogger("pcdg")


def measure(
    problem: Problem, scheme: Scheme, u: Levelled, balance: Balance, polynomials: Polynomials
) -> dict[str, Any]:
    """The summary's entries, summed over ranks. Collective."""
    space, team = problem.space, problem.space.team
    jumps = facet_terms(problem, scheme, u)[0] if problem.has_exact else 0.0
    fluxes = np.zeros(problem.n_boundaries + 1)  # last, through the facets that no entry matches
    for patch in problem.patches:
        fluxes[patch.entry] += balance.outflows[patch.facets].sum()
    *fluxes_by_entry, elsewhere = team.sum(fluxes).tolist()
    integral = float(u.unknowns(space)[space.constants] @ space.root_measures)
    with_errors = problem.has_exact
    try:
        with team.together():
            integrals = _cell_integrals(problem, polynomials, with_errors)
    except InputError as error:
        # The solution itself is sound, and not to be lost over its errors.
        _log.warning("no errors are reported, since %s", error)
        with team.together():
            with_errors, integrals = False, _cell_integrals(problem, polynomials, False)
    net_source = float(balance.sources.sum())
    energy, l2, h1, jumps, integral, net_source = team.sum(
        [*integrals, jumps, integral, net_source]
    )
    errors = {"l2": l2, "h1": h1, "dg": h1 + jumps}
    return {
        **(
            {"errors": {k: float(np.sqrt(abs(v))) for k, v in errors.items()}}
            if with_errors
            else {}
        ),
        "integral": float(integral),
        "energy": float(energy),
        "fluxes": fluxes_by_entry,
        "flux_elsewhere": elsewhere,
        "net_source": float(net_source),
        "imbalance": float(balance.imbalances.max()),
    }


def _cell_integrals(problem: Problem, polynomials: Polynomials, with_errors: bool) -> Floats:
    """The energy of u_h, and the squares of the L2 and energy errors, on the own cells."""
    space, sums, done = problem.space, np.zeros(3), 0
    # The square of an error has degree 2p + 2 to leading order, that of a gradient 2p - 2.
    varies = np.array([c.kappa_varies for c in problem.coefficients])[problem.regions]
    orders = (
        space.orders + 1 if with_errors else np.where(varies, space.orders, polynomials.degrees)
    )
    with progress("measuring") as advance:
        for coefficients, cells in problem.chunks(orders):
            rule = space.rule(cells, orders)
            values = evaluate(polynomials, rule)
            sums[0] += coefficients.energy(rule, values[1:])
            if with_errors:
                values -= coefficients.exact_at(rule)
                sums[1] += (values[0] * rule.weights) @ values[0]
                sums[2] += coefficients.energy(rule, values[1:])
            done += len(cells)
            advance(done / space.part.n_own)
    return sums
