"""A result's arrays for the whole mesh, in its order, on every rank. All is collective."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pcdg.base.arrays import Floats, Ints
from pcdg.errors import InputError
from pcdg.parallel.team import Team
from pcdg.solution.result import Result
from pcdg.space.polynomials import evaluate
from pcdg.space.rules import cell_chunks, cell_rule


def cell_means(result: Result) -> Floats:
    """The mean of u_h on each cell, or on the ring that it stands for. A vector has a row."""
    part, polynomials = result.part, result.polynomials
    means, orders = np.zeros((part.n_own, len(result.components))), (polynomials.degrees + 3) // 2
    for cells in cell_chunks(part.simplices, np.arange(part.n_own), orders):
        rule = cell_rule(part.simplices, polynomials.frames, cells, orders)
        weights = rule.x[0] if result.summary.get("axisymmetric") else np.ones_like(rule.weights)
        for column, each in zip(means.T, result.components, strict=True):
            column[cells] = rule.integrals(evaluate(each, rule)[0] * weights) / rule.integrals(
                weights
            )
    return _everywhere(
        result.team, part.cell_numbers[: part.n_own], means if result.further else means[:, 0]
    )


def facet_fluxes(result: Result) -> Floats:
    """(facets, 2): the numerical flux out of each facet's first cell, and into its second."""
    if result.further:
        raise InputError("a displacement has no facet fluxes. Its summary has the `forces`")
    if result.fluxes is None:
        raise InputError("this result holds no facet fluxes. Solve with output.fluxes = true")
    return _everywhere(result.team, result.part.facet_numbers, result.fluxes())


def _everywhere(team: Team, numbers: Ints, rows: NDArray[Any]) -> NDArray[Any]:
    gathered = team.all_gather_large((numbers, rows))
    all_numbers, all_rows = map(np.concatenate, zip(*gathered, strict=True))
    whole = np.zeros((all_numbers.max() + 1, *rows.shape[1:]), dtype=rows.dtype)
    whole[all_numbers] = all_rows
    return whole
